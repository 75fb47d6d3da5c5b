"""The terminals that are full: since when, where their freight goes, and what is best done."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.market.choice.assignment import Assignment
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result
from pipeline.study.finance import Finance


def tables(problem: SitingProblem, result: Result, year: int | None) -> dict[str, pd.DataFrame]:
    """Return `full_terminals` and `expand_or_build`, if the study has limits of capacity."""
    terminals = problem.terminals
    if not (problem.options.capacity_limits and np.isfinite(terminals.capacity).any()):
        return {}
    finance = problem.options.finance or Finance().for_flows(year, None)
    found = {"full_terminals": _full_terminals(problem, result, finance)}
    if problem.economics.room[terminals.candidates :].any():
        found["expand_or_build"] = _expand_or_build(problem)
    return found


def _full_terminals(problem: SitingProblem, result: Result, finance: Finance) -> pd.DataFrame:
    """List the terminals that have a capacity, with no new site, the most crowded first."""
    transport, terminals = problem.transport, problem.terminals
    limited = np.flatnonzero(np.isfinite(terminals.capacity))
    limited = limited[limited >= terminals.candidates]
    demand, lifts = transport.unlimited.lifts[limited], transport.no_build.lifts[limited]
    capacity, names = terminals.capacity[limited], np.array(terminals.names)
    turned_away = (demand - lifts).clip(0.0) * (
        transport.no_build.terms.capacity_price[limited] < 0
    )

    # At each place, what the full terminals lose is shared as the others there gain.
    change = _by_place(transport.no_build) - _by_place(transport.unlimited)
    lost, gained = (-change).clip(0.0), change.clip(0.0)
    given_up = np.maximum(lost.sum(axis=1), gained.sum(axis=1)).clip(1e-300)
    to = lost[:, limited].T @ (gained / given_up[:, None])
    to *= (turned_away / lost[:, limited].sum(axis=0).clip(1e-300))[:, None]
    over = np.outer(np.maximum(demand, lifts), finance.freight_index) > capacity[:, None]
    table = pd.DataFrame(
        {
            "terminal": names[limited],
            "role": np.where(terminals.own[limited], "own", "competitor"),
            "capacity": capacity,
            "demand": demand,
            "lifts": lifts,
            "full_from": np.where(over.any(axis=1), finance.start_year + over.argmax(1), np.nan),
            "turned_away": turned_away,
            "to_own": to @ terminals.own,
            "to_competitors": to @ terminals.competitor,
            "to_trucks": (turned_away - to.sum(axis=1)).clip(0.0),
            "most_to": np.where(to.any(axis=1), names[to.argmax(axis=1)], None),
            "max_capacity": terminals.max_capacity[limited],
            "expanded": [result.built.expanded.get(name, 0.0) for name in names[limited]],
        }
    )
    return table.sort_values(["turned_away", "full_from"], ascending=[False, True], kind="stable")


def _by_place(assignment: Assignment) -> Floats:
    """Return the lifts of each place's boxes at each terminal."""
    terminal, lifts = assignment.hubs.terminal, np.zeros(assignment.priced.drayage_cost.shape[1:])
    for end, boxes in zip(assignment.supply.drayage, assignment.drayed, strict=True):
        np.add.at(lifts, (end.place, terminal[end.member]), boxes)
    return lifts


def _expand_or_build(problem: SitingProblem) -> pd.DataFrame:
    """Set the best plan that only expands beside the best that only builds."""
    options, rows = problem.options, []
    (every,) = np.nonzero(problem.economics.room)
    new = every < problem.terminals.candidates
    for option, others in (("expand", every[new]), ("build", every[~new])):
        banned = [*options.must_not_open, *problem.names(tuple(others))]
        rules: dict[str, Any] = {
            "must_open": [],
            "must_not_open": banned,
            "may_build_nothing": False,
        }
        try:
            plan = problem.search(
                context=True, max_q=options.q or options.max_q, runners_up=0, **rules
            ).plan
        except InputError:  # All of this kind are ruled out.
            continue
        probability, npv = problem.transport.scenarios.probability, plan_npv(plan)
        rows.append(
            {
                "option": option,
                "sites": problem.name_of(plan.sites),
                "capacity": plan.capacity.sum(),
                "lifts": plan.lifts.sum(axis=0) @ probability,
                "expected_profit": plan.profit @ probability,
                "npv": math.nan if npv is None else npv,
            }
        )
    return pd.DataFrame(rows)
