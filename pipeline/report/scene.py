"""The map, projected and coloured, ready to be drawn on the page or as an image."""

from dataclasses import dataclass
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from pyproj import Proj

from pipeline.analysis.lanes import train_lanes
from pipeline.report.formats import start_of
from pipeline.report.geography import Geography, outline_of
from pipeline.report.labels import place_labels
from pipeline.report.outlines import Outlines
from pipeline.report.shading import LAND, Shading, shadings_of
from pipeline.report.style import CARRIER_COLOURS, CHOSEN, INK, MUTED

UNIT_METRES = 100.0
UNITS_PER_MILE = 1609.344 / UNIT_METRES
ASPECT = 1.5
_MOST_FLOWS = 6  # for each site
_WIDEST_FLOW_PX = 6.0

COLOURS = {
    "water": "#eef2f5",
    "land": LAND,
    "border": "#949da8",
    "road": "#d9c5a0",
    "rail": "#56606b",
    "catchment": CHOSEN,
    "flow": CHOSEN,
    "track": "#3f8fd630",  # see-through, so that other shadings show under it
}
SHARE_RAMP = ("#fdf0e4", "#fadcc0", "#f5bf93", "#eb9a63", "#d9753c")


class Symbol(NamedTuple):
    label: str
    shape: str
    radius_px: float
    fill: str
    edge: str

    @property
    def corners(self) -> NDArray[np.float64]:
        """The corners, in pixels from its centre, with y running down."""
        turns, radii = {
            "star": (np.arange(10) / 10, np.tile([1.0, 0.48], 5)),
            "circle": (np.arange(24) / 24, np.ones(24)),
            "square": (np.arange(0.5, 4) / 4, np.full(4, 1.35)),
            "diamond": (np.arange(4) / 4, np.full(4, 1.3)),
            "triangle": (np.arange(3) / 3, np.full(3, 1.25)),
            "cross": (
                (np.repeat(np.arange(4), 3) + np.tile([0, 0.3, 0.7], 4)) / 4,
                np.tile([0.5, 1.3, 1.3], 4),
            ),
        }[self.shape]
        angles, radii = 2 * np.pi * turns, radii * self.radius_px
        return np.column_stack([radii * np.sin(angles), -radii * np.cos(angles)])


# In order of importance. Shapes differ as well as colours, for print and colour-blind readers.
SYMBOLS = {
    "chosen": Symbol("Chosen site", "star", 11, CHOSEN, "#ffffff"),
    "best unbuilt": Symbol("Appraised, not built", "star", 10, "#ffffff", CHOSEN),
    "expanded": Symbol("Terminal to expand", "square", 8, CHOSEN, "#ffffff"),
    "best unexpanded": Symbol("Best expansion, not built", "square", 7, "#ffffff", CHOSEN),
    "candidate": Symbol("Other candidate", "circle", 5, "#ffffff", INK),
    "screened": Symbol("Screened out", "cross", 5, MUTED, "#ffffff"),
    "own": Symbol("Own terminal", "square", 5, CARRIER_COLOURS["own"], "#ffffff"),
    "competitor": Symbol("Competitor", "triangle", 6, CARRIER_COLOURS["competitor"], "#ffffff"),
    "port": Symbol("Port", "diamond", 5, INK, "#ffffff"),
    "left out": Symbol("Closed or left out", "square", 4, "#ffffff", MUTED),
}
STARRED = ("chosen", "best unbuilt", "expanded", "best unexpanded")


class Box(NamedTuple):
    x: float
    y: float
    width: float
    height: float


@dataclass(frozen=True)
class Scene:
    """The layers in map units, with y running south. `home` frames the region, `whole` all.

    `terminals` includes the ports. `flows` are the new sites' largest lanes for trains, and
    `county_lanes` those that a terminal in each scored county would have. `track` covers the
    counties that the company reaches but that have no score, such as those outside the region.
    """

    states: NDArray[np.object_]
    places: pd.DataFrame
    catchments: pd.DataFrame
    networks: dict[str, Outlines]
    track: NDArray[np.object_]
    terminals: pd.DataFrame
    flows: pd.DataFrame
    opportunities: pd.DataFrame
    county_lanes: pd.DataFrame
    shadings: list[Shading]
    home: Box
    whole: Box

    @property
    def hidden(self) -> set[str]:
        """The layers that the map opens without: they are empty, or would bury the scores."""
        busy = () if self.opportunities.empty else ("road", "catchment")
        return {*busy, *["flow"] * self.flows.empty, *["track"] * (not len(self.track))}


