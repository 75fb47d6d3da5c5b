"""Draw what the earlier stages stored: the report and its exports."""

import geopandas as gpd
import pandas as pd

from pipeline.analysis.answers import Analysis
from pipeline.ledger import Row
from pipeline.report.basis import assumptions_of, credits_of, spreading_of, without_folders
from pipeline.report.exports import write_report
from pipeline.report.geography import locate
from pipeline.report.news import NEWS, News
from pipeline.report.page import Contents
from pipeline.sources.counties import county_shapes
from pipeline.stages.context import Job
from pipeline.store.history import read_result
from pipeline.store.notes import NOTES, far_warnings, gather_notes
from pipeline.store.tables import read_table


def run(job: Job) -> None:
    study, result = job.study, read_result(job.stored("solve/result.json"))
    analysis = Analysis.read(job.stored_by("analyse"))
    appraisal, cost = analysis.facts.appraisal, study.model.cost
    place_of = read_table(job.stored("places/counties.parquet"))[["county", "place"]]
    track = pd.DataFrame(columns=["county", "railroad", "source"])
    if study.opportunities and study.opportunities.track:
        track = read_table(job.stored("opportunities/track.parquet"))
    geography = locate(
        analysis,
        counties=county_shapes().merge(place_of, how="left"),
        points=read_table(job.stored("places/points.parquet")),
        terminals=read_table(job.stored("scenarios/sites.parquet")),
        networks=gpd.read_parquet(job.stored("distances/map.parquet")),
        track=track,
        build=bool(result.added) and not (appraisal and appraisal.verdict == "do-not-build"),
        expanded=result.built.expanded,
    )
    notes = {name.split("/")[0]: path for name, path in job.inputs.items() if name.endswith(NOTES)}
    ledger, warnings = gather_notes(notes)
    news = News.read(job.inputs.get(NEWS))
    warnings = [*news.failed_checks, *warnings]
    contents = Contents(
        title=study.name,
        illustrative=study.demand.illustrative,
        lift_charge=cost.lift_charge if cost else 0.0,
        result=result,
        analysis=analysis,
        geography=geography,
        ledger=pd.DataFrame(ledger, columns=list(Row._fields)),
        warnings=[without_folders(warning) for warning in warnings],
        far_warnings=[without_folders(warning) for warning in far_warnings(notes)],
        spreading=spreading_of(study, read_table(job.stored("disaggregate/shares.parquet"))),
        assumptions=assumptions_of(study, result, _access_miles(job, tuple(result.built.added))),
        credits=credits_of(study, next(iter(track["source"]), None)),
        news=news,
    )
    write_report(contents, job.folder)


def _access_miles(job: Job, sites: tuple[str, ...]) -> float:
    access = read_table(job.stored("distances/access.parquet"))
    rows = (access["kind"] == "terminal") & access["point"].isin(sites) & access["reached"]
    return float(max(access["access_miles"][rows], default=0.0))
