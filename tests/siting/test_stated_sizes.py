"""A candidate's capacity, max_capacity and construction_cost bind, whichever way it is solved."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest

import pipeline
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
from pipeline.value.cash_flow import cash_flow, second_phase
from tests.market.country import country
from tests.market.worlds import RandomMarket, offered

PAPERS = {"max_drayage": 250}


def sized(capacity, most):
    def change(terminals):
        names = terminals["terminal"]
        return terminals.assign(capacity=names.map(capacity), max_capacity=names.map(most))

    return country(towns=24, sites=4, terminals=change)


@pytest.mark.parametrize("method", ["auto", "anneal", "exact"])
@pytest.mark.parametrize("sizing", ["peak", "best"])
@pytest.mark.parametrize("criterion", ["minimax-regret", "expected-regret", "cvar-regret"])
def test_the_papers_model_builds_what_is_stated_and_never_more(method, sizing, criterion):
    settings = PAPERS | {"method": method, "sizing": sizing, "criterion": criterion, "q": 4}
    free = pipeline.solve(sized({}, {}), **settings).capacity
    stated = {"C0": free["C0"] / 3, "C1": free["C1"] * 2}
    most = {"C2": free["C2"] / 2, "C3": free["C3"] * 2}
    assert min(free.values()) > 100
    result = pipeline.solve(sized(stated, most), **settings)
    assert [result.capacity[k] for k in stated] == pytest.approx(list(stated.values()))
    assert result.capacity["C2"] == pytest.approx(most["C2"])
    assert result.capacity["C3"] <= most["C3"]
    for scenario in result.scenarios:
        assert scenario.best_capacity["C0"] == pytest.approx(stated["C0"])
        assert scenario.best_capacity["C2"] <= most["C2"]


def test_no_plan_within_the_limits_has_less_worst_regret():
    settings = PAPERS | {"sizing": "best", "q": 2}
    free = pipeline.solve(sized({}, {}), **settings | {"q": 4}).capacity
    stated, most = {"C0": free["C0"] * 0.7}, {"C1": free["C1"] * 0.9, "C2": free["C2"] * 0.5}
    problem = SitingProblem(sized(stated, most), Options(**settings))
    result = problem.solve()
    best = np.array([one.best_profit for one in result.scenarios])
    grids = {k: np.linspace(0, most.get(k, 2 * free[k]), 21) for k in free} | {"C0": [stated["C0"]]}
    tried = [
        (best - problem.plan(dict(zip(pair, sizes, strict=True))).profit).max()
        for pair in combinations(grids, 2)
        for sizes in product(*(grids[k] for k in pair))
    ]
    assert result.objective <= min(tried) + 1e-3 < 1.3 * result.objective + 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("column", ["capacity", "max_capacity"])
def test_with_trains_and_phases_no_phase_passes_the_limit(seed, column):
    market = RandomMarket(seed)
    shipped = {"sizing": "best", "must_open": ["Site"], "q": 1}
    cheap = {"construction_per_lift": 50, "line_haul_margin": 2000}
    shipped["finance"] = {"phased": True} | cheap
    free = pipeline.solve(market.changed(), **market.keywords(**shipped))
    limit = round(offered(free) / 4)
    assert free.capacity["Site"] > limit > 0

    instance = market.changed(**{column: {"Site": limit}})
    problem = SitingProblem(instance, Options(**market.keywords(**shipped)))
    result, plan = problem.solve(), problem.plan(["Site"])
    assert result.capacity["Site"] == limit or column == "max_capacity"
    finance = problem.economics.finance
    project = problem.economics.project(plan.demand, plan.capacity)
    project = project.with_errors(lifts=np.array([0.1, 1, 10]))
    assert (plan.capacity + second_phase(finance, project).capacity).max() <= limit
    assert cash_flow(finance, project).lifts.max() == pytest.approx(limit)
    # What it is said to do to the freight is only what it has room for.
    assert sum(result.volume_sources["Site"].values()) == pytest.approx(limit, rel=1e-3)
    assert result.truck_miles_avoided == pytest.approx(free.truck_miles_avoided / 4, rel=0.01)


def test_the_stated_cost_is_what_is_spent_whatever_the_defaults():
    market = RandomMarket(0)
    instance = market.changed(
        capacity={"Site": 20_000}, construction_cost={"Site": 3e6}, cost_index={"Site": 1.5}
    )
    for finance in ({}, {"construction_fixed": 0}, dict.fromkeys(_PARTS, 0), {"phased": True}):
        problem = SitingProblem(instance, Options(**market.keywords(finance=finance)))
        plan, economics = problem.plan(["Site"]), problem.economics
        flow = cash_flow(economics.finance, economics.project(plan.demand, plan.capacity))
        assert flow.construction.sum(axis=-1) == pytest.approx(-3e6)


_PARTS = "construction_fixed", "construction_per_lift"


@pytest.mark.parametrize(
    ("columns", "finance", "message"),
    [
        ({"construction_cost": 3e6}, {}, "needs the capacity that it buys"),
        ({"capacity": 0}, {}, "needs some capacity"),
        ({"capacity": 9, "max_capacity": 8}, {}, "below capacity"),
        ({"capacity": 9, "construction_cost": 3e6}, None, r"only \[finance\] uses"),
    ],
)
def test_a_size_or_cost_that_cannot_bind_is_refused(columns, finance, message):
    instance = country(towns=24, sites=4)
    here = instance.terminals["terminal"] == "C0"
    terminals = instance.terminals.assign(
        **{key: np.where(here, value, np.nan) for key, value in columns.items()}
    )
    with pytest.raises(pipeline.InputError, match=message):
        pipeline.solve(replace(instance, terminals=terminals), q=1, finance=finance)


def test_each_site_is_credited_with_what_it_has_room_for_in_its_last_phase():
    market, sites = RandomMarket(1), ("Site", "Twin 1")
    free = market.solve(*sites).volume_sources
    lifts = {name: sum(sources.values()) for name, sources in free.items()}
    sizes = {"capacity": {"Site": 1000}, "max_capacity": {"Site": 3000}}
    for finance, room in (({}, 1000), ({"phased": True}, 3000)):
        found = market.solve(*sites, terminals=sizes, finance=finance).volume_sources
        found = {name: sum(sources.values()) for name, sources in found.items()}
        assert found == pytest.approx(lifts | {"Site": room}, rel=1e-3)
