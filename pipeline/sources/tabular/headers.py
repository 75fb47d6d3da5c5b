"""Recognise column names however they are typed, and find the header among title rows."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

from pipeline.sources.tabular.units import Measure, stated, words_of

HEADER_SEARCH_ROWS = 50

_MOST_STACKED_ROWS = 4
_LONGEST = 200  # Characters. A longer cell is prose.
_SPACERS = re.compile(r"[\s_\0\ufeff]+|(?<=[a-z])[-.](?=[a-z])")


class Column(NamedTuple):
    """A column's usual name, and patterns for the keys of its other names, best first.

    A column of figures has a `measure`, and its header may then add a year or a unit. `hint` is a
    pattern for words of a header that, if it is not read, may have been meant for this column.
    """

    name: str
    aliases: tuple[str, ...] = ()
    measure: Measure | None = None
    hint: str = ""

    @property
    def patterns(self) -> tuple[str, ...]:
        return (re.escape(key(self.name)), *self.aliases)

    def matches(self, name: str) -> bool:
        if re.fullmatch("|".join(self.patterns), key(name)):
            return True
        return self.measure is not None and len(name) <= _LONGEST and self.measure.heads(name)

    def resembles(self, name: str) -> bool:
        """Tell whether a header may have been meant for this column, though it need not match."""
        said = f"{' '.join(words_of(name))}\n{name.casefold()}"
        if self.matches(name) or (self.hint and re.search(self.hint, said, re.MULTILINE)):
            return True
        spellings = [key(name), stated(name).stem]
        return bool(difflib.get_close_matches(key(self.name), spellings, cutoff=0.8))


def any_of(*columns: Column, chosen: Mapping[str, str] = MappingProxyType({})) -> Column:
    """Return the first column, with the others' names too and any headers `chosen` for them."""
    named = [*columns, *(Column(chosen[one.name]) for one in columns if one.name in chosen)]
    return columns[0]._replace(aliases=tuple(name for one in named for name in one.patterns))


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Reduce a name so that "Fixed Cost", "fixed-cost" and "FIXED_COST" are the same."""
    return _SPACERS.sub("", unicodedata.normalize("NFKC", name).casefold())


def likeness(cells: Sequence[str], expected: Sequence[Column]) -> tuple[int, int]:
    """Rank a row as a header: by the expected columns that it names, then by its width."""
    names = [cell for cell in cells if cell.strip()]
    return sum(any(map(column.matches, names)) for column in expected), len(names)


def find_header(rows: Sequence[Sequence[str]], expected: Sequence[Column]) -> tuple[int, list[str]]:
    """Return the position of the header's last row, and the names of the columns.

    A header is taken to run over several rows only if it then names more of the expected columns.
    """
    ranks = [likeness(row, expected) for row in rows[:HEADER_SEARCH_ROWS]]
    (most, widest), best = max(ranks), ranks.index(max(ranks))
    if not most:
        # The corner of a matrix may be blank.
        best = next(
            at for at, (_, width) in enumerate(ranks) if width >= min(widest, max(2, widest - 1))
        )
    found = best, list(rows[best])
    for depth in range(2, _MOST_STACKED_ROWS + 1):
        for top in range(max(0, best - depth + 1), min(best, len(ranks) - depth) + 1):
            # A row with a single cell is a title.
            if all(width > 1 for _, width in ranks[top : top + depth]):
                names = stacked_names(rows[top : top + depth], expected)
                if (count := likeness(names, expected)[0]) > most:
                    most, found = count, (top + depth - 1, names)
    return found


def title_of(rows: Sequence[Sequence[str]]) -> str:
    """Join the rows above a header into one text."""
    return " ".join(cell.strip() for row in rows for cell in row if cell.strip())


def stacked_names(rows: Sequence[Sequence[str]], expected: Sequence[Column]) -> list[str]:
    """Name the columns of a header of several rows, by the first reading that is a known name.

    A column's cells are read downwards; then with any upper cell that spreads over it from the
    left, as a merged "Origin" does over "City" and "State"; and then its last cell alone.
    """
    names, spread = [], [""] * (len(rows) - 1)
    for *upper, last in itertools.zip_longest(*rows, fillvalue=""):
        first = next((at for at, cell in enumerate(upper) if cell.strip()), len(upper))
        spread[first:] = upper[first:]
        whole, *others = (
            " ".join(" ".join([*cells, last]).split())
            for cells in (upper, spread if last.strip() else upper, [])
        )
        known = (name for name in (whole, *others) if any(one.matches(name) for one in expected))
        names.append(next(known, whole))
    return names
