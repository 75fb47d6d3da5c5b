"""Capacity as a decision, and building nothing."""

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.locations import DEMO
from pipeline.market.instance import Instance
from pipeline.market.instance.reading import read_instance
from pipeline.siting import generators, sizing
from pipeline.siting.problem import SitingProblem, solve
from pipeline.study.solver import Options
from pipeline.value.money import Sales
from tests.market.problems import awkward_problem, some_variants, stored, stored_tables, tables_of
from tests.siting.checks import (
    branching,
    check_bounds,
    check_interrupted,
    check_solution,
    close,
    slow_cases,
)
from tests.siting.reference import Reference
from tests.studies import run_study


def decision_problem(seed):
    """An awkward problem with best sizing, building nothing, or both, and other options."""
    instance, options = awkward_problem(
        seed, some_variants(seed) * (seed % 2) + ["cvar"] * (seed % 5 == 0)
    )
    if seed % 3:  # Dearer sites, so that building nothing sometimes wins.
        tables = tables_of(instance)
        if not instance.today and options.budget is None:
            tables["terminals"]["fixed_cost"] += 1500
            instance = Instance(**tables)
    return instance, options.changed(
        sizing="peak" if seed % 7 == 1 else "best", may_build_nothing=seed % 3 > 0
    )


def check(seed):
    instance, options = decision_problem(seed)
    objectives = check_solution(instance, options)
    check_interrupted(instance, options, objectives)
    assert check_bounds(instance, options)
    annealed = SitingProblem(instance, options).solve(method="anneal")
    assert annealed.objective == close(next(iter(objectives.values())))
    return annealed.selected


@pytest.mark.parametrize("seed", [*range(900, 904), *slow_cases(range(904, 912))])
def test_the_search_equals_a_linear_programme_for_every_set(seed):
    check(seed)


@pytest.mark.slow
def test_many_more_instances_and_both_answers():
    assert {bool(check(seed)) for seed in range(912, 972)} == {True, False}


@pytest.mark.parametrize("criterion", ["minimax-regret", "expected-regret", "cvar-regret"])
def test_a_deep_tree_agrees_with_enumeration(criterion, monkeypatch):
    tables = tables_of(generators.grid(8, 12, 1000, 3, seed=1))
    tables["lanes"] = tables["lanes"].eval("s2 = 1.3 * s1").eval("s3 = 0.8 * s1")
    options = Options(
        max_q=4, max_drayage=250, criterion=criterion, cvar_level=0.5, sizing="best", method="exact"
    )
    problem = SitingProblem(Instance(**tables), options)
    with branching():
        branched = problem.solve()
    monkeypatch.setattr("pipeline.siting.search.ENUMERATION_WORK", 10**12)
    enumerated = problem.solve()
    assert (branched.method, enumerated.method) == ("branch-and-bound", "enumeration")
    assert (branched.capacity, branched.runners_up) == (enumerated.capacity, enumerated.runners_up)


@pytest.mark.parametrize("criterion", ["minimax-regret", "cvar-regret"])
def test_scenarios_are_taken_into_the_programme_as_they_bind(criterion, monkeypatch):
    monkeypatch.setattr(sizing, "FIRST_SCENARIOS", 1)
    instance = generators.table_2(2, 3, 3, scenarios=30)
    options = Options(q=2, criterion=criterion, sizing="best")
    assert solve(instance, options).objective == close(
        min(Reference(instance, options).objectives().values())
    )


def sales(revenue, lifts):
    return Sales(lifts[..., None], np.broadcast_to(revenue[:, None, None], (*lifts.shape, 1)))


