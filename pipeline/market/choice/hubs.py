"""The hubs that shippers choose between.

In the paper's model every terminal is a choice of its own, so a copy of one counts as more choice:
the red bus and the blue bus. With `[model.trains]`, one railroad's terminals near each other form a
*hub*, which counts once and earns its own trains. A terminal near a hub's edge is partly in it, and
partly in a hub of its own. So hubs overlap, and each is weighted as its best member, with no
sum over them. Without trains, each terminal is a hub.

A *member* is one terminal in one hub. A terminal on two railroads is a member of a hub of each.
`hub_builder.py` forms the hubs, and this file says what they are.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pipeline.arrays import Flags, Floats, Ints, among


class Hubs(NamedTuple):
    """The hubs of some open terminals. Members are listed hub by hub."""

    terminal: Ints
    """[member] The terminal's position in the instance."""
    hub: Ints
    """[member] The hub's position in the arrays below."""
    membership: Floats
    """[member] How much the terminal counts in the hub, from 0 to 1. It is its part in the hub,
    times its share of its port's berths or of a yard that several railroads use."""
    colocation_share: Floats
    """[member] 1 / the number of the hub's terminals on this spot, so that a copy splits lifts and
    adds none. Each counts max(0, 1 - miles / SPOT_MILES), and a dock counts only with its like."""
    transfer_share: Floats
    """[member] The same for boxes that change railroad here. It is 0 at a dock, and at a new site
    unless that replaces a closed terminal."""
    company_earns: Flags
    """[member] Whether the company earns on its lifts."""
    only_place: Ints
    """[member] The one place whose freight it takes, or -1 for all within reach. It is a port,
    where the member is a yard as it loads a shuttle's trains."""

    number: Ints
    """[hub] Its row in `EquilibriumTerms.train_utility`. With trains, today's hubs keep theirs
    in every plan, and a hub that is split by its services shares its parent's."""
    market: Ints
    """[hub] The city that it serves, which all railroads' hubs there share. It has no part in the
    shippers' choice, and only groups lanes for reports and estimates. `market_miles` sets the size
    of both hubs and markets."""

    railroad: NDArray[np.str_]
    """[hub] Whose trains it has. Without trains it is "", as a hub is then a terminal, which may be
    on several railroads."""

    rail_miles: Floats
    """[from hub, to hub] Infinite where no train may run."""
    interline: Flags
    """[from hub, to hub] Whether a box must change railroad on the way."""
    promised_trains: Floats
    """[hub, hub] Trains a week that the services table promises, summed over pairs of members and
    weighted by their parts. A promise at a shared yard counts for each of its railroads."""
    company_share: Floats
    """[hub, far hub] Of a shared terminal's boxes on that leg, those on the company's trains.
    With trains it is 1, as each railroad has hubs of its own."""
    interchange: Floats
    """[hub, hub] How readily a box is trucked across town between the two hubs in order to change
    railroad: their closeness, from 0 to 1, times each one's `_Hub.gateway`."""

    @property
    def haul_miles(self) -> Floats:
        """`rail_miles`, with 0 where no train may run."""
        return np.nan_to_num(self.rail_miles, posinf=0.0)

    @property
    def first_member(self) -> Ints:
        """[hub] The position of its first member, as `np.add.reduceat` takes it."""
        return self.hub.searchsorted(np.arange(len(self.number)))


def held_to_port(hubs: Hubs, allowed: Flags, site: int, port: int) -> tuple[Hubs, Flags]:
    """Let a shuttle's trains carry only its port's boxes, and only on its own railroad if it can.

    `allowed` is [member, member], and already has the shuttle's yard as its one destination. That
    yard may be in several railroads' hubs, and may load a city's freight too. So it is listed again
    as a member that takes only the port's boxes, and the shuttle's trains run to that one alone.
    """
    here, railroad = hubs.terminal == site, hubs.railroad[hubs.hub]
    yards = allowed[here].any(axis=0)
    if (ours := yards & np.isin(railroad, railroad[here])).any():
        yards = ours
    rows = np.repeat(np.arange(len(here)), 1 + yards)
    again, here = np.diff(rows, prepend=-1) == 0, here[rows]
    special = here | again
    allowed = among(allowed, rows) & ~special & ~special[:, None]
    allowed |= np.outer(here, again) | np.outer(again, here)
    held = hubs._replace(
        terminal=hubs.terminal[rows],
        hub=hubs.hub[rows],
        membership=hubs.membership[rows],
        colocation_share=hubs.colocation_share[rows],
        transfer_share=hubs.transfer_share[rows] * ~again,
        company_earns=hubs.company_earns[rows],
        only_place=np.where(again, port, hubs.only_place[rows]),
    )
    return held, allowed


def split_by_service(hubs: Hubs, allowed: Flags) -> Hubs:
    """Give the trains that only some of a hub's members may load to a further hub of just those.

    `allowed` is [member, member]. Without this, a shuttle's terminal would take freight from its
    neighbour for trains that it does not have. A further hub keeps its parent's number.
    """
    first, count = hubs.first_member, len(hubs.number)
    linked = np.isfinite(hubs.rail_miles) | np.isfinite(hubs.rail_miles.T)
    if (allowed | ~among(linked, hubs.hub)).all():
        return hubs
    may_load = np.logical_or.reduceat(allowed, first, 1) & linked[hubs.hub]  # [member, far hub]
    all_may_load = np.logical_and.reduceat(may_load, first, 0)  # [hub, far hub]

    # Each hub keeps the trains that all its members may load. Further hubs are added to the lists.
    members, hub_of_members = [np.arange(len(may_load))], [hubs.hub]
    parent, runs_to = [*range(count)], [*all_may_load]
    for divided in np.unique(hubs.hub[(may_load & ~all_may_load[hubs.hub]).any(axis=1)]):
        (rows,) = np.nonzero(hubs.hub == divided)
        for subset in np.unique(may_load[rows].T, axis=0):
            if subset.any() and not subset.all():
                members.append(rows[subset])
                hub_of_members.append(np.full(subset.sum(), len(parent)))
                parent.append(divided)
                runs_to.append((subset == may_load[rows].T).all(axis=1))

    kept, pairs = np.concatenate(members), np.ix_(parent, parent)
    runs = np.array(runs_to, np.bool_).reshape(len(parent), count)[:, parent]
    return Hubs(
        terminal=hubs.terminal[kept],
        hub=np.concatenate(hub_of_members),
        membership=hubs.membership[kept],
        colocation_share=hubs.colocation_share[kept],
        transfer_share=hubs.transfer_share[kept],
        company_earns=hubs.company_earns[kept],
        only_place=hubs.only_place[kept],
        number=hubs.number[parent],
        market=hubs.market[parent],
        railroad=hubs.railroad[parent],
        rail_miles=np.where(runs & runs.T, hubs.rail_miles[pairs], np.inf),
        interline=hubs.interline[pairs],
        promised_trains=hubs.promised_trains[pairs],
        company_share=hubs.company_share[pairs],
        interchange=hubs.interchange[pairs],
    )
