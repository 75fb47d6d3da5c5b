"""Describe a run from the stages that are fresh in its folder."""

from dataclasses import replace
from typing import Any

from pipeline.analysis.facts import FACTS, Facts
from pipeline.checks.gate import Gate
from pipeline.identity import code_identity
from pipeline.published.record import RUNS, RunRecord, new_name, path_from
from pipeline.report.news import NEWS, News
from pipeline.stages.freshness import Store
from pipeline.store.history import Entry, read_result
from pipeline.store.notes import NOTES, gather_notes
from pipeline.store.records import read_record


def describe_run(store: Store, gate: Gate, fresh: list[str]) -> RunRecord:
    """Return the record that a run would leave now. `fresh` is in running order."""
    study, name, answer = store.study, new_name(), None
    if "solve" in fresh:
        ledger, _ = gather_notes({stage: store.stored(f"{stage}/{NOTES}") for stage in fresh})
        facts = Facts.read(store.stored(f"analyse/{FACTS}")) if "analyse" in fresh else None
        result = read_result(store.stored("solve/result.json"))
        answer = Entry.of(f"{RUNS}/{name}.json", result, ledger[-1].tons, facts)
        answer = replace(answer, provisional=study.appraised and not facts)
    records = {stage: read_record(store.home(stage), stage) for stage in fresh}
    told = "report" in fresh and (store.out / NEWS).is_file()
    return RunRecord(
        name=name,
        study=str(study.path),
        study_from_out=path_from(store.out, study.path),
        settings=study.model_dump(mode="json"),
        given=study.model_dump(mode="json", exclude_unset=True),
        code=code_identity(),
        answer=answer,
        news=News.read(store.out / NEWS if told else None),
        stages={stage: record for stage, record in records.items() if record},
        profiles=[profile for stage in fresh for profile in gate.profiles(stage)],
    )


def with_growth_as_used(record: RunRecord, store: Store) -> RunRecord:
    """Fill in the rates of growth, and the year, that [finance] leaves to the flows.

    This reads a table, so it is kept for a record that is about to be written.
    """
    if not (finance := store.study.finance):
        return record
    from pipeline.demand.scenarios import yearly_growth
    from pipeline.store.tables import read_table

    facts = Facts.read(store.stored(f"analyse/{FACTS}")) if "analyse" in record.stages else None
    year = facts.appraisal.design_year if facts and facts.appraisal else None
    used: dict[str, Any]
    if "select" in record.stages:
        growth = yearly_growth(read_table(store.stored("select/years.parquet")))
        used = finance.for_flows(year, growth).model_dump(mode="json")
    else:
        unknown = {"growth", "forecast_growth"} - finance.model_fields_set
        used = record.settings["finance"] | dict.fromkeys(unknown)
    return replace(record, settings=record.settings | {"finance": used})
