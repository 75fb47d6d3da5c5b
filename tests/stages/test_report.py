import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from matplotlib.image import imread

from pipeline.locations import DEMO
from pipeline.report.formats import rounded_dollars
from tests.report.reading import check_the_manual_lists
from tests.studies import FLOWS, STUDY, TERMINALS, run_study, small_study

FORMULA = "=1+1"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """A study with a screened, a closed and a full terminal, and names that need care."""
    folder = tmp_path_factory.mktemp("report")
    study = small_study(folder)
    rows = TERMINALS.replace("Florence", FORMULA).replace("Greenville", "$x_{ 港").splitlines()
    extra = {"terminal": ",capacity,cost_index", "Savannah": ",10,", FORMULA: ",,1.5"}
    rows = [row + extra.get(row.split(",")[0], ",,") for row in rows]
    rows += ["Hardeeville,candidate,CSX,32.29,-81.08,1,1,1,,", "Old,own,CSX,33.5,-84.6,,,,,"]
    (folder / "terminals.csv").write_text("\n".join(rows), encoding="utf-8")
    settings = 'railroad = "CSX"\nmin_spacing_miles = 50\nclosed = ["Old"]'
    study.write_text(STUDY.replace('railroad = "CSX"', settings))
    run_study(study, folder / "out")
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def report(folder, *overrides, **scope):
    run_study(folder / "study.toml", folder / "out", *overrides, **scope)
    return words(folder / "out")


def words(out):
    """Return the page's text, having checked that no number in it is raw."""
    page = (out / "report/report.html").read_text(encoding="utf-8")
    body = page[page.index("<body") : page.index("<script")]
    text = " ".join(re.sub(r"<[^>]*>", " ", body).split())
    assert not re.findall(r"\bnan\b|\binf\b|\d\.\d{5}|\de[+-]\d", text.partition("Sources")[0])
    return text


def table(folder, name):
    return pd.read_csv(folder / f"out/report/{name}.csv")


def test_the_tables_agree_with_the_result(finished):
    result = json.loads((finished / "out/solve/result.json").read_bytes())
    capacity = table(finished, "sites")["capacity_containers"]
    assert capacity.tolist() == pytest.approx(list(result["capacity"].values()))
    assert table(finished, "scenarios")["regret"].max() == pytest.approx(result["objective"])
    base_lifts = sum(result["scenarios"][0]["lifts"].values())
    assert table(finished, "catchments")["lifts"].sum() == pytest.approx(base_lifts)
    assert table(finished, "largest_lanes")["new_lifts"].sum() == pytest.approx(base_lifts)
    (needed,) = table(finished, "expansion")["expansion_containers"]
    assert needed == pytest.approx(result["expansion"]["Savannah"]["expansion"])
    assert f"{needed:,.0f}" in words(finished / "out")


def test_every_export_is_marked_illustrative_and_holds_no_formula(finished):
    files = sorted((finished / "out/report").glob("*.csv"))
    assert len(files) == 16
    for path in files:
        cells = pd.read_csv(path)
        assert cells["illustrative"].all()
        assert not cells.astype(str).stack().str.startswith("=").any()
    assert f"'{FORMULA}" in table(finished, "terminals")["terminal"].tolist()


def test_the_manual_lists_the_columns_of_every_table(finished):
    check_the_manual_lists(finished / "out")


def test_the_geopackage_and_the_images(finished):
    path = finished / "out/report/map.gpkg"
    layers = {name: gpd.read_file(path, layer=name) for name in gpd.list_layers(path)["name"]}
    assert set(layers) == {"states", "places", "catchments", "networks", "lanes", "terminals"}
    assert all(layer.crs.to_epsg() == 4326 and len(layer) for layer in layers.values())
    assert layers["places"].is_valid.all()
    assert layers["catchments"].is_valid.all()
    terminals = layers["terminals"].set_index("terminal")
    kinds = terminals["kind"][["Hardeeville", "Old", "Chicago", "Charlotte"]].tolist()
    assert kinds == ["screened", "left out", "own", "competitor"]
    assert terminals["fixed_cost"][FORMULA] == 150_000
    assert terminals["illustrative"].all()
    illinois = layers["places"].set_index("place").geometry["state:17"]
    assert illinois.contains(terminals.geometry["Chicago"])

    images = {path.stem: imread(path) for path in (finished / "out/report/figures").iterdir()}
    assert set(images) == {"map", "regrets", "sizes", "shares", "capacity_use", "distance_bands"}
    assert all(image.std() > 0.05 for image in images.values())


@pytest.mark.slow
def test_the_same_inputs_give_the_same_bytes_in_any_folder(finished, folder):
    report(folder, only="report", force=True)
    for path in (finished / "out/report").rglob("*.*"):
        if path.suffix != ".gpkg":
            assert path.read_bytes() == (folder / path.relative_to(finished)).read_bytes(), path


@pytest.mark.slow
def test_real_flows_carry_no_flag_and_one_scenario_no_rival_plans(folder):
    settings = ["demand.illustrative=false", "solver.criterion=profit", "solver.scenarios=coast"]
    text = report(folder, *settings)
    assert "llustrative" not in text
    assert "illustrative" not in table(folder, "sites")
    assert "Profit is $" in text
    assert "Other ways to plan" not in text


