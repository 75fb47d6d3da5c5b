"""The commands that look back at an output folder's results: diff and restore."""

from pathlib import Path
from typing import Annotated

import typer

from flows import outcome
from flows.cli.options import Out
from flows.cli.terminal import near, say
from pipeline.errors import InputError
from pipeline.published import journal, kept, replay
from pipeline.report.summary import ILLUSTRATIVE
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study

StudyOption = Annotated[
    Path | None,
    typer.Option(metavar="STUDY.toml", help="The study whose output folder is meant."),
]
_RUN_HELP = "A run's record, its name in runs/, or the start of that name."


def diff(
    runs: Annotated[list[str] | None, typer.Argument(metavar="[RUN [RUN]]", help=_RUN_HELP)] = None,
    study: StudyOption = None,
    out: Out = None,
) -> None:
    """Say what changed between two results, and why. By default the last two."""
    this, names = _open(runs or [], study, out)
    if len(names) > 2:
        raise InputError("Name at most two runs.")
    old, new, news = journal.between(this.out, names)
    caveat = ILLUSTRATIVE if journal.is_illustrative(this.out, old, new) else ""
    say(caveat, outcome.diff_text(old, new, news))


def restore(
    runs: Annotated[list[str], typer.Argument(metavar="RUN", help=_RUN_HELP)],
    study: StudyOption = None,
    out: Out = None,
) -> None:
    """Make an earlier result's report the current one."""
    this, names = _open(runs, study, out)
    if len(names) != 1:
        raise InputError("Name one run. `intermodal diff` names the last two.")
    wanted = journal.find_run(this.out, names[0])
    with this.locked():
        kept.keep_report(this.out)
        record = kept.restore(this.out, wanted)
    say(
        f"Restored the report of the run {record.name}: {near(this.out / 'report/report.html')}\n"
        "The inputs and the study are as they were, so put those right before the next run."
    )


def _open(words: list[str], study: Path | None, out: Path | None) -> tuple[Run, list[str]]:
    """Find the folder. The study may come among the runs, as it does for other commands."""
    names = [word for word in words if not word.lower().endswith(".toml")]
    study = study or next((Path(word) for word in words if word not in names), None)
    if not (study or out):
        records = (Path(name) for name in names if name.endswith(".json") and Path(name).is_file())
        out = next(map(replay.folder_of, records), None)
    if not (study or out) and Path("study.toml").is_file():
        study = Path("study.toml")
    this = Run(load_study(study), out)
    return Run(this.study, this.out), names
