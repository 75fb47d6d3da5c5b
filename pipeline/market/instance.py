"""The solver's input: five tables and two optional ones, checked and numbered."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats, Ints, Rows
from pipeline.demand.draws import LaneDraws, Scenarios
from pipeline.errors import InputError, nearest
from pipeline.market.columns import CheckedTable
from pipeline.market.restrictions import (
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
PROBABILITY_TOLERANCE = 1e-4
MOST_TERMINALS = 10_000


class Schema(NamedTuple):
    """The columns of one of the instance's tables. The keys are text, and identify a row."""

    keys: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


MODE_SHARES = ("observed_share", "carload_share", "other_mode_share")
TABLES = {
    "scenarios": Schema(("scenario",), ("probability",), ("illustrative", "year")),
    "terminals": Schema(
        ("terminal",),
        ("role", "fixed_cost", "variable_cost", "revenue"),
        (
            *("railroad", "capacity", "max_capacity", "cost_index", "own_miles", "lifts"),
            *("lat", "lon", "port"),
        ),
    ),
    "drayage": Schema(("place", "terminal"), ("miles",), ("return_miles",)),
    "linehaul": Schema(("from_terminal", "to_terminal"), ("miles",)),
    "lanes": Schema(("origin", "destination"), ("truck_miles",), (*MODE_SHARES, "committed")),
    "services": Schema(("from_terminal", "to_terminal"), (), ("trains_per_week",)),
    "ports": Schema(("place",), ("rail_share",)),
}
OPTIONAL_TABLES = ("services", "ports")
LANE_COLUMNS = tuple(column for kind in TABLES["lanes"] for column in kind if column != "committed")
TODAY = ("terminals", "drayage", "linehaul")
"""The tables that differ before closures, as any services do. They are in a folder `today`."""


class TerminalArrays(NamedTuple):
    """The terminals, candidates first and by name, so that row order cannot break a tie."""

    names: tuple[str, ...]
    candidates: int
    own: Flags
    fixed_cost: Floats
    variable_cost: Floats
    revenue: Floats
    cost_index: Floats
    capacity: Floats
    max_capacity: Floats
    own_miles: Floats
    railroads: tuple[frozenset[str], ...]
    lifts: Floats
    lon_lat: Floats

    @property
    def existing(self) -> range:
        return range(self.candidates, len(self.names))


class Distances(NamedTuple):
    """Miles by position, infinite where there is no route. The last axis is the terminal.

    The last place stands for every place that has no drayage.
    """

    terminals: TerminalArrays
    lane_places: Ints  # [origin or destination, lane]
    truck_miles: Floats  # [lane]
    drayage_miles: Floats  # [to or from the terminal, place, terminal]
    rail_miles: Floats  # [from terminal, to terminal]
    ports: Ports
    dock: Ints  # [terminal]: the place of the port that it is in, or -1
    committed: Ints  # [lane]: the terminal that it must use, or -1
    services: ListedServices
    not_by_truck: tuple[Floats | None, ...]  # [carload or other mode][lane], where they are known

    def direct_modes(self, lanes: Rows) -> dict[str, Floats]:
        """Split what is not intermodal on some lanes among the modes that carry it."""
        known = (np.zeros(1) if part is None else part[lanes] for part in self.not_by_truck)
        carload, other = map(np.nan_to_num, known)
        return {"truck": np.maximum(1 - carload - other, 0.0), "carload": carload, "other": other}


