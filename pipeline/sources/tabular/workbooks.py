"""Read a workbook's sheets, with what their layout says: merged cells, and what is hidden."""

import io
import itertools
import logging
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import NamedTuple
from xml.etree import ElementTree

import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from pipeline import files
from pipeline.errors import first_few
from pipeline.sources.tabular import archives
from pipeline.sources.tabular.archives import Part
from pipeline.sources.tabular.headers import (
    HEADER_SEARCH_ROWS,
    Column,
    find_header,
    stacked_names,
    title_of,
)
from pipeline.sources.tabular.rows import BATCH_ROWS, TableFile, cell_text

log = logging.getLogger(__name__)

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_HIDDEN_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]* hidden=\"(?:1|true)\"[^>]*)>")


class _Merge(NamedTuple):
    """A merged cell: its first and last row and its first column, all counted from 0."""

    top: int
    bottom: int
    column: int


class _Layout(NamedTuple):
    """What calamine does not tell of a sheet. Rows are counted from 0."""

    hidden_rows: Sequence[range] = ()
    merges: Sequence[_Merge] = ()


def open_sheets(part: Part, expected: Sequence[Column], *, zipped: bool) -> list[TableFile]:
    """Open each sheet that has cells. `zipped` is false for the old binary format of Excel."""
    content = part.whole(files.MAX_IN_MEMORY_BYTES, "a workbook")
    size = sum(archives.members(io.BytesIO(content), part.label).values()) if zipped else 0
    files.check_size(part.label, size, files.MAX_IN_MEMORY_BYTES, "an unzipped workbook")
    with (
        archives.readable(part.label, "workbook", CalamineError, ElementTree.ParseError),
        CalamineWorkbook.from_filelike(io.BytesIO(content)) as book,
    ):
        sheets = [
            (book.get_sheet_by_name(about.name), about.visible != SheetVisibleEnum.Visible)
            for about in book.sheets_metadata
            if about.typ == SheetTypeEnum.WorkSheet
        ]
        layouts = _layouts(content, part.label) if zipped else {}
    return [
        _table(
            sheet,
            f"{part.label} (sheet {sheet.name!r})",
            expected,
            layouts.get(sheet.name, _Layout()),
            hidden=hidden,
        )
        for sheet, hidden in sheets
        if sheet.start is not None
    ]


def _table(
    sheet: CalamineSheet, label: str, expected: Sequence[Column], layout: _Layout, *, hidden: bool
) -> TableFile:
    top = [
        [cell_text(cell) for cell in row]
        for row in itertools.islice(sheet.iter_rows(), HEADER_SEARCH_ROWS)
    ]
    # Calamine's rows begin at the sheet's first row, but at the first column that has a cell.
    left = sheet.start[1] if sheet.start else 0
    ranges = sheet.merged_cell_ranges or ()
    merges = [*layout.merges, *(_Merge(first[0], last[0], first[1]) for first, last in ranges)]
    merges = [merge._replace(column=merge.column - left) for merge in merges]
    header, headers = find_header(top, expected)
    title = title_of(top[:header])
    # A header that is merged downwards takes in the rows beside it.
    foot = max((merge.bottom for merge in merges if merge.top == header), default=header)
    if header < foot < len(top):
        header, headers = foot, stacked_names(top[header : foot + 1], expected)

    continued: dict[str, set[int]] = defaultdict(set)
    for merge in merges:
        if header < merge.top < merge.bottom and 0 <= merge.column < len(headers):
            bottom = min(merge.bottom, sheet.end[0] if sheet.end else 0)
            continued[headers[merge.column]].update(range(merge.top + 2, bottom + 2))

    def filled_down(names: list[str]) -> Iterator[list[str]]:
        positions, above = [headers.index(name) for name in names], [""] * len(names)
        spans = [(at, continued[name]) for at, name in enumerate(names) if name in continued]
        rows = itertools.islice(sheet.iter_rows(), header + 1, None)
        for number, row in enumerate(rows, start=header + 2):
            cells = [cell_text(row[position]) for position in positions]
            for at, numbers in spans:
                if number in numbers:
                    cells[at] = above[at]
            yield (above := cells)

    def chunks(names: list[str]) -> Iterator[pa.Table]:
        rows = filled_down(names)
        while batch := list(itertools.islice(rows, BATCH_ROWS)):
            yield pa.table([pa.array(cells) for cells in zip(*batch, strict=True)], names=names)

    return TableFile(
        label,
        headers,
        header + 2,
        chunks,
        title=title,
        hidden=hidden,
        hidden_rows=_filled_among(sheet, layout.hidden_rows, header),
        merged=dict(continued),
    )


def _filled_among(sheet: CalamineSheet, spans: Sequence[range], header: int) -> list[int]:
    """Return the numbers of those of some rows that lie below the header and are not empty."""
    end = sheet.end[0] + 1 if sheet.end else 0
    wanted = {
        at for span in spans for at in range(max(span.start, header + 1), min(span.stop, end))
    }
    rows = enumerate(sheet.iter_rows() if wanted else ())
    return [at + 1 for at, row in rows if at in wanted and any(map(cell_text, row))]


def _layouts(content: bytes, label: str) -> dict[str, _Layout]:
    """Return each sheet's layout by its name. That of the binary format .xlsb is not read."""
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        if "content.xml" in book.namelist():
            return _ods_layouts(book.read("content.xml"))
        return _excel_layouts(book, label) if "xl/workbook.xml" in book.namelist() else {}


def _excel_layouts(book: zipfile.ZipFile, label: str) -> dict[str, _Layout]:
    """Also warn of cells such as #DIV/0!, which calamine reads as blank."""
    links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    names = {
        targets.get(value): sheet.get("name", "")
        for sheet in ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for attribute, value in sheet.items()
        if attribute.endswith("}id")
    }
    layouts, errors = {}, []
    for member in (name for name in book.namelist() if name.startswith("xl/worksheets/")):
        xml = book.read(member)
        if b' t="e"' in xml:
            errors += [cell.decode() for cell in re.findall(rb'<c r="(\w+)"[^>]* t="e"', xml)]
        if b' hidden="' in xml and (name := names.get(PurePosixPath(member).name)):
            numbers = map(int, re.findall(rb' r="(\d+)"', b"".join(_HIDDEN_ROW.findall(xml))))
            layouts[name] = _Layout([range(number - 1, number) for number in numbers])
    if errors:
        log.warning(
            f"{label} has errors such as #DIV/0!, which count as blank, in {first_few(errors)}."
        )
    return layouts


def _ods_layouts(xml: bytes) -> dict[str, _Layout]:
    if b"visibility=" not in xml and b"rows-spanned=" not in xml:
        return {}
    layouts = {}
    for sheet in ElementTree.fromstring(xml).iter(f"{_ODS}table"):
        at, hidden, merges = 0, [], []
        for row in sheet.iter(f"{_ODS}table-row"):
            column, repeats = 0, int(row.get(f"{_ODS}number-rows-repeated", 1))
            if row.get(f"{_ODS}visibility", "visible") != "visible":
                hidden.append(range(at, at + repeats))
            for cell in row:
                if (height := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
                    merges.append(_Merge(at, at + height - 1, column))
                column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
            at += repeats
        layouts[sheet.get(f"{_ODS}name", "")] = _Layout(hidden, merges)
    return layouts
