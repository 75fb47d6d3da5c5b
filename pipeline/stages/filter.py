"""Apply the distance and tonnage thresholds."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

from pipeline.demand.eligibility import Filtered, TruckMiles, filter_lanes
from pipeline.errors import InputError
from pipeline.stages.context import Job
from pipeline.store.tables import read_chunks, write_chunks


def run(job: Job) -> None:
    keep = partial(
        filter_lanes,
        truck=stored_truck_miles(job),
        min_miles=job.study.eligibility.min_miles,
        min_tons=job.study.eligibility.min_tons,
        port_miles=job.study.ports.min_miles,
    )
    fix = "Lower eligibility.min_miles or min_tons, or use a network.road that reaches the places."
    filter_table(job, "disaggregate/flows.parquet", "lanes.parquet", keep, fix)


def stored_truck_miles(job: Job) -> TruckMiles:
    return TruckMiles(read_chunks(job.stored("distances/truck.parquet"), "Reading road miles"))


def filter_table(
    job: Job, source: str, target: str, keep: Callable[[pd.DataFrame], Filtered], fix: str
) -> None:
    """Filter `source` in chunks and account for its tons. `fix` is the advice if none stay."""
    received, kept = [], []
    removed: dict[str, float] = defaultdict(float)

    def chunks() -> Iterator[pd.DataFrame]:
        for chunk in read_chunks(job.stored(source), "Filtering rows"):
            filtered = keep(chunk)
            received.append(chunk["tons"].sum())
            kept.append(filtered.kept["tons"].sum())
            for reason, tons in filtered.removed.items():
                removed[reason] += tons
            yield filtered.kept

    write_chunks(job.folder / target, chunks())
    job.account.settle(sum(received), removed, sum(kept))
    if not job.account.kept:
        reasons = "; ".join(f"{why}: {tons:,.0f}" for why, tons in job.account.removed.items())
        raise InputError(f"The filters leave no lane. Tons removed: {reasons}. {fix}")
