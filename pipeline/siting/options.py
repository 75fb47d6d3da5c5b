"""The settings of the choice model and of the search."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from pipeline.errors import InputError, nearest

CRITERIA = ("minimax-regret", "expected-regret", "profit", "cvar-regret")
METHODS = ("auto", "anneal", "exact")
STEEPEST = 1_000_000

SEARCH_OPTIONS = (
    *("q", "max_q", "must_open", "must_not_open", "budget", "criterion", "cvar_level"),
    *("scenarios", "method", "time_limit", "seed", "restarts", "runners_up"),
)
"""The options that can change without preparing the choice model again."""


@dataclass(frozen=True, kw_only=True)
class Cost:
    """What a shipper pays to move one container, which then stands in for miles.

    Rates are dollars per container-mile and `value_of_time` is dollars per container-hour.
    The lift charge and the dwell apply at each of a route's two terminals.
    """

    truck_rate: float
    drayage_rate: float
    rail_rate: float
    truck_mph: float | None = None
    drayage_mph: float | None = None
    rail_mph: float | None = None
    lift_charge: float = 0.0
    dwell_hours: float = 0.0
    value_of_time: float = 0.0

    def __post_init__(self) -> None:
        for name in ("lift_charge", "dwell_hours", "value_of_time"):
            _number(f"cost.{name}", getattr(self, name))
        for mode in ("truck", "drayage", "rail"):
            rate, mph = getattr(self, f"{mode}_rate"), getattr(self, f"{mode}_mph")
            _number(f"cost.{mode}_rate", rate, positive=not self.value_of_time)
            if mph is not None:
                _number(f"cost.{mode}_mph", mph, positive=True)
            elif self.value_of_time:
                raise InputError(f"cost.value_of_time needs speeds. Set cost.{mode}_mph.")

    def per_mile(self, mode: str) -> float:
        """Return the dollars, time included, of one mile by truck, drayage or rail."""
        mph = getattr(self, f"{mode}_mph")
        return float(getattr(self, f"{mode}_rate") + (self.value_of_time / mph if mph else 0.0))

    @property
    def per_terminal(self) -> float:
        """The dollars, time included, of passing through one terminal."""
        return self.lift_charge + self.dwell_hours * self.value_of_time


@dataclass(frozen=True, kw_only=True)
class Options:
    """How freight chooses a route, which sets of sites may open, and how to search them.

    The defaults give the paper's model. docs/model.md and docs/solver.md describe each field.
    """

    q: int | None = None
    max_q: int | None = None
    must_open: Sequence[str] = ()
    must_not_open: Sequence[str] = ()
    budget: float | None = None

    criterion: str = "minimax-regret"
    cvar_level: float = 0.9
    scenarios: Sequence[str] | None = None

    method: str = "auto"
    time_limit: float = 60.0
    seed: int = 0
    restarts: int | None = None
    runners_up: int = 5

    alpha: float = 1.0
    decay: str = "power"
    max_drayage: float | None = None
    intermodal_weight: float | None = None
    nest: float = 1.0
    calibrate: float | str | None = None
    objective: str = "terminal"
    interline: str | float = "allowed"
    cost: Cost | Mapping[str, float | None] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "must_open", _names("must_open", self.must_open))
        object.__setattr__(self, "must_not_open", _names("must_not_open", self.must_not_open))
        object.__setattr__(self, "scenarios", _names("scenarios", self.scenarios) or None)
        object.__setattr__(self, "cost", _cost(self.cost))
        self._check_search()
        self._check_model()
        for name in ("alpha", "nest"):  # the kernels are compiled for one type of each
            object.__setattr__(self, name, float(getattr(self, name)))

    def _check_search(self) -> None:
        for name in ("q", "max_q", "restarts"):
            if getattr(self, name) is not None:
                _whole(name, getattr(self, name), least=1)
        if self.q is not None and self.max_q is not None:
            raise InputError("Both q and max_q are set. Keep one of them.")
        if both := sorted(set(self.must_open) & set(self.must_not_open)):
            raise InputError(f"{both[0]!r} is in both must_open and must_not_open. Remove one.")
        if self.budget is not None:
            _number("budget", self.budget)
        _choice("criterion", self.criterion, CRITERIA)
        if _number("cvar_level", self.cvar_level) >= 1:
            raise InputError(f"cvar_level is {self.cvar_level}. Give a level below 1, such as 0.9.")
        _choice("method", self.method, METHODS)
        if self.time_limit != math.inf:
            _number("time_limit", self.time_limit)
        _whole("seed", self.seed, least=0)
        _whole("runners_up", self.runners_up, least=0)

    def _check_model(self) -> None:
        _number("alpha", self.alpha, positive=True)
        _choice("decay", self.decay, ("power", "exponential"))
        _choice("objective", self.objective, ("terminal", "network"))
        if self.max_drayage not in (None, math.inf):
            _number("max_drayage", self.max_drayage)
        if self.intermodal_weight is not None:
            _number("intermodal_weight", self.intermodal_weight, positive=True)
        if _number("nest", self.nest, positive=True) > 1:
            raise InputError(f"nest is {self.nest}. Give a number above 0 and at most 1.")
        if self.alpha / self.nest > STEEPEST:
            raise InputError(
                f"alpha / nest is {self.alpha / self.nest:g}, too steep to compute reliably. "
                f"Lower alpha or raise nest, so that it is at most {STEEPEST:,}."
            )
        if isinstance(self.interline, str):
            if self.interline not in ("allowed", "forbidden"):
                raise InputError(
                    f"interline is {self.interline!r}. "
                    "Give 'allowed', 'forbidden' or a number of extra miles."
                )
        else:
            _number("interline", self.interline)
        if self.calibrate is None:
            return
        if self.calibrate != "observed" and not _is_number(self.calibrate):
            raise InputError(
                f"calibrate is {self.calibrate!r}. Give a share such as 0.21, or 'observed'."
            )
        if self.intermodal_weight not in (None, 1):
            raise InputError("calibrate chooses intermodal_weight, and both are set. Keep one.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _number(name: str, value: Any, *, positive: bool = False) -> float:
    if not _is_number(value) or value < 0 or (positive and value == 0):
        wanted = "above 0" if positive else "of 0 or more"
        raise InputError(f"{name} is {value!r}. Give a number {wanted}.")
    return float(value)


def _whole(name: str, value: object, *, least: int) -> None:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of {least} or more.")


def _choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{name} cannot be {value!r}. {nearest(str(value), choices)}")


def _names(name: str, value: object) -> tuple[str, ...]:
    if value is None:
        return ()
    if isinstance(value, str):
        return (value,)
    if not isinstance(value, Iterable):
        raise InputError(f"{name} is {value!r}. Give a list of names.")
    return tuple(dict.fromkeys(str(item) for item in value))


def _cost(value: object) -> Cost | None:
    if value is None or isinstance(value, Cost):
        return value
    known = [field.name for field in fields(Cost)]
    if not isinstance(value, Mapping):
        raise InputError(f"cost is {value!r}. Give a table with the keys {', '.join(known)}.")
    for key in value:
        if key not in known:
            raise InputError(f"cost has no key {key!r}. {nearest(str(key), known)}")
    given = {key: number for key, number in value.items() if number is not None}
    for key in ("truck_rate", "drayage_rate", "rail_rate"):
        if key not in given:
            raise InputError(f"cost lacks {key}. Set it, in dollars per container-mile.")
    return Cost(**given)
