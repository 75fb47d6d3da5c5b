"""Warn where a plan's value may come from a gap in the list of terminals."""

import logging

import numpy as np
import pandas as pd

from pipeline.demand.candidates import territory_miles
from pipeline.errors import CAUTION, in_words
from pipeline.market.choice.impact import Impact
from pipeline.sources.cities import cities_at

log = logging.getLogger(__name__)

LARGE_PART = 0.15  # assumed: of a plan's lifts, enough that one rival market decides its value
OUTSIDE_MILES = 50.0  # assumed: beyond the area that the company's terminals span


def warn_of_gaps(impact: Impact) -> None:
    """Name each market of a rival's that the plan lives on, and each site off the company's map."""
    transport, terminals = impact.transport, impact.transport.terminals
    (sites,), names = np.nonzero(impact.new), np.array(terminals.names)
    if impact.company is not None or not (len(sites) and impact.after.lifts[sites].any()):
        return
    existing = np.array(terminals.existing, np.int64)
    near = transport.hub_builder.roster.closeness(existing, existing) > 0
    # A dock takes no domestic freight, so it is no presence in its city.
    present = (terminals.own & (transport.instance.network.dock < 0))[existing]
    absent = ~near[:, present].any(axis=1) & ~terminals.own[existing]
    lost = near @ ((impact.before.lifts - impact.after.lifts)[existing] * absent)
    for site in sites:
        beside = transport.hub_builder.roster.closeness(np.array([site]), existing)[0] > 0
        decisive = lost >= LARGE_PART * impact.after.lifts[sites].sum()
        reached = np.isfinite(transport.priced.drayage_cost[0][:, site])
        shares_freight = np.isfinite(transport.priced.drayage_cost[0][reached][:, existing])
        (rivals,) = np.nonzero(absent & (beside | (decisive & shares_freight.any(axis=0))))
        if len(rivals) and not (beside & present).any():
            most = existing[rivals[np.argmax(lost[rivals])]]
            rival, (city,) = names[most], cities_at(terminals.lon_lat[[most]])
            rival += f" ({city})" if city and city.partition(",")[0] not in rival else ""
            log.warning(
                f"{CAUTION}{names[site]} wins freight around {rival}, where the list of terminals "
                "shows no inland one of the company's. If it has one there, add it and run again."
            )
    points = pd.DataFrame(terminals.lon_lat, columns=["lon", "lat"])
    if points.notna().all(axis=None):
        outside = territory_miles(points.iloc[sites], points[terminals.own]) > OUTSIDE_MILES
        if outside.any():
            log.warning(
                f"{CAUTION}{in_words(names[sites[outside]])} lies outside the area that the "
                "company's terminals span. See that its trains can get there: no track is paid for."
            )
