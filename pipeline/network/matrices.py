"""A study's matrices of miles: by truck, by drayage and by rail."""

import logging
from dataclasses import replace

import geopandas
import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.earth import straight_miles
from pipeline.errors import InputError
from pipeline.network import narn
from pipeline.network.attached import (
    Attached,
    Workers,
    area_around,
    furthest,
    one_way,
    warn_of_roundabout_trips,
)
from pipeline.network.graph import outline
from pipeline.network.loading import load_rail, load_roads, may_be_clipped
from pipeline.network.snapping import miles_to
from pipeline.progress import advance
from pipeline.study.settings import Study

log = logging.getLogger(__name__)

MARGIN_MILES = 30.0  # around the points, on the map and in a query to Overpass
MAP_VERTICES = {"road": 45_000, "rail": 15_000}
# A point is off the edge of the drayage network if `road` comes nearer to it by more than this.
COVER_MILES = 1.0
# Beyond this straight line from the region and its candidates, a point hardly bears on the answer.
REMOTE_MILES = 100.0


class Matrices:
    """A study's places and terminals on its networks. NaN in a matrix means no route."""

    def __init__(
        self, study: Study, places: pd.DataFrame, terminals: pd.DataFrame, workers: Workers | None
    ) -> None:
        self.study, self.workers = study, workers
        points = _with_bearing(_as_points(places, terminals))
        self.road = self._attach("road", points)
        self.rail = self._attach("rail", points[(points["kind"] == "terminal") | points["scored"]])
        self._check_candidates()
        self.regional = self._attach("drayage_road", points) if study.network.drayage_road else None
        self.road.warn_of_points(self.road.points, limit := study.network.max_snap_miles)
        self.rail.warn_of_points(self.rail.terminals, limit)
        if self.regional:
            _log_coverage(self.regional)
            self.regional.warn_of_points(self.regional.points.query("reached"), limit)
        # A terminal is of no use without both networks.
        self.usable = np.all([n.terminals["reached"] for n in (self.road, self.rail)], axis=0)

    def truck(self) -> Floats:
        """Places x places. Only trips with a routed end are searched."""
        road, places = self.road, self.road.places
        inside = places["routed"].to_numpy()
        if inside.all():
            miles = road.miles(places, places)
        else:
            miles = np.full((len(places), len(places)), np.nan)
            miles[inside] = road.miles(places[inside], places)
            inbound = road.miles(places[inside], places[~inside], backward=True)
            miles[np.ix_(~inside, inside)] = inbound.T
        road.warn_of_gaps("places", places, places, np.isnan(miles) & (inside[:, None] | inside))
        return miles

    def drayage(self) -> Floats:
        """Places x terminals, twice: the trip to the terminal, and the trip back."""
        miles = self.road.round_trips(self.road.places)
        if self.regional:
            detailed = self.regional.round_trips(self.regional.places)
            miles = np.where(np.isnan(detailed), miles, detailed)
        miles[:, :, ~self.usable] = np.nan
        ends, unrouted = (self.road.places, self.road.terminals), np.isnan(miles).any(axis=0)
        self.road.warn_of_gaps("places and terminals", *ends, unrouted & self.usable)
        warn_of_roundabout_trips("road", "drayage trip", *ends, miles[0])
        return miles

    def linehaul(self) -> Floats:
        """Terminals x terminals, by rail."""
        terminals = self.rail.terminals
        miles = self.rail.among(terminals)
        wanted = np.outer(self.usable, self.usable) & ~np.eye(len(terminals), dtype=bool)
        self.rail.warn_of_gaps("terminals", terminals, terminals, wanted & np.isnan(miles))
        miles = np.where(wanted, miles, np.nan)
        own = may_be_clipped(self.study.network.rail)
        hauls = terminals, terminals, one_way(miles)
        warn_of_roundabout_trips("rail", "line haul", *hauls, may_be_clipped=own)
        return miles

    def spacing(self) -> Floats:
        """Terminals x terminals, by road."""
        return self.road.among(self.road.terminals)

    def sites(self, max_rail_miles: float) -> pd.DataFrame:
        """Say of each scored county whether the company's track passes near its centre.

        `anyones` is set if the network does not say whose its lines are, so that any line counts.
        """
        counties, rights = self.rail.places, self.rail.graph.rights
        railroad, miles = self.study.terminals.railroad, counties["access_miles"].to_numpy()
        if rights is not None and railroad:
            track = rights["line"][narn.used_by("network.rail", rights, railroad)]
            miles = miles_to(track.to_numpy(), counties[["lon", "lat"]].to_numpy())
        reached = counties["reached"] & self.road.places.query("scored")["reached"].to_numpy()
        on_track = reached & (miles <= max_rail_miles)
        return pd.DataFrame(
            {"place": counties["point"], "rail_access_miles": miles, "on_track": on_track}
        ).assign(anyones=rights is None or not railroad)

    def site_linehaul(self, sites: pd.DataFrame) -> Floats:
        """Rows of `sites` x terminals, twice: by rail to the terminal, and back."""
        miles = self.rail.round_trips(self.rail.places.loc[sites.index])
        miles[:, :, ~self.usable] = np.nan
        return miles

    def site_pairs(self, sites: pd.DataFrame) -> Floats:
        """Rows of `sites` x the same, by rail."""
        return self.rail.among(self.rail.places.loc[sites.index])

    def access(self) -> pd.DataFrame:
        """Return how far each point is from each network."""
        points = {"road": self.road.points, "rail": self.rail.terminals}
        if self.regional:
            points["drayage_road"] = self.regional.points
        access = pd.concat([table.assign(network=name) for name, table in points.items()])
        text = dict.fromkeys(["point", "kind", "network"], "category")
        return access[[*text, "access_miles", "reached"]].astype(text)

    def map(self) -> geopandas.GeoDataFrame:
        """Return the roads and the rail lines around the points, thinned for drawing."""
        area = area_around(self.road.points[self.road.points["reached"]], MARGIN_MILES)
        lines = [outline(n.graph, area, MAP_VERTICES[n.name]) for n in (self.road, self.rail)]
        names = pd.Categorical(np.repeat(["road", "rail"], [len(found) for found in lines]))
        return geopandas.GeoDataFrame({"network": names}, geometry=np.concatenate(lines), crs=4326)

    def _attach(self, name: str, points: pd.DataFrame) -> Attached:
        """Load the network that a setting names, and snap `points` to it."""
        advance(f"Loading network.{name}", 0, 1)
        settings = self.study.network
        source = self.study.file(f"network.{name}") or getattr(settings, name)
        area, url = area_around(points, MARGIN_MILES), settings.overpass_url
        reach = np.full(len(points), settings.max_snap_miles)
        if name == "drayage_road":  # reaches only the points that it covers
            area, on_road = area_around(points[points["core"]], MARGIN_MILES), self.road.points
            reach = np.minimum(reach, on_road["access_miles"].to_numpy() + COVER_MILES)
            reach[~on_road["reached"].to_numpy()] = -np.inf
        if name == "rail":
            graph = load_rail(source, settings.rail_railroad, area=area, overpass_url=url)
        else:
            # A study with only the paper's sections keeps its roads, as it does its terminals.
            graph = load_roads(source, area=area, overpass_url=url, crossings=self.study.dated)
        if name == "road" and settings.road_detour:
            graph = replace(graph, detour=settings.road_detour)
        attached = Attached(name, graph, points, reach, self.workers)
        advance(f"Loading network.{name}", 1, 1)
        return attached

    def _check_candidates(self) -> None:
        for network in (self.road, self.rail):
            if len(far := network.terminals.query("core and not reached")):
                raise InputError(
                    f"A candidate must be within {self.study.network.max_snap_miles:g} miles of "
                    f"the {network.name} network, and these are not: {furthest(far)}. Check their "
                    f"lat and lon, name a network.{network.name} that covers them, or raise "
                    "network.max_snap_miles."
                )


