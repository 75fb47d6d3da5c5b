"""How today's lifts answer a small change elsewhere, once trains and full terminals have settled.

By reciprocity, a box on a leg adds as much to some lifts as a bonus on those lifts adds to the
leg's utility. So one equilibrium with such a bonus gives their answer to a change on every leg.
"""

from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, per
from pipeline.market.choice.equilibrium import PLAN_GAP, Targets, equilibrium
from pipeline.market.choice.model import TransportModel

BONUS = 0.05  # of utility: the nudge by which the answer is measured


class Response(NamedTuple):
    """The linear answer of some members' lifts, taken together."""

    per_box: Floats  # [hub number, hub number]: to one more box on a leg, through its trains
    per_lift: Floats  # [terminal]: to one more lift there, through its shadow price
    usual_haul: float  # the mean miles by rail of those lifts

    @classmethod
    def of(cls, transport: TransportModel, members: Flags) -> "Response":
        """Measure it for some members of today's hubs, or recall it."""
        before, candidates = transport.no_build, transport.terminals.candidates
        bonus = np.where(members, BONUS, 0.0)
        hubs = before.hubs._replace(membership=before.hubs.membership * np.exp(bonus))

        def change() -> Floats:
            start = before.supply._replace(hubs=hubs), before.constant, before.terms
            after = equilibrium(*start, Targets(capacity=transport.limits()), 10 * PLAN_GAP).terms
            prices = after.capacity_price - before.terms.capacity_price
            return np.append(after.train_utility - before.terms.train_utility, prices[candidates:])

        shape = before.terms.train_utility.shape
        found = transport.memo.recall(change, "response", bonus) / BONUS
        trains, prices = np.split(found, [np.prod(shape)])
        haul = per(before.earned_on(members, by_mile=True).sum(), before.earned_on(members).sum())
        return cls(trains.reshape(shape), np.pad(prices, (candidates, 0)), float(haul))

    def to(self, boxes: Floats, lifts: Floats) -> float:
        """Return the lifts gained, given a change in the boxes on each leg and in all lifts."""
        return float((self.per_box * boxes).sum() + self.per_lift @ lifts)
