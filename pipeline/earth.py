"""Lengths on the globe, and the flat map on which nearest points are found."""

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray

from pipeline.arrays import Floats

Shapes = NDArray[np.object_]
Bounds = tuple[float, float, float, float]  # west, south, east, north

METERS_PER_MILE = 1609.344
# The radius that osmnx uses, so that a road is equally long whichever of us measured it.
RADIUS_MILES = 6_371_009 / METERS_PER_MILE
MILES_PER_DEGREE = RADIUS_MILES * np.pi / 180


def great_circle_miles(start: Floats, end: Floats) -> Floats:
    """Measure between two arrays, which broadcast, whose last axis is (lon, lat)."""
    a, b = np.radians(start), np.radians(end)
    half = np.sin((b - a) / 2) ** 2
    haversine = half[..., 1] + np.cos(a[..., 1]) * np.cos(b[..., 1]) * half[..., 0]
    return np.asarray(2 * RADIUS_MILES * np.arcsin(np.sqrt(np.minimum(haversine, 1))))


def straight_miles(first: pd.DataFrame, second: pd.DataFrame) -> Floats:
    """Return the chord between each row of two tables with `lat` and `lon`. Never a route."""
    from scipy.spatial.distance import cdist  # It brings most of SciPy with it.

    def in_space(points: pd.DataFrame) -> Floats:
        lat, lon = np.radians(points[["lat", "lon"]].to_numpy(np.float64)).T
        axes = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        # This radius is rounded. A finer one would change the random draws that a seed gives.
        return np.asarray(3958.76 * np.column_stack(axes))

    return cdist(in_space(first), in_space(second))


def line_miles(lines: Shapes) -> Floats:
    """Measure each line along its vertices."""
    lon_lat, line = shapely.get_coordinates(lines, return_index=True)
    steps = great_circle_miles(lon_lat[:-1], lon_lat[1:]) * (line[:-1] == line[1:])
    return np.bincount(line[1:], steps, len(lines)).astype(float)


def to_mercator(lon_lat: Floats) -> Floats:
    """Project so that a mile east is as long as a mile north, which is not so in degrees."""
    lat = np.radians(np.clip(lon_lat[:, 1], -89, 89))
    return np.column_stack([lon_lat[:, 0], np.degrees(np.arcsinh(np.tan(lat)))])


def from_mercator(xy: Floats) -> Floats:
    """Undo `to_mercator`."""
    return np.column_stack([xy[:, 0], np.degrees(np.arctan(np.sinh(np.radians(xy[:, 1]))))])


def bounds_around(lat: Floats, lon: Floats, margin_miles: float) -> Bounds:
    """Return the box that holds the points with a margin on every side."""
    north_south = margin_miles / MILES_PER_DEGREE
    east_west = north_south / np.cos(np.radians(min(np.abs(lat).max(), 85)))
    return (
        float(max(lon.min() - east_west, -180)),
        float(max(lat.min() - north_south, -90)),
        float(min(lon.max() + east_west, 180)),
        float(min(lat.max() + north_south, 90)),
    )


def square_miles(bounds: Bounds) -> float:
    """Return the area of a box."""
    west, south, east, north = np.radians(bounds)
    return float(RADIUS_MILES**2 * (east - west) * (np.sin(north) - np.sin(south)))
