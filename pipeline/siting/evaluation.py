"""The profit of sets of sites in every scenario at once, remembered for all searches to share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from pipeline.arrays import Floats, Ints, Sites
from pipeline.demand.draws import Scenarios
from pipeline.lazy import cached_property
from pipeline.progress import Deadline
from pipeline.value.money import Economics, Offer, Plan

SETS_PER_CALL = 4096

ALONE, SHARED = 0, 1
"""A set's profit with its capacity built for one scenario alone, or shared by them all.

Shared capacity is the peak, or under best sizing the capacity with most expected profit.
"""


class Evaluator(ABC):
    """Values sets of sites under some scenarios. Subclasses say what freight a set gets."""

    def __init__(self, economics: Economics, scenarios: Scenarios, sizing: str) -> None:
        self.economics, self.scenarios, self.sizing = economics, scenarios, sizing
        new = np.isinf(economics.room)
        self.candidates = len(new) if economics.room[~new].any() else int(new.sum())
        """Sites are numbered below this. An expansion has the number of its terminal."""

        rates = economics.revenue[new], economics.variable_cost[new], 2 * economics.counted_margin
        turnover = max(np.abs(rate).max() for rate in rates)
        turnover *= scenarios.totals(np.ones(len(scenarios.expected))).max()
        turnover += economics.fixed_cost[new].min()
        self.resolution = 2.0 ** (math.frexp(turnover or 1.0)[1] - 38)
        """Profits closer than this count as equal: a few trillionths of the turnover."""

        self._known: dict[Sites, Floats] = {}
        self._counted: dict[Sites, Floats] = {}

    @abstractmethod
    def _count(self, members: Ints) -> Floats:
        """Return each set's lifts by site, then its gain elsewhere: [set, site + 1, scenario]."""

    def of(self, sets: Sequence[Sites]) -> Floats:
        """Return profit as [set, ALONE or SHARED, scenario]."""
        new = sorted({sites for sites in sets if sites not in self._known}, key=len)
        for _, alike in groupby(new, key=len):
            waiting = list(alike)
            for first in range(0, len(waiting), SETS_PER_CALL):
                batch = waiting[first : first + SETS_PER_CALL]
                self._known.update(zip(batch, self._evaluate(batch), strict=True))
        known = np.array([self._known[sites] for sites in sets])
        return known.reshape(len(sets), 2, len(self.scenarios.names))

    def counted(self, sites: Sites) -> Floats:
        """Return each site's lifts by scenario, then the change in margin at existing terminals."""
        if sites not in self._counted:
            (self._counted[sites],) = self._count(np.array([sites], np.int64))
        return self._counted[sites]

    def plan(self, sites: Sites, capacity: Floats | None = None) -> Plan:
        """Return the sites with a given capacity, or else with their shared one."""
        demand = self.demand(sites)
        if capacity is None:
            capacity = self.economics.capacity(demand, self.scenarios.probability, self.sizing)[
                :, 0
            ]
        return Plan(self.economics, sites, capacity, demand.lifts, demand.elsewhere)

    def plan_for(self, sites: Sites, scenario: int) -> Plan:
        """Return the sites built for one scenario alone."""
        capacity = self.economics.capacity(self.demand(sites), None, self.sizing)
        return self.plan(sites, capacity[:, scenario])

    def demand(self, sites: Sites) -> Offer:
        counted = self.counted(sites)
        return Offer(np.array(sites, np.int64), counted[:-1], counted[-1])

    def with_one_more(self, sites: Sites, deadline: Deadline) -> Floats:
        """Return the ALONE profit of the sites with each other candidate: [candidate, scenario].

        The last row adds none.
        """
        sets = [tuple(sorted({*sites, site})) for site in range(self.candidates)]
        return self.of([*sets, sites])[:, ALONE]

    @cached_property
    def idle_cost(self) -> Floats:
        """What each candidate loses, when alone, by sharing capacity; then a row of zeros."""
        profit = self.of([(site,) for site in range(self.candidates)])
        return np.pad(profit[:, ALONE] - profit[:, SHARED], [(0, 1), (0, 0)])

    def _evaluate(self, sets: Sequence[Sites]) -> Floats:
        members, economics = np.array(sets, np.int64), self.economics
        counted = self._count(members)
        if self.sizing == "best" or len(sets) == 1:  # These may yet be sized, or reported.
            self._counted.update(zip(sets, counted, strict=True))
        demand = Offer(members, counted[:, :-1], counted[:, -1])
        mixes = None, self.scenarios.probability
        capacities = (economics.capacity(demand, mix, self.sizing) for mix in mixes)
        return np.stack([economics.profit(demand, capacity) for capacity in capacities], 1)
