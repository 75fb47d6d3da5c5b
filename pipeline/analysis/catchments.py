"""The core of a site's catchment: the nearest places, which hold most of its lifts."""

import pandas as pd

# Every county within the drayage limit sends a terminal something, so an outline of them all
# would only draw that limit. The core holds this much of the terminal's lifts instead.
CORE_SHARE = 0.8


def core_places(catchments: pd.DataFrame) -> pd.DataFrame:
    """Keep the places nearest to each site, until they hold `CORE_SHARE` of its lifts."""
    ranked = catchments.sort_values("drayage_miles", kind="stable")
    lifts = ranked.groupby("site")["lifts"]
    held_before = lifts.cumsum() - ranked["lifts"]
    return ranked.loc[held_before < CORE_SHARE * lifts.transform("sum"), ["site", "place"]]
