"""What lifts and capacity earn and cost in a year: the paper's profit.

`appraised.py` puts the cash flow in its place, for a study with `[finance]`.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites
from pipeline.errors import InputError, first_few
from pipeline.market.choice.assignment import Worth
from pipeline.market.choice.impact import Impact
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.solver import Options
from pipeline.value.cash_flow import ratio
from pipeline.value.public import PlanChanges

logger = logging.getLogger(__name__)

# Lifts and capacity may be summed in different orders, and the rounding is not a shortfall.
_ROUNDING = 1e-9

Figures = Mapping[str, Any]
"""One scored site's figures by name, or a table of many sites'."""


class Offer(NamedTuple):
    """What the market offers some sets of sites. A *future* is a scenario or a random draw."""

    sites: Ints  # [..., site]
    lifts: Floats  # [..., site, future], before the limit of capacity
    elsewhere: Floats  # [..., future]: the plan's other gains in dollars, if all are lifted
    """It is what the company gains at its other terminals, with any margin that follows the haul.
    Where plans are chosen for the public, it is the public's benefits instead."""


class Sales(NamedTuple):
    """How a site's earnings in a future depend on its capacity K.

        earnings = sum over the parts of  worth x min(offered, K)

    Under the paper's profit a future has one part. Under a cash flow, each year is one. Both
    arrays are [..., site, future, part].
    """

    offered: Floats  # lifts
    worth: Floats  # dollars a year, for each of them that is served


@dataclass(frozen=True, eq=False)
class Economics:
    """The paper's profit. For a site that is offered T lifts in a future, and has capacity K:

        profit = revenue x min(T, K) - variable_cost x K - fixed_cost

    A plan's profit adds up its sites', and the gain at the company's other terminals. Rates are
    [terminal], and an existing terminal's are those of expanding it.
    """

    revenue: Floats  # dollars a lift
    variable_cost: Floats  # dollars a year for each lift of capacity
    fixed_cost: Floats  # dollars a year
    own_margin: Floats  # dollars a lift at the company's existing terminals, and 0 at others
    room: Floats  # the most capacity that may be added: infinite at a candidate
    smallest: Floats  # the least capacity that a site may be built with
    largest: Floats  # and the most, which is infinite unless a candidate states it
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
        room = room_to_grow(terminals, options)
        return cls(revenue, cost, fixed_cost, margin, room, *stated_sizes(terminals), options)

    @property
    def counted_margin(self) -> Floats:
        """[terminal] `own_margin` if the objective is the network's profit, or else 0."""
        return self.own_margin * (self.options.objective == "network")

    @property
    def lift_worth(self) -> Floats:
        """[terminal] The dollars that the objective gains by one more lift there."""
        return np.where(np.isinf(self.room), self.revenue, self.counted_margin)

    @property
    def ever(self) -> Floats:
        """[terminal] The most capacity that a site may ever have, with any second phase."""
        return self.largest

    @property
    def mile_margin(self) -> float:
        """What the company gains by a lift, for each mile that its container goes by rail."""
        return 0.0

    def worth(self, sites: Sites) -> Worth:
        """Return `lift_worth`, with `mile_margin` wherever the objective counts it in a plan."""
        counts = np.isinf(self.room) | self.options.counts_network
        counts[list(sites)] = True
        return Worth(self.lift_worth, np.where(counts, self.mile_margin, 0.0))

    def counted(self, impact: Impact) -> Floats:
        """Return a plan's `Offer` as [site + 1, scenario]: its lifts, and then `elsewhere`."""
        return impact.counted(self.worth(impact.sites))

    def gain_of_scored(self, site: int, lifts: Floats, change: Floats, score: Figures) -> Floats:
        """Return `Offer.elsewhere` for a scored site with some `lifts`, both [..., scenario].

        `change` is [..., terminal], in the company's lifts. What it leaves of their whole change
        is worth the mean margin.
        """
        worth, margins = self.lift_worth, self.counted_margin
        usual = margins[margins != 0].mean() if margins.any() else 0.0
        expected, changes = np.array(score["lifts"]), PlanChanges.of_scores(score)
        gain = change @ worth + usual * (changes.own_lifts + expected - change.sum(axis=-1))
        miles = changes.haul_miles + changes.own_haul_miles * self.options.counts_network
        gain += self.mile_margin * miles - worth[site] * expected
        return np.asarray(lifts * ratio(gain, expected)[..., None])

    def with_commitments(self, lifts: Floats) -> "Economics":
        """Return the same rates, knowing that some lifts at each terminal are certain."""
        return self

    @property
    def sized_by_rule(self) -> bool:
        """Whether sizes allow for the forecast's error or a second phase, under any criterion."""
        return False

    def in_futures(self, count: int) -> "Economics":
        """Return the same rates for so many equally likely futures, in place of the scenarios."""
        return self

    def profit(self, demand: Offer, capacity: Floats) -> Floats:
        """Return a year's profit as [..., future], for capacity as [..., site, 1 or future]."""
        served = np.minimum(demand.lifts, capacity)
        each = self.revenue[demand.sites, None] * served - self.fixed_cost[demand.sites, None]
        each -= self.variable_cost[demand.sites, None] * capacity
        # A running sum has one order, so a set's profit does not depend on its batch.
        at_sites = each.cumsum(axis=-2)[..., -1:, :].sum(axis=-2)
        return np.asarray(at_sites + self._gain_elsewhere(demand, served))

    def _gain_elsewhere(self, demand: Offer, served: Floats) -> Floats:
        """The paper's model counts it in full, even where a site turns freight away."""
        return demand.elsewhere

    def sales(self, demand: Offer) -> Sales:
        """Return what each site's capacity would earn."""
        offered = demand.lifts[..., None]
        worth = self.revenue[demand.sites, None, None]
        return Sales(offered, np.broadcast_to(worth, offered.shape))

    def capacity(self, demand: Offer, mix: Floats | None, sizing: str) -> Floats:
        """Return the capacity for a mix of the futures, which are their weights, as [..., site, 1].

        With no mix, return as [..., site, future] the capacity for each, were it known to come.
        """
        if sizing == "peak":
            wanted = demand.lifts if mix is None else demand.lifts.max(axis=-1, keepdims=True)
        else:
            wanted = self.most_profitable(self.sales(demand), demand.sites, mix)
        return self.allowed(demand.sites, wanted)

    def most_profitable(self, sales: Sales, sites: Ints, mix: Floats | None) -> Floats:
        """Return the capacity with the most earnings less cost, shaped as `capacity` is."""
        (offered, worth), cost = sales, self.variable_cost[sites, None]
        if mix is not None:
            together = *offered.shape[:-2], len(mix) * offered.shape[-1]
            worth = np.broadcast_to(worth * mix[:, None], offered.shape)
            return newsvendor(offered.reshape(together), worth.reshape(together), cost)
        if offered.shape[-1] == 1:
            return np.asarray(offered[..., 0] * (worth[..., 0] > cost))
        return newsvendor(offered, worth, cost[..., None])[..., 0]

    def allowed(self, sites: Ints, capacity: Floats) -> Floats:
        """Return the nearest to some capacity [..., site, future] that may be built."""
        return capacity.clip(self.smallest[sites, None], self.largest[sites, None])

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


