import json

import pandas as pd
import pytest

from pipeline import InputError
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study
from pipeline.whatif import designs
from pipeline.whatif.comparison import compare_cases
from tests.studies import TERMINALS, run_study


@pytest.fixture
def run(solved):
    return Run(load_study(solved[0]), solved[1])


def result_with(solved, *overrides):
    return run_study(*solved, *overrides, until="solve").result


def stages_run_by_cases(run):
    return {path.parent.name for path in run.out.glob("whatif/cases/*/*/notes.json")}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("a.b=1, 2.5", [1, 2.5]),
        ("a.b=power,exponential,none", ["power", "exponential", None]),
        ('a.b=paper,[24,35],"x, y"', ["paper", [24, 35], "x, y"]),
        ('a.b=[1,2],[],"x, y"', [[1, 2], [], "x, y"]),
    ],
)
def test_variations(text, values):
    assert designs.parse_variation(text) == ("a.b", values)


def test_a_sweep_only_solves_and_matches_separate_runs(run, solved):
    before = (run.out / "solve/result.json").read_bytes()
    sweep = designs.sweep(
        run.study, [("model.max_drayage_miles", [100, 250]), ("solver.q", [1, 2])]
    )
    table = pd.read_csv(compare_cases(run, sweep, map).path)
    assert stages_run_by_cases(run) == {"solve"}
    assert (run.out / "solve/result.json").read_bytes() == before
    assert (run.out / "whatif/sweep.png").read_bytes().startswith(b"\x89PNG")
    assert set(table["flows"]) == {"illustrative"}
    for row in table.to_dict("records"):
        alone = result_with(solved, *(f"{key}={row[key]}" for key in table.columns[:2]))
        assert row["sites"] == "; ".join(alone["selected"])
        assert row["own_share"] == pytest.approx(alone["shares"]["own"])
        assert row["objective"] == pytest.approx(alone["objective"])


def test_a_sweep_of_an_early_setting_reuses_the_routing(run):
    sweep = designs.sweep(run.study, [("demand.year", [2040, 2050])])
    first, second = compare_cases(run, sweep, map).table["capacity"]
    assert second > first
    assert "ingest" in stages_run_by_cases(run)
    assert "distances" not in stages_run_by_cases(run)


def test_an_impossible_case_is_reported_beside_the_others(run):
    comparison = compare_cases(run, designs.sweep(run.study, [("solver.q", [3, 4])]), map)
    assert comparison.table["problem"].isna().tolist() == [True, False]
    assert "Not solved" in comparison.text
    with pytest.raises(InputError, match="4"):
        compare_cases(run, designs.sweep(run.study, [("solver.q", [4])]), map)
    with pytest.raises(InputError, match="Did you mean 'seed'"):
        designs.sweep(run.study, [("solver.sed", [1])])


def test_closures_are_set_against_todays_network(run, solved):
    table = compare_cases(run, designs.closures(run, [2]), map).table.set_index(
        ["closed", "opened"]
    )
    assert len(table) == 5
    today = result_with(solved)["shares_before"]["own"]
    closed = result_with(solved, "terminals.closed=Chicago", "solver.q=2")["shares"]["own"]
    assert table.loc[("none", 0), "own_share"] == pytest.approx(today)
    assert table.loc[("Chicago", 2), "own_share_change"] == pytest.approx(closed - today)


@pytest.mark.slow
def test_today_comes_before_the_studys_own_closures(solved):
    today = result_with(solved)["shares_before"]["own"]
    result_with(solved, "terminals.closed=Worcester")
    run = Run(load_study(solved[0], ["terminals.closed=Worcester"]), solved[1])
    table = compare_cases(run, designs.closures(run, [1]), map).table
    assert table["closed"][:3].tolist() == ["none", "Worcester", "Worcester; Savannah"]
    assert table["own_share"][0] == pytest.approx(today)


def test_closures_with_no_solvable_case_are_refused(run):
    with pytest.raises(InputError, match="q is 9"):
        compare_cases(run, designs.closures(run, [9]), map)


