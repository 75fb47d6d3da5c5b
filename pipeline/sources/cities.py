"""The city by which a point on the map is known, from the bundled list of cities."""

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.earth import great_circle_miles
from pipeline.locations import reference

# Both are assumed. They let a yard in a suburb take its city's name, and leave Worcester its own.
FADE_MILES, FURTHEST_MILES = 15.0, 60.0


def cities_at(lon_lat: Floats) -> list[str | None]:
    """Name each of some points [point, 2], as in "Los Angeles, CA", or give None if none is near.

    The city is the one with the greatest population x exp(-miles / `FADE_MILES`), in the country
    of the nearest one.
    """
    cities = pd.read_parquet(reference("cities.parquet"))
    miles = great_circle_miles(lon_lat[:, None], cities[["lon", "lat"]].to_numpy())
    pull = cities["population"].to_numpy() * np.exp(-miles / FADE_MILES)
    country, _ = pd.factorize(cities["country"])
    same_country = country == country[miles.argmin(axis=1), None]
    pull = np.where(same_country & (miles <= FURTHEST_MILES), pull, 0.0)
    return [cities["city"].iloc[row.argmax()] if row.any() else None for row in pull]
