"""Derive the bundled table of the counties that each railroad reaches, from lines.toml.

Each leg between two towns of a line follows the bundled rail where that runs much the same way.
Elsewhere it is a straight line: the bundled rail lacks some lines and draws others as long chords,
so its shortest path could be along a rival's track.
"""

import re
import tomllib
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import shapely
from pyproj import Proj
from scipy.spatial import KDTree

from data.build.counties import geonames_towns
from data.build.gazetteer import postal_codes
from pipeline.earth import METERS_PER_MILE
from pipeline.network.graph import read_graph
from pipeline.sources.gazetteer import city_key

LINES = Path(__file__).with_name("lines.toml")

# All assumed, in miles.
LONGEST_LEG = 125.0  # A longer one is taken for a slip in the list, such as a town's namesake.
SAME_TOWN = 15.0  # Namesakes this close are a town and its post office, and the town's point wins.
STEP = 1.0  # The rail's links are cut this short, so that a town can join one anywhere.
NEAR_RAIL = 3.0  # A town further than this from the bundled rail is not on it.
MOST_ASTRAY = 5.0  # A path that strays further from the straight line is some other line.
LEAST_IN_COUNTY = 3.0  # A line that only clips a corner may not really enter the county.

Point = tuple[float, float]
_ALBERS = Proj(proj="aea", lat_1=29.5, lat_2=45.5, lat_0=37.5, lon_0=-96, ellps="GRS80")


def build(folder: Path) -> None:
    """Write track.csv into `folder`, which must already hold counties.parquet and rail.parquet."""
    counties = gpd.read_parquet(folder / "counties.parquet")
    shapes = shapely.make_valid(shapely.transform(counties.geometry.to_numpy(), in_miles))
    tables = []
    for railroad, legs in drawn_lines(folder).items():
        ends = shapely.multipoints([shapely.get_point(leg, end) for leg in legs for end in (0, -1)])
        miles = shapely.length(shapely.intersection(shapes, shapely.union_all(legs)))
        reached = (miles >= LEAST_IN_COUNTY) | shapely.intersects(shapes, ends)
        tables.append(pd.DataFrame({"county": counties["county"][reached], "railroad": railroad}))
    table = pd.concat(tables).sort_values(["railroad", "county"]).assign(basis="model-labelled")
    table.to_csv(folder / "track.csv", index=False, lineterminator="\n")


def drawn_lines(folder: Path) -> dict[str, list[shapely.LineString]]:
    """Return each railroad's legs, on a flat map whose unit is the mile."""
    towns, rail = _Towns(), _Rail(folder / "rail.parquet")
    return {
        railroad: [
            rail.leg(start, end)
            for lines in kinds.values()
            for name, text in lines.items()
            for start, end in pairwise(towns.along(f"{railroad} {name}", text))
        ]
        for railroad, kinds in tomllib.loads(LINES.read_text("utf-8")).items()
    }


def in_miles(lon_lat: np.ndarray) -> np.ndarray:
    """Project longitudes and latitudes onto the flat map."""
    return np.column_stack(_ALBERS(*lon_lat.T)) / METERS_PER_MILE


class _Towns:
    """GeoNames' towns, and its post offices for places too small to be among them."""

    def __init__(self) -> None:
        names = {"admin1code": "state", "latitude": "lat", "longitude": "lon"}
        towns = geonames_towns().rename(columns=names).sort_values("population", ascending=False)
        offices = postal_codes().drop_duplicates(["state", "name"])
        places = pd.concat([towns, offices], ignore_index=True)
        self._points = in_miles(places[["lon", "lat"]].to_numpy(float))
        self._rows = places.groupby([places["name"].map(city_key), "state"]).indices

    def along(self, line: str, text: str) -> Iterator[Point]:
        """Locate a line's towns. Of namesakes, the one nearest to the town before is meant."""
        state, last = "", None
        for entry in text.split(","):
            name, stated = re.fullmatch(r"(.+?)(?: ([A-Z]{2}))?", entry.strip()).groups()
            state = stated or state
            points = self._points[self._rows.get((city_key(name), state), [])]
            if last is not None:
                miles = np.hypot(*(points - last).T)
                points = points[miles <= min(miles.min(initial=np.inf) + SAME_TOWN, LONGEST_LEG)]
            if not len(points):
                raise ValueError(f"{LINES.name}, {line}: there is no {name}, {state} on the way.")
            last = points[0]
            yield tuple(last)


class _Rail:
    """The bundled rail as a graph of short steps, whose nodes are points on the flat map."""

    def __init__(self, path: Path) -> None:
        links = shapely.segmentize(shapely.transform(read_graph(path).geometry, in_miles), STEP)
        self._graph = nx.Graph()
        for link in links:
            for start, end in pairwise(link.coords):
                self._graph.add_edge(start, end, weight=np.hypot(*np.subtract(start, end)))
        self._nodes = list(self._graph)
        self._index = KDTree(self._nodes)

    def leg(self, start: Point, end: Point) -> shapely.LineString:
        """Join two towns, by the rail if it is near both and keeps near the straight line."""
        straight = shapely.LineString([start, end])
        miles, nearest = self._index.query([start, end])
        if miles.max() > NEAR_RAIL:
            return straight
        _, path = nx.bidirectional_dijkstra(self._graph, *(self._nodes[at] for at in nearest))
        routed = shapely.LineString([start, *path, end])
        return routed if routed.hausdorff_distance(straight) <= MOST_ASTRAY else straight
