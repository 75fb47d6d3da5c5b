"""Form the hubs of today's network, and of any plan. `hubs.py` says what a hub is.

Each railroad's terminals are clustered apart from all others', so a rival's terminal never changes
a railroad's own hubs. Today's hubs are formed once. A plan's sites then join them, or start others.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites, among, per
from pipeline.errors import InputError
from pipeline.market.choice.carriers import Carriers
from pipeline.market.choice.hubs import Hubs, held_to_port, split_by_service
from pipeline.market.choice.roster import Roster
from pipeline.market.instance.network import Network
from pipeline.study.solver import Options

SPOT_MILES = 2.0  # assumed: terminals any nearer share the freight that one of them would get


class _HubKey(NamedTuple):
    railroad: str
    centre: int  # the terminal that started the hub


@dataclass
class _Clusters:
    """Some terminals, divided into hubs and markets."""

    parts: dict[_HubKey, dict[int, float]] = field(default_factory=dict)  # by hub, then terminal
    hub_centres: dict[str, list[int]] = field(default_factory=dict)  # by railroad
    market_centres: list[int] = field(default_factory=list)
    market_of: dict[int, int] = field(default_factory=dict)  # by terminal: where most of it is

    def add(self, roster: Roster, terminals: Iterable[int]) -> None:
        """Let terminals join the hubs and markets around them, in turn."""
        for terminal in terminals:
            self.add_to_market(roster, terminal)
            for railroad in _railroads_of(roster, terminal):
                self.add_to_hubs(roster, terminal, railroad)

    def add_to_market(self, roster: Roster, terminal: int) -> None:
        parts = roster.join(terminal, self.market_centres)
        self.market_of[terminal] = self.market_centres.index(max(parts, key=parts.__getitem__))

    def add_to_hubs(self, roster: Roster, terminal: int, railroad: str) -> None:
        centres = self.hub_centres.setdefault(railroad, [])
        for centre, part in roster.join(terminal, centres).items():
            self.parts.setdefault(_HubKey(railroad, centre), {})[terminal] = part

    def emptied(self) -> "_Clusters":
        """Return the same centres with no members, for a plan's sites to join."""
        centres = {railroad: list(centres) for railroad, centres in self.hub_centres.items()}
        return _Clusters({}, centres, list(self.market_centres), dict(self.market_of))


class _Hub(NamedTuple):
    """One hub. The arrays are [member], as in `Hubs`."""

    terminal: Ints
    part: Floats  # of the terminal in this hub, before any sharing of berths or yards
    membership: Floats
    colocation_share: Floats
    transfer_share: Floats
    company_earns: Flags
    lead: int  # the member whose rail miles the hub has
    railroad: str
    interline_code: int  # the same for one railroad's hubs, or -1 where the rule does not apply
    gateway: float
    """Today's largest inland part / the largest part that now takes transfers, or 0 if none does.
    It is 1 today, and keeps a hub as good a gateway whichever member takes over after a closure."""


