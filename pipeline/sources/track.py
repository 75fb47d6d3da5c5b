"""Whose track is where: a table with a row for each county and each railroad that reaches it.

A railroad reaches a county if it owns track there or has trackage rights. The table is the bundled
one, a download of the North American Rail Network (NARN), or a planner's own.
"""

import logging
import re
from pathlib import Path

import pandas as pd

from pipeline.errors import InputError, first_few
from pipeline.locations import reference
from pipeline.sources.counties.fips import bundled_counties, other_codes
from pipeline.sources.counties.keys import COUNTY, STATE, area_codes, is_county, key_columns
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Kinds,
    account_for_columns,
    filled,
    key,
    latest,
    open_table,
    years,
)
from pipeline.study.catalogue import NARN_COUNTY, NARN_RAILROADS
from pipeline.study.railroads import KNOWN_MARKS, parent_of, railroad_family, railroad_marks

log = logging.getLogger(__name__)

# Freight railroads have rights here, but on commuter lines or under clearances too low for
# container trains. Model-labelled.
NO_CONTAINER_TRAINS = frozenset(
    {
        *("06075", "06081"),  # The San Francisco peninsula
        *("36061", "36005"),  # Manhattan and the Bronx
        *("36047", "36081", "36059", "36103"),  # Long Island
        *("36119", "36079", "09001", "09009"),  # Metro-North's lines, out to New Haven
    }
)
_RAILROAD = Column(
    "railroad", ("railroads|rr|carrier", "(reporting)?marks?|(railroad|rr)(name|mark|code)")
)
_NO_RAILROAD = ("", "XXXX", "PVTX")  # NARN's marks for an unknown and a private owner


def bundled_track() -> pd.DataFrame:
    """Return `county, railroad` for BNSF, CN, CPKC, CSX, FEC, NS and UP. It is model-labelled."""
    return pd.read_csv(reference("track.csv"), usecols=["county", "railroad"], dtype="str")


def counties_reached(track: pd.DataFrame, railroad: str) -> frozenset[str]:
    """Return the counties that a railroad reaches, under any of its marks or its subsidiaries'.

    A subsidiary that the table does not list apart has the counties of its parent.
    """
    reached = track["railroad"].isin(railroad_family(railroad))
    if not reached.any():
        parents = ", ".join(map(parent_of, railroad_marks(railroad)))
        reached = track["railroad"].isin(railroad_family(parents))
    return frozenset(track["county"][reached])


def read_track(path: Path) -> pd.DataFrame:
    """Return `county, railroad` from a planner's table. A cell may name several railroads."""
    table = open_table(path, [COUNTY, STATE, _RAILROAD], [COUNTY, _RAILROAD])
    railroad = table.require(_RAILROAD, "Add or rename one, with marks such as NS.")
    county, state = key_columns(table)
    others = [name for name in table.names if name not in (county, state, railroad)]
    if unread := [name for name in others if re.search("railroad|rights|rghts|tenant", key(name))]:
        raise InputError(
            f"{table.label} has {first_few(map(repr, unread))} beside {railroad!r}. List all of a "
            "county's railroads in that one column, in one cell or on a row each."
        )
    used = [county, state, railroad, table.find(YEAR)]
    rows = table.read(*used)
    account_for_columns(rows, used, [], "", Kinds("every row counts as track that is in use."))
    codes = area_codes(rows, railroad)
    no_county = ~is_county(codes)
    named = rows.filled([railroad])
    rows.refuse(county, no_county & named, "which is not a county. Give each county its own row.")
    rows, codes = rows.where(~no_county), codes[~no_county]
    pairs = pd.DataFrame({"code": codes, "railroad": rows.texts(railroad, _some_railroad)})
    track = _by_county(pairs[latest(rows, years(rows), pairs)])
    if unknown := sorted(set(track["railroad"]) - KNOWN_MARKS):
        log.warning(
            f"{table.label} names railroads that are not known here: "
            f"{first_few(map(repr, unknown))}. Each is taken as a railroad of its own."
        )
    return track


def read_narn_track(path: Path) -> pd.DataFrame:
    """Return `county, railroad` from the download of NARN's owners and tenants by county."""
    table = open_table(path, [Column(NARN_COUNTY)])
    county, owner = (table.require(Column(name)) for name in (NARN_COUNTY, NARN_RAILROADS[0]))
    columns = [owner, *filter(None, (table.find(Column(name)) for name in NARN_RAILROADS[1:]))]
    rows = table.read(county, *columns)
    codes = pd.Series(rows.texts(county)).str.zfill(5)
    pairs = pd.concat(
        pd.DataFrame({"code": codes, "railroad": rows.texts(name, str.upper)}) for name in columns
    )
    track = _by_county(pairs[~pairs["railroad"].isin(_NO_RAILROAD)])
    return track[~track["county"].isin(NO_CONTAINER_TRAINS)].reset_index(drop=True)


def _some_railroad(text: str) -> str:
    if not railroad_marks(filled(text)):
        raise CellError("which names no railroad. Give a mark such as NS, or delete the row.")
    return text


def _by_county(pairs: pd.DataFrame) -> pd.DataFrame:
    """Turn `code` of any year into today's counties, and free text into a row for each mark."""
    counties = bundled_counties().set_index("county")
    today = pd.DataFrame({"code": counties.index, "county": counties.index})
    recoded = pd.concat([today, other_codes(counties["population"])[["code", "county"]]])
    marks = {text: railroad_marks(text) for text in pairs["railroad"].unique()}
    track = pairs.assign(railroad=pairs["railroad"].map(marks)).explode("railroad").merge(recoded)
    track = track[["county", "railroad"]].dropna().astype("str").drop_duplicates()
    return track.sort_values(["railroad", "county"], ignore_index=True)
