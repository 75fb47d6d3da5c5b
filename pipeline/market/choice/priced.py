"""An instance with a cost on every leg, and the legs that one set of hubs offers."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Rows
from pipeline.demand.draws import Scenarios
from pipeline.lazy import cached_property
from pipeline.market.choice import utility
from pipeline.market.choice.hub_builder import HubBuilder
from pipeline.market.choice.hubs import Hubs
from pipeline.market.choice.sums.factored import Lanes
from pipeline.market.choice.sums.routes import DESTINATION, ORIGIN
from pipeline.market.choice.sums.weights import Decay
from pipeline.market.instance import Instance
from pipeline.market.instance.network import Network
from pipeline.study.choice import ChoiceModel
from pipeline.study.solver import Options
from pipeline.threads import by_lane, in_parts

LARGEST_POWER = 600.0  # of e, with room left in a float to multiply it
USUAL_HAUL = 1000.0  # miles: under power decay, terminals of one hub are compared on such a trip


@dataclass(frozen=True, eq=False)
class PricedInstance:
    """What every plan has in common: the freight, and the cost of trucks and of drayage."""

    network: Network
    model: ChoiceModel
    scenarios: Scenarios
    lanes: Lanes  # each lane's two places, and its cost by truck
    drayage_cost: Floats  # [ORIGIN or DESTINATION, place, terminal]
    stranded: Ints  # the committed lanes that have no route, and so stay on trucks

    @classmethod
    def of(cls, instance: Instance, options: Options, builder: HubBuilder) -> "PricedInstance":
        """Price an instance's lanes and drayage."""
        network = instance.network
        drayage, places = utility.drayage_cost(network, options), network.lane_places.copy()
        # The last place has no drayage. A trip that is shorter than any train's is moved there,
        # since it would otherwise go by rail the long way round.
        places[:, network.truck_miles < options.min_rail_miles] = drayage.shape[1] - 1
        lanes = Lanes(places[ORIGIN], places[DESTINATION], utility.truck_cost(network, options))
        stranded = committed = np.flatnonzero(network.committed >= 0)
        if len(committed):
            # A committed lane must go by rail. Its truck is priced as its dearest route, so that
            # one large constant is sure to outweigh the truck.
            each = builder.one_each(np.arange(len(network.terminals.names)))
            rail = utility.rail_cost(each.rail_miles, each.interline, options)
            dearest = _dearest_routes(
                drayage, rail, places[:, committed], network.committed[committed]
            )
            lanes.truck_cost[committed], stranded = dearest.clip(1.0), committed[dearest < 0]
        scenarios = instance.demand(options.scenarios)
        return cls(network, options.choice_model, scenarios, lanes, drayage, stranded)

    @property
    def decay(self) -> Decay:
        """How a route's weight falls with its cost."""
        model = self.model
        return Decay(model.decay == "exponential", model.alpha / model.nest, model.nest)

    def lanes_near(self, terminals: Flags) -> Ints:
        """Return the lanes that have an end within drayage of any of the flagged terminals."""
        leaves, arrives = np.isfinite(self.drayage_cost[:, :, terminals]).any(axis=2)  # type: ignore[misc]
        origin, destination = self.lanes.origin, self.lanes.destination

        def among(part: slice) -> Ints:
            reached = leaves.take(origin[part]) | arrives.take(destination[part])
            return np.flatnonzero(reached) + int(part.start)

        lanes: Ints = np.concatenate([*in_parts(among, len(origin))])
        return lanes


@dataclass(frozen=True, eq=False)
class LaneConstant:
    """Rail's alternative-specific constant on each lane: ln w, added to the log odds of rail."""

    priced: PricedInstance
    by_lane: Floats

    @cached_property
    def odds_scale(self) -> Floats:
        """[lane] exp(constant + alpha x the truck's cost), under exponential decay.

        It is the part of rail's odds that is the same in every plan, so it is worked out once.
        """
        alpha, truck_cost = self.priced.model.alpha, self.priced.lanes.truck_cost

        def on(rows: Rows) -> Floats:
            power = self.by_lane[rows] + alpha * truck_cost[rows]
            return np.asarray(np.exp(power.clip(max=LARGEST_POWER)))

        return by_lane(on, len(self.by_lane))


class Drayage(NamedTuple):
    """The drayage at one end of the lanes.

    There is a *row* for each place and each member of a hub within its reach. The rows of one
    place and one hub are adjacent, and together they make one drayage *leg*.
    """

    place: Ints  # [row]
    member: Ints  # [row]: a position in `Hubs`
    leg: Ints  # [row]
    first_row: Ints  # [leg], as `np.add.reduceat` takes it
    cost: Floats  # [row]
    relative_weight: Floats
    """[row] exp(-(alpha / nest) x (its cost - the leg's least cost)). It is 1 for the member that
    is cheapest to reach, and less for the others. Under power decay, `Decay` scales the rate."""

    @classmethod
    def of(cls, priced: PricedInstance, hubs: Hubs, end: int) -> "Drayage":
        """List the drayage to some hubs at the lanes' ORIGIN, or from them at the DESTINATION."""
        table = priced.drayage_cost[end].take(hubs.terminal, axis=1)
        for column in np.flatnonzero(hubs.only_place >= 0):
            table[np.arange(len(table)) != hubs.only_place[column], column] = np.inf
        place, member = np.nonzero(np.isfinite(table))
        begins_leg = np.diff(place * len(hubs.number) + hubs.hub[member], prepend=-1) > 0
        leg, first_row = begins_leg.cumsum() - 1, np.flatnonzero(begins_leg)
        cost, rate = table[place, member], priced.decay.rate
        if not priced.decay.exponential:
            rate /= USUAL_HAUL * (priced.model.cost or utility.MILES).per_mile("rail")
        relative_weight = np.exp(-rate * (cost - np.minimum.reduceat(cost, first_row)[leg]))
        return cls(place, member, leg, first_row, cost, relative_weight)


class Supply(NamedTuple):
    """What one set of open terminals offers shippers: its hubs, and their legs with their costs."""

    priced: PricedInstance
    hubs: Hubs
    drayage: tuple[Drayage, Drayage]  # at the ORIGIN, and at the DESTINATION
    rail_cost: Floats  # [from hub, to hub]

    @classmethod
    def of(cls, priced: PricedInstance, hubs: Hubs) -> "Supply":
        drayage = Drayage.of(priced, hubs, ORIGIN), Drayage.of(priced, hubs, DESTINATION)
        rail_cost = utility.rail_cost(hubs.rail_miles, hubs.interline, priced.model)
        return cls(priced, hubs, drayage, rail_cost)


def _dearest_routes(drayage: Floats, rail: Floats, places: Ints, terminal: Ints) -> Floats:
    """Return the cost of some lanes' dearest routes through a terminal of each, or -1 for none."""
    terminal = terminal.clip(max=len(rail) - 1)  # One that has closed has no drayage.
    (pickup, delivery), rows = drayage[[[ORIGIN], [DESTINATION]], places], range(len(terminal))
    leaving = pickup[rows, terminal][:, None] + rail[terminal] + delivery
    arriving = pickup + rail.T[terminal] + delivery[rows, terminal][:, None]
    costs = np.concatenate([leaving, arriving], axis=1)
    return np.asarray(costs.max(axis=1, where=np.isfinite(costs), initial=-1.0))
