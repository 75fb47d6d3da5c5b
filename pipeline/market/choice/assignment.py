"""The upper level of the logit, truck or rail, and the freight that results.

With W the sum of a lane's route weights, from `route_choice.py`:

    log odds of rail = the lane's constant + nest x ln W

One class serves today's network, a candidate and a plan alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import EVERY, Flags, Floats, Rows, per, totals_by
from pipeline.lazy import cached_property
from pipeline.market.choice import trains
from pipeline.market.choice.hubs import Hubs
from pipeline.market.choice.mode_share import rail_share
from pipeline.market.choice.priced import LaneConstant, PricedInstance, Supply
from pipeline.market.choice.route_choice import EquilibriumTerms, RouteChoice
from pipeline.market.choice.sums.routes import Flows, Routes, RouteWeights
from pipeline.threads import by_lane, in_parts

LARGEST_ODDS = 1e300


class Worth(NamedTuple):
    """What the company gains by a lift at each terminal. Both arrays are [terminal]."""

    lift: Floats  # dollars
    mile: Floats  # further dollars, for each mile that its container goes by rail


@dataclass(frozen=True, eq=False)
class Assignment:
    """The freight on some open terminals. Totals are of the expected containers in a year."""

    choice: RouteChoice
    constant: LaneConstant

    @classmethod
    def of(cls, supply: Supply, terms: EquilibriumTerms, constant: LaneConstant) -> "Assignment":
        return cls(RouteChoice(supply, terms), constant)

    @property
    def supply(self) -> Supply:
        return self.choice.supply

    @property
    def priced(self) -> PricedInstance:
        return self.supply.priced

    @property
    def hubs(self) -> Hubs:
        return self.supply.hubs

    @property
    def terms(self) -> EquilibriumTerms:
        return self.choice.terms

    # Truck or rail

    def share_function(self) -> Callable[[Rows, RouteWeights], Floats]:
        """Return the function that gives rail's share of some lanes, from their sums of weights."""
        nest, constant = self.priced.model.nest, self.constant.by_lane
        if not self.choice.routes.is_factored:
            return lambda lanes, weights: rail_share(constant[lanes] + nest * weights.logsum)
        scale = self.constant.odds_scale

        def share_of(lanes: Rows, weights: RouteWeights) -> Floats:
            """The same as odds / (1 + odds), which needs no logarithm."""
            with np.errstate(over="ignore"):
                odds = np.minimum(scale[lanes] * weights.total**nest, LARGEST_ODDS)
            return np.asarray(odds / (1 + odds))

        return share_of

    @cached_property
    def share(self) -> Floats:
        """[lane] Rail's share of its containers."""
        weights, share_of = self.choice.weights, self.share_function()
        return self.on_lanes(lambda lanes: share_of(lanes, weights.part(lanes)))

    @property
    def by_rail(self) -> Floats:
        """[lane] Its containers by rail."""
        return self.share * self.priced.scenarios.expected

    # The freight on each leg

    @cached_property
    def flows(self) -> Flows:
        """The containers on every drayage leg and every rail leg."""
        return self._load(self.choice.weights.part, drayage=True)

    def rail_flows(self, weights: RouteWeights | None = None) -> Floats:
        """Return `flows.rail` alone, as [from hub, to hub], which is quicker.

        Unless the lanes' `weights` are given, they are summed a part at a time and not kept.
        """
        routes = self.choice.routes

        def summed_now(lanes: slice) -> RouteWeights:
            return routes.weights_of(routes.lanes.part(lanes))

        return self._load(weights.part if weights else summed_now, drayage=False).rail

    def _load(self, weights_of: Callable[[slice], RouteWeights], *, drayage: bool) -> Flows:
        expected, share_of = self.priced.scenarios.expected, self.share_function()

        def load(lanes: slice) -> tuple[Floats, RouteWeights]:
            weights = weights_of(lanes)
            return share_of(lanes, weights) * expected[lanes], weights

        return self.choice.routes.spread(load, drayage=drayage)

    @property
    def drayed(self) -> list[Floats]:
        """[end][row of `Drayage`] The containers between each place and each member of a hub."""
        on_legs = self.flows.pickup, self.flows.delivery
        ends = zip(self.supply.drayage, on_legs, self.choice.member_shares, strict=True)
        return [boxes[rows.leg] * share for rows, boxes, share in ends]

    # The lifts at each terminal

    @cached_property
    def member_lifts(self) -> Floats:
        """[member] Its lifts of boxes that start or end their trip by rail there."""
        count, ends = len(self.hubs.hub), zip(self.supply.drayage, self.drayed, strict=True)
        return np.asarray(sum(totals_by(rows.member, boxes, count) for rows, boxes in ends), float)

    @cached_property
    def member_transfers(self) -> Floats:
        """[member] Its lifts of boxes that change railroad, which earn nothing."""
        hubs, gateway_share = self.hubs, self.priced.model.gateway_share
        if not gateway_share:
            return np.zeros(len(hubs.hub))
        appeal = self.choice.member_appeal
        # A hub is as good a gateway as its best member that takes transfers. If it has none, its
        # own boxes still change railroad elsewhere, so it needs some appeal as their start.
        best = np.maximum.reduceat(appeal * (hubs.transfer_share > 0), hubs.first_member)
        best = np.where(best > 0, best, np.maximum.reduceat(appeal, hubs.first_member))
        runs = np.isfinite(self.supply.rail_cost)
        leg_appeal = self.choice.routes.legs.rail_appeal * np.outer(best, best) * runs
        changing = gateway_share * self.flows.rail * hubs.interline
        by_hub, pull = trains.transfers(hubs, leg_appeal, changing), appeal * hubs.transfer_share
        return np.asarray(per(by_hub, np.add.reduceat(pull, hubs.first_member))[hubs.hub] * pull)

    @property
    def transfers(self) -> Floats:
        """[terminal] Its lifts of boxes that change railroad."""
        return self._by_terminal(self.member_transfers)

    @cached_property
    def lifts(self) -> Floats:
        """[terminal] All that it lifts."""
        return self._by_terminal(self.member_lifts) + self.transfers

    @cached_property
    def company_lifts(self) -> Floats:
        """[terminal] Its lifts that the company earns on."""
        return self.earned_on(self.hubs.company_earns)

    def earned_on(self, members: Flags, *, by_mile: bool = False) -> Floats:
        """[terminal] Some members' lifts on the company's trains, or those lifts' miles by rail.

        Each member is taken to have its hub's mix of trains.
        """
        hubs, rail = self.hubs, self.flows.rail
        counted = rail * hubs.haul_miles if by_mile else rail
        each = ((counted + counted.T) * hubs.company_share).sum(axis=1)
        each /= (rail + rail.T).sum(axis=1).clip(1e-300)
        return self._by_terminal(self.member_lifts * members * each[hubs.hub])

    def lifts_by_scenario(self, terminal: int) -> Floats:
        """Return a terminal's lifts as [scenario]. Transfers vary as all moves by rail do."""
        here, scenarios = np.arange(len(self.terms.lifts_price)) == terminal, self.priced.scenarios
        lanes = self.priced.lanes_near(here)
        lifts = scenarios.totals(self.per_container(lanes, *self.choice.lifts_worth(here)), lanes)
        if not self.transfers[terminal]:
            return lifts
        moves = scenarios.totals(self.share)
        return np.asarray(
            lifts + self.transfers[terminal] * moves / (moves @ scenarios.probability)
        )

    def _by_terminal(self, by_member: Floats) -> Floats:
        return totals_by(self.hubs.terminal, by_member, len(self.terms.lifts_price))

    # Miles and money

    @cached_property
    def drayage_miles(self) -> Floats:
        """[terminal] The container-miles of drayage to and from it."""
        miles, total = self.priced.network.drayage_miles, np.zeros(len(self.terms.lifts_price))
        for end, (rows, boxes) in enumerate(zip(self.supply.drayage, self.drayed, strict=True)):
            terminal = self.hubs.terminal[rows.member]
            total += totals_by(terminal, boxes * miles[end, rows.place, terminal], len(total))
        return total

    @cached_property
    def totals(self) -> dict[str, float]:
        """The `boxes` by rail, and their container-miles by `drayage` and by `rail`.

        Then the container-miles of all other freight: by `truck`, `carload` and `other` modes.
        """
        network, expected, share = self.priced.network, self.priced.scenarios.expected, self.share

        def direct(part: slice) -> Floats:
            miles = expected[part] * (1 - share[part]) * network.truck_miles[part]
            return np.array([(miles * by).sum() for by in network.direct_modes(part).values()])

        truck, carload, other = np.asarray(sum(in_parts(direct, len(share)))).tolist()
        return {
            "boxes": float(self.flows.rail.sum()),
            "drayage": float(self.drayage_miles.sum()),
            "rail": float((self.flows.rail * self.hubs.haul_miles).sum()),
            "truck": truck,
            "carload": carload,
            "other": other,
        }

    def earnings(self, worth: Worth, lanes: Rows = EVERY) -> Floats:
        """Return what the company earns for each container of each lane, or of some."""
        amounts = [*self.choice.lifts_worth(worth.lift, company=True)]
        if worth.mile.any():
            amounts += self.choice.lifts_worth(worth.mile, company=True, by_mile=True)
        return self.per_container(lanes, *amounts)

    def per_container(self, lanes: Rows, *amounts: Routes) -> Floats:
        """Average amounts from `RouteChoice.times` over all of some lanes' containers.

        Those that go by truck count as 0.
        """
        share = self.share
        return self.on_lanes(lambda part: share[part] * self.choice.mean(part, *amounts), lanes)

    def on_lanes(self, work: Callable[[Rows], Floats], lanes: Rows = EVERY) -> Floats:
        """Work out a number for each lane, or for some, a part at a time on every core."""
        return by_lane(work, len(self.constant.by_lane), lanes)
