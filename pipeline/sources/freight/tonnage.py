"""Find the columns of a flow table that give the tons of a year and a forecast."""

import re
from typing import Literal, NamedTuple

from pipeline.errors import InputError, first_few
from pipeline.sources.tabular import Column, TableFile, key
from pipeline.sources.tabular.units import words_of

Unit = Literal["thousand tons", "tons"]

_HEADER = (
    r"(?:total)?(?P<unit>thousand|k|short)?tons(?:in|-)?(?P<year>\d{4})"
    r"[-(]?(?P<forecast>low|high|pes|opt)?\)?"
)
_UNDATED = r"(?:total|annual)?\(?(?P<unit>thousand|k|short)?(?:tons|tonnage)\)?(?:peryear)?"
TONS = Column("tons", (_HEADER, _UNDATED.replace("?P<unit>", "")))

EXPORT_TONS = (
    "Dollars and ton-miles cannot be turned into tons. Export the table again, with tons among "
    "its measures."
)

_FORECASTS = {None: "base", "low": "low", "pes": "low", "high": "high", "opt": "high"}
_STATED_UNITS: dict[str, Unit] = {
    "thousand": "thousand tons",
    "k": "thousand tons",
    "short": "tons",
}


class _Published(NamedTuple):
    name: str
    year: int
    forecast: str
    unit: Unit | None


def tonnage_columns(
    table: TableFile, year: int, forecast: str, unit: Unit | None, *, interpolate: bool
) -> dict[str, float]:
    """Return one or two columns, each with the factor by which it adds to the short tons."""
    if name := undated_column(table):
        return {name: _undated_factor(table, name, forecast, unit)}
    published = dated_columns(table)
    if not published:
        if any(map(is_not_weight, table.names)):
            raise InputError(
                f"{table.label} has no column of tons. {table.listing()} {EXPORT_TONS} If one of "
                "its other columns is in tons, name that in demand.columns."
            )
        raise InputError(
            f"{table.label} has no column of tons. {table.listing()} Name it with its year, "
            "as in tons_2040 or 'thousand tons in 2040', or name it in demand.columns."
        )
    years = {column.year: column for column in published if column.forecast == forecast}
    if not years:
        raise InputError(
            f"{table.label} has no {forecast} forecast, only "
            f"{' and '.join(sorted({column.forecast for column in published}))}. "
            "FAF publishes low and high forecasts in its HiLoForecasts files."
        )
    if year in years:
        return {years[year].name: _factor(table, years[year], unit)}
    listed = first_few(sorted(years), 40)
    # The low and high forecasts branch from the last year that has a single figure.
    years |= {
        column.year: column
        for column in published
        if column.forecast == "base" and column.year < min(min(years), year)
    }
    between = min(years) < year < max(years)
    if not (between and interpolate):
        which = "" if forecast == "base" else f" in the {forecast} forecast"
        fix = "Choose one, or set demand.interpolate = true." if between else "Choose one."
        raise InputError(f"{table.label} has no tons for {year}{which}, only for {listed}. {fix}")
    before = years[max(known for known in years if known < year)]
    after = years[min(known for known in years if known > year)]
    along = (year - before.year) / (after.year - before.year)
    return {
        before.name: (1 - along) * _factor(table, before, unit),
        after.name: along * _factor(table, after, unit),
    }


def is_not_weight(text: str) -> bool:
    """Tell whether a header or a title is of FAF's other measures: value and ton-miles."""
    words = " ".join(words_of(text))
    if re.search(r"\b(k?ton|t) ?miles?\b", words) and not re.search(r"tons\b", words):
        return True
    # A reshaped table may call any figure its "value", so that word needs a year or more beside it.
    money = re.search(r"\$|\b(dollars?|usd|curval)\b|\bvalue (in )?\d{4}\b", words)
    return money is not None and not re.search(r"ton(s|nage)?\b|weight", words)


def undated_column(table: TableFile) -> str | None:
    """Return the column of tons of a table that has none with a year in its header."""
    if "tons" not in table.chosen and dated_columns(table):
        return None
    return table.find(TONS)


def dated_columns(table: TableFile) -> list[_Published]:
    """Return the columns of tons whose headers give a year."""
    columns: dict[tuple[int, str], _Published] = {}
    for name in table.names:
        if found := re.fullmatch(_HEADER, key(name)):
            when = int(found["year"]), _FORECASTS[found["forecast"]]
            if when in columns:
                raise InputError(
                    f"{table.label} has two columns of tons for {when[0]}: "
                    f"{columns[when].name!r} and {name!r}. Keep one of them."
                )
            columns[when] = _Published(name, *when, _STATED_UNITS.get(found["unit"]))
    return list(columns.values())


def _undated_factor(table: TableFile, name: str, forecast: str, unit: Unit | None) -> float:
    if is_not_weight(name):
        raise InputError(f"{table.label}: {name!r} is not in tons. {EXPORT_TONS}")
    if forecast != "base":
        raise InputError(
            f"{table.label} has one column of tons, {name!r}, and so no {forecast} forecast."
        )
    found = re.fullmatch(_UNDATED, key(name))
    stated = _STATED_UNITS.get(found["unit"]) if found else None
    # FAF's tons are thousands, but a table with such a header is not FAF's.
    if not (unit or stated):
        raise InputError(
            f'{table.label} does not say what unit {name!r} is in. Set demand.unit to "tons" or '
            '"thousand tons".'
        )
    return _factor(table, _Published(name, 0, forecast, stated), unit)


def _factor(table: TableFile, column: _Published, unit: Unit | None) -> float:
    if unit and column.unit and unit != column.unit:
        raise InputError(
            f"{table.label} says that {column.name!r} is in {column.unit}, but demand.unit is "
            f"{unit!r}. Remove demand.unit, or rename the column if it is the one that is wrong."
        )
    return 1.0 if (unit or column.unit) == "tons" else 1000.0
