"""Load a road or rail network from whatever a study or a caller names.

Readers are imported when they are needed, so that the bundled graphs load quickly.
"""

import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from pipeline.earth import Bounds
from pipeline.errors import InputError
from pipeline.locations import reference
from pipeline.network import narn
from pipeline.network.graph import CUT_IT, Graph, Kind, read_graph, with_crossings
from pipeline.sources.tabular import archives
from pipeline.sources.tabular.formats import HDF5
from pipeline.text import in_utf8, narrowed

if TYPE_CHECKING:
    import networkx

Source: TypeAlias = "Path | str | networkx.Graph"

# Paths on the bundled roads run a median 5.5% under driving directions.
BUNDLED_ROAD_DETOUR = 1.058

# By format. GraphML and Overpass replies are parsed whole, at about ten times their size.
MAX_GB = {"pbf": 2.0, "osm.bz2": 2.0, "osm.gz": 2.0, "osm": 20.0, "graphml": 1.0, "overpass": 1.0}

_NOTHING = {
    "road": "no road that trucks may use",
    "rail": "no railway in service (trams, subways, tourist and abandoned lines do not count)",
}


def load_roads(
    source: Source = "bundled",
    *,
    area: Bounds | None = None,
    overpass_url: str | None = None,
    crossings: bool = True,
) -> Graph:
    """Load "bundled", a file, a networkx graph, or "osm": `area` from Overpass.

    With `crossings`, the bundled roads gain the long bridges and tunnels that their source lacks.
    """
    graph = _load("road", source, None, area, overpass_url)
    if crossings and source == "bundled":
        return with_crossings(graph, pd.read_csv(reference("road_crossings.csv")))
    return graph


def load_rail(
    source: Source = "bundled",
    railroad: str | None = None,
    *,
    area: Bounds | None = None,
    overpass_url: str | None = None,
) -> Graph:
    """Load rail as `load_roads` does; with `railroad`, only its own lines and trackage rights."""
    return _load("rail", source, railroad, area, overpass_url)


def may_be_clipped(source: Source) -> bool:
    """Tell a source that covers only some area from the two that cover the nation."""
    return source not in ("bundled", "narn")


def _load(
    kind: Kind, source: Source, railroad: str | None, area: Bounds | None, url: str | None
) -> Graph:
    if source == "bundled":
        narn.refuse_railroad("The bundled rail network", railroad)
        if kind == "road":
            return read_graph(reference("roads.parquet"), BUNDLED_ROAD_DETOUR)
        return read_graph(reference("rail.parquet"))
    if source == "osm":
        from pipeline.network.overpass import fetch_graph

        narn.refuse_railroad("OpenStreetMap", railroad)
        if area is None:
            raise InputError('The source "osm" needs an area to ask Overpass for.')
        name, graph = "The area asked of Overpass", fetch_graph(kind, area, url)
    elif isinstance(source, str | Path):
        name, graph = Path(source).name, _read_file(Path(source), kind, railroad)
    elif hasattr(source, "is_directed"):
        from pipeline.network.from_networkx import from_networkx

        name = "The networkx graph"
        narn.refuse_railroad(name, railroad)
        graph = from_networkx(source, kind, name)
    else:
        raise InputError(
            f'A network is "bundled", "osm", a file or a networkx graph, but this is of type '
            f"{type(source).__name__}."
        )
    if not len(graph):
        raise InputError(f"{name} holds {_NOTHING[kind]}. Name another {kind} network.")
    return graph


def _read_file(path: Path, kind: Kind, railroad: str | None) -> Graph:
    form = _form(path)
    if form == "layer":
        from pipeline.network.centerlines import read_centerlines

        return read_centerlines(path, kind, railroad)
    narn.refuse_railroad(path.name, railroad)
    if (size := path.stat().st_size / 1e9) > MAX_GB[form]:
        raise InputError(
            f"{path.name} is {size:,.1f} GB, and the limit for a network in this format is "
            f"{MAX_GB[form]:g} GB. {CUT_IT}"
        )
    with in_utf8(path) as plain:
        if form == "graphml":
            from pipeline.network.from_networkx import read_graphml

            return read_graphml(plain, kind)
        from pipeline.network.osm import read_extract, read_reply

        return read_reply(plain, kind) if form == "overpass" else read_extract(plain, kind, form)


def _form(path: Path) -> str:
    """Tell a file's format from its first bytes, since a download may have any name."""
    if path.is_dir():
        return "layer"
    try:
        with path.open("rb") as file:
            start = narrowed(file.read(4096))
    except OSError as error:
        raise InputError(
            f"The network file {path} cannot be opened: {error.strerror}. Correct the path, "
            'or use "bundled".'
        ) from error
    if start.startswith(HDF5):
        raise InputError(
            f"{path.name} is an OMX matrix or another HDF5 file, not a network. Miles are routed "
            "here, so export the model's links as a GIS layer of lines."
        )
    if packed := {b"BZ": "osm.bz2", b"\x1f\x8b": "osm.gz"}.get(start[:2]):
        start = narrowed(archives.Part(path).start(4096))
        return packed if re.search(rb"<osm[\s>]", start) else "layer"
    signs = {
        "pbf": rb"(?s)\A.{6}OSMHeader",
        "osm": rb"<osm[\s>]",
        "graphml": rb"<graphml[\s>]",
        "overpass": rb'"elements"\s*:\s*\[',
    }
    return next((form for form, sign in signs.items() if re.search(sign, start)), "layer")
