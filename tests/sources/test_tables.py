import gzip
import sys
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pipeline import files, progress
from pipeline.errors import InputError
from pipeline.sources.tabular import archives, delimited
from pipeline.sources.tabular.formats import open_table
from pipeline.sources.tabular.rows import Column, whole_number
from tests.sources.saving import Code, Style, deflate64_zip, save, styles

HEADER = ["place_name", "code", "short_tons"]
COLUMNS = [Column(name) for name in HEADER]
TOP = "place_name,code,short_tons\n"


def read(path):
    table = open_table(path, COLUMNS)
    name, code, tons = map(table.require, COLUMNS)
    rows = table.read(name, code, tons)
    codes = [whole_number(text) for text in rows.texts(code)]
    return list(zip(rows.texts(name), codes, rows.numbers(tons, negative=True), strict=True))


names = st.sampled_from(["NA", "Doña Ana", "Charlotte, NC", 'The "Yard"', "a;b|c", "<b>", "null"])
codes = st.integers(1, 56045).map(lambda number: Code(f"{number:05}"))
amounts = st.integers(-(10**9), 10**9) | st.builds(
    lambda digits, places: digits / 10**places, st.integers(-(10**7), 10**7), st.integers(0, 4)
)


@settings(max_examples=300)
@example([("NA", Code("00001"), 1000)], Style(separator="\t", decimal=",", thousands="."))
@given(st.lists(st.tuples(names, codes, amounts), min_size=1, max_size=5), styles())
def test_any_saved_form_gives_the_same_rows_or_names_its_ambiguity(tmp_path_factory, rows, style):
    path = save(tmp_path_factory.mktemp("form") / "table", HEADER, rows, style)
    try:
        found = read(path)
    except InputError as error:
        found = str(error)
    if isinstance(found, str):
        assert "decimals or for thousands" in found
        assert style.separator != ","
        assert all(isinstance(tons, int) or round(tons, 3) == tons for *_, tons in rows)
    else:
        assert found == [(name, int(code), tons) for name, code, tons in rows]


@pytest.mark.parametrize("separator", ";\t|")
def test_a_mark_that_nothing_explains_is_refused(write, separator):
    def tons(*cells):
        lines = [HEADER, *(["a", "1", cell] for cell in cells)]
        return [row[2] for row in read(write("\n".join(map(separator.join, lines))))]

    assert tons("1.000", "2,5") == [1000, 2.5]
    assert tons("1.000", "2.5") == [1, 2.5]
    for cell in ("1.000", "1,000"):
        with pytest.raises(InputError, match=r"row 3: .* decimals or for thousands"):
            tons("7", cell)


@pytest.mark.parametrize("block_bytes", [37, 64, 101])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_rows_survive_the_cuts_between_blocks(write, monkeypatch, block_bytes, line_end):
    monkeypatch.setattr(archives, "BLOCK_BYTES", block_bytes)
    rows = [(f"Doña{line_end}Ana" if n % 7 == 0 else f"p{n}", n, n / 2) for n in range(60)]
    lines = ["A title", TOP.strip(), *(f'"{name}",{code},{tons}' for name, code, tons in rows)]
    assert read(write(line_end.join(lines))) == rows
    with pytest.raises(InputError, match="row 64: short_tons is 'many'"):
        read(write(line_end.join([*lines, "", "last,1,many"])))


def test_a_long_read_reports_progress(write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 100)
    path, heard = write(TOP + "a,1,2\n" * 100), []
    with progress.listening(lambda _, done, total: heard.append(done / total)):
        read(path)
    assert heard == sorted(heard)
    assert heard[0] < heard[-1] == 1


@pytest.mark.parametrize(
    "text",
    [
        'place_name, code, short_tons\n"a, b", 1, "1,000"\n',
        'sep=;\nplace_name;code;short_tons\na, b;="001";1000\n;;\n;;\n',
        TOP + '"a, b",1,1000,\n   \n\x1a',
        'Code,"Short\nTons",Place-Name,note\n1.0,1e3,"a, b",5" pipe\n',
    ],
)
def test_hand_made_files(write, text):
    assert read(write(text)) == [("a, b", 1, 1000)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOP + "a,1,2\n\nb,1", r"row 4: 'b,1' has 2 cells.*cut short"),
        (TOP + "a,1,2\nb,1,1,000\n", r"row 3: .* 4 cells.*quotation marks"),
        (TOP + "a,1,\nb,c,1,\n", r"row 3: .* 4 cells"),
        (TOP + '"a,1,2\nb,1,2\nc",1,2\n', "row 2: a quotation mark"),
        ('code,short_tons,place_name\n1,2,"a\n1,2,b\n', "row 2: a quotation mark"),
        (TOP + "a,1,2\nb,1,3\nTotal,,5\n", "row 4: this is a row of totals"),
        (TOP + "a,1,\n", "row 2: short_tons is blank"),
        (TOP + "a,1,inf\n", "must be finite"),
        (TOP, "no rows"),
        ("\n\n", "is empty"),
        ("place_name,code,CODE,short_tons\na,1,2,3\n", "2 columns that could be code"),
        ("place_name,code\na,1\n", "no column 'short_tons'. Its columns are 'place_name', 'code'"),
        ("<!DOCTYPE html><html>Sign in</html>", "web page"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81\x8d", "not text"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "an OMX matrix.*Export the matrix as CSV"),
        (b"PAR1 and nothing more", "not a Parquet file"),
        (b"\xd0\xcf\x11\xe0 and nothing more", "not a workbook"),
    ],
)
def test_a_faulty_file_is_refused_with_the_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read(write(text))