def test_a_case_shows_its_own_lost_tons_and_warnings(run):
    (run.study.path.parent / "odd.csv").write_text(
        "dms_orig_cnty,dms_dest_cnty,tons_2040\n45045,17031,1\n45999,17031,9\n"
    )
    comparison = compare_cases(
        run, designs.sweep(run.study, [("demand.path", ["flows.csv", "odd.csv"])]), map
    )
    assert comparison.table["tons"].tolist() == pytest.approx([750_000, 1000])
    assert "Warning, row 2: No county belongs to 45999, so 9,000 tons" in comparison.text
    ledger = pd.read_csv(run.out / "whatif/cases" / comparison.table["case"][1] / "ledger.csv")
    assert ledger["tons"].tolist() == [10_000, 9000, 1000]


def test_odds_weight_the_regret(run, solved):
    table = compare_cases(run, designs.odds(run.study, ["base", "coast"], [[0.9, 0.1]]), map).table
    odds = ["scenarios.1.probability=0.9", "scenarios.2.probability=0.1"]
    alone = result_with(solved, *odds, "solver.criterion=expected-regret")
    assert table["objective"].tolist() == pytest.approx([alone["objective"]])
    assert [case.labels["likeliest"] for case in designs.odds(run.study, [], []).cases] == [
        "base",
        "coast",
    ]
    with pytest.raises(InputError, match="sum to 1"):
        designs.odds(run.study, [], [[0.5, 0.4]])


def test_scenarios_alone_and_together(run, solved):
    result = result_with(solved)
    alone = compare_cases(run, designs.each_scenario(run), map).table
    best = [scenario["best_profit"] for scenario in result["scenarios"]]
    assert alone["objective"].tolist() == pytest.approx(best)
    together = compare_cases(run, designs.more_scenarios(run), map).table
    assert together["objective"][0] == pytest.approx(result["objective"])


def test_named_sites_have_the_regret_of_that_runner_up(run, solved):
    result = result_with(solved)
    runner_up = result["runners_up"][-1]
    table = compare_cases(run, designs.sites(run.study, runner_up["selected"]), map).table
    assert table["named_regret"].tolist() == pytest.approx(list(runner_up["regret"].values()))
    assert table["optimum_regret"].max() == pytest.approx(result["objective"])
    with pytest.raises(InputError, match="Did you mean 'Florence'"):
        compare_cases(run, designs.sites(run.study, ["Florenc"]), map)


@pytest.mark.slow
def test_a_name_that_looks_like_a_formula_stays_text(run):
    (run.study.path.parent / "terminals.csv").write_text(TERMINALS.replace("Florence", "=1+1"))
    comparison = compare_cases(run, designs.sites(run.study, ["=1+1"]), map)
    assert ",'=1+1," in comparison.path.read_text()


def test_a_sweep_leads_with_expected_profit(run, solved):
    comparison = compare_cases(run, designs.sweep(run.study, [("solver.q", [1, 2])]), map)
    assert list(comparison.table)[:2] == ["solver.q", "expected_profit"]
    for q in (1, 2):
        scenarios = result_with(solved, f"solver.q={q}")["scenarios"]
        profit = sum(one["probability"] * one["profit"] for one in scenarios)
        assert [str(q), f"${profit:,.0f}"] in [
            line.split()[:2] for line in comparison.text.splitlines()
        ]


@pytest.mark.parametrize("objective", ["terminal", "network"])
@pytest.mark.slow
def test_closing_a_terminal_is_charged_the_margin_that_it_loses(solved, objective):
    run = Run(load_study(solved[0], [f"model.objective={objective}"]), solved[1])
    table = compare_cases(run, designs.closures(run, [1]), map).table
    assert list(table)[:3] == ["closed", "opened", "network_profit"]
    result = result_with(solved, f"model.objective={objective}", "terminals.closed=Savannah")
    (site,), own = result["selected"], ("Savannah", "Chicago", "Worcester")
    lifts = sum(one["probability"] * one["lifts"][site] for one in result["scenarios"])
    gained = sum(result["lifts_after"].get(k, 0) - result["lifts_before"][k] for k in own)
    row = table.set_index("closed").loc["Savannah"]
    assert row["network_profit"] == pytest.approx(
        120 * lifts - 70 * result["capacity"][site] - 100_000 + 50 * gained
    )
    assert (row["expected_profit"] == row["network_profit"]) == (objective == "network")


