"""Each bar of the tornado against a whole new valuation, on the shipped settings."""

import numpy as np
import pytest

from pipeline.analysis.appraisal import revaluation
from pipeline.analysis.appraisal.revaluation import Revaluation
from pipeline.analysis.appraisal.solved import valued
from pipeline.analysis.appraisal.tornado import tornado
from pipeline.errors import InputError
from pipeline.siting.problem import SitingProblem
from pipeline.study.finance import Emissions
from pipeline.study.solver import Options
from tests.market.worlds import SHIPPED, RandomMarket

MARKET, PLAN, COST = RandomMarket(1), {"Site": 80_000.0}, SHIPPED["model"]["cost"]
CASES = {
    ("Truck prices", "low"): {"cost": COST | {"truck_rate": 1.95 * 0.9, "port_truck_rate": 2.34}},
    ("Rail prices", "high"): {"cost": COST | {"rail_rate": 0.85 * 1.1}},
    ("Sensitivity to cost (alpha)", "high"): {"alpha": 0.003},
    ("Likeness of routes (nest)", "low"): {"nest": 0.75 * SHIPPED["model"]["nest"]},
    ("Margin on the line haul", "low"): {"finance": {"line_haul_margin": 150}},
    ("Charge for a lift", "low"): {"finance": {"lift_revenue": 35 * 0.7}},
    ("Charge for a lift", "high"): {"finance": {"lift_revenue": 35 * 1.3}},
    ("Cost of a lift", "high"): {"finance": {"lift_cost": 52}},
    ("Operating cost and upkeep", "high"): {"finance": {"operating_cost": 915e3, "upkeep": 0.015}},
    ("Growth of freight", "high"): {"finance": {"growth": 0.024}},
    ("Discount rate", "low"): {"finance": {"discount_rate": 0.04}},
    ("Public discount rate", "low"): {"finance": {"public": {"discount_rate": 0.04}}},
}


@pytest.fixture(scope="module")
def problem():
    return SitingProblem(MARKET.instance, Options(**MARKET.keywords()))


def bars_of(problem, wrap=lambda value: value):
    plan = problem.plan(PLAN)
    value = Revaluation(plan, problem.impact(plan), Emissions()).under
    first = valued(problem, plan, Emissions())
    return tornado(first, problem.transport.priced.model, 2.0, wrap(value)).set_index("input")


@pytest.fixture(scope="module")
def bars(problem):
    return bars_of(problem)


@pytest.mark.parametrize(("name", "end"), CASES)
def test_a_bar_equals_a_full_valuation_with_that_change(problem, bars, name, end):
    changes = CASES[name, end]
    held = None if changes.keys() & {"alpha", "nest"} else problem.transport.calibration
    other = SitingProblem(MARKET.instance, Options(**MARKET.keywords(**changes)), held)
    full = valued(other, other.plan(PLAN), Emissions())
    assert bars.loc[name, f"npv_{end}"] == pytest.approx(full.npv, rel=1e-4)
    assert bars.loc[name, f"ratio_{end}"] == pytest.approx(full.benefit_cost_ratio, rel=1e-4)


def test_a_sample_of_the_lanes_gives_nearly_the_same_bars(problem, bars, monkeypatch):
    monkeypatch.setattr(revaluation, "MOST_LANES_IN_FULL", 0)
    monkeypatch.setattr(revaluation, "SAMPLED_LANES", len(MARKET.instance.lanes))
    sampled, width = bars_of(problem), np.ptp(bars[["npv_low", "npv_high"]].to_numpy())
    for end in ("npv_low", "npv_high"):
        assert sampled[end].to_dict() == pytest.approx(bars[end].to_dict(), abs=0.02 * width)
    assert not sampled.equals(bars)


def test_a_case_that_fails_is_named_and_spares_the_others(problem, bars, caplog):
    def failing(value):
        def under(change):
            if change.model.alpha > 0.0025:
                raise InputError("No fit reaches the lifts.")
            return value(change)

        return under

    found, name = bars_of(problem, failing), "Sensitivity to cost (alpha)"
    assert found.loc[name, "problem"] == "At 0.003: No fit reaches the lifts."
    assert np.isnan(found.loc[name, "npv_high"])
    assert found["npv_low"].to_dict() == pytest.approx(bars["npv_low"].to_dict())
    assert "could not value a change in sensitivity to cost" in caplog.text
