"""Account for the columns of a planner's table that are not read.

Each is either questioned, because it looks meant to be read or says that some rows are of
another kind, or else listed as left out.
"""

import logging
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags
from pipeline.errors import CAUTION, first_few
from pipeline.sources.tabular.figures import unit_column
from pipeline.sources.tabular.headers import Column
from pipeline.sources.tabular.rows import GEOMETRY, Rows, TableFile
from pipeline.sources.tabular.units import words_of

log = logging.getLogger(__name__)

YES, NO = "yes|y|true|t|1|x", "no|n|false|f|0"
# Words for whether a thing is there today.
IN_USE = r"active|open(ed)?|operat(ing|ional)|in (service|use|operation)|existing|current"
ENDED = (
    r"((permanently|temporarily) )?closed|abandoned|inactive|idled?|mothballed|decommissioned"
    r"|defunct|former|discontinued|suspended|out of service|not in (service|use)"
)
TO_COME = r"proposed|planned|future|prospective|under (construction|development)"
# What may follow such a word in a cell, as in "Closed in 2019" or "Lost (price)".
REMARK = r"( (in|since|for|to|as of) .*| ?[-(:,;].*| \d.*)?"

_NO_ANSWER = r"|-|n/?a|null|none"
_YES_EXCLUDES = r"\b(inactive|excluded?|cancell?ed|closed|discontinued|out of)\b"
_ANY_TABLE_HEADERS = (
    rf"\b(status|active|included?|running|award(ed)?|won|keep|scope|valid)\b|{_YES_EXCLUDES}"
)
_ANY_TABLE_USUAL = rf"({IN_USE}|won|awarded|accepted|approved|confirmed|running|live|ok){REMARK}"
_ANY_TABLE_TELLING = (
    rf"({ENDED}|{TO_COME}|lost|rejected|declined|cancell?ed|expired|withdrawn|void|obsolete"
    rf"|superseded|duplicate|excluded?|not awarded|do not use){REMARK}"
)


class Kinds(NamedTuple):
    """How an unread column shows that some of a table's rows are not what the reader takes.

    All are patterns for small letters, and add to those that hold for any table. Under a header
    with one of the words in `headers`, every cell is in doubt but those that match `usual`. A cell
    that matches `telling` is in doubt under any header. `effect` says how the rows are taken.
    """

    effect: str
    headers: str = "(?!)"
    usual: str = "(?!)"
    telling: str = "(?!)"


def over_time(
    effect: str, headers: str = "(?!)", usual: str = "(?!)", telling: str = "(?!)"
) -> Kinds:
    """Return the kinds for a table of rates, whose rows may also differ in unit or period."""
    return Kinds(
        effect,
        r"^(units?( of measure)?|uom|measure|per|(time )?period|frequency|month|week|quarter"
        rf"|scenario|direction)$|date$|{headers}",
        rf"annual(ly)?|year(ly)?|{usual}",
        telling,
    )


def account_for_columns(
    rows: Rows,
    read: Iterable[str | None],
    columns: Sequence[Column],
    setting: str,
    kinds: Kinds,
    *,
    judged: Flags | None = None,
    listed: bool = True,
) -> None:
    """Question or list each column that has cells and is not among those `read`.

    `columns` are those for which one may have been meant, and `setting` names them. `kinds` apply
    to the rows that are `judged`, by default all. The many fields of a GIS layer, or of a table
    that is not to be `listed`, are only questioned.
    """
    table, read = rows.table, [*read, *(unit_column(rows, column) for column in columns)]
    read += warn_of_unread(table, read, columns, setting)
    read += warn_of_kinds(
        rows if judged is None else rows.where(judged), unread_names(table, read), kinds
    )
    if listed and GEOMETRY not in table.names:
        beside = rows.beside(others := unread_names(table, read))
        if filled := [name for name in others if beside.filled([name]).any()]:
            shown = (repr(name[:80]) if name else "one with no header" for name in filled)
            log.warning(f"{table.label} has columns that are not read: {first_few(shown, 40)}.")


def unread_names(table: TableFile, read: Iterable[str | None]) -> list[str]:
    """Return the headers of the other columns. The empty one stands for any with no header."""
    used = {*read, GEOMETRY}
    return [name for name in dict.fromkeys(table.names) if name not in used]


def warn_of_unread(
    table: TableFile, read: Iterable[str | None], columns: Sequence[Column], setting: str
) -> list[str]:
    """Point out, and return, each unread column whose header looks meant for one of `columns`.

    An optional figure that went unread would be replaced by a default, and nobody would know.
    """
    pointed_out = []
    for name in filter(None, unread_names(table, read)):
        for column in (column for column in columns if column.resembles(name)):
            content = r"\d" if column.measure else r"\S"
            cells = (text for rows in table.batches(name) for text in set(rows.texts(name)))
            if any(re.search(content, text) for text in cells):
                other = table.find(column)
                instead = f", since {other!r} is" if other else ""
                log.warning(
                    f"{CAUTION}{table.label} has a column {name!r}, which is not read as "
                    f"{column.name!r}{instead}. If it should be, name it in {setting}. If not, "
                    "delete or rename it."
                )
                pointed_out.append(name)
                break
    return pointed_out


def sorts_rows(name: str, kinds: Kinds) -> bool:
    """Tell whether a header promises to say which kind each row is."""
    words = " ".join(words_of(name))
    return re.search(f"{_ANY_TABLE_HEADERS}|{kinds.headers}", words) is not None


def warn_of_kinds(rows: Rows, names: Sequence[str], kinds: Kinds) -> list[str]:
    """Point out, and return, each of some unread columns that puts rows in doubt."""
    beside, questioned = rows.beside(names), []
    for name in names if len(rows) else ():
        cells = beside.labels(name, str)
        texts = cells.dictionary.to_pylist()
        if doubtful := _doubtful(name, texts, kinds):
            marked = np.isin(cells.indices.to_numpy(), doubtful)
            said = first_few((repr(texts[at][:40]) if texts[at] else "blank" for at in doubtful), 3)
            log.warning(
                f"{CAUTION}{rows.table.label} has {name!r}, which is not read: {kinds.effect} It "
                f"says {said} in row {rows.listed(marked)}. Correct or delete any row that should "
                "not count so, and then delete the column."
            )
            questioned.append(name)
    return questioned


def _doubtful(name: str, texts: Sequence[str], kinds: Kinds) -> list[int]:
    """Return the positions of those of a column's distinct cells that put a row in doubt."""
    plain = [" ".join(text.casefold().replace("_", " ").split()) for text in texts]
    usual = re.compile(f"{_NO_ANSWER}|{_ANY_TABLE_USUAL}|{kinds.usual}").fullmatch
    telling = re.compile(f"{_ANY_TABLE_TELLING}|{kinds.telling}").fullmatch
    sorting = sorts_rows(name, kinds)
    if sorting and any(plain) and all(re.fullmatch(f"|{YES}|{NO}", text) for text in plain):
        excludes = re.search(_YES_EXCLUDES, " ".join(words_of(name))) is not None
        # Among yeses, a blank is a no.
        wrong = YES if excludes else f"{NO}|" if any(re.fullmatch(YES, t) for t in plain) else NO
        return [at for at, text in enumerate(plain) if re.fullmatch(wrong, text)]
    return [at for at, text in enumerate(plain) if telling(text) or (sorting and not usual(text))]
