"""Read numbers written with either decimal mark and with thousands separators."""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline.arrays import Flags

# What a spreadsheet writes for a formula that failed.
ERRORS = ("#div/0!", "#n/a", "#name?", "#null!", "#num!", "#ref!", "#value!")
_BLANKS = pa.array(["", "na", "n/a", "nan", "null", *ERRORS])


def _grammar(decimal: str, thousands: str) -> str:
    # One number has one kind of separator, so the comma of "1 000,125" is a decimal mark.
    groups = "|".join(rf"([{separator}]\d{{3}})+" for separator in (thousands, " ", "'"))
    whole = rf"\d+|[1-9]\d{{0,2}}({groups})"
    return rf"^-?((({whole})([{decimal}]\d*)?|[{decimal}]\d+)(e[-+]?\d+)?|inf|infinity)$"


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_OTHER = {".": ",", ",": "."}


class NumeralError(ValueError):
    """The cell at `index` is not a number, or could be two different ones."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


class Notation(NamedTuple):
    """What a file shows about its decimal mark.

    `usual` settles a cell such as 1,234 when its column gives no sign either way; with None
    such a cell is refused. If the mark is `certain`, the other is never tried.
    """

    usual: str | None = "."
    certain: bool = False


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark that some of these cells need, unless others need the other."""
    needs = _needs(_tidy(pa.array(cells, pa.string())))
    shown = [mark for mark, mask in needs.items() if pc.any(mask).as_py()]
    return shown[0] if len(shown) == 1 else None


def parse(cells: pa.Array, notation: Notation, thousands: bool = True) -> pa.Array:
    """Return a column of text as floats, with nulls for blanks.

    Where a number cannot run to `thousands`, as with degrees, any mark is a decimal one.
    """
    if not thousands:
        cells, notation = pc.replace_substring(cells, ",", "."), Notation(certain=True)
    if notation.usual == "." or pc.all(pc.ascii_is_decimal(cells)).as_py():
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64())
    text = _tidy(cells)
    text = pc.if_else(pc.is_in(text, _BLANKS), None, text)
    mark = "." if notation.certain else _mark(text, notation)
    if (index := pc.index(pc.match_substring_regex(text, _GRAMMARS[mark]), False).as_py()) >= 0:
        if pc.match_substring_regex(text[index], _GRAMMARS[_OTHER[mark]]).as_py():
            raise NumeralError(
                index, f"but the decimal mark here is {mark!r}. Write every number the same way."
            )
        raise NumeralError(index, "which is not a number. Write digits only, with no unit or note.")
    digits = pc.replace_substring_regex(text, f"[{_OTHER[mark]} ']", "")
    return pc.replace_substring(digits, ",", ".").cast(pa.float64())


def is_error(cells: pa.ChunkedArray) -> Flags:
    """Mark the cells that hold one of a spreadsheet's `ERRORS`."""
    plain = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    return np.asarray(pc.is_in(plain, pa.array(ERRORS)))


def _tidy(cells: pa.Array) -> pa.Array:
    text = pc.utf8_lower(pc.utf8_trim(pc.utf8_normalize(cells, "NFKC"), " \t\r\n\0"))
    text = pc.replace_substring(text, "\N{MINUS SIGN}", "-")
    return pc.replace_substring_regex(text, r"^(?:\+|(-?)\$ *)([\d.,])", r"\1\2")


def _needs(text: pa.Array) -> dict[str, pa.Array]:
    """Flag, for each mark, the cells that are numbers with that mark alone."""
    fits = {mark: pc.match_substring_regex(text, rule) for mark, rule in _GRAMMARS.items()}
    return {mark: pc.and_not(fits[mark], fits[_OTHER[mark]]) for mark in fits}


def _mark(text: pa.Array, notation: Notation) -> str:
    counts = {mark: pc.sum(mask).as_py() or 0 for mark, mask in _needs(text).items()}
    if any(counts.values()):
        return max(counts, key=counts.__getitem__)
    if notation.usual:
        return notation.usual
    either = pc.match_substring_regex(text, r"^-?\d+[.,]\d{3}$")
    if (index := pc.index(either, True).as_py()) >= 0:
        raise NumeralError(
            index,
            "and nothing in the file shows whether that mark is for decimals or for thousands. "
            "Save the file with commas between cells, decimal points and no thousands separators.",
        )
    return "."
