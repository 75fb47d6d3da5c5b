"""The planner's own lanes: shippers whose freight the flow table does not show."""

import logging
import re
from collections.abc import Collection, Mapping
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

import pandas as pd

from pipeline.errors import CAUTION, InputError, first_few
from pipeline.sources.addresses import Address, AddressError, Addresses, Codes
from pipeline.sources.services import terminal_named
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Measure,
    Rows,
    TableFile,
    key,
    latest,
    measured,
    open_table,
    warn_of_qualifiers,
    warn_of_unread,
    with_chosen,
    years,
)
from pipeline.study.freight import PortSettings

log = logging.getLogger(__name__)

MAX_LANES = 500_000
PLACES_FILE = "shipper_places.csv"

_SETTING = "shippers.columns"
_FIX = f"Add or rename one, or name it in {_SETTING}."
_WORDS = {
    "origin": "origin|orig|org|o|from|shipfrom|pickup|shipper",
    "destination": "destination|dest|dst|d|to|shipto|delivery|consignee|receiver",
}
_PARTS = {
    "county": "(county|cnty|fips)(fips)?(code|name)?",
    "city": "(city|town)(name|[,/&]?(and)?st(ate)?)?",
    "state": "(state|st)(code|name|abbr(ev(iation)?)?|/?prov(ince)?)?",
    "zip": "(zip|postal|post)(code)?5?",
}
_HINTS = {"county": "county|fips", "city": "city", "state": r"\bstate\b", "zip": "zip|postal"}


def _end_columns(end: str) -> dict[str, Column]:
    """Return the columns that give an end, by the field of an address that each fills."""
    words = _WORDS[end]
    short, plain = ("from", "orig|shipfrom") if end == "origin" else ("dest|to", "shipto")
    parts = {
        part: Column(
            f"{end}_{part}",
            (rf"({words})\(?{pattern}\)?", rf"{pattern}(of|\()?({words})\)?"),
            hint=_HINTS[part],
        )
        for part, pattern in _PARTS.items()
    }
    others = (short, f"({words})(port|place|location)|{plain}")
    return {"place": Column(end, others), **parts}


_ENDS = {end: _end_columns(end) for end in _WORDS}
# An optional column that went unread would pass unseen, so it is recognised loosely.
_COMMITTED = Column("committed", (".*comm?it.*", "site|terminal"), hint="ramp|terminal")
_UNCOMMITTED = ("", "no", "false", "none", "0")


class ShipperLanes(NamedTuple):
    """`lanes` has origin, destination, containers and committed, with the study's places as ends.

    `places` says what each address was taken for.
    """

    lanes: pd.DataFrame
    places: pd.DataFrame


def read_shippers(
    path: Path,
    counties: pd.DataFrame,
    ports: pd.DataFrame,
    terminals: Collection[str],
    columns: Mapping[str, str] = MappingProxyType({}),
    teu_per_box: float = PortSettings().teu_per_box,
) -> ShipperLanes:
    """Read a table of lanes. `columns` gives headers by column.

    `counties` gives each county's `place`, which is blank if the study leaves it out. `ports` has
    the place, name and county of each of the study's ports.
    """
    containers = _containers(teu_per_box)
    ends = [column for parts in _ENDS.values() for column in parts.values()]
    table = open_table(path, [*ends, containers, _COMMITTED, *map(Column, columns.values())])
    (table,) = with_chosen([table], columns, _SETTING)
    headers = {end: _headers(table, parts) for end, parts in _ENDS.items()}
    placing = [name for parts in headers.values() for name in parts.values()]
    committed = table.find(_COMMITTED)
    used = [*placing, table.require(containers, _FIX), committed, table.find(YEAR)]
    rows = table.read(*used)
    if len(rows) > MAX_LANES:
        raise InputError(
            f"{table.label} has {len(rows):,} rows, and the limit is {MAX_LANES:,}. Add up the "
            "rows of each lane."
        )
    warn_of_unread(table, used, [containers, _COMMITTED, *ends], _SETTING)
    warn_of_qualifiers(table, used, "all rows are added up, as containers a year.")
    if table.find(YEAR):
        typed = pd.DataFrame({name: rows.texts(name, str.casefold) for name in placing})
        rows = rows.where(latest(rows, years(rows), typed))

    start, finish = _placed(rows, headers, counties, ports)
    lanes = pd.DataFrame(
        {
            "origin": start["place"],
            "destination": finish["place"],
            "containers": measured(rows, containers),
            "committed": rows.texts(committed, partial(_site, terminals=terminals)),
        }
    )
    lanes["committed"] = lanes["committed"].mask(lanes["committed"] == "")
    places = pd.concat([start, finish]).drop_duplicates(ignore_index=True)
    _say_what_was_taken(table.label, places)
    by_county = start["taken_as"].isin(["county", "port"]) & finish["taken_as"].isin(
        ["county", "port"]
    )
    last = next(iter(headers["destination"].values()))
    return ShipperLanes(_without_local(rows, last, lanes, by_county), places)


def _containers(teu_per_box: float) -> Column:
    units = {"containers": 1, "lifts": 1, "TEU": 1 / teu_per_box}
    return Column(
        "containers",
        (r"(annual)?(containers|boxes)(\(.*\)|(a|per|/)year)?",),
        Measure("containers a year", "(containers|teu)+", units, usual=(0, 5e6)),
        hint=r"container|box|load|teu|volume",
    )


def _headers(table: TableFile, columns: Mapping[str, Column]) -> dict[str, str]:
    """Return the headers that a table has for one end."""
    found = {part: name for part, column in columns.items() if (name := table.find(column))}
    if found.keys() <= {"state"}:
        place = columns["place"]
        table.require(place, f"Add one, or {place.name}_city or _zip, or name it in {_SETTING}.")
    return found


