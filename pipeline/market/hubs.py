"""The hubs that shippers choose between.

In the paper's model every terminal is a choice of its own, so a copy of one counts as more choice:
the red bus and the blue bus. With `[model.trains]`, terminals near each other form a *market*, and
one railroad's terminals in one market form a *hub*, which counts once. A terminal near a market's
edge is partly in it, and partly in a market of its own. That is a cross-nested logit.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites, among, per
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


class _Hub(NamedTuple):
    members: Floats  # [terminal, its part, its part of a berth, alone, ours; member]
    lead: int
    railroad: int  # -1 where the interline rule does not apply
    gateway: float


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
        self._crosstown: dict[bytes, Floats] = {}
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
        self._railroads = sorted(frozenset().union(*self._running))
        self._hubs = {key: self._hub(key, of) if of else None for key, of in self._members.items()}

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
        centres, joined = list(self._centres), _Members()
        for site in sites:
            self._join(site, centres, joined)
        hubs = {key: hub for key, hub in self._hubs.items() if hub or key in joined}
        hubs |= {k: self._hub(k, self._members.get(k, {}) | of) for k, of in joined.items()}
        every = [*filter(None, hubs.values())]
        terminal, part, berth, alone, ours = np.hstack(
            [np.zeros((5, 0)), *(h.members for h in every)]
        )
        terminal, sizes = terminal.astype(np.int64), [h.members.shape[1] for h in every]
        hub, first = np.repeat(np.arange(len(every)), sizes), np.cumsum([0, *sizes])[:-1]
        lead, gateway = (
            np.array([h.lead for h in every], np.int64),
            np.array([h.gateway for h in every]),
        )

        # A hub's trains are as long as its lead's, so a site adds nothing by its place on the map.
        by_rail = self._network.rail_miles
        miles = among(by_rail, lead)
        if (unlinked := np.isinf(miles) & (lead[:, None] != lead)).any():
            miles[unlinked] = _by_hub(np.minimum, among(by_rail, terminal), first)[unlinked]
        promised = np.zeros(miles.shape)
        if (self._network.services.trains_per_week > 0).any():
            promised = _by_hub(
                np.add, among(self._promised, terminal) * np.outer(part, part), first
            )
        railroad = np.array([h.railroad for h in every], np.int64)
        interline = (railroad[:, None] != railroad) & np.outer(railroad >= 0, railroad >= 0)
        if (key := (at := np.where(gateway > 0, lead, 0)).tobytes()) not in self._crosstown:
            self._crosstown[key] = self.closeness(at, at)
        whole = Hubs(
            *(terminal, hub, part * berth, alone, ours > 0),
            market=np.array([key.market for key in hubs], np.int64),
            rail_miles=np.where(miles < self._shortest, np.inf, miles),
            interline=interline,
            promised=promised,
            company_part=np.ones(miles.shape),
            crosstown=self._crosstown[key] * interline * np.outer(gateway, gateway),
        )
        return _divided(whole, among(self._allowed, terminal))

    def _hub(self, key: _HubKey, members: dict[int, float]) -> _Hub:
        terminal, part = np.array(list(members)), np.array(list(members.values()))
        dock, miles = self._network.dock[terminal], self._miles(terminal[:, None], terminal)
        on_one_spot = (1 - miles / SPOT_MILES).clip(0.0) * (dock[:, None] == dock)
        ours = [self._carriers.earns(k, key.railroad) for k in members]
        # Its lead is today's, or if that has closed, the nearest to it.
        if (lead := self._lead.get(key, int(terminal[part.argmax()]))) not in members:
            lead = int(terminal[self._miles(np.array(lead), terminal).argmin()])
        named = self._carriers.matters and key.railroad in self._running[lead]
        return _Hub(
            np.array([terminal, part, self._berth_parts(terminal), 1 / on_one_spot.sum(1), ours]),
            lead,
            self._railroads.index(key.railroad) if named else -1,
            # Boxes change railroad at today's hubs, which a new site makes no more of a gateway.
            float(per(self._inland_today.get(key, 0.0), (part * (dock < 0)).max())),
        )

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
    if (allowed | ~among(linked, hubs.hub)).all():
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
