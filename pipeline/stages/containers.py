"""Give each lane its containers, and add those that no flow shows: empties, and shippers' own."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.demand.commodities import LB_PER_TON, containers_per_ton
from pipeline.demand.disaggregate import Spread
from pipeline.demand.ports import empty_returns, kept_rail_shares, on_port_lane
from pipeline.demand.scenarios import with_added
from pipeline.errors import InputError
from pipeline.ledger import ADDED
from pipeline.report.spreadsheet import write_csv
from pipeline.sources.lane_ends import PLACES_FILE
from pipeline.sources.shippers import read_shippers
from pipeline.stages.context import Job
from pipeline.stages.disaggregate import stored_spread
from pipeline.stages.filter import stored_truck_miles
from pipeline.store.tables import read_chunks, read_table, write_chunks, write_table


def run(job: Job) -> None:
    spread = stored_spread(job)
    boxes = spread.by_lane(spread.flows["tons"] * flow_containers(job, spread))

    def chunks() -> Iterator[pd.DataFrame]:
        for lanes in read_chunks(job.stored("filter/lanes.parquet"), "Filling containers"):
            yield lanes.assign(containers=boxes(lanes))

    settings, added = job.study.ports, {}
    ports = pd.DataFrame(columns=["place", "name", "county"])
    if settings.listed():
        ports = read_table(job.stored("places/ports.parquet"))
        ports["rail_share"] = ports["rail_share"].fillna(settings.rail_share)
        every = read_chunks(job.stored("filter/lanes.parquet"), "Finding port lanes")
        at_ports = pd.concat([lanes[on_port_lane(lanes)] for lanes in every], ignore_index=True)
        at_ports["containers"] = boxes(at_ports)
        shares = kept_rail_shares(ports, spread.tons_by_place(), at_ports)
        write_table(job.folder / "ports.parquet", shares)
        added["empty"] = empty_returns(at_ports, settings.empty_return)
    if job.study.shippers.path:
        added["shipper"] = _shippers(job, ports)
    write_chunks(job.folder / "lanes.parquet", _followed_by(job, chunks(), added))


def _followed_by(
    job: Job, chunks: Iterator[pd.DataFrame], added: dict[str, pd.DataFrame]
) -> Iterator[pd.DataFrame]:
    """Yield the flows' lanes and then the added ones, all with the same columns."""
    first, received = next(chunks), 0.0
    extra = with_added(first.iloc[:0], added)
    labels, none = [name for name in extra if name not in first], pd.Index([], dtype="str")
    for lanes in chain([first], chunks):
        received += lanes["tons"].sum()
        blank = pd.Categorical.from_codes(np.full(len(lanes), -1, np.int8), none)
        yield lanes.assign(**dict.fromkeys(map(str, labels), blank))
    if len(extra):
        yield extra
    if "shipper" in added:
        tons = {f"{ADDED}shippers' lanes": -added["shipper"]["tons"].sum()}
        job.account.settle(received, tons, received + extra["tons"].sum())


def flow_containers(job: Job, spread: Spread) -> Floats:
    """Return the containers that one ton of each flow fills."""
    usual, ports = job.study.containers, job.study.ports
    at_ports = ports.payload_lb if ports.listed() else None
    by_commodity = usual.payload_lb_by_commodity
    return containers_per_ton(spread.flows, usual.payload_lb, by_commodity, at_ports)


def _shippers(job: Job, ports: pd.DataFrame) -> pd.DataFrame:
    study = job.study
    (path,) = study.files("shippers.path")
    counties = read_table(job.stored("places/counties.parquet"))
    terminals = read_table(job.stored("terminals/points.parquet"))["terminal"].tolist()
    columns: dict[str, str] = dict(study.shippers.columns.items())
    lanes, places = read_shippers(
        path, counties, ports, terminals, columns, study.ports.teu_per_box
    )
    write_csv(places, job.folder / PLACES_FILE)
    lanes["truck_miles"] = stored_truck_miles(job).of(lanes)
    for lane in lanes[lanes["truck_miles"].isna()].itertuples():
        raise InputError(
            f"{path.name} has a lane from {lane.origin} to {lane.destination}, for which the study "
            "has no road miles. A road must join them, and one must be in region.states unless "
            'region.freight = "nation".'
        )
    payload_lb = np.where(on_port_lane(lanes), study.ports.payload_lb, study.containers.payload_lb)
    return lanes.assign(tons=lanes["containers"] * payload_lb / LB_PER_TON)
