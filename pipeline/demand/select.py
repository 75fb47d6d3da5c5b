"""Keep the flows of the chosen region, trade types, modes and commodities."""

import logging
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.demand.commodities import among
from pipeline.demand.removal import Sifted, sift

log = logging.getLogger(__name__)

_TRUCK, _TRUCK_AND_AIR = "1", "11"


def select_flows(
    flows: pd.DataFrame,
    *,
    states: Collection[str] = (),
    partner_states: Collection[str] = (),
    trade_types: Collection[str] = (),
    modes: Collection[str] = (),
    excluded_commodities: Collection[str] = (),
) -> Sifted:
    """Select by FIPS and FAF codes. An empty collection removes nothing.

    Flows within the region stay whatever the partner states are.
    """
    if _TRUCK in modes and _TRUCK_AND_AIR not in modes and (flows["mode"] == _TRUCK_AND_AIR).any():
        log.warning("These flows join truck and air as mode 11, which is kept as truck freight.")
        modes = [*modes, _TRUCK_AND_AIR]
    partners = {*partner_states, *states} if partner_states else ()
    starts, ends = _in_states(flows["origin"], states), _in_states(flows["destination"], states)
    outbound = starts & _in_states(flows["destination"], partners)
    inbound = ends & _in_states(flows["origin"], partners)
    return sift(
        flows,
        {
            "neither end in the region": ~(starts | ends),
            "other end not in a partner state": ~(outbound | inbound),
            "trade type not selected": _unlisted(flows["trade_type"], trade_types, "trade type"),
            "mode not selected": _unlisted(flows["mode"], modes, "mode"),
            "commodity excluded": among(
                flows["commodity"], excluded_commodities, "eligibility.exclude_commodities"
            ),
        },
    )


def _in_states(areas: "pd.Series[str]", states: Collection[str]) -> NDArray[np.bool_]:
    # County, zone and state codes all begin with the state's two digits.
    inside = [area for area in areas.unique() if not states or area.split(":")[-1][:2] in states]
    return areas.isin(inside).to_numpy()


def _unlisted(values: "pd.Series[str]", wanted: Collection[str], label: str) -> NDArray[np.bool_]:
    if not wanted:
        return np.zeros(len(values), dtype=bool)
    if values.isna().any():
        log.warning("Some flows have no %s, so they are not filtered on it.", label)
    return (values.notna() & ~values.isin(list(wanted))).to_numpy()
