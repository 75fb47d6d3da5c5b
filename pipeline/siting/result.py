"""The answer of a solve, and its JSON form. It needs neither NumPy nor the solver."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from pydantic import TypeAdapter

from pipeline.errors import in_words

FORMAT_VERSION = 1
TEU_PER_CONTAINER = 2  # containers are 40 feet long
CRITERIA = {
    "minimax-regret": "worst regret",
    "expected-regret": "expected regret",
    "cvar-regret": "tail regret (CVaR)",
    "profit": "profit",
}


def plan_name(selected: Iterable[str], expanded: Iterable[str] = ()) -> str:
    """Name a plan's new sites, and then the terminals that it expands."""
    return in_words([*selected, *(f"{name} (expanded)" for name in expanded)])


@dataclass(frozen=True)
class Expansion:
    """An existing terminal in its busiest scenario, in containers a year."""

    capacity: float
    peak_lifts: float
    scenario: str
    expansion: float


@dataclass(frozen=True)
class ScenarioBest:
    """The most profitable set in one scenario. No set makes more than `bound`, if one is known."""

    name: str
    selected: tuple[str, ...]
    profit: float
    proven: bool
    bound: float | None


@dataclass(frozen=True, kw_only=True)
class ScenarioResult:
    """How the chosen sites fare in one scenario, beside the best sites for that scenario alone."""

    name: str
    probability: float
    profit: float
    best_profit: float
    regret: float
    best_selected: tuple[str, ...]
    best_capacity: dict[str, float]
    best_expanded: dict[str, float] = field(default_factory=dict)
    best_bound: float | None
    lifts: dict[str, float]

    @property
    def best(self) -> ScenarioBest:
        proven = self.best_bound is not None and self.best_bound <= self.best_profit
        return ScenarioBest(
            self.name, self.best_selected, self.best_profit, proven, self.best_bound
        )


@dataclass(frozen=True, kw_only=True)
class RunnerUp:
    """A set that came close, `gap` dollars behind."""

    selected: tuple[str, ...]
    capacity: dict[str, float] = field(default_factory=dict)
    expanded: dict[str, float] = field(default_factory=dict)
    objective: float
    gap: float
    regret: dict[str, float]


@dataclass(frozen=True)
class TracePoint:
    """The best objective after so many sets had been priced."""

    evaluations: int
    objective: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """The chosen sites and the evidence for them. docs/solver.md describes each field.

    Fields with a default are absent from the results of earlier releases.
    """

    criterion: str
    method: str
    selected: tuple[str, ...]
    capacity: dict[str, float]
    capacity_teu: dict[str, float]
    expanded: dict[str, float] = field(default_factory=dict)
    objective: float
    proven_optimal: bool
    forced: bool = False
    shortlisted: int | None = None
    bound: float | None
    gap: float | None = None
    shares: dict[str, float]
    shares_before: dict[str, float]
    direct_modes: dict[str, float] = field(default_factory=dict)
    intermodal_weight: float
    volume_sources: dict[str, dict[str, float]]
    own_lifts_change: float | None = None
    lifts_before: dict[str, float] = field(default_factory=dict)
    lifts_after: dict[str, float] = field(default_factory=dict)
    network_profit: float | None = None
    expansion: dict[str, Expansion]
    truck_miles_avoided: float
    carload_miles_avoided: float = 0.0
    rail_miles_added: float
    scenarios: tuple[ScenarioResult, ...]
    runners_up: tuple[RunnerUp, ...]
    trace: tuple[TracePoint, ...]
    illustrative: bool = False
    sizing: str = "peak"
    best_build: "Result | None" = None

    @property
    def built(self) -> "Result":
        """This result, or if it is to build nothing, that of the best plan which does build."""
        return self.best_build or self

    @property
    def added(self) -> dict[str, float]:
        """All the capacity that the plan adds: at new sites, and then at existing terminals."""
        return self.capacity | self.expanded

    @property
    def expected_profit(self) -> float:
        """The chosen plan's profit, weighted by the odds."""
        return math.fsum(one.probability * one.profit for one in self.scenarios)

    @property
    def expected_lifts(self) -> dict[str, float]:
        """The lifts that each new site or expansion handles, weighted by the probabilities."""
        return {
            site: math.fsum(one.probability * min(one.lifts[site], size) for one in self.scenarios)
            for site, size in self.added.items()
        }

    @property
    def closed(self) -> list[str]:
        """The existing terminals that the problem assumes to close."""
        return [name for name in self.lifts_before if name not in self.lifts_after]

    @property
    def planned(self) -> list[str]:
        """The terminals that are absent today, and that the problem assumes to open."""
        return [name for name in self.lifts_after if name not in self.lifts_before]

    @property
    def carriers(self) -> dict[str, str]:
        """A name for each key of `shares`. The key `truck` holds all that is not intermodal."""
        carload, other = (self.direct_modes.get(mode, 0) > 0 for mode in ("carload", "other"))
        direct = (
            "Truck or other modes"
            if other
            else "Truck or carload rail"
            if carload
            else "Truck all the way"
        )
        return {"own": "Own terminals", "competitor": "Competitors", "truck": direct}

    def to_dict(self) -> dict[str, Any]:
        """Return plain values for JSON. There are no timings, so equal inputs give equal output."""
        return {"format_version": FORMAT_VERSION, **_JSON.dump_python(self, mode="json")}

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Result":
        """Read what `to_dict` gave, in this release or an earlier one."""
        return _JSON.validate_python({"gap": 0.0 if values["proven_optimal"] else None, **values})


_JSON = TypeAdapter(Result)
