"""A table's columns and rows, whatever file they came from, turned into numbers and labels."""

import logging
import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pipeline.arrays import Flags, Floats
from pipeline.errors import InputError, first_few
from pipeline.sources.tabular import numerals
from pipeline.sources.tabular.headers import Column, key
from pipeline.sources.tabular.units import stated

log = logging.getLogger(__name__)

BATCH_ROWS = 100_000
GEOMETRY = "(geometry)"  # The column that holds a GIS layer's shapes.
TOTAL = re.compile(r"(grand )?totals?:?", re.IGNORECASE)
SUBTOTAL = re.compile(r"(.* )?(sub-?)?totals?:?|(sub-?total:?|total([:,]| for| of)) .*", re.I)
# How a footnote begins: with a word such as "Source:", or with a mark such as *, (D) or 1/.
NOTE = re.compile(
    r"(?i)((foot)?notes?|sources?|legend|last updated)\b|\*|(\(\w+\)|\d+[/.)]) +[a-z]"
)


class CellError(ValueError):
    """Raised by a cell's converter, with a message that follows "row 7: mode is 'x', "."""


@dataclass(frozen=True)
class TableFile:
    """An open table, of which only the header has been read.

    `chunks` streams the named columns, blank rows included so that rows can be numbered as a
    spreadsheet would. A format that stores columns apart also offers `load`, for one at a time.
    `chosen` has the headers that the user named, by the usual name of their column.
    `title` is the text above the header.

    Only a workbook's sheet may be `hidden` or have `hidden_rows`. By header, `merged` has the
    numbers of the rows whose cell is merged with the one above, and so repeats it.
    """

    label: str
    names: list[str]
    first_row: int
    chunks: Callable[[list[str]], Iterator[pa.Table]]
    notation: numerals.Notation = field(default=numerals.Notation(certain=True))
    load: Callable[[str], pa.ChunkedArray] | None = None
    chunks_without_notes: Callable[[list[str]], Iterator[pa.Table]] | None = None
    chosen: Mapping[str, str] = field(default_factory=dict)
    title: str = ""
    hidden: bool = False
    hidden_rows: Sequence[int] = ()
    merged: Mapping[str, Collection[int]] = field(default_factory=dict)

    def find(self, column: Column) -> str | None:
        """Return the name that this table has for a column, if it has one."""
        if column.name in self.chosen:
            return self.chosen[column.name]
        free = [name for name in self.names if name not in self.chosen.values()]
        ranks = [
            [name for name in free if re.fullmatch(pattern, key(name))]
            for pattern in column.patterns
        ]
        if column.measure:
            ranks = [
                ranks[0],
                _best_figures([name for name in free if column.matches(name)], column),
            ]
        for found in ranks:
            if len(found) > 1:
                parts = "If each is a part of the whole, add them up in one column. Otherwise keep"
                raise InputError(
                    f"{self.label} has {len(found)} columns that could be {column.name}: "
                    f"{first_few(map(repr, found))}. {parts if column.measure else 'Keep'} "
                    "one of them."
                )
            if found:
                return found[0]
        return None

    def require(self, column: Column, fix: str = "Add or rename one.") -> str:
        """Return the name that this table has for a column, or refuse the table."""
        if name := self.find(column):
            return name
        raise InputError(f"{self.label} has no column {column.name!r}. {self.listing()} {fix}")

    def without(self, name: str) -> "TableFile":
        """Return the table as if it lacked a column."""
        return replace(self, names=[other for other in self.names if other != name])

    def without_notes(self) -> "TableFile":
        """Return the table with lines of prose skipped, where they would be refused as rows."""
        return replace(self, chunks=self.chunks_without_notes or self.chunks)

    def listing(self) -> str:
        """Return a sentence that lists the columns, for a message."""
        names = [repr(name[:80]) for name in self.names if name]
        # A wide table repeats a few headers for many years, and any one may be the one wanted.
        series = defaultdict(list)
        for name in names:
            series[re.sub(r"\d+", "0", name) if len(names) > 40 else name].append(name)
        shown = [
            f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(run) for run in series.values()
        ]
        return f"Its columns are {first_few(shown, 200)}." if names else "It has no header."

    def batches(self, *names: str | None) -> Iterator["Rows"]:
        """Stream the rows that are not blank."""
        wanted, first = [name for name in dict.fromkeys(names) if name is not None], self.first_row
        for chunk in self.chunks(wanted):
            rows = Rows(self, chunk.column, first, chunk.num_rows).without_blanks(wanted)
            first += chunk.num_rows
            if len(rows):
                yield rows

    def loader(self, names: list[str]) -> Callable[[str], pa.ChunkedArray]:
        """Return a function that gives any of some columns whole, blank rows included."""
        if self.load:
            return self.load
        nothing = pa.table({name: pa.array([], pa.string()) for name in names})
        whole = pa.concat_tables(list(self.chunks(names)) or [nothing])
        return lambda name: whole.column(name)

    def read(self, *names: str | None, may_be_empty: bool = False, totals: bool = False) -> "Rows":
        """Return all of the rows that are not blank. With `totals`, the last may be a total."""
        wanted = [name for name in dict.fromkeys(names) if name is not None]
        load = self.loader(wanted)
        rows = Rows(self, load, self.first_row, len(load(wanted[0]))).without_blanks(wanted)
        if not len(rows) and not may_be_empty:
            raise InputError(f"{self.label} has a header but no rows. Save or export it again.")
        if not totals and len(rows) > 1 and TOTAL.fullmatch(rows.cell(wanted[0], len(rows) - 1)):
            raise rows.error(len(rows) - 1, "this is a row of totals. Delete it.")
        return rows


