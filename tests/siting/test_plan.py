import numpy as np
import pandas as pd
import pytest

from pipeline.siting import Instance, Model, Options
from tests.siting.checks import check_plan, close
from tests.siting.problems import awkward_problem, some_variants, tables_of
from tests.siting.reference import Reference


@pytest.mark.parametrize("sites", [(), ("C2",), ("C0", "C1", "C3")])
@pytest.mark.parametrize("seed", range(800, 806))
def test_any_set_matches_the_reference_lane_by_lane(seed, sites):
    instance, options = awkward_problem(seed, some_variants(seed))
    plan, reference = Model(instance, options).evaluate(sites[::-1]), Reference(instance, options)
    assert plan.sites == sites
    check_plan(plan, reference)
    before, after = reference.choices(()), reference.choices(sites)
    assert plan.lane_share_before == close([sum(routes.values()) for routes in before])
    assert plan.lane_share == close([sum(routes.values()) for routes in after])
    for k, lifts in zip(sites, plan.lane_lifts.T, strict=True):
        assert lifts == close([sum(p for pair, p in on.items() if k in pair) for on in after])


@pytest.mark.parametrize("objective", ["terminal", "network"])
def test_the_lane_arrays_price_a_fresh_draw(objective):
    instance, _ = awkward_problem(0)
    options = Options(objective=objective)
    plan = Model(instance, options).evaluate(["C0", "C2"])
    tables = tables_of(instance)
    drawn = np.random.default_rng(0).uniform(0, 50, len(instance.lanes))
    tables["lanes"]["drawn"] = drawn
    tables["scenarios"].loc[len(instance.scenarios)] = ["drawn", 0.0]
    reference = Reference(Instance(**tables), options)

    profit = drawn @ plan.lane_lifts @ plan.revenue + drawn @ plan.lane_margin_change
    profit -= plan.capacity @ plan.variable_cost + plan.fixed_cost.sum()
    assert profit == close(reference.profit(plan.sites, "drawn", built_for=plan.scenarios))
    assert plan.lane_margin_change.any() == (objective == "network")


def corridor(**options):
    """One lane of 1,200 containers. Every route is as long as the truck's 1,000 miles."""
    starts = ["new", "ours", "theirs"]
    instance = Instance(
        terminals=pd.DataFrame(
            {
                "terminal": [*starts, "far"],
                "role": ["candidate", "own", "competitor", "own"],
                "railroad": [None, "CSX, NS", "UP", "csx"],
                "capacity": [None, 400, None, 850],
            }
        ).assign(fixed_cost=0.0, variable_cost=10.0, revenue=30.0),
        drayage=pd.DataFrame(
            {"place": ["A"] * 3 + ["B"], "terminal": [*starts, "far"], "miles": 50}
        ),
        linehaul=pd.DataFrame({"from_terminal": starts, "to_terminal": "far", "miles": 900}),
        lanes=pd.DataFrame([{"origin": "A", "destination": "B", "truck_miles": 1000, "s": 1200}]),
        scenarios=pd.DataFrame([{"scenario": "s", "probability": 1}]),
    )
    return Model(instance, Options(**options)).evaluate(["new"])


def test_a_corridor_worked_by_hand():
    plan = corridor()  # three options of 400 containers become four of 300
    assert plan.volume_sources["new"] == close({"truck": 100, "competitor": 50, "own": 150})
    assert plan.shares == close({"own": 0.625, "competitor": 0.125, "truck": 0.25})
    assert (plan.truck_miles_avoided, plan.rail_miles_added) == close((90_000, 90_000))
    assert plan.expansion == {
        "far": {"capacity": 850, "peak_lifts": close(900), "scenario": "s", "expansion": close(50)},
        "ours": {"capacity": 400, "peak_lifts": close(300), "scenario": "s", "expansion": 0},
    }
    assert plan.profit == close([20 * 300])
    assert corridor(objective="network").profit == close([20 * (300 - 100 + 100)])


def test_a_candidate_with_no_railroad_is_on_the_companys():
    assert corridor(interline="forbidden").capacity == close([400])


def test_blank_margins_of_own_terminals_are_reported(caplog):
    Model(awkward_problem(0)[0], Options(objective="network"))
    assert "blank for E0, so network profit uses the candidates' means" in caplog.text
