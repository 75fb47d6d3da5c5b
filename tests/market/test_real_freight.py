"""The settings that `init` writes, on FAF4's flows of 2015 and the BTS terminals."""

import pandas as pd
import pytest

import pipeline
from benchmarks import backtest, overlap, scan, shuttles
from benchmarks.real_study import prepared, study_in, with_tables
from pipeline.errors import cautions
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.value.risk import TESTED_RANGE

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("reference_data")]


def test_the_model_tells_real_terminals_apart_on_either_layer(tmp_path):
    old, current = (
        backtest.forecast(*backtest.instance_for(tmp_path, k)) for k in ("2018", "current")
    )
    assert backtest.root_mean_square(old) <= 2.35
    assert backtest.root_mean_square(current) == pytest.approx(
        backtest.root_mean_square(old), abs=0.1
    )
    assert backtest.root_mean_square(old) < backtest.root_mean_square(backtest.one_line_rule())
    assert old["Nation"] == pytest.approx(backtest.TOTALS["Nation"], rel=0.25)
    assert old[backtest.PRICHARD] < 20_000
    assert backtest.range_of(backtest.errors(old).to_numpy()) == pytest.approx(
        TESTED_RANGE, abs=0.1
    )
    assert 0.7 <= backtest.covered(old).mean() <= 0.9


def test_real_shuttles_held_to_their_ports_are_within_a_factor_of_four(tmp_path):
    forecast = shuttles.lifts(shuttles.opened(*shuttles.instance_in(tmp_path)))
    real = shuttles.sites()["lifts"]
    assert (forecast / real)[real > 1000].between(1 / 4, 4).tolist() == [True] * 5


def test_a_site_adds_nothing_on_top_of_a_real_terminal_and_more_further_out(tmp_path):
    added = overlap.profile(tmp_path, miles=(0, 50), bearings=(90, 270))["added"].unstack("miles")
    assert (added[0].abs() < 500).all()
    assert (added[50] > added[0].abs()).all()
    assert (added[50].groupby("city").mean() > 1000).all()


@pytest.mark.parametrize(
    ("state", "railroad", "lat", "lon"),
    [("CA", "UP", 37.54, -122.34), ("AL", "CSX", 30.69, -88.17)],
    ids=["San Mateo", "west of Mobile"],
)
def test_a_site_beside_a_port_citys_ramp_mostly_moves_the_companys_own_lifts(
    tmp_path, state, railroad, lat, lon
):
    """If the ramp were taken for a dock, the site would have the city's domestic freight anew."""
    site = pd.DataFrame({"railroad": railroad, "lat": lat, "lon": lon}, ["Site"])
    transport = TransportModel(*prepared(study_in(tmp_path, state, railroad), site, "current"))
    impact = Impact(transport, (0,))
    moved = -impact.company_change.clip(max=0.0).sum()
    assert moved > impact.after.lifts[0] / 2 > 10_000


def test_the_scan_agrees_with_full_assignments(tmp_path):
    table, _ = scan.compared(*scan.counties_as_sites(tmp_path, "OH"), count=6)
    largest = table["lifts"].max()
    assert largest > 10_000
    assert table["estimated added"].to_numpy() == pytest.approx(table["added"], rel=0.15, abs=1000)


def test_a_gap_in_the_layer_is_a_caution_and_not_advice(tmp_path):
    """As published, the layer of 2018 lacks NS's yard at Charleston."""
    study = study_in(tmp_path, "SC", "NS")
    settings = [
        *with_tables(tmp_path, "2018"),
        "monte_carlo.draws=0",
        "terminals.corrections=false",
    ]
    results = pipeline.run(
        study, overrides=[*settings, "solver.must_open=Charleston County, SC"], until="analyse"
    )
    assert any("wins freight around Charleston" in text for text in cautions(results.warnings))
