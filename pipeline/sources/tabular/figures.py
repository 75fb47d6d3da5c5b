"""Read a column of figures in the unit that is wanted, and the rows of one year."""

import logging
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.arrays import Flags, Floats
from pipeline.errors import CAUTION, InputError, first_few
from pipeline.sources.tabular.headers import Column, key
from pipeline.sources.tabular.rows import CellError, Rows, TableFile, whole_number
from pipeline.sources.tabular.units import Measure, Stated, UnitError, stated

log = logging.getLogger(__name__)

YEAR = Column("year", ("(fiscal|calendar|data|report(ing)?|ship(ment)?)(year|yr)|yr|fy|cy",))

_UNIT_HEADER = r"(capacity|lifts?|volume|quantity|qty|throughput)?(units?(ofmeasure)?|uom)|measure"
_NUMBER_THEN_WORDS = r"(?s)^(?P<number>.*\d)(?P<words>[^\d]*[\pL%$€£][^\d]*)$"
_SCALE_IN_PROSE = re.compile(r"(?i)thousand|million|\b1?,?000s\b|[('$]000\b|\$[km]\b")
_PERIOD_IN_PROSE = re.compile(r"(?i)(per|a|/) ?(day|week|month|quarter)\b|daily|weekly|monthly")


def measured(rows: Rows, column: Column, *, blank: bool = False) -> Floats:
    """Return a column in its measure's unit, whatever unit its header or its cells state.

    A column of units beside it overrules the header, and a cell's own words overrule both.
    A column that the table lacks is all NaN.
    """
    name, measure = rows.table.find(column), column.measure
    if name is None or measure is None:
        return rows.numbers(name, blank=blank)
    header, label = stated(name), rows.table.label
    factor = header_factor(rows.table, name, column.name, measure)
    digits, words = _split(rows, name)
    values: Floats = rows.numbers(name, blank=blank, digits=digits)
    bare = words == ""
    if "percent" in header.units and 0 < np.nanmax(values[bare], initial=0) < 1:
        # A spreadsheet shows 25% and stores 0.25.
        factor = 1.0
        log.warning(
            f"{CAUTION}{label}: the figures under {name!r} are all below 1, so 0.25 is taken as "
            "25%. If it means 0.25%, write the % sign in each cell."
        )
    factors = np.full(len(rows), factor)
    if unit := unit_column(rows, column):
        beside = rows.beside([unit])
        units = np.where(bare & ~np.isnan(values), np.array(beside.texts(unit), object), "")
        _convert(factors, units, beside, unit, header, measure)
    _convert(factors, words, rows, name, header, measure)
    # Rounding keeps 35% the very number that 0.35 is.
    converted = factors != 1
    values[converted] = [float(f"{value:.15g}") for value in (values * factors)[converted]]
    if factor != 1:
        log.warning(f"{label}: {name!r} is multiplied by {factor:,.7g} to give {measure.unit}.")
    _warn_of_doubts(rows, name, measure, values)
    return values


def header_factor(table: TableFile, header: str, usual: str, measure: Measure) -> float:
    """Return what converts the figures under a header, or refuse its unit. `usual` needs none."""
    try:
        return measure.factor(stated(header))
    except UnitError as error:
        raise InputError(
            f"{table.label}: the column {header!r} is {error}, which cannot be converted. Give it "
            f"in {measure.unit}, and head it {usual!r}."
        ) from None


def unit_column(rows: Rows, column: Column) -> str | None:
    """Return the header of a column such as "UOM" that gives the unit of each of `column`'s cells.

    Only counts have one. It stands just after the figures, or it holds only units such as TEU,
    which can be of nothing but a count of boxes.
    """
    table, measure = rows.table, column.measure
    units = [name for name in table.names if re.fullmatch(_UNIT_HEADER, key(name))]
    if not (units and measure and (figures := table.find(column))):
        return None
    if not measure.units.keys().isdisjoint({"dollars", "percent"}):
        return None
    for name in (name for name in units if name != figures):
        said = [stated(text) for text in set(rows.beside([name]).texts(name))]
        named = {unit for one in said for unit in one.units}
        of_boxes = set() < named <= {"containers", "lifts", "TEU"}
        follows = table.names.index(name) == table.names.index(figures) + 1
        if (follows or of_boxes) and all(map(_is_only_a_unit, said)):
            return name
    return None


def _is_only_a_unit(said: Stated) -> bool:
    return not re.sub("|".join(unit.casefold() for unit in said.units), "", said.stem)