def compose(geography: Geography, county_lanes: pd.DataFrame, *, for_public: bool = False) -> Scene:
    """Project the layers, with north upright in the middle of the region."""
    terminals, places, lines = geography.terminals, geography.places, geography.networks
    has_freight = (places["containers"] > 0).to_numpy()
    in_focus, scores = places["in_region"].to_numpy() & has_freight, geography.opportunities
    if len(scores):
        in_focus = places["place"].isin(scores["county"][~scores["outside_territory"]]).to_numpy()
    middle = np.median(places.bounds["minx"][in_focus] if in_focus.any() else terminals["lon"])
    albers = Proj(proj="aea", lat_1=29.5, lat_2=45.5, lat_0=37.5, lon_0=middle, ellps="GRS80")

    def to_units(lon_lat: NDArray[np.float64]) -> NDArray[np.float64]:
        x, y = albers(*lon_lat.T)
        return np.column_stack([x / UNIT_METRES, -y / UNIT_METRES])

    def project(layer: gpd.GeoDataFrame) -> NDArray[np.object_]:
        return np.asarray(shapely.transform(layer.geometry.to_numpy(), to_units))

    def traced(network: str) -> Outlines:
        outlines = Outlines.of(lines.geometry.to_numpy()[lines["network"] == network])
        return outlines._replace(points=to_units(outlines.points))

    def placed(table: pd.DataFrame) -> pd.DataFrame:
        x, y = to_units(table.reindex(columns=["lon", "lat"]).to_numpy(dtype=float)).T
        return pd.DataFrame(table).assign(x=x, y=y)

    track = geography.track
    shapes, spots = project(places), project(terminals)
    is_site = ((terminals["role"] == "candidate") | terminals["kind"].isin(STARRED)).to_numpy()
    ports = geography.ports.rename(columns={"name": "terminal"}).assign(kind="port", role="port")
    return Scene(
        states=project(geography.states),
        places=pd.DataFrame(places[["place", "name", "containers"]]).assign(outline=shapes),
        catchments=pd.DataFrame(
            {"site": geography.catchments["site"], "outline": project(geography.catchments)}
        ),
        networks={name: traced(name) for name in ("road", "rail")},
        track=project(outline_of(track[~track["county"].isin(scores.get("county", []))])),
        terminals=_labelled(placed(pd.concat([terminals, ports], ignore_index=True))),
        flows=_largest(
            train_lanes(
                pd.DataFrame(geography.rail_lanes).assign(line=project(geography.rail_lanes))
            )
        ),
        opportunities=_ranked(placed(scores)).assign(
            value=lambda table: table.get("public_npv" if for_public else "npv")
        ),
        county_lanes=placed(train_lanes(county_lanes)),
        shadings=shadings_of(places, scores, knows_track=not track.empty, for_public=for_public),
        home=box_around(np.concatenate([shapes[in_focus], spots[is_site]])),
        whole=box_around(np.concatenate([shapes[has_freight], spots])),
    )


def _ranked(scores: pd.DataFrame) -> pd.DataFrame:
    """Number the counties in the company's territory, which come best first. The others get 0."""
    inside = ~scores.get("outside_territory", pd.Series(dtype=bool))
    return scores.assign(rank=inside.cumsum() * inside)


def _largest(lanes: pd.DataFrame) -> pd.DataFrame:
    """Keep each site's largest lanes, each as wide as its share of the very largest."""
    if lanes.empty:
        return lanes
    lanes = lanes.assign(lifts=lanes["outbound"] + lanes["inbound"]).query("lifts > 0")
    lanes = lanes.sort_values("lifts", ascending=False).groupby("site").head(_MOST_FLOWS)
    return lanes.assign(width=(_WIDEST_FLOW_PX * lanes["lifts"] / lanes["lifts"].max()).clip(1))


def _labelled(terminals: pd.DataFrame) -> pd.DataFrame:
    rank = terminals["kind"].map({kind: rank for rank, kind in enumerate(SYMBOLS)})
    ranked = terminals.iloc[np.argsort(rank.to_numpy(), kind="stable")]
    texts, xy = [start_of(name) for name in ranked["terminal"]], ranked[["x", "y"]].to_numpy()
    labels = place_labels(texts, xy, always=int(ranked["kind"].isin(STARRED).sum()))
    return ranked.assign(label=np.array(labels))


def box_around(shapes: NDArray[np.object_]) -> Box:
    """Frame some shapes, with a margin."""
    left, top, right, bottom = shapely.total_bounds(shapes)
    margin = 35 * UNITS_PER_MILE + 0.01 * (right - left)
    width, height = right - left + 2 * margin, bottom - top + 2 * margin
    return Box(*(round(value) for value in (left - margin, top - margin, width, height)))
