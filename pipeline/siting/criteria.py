"""What a search minimises, and the best sets that it has met: its incumbents.

A *set* is some sites, and its *loss* is its regret, or its profit negated. A *mix* is a weight on
each scenario, summing to 1. P1, P2 and P3 are the paper's names for least worst regret, most profit
in one scenario, and least expected regret.
"""

import copy
from bisect import insort
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Sites
from pipeline.siting.evaluation import ALONE, SHARED, Evaluator
from pipeline.siting.sizing import Hedge, TailProgramme, worst_mix
from pipeline.value.money import Offer, Plan


@dataclass(frozen=True)
class MostProfit:
    """P2, for several scenarios or mixes of scenarios at once. The loss is the negated profit."""

    mixes: Floats  # [scenario, objective]
    capacity = ALONE

    def loss(self, profit: Floats) -> Floats:
        """Map profit [..., scenario] to loss [..., objective]."""
        return -(profit @ self.mixes)


@dataclass(frozen=True)
class LeastRegret:
    """P1, P3 and conditional value at risk. Each is a mean of regret under its worst mix."""

    criterion: str
    best_profit: Floats
    probability: Floats
    cvar_level: float
    capacity = SHARED

    def loss(self, profit: Floats) -> Floats:
        """Map profit [..., scenario] to loss [..., 1]. More profit never means more loss."""
        regret = self.best_profit - profit
        if self.criterion == "minimax-regret":
            return np.asarray(regret.max(axis=-1, keepdims=True))
        return np.asarray((regret * self.worst_mix(regret)).sum(axis=-1, keepdims=True))

    @property
    def cap(self) -> Floats:
        """The most weight that the criterion may put on each scenario."""
        if self.criterion == "minimax-regret":
            return np.ones(len(self.probability))
        return self.probability / (1 - self.cvar_level * (self.criterion == "cvar-regret"))

    def worst_mix(self, regret: Floats) -> Floats:
        """Return the criterion's weight on each scenario. It bounds any set's loss from below."""
        if self.criterion == "expected-regret":
            return self.probability
        return worst_mix(regret, self.cap)


class TailSizer:
    """Sizes sets for minimax or tail regret, under which their capacities depend on each other."""

    def __init__(self, evaluator: Evaluator, criterion: LeastRegret) -> None:
        self.evaluator, self.criterion = evaluator, criterion
        self.hedges: dict[Sites, Hedge] = {}

    def hedge(self, sites: Sites) -> Hedge:
        """Return a set's capacities with the least tail regret."""
        if sites not in self.hedges:
            self.hedges[sites] = self._find(sites)
        return self.hedges[sites]

    def is_exact(self, sites: Sites) -> bool:
        """Say whether no other capacities could do better for a set of sites.

        The programme would leave capacity idle where a lift loses money, which no terminal may.
        """
        worth = self.evaluator.economics.sales(self.evaluator.demand(sites)).worth
        return bool((worth >= 0).all() or (worth <= 0).all())

    def profit(self, sites: Sites) -> Floats:
        return self.evaluator.plan(sites, self.hedge(sites).capacity).profit

    def plan(self, sites: Sites) -> Plan:
        """Return the plan to report, with any tie between capacities broken by expected profit."""
        capacity = self.hedge(sites).capacity
        if len(sites) > 1 and not self.evaluator.economics.sized_by_rule:
            odds, tolerance = self.criterion.probability, self.evaluator.resolution
            traded = self._programme(sites).most_profitable(capacity, odds, tolerance)
            traded = self._allowed(sites, traded)
            if self._loss(sites, traded) <= self._loss(sites, capacity) + 2 * tolerance:
                capacity = traded
        return self.evaluator.plan(sites, capacity)

    def floors(self, sets: Sequence[Sites], mix: Floats) -> Floats:
        """Bound each set's loss from below by its regret under one mix, sized for that mix."""
        economics, floors = self.evaluator.economics, np.empty(len(sets))
        for size in {len(sites) for sites in sets}:
            rows = [row for row, sites in enumerate(sets) if len(sites) == size]
            members = np.array([sets[row] for row in rows], np.int64)
            counted = np.array([self.evaluator.counted(sets[row]) for row in rows])
            demand = Offer(members, counted[:, :-1], counted[:, -1])
            profit = economics.profit(demand, economics.capacity(demand, mix, "best"))
            floors[rows] = (self.criterion.best_profit - profit) @ mix
        return floors

    def _find(self, sites: Sites) -> Hedge:
        economics, usual = self.evaluator.economics, self.evaluator.plan(sites)
        regret = self.criterion.best_profit - usual.profit
        by_expected_profit = Hedge(usual.capacity, self.criterion.worst_mix(regret))
        # The forecast's error far outweighs the spread of the scenarios, so it sets the size.
        if not sites or economics.sized_by_rule:
            return by_expected_profit
        capacity, mix = self._programme(sites).solve()
        programmed = Hedge(self._allowed(sites, capacity), mix)
        if self.is_exact(sites):
            return programmed
        return min(programmed, by_expected_profit, key=lambda one: self._loss(sites, one.capacity))

    def _loss(self, sites: Sites, capacity: Floats) -> float:
        return float(self.criterion.loss(self.evaluator.plan(sites, capacity).profit)[0])

    def _allowed(self, sites: Sites, capacity: Floats) -> Floats:
        return self.evaluator.economics.allowed(np.array(sites), capacity[:, None])[:, 0]

    def _programme(self, sites: Sites) -> TailProgramme:
        unbuilt, economics = (
            self.evaluator.plan(sites, np.zeros(len(sites))),
            self.evaluator.economics,
        )
        sales, cost = economics.sales(unbuilt.demand), economics.variable_cost[list(sites)]
        sizes = np.column_stack([economics.smallest, economics.largest])[list(sites)]
        shortfall = self.criterion.best_profit - unbuilt.profit
        return TailProgramme(sales, cost, shortfall, self.criterion.cap, sizes)


