"""Evaluate and bound sets of sites in compiled loops, where no weight depends on the plan."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Sites
from pipeline.demand.draws import Scenarios
from pipeline.progress import NEVER, Deadline
from pipeline.siting import kernels
from pipeline.siting.entries import Block, Entries, LinearTerms
from pipeline.siting.evaluation import Evaluator
from pipeline.siting.sizing import worst_mix
from pipeline.threads import in_order
from pipeline.value.money import Economics, Plan

# Work is counted in entries visited. A task is long enough to be worth handing to a thread, and
# short enough that the time limit and Ctrl-C are noticed.
SMALLEST_TASK = 30_000
LARGEST_TASK = 6_000_000
TASKS = 8


class Additions(NamedTuple):
    """What free sites would add to some open ones, net of fixed cost. The last axis is a column."""

    base: Floats  # the open sites' profit
    gain: Floats  # [free]: exactly, if that site is the only one added
    ceiling: Floats  # [free]: at most, whichever sites join it, apart from
    synergy: Floats  # [free, free]: its half of the most that routes between two of them add


class KernelEvaluator(Evaluator):
    """`order` is that of the lanes in `layout`."""

    def __init__(
        self, layout: Entries, order: Ints, economics: Economics, scenarios: Scenarios, sizing: str
    ) -> None:
        super().__init__(economics, scenarios, sizing)
        self.layout, self._neighbours = layout, dict[Sites, Floats]()
        self._containers = np.ascontiguousarray(scenarios.on(order).T)
        self.terms = LinearTerms.of(self._containers).priced(*economics.lift_values(sizing))
        # With no margin at the new sites, what is left is the change at the existing ones.
        self._existing_terms = self.terms.priced(*np.zeros((2, self.candidates)))

    def work(self, opened: int, free: int = 0, *, bounding: bool = False) -> int:
        """Estimate the cost of one pass over the lanes, in plain visits to an entry."""
        lanes = len(self.layout.lanes)
        reach = len(self.layout.entries) / (self.candidates * lanes)
        adding = len(self.terms.containers) / lanes / 32
        visit = 1 + opened * reach / 4 + adding
        pairs = (free * reach) ** 2 / 4 * (0.5 + adding) if bounding else 0
        return math.ceil(lanes * (0.25 + (opened + free) * reach * visit + pairs))

    def with_one_more(self, sites: Sites, deadline: Deadline) -> Floats:
        """Return the ALONE profit of the sites with each other candidate: [candidate, scenario].

        The last row adds none. This is how swaps are evaluated: a site closes, and each other
        one is then priced on its own lanes alone.
        """
        if sites not in self._neighbours:
            free = np.delete(np.arange(self.candidates), sites)
            added = self.additions(self.terms, sites, free, deadline, bounding=False)
            profit = np.tile(added.base, (self.candidates + 1, 1))
            profit[free] += added.gain
            self._neighbours[sites] = profit
        return self._neighbours[sites]

    def peak_terms(self, mix: Floats, plan: Plan) -> LinearTerms:
        """Return one column that earns in a mix of scenarios and pays for capacity in the busiest.

        Its total is a ceiling on any set's profit under that mix, and is tightest near `plan`.
        """
        economics, containers, sites = self.economics, self._containers, list(plan.sites)
        revenue, cost = economics.revenue[sites], economics.variable_cost[sites]
        headroom, cap = 1.0, np.ones(len(mix))
        if self.sizing == "best":
            headroom = float(np.clip(revenue.sum() / max(cost.sum(), 1e-9), 1, 1e6))
            cap = headroom * mix
        mixes = np.array([mix, worst_mix(cost @ plan.lifts, cap)])
        terms = LinearTerms.of(containers, mixes)
        return terms.priced(*economics.lift_values(self.sizing, headroom))

    def additions(
        self, terms: LinearTerms, sites: Sites, free: Ints, deadline: Deadline, *, bounding: bool
    ) -> Additions:
        """Price adding each free site. The two bounds are empty unless `bounding` is set."""
        count, columns = len(free), terms.columns
        opened = np.array(sites, np.int64)
        rows = 1 + count * (2 + count if bounding else 1)

        def scan(first: int, last: int) -> Floats:
            totals = np.zeros((rows, columns))
            state = Block.of(len(self.layout.lanes), len(sites), count if bounding else 0)
            kernels.scan_additions(self.layout, terms, state, opened, free, first, last, totals)
            return totals

        totals = self._over_blocks(scan, self.work(len(sites), count, bounding=bounding), deadline)
        base = totals[0] - self.economics.fixed_cost[opened].sum()
        fixed_cost = self.economics.fixed_cost[free, None]
        gain = totals[1 : 1 + count] - fixed_cost
        if not bounding:
            return Additions(base, gain, gain[:0], gain[:0])
        directed = totals[1 + 2 * count :].reshape(count, count, columns)
        ceiling = totals[1 + count : 1 + 2 * count] - fixed_cost
        return Additions(base, gain, ceiling, (directed + directed.transpose(1, 0, 2)) / 2)

    def compile(self) -> None:
        """Have the kernels compiled now, so that the time limit does not pay for it."""
        self.additions(self.terms, (), np.arange(0), NEVER, bounding=False)
        self.of([(0,)])

    def _count(self, members: Ints) -> Floats:
        size, columns = members.shape[1], len(self.scenarios.names)
        work = self.work(size)

        def count(sets: Ints) -> Floats:
            def on_blocks(first: int, last: int) -> Floats:
                totals = np.zeros((len(sets) * (size + 1), columns))
                state = Block.of(len(self.layout.lanes), size, 0)
                terms = self._existing_terms
                kernels.count_lifts(self.layout, terms, state, sets, first, last, totals)
                return totals

            return self._over_blocks(on_blocks, work, NEVER)

        step = max(1, LARGEST_TASK // work)
        parts = [count(members[first : first + step]) for first in range(0, len(members), step)]
        return np.concatenate(parts).reshape(len(members), size + 1, columns)

    def _over_blocks(
        self, kernel: Callable[[int, int], Floats], work: int, deadline: Deadline
    ) -> Floats:
        """Sum a kernel over all lanes, in tasks whose bounds depend on the work alone."""
        blocks = self.layout.start.shape[1] - 1
        tasks = min(blocks, max(1, min(TASKS, work // SMALLEST_TASK), work // LARGEST_TASK))
        deadline.check()
        if tasks == 1:
            return kernel(0, blocks)
        spans = list(pairwise(blocks * task // tasks for task in range(tasks + 1)))
        parts = in_order(lambda span: kernel(*span), spans)
        totals = next(parts)
        for part in parts:
            totals += part
            deadline.check()
        return totals
