"""The defaults and the answers, beside terminals that were built."""

import json

import pandas as pd
import pytest

from benchmarks.appraisal import appraise_alone, fit_construction, standard_factor
from pipeline.study.finance import CONSTRUCTION_ERROR, Finance


@pytest.mark.usefixtures("reference_data")
def test_the_construction_defaults_are_the_fit_of_the_published_costs():
    fixed, per_lift, misses = fit_construction()
    default = Finance()
    assert default.construction_fixed == pytest.approx(fixed, abs=0.5e6)
    assert default.construction_per_lift == pytest.approx(per_lift, abs=1)
    assert round(standard_factor(misses), 1) == CONSTRUCTION_ERROR


@pytest.mark.slow
@pytest.mark.usefixtures("reference_data")
def test_on_the_real_flows_of_2015_prichard_is_not_built(tmp_path):
    """It cost $32 million, and closed after a year of 579 lifts."""
    appraisal, out = appraise_alone("Prichard", tmp_path), tmp_path / "out"
    assert json.loads((out / "solve/result.json").read_text())["selected"] == []
    assert (appraisal.build, appraisal.sites) == (False, ("Prichard",))
    assert appraisal.verdict == "do-not-build"
    assert 0 < appraisal.lifts < 15_000
    assert appraisal.npv_high < 0
    assert not pd.read_csv(out / "report/tornado.csv")["flips"].any()

    published = json.loads((out / "report/appraisal.json").read_text())
    net = pd.read_csv(out / "report/cash_flow.csv")["net"]
    discounted = net / (1 + published["discount_rate"]) ** net.index
    assert discounted.sum() == pytest.approx(published["npv"])
    assert "Do not build" in (out / "report/report.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.usefixtures("reference_data")
def test_on_the_real_flows_of_2015_millersburg_is_not_built(tmp_path):
    """It cost $35.5 million, and never ran a train."""
    assert appraise_alone("Millersburg", tmp_path).verdict != "build"
