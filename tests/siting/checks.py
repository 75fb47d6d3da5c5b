"""Comparisons of the solver with the reference, shared by the tests and the benchmark."""

from itertools import combinations, count
from unittest import mock

import numpy as np
import pytest
from pytest import approx  # noqa: PT013

from pipeline.progress import NEVER, Deadline, OutOfTimeError
from pipeline.siting import search
from pipeline.siting.problem import SitingProblem
from tests.siting.reference import Reference


def close(value):
    return approx(value, rel=1e-7, abs=1e-5)


def branching():
    """Use branch and bound even where enumeration would be quicker."""
    return mock.patch.multiple(search, ENUMERATION_WORK=0, FEW_SETS=0)


def stopping_after(checks):
    """Make the time limit strike at an exact point of the search, on any machine."""
    calls = count()

    def check(deadline):
        if deadline != NEVER and next(calls) >= checks:
            raise OutOfTimeError

    return mock.patch.object(Deadline, "check", check)


def check_solution(instance, options):
    """Both exact methods give the reference's answer, runners-up and figures."""
    reference, model = Reference(instance, options), SitingProblem(instance, options)
    objectives, best = reference.objectives(), reference.best_profits()
    enumerated = model.solve(method="exact")
    with branching():
        results = [enumerated, model.solve(method="exact"), model.solve(method="auto")]
    for result in results:
        ranked = [result, *result.runners_up]
        assert result.proven_optimal == (not result.forced or len(result.selected) > 1)
        assert result.bound == close(result.objective)
        assert [r.objective for r in ranked] == close(
            list(objectives.values())[: options.runners_up + 1]
        )
        assert [r.objective for r in ranked] == close([objectives[r.selected] for r in ranked])
        assert result.selected == enumerated.selected
        assert result.scenarios == enumerated.scenarios

    sites, capacity = enumerated.selected, enumerated.capacity
    if options.sizing == "peak":  # Under best sizing, other capacities may do just as well.
        assert capacity == close(reference.capacities(sites))
    if options.criterion != "profit":
        regret = {s: best[s] - reference.profit(sites, s, capacity) for s in best}
        assert reference.criterion(regret) == close(enumerated.objective)
    assert (enumerated.best_build is None) == bool(sites)
    if not sites:
        assert enumerated.best_build.objective == close(list(objectives.values())[1])
    for row in enumerated.scenarios:
        assert row.probability == close(reference.probability[row.name])
        assert row.profit == close(reference.profit(sites, row.name, capacity))
        assert row.best_profit == close(best[row.name])
        assert row.best_profit == close(reference.foreseen_profit(row.best_selected, row.name))
        assert 0 <= row.regret == close(row.best_profit - row.profit)
        assert row.lifts == close({k: reference.lifts(sites, k, row.name) for k in sites})
        assert row.best_capacity == close(reference.capacities(row.best_selected, [row.name]))
    check_freight(enumerated, reference)
    return objectives


def check_freight(result, reference):
    sites, today = result.selected, reference.today
    assert result.shares == close(reference.shares(sites))
    assert result.shares_before == close(today.shares(()))
    for k in sites:
        assert result.volume_sources[k] == close(reference.sources(sites, k))
    after = {k: reference.expected_lifts(sites, k) for k in reference.existing}
    assert result.lifts_after == close({k: reference.expected_handled(sites, k) for k in after})
    assert result.lifts_before == close({k: today.expected_handled((), k) for k in today.existing})
    own = [k for k in after if reference.role[k] == "own"]
    assert result.own_lifts_change == close(
        sum(
            p * (reference.company_lifts(sites, k, s) - reference.company_lifts((), k, s))
            for k in own
            for s, p in reference.probability.items()
        )
    )
    assert result.network_profit == close(reference.network_profit(sites, result.capacity))
    added = [-result.truck_miles_avoided, result.rail_miles_added, -result.carload_miles_avoided]
    assert added == approx(np.subtract(reference.miles(sites), today.miles(())), rel=1e-7, abs=1e-3)
    limits = {k: reference.terminals[k].get("capacity", np.nan) for k in reference.existing}
    peak = {k: max(reference.handled(sites, k, s) for s in reference.probability) for k in limits}
    assert {k: row.expansion for k, row in result.expansion.items()} == close(
        {k: max(peak[k] - z, 0) for k, z in limits.items() if not np.isnan(z)}
    )


def check_bounds(instance, options):
    """No completion of any partial set earns more than the bound. Returns how many were tried."""
    evaluator = SitingProblem(instance, options).evaluator
    everything = range(evaluator.candidates)
    mix = evaluator.scenarios.probability
    tried = 0
    for sites in [(), (0,), (1,), (0, 2), (1, 2, 3)]:
        free = np.delete(everything, sites)
        alone = evaluator.additions(evaluator.terms, sites, free, NEVER, bounding=True)
        peak_terms = evaluator.peak_terms(mix, evaluator.plan((*sites, free[-1])))
        peaked = evaluator.additions(peak_terms, sites, free, NEVER, bounding=True)
        for size in range(1, len(free) + 1):
            for rows in map(list, combinations(range(len(free)), size)):
                ((own, shared),) = evaluator.of([tuple(sorted([*sites, *free[rows].tolist()]))])
                for added, profit in ((alone, own), (peaked, mix @ shared)):
                    ceiling = added.ceiling[rows].sum(0) + added.synergy[rows][:, rows].sum((0, 1))
                    assert (profit <= added.base + ceiling + 1e-7).all()
                if size == 1:
                    assert alone.base + alone.gain[rows[0]] == close(own)
                tried += 1
    return tried


def check_interrupted(instance, options, objectives):
    """Wherever the time limit strikes, the set is allowed and the bounds hold."""
    sign = -1 if options.criterion == "profit" else 1
    optimum = next(iter(objectives.values()))
    model = SitingProblem(instance, options.changed(method="exact"))
    best = {row.name: row.best_profit for row in model.solve().scenarios}
    for checks in (0, 3, 9, 18, 30, 50, 80, 130):
        with branching(), stopping_after(checks):
            result = SitingProblem(instance, model.options).solve()
        assert result.selected in objectives
        assert result.bound is None or sign * result.bound <= sign * optimum + 1e-5
        assert result.bound is None or sign * result.bound <= sign * result.objective
        assert not result.proven_optimal or result.objective == close(optimum)
        shortfall = sign * (objectives[result.selected] - optimum)
        assert result.gap is None or shortfall <= result.gap + 1e-5
        assert result.gap == 0 or not result.proven_optimal
        for row in result.scenarios:
            assert 0 <= row.regret == close(row.best_profit - row.profit)
            assert row.best_bound is None or row.best_bound >= best[row.name] - 1e-5


def slow_cases(values):
    """Mark some values of a test's parameter as slow."""
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]
