"""What an assignment starts from: the priced lanes, the legs that are open, and the fit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Rows
from pipeline.demand.draws import Scenarios
from pipeline.market.factored import Lanes
from pipeline.market.hubs import Hubs
from pipeline.market.instance import Distances
from pipeline.market.routes import DESTINATION, ORIGIN
from pipeline.market.utility import MILES, rail_cost
from pipeline.market.weights import Decay
from pipeline.study.choice import ChoiceModel
from pipeline.threads import by_lane, in_parts

LARGEST_POWER = 600.0  # of e, with room left in a float to multiply it
USUAL_HAUL = 1000.0  # miles: under power decay, terminals of one hub are compared on such a trip


@dataclass(frozen=True, eq=False)
class Setting:
    """What every plan has in common."""

    network: Distances
    model: ChoiceModel
    scenarios: Scenarios
    lanes: Lanes
    drayage_cost: Floats  # [end, place, terminal]
    _scales: list[tuple[Floats, Floats]] = field(default_factory=list, init=False)

    @property
    def decay(self) -> Decay:
        model = self.model
        return Decay(model.decay == "exponential", model.alpha / model.nest, model.nest)

    def odds_scale(self, constant: Floats) -> Floats:
        """Return exp(constant + alpha x truck cost). It is kept, as every plan has the same."""
        for known, scale in self._scales[:]:
            if known is constant:
                return scale

        def on(rows: Rows) -> Floats:
            power = constant[rows] + self.model.alpha * self.lanes.truck_cost[rows]
            return np.asarray(np.exp(power.clip(max=LARGEST_POWER)))

        self._scales[:] = [(constant, scale := by_lane(on, len(constant)))]
        return scale


@dataclass(frozen=True, eq=False)
class Fit:
    """All that is calibrated or found at equilibrium. Each is a term of utility, in logs."""

    constant: Floats  # [lane]: rail's alternative-specific constant
    matching: Floats  # [terminal]: the shadow price that matches its known lifts
    crowding: Floats  # [terminal]: the shadow price that holds it to its capacity
    frequency: Floats  # [market, market]: of the trains that the freight earns

    def presence(self, hubs: Hubs) -> Floats:
        return np.asarray(hubs.membership * np.exp(self.matching + self.crowding)[hubs.terminal])


class Drayage(NamedTuple):
    """At one end of the lanes, a row for each place and each member within its reach."""

    place: Ints
    member: Ints
    leg: Ints  # the row's leg, which is its place and hub
    first: Ints  # [leg]: its first row
    cost: Floats
    behind: Floats  # its weight against that of the leg's nearest member

    @classmethod
    def of(cls, setting: Setting, hubs: Hubs, end: int) -> "Drayage":
        table = setting.drayage_cost[end].take(hubs.terminal, axis=1)
        place, member = np.nonzero(np.isfinite(table))
        begins = np.diff(place * len(hubs.number) + hubs.hub[member], prepend=-1) > 0
        leg, first, cost = begins.cumsum() - 1, np.flatnonzero(begins), table[place, member]
        rate, prices = setting.decay.rate, setting.model.cost or MILES
        rate /= 1.0 if setting.decay.exponential else USUAL_HAUL * prices.per_mile("rail")
        behind = np.exp(-rate * (cost - np.minimum.reduceat(cost, first)[leg]))
        return cls(place, member, leg, first, cost, behind)


class OpenNetwork:
    """The legs of some hubs."""

    def __init__(self, setting: Setting, hubs: Hubs) -> None:
        self.setting, self.hubs = setting, hubs
        self.ends = Drayage.of(setting, hubs, ORIGIN), Drayage.of(setting, hubs, DESTINATION)
        self.rail_cost = rail_cost(hubs.rail_miles, hubs.interline, setting.model)

    def reached(self, terminals: Flags) -> Ints:
        """Return the lanes that have an end within drayage of any of the flagged terminals."""
        near = np.asarray(np.isfinite(self.setting.drayage_cost[:, :, terminals]).any(axis=2))
        (origin, destination, _), (leaves, arrives) = self.setting.lanes, near

        def among(at: slice) -> Ints:
            reached = leaves.take(origin[at]) | arrives.take(destination[at])
            return np.flatnonzero(reached) + int(at.start)

        lanes: Ints = np.concatenate([*in_parts(among, len(origin))])
        return lanes
