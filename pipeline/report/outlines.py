"""Shapes as plain arrays of points, which the page and the image both draw."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from pipeline.arrays import Flags, Floats, Ints


class Outlines(NamedTuple):
    """The lines and rings of some shapes, end to end, with a row for each point."""

    points: Floats
    begins: Flags  # a line or a ring
    shape: Ints

    @classmethod
    def of(cls, shapes: Any) -> "Outlines":
        """Trace polygons, or else lines."""
        parts = np.atleast_1d(shapes).copy()  # Older versions of Shapely refuse a read-only array.
        owner = np.arange(len(parts))
        # Taking shapes apart copies each, and a network is tens of thousands of plain lines.
        if (shapely.get_type_id(parts) != shapely.GeometryType.LINESTRING).any():
            parts, owner = shapely.get_parts(parts, return_index=True)
            rings, part = shapely.get_rings(parts, return_index=True)
            if len(rings):
                parts, owner = rings, owner[part]
        points, line = shapely.get_coordinates(parts, return_index=True)
        return cls(points, np.diff(line, prepend=-1) != 0, owner[line])
