"""The errors drawn together, and the verdict that follows from them."""

import math
from dataclasses import replace
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.draws import Draws
from pipeline.analysis.appraisal.solved import appraise_result
from pipeline.siting.problem import SitingProblem
from pipeline.study.finance import CONSTRUCTION_ERROR, Finance
from pipeline.study.settings import Study
from pipeline.value.cash_flow import Errors, cash_flow, present_value
from tests.appraisals import appraised, project, two_sites
from tests.market.country import REALISTIC, country
from tests.market.worlds import Starter


@pytest.mark.parametrize("lifts", [40_000, 90_000, 300_000])
def test_the_draws_agree_with_a_closed_form(lifts):
    """With earnings A x two lognormals and costs B x a third, a loss is one normal tail."""
    rates = {"operating_cost": 0, "lift_cost": 35, "construction_per_lift": 0}
    finance, one, sigma = Finance(**rates), project([[lifts]], [1e9]), 0.7
    flow = cash_flow(finance, one)
    earned = present_value(flow.line_haul, 0.07).item()
    spent = earned - present_value(flow.net, 0.07).item()
    spread = math.hypot(sigma, math.log(1.35), math.log(CONSTRUCTION_ERROR))

    draws = Draws.of(finance, one.probability, sigma, seed=0)
    draws = draws._replace(errors=Errors(*draws.errors[:3], growth=0.0))
    risk = NormalDist(math.log(earned / spent), spread).cdf(0)
    assert (draws.npv(finance, one) < 0).mean() == pytest.approx(risk, abs=0.01)
    deciles = lifts * np.exp(sigma * 1.2816 * np.array([-1, 1]))
    assert np.quantile(draws.lifts(one), [0.1, 0.9]) == pytest.approx(deciles, rel=0.002)


def test_a_seed_gives_the_same_bytes_and_another_seed_nearly_the_same_odds():
    first, again, other = (
        appraised(two_sites(), monte_carlo={"seed": seed})[0] for seed in (3, 3, 4)
    )
    assert first.model_dump_json() == again.model_dump_json() != other.model_dump_json()
    assert first.risk_of_loss == pytest.approx(other.risk_of_loss, abs=0.02)


def test_the_risk_counts_errors_that_the_scenarios_do_not():
    appraisal, _ = appraised(project([[110_000, 130_000]], [130_000], (0.5, 0.5)))
    assert appraisal.chance_of_loss == 0
    assert appraisal.risk_of_loss > 0.25
    assert appraisal.npv_p10 < 0 < appraisal.npv_p50 < appraisal.npv_p90


def test_committed_boxes_have_no_error_and_stated_costs_have_less():
    def risk(certain=0, **finance):
        one = project([[150_000]], [150_000], certain=certain)
        return appraised(one, finance=finance)[0]

    stated = {"construction_fixed": 12e6, "construction_per_lift": 513, "line_haul_margin": 300}
    assert risk(150_000).lifts_p10 == pytest.approx(150_000)
    assert risk(150_000, **stated).risk_of_loss < risk(150_000).risk_of_loss < risk().risk_of_loss


@pytest.mark.parametrize(
    ("lifts", "finance", "verdict"),
    [
        (900_000, {}, "build"),
        (35_000, {}, "get-commitments"),
        (35_000, {"acceptable_risk": 0.6}, "build"),
        (10_000, {}, "do-not-build"),
        (110_000, {"line_haul_margin": 20}, "do-not-build"),
    ],
)
def test_the_verdict_has_three_grades(lifts, finance, verdict):
    appraisal, _ = appraised(project([[lifts]], [lifts], own=0.3), finance=finance)
    assert appraisal.verdict == verdict
    assert bool(appraisal.steps) == (verdict == "get-commitments")
    assert (appraisal.commitments_needed is None) == (verdict == "do-not-build")
    assert (appraisal.subsidy_instead == 0) == (verdict == "build")


@pytest.mark.parametrize("phased", [False, True])
@pytest.mark.parametrize(
    ("lifts", "kinds"),
    [
        (17_000, ["estimate", "margin", "commitments", "grant"]),
        (25_000, ["estimate", "margin", "commitments"]),
        (40_000, ["estimate"]),
    ],
)
def test_taking_the_steps_gives_build_and_they_ask_no_more_than_the_forecast(lifts, kinds, phased):
    first, _ = appraised(project([[lifts]], [lifts], own=0.3), finance={"phased": phased})
    assert [step.kind for step in first.steps] == kinds
    assert first.commitments_needed <= first.lifts
    taken = project([[lifts]], [lifts], own=0.3, certain=first.commitments_needed)
    again, _ = appraised(taken, finance={"phased": phased} | settings_for(first))
    assert (again.verdict, again.steps) == ("build", ())


