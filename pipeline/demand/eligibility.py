"""Which freight rail could compete for. Each ton that goes is charged to exactly one reason."""

import logging
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pipeline.arrays import Flags, Floats, Ints
from pipeline.demand.commodities import among
from pipeline.demand.places import ENDS, positions
from pipeline.demand.ports import on_port_lane
from pipeline.demand.trade import INTERMODAL, RAIL, TRUCK, TRUCK_AND_AIR, in_boxes

log = logging.getLogger(__name__)


class Filtered(NamedTuple):
    """The rows that stay, and the tons removed by reason."""

    kept: pd.DataFrame
    removed: dict[str, float]


def _remove(freight: pd.DataFrame, reasons: Mapping[str, ArrayLike]) -> Filtered:
    """Remove the rows that each reason marks. A row counts under the first that marks it."""
    tons = freight["tons"].to_numpy()
    stays = np.ones(len(freight), dtype=bool)
    removed = {}
    for reason, marked in reasons.items():
        goes = stays & np.asarray(marked, dtype=bool)
        removed[reason] = float(tons[goes].sum())
        stays &= ~goes
    return Filtered(freight[stays].reset_index(drop=True), removed)


def select_flows(
    flows: pd.DataFrame,
    *,
    states: Collection[str] = (),
    partner_states: Collection[str] = (),
    trade_types: Collection[str] = (),
    modes: Collection[str] = (),
    excluded_commodities: Collection[str] = (),
    nationwide: bool = False,
    ports: bool = False,
) -> Filtered:
    """Select by FIPS and FAF codes. An empty collection removes nothing.

    Flows within the region stay whatever the partner states are. A `nationwide` study also keeps
    those that pass it by. With `ports`, boxes that go between a ship and a train are intermodal,
    though FAF codes them as rail.
    """
    if TRUCK in modes and TRUCK_AND_AIR not in modes and (flows["mode"] == TRUCK_AND_AIR).any():
        log.warning("These flows join truck and air as mode 11, which is kept as truck freight.")
        modes = [*modes, TRUCK_AND_AIR]
    partners = {*partner_states, *states} if partner_states else ()
    if nationwide:
        states = partners
    starts, ends = _in_states(flows["origin"], states), _in_states(flows["destination"], states)
    outbound = starts & _in_states(flows["destination"], partners)
    inbound = ends & _in_states(flows["origin"], partners)
    setting = "eligibility.exclude_commodities"
    other_mode = _unlisted(flows["mode"], modes, "mode")
    if ports and INTERMODAL in modes:
        other_mode = other_mode & ~((flows["mode"] == RAIL).to_numpy() & in_boxes(flows))
    reasons = {
        "neither end in the region": ~(starts | ends),
        "other end not in a partner state": ~(outbound | inbound),
        "trade type not selected": _unlisted(flows["trade_type"], trade_types, "trade type"),
        "mode not selected": other_mode,
        "commodity excluded": among(flows["commodity"], excluded_commodities, setting),
    }
    return _remove(flows, reasons)


def _in_states(areas: "pd.Series[str]", states: Collection[str]) -> Flags:
    # County, zone and state codes all begin with the state's two digits.
    inside = [area for area in areas.unique() if not states or area.split(":")[-1][:2] in states]
    return areas.isin(inside).to_numpy()


def _unlisted(values: "pd.Series[str]", wanted: Collection[str], label: str) -> Flags:
    if not wanted:
        return np.zeros(len(values), dtype=bool)
    if values.isna().any():
        log.warning("Some flows have no %s, so they are not filtered on it.", label)
    return (values.notna() & ~values.isin(list(wanted))).to_numpy()


class TruckMiles:
    """Road miles between places, from the chunks of a table of origin, destination and miles."""

    def __init__(self, chunks: Iterable[pd.DataFrame]) -> None:
        self._places: pd.Index[str] = pd.Index([], dtype="str")
        # The spare last row and column answer for a place that is not in the table.
        self._miles = np.full((1, 1), np.nan)
        for chunk in chunks:
            known = len(self._places)
            for end in ENDS:
                named = pd.Categorical(chunk[end]).categories
                self._places = self._places.append(named.difference(self._places))
            if more := len(self._places) - known:
                self._miles = np.pad(self._miles, (0, more), constant_values=np.nan)
            self._miles[self._cells(chunk)] = chunk["miles"]

    def of(self, pairs: pd.DataFrame) -> Floats:
        """Return the miles of each pair, or NaN where no road joins it."""
        return self._miles[self._cells(pairs)]

    def _cells(self, pairs: pd.DataFrame) -> tuple[Ints, ...]:
        return tuple(positions(pairs[end], self._places) for end in ENDS)


def filter_lanes(
    flows: pd.DataFrame,
    truck: TruckMiles,
    min_miles: float,
    min_tons: float,
    port_miles: float = 0.0,
) -> Filtered:
    """Keep the pairs that are strictly longer and strictly heavier than the thresholds.

    A lane to or from a port has a shortest haul of its own, `port_miles`.
    """
    miles = truck.of(flows)
    lanes = flows.assign(truck_miles=miles)[["origin", "destination", "truck_miles", "tons"]]
    at_port = on_port_lane(flows)
    reasons = {
        "no road route": np.isnan(miles),
        f"lane of {min_miles:.10g} miles or less": ~at_port & (miles <= min_miles),
        f"port lane under {port_miles:.10g} miles": at_port & (miles < port_miles),
        f"lane of {min_tons:.10g} tons or less": lanes["tons"].to_numpy() <= min_tons,
    }
    return _remove(lanes, reasons)
