"""What lifts and capacity earn and cost in a year: the paper's profit.

`appraised` puts the cash flow in its place, for a study with `[finance]`.
"""

import logging
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites
from pipeline.errors import InputError, first_few
from pipeline.market.instance import TerminalArrays
from pipeline.study.solver import Options

logger = logging.getLogger(__name__)

# Lifts and capacity may be summed in different orders, and the rounding is not a shortfall.
_ROUNDING = 1e-9


class Offer(NamedTuple):
    """What the market offers some sets of sites, in some futures."""

    sites: Ints  # [..., site]
    lifts: Floats  # [..., site, future], before the limit of capacity
    elsewhere: Floats  # [..., future]: dollars gained at other terminals, if all are lifted


@dataclass(frozen=True, eq=False)
class Economics:
    """The company's rates, by terminal. An existing terminal's are those of expanding it."""

    revenue: Floats  # dollars a lift
    variable_cost: Floats  # dollars a year for each lift of capacity
    fixed_cost: Floats  # dollars a year
    own_margin: Floats  # dollars a lift at the company's existing terminals, and 0 at others
    room: Floats  # the most capacity that may be added: infinite at a candidate
    options: Options

    @classmethod
    def of(cls, terminals: TerminalArrays, options: Options, *, warn: bool = True) -> "Economics":
        """Read the rates from the terminals' table."""
        _require_rates(terminals)
        new = np.arange(len(terminals.names)) < terminals.candidates
        revenue, cost = terminals.revenue, terminals.variable_cost * terminals.cost_index
        may_open = new & ~np.isin(terminals.names, options.must_not_open)
        usual = [rate[may_open if may_open.any() else new].mean() for rate in (revenue, cost)]
        blank = terminals.own & np.isnan(revenue + cost)
        if warn and options.objective == "network" and blank.any():
            logger.warning(
                "Revenue or variable cost is blank for %s, so network profit uses the candidates' "
                "means there: $%.2f and $%.2f a container.",
                first_few(compress(terminals.names, blank)),
                *usual,
            )
        revenue, cost = np.nan_to_num(revenue, nan=usual[0]), np.nan_to_num(cost, nan=usual[1])
        fixed_cost = np.where(new, terminals.fixed_cost * terminals.cost_index, 0.0)
        margin = (revenue - cost) * terminals.own
        return cls(revenue, cost, fixed_cost, margin, room_to_grow(terminals, options), options)

    @property
    def counted_margin(self) -> Floats:
        """`own_margin` if the objective counts it, or else 0."""
        return self.own_margin * (self.options.objective == "network")

    @property
    def lift_worth(self) -> Floats:
        """What the objective gains by one more lift at any terminal."""
        return np.where(np.isinf(self.room), self.revenue, self.counted_margin)

    def with_commitments(self, lifts: Floats) -> "Economics":
        """Return the same rates, knowing that some lifts at each terminal are certain."""
        return self

    @property
    def allows_for_error(self) -> bool:
        """Whether a size allows for the forecast's error, which then outweighs the scenarios."""
        return False

    def in_futures(self, count: int) -> "Economics":
        """Return the same rates for so many equally likely futures, in place of the scenarios."""
        return self

    def profit(self, demand: Offer, capacity: Floats) -> Floats:
        """Return a year's profit as [..., future], for capacity as [..., site, 1 or future].

        Lifts above capacity are lost. The paper's model counts the gain elsewhere even then.
        """
        sites, lifts, elsewhere = demand
        served = np.minimum(lifts, capacity)
        each = self.revenue[sites, None] * served - self.fixed_cost[sites, None]
        each -= self.variable_cost[sites, None] * capacity
        if not self.options.is_linear:
            elsewhere = elsewhere * served.sum(axis=-2) / lifts.sum(axis=-2).clip(1e-300)
        # A running sum has one order, so a set's profit does not depend on its batch.
        return np.asarray(each.cumsum(axis=-2)[..., -1:, :].sum(axis=-2) + elsewhere)

    def capacity(self, demand: Offer, mix: Floats | None, sizing: str) -> Floats:
        """Return the capacity for a mix of the futures, as [..., site, 1].

        With no mix, return as [..., site, future] the capacity for each, were it known to come.
        """
        if sizing == "peak":
            wanted = demand.lifts if mix is None else demand.lifts.max(axis=-1, keepdims=True)
        else:
            wanted = self._best_capacity(demand, mix)
        return wanted if self.options.is_linear else self.allowed(demand.sites, wanted)

    def allowed(self, sites: Ints, capacity: Floats) -> Floats:
        """Cut expansions to their room, and to what the sites' fixed costs leave of the budget."""
        capacity, budget = np.minimum(capacity, self.room[sites, None]), self.options.budget
        if budget is None:
            return capacity
        expands = np.isfinite(self.room[sites, None])
        cost = (self.variable_cost[sites, None] * capacity * expands).sum(axis=-2, keepdims=True)
        left = budget - self.fixed_cost[sites, None].sum(axis=-2, keepdims=True)
        return np.where(expands, capacity * (left / cost.clip(1e-300)).clip(0, 1), capacity)

    def _best_capacity(self, demand: Offer, mix: Floats | None) -> Floats:
        sites, lifts, elsewhere = demand
        worth, cost = self.revenue[sites, None], self.variable_cost[sites, None]
        if not self.options.is_linear:
            worth = worth + (elsewhere / lifts.sum(axis=-2).clip(1e-300))[..., None, :]
        return lifts * (worth > cost) if mix is None else newsvendor(lifts, worth * mix, cost)

    def lift_values(self, sizing: str, headroom: float = 1.0) -> tuple[Floats, Floats]:
        """Bound the paper's profit by a linear function: the worth of a lift, and of capacity.

        Under best sizing, capacity may be charged on any mix of scenarios that weights none more
        than `headroom` times as much as sales do. docs/solver.md explains why.
        """
        revenue, cost = self.revenue, self.variable_cost
        if sizing == "peak":
            return revenue, -cost
        margin = np.maximum(revenue - cost, 0.0)
        charged = np.minimum(cost, margin / (headroom - 1)) if headroom > 1 else 0.0 * cost
        return margin + charged, -charged


