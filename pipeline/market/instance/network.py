"""An instance as arrays, in which terminals, places and lanes are known by their positions."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats, Ints, Rows
from pipeline.errors import InputError, nearest
from pipeline.market.instance.columns import CheckedTable
from pipeline.market.instance.restrictions import (
    ListedServices,
    Ports,
    commit_lanes,
    listed_services,
    open_docks,
    read_ports,
)
from pipeline.study.railroads import with_connections

logger = logging.getLogger(__name__)

ROLES = ("own", "competitor", "candidate")
MODE_SHARES = ("observed_share", "carload_share", "other_mode_share")
MOST_TERMINALS = 10_000


class TerminalArrays(NamedTuple):
    """The table of terminals. Each array is [terminal], with NaN for a blank.

    Candidates come first, and each group is in order of name, so that row order breaks no tie.
    """

    names: tuple[str, ...]
    candidates: int  # how many there are: a position below this is a candidate's
    own: Flags  # an existing terminal of the company's
    fixed_cost: Floats  # dollars a year
    variable_cost: Floats  # dollars a lift
    revenue: Floats  # dollars a lift
    cost_index: Floats  # multiplies a candidate's costs
    capacity: Floats  # lifts a year
    max_capacity: Floats  # lifts a year, once expanded
    own_miles: Floats  # to the company's nearest terminal
    railroads: tuple[frozenset[str], ...]  # their marks, as listed
    lifts: Floats  # known lifts a year
    lon_lat: Floats  # [terminal, 2], in degrees

    @property
    def competitor(self) -> Flags:
        """Flag the existing terminals that are not the company's."""
        return np.asarray(~self.own & (np.arange(len(self.names)) >= self.candidates))

    @property
    def existing(self) -> range:
        """The positions of the terminals that are not candidates."""
        return range(self.candidates, len(self.names))


class Network(NamedTuple):
    """The terminals, places and lanes, with the miles between them: infinite where no route is.

    The last place stands for every place that has no drayage.
    """

    terminals: TerminalArrays
    lane_places: Ints  # [origin or destination, lane]
    truck_miles: Floats  # [lane]
    drayage_miles: Floats  # [to or from the terminal, place, terminal]
    rail_miles: Floats  # [from terminal, to terminal]
    ports: Ports
    dock: Ints  # [terminal]: the place of the port on whose dock it stands, or -1
    committed: Ints  # [lane]: the terminal that it must use, or -1
    services: ListedServices
    not_by_truck: tuple[Floats | None, ...]  # [carload or other mode][lane], where they are known

    def direct_modes(self, lanes: Rows) -> dict[str, Floats]:
        """Split what is not intermodal on some lanes among the modes that carry it."""
        known = (np.zeros(1) if part is None else part[lanes] for part in self.not_by_truck)
        carload, other = map(np.nan_to_num, known)
        return {"truck": np.maximum(1 - carload - other, 0.0), "carload": carload, "other": other}


def network_of(
    tables: dict[str, CheckedTable], terminals: TerminalArrays, closed: Sequence[str]
) -> Network:
    """Number an instance's tables. A lane may be committed to one of the `closed` terminals."""
    lanes, names = tables["lanes"], terminals.names
    ends = [lanes.text(column) for column in lanes.keys]
    place, places = tables["drayage"].text("place")
    ports = read_ports(ends, tables.get("ports"), places)
    drayage_miles = _drayage(tables["drayage"], names, place, len(places))
    dock = open_docks(tables["terminals"], names, places, drayage_miles)
    lane_places = _lane_places(ends, places)
    # The column of that name is a scenario's, if there is such a scenario.
    if "committed" in tables["scenarios"].text("scenario")[1]:
        lanes = replace(lanes, frame=lanes.frame.drop(columns="committed"))
    committed, drayage_miles = commit_lanes(lanes, names, closed, lane_places, drayage_miles)
    rail_miles = _rail_miles(tables["linehaul"], names)
    services = listed_services(tables.get("services"), names, rail_miles)
    modes = (lanes.numbers(c, optional=True) if c in lanes.frame else None for c in MODE_SHARES[1:])
    return Network(
        terminals=terminals,
        lane_places=lane_places,
        truck_miles=lanes.numbers("truck_miles"),
        drayage_miles=drayage_miles,
        rail_miles=rail_miles,
        ports=ports,
        dock=dock,
        committed=committed,
        services=services,
        not_by_truck=tuple(modes),
    )


