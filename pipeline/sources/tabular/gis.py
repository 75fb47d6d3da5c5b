"""Read a GIS layer of any format and coordinate system as longitudes and latitudes."""

import html
import json
import logging
import mmap
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Literal

import geopandas as gpd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely
from shapely.errors import ShapelyError

from pipeline import files
from pipeline.errors import InputError, first_few, nearest
from pipeline.sources.tabular import archives
from pipeline.sources.tabular.archives import Part
from pipeline.sources.tabular.formats import open_table, warn_of_a_first_page
from pipeline.sources.tabular.headers import Column, key
from pipeline.sources.tabular.rows import GEOMETRY, Rows, TableFile, cell_text
from pipeline.text import in_utf8, narrowed

log = logging.getLogger(__name__)

Shape = Literal["Point", "LineString", "Polygon"]

_FIELD = re.compile(r"(?i)<t[dh][^>]*>([^<]+)</t[dh]>\s*<td[^>]*>([^<]*)</td>")
_SUFFIXES = (
    *(".shp", ".gpkg", ".geojson", ".geojsonl", ".json", ".fgb"),
    *(".kml", ".gml", ".gpx", ".gdb", ".sqlite", ".tab", ".mif", ".dbf"),
)


def read_layer(
    path: Path,
    shape: Shape,
    name: str | None = None,
    *,
    max_bytes: float = files.MAX_IN_MEMORY_BYTES,
    check_count: Callable[[int], object] = int,
) -> gpd.GeoDataFrame:
    """Return a file's one layer of `shape`, or the one with that `name`, in EPSG:4326.

    `check_count` may refuse it unread.
    """
    try:
        with warnings.catch_warnings():
            # GDAL's remarks about field types and ring order change nothing that is used.
            warnings.simplefilter("ignore")
            if _is_geoparquet(path):
                check_count(pq.read_metadata(path).num_rows)
                layer = gpd.read_parquet(path)
            else:
                with _datasets(path, max_bytes) as datasets:
                    layer = _read_with_gdal(path, datasets, shape, name, check_count)
        if not isinstance(layer, gpd.GeoDataFrame):
            return gpd.GeoDataFrame(layer, geometry=[None] * len(layer), crs=4326)
        return layer.set_geometry(in_degrees(layer.geometry.force_2d(), str(path), shape))
    except InputError:
        raise
    except (RuntimeError, ShapelyError, ValueError, OSError, pa.ArrowException) as error:
        reason = str(error).split(";")[0].strip(". ")
        raise InputError(
            f"{path} cannot be read as a GIS layer ({reason}). Download or export it again."
        ) from error


def in_degrees(geometry: gpd.GeoSeries, label: str, shape: Shape = "LineString") -> gpd.GeoSeries:
    """Reproject shapes. If they state no coordinate system, they must already be in degrees."""
    unknown = geometry.crs is None or geometry.crs.is_engineering
    geometry = geometry.set_crs(4326, allow_override=True) if unknown else geometry.to_crs(4326)
    lon_lat = shapely.get_coordinates(geometry)
    # Whoever reads points can name the row and the slip, and Alaska's outline may pass 180.
    most = (180, 90) if shape == "LineString" else (360, 360)
    if (wrong := ~(abs(lon_lat) <= most).all(axis=1)).any():
        x, y = lon_lat[wrong][0]
        raise InputError(
            f"{label} has a vertex at x = {x:g}, y = {y:g}, which is not a longitude and latitude. "
            "Check that x and y are not swapped, and that its coordinate system is stated "
            "(for a shapefile, add the .prj file)."
        )
    if unknown and len(lon_lat):
        log.warning(f"{label} states no coordinate system, so longitude and latitude are assumed.")
    return geometry


