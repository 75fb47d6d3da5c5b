"""Miles between any points, outside a study."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pipeline.errors import InputError, first_few, nearest
from pipeline.network.attached import Attached, area_around, one_way, warn_of_roundabout_trips
from pipeline.network.loading import Source, load_rail, load_roads, may_be_clipped
from pipeline.sources.points import read_points
from pipeline.sources.remote.downloads import fetch
from pipeline.study.catalogue import find_source

MAX_POINTS = 10_000  # a hundred million pairs
OVERPASS_MARGIN_MILES = 10.0


def distances(
    points: Path | str | pd.DataFrame,
    network: Literal["road", "rail"],
    source: "Source | None" = None,
    *,
    railroad: str | None = None,
    max_snap_miles: float = 60,
    overpass_url: str | None = None,
) -> pd.DataFrame:
    """Return `from`, `to` and `miles` for every ordered pair of different points.

    `points` is a file or a table with `id`, `lat` and `lon`. `source` is a network file, a
    networkx graph, "osm" or "narn"; the bundled network is the default. Miles include the
    straight line from each point to the network, and are NaN where there is no route.
    """
    if network not in ("road", "rail"):
        raise InputError(f"There is no network {network!r}. {nearest(network, ['road', 'rail'])}")
    if railroad is not None and network == "road":
        raise InputError(f"The railroad {railroad!r} applies only to the rail network.")
    if not max_snap_miles > 0:
        raise InputError(f"max_snap_miles is {max_snap_miles}. Give a number above zero.")
    table = _points(points)
    table = table.assign(kind="point", name=table["id"].astype(str), inside=True, remote=False)
    source = "bundled" if source is None else source
    area, own = area_around(table, OVERPASS_MARGIN_MILES), may_be_clipped(source)
    if network == "road":
        graph = load_roads(source, area=area, overpass_url=overpass_url)
    else:
        if source == "narn":
            source = fetch(find_source("narn"), refresh=False).path
        graph = load_rail(source, railroad, area=area, overpass_url=overpass_url)

    attached = Attached(network, graph, table, max_snap_miles)
    attached.warn_of_points(attached.points, max_snap_miles)
    miles = attached.miles(attached.points, attached.points)
    attached.warn_of_gaps("points", attached.points, attached.points, np.isnan(miles))
    trip, pairs = ("line haul", one_way(miles)) if network == "rail" else ("trip", miles)
    ends = attached.points, attached.points
    warn_of_roundabout_trips(network, trip, *ends, pairs, may_be_clipped=own)

    start, end = np.nonzero(~np.eye(len(table), dtype=bool))
    names = table["id"].array
    return pd.DataFrame({"from": names[start], "to": names[end], "miles": miles[start, end]})


def _points(points: Path | str | pd.DataFrame) -> pd.DataFrame:
    if isinstance(points, pd.DataFrame):
        name, table = "The table of points", _checked(points)
    else:
        name, table = Path(points).name, read_points(Path(points))
    if not 0 < len(table) <= MAX_POINTS:
        raise InputError(f"{name} has {len(table):,} points. Give from 1 to {MAX_POINTS:,}.")
    return table


def _checked(points: pd.DataFrame) -> pd.DataFrame:
    if missing := [column for column in ("id", "lat", "lon") if column not in points]:
        raise InputError(
            f"The table of points lacks {first_few(missing)}. It needs id, lat and lon."
        )
    degrees = points[["lat", "lon"]].apply(pd.to_numeric, errors="coerce").astype(float)
    table: pd.DataFrame = degrees.assign(id=points["id"].array)
    if (unplaced := ~(degrees["lat"].between(-90, 90) & degrees["lon"].between(-180, 180))).any():
        raise InputError(
            f"The points {first_few(table['id'][unplaced])} have no valid lat and lon. Give both "
            "in degrees, and check that they are not swapped."
        )
    if (unnamed := table["id"].duplicated() | table["id"].isna()).any():
        raise InputError(
            f"The table of points has blank or repeated ids: {first_few(table['id'][unnamed])}. "
            "Give each point its own."
        )
    return table