def terminal_arrays(table: CheckedTable) -> TerminalArrays:
    """Check the table of terminals, and put it in order."""
    codes, names = table.text("terminal")
    if len(names) > MOST_TERMINALS:
        raise InputError(f"terminals has {len(names):,} rows. Keep at most {MOST_TERMINALS:,}.")
    table.refuse_repeats(codes)
    codes, spellings = table.text("role")
    role = np.array([spelling.strip().casefold() for spelling in spellings], str)[codes]
    if (unknown := ~np.isin(role, ROLES)).any():
        found = spellings[codes[unknown.argmax()]]
        raise table.fault(unknown, f"role is {found!r}. {nearest(found, ROLES)}")
    candidate = role == "candidate"
    if not candidate.any():
        raise InputError("terminals has no candidate. Add a row whose role is 'candidate'.")

    money = {c: table.numbers(c, optional=True) for c in ("fixed_cost", "variable_cost", "revenue")}
    cost_index = table.numbers("cost_index", optional=True)
    if (free := candidate & (cost_index == 0)).any():
        raise table.fault(free, "cost_index is 0. Give a number above 0, or leave it blank for 1.")
    cost_index = np.where(candidate & ~np.isnan(cost_index), cost_index, 1.0)

    lifts = table.numbers("lifts", optional=True)
    if (unbuilt := candidate & (lifts > 0)).any():
        raise table.fault(unbuilt, "a candidate has no lifts yet. Leave them blank.")
    capacity, most = (table.numbers(c, optional=True) for c in ("capacity", "max_capacity"))
    if (smaller := ~candidate & ~np.isnan(most) & ~(capacity <= most)).any():
        raise table.fault(
            smaller,
            "max_capacity needs a capacity that is no larger. Give today's size as capacity, and "
            "the size after an expansion as max_capacity.",
        )
    lon_lat = [table.numbers(column, optional=True) for column in ("lon", "lat")]

    listed = table.frame["railroad"].tolist() if "railroad" in table.frame else [None] * len(names)
    order = sorted(range(len(names)), key=lambda row: (not candidate[row], names[row]))
    return TerminalArrays(
        names=tuple(names[row] for row in order),
        candidates=int(candidate.sum()),
        own=(role == "own")[order],
        fixed_cost=money["fixed_cost"][order],
        variable_cost=money["variable_cost"][order],
        revenue=money["revenue"][order],
        cost_index=cost_index[order],
        capacity=capacity[order],
        max_capacity=most[order],
        own_miles=table.numbers("own_miles", optional=True)[order],
        railroads=tuple(_railroads(listed[row]) for row in order),
        lifts=np.where(candidate, np.nan, lifts)[order],
        lon_lat=np.column_stack(lon_lat)[order],
    )


def _railroads(cell: str | None) -> frozenset[str]:
    marks = [] if pd.isna(cell) else str(cell).split(",")
    return frozenset(with_connections([mark.strip().upper() for mark in marks])) - {""}


def _drayage(table: CheckedTable, terminals: Sequence[str], place: Ints, places: int) -> Floats:
    terminal = table.positions("terminal", terminals, "terminals")
    table.refuse_repeats(place * len(terminals) + terminal)
    out, back = table.numbers("miles"), table.numbers("return_miles", optional=True)
    miles = np.full((2, places + 1, len(terminals)), np.inf)
    miles[0, place, terminal] = out
    miles[1, place, terminal] = np.where(np.isnan(back), out, back)
    return miles


def _lane_places(named: Sequence[tuple[Ints, list[str]]], places: Sequence[str]) -> Ints:
    index = {name: position for position, name in enumerate(places)}
    ends = np.empty((2, len(named[0][0])), np.int32)
    for side, (codes, names) in enumerate(named):
        ends[side] = np.array([index.get(name, len(places)) for name in names])[codes]
    if (ends == len(places)).any(axis=0).all():
        logger.warning(
            "No lane has both of its ends in the drayage table, so all freight goes by truck. "
            "Check that lanes and drayage spell places alike."
        )
    return ends


def _rail_miles(table: CheckedTable, terminals: Sequence[str]) -> Floats:
    start = table.positions("from_terminal", terminals, "terminals")
    end = table.positions("to_terminal", terminals, "terminals")
    table.refuse_repeats(start * len(terminals) + end)
    miles = np.full((len(terminals), len(terminals)), np.inf)
    miles[start, end] = table.numbers("miles")
    np.fill_diagonal(miles, np.inf)  # a route joins two different terminals
    return miles
