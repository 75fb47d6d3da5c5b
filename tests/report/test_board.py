"""The page of a study with ports, trains, scored counties and an appraisal, in a real browser."""

import io
import json
import re
import shutil

import geopandas as gpd
import openpyxl
import pandas as pd
import pytest

from pipeline.errors import CAUTION
from pipeline.report.terminal import describe
from tests.report.reading import cells, check_the_manual_lists, number
from tests.studies import TERMINALS, run_study, small_study

pytestmark = pytest.mark.slow

MARKUP = "<b>Windy</b> & </script>"
SETTINGS = [
    *(
        "opportunities.count=3",
        "opportunities.territory_miles=20",
        "ports.source=bundled",
        "terminals.min_spacing_miles=100",
    ),
    *("model.decay=exponential", "model.alpha=0.003", "model.nest=0.5"),
    "model.cost={truck_rate = 1.95, drayage_rate = 4.5, rail_rate = 0.85}",
    "model.trains={half_volume = 500, minimum_lifts = 1e6}",
    *("solver.sizing=best", "solver.may_build_nothing=true", "solver.criterion=expected-regret"),
    "finance.operating_cost=1e3",
]
CHEAP = "finance.construction_fixed=2e6"


@pytest.fixture(scope="module")
def out(browser, tmp_path_factory):
    folder = tmp_path_factory.mktemp("board") / "new!"  # GDAL reads "!" as an archive's end.
    study = small_study(folder)
    rows = TERMINALS.replace("100000,70,120", ",,").replace("Chicago", MARKUP).splitlines()
    lifts = {"terminal": "lifts", "Savannah": "9000", "Charlotte": "0"}
    rows = [f"{row},{lifts.get(row.split(',')[0], '')}" for row in rows]
    (folder / "terminals.csv").write_text("\n".join(rows))
    run_study(study, folder / "out", *SETTINGS, CHEAP)
    return folder / "out"


def table(out, name):
    return pd.read_csv(out / f"report/{name}.csv", dtype={"county": str})


def appraisal_in(out):
    return json.loads((out / "report/appraisal.json").read_bytes())


def shape_of(page, county):
    names = [place[0] for place in json.loads(page.text_content("#map-data"))["places"]]
    return page.locator(f"[data-place='{names.index(county)}']")


def near(value):
    """The page gives three significant figures."""
    return pytest.approx(value, rel=0.006, abs=0.006)


def test_the_first_screen_has_the_decision_and_the_appraisals_figures(page, out):
    appraisal, (site,) = appraisal_in(out), table(out, "services").to_dict("records")
    assert f"uild at {site['site']}" in page.inner_text("h1")
    assert number(page.inner_text("#risk")) == pytest.approx(
        100 * appraisal["risk_of_loss"], abs=0.5
    )
    shown = {"lifts": "lifts", "cost": "construction_cost", "npv": "npv"}
    for name, key in (shown | {"benefit-cost": "benefit_cost_ratio"}).items():
        assert number(page.inner_text(f"#{name}")) == near(appraisal[key])
        assert page.locator(f"#{name}").bounding_box()["y"] < 500
    ends = [number(end) for end in page.inner_text("#lifts + dd").partition(": ")[2].split(" to ")]
    assert ends == pytest.approx([appraisal["lifts_p10"], appraisal["lifts_p90"]], rel=0.05)
    assert site["site"] in page.inner_text("#below-minimum")
    ends = page.inner_text("#npv + dd").partition(": ")[2].split(" to ")
    assert [*map(number, ends)] == pytest.approx(
        [appraisal["npv_p10"], appraisal["npv_p90"]], rel=0.05
    )


def test_only_cautions_are_on_the_first_screen_and_other_warnings_are_folded(page, out):
    warnings = page.locator("#warnings li").all_text_contents()
    assert {text.startswith(CAUTION) for text in warnings} == {True, False}
    for text in warnings:
        assert (text in page.inner_text("main")) == text.startswith(CAUTION)
        assert (text in page.inner_text("header")) == text.startswith(CAUTION)


def test_savings_are_shown_by_lane_and_the_logsum_apart_from_the_ratio(page, out):
    appraisal, lanes = appraisal_in(out), table(out, "savings").head(6)
    assert [number(row[-1]) for row in cells(page, "savings")] == near(lanes["saving"].tolist())
    sums = re.findall(r"\$[\d,.]+(?: million)?", page.inner_text("#consumer-surplus"))
    assert [*map(number, sums)] == near(
        [appraisal["shipper_saving"], appraisal["consumer_surplus"]]
    )
    cases = openpyxl.load_workbook(
        io.BytesIO((out / "report/appraisal.xlsx").read_bytes()), data_only=True
    )
    shown = {row[0]: row[1] for row in cases["Summary"].values}
    assert shown["Benefit-cost ratio"] == pytest.approx(appraisal["benefit_cost_ratio"])


def test_the_money_the_freight_and_the_risk_are_those_of_the_tables(page, out):
    values = {row[0]: number(row[1]) for row in cells(page, "benefit_cost")}
    worth = appraisal_in(out)["benefit_cost_ratio"]
    assert values["All benefits"] / values["Construction"] == pytest.approx(worth, rel=0.01)
    plans = [number(row[1]) for row in cells(page, "appraisal_plans")]
    assert plans == near(table(out, "appraisal_plans")["npv"].tolist())
    first = page.locator(".site tbody tr").first.locator("td").all_inner_texts()
    lane = table(out, "site_lanes").iloc[0]
    assert [number(cell) for cell in first[1:3]] == near([lane["outbound"], lane["inbound"]])
    for name, flips in table(out, "tornado")[["input", "flips"]].to_numpy():
        assert (name.lower() in page.inner_text("#flips")) == flips
    assert {row[0] for row in cells(page, "backtest")} == {"Savannah", "Charlotte"}
    page.locator("details").evaluate_all("all => all.forEach(fold => fold.open = true)")
    assert not re.findall(r"\bnan\b|\binf\b|\d\.\d{5}(?!/)", page.inner_text("main"))