def test_like_sites_share_capacity_as_pays_best():
    lifts = np.outer([100.0, 300.0], [0.5, 1.0, 1.5])
    rates, odds = (np.full(2, 10.0), np.full(2, 4.0)), np.full(3, 1 / 3)
    programme = sizing.TailProgramme(
        sales(rates[0], lifts), rates[1], 6 * lifts.sum(axis=0), np.ones(3)
    )
    first = programme.solve().capacity
    # The extreme scenarios fix only the total, and the middle one wants each site at its own size.
    assert first.sum() == close(440)
    assert (programme.most_profitable(first, odds, 1e-6) >= [100 - 1e-6, 300 - 1e-6]).all()


@pytest.mark.parametrize(("lifts", "rates"), [(1e-30, 1.0), (1.0, 1e-30)])
def test_a_site_that_earns_next_to_nothing_is_still_sized(lifts, rates):
    revenue, cost, shortfall = np.array([10.0]), np.array([4.0]), np.array([0.0, 1000.0])
    programme = sizing.TailProgramme(
        sales(rates * revenue, lifts * np.array([[1.0, 2.0]])), rates * cost, shortfall, np.ones(2)
    )
    hedge = programme.solve()
    assert programme.regret(hedge.capacity) == close(shortfall)
    assert hedge.mix == close([0, 1])


def test_building_nothing_comes_with_the_best_plan_that_builds():
    tables = stored_tables("paper-tables")
    tables["terminals"]["fixed_cost"] *= 10
    instance = Instance(**tables)
    forced = solve(instance, Options(q=1, sizing="best", criterion="expected-regret"))
    result = solve(
        instance, Options(q=1, sizing="best", criterion="expected-regret", may_build_nothing=True)
    )
    assert (result.selected, result.capacity, result.objective, result.gap) == ((), {}, 0, 0)
    assert result.shares == result.shares_before
    assert (result.built.capacity, result.built.expected_profit) == (
        forced.capacity,
        forced.expected_profit,
    )
    assert result.runners_up[0].gap == close(-forced.expected_profit)
    assert solve(
        instance, Options(q=1, may_build_nothing=True, must_open="Lexington")
    ).selected == ("Lexington",)
    assert solve(stored("paper-tables"), Options(q=1, may_build_nothing=True)).best_build is None


def test_a_candidate_needs_rates_unless_finance_gives_them():
    tables = stored_tables("paper-tables")
    tables["terminals"][["fixed_cost", "variable_cost", "revenue"]] = np.nan
    with pytest.raises(InputError, match="fixed_cost is blank for Greenville, Lexington"):
        solve(Instance(**tables), Options(q=1))
    rates = {
        "discount_rate": 0,
        "upkeep": 0,
        "growth": 0,
        "ramp_up": [],
        "years": 20,
        "life_years": 20,
    }
    rates |= {"construction_fixed": 2e6, "construction_per_lift": 400, "operating_cost": 5e4}
    rates |= {"lift_cost": 40, "lift_revenue": 30, "line_haul_margin": 200}
    result = solve(Instance(**tables), Options(q=1, finance=rates, scenarios="s1"))
    (lifts,) = result.capacity.values()
    assert result.expected_profit == close((30 - 40 + 100 - 400 / 20) * lifts - 2e6 / 20 - 5e4)


@pytest.mark.slow
def test_the_demo_and_its_random_draws(tmp_path):
    assert run_study(DEMO, tmp_path, until="solve").answer.objective == pytest.approx(
        1_015_924, abs=1
    )
    best = solve(
        read_instance(tmp_path / "scenarios"), Options(q=1, max_drayage=250, sizing="best")
    )
    assert best.capacity == pytest.approx({"Lexington": 35_073}, abs=1)
    assert best.objective == pytest.approx(423_302, abs=1)

    settings = ["solver.sizing=best", "solver.criterion=expected-regret", "scenarios=[]"]
    few, many = (
        run_study(
            DEMO, tmp_path, *settings, f"monte_carlo.draws={draws}", until="solve"
        ).answer.capacity
        for draws in (100, 1000)
    )
    assert sum(few.values()) == pytest.approx(sum(many.values()), rel=0.05)