@pytest.mark.parametrize("container", ["gz", "bz2", "zip", "xlsx", "parquet"])
def test_a_truncated_or_corrupted_container_is_refused(tmp_path, container):
    rows = [(f"place {n}", n, n * 1.5) for n in range(500)]
    path = save(tmp_path / "table", HEADER, rows, Style(container))
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) * 2 // 3])
    with pytest.raises(InputError, match="cut short"):
        read(path)


def test_a_sheet_is_found_and_its_rows_numbered_as_in_excel(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    book.create_sheet("Empty")
    sheet = book.create_sheet("Data")
    for row, cells in enumerate([HEADER, ["a", 1, 2.5], ["b", 2, "1,000"]], start=4):
        for column, cell in enumerate(cells, start=3):
            sheet.cell(row, column, cell)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx") == [("a", 1, 2.5), ("b", 2, 1000)]

    sheet["E6"] = "2,5"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"sheet 'Data'\), row 6"):
        read(tmp_path / "book.xlsx")

    book.copy_worksheet(sheet)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="2 tables that could be the one meant"):
        read(tmp_path / "book.xlsx")


def test_an_error_in_a_workbook_does_not_pass_for_a_blank_unseen(tmp_path, caplog):
    path = save(tmp_path / "book.xlsx", HEADER, [("a", "#REF!", 2)], Style("xlsx"))
    assert read(path) == [("a", None, 2)]
    assert caplog.messages[0].endswith("count as blank, in B2.")


def test_an_archive_with_two_tables_or_none_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "two.zip", "w") as archive:
        archive.writestr("a.csv", TOP + "a,1,2\n")
        archive.writestr("b.csv", TOP + "b,1,2\n")
    with pytest.raises(InputError, match=r"a\.csv.*b\.csv"):
        read(tmp_path / "two.zip")
    with zipfile.ZipFile(tmp_path / "none.zip", "w") as archive:
        archive.writestr("flows.mdb", "x")
    with pytest.raises(InputError, match=r"no table in it. It holds flows.mdb"):
        read(tmp_path / "none.zip")


def test_a_deflate64_zip_is_read_and_checked(write):
    text = (TOP + "".join(f"place {n},{n},2\n" for n in range(9000))).encode()
    whole = deflate64_zip("table.csv", text)
    assert read(write(whole)) == read(write(text))
    with pytest.raises(InputError, match="damaged"):
        read(write(whole[:5000] + bytes(20) + whole[5020:]))


def test_no_column_is_left_out_of_a_message(write):
    series = [f"{kind}{year}" for kind in ("births", "deaths") for year in range(1990, 2025)]
    with pytest.raises(InputError, match=r"'births1990' to 'births2024', .*'z', 'the last'\."):
        read(write(",".join([*series, *"abcdefghijklmnopqrstuvwxyz", "the last"])))


def test_parquet_may_have_categories_nulls_lists_and_an_index(tmp_path):
    frame = pd.DataFrame({"place_name": ["a", None, "b"], "code": [1, None, 2]})
    frame = frame.assign(short_tons=[0.5, None, 1], tags=[[1], [], [2]]).astype(
        {"place_name": "category"}
    )
    frame.set_index("code").to_parquet(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet") == [("a", 1, 0.5), ("b", 2, 1)]


@pytest.mark.parametrize("container", ["gz", "zip", "xlsx", "parquet"])
def test_unzipped_size_is_limited(tmp_path, monkeypatch, container):
    rows = [(f"place {n}", n, 2.0) for n in range(200)]
    path = save(tmp_path / "table", HEADER, rows, Style(container))
    monkeypatch.setattr(files, "MAX_UNZIPPED_BYTES", 1000)
    with pytest.raises(InputError, match="limit for unzipped data"):
        read(path)


def test_an_endless_line_is_refused(write, monkeypatch):
    monkeypatch.setattr(archives, "BLOCK_BYTES", 100)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 100)
    with pytest.raises(InputError, match="a line of over"):
        read(write(gzip.compress(TOP.encode() + b"x" * 1000)))


def test_deflate64_without_its_package_says_what_to_do(write, monkeypatch):
    path = write(deflate64_zip("table.csv", b"id,value\na,1\n"), "table.zip")
    monkeypatch.setitem(sys.modules, "inflate64", None)
    with pytest.raises(InputError, match=r"optional package inflate64.*Unzip it"):
        open_table(path, COLUMNS)
