"""An instance as arrays, in which terminals, places and lanes are known by their positions."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints, Rows
from pipeline.market.instance.columns import CheckedTable
from pipeline.market.instance.restrictions import (
    ListedServices,
    Ports,
    commit_lanes,
    listed_services,
    open_docks,
    read_ports,
)
from pipeline.market.instance.shuttles import with_shuttles
from pipeline.market.instance.terminals import TerminalArrays

logger = logging.getLogger(__name__)

MODE_SHARES = ("observed_share", "carload_share", "other_mode_share")
WEEKS = 52


class Network(NamedTuple):
    """The terminals, places and lanes, with the miles between them: infinite where no route is.

    The last place stands for every place that has no drayage.
    """

    terminals: TerminalArrays
    place_names: tuple[str, ...]  # [place]
    lane_places: Ints  # [origin or destination, lane]
    truck_miles: Floats  # [lane]
    drayage_miles: Floats  # [to or from the terminal, place, terminal]
    rail_miles: Floats  # [from terminal, to terminal]
    ports: Ports
    dock: Ints  # [terminal]: the place of the port on whose dock it stands, or -1
    committed: Ints  # [lane]: the terminal that it must use, or -1
    services: ListedServices
    not_by_truck: tuple[Floats | None, ...]  # [carload or other mode][lane], where they are known

    @property
    def promised_train_miles(self) -> Floats:
        """[terminal] The yearly miles, both ways, of the trains that each candidate is promised.

        A promise between two candidates is left out, since those trains need both to open.
        """
        count, new = len(self.terminals.names), self.terminals.candidates
        trains = self.services.pairs(self.services.trains_per_week > 0, count)
        round_trip = np.nan_to_num(2 * np.minimum(self.rail_miles, self.rail_miles.T), posinf=0.0)
        return np.pad(WEEKS * (trains * round_trip)[:new, new:].sum(axis=1), (0, count - new))

    def direct_modes(self, lanes: Rows) -> dict[str, Floats]:
        """Split what is not intermodal on some lanes among the modes that carry it."""
        known = (np.zeros(1) if part is None else part[lanes] for part in self.not_by_truck)
        carload, other = map(np.nan_to_num, known)
        return {"truck": np.maximum(1 - carload - other, 0.0), "carload": carload, "other": other}


def network_of(
    tables: dict[str, CheckedTable], terminals: TerminalArrays, closed: Sequence[str]
) -> Network:
    """Number an instance's tables. A lane may be committed to one of the `closed` terminals."""
    lanes, names = tables["lanes"], terminals.names
    ends = [lanes.text(column) for column in lanes.keys]
    place, places = tables["drayage"].text("place")
    ports = read_ports(ends, tables.get("ports"), places)
    drayage_miles = _drayage(tables["drayage"], names, place, len(places))
    dock = open_docks(tables["terminals"], names, places, drayage_miles)
    lane_places = _lane_places(ends, places)
    # The column of that name is a scenario's, if there is such a scenario.
    if "committed" in tables["scenarios"].text("scenario")[1]:
        lanes = replace(lanes, frame=lanes.frame.drop(columns="committed"))
    committed, drayage_miles, copied = commit_lanes(
        lanes, names, closed, lane_places, drayage_miles
    )
    places.append("")
    rail_miles = _rail_miles(tables["linehaul"], names)
    services = listed_services(tables.get("services"), names, rail_miles)
    services = with_shuttles(services, terminals, ports, drayage_miles, rail_miles)
    modes = (lanes.numbers(c, optional=True) if c in lanes.frame else None for c in MODE_SHARES[1:])
    return Network(
        terminals=terminals,
        place_names=(*places[:-1], *(places[place] for place in copied), ""),
        lane_places=lane_places,
        truck_miles=lanes.numbers("truck_miles"),
        drayage_miles=drayage_miles,
        rail_miles=rail_miles,
        ports=ports,
        dock=dock,
        committed=committed,
        services=services,
        not_by_truck=tuple(modes),
    )


def _drayage(table: CheckedTable, terminals: Sequence[str], place: Ints, places: int) -> Floats:
    terminal = table.positions("terminal", terminals, "terminals")
    table.refuse_repeats(place * len(terminals) + terminal)
    out, back = table.numbers("miles"), table.numbers("return_miles", optional=True)
    miles = np.full((2, places + 1, len(terminals)), np.inf)
    miles[0, place, terminal] = out
    miles[1, place, terminal] = np.where(np.isnan(back), out, back)
    return miles


def _lane_places(named: Sequence[tuple[Ints, list[str]]], places: Sequence[str]) -> Ints:
    index = {name: position for position, name in enumerate(places)}
    ends = np.empty((2, len(named[0][0])), np.int32)
    for side, (codes, names) in enumerate(named):
        ends[side] = np.array([index.get(name, len(places)) for name in names])[codes]
    if (ends == len(places)).any(axis=0).all():
        logger.warning(
            "No lane has both of its ends in the drayage table, so all freight goes by truck. "
            "Check that lanes and drayage spell places alike."
        )
    return ends


def _rail_miles(table: CheckedTable, terminals: Sequence[str]) -> Floats:
    start = table.positions("from_terminal", terminals, "terminals")
    end = table.positions("to_terminal", terminals, "terminals")
    table.refuse_repeats(start * len(terminals) + end)
    miles = np.full((len(terminals), len(terminals)), np.inf)
    miles[start, end] = table.numbers("miles")
    np.fill_diagonal(miles, np.inf)  # a route joins two different terminals
    return miles
