import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.errors import InputError
from pipeline.market.instance.reading import read_instance, read_instance_tables
from tests.sources.saving import Code, Style, save, styles

A, B = Code("01001"), Code("17031")
TABLES = {
    "terminals": (
        ["terminal", "role", "fixed_cost", "variable_cost", "revenue", "railroad"],
        [("NA", "Candidate", 1_000_000, 71.25, 5, "csx"), ("<b>", "own", None, None, None, None)],
    ),
    "drayage": (
        ["place", "terminal", "miles", "return_miles"],
        [(A, "NA", 50.5, None), (B, "<b>", 1200, 12)],
    ),
    "linehaul": (["from_terminal", "to_terminal", "miles"], [("NA", "<b>", 1700.5)]),
    "lanes": (
        ["origin", "destination", "truck_miles", "coast -50%", "coast +50%"],
        [(A, B, 1800.5, 1000, 3000), (B, A, 800, 0, 1.5)],
    ),
    "scenarios": (["scenario", "probability"], [("coast +50%", 0.25), ("coast -50%", 0.75)]),
}


def instance(folder, forms=None, **texts):
    for name, (header, rows) in TABLES.items():
        path = folder / f"{name}.csv"
        if name in texts:
            path.write_text(texts[name], encoding="utf-8")
        else:
            save(path, header, rows, (forms or {}).get(name, Style()))
    return read_instance_tables(folder)


def test_the_tables_come_back_typed(tmp_path):
    tables = instance(tmp_path)
    expected = {
        "terminal": ["NA", "<b>"],
        "role": ["candidate", "own"],
        "fixed_cost": [1e6, np.nan],
        "variable_cost": [71.25, np.nan],
        "revenue": [5, np.nan],
        "railroad": ["CSX", None],
    }
    pd.testing.assert_frame_equal(tables["terminals"], pd.DataFrame(expected))
    assert tables["lanes"].to_dict("list") == {
        "origin": ["01001", "17031"],
        "destination": ["17031", "01001"],
        "truck_miles": [1800.5, 800],
        "coast +50%": [3000, 1.5],
        "coast -50%": [1000, 0],
    }
    assert tables["lanes"]["origin"].dtype == tables["lanes"]["destination"].dtype == "category"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return instance(tmp_path_factory.mktemp("clean"))


@settings(max_examples=40)
@given(st.sampled_from(list(TABLES)), styles())
def test_any_table_saved_again_gives_the_same_instance(tmp_path_factory, clean, name, style):
    for table, frame in instance(tmp_path_factory.mktemp("form"), {name: style}).items():
        pd.testing.assert_frame_equal(frame, clean[table])


def test_parquet_with_dictionaries_gives_the_same_instance(tmp_path):
    clean = instance(tmp_path)
    for name, frame in clean.items():
        (tmp_path / f"{name}.csv").unlink()
        frame.to_parquet(tmp_path / f"{name}.parquet", row_group_size=1)
    for name, frame in read_instance_tables(tmp_path).items():
        pd.testing.assert_frame_equal(frame, clean[name])


def test_identifiers_stay_text_and_meet_across_tables(tmp_path):
    tables = instance(
        tmp_path,
        terminals="terminal,role,fixed_cost,variable_cost,revenue\n=1+1,own,,,\n7,own,,,\nE1,own,,,",
        drayage='place,terminal,miles\n"1,001",007,5\n17031.0,e1,5',
        linehaul="from_terminal,to_terminal,miles\n",
    )
    assert list(tables["terminals"]["terminal"]) == ["=1+1", "007", "E1"]
    assert tables["drayage"].to_numpy().tolist() == [["01001", "007", 5], ["17031", "E1", 5]]
    assert tables["linehaul"].empty


def test_places_that_differ_only_in_zeros_are_kept_apart_if_both_are_defined(tmp_path, caplog):
    drayage = "place,terminal,miles\n01001,NA,5\n1001,NA,6"
    assert list(instance(tmp_path, drayage=drayage)["drayage"]["place"]) == ["01001", "1001"]
    assert "kept apart" in caplog.text
    with pytest.raises(InputError, match=r"'1001\.0', which could be any of them"):
        instance(tmp_path, {"lanes": Style(codes="{:.1f}")}, drayage=drayage)


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        ({"scenarios": "scenario,probability\ncoast 50%,1"}, "no column of containers for"),
        ({"drayage": "place,terminal,miles\n1,NA,1\n1,NA,2"}, "row 2 .*repeats row 1"),
        ({"scenarios": "scenario,probability\n"}, "no rows"),
        ({"drayage": "place,terminal,miles\n1001,NA,-1"}, r"drayage, row 1 .*miles is -1"),
        ({"drayage": "place,terminal,miles\n1001,NA,x"}, r"drayage.csv, row 2: miles is 'x'"),
        ({"drayage": "place,terminal,miles\n,NA,1"}, "place is blank"),
        ({"linehaul": "from_terminal,miles\nNA,1"}, "no column 'to_terminal'"),
    ],
)
def test_bad_tables_are_refused(tmp_path, texts, message):
    def read():
        instance(tmp_path, **texts)
        return read_instance(tmp_path)

    with pytest.raises(InputError, match=message):
        read()


def test_each_table_must_be_there_once(tmp_path):
    instance(tmp_path)["lanes"].to_parquet(tmp_path / "lanes.parquet")
    with pytest.raises(InputError, match=r"both lanes\.csv and lanes\.parquet"):
        read_instance_tables(tmp_path)
    (tmp_path / "drayage.csv").unlink()
    with pytest.raises(InputError, match=r"no drayage\.csv or drayage\.parquet"):
        read_instance_tables(tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        read_instance_tables(tmp_path / "lanes.csv")
