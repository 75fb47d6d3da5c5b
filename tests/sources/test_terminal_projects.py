"""A candidate's size, cost, port and trains, and the terminals of a study with no company."""

import pandas as pd
import pytest

from pipeline.errors import CAUTION, InputError
from pipeline.sources.terminal_projects import PROJECT_NAMES
from pipeline.sources.terminals import read_terminals
from tests.studies import run_study, small_study

YARDS = """\
terminal,role,railroad,lat,lon
Siding,candidate,CSX,32.37,-86.30
Mobile,own,CSX,30.70,-88.04
"""


def siding(headers, cells):
    return f"terminal,role,lat,lon,{headers}\nSiding,candidate,32.37,-86.30,{cells}\n"


@pytest.fixture
def read(write):
    def read(*texts, **choices):
        paths = [write(text, f"table{number}.csv") for number, text in enumerate(texts)]
        return read_terminals(paths, **{"railroad": "CSX"} | choices).set_index("terminal")

    return read


@pytest.mark.parametrize("amending", [False, True])
@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("construction_cost,serves,trains_per_week", "3000000,Port of Mobile,3"),
        ("Construction cost ($M),Serves,Trains/week", "3, Port of Mobile ,3"),
        ("Construction Cost,Port served,Trains a year", '"$3,000,000",Port of Mobile,156'),
        ("constructi,serves,trains_per", "$3 million,Port of Mobile,3 a week"),
    ],
)
def test_a_project_is_read_however_it_is_written(read, caplog, headers, cells, amending):
    tables = [siding(f"capacity,{headers}", f"20000,{cells}")]
    if amending:
        tables = [YARDS, f"terminal,capacity,{headers}\nSiding,20000,{cells}"]
    site = read(*tables).loc["Siding"]
    assert site[["capacity", *PROJECT_NAMES]].tolist() == [20_000, 3e6, "Port of Mobile", 3]
    assert CAUTION not in caplog.text


def test_the_study_may_name_the_columns(read):
    columns = {"construction_cost": "Budget ($000s)", "serves": "To", "trains_per_week": "Runs"}
    table = "terminal,capacity,Budget ($000s),To,Runs\nSiding,20000,3000,1901,2"
    terminals = read(YARDS, table, columns=columns)
    assert terminals.loc["Siding", PROJECT_NAMES].tolist() == [3e6, "1901", 2]
    assert terminals.loc["Mobile", PROJECT_NAMES].isna().all()


def test_a_port_alone_amends_a_candidate_and_adds_only_its_own_column(read):
    terminals = read(YARDS, "terminal,railroad,serves,trains_per_week\nSiding,CSX,Mobile,")
    assert terminals["serves"].dropna().to_dict() == {"Siding": "Mobile"}
    assert [*terminals] == [*read(YARDS), "serves"]


def test_a_candidates_max_capacity_needs_no_capacity(read):
    assert read(siding("max_capacity", "50000"))["max_capacity"].tolist() == [50_000]


@pytest.mark.parametrize(
    ("headers", "cells", "message"),
    [
        ("capacity", "0", "row 2: the candidate Siding has a capacity of 0"),
        ("max_capacity", "0", "row 2: the candidate Siding has a max_capacity of 0"),
        ("capacity,max_capacity", "6000,5000", "below its capacity of 6,000. Keep capacity"),
        ("max_capacity,construction_cost", "5000,3e6", "construction_cost but no capacity"),
        ("capacity,construction_cost", "5000,0", "construction_cost is '0', but must be above 0"),
        ("capacity,construction_cost", "5000,-3e6", "cannot be negative"),
        ("capacity,construction_cost", "5000,3M a year", "by the year"),
        ("capacity,construction_cost", "5000,2-3 million", "not a number"),
        ("capacity,Construction cost (EUR)", "5000,3e6", "in other money"),
        ("trains_per_week", "3", "row 2: Siding has trains_per_week but no port"),
        ("serves,trains_per_week", "Mobile,0", "trains_per_week is '0', but must be above 0"),
        ("serves,Trains a day", "Mobile,1", "by the day"),
    ],
)
def test_a_senseless_project_is_refused(read, headers, cells, message):
    with pytest.raises(InputError, match=message):
        read(siding(headers, cells))
    with pytest.raises(InputError, match=f"table1.csv.*{message}"):
        read(YARDS, f"terminal,{headers}\nSiding,{cells}")