def test_plans_for_different_scenarios_are_judged_on_all_of_them(run, solved):
    table = compare_cases(run, designs.each_scenario(run), map).table
    assert list(table)[:2] == ["scenario", "overall_profit"]
    # Built for the base scenario, the site is full in the busier one too.
    assert table["overall_profit"][0] == pytest.approx(table["objective"][0])
    assert table["overall_profit"][1] < table["objective"][1]
    table = compare_cases(run, designs.odds(run.study, [], [[0.9, 0.1], [0.8, 0.2]]), map).table
    assert (
        table["sites"].nunique()
        == table["overall_profit"].nunique()
        == 1
        < table["expected_profit"].nunique()
    )


def test_a_million_cases_are_refused(run):
    with pytest.raises(InputError, match="1,000,000 cases"):
        designs.sweep(
            run.study, [(f"solver.{key}", range(1, 101)) for key in ("q", "seed", "restarts")]
        )


def test_a_chart_leads_with_the_profit_that_compares_its_rows(run, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "pipeline.report.whatif.save_png", lambda axes, *_, **__: drawn.extend(axes.containers[0])
    )
    table = compare_cases(run, designs.sweep(run.study, [("solver.q", [1, 2])]), map).table
    assert [bar.get_width() for bar in drawn] == pytest.approx(table["expected_profit"].tolist())


MAY_DECLINE = ("solver.sizing=best", "solver.may_build_nothing=true")
CHEAP = ("finance.construction_fixed=1e6", "finance.construction_per_lift=10")


@pytest.mark.slow
def test_with_finance_a_sweep_leads_with_the_appraisals_net_present_value(solved):
    run_study(*solved, *MAY_DECLINE, *CHEAP, until="analyse")
    appraisal = json.loads((solved[1] / "analyse/facts.json").read_bytes())["appraisal"]
    run = Run(load_study(solved[0], [*MAY_DECLINE, *CHEAP]), solved[1])
    sweep = designs.sweep(run.study, [("finance.construction_fixed", [1e6, 1e8])])
    comparison = compare_cases(run, sweep, map)
    cheap, dear = comparison.table.to_dict("records")
    assert list(cheap)[1] == "npv"
    assert cheap["npv"] == pytest.approx(appraisal["npv"])
    assert (dear["sites"], dear["npv"]) == ("none", 0)
    assert dear["best_build"] == cheap["sites"]
    assert f"-${-dear['best_build_npv']:,.0f}" in comparison.text

    named = compare_cases(run, designs.sites(run.study, appraisal["sites"]), map).table
    assert named["named_npv"][0] == pytest.approx(appraisal["npv"])
    alone = compare_cases(run, designs.each_scenario(run), map).table
    assert list(alone)[1] == "overall_npv"


@pytest.mark.slow
def test_building_nothing_passes_through_every_what_if(solved):
    (solved[0].parent / "terminals.csv").write_text(TERMINALS.replace("100000", "9000000"))
    run_study(*solved, *MAY_DECLINE, until="scenarios")
    run = Run(load_study(solved[0], MAY_DECLINE), solved[1])
    for whatif in (designs.odds(run.study, [], []), designs.more_scenarios(run)):
        table = compare_cases(run, whatif, map).table
        assert set(table["sites"]) == {"none"}
        assert set(table["overall_profit"]) == {0}
        assert (table["best_build_profit"] < -8e6).all()
    closures = compare_cases(run, designs.closures(run, [1]), map).table.set_index("closed")
    assert closures["network_profit"]["Savannah"] < 0 == closures["network_profit"]["none"].max()
    named = compare_cases(run, designs.sites(run.study, ["Florence"]), map)
    assert "Optimum: build nothing." in named.text
    assert named.table["named_regret"].tolist() == (-named.table["named_profit"]).tolist()
