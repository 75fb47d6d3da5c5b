"""The arithmetic of route weights, for compiled loops to inline.

A route's *weight* is (its utility / the truck's utility) ^ (1 / nest). A steep decay or a small
nest takes weights far outside the range of a float, so each is held as a mantissa and an
exponent: mantissa x exp(STEP x exponent). At ordinary settings every exponent is 0. For the paper's
own utility `decay` is None, and numba compiles the same source without exponents or powers.

Numba's cache notices edits only to a kernel's own file. So each file that inlines these functions
quotes this one's checksum, and a test fails until it is brought up to date.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba

STEP = 400.0
SHORTEST = 1e-9  # stands in for a route of no length, whose power utility would be infinite

Function = TypeVar("Function", bound=Callable[..., object])

# The kernels allocate nothing. Without numba's reference counts (_nrt) they compile sooner, and
# threads do not contend for the counts of the arrays that they share.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

unsigned: Any = numba.uint64  # an index that cannot be negative needs no check for wrapping


class Decay(NamedTuple):
    """How a route's weight falls with its cost."""

    exponential: bool
    rate: float  # alpha / nest
    nest: float

    def unless_papers(self) -> "Decay | None":
        """Return what the kernels take, which is None for the paper's 1 / cost with no nest."""
        return None if self == (False, 1, 1) else self


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function, **options: Any) -> Function:
    """Compile a function that Python calls, from any number of threads."""
    options |= _OPTIONS
    try:
        return cast(Function, numba.njit(nogil=True, cache=True, **options)(function))
    except RuntimeError:  # there is nowhere to write a cache, so each process compiles
        return cast(Function, numba.njit(nogil=True, **options)(function))


@inlined
def route_weight(decay: Decay | None, cost: float, truck_cost: float) -> tuple[float, float]:
    """Return the exponent and weight of one route."""
    cost = cost if cost > SHORTEST else SHORTEST
    if decay is None:
        return 0.0, truck_cost / cost
    power = decay.rate * (truck_cost - cost if decay.exponential else math.log(truck_cost / cost))
    if -STEP / 2 < power < STEP / 2:
        return 0.0, math.exp(power)
    return (power + STEP / 2) // STEP, math.exp((power + STEP / 2) % STEP - STEP / 2)


@inlined
def align(
    decay: Decay | None, exponent: float, weight: float, other_exponent: float, other: float
) -> tuple[float, ...]:
    """Return an exponent for the sum of two weights, and the factor that brings each to it."""
    if decay is None:
        return 0.0, 1.0, 1.0
    if exponent == other_exponent or other == 0.0:
        return exponent, 1.0, 1.0
    if weight == 0.0:
        return other_exponent, 1.0, 1.0
    if exponent > other_exponent:
        return exponent, 1.0, math.exp(STEP * (other_exponent - exponent))
    return other_exponent, math.exp(STEP * (exponent - other_exponent)), 1.0


@inlined
def lane_share(
    decay: Decay | None, intermodal_weight: float, exponent: float, weight: float
) -> float:
    """Return the intermodal share of a lane whose routes have this weight in all."""
    if decay is not None and decay.nest == 0.5 and exponent == 0.0:
        weight = math.sqrt(weight)
    elif decay is not None and (decay.nest != 1.0 or exponent != 0.0):
        weight = math.exp(decay.nest * (math.log(weight) + STEP * exponent))
    odds = intermodal_weight * weight
    return odds / (1.0 + odds) if odds < 1e300 else 1.0
