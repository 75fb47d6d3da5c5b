"""Write the report and its exports."""

import json

import geopandas as gpd
import pandas as pd

from pipeline.findings import investigate
from pipeline.findings.assumptions import assumptions_of
from pipeline.findings.credits import credits_of
from pipeline.instances import read_instance
from pipeline.ledger import Row, ledger_rows
from pipeline.report.contents import Contents
from pipeline.report.exports import write_report
from pipeline.report.geography import locate
from pipeline.siting import Model
from pipeline.sources.counties import county_shapes
from pipeline.stages.context import Job
from pipeline.stages.solve import options_of
from pipeline.stages.table import NOTES
from pipeline.store.notes import read_notes
from pipeline.store.tables import read_table


def run(job: Job) -> None:
    study, result = job.study, json.loads(job.stored("solve/result.json").read_bytes())
    points = read_table(job.stored("places/points.parquet"))
    findings = investigate(
        study,
        Model(read_instance(job.stored("scenarios/lanes.parquet").parent), options_of(study)),
        result,
        read_table(job.stored("containers/lanes.parquet")),
        points,
    )
    place_of = read_table(job.stored("places/counties.parquet"))[["county", "place"]]
    geography = locate(
        findings,
        counties=county_shapes().merge(place_of, how="left"),
        points=points,
        terminals=read_table(job.stored("scenarios/sites.parquet")),
        networks=gpd.read_parquet(job.stored("distances/map.parquet")),
    )
    notes = {
        name.split("/")[0]: read_notes(path)
        for name, path in job.inputs.items()
        if name.endswith(NOTES)
    }
    ledger = ledger_rows({stage: one.account for stage, one in notes.items()})
    contents = Contents(
        title=study.name,
        illustrative=study.demand.illustrative,
        result=result,
        findings=findings,
        geography=geography,
        ledger=pd.DataFrame(ledger, columns=list(Row._fields)),
        warnings=list(dict.fromkeys(text for one in notes.values() for text in one.warnings)),
        assumptions=assumptions_of(study, result, _access_miles(job, result["selected"])),
        credits=credits_of(study),
    )
    write_report(contents, job.folder)


def _access_miles(job: Job, sites: list[str]) -> float:
    access = read_table(job.stored("distances/access.parquet"))
    rows = (access["kind"] == "terminal") & access["point"].isin(sites) & access["reached"]
    return float(access["access_miles"][rows].max())