class HubBuilder:
    """Forms the hubs of any plan on one network."""

    def __init__(self, network: Network, before_closures: Network | None, options: Options) -> None:
        self.roster = roster = Roster.of(network, before_closures, options)
        self._network, self._options = network, options
        self._carriers = Carriers(network.terminals, options)
        self._ruled_out, self._promised = _services(network, options)
        self._berths = _count_berths(roster, by_railroad=bool(options.trains))
        if options.trains:
            self._today = _clusters_today(roster)
            self._open = self._after_closures(self._today)
            self._railroads = sorted(frozenset().union(*roster.railroads))
            self._existing_hubs = {k: self._hub(k, of) for k, of in self._open.parts.items() if of}
            self._interchanges: dict[bytes, Floats] = {}

    def hubs(self, sites: Sites) -> Hubs:
        """Return the hubs of the existing terminals and some new sites."""
        if not self._options.trains:
            return self.one_each(np.array([*sites, *self._network.terminals.existing], np.int64))
        plan, existing = self._open.emptied(), self._open.parts
        plan.add(self.roster, sites)
        formed = self._existing_hubs | {
            key: self._hub(key, existing.get(key, {}) | parts) for key, parts in plan.parts.items()
        }
        number = {key: row for row, key in enumerate(existing | plan.parts)}
        keys = [key for key in number if key in formed]
        hubs = self._joined(
            [formed[key] for key in keys],
            number=np.array([number[key] for key in keys], np.int64),
            market=np.array([plan.market_of[key.centre] for key in keys], np.int64),
        )
        by_rail = np.isfinite(self._network.rail_miles)
        allowed = among((by_rail | by_rail.T) & ~self._ruled_out, hubs.terminal)
        ports, serves = self._network.ports, self._network.terminals.serves
        for site in (site for site in sites if serves[site]):
            port = int(ports.places[ports.names.index(serves[site])])
            hubs, allowed = held_to_port(hubs, allowed, site, port)
        return split_by_service(hubs, allowed)

    def company_of(self, sites: Sites) -> frozenset[str] | None:
        """Return the railroads of a plan's sites, if they stand for the company, or else None.

        They do in a state's own study, which chooses for the public and has no own terminals.
        """
        if self._options.objective != "public" or self._network.terminals.own.any():
            return None
        return frozenset().union(*(self.roster.railroads[site] for site in sites))

    def earning(self, hubs: Hubs, company: frozenset[str] | None) -> Flags:
        """Flag the members on whose lifts the company earns, given its `company_of`."""
        if company is None:
            return hubs.company_earns
        if self._options.trains:
            return np.isin(hubs.railroad, list(company))[hubs.hub]
        return np.array([bool(self.roster.railroads[k] & company) for k in hubs.terminal])

    def one_each(self, terminals: Ints) -> Hubs:
        """Make each of some terminals a hub of its own, as the paper does."""
        network, carriers = self._network, self._carriers
        legs, each = np.ix_(terminals, terminals), np.arange(len(terminals))
        interline = carriers.interline(terminals)
        interchange = np.zeros(interline.shape)
        gateway = (terminals >= network.terminals.candidates) & (network.dock[terminals] < 0)
        if carriers.matters:
            closeness = self.roster.closeness(terminals, terminals)
            interchange = closeness * interline * np.outer(gateway, gateway)
        return Hubs(
            terminal=terminals,
            hub=each,
            membership=np.array([self._berth_share(k) for k in terminals]),
            colocation_share=np.ones(len(terminals)),
            transfer_share=gateway.astype(float),
            company_earns=carriers.ours[terminals],
            only_place=np.full(len(terminals), -1),
            number=each,
            market=each,
            railroad=np.full(len(terminals), ""),
            rail_miles=np.where(self._ruled_out[legs], np.inf, network.rail_miles[legs]),
            interline=interline,
            promised_trains=self._promised[legs],
            company_share=carriers.company_share(terminals),
            interchange=interchange,
        )

    def _after_closures(self, today: _Clusters) -> _Clusters:
        """Take the closed terminals out of today's hubs, and add any that only this network has."""
        terminals, clusters = self._network.terminals, today.emptied()
        for key, parts in today.parts.items():
            clusters.parts[key] = {k: p for k, p in parts.items() if k < len(terminals.names)}
        clusters.add(self.roster, np.setdiff1d(terminals.existing, self.roster.today).tolist())
        return clusters

    def _hub(self, key: _HubKey, parts: dict[int, float]) -> _Hub:
        """Describe one hub, given each member's part in it."""
        roster, today = self.roster, self._today.parts.get(key, {})
        terminal, part = np.array(list(parts)), np.array(list(parts.values()))
        dock = self._network.dock[terminal]
        on_one_spot = (1 - roster.miles(terminal, terminal) / SPOT_MILES).clip(0.0)
        on_one_spot *= dock[:, None] == dock

        # The lead is the member with the largest part today, or if it has closed, the next door.
        lead = max(today or parts, key=(today or parts).__getitem__)
        if lead not in parts:
            lead = int(terminal[roster.miles(np.array([lead]), terminal).argmin()])
        named = self._carriers.matters and key.railroad in roster.railroads[lead]

        # Boxes change railroad only at today's inland terminals, or where one has been replaced.
        inland_today = {k: p for k, p in today.items() if not roster.dock_of[k]}
        closed = np.array([k for k in inland_today if k not in parts], np.int64)
        replaces = roster.closeness(terminal, closed).max(axis=1, initial=0.0)
        transfers = np.where([k in today for k in parts], 1.0, replaces) * (dock < 0)
        return _Hub(
            terminal=terminal,
            part=part,
            membership=part * [self._berth_share(k) * self._yard_share(k) for k in parts],
            colocation_share=1 / on_one_spot.sum(axis=1),
            transfer_share=transfers / (on_one_spot @ (transfers > 0)).clip(1.0),
            company_earns=np.array([self._carriers.earns(k, key.railroad) for k in parts]),
            lead=lead,
            railroad=key.railroad,
            interline_code=self._railroads.index(key.railroad) if named else -1,
            gateway=float(
                per(max(inland_today.values(), default=0.0), (part * (transfers > 0)).max())
            ),
        )

    def _joined(self, hubs: list[_Hub], number: Ints, market: Ints) -> Hubs:
        """Lay hubs out in arrays, and work out the legs between them."""
        sizes = [len(hub.terminal) for hub in hubs]
        first = np.cumsum([0, *sizes])[:-1]
        terminal = np.concatenate([np.arange(0), *(hub.terminal for hub in hubs)])
        lead = np.array([hub.lead for hub in hubs], np.int64)

        def between_hubs(combine: np.ufunc, between_members: Floats) -> Floats:
            return np.asarray(combine.reduceat(combine.reduceat(between_members, first), first, 1))

        # A hub's trains are as long as its lead's, so a site adds nothing by its place on the map.
        miles = among(self._network.rail_miles, lead)
        if (unlinked := np.isinf(miles) & (lead[:, None] != lead)).any():
            shortest = between_hubs(np.minimum, among(self._network.rail_miles, terminal))
            miles[unlinked] = shortest[unlinked]
        promised = np.zeros(miles.shape)
        if self._promised.any():
            part = np.concatenate([hub.part for hub in hubs])
            promised = between_hubs(np.add, among(self._promised, terminal) * np.outer(part, part))
        code = np.array([hub.interline_code for hub in hubs], np.int64)
        interline = (code[:, None] != code) & np.outer(code >= 0, code >= 0)
        return Hubs(
            terminal=terminal,
            hub=np.repeat(np.arange(len(hubs)), sizes),
            membership=np.concatenate([[], *(hub.membership for hub in hubs)]),
            colocation_share=np.concatenate([[], *(hub.colocation_share for hub in hubs)]),
            transfer_share=np.concatenate([[], *(hub.transfer_share for hub in hubs)]),
            company_earns=np.concatenate([[], *(hub.company_earns for hub in hubs)]) > 0,
            only_place=np.full(len(terminal), -1),
            number=number,
            market=market,
            railroad=np.array([hub.railroad for hub in hubs], str),
            rail_miles=np.where(miles < self._options.min_rail_miles, np.inf, miles),
            interline=interline,
            promised_trains=promised,
            company_share=np.ones(miles.shape),
            interchange=self._interchange(lead, np.array([h.gateway for h in hubs])) * interline,
        )

    def _interchange(self, lead: Ints, gateway: Floats) -> Floats:
        """Return the closeness of each pair of gateways. It is the same in most plans, so kept."""
        at = np.where(gateway > 0, lead, 0)
        if (key := at.tobytes()) not in self._interchanges:
            self._interchanges[key] = self.roster.closeness(at, at)
        return np.asarray(self._interchanges[key] * np.outer(gateway, gateway))

    def _berth_share(self, terminal: int) -> float:
        """A box lands at one berth, so a port's d docks count 1 / d each. A ramp counts 1."""
        port = self.roster.dock_of[terminal]
        return 1 / max(self._berths[port], 1) if port else 1.0

    def _yard_share(self, terminal: int) -> float:
        """Return how much an inland yard counts in the hub of each of its railroads.

        A yard on n railroads is still one yard. On thin lanes, a hub's boxes go as its weight to
        the power 1 / (1 - elasticity). So at a weight of n^-(1 - elasticity), each of the n hubs
        wins 1 / n of what one would. A new site takes after its railroad's nearest yard, as far as
        it is close: otherwise a copy of a shared yard would seem to add something.
        """
        roster, trains = self.roster, self._options.trains
        if roster.dock_of[terminal] or not trains:
            return 1.0
        railroads = float(len(roster.railroads[terminal]) or 1)
        if terminal < self._network.terminals.candidates:
            nearest, closeness = roster.nearest_alike(terminal)
            railroads *= (len(roster.railroads[nearest]) / railroads) ** closeness
        return float(railroads ** (trains.elasticity - 1))


