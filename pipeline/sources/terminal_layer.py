"""Correct the BTS layer of rail terminals, which lists wharves and closed yards, and lacks some.

Rules judge each row by its name and railroads, and a bundled list has what no rule can tell. Both
only mark a row, with a `change`, a `reason` and a `source`, so that a planner can overrule them.
"""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Flags
from pipeline.earth import straight_miles
from pipeline.sources.tabular import TableFile, key
from pipeline.study.railroads import railroad_family

NO_RAMP, CLOSED, ON_DOCK, ADDED = "no ramp", "closed", "on dock", "added"
INLAND = "inland"  # a ramp for any freight, however near a port it stands
OTHER_RAILROADS = "railroads"  # it is served by other railroads than the file lists
LEFT_OUT = (NO_RAMP, CLOSED)
MARKS = ["change", "reason", "source"]

# BTS names a railroad's yard after its city, as "Memphis, TN", and a wharf as its port does.
_RAMP = (
    r"^(?!.*Terminal, )[^,]+, [A-Z]{2}\b|ICTF|Intermodal|Transfer Facility|Rail|Inland Port"
    r"|Regional Port"
)
_WHARF = (
    r"\bTermi[an]{2}l|\b(?:Docks?|Wharf|Berths?|Pier|Harbor|Seaport|Port of|Industrial)\b"
    r"|Empty Container"
)
# Pacific Harbor Line switches only the on-dock yards of Los Angeles and Long Beach.
_DOCK_RAILROAD = r"^PHL$|Intermodal Yard"
_DOCK_NAME = "ExpressRail"
# In a planner's own table: "Savannah docks" or "Pier T (on-dock)", but not "Near-dock yard".
_NAMED_A_DOCK = r"(?i)\bon[- ]dock\b|(?<!near[- ])(?<!off[- ])\bdocks?\W*$"

_SAME_YARD_MILES = 10.0
_FEWEST_KNOWN_ROWS = 5
_MARGIN_DEGREES = 1.0


class LayerCorrections(NamedTuple):
    """The bundled list, and which of it a study wants."""

    listed: pd.DataFrame
    as_of: int | None = None  # Leave out what opened or closed after this year.
    to_2018_edition: bool = True  # That edition is the one with no wharves.


def is_the_layer(table: TableFile, rows: pd.DataFrame, corrections: LayerCorrections) -> bool:
    """Tell the BTS layer, or a part or copy of it, from a planner's own table."""
    if not has_layers_headers(table):
        return False
    known = _matches(rows, corrections.listed).any(axis=1).sum() >= _FEWEST_KNOWN_ROWS
    return bool(known or {"equipment", "port"} <= {*map(key, table.names)})


def has_layers_headers(table: TableFile) -> bool:
    """Tell whether a table names its terminals and railroads as the BTS layer does."""
    headers = {key(name) for name in table.names}
    railroads = any(re.fullmatch("railco(mpa(ny)?)?", header) for header in headers)
    return railroads and "terminal" in headers and "role" not in headers


def corrected(terminals: pd.DataFrame, corrections: LayerCorrections) -> pd.DataFrame:
    """Mark the rows that are `in_layer`, and append the yards that no table has.

    `served_by` is a row's railroads as the file words them.
    """
    name, in_layer = terminals["terminal"], terminals["in_layer"]
    on_dock = terminals["served_by"].str.contains(_DOCK_RAILROAD) | name.str.contains(_DOCK_NAME)
    wharf = in_layer & ~on_dock & name.str.contains(_WHARF) & ~name.str.contains(_RAMP)
    if not (wharf.any() or (corrections.to_2018_edition and in_layer.any())):
        return terminals
    marked = terminals.copy()
    marked.loc[wharf, MARKS] = [NO_RAMP, "Its name is a wharf's or a port estate's", "rule"]
    marked.loc[in_layer & on_dock, MARKS] = [ON_DOCK, "Its name or railroad is a dock's", "rule"]

    # The older edition is a picture of its own year, unless the study asks for another.
    listed, as_of = corrections.listed, corrections.as_of or (None if wharf.any() else 2018)
    if as_of is not None:
        listed = listed[~(listed["year"] > as_of)]
    since = (", in " + listed["year"].astype("Int64").astype("string")).fillna("")
    listed = listed.assign(reason=(listed["reason"] + since.astype("str")))
    missing, known = listed[listed["change"] == ADDED], listed[listed["change"] != ADDED]
    row, entry = np.nonzero(_matches(marked, known) & in_layer.to_numpy()[:, None])
    marked.loc[marked.index[row], MARKS] = known[MARKS].to_numpy()[entry]
    stated = known["railroad"].notna().to_numpy()[entry]
    marked.loc[marked.index[row[stated]], "railroad"] = known["railroad"].to_numpy()[entry[stated]]
    added = _lacking(marked, missing)[["terminal", "railroad", "lat", "lon", *MARKS]]
    return pd.concat([marked, added.assign(role="", in_layer=True)], ignore_index=True)


def named_as_docks(terminals: pd.DataFrame) -> "pd.Series[bool]":
    """Flag the rows of a planner's own tables whose names say that they are on a dock."""
    unmarked = ~terminals["in_layer"] & (terminals["change"] == "")
    return unmarked & terminals["listed_as"].str.contains(_NAMED_A_DOCK)


def _matches(rows: pd.DataFrame, listed: pd.DataFrame) -> Flags:
    """Mark by row and entry where the row is near, and its name holds the entry's words."""
    named = [rows["terminal"].str.contains(words, regex=False) for words in listed["terminal"]]
    near = straight_miles(rows, listed) <= _SAME_YARD_MILES
    return np.asarray(near & np.array(named, bool).reshape(near.shape[::-1]).T)


def _lacking(terminals: pd.DataFrame, yards: pd.DataFrame) -> pd.DataFrame:
    """Keep the yards that lie in the layer's area, and that no table lists under any name.

    The yards are ramps, so a dock nearby is not one of them.
    """
    points, layer = yards[["lat", "lon"]], terminals.loc[terminals["in_layer"], ["lat", "lon"]]
    inside = points.ge(layer.min() - _MARGIN_DEGREES) & points.le(layer.max() + _MARGIN_DEGREES)
    working = terminals[
        (terminals["role"] != "candidate") & ~terminals["change"].isin([*LEFT_OUT, ON_DOCK])
    ]
    near = straight_miles(yards, working) <= _SAME_YARD_MILES
    new = [
        not any(may_share_a_railroad(railroad, other) for other in working["railroad"][around])
        for railroad, around in zip(yards["railroad"], near, strict=True)
    ]
    return yards[inside.all(axis=1) & np.array(new, bool)]


def may_share_a_railroad(one: str, other: str) -> bool:
    """Tell whether two terminals have a railroad in common, or one of them names none."""
    return not (one and other and railroad_family(one).isdisjoint(other.split(", ")))