def test_choosing_a_county_shows_its_figures_and_draws_its_lanes(page, out):
    scores = table(out, "opportunities")
    best = scores[scores["candidate"]]
    assert [number(row[3]) for row in cells(page, "opportunities")] == near(best["npv"].tolist())
    page.locator("[data-county]").nth(1).click()
    assert page.inner_text("#county-name") == best["name"].iloc[1]
    page.click("#county-close")
    assert page.is_visible("#opportunities")

    county = scores.set_index("name").loc["Orangeburg County, SC"]
    shape_of(page, county.name).click(force=True)
    assert page.inner_text("#county-name") == county.name
    lifts, _, npv, ratio = page.locator("#county-figures dd").all_inner_texts()[:4]
    expected = county[["lifts", "npv", "benefit_cost_ratio"]].tolist()
    assert [number(lifts), number(npv), number(ratio)] == near(expected)
    lanes = table(out, "opportunity_lanes").query("county == @county.county")
    assert (lanes["trains_per_week"] < 1).any()
    lanes = lanes[lanes["trains_per_week"] >= 1]
    markets = page.locator("#county-lanes td:first-child").all_inner_texts()
    assert markets == lanes["market"].tolist()
    assert "Chicago, IL" in markets
    assert not page.is_visible("#county-no-lanes")
    assert page.locator("#county-flows path").count() == len(lanes)

    box = page.locator("#map").bounding_box()
    page.mouse.move(box["x"] + 30, box["y"] + 30)
    page.mouse.down()
    page.mouse.move(box["x"] + 90, box["y"] + 30, steps=3)
    page.mouse.up()
    assert page.inner_text("#county-name") == county.name


def test_a_county_outside_the_territory_is_muted_and_has_no_rank(page, out):
    scores = table(out, "opportunities").set_index("name")
    far = scores.index[scores["outside_territory"]]
    assert page.inner_text("#ranking h3").startswith(f"The best of {len(scores) - len(far)} ")
    county = shape_of(page, "Georgetown County, SC")
    swatch = page.locator("[data-legend]:visible li", has_text="Outside").locator(".swatch")
    assert county.get_attribute("fill") in swatch.get_attribute("style")
    county.click(force=True)
    assert page.is_visible("#county-outside")
    assert not page.is_visible("#county-rank")


def test_the_map_shades_by_each_score_and_draws_ports_and_flows(page):
    def fills():
        return page.locator("[data-place]").evaluate_all("a => a.map(p => p.getAttribute('fill'))")

    seen = [fills()]
    for name in ("Lifts a year", "Benefit-cost ratio", "Net present value"):
        page.select_option("#shading", label=name)
        assert page.inner_text("[data-legend]:visible h3").startswith(name)
        seen.append(fills())
    assert seen[0] == seen[3] != seen[1]
    assert page.locator("[data-flow]").count() > 0
    assert page.locator("[data-layer=port]", has_text="Port of Charleston").count() == 1


def test_a_phone_needs_no_sideways_scroll_and_print_opens_the_assumptions(page):
    page.set_viewport_size({"width": 360, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert not page.is_visible("#assumptions")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.is_visible("#assumptions")
    assert not page.is_visible("#ledger")
    page.click("text=Checks on the freight")
    added = next(row for row in cells(page, "ledger") if row[0] == "Added: modelled port freight")
    assert number(added[2]) > 0


def test_the_exports(out):
    check_the_manual_lists(out)
    assert table(out, "cash_flow")["discounted"].sum() == pytest.approx(appraisal_in(out)["npv"])
    assert (out / "report/appraisal.xlsx").read_bytes().startswith(b"PK")
    path = shutil.copy(out / "report/map.gpkg", out.parents[1])
    counties = gpd.read_file(path, layer="opportunities")
    assert counties["npv"].tolist() == pytest.approx(table(out, "opportunities")["npv"].tolist())
    centres = gpd.GeoSeries.from_xy(counties["lon"], counties["lat"], crs=counties.crs)
    assert counties.envelope.contains(centres).all()
    assert {"ports", "rail_lanes"} < set(gpd.list_layers(path)["name"])


def test_do_not_build_leads_the_page_and_the_terminal(browser, out, tmp_path):
    folder = shutil.copytree(out.parent, tmp_path / "dear")
    dear = "finance.construction_fixed=1e9"
    summary = run_study(folder / "study.toml", folder / "out", *SETTINGS, dear)
    appraisal, page = appraisal_in(folder / "out"), browser.new_page()
    page.goto(summary.report.as_uri())
    assert page.inner_text("h1") == "Do not build."
    why = page.inner_text("#explanation")
    assert why.startswith(f"The best plan is {appraisal['sites'][0]},")
    needs = re.search(
        r"need more capacity and (.+) lifts a year, .* subsidy of (.+)\.$", why
    ).groups()
    expected = [appraisal["break_even_lifts_resized"], appraisal["subsidy_needed"]]
    assert [number(need) for need in needs] == near(expected)
    assert page.locator("[data-layer=chosen]").count() == 0
    text = " ".join(describe(summary.answer, summary.facts).split())
    assert text.startswith(f"Do not build. {why}")
    assert f"Net present value {page.inner_text('#npv')}" in text
    page.close()
