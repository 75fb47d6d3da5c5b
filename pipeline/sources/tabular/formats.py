"""The one way in for every table: CSV, workbook, Parquet or JSON, plain or compressed."""

import io
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from pipeline import files
from pipeline.errors import CAUTION, InputError, first_few
from pipeline.sources.tabular import archives
from pipeline.sources.tabular.archives import Part
from pipeline.sources.tabular.delimited import open_delimited
from pipeline.sources.tabular.headers import (
    Column,
    likeness,
)
from pipeline.sources.tabular.rows import BATCH_ROWS, TableFile, cell_text
from pipeline.sources.tabular.workbooks import open_sheets
from pipeline.text import as_utf8

log = logging.getLogger(__name__)

HDF5 = b"\x89HDF"
_PARQUET = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz", ".parquet", ".xlsx", ".xls", ".ods", ".omx")
# Byte-order marks, and the zeros of UTF-16 and UTF-32.
_NOT_IN_JSON = b"\0\xef\xbb\xbf\xfe\xff"
# Parsed JSON takes some ten times its size.
_MAX_JSON_BYTES = 0.2 * files.GB


def open_table(
    path: Path, expected: Sequence[Column], needed: Sequence[Column] | None = None
) -> TableFile:
    """Open the table in a file. `expected` picks out its header, sheet and archive member.

    `needed` are the columns that make a sheet or member such a table: by default all of them.
    """
    return only_table(path, likeliest_tables(path, expected, needed))


def likeliest_tables(
    path: Path, expected: Sequence[Column], needed: Sequence[Column] | None = None
) -> list[TableFile]:
    """Open the tables in a file that could be the one meant, and account for the others.

    These are all that have the needed columns, or else those with most of the expected ones.
    A hidden sheet gives way to one that can be seen.
    """
    tables, needed = open_tables(path, expected), expected if needed is None else needed

    def rank(table: TableFile) -> tuple[bool, bool, int]:
        count = likeness(table.names, expected)[0]
        if count and likeness(table.names, needed)[0] == len(needed):
            return True, not table.hidden, len(expected)
        return False, not table.hidden, count

    ranks = [rank(table) for table in tables]
    best = [table for table, its in zip(tables, ranks, strict=True) if its == max(ranks)]
    best = best if max(ranks)[2] else best[:1]
    if len(best) == 1:
        others = [table for table in tables if table is not best[0]]
        _account_for_tables(path, best[0], others, needed)
    return best


def only_table(path: Path, tables: Sequence[TableFile]) -> TableFile:
    """Refuse to choose between tables."""
    if len(tables) > 1:
        raise InputError(
            f"{path} holds {len(tables)} tables that could be the one meant: "
            f"{_names_within(path, tables)}. Put all the rows that count in one table and delete "
            "the others, or save each one that you want as a file of its own."
        )
    return tables[0]


def _account_for_tables(
    path: Path, used: TableFile, others: Sequence[TableFile], needed: Sequence[Column]
) -> None:
    """Say what is read though it is hidden, and which other tables are left out."""
    if used.hidden:
        log.warning(f"{CAUTION}{used.label} is read, though it is hidden. Unhide it if it counts.")
    if used.hidden_rows:
        log.warning(
            f"{CAUTION}{used.label} has rows that are hidden or filtered out, and they are read "
            f"like the others: row {first_few(used.hidden_rows)}. Delete them if they should not "
            "count, or else show them."
        )
    alike, sheets = [], []
    for table in others:
        fits = all(any(map(column.resembles, table.names)) for column in needed)
        if fits or table.names == used.names:
            alike.append(table)
        elif table.label.rpartition(" (sheet ")[0] == used.label.rpartition(" (sheet ")[0] != "":
            sheets.append(table)
    if alike:
        log.warning(
            f"{CAUTION}Only {used.label} is read. Left out, though it looks like more of the same: "
            f"{_names_within(path, alike)}. Move any rows that count, and delete the rest."
        )
    if sheets:
        log.warning(f"Only {used.label} is read. Left out: {_names_within(path, sheets)}.")


def _names_within(path: Path, tables: Sequence[TableFile]) -> str:
    names = (
        one.label.removeprefix(f"{path} ") + ", which is hidden" * one.hidden for one in tables
    )
    return first_few(names, 12)


def open_tables(path: Path, expected: Sequence[Column]) -> list[TableFile]:
    """Open every table in a file, which is known by its content and not by its name."""
    files.check_file(path)
    inside = archives.archived(path)
    if inside is None:
        tables = _tables_in(Part(path), expected)
    else:
        tables, faults = [], []
        for member in inside:
            if member.lower().endswith(_SUFFIXES) or (len(inside) == 1 and "." not in member):
                try:
                    tables += _tables_in(Part(path, member), expected)
                except InputError as fault:
                    # An empty or odd read-me must not hide the table beside it.
                    if not member.lower().endswith((".txt", ".omx")):
                        raise
                    faults.append(fault)
        if faults and not tables:
            raise faults[0]
    if not tables:
        held = f" It holds {first_few(inside)}." if inside else ""
        raise InputError(f"{path} has no table in it.{held} Name a CSV, Excel or Parquet file.")
    return tables


