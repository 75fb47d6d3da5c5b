"""Read a GIS layer of lines as a network."""

from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import pyarrow
import pyogrio
import shapely

from pipeline.errors import InputError, some
from pipeline.network import narn
from pipeline.network.crs import in_lon_lat
from pipeline.network.earth import Flags, Shapes
from pipeline.network.graph import Graph, Kind
from pipeline.network.limits import check_size
from pipeline.network.tags import BOTH, CLOSED, KEYS, is_open, road_directions
from pipeline.network.ways import graph_of_ways

# About a metre: an end that stops this close to another line was meant to meet it.
JOIN_DEGREES = 1e-5

_GEOFABRIK_ONEWAY = {"F": "yes", "T": "-1", "B": "no"}
_ONEWAY_WORDS = {"yes", "no", "true", "false", "1", "0", "-1", "reverse"}
_ONEWAY_WORDS |= {"reversible", "alternating"}


def read_layer(path: Path, kind: Kind, railroad: str | None = None) -> Graph:
    """Read the rail network's own layer, or any lines that meet where they touch."""
    features = _read(path)
    check_size(path.name, links=len(features))
    shapes = shapely.force_2d(np.asarray(features.geometry.array))
    check_size(path.name, vertices=int(shapely.get_num_coordinates(shapes).sum()))
    is_line = np.isin(shapely.get_type_id(shapes), (1, 5)) & ~shapely.is_empty(shapes)
    if not is_line.any():
        raise InputError(f"{path.name} holds no lines. A network needs a layer of lines.")
    lines = in_lon_lat(path.name, shapes[is_line], features.crs)
    fields = pd.DataFrame(features.drop(columns=features.geometry.name))[is_line]
    fields = fields.rename(columns=lambda column: str(column).strip().lower())

    if narn.is_narn(fields):
        if kind == "road":
            raise InputError(f"{path.name} is the rail network. Name it as rail, not as road.")
        usable = narn.in_service(fields) & narn.used_by(path.name, fields, railroad)
        if narn.has_nodes(fields):
            return narn.graph_of_links(path.name, fields[usable], lines[usable])
        return _graph_of_lines(path.name, lines, np.column_stack([usable, usable]))
    narn.refuse_railroad(path.name, railroad)
    return _graph_of_lines(path.name, lines, _directions(path.name, fields, kind))


def _read(path: Path) -> Any:
    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            return geopandas.read_parquet(path)
        layers = [(name, shape) for name, shape in pyogrio.list_layers(path) if shape]
        names = [name for name, shape in layers if "LineString" in shape or shape == "Unknown"]
        if len(names) == 1:
            check_size(path.name, links=pyogrio.read_info(path, layer=names[0])["features"])
            return pyogrio.read_dataframe(path, layer=names[0])
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError, pyarrow.ArrowException) as error:
        raise InputError(
            f"{path.name} cannot be read as a network ({error}). Give an OpenStreetMap extract, "
            "GraphML, an Overpass reply or a GIS layer of lines."
        ) from error
    if names:
        raise InputError(
            f"{path.name} has several layers of lines: {some(names)}. Save the one to use alone."
        )
    raise InputError(f"{path.name} holds no lines. A network needs a layer of lines.")


def _directions(name: str, fields: pd.DataFrame, kind: Kind) -> Flags:
    """Apply the OpenStreetMap rules to whichever of its tags the layer has as fields."""
    tags = fields[[key for key in KEYS if key in fields]].astype("str")
    if "fclass" in fields:  # Geofabrik's shapefiles have their own spelling
        is_rail = fields["fclass"].eq("rail").any()
        tags["railway" if is_rail else "highway"] = fields["fclass"]
        if "oneway" in tags:
            tags["oneway"] = tags["oneway"].replace(_GEOFABRIK_ONEWAY)
    if tags.columns.empty:
        return np.ones((len(fields), 2), dtype=bool)
    tags = tags.fillna("")
    if kind == "road" and "oneway" in tags:
        tags["oneway"] = tags["oneway"].str.strip().str.lower().str.removesuffix(".0")
        if unknown := sorted(set(tags["oneway"]) - {"", *_ONEWAY_WORDS}):
            raise InputError(
                f"{name}: the field oneway holds {some(map(repr, unknown))}. Use yes for the "
                "direction in which the line is drawn, -1 for the other, and no for both."
            )
    row, distinct = pd.MultiIndex.from_frame(tags).factorize()
    judged = []
    for values in distinct:
        given = {key: value for key, value in zip(tags.columns, values, strict=True) if value}
        ways = road_directions(given) if kind == "road" else BOTH
        judged.append(ways if is_open(kind, given) else CLOSED)
    return np.asarray(np.array(judged)[row])


def _graph_of_lines(name: str, lines: Shapes, directions: Flags) -> Graph:
    usable = directions.any(axis=1)
    parts, feature = shapely.get_parts(lines[usable], return_index=True)
    lon_lat, way = shapely.get_coordinates(_joined(parts), return_index=True)
    vertex = np.unique(lon_lat.round(7), axis=0, return_inverse=True)[1].ravel()
    return graph_of_ways(name, way, vertex, lon_lat, directions[usable][feature])


def _joined(lines: Shapes) -> Shapes:
    """Put each loose end into the lines that it touches. Lines that only cross are bridges."""
    lon_lat, line = shapely.get_coordinates(lines, return_index=True)
    _, vertex, uses = np.unique(lon_lat.round(7), axis=0, return_inverse=True, return_counts=True)
    is_end = (np.diff(line, prepend=-1) != 0) | (np.diff(line, append=-1) != 0)
    loose = np.flatnonzero(is_end & (uses[vertex.ravel()] == 1))
    ends = shapely.points(lon_lat[loose])
    end, touched = shapely.STRtree(lines).query(ends, "dwithin", JOIN_DEGREES)
    lines = lines.copy()
    for point, own, other in zip(ends[end], line[loose[end]], touched, strict=True):
        # Of two ends that nearly meet, the first stays and the second has moved to it.
        if own != other and point.intersects(lines[own].boundary):
            lines[other] = shapely.snap(lines[other], point, JOIN_DEGREES)
    return lines
