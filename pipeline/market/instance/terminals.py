"""An instance's table of terminals, checked and put in order."""

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats
from pipeline.errors import InputError, nearest
from pipeline.market.instance.columns import CheckedTable
from pipeline.study.railroads import with_connections

logger = logging.getLogger(__name__)

ROLES = ("own", "competitor", "candidate")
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
    capacity: Floats  # lifts a year: today's, or what a candidate is to be built for
    max_capacity: Floats  # lifts a year, once expanded
    construction_cost: Floats  # dollars, for a candidate's `capacity`
    serves: tuple[str, ...]  # the port to which a candidate is a shuttle, or ""
    trains_per_week: Floats  # each way, that such a shuttle is promised
    own_miles: Floats  # to the company's nearest terminal
    railroads: tuple[frozenset[str], ...]  # their marks, as listed
    lifts: Floats  # known lifts a year
    lon_lat: Floats  # [terminal, 2], in degrees

    @property
    def competitor(self) -> Flags:
        """Flag the existing terminals that are not the company's."""
        return np.asarray(~self.own & (np.arange(len(self.names)) >= self.candidates))

    @property
    def has_stated_size(self) -> Flags:
        """Flag the candidates whose size is not the study's to choose freely."""
        stated = np.isfinite(self.capacity) | np.isfinite(self.max_capacity)
        return np.asarray(stated & (np.arange(len(self.names)) < self.candidates))

    @property
    def existing(self) -> range:
        """The positions of the terminals that are not candidates."""
        return range(self.candidates, len(self.names))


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
    construction_cost = _construction_cost(table, candidate, capacity, most)
    serves, trains = _shuttles(table, candidate)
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
        construction_cost=construction_cost[order],
        serves=tuple(serves[row] for row in order),
        trains_per_week=trains[order],
        own_miles=table.numbers("own_miles", optional=True)[order],
        railroads=tuple(_railroads(listed[row]) for row in order),
        lifts=np.where(candidate, np.nan, lifts)[order],
        lon_lat=np.column_stack(lon_lat)[order],
    )


def _construction_cost(
    table: CheckedTable, candidate: Flags, capacity: Floats, most: Floats
) -> Floats:
    """Check the candidates' stated sizes, and return their stated costs."""
    if (empty := candidate & ((capacity == 0) | (most == 0))).any():
        raise table.fault(empty, "a candidate needs some capacity. Give more than 0, or blank it.")
    if (smaller := candidate & (most < capacity)).any():
        raise table.fault(smaller, "max_capacity is below capacity. Raise it, or blank it.")
    cost = table.numbers("construction_cost", optional=True)
    if (unsized := candidate & ~np.isnan(cost) & np.isnan(capacity)).any():
        raise table.fault(unsized, "construction_cost needs the capacity that it buys. Give that.")
    if (~candidate & ~np.isnan(cost)).any():
        logger.warning("terminals: construction_cost is not used, except at a candidate.")
    return np.where(candidate, cost, np.nan)


def _shuttles(table: CheckedTable, candidate: Flags) -> tuple[list[str], Floats]:
    """Return the port that each candidate serves, if any, and its promised trains."""
    cells = table.frame["serves"].tolist() if "serves" in table.frame else [None] * len(candidate)
    serves = ["" if pd.isna(cell) else str(cell).strip() for cell in cells]
    shuttle, trains = np.array(serves) != "", table.numbers("trains_per_week", optional=True)
    if (built := shuttle & ~candidate).any():
        raise table.fault(built, "only a candidate may have serves. List its trains in services.")
    if (aimless := ~shuttle & ~np.isnan(trains)).any():
        raise table.fault(aimless, "trains_per_week needs a port in serves. Name one, or blank it.")
    if (idle := trains == 0).any():
        raise table.fault(idle, "trains_per_week is 0. To promise no trains, leave it blank.")
    return serves, trains


def _railroads(cell: str | None) -> frozenset[str]:
    marks = [] if pd.isna(cell) else str(cell).split(",")
    return frozenset(with_connections([mark.strip().upper() for mark in marks])) - {""}
