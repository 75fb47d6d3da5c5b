"""Every county of the small study's region, scored as a site."""

import shutil

import pandas as pd
import pytest

from pipeline import InputError, read_instance
from pipeline.earth import straight_miles
from pipeline.market.choice.model import TransportModel
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study
from pipeline.whatif import designs
from pipeline.whatif.comparison import compare_cases
from tests.studies import TERMINALS, run_study, small_study

SETTINGS = [
    *("opportunities.count=3", "finance.discount_rate=0.07", "terminals.min_spacing_miles=100"),
    *("model.decay=exponential", "model.alpha=0.003", "model.nest=0.5", "model.objective=network"),
    "model.cost={truck_rate = 1.95, drayage_rate = 4.5, rail_rate = 0.85}",
    "terminals.railroad=CSX Transportation",
    *("ports.source=bundled", "monte_carlo.draws=2", "terminals.closed=Charlotte"),
]


@pytest.fixture(scope="module")
def _scored_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scored")
    run_study(small_study(folder), folder / "out", *SETTINGS, until="scenarios")
    return folder


@pytest.fixture
def scored(_scored_once, tmp_path):
    folder = shutil.copytree(_scored_once, tmp_path / "scored")
    return folder / "study.toml", folder / "out"


def ranked(scored):
    return pd.read_parquet(scored[1] / "scenarios/opportunities.parquet")


def test_the_best_counties_join_the_planners_candidates(scored):
    counties = ranked(scored)
    assert counties["county"].str.startswith("45").all()
    assert counties["npv"].is_monotonic_decreasing
    best = counties[counties["candidate"]]
    assert best.index[0] == counties.index[~counties["screened"]][0]
    assert (straight_miles(best, best) < 50).sum() == len(best) == 3
    terminals = pd.read_parquet(scored[1] / "scenarios/terminals.parquet")
    candidates = terminals.query("role == 'candidate'")
    assert set(candidates["terminal"]) == {"Greenville", "North Augusta", "Florence", *best["name"]}
    assert set(candidates["railroad"]) == {"CSX"}
    assert candidates["own_miles"].min() >= 100


@pytest.mark.slow
def test_a_countys_score_is_that_of_a_terminal_listed_at_its_centre(scored):
    counties = ranked(scored).query("not screened").sample(10, random_state=0)
    rows = [f"{one.county},candidate,CSX,{one.lat},{one.lon},,," for one in counties.itertuples()]
    (scored[0].parent / "terminals.csv").write_text(TERMINALS + "\n".join(rows))
    chosen = ranked(scored).query("candidate").iloc[0]
    for site, lifts in [*counties[["county", "lifts"]].to_numpy(), chosen[["terminal", "lifts"]]]:
        forced = f"solver.must_open=['{site}']"
        scenarios = run_study(*scored, *SETTINGS, forced, until="solve").result["scenarios"]
        expected = sum(one["probability"] * one["lifts"][site] for one in scenarios)
        assert expected == pytest.approx(lifts, rel=0.02)


@pytest.mark.parametrize(
    "change", ["finance.discount_rate=0.02", "terminals.variable_cost=5", "table"]
)
def test_new_costs_repeat_neither_the_routing_nor_the_scan(scored, change):
    before, settings = ranked(scored), [change]
    if change == "table":
        (scored[0].parent / "terminals.csv").write_text(TERMINALS.replace(",70,", ",71,"))
        settings = []
    outcomes = run_study(*scored, *SETTINGS, *settings, until="scenarios").outcomes
    assert {one.stage for one in outcomes if one.ran} - {"terminals"} == {"scenarios"}
    assert ranked(scored)["npv"].equals(before["npv"]) == (change == "table")


@pytest.mark.parametrize(("miles", "some_outside"), [(20, True), (500, False)])
def test_candidates_keep_to_the_companys_territory(scored, miles, some_outside):
    run_study(*scored, *SETTINGS, f"opportunities.territory_miles={miles}", until="scenarios")
    counties = ranked(scored).set_index("name")
    # The company's terminals span a triangle whose eastern side runs from Savannah to Worcester.
    assert counties["outside_territory"]["Charleston County, SC"] == some_outside
    assert not counties["outside_territory"]["Richland County, SC"]
    assert not counties.query("candidate")["outside_territory"].any()


@pytest.mark.slow
def test_a_region_with_no_county_on_track_is_refused(scored):
    with pytest.raises(InputError, match=r"No county.*Raise opportunities\.max_rail_miles"):
        run_study(*scored, *SETTINGS, "opportunities.max_rail_miles=1e-6", until="scenarios")


def test_the_stage_needs_its_section(scored):
    with pytest.raises(InputError, match=r"Add \[opportunities\]"):
        run_study(*scored, until="opportunities")


def test_growth_is_that_of_the_selected_flows_forecast(scored):
    years = pd.read_parquet(scored[1] / "select/years.parquet")
    assert years.to_numpy().tolist() == [[2040, 780_000], [2050, 1_180_000]]


@pytest.mark.slow
def test_other_odds_may_choose_a_county_that_the_study_did_not_shortlist(scored):
    far = '{name = "upstate", scale = 300, counties = ["Oconee, SC"], probability = 0.001}'
    coast = '{name = "coast", scale = 30, counties = ["Horry, SC"], probability = 0.999}'
    changes = ["opportunities.count=1", "monte_carlo.draws=0", f"scenarios=[{far}, {coast}]"]
    banned = 'solver.must_not_open=["Greenville"]'
    run_study(*scored, *SETTINGS, *changes, banned, until="scenarios")
    shortlist = set(ranked(scored).query("candidate")["terminal"])
    run = Run(load_study(scored[0], [*SETTINGS, *changes, banned]), scored[1])
    table = compare_cases(run, designs.odds(run.study, [], []), map).table
    assert "problem" not in table
    assert {site for site in table["sites"] if "County" in site} - shortlist


@pytest.mark.slow
def test_a_new_rate_writes_no_lane_and_gives_what_a_first_run_does(scored, tmp_path):
    settings = [*SETTINGS, "model.trains={}", "model.calibrate=0.2"]
    run_study(*scored, *settings, until="analyse")
    lanes = (scored[1] / "scenarios/lanes.parquet").stat()
    changed = [*settings, "finance.line_haul_margin=900", "finance.lift_revenue=20"]
    again = run_study(*scored, *changed, until="analyse")
    assert [one.stage for one in again.outcomes if one.ran] == ["scenarios", "solve", "analyse"]
    assert (scored[1] / "scenarios/lanes.parquet").stat().st_mtime_ns == lanes.st_mtime_ns

    shutil.copytree(scored[1], anew := tmp_path / "anew", ignore=shutil.ignore_patterns("memo"))
    for stage in ("solve", "analyse"):
        shutil.rmtree(anew / stage)
    run_study(scored[0], anew, *changed, until="analyse")
    for name in ("solve/result.json", "analyse/facts.json", "analyse/tornado.parquet"):
        assert (scored[1] / name).read_bytes() == (anew / name).read_bytes()

    # The stage starts from the stored fit, and has factors in place of the draws' columns.
    options = load_study(scored[0], changed).options()
    alone = TransportModel(read_instance(anew / "scenarios"), options).today.no_build
    assert sum(again.answer.lifts_before.values()) == pytest.approx(alone.lifts.sum(), rel=1e-5)
