"""Route between the places and terminals: truck and drayage miles by road, line haul by rail."""

import logging
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.errors import InputError
from pipeline.network import Graph, Router, bounds_around, findings, load_rail, load_roads, snap
from pipeline.network.earth import Bounds, Flags, Floats, Integers
from pipeline.progress import advance
from pipeline.stages.context import Job

log = logging.getLogger(__name__)

SOURCES_PER_CHUNK = 256
ORIGINS_PER_ROW_GROUP = 256
MARGIN_MILES = 30.0  # around the points, on the map and in a query to Overpass
MAP_VERTICES = {"road": 45_000, "rail": 15_000}
# A point is off the edge of the drayage network if `road` comes nearer to it by more than this.
COVER_MILES = 1.0


class Chunk(NamedTuple):
    """Searches from some points, small enough to send to a worker."""

    router: Path
    sources: Integers
    backward: bool


@dataclass(frozen=True)
class Attached:
    """A network with some of the study's points on it."""

    name: str
    graph: Graph
    router: Path
    points: pd.DataFrame  # with access_miles, reached and passed_stray


def run(job: Job) -> None:
    points = _read_points(job)
    is_terminal = points["kind"].eq("terminal").to_numpy()
    places, terminals = points[~is_terminal], points[is_terminal]
    road = _attach(job, "road", points, points)
    rail = _attach(job, "rail", terminals, terminals)
    _check_candidates(job, road, rail)
    networks = [road, rail]

    place, terminal = np.flatnonzero(~is_terminal), np.flatnonzero(is_terminal)
    inward, outward = (_route(job, road, terminal, backward=back) for back in (True, False))
    spacing = outward[:, terminal]
    inward, outward = inward[:, place], outward[:, place]
    if job.study.network.drayage_road:
        regional = _attach(job, "drayage_road", points, points[points["core"]], beside=road)
        inward = _preferring(_route(job, regional, terminal, backward=True)[:, place], inward)
        outward = _preferring(_route(job, regional, terminal)[:, place], outward)
        networks.append(regional)
    linehaul = _route(job, rail, np.arange(len(terminals)))
    truck, wanted = _truck_miles(job, road, places["core"].to_numpy())

    # A terminal is of no use without both networks.
    on_road = np.any([n.points["reached"] for n in networks if n is not rail], axis=0)
    usable = on_road[terminal] & rail.points["reached"].to_numpy()
    pairs = np.outer(usable, usable) & ~np.eye(len(terminals), dtype=bool)
    _warn_of_points(job, networks)
    for name, what, group, gap in (
        ("road", "places", places, wanted & np.isnan(truck)),
        ("rail", "terminals", terminals, pairs & np.isnan(linehaul)),
    ):
        findings.warn_of_gaps(what, name, list(group["name"]), list(group["name"]), gap)
    cut_off = (np.isnan(inward) | np.isnan(outward)).T & np.outer(on_road[place], usable)
    findings.warn_of_gaps(
        "places and terminals", "road", list(places["name"]), list(terminals["name"]), cut_off
    )

    inward[~usable] = outward[~usable] = linehaul[~pairs] = np.nan
    # Screening keeps a candidate away from the company's terminals, on the rail network or not.
    np.fill_diagonal(spacing, np.nan)
    place_ids, terminal_ids = places["point"], terminals["point"]
    between = {"from_terminal": terminal_ids, "to_terminal": terminal_ids}
    _write_pairs(job, "truck", {"origin": place_ids, "destination": place_ids}, miles=truck)
    served = {"place": place_ids, "terminal": terminal_ids}
    _write_pairs(job, "drayage", served, miles=inward.T, return_miles=outward.T)
    _write_pairs(job, "linehaul", between, miles=linehaul)
    _write_pairs(job, "spacing", between, miles=spacing)
    _write_access(job, networks)
    _write_map(job, road, rail)


def route_chunk(chunk: Chunk) -> Path:
    """Store the miles from a chunk's sources to every point. A repeat writes the same file."""
    router = Router.load(chunk.router)
    miles = router.miles(chunk.sources, np.arange(len(router.node)), backward=chunk.backward)
    path = chunk.router.with_suffix(f".{chunk.sources[0]}.{chunk.backward}.npy")
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        np.save(file, miles)
    return Path(file.name).replace(path)


def _read_points(job: Job) -> pd.DataFrame:
    """List the places, then the terminals. `core` marks the region's places and the candidates."""
    places = pd.read_parquet(job.stored("places/points.parquet"))
    terminals = pd.read_parquet(job.stored("terminals/points.parquet"))
    places = places.assign(kind="place", point=places["place"], core=places["in_region"])
    names = terminals["terminal"]
    terminals = terminals.assign(kind="terminal", point=names, name=names)
    terminals["core"] = terminals["candidate"]
    columns = {"point": str, "kind": str, "name": str, "lat": float, "lon": float, "core": bool}
    tables = [table[list(columns)].astype(columns) for table in (places, terminals)]
    return pd.concat(tables, ignore_index=True)


def _area(points: pd.DataFrame) -> Bounds | None:
    if points.empty:
        return None
    return bounds_around(points["lat"].to_numpy(), points["lon"].to_numpy(), MARGIN_MILES)