def _as_points(places: pd.DataFrame, terminals: pd.DataFrame) -> pd.DataFrame:
    """List the places, then the terminals. `core` marks the region's places and the candidates."""
    places = places.assign(kind="place", point=places["place"], core=places["in_region"])
    places["scored"] = places.get("scored", False)
    places["routed"] = places.get("routed", places["core"]) | places["scored"]
    names, core = terminals["terminal"], terminals["candidate"]
    terminals = terminals.assign(kind="terminal", point=names, name=names, core=core)
    terminals = terminals.assign(scored=False, routed=True)
    columns = {"point": str, "kind": str, "name": str, "lat": float, "lon": float}
    columns |= dict.fromkeys(["core", "scored", "routed"], bool)
    return pd.concat([table[list(columns)].astype(columns) for table in (places, terminals)])


def _with_bearing(points: pd.DataFrame) -> pd.DataFrame:
    """Mark the points that are `inside` the region or are candidates, and the `remote` ones.

    An existing terminal has no county, so it is inside if the place nearest to it is.
    """
    core, is_place = points["core"].to_numpy(), (points["kind"] == "place").to_numpy()
    remote, inside = ~core, core.copy()
    miles = straight_miles(points[~core], points[core])
    remote[~core] = miles.min(axis=1, initial=np.inf) > REMOTE_MILES
    if is_place.any():
        nearest = straight_miles(points[~is_place], points[is_place]).argmin(axis=1)
        inside[~is_place] |= core[is_place][nearest]
    return points.assign(inside=inside & ~remote, remote=remote)


def _log_coverage(regional: Attached) -> None:
    places, terminals = regional.places["reached"].sum(), regional.terminals["reached"].sum()
    log.log(
        logging.INFO if places and terminals else logging.WARNING,
        f"network.drayage_road covers {places:,} of the places and {terminals:,} of the "
        "terminals; network.road serves the rest.",
    )
