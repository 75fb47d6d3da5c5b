"""From a solved problem to its appraisal.

One lane of 1,000 road miles has one route, through the site and the far terminal, with 100 miles
of drayage and 900 by rail. It costs what the truck does, so it takes half the lane.
"""

import math

import pandas as pd
import pytest

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.solved import appraise_result, plan_npv
from pipeline.analysis.facts import Facts
from pipeline.market.instance import Instance
from pipeline.siting.problem import SitingProblem
from pipeline.study.settings import Study
from pipeline.value.appraised import annuity_factor
from tests.studies import run_study, small_study

PRICES = {"truck_rate": 1, "drayage_rate": 1, "rail_rate": 1}
MODEL = {"decay": "exponential", "alpha": 0.01, "cost": PRICES, "objective": "network"}


def solved(
    containers=200_000, far="own", far_revenue=None, lane=None, model=None, finance=None, **solver
):
    instance = Instance(
        terminals=pd.DataFrame(
            {
                "terminal": ["Site", "Nowhere", "Far"],
                "role": ["candidate", "candidate", far],
                "railroad": "NS",
                "revenue": [None, None, far_revenue],
                **dict.fromkeys(["fixed_cost", "variable_cost"], math.nan),
            }
        ),
        drayage=pd.DataFrame({"place": ["a", "z"], "terminal": ["Site", "Far"], "miles": 50}),
        linehaul=pd.DataFrame({"from_terminal": ["Site"], "to_terminal": "Far", "miles": 900}),
        lanes=pd.DataFrame(
            {"origin": ["a"], "destination": "z", "truck_miles": 1000, "base": containers}
            | (lane or {})
        ),
        scenarios=pd.DataFrame({"scenario": ["base"], "probability": 1.0}),
    )
    solver = {"sizing": "best", "may_build_nothing": True} | solver
    study = Study(
        finance={"growth": 0} | (finance or {}), model=MODEL | (model or {}), solver=solver
    )
    problem = SitingProblem(instance, study.options())
    result = problem.solve()
    impact = problem.impact(problem.plan(result.built.added))
    freight = {"catchments": pd.DataFrame({"place": "a", "name": ["a"], "lifts": 1.0})}
    found = appraise_result(study, problem, result, impact, ForecastError(0.5, False), freight)
    return problem, result, *found


@pytest.mark.parametrize(
    ("settings", "margin"),
    [
        ({}, 2 * 145),
        ({"far": "competitor"}, 145),
        ({"far_revenue": 60}, 2 * 145 + 25),
        ({"model": {"objective": "terminal"}}, 145),
    ],
)
def test_a_container_earns_at_each_own_end_and_the_solver_agrees(settings, margin):
    problem, result, appraisal, tables = solved(**settings)
    full = tables["cash_flow"].set_index("year").loc[2035]
    assert full["lifts"] == pytest.approx(100_000)
    assert full[["handling", "line_haul", "own_terminals"]].sum() == pytest.approx(margin * 1e5)
    worth = result.expected_profit * annuity_factor(problem.options.finance)
    assert appraisal.npv == pytest.approx(worth)
    assert plan_npv(problem.plan(result.capacity)) == pytest.approx(worth)
    assert plan_npv(problem.plan({})) == 0
    assert tables["appraisal_plans"]["sites"].tolist() == ["Site", "Nowhere"]


def test_the_public_gains_the_miles_and_the_consumer_surplus():
    appraisal = solved()[2]
    assert appraisal.truck_miles_avoided == pytest.approx(100_000 * 900)
    assert appraisal.rail_miles_added == pytest.approx(100_000 * 900)
    # The train costs what the truck does, so all of the logsum is a taste for variety.
    assert appraisal.consumer_surplus == pytest.approx(200_000 * math.log(2) / 0.01)
    assert appraisal.shipper_saving == 0
    without = solved(model={"cost": None})[2].benefit_cost_ratio
    assert appraisal.benefit_cost_ratio == pytest.approx(without)


