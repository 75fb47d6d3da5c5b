"""Two sums over each lane's routes.

`weights` totals them, and `spread` divides containers among them in proportion. Any mean over a
lane's routes is a ratio of two totals, so every figure in the project comes from these two.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pipeline.arrays import Floats, Ints, Rows
from pipeline.lazy import cached_property
from pipeline.market.choice.sums import enumerated, factored
from pipeline.market.choice.sums.enumerated import Legs
from pipeline.market.choice.sums.factored import Lanes, Reach
from pipeline.market.choice.sums.weights import STEP, Decay
from pipeline.threads import LANES_PER_TASK, Shapes, by_lane, summed

ORIGIN, DESTINATION = 0, 1
NOTHING = 1e-300  # far below any route's weight, so a lane with none needs no case of its own


class RouteWeights(NamedTuple):
    """W, the sum of the weights of each lane's routes, held as total x exp(step x exponent).

    It is in two parts because W itself may be far outside the range of a float.
    """

    total: Floats
    exponent: Floats
    step: float

    def part(self, rows: Rows) -> "RouteWeights":
        return RouteWeights(self.total[rows], self.exponent[rows], self.step)

    @property
    def logsum(self) -> Floats:
        """ln W, which is minus infinity where there is no route."""
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.total) + self.step * self.exponent)


Load = Callable[[slice], tuple[Floats, RouteWeights]]
"""Gives some lanes' containers by rail, and the weights of all their routes."""


class Flows(NamedTuple):
    """Containers on each leg, laid out as in `Legs`."""

    pickup: Floats
    rail: Floats
    delivery: Floats


def reach_of(places: int, place: Ints, hub: Ints, cost: Floats, appeal: Floats) -> Reach:
    """Index drayage legs that are in the order of their places."""
    return Reach(place.searchsorted(np.arange(places + 1)), hub.copy(), cost, appeal)


@dataclass(frozen=True, eq=False)
class Routes:
    """Some lanes, and the legs open to them.

    A route's weight is the product of its three legs' appeals, times the decay of their total
    cost against the truck's: exp(-rate x (cost - truck cost)), or (truck cost / cost) ^ rate.
    """

    lanes: Lanes
    legs: Legs
    decay: Decay

    def times(
        self,
        pickup: Floats | float = 1.0,
        rail: Floats | float = 1.0,
        delivery: Floats | float = 1.0,
    ) -> "Routes":
        """Multiply each route's weight by a number for each of its legs."""
        first, cost, appeal, last = self.legs
        first = first._replace(appeal=first.appeal * pickup)
        last = last._replace(appeal=last.appeal * delivery)
        return replace(self, legs=Legs(first, cost, appeal * rail, last))

    @cached_property
    def is_factored(self) -> bool:
        """Whether a route's weight is a product over its legs, which is much the quicker."""
        if not self.decay.exponential:
            return False
        costs = self.legs.pickup.cost, self.legs.rail_cost, self.legs.delivery.cost
        dearest = sum(cost.max(where=np.isfinite(cost), initial=0.0) for cost in costs)
        return bool(self.decay.rate * dearest < factored.WIDEST)

    def weights(self) -> RouteWeights:
        """Total each lane's routes."""
        if (count := len(self.lanes.origin)) <= LANES_PER_TASK:
            return self.weights_of(self.lanes)
        if self.is_factored:
            total = by_lane(lambda rows: self.weights_of(self.lanes.part(rows)).total, count)
            return RouteWeights(total, self.lanes.truck_cost, self.decay.rate)
        exponent = np.empty(count)

        def total_of(rows: Rows) -> Floats:
            total, exponent[rows], _ = self.weights_of(self.lanes.part(rows))
            return total

        return RouteWeights(by_lane(total_of, count), exponent, STEP)

    def weights_of(self, lanes: Lanes) -> RouteWeights:
        """Total the routes of a few lanes, on this thread."""
        total = np.zeros(len(lanes.origin))
        if self.is_factored:
            factored.total_weights(lanes, *self._factors(), total)
            return RouteWeights(total, lanes.truck_cost, self.decay.rate)
        exponent = np.empty(len(total))
        enumerated.total_weights(lanes, self.legs, self.decay.unless_papers(), total, exponent)
        return RouteWeights(total, exponent, STEP)

    def fraction_of(self, whole: RouteWeights, lanes: Lanes) -> Floats:
        """Divide the weight of these routes by that of all, giving 0 where there are none."""
        part = self.weights_of(lanes)
        ratio: Floats = part.total / (whole.total + NOTHING)
        if not self.is_factored:
            ratio *= np.exp(STEP * (part.exponent - whole.exponent) * (ratio != 0))
        return ratio

    def spread(self, load: Load, *, drayage: bool = True) -> Flows:
        """Put the containers that each lane sends by rail on the legs of its routes.

        It is quicker without `drayage`, whose flows may then be empty.
        """
        first, rail_cost, _, last = legs = self.legs
        shapes: Shapes = first.cost.shape, rail_cost.shape, last.cost.shape
        if self.is_factored:
            shapes = self._onward.shape, len(first.cost) * drayage

        def add(rows: slice, *sums: Floats) -> None:
            lanes, (carried, (total, exponent, _)) = self.lanes.part(rows), load(rows)
            if self.is_factored:
                factored.spread(lanes, *self._factors(), carried / (total + NOTHING), *sums)
            else:
                decay = self.decay.unless_papers()
                enumerated.spread(lanes, legs, decay, carried, total, exponent, *sums)

        sums = summed(add, len(self.lanes.origin), shapes)
        if not self.is_factored:
            return Flows(*sums)
        leaving, on_pickup = sums
        on_rail = leaving @ self._delivery * self._rail
        if not drayage:
            return Flows(on_pickup, on_rail, on_pickup)
        place = np.repeat(np.arange(len(last.start) - 1), np.diff(last.start))
        arriving = np.einsum("lh,lh->l", leaving.T.copy()[place], self._rail.T.copy()[last.hub])
        return Flows(on_pickup, on_rail, arriving * self._delivery.data)

    def _factors(self) -> tuple[Reach, Floats, Floats, Floats]:
        """Return what `factored` needs of the legs, and a row for it to work in."""
        return self.legs.pickup, self._pickup, self._onward, np.zeros(self._onward.shape[1])

    @cached_property
    def _pickup(self) -> Floats:
        """[leg] appeal x exp(-rate x cost), as `_rail` and `_delivery` are for the other legs."""
        return self._weight(self.legs.pickup.cost, self.legs.pickup.appeal)

    @cached_property
    def _rail(self) -> Floats:
        return self._weight(self.legs.rail_cost, self.legs.rail_appeal)

    @cached_property
    def _delivery(self) -> Any:
        start, hub, cost, appeal = self.legs.delivery
        shape = len(start) - 1, self.legs.rail_cost.shape[1]
        return sparse.csr_array((self._weight(cost, appeal), hub, start), shape=shape)

    @cached_property
    def _onward(self) -> Floats:
        """The weight from each hub to each destination."""
        return np.ascontiguousarray((self._delivery @ self._rail.T).T)

    def _weight(self, cost: Floats, appeal: Floats) -> Floats:
        return np.asarray(np.exp(-self.decay.rate * cost) * appeal)
