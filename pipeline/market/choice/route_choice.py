"""The lower level of the logit: which route a container takes, if it goes by rail.

A route from place i to place j runs through hubs h and g. Under exponential decay, with n the nest:

    member_appeal(k)  = membership(k) x exp(terminal k's shadow prices)
    weight(i, h)      = max over h's members k of  member_appeal(k) x exp(-alpha drayage(i, k) / n)
    weight(route)     = weight(i, h) x weight(j, g) x train appeal(h, g)
                        x exp(-alpha (rail cost(h, g) - truck cost(i, j)) / n)

Taking the maximum means that a hub is as good as its best member, however many it has. Each route
gets its weight's share of the lane's containers by rail.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Rows
from pipeline.lazy import cached_property
from pipeline.market.choice import trains
from pipeline.market.choice.hubs import Hubs
from pipeline.market.choice.priced import Drayage, Supply
from pipeline.market.choice.sums.enumerated import Legs
from pipeline.market.choice.sums.factored import Reach
from pipeline.market.choice.sums.routes import DESTINATION, ORIGIN, Routes, RouteWeights, reach_of

WITHIN_HUB_POWER = 3
"""Assumed: drayage counts this many times as much in the choice among a hub's terminals as in that
between hubs. It sends most boxes to the hub's nearer terminal."""
BEST_ROUTE_POWER = 8
"""Assumed: weights are raised to this power to pick out a lane's best route, smoothly."""


class EquilibriumTerms(NamedTuple):
    """The terms of utility that depend on the freight, and so are found by `equilibrium`.

    Each is added to the log of a route's weight, so it is in units of utility / nest. A *shadow
    price* makes a terminal more or less attractive until its lifts come out at a given figure.
    Shippers do not pay it in money, and above 0 it attracts freight.
    """

    lifts_price: Floats  # [terminal]: the shadow price at which it has its known lifts
    capacity_price: Floats  # [terminal]: that at which it just fits; below 0 only if it is full
    train_utility: Floats  # [hub number, hub number]: ln(appeal) that is earned, before promises

    @classmethod
    def neutral(cls, terminals: int) -> "EquilibriumTerms":
        """Return terms that change nothing: no shadow prices, and no table of trains as yet."""
        return cls(np.zeros(terminals), np.zeros(terminals), np.zeros((0, 0)))

    def member_appeal(self, hubs: Hubs) -> Floats:
        """Return each member's weight before drayage: membership x exp(shadow prices)."""
        prices = self.lifts_price + self.capacity_price
        return np.asarray(hubs.membership * np.exp(prices)[hubs.terminal])


