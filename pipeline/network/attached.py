"""Points attached to a network: the miles between them, and warnings of what makes those unsure."""

import logging
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats, Ints
from pipeline.earth import Bounds, bounds_around, great_circle_miles
from pipeline.errors import CAUTION, FAR, first_few
from pipeline.network.graph import Graph
from pipeline.network.routing import Router
from pipeline.network.snapping import snap
from pipeline.progress import advance

log = logging.getLogger(__name__)

SOURCES_PER_CHUNK = 256
LARGE_ACCESS_MILES = 15.0
# A trip is suspect if it exceeds the straight line both by this factor and by these miles.
ROUNDABOUT_FACTOR, ROUNDABOUT_MILES = 3.0, 50.0


class Chunk(NamedTuple):
    """Searches from some points, small enough to send to a worker."""

    router: Path
    sources: Ints
    targets: Ints
    backward: bool


class Workers(NamedTuple):
    """A cluster's `map`, and a folder that its workers share."""

    map: Callable[[Callable[[Chunk], Path], Sequence[Chunk]], Iterable[Path]]
    folder: Path


class Attached:
    """A network with points on it. Those have a `kind`, a `name`, `lat` and `lon`.

    Warnings set apart the points that are `remote`, and the trips with neither end `inside`.
    """

    def __init__(
        self,
        name: str,
        graph: Graph,
        points: pd.DataFrame,
        reach_miles: float | Floats,
        workers: Workers | None = None,
    ) -> None:
        snapped = snap(graph, points["lat"], points["lon"])
        self.name, self.graph, self.workers = name, graph, workers
        self._snapped, self._reach_miles = snapped, reach_miles
        self.points = points.reset_index(drop=True).assign(
            access_miles=snapped.access_miles,
            reached=snapped.access_miles <= reach_miles,
            passed_stray=snapped.passed_stray,
        )
        self.places = self.points[self.points["kind"] == "place"]
        self.terminals = self.points[self.points["kind"] == "terminal"]

    @cached_property
    def router(self) -> Router:
        return Router.between(self.graph, self._snapped, self._reach_miles)

    def miles(self, sources: pd.DataFrame, targets: pd.DataFrame, backward: bool = False) -> Floats:
        """Return sources x targets miles, for rows of `points`; see `Router.miles`."""
        miles = np.full((len(sources), len(targets)), np.nan)
        rows = np.flatnonzero(sources["reached"])
        blocks = [rows[i : i + SOURCES_PER_CHUNK] for i in range(0, len(rows), SOURCES_PER_CHUNK)]
        numbers, columns = sources.index.to_numpy(), targets.index.to_numpy()
        if self.workers:
            stored = self.workers.folder / f"{uuid4()}.pickle"
            stored.write_bytes(pickle.dumps(self.router))
            chunks = [Chunk(stored, numbers[block], columns, backward) for block in blocks]
            found = (np.load(path) for path in self.workers.map(route_chunk, chunks))
        else:
            found = (self.router.miles(numbers[b], columns, backward=backward) for b in blocks)
        for block, values in zip(blocks, found, strict=True):
            miles[block] = values
            advance(f"Routing on network.{self.name}", int(block[-1]) + 1, int(rows[-1]) + 1)
        return miles

    def among(self, points: pd.DataFrame) -> Floats:
        """Return the miles between different rows of `points`."""
        miles = self.miles(points, points)
        np.fill_diagonal(miles, np.nan)
        return miles

    def round_trips(self, places: pd.DataFrame) -> Floats:
        """Return places x terminals, twice: the trip to the terminal, and the trip back."""
        return np.stack([self.miles(self.terminals, places, back).T for back in (True, False)])

    def warn_of_points(self, points: pd.DataFrame, max_snap_miles: float) -> None:
        """Name the points that are beyond reach, far from the network, or moved off a stray."""
        network = self.name.replace("_", " ")
        for (remote, kind), group in points.groupby(["remote", "kind"]):
            reached, lead = group["reached"], FAR if remote else ""
            if len(beyond := group[~reached]):
                log.warning(
                    f"{lead}No route serves {_count(len(beyond), kind)} more than "
                    f"{max_snap_miles:g} miles from the {network} network: {furthest(beyond)}."
                )
            if len(far := group[reached & (group["access_miles"] > LARGE_ACCESS_MILES)]):
                log.warning(
                    f"{lead}A straight line of over {LARGE_ACCESS_MILES:g} miles joins "
                    f"{_count(len(far), kind)} to the {network} network: {furthest(far)}."
                )
            if len(moved := group[group["passed_stray"]]):
                names = moved.sort_values("inside", ascending=False, kind="stable")["name"]
                log.warning(
                    f"{lead}The nearest {network} link is a detached or dead-end piece for "
                    f"{_count(len(moved), kind)}, so the nearest connected one is used: "
                    f"{first_few(names, 3)}."
                )

    def warn_of_gaps(
        self, pairs: str, origins: pd.DataFrame, destinations: pd.DataFrame, unrouted: Flags
    ) -> None:
        """Count the pairs, origins x destinations, that are on the network but not connected."""
        gaps = unrouted & np.outer(origins["reached"], destinations["reached"])
        for lead, gap in _by_bearing(gaps, origins, destinations):
            origin, destination = divmod(int(gap.argmax()), len(destinations))
            log.warning(
                f"{lead}The {self.name} network has no route for {_count(gap.sum(), 'trip')} "
                f"between {pairs}, such as {origins['name'].iloc[origin]} to "
                f"{destinations['name'].iloc[destination]}."
            )


