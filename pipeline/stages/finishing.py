"""Keep an output folder's ledger, history and news in line with its stored stages."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from pipeline.analysis.facts import FACTS, Facts
from pipeline.errors import first_few
from pipeline.ledger import ledger_csv
from pipeline.published import journal, kept, replay
from pipeline.published.record import RunRecord, write_run
from pipeline.report.news import NEWS, News
from pipeline.stages.checking import Checker
from pipeline.stages.freshness import Store
from pipeline.stages.outcomes import StageOutcome, Summary
from pipeline.stages.provenance import describe_run, with_growth_as_used
from pipeline.stages.table import STAGES, upstream
from pipeline.store import atomic, history, staleness
from pipeline.store.notes import NOTES, gather_notes
from pipeline.store.records import STATE, read_record

log = logging.getLogger(__name__)


def finish_run(
    store: Store, checker: Checker, original: RunRecord | None, outcomes: Sequence[StageOutcome]
) -> Summary:
    """Write the ledger, the run's record and the history from the stages that are fresh.

    `original` is the record that a replay repeats, with which its files are compared.
    """
    states = {name: status.state for name, status in store.status().items()}
    fresh = [name for name in states if states[name] == "fresh"]
    behind = [name for name in states if name not in fresh]
    staleness.note_run(
        store.out, store.study.path, [n for n in behind if read_record(store.out, n)]
    )
    staleness.clear_setback(store.out, behind)
    ledger, warnings = gather_notes({n: store.stored(f"{n}/{NOTES}") for n in fresh})
    path, text = store.out / "ledger.csv", ledger_csv(ledger)
    if ledger and not (path.is_file() and path.read_bytes() == text.encode()):
        atomic.write_text(path, text)
    path = store.stored("solve/result.json")
    result = history.read_result(path) if "solve" in fresh else None
    path = store.stored(f"analyse/{FACTS}")
    facts = Facts.read(path) if "analyse" in fresh else None
    record = describe_run(store, checker.gate, fresh)
    news, name = _remember(store, record, [one.stage for one in outcomes if one.ran])
    if "scenarios" in fresh:
        _drop_unused_stages(store)
    store.checksums.save()
    return Summary(
        tuple(outcomes),
        ledger,
        [*checker.warnings(), *warnings],
        result,
        news,
        store.stored("report/report.html") if "report" in fresh else None,
        facts,
        history.read_full_terminals(path.parent) if facts else [],
        name,
        _not_reproduced(original, record) if original else None,
    )


def gather_news(store: Store, checker: Checker, original: RunRecord | None, stage: str) -> None:
    """Store what the report says of earlier runs, as a file that freshness then watches."""
    if original:
        news = original.news
    else:
        record = describe_run(store, checker.gate, upstream(store.stages, stage))
        news = journal.since_last_different(store.out, record)
        news = replace(news, failed_checks=checker.warnings())
    path, content = store.out / NEWS, news.to_bytes()
    if news == News():
        path.unlink(missing_ok=True)
    elif not path.is_file() or path.read_bytes() != content:
        atomic.write_text(path, content.decode())


def _drop_unused_stages(store: Store) -> None:
    """Remove what a stage wrote, once the study no longer has that stage."""
    for name in STAGES.keys() - store.stages.keys():
        if record := read_record(store.out, name):
            for file in record.outputs:
                (store.out / name / file).unlink(missing_ok=True)
            (store.out / STATE / f"{name}.json").unlink()


def _remember(store: Store, record: RunRecord, ran: list[str]) -> tuple[News | None, str | None]:
    """Store the record, the result and the report. Return the news, and the record's name."""
    # A result can be new although nothing ran, if the run that made it was killed just after.
    is_new = record.answer is not None and journal.is_new(store.out, record.answer)
    is_unkept = "report" in record.stages and not kept.copy_of_report(store.out)
    if not (ran or is_new or is_unkept):
        return None, None
    record = with_growth_as_used(record, store)
    news = journal.since_last(store.out, record) if is_new or "solve" in ran else None
    write_run(store.out, record, ran)
    if record.answer and is_new:
        journal.enter(store.out, record.answer)
    kept.keep_report(store.out)
    kept.prune(store.out, store.study.keep)
    return news, record.name


def _not_reproduced(original: RunRecord, record: RunRecord) -> list[str]:
    """Return the files that a replay made otherwise than its run did, and warn of them."""
    if files := replay.differing_files(original, record):
        why = "" if record.code == original.code else ", which another release made"
        log.warning("The replay differs from its run%s, in %s.", why, first_few(files))
    return files
