"""Counties' weights, by which the freight of a state or zone is spread."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.arrays import Flags
from pipeline.errors import InputError, nearest
from pipeline.sources.counties import fips, keys, withheld
from pipeline.sources.points import LAT, LON, locate
from pipeline.sources.tabular import (
    GEOMETRY,
    Column,
    Kinds,
    Rows,
    TableFile,
    any_of,
    key,
    whole_number,
    with_chosen,
)
from pipeline.sources.tabular.gis import open_table_or_layer
from pipeline.sources.tabular.rows import SUBTOTAL
from pipeline.sources.tabular.unread import sorts_rows, unread_names, warn_of_kinds

log = logging.getLogger(__name__)

Where = Mapping[str, Sequence[str | int]]

_WEIGHT = Column("weight")
_CENSUS_ESTIMATE = Column("popestimate", (r"popestimate\d{4}",))
_USUAL_WEIGHTS = Column("population", ("pop|employment|emp|jobs",))
_NOT_WEIGHTS = [keys.STATE, LAT, LON, Column("name", ("year|id|",))]
_NAMEABLE = {"county": keys.COUNTY.name, "state": keys.STATE.name}

_OWNERSHIP = Column("own_code", ("own(ership)?(code)?",))
# Columns by which agencies break a county down, each with its codes for all parts together.
_BREAKDOWNS = {
    Column("industry_code", (r"naics(\d{4}|code)?|sic", "industry")): r"-+|0+|10|total.*",
    Column("empszes", ("sizecode",)): "0|001",
    Column("lfo"): "-|001",
    _OWNERSHIP: "0|total.*",
}
# The labour statistics' subtotals of government, and of all but the federal one.
_SUBTOTALS_OF_OWNERS = ("8", "9")
# A bare "id" is left out, since an export may number any rows.
_SITE = (
    r"(site|facility|warehouse|dc|distributioncent(er|re)|building|property|plant|mill|factory"
    r"|elevator|store|location|company|employer|business|establishment|firm|tenant|shipper"
    r"|customer|parcel)(name|id|no\.?|number|code|#|address)?|name|(street)?address"
)
# An agency's letters and codes under a header such as "status" say how good a figure is.
_KINDS = Kinds("every row adds to its county's weight.", usual=r".{1,2}|\(.*\)|final|preliminary")


def read_counties(population: Path | None, column: str | None = None) -> pd.DataFrame:
    """Return `county, name, state, lat, lon, weight` for every county.

    Weights come from the `population` file, and so do centres if it has them. The rest is bundled.
    """
    counties = fips.bundled_counties().set_index("county").rename(columns={"population": "weight"})
    if population is not None:
        counties["weight"], centres = _read(population, column, {}, {}, with_centres=True)
        counties.update(centres)
    counties["weight"] = counties["weight"].astype(float)
    return counties.reset_index()[["county", "name", "state", "lat", "lon", "weight"]]


def read_weights(
    path: Path,
    column: str | None = None,
    *,
    where: Where = MappingProxyType({}),
    columns: Mapping[str, str] = MappingProxyType({}),
) -> "pd.Series[float]":
    """Return a weight for every county, indexed by its code: 0 where the table has none.

    `where` gives the values of the rows to add up, by header. `columns` gives the headers of
    "county" and "state".
    """
    return _read(path, column, where, columns, with_centres=False)[0]


def _read(
    path: Path, column: str | None, where: Where, columns: Mapping[str, str], *, with_centres: bool
) -> tuple["pd.Series[float]", pd.DataFrame]:
    counties = fips.bundled_counties()
    expected = [keys.COUNTY, keys.STATE, *map(Column, [*where, *columns.values()])]
    expected += [Column(column)] if column else [_WEIGHT, _USUAL_WEIGHTS]
    headers = {_NAMEABLE[name]: header for name, header in columns.items()}
    weight = Column(column) if column else any_of(_WEIGHT, _USUAL_WEIGHTS)
    needed = [any_of(keys.COUNTY, chosen=headers), weight]
    table = open_table_or_layer(path, expected, "Polygon", needed=needed)
    table = table.without(GEOMETRY).without_notes()
    [table] = with_chosen([table], headers, "counties.weights.columns")
    name, centre_columns = _weight_column(table, column), _centre_columns(table)
    rows, parts = _chosen_rows(table, where, name, *centre_columns, *withheld.columns(table, name))
    codes = keys.area_codes(rows, name)
    rows, parts, codes = rows.where(codes != ""), parts[codes != ""], codes[codes != ""]
    is_county = keys.is_county(codes)
    repeated = pd.MultiIndex.from_arrays([codes, parts]).duplicated() & is_county
    unread = unread_names(
        table, [name, *keys.key_columns(table), *map(table.find, map(Column, where))]
    )
    if repeated.any():
        sites = None if with_centres else _column_of_sites(rows, unread, codes, parts)
        if sites is None:
            keys.refuse_repeats(rows, codes, repeated, _how_to_choose(rows, codes, repeated))
        log.warning(f"{table.label} has a row for each {sites!r}, so a county's rows are added up.")
    warn_of_kinds(rows, [other for other in unread if sorts_rows(other, _KINDS)], _KINDS)
    people = counties.set_index("county")["population"]
    figures = withheld.figures(rows, name, codes, parts, people)
    weights = _by_county(figures[is_county].groupby(level=0).sum(), people)
    if not weights.any():
        raise InputError(f"{table.label} gives every county a weight of 0 in {name!r}.")
    log.info(f"Counties are weighted by {name!r} in {path.name}.")
    keys.warn_of_gaps(table.label, weights.index, counties, "have a weight of 0")
    centres = pd.DataFrame()
    if with_centres and centre_columns:
        first = is_county & ~codes.duplicated()
        lat, lon = locate(rows.where(first), north_america=True)
        centres = pd.DataFrame({"lat": lat, "lon": lon}, codes[first])
    return weights.reindex(people.index, fill_value=0.0).rename("weight"), centres


def _chosen_rows(table: TableFile, where: Where, *names: str) -> tuple[Rows, pd.Index]:
    """Return the rows to add up, and for each the part of its county that it covers."""
    asked = {table.require(Column(header), "Correct where."): where[header] for header in where}
    breakdowns = {
        name: column
        for column in _BREAKDOWNS
        for name in list(filter(column.matches, table.names))[:1]
        if name not in (*asked, *names)
    }
    places = keys.key_columns(table)
    rows = table.read(*places, *names, *asked, *breakdowns, totals=True)
    for name, values in asked.items():
        cells = _plain(rows, name)
        for value in values:
            if _plain_text(str(value)) not in cells:
                raise InputError(
                    f"{table.label} has no row whose {name} is {value!r}, as where asks. "
                    f"{nearest(str(value), filter(None, rows.texts(name)))}"
                )
        rows = rows.where(cells.isin([_plain_text(str(value)) for value in values]))
    added = list(asked)
    for name, column in breakdowns.items():
        if not pd.MultiIndex.from_arrays([rows.texts(n) for n in (*places, *added)]).has_duplicates:
            break
        cells = pd.Index(rows.texts(name), dtype="str")
        is_total = np.asarray(cells.str.fullmatch(_BREAKDOWNS[column], case=False))
        # Only the larger areas may have a row of totals.
        if is_total.any() and _covers_most(rows, places, is_total):
            log.info(f"{table.label} is read where {name} is {cells[is_total][0]!r}, the total.")
            rows = rows.where(is_total)
        elif column == _OWNERSHIP:
            rows = rows.where(~is_total & ~cells.isin(_SUBTOTALS_OF_OWNERS))
            added.append(name)
    parts = zip(rows.texts(None), *(_plain(rows, name) for name in added), strict=True)
    return rows, pd.Index(list(map("\t".join, parts)), dtype="str")


def _column_of_sites(rows: Rows, unread: list[str], codes: pd.Index, parts: pd.Index) -> str | None:
    """Return a column which shows that the rows are sites, such as warehouses, and so add up.

    Its header names a site, and it tells all the rows of each county apart. A column of years or
    industries may do that too, but its rows overlap, as a row of totals does.
    """
    names = [name for name in unread if re.fullmatch(_SITE, key(name))]
    beside = rows.beside(names)
    for name in names:
        sites = beside.texts(name, str.casefold)
        totals = np.array([SUBTOTAL.fullmatch(site) is not None for site in sites])
        if (totals & keys.is_county(codes)).any():
            return None
        if pd.MultiIndex.from_arrays([codes, parts, sites]).is_unique:
            return name
    return None


def _covers_most(rows: Rows, places: Sequence[str | None], chosen: Flags) -> bool:
    areas = pd.MultiIndex.from_arrays([rows.texts(name) for name in places])
    return len(areas[chosen].unique()) > len(areas.unique()) / 2


def _plain(rows: Rows, name: str) -> pd.Index:
    return pd.Index(rows.texts(name, _plain_text), dtype="str")


def _plain_text(text: str) -> str:
    """Make 31, "31.0" and County Business Patterns' "31----" the same."""
    number = whole_number(re.sub(r"(?<=\d)[-/]+$", "", text))
    return text.casefold() if number is None else str(number)


