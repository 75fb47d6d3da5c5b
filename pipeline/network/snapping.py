"""Attach points to the nearest part of a network that they can use."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from pipeline.arrays import Flags, Floats, Ints
from pipeline.earth import Shapes, from_mercator, great_circle_miles, to_mercator
from pipeline.network.graph import Graph

STRAY_SHARE = 0.05  # of the network's miles; a larger detached piece is an island in its own right
STRAY_REACH_MILES = 2.0  # how much further a point may go to avoid a stray piece
# Rounded coordinates must not put a junction a step down a one-way street.
AT_NODE_MILES = 0.001


@dataclass(frozen=True, eq=False)
class Snapped:
    """Where each of some points meets a network."""

    lon_lat: Floats  # the points themselves
    link: Ints
    fraction: Floats  # of the link's length, from its tail
    access_miles: Floats  # in a straight line from the point to the link
    passed_stray: Flags  # a nearer link was passed over because it leads nowhere


def snap(graph: Graph, lat: ArrayLike, lon: ArrayLike) -> Snapped:
    """Find the nearest point of a link to each point, however far that is.

    A detached spur, or a one-way stub at the edge of an extract, would leave a point with no
    route. Such a stray piece is passed over if the network proper is nearly as close.
    """
    lon_lat = np.column_stack([np.asarray(lon, dtype=float), np.asarray(lat, dtype=float)])
    vertices, line = shapely.get_coordinates(graph.geometry, return_index=True)
    lines = shapely.linestrings(to_mercator(vertices), indices=line)
    link, fraction, access = _nearest(lines, lon_lat)
    sound, stray = _sound_and_stray(graph)
    passed = np.zeros(len(link), dtype=bool)
    if sound.any() and len(stranded := np.flatnonzero(stray[link])):
        other, other_fraction, other_access = _nearest(lines[sound], lon_lat[stranded])
        extra = other_access - access[stranded]
        close = extra <= STRAY_REACH_MILES
        moved = stranded[close]
        link[moved] = np.flatnonzero(sound)[other[close]]
        fraction[moved], access[moved] = other_fraction[close], other_access[close]
        passed[moved] = extra[close] > AT_NODE_MILES
    return Snapped(lon_lat, link, fraction, access, passed)


def miles_to(lines: Shapes, lon_lat: Floats) -> Floats:
    """Measure the straight line from each point to the nearest of `lines`."""
    return _nearest(shapely.transform(lines, to_mercator), lon_lat)[2]


def _nearest(lines: Shapes, lon_lat: Floats) -> tuple[Ints, Floats, Floats]:
    if not len(lon_lat):
        return np.empty(0, dtype=np.int64), np.empty(0), np.empty(0)
    points = shapely.points(to_mercator(lon_lat))
    tree = shapely.STRtree(lines)
    point, tied = np.hstack([tree.query_nearest(points), tree.query(points, "dwithin", 1e-9)])
    # A point at a junction belongs to it, even if another link passes overhead.
    to_end = shapely.distance(points[point], shapely.boundary(lines[tied]))
    order = np.lexsort((tied, to_end, point))
    link = tied[order][np.diff(point[order], prepend=-1) != 0]
    along = shapely.line_locate_point(lines[link], points)
    foot = shapely.get_coordinates(shapely.line_interpolate_point(lines[link], along))
    access = great_circle_miles(lon_lat, from_mercator(foot)).round(9)
    return link, _fractions(lines[link], along), access


def _fractions(lines: Shapes, along: Floats) -> Floats:
    """Turn a distance along each projected line into a share of its true length."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    step = np.flatnonzero((line[:-1] == line[1:]) & (xy[:-1] != xy[1:]).any(axis=1))
    start, end, line = xy[step], xy[step + 1], line[step]
    drawn = np.hypot(*(end - start).T)
    true = great_circle_miles(from_mercator(start), from_mercator(end))
    ahead = np.clip((pd.Series(drawn).groupby(line).cumsum() - along[line]) / drawn, 0, 1)
    before, after = (np.bincount(line, true * share, len(lines)) for share in (1 - ahead, ahead))
    inner = np.minimum(before, after) > AT_NODE_MILES
    fraction: Floats = (before > after).astype(float)
    fraction[inner] = before[inner] / (before + after)[inner]
    return fraction


def _sound_and_stray(graph: Graph) -> tuple[Flags, Flags]:
    """Mark the links of large parts that can be toured, and the small pieces outside those."""
    miles = np.minimum(graph.miles, graph.return_miles)
    large = STRAY_SHARE * miles.sum()
    starts, ends, _ = graph.arcs()
    part = _parts(starts, ends, graph.node_count)
    toured = part[graph.tail] == part[graph.head]
    sound = toured & (np.bincount(part[graph.tail], miles * toured)[part[graph.tail]] >= large)
    tail, head = graph.tail[~sound], graph.head[~sound]
    piece = _parts(np.r_[tail, head], np.r_[head, tail], graph.node_count)[graph.tail]
    return sound, ~sound & (np.bincount(piece, miles * ~sound)[piece] < large)


def _parts(starts: Ints, ends: Ints, node_count: int) -> Ints:
    # Later stages import this package, and route nothing.
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    arcs = coo_array((np.ones(len(starts)), (starts, ends)), shape=(node_count, node_count))
    return connected_components(arcs, connection="strong")[1].astype(np.int64)
