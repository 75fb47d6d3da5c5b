"""Appraise the solver's answer: its verdict, and what the figures leave out."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.accounts import (
    ACCOUNTS,
    accounts_table,
    railroad_npv,
    railroad_payment,
    years_worth,
)
from pipeline.analysis.appraisal.bases import inputs_table
from pipeline.analysis.appraisal.draws import Draws
from pipeline.analysis.appraisal.steps import Sizer, main_error, steps_to_build
from pipeline.analysis.appraisal.timing import timing
from pipeline.analysis.appraisal.tornado import Change, tornado
from pipeline.analysis.appraisal.valuation import Valuation, plans_table
from pipeline.analysis.facts import Accounts, Appraisal, Verdict
from pipeline.errors import CAUTION, in_words
from pipeline.study.choice import ChoiceModel
from pipeline.study.finance import FITTED_CAPACITY, Finance
from pipeline.study.settings import Study
from pipeline.value.cash_flow import second_phase
from pipeline.value.risk import sizing_errors

log = logging.getLogger(__name__)

TOO_CLOSE = 0.4  # assumed: a runner-up with this chance of doing better cannot be told apart
# Assumed: outside these, and other than 0, a sum is likelier to be in the wrong unit than meant.
PLAUSIBLE = {
    "grant": (1e4, 5e9),
    "construction_fixed": (1e5, 5e9),
    "construction_per_lift": (1.0, 2e4),
    "expansion_per_lift": (1.0, 2e4),
    "operating_cost": (5e3, 2e8),
    "lift_cost": (1.0, 400.0),
    "lift_revenue": (1.0, 400.0),
    "line_haul_margin": (2.0, 5e3),
    "train_mile_cost": (1.0, 500.0),
}


@dataclass(frozen=True, kw_only=True)
class Finalists:
    """The plans that build something, best first, and what is known of the first."""

    plans: Sequence[Valuation]
    scenarios: Sequence[str]
    build: bool  # False if the solver prefers to build nothing
    illustrative: bool
    error: ForecastError
    size: Sizer
    model: ChoiceModel
    revalue: Callable[[Change], Valuation]  # the first plan, with one input changed
    extra: dict[str, Any] = field(default_factory=dict)  # further fields of the appraisal


def appraise(study: Study, finalists: Finalists) -> tuple[Appraisal, dict[str, pd.DataFrame]]:
    """Return the appraisal, and its tables by name."""
    first, *others = finalists.plans
    finance, project = first.finance, first.project
    _warn_of_units(first)

    def draws_for(plan: Valuation) -> Draws:
        sigma, seed = finalists.error.sigma, study.monte_carlo.seed
        return Draws.of(plan.finance, project.probability, sigma, seed)

    draws = draws_for(first)
    npv, lifts = draws.npv(finance, project), draws.lifts(project)
    rivals = [draws_for(other).elsewhere().npv(finance, other.project) for other in others]
    plans = plans_table(finalists.plans).assign(
        risk_of_loss=[(one < 0).mean() for one in (npv, *rivals)],
        chance_of_beating=[np.nan, *((one > npv).mean() for one in rivals)],
    )
    values = np.array([one.value for one in finalists.plans])
    safe = (plans["risk_of_loss"] <= finance.acceptable_risk) & (values > 0)
    pays = finalists.build and first.value >= 0 and bool(project.capacity.any())
    tenth, ninetieth = np.quantile(lifts, [0.1, 0.9])
    too_risky = (npv < 0).mean() > finance.acceptable_risk
    grade: Verdict = "do-not-build" if not pays else "get-commitments" if too_risky else "build"
    steps = steps_to_build(finance, project, draws, finalists.size) if pays and too_risky else []
    committed = sum(step.amount or 0.0 for step in steps if step.kind == "commitments")
    accounts = accounts_table(first) if finance.sponsor == "public" else None
    appraisal = Appraisal.model_validate(
        {
            **first.figures(),
            **finalists.extra,
            "sites": first.new_sites,
            "expanded": first.expanded,
            "build": finalists.build,
            "note": _note(study, finalists.build, first.value),
            "illustrative": finalists.illustrative,
            **(phases := _second_phase(first, draws)),
            "best_timing": _timing(finance, grade, phased=bool(phases)),
            "limits": _limits(study, first),
            "verdict": grade,
            "risk_of_loss": (npv < 0).mean(),
            "acceptable_risk": finance.acceptable_risk,
            **{f"npv_p{at}": np.quantile(npv, at / 100) for at in (10, 50, 90)},
            "lifts_p10": tenth,
            "lifts_p90": ninetieth,
            "steps": steps,
            "main_error": main_error(finance, project, draws),
            "commitments_needed": committed if pays else None,
            "subsidy_instead": max(0.0, -np.quantile(npv, finance.acceptable_risk)),
            "close_runners_up": plans["sites"][plans["chance_of_beating"] >= TOO_CLOSE].tolist(),
            "safe_runners_up": plans["sites"][1:][safe[1:]].tolist(),
            "chosen_for": "public" if project.is_public else "company",
            "stated_size": bool(np.isfinite(project.table.stated_capacity).all()),
            "accounts": None if accounts is None else _totals(first, accounts),
        }
    )
    return appraisal, {
        **first.tables(finalists.scenarios),
        **({} if accounts is None else {"accounts": accounts}),
        "appraisal_plans": plans,
        "appraisal_inputs": inputs_table(study.finance or Finance(), finance),
        "timing": timing(finance, project, sizing_errors(study.model)),
        "tornado": tornado(first, finalists.model, finalists.error.range_factor, finalists.revalue),
    }


def _totals(first: Valuation, accounts: pd.DataFrame) -> Accounts:
    totals = {account: float(accounts[account].sum()) for account in ACCOUNTS}
    years = years_worth(first.finance, first.finance.public.discount_rate)
    return Accounts(
        **totals,
        sponsor_yearly=totals["sponsor"] / years,
        railroad_unpaid=railroad_npv(first),
        yearly_payment=railroad_payment(first),
    )


def _second_phase(first: Valuation, draws: Draws) -> dict[str, Any]:
    """Return the chance of a second phase, and its median size and cost where it is built."""
    at_limit = first.project.capacity >= first.project.table.size_limit
    if not first.finance.phased or at_limit.all():
        return {}
    second = second_phase(first.finance, draws.applied(first.project))
    capacity, cost = second.capacity.sum(axis=(1, 2)), second.cost.sum(axis=(1, 2))
    built = capacity > 0
    return {
        "phased": True,
        "second_phase_year": first.finance.second_phase_year,
        "second_phase_chance": built.mean(),
        "second_phase_capacity": np.median(capacity[built]) if built.any() else 0.0,
        "second_phase_cost": np.median(cost[built]) if built.any() else 0.0,
    }


def _timing(finance: Finance, grade: Verdict, *, phased: bool) -> str:
    if grade == "do-not-build":
        return "Do not build."
    when = "" if grade == "build" else ", once the risk is acceptable"
    then = f" Open more in {finance.second_phase_year} if the freight has come."
    return f"Start in {finance.start_year}{when}.{then * phased}"


def _warn_of_units(valuation: Valuation) -> None:
    finance, table = valuation.finance, valuation.project.table
    sums = [(f"finance.{key}", getattr(finance, key), key) for key in PLAUSIBLE]
    columns = {
        "fixed_cost": "operating_cost",
        "variable_cost": "lift_cost",
        "revenue": "lift_revenue",
    }
    for column, key in columns.items():
        pairs = zip(valuation.sites, getattr(table, column), strict=True)
        sums += [(f"The {column} of {site}", dollars, key) for site, dollars in pairs]
    for name, dollars, key in sums:
        if 0 < dollars < PLAUSIBLE[key][0] or dollars > PLAUSIBLE[key][1]:
            log.warning(
                f"{CAUTION}{name} is ${dollars:,.10g}, where about "
                f"${Finance.model_fields[key].default or 1e7:,.0f} is usual. Give it in whole "
                "dollars, not thousands or millions."
            )


def _note(study: Study, build: bool, npv: float) -> str | None:
    solver = study.solver
    by_criterion = (
        f"the criterion {solver.criterion} does not choose by the average of the scenarios"
        if solver.criterion != "expected-regret"
        else None
    )
    if not build:
        note = "Building nothing is best. These figures are for the best plan that does build."
        if npv <= 0:
            return note
        why = by_criterion or "it ties with building nothing"
        return f"{note} It has a positive net present value, so the call is close: {why}."
    if npv >= 0:
        return None
    if solver.must_open == (study.project,):
        return None  # The study is of one project, so nothing was chosen.
    if solver.must_open:
        why = "solver.must_open requires it"
    elif not solver.may_build_nothing:
        why = "the study must open a site. Set solver.may_build_nothing = true to lift that rule"
    else:
        why = by_criterion or "it ties with building nothing"
    return f"This plan does not repay its cost. It is chosen because {why}."


def _limits(study: Study, valuation: Valuation) -> list[str]:
    """Name what this study's settings leave out of the figures."""
    finance, limits = valuation.finance, []
    if study.model.cost is None:
        limits.append(
            "Shippers' savings are left out, and the charge for a lift deters none of them: "
            "both need [model.cost]."
        )
    if study.model.objective == "terminal":
        limits.append(
            "Gains and losses at the company's existing terminals are left out, as "
            'model.objective is not "network".'
        )
    if not finance.phased:
        limits.append("All of the capacity is built at once, as finance.phased is not set.")
    sites, capacity = valuation.sites, valuation.project.capacity
    large = [k for k, size in zip(sites, capacity, strict=True) if size > FITTED_CAPACITY]
    if large and "construction_per_lift" not in finance.model_fields_set:
        limits.append(
            f"The cost of {in_words(large)} is extrapolated: no terminal behind the default has a "
            f"capacity above {FITTED_CAPACITY:,} lifts."
        )
    return limits
