"""Points from a table or a GIS layer, with their coordinates checked for the usual slips."""

import itertools
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats
from pipeline.sources import angles
from pipeline.sources.tabular import GEOMETRY, Column, Rows, TableFile, filled, key
from pipeline.sources.tabular.gis import open_table_or_layer, shapes

LAT = Column("lat", ("latitude", "intptlat", r"lat(itude)?\(?(dd|deg|degrees)\)?", "(point)?y"))
LON = Column(
    "lon", ("longitude|long|lng", "intptlong?", r"lon(gitude)?\(?(dd|deg|degrees)\)?", "(point)?x")
)
_PAIR = Column(
    "coordinates", (r"coords?|lat(itude)?[,/]?lon(g|gitude)?|latlng", "wkt|geometry|location")
)
_ID = Column("id")
_STAND_INS = ("name", "terminal", "point", "place", "site", "code", "geoid", "objectid", "fid")


def read_points(path: Path) -> pd.DataFrame:
    """Return `id, lat, lon`.

    Without an `id` column, the first column of names that tells the points apart is used.
    The features of a GIS layer that has none are numbered from 1.
    """
    table = open_table_or_layer(path, [_ID, LAT, LON], "Point", needed=[LAT, LON])
    coordinates = coordinate_columns(table)
    stand_ins = [name for word in _STAND_INS if (name := table.find(Column(word)))]
    column = table.find(_ID)
    rows = table.read(*([column] if column else stand_ins), *coordinates)
    if column is None:
        distinct = (name for name in stand_ins if len(set(rows.texts(name)) - {""}) == len(rows))
        column = next(distinct, None)
    if column is None and GEOMETRY not in table.names:
        column = stand_ins[0] if stand_ins else table.require(_ID)
    if column:
        ids = pd.Series(rows.texts(column, filled))
        rows.refuse(column, ids.duplicated().to_numpy(), "as in a row above. Make each id unique.")
    else:
        ids = pd.Series(range(1, len(rows) + 1)).astype(str)
    lat, lon = locate(rows, north_america=False)
    return pd.DataFrame({"id": ids, "lat": lat, "lon": lon})


def coordinate_columns(table: TableFile, fix: str = "Add or rename one.") -> list[str]:
    """Return the columns that `locate` reads."""
    if GEOMETRY in table.names and not {LAT.name, LON.name} & table.chosen.keys():
        return [GEOMETRY]
    found = [table.find(column) or _only_column_like(table, column) for column in (LAT, LON)]
    if not any(found) and (pair := table.find(_PAIR)):
        return [pair]
    lat, lon = (
        name or table.require(column, fix) for name, column in zip(found, (LAT, LON), strict=True)
    )
    return [lat, lon, *_sixtieths(table, lat), *_sixtieths(table, lon)]


def has_coordinates(table: TableFile) -> bool:
    """Tell whether a table has any column that `coordinate_columns` would use."""
    alike = (table.find(column) or _only_column_like(table, column) for column in (LAT, LON))
    return GEOMETRY in table.names or any(alike) or table.find(_PAIR) is not None


def locate(rows: Rows, *, north_america: bool) -> tuple[Floats, Floats]:
    """Return each row's latitude and longitude. A line or polygon counts as a point on it."""
    names = coordinate_columns(rows.table)
    if names == [GEOMETRY]:
        points = shapes(rows).representative_point()
        lat, lon = points.y.to_numpy(), points.x.to_numpy()
    elif len(names) == 1:
        lat, lon = (
            _converted(rows, names[0], partial(angles.from_pair, axis)) for axis in ("NS", "EW")
        )
    else:
        lat, lon = _degrees(rows, names[0], "NS"), _degrees(rows, names[1], "EW")
    inside = _in_north_america if north_america else _on_earth
    if (wrong := ~inside(lat, lon)).any():
        index = int(wrong.argmax())
        y, x = lat[index : index + 1], lon[index : index + 1]
        slips = {
            "Latitude and longitude seem to be swapped: exchange them.": inside(x, y),
            "The longitude seems to have lost its minus sign: west is negative.": inside(y, -x),
            "They seem to be swapped, and the longitude needs a minus sign.": inside(x, -y),
        }
        fix = next((fix for fix, fits in slips.items() if fits[0]), "Give decimal degrees.")
        where = "in North America" if north_america else "on Earth"
        raise rows.error(index, f"latitude {y[0]:g}, longitude {x[0]:g} is not {where}. {fix}")
    return lat, lon


def _only_column_like(table: TableFile, column: Column) -> str | None:
    """Find a header such as LAT_AT_NODE or "Site latitude", if no other could be meant."""
    words = {"lat": "lat(itude)?", "lon": "lon(g|gitude)?|lng"}[column.name]
    for pattern in (rf"(?<![a-z])({words})(?![a-z])", f"^{column.name}"):
        found = [name for name in table.names if re.search(pattern, name, re.IGNORECASE)]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _sixtieths(table: TableFile, degrees: str) -> list[str]:
    """Return the columns of minutes and seconds that go with one such as LAT_DEG."""
    stem, found = re.subn(r"deg(rees)?\)?$", "", key(degrees))
    patterns = [rf"{re.escape(stem)}{unit}\)?" for unit in ("min(utes)?", "sec(onds)?")]
    names = [table.find(Column(pattern, (pattern,))) for pattern in patterns] if found else []
    return list(itertools.takewhile(bool, [name or "" for name in names]))


def _degrees(rows: Rows, name: str, hemispheres: str) -> Floats:
    if any(
        re.search(r"(?i)[^\d.,+\-\N{MINUS SIGN}e]|\d-|^e|e$", text) for text in rows.texts(name)
    ):
        return _converted(rows, name, partial(angles.degrees, hemispheres))
    degrees = rows.numbers(name, negative=True, thousands=False)
    for power, part in enumerate(_sixtieths(rows.table, name), start=1):
        sixtieths = rows.numbers(part, thousands=False)
        rows.refuse(part, sixtieths >= 60, "but must be under 60. Correct it.")
        degrees += np.copysign(sixtieths, degrees) / 60**power
    return degrees


def _converted(rows: Rows, name: str, convert: Callable[[str], float]) -> Floats:
    return np.array(rows.texts(name, lambda text: repr(convert(filled(text)))), dtype=float)


def _on_earth(lat: Floats, lon: Floats) -> Flags:
    return (np.abs(lat) <= 90) & (np.abs(lon) <= 180)


def _in_north_america(lat: Floats, lon: Floats) -> Flags:
    western_aleutians = (lon >= 172) & (lat > 50) & (lat < 54)
    return _on_earth(lat, lon) & (lat >= 7) & (lat <= 75) & ((lon <= -50) | western_aleutians)
