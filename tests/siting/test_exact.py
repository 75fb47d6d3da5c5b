"""Enumeration and branch and bound against the literal reference."""

import pytest

from pipeline.market.instance import Instance
from pipeline.report.summary import assurance
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem, solve
from pipeline.study.solver import Options
from tests.market.problems import VARIANTS, awkward_problem, some_variants, tables_of
from tests.siting.checks import (
    branching,
    check_bounds,
    check_interrupted,
    check_solution,
    close,
    slow_cases,
    stopping_after,
)


def check(instance, options):
    check_interrupted(instance, options, check_solution(instance, options))
    assert check_bounds(instance, options)


@pytest.mark.parametrize("seed", [*range(8), *slow_cases(range(8, 20))])
def test_the_papers_model(seed):
    check(*awkward_problem(seed))


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_option(variant):
    problems = (awkward_problem(seed, [variant]) for seed in range(100, 150))
    if variant in ("calibrate", "observed"):  # not every random network can reach the target
        problems = (problem for problem in problems if problem[1].calibrate)
    for _ in range(3):
        check_solution(*(problem := next(problems)))
        assert check_bounds(*problem)


@pytest.mark.parametrize("seed", [*range(200, 210), *slow_cases(range(210, 230))])
def test_options_together(seed):
    check(*awkward_problem(seed, some_variants(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(300, 500, 50))
def test_many_more_instances(first):
    for seed in range(first, first + 50):
        check(*awkward_problem(seed, some_variants(seed) * (seed % 2)))


@pytest.mark.parametrize("growth", [False, True])
@pytest.mark.parametrize(
    "settings",
    [
        {"q": 4},
        {"max_q": 5, "criterion": "expected-regret", "budget": 1.5e7},
        {"q": 4, "criterion": "cvar-regret", "nest": 0.3, "objective": "network"},
    ],
)
def test_a_deep_tree_agrees_with_enumeration(settings, growth, monkeypatch):
    tables = tables_of(generators.grid(8, 13, 1500, 3, seed=1))
    if growth:
        tables["lanes"] = tables["lanes"].eval("s2 = 1.3 * s1").eval("s3 = 0.8 * s1")
    problem = SitingProblem(
        Instance(**tables), Options(max_drayage=250, method="exact", **settings)
    )
    with branching():
        branched = problem.solve()
    monkeypatch.setattr("pipeline.siting.search.ENUMERATION_WORK", 10**12)
    enumerated = problem.solve()
    assert (branched.method, enumerated.method) == ("branch-and-bound", "enumeration")
    assert branched.proven_optimal
    assert (branched.selected, branched.scenarios) == (enumerated.selected, enumerated.scenarios)
    assert branched.runners_up == enumerated.runners_up
    # The assignment follows every route, apart from the search's kernels and their blocks of lanes.
    plan = problem.plan(branched.selected)
    assert plan.lifts == close(problem.impact(plan).lifts)


def test_nothing_is_claimed_while_a_scenarios_best_has_no_bound():
    instance = generators.grid(existing=15, candidates=60, lanes=4000, scenarios=1, seed=1)
    options = Options(q=5, max_drayage=250)
    optimum, gaps = solve(instance, options), []
    assert (optimum.proven_optimal, optimum.gap) == (True, 0)
    for checks in (0, 20, 150, 400, 600, 800):
        with stopping_after(checks):
            result = solve(instance, options)
        short = optimum.expected_profit - result.expected_profit
        assert ("within" in assurance(result)) == (
            result.gap is not None and not result.proven_optimal
        )
        assert result.gap is None or short <= result.gap + 1e-3
        gaps.append((result.gap, short > 1e6))
    assert (None, True) in gaps


def test_a_proof_that_is_cut_short_still_bounds_the_optimum():
    instance = generators.table_2(6, 30, 40)
    options = Options(q=6, criterion="profit", method="exact")
    optimum = solve(instance, options)
    assert optimum.proven_optimal
    bounded = []
    for checks in range(20, 200, 20):
        with stopping_after(checks):
            result = solve(instance, options)
        if result.bound is not None and not result.proven_optimal:
            bounded.append(result)
    assert bounded
    assert all(r.objective <= optimum.objective <= r.bound for r in bounded)


def test_with_no_time_at_all_there_is_still_an_answer():
    result = solve(generators.table_2(6, 30, 40, 3), Options(q=6, time_limit=0))
    assert (len(result.selected), result.proven_optimal, result.bound) == (6, False, 0.0)


def test_sets_that_all_tie_are_not_all_visited():
    tables = tables_of(generators.grid(4, 60, 20, 2))
    tables["terminals"]["fixed_cost"] = 100.0
    result = solve(Instance(**tables), Options(q=8, max_drayage=0, method="exact"))
    assert result.proven_optimal
    assert result.selected == tuple(f"C{k:02}" for k in range(1, 9))
