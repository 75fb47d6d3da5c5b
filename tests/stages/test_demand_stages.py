"""The small study, from its flow table to the solver's instance."""

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline import InputError
from pipeline.locations import reference
from tests.studies import FLOWS, TERMINALS, run_study

COAST = ["45019", "45051"]


def lanes_after(solved, *overrides):
    run_study(*solved, *overrides, until="scenarios")
    return pd.read_parquet(solved[1] / "scenarios/lanes.parquet")


def test_the_ledger_accounts_for_every_ton(solved):
    ledger = pd.read_csv(solved[1] / "ledger.csv")
    assert dict(zip(ledger["item"], ledger["tons"], strict=True)) == pytest.approx(
        {
            "read": 1_000_000,
            "neither end in the region": 100_000,
            "mode not selected": 70_000,
            "commodity excluded": 50_000,
            "lane of 500 miles or less": 30_000,
            "kept": 750_000,
        }
    )


def test_a_lane_has_its_countys_share_of_the_tons(solved):
    people = pd.read_parquet(reference("counties.parquet")).query("state == 'SC'")
    share = people.set_index("county")["population"]["45045"] / people["population"].sum()
    lanes = pd.read_parquet(solved[1] / "containers/lanes.parquet")
    assert lanes["origin"].dtype == "str"
    lane = lanes.set_index(["origin", "destination"]).loc["45045", "state:17"]
    assert lane["tons"] == pytest.approx(400_000 * share)
    assert lane["containers"] == pytest.approx(10_000 * share)


def test_county_growth_scales_lanes_at_either_end_once(solved):
    lanes = lanes_after(solved)
    touched = lanes["origin"].isin(COAST) | lanes["destination"].isin(COAST)
    assert touched.sum() == 6
    np.testing.assert_allclose(lanes["coast"] / lanes["base"], np.where(touched, 2, 1))


@pytest.mark.parametrize(
    ("scenario", "thousand_tons"),
    [
        ("forecast = 'high'", 850),
        ("year = 2050", 1150),
        ("year = 2050, scale = 2, commodities = [35]", 1500),
        ("scale = 0, commodities = ['07']", 350),
    ],
)
def test_scenarios_from_forecasts_and_by_commodity(solved, scenario, thousand_tons):
    lanes = lanes_after(solved, f"scenarios=[{{name = 'it', {scenario}}}]")
    assert lanes["it"].sum() == pytest.approx(thousand_tons * 1000 / 40)


def test_a_commodity_can_have_its_own_payload(solved):
    lanes = lanes_after(solved, "containers.payload_lb_by_commodity={35 = 20000}")
    assert lanes["base"].sum() == pytest.approx(400_000 / 40 + 350_000 / 10)


def test_the_observed_share_is_that_of_mode_5(solved):
    shares = lanes_after(solved).groupby("destination")["observed_share"].mean()
    assert shares[["state:17", "state:25", "45045"]].tolist() == pytest.approx([0.25, 0, 0])
    summary = run_study(*solved, "model.calibrate=observed", "scenarios=[]", until="solve")
    assert 1 - summary.result["shares_before"]["truck"] == pytest.approx(100 / 750, abs=1e-6)


def test_monte_carlo_draws_follow_their_seed(solved):
    first, other, again = (
        lanes_after(solved, "monte_carlo.draws=3", f"monte_carlo.seed={seed}") for seed in (1, 2, 1)
    )
    assert first["draw 3"].equals(again["draw 3"])
    assert not first["draw 3"].equals(other["draw 3"])
    odds = pd.read_parquet(solved[1] / "scenarios/scenarios.parquet")
    assert odds["probability"].tolist() == [0.2] * 5


@pytest.mark.slow
def test_freight_that_no_road_carries_goes_to_the_ledger(solved):
    (solved[0].parent / "flows.csv").write_text(FLOWS + "45,15,1,7,1,9,9,9\n")
    summary = run_study(*solved, "region.partner_states=[]", until="filter")
    assert {row.item: row.tons for row in summary.ledger}["no road route"] == pytest.approx(9000)


def test_the_stored_instance_gives_the_stored_result(solved):
    result = pipeline.solve(pipeline.read_instance(solved[1] / "scenarios"), q=1, max_drayage=250)
    assert result.illustrative
    assert result.to_dict() == run_study(*solved, until="solve").result


def test_closed_and_screened_terminals_leave_the_instance(solved):
    lanes_after(solved, "terminals.closed=Charlotte", "terminals.min_spacing_miles=150")
    instance = pipeline.read_instance(solved[1] / "scenarios")
    left = {"Greenville", "Florence", "Savannah", "Chicago", "Worcester"}
    assert set(instance.terminals["terminal"]) == set(instance.drayage["terminal"]) == left


