"""Where the terminals stand, and how close they are to each other."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.earth import great_circle_miles
from pipeline.market.choice.carriers import Carriers
from pipeline.market.instance.network import Network
from pipeline.study.choice import Trains
from pipeline.study.solver import Options


@dataclass(frozen=True, eq=False)
class Roster:
    """Every terminal of an instance, in its order, followed by any that the study closes.

    Closed terminals are listed because they still shape today's hubs and markets.
    """

    names: list[str]
    lon_lat: Floats  # [terminal, 2], NaN where a terminal has no point
    dock_of: list[str]  # the port on whose dock each stands, or "" for an inland ramp
    railroads: list[frozenset[str]]  # those that run trains at each
    rail_miles: Floats  # [from terminal, to terminal]
    today: Ints  # the terminals that are open today, before any closure
    market_miles: float

    @classmethod
    def of(cls, network: Network, before_closures: Network | None, model: Options) -> "Roster":
        """List a network's terminals, and those that only the network before closures has."""
        terminals, ports = network.terminals, network.ports
        port_at = dict(zip(ports.places.tolist(), ports.names, strict=True))
        roster = cls(
            names=list(terminals.names),
            lon_lat=terminals.lon_lat,
            dock_of=[port_at.get(place, "") for place in network.dock.tolist()],
            railroads=Carriers(terminals, model).running,
            rail_miles=network.rail_miles,
            today=np.array(terminals.existing, np.int64),
            market_miles=(model.trains or Trains()).market_miles,
        )
        if before_closures is None:
            return roster
        return roster._with_closed(cls.of(before_closures, None, model))

    def miles(self, some: Ints, others: Ints) -> Floats:
        """Return [some, others] miles: straight, or by rail where a terminal has no point."""
        some = some[:, None]
        straight = great_circle_miles(self.lon_lat[some], self.lon_lat[others])
        by_rail = np.minimum(self.rail_miles[some, others], self.rail_miles[others, some])
        return np.where(some == others, 0.0, np.where(np.isnan(straight), by_rail, straight))

    def closeness(self, some: Ints, others: Ints) -> Floats:
        """Return, as [some, others], 2 - 2 miles / market_miles, held between 0 and 1.

        So it is 1 within half of `market_miles`, and 0 from `market_miles` on.
        """
        return np.asarray((2 - 2 * self.miles(some, others) / self.market_miles).clip(0, 1))

    def nearest_alike(self, site: int) -> tuple[int, float]:
        """Return today's nearest terminal of a site's railroad and kind, and their closeness.

        The kinds are an inland ramp, and a dock of each port. With none, return the site and 0.
        """
        alike = [
            k
            for k in self.today.tolist()
            if self.railroads[k] & self.railroads[site] and self.dock_of[k] == self.dock_of[site]
        ]
        if not alike:
            return site, 0.0
        here = np.array([site])
        nearest = alike[self.miles(here, np.array(alike)).argmin()]
        return nearest, self.closeness(here, np.array([nearest])).item()

    def most_crowded_first(self, terminals: list[int]) -> list[int]:
        """Order terminals by their total closeness to the others, and then by name."""
        group = np.array(terminals, np.int64)
        crowd = dict(zip(terminals, self.closeness(group, group).sum(axis=1), strict=True))
        return sorted(terminals, key=lambda k: (-crowd[k], self.names[k]))

    def join(self, terminal: int, centres: list[int]) -> dict[int, float]:
        """Divide a terminal among the clusters around some centres. Return its part in each.

        It joins each cluster by its closeness to the centre, the oldest first. If any of it is
        left, it becomes the centre of a new cluster, and is appended to `centres`. Its parts thus
        add up to 1 and depend only on where it stands, so a copy has the same.
        """
        (closeness,) = self.closeness(np.array([terminal]), np.array(centres, np.int64))
        left, parts = 1.0, {}
        for row in np.flatnonzero(closeness).tolist():
            if left > 0:
                parts[centres[row]] = min(left, float(closeness[row]))
                left -= parts[centres[row]]
        if left > 0:
            parts[terminal] = left
            centres.append(terminal)
        return parts

    def _with_closed(self, before: "Roster") -> "Roster":
        closed = [k for k in before.today.tolist() if before.names[k] not in self.names]
        names, count = self.names + [before.names[k] for k in closed], len(self.names)
        number = {name: k for k, name in enumerate(names)}
        kept = [k for k, name in enumerate(before.names) if name in number]
        rows = [number[before.names[k]] for k in kept]
        rail_miles = np.full((len(names), len(names)), np.inf)
        rail_miles[np.ix_(rows, rows)] = before.rail_miles[np.ix_(kept, kept)]
        rail_miles[:count, :count] = self.rail_miles
        return replace(
            self,
            names=names,
            lon_lat=np.vstack([self.lon_lat, before.lon_lat[closed]]),
            dock_of=self.dock_of + [before.dock_of[k] for k in closed],
            railroads=self.railroads + [before.railroads[k] for k in closed],
            rail_miles=rail_miles,
            today=np.array([number[before.names[k]] for k in before.today], np.int64),
        )
