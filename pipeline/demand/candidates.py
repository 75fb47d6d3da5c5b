"""Propose candidate sites, and screen out those too near the company's own terminals."""

import logging
from collections.abc import Collection

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.earth import great_circle_miles, straight_miles
from pipeline.errors import InputError, first_few, nearest

log = logging.getLogger(__name__)

OPEN_TODAY, OPEN_IN_FUTURE = ["open", "closed"], ["open", "planned"]
"""The statuses of the terminals in today's network, and in the one that a plan adds to."""


def busiest_counties(
    counties: pd.DataFrame,
    own: pd.DataFrame,
    count: int,
    min_spacing_miles: float,
    apart_miles: float,
) -> pd.DataFrame:
    """Pick the rows with most `tons`, each away from own terminals and from earlier picks.

    A road is never shorter than the straight line, so every pick also passes the screening.
    """
    clear = straight_miles(counties, own).min(axis=1, initial=np.inf) >= min_spacing_miles
    waiting = counties[(counties["tons"] > 0) & clear].sort_values(
        "tons", ascending=False, kind="stable"
    )
    picked = kept_apart(waiting, count, apart_miles)
    if len(picked) < count:
        log.warning(
            "Only %d of %d candidates could be generated. Raise terminals.generate.max_rail_miles, "
            "or lower apart_miles or terminals.min_spacing_miles.",
            len(picked),
            count,
        )
    # A fixed order keeps the routing fresh when new tonnage only reshuffles the same picks.
    return counties[counties.index.isin(picked)]


def kept_apart(ranked: pd.DataFrame, count: int, apart_miles: float) -> list[object]:
    """Return the labels of the first rows that are each `apart_miles` from all earlier picks."""
    picked: list[object] = []
    while len(ranked) and len(picked) < count:
        picked.append(ranked.index[0])
        rest = ranked.iloc[1:]
        ranked = rest[straight_miles(rest, ranked.iloc[:1])[:, 0] >= apart_miles]
    return picked


def territory_miles(sites: pd.DataFrame, own: pd.DataFrame) -> Floats:
    """Return how far each site lies outside the convex hull of the company's terminals."""
    if own.empty:
        return np.full(len(sites), np.inf)
    return miles_outside(sites, shapely.MultiPoint(own[["lon", "lat"]].to_numpy()).convex_hull)


def miles_outside(sites: pd.DataFrame, area: shapely.Geometry) -> Floats:
    """Return the straight miles from each site to an area in longitude and latitude: 0 inside."""
    ways = shapely.shortest_line(shapely.points(sites[["lon", "lat"]].to_numpy(float)), area)
    ends = shapely.get_coordinates(ways)
    return great_circle_miles(ends[::2], ends[1::2])


def screen_sites(
    terminals: pd.DataFrame,
    spacing: pd.DataFrame,
    *,
    closed: Collection[str] = (),
    planned: Collection[str] = (),
    off_network: Collection[str] = (),
    min_spacing_miles: float = 0.0,
) -> pd.DataFrame:
    """Add `status`, `own_miles` and `nearest_own`.

    The status is open, closed, planned, not built (both planned and closed), off network or
    screened.
    """
    name, candidate = terminals["terminal"], terminals["role"] == "candidate"
    for unknown in set(closed) - set(name[~candidate]):
        raise InputError(
            f"terminals.closed names {unknown!r}, which is not an existing terminal. "
            f"{nearest(unknown, name[~candidate])} If terminals/corrections.csv lists it as left "
            "out, it needs no closing."
        )
    is_closed, is_off = name.isin(list(closed)), name.isin(list(off_network))
    own = name[(terminals["role"] == "own") & ~is_closed & ~is_off]
    to_own = spacing[spacing["to_terminal"].isin(own)].sort_values("miles", kind="stable")
    closest = to_own.drop_duplicates("from_terminal").set_index("from_terminal")
    sites = terminals.assign(
        own_miles=name.map(closest["miles"]).where(candidate).astype(float),
        nearest_own=name.map(closest["to_terminal"]).where(candidate).astype("str"),
    )
    too_near = sites["own_miles"] < min_spacing_miles
    is_planned = name.isin(list(planned))
    statuses = {
        "not built": is_planned & is_closed,
        "closed": is_closed,
        "off network": is_off,
        "planned": is_planned,
        "screened": too_near,
    }
    sites["status"] = np.select(list(statuses.values()), list(statuses), "open")
    _report(sites[candidate], min_spacing_miles)
    return sites


def _report(candidates: pd.DataFrame, min_spacing_miles: float) -> None:
    if candidates.empty:
        raise InputError(
            "No terminal is a candidate. Give some the role candidate, set terminals.generate, or "
            "add [opportunities] with a count above 0."
        )
    screened = candidates[candidates["status"] == "screened"]
    listing = first_few(
        f"{site.terminal} ({site.own_miles:.1f} miles from {site.nearest_own})"
        for site in screened.itertuples()
    )
    if len(screened) == len(candidates):
        raise InputError(
            f"Every candidate is within {min_spacing_miles:g} road miles of an own terminal: "
            f"{listing}. Lower terminals.min_spacing_miles or add candidates."
        )
    if len(screened):
        log.warning(
            "Screened out, being within %g road miles of an own terminal: %s.",
            min_spacing_miles,
            listing,
        )
