"""Save rows in the many ways that people and their spreadsheets do."""

import bz2
import csv
import gzip
import io
import zipfile
import zlib
from dataclasses import dataclass

import openpyxl
import pandas as pd
import pytest
from hypothesis import strategies as st


@dataclass(frozen=True)
class Style:
    container: str = "csv"
    encoding: str = "utf-8"
    separator: str = ","
    decimal: str = "."
    thousands: str = ""
    line_end: str = "\n"
    quote_all: bool = False
    padded: bool = False
    shouting: bool = False
    title: bool = False
    blank_rows: bool = False
    trailing_separator: bool = False
    codes: str = "{}"


class Code(str):
    """Digits that name something, which a spreadsheet takes for a number."""


@st.composite
def styles(draw, containers=("csv", "csv", "gz", "bz2", "zip", "xlsx", "parquet")):
    separator = draw(st.sampled_from(",;\t|"))
    decimal = "." if separator == "," else draw(st.sampled_from(".,"))
    return Style(
        draw(st.sampled_from(containers)),
        draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])),
        separator,
        decimal,
        draw(st.sampled_from(["", "\N{NO-BREAK SPACE}", "," if decimal == "." else "."])),
        draw(st.sampled_from(["\n", "\r\n", "\r"])),
        *(draw(st.booleans()) for _ in range(6)),
        draw(st.sampled_from(["{}", "{:d}", "{:.1f}"])),
    )


def save(path, header, rows, style):
    """Write a table to `path`, whatever its suffix, and return the path."""
    header = [name.upper().replace("_", " ") if style.shouting else name for name in header]
    if style.container == "parquet":
        cells = [[_typed(cell, style) for cell in row] for row in rows]
        pd.DataFrame(cells, columns=header).to_parquet(path)
        return path
    gap = [[]] if style.blank_rows else []
    title = [["Exported from the planning office, 2040"], []] if style.title else []
    lines = [*title, header, *rows[:1], *gap, *rows[1:], *gap]
    if style.container == "xlsx":
        book = openpyxl.Workbook()
        for line in lines:
            book.active.append([_typed(cell, style) for cell in line])
        book.save(path)
        return path
    text = io.StringIO(newline="")
    quoting = csv.QUOTE_ALL if style.quote_all else csv.QUOTE_MINIMAL
    writer = csv.writer(
        text, delimiter=style.separator, lineterminator=style.line_end, quoting=quoting
    )
    spare = [""] if style.trailing_separator else []
    writer.writerows([*(_written(cell, style) for cell in line), *spare] for line in lines)
    data = text.getvalue().encode(style.encoding)
    if style.container == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("Read me.txt", "About these data")
            archive.writestr("__MACOSX/data/._table.csv", b"\0\5\26\7")
            archive.writestr("data/table.csv", data)
    else:
        pack = {"csv": bytes, "gz": gzip.compress, "bz2": bz2.compress}[style.container]
        path.write_bytes(pack(data))
    return path


def deflate64_zip(name, data):
    """Return a zip as Windows makes it of a large file. zipfile can only be led to store one."""
    deflater, held = pytest.importorskip("inflate64").Deflater(), io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        archive.writestr(name, deflater.deflate(data) + deflater.flush())
        entry = archive.getinfo(name)
        entry.compress_type, entry.file_size, entry.CRC = 9, len(data), zlib.crc32(data)
    return held.getvalue()


def _typed(cell, style):
    if isinstance(cell, Code):
        return {"{}": str, "{:d}": int, "{:.1f}": float}[style.codes](cell)
    return cell


def _written(cell, style):
    if isinstance(cell, Code):
        text = style.codes.format(_typed(cell, style)).replace(".", style.decimal)
    elif isinstance(cell, float | int):
        marks = {ord(","): style.thousands, ord("."): style.decimal}
        text = f"{cell:,}".translate(marks)
    else:
        text = cell or ""
    return f" {text} " if style.padded else text
