"""Ports in a study: the areas that they serve, their lanes' empties and shares, and their docks."""

import logging

import numpy as np
import pandas as pd

from pipeline.arrays import Flags
from pipeline.demand.places import ENDS, positions
from pipeline.earth import straight_miles
from pipeline.errors import first_few
from pipeline.study.freight import PORT

log = logging.getLogger(__name__)

MODELLED = "modelled"  # The commodity, mode and trade type of freight that no table reports.
PORTS_OF = "ports of "  # Begins the area of the sea end of a county's, zone's or state's trade.

_ROUNDING = 1e-9
# An area with no port of its own uses those this near to one of its counties, as New York does.
_ACROSS_THE_RIVER_MILES = 25.0
# No weight on rail reaches a share of 1, and some long hauls always go by road.
_HIGHEST_RAIL_SHARE = 0.9
_SAME_SPOT_MILES = 0.25
# A harbour's berths lie miles apart, so a yard that is known to be on one may be this far off.
_HARBOUR_MILES = 10.0


def on_port_lane(lanes: pd.DataFrame) -> Flags:
    """Mark the lanes that start or end at a port."""
    marked = np.zeros(len(lanes), dtype=bool)
    for end in ENDS:
        labels = pd.Categorical(lanes[end])
        marked |= np.asarray(labels.categories.str.startswith(PORT)).take(labels.codes)
    return marked


def in_the_states(ports: pd.DataFrame) -> pd.DataFrame:
    """Return the ports of the fifty states. Any other belongs to no county."""
    return ports[ports["place"].str.startswith(f"{PORT}US")]


def port_shares(ports: pd.DataFrame, counties: pd.DataFrame) -> pd.DataFrame:
    """Return area, place and share: how each county's, zone's and state's ports divide by TEU."""
    port, county = np.nonzero(straight_miles(ports, counties) <= _ACROSS_THE_RIVER_MILES)
    near = ports.iloc[port].assign(county=counties["county"].to_numpy()[county], inside=False)
    links = pd.concat([ports.assign(inside=True), near]).merge(counties[["county", "zone"]])
    areas = [links["county"], "zone:" + links["zone"], "state:" + links["county"].str[:2]]
    links = pd.concat([links.assign(area=PORTS_OF + area) for area in areas], ignore_index=True)
    links = links[links["inside"] == links.groupby("area")["inside"].transform("any")]
    links = links.dropna(subset="area").drop_duplicates(["area", "place"])
    pooled = links.assign(share=links["teu"] / links.groupby("area")["teu"].transform("sum"))
    return pooled[["area", "place", "share"]].reset_index(drop=True)


def empty_returns(lanes: pd.DataFrame, share: float) -> pd.DataFrame:
    """Return lanes of empty boxes: `share` of the excess that a port lane has over its reverse."""
    loaded = lanes[on_port_lane(lanes)].astype(dict.fromkeys(ENDS, "str"))
    back = loaded.rename(columns={"origin": "destination", "destination": "origin"})
    opposed = back[list(ENDS)].merge(loaded, how="left")["containers"].fillna(0.0).to_numpy()
    empties = back.assign(tons=0.0, containers=share * (back["containers"] - opposed))
    return empties[empties["containers"] > _ROUNDING * opposed]


def kept_rail_shares(
    ports: pd.DataFrame, all_tons: "pd.Series[float]", lanes: pd.DataFrame
) -> pd.DataFrame:
    """Return place and rail_share: a port's rail boxes as a share of those on its kept lanes."""
    places, lanes = pd.Index(ports["place"]), lanes[on_port_lane(lanes)]
    kept = sum(
        np.bincount(positions(lanes[end], places) + 1, lanes["tons"], len(places) + 1)[1:]
        for end in ENDS
    )
    share = ports["rail_share"] * ports["place"].map(all_tons) / np.where(kept > 0, kept, np.nan)
    if len(short := ports[share > _HIGHEST_RAIL_SHARE]):
        log.warning(
            f"Too few boxes travel far enough from {first_few(short['name'])} to give the stated "
            f"rail share, so {_HIGHEST_RAIL_SHARE:.0%} of those that do are taken to go by rail. "
            "Lower ports.min_miles or that share."
        )
    return ports[["place"]].assign(rail_share=share.clip(upper=_HIGHEST_RAIL_SHARE))


def docks(
    terminals: pd.DataFrame, ports: pd.DataFrame, dock_miles: float | None = None
) -> "pd.Series[str]":
    """Return the port on whose dock each terminal or candidate stands, or NaN for a ramp.

    A dock takes no domestic freight, so it needs evidence: the column `on_dock`, or a study's own
    rule that all within `dock_miles` of a port are docks. The column `inland` overrules that rule.
    A candidate on the same spot as a terminal is of that terminal's kind.
    """
    marks = terminals.reindex(columns=["on_dock", "inland"]).isin([True]).to_numpy(bool, copy=True)
    candidate = (terminals["role"] == "candidate").to_numpy()
    if not candidate.all():
        apart = straight_miles(terminals, terminals[~candidate])
        copies = candidate & (apart.min(axis=1) <= _SAME_SPOT_MILES) & ~marks.any(axis=1)
        marks[copies] = marks[~candidate][apart.argmin(axis=1)[copies]]
    on_dock, inland = marks.T

    miles = straight_miles(terminals, ports)
    found = on_dock & (miles.min(axis=1) <= max(_HARBOUR_MILES, dock_miles or 0.0))
    if dock_miles is not None:
        found = (found | (miles.min(axis=1) <= dock_miles)) & ~inland & (dock_miles > 0)
    return pd.Series(ports["place"].to_numpy()[miles.argmin(axis=1)], terminals.index, "str").where(
        found
    )
