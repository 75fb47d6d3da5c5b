"""Keep copies of the last reports, each with its result and settings, and put one back.

`published/<run>/` is laid out as an output folder is, so `read_results` opens it.
"""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from pipeline.errors import InputError, first_few
from pipeline.published.record import RUNS, RunRecord, read_run, run_files
from pipeline.store import atomic, history, staleness
from pipeline.store.records import STATE, read_record, write_record
from pipeline.study.checks import Keep

KEPT = "published"
_STAGES = ("solve", "analyse", "report")
# `Results` needs these beside those stages' files.
_ALSO = ("scenarios/sites.parquet", "ledger.csv")
_ALWAYS_KEPT = 2
_RECORDS_SEARCHED = 50


def copy_of_report(out: Path) -> Path | None:
    """Return the folder that keeps the current report, if one does."""
    report = read_record(out, "report")
    copies = (
        folder
        for folder, record in _copies(out)
        if report and record.outputs_of("report") == report.outputs
    )
    return next(copies, None)


def keep_report(out: Path) -> None:
    """Copy the current report, unless that has been done."""
    report = read_record(out, "report")
    if report and not copy_of_report(out):
        for path in islice(run_files(out), _RECORDS_SEARCHED):
            with suppress(InputError):
                if (record := read_run(path)).outputs_of("report") == report.outputs:
                    _copy(out, record)
                    return


def prune(out: Path, limits: Keep) -> None:
    """Remove the oldest copies beyond the limits."""
    room = limits.megabytes * 1e6
    for position, folder in enumerate(_folders(out)):
        room -= sum((folder / name).stat().st_size for name in atomic.files_in(folder))
        if position >= limits.reports or (room < 0 and position >= _ALWAYS_KEPT):
            shutil.rmtree(folder, ignore_errors=True)  # One that is open goes next time.


def restore(out: Path, wanted: RunRecord) -> RunRecord:
    """Put back a run's report and result, and return the record of the run that drew it."""
    folder, record = _copy_for(out, wanted)
    stages = {name: record.stages[name] for name in _STAGES if (folder / name).is_dir()}
    names = [f"{name}/{file}" for name, stage in stages.items() for file in stage.outputs]
    if lost := [name for name in names if not (folder / name).is_file()]:
        raise InputError(f"{folder} has lost {first_few(lost)}, so it cannot be restored.")
    current = {name: read_record(out, name) for name in stages}
    replaced = [f"{name}/{file}" for name, one in current.items() if one for file in one.outputs]
    with atomic.workspace(out / STATE / "work") as work:
        _copy_files([*names, *_ALSO], folder, work)
        atomic.publish(work, out, replaced)
    for name, stage in stages.items():
        write_record(out, name, stage)
    entered = (entry for entry in history.entries(out) if entry.name == record.name)
    answer = record.answer or next(entered, None)
    if answer and answer != history.last_entry(out):
        history.append_entry(out, answer)
    note = f"The report and result were restored from the run {record.name}."
    staleness.note_setback(out, "report", note)
    return record


def _copy(out: Path, record: RunRecord) -> None:
    names = [*_ALSO, f"{RUNS}/{record.name}.json"]
    for name in _STAGES:
        if (stage := read_record(out, name)) and stage.outputs == record.outputs_of(name):
            names += [f"{name}/{file}" for file in stage.outputs]
    with atomic.workspace(out / STATE / "work") as work:
        _copy_files(names, out, work / record.name)
        (out / KEPT).mkdir(exist_ok=True)
        shutil.rmtree(out / KEPT / record.name, ignore_errors=True)  # Its record was unreadable.
        (work / record.name).replace(out / KEPT / record.name)


def _copy_files(names: list[str], source: Path, target: Path) -> None:
    """Copy, and do not link, or an edit to the current workbook would change the kept one."""
    for name in names:
        if (source / name).is_file() and not (source / name).is_symlink():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source / name, target / name)


def _copy_for(out: Path, wanted: RunRecord) -> tuple[Path, RunRecord]:
    """Find a run's report, or if it stopped short of one, the newest of the same result."""
    copies = list(_copies(out))
    compared = ["report"] if "report" in wanted.stages else [*wanted.stages.keys() & _STAGES]
    for folder, record in copies:
        if compared and all(record.outputs_of(n) == wanted.outputs_of(n) for n in compared):
            return folder, record
    names = first_few((folder.name for folder, _ in copies), 10) or "none"
    raise InputError(
        f"No report of the run {wanted.name} is kept. Those kept are: {names}. To make it again "
        f"from the same inputs, run `intermodal run {out / RUNS / wanted.name}.json`."
    )


def _folders(out: Path) -> list[Path]:
    """List the copies, newest first. A folder without its record is the user's, and is left."""
    found = sorted(out.glob(f"{KEPT}/*"), reverse=True)
    return [folder for folder in found if (folder / RUNS / f"{folder.name}.json").is_file()]


def _copies(out: Path) -> Iterator[tuple[Path, RunRecord]]:
    for folder in _folders(out):
        with suppress(InputError):
            yield folder, read_run(folder / RUNS / f"{folder.name}.json")
