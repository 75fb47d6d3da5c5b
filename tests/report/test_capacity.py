"""A plan that only expands a full terminal, as every view shows it."""

import json
import shutil

import openpyxl
import pandas as pd
import pytest

import pipeline
from flows.outcome import result_text
from pipeline.study.loading import load_study
from tests.report.reading import cells, check_the_manual_lists, number
from tests.report.test_board import near
from tests.studies import TERMINALS, run_study, small_study

pytestmark = pytest.mark.slow

YARD = "<i>Savannah</i>"
SETTINGS = [
    *("model.capacity_limits=true", "model.objective=network", "model.decay=exponential"),
    *("model.alpha=0.003", "model.cost={truck_rate = 1.95, drayage_rate = 2, rail_rate = 0.85}"),
    *("solver.sizing=best", "solver.may_build_nothing=true", "solver.criterion=expected-regret"),
    "finance.expansion_per_lift=50",
]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("capacity")
    study = small_study(folder)
    rows = TERMINALS.replace("100000,70,120", ",,").replace("Savannah", YARD).splitlines()
    extra = {"terminal": "capacity,max_capacity", YARD: "500,50000", "Chicago": "5000000,"}
    rows = [f"{row},{extra.get(row.split(',')[0], ',')}" for row in rows]
    (folder / "terminals.csv").write_text("\n".join(rows))
    run_study(study, folder / "out", *SETTINGS)
    return folder / "out"


@pytest.fixture(scope="module")
def results(out):
    found = pipeline.read_results(out)
    assert (found.selected, list(found.expanded)) == ((), [YARD])
    return found


def test_the_page_the_prompt_and_the_workbook_say_to_expand(page, out, results):
    heading = page.inner_text("h1")
    assert heading.startswith(f"Expand {YARD}, adding capacity for ")
    assert heading in " ".join(repr(results).split())
    assert heading.replace("<", "&lt;").replace(">", "&gt;") in results._repr_html_()
    book = openpyxl.load_workbook(out / "report/appraisal.xlsx", data_only=True)
    shown = {row[0]: row[1] for row in book["Summary"].values}
    assert heading in shown
    assert shown["Net present value"] == pytest.approx(results.appraisal.npv)
    assert shown["Benefit-cost ratio"] == pytest.approx(results.appraisal.benefit_cost_ratio)
    assert page.is_visible("text=What would it carry?")
    page.locator("details").evaluate_all("all => all.forEach(fold => fold.open = true)")
    assert not {"nan", "None,", "inf"} & set(page.inner_text("main").split())


def test_the_page_shows_what_is_full_and_sets_expanding_beside_building(page, out, results):
    full, roomy = cells(page, "full_terminals")
    stored = results.table("full_terminals").iloc[0]
    assert (full[0], roomy[0], roomy[3]) == (YARD, "Chicago", "Never")
    keys = ["capacity", "full_from", "turned_away", "to_own", "to_competitors", "to_trucks"]
    assert [*map(number, full[2:8])] == pytest.approx(stored[keys].tolist(), rel=0.006, abs=0.5)
    assert "1 of the 2 with a stated capacity is full" in page.inner_text("#full")
    expand, build = cells(page, "expand_or_build")
    assert (expand[0], build[0]) == ("Expand", "Build")
    assert number(expand[-1]) == near(results.appraisal.npv)
    assert page.locator("#expansion").count() == 0
    check_the_manual_lists(out)


def test_the_map_and_the_sites_mark_the_terminal_that_grows(page, results):
    assert page.locator("#pins [data-layer=expanded]").text_content().strip() == YARD
    layer = results.layer("terminals").set_index("terminal")
    site = results.sites.set_index("terminal").loc[YARD]
    added = results.expanded[YARD]
    assert layer["new_capacity_containers"].dropna().to_dict() == {YARD: added}
    assert (site["selected"], site["expanded"], site["new_capacity"]) == (False, True, added)
    # Its lifts are all that it handles, and not only those that the expansion adds.
    assert site["lifts"] == results.result.lifts_after[YARD] > results.result.expected_lifts[YARD]


def test_the_terminal_and_the_history_follow_the_expansion(out, results, tmp_path):
    folder = shutil.copytree(out.parent, tmp_path / "copy")
    (entry,) = map(json.loads, (out / "history.jsonl").read_text().splitlines())
    assert (entry["expanded"], entry["verdict"]) == (results.expanded, "build")
    study, dear = folder / "study.toml", "finance.expansion_per_lift=15000"
    summary = run_study(study, folder / "out", *SETTINGS, dear, until="analyse")
    assert f"sites: {YARD} (expanded) to none" in summary.changes
    text = result_text(load_study(study), summary)
    assert "Do not build. The best plan is" in text
    assert f"The best plan is {YARD}" not in text  # At that cost it would add nothing.
    assert "Must add" not in text
    assert text.partition("Full terminal")[2].splitlines()[2].split()[:2] == [YARD, "500"]


def test_a_what_if_names_the_expansion(out, tmp_path):
    folder = shutil.copytree(out.parent, tmp_path / "copy")
    vary = {"finance.expansion_per_lift": [50, 15000]}
    table = pipeline.sweep(folder / "study.toml", vary, folder / "out", SETTINGS)
    assert table["sites"].tolist() == [f"{YARD} (expanded)", "none"]
    assert pd.notna(table["best_build"][1])
