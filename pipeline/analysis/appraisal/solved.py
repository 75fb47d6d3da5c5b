"""Turn the plans of a solved study into projects, and appraise them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.decision import Finalists, appraise
from pipeline.analysis.appraisal.public_case import cases_table
from pipeline.analysis.appraisal.revaluation import Revaluation, valuation
from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.analysis.facts import Appraisal
from pipeline.arrays import Floats
from pipeline.market.choice.impact import Impact
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result
from pipeline.study.finance import Emissions
from pipeline.study.freight import PORT
from pipeline.study.settings import Study
from pipeline.value.appraised import Appraised
from pipeline.value.cash_flow import Project, expected_npv
from pipeline.value.money import Plan
from pipeline.value.public import changes_of

TO_CANVASS = 3
Tables = Mapping[str, pd.DataFrame]


def appraise_result(
    study: Study,
    problem: SitingProblem,
    result: Result,
    impact: Impact,
    error: ForecastError,
    freight: Tables,
) -> tuple[Appraisal | None, dict[str, pd.DataFrame]]:
    """Appraise the best plan that builds, beside its runners-up, if the study has [finance].

    `impact` is that plan's, and `freight` has the tables that describe it.
    """
    built, economics = result.built, problem.economics
    if not isinstance(economics, Appraised) or not built.added:
        return None, {}
    chosen = problem.plan(built.added)
    others = [
        problem.plan(added) for one in built.runners_up if (added := one.capacity | one.expanded)
    ]
    sites = np.array(impact.sites)

    def size(project: Project) -> Floats:
        return economics.size(project, sites, project.probability, problem.options.sizing)[:, 0]

    inland = freight["catchments"][~freight["catchments"]["place"].str.startswith(PORT)]
    places = inland.groupby("name")["lifts"].sum().nlargest(TO_CANVASS)
    lanes = freight.get("site_lanes", pd.DataFrame({"market": [], "lifts": []}))
    plans = [valued(problem, plan, study.emissions) for plan in (chosen, *others)]
    served = chosen.share_served(economics.probability)
    finalists = Finalists(
        plans=plans,
        scenarios=problem.transport.scenarios.names,
        build=bool(result.added),
        illustrative=result.illustrative,
        error=error,
        size=size,
        model=problem.transport.priced.model,
        revalue=Revaluation(chosen, impact, study.emissions).under,
        extra={
            "lifts_served": served * float(plans[0].project.expected_lifts) if served < 1 else None,
            "consumer_surplus": impact.consumer_surplus,
            "canvass_counties": places.index.tolist(),
            "canvass_markets": lanes.groupby("market")["lifts"]
            .sum()
            .nlargest(TO_CANVASS)
            .index.tolist(),
        },
    )
    appraisal, tables = appraise(study, finalists)
    return appraisal, tables | {"appraisal_cases": cases_table(impact)}


def valued(problem: SitingProblem, plan: Plan, emissions: Emissions) -> Valuation:
    """Value one of a problem's plans."""
    return valuation(plan, changes_of(problem.impact(plan)), problem.terminals.names, emissions)


def plan_npv(plan: Plan) -> float | None:
    """Return a plan's net present value, if the study has [finance]."""
    if not isinstance(economics := plan.economics, Appraised):
        return None
    return float(expected_npv(economics.finance, economics.project(plan.demand, plan.capacity)))


def single_sites(
    study: Study, problem: SitingProblem, counties: pd.DataFrame, money: Tables
) -> pd.DataFrame:
    """Return the full figures of each county that is a finalist alone, and of the best.

    Beside a sponsor's project, every county that is a candidate is valued so.
    """
    if "appraisal_plans" not in money:
        return pd.DataFrame()
    plans = money["appraisal_plans"].rename(columns={"sites": "terminal"})
    rows = plans[plans["terminal"].isin(counties["terminal"])]
    best = counties["terminal"][counties["candidate"]]
    for name in sorted(set(best if study.project else best[:1]) - set(rows["terminal"])):
        plan = problem.evaluator.plan((problem.terminals.names.index(name),))
        figures = valued(problem, plan, study.emissions).headline()
        rows = pd.concat([rows, pd.DataFrame([figures], dtype=float).assign(terminal=name)])
    return rows[
        ["terminal", "lifts", "npv", "public_npv", "benefit_cost_ratio", "construction_cost"]
    ]
