"""The hubs that shippers choose between.

In the paper's model every terminal is a choice of its own, so a copy of one counts as more choice:
the red bus and the blue bus. With `[model.trains]`, terminals near each other form a *market*, and
one railroad's terminals in one market form a *hub*, which counts once. A terminal near a market's
edge is partly in it, and partly in a market of its own. That is a cross-nested logit.
"""

from collections import defaultdict
from functools import cache
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites, per, totals_by
from pipeline.earth import great_circle_miles
from pipeline.errors import InputError
from pipeline.market.carriers import Carriers
from pipeline.market.instance import Distances
from pipeline.study.choice import Trains
from pipeline.study.solver import Options

SPOT_MILES = 2.0  # assumed: terminals any nearer share the freight that one of them would get


class Hubs(NamedTuple):
    """The hubs of some open terminals. A *member* is a terminal in a hub. They are in order."""

    terminal: Ints  # [member]
    hub: Ints  # [member]
    part: Floats  # [member]: how much of the terminal is in the hub
    alone: Floats  # [member]: 1, or less where several of the hub's terminals stand on one spot
    ours: Flags  # [member]: the company earns on its lifts
    market: Ints  # [hub]
    rail_miles: Floats  # [hub, hub]: infinite where no train may run
    interline: Flags  # [hub, hub]
    promised: Floats  # [hub, hub]: trains a week
    company_part: Floats  # [hub, far hub]: of a shared terminal's boxes, those that earn
    crosstown: Floats  # [hub, hub]: how readily a box changes railroad between the two

    @property
    def first(self) -> Ints:
        """Each hub's first member."""
        return self.hub.searchsorted(np.arange(len(self.market)))


class _HubKey(NamedTuple):
    market: int
    railroad: str


_Members = dict[_HubKey, dict[int, float]]


