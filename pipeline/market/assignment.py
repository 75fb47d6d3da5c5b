"""Assign the freight to some open terminals, at given trains and shadow prices.

This is the whole of the choice model, for today's network, a candidate and a plan alike:

    weight(route)  = (route's utility / truck's) ^ (1 / nest) x the appeal of its three legs
    log odds(rail) = constant + nest x log(sum of the weights)
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import EVERY, Flags, Floats, Rows, per, totals_by
from pipeline.lazy import cached_property
from pipeline.market import trains
from pipeline.market.enumerated import Legs
from pipeline.market.factored import rail_shares
from pipeline.market.mode_share import rail_share
from pipeline.market.routes import DESTINATION, ORIGIN, Flows, Routes, RouteWeights, reach_of
from pipeline.market.setting import Fit, OpenNetwork
from pipeline.threads import by_lane, in_parts

NEARER = 3  # assumed: within a hub, drayage counts this many times as much as between hubs
KEENER = 8  # the power of weights by which a lane's best route is picked out


@dataclass(frozen=True, eq=False)
class Assignment:
    """The freight in an open network. Totals are of the expected containers."""

    network: OpenNetwork
    fit: Fit

    @cached_property
    def presence(self) -> Floats:
        """Each member's appeal, before drayage."""
        return self.fit.presence(self.network.hubs)

    @cached_property
    def routes(self) -> Routes:
        """To each place a hub is as good as its best member, however many it has."""
        setting, hubs = self.network.setting, self.network.hubs
        pickup, delivery = (
            reach_of(
                setting.drayage_cost.shape[1],
                end.place[end.first],
                hubs.hub[end.member[end.first]],
                np.minimum.reduceat(end.cost, end.first),
                np.maximum.reduceat(self.presence[end.member] * end.behind, end.first),
            )
            for end in self.network.ends
        )
        appeal = trains.leg_appeal(setting.model.trains, hubs, self.fit.frequency)
        legs = Legs(pickup, self.network.rail_cost, appeal, delivery)
        return Routes(setting.lanes, legs, setting.decay)

    @cached_property
    def splits(self) -> list[Floats]:
        """At each end, the part of its leg's containers that each row of drayage takes."""
        draw = self.presence * self.network.hubs.colocation_share
        pulls = [draw[end.member] * end.behind**NEARER for end in self.network.ends]
        pairs = zip(self.network.ends, pulls, strict=True)
        return [pull / np.add.reduceat(pull, end.first)[end.leg] for end, pull in pairs]

    @cached_property
    def weights(self) -> RouteWeights:
        return self.routes.weights()

    def by_lane(self, work: Callable[[Rows], Floats], lanes: Rows = EVERY) -> Floats:
        return by_lane(work, len(self.fit.constant), lanes)

    @property
    def inclusive_value(self) -> Floats:
        """What each lane's routes add to the log odds of rail."""
        nest, weights = self.network.setting.model.nest, self.weights
        return self.by_lane(lambda rows: nest * weights.part(rows).logsum)

    @cached_property
    def share(self) -> Floats:
        """Rail's share of each lane."""
        weights, share_of = self.weights, self.upper_level()
        return self.by_lane(lambda rows: share_of(rows, weights.part(rows)))

    def upper_level(self) -> Callable[[Rows, RouteWeights], Floats]:
        """Return the function that gives rail's share of some lanes, from their routes' weights."""
        decay, constant = self.routes.decay, self.fit.constant
        if not self.routes.factors:
            return lambda rows, weights: rail_share(constant[rows] + decay.nest * weights.logsum)
        scale = self.network.setting.odds_scale(constant)

        # The same, without a logarithm and an exponential for every lane of every plan.
        def share_of(rows: Rows, weights: RouteWeights) -> Floats:
            rail_shares(decay, scale[rows], weights.total, share := np.empty(len(weights.total)))
            return share

        return share_of

    def with_constant(self, constant: Floats) -> "Assignment":
        same = constant is self.fit.constant
        return self if same else self.with_fit(replace(self.fit, constant=constant))

    def with_fit(self, fit: Fit) -> "Assignment":
        """Return the assignment under a fit that leaves the open routes' weights as they are."""
        other = replace(self, fit=fit)
        vars(other).update(routes=self.routes, weights=self.weights)
        return other

    @property
    def by_rail(self) -> Floats:
        """Each lane's containers by rail."""
        return self.share * self.network.setting.scenarios.expected

    def spread(self, *, drayage: bool = True) -> Flows:
        """Return the flows, and keep nothing by lane: a round of an equilibrium needs no more."""
        expected, share_of = self.network.setting.scenarios.expected, self.upper_level()
        known: RouteWeights | None = vars(self).get("weights")

        def load(rows: slice) -> tuple[Floats, RouteWeights]:
            weights = (
                known.part(rows) if known else self.routes.weights_of(self.routes.lanes.part(rows))
            )
            return share_of(rows, weights) * expected[rows], weights

        return self.routes.spread(load, drayage=drayage)

    @cached_property
    def flows(self) -> Flows:
        return self.spread()

    def on_rows(self, flows: Flows) -> list[Floats]:
        """Divide the flows on drayage legs among the members, at each end."""
        ends = zip(self.network.ends, (flows.pickup, flows.delivery), self.splits, strict=True)
        return [boxes[end.leg] * split for end, boxes, split in ends]

    @cached_property
    def member_lifts(self) -> Floats:
        """Each member's lifts of boxes that start or end their trip by rail there."""
        count, ends = (
            len(self.presence),
            zip(self.network.ends, self.on_rows(self.flows), strict=True),
        )
        return np.asarray(sum(totals_by(end.member, boxes, count) for end, boxes in ends), float)

    @cached_property
    def member_transfers(self) -> Floats:
        """Each member's lifts of boxes that change railroad, which earn nothing."""
        hubs, share = self.network.hubs, self.network.setting.model.gateway_share
        if not share:
            return np.zeros(len(hubs.hub))
        presence = self.presence * (hubs.transfer_share > 0)
        # A dock's or a new site's boxes change railroad like any others, though never there.
        best = np.maximum.reduceat(presence, hubs.first_member)
        best = np.where(best > 0, best, np.maximum.reduceat(self.presence, hubs.first_member))
        runs = np.isfinite(self.network.rail_cost)
        appeal = self.routes.legs.rail_appeal * np.outer(best, best) * runs
        by_hub = trains.transfers(hubs, appeal, share * self.flows.rail * hubs.interline)
        draw = presence * hubs.transfer_share
        return np.asarray(per(by_hub, np.add.reduceat(draw, hubs.first_member))[hubs.hub] * draw)

    @property
    def transfers(self) -> Floats:
        return self.by_terminal(self.member_transfers)

    @cached_property
    def lifts(self) -> Floats:
        """All that each terminal lifts."""
        return self.by_terminal(self.member_lifts) + self.transfers

    @cached_property
    def company_lifts(self) -> Floats:
        """Each terminal's lifts that the company earns on."""
        hubs, both_ways = self.network.hubs, self.flows.rail + self.flows.rail.T
        part = (both_ways * hubs.company_share).sum(axis=1) / both_ways.sum(axis=1).clip(1e-300)
        return self.by_terminal(self.member_lifts * hubs.company_earns * part[hubs.hub])

    def by_terminal(self, by_member: Floats) -> Floats:
        return totals_by(self.network.hubs.terminal, by_member, len(self.fit.matching))

    @cached_property
    def drayage_miles(self) -> Floats:
        """The container-miles of drayage to and from each terminal."""
        miles, terminal = self.network.setting.network.drayage_miles, self.network.hubs.terminal
        total, rows = np.zeros(len(self.fit.matching)), self.on_rows(self.flows)
        for side, end in enumerate(self.network.ends):
            at = terminal[end.member]
            total += totals_by(at, rows[side] * miles[side, end.place, at], len(total))
        return total

    @cached_property
    def totals(self) -> dict[str, float]:
        """The `boxes` by rail, their miles by `drayage` and by `rail`, and others' by each mode."""
        setting, share = self.network.setting, self.share

        def direct(part: slice) -> Floats:
            boxes = setting.scenarios.expected[part] * (1 - share[part])
            modes = setting.network.direct_modes(part).values()
            return np.array(
                [(boxes * setting.network.truck_miles[part] * by).sum() for by in modes]
            )

        rail = self.flows.rail * np.nan_to_num(self.network.hubs.rail_miles, posinf=0.0)
        totals = self.flows.rail.sum(), self.drayage_miles.sum(), rail.sum()
        by_mode = np.asarray(sum(in_parts(direct, len(share))))
        keys = "boxes", "drayage", "rail", "truck", "carload", "other"
        return dict(zip(keys, map(float, (*totals, *by_mode)), strict=True))

    def on_legs(self, end: int, by_row: Floats | Flags) -> Floats:
        """Average a number for each row of drayage over the members of each leg."""
        return np.add.reduceat(by_row * self.splits[end], self.network.ends[end].first)

    def times(
        self,
        pickup: Floats | Flags | None = None,
        rail: Floats | float = 1.0,
        delivery: Floats | Flags | None = None,
    ) -> Routes:
        """Weight the routes by a number for each row of drayage, and for each leg by rail."""
        first = 1.0 if pickup is None else self.on_legs(ORIGIN, pickup)
        last = 1.0 if delivery is None else self.on_legs(DESTINATION, delivery)
        return self.routes.times(first, rail, last)

    def mean(self, rows: Rows, *terms: Routes) -> Floats:
        """Average some products from `times`, added up, over a few lanes' containers by rail."""
        whole, lanes = self.weights.part(rows), self.routes.lanes.part(rows)
        return np.asarray(sum(term.fraction_of(whole, lanes) for term in terms))

    def per_container(self, lanes: Rows, *terms: Routes) -> Floats:
        """The same on any number of lanes, over all containers. Those by truck have none."""
        share = self.share
        return self.by_lane(lambda rows: share[rows] * self.mean(rows, *terms), lanes)

    def lifting(self, worth: Floats | Flags, *, company: bool = False) -> tuple[Routes, Routes]:
        """Weight the routes by the `worth`, by terminal, of their lift at each end.

        With `company`, the lifts that the company does not earn on are worth nothing.
        """
        hubs, (first, last) = self.network.hubs, self.network.ends
        by_member = np.where(hubs.company_earns | (not company), worth[hubs.terminal], 0.0)
        part = hubs.company_share if company else np.ones(())
        pickup, delivery = by_member[first.member], by_member[last.member]
        return self.times(pickup, part), self.times(None, part.T, delivery)

    def earnings(self, worth: Floats) -> Floats:
        """Return what the company earns for each container of each lane."""
        return self.per_container(EVERY, *self.lifting(worth, company=True))

    @cached_property
    def priced(self) -> tuple[Routes, ...]:
        """The terms whose `mean` is the cost of a container by rail, door to door."""
        (first, last), rail = self.network.ends, np.nan_to_num(self.network.rail_cost, posinf=0.0)
        return self.times(pickup=first.cost), self.times(delivery=last.cost), self.times(rail=rail)

    @cached_property
    def _keen(self) -> Routes:
        first, _, rail, last = self.routes.legs
        keen = self.routes.times(*(a ** (KEENER - 1) for a in (first.appeal, rail, last.appeal)))
        return replace(keen, decay=keen.decay._replace(rate=keen.decay.rate * KEENER))

    def best_route(self, rows: Rows) -> Floats:
        """Return the dollars by which a few lanes' best routes beat the truck, appeal included.

        It is the logsum of a far keener choice, in which a second route adds next to nothing.
        """
        logsum = self._keen.weights_of(self.routes.lanes.part(rows)).logsum
        return np.asarray(logsum / self._keen.decay.rate).clip(-1e9)

    def lifts_by_scenario(self, terminal: int) -> Floats:
        """Return a terminal's lifts. Its transfers are in proportion to all moves by rail."""
        here = np.arange(len(self.fit.matching)) == terminal
        lanes, scenarios = self.network.reached(here), self.network.setting.scenarios
        lifts = scenarios.totals(self.per_container(lanes, *self.lifting(here)), lanes)
        if not self.transfers[terminal]:
            return lifts
        moves = scenarios.totals(self.share)
        return np.asarray(
            lifts + self.transfers[terminal] * moves / (moves @ scenarios.probability)
        )
