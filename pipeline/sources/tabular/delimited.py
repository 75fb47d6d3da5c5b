"""Stream a CSV file of any dialect: Arrow reads regular blocks, and Python's csv the others."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pyarrow as pa
import pyarrow.csv

from pipeline.errors import InputError
from pipeline.sources.tabular.archives import BLOCK_BYTES, Part
from pipeline.sources.tabular.headers import Column, find_header, likeness, title_of
from pipeline.sources.tabular.numerals import Notation, shown_mark
from pipeline.sources.tabular.rows import NOTE, TableFile, cell_text
from pipeline.text import as_utf8

_SEPARATORS = ",;\t|"
_SAMPLE_BYTES = 2**20
_SAMPLE_ROWS = 300
_MAX_LINES_IN_A_CELL = 100


def open_delimited(part: Part, expected: Sequence[Column]) -> TableFile:
    """Find the separator and the header that show most of the expected columns."""
    start = next(as_utf8([part.start(_SAMPLE_BYTES)], part.label))
    if re.match(rb"\s*<(!doctype|html|\?xml)", start, re.IGNORECASE):
        raise InputError(f"{part.label} is a web page or XML, not a table. Download it again.")
    if not start.strip():
        raise InputError(f"{part.label} is empty. Save or download it again.")
    lines = start.splitlines(keepends=True)[:_SAMPLE_ROWS]
    readings = [_Delimited(part, lines, separator, expected) for separator in _SEPARATORS]
    best = max(readings, key=lambda reading: likeness(reading.names, expected))
    # Spreadsheets put commas between cells only where the decimal mark is a point.
    mark = "." if best.separator == "," else shown_mark(itertools.chain.from_iterable(best.sample))
    return TableFile(
        part.label,
        best.names,
        best.first_row,
        best.chunks,
        Notation(mark),
        chunks_without_notes=partial(best.chunks, notes=True),
        title=best.title,
    )


class _Delimited:
    """A file as it reads with one separator, judged by its first `lines`."""

    def __init__(
        self, part: Part, lines: list[bytes], separator: str, expected: Sequence[Column]
    ) -> None:
        reader = csv.reader(map(bytes.decode, lines), delimiter=separator, skipinitialspace=True)
        rows, ends = [], []
        with suppress(csv.Error):  # Reading the body names the row at fault.
            for row in reader:
                rows.append(row)
                ends.append(reader.line_num)
        rows, ends = rows or [[]], ends or [0]
        header, names = find_header(rows, expected)
        self.part, self.separator = part, separator
        self.names = [cell_text(cell) for cell in names]
        self.first_row, self.sample = header + 2, rows[header + 1 :]
        self.title = title_of(rows[:header])
        self.header_bytes = sum(map(len, lines[: ends[header]]))
        self.spaced = f"{separator} ".encode() in b"".join(lines[: ends[header]][-1:])

    def chunks(self, names: list[str], notes: bool = False) -> Iterator[pa.Table]:
        positions = [self.names.index(name) for name in names]
        row = self.first_row
        with ThreadPoolExecutor(1) as parser:
            jobs = (
                (block, parser.submit(self._regular, block, positions)) for block in self._blocks()
            )
            # Looking one job ahead lets Arrow parse a block while the one before it is in use.
            for (block, job), _ in itertools.pairwise(itertools.chain(jobs, [(b"", Future())])):
                chunk = job.result()
                if chunk is None:
                    chunk = self._irregular(block, positions, row, notes)
                row += chunk.num_rows
                yield chunk.rename_columns(names)

    def _blocks(self) -> Iterator[bytes]:
        skip, label = self.header_bytes, self.part.label
        for block in _whole_rows(as_utf8(self.part.blocks(), label), label):
            if rest := block[skip:]:
                yield rest
            skip = max(0, skip - len(block))

    def _regular(self, block: bytes, positions: list[int]) -> pa.Table | None:
        """Parse a block in which every line is one full row, or return None."""
        quoted = b'"' in block
        if quoted and b' "' in block:
            return None
        wanted = [str(position) for position in positions]
        try:
            chunk = pa.csv.read_csv(
                pa.BufferReader(block),
                pa.csv.ReadOptions(column_names=[str(n) for n in range(len(self.names))]),
                pa.csv.ParseOptions(
                    delimiter=self.separator,
                    quote_char='"' if quoted else False,
                    ignore_empty_lines=False,
                ),
                pa.csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
        except pa.ArrowInvalid:
            return None
        return None if quoted and chunk.num_rows != len(block.splitlines()) else chunk

    def _irregular(
        self, block: bytes, positions: list[int], first_row: int, notes: bool
    ) -> pa.Table:
        separator, names = self.separator, self.names
        lines = io.StringIO(block.decode(), newline="").readlines()
        reader, start = csv.reader(lines, delimiter=separator, skipinitialspace=True), 0
        named = max(index for index, name in enumerate(names) if name) + 1
        kept: list[list[str]] = []
        width = None

        def refusal(problem: str) -> InputError:
            return InputError(f"{self.part.label}, row {first_row + len(kept):,}: {problem}")

        unclosed = "a quotation mark opens a cell and swallows the rows below. Close or remove it."
        try:
            for cells in reader:
                text, continued = "".join(cells), lines[start + 1 : reader.line_num]
                start = reader.line_num
                if any(map(self._is_a_row, continued)) and any(map(self._holds_a_row, cells)):
                    raise refusal(unclosed)
                is_note = notes and len(cells) != len(names) and _is_prose(cells, len(names))
                if is_note or not text.strip(" \t\0\x1a\N{NO-BREAK SPACE}"):
                    kept.append([""] * len(positions))
                    continue
                # Every row may end in a spare separator. If only some do, cells have shifted.
                width = width or len(cells)
                spare = len(cells) > len(names) and "".join(cells[len(names) :]).strip()
                if len(cells) < named or spare or len(cells) != width:
                    raise refusal(self._misfit(cells, width))
                kept.append([cells[position] for position in positions])
        except csv.Error:
            raise refusal(unclosed) from None
        columns = [pa.array(column, pa.string()) for column in zip(*kept, strict=True)]
        return pa.table(columns, names=[str(position) for position in positions])

    def _holds_a_row(self, cell: str) -> bool:
        least = max(1, len(self.names) - 1)
        return len(cell.splitlines()) > 1 and cell.count(self.separator) >= least

    def _is_a_row(self, line: str) -> bool:
        """Tell a row of the table from a line of a long cell, where a space follows each comma."""
        cells, width = next(csv.reader([line], delimiter=self.separator)), len(self.names)
        if len(cells) < width or "".join(cells[width:]).strip():
            return False
        has_a_number = any(re.fullmatch(r"[-\d.]+", cell.strip()) for cell in cells)
        return has_a_number or self.spaced or not any(cell.startswith(" ") for cell in cells)

    def _misfit(self, cells: list[str], width: int) -> str:
        separator, columns = self.separator, len(self.names)
        other = f"the rows above have {width}"
        if len(cells) != columns:
            other = f"the header has {columns}"
        count = f"{len(cells)} cells" if len(cells) > 1 else "1 cell"
        fix = f"Put quotation marks around any cell that holds {separator!r}."
        if len(cells) < columns:
            fix = "Delete it if it is a note, or else complete it: the file may be cut short."
        return f"{separator.join(cells)[:60]!r} has {count}, but {other}. {fix}"


def _is_prose(cells: list[str], columns: int) -> bool:
    """Tell a line of a footnote from a row that has lost or gained cells."""
    if not cells or NOTE.match(cells[0]):
        return True
    is_words = re.search(r"[A-Za-z]\S* \S|://", cells[0]) is not None
    return is_words and (len(cells) < columns or not re.search(r"\d", "".join(cells[1:])))


def _whole_rows(blocks: Iterable[bytes], label: str) -> Iterator[bytes]:
    """Cut the stream again so that each block ends where a row does."""
    begun = b""
    for block, following in itertools.pairwise(itertools.chain(filter(None, blocks), [b""])):
        if end := _last_row_end(block, begun.count(b'"')) if following else len(block):
            yield b"".join([begun, memoryview(block)[:end]])
            begun = b""
        begun += block[end:]
        if len(begun) > BLOCK_BYTES:
            raise InputError(f"{label} has a line of over {len(begun):,} bytes, so is not a table.")


def _last_row_end(block: bytes, quotes: int) -> int:
    """Return where the last line that ends outside quotation marks ends, or 0 if none does."""
    # A return in the very last byte may be the first half of a Windows line end.
    newline, stop = (b"\n", len(block)) if b"\n" in block else (b"\r", len(block) - 1)
    last = end = block.rfind(newline, 0, stop) + 1
    quotes += block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(_MAX_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not end:
            return end
        previous = block.rfind(newline, 0, end - 1) + 1
        quotes -= block.count(b'"', previous, end)
        end = previous
    return last  # No cell is that long, so the odd mark is an inch sign or the like.