def route_chunk(chunk: Chunk) -> Path:
    """Store a chunk's miles in a new file, so that a repeat on another worker does no harm."""
    router: Router = pickle.loads(chunk.router.read_bytes())
    miles = router.miles(chunk.sources, chunk.targets, backward=chunk.backward)
    np.save(path := chunk.router.with_name(f"{uuid4()}.npy"), miles)
    return path


def area_around(points: pd.DataFrame, margin_miles: float) -> Bounds | None:
    """Return the box around some points, if there are any."""
    lat, lon = points[["lat", "lon"]].to_numpy(float).T
    return bounds_around(lat, lon, margin_miles) if len(points) else None


def warn_of_roundabout_trips(
    network: str,
    trip: str,
    origins: pd.DataFrame,
    destinations: pd.DataFrame,
    miles: Floats,
    *,
    may_be_clipped: bool = False,
) -> None:
    """Count the trips, origins x destinations, that are so indirect that a link may be missing.

    A user's own network `may_be_clipped` at a border, and then the warning is a caution.
    """
    start, end = (table[["lon", "lat"]].to_numpy() for table in (origins, destinations))
    excess = np.zeros(miles.shape, dtype=np.float32)  # miles over the straight line, if suspect
    for first in range(0, len(origins), SOURCES_PER_CHUNK):
        block = slice(first, first + SOURCES_PER_CHUNK)
        straight = great_circle_miles(start[block, None], end)
        excess[block] = np.where(
            miles[block] > ROUNDABOUT_FACTOR * straight, miles[block] - straight, 0
        )
    for lead, suspect in _by_bearing(excess > ROUNDABOUT_MILES, origins, destinations):
        origin, destination = divmod(int((excess * suspect).argmax()), len(destinations))
        straight = great_circle_miles(start[origin], end[destination])
        ends = pd.concat([origins[suspect.any(axis=1)], destinations[suspect.any(axis=0)]])
        text = (
            f"The {network} network may lack a link for {_count(suspect.sum(), trip)}, such as "
            f"{origins['name'].iloc[origin]} to {destinations['name'].iloc[destination]}: "
            f"{miles[origin, destination]:,.0f} miles by {network} and {straight:,.0f} in a "
            "straight line."
        )
        if not lead and len(ends) > 2 and not (ends["kind"] == "point").all():
            names = first_few(ends["name"][ends["inside"]].unique())
            text += f" In the region or at a candidate, they end at {names}."
        if may_be_clipped and not lead:
            lead = CAUTION
            text += " If the network stops at a border that a line crosses, use one that goes on."
        log.warning(lead + text)


def one_way(miles: Floats) -> Floats:
    """Blank the second direction of each pair in a square matrix, so that it is named once."""
    return np.where(np.tri(len(miles), dtype=bool), np.nan, miles)


def _by_bearing(
    trips: Flags, origins: pd.DataFrame, destinations: pd.DataFrame
) -> Iterator[tuple[str, Flags]]:
    """Yield any trips with an end inside, then any others, each after the start of its warning."""
    if trips.any():
        touches = origins["inside"].to_numpy()[:, None] | destinations["inside"].to_numpy()
        parts = ("", trips & touches), (FAR, trips & ~touches)
        yield from (part for part in parts if part[1].any())


def furthest(points: pd.DataFrame) -> str:
    """Name a few points with their miles from the network, those that are `inside` first."""
    ranked = points.sort_values(["inside", "access_miles"], ascending=False, kind="stable")
    pairs = zip(ranked["name"], ranked["access_miles"], strict=True)
    return first_few((f"{name} ({miles:,.1f} miles)" for name, miles in pairs), 3)


def _count(count: int, noun: object) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