def _how_to_choose(rows: Rows, codes: pd.Index, repeated: Flags) -> str:
    """Name the first column in which a county's two rows differ, which is usually the key."""
    second = int(repeated.argmax())
    first = int((codes == codes[second]).argmax())
    names = [name for name in rows.table.names if name]
    cells = pa.concat_tables(rows.table.chunks(list(dict.fromkeys(names))))
    positions = [rows.row_number(at) - rows.table.first_row for at in (first, second)]
    one, other = cells.take(positions).to_pylist()
    add = " If its rows are separate sites, add them up, or name each in a column site."
    for name in names[:-1]:
        if one[name] != other[name]:
            return (
                f"{add} Or choose rows in [[counties.weights]], as in "
                f'where = {{ "{name}" = "{one[name]}" }}.'
            )
    return add


def _centre_columns(table: TableFile) -> list[str]:
    lat, lon = table.find(LAT), table.find(LON)
    return [lat, lon] if lat and lon else []


def _weight_column(table: TableFile, column: str | None) -> str:
    if column:
        hint = nearest(column, filter(None, table.names))
        return table.require(Column(column), hint if hint.endswith("?") else "Name one of them.")
    if name := table.find(_WEIGHT):
        return name
    if estimates := list(filter(_CENSUS_ESTIMATE.matches, table.names)):
        return max(estimates, key=key)
    choices = list(filter(_USUAL_WEIGHTS.matches, table.names)) or [
        name
        for name in table.names
        if not any(other.matches(name) for other in _NOT_WEIGHTS)
        and name not in (*keys.key_columns(table), *table.chosen.values())
        and (key(name) == "area" or not keys.COUNTY.matches(name))
    ]
    if len(choices) != 1:
        raise InputError(
            f"{table.label} does not show which column holds the weights. {table.listing()} "
            "Rename that column 'weight', or name it in counties.population_column "
            "(for counties.weights, in column)."
        )
    return choices[0]


def _by_county(weights: "pd.Series[float]", people: "pd.Series[float]") -> "pd.Series[float]":
    """Move the weights of other years' codes and of combined areas to their counties."""
    changes = fips.other_codes(people)
    direct = weights[~weights.index.isin(changes["code"])]
    # A table that gives an area under both its old and its new codes has it twice.
    twice = changes.loc[changes["county"].isin(direct.index[direct > 0]), "code"]
    changes = changes[changes["code"].isin(set(weights.index) - (set(twice) - fips.MERGED))]
    moved = changes["share"].to_numpy() * weights[changes["code"]].to_numpy()
    return pd.concat([direct, pd.Series(moved, changes["county"])]).groupby(level=0).sum()
