"""A road or rail network as arrays: made from ways, stored, and thinned for a map."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import shapely

from pipeline.arrays import Flags, Floats, Ints
from pipeline.earth import Bounds, Shapes, great_circle_miles, line_miles
from pipeline.errors import InputError

Kind = Literal["road", "rail"]
Arcs = tuple[Ints, Ints, Floats]  # start, end and miles

MAX_LINKS = 5_000_000
MAX_VERTICES = 50_000_000
CUT_IT = "Cut it to the study's area or to main lines first, for example with osmium or ogr2ogr."


@dataclass(frozen=True, eq=False)
class Graph:
    """Links between numbered nodes. A link is stored once, with a length for each direction."""

    tail: Ints
    head: Ints
    miles: Floats  # from tail to head; inf where that direction is closed
    return_miles: Floats
    geometry: Shapes  # lines in (lon, lat), drawn from tail to head
    detour: float = 1.0  # scales path lengths, for a network that is known to cut corners
    # Where the source lists them, the railroads that may use each of its lines: see `narn.rights`.
    rights: pd.DataFrame | None = None

    def __len__(self) -> int:
        return len(self.tail)

    @property
    def node_count(self) -> int:
        return int(max(self.tail.max(initial=-1), self.head.max(initial=-1))) + 1

    def arcs(self) -> Arcs:
        """Return the start, end and miles of every direction that is open."""
        miles = np.concatenate([self.miles, self.return_miles])
        is_open = np.isfinite(miles)
        starts, ends = np.r_[self.tail, self.head], np.r_[self.head, self.tail]
        return starts[is_open], ends[is_open], miles[is_open]


def check_size(name: str, links: int = 0, vertices: int = 0) -> None:
    """Refuse a network as soon as it is known to be too large."""
    for count, limit, what in ((links, MAX_LINKS, "links"), (vertices, MAX_VERTICES, "vertices")):
        if count > limit:
            raise InputError(f"{name} has more than {limit:,} {what}, which is the limit. {CUT_IT}")


def graph_of_ways(name: str, way: Ints, vertex: Ints, lon_lat: Floats, directions: Flags) -> Graph:
    """Cut ways into links at their junctions.

    `way`, `vertex` and `lon_lat` have a row for each vertex of each way, in order. `directions`
    has a row for each way: open forward, open backward. A vertex at NaN was clipped from the
    extract, and its way is broken there, never bridged.
    """
    located = np.isfinite(lon_lat[:, 0])
    fresh = (np.diff(way, prepend=-1) != 0) | (np.diff(vertex, prepend=0) != 0)
    way, vertex, lon_lat, located = way[fresh], vertex[fresh], lon_lat[fresh], located[fresh]
    _, node, uses = np.unique(vertex, return_inverse=True, return_counts=True)

    step = np.flatnonzero((way[:-1] == way[1:]) & located[:-1] & located[1:])
    opens = (np.diff(step, prepend=-2) != 1) | (uses[node[step]] > 1)
    if not opens.any():
        return Graph(step, step, np.empty(0), np.empty(0), np.empty(0, dtype=object))
    check_size(name, links=int(opens.sum()))
    first, last = step[opens], step[np.roll(opens, -1)] + 1

    rows = np.r_[step, last]
    link = np.r_[np.cumsum(opens) - 1, np.arange(len(last))]
    order = np.argsort(link, kind="stable")
    geometry = shapely.linestrings(lon_lat[rows[order]], indices=link[order])
    tail, head = np.unique(np.r_[node[first], node[last]], return_inverse=True)[1].reshape(2, -1)
    miles, return_miles = np.where(directions[way[first]].T, line_miles(geometry), np.inf)
    return Graph(tail, head, miles, return_miles, geometry)


def with_crossings(graph: Graph, crossings: pd.DataFrame) -> Graph:
    """Add a straight two-way link for each row, between the nodes that are nearest its two ends.

    The rows have `from_lon`, `from_lat`, `to_lon` and `to_lat`. The graph's links must be straight.
    """
    lon_lat = np.empty((graph.node_count, 2))
    ends = shapely.get_coordinates(graph.geometry).reshape(-1, 2, 2)
    lon_lat[graph.tail], lon_lat[graph.head] = ends[:, 0], ends[:, 1]
    banks = (crossings[[f"{end}_lon", f"{end}_lat"]].to_numpy() for end in ("from", "to"))
    tail, head = (np.square(bank[:, None] - lon_lat).sum(axis=2).argmin(axis=1) for bank in banks)
    miles = great_circle_miles(lon_lat[tail], lon_lat[head])
    lines = shapely.linestrings(np.stack([lon_lat[tail], lon_lat[head]], axis=1))
    return replace(
        graph,
        tail=np.r_[graph.tail, tail],
        head=np.r_[graph.head, head],
        miles=np.r_[graph.miles, miles],
        return_miles=np.r_[graph.return_miles, miles],
        geometry=np.r_[graph.geometry, lines],
    )


def write_graph(graph: Graph, path: Path) -> None:
    """Store the links as GeoParquet, which a GIS can open."""
    import geopandas

    links = {name: getattr(graph, name) for name in ("tail", "head", "miles", "return_miles")}
    geopandas.GeoDataFrame(links, geometry=graph.geometry, crs=4326).to_parquet(
        path,
        compression="zstd",
        compression_level=15,
        use_dictionary=["miles", "return_miles"],
        column_encoding={"tail": "DELTA_BINARY_PACKED", "head": "DELTA_BINARY_PACKED"},
    )


def read_graph(path: Path, detour: float = 1.0) -> Graph:
    """Read what `write_graph` stored."""
    links = pq.ParquetFile(path).read()
    tail, head, miles, return_miles, wkb = (np.asarray(column) for column in links.columns)
    return Graph(tail, head, miles, return_miles, shapely.from_wkb(wkb), detour)


def outline(graph: Graph, bounds: Bounds | None, max_vertices: int) -> Shapes:
    """Clip, merge and simplify the links into lines for a map, with at most `max_vertices`.

    Simplifying alone cannot remove a junction, and a network is mostly junctions. So vertices
    that share a cell of a grid become one, and the cells grow until the drawing fits.
    """
    lines = graph.geometry if bounds is None else _clipped(graph.geometry, bounds)
    lon_lat, line = shapely.get_coordinates(lines, return_index=True)
    starts = np.flatnonzero(line[:-1] == line[1:])
    if not len(starts):
        return np.empty(0, dtype=object)
    # The first cell is about a pixel, on a map as many pixels wide as the detail can fill.
    cell = max(float(np.ptp(lon_lat, axis=0).max()) / (4 * max_vertices**0.5 + 1), 1e-5)
    while True:
        drawing = _merged(lon_lat, starts, cell)
        excess = shapely.get_num_coordinates(drawing).sum() / max(max_vertices, 1)
        if excess <= 1:
            return drawing
        cell *= min(max(excess, 1.15), 2)


def _clipped(lines: Shapes, bounds: Bounds) -> Shapes:
    box = shapely.bounds(lines)
    low, high = np.array(bounds[:2]), np.array(bounds[2:])
    inside = (box[:, :2] >= low).all(axis=1) & (box[:, 2:] <= high).all(axis=1)
    near = (box[:, 2:] >= low).all(axis=1) & (box[:, :2] <= high).all(axis=1)
    cut = shapely.get_parts(shapely.clip_by_rect(lines[near & ~inside], *bounds))
    return np.concatenate([lines[inside], cut])


def _merged(lon_lat: Floats, starts: Ints, cell: float) -> Shapes:
    column, row = ((lon_lat - lon_lat.min(axis=0)) // cell).astype(np.int64).T
    _, cluster, size = np.unique(column << 32 | row, return_inverse=True, return_counts=True)
    centers = np.column_stack([np.bincount(cluster, axis) / size for axis in lon_lat.T]).round(5)
    a, b = cluster[starts], cluster[starts + 1]
    pairs = np.unique((np.minimum(a, b) * len(size) + np.maximum(a, b))[a != b])
    if not len(pairs):
        return np.empty(0, dtype=object)
    segments = shapely.linestrings(centers[np.column_stack(np.divmod(pairs, len(size)))])
    chains = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(segments)))
    drawing: Shapes = shapely.simplify(chains, cell / 2, preserve_topology=False)
    return np.compress(shapely.length(drawing) > 0, drawing)
