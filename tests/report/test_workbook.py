"""The workbook holds the appraisal's figures, and a spreadsheet program gets them too."""

import re
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import openpyxl
import pytest

from pipeline.report.verdict import headline
from pipeline.report.workbook import ILLUSTRATIVE, write_workbook
from tests.appraisals import NAN, appraised, project, two_sites

FIGURES = {
    "Forecast lifts a year": "lifts",
    "Capacity": "capacity",
    "Acres": "acres",
    "Construction cost": "construction_cost",
    "Net present value": "npv",
    "Internal rate of return": "irr",
    "Payback year": "payback_year",
    "Break-even lifts, resized": "break_even_lifts_resized",
    "Subsidy needed": "subsidy_needed",
    "Benefits less cost": "public_npv",
    "Benefit-cost ratio": "benefit_cost_ratio",
}
EVERY_RATE = {
    "discount_rate": 0.05,
    "start_year": 2030,
    "life_years": 45,
    "construction_fixed": 30e6,
    "construction_per_lift": 500,
    "expansion_per_lift": 300,
    "lifts_per_acre": 800,
    "operating_cost": 700_000,
    "upkeep": 0.02,
    "lift_cost": 33,
    "lift_revenue": 48,
    "line_haul_margin": 410,
    "growth": 0.03,
}
EVERY_PUBLIC_RATE = {
    "discount_rate": 0.031,
    "carbon_price": 200,
    **{f"truck_{harm}": 0.2 for harm in ("congestion", "pavement")},
    **{f"truck_{harm}": 0.1 for harm in ("safety", "noise", "emissions")},
    **{f"rail_{harm}": 0.04 for harm in ("safety", "noise", "emissions")},
}
DATED = {"design_year": 2036, "forecast_growth": 0.022}
CHARGED = {"cost": {"truck_rate": 2, "drayage_rate": 4, "rail_rate": 1, "lift_charge": 25}}


def expansion(new_site=False):
    """A full terminal, with scenarios of other years than the flows', and perhaps a new site."""
    sites = slice(1 + new_site)
    return project(
        [[20_000, 50_000], [60_000, 70_000]][sites],
        [45_000, 65_000][sites],
        (0.4, 0.6),
        own=0.7,
        impacts=(5e6, 20e6, 24e6, 21_000),
        today=[[80_000, 110_000], [0, 0]][sites],
        certain=[[70_000, 90_000], [15_000, 15_000]][sites],
        to_design_year=(1.0, 0.87),
        capacity_today=[100_000, NAN][sites],
    )


# The project, its settings, and those that the analyst then changes in the workbook.
CASES = {
    "unchanged": (two_sites(), {}, {}),
    "discount rate": (two_sites(), {}, {"discount_rate": 0.11}),
    "every rate": (two_sites(2), DATED, EVERY_RATE | {"public": EVERY_PUBLIC_RATE}),
    "an expansion": (expansion(), DATED, EVERY_RATE),
    "a site and an expansion": (expansion(new_site=True), DATED | {"dollar_year": 2026}, {}),
    "phases": (
        two_sites(2, certain=9_000),
        {"phased": True},
        {"line_haul_margin": 220, "grant": 4e6},
    ),
    "phases, at every rate": (expansion(new_site=True), DATED | {"phased": True}, EVERY_RATE),
    "phases that never pay": (
        two_sites(),
        {"phased": True},
        {"second_phase_share": 1, "construction_per_lift": 1800},
    ),
    "a grant": (two_sites(), {}, {"grant": 2e6}),
    "a loss": (two_sites(0.1), {"years": 25, "construction_years": 3, "ramp_up": []}, {}),
    "turned into a loss": (two_sites(), {}, {"line_haul_margin": 100}),
    "no freight": (project([[0]], [0]), {"life_years": 10}, {}),
}
# The cells of each input in the tornado, and the plan's columns that replace them.
TRIED = {
    "Forecast of lifts": ["forecast_multiple"],
    "Margin on the line haul": ["line_haul_margin"],
    "Construction cost": ["construction_multiple"],
    "Cost of a lift": ["lift_cost", "Own cost of a lift"],
    "Operating cost and upkeep": ["operating_cost", "upkeep", "Own operating cost"],
    "Growth of freight": ["growth"],
    "Discount rate": ["discount_rate"],
    "Public discount rate": ["public_discount_rate"],
}
UNROUND = two_sites(certain=10_000), {"growth": 0.01437, "discount_rate": 0.0713}
OTHER_CASES = replace(two_sites(), impacts=np.array([3e6, 20e6, 31e6, 60_000]))