def _convert(
    factors: Floats, words: np.ndarray, rows: Rows, name: str, header: Stated, measure: Measure
) -> None:
    """Set the factor of each row for which the column `name` has `words`."""
    for text in pd.unique(words[words != ""]):
        try:
            factors[words == text] = _cell_factor(stated(text), header, measure)
        except CellError as error:
            raise rows.cell_error(name, int((words == text).argmax()), str(error)) from None


def _split(rows: Rows, name: str) -> tuple[pa.Array | None, np.ndarray]:
    """Part each cell's number from the words after it, as 38 from M. None if no cell has any."""
    cells, nothing = rows.column(name).combine_chunks(), np.full(len(rows), "", dtype=object)
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    if not (pa.types.is_string(cells.type) or pa.types.is_large_string(cells.type)):
        return None, nothing
    parts = pc.extract_regex(cells, _NUMBER_THEN_WORDS)
    if parts.null_count == len(parts):
        return None, nothing
    number, words = parts.flatten()
    return pc.coalesce(number, cells), words.fill_null("").to_numpy(zero_copy_only=False)


def _cell_factor(said: Stated, header: Stated, measure: Measure) -> float:
    if not _is_only_a_unit(said):
        raise CellError(f"which is not a number. Write digits only, in {measure.unit}.")
    try:
        return measure.factor(said.under(header))
    except UnitError as error:
        raise CellError(f"which is {error}. Give the figure in {measure.unit}.") from None


def _warn_of_doubts(rows: Rows, name: str, measure: Measure, values: Floats) -> None:
    header, (least, most) = stated(name), measure.usual
    taken = f"{CAUTION}{rows.table.label}: {name!r} is taken to be in {measure.unit}"
    if header.unknown:
        log.warning(f"{taken}, since {' '.join(header.unknown)!r} is not a unit known here.")
    scaled = header.scale is None and _SCALE_IN_PROSE.search(rows.table.title)
    timed = header.period is None and measure.period and _PERIOD_IN_PROSE.search(rows.table.title)
    if np.nansum(values) and (found := scaled or timed):
        log.warning(
            f"{taken}, but the title above it says {found[0]!r}. If that is its unit, put it in "
            "the column's header."
        )
    # One small figure among usual ones is a small place, unless it is very small.
    low = least if np.nanmax(values, initial=0) < least else least / 100
    if (odd := (values > most) | ((values > 0) & (values < low))).any():
        at = int(odd.argmax())
        log.warning(
            f"{CAUTION}{rows.table.label}, row {rows.row_number(at):,}: {name} is read as "
            f"{values[at]:,.15g} {measure.unit}, which is unusual. Check its scale, which a "
            "header can state as (thousands) or (millions)."
        )


def years(rows: Rows, column: Column = YEAR, of: Column | None = None) -> Floats:
    """Return each row's year, or NaN. A header of the figures `of` may give it: "2023 TEU"."""
    header = rows.table.find(of) if of else None
    headed = float(stated(header or "").year or np.nan)
    if (name := rows.table.find(column)) is None:
        return np.full(len(rows), headed)
    labels = rows.labels(name, _year).cast(pa.string()).cast(pa.float64())
    return np.array(labels.fill_null(headed))


def _year(text: str) -> str | None:
    if text.casefold() in ("", "na", "n/a", "nan", "null"):
        return None
    if (year := stated(str(whole_number(text) or text)).year) is None:
        raise CellError("which is not a year. Write it as 2024.")
    return str(year)


def latest(rows: Rows, year: Floats, keys: pd.DataFrame, *, each: bool = False) -> Flags:
    """Mark the rows to keep, where rows with the same `keys` are for different years.

    They are those of the table's latest year, or with `each` of each key's, and any with no year.
    """
    dated = pd.Series(year, keys.index)
    newest = dated.groupby([keys[name] for name in keys], dropna=False).transform("max")
    listed = first_few(f"{one:.0f}" for one in sorted(dated.dropna().unique()))
    if not (dated < newest).any():
        if not each and dated.nunique() > 1:
            log.warning(
                f"{CAUTION}{rows.table.label} has rows for {listed}. None repeats another, so all "
                "count. Delete any that are out of date."
            )
        return np.ones(len(rows), dtype=bool)
    old = (dated < (newest if each else dated.max())).to_numpy()
    which = "the latest for each" if each else f"only {dated.max():.0f}"
    log.warning(
        f"{CAUTION}{rows.table.label} has rows for {listed}, of which {which} is used. "
        f"Left out: row {rows.listed(old)}. To use another year, delete the later rows."
    )
    return ~old