Objectives = MostProfit | LeastRegret


class Rank(NamedTuple):
    """A set's place under an objective. Ties go to fewer sites, then to the earlier names."""

    score: float  # the loss, in whole units of the resolution
    size: int
    sites: Sites


class Incumbents:
    """The `keep` best sets under each of a criterion's objectives."""

    def __init__(self, evaluator: Evaluator, criterion: Objectives, keep: int = 1) -> None:
        self.evaluator, self.criterion, self.keep = evaluator, criterion, keep
        objectives = criterion.mixes.shape[1] if isinstance(criterion, MostProfit) else 1
        self.ranked: list[list[Rank]] = [[] for _ in range(objectives)]
        self.cutoff = np.full(objectives, np.inf)
        """The score that a set must at least equal to enter each objective's list."""
        self.sizer = None
        if isinstance(criterion, LeastRegret) and evaluator.sizing == "best":
            coupled = criterion.criterion != "expected-regret" and len(criterion.probability) > 1
            self.sizer = TailSizer(evaluator, criterion) if coupled else None
        self.evaluations = 0
        self.seen: dict[Sites, int] = {}
        """Each set that was evaluated in full, and the count of evaluations at that point."""

    def best(self, objective: int = 0) -> Sites:
        return self.ranked[objective][0].sites

    def plan(self, sites: Sites) -> Plan:
        """Return the sites with the capacity that suits the criterion."""
        return (self.sizer or self.evaluator).plan(sites)

    def losses(self, sets: Sequence[Sites]) -> Floats:
        """Return loss as [set, objective]."""
        profit = self.evaluator.of(sets)[:, self.criterion.capacity]
        if self.sizer and len(sets):
            profit = np.array([self.sizer.profit(sites) for sites in sets])
        return self.criterion.loss(profit)

    def score(self, loss: Floats) -> Floats:
        """Round losses so that those which differ only by rounding error tie."""
        return np.rint(loss / self.evaluator.resolution)

    def lowest_score(self, floor: Floats) -> Floats:
        """Return the least score that a floor on the loss allows, given its own rounding error."""
        return self.score(floor - self.evaluator.resolution / 16)

    def may_enter(self, floors: Floats) -> Flags:
        """Flag the rows of [row, objective] that are low enough to rank under some objective."""
        return np.asarray((self.lowest_score(floors) <= self.cutoff).any(axis=1))

    def offer(self, sets: Sequence[Sites]) -> Floats:
        """Rank sets under every objective, and return their losses."""
        losses = self.losses(sets)
        new = []
        for row, sites in enumerate(sets):
            if sites not in self.seen:
                self.evaluations += 1
                self.seen[sites] = self.evaluations
                new.append(row)
        scores, cutoff = self.score(losses[new]), self.cutoff
        if len(new) > self.keep:
            cutoff = np.minimum(cutoff, np.partition(scores, self.keep - 1, axis=0)[self.keep - 1])
        for index, objective in zip(*np.nonzero(scores <= cutoff), strict=True):
            sites, ranked = sets[new[index]], self.ranked[objective]
            insort(ranked, Rank(float(scores[index, objective]), len(sites), sites))
            del ranked[self.keep :]
            if len(ranked) == self.keep:
                self.cutoff[objective] = ranked[-1].score
        return losses

    def screen(self, sets: Sequence[Sites]) -> None:
        """Offer sets, but size none that a bound shows cannot rank."""
        if not self.sizer:
            self.offer(sets)
            return
        waiting = [sites for sites in sets if sites not in self.seen]
        floors = self.criterion.loss(self.evaluator.of(waiting)[:, ALONE])[:, 0]
        rows = np.arange(len(waiting))
        while len(rows := rows[self.may_enter(floors[rows, None])]):
            first = rows[floors[rows].argmin()]
            self.offer([waiting[first]])
            rows, mix = rows[rows != first], self.sizer.hedge(waiting[first]).mix
            floors[rows] = np.maximum(
                floors[rows], self.sizer.floors([waiting[r] for r in rows], mix)
            )
        for sites in waiting:
            self.seen.setdefault(sites, self.evaluations)

    def copy(self) -> "Incumbents":
        other = copy.copy(self)
        other.ranked, other.cutoff = [list(ranks) for ranks in self.ranked], self.cutoff.copy()
        other.seen = dict(self.seen)
        return other

    def under(self, criterion: Objectives) -> "Incumbents":
        """Return the incumbents of the same sets under another criterion."""
        other = Incumbents(self.evaluator, criterion, self.keep)
        other.screen(list(self.seen))
        other.seen, other.evaluations = dict(self.seen), self.evaluations
        return other