@dataclass(frozen=True, eq=False)
class RouteChoice:
    """The weights of all routes through some hubs, at given trains and shadow prices."""

    supply: Supply
    terms: EquilibriumTerms

    @cached_property
    def member_appeal(self) -> Floats:
        """[member] Its weight before drayage."""
        return self.terms.member_appeal(self.supply.hubs)

    @cached_property
    def routes(self) -> Routes:
        """The lanes, with the cost and the appeal of every leg that they may use."""
        priced, hubs = self.supply.priced, self.supply.hubs
        pickup, delivery = map(self._drayage_legs, self.supply.drayage)
        train_appeal = trains.train_appeal(priced.model.trains, hubs, self.terms.train_utility)
        legs = Legs(pickup, self.supply.rail_cost, train_appeal, delivery)
        return Routes(priced.lanes, legs, priced.decay)

    def _drayage_legs(self, rows: Drayage) -> Reach:
        """Make one leg of each place's drayage to a hub's several members.

        This is weight(i, h) of the equation above, in two factors. The leg's cost is that of its
        cheapest member, which `Routes` later turns into exp(-alpha cost / n). Its appeal is the
        greatest member_appeal x relative_weight, which makes up for each member's further cost.
        `scoring/zones.py` repeats this rule on dense tables, and a test holds the two together.
        """
        best = self.member_appeal[rows.member] * rows.relative_weight
        return reach_of(
            places=self.supply.priced.drayage_cost.shape[1],
            place=rows.place[rows.first_row],
            hub=self.supply.hubs.hub[rows.member[rows.first_row]],
            cost=np.minimum.reduceat(rows.cost, rows.first_row),
            appeal=np.maximum.reduceat(best, rows.first_row),
        )

    @cached_property
    def weights(self) -> RouteWeights:
        """[lane] W, the sum of the weights of its routes."""
        return self.routes.weights()

    @cached_property
    def member_shares(self) -> list[Floats]:
        """[end][row of `Drayage`] The part of a drayage leg's containers that each member lifts.

        It is in proportion to member_appeal x colocation_share x relative_weight^WITHIN_HUB_POWER.
        """
        appeal, shares = self.member_appeal * self.supply.hubs.colocation_share, []
        for rows in self.supply.drayage:
            pull = appeal[rows.member] * rows.relative_weight**WITHIN_HUB_POWER
            shares.append(pull / np.add.reduceat(pull, rows.first_row)[rows.leg])
        return shares

    def times(
        self,
        pickup: Floats | Flags | None = None,
        rail: Floats | float = 1.0,
        delivery: Floats | Flags | None = None,
    ) -> Routes:
        """Multiply each route's weight by an amount for each of its legs, for `mean` to average.

        `pickup` and `delivery` are [row of `Drayage`], and `rail` is [from hub, to hub].
        """

        def by_leg(end: int, by_row: Floats | Flags | None) -> Floats | float:
            if by_row is None:
                return 1.0
            first_row = self.supply.drayage[end].first_row
            return np.add.reduceat(by_row * self.member_shares[end], first_row)

        return self.routes.times(by_leg(ORIGIN, pickup), rail, by_leg(DESTINATION, delivery))

    def mean(self, lanes: Rows, *amounts: Routes) -> Floats:
        """Return, for a few lanes, the mean over their containers by rail of a sum of amounts.

        Each amount comes from `times`. Its mean is sum(weight x amount) / sum(weight).
        """
        whole, some = self.weights.part(lanes), self.routes.lanes.part(lanes)
        return np.asarray(sum(amount.fraction_of(whole, some) for amount in amounts))

    def lifts_worth(
        self, worth: Floats | Flags, *, company: bool = False, by_mile: bool = False
    ) -> tuple[Routes, Routes]:
        """Return two amounts for `mean`: the `worth` [terminal] of a route's first and last lift.

        With `company`, the lifts that the company does not earn on are worth nothing. With
        `by_mile`, a lift has its worth for each mile of its route's train.
        """
        hubs, (pickup, delivery) = self.supply.hubs, self.supply.drayage
        by_member = np.where(hubs.company_earns | (not company), worth[hubs.terminal], 0.0)
        share = hubs.company_share if company else np.ones(())
        miles = hubs.haul_miles if by_mile else 1.0
        return (
            self.times(pickup=by_member[pickup.member], rail=share * miles),
            self.times(rail=share.T * miles, delivery=by_member[delivery.member]),
        )

    @cached_property
    def leg_costs(self) -> tuple[Routes, ...]:
        """Three amounts whose `mean` is the cost of a container by rail, door to door."""
        pickup, delivery = self.supply.drayage
        rail = np.nan_to_num(self.supply.rail_cost, posinf=0.0)
        return (
            self.times(pickup=pickup.cost),
            self.times(delivery=delivery.cost),
            self.times(rail=rail),
        )

    def best_route(self, lanes: Rows) -> Floats:
        """Return the dollars by which a few lanes' best routes beat the truck, appeal included.

        It is ln(sum of weight^BEST_ROUTE_POWER) in dollars, to which a second route adds little.
        """
        logsum = self._sharpened.weights_of(self.routes.lanes.part(lanes)).logsum
        return np.asarray(logsum / self._sharpened.decay.rate).clip(-1e9)

    @cached_property
    def _sharpened(self) -> Routes:
        """The routes with their weights raised to BEST_ROUTE_POWER."""
        legs, decay = self.routes.legs, self.routes.decay
        appeals = legs.pickup.appeal, legs.rail_appeal, legs.delivery.appeal
        raised = self.routes.times(*(appeal ** (BEST_ROUTE_POWER - 1) for appeal in appeals))
        return replace(raised, decay=decay._replace(rate=decay.rate * BEST_ROUTE_POWER))