def _attach(
    job: Job, name: str, points: pd.DataFrame, around: pd.DataFrame, beside: Attached | None = None
) -> Attached:
    """Load the network that a setting names, and snap `points` to it."""
    advance(f"Loading network.{name}", 0, 1)
    settings = job.study.network
    source = job.study.file(f"network.{name}") or getattr(settings, name)
    area, url = _area(around), settings.overpass_url
    if name == "rail":
        graph = load_rail(source, settings.rail_railroad, area=area, overpass_url=url)
    else:
        graph = load_roads(source, area=area, overpass_url=url)
    if name == "road" and settings.road_detour:
        graph = replace(graph, detour=settings.road_detour)
    snapped = snap(graph, points["lat"], points["lon"])
    reach = np.full(len(points), settings.max_snap_miles)
    if beside:
        reach = np.minimum(reach, beside.points["access_miles"].to_numpy() + COVER_MILES)
    router = job.scratch / f"{name}.npz"
    Router.between(graph, snapped, reach).save(router)
    advance(f"Loading network.{name}", 1, 1)
    points = points.assign(
        access_miles=snapped.access_miles,
        reached=snapped.access_miles <= reach,
        passed_stray=snapped.passed_stray,
    )
    return Attached(name, graph, router, points)


def _check_candidates(job: Job, *networks: Attached) -> None:
    for network in networks:
        sites = network.points.query("kind == 'terminal' and core")
        if (far := ~sites["reached"].to_numpy()).any():
            listed = findings.by_distance(
                list(sites["name"]), sites["access_miles"].to_numpy(), far
            )
            raise InputError(
                f"A candidate must be within {job.study.network.max_snap_miles:g} miles of the "
                f"{network.name} network, and these are not: {listed}. Check their lat and lon, "
                f"name a network.{network.name} that covers them, or raise network.max_snap_miles."
            )


def _route(job: Job, network: Attached, sources: Integers, *, backward: bool = False) -> Floats:
    """Return the miles from each source to every point, or with `backward` the other way."""
    miles = np.full((len(sources), len(network.points)), np.nan)
    rows = np.flatnonzero(network.points["reached"].to_numpy()[sources])
    blocks = [rows[i : i + SOURCES_PER_CHUNK] for i in range(0, len(rows), SOURCES_PER_CHUNK)]
    chunks = [Chunk(network.router, sources[block], backward) for block in blocks]
    for block, path in zip(blocks, job.map(route_chunk, chunks), strict=True):
        miles[block] = np.load(path)
        advance(f"Routing on network.{network.name}", block[-1] + 1, rows[-1] + 1)
    return miles


def _preferring(regional: Floats, national: Floats) -> Floats:
    return np.where(np.isnan(regional), national, regional)


def _truck_miles(job: Job, road: Attached, in_region: Flags) -> tuple[Floats, Flags]:
    """Search only from and to the region. Return the miles, and the pairs that should have some."""
    count, inside = len(in_region), np.flatnonzero(in_region)
    miles = np.full((count, count), np.nan)
    if not in_region.all():
        miles[:, inside] = _route(job, road, inside, backward=True)[:, :count].T
    miles[inside] = _route(job, road, inside)[:, :count]
    reached = road.points["reached"].to_numpy()[:count]
    return miles, np.outer(reached, reached) & (in_region[:, None] | in_region)


def _warn_of_points(job: Job, networks: list[Attached]) -> None:
    for network in networks:
        points = network.points
        if network.name == "drayage_road":
            points = points[points["reached"]]
            covered = points["kind"].value_counts()
            log.log(
                logging.INFO if len(covered) == 2 else logging.WARNING,
                f"network.drayage_road covers {covered.get('place', 0):,} of the places and "
                f"{covered.get('terminal', 0):,} of the terminals; network.road serves the rest.",
            )
        for kind, group in points.groupby("kind"):
            about = (str(kind), network.name.replace("_", " "), list(group["name"]))
            access = group["access_miles"].to_numpy()
            findings.warn_of_access(*about, access, job.study.network.max_snap_miles)
            findings.warn_of_strays(*about, group["passed_stray"].to_numpy())


def _write_pairs(job: Job, table: str, ends: "dict[str, pd.Series[str]]", **miles: Floats) -> None:
    """Write matrices as a row for each pair that has a route, a block of origins at a time."""
    labels = [pa.array(ids.tolist(), pa.string()) for ids in ends.values()]
    schema = pa.schema(
        [(name, pa.dictionary(pa.int32(), pa.string())) for name in ends]
        + [(name, pa.float64()) for name in miles]
    )
    path = job.folder / f"{table}.parquet"
    with pq.ParquetWriter(path, schema, use_dictionary=list(ends)) as writer:
        for first in range(0, len(labels[0]), ORIGINS_PER_ROW_GROUP):
            block = np.stack([m[first : first + ORIGINS_PER_ROW_GROUP] for m in miles.values()])
            routed = ~np.isnan(block).all(axis=0)
            row, column = np.nonzero(routed)
            keys = [
                pa.DictionaryArray.from_arrays(index.astype(np.int32), names)
                for index, names in zip((first + row, column), labels, strict=True)
            ]
            values = [np.where(np.isnan(m), np.inf, m)[routed] for m in block]
            writer.write_table(pa.table([*keys, *values], schema=schema))


def _write_access(job: Job, networks: list[Attached]) -> None:
    access = pd.concat([n.points.assign(network=n.name) for n in networks], ignore_index=True)
    text = dict.fromkeys(["point", "kind", "network"], "category")
    access[[*text, "access_miles", "reached"]].astype(text).to_parquet(
        job.folder / "access.parquet", index=False
    )


def _write_map(job: Job, road: Attached, rail: Attached) -> None:
    area = _area(road.points[road.points["reached"]])
    lines = [network.graph.lines(area, MAP_VERTICES[network.name]) for network in (road, rail)]
    names = pd.Categorical(np.repeat(["road", "rail"], [len(found) for found in lines]))
    layer = geopandas.GeoDataFrame({"network": names}, geometry=np.concatenate(lines), crs=4326)
    layer.to_parquet(job.folder / "map.parquet", index=False)
