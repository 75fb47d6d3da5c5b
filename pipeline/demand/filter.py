"""Keep the lanes that are long and heavy enough for rail to compete."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.demand.disaggregate import positions
from pipeline.demand.removal import Sifted, sift


class TruckMiles:
    """Road miles between places, from a table of origin, destination and miles."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._places = pd.Index(sorted({*table["origin"].unique(), *table["destination"].unique()}))
        # The spare last row and column answer for a place that is not in the table.
        self._miles = np.full((len(self._places) + 1,) * 2, np.nan)
        self._miles[self._cells(table)] = table["miles"]

    def of(self, pairs: pd.DataFrame) -> NDArray[np.float64]:
        """Return the miles of each pair, or NaN where no road joins it."""
        return self._miles[self._cells(pairs)]

    def _cells(self, pairs: pd.DataFrame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return positions(pairs["origin"], self._places), positions(
            pairs["destination"], self._places
        )


def filter_lanes(
    flows: pd.DataFrame, truck: TruckMiles, min_miles: float, min_tons: float
) -> Sifted:
    """Keep the pairs that are strictly longer and strictly heavier than the thresholds."""
    miles = truck.of(flows)
    lanes = flows.assign(truck_miles=miles)[["origin", "destination", "truck_miles", "tons"]]
    return sift(
        lanes,
        {
            "no road route": np.isnan(miles),
            f"lane of {min_miles:.10g} miles or less": miles <= min_miles,
            f"lane of {min_tons:.10g} tons or less": lanes["tons"] <= min_tons,
        },
    )
