"""The solver's input: five tables and two optional ones, checked and numbered."""

import math
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.demand.draws import LaneDraws, Scenarios
from pipeline.errors import InputError, nearest
from pipeline.market.instance.columns import CheckedTable
from pipeline.market.instance.network import MODE_SHARES, Network, network_of
from pipeline.market.instance.terminals import terminal_arrays

PROBABILITY_TOLERANCE = 1e-4


class Schema(NamedTuple):
    """The columns of one of the instance's tables. The keys are text, and identify a row."""

    keys: tuple[str, ...]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


TABLES = {
    "scenarios": Schema(("scenario",), ("probability",), ("illustrative", "year")),
    "terminals": Schema(
        ("terminal",),
        ("role", "fixed_cost", "variable_cost", "revenue"),
        (
            *("railroad", "capacity", "max_capacity", "cost_index", "own_miles", "lifts"),
            *("lat", "lon", "port", "construction_cost", "serves", "trains_per_week"),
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

    network: Network = field(init=False, repr=False)
    probabilities: dict[str, float] = field(init=False)

    def __post_init__(self) -> None:
        tables = {
            name: CheckedTable(name, getattr(self, name), schema.keys)
            for name, schema in TABLES.items()
            if name not in OPTIONAL_TABLES or getattr(self, name) is not None
        }
        for name, table in tables.items():
            table.require(*TABLES[name].required)
        terminals, lanes = terminal_arrays(tables["terminals"]), tables["lanes"]
        probabilities = _probabilities(tables["scenarios"])
        drawn = () if self.growth is None else self.growth.columns
        _check_lanes(lanes, [name for name in probabilities if name not in drawn])
        closed = self.today.network.terminals.names if self.today else ()
        network = network_of(tables, terminals, closed)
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

    def with_terminal_columns(self, columns: Mapping[str, Floats]) -> "Instance":
        """Return the instance with other figures in `network.terminals`, such as its rates."""
        other, terminals = copy(self), self.network.terminals._replace(**columns)  # type: ignore[arg-type]
        object.__setattr__(other, "network", self.network._replace(terminals=terminals))
        return other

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