@pytest.mark.slow
def test_two_hundred_scenarios_with_every_option(folder):
    text = report(
        folder,
        *("monte_carlo.draws=198", "monte_carlo.test_draws=40", "solver.criterion=cvar-regret"),
        *("solver.q=2", "solver.budget=260000", "solver.must_open=North Augusta"),
        *("model.objective=network", "model.calibrate=0.2", "model.nest=0.5"),
    )
    assert "of the 200 rows in scenarios.csv" in text
    assert "40 random futures" in text
    assert "intermodal share is 20.0%" in text
    assert table(folder, "sizes")["status"].tolist() == ["proven", "proven", "not allowed"]
    assert len(table(folder, "plans")) == 4


@pytest.mark.slow
def test_one_useless_candidate_and_no_other_terminal(folder):
    (folder / "terminals.csv").write_text("\n".join(TERMINALS.splitlines()[:2]))
    text = report(folder, "terminals.closed=[]", "monte_carlo.test_draws=5")
    assert "capacity for 0 containers" in text
    assert "loses money in every scenario: $100,000 a year" in text
    assert "no other set of sites" in text


@pytest.mark.slow
def test_the_demo_page_is_small_and_credits_its_sources(tmp_path):
    page = run_study(DEMO, tmp_path).report
    assert page.stat().st_size < 5_000_000
    for source in ("OpenStreetMap", "Census", "GeoNames", "TOFC/COFC", "Fotuhi", "illustrative"):
        assert source in words(tmp_path).partition("Sources")[2]


@pytest.mark.slow
def test_scenarios_that_all_have_probability_0_still_get_a_report(folder):
    odds = (
        '[{name="a", probability=1}, {name="b", probability=0, scale=2}, {name="c", probability=0}]'
    )
    assert "equal if all are 0" in report(
        folder, f"scenarios={odds}", 'solver.scenarios=["b", "c"]'
    )
    assert table(folder, "scenarios")["probability"].tolist() == [0.5, 0.5]


def test_the_page_says_how_counties_got_their_tons(finished):
    text = words(finished / "out")
    assert "County tons are estimates. The freight table gives flows between states" in text
    assert "in proportion to population" in text


@pytest.mark.slow
def test_carload_rail_is_not_called_a_truck(folder):
    (folder / "flows.csv").write_text(FLOWS.replace("45,17,1,7,", "45,17,2,7,"))
    text = report(folder, "eligibility.modes=[1, 2, 5]")
    assert "Truck or carload rail" in text
    assert "Truck all the way" not in text
    lanes = pd.read_parquet(folder / "out/scenarios/lanes.parquet")
    assert set(lanes["carload_share"][lanes["destination"] == "state:17"]) == {1.0}
    assert set(lanes["carload_share"][lanes["origin"] == "state:17"]) == {0.0}


@pytest.mark.slow
def test_the_report_prepares_no_model(folder):
    call = "pipeline.run('study.toml', 'out', only='report', force=True)"
    script = f"import sys, pipeline; {call}; print(*sys.modules)"
    before = (folder / "out/report/report.html").stat().st_mtime_ns
    root = {"PYTHONPATH": str(Path(__file__).parents[2])}
    loaded = subprocess.check_output(
        [sys.executable, "-c", script], cwd=folder, env=os.environ | root, text=True
    ).split()
    assert (folder / "out/report/report.html").stat().st_mtime_ns > before
    heavy = {"numba", "scipy", "pipeline.market.choice.sums.routes", "pipeline.siting.problem"}
    assert not heavy & set(loaded)


@pytest.mark.slow
def test_building_nothing_without_an_appraisal(folder):
    (folder / "terminals.csv").write_text(TERMINALS.replace("100000", "9000000"))
    text = report(folder, "terminals.closed=[]", "solver.may_build_nothing=true")
    result = json.loads((folder / "out/solve/result.json").read_bytes())["best_build"]
    loss = -sum(one["probability"] * one["profit"] for one in result["scenarios"])
    assert f"Do not build. The best site is {result['selected'][0]}," in text
    assert f"a subsidy of ${loss / 1e6:.3g} million a year" in text
    assert "chosen" not in set(table(folder, "terminals")["kind"])


@pytest.mark.slow
def test_a_closure_is_counted_beside_the_plans_own_money(folder):
    text = report(folder, "terminals.closed=Savannah", "model.objective=network")
    change = json.loads((folder / "out/solve/result.json").read_bytes())["network_profit"]
    assert "leaves out the closing of Savannah" in text
    assert f"{'rises' if change > 0 else 'falls'} by {rounded_dollars(abs(change))} a year" in text
    assert "against the network after the closures" in text


@pytest.mark.parametrize(
    "settings", [[], ["finance.years=20", "monte_carlo.test_draws=5", "opportunities.count=1"]]
)
@pytest.mark.slow
def test_a_budget_that_no_site_fits_leaves_building_nothing(folder, settings):
    text = report(folder, "solver.budget=10", "solver.may_build_nothing=true", *settings)
    assert "Do not build. No site that is allowed fits the budget." in text
