"""Container ports, from the bundled table or a planner's own."""

from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Floats
from pipeline.earth import straight_miles
from pipeline.locations import reference
from pipeline.sources.counties import county_shapes
from pipeline.sources.counties.keys import STATE
from pipeline.sources.points import LAT, LON, coordinate_columns, has_coordinates, locate
from pipeline.sources.port_names import PortNames, port_place
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Measure,
    Rows,
    account_for_columns,
    any_of,
    filled,
    latest,
    measured,
    with_chosen,
    years,
)
from pipeline.sources.tabular.gis import open_table_or_layer
from pipeline.sources.tabular.unread import over_time
from pipeline.study.freight import PORT

# A port that is known only by its name must lie this near to the bundled one.
NAMESAKE_MILES = 50.0

_CODE = Column("code", ("(un/?)?locode", "portcode", "port"))
_NAME = Column("name", ("portname", "port", "seaport|gateway|harbou?r"))
_TEU = Column(
    "teu",
    (r"(annual|total)?teus?(\(.*\)|(a|per|/)year|\d{4})?",),
    Measure("TEU a year", "(containers)?teu(containers)?", {"TEU": 1}, usual=(1e4, 1e8)),
    hint="teu",
)
# An optional column that went unread would pass unseen, so it is recognised loosely.
_RAIL_SHARE = Column(
    "rail_share",
    (".*rail.*(sh|pct|percent|%).*", "(share.*|.*by)?rail"),
    Measure("shares of 1", "rail", {"percent": 0.01, "containers": 1, "TEU": 1}, period=None),
    hint="rail|intermodal",
)
_KINDS = over_time(
    "each row is taken as one port's TEU in a whole year.",
    usual="teus?|total|all|both",
    telling="(im|ex)ports?( only)?|(loaded|empty|empties)( only)?|forecast|projected|ytd",
)


def read_ports(path: Path, columns: Mapping[str, str] = MappingProxyType({})) -> pd.DataFrame:
    """Return `place, name, lat, lon, teu, rail_share, year`, and the `county` that is nearest.

    A port of the bundled table needs only its code or its name. `columns` gives headers by column.
    """
    expected = [_CODE, _NAME, LAT, LON, _TEU, *map(Column, columns.values())]
    needed = [any_of(_CODE, _NAME, chosen=columns), any_of(_TEU, chosen=columns)]
    table = open_table_or_layer(path, expected, "Point", needed=needed)
    (table,) = with_chosen([table], columns, "ports.columns")
    fix = "Add or rename one, or name it in ports.columns."
    code = table.find(_CODE) or table.find(_NAME) or table.require(_CODE, fix)
    name, teu, share = (
        table.without(code).find(_NAME),
        table.require(_TEU, fix),
        table.find(_RAIL_SHARE),
    )
    located = coordinate_columns(table, fix) if has_coordinates(table) else []
    used = [code, name, teu, share, table.find(YEAR), *located]
    state = table.find(STATE)
    rows = table.read(*used, state)
    if path != reference("ports.csv"):
        account_for_columns(rows, [*used, state], [_TEU, _RAIL_SHARE], "ports.columns", _KINDS)

    bundled = _with_counties(pd.read_csv(reference("ports.csv")))
    bundled["place"] = PORT + bundled["code"]
    ports = _identified(rows, code, name, state, bundled)
    ports["year"] = years(rows, of=_TEU)
    kept = latest(rows, ports["year"].to_numpy(), ports[["place"]], each=True)
    rows, ports = rows.where(kept), ports[kept].reset_index(drop=True)
    rows.refuse(
        code, ports["place"].duplicated().to_numpy(), "as in a row above. List each port once."
    )
    known = bundled.set_index("place").reindex(ports["place"]).reset_index(drop=True)
    ports["lat"], ports["lon"] = _points(rows, code, located, known, ports["by_name"])
    ports["name"] = (
        ports["name"].fillna(known["name"]).fillna(ports["place"].str.removeprefix(PORT))
    )
    ports["teu"] = measured(rows, _TEU)
    ports["rail_share"] = measured(rows, _RAIL_SHARE, blank=True)
    rows.refuse(teu, ports["teu"].to_numpy() == 0, "but a port needs boxes. Delete the row.")
    if share:
        advice = "but must be a share below 1, such as 0.25 or 25%, or blank if it is not known."
        rows.refuse(share, ports["rail_share"].to_numpy() >= 1, advice)
    return _with_counties(ports[["place", "name", "lat", "lon", "teu", "rail_share", "year"]])


def _identified(
    rows: Rows, code: str, name: str | None, state: str | None, bundled: pd.DataFrame
) -> pd.DataFrame:
    """Return each row's `place`, any `name` that it gives, and whether it was found `by_name`."""
    names, found = PortNames(bundled), []
    cells = zip(rows.texts(code), rows.texts(name), rows.texts(state), strict=True)
    for at, (text, given, its_state) in enumerate(cells):
        try:
            coded = port_place(text)
            place = coded or names.place(filled(text or given), its_state)
            if place is None:
                raise CellError(
                    "but must be the UN/LOCODE of a North American port, such as USCHS, or the "
                    f"name of a bundled port. {names.suggestion(text or given)}"
                )
        except CellError as error:
            raise rows.cell_error(
                name if name and given and not text else code, at, str(error)
            ) from None
        found.append((place, " ".join(given.split()) or None, not coded))
    return pd.DataFrame(found, columns=["place", "name", "by_name"]).astype({"name": "str"})


def _points(
    rows: Rows, code: str, located: list[str], known: pd.DataFrame, by_name: "pd.Series[bool]"
) -> tuple[Floats, Floats]:
    """Return the table's own points, and the bundled ones where it gives none."""
    lat, lon = (known[axis].to_numpy(copy=True) for axis in ("lat", "lon"))
    own = rows.filled(located)
    if own.any():
        lat[own], lon[own] = locate(rows.where(own), north_america=True)
    rows.refuse(code, np.isnan(lat), "which is not a bundled port, so it needs a lat and a lon.")
    miles = straight_miles(pd.DataFrame({"lat": lat, "lon": lon}), known).diagonal()
    rows.refuse(
        code,
        by_name.to_numpy() & (miles > NAMESAKE_MILES),
        "but its point is far from the bundled port of that name. Correct it, or give the code.",
    )
    return lat, lon


def _with_counties(ports: pd.DataFrame) -> pd.DataFrame:
    counties = county_shapes()
    nearest = shapely.STRtree(counties.geometry).nearest(shapely.points(ports["lon"], ports["lat"]))
    return ports.assign(county=counties["county"].to_numpy()[nearest])