@pytest.mark.parametrize(
    ("header", "cell", "caution"),
    [
        ("construction_cost", "3", "read as 3 dollars, which is unusual"),
        ("Capital cost", "3000000", "not read as 'construction_cost'"),
        ("Port", "Mobile", "not read as 'serves'"),
    ],
)
def test_a_doubtful_column_draws_a_caution(read, caplog, header, cell, caution):
    read(siding(f"capacity,{header}", f"20000,{cell}"))
    assert caution in caplog.text


@pytest.mark.parametrize(
    "tables",
    [
        [
            "terminal,role,railroad,lat,lon,construction_cost,serves,Trains a day\n"
            "Siding,candidate,CSX,32.37,-86.30,,,\n"
            "Mobile,own,CSX,30.70,-88.04,about $30M in 2016,the Gulf,0"
        ],
        [YARDS, "terminal,construction_cost,serves\nSiding,,\nMobile,unknown,the Gulf"],
    ],
)
def test_an_existing_terminals_cells_are_left_out_with_a_warning(read, caplog, tables):
    pd.testing.assert_frame_equal(read(*tables), read(YARDS))
    assert "only a candidate can use 'construction_cost'" in caplog.text
    assert "left out: Mobile (row 3)." in caplog.text


def test_a_table_of_existing_terminals_railroads_still_replaces_them(read, caplog):
    terminals = read(YARDS, "terminal,railroad,serves\nMobile,CN,the Gulf")
    assert terminals["railroad"]["Mobile"] == "CN"
    assert "not read: 'serves'" in caplog.text


def test_across_railroads_every_terminal_with_no_role_is_a_competitors(read, caplog):
    yards = "terminal,railroad,lat,lon\nChicago,CN,41.6,-87.6\nDuluth,,46.7,-92.1"
    bare = "terminal,lat,lon\nArcadia,44.2,-91.5"
    site = siding("railroad", "UP")
    terminals = read(yards, bare, site, railroad=None, across_railroads=True)
    assert terminals["role"].tolist() == ["competitor"] * 3 + ["candidate"]
    assert not caplog.text


def test_across_railroads_a_candidate_must_name_its_railroad(read):
    with pytest.raises(InputError, match="row 2: the candidate Siding names no railroad"):
        read(siding("railroad", ""), railroad=None, across_railroads=True)


def test_the_stage_needs_finance_for_a_cost_and_keeps_it_from_the_existing(tmp_path):
    study, out = small_study(tmp_path), tmp_path / "out"
    (tmp_path / "project.csv").write_text("terminal,capacity,construction_cost\nFlorence,2e4,3e6")
    tables = 'terminals.path=["terminals.csv", "project.csv"]'
    with pytest.raises(InputError, match=r"Florence has a construction_cost.*Add \[finance\]"):
        run_study(study, out, tables, until="terminals")
    run_study(study, out, tables, "finance.phased=true", "opportunities.count=1", until="terminals")
    assert pd.read_parquet(out / "terminals/terminals.parquet")["construction_cost"].sum() == 3e6
    assert "construction_cost" not in pd.read_parquet(out / "terminals/existing.parquet")


def test_the_stage_knows_a_study_across_railroads(tmp_path):
    study, out = small_study(tmp_path), tmp_path / "out"
    study.write_text(study.read_text().replace('railroad = "CSX"', ""))
    (tmp_path / "terminals.csv").write_text("terminal,railroad,lat,lon\nChicago,CN,41.6,-87.6")
    public = ("model.objective=public", "finance.sponsor=public")
    run_study(study, out, *public, until="terminals")
    assert pd.read_parquet(out / "terminals/terminals.parquet")["role"].tolist() == ["competitor"]
