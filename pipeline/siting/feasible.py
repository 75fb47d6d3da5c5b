"""The sets of sites that may open."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from pipeline.arrays import Floats, Ints, Sites
from pipeline.errors import InputError, first_few, nearest
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.solver import Options
from pipeline.value.money import Economics


def joined(sites: Sites, *more: int) -> Sites:
    """Return a set with more sites in it."""
    return tuple(sorted((*sites, *more)))


def positions(terminals: TerminalArrays, room: Floats, names: Iterable[str], setting: str) -> Sites:
    """Return the set of the named candidates, or of terminals that have `room` to expand."""
    candidates = list(compress(terminals.names, room > 0))
    found = set()
    for name in names:
        if name not in candidates:
            raise InputError(
                f"{setting} names {name!r}, which is not an eligible candidate. "
                f"{nearest(name, candidates)}"
            )
        found.add(terminals.names.index(name))
    return tuple(sorted(found))


@dataclass(frozen=True)
class FeasibleSet:
    """Sets of `fewest` to `most` sites: all that are required, and optional ones within budget.

    The searches range over these. If the `empty` set is allowed too, it is set beside their best.
    """

    required: Sites
    optional: Ints
    fewest: int
    most: int
    fixed_cost: Floats
    budget: float
    empty: tuple[Sites, ...]  # holds the empty set, if it is allowed

    @classmethod
    def of(cls, terminals: TerminalArrays, economics: Economics, options: Options) -> "FeasibleSet":
        """Return the sets that the options allow, or say why there are none."""
        fixed_cost, room = economics.fixed_cost, economics.room
        required = positions(terminals, room, options.must_open, "must_open")
        banned = positions(terminals, room, options.must_not_open, "must_not_open")
        optional = np.array([k for k in np.flatnonzero(room) if k not in (*required, *banned)], int)
        eligible = [terminals.names[site] for site in joined(required, *optional)]
        most, setting = (options.q, "q") if options.q else (options.max_q, "max_q")
        if most is None:
            raise InputError("Say how many terminals to open: set q, or max_q for at most so many.")
        if not eligible:
            raise InputError("must_not_open names every candidate. Leave at least one.")
        if options.q and options.q > len(eligible):
            raise InputError(
                f"q is {options.q}, but the eligible candidates number only {len(eligible)} "
                f"({first_few(eligible)}). Lower q, or add candidates."
            )
        if len(required) > most:
            raise InputError(
                f"must_open names {len(required)} sites, but {setting} is {most}. "
                f"Raise {setting}, or name fewer."
            )
        fewest = int(options.q or max(1, len(required)))
        cheapest = fixed_cost[list(required)].sum()
        cheapest += np.sort(fixed_cost[optional])[: fewest - len(required)].sum()
        # A budget that equals a sum of costs must admit it, however that sum was rounded.
        budget = math.inf if options.budget is None else options.budget * (1 + 1e-12)
        empty = ((),) if options.may_build_nothing and not required else ()
        if cheapest > budget and empty:
            return cls((), optional[:0], 0, 0, fixed_cost, budget, ())  # Its one set is empty.
        if cheapest > budget:
            raise InputError(
                f"budget is ${options.budget:,.0f}, but the cheapest allowed set has a fixed cost "
                f"of ${math.ceil(cheapest):,}. Raise the budget, or open fewer sites."
            )
        return cls(required, optional, fewest, min(most, len(eligible)), fixed_cost, budget, empty)

    def __contains__(self, sites: Sites) -> bool:
        return sites in self.empty or (
            self.fewest <= len(sites) <= self.most
            and set(self.required) <= set(sites) <= {*self.required, *self.optional.tolist()}
            and self._left(sites) >= 0
        )

    def __iter__(self) -> Iterator[Sites]:
        for size in self._choices():
            for chosen in combinations(self.optional.tolist(), size):
                sites = joined(self.required, *chosen) if self.required else chosen
                if self.budget == math.inf or self._left(sites) >= 0:
                    yield sites

    def size(self) -> int:
        """Count the sets, as if there were no budget."""
        return sum(math.comb(len(self.optional), size) for size in self._choices())

    def affordable(self, sites: Sites, free: Ints) -> Ints:
        """Return the free sites that can join these, with money left for any still needed."""
        if self.budget == math.inf:
            return free
        cost = self.fixed_cost[free]
        needed = max(1, self.fewest - len(sites))
        if needed > len(free):
            return free[:0]
        cheapest = np.sort(cost)[:needed]
        total = cheapest[:-1].sum() + np.maximum(cost, cheapest[-1])
        kept: Ints = free[total <= self._left(sites)]
        return kept

    def first_of(self, preference: Sequence[int], size: int) -> Sites:
        """Return an allowed set of up to `size` sites, taking optional ones by preference."""
        sites, free = self.required, np.array(preference, np.int64)
        while len(sites) < size and len(free := self.affordable(sites, free)):
            sites, free = joined(sites, int(free[0])), free[1:]
        return sites

    def _choices(self) -> range:
        return range(self.fewest - len(self.required), self.most - len(self.required) + 1)

    def _left(self, sites: Sites) -> float:
        return float(self.budget - self.fixed_cost[list(sites)].sum())