def open_table_or_layer(
    path: Path,
    expected: Sequence[Column],
    shape: Shape,
    layer_name: str | None = None,
    *,
    needed: Sequence[Column] | None = None,
) -> TableFile:
    """Open a table. A GIS layer's has one more column, GEOMETRY, with WKB in EPSG:4326."""
    if not _is_layer(path):
        return open_table(path, expected, needed)
    layer = read_layer(path, shape, layer_name)
    if layer.empty:
        raise InputError(f"{path} has no features. Export it again.")
    fields = {cell_text(name): name for name in layer if name != layer.geometry.name}

    @cache
    def load(name: str) -> pa.ChunkedArray:
        if name == GEOMETRY:
            return pa.chunked_array([layer.geometry.to_wkb()], pa.binary())
        cells = layer[fields[name]].astype(object)
        return pa.chunked_array([cells.where(cells.notna(), None).map(cell_text)], pa.string())

    def chunks(names: list[str]) -> Iterator[pa.Table]:
        yield pa.table({name: load(name) for name in names})

    names = [*fields, GEOMETRY] if layer.geometry.notna().any() else list(fields)
    return TableFile(str(path), names, 1, chunks)


def shapes(rows: Rows) -> gpd.GeoSeries:
    """Return the geometry of some rows of a GIS layer."""
    found = gpd.GeoSeries.from_wkb(rows.column(GEOMETRY).to_pylist(), crs=4326)
    if (absent := (found.isna() | found.is_empty).to_numpy()).any():
        raise rows.error(int(absent.argmax()), "it has no geometry. Draw it or delete it.")
    return found


def _is_layer(path: Path) -> bool:
    if path.suffix.lower() == ".gdb" and path.is_dir():
        return True
    files.check_file(path)
    if (inside := archives.archived(path)) is not None:
        return bool(_zipped_datasets(inside))
    suffix = Path(archives.unpacked_name(path)).suffix.lower()
    if suffix == ".json":
        start = narrowed(Part(path).start(2**20))
        return re.search(rb'"(features|Feature|Topology)"', start) is not None
    return suffix in _SUFFIXES or _is_geoparquet(path)


def _is_geoparquet(path: Path) -> bool:
    try:
        return path.is_file() and b"geo" in (pq.read_schema(path).metadata or {})
    except (pa.ArrowInvalid, OSError):
        return False


@contextmanager
def _datasets(path: Path, max_bytes: float) -> Iterator[list[str]]:
    """Yield the names by which GDAL opens the GIS data in a file, a folder or a zip."""
    parts = files.companions(path)
    inside = None if path.is_dir() else archives.archived(path)
    size = sum(inside.values() if inside else (part.stat().st_size for part in parts))
    files.check_size(str(path), size, max_bytes, "a GIS layer")
    lacking = {".shx", ".dbf"} - {part.suffix.lower() for part in parts}
    if path.suffix.lower() == ".shp" and lacking:
        raise InputError(
            f"{path} lacks its {' and '.join(sorted(lacking))}. A shapefile is several files "
            "with one name: copy all of them."
        )
    with files.plainly_named(path) as plain:
        if inside is not None:
            yield [f"/vsizip/{{{plain}}}/{name}" for name in _zipped_datasets(inside)]
        elif plain.is_dir():
            yield [str(plain)]
        else:
            with archives.unpacked(plain) as whole, in_utf8(whole) as recoded:
                files.check_size(str(path), whole.stat().st_size, max_bytes, "a GIS layer")
                yield [str(recoded)]


def _zipped_datasets(inside: Collection[str]) -> list[str]:
    folders = {name.rpartition("/")[0] for name in inside}
    found = sorted(name for name in {*inside, *folders} if name.lower().endswith(_SUFFIXES))
    # Beside other data, a .json file describes it and a .dbf file is part of it.
    if any(name.lower().endswith((".csv", ".shp", ".tab")) for name in inside):
        return [name for name in found if not name.lower().endswith((".json", ".dbf"))]
    return found


def _read_with_gdal(
    path: Path,
    datasets: list[str],
    shape: Shape,
    name: str | None,
    check_count: Callable[[int], object],
) -> pd.DataFrame | gpd.GeoDataFrame:
    layers = _find_layers(path, datasets, shape, name)
    about = [pyogrio.read_info(*layer) for layer in layers]
    check_count(sum(info["features"] for info in about))
    frames = [
        pyogrio.read_dataframe(*layer, on_invalid="fix", datetime_as_string=True)
        for layer in layers
    ]
    if "KML" in about[0]["driver"]:
        return _placemarks(path, frames, [name for _, name in layers], shape)
    if about[0]["driver"] not in ("GeoJSON", "ESRIJSON"):
        return frames[0]
    zipped = archives.archived(path) is not None
    warn_of_a_first_page(Part(path, layers[0][0].partition("}/")[2] if zipped else None))
    if about[0]["driver"] == "GeoJSON" and not zipped:
        _check_none_skipped(path, Path(datasets[0]), len(frames[0]))
    return frames[0]