def newsvendor(lifts: Floats, worth: Floats, cost: Floats) -> Floats:
    """Return the capacity K with the most of: sum over futures of worth x min(lifts, K) - cost x K.

    The last axis is the future. With one price r, K is the (r - c) / r quantile of the lifts: the
    last unit is used just often enough. Of equals, the least is returned.
    """
    order = np.argsort(lifts, axis=-1, kind="stable")
    lifts, worth = (np.take_along_axis(a, order, -1) for a in np.broadcast_arrays(lifts, worth))
    busier = worth[..., ::-1].cumsum(axis=-1)[..., ::-1]
    slope = busier - cost - 1e-12 * np.abs(busier[..., :1])
    value = (slope * np.diff(lifts, axis=-1, prepend=0.0)).cumsum(axis=-1)
    best = np.take_along_axis(lifts, value.argmax(axis=-1, keepdims=True), -1)
    return np.where(value.max(axis=-1, keepdims=True) > 0, best, 0.0)


def room_to_grow(terminals: TerminalArrays, options: Options) -> Floats:
    expands: Flags = terminals.own & options.capacity_limits & ~np.isnan(terminals.max_capacity)
    room = np.where(expands, terminals.max_capacity - terminals.capacity, 0.0)
    room = np.nan_to_num(room, posinf=np.finfo(float).max)
    room[: terminals.candidates] = np.inf
    return room


def _require_rates(terminals: TerminalArrays) -> None:
    for column in ("fixed_cost", "variable_cost", "revenue"):
        if (blank := np.isnan(getattr(terminals, column)[: terminals.candidates])).any():
            raise InputError(
                f"terminals: {column} is blank for {first_few(compress(terminals.names, blank))}. "
                "A candidate needs one, unless finance is given; 0 is allowed."
            )


@dataclass(frozen=True, eq=False)
class Plan:
    """Some sites with their capacity built, and the demand that they face in some futures."""

    economics: Economics
    sites: Sites
    capacity: Floats  # [site]
    lifts: Floats  # [site, future], before the limit of capacity
    elsewhere: Floats  # [future], dollars gained at other terminals

    @property
    def demand(self) -> Offer:
        return Offer(np.array(self.sites, np.int64), self.lifts, self.elsewhere)

    @property
    def profit(self) -> Floats:
        return self.economics.profit(self.demand, self.capacity[:, None])

    @property
    def unserved(self) -> Floats:
        """The lifts turned away, as [site, future]."""
        limit = self.capacity[:, None]
        return np.where(self.lifts > limit * (1 + _ROUNDING), self.lifts - limit, 0.0)