class Markets:
    """Forms the hubs of any plan. Markets are those of today's network, closed terminals included.

    Terminals are numbered as in `network`, followed by any that have closed.
    """

    def __init__(self, network: Distances, today: Distances | None, options: Options) -> None:
        terminals, self._network, self._trains = network.terminals, network, options.trains
        self._existing = np.array(terminals.existing, np.int64)
        self._carriers = Carriers(terminals, options, warn=True)
        self._market_miles = (options.trains or Trains()).market_miles
        self._read_services(options)

        self._names, self._lon_lat = list(terminals.names), terminals.lon_lat
        self._docks, self._running = _docks(network), self._carriers.running
        self._by_rail, self._today = network.rail_miles, self._existing
        if today:
            self._add_closed(today, options)
        self._berths = defaultdict[str, int](int)
        if not self._trains:
            for terminal in self._today:
                self._berths[self._docks[terminal]] += 1
            return

        linked, self._shortest = np.isfinite(network.rail_miles), options.min_rail_miles
        self._allowed = (linked | linked.T) & ~self._ruled_out
        self._among = cache(lambda some: self.closeness(*[np.array(some, np.int64)] * 2))
        # The most crowded terminals found the markets, so that a market is centred on its city.
        crowd = self.closeness(self._today, self._today).sum(axis=1)
        self._centres: list[int] = []
        self._members: _Members = {}
        for row in sorted(
            range(len(crowd)), key=lambda k: (-crowd[k], self._names[self._today[k]])
        ):
            self._join(int(self._today[row]), self._centres, self._members)
        self._lead = {key: max(of, key=of.__getitem__) for key, of in self._members.items()}
        self._inland_today = {
            key: max((part for k, part in of.items() if not self._docks[k]), default=0.0)
            for key, of in self._members.items()
        }
        for dock, _ in {(self._docks[k], mark) for k in self._today for mark in self._running[k]}:
            self._berths[dock] += 1
        self._members = {
            key: {k: part for k, part in of.items() if k < len(terminals.names)}
            for key, of in self._members.items()
        }
        for terminal in np.setdiff1d(self._existing, self._today).tolist():
            self._join(terminal, self._centres, self._members)

    def closeness(self, some: Ints, others: Ints) -> Floats:
        """Return 1 within half of `market_miles`, falling in a line to 0 at `market_miles`."""
        return np.asarray(
            (2 - 2 * self._miles(some[:, None], others) / self._market_miles).clip(0, 1)
        )

    def neighbours(self, site: int) -> tuple[str, float]:
        """Return today's nearest terminal of a site's railroad and kind, and their closeness."""
        alike = [
            k
            for k in self._today.tolist()
            if self._running[k] & self._running[site] and self._docks[k] == self._docks[site]
        ]
        if not (self._trains and alike):
            return "", 0.0
        nearest = alike[self._miles(np.array([site]), np.array(alike)).argmin()]
        return self._names[nearest], self.closeness(np.array([site]), np.array([nearest])).item()

    def hubs(self, sites: Sites) -> Hubs:
        """Return the hubs of the existing terminals and some new sites."""
        if not self._trains:
            return self.apart(np.array([*sites, *self._existing], np.int64))
        centres, members = list(self._centres), {k: dict(of) for k, of in self._members.items()}
        for site in sites:
            self._join(site, centres, members)
        members = {key: of for key, of in members.items() if of}
        rows = [
            (k, hub, part, self._carriers.earns(k, key.railroad))
            for hub, (key, of) in enumerate(members.items())
            for k, part in of.items()
        ]
        table = np.array(rows, float).reshape(-1, 4).T
        terminal, hub, part = table[0].astype(np.int64), table[1].astype(np.int64), table[2]
        first = hub.searchsorted(np.arange(len(members)))
        lead = np.array([self._lead_of(*one) for one in members.items()], np.int64)

        # A hub's trains are as long as its lead's, so a site adds nothing by its place on the map.
        miles, pairs = self._network.rail_miles[np.ix_(lead, lead)], np.ix_(terminal, terminal)
        if (unlinked := np.isinf(miles) & (lead[:, None] != lead)).any():
            miles[unlinked] = _by_hub(np.minimum, self._network.rail_miles[pairs], first)[unlinked]
        promised = np.zeros(miles.shape)
        if (self._network.services.trains_per_week > 0).any():
            promised = _by_hub(np.add, self._promised[pairs] * np.outer(part, part), first)
        railroad = np.unique([key.railroad for key in members], return_inverse=True)[1]
        named = np.array([bool(self._running[k]) for k in lead], np.bool_) & self._carriers.matters
        interline = (railroad[:, None] != railroad) & np.outer(named, named)
        # Boxes change railroad at today's hubs, which a new site makes no more of a gateway.
        dock = self._network.dock[terminal]
        gateway = np.array([self._inland_today.get(key, 0.0) for key in members])
        gateway = per(gateway, np.maximum.reduceat(part * (dock < 0), first))
        crosstown = np.outer(gateway, gateway) * interline
        crosstown[np.ix_(gateway > 0, gateway > 0)] *= self._among(
            tuple(lead[gateway > 0].tolist())
        )
        one, other = np.nonzero((hub[:, None] == hub) & (dock[:, None] == dock))
        on_one_spot = (1 - self._miles(terminal[one], terminal[other]) / SPOT_MILES).clip(0.0)
        hubs = Hubs(
            terminal=terminal,
            hub=hub,
            part=part * self._berth_parts(terminal),
            alone=1 / totals_by(one, on_one_spot),
            ours=table[3] > 0,
            market=np.array([key.market for key in members], np.int64),
            rail_miles=np.where(miles < self._shortest, np.inf, miles),
            interline=interline,
            promised=promised,
            company_part=np.ones(miles.shape),
            crosstown=crosstown,
        )
        return _divided(hubs, self._allowed[pairs])

    def apart(self, terminals: Ints) -> Hubs:
        """Make each terminal a hub of its own, as the paper does."""
        legs, every = np.ix_(terminals, terminals), np.arange(len(terminals))
        interline = self._carriers.interline(terminals)
        crosstown = np.zeros(interline.shape)
        if self._carriers.matters:
            gateway = np.isin(terminals, self._existing) & (self._network.dock[terminals] < 0)
            crosstown = (
                self.closeness(terminals, terminals) * interline * np.outer(gateway, gateway)
            )
        return Hubs(
            terminal=terminals,
            hub=every,
            part=self._berth_parts(terminals),
            alone=np.ones(len(terminals)),
            ours=self._carriers.ours[terminals],
            market=every,
            rail_miles=np.where(self._ruled_out[legs], np.inf, self._network.rail_miles[legs]),
            interline=interline,
            promised=self._promised[legs],
            company_part=self._carriers.company_part(terminals),
            crosstown=crosstown,
        )

    def _join(self, terminal: int, centres: list[int], members: _Members) -> None:
        """Put a terminal in the markets around it, the oldest first. The rest founds a new one.

        So its parts depend only on where it is, and a copy has the same.
        """
        (near,) = self.closeness(np.array([terminal]), np.array(centres, np.int64))
        left, parts = 1.0, {}
        for market in np.flatnonzero(near).tolist():
            if left > 0:
                parts[market] = min(left, float(near[market]))
                left -= parts[market]
        if left > 0:
            parts[len(centres)] = left
            centres.append(terminal)
        for railroad in sorted(self._running[terminal]) or [f"of {self._names[terminal]}"]:
            for market, part in parts.items():
                key = _HubKey(market, railroad)
                members.setdefault(key, {})[terminal] = part

    def _lead_of(self, key: _HubKey, members: dict[int, float]) -> int:
        """Return the hub's lead terminal today, or if that has closed, the nearest to it."""
        if key not in self._lead:
            return max(members, key=members.__getitem__)
        if (lead := self._lead[key]) in members:
            return lead
        return list(members)[self._miles(np.array([lead]), np.array(list(members))).argmin()]

    def _berth_parts(self, terminals: Ints) -> Floats:
        """A box lands at one berth, so a port's docks are one choice between them."""
        docks = (self._docks[k] for k in terminals)
        return np.array([1 / max(self._berths.get(dock, 1), 1) if dock else 1.0 for dock in docks])

    def _miles(self, some: Ints, others: Ints) -> Floats:
        """Return miles in a straight line, or by rail where a terminal has no point. Broadcasts."""
        miles = great_circle_miles(self._lon_lat[some], self._lon_lat[others])
        by_rail = np.minimum(self._by_rail[some, others], self._by_rail[others, some])
        return np.where(some == others, 0.0, np.where(np.isnan(miles), by_rail, miles))

    def _read_services(self, options: Options) -> None:
        names, candidates = self._network.terminals[:2]
        banned = [k for k in range(candidates) if names[k] in options.must_not_open]
        services, miles = self._network.services.without(banned), self._network.rail_miles
        self._ruled_out = services.ruled_out(names, candidates, sites_limit=not options.trains)
        self._promised = services.pairs(services.trains_per_week > 0, len(names))
        for start, end, trains in zip(*services, strict=True):
            ways = np.array([miles[start, end], miles[end, start]])
            if (
                end >= 0
                and trains != 0
                and (ways[np.isfinite(ways)] < options.min_rail_miles).all()
            ):
                raise InputError(
                    f"services lists a train from {names[start]} to {names[end]}, but its "
                    f"{ways.min():.0f} miles are under min_rail_miles. Lower that setting."
                )

    def _add_closed(self, today: Distances, options: Options) -> None:
        before, count = today.terminals, len(self._names)
        closed = [k for k in before.existing if before.names[k] not in self._names]
        running, docks = Carriers(before, options, warn=False).running, _docks(today)
        self._names += [before.names[k] for k in closed]
        self._lon_lat = np.vstack([self._lon_lat, before.lon_lat[closed]])
        self._docks += [docks[k] for k in closed]
        self._running = self._running + [running[k] for k in closed]
        number = {name: k for k, name in enumerate(self._names)}
        kept = [k for k, name in enumerate(before.names) if name in number]
        rows = [number[before.names[k]] for k in kept]
        self._by_rail = np.full((len(number), len(number)), np.inf)
        self._by_rail[np.ix_(rows, rows)] = today.rail_miles[np.ix_(kept, kept)]
        self._by_rail[:count, :count] = self._network.rail_miles
        self._today = np.array([number[before.names[k]] for k in before.existing], np.int64)