def written(path, one, finance=None, title="A study", **settings):
    appraisal, tables = appraised(one, finance=finance or {}, model=CHARGED, **settings)
    write_workbook(path, title, appraisal, tables, CHARGED["cost"]["lift_charge"])
    return appraisal, tables


def summary_of(path):
    return {
        row[0]: row[1] for row in openpyxl.load_workbook(path, data_only=True)["Summary"].values
    }


def check_figures(path, appraisal, tables):
    book = openpyxl.load_workbook(path, data_only=True)
    shown = summary_of(path)
    for label, field in FIGURES.items():
        expected = getattr(appraisal, field)
        if (appraisal.expanded or appraisal.phased) and field == "break_even_lifts_resized":
            assert label not in shown
        elif expected is None:
            assert shown[label] in ("none", "never"), label
        else:
            assert shown[label] == pytest.approx(expected, rel=1e-6), label
    years = [row for row in book["Cash flow"].values if isinstance(row[0], int | float)]
    for column, place in (("year", 0), ("lifts", 1), ("net", 10)):
        assert [row[place] for row in years] == pytest.approx(tables["cash_flow"][column].tolist())


@pytest.mark.parametrize("case", CASES)
def test_a_reader_that_does_not_calculate_sees_the_appraisals_figures(tmp_path, case):
    one, finance, changes = CASES[case]
    path = tmp_path / "appraisal.xlsx"
    check_figures(path, *written(path, one, finance | changes))


def named(book, name):
    ((sheet, cell),) = book.defined_names[name].destinations
    return book[sheet][cell]


def type_in(cell, value):
    assert not cell.protection.locked, cell
    cell.value = value


def try_input(book, row, label):
    """Do as the sheet Sensitivity says: give an input the value that it shows."""
    name, *more = TRIED[row]
    share = float(re.match(r"-?[\d.]+", label)[0]) / 100
    if label.endswith("%"):
        type_in(named(book, name), share)
        return
    cells = [named(book, name), *(named(book, one) for one in more if one in book.defined_names)]
    for column in book["Plan"].iter_cols():
        if any(cell.value in more for cell in column):
            cells += [cell for cell in column if isinstance(cell.value, int | float)]
    for cell in cells:
        type_in(cell, cell.value * (1 + share if label.endswith("more") else 1 - share))


def tornado_of(book):
    return {row[0]: row for row in book["Sensitivity"].values if row[0] in TRIED}


@pytest.fixture(scope="module")
def recalculated(tmp_path_factory):
    """Edit workbooks as an analyst would, and have LibreOffice work them out afresh."""
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed: there is no soffice on the PATH")
    folder = tmp_path_factory.mktemp("workbooks")

    @contextmanager
    def edited(name, *appraise):
        written(path := folder / f"{name}.xlsx", *appraise)
        # openpyxl saves formulas without their results, so none can be merely copied.
        yield (book := openpyxl.load_workbook(path))
        book.save(path)

    for case, (one, finance, changes) in CASES.items():
        with edited(case, one, finance) as book:
            public = {f"public_{key}": rate for key, rate in changes.get("public", {}).items()}
            for name, value in (changes | public).items():
                if name != "public":
                    type_in(named(book, name), value)
    for place, row in enumerate(TRIED):
        with edited(f"tried {row}", *UNROUND) as book:
            try_input(book, row, tornado_of(book)[row][1 + place % 2])
    with edited("other cases", two_sites()) as book:
        cases = appraised(OTHER_CASES)[1]["appraisal_cases"].set_index("item")["build"]
        for item, _, build, _ in book["No-build and build"]:
            if (key := str(item.value).removesuffix(" ($)")) in cases:
                type_in(build, cases[key])
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    convert = ["--headless", "--convert-to", "xlsx", "--outdir", folder / "out"]
    subprocess.run([office, profile, *convert, *folder.glob("*.xlsx")], check=True, timeout=300)
    return folder / "out"


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_libreoffice_gets_the_figures_of_a_run_with_the_same_rates(recalculated, case):
    one, finance, changes = CASES[case]
    expected = appraised(one, finance=finance | changes, model=CHARGED)
    check_figures(recalculated / f"{case}.xlsx", *expected)


