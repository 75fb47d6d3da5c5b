"""The Parquet tables that stages hand to one another."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from pipeline.progress import advance

# Tables with these columns run to millions of rows, which as text would take gigabytes.
_CODES = ("origin", "destination", "commodity", "mode", "trade_type", "added", "committed")
_ROWS_PER_CHUNK = 1 << 20


def read_table(path: Path, wanted: Callable[[str], bool] | None = None) -> pd.DataFrame:
    """Read a table, or its `wanted` columns, with the codes of flows and lanes as categories."""
    file = _open(path)
    frame: pd.DataFrame = file.read(wanted and [*filter(wanted, file.schema.names)]).to_pandas()
    return frame


def read_chunks(path: Path, label: str, columns: list[str] | None = None) -> Iterator[pd.DataFrame]:
    """Read a table, or some columns, a chunk at a time, reporting progress under `label`."""
    file, done = _open(path), 0
    for batch in file.iter_batches(_ROWS_PER_CHUNK, columns=columns):
        yield batch.to_pandas()
        done += len(batch)
        advance(label, done, file.metadata.num_rows)


def write_table(path: Path, table: pd.DataFrame) -> None:
    write_chunks(path, [table])


def write_chunks(path: Path, chunks: Iterable[pd.DataFrame | pa.Table]) -> None:
    """Write chunks as one table, in which categories are plain text to any other reader.

    Each is written while the next is made, so they must not share arrays that change.
    """
    tables = (_as_arrow(chunk) for chunk in chunks)
    if (first := next(tables, None)) is None:
        return
    coded = [field.name for field in first.schema if not pa.types.is_floating(field.type)]
    # Measured quantities do not compress, and trying takes longer than writing them.
    packing = {name: "snappy" if name in coded else "none" for name in first.schema.names}
    options = {"use_dictionary": coded, "compression": packing, "write_statistics": False}
    with (
        pq.ParquetWriter(path, first.schema, store_schema=False, **options) as writer,
        ThreadPoolExecutor(1) as pool,
    ):
        writing = pool.submit(writer.write_table, first)
        for table in tables:
            writing.result()
            writing = pool.submit(writer.write_table, table)
        writing.result()


def _open(path: Path) -> pq.ParquetFile:
    schema = pq.read_schema(path)
    present = [f.name for f in schema if f.name in _CODES and not pa.types.is_floating(f.type)]
    return pq.ParquetFile(path, read_dictionary=present, pre_buffer=False)


def _as_arrow(chunk: pd.DataFrame | pa.Table) -> pa.Table:
    table: pa.Table = chunk
    if isinstance(chunk, pd.DataFrame):
        table = pa.Table.from_pandas(chunk, preserve_index=False, nthreads=1)
    # The width of a category's codes, and its type if it is all blank, vary from chunk to chunk.
    text = pa.dictionary(pa.int32(), pa.string())
    fields = [f.with_type(text) if pa.types.is_dictionary(f.type) else f for f in table.schema]
    return table.cast(pa.schema(fields))
