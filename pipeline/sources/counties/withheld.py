"""Read figures that an agency may have withheld, and estimate them from the state's total."""

import logging
import re

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats
from pipeline.errors import first_few
from pipeline.sources.counties import fips, keys
from pipeline.sources.tabular import Column, Rows, TableFile, key, numerals

log = logging.getLogger(__name__)

# What stands in a cell for a figure: a letter or two, a sign, a word, a range of employment, or
# one of the Census API's negative codes.
_NO_FIGURE = re.compile(
    r"|\(?([a-z]|n[/.]?[admr]\.?)\)?|[-*.\N{EN DASH}\N{EM DASH}]+|nan|null|none"
    r"|withheld|suppressed|not (available|disclosed).*|[\d,]+ (to [\d,]+|or more)( employees)?"
    r"|-(?P<digit>\d)(?P=digit){8}(\.0+)?|" + "|".join(map(re.escape, numerals.ERRORS)),
    re.IGNORECASE,
)
_ROUNDS_TO_ZERO = ("(z)", "z")
_FLAG_FOR_ANY_COLUMN = (
    "disclosure(code)?|empflag|(employment)?statuscode|noteref|suppress(ed|ion).*"
)
_ESTABLISHMENTS = Column("establishments", (r"(annualavg|qtrly)?estabs?(count)?|est",))


def columns(table: TableFile, name: str) -> list[str]:
    """Return the further columns that `figures` reads."""
    return [*_flag_columns(table, name), *filter(_ESTABLISHMENTS.matches, table.names)]


def figures(
    rows: Rows, name: str, codes: pd.Index, parts: pd.Index, people: "pd.Series[float]"
) -> "pd.Series[float]":
    """Return each row's figure by its code, with a warning about those that are withheld.

    What a state's total leaves over, for the same part, is shared among its withheld counties by
    their establishments, or else by their people. Without a total they have 0.
    """
    values = _numbers(rows, name)
    values[(values == 0) & _flagged(rows, name)] = np.nan
    frame = pd.DataFrame({"code": codes, "state": codes.str[:2], "part": parts, "value": values})
    changes = fips.other_codes(people)
    missing = frame["value"].isna() & keys.is_county(codes) & ~_given_elsewhere(frame, changes)
    if not missing.any():
        return pd.Series(values, codes).fillna(0.0)

    groups, is_total = [frame["state"], frame["part"]], codes.str.endswith("000")
    total = frame["value"].where(is_total).groupby(groups).transform("first")
    left = (total - frame["value"].mask(is_total).groupby(groups).transform("sum")).clip(lower=0)
    size = _sizes(rows, codes, people, missing.to_numpy()).where(missing)
    estimates = left * size / size.groupby(groups).transform("sum")
    for chosen, effect in [
        (estimates.notna(), "They share what their state's total leaves over."),
        (
            missing & estimates.isna(),
            "With no total for their state they count as 0, which is too little. Add the state's "
            "row, or use a column that is complete.",
        ),
    ]:
        if chosen.any():
            log.warning(
                f"{rows.table.label} has {name!r} withheld or missing for "
                f"{first_few(codes[chosen].unique())}. {effect}"
            )
    return pd.Series(frame["value"].fillna(estimates).fillna(0.0).to_numpy(), codes)


def _numbers(rows: Rows, name: str) -> Floats:
    texts = pd.Index(rows.texts(name), dtype=object)
    written = np.array([not _NO_FIGURE.fullmatch(text) for text in texts], dtype=bool)
    values = np.where(texts.str.casefold().isin(_ROUNDS_TO_ZERO), 0.0, np.nan)
    if written.any():
        values[written] = rows.where(written).numbers(name)
    return values


def _flag_columns(table: TableFile, name: str) -> list[str]:
    pattern = rf"{re.escape(key(name))}(f|nf|flag|a)|{_FLAG_FOR_ANY_COLUMN}"
    return [other for other in table.names if re.fullmatch(pattern, key(other))]


def _flagged(rows: Rows, name: str) -> Flags:
    """Mark the rows for which another column says that a 0 is not a figure."""
    flagged = np.zeros(len(rows), dtype=bool)
    for column in _flag_columns(rows.table, name):
        # A noise flag's G, H and J go with true figures, and so does any flag's r for revised.
        letters = "[dns]" if key(column).endswith("nf") else "[a-qs-z]|n[ad]"
        mark = re.compile(rf"(?i)\b({letters}|true|yes)\b")
        flagged |= np.array([mark.search(text) is not None for text in rows.texts(column)])
    return flagged


def _given_elsewhere(frame: pd.DataFrame, changes: pd.DataFrame) -> "pd.Series[bool]":
    """Mark the areas that are listed without a figure because they go by other codes that year."""
    given = set(frame.loc[frame["value"].notna(), "code"])
    covered = changes.loc[changes["code"].isin(given - fips.MERGED), "county"]
    replaced = changes.loc[changes["county"].isin(given), "code"]
    # Combined areas and Connecticut's regions are published in place of their counties.
    current = changes["code"].isin(fips.COMBINED) | changes["code"].str.startswith("09")
    within = changes.loc[current & changes["code"].isin(frame["code"]), "county"]
    former = changes.loc[~current, "code"]
    return frame["code"].isin({*covered, *replaced, *within, *former})


def _sizes(
    rows: Rows, codes: pd.Index, people: "pd.Series[float]", missing: Flags
) -> "pd.Series[float]":
    for column in filter(_ESTABLISHMENTS.matches, rows.table.names):
        counts = _numbers(rows, column)
        if (counts[missing] > 0).all():
            return pd.Series(counts)
    combined = fips.other_codes(people).groupby("code")["residents"].sum()
    return pd.Series(codes.map(pd.concat([people, combined]))).astype(float)
