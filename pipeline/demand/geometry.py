"""Straight-line miles, for spacing sites and correlating growth. Never a route."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

_EARTH_RADIUS_MILES = 3958.76


def straight_miles(first: pd.DataFrame, second: pd.DataFrame) -> NDArray[np.float64]:
    """Return the chord between each row of two tables with `lat` and `lon`."""
    return cdist(_in_space(first), _in_space(second))


def _in_space(points: pd.DataFrame) -> NDArray[np.float64]:
    lat, lon = np.radians(points[["lat", "lon"]].to_numpy(np.float64)).T
    axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.column_stack([_EARTH_RADIUS_MILES * axis for axis in axes])
