"""What a plan changes: its assignment, less that of the network without it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Rows, Sites
from pipeline.lazy import cached_property
from pipeline.market.choice.assignment import Assignment, Worth
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.priced import PricedInstance
from pipeline.market.choice.sums.routes import Routes
from pipeline.memo import Memo
from pipeline.threads import in_parts

SOURCES = ("truck", "competitor", "own")


@dataclass(frozen=True, eq=False)
class Impact:
    """Totals are for the expected containers. `sites` may include terminals that are expanded."""

    transport: TransportModel
    sites: Sites
    added: Floats | None = None  # [site]: holds each expansion to this, and not to all its room

    @cached_property
    def after(self) -> Assignment:
        """The freight with the plan's sites open."""
        return self.transport.assign(self.sites, self.added)

    @cached_property
    def memo(self) -> Memo:
        """Where this plan's results are kept, whatever the other candidates are."""
        return self.transport.memo_of(self.sites, self.added)

    @property
    def before(self) -> Assignment:
        """The freight without them."""
        return self.transport.no_build

    @cached_property
    def new(self) -> Flags:
        """Flag, among all terminals, those that the plan builds."""
        every = np.arange(len(self.transport.terminals.names))
        return np.isin(every, self.sites) & (every < self.transport.terminals.candidates)

    @cached_property
    def lanes(self) -> Ints:
        """The lanes that the sites reach."""
        return self.transport.priced.lanes_near(np.isin(np.arange(len(self.new)), self.sites))

    @cached_property
    def lifts(self) -> Floats:
        """The lifts that need each site's new capacity, as [site, scenario]."""
        lifts = np.zeros((len(self.sites), len(self.transport.scenarios.names)))
        for row, site in enumerate(self.sites):
            lifts[row] = self.after.lifts_by_scenario(site)
            if not self.new[site]:
                lifts[row] *= self._gained[row] / (self.after.lifts[site] or 1.0)
        return lifts.clip(0.0)

    @cached_property
    def _gained(self) -> Floats:
        """Their expected number. An expansion has only what its terminal had no room for."""
        sites = list(self.sites)
        had_room = np.where(self.new, 0.0, self.transport.terminals.capacity)[sites]
        return np.asarray((self.after.lifts[sites] - had_room).clip(0.0))

    @cached_property
    def lane_lifts(self) -> Floats:
        """The part of each of `lanes` that a site lifts, as [end, site, lane]."""
        lifts = np.empty((2, len(self.sites), len(self.lanes)))
        for row, site in enumerate(np.eye(len(self.new))[list(self.sites)]):
            for end, routes in enumerate(self.after.choice.lifts_worth(site)):
                lifts[end, row] = self.after.per_container(self.lanes, routes)
        return lifts

    @property
    def lanes_gained(self) -> Floats:
        """The same for both ends together, less what an expanded terminal had: [site, lane]."""
        gained = self.lane_lifts.sum(axis=0)
        for row, site in enumerate(self.sites):
            if not self.new[site]:
                there = self.before.choice.lifts_worth(np.arange(len(self.new)) == site)
                gained[row] -= self.before.per_container(self.lanes, *there)
        return np.asarray(gained)

    def counted(self, worth: Worth) -> Floats:
        """Return what a plan is valued from, as [site + 1, scenario].

        The first rows are `lifts`. The last is the company's gain elsewhere, in dollars: the change
        in all its earnings, less `worth.lift` for each of those lifts. So a margin that follows the
        haul is all in the last row, even that on the sites' own lifts.
        """

        def count() -> Floats:
            if not np.any(unit):
                return np.pad(self.lifts, [(0, 1), (0, 0)])
            earned = self.transport.scenarios.totals(self.after.earnings(unit))
            gained = earned - self.transport.earned_today(unit)
            return np.vstack([self.lifts, gained - unit.lift[list(self.sites)] @ self.lifts])

        # In proportions, so that a result is kept even if the margin on every lift changes.
        unit, dollars, at_open = self.in_proportions(worth)
        counted = self.memo.recall(count, "counted", at_open)
        counted[-1] *= dollars
        return counted

    def in_proportions(self, worth: Worth) -> tuple[Worth, float, Floats]:
        """Return `worth` as parts of the most, that most, and the parts at the open terminals."""
        is_open = self.new | (np.arange(len(self.new)) >= self.transport.terminals.candidates)
        at_open = np.array(worth)[:, is_open]
        most = float(np.abs(at_open).max(initial=0.0)) or 1.0
        return Worth(worth.lift / most, worth.mile / most), most, at_open / most

    @cached_property
    def company_change(self) -> Floats:
        """The change, by terminal, in the lifts that the company earns on."""
        return self._earned_on_change(by_mile=False)

    def _earned_on_change(self, *, by_mile: bool) -> Floats:
        builder = self.transport.hub_builder
        after, before = (
            case.earned_on(builder.earning(case.hubs, self.company), by_mile=by_mile)
            for case in (self.after, self.before)
        )
        return np.asarray(after - before)

    @property
    def company(self) -> frozenset[str] | None:
        """The railroads of the plan's sites, in a study that has no company of its own."""
        return self.transport.hub_builder.company_of(self.sites)

    @cached_property
    def haul_miles(self) -> float:
        """The miles by rail of all the containers that the sites' new capacity lifts."""
        here = np.isin(np.arange(len(self.new)), self.sites).astype(float)
        miles = self.after.earnings(Worth(0.0 * here, here), self.lanes)
        if not self.new[list(self.sites)].all():
            miles -= self.before.earnings(Worth(0.0 * here, here), self.lanes)
        return float(miles @ self.transport.scenarios.expected[self.lanes])

    @property
    def own_haul_miles(self) -> float:
        """The change in the same at the company's other terminals."""
        return float(self._earned_on_change(by_mile=True).sum() - self.haul_miles)

    @property
    def own_lifts_change(self) -> float:
        """With the sites' own lifts, this makes up what the plan adds to the company's."""
        return float(self.company_change.sum() - self._gained.sum())

    def sources(self) -> dict[str, Floats]:
        """Divide each site's lifts among `SOURCES`: who loses the freight. Each is [site].

        At each end of each lane, they are in proportion to the rise in rail's share (from trucks),
        and to the fall in the share of the routes that start there at a rival's or an own terminal.
        """

        def classed() -> Floats:
            own, cases = self.transport.terminals.own, (self.before, self.after)
            old_routes = [_between_existing(case, ~self.new, own) for case in cases]
            lifts, shares = self.lane_lifts, (self.before.share, self.after.share)

            def total(part: slice) -> Floats:
                rows = self.lanes[part]
                before, after = (
                    share[rows] * np.array([case.choice.mean(rows, routes) for routes in old])
                    for case, share, old in zip(cases, shares, old_routes, strict=True)
                )
                at_own, at_all = np.split(before - after, [2])
                to_rail = shares[1][rows] - shares[0][rows]
                # [source, end, lane]. If nobody loses any, the freight came from trucks.
                lost = np.array(np.broadcast_arrays(to_rail, at_all - at_own, at_own)).clip(0.0)
                lost[SOURCES.index("truck")] += lost.sum(axis=0) < 1e-250  # or too few to divide by
                boxes = self.transport.scenarios.expected[rows] / lost.sum(axis=0)
                return np.asarray(np.einsum("ekl,sel->sk", lifts[..., part], lost * boxes))

            by_source = np.asarray(sum(in_parts(total, len(self.lanes))))
            by_source[SOURCES.index("own")] += self.after.transfers[list(self.sites)]
            return by_source

        return dict(zip(SOURCES, self.memo.recall(classed, "sources"), strict=True))

    def site_flows(self, each: Floats | float = 1.0) -> Floats:
        """Total an amount for `each` container of `lanes`, as [from or to it, site, far hub]."""
        after, lanes, hubs = self.after, self.lanes, self.after.hubs
        carried = after.share[lanes] * self.transport.scenarios.expected[lanes] * each
        weights = after.choice.weights.part(lanes)
        flows, reached = (
            np.zeros((2, len(self.sites), len(hubs.number))),
            after.choice.routes.lanes.part(lanes),
        )
        for row, site in enumerate(self.sites):
            for end, lifting in enumerate(
                after.choice.lifts_worth(np.arange(len(self.new)) == site)
            ):
                there = replace(lifting, lanes=reached)
                on_rail = there.spread(lambda at: (carried[at], weights.part(at)), drayage=False)
                flows[end, row] = on_rail.rail.sum(axis=end)
        return flows

    @cached_property
    def port_lifts(self) -> Floats:
        """Each site's lifts of port freight."""
        at_port = self.transport.instance.network.ports.of_lane[self.lanes] >= 0
        containers = self.transport.scenarios.expected[self.lanes] * at_port
        return np.asarray(np.einsum("ekl,l->k", self.lane_lifts, containers))

    def bills(self) -> Callable[[Rows], Floats]:
        """Return a function of a few lanes, which gives the arguments of `rule_of_half`.

        The prices are NaN without `[model.cost]`.
        """
        priced, cases = self.transport.priced, (self.before, self.after)
        shares = [one.share for one in cases]

        def on(rows: Rows) -> Floats:
            boxes = [_free_containers(priced, rows) * share[rows] for share in shares]
            truck, most = priced.lanes.truck_cost[rows], np.array(np.inf)
            if not priced.model.cost:
                return np.array([*boxes, truck * np.nan, truck * np.nan])
            if priced.decay.exponential:
                most = self.after.choice.best_route(rows) - self.before.choice.best_route(rows)
            before, after = (one.choice.mean(rows, *one.choice.leg_costs) for one in cases)
            return np.array([*boxes, *comparable(before, after, truck, most)])

        return on

    @cached_property
    def lane_savings(self) -> Floats:
        """The dollars that shippers save on each of `lanes`."""
        bills = self.bills()
        return self.after.on_lanes(lambda rows: rule_of_half(*bills(rows)), self.lanes)

    @property
    def consumer_surplus(self) -> float | None:
        """The rise in the logsum, in dollars a year. It includes a taste for variety."""
        if math.isnan(dollars := dollars_per_utility(priced := self.transport.priced)):
            return None
        weights = [(one.constant.by_lane, one.choice.weights) for one in (self.after, self.before)]

        def gained(part: slice) -> float:
            odds = (c[part] + priced.model.nest * w.part(part).logsum for c, w in weights)
            after, before = (np.logaddexp(0.0, one) for one in odds)
            return float(((after - before) * _free_containers(priced, part)).sum())

        return sum(in_parts(gained, len(priced.lanes.origin))) * dollars

    def added_totals(self, since: Assignment | None = None) -> dict[str, float]:
        """Return the change in `Assignment.totals`, and in all container-miles by `road`."""
        before = (since or self.before).totals
        added = {key: total - before[key] for key, total in self.after.totals.items()}
        return added | {"road": added["drayage"] + added["truck"]}


