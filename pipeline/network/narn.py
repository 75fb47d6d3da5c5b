"""The fields of the North American Rail Network (NARN), named here in lower case."""

import logging
import re

import numpy as np
import pandas as pd
import shapely

from pipeline.arrays import Flags, Floats, Ints
from pipeline.earth import Shapes, line_miles
from pipeline.errors import InputError, first_few, nearest
from pipeline.network.attributes import CLOSING_WORDS, codes
from pipeline.network.graph import Graph
from pipeline.study.catalogue import NARN_IN_SERVICE
from pipeline.study.railroads import railroad_family

log = logging.getLogger(__name__)

# The codes of NET. In service:
FREIGHT = NARN_IN_SERVICE
# Abandoned, removed, trail, out of service, ferry, and tourist or museum line:
NO_FREIGHT = ("A", "R", "T", "X", "F", "Z")

_NODES = ["frfranode", "tofranode"]


def is_narn(fields: pd.DataFrame) -> bool:
    """Recognise the layer, even from an export that kept only some of its fields."""
    return bool({*_NODES, "rrowner1", "fraarcid"} & set(fields.columns))


def has_nodes(fields: pd.DataFrame) -> bool:
    """Say whether the layer still has the node numbers that define its junctions."""
    return set(_NODES) <= set(fields.columns)


def has_net_codes(fields: pd.DataFrame) -> bool:
    """Recognise an export of rail lines that kept NET, but nothing else that gives it away."""
    return "net" in fields and set() < set(_codes(fields["net"])) - {""} <= {*FREIGHT, *NO_FREIGHT}


def carries_freight(name: str, fields: pd.DataFrame) -> Flags:
    """Mark the links that freight trains may use. An export may have labels in place of codes."""
    marked = fields.reindex(columns=["net", "passngr"])
    net, passengers = _codes(marked["net"]), _codes(marked["passngr"])
    closed = net.isin(NO_FREIGHT) | net.str.contains(f"{CLOSING_WORDS}|trail", case=False)
    in_use = net.isin([*FREIGHT, ""]) | net.str.contains("MAIN|LEAD|OTHER|SIDING|YARD")
    if unknown := sorted(set(net[~closed & ~in_use])):
        log.warning(
            f"{name}: NET holds {first_few(map(repr, unknown))}, which the federal rail network "
            "does not define. Those links are taken to carry freight."
        )
    rapid_transit = passengers.str.fullmatch("R|RAPID TRANSIT.*")
    return ~(closed | rapid_transit).to_numpy(bool)


def rights(fields: pd.DataFrame, lines: Shapes) -> pd.DataFrame | None:
    """Return each link's `line`, and the marks of its owners and tenants, if there are any."""
    columns = [column for column in fields.columns if re.fullmatch(r"(rrowner|trkrghts)\d", column)]
    return fields[columns].apply(_codes).assign(line=lines) if columns else None


def used_by(name: str, links: pd.DataFrame, railroad: str) -> Flags:
    """Mark the rows of `rights` on which a railroad is an owner or has trackage rights."""
    marks, asked = links.drop(columns="line"), railroad.strip().upper()
    used = marks.isin([asked, *railroad_family(railroad)]).any(axis=1).to_numpy()
    if not used.any():
        listed = sorted(set(marks.to_numpy().ravel()) - {""})
        raise InputError(
            f"{name} has no line that {railroad!r} owns or has rights on. {nearest(asked, listed)}"
        )
    return used


def refuse_railroad(name: str, railroad: str | None) -> None:
    """Refuse to pick one railroad's lines from a source that does not say whose they are."""
    if railroad is not None:
        raise InputError(
            f"{name} does not list owners and trackage rights, so the lines of {railroad!r} cannot "
            'be picked out. Use the federal rail network ("narn") or a GIS layer with a field '
            "such as OWNER or RROWNER1, or name no railroad."
        )


def graph_of_links(name: str, fields: pd.DataFrame, lines: Shapes) -> Graph:
    """Join links by their node numbers, since tracks that touch on the map may not connect."""
    numbers = fields[_NODES].apply(pd.to_numeric, errors="coerce").astype(float)
    if (blank := numbers.isna().any(axis=1)).any():
        raise InputError(
            f"{name}: feature {int(blank.idxmax()) + 1} lacks a number in FRFRANODE or TOFRANODE. "
            "Fill it in, or remove both fields to join lines where they touch."
        )
    tail, head = np.unique(numbers.to_numpy().T.ravel(), return_inverse=True)[1].reshape(2, -1)
    lon_lat, link = shapely.get_coordinates(shapely.line_merge(lines), return_index=True)
    # A line of no length merges to nothing, but still joins its nodes.
    geometry = shapely.shortest_line(lines, lines)
    if len(link):
        shapely.linestrings(lon_lat, indices=link, out=geometry)
    miles = _miles(name, fields, line_miles(geometry))
    return Graph(tail, head, miles, miles, _from_tail_to_head(geometry, tail, head))


def _miles(name: str, fields: pd.DataFrame, drawn: Floats) -> Floats:
    column = pd.to_numeric(fields.reindex(columns=["miles"])["miles"], errors="coerce")
    stated = column.to_numpy(float, na_value=np.nan)
    usable = np.isfinite(stated) & (stated > 0)
    if len(measured := fields.index[~usable & (drawn > 0)]):
        log.warning(
            f"{name} has no number above zero in MILES for {len(measured):,} of its links, so "
            f"their drawn length is used: feature {first_few(measured + 1)}."
        )
    return np.where(usable, stated, drawn)


def _from_tail_to_head(lines: Shapes, tail: Ints, head: Ints) -> Shapes:
    """Reverse lines that are drawn backwards. A node is where most of its links have an end."""
    first, last = (shapely.get_coordinates(shapely.get_point(lines, end)) for end in (0, -1))
    node, end = np.r_[tail, head, tail, head], np.r_[first, last, last, first].round(5)
    _, claim, count = np.unique(
        np.column_stack([node, end]), axis=0, return_inverse=True, return_counts=True
    )
    as_drawn, reversed_ = count[claim.ravel()].reshape(2, 2, -1).sum(axis=1)
    return np.where(reversed_ > as_drawn, shapely.reverse(lines), lines)


def _codes(column: "pd.Series[str]") -> "pd.Series[str]":
    return codes(column).str.upper()
