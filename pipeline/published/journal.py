"""Enter results in an output folder's history, and compare them with those before."""

from dataclasses import replace
from pathlib import Path

from pipeline.analysis.facts import FACTS, Facts
from pipeline.errors import InputError, first_few
from pipeline.published.changes import compare, differences
from pipeline.published.record import RUNS, RunRecord, read_run, run_files, run_of
from pipeline.report.news import News
from pipeline.store import history
from pipeline.store.history import Entry
from pipeline.store.staleness import outdated_stages


def is_new(out: Path, answer: Entry) -> bool:
    """Tell whether a result belongs in the history."""
    last = history.last_entry(out)
    return last is None or bool(differences(last, answer)) or _completes(last, answer)


def enter(out: Path, answer: Entry) -> None:
    """Add a result to the history. Once appraised, it replaces its own line without a verdict."""
    last = history.last_entry(out)
    history.append_entry(out, answer, replacing=last if last and _completes(last, answer) else None)


def since_last(out: Path, record: RunRecord) -> News | None:
    """Compare a run's result, which is not yet entered, with the last. None if there is no pair."""
    if not (answer := record.answer) or not (earlier := _comparable(out, answer)):
        return None
    news = compare(earlier[0], answer, run_of(out, earlier[0]), record)
    # Until it is appraised, nobody can say that a result is the same.
    return news if news.changes or not answer.provisional else None


def since_last_different(out: Path, record: RunRecord) -> News:
    """Say how a run's result came to be. That stays true when its report is only drawn again."""
    if answer := record.answer:
        for entry in _comparable(out, answer):
            if differences(entry, answer):
                if is_illustrative(out, entry) and not _is_generated(record):
                    break  # A report on real flows shows no generated figures.
                return compare(entry, answer, run_of(out, entry), record)
            record = run_of(out, entry) or record
    return News()


def between(out: Path, names: list[str]) -> tuple[Entry, Entry, News]:
    """Compare two runs' results, one with the latest, or with no names the last two results."""
    results = [_result_of(out, find_run(out, name)) for name in names]
    entries = history.entries(out)
    if entries:
        earlier = [one for one in entries[:-1] if entries[-1].provisional or not one.provisional]
        latest = [(one, run_of(out, one)) for one in (*earlier[-1:], entries[-1])]
        results += latest[-1:] if len(results) == 1 else [] if results else latest
    if len(results) < 2:
        found = "only one result" if entries else "no results"
        raise InputError(f"{out} holds {found}, so there is nothing to compare.")
    (old, before), (new, after) = results
    return old, new, compare(old, new, before, after)


def is_illustrative(out: Path, *results: Entry) -> bool:
    """Tell whether any of some results rests on generated flows."""
    return any(map(_is_generated, filter(None, (run_of(out, entry) for entry in results))))


def find_run(out: Path, name: str) -> RunRecord:
    """Return the run that is named by its record's path, its time, or the start of its time."""
    if (path := Path(name)).suffix == ".json" and path.is_file():
        return read_run(path)
    wanted = path.name.removesuffix(".json")
    found = [file for file in run_files(out) if wanted and file.stem.startswith(wanted)]
    if len(found) == 1:
        return read_run(found[0])
    if found:
        raise InputError(f"{name!r} could be {first_few(f.stem for f in found)}. Give more of it.")
    known = [entry.name for entry in reversed(history.entries(out))]
    hint = f"Its results, newest first, are {first_few(known, 10)}." if known else "It has none."
    raise InputError(f"{out / RUNS} has no run {name!r}. {hint}")


def complete_last_entry(out: Path) -> None:
    """Add the value and risk that an earlier release left out, before its files are replaced."""
    last, path = history.last_entry(out), out / "solve/result.json"
    if not last or last.profit is not None or not path.is_file():
        return
    try:
        agree = (out / "analyse" / FACTS).is_file() and not outdated_stages(
            out, ["solve", "analyse"]
        )
        facts = Facts.read(out / "analyse" / FACTS) if agree else None
        whole = Entry.of(last.run, history.read_result(path), last.tons, facts)
    except (ValueError, LookupError):  # The files are damaged, and this run will replace them.
        return
    if not differences(last, whole):
        history.append_entry(out, replace(whole, verdict=whole.verdict or last.verdict), last)


def _is_generated(record: RunRecord) -> bool:
    return bool(record.settings.get("demand", {}).get("illustrative"))


def _completes(last: Entry, answer: Entry) -> bool:
    return bool(answer.verdict and not last.verdict and not differences(last, answer))


def _comparable(out: Path, answer: Entry) -> list[Entry]:
    """List earlier results, newest first. An appraised one is set only beside appraised ones."""
    entries = reversed(history.entries(out))
    return [entry for entry in entries if answer.provisional or not entry.provisional]


def _result_of(out: Path, record: RunRecord) -> tuple[Entry, RunRecord | None]:
    entered = (entry for entry in history.entries(out) if entry.name == record.name)
    if answer := record.answer or next(entered, None):
        return answer, record
    raise InputError(f"The run {record.name} stopped before it had a result. Name another.")
