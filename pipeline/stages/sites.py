"""The terminals in play, and the tables of an instance that describe them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.demand.candidates import OPEN_IN_FUTURE, OPEN_TODAY, screen_sites
from pipeline.demand.places import positions
from pipeline.demand.ports import docks
from pipeline.errors import InputError
from pipeline.market.instance import Instance
from pipeline.sources.services import ANYWHERE, read_services
from pipeline.stages.calendar import Dating
from pipeline.stages.context import Job
from pipeline.stages.terminals import county_candidates
from pipeline.store.tables import read_table

_PAIR = ["from_terminal", "to_terminal"]


class RoutedSites(NamedTuple):
    """Terminals with their miles: to places and to each other by road, and by rail."""

    terminals: pd.DataFrame
    drayage: pd.DataFrame
    spacing: pd.DataFrame
    linehaul: pd.DataFrame


def stored_sites(job: Job, terminals: pd.DataFrame) -> RoutedSites:
    """Return the listed terminals with the miles that routing stored for them."""
    return RoutedSites(terminals, *(_miles(job, name) for name in RoutedSites._fields[1:]))


def with_counties(
    job: Job, sites: RoutedSites, counties: pd.DataFrame, reach_miles: float | None, *, joined: bool
) -> RoutedSites:
    """Add a candidate at the centre of each county, from miles that are already stored.

    `counties` has place and terminal. Trains run between two of them only if they are `joined`.
    """
    name = counties.set_index("place")["terminal"]

    def named(table: pd.DataFrame, **columns: str) -> pd.DataFrame:
        """Keep the rows whose given columns are these counties, under their names as terminals."""
        ends = {new: positions(table[old], name.index) for new, old in columns.items()}
        kept = np.logical_and.reduce([end >= 0 for end in ends.values()])
        return table[kept].assign(**{new: name.array.take(end[kept]) for new, end in ends.items()})

    truck = read_table(job.stored("distances/truck.parquet"))
    if reach_miles is not None:
        truck = truck[truck["miles"] <= reach_miles]
    there = named(truck, terminal="destination").rename(columns={"origin": "place"})
    back = named(truck, terminal="origin").rename(columns={"destination": "place"})
    ways = [way[["place", "terminal", "miles"]].astype({"place": "str"}) for way in (there, back)]
    drayage = ways[0].merge(ways[1].rename(columns={"miles": "return_miles"}), how="outer")
    road, rail = (
        named(table, from_terminal="place").rename(columns={"terminal": "to_terminal"})
        for table in (sites.drayage, _miles(job, "site_linehaul"))
    )
    inbound = rail.assign(
        from_terminal=rail["to_terminal"],
        to_terminal=rail["from_terminal"],
        miles=rail["return_miles"],
    )
    trains = [sites.linehaul, rail, inbound]
    if joined:
        pairs = read_table(job.stored("distances/site_pairs.parquet"))
        trains.append(named(pairs, from_terminal="origin", to_terminal="destination"))
    new = county_candidates(counties, job.study)
    return RoutedSites(
        pd.concat([sites.terminals, new], ignore_index=True),
        pd.concat([sites.drayage, drayage.fillna(float("inf"))], ignore_index=True),
        pd.concat([sites.spacing, road[[*_PAIR, "miles"]]], ignore_index=True),
        pd.concat([table[[*_PAIR, "miles"]] for table in trains], ignore_index=True),
    )


def screened(job: Job, sites: RoutedSites, min_spacing_miles: float) -> RoutedSites:
    """Give each terminal its status, and the port on whose dock it stands."""
    access = read_table(job.stored("distances/access.parquet"))
    needed = (access["kind"] == "terminal") & access["network"].isin(["road", "rail"])
    terminals = screen_sites(
        sites.terminals,
        sites.spacing,
        closed=job.study.terminals.closed,
        planned=job.study.terminals.planned,
        off_network=access["point"][needed & ~access["reached"]].tolist(),
        min_spacing_miles=min_spacing_miles,
    )
    if job.study.ports.listed():
        ports = read_table(job.stored("places/ports.parquet"))
        terminals["port"] = docks(terminals, ports, job.study.ports.dock_miles)
    terminals["on_dock"] = terminals["port"].notna() if "port" in terminals else False
    return sites._replace(terminals=terminals.drop(columns="inland", errors="ignore"))


def instance_tables(job: Job, sites: RoutedSites, dating: Dating) -> dict[str, pd.DataFrame]:
    """Return an instance but for its lanes and scenarios.

    If terminals close or are planned, `today/` has the network without those changes.
    """
    terminals = dating.with_lifts_moved(sites.terminals, assume_observed=job.study.dated)
    status, services = terminals["status"], None
    if path := job.study.file("services.path"):
        listed = read_table(job.stored("terminals/points.parquet"))
        headers = dict[str, str](job.study.services.columns.items())
        services = read_services(path, listed["terminal"].tolist(), headers)
        # A candidate that may not open changes nothing, not even its far terminal's trains.
        idle = set(listed["terminal"][listed["candidate"]]) - set(
            terminals["terminal"][status == "open"]
        )
        services = services[~services[_PAIR].isin(idle).any(axis=1)]
    tables = _among(sites, terminals[status.isin(OPEN_IN_FUTURE)], services)
    if job.study.terminals.closed or job.study.terminals.planned:
        today = _among(sites, terminals[status.isin(OPEN_TODAY)], services)
        tables |= {f"today/{name}": table for name, table in today.items()}
    if job.study.ports.listed():
        tables["ports"] = read_table(job.stored("containers/ports.parquet"))
    return tables


def instance_of(tables: Mapping[str, pd.DataFrame]) -> Instance:
    """Build an instance from its tables by name, of which some may be under `today/`."""
    now = {name: table for name, table in tables.items() if "/" not in name}
    before = {name.removeprefix("today/"): tables[name] for name in tables.keys() - now.keys()}
    return Instance(**now, today=Instance(**now | before, today=None) if before else None)


def check_commitments(lanes: pd.DataFrame, sites: RoutedSites) -> None:
    """Refuse a shipper whose terminal could never open, since the solver does not see that site."""
    terminals, committed = sites.terminals, lanes.get("committed", pd.Series(dtype="str"))
    named = terminals["terminal"].isin(committed.dropna().unique())
    for site in terminals[named & ~terminals["status"].isin(OPEN_TODAY)].itertuples():
        raise InputError(
            f"shippers.path commits freight to {site.terminal}, which is {site.status}. Blank that "
            "cell, or check terminals.min_spacing_miles, terminals.planned and its lat and lon."
        )


def _among(
    sites: RoutedSites, terminals: pd.DataFrame, services: pd.DataFrame | None
) -> dict[str, pd.DataFrame]:
    names = terminals["terminal"].tolist()
    tables = {
        "terminals": terminals.drop(columns=["status", "nearest_own"]),
        "drayage": sites.drayage[sites.drayage["terminal"].isin(names)],
        "linehaul": sites.linehaul[sites.linehaul[_PAIR].isin(names).all(axis=1)],
    }
    if services is not None:
        running = services[services[_PAIR].isin([*names, ANYWHERE]).all(axis=1)]
        # A terminal whose only trains ran to ones that are out of play has none, not all.
        named = services[_PAIR][services["trains_per_week"] != 0].to_numpy().flat
        stranded = list({*named} - {*running[_PAIR].to_numpy().flat})
        linehaul = tables["linehaul"]
        tables["linehaul"] = linehaul[~linehaul[_PAIR].isin(stranded).any(axis=1)]
        tables["services"] = running
    return tables


def _miles(job: Job, name: str) -> pd.DataFrame:
    table = read_table(job.stored(f"distances/{name}.parquet"))
    return table.astype(dict.fromkeys(table.select_dtypes("category"), "str"))