@dataclass(frozen=True)
class Rows:
    """Some rows of a table. Each knows its place in the file, so that an error can name it."""

    table: TableFile
    _load: Callable[[str], pa.ChunkedArray]
    _first_row: int
    _count: int
    _kept: NDArray[np.intp] | None = None

    def __len__(self) -> int:
        return self._count if self._kept is None else len(self._kept)

    def where(self, keep: Flags) -> "Rows":
        """Return the rows for which `keep` is true."""
        kept = np.flatnonzero(keep) if self._kept is None else self._kept[keep]
        return replace(self, _kept=kept)

    def beside(self, names: Sequence[str]) -> "Rows":
        """Return the same rows with other columns of the table, in place of those first read."""
        return replace(self, _load=self.table.loader(list(names))) if names else self

    def without_blanks(self, names: Sequence[str]) -> "Rows":
        """Return the rows that have a cell of their own in any of some columns."""
        kept = self.filled([name for name in names if name not in self.table.merged])
        for name in self.table.merged.keys() & names:
            kept |= self.filled([name]) & ~self._is_merged(name)
        return self if kept.all() else self.where(kept)

    def filled(self, names: Sequence[str]) -> Flags:
        """Mark the rows that have something in any of some columns."""
        blank = np.ones(len(self), dtype=bool)
        for name in names:
            texts, codes = self._encoded(name)
            blank &= np.array([not text for text in texts])[codes]
            if not blank.any():
                break
        return ~blank

    def row_number(self, index: int) -> int:
        return self._first_row + int(index if self._kept is None else self._kept[index])

    def listed(self, marked: Flags, limit: int = 5) -> str:
        """List the numbers of the first few rows that are marked, for a message."""
        return first_few((self.row_number(int(at)) for at in np.flatnonzero(marked)), limit)

    def cell(self, name: str, index: int) -> str:
        return cell_text(self.column(name)[index].as_py())

    def error(self, index: int, problem: str) -> InputError:
        return InputError(f"{self.table.label}, row {self.row_number(index):,}: {problem}")

    def cell_error(self, name: str, index: int, problem: str) -> InputError:
        text = self.cell(name, index)
        if SUBTOTAL.fullmatch(text):
            problem = "so this looks like a row of totals. Delete all such rows."
        shown = repr(text[:80]) if text else "blank"
        return self.error(index, f"{name or 'its first cell'} is {shown}, {problem}")

    def refuse(self, name: str, wrong: Flags, problem: str) -> None:
        """Raise an error about the first cell of a column that is `wrong`, if any is."""
        if wrong.any():
            raise self.cell_error(name, int(wrong.argmax()), problem)

    def numbers(
        self,
        name: str | None,
        *,
        blank: bool = False,
        negative: bool = False,
        inf: bool = False,
        thousands: bool = True,
        digits: pa.Array | None = None,
    ) -> Floats:
        """Return a column as floats. The flags say what is allowed; a blank becomes NaN.

        `digits` are read in place of the cells, once their units have been taken off.
        """
        if name is None:
            return np.full(len(self), np.nan)
        cells = self.column(name) if digits is None else pa.chunked_array([digits])
        written = None
        if not (pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type)):
            try:
                written = cells.cast(pa.string())
                cells = numerals.parse(written, self.table.notation, thousands)
            except numerals.NumeralError as error:
                raise self.cell_error(name, error.index, str(error)) from None
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
                raise self.cell_error(name, 0, "but the column must hold numbers.") from None
        values: Floats = np.array(cells.to_numpy(), dtype=np.float64)
        if thousands and name in self.table.merged:
            self.refuse(
                name,
                self._is_merged(name) & ~np.isnan(values),
                "in a cell that is merged with the one above, so it could be each row's figure or "
                "their total. Unmerge it, and give each row its own.",
            )
        if blank and written is not None and (errors := numerals.is_error(written)).any():
            log.warning(
                f"{self.table.label} has errors such as #DIV/0!, which count as blank, under "
                f"{name!r} in row {self.listed(errors)}."
            )
        if not blank:
            self.refuse(name, np.isnan(values), "but needs a number. Fill it in or delete the row.")
        if not inf:
            self.refuse(name, np.isinf(values), "but must be finite. Correct it.")
        if not negative:
            self.refuse(name, values < 0, "but cannot be negative. Correct it or delete the row.")
        return values

    def labels(self, name: str, convert: Callable[[str], str | None]) -> pa.DictionaryArray:
        """Convert a column's text, calling `convert` once for each distinct cell."""
        texts, codes = self._encoded(name)
        used = np.bincount(codes, minlength=len(texts)) > 0
        labels: dict[str, int] = {}
        recoded = np.full(len(texts), -1, dtype=np.int32)
        for code in np.flatnonzero(used).tolist():
            try:
                label = convert(texts[code])
            except CellError as error:
                raise self.cell_error(name, int((codes == code).argmax()), str(error)) from None
            if label is not None:
                recoded[code] = labels.setdefault(label, len(labels))
        indices = recoded[codes]
        return pa.DictionaryArray.from_arrays(
            pa.array(indices, mask=indices < 0), pa.array(labels, pa.string())
        )

    def texts(self, name: str | None, convert: Callable[[str], str | None] = str) -> list[str]:
        """Return a short column as a list, in which a blank is the empty string."""
        if name is None:
            return [""] * len(self)
        labels = self.labels(name, convert).cast(pa.string())
        return list(labels.fill_null("").to_numpy(zero_copy_only=False))

    def column(self, name: str) -> pa.ChunkedArray:
        """Return a column as the file stores it."""
        cells = self._load(name)
        return cells if self._kept is None else cells.take(self._kept)

    def _is_merged(self, name: str) -> Flags:
        numbers = self._first_row + (np.arange(self._count) if self._kept is None else self._kept)
        return np.isin(numbers, list(self.table.merged[name]))

    def _encoded(self, name: str) -> tuple[list[str], NDArray[np.int32]]:
        """Return the distinct cells, the last of them for nulls, and each row's index to them."""
        try:
            cells = pc.dictionary_encode(self.column(name)).combine_chunks()
        except pa.ArrowNotImplementedError:
            raise self.cell_error(name, 0, "but the column must hold text or numbers.") from None
        texts = [*map(cell_text, cells.dictionary.to_pylist()), ""]
        return texts, cells.indices.cast(pa.int32()).fill_null(len(texts) - 1).to_numpy()


