"""The page in a real browser."""

import json
from itertools import combinations

import pandas as pd
import pytest
import shapely

from tests.report.reading import cells, number
from tests.studies import TERMINALS, run_study, small_study

pytestmark = pytest.mark.slow

# Two names that a careless page would run, and one that a careless spreadsheet would.
MARKUP = "<b>Upstate</b> & </script>"
TITLE = "<i>Small</i> $1 {{ study }} $2"


@pytest.fixture(scope="module")
def out(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    study = small_study(folder)
    terminals = TERMINALS.replace("Greenville", MARKUP).replace("Florence", "=1+1")
    (folder / "terminals.csv").write_text(terminals)
    settings = [f"name={TITLE}", "solver.q=2", f'solver.must_open=["{MARKUP}"]']
    run_study(study, folder / "out", *settings, "monte_carlo.test_draws=50")
    return folder / "out"


def view(page):
    return [float(value) for value in page.get_attribute("#map", "viewBox").split()]


def test_the_figures_are_those_of_the_result(page, out):
    result = json.loads((out / "solve/result.json").read_bytes())
    capacity = sum(map(round, result["capacity"].values()))
    assert f"{capacity:,} containers ({2 * capacity:,} TEU)" in page.inner_text("h1")
    assert all(site in page.inner_text("h1") for site in result["selected"])
    assert "is proven best" in page.inner_text("#assurance")
    assert number(page.inner_text("#worst-regret")) == pytest.approx(result["objective"], rel=0.005)
    for row, one in zip(cells(page, "scenarios"), result["scenarios"], strict=True):
        assert row[0] == one["name"]
        expected = [one["best_profit"], one["profit"], one["regret"]]
        assert [number(cell) for cell in row[4:]] == pytest.approx(expected, abs=0.5)
    for column, key in enumerate(("shares_before", "shares"), start=1):
        shown = [number(row[column]) / 100 for row in cells(page, "shares")]
        expected = [result[key][carrier] for carrier in ("own", "competitor", "truck")]
        assert shown == pytest.approx(expected, abs=0.0005)
    gaps = [number(row[3]) for row in cells(page, "regrets")[1:]]
    assert gaps == pytest.approx([one["gap"] for one in result["runners_up"]], abs=0.5)
    tons = [number(row[2]) for row in cells(page, "ledger")]
    assert tons == pytest.approx(pd.read_csv(out / "ledger.csv")["tons"].tolist(), abs=0.5)


def test_illustrative_flows_are_flagged_first_and_every_chart_loads(page):
    assert page.inner_text("body").startswith("Illustrative")
    widths = page.locator("img.chart").evaluate_all("all => all.map(one => one.naturalWidth)")
    assert len(widths) == 6
    assert all(widths)


def test_names_stay_text(page):
    assert page.title() == page.text_content(".study") == TITLE
    assert MARKUP in page.inner_text("h1")
    page.locator("[data-layer=chosen]", has_text="Upstate").locator("polygon").hover()
    assert page.inner_text("#tooltip").startswith(f"{MARKUP}\nChosen site")
    assert page.locator("b:text-is('Upstate'), i").count() == 0


def test_the_map_zooms_and_moves(page):
    home = view(page)
    page.click("#zoom-in")
    assert view(page)[2] < home[2]
    page.click("#view-whole")
    assert view(page)[2] > 2 * home[2]
    page.click("#view-home")
    assert view(page) == home

    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 200, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 100, steps=4)
    page.mouse.up()
    dragged = view(page)
    assert dragged[0] == pytest.approx(home[0] - 100 * home[2] / box["width"])
    page.keyboard.press("ArrowDown")
    assert view(page)[1] > dragged[1]


def test_a_county_shows_its_demand_and_its_catchments(page, out):
    name = "Orangeburg County, SC"
    names = [place[0] for place in json.loads(page.text_content("#map-data"))["places"]]
    county = page.locator(f"[data-place='{names.index(name)}']")
    county.hover()
    demand = pd.read_csv(out / "report/places.csv").set_index("name")["containers"][name]
    served = pd.read_csv(out / "report/catchments.csv").set_index(["site", "name"])["share"]
    assert f"{name}\n{demand:,.0f} containers" in page.inner_text("#tooltip")
    assert f"{served[MARKUP, name]:.1%} through {MARKUP}" in page.inner_text("#tooltip")

    by_demand = county.get_attribute("fill")
    page.select_option("#shading", label=f"Catchment of {MARKUP}")
    assert county.get_attribute("fill") not in (by_demand, "transparent")
    assert page.is_visible("#share-legend")
    assert page.locator("[data-catchment]:visible").count() == 1
    page.select_option("#shading", label="Demand")
    assert county.get_attribute("fill") == by_demand


def test_the_legend_hides_layers(page):
    for layer in ("rail", "competitor"):
        assert page.is_visible(f"[data-layer={layer}]")
        page.uncheck(f"[data-toggles={layer}]")
        assert not page.is_visible(f"[data-layer={layer}]")


@pytest.mark.parametrize("width", [360, 1200])
def test_nothing_overflows_and_labels_do_not_overlap(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.click("#view-home")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    shown = [label.bounding_box() for label in page.locator(".pin text:visible").all()]
    # The boxes include the white halo around the letters.
    boxes = [shapely.box(b["x"], b["y"], b["x"] + b["width"], b["y"] + b["height"]) for b in shown]
    assert len(boxes) >= 3
    assert not any(a.buffer(-2).intersects(b.buffer(-2)) for a, b in combinations(boxes, 2))


def test_print_keeps_the_map_and_legend_side_by_side_without_controls(page):
    page.set_viewport_size({"width": 710, "height": 930})
    page.emulate_media(media="print")
    drawn, legend = (page.locator(part).bounding_box() for part in ("#map", ".legend"))
    assert legend["y"] == drawn["y"]
    assert not page.is_visible(".toolbar")
    assert page.locator(".table").evaluate_all("all => all.every(t => t.scrollWidth <= 711)")