@dataclass(frozen=True, kw_only=True, eq=False)
class Instance:
    """A siting problem. docs/solver.md lists the columns of each table.

    If the problem assumes that some terminals close, `today` has the same lanes with those
    terminals still open. Calibration and the figures for "before" then refer to it.
    """

    terminals: pd.DataFrame = field(repr=False)
    drayage: pd.DataFrame = field(repr=False)
    linehaul: pd.DataFrame = field(repr=False)
    lanes: pd.DataFrame = field(repr=False)
    scenarios: pd.DataFrame = field(repr=False)
    services: pd.DataFrame | None = field(default=None, repr=False)
    ports: pd.DataFrame | None = field(default=None, repr=False)
    today: "Instance | None" = field(default=None, repr=False)
    growth: pd.DataFrame | None = field(default=None, repr=False)
    """The last scenarios, in place of their columns: factors on the first, by place and draw."""

    network: Distances = field(init=False, repr=False)
    probabilities: dict[str, float] = field(init=False)

    def __post_init__(self) -> None:
        tables = {
            name: CheckedTable(name, getattr(self, name), schema.keys)
            for name, schema in TABLES.items()
            if name not in OPTIONAL_TABLES or getattr(self, name) is not None
        }
        for name, table in tables.items():
            table.require(*TABLES[name].required)
        terminals, lanes = _terminals(tables["terminals"]), tables["lanes"]
        probabilities = _probabilities(tables["scenarios"])
        drawn = () if self.growth is None else self.growth.columns
        _check_lanes(lanes, [name for name in probabilities if name not in drawn])
        closed = self.today.network.terminals.names if self.today else ()
        network = _distances(tables, terminals, closed)
        if self.today and not np.array_equal(self.today.network.truck_miles, network.truck_miles):
            raise InputError("today has other lanes than the instance. Give both the same lanes.")
        object.__setattr__(self, "network", network)
        object.__setattr__(self, "probabilities", probabilities)
        # Copies on write keep a caller's later edits away from tables that have been checked.
        for name in tables.keys() - {"lanes"}:
            object.__setattr__(self, name, getattr(self, name).copy(deep=False))
        object.__setattr__(self, "lanes", self.lanes.rename(columns=str))

    @property
    def illustrative(self) -> bool:
        """Whether the scenarios table marks the freight as generated."""
        return "illustrative" in self.scenarios and bool(self.scenarios["illustrative"].any())

    def lane_values(self, column: str) -> Floats:
        """Return an optional column of the lanes, with NaN where it is blank."""
        return CheckedTable("lanes", self.lanes, ()).numbers(column, optional=True)

    def demand(self, names: Sequence[str]) -> Scenarios:
        """Return the named scenarios, or all, with their probabilities rescaled."""
        for name in names:
            if name not in self.probabilities:
                raise InputError(
                    f"There is no scenario {name!r}. {nearest(name, self.probabilities)}"
                )
        kept = tuple(name for name in self.probabilities if not names or name in names)
        probability = np.array([self.probabilities[name] for name in kept])
        if not probability.any():
            probability[:] = 1.0
        columns = tuple(
            self.lanes[name].to_numpy(np.float64) for name in kept if name in self.lanes
        )
        draws, base = None, self.lanes[next(iter(self.probabilities))].to_numpy(np.float64)
        if self.growth is not None and len(columns) < len(kept):
            draws = LaneDraws.of(self.growth[list(kept[len(columns) :])], self.lanes, base)
        years = CheckedTable("scenarios", self.scenarios, ()).numbers("year", optional=True)
        years = years[np.isin(list(self.probabilities), kept)]
        return Scenarios(kept, probability / math.fsum(probability), columns, years, draws)


def _distances(
    tables: dict[str, CheckedTable], terminals: TerminalArrays, closed: Sequence[str]
) -> Distances:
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
    miles = lanes.numbers("truck_miles"), drayage_miles, rail_miles
    modes = (lanes.numbers(c, optional=True) if c in lanes.frame else None for c in MODE_SHARES[1:])
    return Distances(terminals, lane_places, *miles, ports, dock, committed, services, (*modes,))


def _terminals(table: CheckedTable) -> TerminalArrays:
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


def _probabilities(table: CheckedTable) -> dict[str, float]:
    codes, names = table.text("scenario")
    if not names:
        raise InputError("scenarios has no rows. Add one for each column of containers in lanes.")
    table.refuse_repeats(codes)
    if (reserved := np.isin(names, LANE_COLUMNS)).any():
        raise table.fault(reserved, "lanes uses that name for something else. Rename the scenario.")
    probability = table.numbers("probability")
    if abs(probability.sum() - 1) > PROBABILITY_TOLERANCE:
        raise InputError(
            f"scenarios: the probabilities sum to {probability.sum():.6g}. Make them sum to 1."
        )
    return dict(zip(names, probability.tolist(), strict=True))


def _check_lanes(table: CheckedTable, scenarios: Sequence[str]) -> None:
    if table.frame.empty:
        raise InputError("lanes has no rows. Add at least one origin and destination.")
    columns = {str(column): column for column in table.frame if column not in LANE_COLUMNS}
    for name in scenarios:
        if name not in columns:
            raise InputError(
                f"lanes has no column for scenario {name!r}. "
                "Add its containers, or remove its row from scenarios."
            )
        table.numbers(columns.pop(name))  # type: ignore[arg-type]
    columns.pop("committed", None)
    if columns:
        raise InputError(
            f"lanes has a column {next(iter(columns))!r} that scenarios does not list. "
            "Give it a row in scenarios, or remove the column."
        )
    for column in (column for column in MODE_SHARES if column in table.frame):
        if (above := table.numbers(column, optional=True) > 1).any():
            raise table.fault(above, f"{column} is above 1. Give a share from 0 to 1.")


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