def _best_figures(names: list[str], column: Column) -> list[str]:
    """Prefer a usual header, then the latest year, then the one that needs least converting.

    A header such as "Unit" comes last, since its cells may say what the figures count.
    """

    def rank(name: str) -> tuple[bool, bool, int, bool, bool]:
        said, measure = stated(name), column.measure
        assert measure is not None
        return (
            key(name) not in ("unit", "units", "train"),
            re.fullmatch("|".join(column.patterns), key(name)) is not None,
            said.year or 0,
            said.period in (None, measure.period),
            all(measure.units.get(unit) == 1 for unit in said.units),
        )

    best = max(map(rank, names), default=None)
    return [name for name in names if rank(name) == best]


def with_chosen(
    tables: Sequence[TableFile], headers: Mapping[str, str], setting: str
) -> list[TableFile]:
    """Apply a setting that names columns to each of the tables that has them."""
    found = [
        {column: name for column, header in headers.items() if (name := table.find(Column(header)))}
        for table in tables
    ]
    for column, header in headers.items():
        if not any(column in chosen for chosen in found):
            raise InputError(
                f"{setting} names {header!r}, but {tables[0].label} has no such column. "
                f"{tables[0].listing()}"
            )
    return [replace(table, chosen=chosen) for table, chosen in zip(tables, found, strict=True)]


def cell_text(value: Any) -> str:
    """Return a cell as the text that a spreadsheet would show, without stray spaces."""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return "" if value is None else unicodedata.normalize("NFC", str(value)).strip("\0").strip()


def filled(text: str) -> str:
    """Convert a cell that may hold any text but must hold some."""
    if not text:
        raise CellError("but every row needs one. Fill it in or delete the row.")
    return text


def whole_number(text: str) -> int | None:
    """Return the number in a code written 1001, 01001, 1001.0, 1,001, 1.001E+03 or ="01001"."""
    if re.fullmatch(r"[1-9]\d{0,2}([,.\s])\d{3}(\1\d{3}){0,4}", text):
        return int(re.sub(r"\D", "", text))
    if re.fullmatch(r"\d\.\d+[eE]\+?\d\d?", text) and float(text).is_integer():
        return int(float(text))
    found = re.fullmatch(r"""(?:'|=")?(\d{1,18})(?:[.,]0+)?"?""", text)
    return int(found[1]) if found else None
