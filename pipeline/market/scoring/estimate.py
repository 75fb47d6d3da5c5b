"""A quick estimate of what one site does alone, for the maps and shortlists of a large study.

It follows the equations of `choice/route_choice.py` in dense NumPy, with three short cuts:

- Only the places near the site are priced, on the merged lanes of `zones`. Each merged lane
  starts from its true share by rail.
- Only the trains of the hubs close to the site are brought to equilibrium.
- What all other trains and shadow prices then do to the lifts is taken to be linear.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, per, totals_by
from pipeline.market.choice.hubs import Hubs
from pipeline.market.choice.impact import comparable, rule_of_half
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.route_choice import BEST_ROUTE_POWER, WITHIN_HUB_POWER
from pipeline.market.choice.trains import (
    earned_utility,
    one_way_volume,
    train_appeal,
    two_way_volume,
    with_new_hubs,
)
from pipeline.market.choice.utility import rail_cost
from pipeline.market.scoring.response import Response
from pipeline.market.scoring.zones import Zones, both_ways, by_hub, finite

MOST_ROUNDS, GAP = 30, 3e-3


class Score(NamedTuple):
    """What one site does alone, in a year."""

    figures: dict[str, float]
    lifts: Floats  # [scenario]
    company_change: Floats  # [terminal]: in the lifts that the company earns on
    by_market: Floats  # [today's market]: the site's containers to and from it
    by_place: Floats  # [place]: the site's lifts
    rail_boxes: Floats  # [place]: all that go by rail once the site is open


class _End(NamedTuple):
    """Drayage between some places, or the zones, and some hubs."""

    members: Ints
    hubs: Ints
    column: Ints  # [member]: its hub, among `hubs`
    weight: Floats  # [place, hub]
    cost: Floats  # [place, hub]
    split: Floats  # [place, member]


class _Legs(NamedTuple):
    hubs: Hubs
    places: Ints
    near: _End
    far: _End
    fare: Floats  # [near hub, far hub]


class _Loaded(NamedTuple):
    """The freight of each place. Tables are [place, zone] unless marked."""

    boxes: Floats  # by rail
    price: Floats
    best: Floats  # as `RouteChoice.best_route`
    per_weight: Floats  # boxes for each unit of the routes' weight
    weight: Floats  # [place, near hub]
    lifts: Floats  # [place, near member]
    drayage_miles: Floats  # [place], at this end


class _Totals(NamedTuple):
    on_trains: Floats  # [hub near the places, far hub]
    lifts: Floats  # [terminal], at both ends
    earning: Floats  # [terminal]: those of them that the company earns on
    earning_miles: float  # the miles by rail of all those
    own_near: float  # the company's lifts at its existing terminals, at the near end
    drayage_miles: float
    rail_miles: float


class Estimator:
    """Merges and loads today's lanes once, and then scores any candidate."""

    def __init__(self, transport: TransportModel) -> None:
        self._transport, self._zones = transport, Zones.of(transport)
        priced, self._today = transport.priced, transport.no_build
        self._model, self._terms, self._rate = priced.model, self._today.terms, priced.decay.rate
        self._hubs, today = self._today.hubs, self._today
        self._usual_miles = per(today.drayage_miles, today.lifts - today.transfers)
        self._hubs_today = self._hubs.number.max() + 1
        self._volume = two_way_volume(self._hubs, today.flows.rail, self._hubs_today)

        zones = self._zones
        self._reach = np.isfinite(zones.drayage_cost)
        self._old = old = self._legs(self._hubs, np.arange(len(zones.boxes)))
        self._old_rail = rail = self._rail(old, self._terms.train_utility)
        true_odds = zones.by_rail / (zones.boxes - zones.by_rail).clip(1e-12)
        scale = per(true_odds, (old.near.weight @ rail @ old.far.weight.T) ** self._model.nest)
        self._scale = np.where(scale > 0, scale, zones.scale)
        self._before = self._loaded(old, rail)

        builder, sites = transport.hub_builder, range(transport.terminals.candidates)
        self._of_all = Response.of(transport, self._hubs.membership > 0)
        self._of_company = {
            company: Response.of(transport, builder.earning(self._hubs, company))
            for company in {builder.company_of((site,)) for site in sites}
        }

    def score(self, site: int) -> Score:
        """Open one candidate."""
        zones, hubs = self._zones, self._transport.hub_builder.hubs((site,))
        size = max(hubs.number.max() + 1, self._hubs_today)
        (close,) = self._transport.hub_builder.roster.closeness(np.array([site]), hubs.terminal)
        local = np.isin(np.arange(size), hubs.number[hubs.hub[close > 0]])
        (places,) = np.nonzero(self._reach[hubs.terminal[local[hubs.number[hubs.hub]]]].any(axis=0))
        before = _Loaded(*(table[places] for table in self._before))
        company = self._transport.hub_builder.company_of((site,))
        had, new = (
            self._totals(self._old, self._old_rail, before, company),
            self._legs(hubs, places),
        )
        volume = one_way_volume(self._hubs, had.on_trains, size)
        rail = self._rail(new, self._local_trains(new, local, volume))
        has = self._totals(new, rail, after := self._loaded(new, rail), company)

        moved, known = (
            one_way_volume(hubs, has.on_trains, size) - volume,
            len(self._terms.train_utility),
        )
        moved = (moved * np.outer(~local, ~local))[:known, :known]
        ours = self._of_company[company]
        company_answer, answer = (
            one.to(moved, has.lifts - had.lifts) for one in (ours, self._of_all)
        )

        here = hubs.terminal[new.near.members] == site
        column = new.near.column[here]
        drayage, rail = new.near.weight[:, column] * new.near.split[:, here], rail[column]
        boxes = drayage @ (rail @ new.far.weight.T) * after.per_weight
        gross, transfers = boxes.sum(), self._transfers(hubs, site)
        on_legs = drayage.T @ after.per_weight @ new.far.weight * rail
        haul_miles = np.einsum("hk,hk", on_legs, hubs.haul_miles[new.near.hubs[column]])

        # The answer of the rest of the network is in boxes that are like today's.
        more, gained = per(answer / 2, before.boxes.sum()), after.boxes - before.boxes
        gained += more * before.boxes
        from_own = had.own_near - has.own_near
        lost = np.array([gained.sum(), gross - gained.sum() - from_own, from_own]).clip(0.0)
        sources, change = gross * per(lost, lost.sum()), has.earning - had.earning
        drayed = has.drayage_miles - had.drayage_miles * (1 - more)
        # At a very steep decay the best route's weight is too small for a float, and sets no cap.
        most = np.nan_to_num(after.best - before.best, nan=np.inf)
        prices = comparable(before.price, after.price, zones.truck_cost[places], most)
        saving = rule_of_half(before.boxes, after.boxes, *prices) * zones.free[places]
        more_miles = has.earning_miles - had.earning_miles
        figures = {
            "lifts": gross + transfers,
            "outbound": (boxes * zones.outbound[places]).sum(),
            "inbound": (boxes * (1 - zones.outbound[places])).sum(),
            "port_lifts": (boxes * zones.port[places]).sum(),
            "from_truck": sources[0],
            "from_competitor": sources[1],
            "from_own": sources[2] + transfers,
            "own_lifts_change": change.sum() + company_answer - gross - transfers,
            "haul_miles": haul_miles,
            "own_haul_miles": more_miles + company_answer * ours.usual_haul - haul_miles,
            "truck_miles_avoided": (gained * zones.road_miles[places]).sum() - drayed,
            "rail_miles_added": has.rail_miles - had.rail_miles * (1 - more),
            "rail_boxes_added": gained.sum(),
            "shipper_saving": saving.sum() if self._model.cost else np.nan,
        }
        by_place, rail_boxes = np.zeros((2, len(zones.boxes)))
        by_place[places], rail_boxes[places] = boxes.sum(axis=1), after.boxes.sum(axis=1)
        lifts = zones.growth @ by_place * per(gross + transfers, gross)
        far = totals_by(hubs.market, on_legs.sum(axis=0), size)[: self._hubs.market.max() + 1]
        return Score(figures, lifts, change, far, by_place, rail_boxes)

    def _local_trains(self, legs: _Legs, local: Flags, before: Floats) -> Floats:
        """Bring the trains of the `local` hubs to equilibrium, given their volumes `before`."""
        if not (trains := self._model.trains):
            return self._terms.train_utility
        hubs, near, far = legs.hubs, legs.near, legs.far.weight
        train_utility, moving = (
            with_new_hubs(self._terms.train_utility, len(local)),
            local[hubs.number[near.hubs]],
        )
        beyond = (np.pad(self._volume, (0, len(local) - self._hubs_today)) - before)[local]
        held = near.weight[:, ~moving] @ (self._rail(legs, train_utility, ~moving) @ far.T)
        weight, of_hub = near.weight[:, moving], np.eye(len(local))[hubs.number]
        from_local = of_hub[near.hubs[moving]][:, local].T
        freight = self._zones.boxes[legs.places], self._scale[legs.places]
        for _ in range(MOST_ROUNDS):
            rail = self._rail(legs, train_utility, moving)
            per_weight = self._per_weight(*freight, held + weight @ (rail @ far.T))
            volume = (beyond + from_local @ (weight.T @ per_weight @ far * rail) @ of_hub).clip(0)
            step = earned_utility(trains, volume) - train_utility[local]
            if ((volume * np.abs(step)).sum(axis=1) <= GAP * (volume.sum(axis=1) + 1)).all():
                break
            # A longer step allows for the boxes that the new trains will draw in their turn.
            thin = trains.half_volume / (trains.half_volume + volume)
            longer = (step / (1 - 0.8 * trains.elasticity * thin) - step).clip(-1.0, 1.0)
            train_utility[local] = (train_utility[local] + step + longer).clip(max=0.0)
            train_utility[:, local] = train_utility[local].T
        return train_utility

    def _loaded(self, legs: _Legs, rail: Floats) -> _Loaded:
        hubs, places, near, far, fare = legs
        total = near.weight @ (onward := rail @ far.weight.T)
        per_weight = self._per_weight(self._zones.boxes[places], self._scale[places], total)
        paid = near.weight @ (rail * finite(fare) @ far.weight.T + rail @ (far.weight * far.cost).T)
        paid += near.weight * near.cost @ onward
        first, middle, last = (
            reduce(np.multiply, [one] * BEST_ROUTE_POWER) for one in (near.weight, rail, far.weight)
        )
        best = np.log(np.where((keen := first @ (middle @ last.T)) > 1e-300, keen, np.nan)) / (
            BEST_ROUTE_POWER * self._rate
        )
        lifts = (per_weight @ onward.T * near.weight)[:, near.column] * near.split
        miles = self._zones.drayage_miles[hubs.terminal[near.members]].take(places, 1)
        drayed = np.einsum("pm,mp->p", lifts, miles)
        return _Loaded(
            per_weight * total, per(paid, total), best, per_weight, near.weight, lifts, drayed
        )

    def _totals(
        self, legs: _Legs, rail: Floats, loaded: _Loaded, company: frozenset[str] | None
    ) -> _Totals:
        hubs, _, near, far, _ = legs
        arriving, on_trains = loaded.weight.T @ loaded.per_weight, np.zeros(hubs.rail_miles.shape)
        on_trains[near.hubs] = arriving @ far.weight * rail
        at_far = np.einsum("zm,zm->m", (arriving.T @ rail * far.weight)[:, far.column], far.split)
        at_near = totals_by(near.members, loaded.lifts.sum(axis=0), len(at_far))
        handled, terminals = on_trains + on_trains.T, self._transport.terminals
        part = per(np.einsum("hk,hk->h", handled, hubs.company_share), handled.sum(axis=1))
        ours = self._transport.hub_builder.earning(hubs, company) * part[hubs.hub]
        haul = per(np.einsum("hk,hk->h", handled, both_ways(hubs.haul_miles)), handled.sum(axis=1))
        count = len(terminals.names)
        return _Totals(
            on_trains,
            lifts=totals_by(hubs.terminal, at_near + at_far, count),
            earning=totals_by(hubs.terminal, (at_near + at_far) * ours, count),
            earning_miles=((at_near + at_far) * ours) @ haul[hubs.hub],
            own_near=(at_near * ours)[terminals.own[hubs.terminal]].sum(),
            drayage_miles=loaded.drayage_miles.sum() + at_far @ self._usual_miles[hubs.terminal],
            rail_miles=np.einsum("hk,hk", on_trains, hubs.haul_miles),
        )

    def _per_weight(self, boxes: Floats, scale: Floats, total: Floats) -> Floats:
        odds = scale * total**self._model.nest
        return np.asarray(boxes * odds / ((1 + odds) * total + 1e-300))

    def _legs(self, hubs: Hubs, places: Ints) -> _Legs:
        zones, inside = self._zones, np.zeros(self._reach.shape[1], np.bool_)
        inside[places] = True
        (members,) = np.nonzero((self._reach[hubs.terminal] & inside).any(axis=1))
        cost = zones.drayage_cost[hubs.terminal[members]].take(places, 1)
        near = self._end(hubs, members, np.exp(-self._rate * cost), finite(cost))
        far = (table[hubs.terminal] for table in (zones.far_weight, zones.far_cost))
        fare = both_ways(rail_cost(hubs.rail_miles, hubs.interline, self._model))[near.hubs]
        return _Legs(hubs, places, near, self._end(hubs, np.arange(len(hubs.hub)), *far), fare)

    def _end(self, hubs: Hubs, members: Ints, drayage: Floats, cost: Floats) -> _End:
        """Both tables are [member, place]."""
        used, column = np.unique(hubs.hub[members], return_inverse=True)
        split, sums = np.empty(drayage.shape), np.zeros((3, len(used), drayage.shape[1]))
        appeal = self._terms.member_appeal(hubs)[members]
        by_hub(
            column,
            appeal,
            hubs.colocation_share[members],
            WITHIN_HUB_POWER,
            drayage,
            cost,
            split,
            *sums,
        )
        return _End(members, used, column, sums[0].T, sums[1].T, split.T)

    def _rail(
        self, legs: _Legs, train_utility: Floats, rows: Flags | slice = slice(None)
    ) -> Floats:
        appeal = train_appeal(self._model.trains, legs.hubs, train_utility, legs.near.hubs[rows])
        return np.asarray(np.exp(-self._rate * legs.fare[rows]) * appeal)

    def _transfers(self, hubs: Hubs, site: int) -> float:
        """Return the site's part of the transfers at the hubs that it joins."""
        draw = self._terms.member_appeal(hubs) * hubs.transfer_share
        today = self._hubs.number[self._hubs.hub]
        at_hub = totals_by(today, self._today.member_transfers, hubs.number.max() + 1)[hubs.number]
        by_member = per(at_hub, totals_by(hubs.hub, draw))[hubs.hub] * draw
        return float(by_member[hubs.terminal == site].sum())