def settings_for(appraisal):
    """Return what the report says to write under [finance], if each figure is confirmed."""
    stated = {
        "estimate": ["construction_fixed", "construction_per_lift"],
        "margin": ["line_haul_margin"],
    }
    keys = [key for step in appraisal.steps for key in stated.get(step.kind, [])]
    grant = sum(step.amount for step in appraisal.steps if step.kind == "grant")
    return {key: getattr(Finance(), key) for key in keys} | {"grant": grant}


@pytest.mark.parametrize(("certain", "error"), [(0, "lifts"), (90_000, "construction")])
def test_the_error_that_matters_most_is_named(certain, error):
    one = project([[90_000]], [90_000], certain=certain)
    assert appraised(one, sigma=1.5)[0].main_error == error


def test_only_a_runner_up_that_may_well_be_better_is_called_close():
    others = {"Near": project([[98_000]], [98_000]), "Far": project([[30_000]], [30_000])}
    appraisal, _ = appraised(project([[100_000]], [100_000]), runners_up=others)
    assert appraisal.close_runners_up == ("Near",)


@pytest.mark.slow
def test_taking_the_steps_and_running_again_gives_build(tmp_path):
    starter = Starter(tmp_path, "state")
    settings = ["opportunities=none", 'solver.must_open=["Twin 1"]', "monte_carlo.test_draws=0"]
    first = starter.run(*settings, until="analyse").appraisal
    assert first.verdict == "get-commitments"
    ends = ["Greenville County, SC", "Cook County, IL"]
    lanes = {"origin": ends, "destination": ends[::-1], "committed": "Twin 1"}
    shippers = tmp_path / "shippers.csv"
    pd.DataFrame(lanes).assign(containers=first.commitments_needed / 2).to_csv(
        shippers, index=False
    )
    settings += [f"finance.{key}={value}" for key, value in settings_for(first).items()]
    again = starter.run(*settings, f"shippers.path={shippers}", until="analyse").appraisal
    assert (again.verdict, again.commitments_needed) == ("build", 0)


@pytest.mark.slow
def test_a_copy_of_a_terminal_does_the_public_no_good(tmp_path):
    settings = ["opportunities=none", 'solver.must_open=["Copy"]', "solver.sizing=peak"]
    appraisal = Starter(tmp_path, "state").run(*settings, until="analyse").appraisal
    assert appraisal.verdict == "do-not-build"
    assert appraisal.benefit_cost_ratio < 0.05
    assert abs(appraisal.shipper_saving) + abs(appraisal.consumer_surplus) < 0.1 * appraisal.lifts


def test_freight_that_the_company_already_has_is_no_reason_to_seek_commitments():
    instance = country(20, terminals=_with_a_copy_of_e0)
    twins = {"drayage": ["terminal"], "linehaul": ["from_terminal", "to_terminal"]}
    tables = {name: getattr(instance, name) for name in twins}
    for name, columns in twins.items():
        for column in columns:
            rest = tables[name][tables[name][column] != "C0"]
            tables[name] = pd.concat([rest, rest[rest[column] == "E0"].assign(**{column: "C0"})])
    options = REALISTIC.changed(finance={}, objective="network", sizing="best", must_open=["C0"])
    problem = SitingProblem(replace(instance, **tables), options)
    study, result = Study.model_validate({"finance": {}}), problem.solve()
    freight = {"catchments": pd.DataFrame({"place": ["a"], "name": ["A"], "lifts": [1.0]})}
    impact, error = problem.impact(problem.plan(result.added)), ForecastError(1.8, is_own=False)
    appraisal, _ = appraise_result(study, problem, result, impact, error, freight)
    assert appraisal.verdict == "do-not-build"


def _with_a_copy_of_e0(terminals):
    table = terminals.set_index("terminal").assign(fixed_cost=np.nan, revenue=np.nan)
    table.loc["C0", ["lon", "lat"]] = table.loc["E0", ["lon", "lat"]]
    return table.assign(variable_cost=np.nan).reset_index()
