"""A first phase, and a second that is built only if the freight comes."""

from dataclasses import replace

import numpy as np
import pytest

from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.siting.problem import SitingProblem
from pipeline.study.finance import Finance
from pipeline.study.solver import Options
from pipeline.value.cash_flow import cash_flow, expected_npv, npv
from pipeline.value.risk import sizing_errors
from tests.appraisals import appraised, project
from tests.market.worlds import RandomMarket

# Each lift earns $100. With no ramp-up, a second phase opens in the third year of operation.
SIMPLE = {"growth": 0, "ramp_up": [], "construction_years": 1, "years": 10, "life_years": 8}
SIMPLE |= {"construction_fixed": 1e6, "construction_per_lift": 200, "second_phase_share": 0.5}
SIMPLE |= {"operating_cost": 0, "upkeep": 0, "lift_cost": 35, "line_haul_margin": 200}
SIMPLE |= {"discount_rate": 0.1, "phased": True}


def annuity(first, last):
    return (1.1 ** -(first - 1) - 1.1**-last) / 0.1


def test_the_value_agrees_with_a_closed_form():
    """The second scenario has too little more freight to repay the fixed part of an expansion."""
    one = project([[6_000, 11_000, 30_000]], [10_000], (0.3, 0.3, 0.4))
    first = np.array([6_000, 10_000, 10_000]) * 100 * annuity(1, 10) - 3e6
    second = 20_000 * 100 * annuity(3, 10) - (0.5e6 + 200 * 20_000) / 1.1**2
    assert npv(Finance(**SIMPLE), one) == pytest.approx(first + np.array([0, 0, second]))
    flow = cash_flow(Finance(**SIMPLE), one)
    assert flow.construction[2, :4] == pytest.approx([-3e6, 0, -4.5e6, 0])
    assert flow.lifts[2, :5] == pytest.approx([0, 10_000, 10_000, 30_000, 30_000])


def test_a_terminal_with_too_few_years_left_has_no_second_phase():
    one, short = project([[30_000]], [10_000]), SIMPLE | {"years": 2}
    assert npv(Finance(**short), one) == npv(Finance(**short | {"phased": False}), one)


@pytest.mark.parametrize("sizing", ["best", "peak"])
@pytest.mark.parametrize("seed", range(3))
def test_phasing_never_lowers_the_expected_value(seed, sizing):
    market, plans = RandomMarket(seed), []
    for phased in (False, True):
        options = Options(**market.keywords(sizing=sizing, finance={"phased": phased}))
        problem = SitingProblem(market.instance, options)
        plans.append([problem.plan(sites) for sites in (["Site"], ["Twin 1"], ["Near 0", "Site"])])

    def with_error(plan):
        one = plan.economics.project(plan.demand, plan.capacity)
        erring = one.with_errors(lifts=sizing_errors(options))
        return expected_npv(plan.economics.finance, erring).mean()

    for at_once, in_phases in zip(*plans, strict=True):
        assert plan_npv(in_phases) >= plan_npv(at_once) - 1
        assert with_error(in_phases) >= with_error(at_once) - 1
        assert (in_phases.capacity <= at_once.capacity).all()
    assert any(with_error(b) > with_error(a) + 1e5 for a, b in zip(*plans, strict=True))


def test_the_risk_is_that_of_the_phased_plan():
    one = project([[60_000]], [30_000])
    at_once, phased = (appraised(one, finance={"phased": flag})[0] for flag in (False, True))
    assert phased.npv_p90 > 1.5 * at_once.npv_p90 > 0
    assert 0.5 < phased.second_phase_chance < 1
    assert phased.construction_cost == at_once.construction_cost


def test_a_grant_is_the_companys_gain_and_not_the_publics():
    one = replace(project([[60_000]], [60_000]), impacts=np.array([5e6, 2e7, 2e7, 3e4]))
    without, granted = (appraised(one, finance={"grant": grant})[0] for grant in (0, 5e6))
    assert granted.npv == pytest.approx(without.npv + 5e6)
    assert granted.public_npv == pytest.approx(without.public_npv)