def in_memory(label: str, columns: Mapping[str, Any]) -> TableFile:
    """Wrap columns that have already been read."""
    return TableFile(label, list(columns), 1, lambda names: iter([pa.table(columns).select(names)]))


def warn_of_a_first_page(part: Part) -> None:
    """Point out a saved ArcGIS reply that says that the server has more features to send."""
    for block in as_utf8(part.blocks(), part.label):
        if re.search(rb'"exceededTransferLimit"\s*:\s*true', block):
            log.warning(
                f"{CAUTION}{part.label} is one page of an ArcGIS layer, and says that it is "
                "incomplete (exceededTransferLimit). Give the layer's address in place of the "
                "file, so that every page is fetched, or export the whole layer."
            )
            return


def _tables_in(part: Part, expected: Sequence[Column]) -> list[TableFile]:
    start = part.start(4096)
    magic = start[:4]
    if magic == HDF5:
        raise InputError(
            f"{part.label} is an OMX matrix or another HDF5 file, which is not read. Export the "
            "matrix as CSV, with the places' codes down the side and along the top."
        )
    if magic == _PARQUET:
        return [_parquet(part)]
    if magic in (archives.ZIP, _OLD_EXCEL):
        return open_sheets(part, expected, zipped=magic == archives.ZIP)
    if re.match(rb'\s*(\[\s*[\[{]|\{\s*")', start.translate(None, _NOT_IN_JSON)):
        return [_json(part, expected)]
    return [open_delimited(part, expected)]


def _json(part: Part, expected: Sequence[Column]) -> TableFile:
    """Read the reply of a data API: rows under a header, or records, at any depth."""
    content = part.whole(_MAX_JSON_BYTES, "a JSON table")
    warn_of_a_first_page(part)
    try:
        reply = json.loads(b"".join(as_utf8([content], part.label)))
        found = [_json_rows(items) for items in _lists_in(reply)]
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(
            f"{part.label} is not valid JSON ({error}). It may be cut short. Download it again."
        ) from error
    if not found:
        raise InputError(
            f"{part.label} has no rows in it, only {json.dumps(reply)[:200]}. Download it again."
        )
    header, *rows = max(found, key=lambda rows: (likeness(rows[0], expected)[0], len(rows)))
    for number, row in enumerate(rows, start=1):
        if len(row) != len(header):
            raise InputError(
                f"{part.label}, row {number:,}: it has {len(row)} cells, but the header has "
                f"{len(header)}. Download it again."
            )
    # The Census API repeats a column that was both asked for and filtered on.
    return in_memory(
        part.label, {name: [row[at] for row in rows] for at, name in enumerate(header)}
    )


def _lists_in(value: Any) -> Iterator[list[Any]]:
    if isinstance(value, dict):
        for inner in value.values():
            yield from _lists_in(inner)
    elif isinstance(value, list) and {type(item) for item in value} in ({list}, {dict}):
        yield value
        if len(value) == 1:
            yield from _lists_in(value[0])


def _json_rows(items: list[Any]) -> list[list[str]]:
    if isinstance(items[0], dict):
        header = list(dict.fromkeys(name for record in items for name in record))
        items = [header, *([record.get(name) for name in header] for record in items)]
    return [[cell_text(cell) for cell in row] for row in items]


def _parquet(part: Part) -> TableFile:
    source: Path | io.BytesIO = part.path
    with part.path.open("rb") as file:
        if file.read(4) != _PARQUET:
            source = io.BytesIO(part.whole(files.MAX_IN_MEMORY_BYTES, "compressed Parquet"))
    with archives.readable(part.label, "Parquet file", pa.ArrowException):
        metadata = pq.read_metadata(source)
        schema = metadata.schema.to_arrow_schema()
    stored = [field.name for field in schema if not pa.types.is_nested(field.type)]
    unzipped = sum(metadata.row_group(n).total_byte_size for n in range(metadata.num_row_groups))
    files.check_size(part.label, unzipped, files.MAX_UNZIPPED_BYTES, "unzipped data")
    as_stored = {cell_text(name): name for name in stored}

    def opened() -> pq.ParquetFile:
        return pq.ParquetFile(source, metadata=metadata, read_dictionary=stored)

    def chunks(names: list[str]) -> Iterator[pa.Table]:
        wanted = [as_stored[name] for name in names]
        with archives.readable(part.label, "Parquet file", pa.ArrowException), opened() as file:
            for batch in file.iter_batches(BATCH_ROWS, columns=wanted):
                yield pa.Table.from_batches([batch]).select(wanted).rename_columns(names)

    def load(name: str) -> pa.ChunkedArray:
        with archives.readable(part.label, "Parquet file", pa.ArrowException), opened() as file:
            return file.read([as_stored[name]]).column(as_stored[name])

    return TableFile(part.label, [cell_text(name) for name in stored], 1, chunks, load=load)