def _railroads_of(roster: Roster, terminal: int) -> list[str]:
    """A competitor that names no railroad shares trains with no other terminal."""
    return sorted(roster.railroads[terminal]) or [f"of {roster.names[terminal]}"]


def _clusters_today(roster: Roster) -> _Clusters:
    """Cluster today's terminals. The most crowded go first, so that centres are in the cities."""
    clusters, by_railroad = _Clusters(), dict[str, list[int]]()
    for terminal in roster.most_crowded_first(roster.today.tolist()):
        clusters.add_to_market(roster, terminal)
        for railroad in _railroads_of(roster, terminal):
            by_railroad.setdefault(railroad, []).append(terminal)
    for railroad in sorted(by_railroad):
        for terminal in roster.most_crowded_first(by_railroad[railroad]):
            clusters.add_to_hubs(roster, terminal, railroad)
    return clusters


def _count_berths(roster: Roster, *, by_railroad: bool) -> Counter[str]:
    """Count each port's docks today, or with trains, the railroads on them."""
    if not by_railroad:
        return Counter(roster.dock_of[k] for k in roster.today)
    served = {(roster.dock_of[k], mark) for k in roster.today for mark in roster.railroads[k]}
    return Counter(port for port, _ in served)


def _services(network: Network, options: Options) -> tuple[Flags, Floats]:
    """Return, as [terminal, terminal], where no train may run, and the trains a week promised."""
    names, candidates = network.terminals.names, network.terminals.candidates
    banned = [k for k in range(candidates) if names[k] in options.must_not_open]
    services, miles = network.services.without(banned), network.rail_miles
    for start, end, trains, _ in zip(*services, strict=True):
        ways = np.array([miles[start, end], miles[end, start]])
        if end >= 0 and trains != 0 and (ways[np.isfinite(ways)] < options.min_rail_miles).all():
            raise InputError(
                f"A train is listed from {names[start]} to {names[end]}, but its "
                f"{ways.min():.0f} miles are under min_rail_miles. Lower that setting."
            )
    ruled_out = services.ruled_out(names, candidates, sites_limit=not options.trains)
    return ruled_out, services.pairs(services.trains_per_week > 0, len(names))
