"""The plans that were not chosen: under another criterion, for one forecast, of another size."""

from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError
from pipeline.progress import Deadline, advance
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import CRITERIA, Result
from pipeline.value.money import Plan

# These searches only give context to the decision, so together they get this long.
SEARCH_SECONDS = 30.0
_MOST_SIZES = 6


def compare(
    problem: SitingProblem, result: Result, base_scenario: str, *, other_sizes: bool = True
) -> dict[str, pd.DataFrame]:
    """Return the table of ways to plan, and the table of sizes: how many terminals to build."""
    plan, scenarios = problem.plan(result.added), problem.transport.scenarios
    weighted = any(problem.instance.probabilities[name] for name in scenarios.names)
    robust = ["minimax-regret", *["expected-regret"] * weighted] * (len(scenarios.names) > 1)
    criteria = [one for one in robust if one != result.criterion]
    built = problem.plan(result.built.added)
    sizes = _sizes_near(
        len(built.sites), int((problem.economics.room > 0).sum()), problem.options.max_q
    )
    sizes = sizes if other_sizes else [len(built.sites)]
    searches = _Searches(problem, len(criteria) + len(set(sizes) - {len(built.sites)}))
    best_profit = np.array([one.best_profit for one in result.scenarios])

    def row(name: str, plan: Plan, proven: bool, chosen: bool = False) -> dict[str, Any]:
        # A site that loses money on every lift does better by turning freight away.
        regret = np.maximum(best_profit - plan.profit, 0.0)
        return {
            "plan": name,
            **_measures(problem, plan),
            "expected_regret": scenarios.probability @ regret,
            "worst_regret": regret.max(),
            "worst_unserved_containers": plan.unserved.sum(axis=0).max(),
            "status": _status(proven),
            "chosen": chosen,
        }

    rows = [row(_aim(result.criterion), plan, result.proven_optimal, chosen=True)]
    for criterion in criteria:
        bests = [one.best for one in result.scenarios]
        other, proven = searches.find(criterion=criterion, scenario_bests=bests)
        # A search that ran out of time may not even have met the chosen set.
        both = [row(_aim(criterion), one, proven) for one in (other, plan)]
        key = "worst_regret" if criterion == "minimax-regret" else "expected_regret"
        rows.append(both[0] if proven else min(both, key=lambda row: row[key]))
    base = scenarios.names.index(base_scenario)
    alone = result.scenarios[base].best
    rows.append(
        row(
            f"For “{alone.name}” alone",
            problem.plan(
                result.scenarios[base].best_capacity | result.scenarios[base].best_expanded
            ),
            alone.proven,
        )
    )
    known = {len(built.sites): (built, result.built.proven_optimal)}
    if problem.options.may_build_nothing and not problem.options.must_open:
        known[0], sizes = (problem.plan(()), True), [0, *sizes]
    by_size = [
        _of_size(searches, n, known.get(n)) | {"chosen": n == len(plan.sites)} for n in sizes
    ]
    return {"plans": pd.DataFrame(rows), "sizes": pd.DataFrame(by_size)}


class _Searches:
    """Shares the time among a known number of searches. One that ends early leaves the rest."""

    def __init__(self, problem: SitingProblem, count: int) -> None:
        self.problem, self.count, self.done = problem, count, 0
        self.deadline = Deadline.after(min(SEARCH_SECONDS, problem.options.time_limit))

    def find(self, **changes: Any) -> tuple[Plan, bool]:
        seconds = max(0.0, self.deadline.left) / (self.count - self.done)
        advance("Comparing other plans", self.done, self.count)
        self.done += 1
        try:
            found = self.problem.search(context=True, time_limit=seconds, runners_up=0, **changes)
        finally:
            advance("Comparing other plans", self.done, self.count)
        return found.plan, found.proven


def _sizes_near(chosen: int, candidates: int, max_q: int | None) -> list[int]:
    sizes = range(1, min(candidates, max(4, chosen + 1, max_q or 0)) + 1)
    return sorted(sorted(sizes, key=lambda size: abs(size - chosen))[:_MOST_SIZES])


def _of_size(searches: _Searches, size: int, known: tuple[Plan, bool] | None) -> dict[str, Any]:
    try:
        plan, proven = known or searches.find(q=size, may_build_nothing=False)
    except InputError:
        # The study's own size was allowed, so only the budget or the site lists can be at fault.
        return {"terminals": size, "sites": "none", "status": "not allowed"}
    return {
        "terminals": size,
        **_measures(searches.problem, plan),
        "status": _status(proven),
        "lowest_profit": plan.profit.min(),
        "highest_profit": plan.profit.max(),
    }


def _measures(problem: SitingProblem, plan: Plan) -> dict[str, Any]:
    return {
        "sites": problem.name_of(plan.sites),
        "capacity_containers": plan.capacity.round().sum(),
        "expected_profit": problem.transport.scenarios.probability @ plan.profit,
    }


def _aim(criterion: str) -> str:
    return "Most profit" if criterion == "profit" else f"Lowest {CRITERIA[criterion]}"


def _status(proven: bool) -> str:
    return "proven" if proven else "not proven"
