import csv

import pandas as pd
import pytest

from pipeline.report.spreadsheet import write_csv


def written(frame, tmp_path):
    write_csv(frame, tmp_path / "table.csv")
    with (tmp_path / "table.csv").open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("dtype", ["str", "object", "category"])
@pytest.mark.parametrize(
    "name", ["=1+1", "+50%", "-A1", "@SUM(A1)", " =1", "\t1", "\r=1", "\uff1d1"]
)
def test_formulas_become_text_in_cells_and_headers(name, dtype, tmp_path):
    frame = pd.DataFrame({name: pd.Series([name, "Greer"], dtype=dtype)})
    assert written(frame, tmp_path) == [[f"'{name}"], [f"'{name}"], ["Greer"]]
    assert frame[name][0] == name


def test_numbers_and_ordinary_text_are_left_alone(tmp_path):
    frame = pd.DataFrame(
        {"profit": [-1.5, None], "mixed": [-2, "-x"], "name": ["Doña Ana, NM", "a\r=1"]}
    )
    assert written(frame, tmp_path)[1:] == [["-1.5", "-2", "Doña Ana, NM"], ["", "'-x", "a\r=1"]]


def test_repeated_headers_and_empty_tables(tmp_path):
    assert written(pd.DataFrame([["=1", "=2"]], columns=["a", "a"]), tmp_path)[1] == ["'=1", "'=2"]
    assert written(pd.DataFrame({"a": []}), tmp_path) == [["a"]]
