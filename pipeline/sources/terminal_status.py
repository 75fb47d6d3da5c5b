"""What a table says of whether a terminal is open, on a dock, and for containers at all."""

import re
from collections.abc import Iterable, Sequence

import pandas as pd

from pipeline.arrays import Flags
from pipeline.sources.tabular import CellError, Column, Kinds, Rows, account_for_columns
from pipeline.sources.tabular.unread import (
    ENDED,
    IN_USE,
    NO,
    TO_COME,
    YES,
    warn_of_kinds,
)
from pipeline.sources.terminal_layer import CLOSED, INLAND, LEFT_OUT, ON_DOCK, has_layers_headers

KEPT = "kept"
STATUS = Column("status", ("(operating|operational|terminal|facility|yard|current)status",))
IS_CLOSED = Column("closed")

_SINCE = r"(,? (in |since |\()?\d{4}\)?)?"
# A terminal that is only proposed is as absent from today's network as one that has closed.
_CHANGE_OF_STATUS = {
    "": "",
    f"({IN_USE}){_SINCE}": KEPT,
    f"({ENDED}|{TO_COME}){_SINCE}": CLOSED,
    "on ?dock": ON_DOCK,
    "inland": INLAND,
}
_CHANGE_OF_CLOSED = {f"{YES}|closed": CLOSED, f"{NO}|open|": ""}

_OTHER_CARGO = (
    r"auto(mobile|motive)?s?|(finished )?vehicles?|((dry|liquid|break) ?)?bulk|transload(ing)?"
    r"|grain|coal|ethanol|lumber|steel|aggregates?|chemicals?|petroleum|carload|team track"
    r"|classification|hump|passenger|ro.?ro"
)
_TAKEN_AS = "each row is taken as an open terminal for containers, with figures in lifts a year."
_EXISTING = Kinds(
    _TAKEN_AS,
    headers=r"\b(cargo|commodity|commodities)\b|\b(unit|uom)$|^(open|operating|operational)$",
    usual=r".*(container|trailer|intermodal|[tc]ofc|lift).*|all|general",
    telling=rf"({_OTHER_CARGO})(\W+({_OTHER_CARGO}|and|only|ramp|facility|terminal|yard))*",
)
# A candidate may well be a proposal, a closed yard or a bulk site, so only a refusal tells.
_CANDIDATES = Kinds("each candidate may be chosen.", usual=".*")


def status_change(text: str) -> str:
    """Convert a cell under `status` to the change that it makes to a terminal."""
    if (change := _change(text, _CHANGE_OF_STATUS)) is None:
        raise CellError("but must be open, closed, on dock, inland or blank. Correct it.")
    return change


def closed_change(text: str) -> str:
    """Convert a cell under `closed` to the change that it makes to a terminal."""
    if (change := _change(text, _CHANGE_OF_CLOSED)) is None:
        raise CellError("but must be yes, no or blank. Correct it.")
    return change


def stated_changes(rows: Rows, candidate: Flags) -> "pd.Series[str]":
    """Return the change that each row of a table with coordinates states, or the empty string.

    Such a table may be an agency's, so a word that is not understood is questioned, not refused.
    """
    stated = pd.Series([""] * len(rows), dtype="str")
    for column, meanings in [(STATUS, _CHANGE_OF_STATUS), (IS_CLOSED, _CHANGE_OF_CLOSED)]:
        if name := rows.table.find(column):
            changes = pd.Series(
                [_change(text, meanings) for text in rows.beside([name]).texts(name)]
            )
            unknown = changes.isna().to_numpy()
            for kinds, marked in [(_EXISTING, ~candidate), (_CANDIDATES, candidate)]:
                if (unknown & marked).any():
                    warn_of_kinds(rows.where(unknown & marked), [name], kinds)
            stated = stated.mask(changes.fillna("") != "", changes)
    return stated.mask((stated == KEPT) | (stated.isin(LEFT_OUT) & candidate), "")


def account_for_terminal_columns(
    rows: Rows, read: Iterable[str | None], figures: Sequence[Column], existing: Flags | None = None
) -> None:
    """Question or list the unread columns. Only `existing` terminals can be of the wrong kind."""
    table = rows.table
    read = [*read, *map(table.find, (STATUS, IS_CLOSED)), *table.chosen.values()]
    listed = not has_layers_headers(table)
    account_for_columns(
        rows, read, figures, "terminals.columns", _EXISTING, judged=existing, listed=listed
    )


def _change(text: str, meanings: dict[str, str]) -> str | None:
    plain = " ".join(re.sub("[-_]", " ", text.casefold()).split())
    found = (change for words, change in meanings.items() if re.fullmatch(words, plain))
    return next(found, None)
