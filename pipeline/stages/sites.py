"""The terminals in play, and the tables of an instance that describe them."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from pipeline.demand.candidates import OPEN_IN_FUTURE, OPEN_TODAY, screen_sites
from pipeline.demand.places import positions
from pipeline.demand.ports import docks
from pipeline.errors import InputError, nearest
from pipeline.market.instance import Instance
from pipeline.sources.port_names import PortNames, port_place
from pipeline.sources.services import ANYWHERE, read_services
from pipeline.sources.tabular import CellError
from pipeline.stages.calendar import Dating
from pipeline.stages.context import Job
from pipeline.stages.terminals import county_candidates
from pipeline.store.tables import read_table

_PAIR = ["from_terminal", "to_terminal"]
_COPIED = [
    *("railroad", "fixed_cost", "variable_cost", "revenue", "cost_index"),
    *("capacity", "max_capacity", "construction_cost", "serves", "trains_per_week"),
]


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

    `counties` has place, terminal and railroad, and a county may have a row for each railroad.
    Trains run between two of them only if they are `joined`.
    """
    places = pd.Index(counties["place"].unique())
    names = pd.DataFrame({"at": places.get_indexer(pd.Index(counties["place"]))})

    def named(table: pd.DataFrame, **columns: str) -> pd.DataFrame:
        """Keep the rows whose given columns are these counties, under their names as terminals."""
        for new, old in columns.items():
            at = positions(table[old], places)
            table = table[at >= 0].assign(at=at[at >= 0]).drop(columns=new, errors="ignore")
            table = table.merge(names.assign(**{new: counties["terminal"].array}), on="at")
        return table.drop(columns="at")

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
    if job.study.across_railroads:
        new["railroad"] = counties["railroad"]
    if (project := project_of(job)) is not None:
        new = new.assign(
            **{
                key: project[key].item()
                for key in project.dropna(axis=1).columns.intersection(_COPIED)
            }
        )
    return RoutedSites(
        pd.concat([sites.terminals, new], ignore_index=True),
        pd.concat([sites.drayage, drayage.fillna(float("inf"))], ignore_index=True),
        pd.concat([sites.spacing, road[[*_PAIR, "miles"]]], ignore_index=True),
        pd.concat([table[[*_PAIR, "miles"]] for table in trains], ignore_index=True),
    )


def project_of(job: Job) -> pd.DataFrame | None:
    """Return the row of the listed candidate that `opportunities.like` names, if it names one."""
    if not (name := job.study.project):
        return None
    listed = read_table(job.stored("terminals/terminals.parquet")).query("role == 'candidate'")
    if name not in set(listed["terminal"]):
        raise InputError(
            f"opportunities.like names {name!r}, which is not a listed candidate. "
            f"{nearest(name, listed['terminal'])}"
        )
    return listed[listed["terminal"] == name]


def served_ports(job: Job, terminals: pd.DataFrame) -> "pd.Series[str]":
    """Return the place of the port that each shuttle `serves`, which a planner may give by name."""
    shuttles = terminals.dropna(subset="serves").drop_duplicates("serves")
    if len(shuttles) and not job.study.ports.listed():
        raise InputError(
            f"{shuttles['terminal'].iloc[0]} serves a port, but the study has none. Add [ports] "
            'with source = "bundled", or blank that cell.'
        )
    found = {}
    for name, text in zip(shuttles["terminal"], shuttles["serves"], strict=True):
        known = PortNames(read_table(job.stored("places/ports.parquet")))
        try:
            found[text] = known.place(text) or port_place(text)
            if found[text] not in known.places:
                raise CellError(f"which is not one of the study's ports. {known.suggestion(text)}")
        except CellError as error:
            raise InputError(f"{name} serves {text!r}, {error}") from None
    return terminals["serves"].map(found).astype("str")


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
    if "serves" in terminals:
        terminals["serves"] = served_ports(job, terminals)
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