@dataclass(frozen=True, eq=False)
class ProRata(Economics):
    """The paper's profit, for a study with trains or limits of capacity. It differs in two ways.

    A box that a site turns away reaches none of the company's other terminals either, so the gain
    there is in proportion to the lifts served. And an existing terminal may be expanded.
    """

    def _gain_elsewhere(self, demand: Offer, served: Floats) -> Floats:
        offered = demand.lifts.sum(axis=-2).clip(1e-300)
        return np.asarray(demand.elsewhere * served.sum(axis=-2) / offered)

    def sales(self, demand: Offer) -> Sales:
        elsewhere = demand.elsewhere / demand.lifts.sum(axis=-2).clip(1e-300)
        worth = self.revenue[demand.sites, None] + elsewhere[..., None, :]
        offered = np.minimum(demand.lifts, self.room[demand.sites, None])
        return Sales(offered[..., None], worth[..., None])

    def allowed(self, sites: Ints, capacity: Floats) -> Floats:
        """Cut expansions to their room, and to what the sites' fixed costs leave of the budget."""
        capacity = np.minimum(super().allowed(sites, capacity), self.room[sites, None])
        if (budget := self.options.budget) is None:
            return capacity
        expands = np.isfinite(self.room[sites, None])
        cost = (self.variable_cost[sites, None] * capacity * expands).sum(axis=-2, keepdims=True)
        left = budget - self.fixed_cost[sites, None].sum(axis=-2, keepdims=True)
        return np.where(expands, capacity * ratio(left.clip(0, cost), cost, 1.0), capacity)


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
    """Return the most capacity that may be added at each terminal. A candidate has no limit."""
    expands: Flags = terminals.own & options.capacity_limits & ~np.isnan(terminals.max_capacity)
    room = np.where(expands, terminals.max_capacity - terminals.capacity, 0.0)
    room = np.nan_to_num(room, posinf=np.finfo(float).max)
    room[: terminals.candidates] = np.inf
    return room


def stated_sizes(terminals: TerminalArrays) -> tuple[Floats, Floats]:
    """Return the least and the most that each candidate may be built with at first."""
    stated, capacity = terminals.has_stated_size, terminals.capacity
    most = np.where(np.isfinite(capacity), capacity, terminals.max_capacity)
    return np.where(stated & np.isfinite(capacity), capacity, 0.0), np.where(stated, most, np.inf)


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

    def shares_served(self, probability: Floats) -> Floats:
        """Return the part of each site's expected lifts for which its stated size leaves room."""
        offered, most = self.lifts @ probability, self.economics.ever[list(self.sites)]
        return ratio(np.minimum(offered, most), offered, 1.0)

    def share_served(self, probability: Floats) -> float:
        """Return the same for all the sites together."""
        offered = self.lifts @ probability
        return float(ratio((offered * self.shares_served(probability)).sum(), offered.sum(), 1.0))

    @property
    def unserved(self) -> Floats:
        """The lifts turned away, as [site, future]."""
        limit = self.capacity[:, None]
        return np.where(self.lifts > limit * (1 + _ROUNDING), self.lifts - limit, 0.0)