def _placed(
    rows: Rows,
    headers: Mapping[str, Mapping[str, str]],
    counties: pd.DataFrame,
    ports: pd.DataFrame,
) -> list[pd.DataFrame]:
    """Return a table for each end, that says what each row's address was taken for."""
    addresses = Addresses(counties, ports)
    codes = _kinds_of_code(rows, addresses, [parts.get("place") for parts in headers.values()])
    county_places = dict(counties[["county", "place"]].dropna().to_numpy())
    port_names = dict(ports[["place", "name"]].to_numpy())

    @cache
    def described(address: Address, kind: Codes | None) -> tuple[str, ...]:
        taken = addresses.find(address, kind)
        if taken.kind == "port":
            name, place = port_names[taken.code], taken.code
        else:
            parts = addresses.counties.parts(taken.code)
            name, place = addresses.counties.shown(parts[0]), _one_place(parts, county_places)
        given = ", ".join(filter(None, address))
        return given, taken.kind, taken.code, name, place, taken.doubt

    found = []
    for parts, kind in zip(headers.values(), codes, strict=True):
        cells = pd.DataFrame({part: rows.texts(parts.get(part)) for part in Address._fields})
        distinct, table = cells.drop_duplicates(), []
        for at, texts in zip(distinct.index, distinct.to_numpy().tolist(), strict=True):
            address = Address(*texts)
            try:
                table.append(described(address, kind))
            except CellError as error:
                given = [part for part in parts if part != "state" and getattr(address, part)]
                part = error.part if isinstance(error, AddressError) else given[0]
                name = parts.get(part) or next(iter(parts.values()))
                raise rows.cell_error(name, at, str(error)) from None
        names = ["given", "taken_as", "code", "name", "place", "doubt"]
        number = cells.groupby(list(cells), sort=False).ngroup().to_numpy()
        found.append(pd.DataFrame(table, columns=names).iloc[number].reset_index(drop=True))
    return found


def _kinds_of_code(rows: Rows, addresses: Addresses, names: list[str | None]) -> list[Codes | None]:
    """Tell whether each column's numbers are counties' codes or ZIP codes, as many could be either.

    Its header may say so. If not, its own cells may show it, and then those of the other end.
    """
    kinds: list[Codes | None] = []
    for name in names:
        if name is None or re.search(_PARTS["zip"], key(name)):
            kinds.append("ZIP code" if name else None)
            continue
        shown = addresses.kinds_of_code(dict.fromkeys(rows.texts(name)))
        if len(shown) > 1:
            raise rows.cell_error(
                name,
                rows.texts(name).index(shown["ZIP code"]),
                f"which is a ZIP code and no county's code, but {shown['county']!r} in that column "
                "is a county's and no ZIP code. Correct one, or give ZIP codes a column of their "
                "own, such as origin_zip.",
            )
        if "ZIP code" in shown:
            log.warning(
                f"{CAUTION}{rows.table.label}: {shown['ZIP code']} is a ZIP code and no county's "
                f"code, so all numbers under {name!r} are read as ZIP codes. To confirm that, "
                "put them in columns origin_zip and destination_zip, which may stand beside it."
            )
        kinds.append(next(iter(shown), None))
    return [own or other for own, other in zip(kinds, reversed(kinds), strict=True)]


def _one_place(counties: list[str], places: Mapping[str, str]) -> str:
    if not all(county in places for county in counties):
        raise CellError("which the study leaves out. Add its state to region.partner_states.")
    if len({places[county] for county in counties}) > 1:
        raise CellError(f"which has been divided. Name one of {', '.join(counties)}.")
    return places[counties[0]]


def _say_what_was_taken(label: str, places: pd.DataFrame) -> None:
    said = "'" + places["given"] + "' as " + places["name"] + " (" + places["code"] + ")"
    listed = f"containers/{PLACES_FILE} lists them all."
    if (doubtful := places["doubt"] != "").any():
        doubts = (said + ", though " + places["doubt"])[doubtful]
        more = f"; and {len(doubts) - 3:,} more" if len(doubts) > 3 else ""
        log.warning(
            f"{CAUTION}{label} has places that could be read two ways. It takes "
            f"{'; '.join(doubts[:3])}{more}. Put cities and ZIP codes under origin_city or "
            f"origin_zip, and counties under origin_county; likewise for destinations. {listed}"
        )
    if (looked_up := places["taken_as"].isin(["city", "ZIP code"]) & ~doubtful).any():
        log.warning(
            f"{label} has cities or ZIP codes, each taken as its county: "
            f"{first_few(said[looked_up], 3)}. {listed}"
        )


def _without_local(
    rows: Rows, name: str, lanes: pd.DataFrame, by_county: "pd.Series[bool]"
) -> pd.DataFrame:
    """Leave out the lanes between two towns of one place. Between counties, that is a slip."""
    same = (lanes["origin"] == lanes["destination"]).to_numpy()
    slips = same if same.all() else same & by_county.to_numpy()
    rows.refuse(name, slips, "which is the same place as the origin. Correct one of them.")
    if same.any():
        log.warning(
            f"{rows.table.label} has {lanes['containers'][same].sum():,.0f} containers that start "
            "and end in the same one of the study's places. They are left out: row "
            f"{rows.listed(same)}."
        )
    return lanes[~same].reset_index(drop=True)


def _site(text: str, terminals: Collection[str]) -> str:
    if text.casefold() in _UNCOMMITTED:
        return ""
    if text.casefold() in ("yes", "true", "1"):
        raise CellError("but must name the terminal that the shipper is committed to.")
    return terminal_named(text, terminals)
