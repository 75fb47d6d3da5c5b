"""Read a GIS layer of road or track centerlines as a network."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Flags
from pipeline.earth import Shapes
from pipeline.errors import InputError
from pipeline.network import narn
from pipeline.network.attributes import closed_by_status, open_directions, railroads_named
from pipeline.network.graph import Graph, Kind, check_size, graph_of_ways
from pipeline.sources.tabular import gis

log = logging.getLogger(__name__)

MAX_BYTES = 5 * 10**9
# About a metre: an end that stops this close to another line was meant to meet it.
JOIN_DEGREES = 1e-5

_FORMATS = "A network is an OpenStreetMap extract, GraphML, an Overpass reply or a layer of lines."


def read_centerlines(path: Path, kind: Kind, railroad: str | None = None) -> Graph:
    """Read the rail network's own layer, or any lines that meet where they touch."""
    check = partial(check_size, path.name)
    try:
        features = gis.read_layer(path, "LineString", max_bytes=MAX_BYTES, check_count=check)
    except InputError as error:
        if error.__cause__ is None:
            raise
        # GDAL could not read it, so it may be no layer at all.
        raise InputError(f"{error} {_FORMATS}") from error
    shapes = np.asarray(features.geometry.array)
    check(len(shapes), int(shapely.get_num_coordinates(shapes).sum()))
    is_line = np.isin(shapely.get_type_id(shapes), (1, 5)) & ~shapely.is_empty(shapes)
    if not is_line.any():
        raise InputError(f"{path.name} holds no lines. A network needs a layer of lines.")
    if not is_line.all():
        log.warning(
            f"{path.name} has no line for {(~is_line).sum():,} of its {len(is_line):,} features, "
            "so those are left out of the network."
        )
    lines = shapes[is_line]
    fields = pd.DataFrame(features.drop(columns=features.geometry.name))[is_line]
    fields = fields.rename(columns=lambda column: str(column).strip().lower())

    if narn.is_narn(fields) or (kind == "rail" and narn.has_net_codes(fields)):
        if kind == "road":
            raise InputError(f"{path.name} is the rail network. Name it as rail, not as road.")
        return _graph_of_narn(path.name, fields, lines, railroad)
    directions = open_directions(path.name, fields, kind)
    if railroad is None or (named := railroads_named(fields)) is None:
        narn.refuse_railroad(path.name, railroad)
        return _graph_of_lines(path.name, lines, directions)
    directions[~narn.used_by(path.name, named.assign(line=lines), railroad)] = False
    log.warning(
        f"{path.name}: only the lines whose fields name {railroad} are used. A layer that gives "
        "owners alone leaves out the lines on which it has trackage rights."
    )
    return _graph_of_lines(path.name, lines, directions)


def _graph_of_narn(name: str, fields: pd.DataFrame, lines: Shapes, railroad: str | None) -> Graph:
    usable, rights = narn.carries_freight(name, fields), narn.rights(fields, lines)
    usable = usable & ~closed_by_status(name, fields, "rail")
    if rights is None:
        narn.refuse_railroad(name, railroad)
    elif railroad is not None:
        usable = usable & narn.used_by(name, rights, railroad)
    if narn.has_nodes(fields):
        graph = narn.graph_of_links(name, fields[usable], lines[usable])
    else:
        graph = _graph_of_lines(name, lines, np.column_stack([usable, usable]))
    return replace(graph, rights=None if rights is None else rights[usable])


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
