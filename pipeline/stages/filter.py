"""Apply the distance and tonnage thresholds."""

from functools import partial

from pipeline.demand.filter import TruckMiles, filter_lanes
from pipeline.stages.context import Job
from pipeline.stages.sifting import sift_table
from pipeline.store.tables import read_table


def run(job: Job) -> None:
    keep = partial(
        filter_lanes,
        truck=TruckMiles(read_table(job.stored("distances/truck.parquet"))),
        min_miles=job.study.eligibility.min_miles,
        min_tons=job.study.eligibility.min_tons,
    )
    fix = "Lower eligibility.min_miles or min_tons, or use a network.road that reaches the places."
    sift_table(job, "disaggregate/flows.parquet", "lanes.parquet", keep, fix)
