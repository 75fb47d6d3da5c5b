"""A setting with nothing to act on changes nothing, and what is called proven cannot be beaten."""

from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import pipeline
from pipeline.report.summary import assurance
from pipeline.siting.criteria import LeastRegret
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
from tests.market.worlds import RandomMarket
from tests.siting.test_shortlist import crowded

CASES = Path(__file__).parents[1] / "cases"
IDLE = [
    {"capacity_limits": True},
    {"gateway_share": 0.5},
    {"interline": "forbidden"},
    {"port_reach_miles": 10},
    {"min_rail_miles": 1e-6},
    {"max_drayage": 1e6},
    {"objective": "network"},
    {"intermodal_weight": 1},
    {"budget": 1e12},
    {"cvar_level": 0.5},
    {"time_limit": 1000},
]


@pytest.fixture(scope="module")
def plain():
    """One railroad, with no port, no capacity and no terminal of the company's."""
    instance = pipeline.read_instance(CASES / "random-small")
    terminals = instance.terminals.replace("own", "competitor").assign(railroad="A")
    instance = replace(instance, terminals=terminals.drop(columns="capacity", errors="ignore"))
    return instance, pipeline.solve(instance, q=3, sizing="best")


@pytest.mark.parametrize("setting", IDLE, ids=str)
def test_a_setting_with_nothing_to_act_on_changes_nothing(plain, setting):
    instance, expected = plain
    assert pipeline.solve(instance, q=3, sizing="best", **setting) == expected


@pytest.mark.parametrize("setting", [{"capacity_limits": False}, {"budget": 1e12}], ids=str)
def test_nor_does_it_under_the_shipped_settings(setting):
    market = RandomMarket(0)
    assert market.solve(sizing="best", **setting) == market.solve(sizing="best")


@pytest.mark.parametrize("times_the_freight", [3, 1000])
def test_both_solvers_agree_where_no_capacity_binds(plain, times_the_freight):
    instance, expected = plain
    boxes = instance.demand(()).expected.sum()
    existing = instance.terminals["role"] != "candidate"
    terminals = instance.terminals.assign(capacity=existing.map({True: times_the_freight * boxes}))
    limited = pipeline.solve(
        replace(instance, terminals=terminals), q=3, sizing="best", capacity_limits=True
    )
    assert (limited.selected, limited.proven_optimal) == (expected.selected, True)
    assert limited.objective == pytest.approx(expected.objective)


SMALL = {
    "trains": {"finance": None, "capacity_limits": False},
    "limits": {"finance": None, "trains": None},
    "finance": {"trains": None, "capacity_limits": False, "finance": {"construction_fixed": 5e6}},
}


@pytest.mark.parametrize("criterion", ["minimax-regret", "expected-regret"])
@pytest.mark.parametrize("kind", SMALL)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_no_search_over_sites_and_capacities_beats_a_proof(seed, kind, criterion):
    market, sites = RandomMarket(seed), ["Site", "Twin 1", "Near 0"]
    # The scenarios differ lane by lane, so that the sites' capacities depend on each other.
    lanes, random = market.instance.lanes, np.random.default_rng(seed)
    boom = {
        name: lanes[name]
        * lanes["origin"].map(
            dict(zip(sorted(set(lanes["origin"])), random.lognormal(0, 0.7, 41), strict=True))
        )
        for name in ("low", "high")
    }
    market.instance = replace(market.instance, lanes=lanes.assign(**boom))
    names = market.instance.network.terminals.names[:8]
    rates = {"fixed_cost": 1e5, "variable_cost": 70.0, "revenue": 120.0}
    table = {k: dict.fromkeys(names, rate) for k, rate in rates.items() if kind != "finance"}
    table |= {"capacity": crowded(market)["capacity"]} if kind == "limits" else {}
    keywords = market.keywords(**SMALL[kind], sizing="best", q=2, criterion=criterion)
    options = Options(**keywords, must_not_open=sorted(set(names) - set(sites)))
    problem = SitingProblem(market.changed(**table), options)
    result = problem.solve()
    assert result.proven_optimal

    best = np.array([one.best_profit for one in result.scenarios])
    regret = LeastRegret(criterion, best, problem.transport.scenarios.probability, 0.9)
    for pair in combinations(sites, 2):
        usual = problem.evaluator.plan(problem.plan(pair).sites)

        def loss(factors, usual=usual):
            capacity = np.abs(factors) * usual.lifts.mean(axis=1)
            profit = problem.evaluator.plan(usual.sites, capacity).profit
            assert (profit <= best + 1).all()
            return regret.loss(profit)[0]

        for start in ([0.7, 1.2], [1.2, 0.7]):
            assert minimize(loss, start, method="Nelder-Mead").fun >= result.objective - 1


def test_a_size_that_allows_for_error_is_not_called_proven():
    result = RandomMarket(0).solve(sizing="best")
    assert (result.method, result.proven_optimal, result.gap) == ("enumeration", False, None)
    assert "capacities are not proven best" in assurance(result)


@pytest.mark.parametrize("changes", [{}, {"finance": {}}])
def test_a_forced_site_is_not_called_proven(plain, changes):
    instance, free = plain
    result = pipeline.solve(instance, q=1, must_open=free.selected[0], **changes)
    assert (result.forced, result.proven_optimal) == (True, False)
    assert "proven" not in assurance(result)
