"""Units, years and unread columns, which the one reader handles for every table."""

import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError, cautions
from pipeline.sources.tabular import (
    Column,
    Measure,
    latest,
    measured,
    open_table,
    warn_of_unread,
    whole_number,
    with_chosen,
    years,
)
from tests.sources.saving import Style, save

BOXES = Column(
    "boxes",
    (r"boxes\(.*\)",),
    Measure("boxes a year", "(containers|teu)+", {"containers": 1, "TEU": 0.5}, usual=(0, 1e9)),
    hint="load",
)
COST = Column("cost", (), Measure("dollars a year", "cost", {"dollars": 1}, usual=(1e3, 1e9)))
SHARE = Column("share", (), Measure("shares", "share", {"percent": 0.01}, period=None))


@pytest.fixture(params=["csv", "xlsx", "parquet"])
def read(request, tmp_path):
    def read(column, header, *cells):
        rows = [(f"row {n}", cell) for n, cell in enumerate(cells)]
        path = save(tmp_path / "table", ["id", header], rows, Style(request.param))
        table = open_table(path, [Column("id"), column])
        return measured(table.read("id", table.require(column)), column, blank=True).tolist()

    return read


@pytest.mark.parametrize(
    ("column", "headers", "value"),
    [
        (BOXES, "Annual Loads|# of containers|Loads/yr|FY24 loads|Boxes (40 ft)|LOADS_2023", 3),
        (BOXES, "Boxes (per week)|Weekly loads|Loads/wk|LoadsPerWeek|Avg. loads a week", 156),
        (BOXES, "Monthly truckloads|Containers [per month]|Loads/mo.", 36),
        (BOXES, "Containers (TEU)|TEUs|Volume in TEU|Twenty-foot equivalent units", 1.5),
        (BOXES, "Boxes (000s)|Boxes ('000)|Boxes (1,000s)|Boxes x1000|Thousands of boxes", 3000),
        (BOXES, "kTEU|2022-23 TEU (thousands)", 1500),
        (BOXES, "TEU per week (k)", 78_000),
        (COST, "Cost ($M)|Cost, $ millions|Cost (USD mn)|Cost ($MM/yr)|Cost ($000,000)", 3e6),
        (COST, "Cost ($000)|Cost (k$)|Annual cost, 2024 $K", 3000),
        (SHARE, "Share (%)|Share %|share_pct|Share, per cent", 0.03),
    ],
)
def test_a_headers_unit_is_converted(read, caplog, column, headers, value):
    for header in headers.split("|"):
        assert read(column, header, 3) == [value], header
    assert not cautions(caplog.messages)


def test_a_cells_own_unit_comes_before_its_headers(read):
    assert read(COST, "cost", "$38M", "1.5 million", "$900k", "2,000") == [38e6, 1.5e6, 9e5, 2000]
    assert read(COST, "Cost ($M)", "$38M", "2", "900K") == [38e6, 2e6, 9e5]
    assert read(SHARE, "share", "35%", "0.2", "0.5 %") == [0.35, 0.2, 0.005]
    assert read(SHARE, "Share (%)", "35%", "20", "0.5") == [0.35, 0.2, 0.005]
    assert read(BOXES, "boxes", "10/week", "8 TEU", "1e3", "2k") == [520, 4, 1000, 2000]
    assert np.isnan(read(COST, "cost", "n/a", "$3M")[0])


@pytest.mark.parametrize(
    ("column", "header", "cell", "message"),
    [
        (BOXES, "Loads per day", "3", "'Loads per day' is by the day.* boxes a year"),
        (BOXES, "Boxes (YTD)", "3", "by the part of a year"),
        (BOXES, "Bi-weekly loads", "3", "by the part of a year"),
        (BOXES, "Boxes (tons)", "3", "is in weight"),
        (BOXES, "boxes", "25%", "row .: boxes is '25%', which is in percent"),
        (BOXES, "boxes", "3 or so", "not a number"),
        (BOXES, "boxes", "3-4k", "not a number"),
        (COST, "cost", "3M EUR", "in other money"),
    ],
)
def test_what_cannot_be_converted_is_refused(read, column, header, cell, message):
    with pytest.raises(InputError, match=message):
        read(column, header, cell)


@pytest.mark.parametrize(
    ("column", "header", "cell", "value", "doubt"),
    [
        (BOXES, "Boxes (gross)", 3, 3, "'gross' is not a unit"),
        (BOXES, "Boxes (2022-2024)", 3, 3, "is not a unit"),
        (SHARE, "Share (%)", 0.25, 0.25, "0.25 is taken as 25%"),
        (COST, "cost", 2.5, 2.5, "read as 2.5 dollars a year, which is unusual"),
        (COST, "Cost ($M)", 2_500_000, 2.5e12, "unusual"),
    ],
)
def test_a_doubtful_unit_draws_a_caution(read, caplog, column, header, cell, value, doubt):
    assert read(column, header, cell) == [value]
    assert doubt in cautions(caplog.messages)[0]


@pytest.mark.parametrize("title", ["All figures in thousands", "Weekly volumes"])
def test_a_unit_in_the_title_draws_a_caution(write, caplog, title):
    table = open_table(write(f"{title}\nid,boxes\na,3\n"), [BOXES])
    measured(table.read("boxes"), BOXES)
    assert "the title above it says" in cautions(caplog.messages)[0]


def test_the_latest_years_column_is_read_and_the_others_are_pointed_out(write, caplog):
    text = "id,2022 loads,2023 loads,Loads forecast,Bxoes,Load type,Remark\na,1,2,3,4,dry,5\n"
    table = open_table(write(text), [BOXES])
    rows = table.read(table.find(BOXES))
    assert (measured(rows, BOXES).tolist(), years(rows, of=BOXES).tolist()) == ([2], [2023])
    warn_of_unread(table, ["2023 loads"], [BOXES], "x.columns")
    named = [text.split("'")[1] for text in cautions(caplog.messages)]
    assert named == ["2022 loads", "Loads forecast", "Bxoes"]


def test_the_year_of_a_figure_is_not_that_figure():
    assert [BOXES.matches(name) for name in ("Loads year", "Loads a year")] == [False, True]


def test_a_header_that_the_user_names_keeps_its_unit(write):
    table = open_table(write("id,Widgets per week\na,2\n"), [BOXES])
    (table,) = with_chosen([table], {"boxes": "widgets per week"}, "x.columns")
    assert measured(table.read("Widgets per week"), BOXES).tolist() == [104]


def test_rows_of_earlier_years_are_left_out_only_where_a_key_repeats(write, caplog):
    rows = open_table(write("id,Fiscal year\na,FY23\nb,2023.0\na,2024-03\nc,\n"), []).read(
        "id", "Fiscal year"
    )
    keys = pd.DataFrame({"id": rows.texts("id")})
    assert latest(rows, years(rows), keys.assign(id=range(4))).all()
    assert "so all count" in cautions(caplog.messages)[0]
    assert latest(rows, years(rows), keys).tolist() == [False, False, True, True]
    assert latest(rows, years(rows), keys, each=True).tolist() == [False, True, True, True]
    assert "only 2024 is used. Left out: row 2, 3." in cautions(caplog.messages)[1]


def test_a_code_has_one_kind_of_separator():
    assert (whole_number("1 000 125"), whole_number("1 000,125")) == (1_000_125, None)
