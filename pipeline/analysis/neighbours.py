"""What lies around a sponsor's project: the terminals that it competes with, and other sites."""

import logging

import numpy as np
import pandas as pd

from pipeline.analysis.facts import ALIKE, NearbySite
from pipeline.analysis.lanes import train_lanes
from pipeline.earth import great_circle_miles
from pipeline.errors import CAUTION
from pipeline.market.choice.impact import Impact
from pipeline.sources.cities import cities_at

log = logging.getLogger(__name__)

MOST_COMPETITORS = 5
LEAST_LOSS = 0.01  # of the project's lifts: a terminal that loses fewer is no competitor
SAME_PLACE_MILES = 15.0  # assumed: a county's centre any nearer is no other site


def competitors(impact: Impact, served: float) -> pd.DataFrame:
    """List the terminals that share the plan's catchment and lose most to it, by their cities.

    The plan has room for the part `served` of the lifts on offer.
    """
    transport, terminals, sites = impact.transport, impact.transport.terminals, list(impact.sites)
    in_reach = np.isfinite(transport.priced.drayage_cost[0])
    shares_places = in_reach[in_reach[:, sites].any(axis=1)].any(axis=0)
    before, after = (case.lifts - case.transfers for case in (impact.before, impact.after))
    lost = (before - after) * shares_places * served
    losers = np.argsort(-lost, kind="stable")[:MOST_COMPETITORS]
    losers = losers[lost[losers] > LEAST_LOSS * served * impact.after.lifts[sites].sum()]
    names, roster = [terminals.names[k] for k in losers], transport.hub_builder.roster
    cities = zip(cities_at(terminals.lon_lat[losers]), names, strict=True)
    return pd.DataFrame(
        {
            "city": [city or name for city, name in cities],
            "railroad": [", ".join(sorted(roster.railroads[k])) for k in losers],
            "terminal": names,
            "miles": roster.miles(losers, np.array(sites)).min(axis=1, initial=np.inf),
            "lifts_lost": lost[losers],
        }
    )


def warn_of_thin_lanes(site_lanes: pd.DataFrame) -> None:
    """Warn if a project that has no trains of its own could fill none."""
    if len(site_lanes) and train_lanes(site_lanes).empty:
        log.warning(
            f"{CAUTION}No one destination would fill a train a week, so ask the railroad whether "
            "its existing trains could take these boxes."
        )


def best_nearby(
    counties: pd.DataFrame, value: str, impact: Impact, worth: float
) -> NearbySite | None:
    """Return the best county, by the column `value`, that is another site than the project.

    It is one of those that were valued in full. One next to the project counts only if it is
    clearly better than the project's own `worth`.
    """
    here = impact.transport.terminals.lon_lat[impact.sites[0]]
    miles = great_circle_miles(counties[["lon", "lat"]].to_numpy(), here)
    distinct = (miles >= SAME_PLACE_MILES) | (counties[value] > worth + ALIKE * abs(worth))
    others = counties.assign(miles=miles)[counties["candidate"] & distinct]
    if others.empty:
        return None
    best = others.iloc[int(others[value].to_numpy().argmax())]
    return NearbySite(name=best["name"], miles=best["miles"], lifts=best["lifts"], npv=best[value])
