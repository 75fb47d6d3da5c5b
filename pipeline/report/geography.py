"""Give shapes to the places, catchments, lanes and terminals that the analysis names."""

from collections.abc import Mapping
from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from pipeline.analysis.answers import Analysis
from pipeline.analysis.catchments import core_places

CRS = "EPSG:4326"

_SLIVER = 0.003  # Square degrees: about ten square miles.


@dataclass(frozen=True)
class Geography:
    """The layers of the map and of the GeoPackage, in longitude and latitude.

    The last four are empty in a study with no ports, train services, scored counties or table of
    track. `track` has the counties that the company reaches.
    """

    states: gpd.GeoDataFrame
    places: gpd.GeoDataFrame
    catchments: gpd.GeoDataFrame
    networks: gpd.GeoDataFrame
    lanes: gpd.GeoDataFrame
    terminals: gpd.GeoDataFrame
    ports: gpd.GeoDataFrame
    rail_lanes: gpd.GeoDataFrame
    opportunities: gpd.GeoDataFrame
    track: gpd.GeoDataFrame


def locate(
    analysis: Analysis,
    *,
    counties: gpd.GeoDataFrame,
    points: pd.DataFrame,
    terminals: pd.DataFrame,
    networks: gpd.GeoDataFrame,
    track: pd.DataFrame,
    build: bool,
    expanded: Mapping[str, float],
) -> Geography:
    """Build the map's layers. `counties` has each county's shape, state and place.

    Without `build`, the analysis is of the best sites that could be built, and none is chosen.
    `expanded` is the capacity that the plan adds at existing terminals.
    """
    places = _dissolve(counties, "place").merge(points[["place", "name", "in_region"]])
    places = places.merge(analysis["places"][["place", "containers"]], how="left")
    places["containers"] = places["containers"].fillna(0.0)
    places = places[places["in_region"] | (places["containers"] > 0)].reset_index(drop=True)
    core = places.merge(core_places(analysis["catchments"]), on="place")
    return Geography(
        states=_without_slivers(_dissolve(counties, "state")),
        places=places,
        catchments=_without_slivers(_dissolve(core, "site")),
        networks=networks.to_crs(CRS),
        lanes=_lanes(analysis["largest_lanes"], points.set_index("place")),
        terminals=_terminals(terminals, analysis["sites"], expanded, build),
        ports=_ports(points, analysis["places"]),
        rail_lanes=_rail_lanes(analysis["site_lanes"], terminals.set_index("terminal")),
        opportunities=_with_shapes(
            _best_of_each(analysis["opportunities"]), counties.set_index("county")
        ),
        track=_with_shapes(track, counties.set_index("county")),
    )


def outline_of(counties: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Return one shape that covers some counties, or none if there are none."""
    return _without_slivers(_dissolve(counties.assign(whole=""), "whole"))


def _dissolve(areas: gpd.GeoDataFrame, key: str) -> gpd.GeoDataFrame:
    """Join neighbours. The counties share their edges exactly, which makes this quick."""
    shapes = areas.geometry.to_numpy()
    groups = areas.groupby(key).indices
    joined = [
        shapely.coverage_union_all(shapes[rows]) if len(rows) > 1 else shapes[rows[0]]
        for rows in groups.values()
    ]
    return gpd.GeoDataFrame({key: pd.Series(list(groups), dtype="str")}, geometry=joined, crs=CRS)


def _without_slivers(areas: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """Fill the small gaps left between simplified counties, which would be outlined as specks."""

    def filled(part: shapely.Polygon) -> shapely.Polygon:
        holes = [ring for ring in part.interiors if shapely.Polygon(ring).area > _SLIVER]
        return shapely.Polygon(part.exterior, holes)

    shapes = [
        shapely.multipolygons([*map(filled, shapely.get_parts(one))]) for one in areas.geometry
    ]
    return areas.assign(geometry=gpd.GeoSeries(shapes, crs=CRS))


def _lanes(lanes: pd.DataFrame, points: pd.DataFrame) -> gpd.GeoDataFrame:
    ends = lanes[["origin", "destination"]].to_numpy().ravel()
    lines = shapely.linestrings(points.loc[ends, ["lon", "lat"]].to_numpy().reshape(-1, 2, 2))
    return gpd.GeoDataFrame(lanes, geometry=lines, crs=CRS)


def _ports(points: pd.DataFrame, freight: pd.DataFrame) -> gpd.GeoDataFrame:
    ports = points.loc[points["place"].str.startswith("port:"), ["place", "name", "lat", "lon"]]
    ports = ports.merge(freight[["place", "containers"]], how="left").fillna({"containers": 0.0})
    return gpd.GeoDataFrame(ports, geometry=gpd.points_from_xy(ports["lon"], ports["lat"]), crs=CRS)


def _rail_lanes(lanes: pd.DataFrame, terminals: pd.DataFrame) -> gpd.GeoDataFrame:
    if lanes.empty:
        return gpd.GeoDataFrame(geometry=[], crs=CRS)
    ends = [terminals.loc[lanes["site"], ["lon", "lat"]], lanes[["lon", "lat"]]]
    return gpd.GeoDataFrame(lanes, geometry=shapely.linestrings(np.stack(ends, axis=1)), crs=CRS)


def _with_shapes(table: pd.DataFrame, counties: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    shapes = counties.geometry[table.get("county", [])].to_numpy()
    return gpd.GeoDataFrame(table, geometry=shapes, crs=CRS)


def _terminals(
    terminals: pd.DataFrame, sites: pd.DataFrame, expanded: Mapping[str, float], build: bool
) -> gpd.GeoDataFrame:
    """Apply `cost_index`, and add the capacity to build and the `kind`, which picks a symbol."""
    index = terminals["cost_index"].where(terminals["role"] == "candidate").fillna(1.0)
    costs = {cost: terminals[cost] * index for cost in ("fixed_cost", "variable_cost")}
    capacity = terminals["terminal"].map(sites.set_index("site")["capacity_containers"])
    more = terminals["terminal"].map(expanded).astype(float)
    kind = (
        terminals["role"]
        .astype("str")
        .mask(~terminals["status"].isin(["open", "planned"]), "left out")
        .mask(terminals["status"] == "screened", "screened")
        .mask(capacity.notna(), "chosen" if build else "best unbuilt")
        .mask(more.notna(), "expanded" if build else "best unexpanded")
    )
    return gpd.GeoDataFrame(
        terminals.drop(columns=["cost_index", "port"], errors="ignore").assign(
            **costs, kind=kind, new_capacity_containers=capacity.fillna(more)
        ),
        geometry=gpd.points_from_xy(terminals["lon"], terminals["lat"]),
        crs=CRS,
    )


def _best_of_each(scores: pd.DataFrame) -> pd.DataFrame:
    """Keep one row of each county: that of its best railroad, where several were tried."""
    return scores.drop_duplicates("county", ignore_index=True) if len(scores) else scores