def test_closing_a_terminal_leaves_todays_shares_and_calibration_alone(solved):
    model = ["model.calibrate=0.3", "model.objective=network", "model.nest=0.5"]
    today = run_study(*solved, *model, until="solve").result
    closed = run_study(*solved, *model, "terminals.closed=Charlotte", until="solve").result
    assert closed["intermodal_weight"] == pytest.approx(today["intermodal_weight"])
    assert closed["shares_before"] == pytest.approx(today["shares_before"])
    assert closed["shares"]["competitor"] < 1e-12 < today["shares"]["competitor"]
    assert closed["shares"]["truck"] > today["shares"]["truck"]

    # Given that weight, the choice is the one for a network that never had the terminal.
    (solved[0].parent / "terminals.csv").write_text(TERMINALS.partition("Charlotte")[0])
    weight = f"model.intermodal_weight={today['intermodal_weight']}"
    never = run_study(*solved, *model[1:], weight, until="solve").result
    assert never["shares_before"]["competitor"] < 1e-12
    for key in ("capacity", "objective", "shares"):
        assert closed[key] == pytest.approx(never[key])


@pytest.mark.slow
def test_generated_candidates_are_busy_counties_that_pass_the_screening(solved):
    costs = [f"terminals.{cost}=10" for cost in ("fixed_cost", "variable_cost", "revenue")]
    settings = [*costs, "terminals.generate.count=2", "terminals.min_spacing_miles=100"]
    lanes_after(solved, *settings)
    sites = pd.read_parquet(solved[1] / "scenarios/sites.parquet").tail(2)
    # Charleston is larger than Horry, but too near the company's terminal at Savannah.
    assert sites["terminal"].tolist() == ["Greenville County, SC", "Richland County, SC"]
    assert sites[["status", "revenue"]].to_numpy().tolist() == [["open", 10]] * 2
    (solved[0].parent / "flows.csv").write_text(FLOWS.replace(",300,", ",301,"))
    outcomes = run_study(*solved, *settings, until="scenarios").outcomes
    assert [one.stage for one in outcomes if not one.ran] == ["places", "distances"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["demand.path=absent.csv"], "demand.path names 'absent.csv'"),
        (["demand.path=~absent/x.csv"], "there is no file"),
        (["demand.year=2041"], "2041.*2040"),
        (["demand.year=none"], "Set demand.year"),
        (["eligibility.modes=[6]"], "leave no lane.*mode not selected: 900,000"),
        (["eligibility.min_miles=5000"], "leave no lane.*Lower eligibility.min_miles"),
        (["scenarios.2.counties=Charlston, SC"], "Scenario 'coast'.*Charleston"),
        (["scenarios.2.counties=Cook, IL"], "Cook County IL.*does not keep as a county"),
        (["solver.q=4"], "q.* 4.* 3 "),
        (["solver.q=3", "terminals.min_spacing_miles=150"], "North Augusta was screened out"),
        (["terminals.generate.count=1"], "has no fixed_cost"),
        (["terminals.path=[]"], "Set terminals.path"),
    ],
)
def test_bad_input_names_its_cause_and_spares_the_last_result(solved, overrides, message):
    kept = [solved[1] / "solve/result.json", solved[1] / "ledger.csv"]
    before = [path.read_bytes() for path in kept]
    with pytest.raises(InputError, match=message):
        run_study(*solved, *overrides, until="solve")
    assert [path.read_bytes() for path in kept] == before


def test_a_site_that_nothing_can_use_draws_a_warning(solved):
    summary = run_study(*solved, "model.max_drayage_miles=1", until="solve")
    assert any("No freight can use Florence" in warning for warning in summary.warnings)


def test_a_candidate_at_sea_is_refused(solved):
    (solved[0].parent / "terminals.csv").write_text(TERMINALS + "Adrift,candidate,,31,-76,1,1,1\n")
    with pytest.raises(InputError, match="Adrift"):
        run_study(*solved, until="solve")


def test_zone_flows_need_zones(solved):
    (solved[0].parent / "flows.csv").write_text("dms_orig,dms_dest,tons_2040\n451,171,5\n")
    with pytest.raises(InputError, match=r"Set counties\.zones"):
        run_study(*solved, until="disaggregate")


def test_a_file_with_only_demand_runs_until_ingest(tmp_path):
    (tmp_path / "flows.csv").write_text(FLOWS)
    (tmp_path / "study.toml").write_text('[demand]\npath = "flows.csv"\nyear = 2050\n')
    summary = run_study(tmp_path / "study.toml", tmp_path / "out", until="ingest")
    assert [row[1:] for row in summary.ledger] == [("read", 1_400_000), ("kept", 1_400_000)]
