"""Choose a study's output folder, and make sure that it is safe to write in."""

import logging
from pathlib import Path

from pipeline.errors import InputError
from pipeline.published.kept import KEPT
from pipeline.published.record import RUNS, last_study
from pipeline.published.replay import REPLAYS
from pipeline.stages.table import STAGES
from pipeline.store.folder import refuse_links
from pipeline.store.records import STATE
from pipeline.study.loading import load_study
from pipeline.study.settings import Study

log = logging.getLogger(__name__)

WHATIF = "whatif"


def output_folder(study: Study, given: Path | str | None = None) -> Path:
    """Return the folder that is given, or else the study's own, or else the default one."""
    chosen = given or (study.out and study.beside(study.out))
    return Path(chosen or f"outputs/{study.path.stem}").absolute()


def state_folder(out: Path) -> Path:
    """Return the hidden folder for an output folder's records and locks, creating both."""
    refuse_links(out, (STATE, RUNS, KEPT, REPLAYS, WHATIF, *STAGES))
    try:
        (out / STATE).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder with --out."
        ) from None
    return out / STATE


def claim(out: Path, study: Study) -> None:
    """Warn if a folder holds another study's results, or with [checks] refuse to replace them."""
    other = last_study(out)
    if other is None or other.resolve() == study.path.resolve():
        return
    # A study that has been moved or copied, with its folder, has no rival.
    in_use = _writes_to(other, out)
    if study.out and not in_use:
        return
    found = f"{out} holds the results of another study, {other}"
    advice = "Give each its own folder, with the key `out` or with --out."
    if study.checks and in_use:
        raise InputError(f"{found}. {advice} To replace them, name this folder with --out.")
    log.warning("%s, which this run may replace. %s", found, advice)


def _writes_to(path: Path, out: Path) -> bool:
    try:
        return output_folder(load_study(path)).resolve() == out.resolve()
    except (InputError, OSError):
        return False