def _docks(network: Distances) -> list[str]:
    ports = dict(zip(network.ports.places.tolist(), network.ports.names, strict=True))
    return [ports.get(place, "") for place in network.dock.tolist()]


def _by_hub(combine: np.ufunc, by_member: Floats, first: Ints) -> Floats:
    return np.asarray(combine.reduceat(combine.reduceat(by_member, first, 0), first, 1))


def _divided(hubs: Hubs, allowed: Flags) -> Hubs:
    """Give the trains that only some of a hub's members may load to a further hub, of just those.

    `allowed` is [member, member]. Otherwise a shuttle's terminal would take freight from its
    neighbour for trains that it does not have.
    """
    first, count = hubs.first, len(hubs.market)
    linked = np.isfinite(hubs.rail_miles) | np.isfinite(hubs.rail_miles.T)
    if (allowed | ~linked[hubs.hub][:, hubs.hub]).all():
        return hubs
    may = np.logical_or.reduceat(allowed, first, 1) & linked[hubs.hub]  # [member, far hub]
    by_all = np.logical_and.reduceat(may, first, 0)
    members, hub, source, runs = [np.arange(len(may))], [hubs.hub], [*range(count)], [*by_all]
    for divided in np.unique(hubs.hub[(may & ~by_all[hubs.hub]).any(axis=1)]):
        (rows,) = np.nonzero(hubs.hub == divided)
        for subset in np.unique(may[rows].T, axis=0):
            if subset.any() and not subset.all():
                members.append(rows[subset])
                hub.append(np.full(subset.sum(), len(source)))
                source.append(divided)
                runs.append((subset == may[rows].T).all(axis=1))
    kept, pairs = np.concatenate(members), np.ix_(source, source)
    run = np.array(runs, np.bool_).reshape(len(source), count)[:, source]
    return Hubs(
        hubs.terminal[kept],
        np.concatenate(hub),
        hubs.part[kept],
        hubs.alone[kept],
        hubs.ours[kept],
        hubs.market[source],
        np.where(run & run.T, hubs.rail_miles[pairs], np.inf),
        *(table[pairs] for table in hubs[-4:]),
    )