@pytest.mark.parametrize("decay", [{}, {"decay": "power", "alpha": 2}])
def test_boxes_that_leave_the_truck_save_half_of_the_difference_in_price(decay):
    _, _, appraisal, tables = solved(model={"cost": PRICES | {"truck_rate": 1.1}} | decay)
    assert appraisal.shipper_saving == pytest.approx(appraisal.lifts * 100 / 2)
    change = tables["appraisal_cases"].set_index("key").eval("build - no_build")
    assert -change["bill_kept"] - change["bill_won"] / 2 == pytest.approx(appraisal.shipper_saving)
    road = change["truck_miles"] + change["drayage_miles"]
    assert -road == pytest.approx(appraisal.truck_miles_avoided)


def test_somebody_pays_for_a_lift():
    usual, dear = solved()[2], solved(finance={"lift_revenue": 135})[2]
    assert dear.lifts == pytest.approx(200_000 / (1 + math.e))
    assert solved(finance={"lift_revenue": 500})[2].npv < 0 < usual.npv

    def public_cost(lift_charge):
        prices = PRICES | {"lift_charge": lift_charge, "truck_rate": 1 + 2 * lift_charge / 1000}
        items = solved(model={"cost": prices})[3]["benefit_cost"].set_index("item")
        return -items["present_value"]["Cost of lifts"]

    assert public_cost(0) == pytest.approx(8 * public_cost(35))  # of the $40 that a lift costs
    assert public_cost(0) > public_cost(40) == 0


def test_freight_from_carload_rail_avoids_no_truck_miles():
    appraisal = solved(lane={"carload_share": 1.0})[2]
    assert appraisal.truck_miles_avoided == pytest.approx(-100_000 * 100)
    assert appraisal.rail_miles_added == pytest.approx(100_000 * (900 - 1000))


def test_a_market_in_miles_has_no_savings_and_no_prices_to_change():
    _, _, appraisal, tables = solved(model={"cost": None})
    assert appraisal.shipper_saving == 0
    assert "savings are left out" in appraisal.limits[0]
    assert not tables["tornado"]["input"].str.contains("prices").any()


def test_dearer_trucks_bring_the_freight_that_the_market_model_gives():
    bars = solved()[3]["tornado"].set_index("input")
    dearer = solved(model={"cost": PRICES | {"truck_rate": 1.1}})[2]
    assert dearer.lifts == pytest.approx(200_000 / (1 + math.exp(-1)))
    # The plan keeps its capacity, so it earns what that capacity would on the dearer market.
    problem = solved(model={"cost": PRICES | {"truck_rate": 1.1}})[0]
    as_built = plan_npv(problem.plan({"Site": 100_000}))
    assert bars.loc["Truck prices", "npv_high"] == pytest.approx(as_built)
    assert {"Sensitivity to cost (alpha)", "Likeness of routes (nest)"} <= set(bars.index)
    assert bars.loc["Rail prices", "npv_high"] < bars.loc["Rail prices", "npv_low"]


def test_when_nothing_is_built_the_best_site_is_appraised():
    _, result, appraisal, _ = solved(8_000, runners_up=0)
    assert (result.selected, appraisal.sites, appraisal.build) == ((), ("Site",), False)
    assert appraisal.subsidy_needed == -appraisal.npv > 0
    # The solver changes its answer at the volume that the appraisal names.
    for factor, selected in ((0.99, ()), (1.01, ("Site",))):
        assert solved(2 * appraisal.break_even_lifts_resized * factor)[1].selected == selected


@pytest.mark.slow
def test_a_study_stores_its_appraisal_with_the_growth_of_its_flows(tmp_path):
    study, out = small_study(tmp_path), tmp_path / "out"
    run_study(study, out, "finance.discount_rate=0.05", until="analyse")
    appraisal = Facts.read(out / "analyse/facts.json").appraisal
    net = pd.read_parquet(out / "analyse/cash_flow.parquet")["net"]
    assert sum(x / 1.05**year for year, x in enumerate(net)) == pytest.approx(appraisal.npv)
    assert (appraisal.design_year, appraisal.illustrative) == (2040, True)
    assert appraisal.npv < 0
    assert "must open a site" in appraisal.note
    inputs = pd.read_parquet(out / "analyse/appraisal_inputs.parquet").set_index("key")
    # The selected flows come to 780 thousand tons in 2040, and 1,180 in 2050.
    assert inputs.loc["growth", "value"] == pytest.approx((1180 / 780) ** 0.1 - 1)
    assert inputs.index[inputs["basis"] == "study"].tolist() == ["discount_rate"]
