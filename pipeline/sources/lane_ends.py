"""The two ends of each of a shipper's lanes: which columns give them, and where they are."""

import logging
import re
from collections.abc import Mapping
from functools import cache

import numpy as np
import pandas as pd

from pipeline.errors import CAUTION, InputError, first_few
from pipeline.sources.addresses import AbroadError, Address, AddressError, Addresses, Codes
from pipeline.sources.tabular import (
    CellError,
    Column,
    Rows,
    TableFile,
    key,
)
from pipeline.sources.tabular.units import words_of

log = logging.getLogger(__name__)

PLACES_FILE = "shipper_places.csv"

SETTING = "shippers.columns"
_WORDS = {
    "origin": "origin|orig|org|o|from|shipfrom|pickup|shipper",
    "destination": "destination|dest|dst|d|to|shipto|delivery|consignee|receiver",
}
_PARTS = {
    "county": "(county|cnty|fips)(fips)?(code|name)?",
    "city": "(city|town)(name|[,/&]?(and)?st(ate)?)?",
    "state": "(state|st|prov(ince)?)(code|name|abbr(ev(iation)?)?"
    "|(/|or)?(prov(ince)?|region|state))?",
    "zip": "(zip|postal|post)(/postal)?(code)?5?",
    "country": "(country|ctry|cntry)(code|name)?",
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
            hint=_HINTS.get(part, ""),
        )
        for part, pattern in _PARTS.items()
    }
    others = (short, f"({words})((sea)?port|place|location)|{plain}|portof({words})")
    return {"place": Column(end, others), **parts}


ENDS = {end: _end_columns(end) for end in _WORDS}


def end_headers(table: TableFile, end: str) -> dict[str, str]:
    """Return the headers that a table has for one end."""
    found = {part: name for part, column in ENDS[end].items() if (name := table.find(column))}
    if not found.keys() <= {"state", "country"}:
        return found
    street = Column(f"{end}_address", (rf"({_WORDS[end]})(street|full)?address",))
    if name := table.find(street):
        return {"place": name, **found}
    for name in table.names:
        if re.search(r"(zip|postal)(code)?\(?(3|prefix)|3(digit)?zip|3-digit", key(name)):
            raise InputError(
                f"{table.label} has {name!r}, but three digits of a ZIP code are too few: they "
                "cover several counties. Give all five, or the city and state."
            )
    table.require(ENDS[end]["place"], f"Add one, or {end}_city or _zip, or name it in {SETTING}.")
    return found


def placed(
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
    def described(address: Address, kind: Codes | None, of_ports: bool) -> tuple[str, ...]:
        taken = addresses.find(address, kind, ports_first=of_ports)
        if taken.kind == "port":
            name, place = port_names[taken.code], taken.code
        else:
            parts = addresses.counties.parts(taken.code)
            name, place = addresses.counties.shown(parts[0]), _one_place(parts, county_places)
        given = ", ".join(filter(None, address))
        return given, taken.kind, taken.code, name, place, taken.doubt, taken.conflict

    found, foreign, refusal = [], np.zeros(len(rows), dtype=bool), None
    for parts, kind in zip(headers.values(), codes, strict=True):
        cells = pd.DataFrame({part: rows.texts(parts.get(part)) for part in Address._fields})
        number = cells.groupby(list(cells), sort=False).ngroup().to_numpy()
        distinct, table = cells.drop_duplicates(), []
        of_ports = bool({"port", "seaport", "pod", "pol"} & {*words_of(parts.get("place", ""))})
        for at, texts in zip(distinct.index, distinct.to_numpy().tolist(), strict=True):
            address = Address(*texts)
            try:
                table.append(described(address, kind, of_ports))
            except AbroadError as error:
                refusal = refusal or rows.cell_error(parts[error.part], at, str(error))
                foreign |= number == number[at]
            except CellError as error:
                given = [part for part in parts if part != "state" and getattr(address, part)]
                part = error.part if isinstance(error, AddressError) else given[0]
                name = parts.get(part) or next(iter(parts.values()))
                raise rows.cell_error(name, at, str(error)) from None
        found.append((table, number))
    if refusal:
        raise InputError(
            f"{refusal} Put the county or city where the freight crosses the border in its place, "
            "such as 'Laredo, TX' or 'Detroit, MI', or a port; or delete the row. Rows with an end "
            f"abroad: {rows.listed(foreign, 50)}."
        )
    names = ["given", "taken_as", "code", "name", "place", "doubt", "conflict"]
    return [
        pd.DataFrame(table, columns=names).iloc[number].reset_index(drop=True)
        for table, number in found
    ]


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


def warn_of_conflicts(rows: Rows, *ends: pd.DataFrame) -> None:
    """Question the addresses, as `placed` gives them, whose cells name different places."""
    both = pd.concat(ends).query("conflict != ''")
    if len(both):
        said = "'" + both["given"] + "' as " + both["name"] + ", though " + both["conflict"]
        marked = np.isin(np.arange(len(rows)), both.index)
        log.warning(
            f"{CAUTION}{rows.table.label} has places that disagree with the rest of their row, "
            f"such as a city with its ZIP code, in row {rows.listed(marked)}. It takes "
            f"{'; '.join(said.unique()[:3])}. Correct the cell that is wrong."
        )


def say_what_was_taken(label: str, places: pd.DataFrame) -> None:
    """Question the addresses that could be read two ways, and note those that were looked up."""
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
