"""The parts of an instance that narrow a shipper's choice: ports, commitments and services."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints
from pipeline.errors import first_few
from pipeline.market.instance.columns import CheckedTable
from pipeline.sources.services import ANYWHERE
from pipeline.study.freight import PORT

logger = logging.getLogger(__name__)


class Ports(NamedTuple):
    """The ports that the lanes or the ports table name."""

    names: tuple[str, ...]
    places: Ints  # [port]
    rail_share: Floats  # [port], NaN where it is unknown
    of_lane: Ints  # [lane]: the port at either end, or -1 for domestic freight


def read_ports(
    ends: Sequence[tuple[Ints, list[str]]], table: CheckedTable | None, drayed: list[str]
) -> Ports:
    """Find the ports, given each end of the lanes as positions in a list of names.

    Those that the places with drayage lack are added to them, since a dock needs no drayage.
    """
    stated: dict[str, float] = {}
    if table:
        codes, places = table.text("place")
        table.refuse_repeats(codes)
        if (inland := np.array([not place.startswith(PORT) for place in places], np.bool_)).any():
            raise table.fault(inland, f"this is not a port. Write it as {PORT}USCHS is written.")
        share = table.numbers("rail_share", optional=True)
        if (above := share > 1).any():
            raise table.fault(above, "rail_share is above 1. Give a share from 0 to 1.")
        stated = dict(zip(places, share.tolist(), strict=True))
    names = sorted({*stated, *(p for _, places in ends for p in places if p.startswith(PORT))})
    index = {name: position for position, name in enumerate(names)}
    origin, destination = (
        np.array([index.get(place, -1) for place in places], np.int32)[codes]
        for codes, places in ends
    )
    shares = np.array([stated.get(name, np.nan) for name in names])
    drayed += [name for name in names if name not in drayed]
    at = np.array([drayed.index(name) for name in names], np.int64)
    return Ports(tuple(names), at, shares, np.where(origin >= 0, origin, destination))


def open_docks(
    table: CheckedTable, terminals: Sequence[str], places: Sequence[str], drayage_miles: Floats
) -> Ints:
    """Return each terminal's port, or -1, and put an on-dock one in reach of that place alone."""
    ports = [place for place, name in enumerate(places) if name.startswith(PORT)]
    port = table.optional_positions("port", [places[p] for p in ports], "the instance's ports")
    dock = np.empty(len(terminals), np.int64)
    dock[table.positions("terminal", terminals, "terminals")] = np.array([*ports, -1])[port]
    (on_dock,) = np.nonzero(dock >= 0)
    drayage_miles[:, :, on_dock] = np.inf
    drayage_miles[:, dock[on_dock], on_dock] = 0.0
    return dock


def commit_lanes(
    table: CheckedTable,
    terminals: Sequence[str],
    closed: Sequence[str],
    lane_places: Ints,
    drayage_miles: Floats,
) -> tuple[Ints, Floats, Ints]:
    """Return each lane's terminal, or -1; the drayage miles with more places; and their originals.

    The nearer end of a committed lane is moved, in `lane_places`, to a copy of its place that
    reaches no other terminal. The rest of the model then needs no special case.
    """
    known = list(dict.fromkeys([*terminals, *closed]))
    committed = table.optional_positions("committed", known, "terminals")
    (lanes,) = np.nonzero(committed >= 0)
    if not len(lanes):
        return committed, drayage_miles, lanes
    is_open = committed[lanes] < len(terminals)
    terminal = np.where(is_open, committed[lanes], 0)
    miles = drayage_miles[[[0], [1]], lane_places[:, lanes], terminal]
    side = miles.argmin(axis=0)
    keys = np.stack([side, lane_places[side, lanes], committed[lanes]])
    _, first, copy = np.unique(keys, axis=1, return_index=True, return_inverse=True)

    # The copies go before the last place, which stands for all that have no drayage.
    nowhere = drayage_miles.shape[1] - 1
    copies = np.full((2, len(first) + 1, len(terminals)), np.inf)
    copies[side, copy, terminal] = np.where(is_open, miles.min(axis=0), np.inf)
    lane_places[lane_places == nowhere] += len(first)
    lane_places[side, lanes] = nowhere + copy
    return committed, np.concatenate([drayage_miles[:, :nowhere], copies], axis=1), keys[1, first]


