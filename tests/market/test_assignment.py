from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pipeline import threads
from pipeline.market.choice.assignment import Worth
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.sums import factored
from pipeline.market.instance import Instance
from pipeline.siting.problem import SitingProblem, solve
from pipeline.siting.result import Expansion
from pipeline.study.solver import Options
from tests.market.country import REALISTIC, country
from tests.market.problems import awkward_problem, some_variants
from tests.siting.checks import close
from tests.siting.reference import Reference


@pytest.mark.parametrize("sites", [(), ("C2",), ("C0", "C1", "C3")])
@pytest.mark.parametrize("seed", range(800, 806))
def test_any_set_matches_the_reference_lane_by_lane(seed, sites):
    instance, options = awkward_problem(seed, some_variants(seed))
    problem, reference = SitingProblem(instance, options), Reference(instance, options)
    plan = problem.plan(sites[::-1])
    assert problem.names(plan.sites) == sites
    assert plan.profit == close([reference.profit(sites, s) for s in reference.probability])
    impact, transport = problem.impact(plan), problem.transport
    assert transport.no_build.share == close([sum(on.values()) for on in reference.choices(())])
    assert impact.after.share == close([sum(on.values()) for on in reference.choices(sites)])
    after = [reference.choices(sites)[row] for row in impact.lanes]
    for end, row in np.ndindex(2, len(sites)):
        lifts = [sum(p for pair, p in on.items() if pair[end] == sites[row]) for on in after]
        assert impact.lane_lifts[end, row] == close(lifts)
    # The search's kernels and the assignment are two routes to the same figures.
    assert impact.lifts == close(plan.lifts)
    assert impact.counted(plan.economics.worth(plan.sites))[-1] == close(plan.elsewhere)


@pytest.mark.parametrize("seed", range(3))
def test_shippers_pay_what_a_site_charges_above_the_going_rate(seed):
    instance, options = awkward_problem(seed, ["dollars"])
    instance = replace(
        instance, terminals=instance.terminals.assign(revenue=[np.nan, 200.0][seed % 2])
    )
    options = options.changed(finance={"lift_revenue": 500})
    impact, reference = (
        Impact(TransportModel(instance, options), (0, 1)),
        Reference(instance, options),
    )
    assert impact.after.share == close([sum(on.values()) for on in reference.choices(("C0", "C1"))])


def corridor(starts=("new", "ours", "theirs"), lane=None, **options):
    """One lane of 1,200 containers. Every route is as long as the truck's 1,000 miles."""
    instance = Instance(
        terminals=pd.DataFrame(
            {
                "terminal": ["new", "ours", "theirs", "far"],
                "role": ["candidate", "own", "competitor", "own"],
                "railroad": [None, "CSX", "UP", "csx"],
                "capacity": [None, 400, None, 850],
            }
        ).assign(fixed_cost=0.0, variable_cost=10.0, revenue=30.0),
        drayage=pd.DataFrame(
            {"place": ["A"] * len(starts) + ["B"], "terminal": [*starts, "far"], "miles": 50}
        ),
        linehaul=pd.DataFrame({"from_terminal": starts, "to_terminal": "far", "miles": 900}),
        lanes=pd.DataFrame(
            [{"origin": "A", "destination": "B", "truck_miles": 1000, "s": 1200} | (lane or {})]
        ),
        scenarios=pd.DataFrame([{"scenario": "s", "probability": 1}]),
    )
    return solve(instance, Options(q=1, **options))


def test_a_corridor_worked_by_hand():
    plan = corridor()  # three options of 400 containers become four of 300
    assert plan.volume_sources["new"] == close({"truck": 100, "competitor": 100, "own": 100})
    assert plan.shares == close({"own": 0.625, "competitor": 0.125, "truck": 0.25})
    assert (plan.truck_miles_avoided, plan.rail_miles_added) == close((90_000, 90_000))
    assert plan.expansion == {
        "far": Expansion(850, close(900), "s", close(50)),
        "ours": Expansion(400, close(300), "s", 0),
    }
    assert plan.expected_profit == close(20 * 300)
    assert corridor(objective="network").expected_profit == close(20 * (300 - 100 + 100))


def test_a_site_beside_a_competitor_takes_nothing_from_the_terminal_that_it_feeds():
    plan = corridor(starts=("new", "theirs"))
    assert plan.volume_sources["new"] == close({"truck": 200, "competitor": 200, "own": 0})
    assert (plan.lifts_before["far"], plan.lifts_after["far"]) == close((600, 800))
    assert plan.own_lifts_change == close(200)


def test_diverted_carloads_avoid_no_truck_miles():
    plain, mixed = corridor(), corridor(lane={"carload_share": 0.25})
    assert (mixed.scenarios, mixed.shares) == (plain.scenarios, plain.shares)
    # 100 more containers go by train. 75 leave 1,000 road miles, and all add 100 of drayage.
    assert (mixed.truck_miles_avoided, mixed.carload_miles_avoided) == close((65_000, 25_000))
    assert (plain.carriers["truck"], mixed.carriers["truck"]) == (
        "Truck all the way",
        "Truck or carload rail",
    )


def test_a_candidate_with_no_railroad_is_on_the_companys():
    assert corridor(interline="forbidden").capacity == close({"new": 400})


def test_blank_margins_of_own_terminals_are_reported(caplog):
    SitingProblem(awkward_problem(0)[0], Options(objective="network"))
    assert "blank for E0, so network profit uses the candidates' means" in caplog.text


def test_many_lanes_in_any_order_get_the_flows_of_routes_taken_one_by_one(monkeypatch):
    """In order, an origin's lanes are worked as one row. There are enough for several threads."""

    def counted(**tables):
        model = TransportModel(country(280, **tables), REALISTIC.changed(trains=None))
        impact = Impact(model, (0, 3))
        parts = (
            impact.counted(Worth(np.ones(21), np.ones(21))),
            impact.after.lifts,
            *impact.sources().values(),
        )
        assert len(model.scenarios.expected) > threads.LANES_PER_TASK
        return np.concatenate([np.ravel(part) for part in (*parts, impact.lane_savings.sum())])

    in_order = counted()
    shuffled = counted(lanes=lambda lanes: lanes.sample(frac=1, random_state=0))
    monkeypatch.setattr(factored, "WIDEST", 0.0)
    assert in_order == pytest.approx(shuffled, rel=1e-5)
    assert in_order == pytest.approx(counted(), rel=1e-5)