def comparable(
    before: Floats, after: Floats, by_truck: Floats, most: Floats
) -> tuple[Floats, Floats]:
    """Return the prices by rail whose difference is a saving. A price of 0 means no route.

    A first train can save only on the truck. Otherwise the mean price also moves as the logit
    spreads boxes over more routes, which saves nobody anything. So a rise counts as none, and a
    fall as at `most` what the lane's best route has gained.
    """
    most = np.where(before > 0, np.fmax(most, 0.0), np.inf)
    before = np.where(before > 0, before, by_truck)
    return before, np.where(after > 0, after.clip(before - most, before), before)


def rule_of_half(boxes: Floats, boxes_after: Floats, price: Floats, price_after: Floats) -> Floats:
    """Count a fall in rail's price in full for boxes that were on rail, and half for new ones."""
    return (price - price_after) * (boxes + boxes_after) / 2


def dollars_per_utility(priced: PricedInstance) -> float:
    """NaN unless utility is linear in dollars."""
    model = priced.model
    return 1 / model.alpha if model.cost and model.decay == "exponential" else math.nan


def carrier_shares(assignment: Assignment) -> dict[str, float]:
    """Split the containers, giving half of a move to the carrier at each end."""
    ends = 2 * assignment.priced.scenarios.expected.sum() or 1.0
    own, by_rail = assignment.company_lifts.sum() / ends, assignment.member_lifts.sum() / ends
    shares = {"own": own, "competitor": by_rail - own, "truck": 1 - by_rail}
    return {carrier: max(float(share), 0.0) for carrier, share in shares.items()}


def _free_containers(priced: PricedInstance, lanes: Rows) -> Floats:
    """A committed box has no choice, so it counts for no saving."""
    return np.asarray(priced.scenarios.expected[lanes] * (priced.network.committed[lanes] < 0))


def _between_existing(assignment: Assignment, existing: Flags, own: Flags) -> list[Routes]:
    """Return the routes between existing terminals: with an own one at each end, and all."""
    hubs, ends = assignment.hubs, assignment.supply.drayage
    old = [existing[hubs.terminal[end.member]] for end in ends]
    ours = [(own[hubs.terminal] & hubs.company_earns)[end.member] for end in ends]
    return [
        assignment.choice.times(ours[0], hubs.company_share, old[1]),
        assignment.choice.times(old[0], hubs.company_share.T, ours[1]),
        assignment.choice.times(old[0], 1.0, old[1]),
    ]