class ListedServices(NamedTuple):
    """The rows of the services table, and one for each shuttle. Each train runs both ways."""

    start: Ints
    end: Ints  # -1 where the row lets `start` keep its other trains
    trains_per_week: Floats  # NaN where the train is allowed but not promised
    is_shuttle: Flags  # the row comes from the column `serves` of its `start`

    def without(self, terminals: Sequence[int]) -> "ListedServices":
        kept = ~np.isin(self.start, terminals) & ~np.isin(self.end, terminals)
        start, end, trains, is_shuttle = self
        return ListedServices(start[kept], end[kept], trains[kept], is_shuttle[kept])

    def pairs(self, rows: Flags, count: int) -> Floats:
        """Return some rows' trains a week, as [terminal, terminal], and 0 for other pairs."""
        rows = rows & (self.end >= 0)
        start, end, trains = self.start[rows], self.end[rows], self.trains_per_week[rows]
        pairs = np.zeros((count, count))
        pairs[start, end] = pairs[end, start] = trains
        return pairs

    def ruled_out(self, names: Sequence[str], candidates: int, *, sites_limit: bool) -> Flags:
        """Flag the pairs that have no train, since a terminal that is named has no others.

        A shuttle takes no train from the terminal at its far end. Nor does any other candidate's
        row, unless `sites_limit`.
        """
        running = (self.trains_per_week != 0) & (self.end >= 0)
        listed = self.pairs(running, len(names)) != 0
        limited = np.asarray((self.pairs(running & ~self.is_shuttle, len(names)) != 0).any(axis=0))
        limited[self.start[self.is_shuttle]] = True
        if not sites_limit:
            limited[candidates:] = listed[candidates:, candidates:].any(axis=0)
        limited[self.start[self.end < 0]] = False
        ends = self.end[running]
        if len(far := np.setdiff1d(ends[limited[ends] & (ends >= candidates)], self.start)):
            logger.warning(
                f"services names {first_few(names[k] for k in far)}, so only the listed trains "
                f"run there. To keep a terminal's other trains, add a row from it to {ANYWHERE}."
            )
        ruled_out: Flags = (limited[:, None] | limited) & ~listed
        start, end = (column[(self.trains_per_week == 0) & (self.end >= 0)] for column in self[:2])
        ruled_out[start, end] = ruled_out[end, start] = True
        return ruled_out


def listed_services(
    table: CheckedTable | None, terminals: Sequence[str], rail_miles: Floats
) -> ListedServices:
    """Check the listed trains."""
    if table is None:
        return ListedServices(np.arange(0), np.arange(0), np.zeros(0), np.zeros(0, np.bool_))
    start = table.positions("from_terminal", terminals, "terminals")
    end = table.positions("to_terminal", [*terminals, ANYWHERE], "terminals")
    end[end == len(terminals)] = -1
    trains = table.numbers("trains_per_week", optional=True)
    if (same := start == end).any():
        raise table.fault(same, "a train joins two different terminals. Correct one of them.")
    if (vague := (end < 0) & ~np.isnan(trains)).any():
        raise table.fault(vague, "trains_per_week needs a far terminal. Name one, or blank it.")
    unlinked = (end >= 0) & np.isinf(rail_miles[start, end]) & np.isinf(rail_miles[end, start])
    if (unlinked := unlinked & (trains != 0)).any():
        raise table.fault(unlinked, "no railway joins them. Add their line haul, or drop the row.")
    return ListedServices(start, end, trains, np.zeros(len(start), np.bool_))