def _find_layers(
    path: Path, datasets: list[str], shape: Shape, name: str | None
) -> list[tuple[str, str]]:
    """Return the dataset and name of the layer to read, or of each folder of a KML file."""
    kinds = {
        (dataset, str(name)): kind
        for dataset in datasets
        for name, kind in pyogrio.list_layers(dataset)
    }
    if not kinds:
        raise InputError(f"{path} holds no GIS layer. Name a GeoPackage, a shapefile or the like.")
    if name and len(kinds) > 1:
        if named := [layer for layer in kinds if layer[1].casefold() == name.casefold()]:
            return named[:1]
        raise InputError(f"{path} has no layer {name!r}. {nearest(name, (n for _, n in kinds))}")
    fitting = [layer for layer, kind in kinds.items() if kind] or list(kinds)
    if len(fitting) == 1 or all(dataset.lower().endswith(".kml") for dataset in datasets):
        return fitting
    held = {layer: _shapes_in(*layer) for layer in fitting}
    fitting = [layer for layer in fitting if held[layer]] or fitting[:1]
    fitting = [layer for layer in fitting if shape in held[layer]] or fitting
    if len(fitting) > 1:
        setting = " For terminals, you can name it in terminals.layer." if shape == "Point" else ""
        raise InputError(
            f"{path} holds several layers: {first_few((name for _, name in fitting), 30)}. "
            f"Export the one you want by itself.{setting}"
        )
    return fitting


def _shapes_in(dataset: str, name: str) -> str:
    """Name the kinds of a layer's first shapes, since many formats do not declare one."""
    top = pyogrio.read_dataframe(dataset, name, columns=[], max_features=100, on_invalid="ignore")
    return " ".join(top.geom_type.dropna()) if isinstance(top, gpd.GeoDataFrame) else ""


def _placemarks(
    path: Path, frames: list[gpd.GeoDataFrame], folders: list[str], shape: Shape
) -> gpd.GeoDataFrame:
    """Join Google Earth's folders, with fields from the tables that a GIS puts in descriptions."""
    parts = [frame.assign(folder=folder) for frame, folder in zip(frames, folders, strict=True)]
    marks: gpd.GeoDataFrame = pd.concat(parts, ignore_index=True)
    fitting = marks.geom_type.str.contains(shape, na=False)
    if len(frames) > 1 and fitting.any() and not fitting.all():
        others = first_few(marks.loc[~fitting, "Name"])
        log.warning(f"{path} has placemarks of other shapes, which are left out: {others}.")
        marks = marks[fitting].reset_index(drop=True)
    notes = marks.filter(regex="(?i)^description$").fillna("").astype(str).sum(axis=1)
    fields = pd.DataFrame(
        [{name: html.unescape(cell) for name, cell in _FIELD.findall(str(note))} for note in notes]
    )
    taken = {key(name) for name in marks if marks[name].notna().any()}
    fields = fields[[name for name in fields if key(str(name)) not in taken]].replace(
        "<Null>", None
    )
    unused = [name for name in marks if key(name) not in taken and name != "geometry"]
    return marks.drop(columns=unused).join(fields)


def _check_none_skipped(path: Path, read: Path, count: int) -> None:
    """GDAL passes over a GeoJSON feature whose type is misspelt, and says nothing."""
    with read.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if sum(1 for _ in re.finditer(rb'"geometry"\s*:', content)) <= count:
            return
    listed = json.loads(read.read_bytes()).get("features", [])
    for number, feature in enumerate(listed if len(listed) > count else [], start=1):
        if not isinstance(feature, dict) or feature.get("type") != "Feature":
            raise InputError(
                f'{path}, feature {number:,}: its "type" must be "Feature". Correct it.'
            )