@pytest.mark.parametrize(("place", "row"), list(enumerate(TRIED)))
@pytest.mark.slow
def test_an_input_set_as_the_sensitivity_sheet_says_gives_its_figures(recalculated, place, row):
    path = recalculated / f"tried {row}.xlsx"
    live, stated = summary_of(path), tornado_of(openpyxl.load_workbook(path))[row]
    assert live["Net present value"] == pytest.approx(stated[3 + place % 2], rel=1e-6)
    assert live["Benefit-cost ratio"] == pytest.approx(stated[6 + place % 2], rel=1e-6)
    assert stated[3] != stated[4] or stated[6] != stated[7]
    assert "run the study" not in stated[8]


@pytest.mark.slow
def test_libreoffice_makes_the_ratio_from_the_no_build_and_build_cells(recalculated):
    first, other = (
        appraised(one, model=CHARGED)[0].benefit_cost_ratio for one in (two_sites(), OTHER_CASES)
    )
    assert other < first / 2
    assert summary_of(recalculated / "other cases.xlsx")["Benefit-cost ratio"] == pytest.approx(
        other
    )


@pytest.mark.parametrize("phased", [False, True])
def test_a_cell_can_be_changed_only_if_formulas_follow_it(tmp_path, phased):
    written(tmp_path / "a.xlsx", expansion(new_site=True), {"phased": phased})
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    formulas = " ".join(cell.value for cell in cells if cell.data_type == "f")
    assert all(sheet.protection.sheet and not sheet.protection.password for sheet in book)
    assert all(cell.protection.locked for cell in cells if cell.data_type == "f")
    # These two are in formulas, but the tables would keep their number of rows.
    assert all(named(book, name).protection.locked for name in ("years", "construction_years"))
    free = [name for name in book.defined_names if not named(book, name).protection.locked]
    assert "discount_rate" in free
    assert [name for name in free if not re.search(rf"\b{name}\b", formulas)] == []


def test_the_verdict_heads_the_summary_and_every_sum_is_in_one_years_dollars(tmp_path):
    appraisal, _ = written(tmp_path / "a.xlsx", expansion(), {"dollar_year": 2026})
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert book["Summary"]["A2"].value == headline(appraisal)
    assert "xpand Ames" in book["Summary"]["A2"].value
    shown = summary_of(tmp_path / "a.xlsx")
    assert shown["Chance of a loss"] == pytest.approx(appraisal.risk_of_loss)
    assert shown["Break-even lifts"] == pytest.approx(appraisal.break_even_lifts)
    for sheet in ("Summary", "Cash flow", "Benefit-cost"):
        assert any("2026 dollars" in str(row[0]) for row in book[sheet].values)


@pytest.mark.slow
def test_every_stored_result_is_what_libreoffice_works_out(recalculated, tmp_path):
    written(tmp_path / "stored.xlsx", two_sites())
    stored, worked = (
        openpyxl.load_workbook(path, data_only=True)
        for path in (tmp_path / "stored.xlsx", recalculated / "unchanged.xlsx")
    )
    for sheet in stored:
        for cell in (cell for row in sheet for cell in row if cell.value not in (None, "")):
            found = worked[sheet.title][cell.coordinate].value
            assert found == cell.value or found == pytest.approx(cell.value, abs=1e-6), cell


def test_users_names_stay_text(tmp_path):
    sites, scenarios = ("=1+1", "<r>&</r>"), ("{=A1}", "https://example.org", "-5%")
    written(tmp_path / "a.xlsx", two_sites(), title="=NOW()", sites=sites, scenarios=scenarios)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row]
    for name in ("=NOW()", *sites, *scenarios):
        assert {cell.data_type for cell in cells if str(cell.value).strip() == name} == {"s"}
    assert not any(cell.hyperlink for cell in cells)


@pytest.mark.parametrize("illustrative", [True, False])
def test_every_sheet_says_if_the_flows_are_illustrative(tmp_path, illustrative):
    written(tmp_path / "a.xlsx", two_sites(), demand={"illustrative": illustrative})
    for sheet in openpyxl.load_workbook(tmp_path / "a.xlsx"):
        assert (sheet["A2"].value == ILLUSTRATIVE) == illustrative
