"""Turn the plans of a solved study into projects, and appraise them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.decision import Finalists, appraise
from pipeline.analysis.appraisal.public_case import Effects, cases_table, changes_of
from pipeline.analysis.appraisal.sensitivity import market_cases
from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.analysis.facts import Appraisal
from pipeline.arrays import Floats
from pipeline.market.impact import Impact
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result
from pipeline.study.freight import PORT
from pipeline.study.settings import Emissions, Study
from pipeline.value.appraised import Appraised
from pipeline.value.cash_flow import Project, expected_npv, ratio
from pipeline.value.money import Plan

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
    first = valuation(problem.plan(built.added), impact, study.emissions)
    others = [
        problem.plan(added) for one in built.runners_up if (added := one.capacity | one.expanded)
    ]
    sites = np.array(impact.sites)

    def size(project: Project) -> Floats:
        wanted = project.lifts.max(axis=1, keepdims=True)
        if problem.options.sizing == "best":
            wanted = economics.best_capacity(project, sites, project.probability)
        return economics.allowed(sites, wanted)[:, 0]

    inland = freight["catchments"][~freight["catchments"]["place"].str.startswith(PORT)]
    places = inland.groupby("name")["lifts"].sum().nlargest(TO_CANVASS)
    lanes = freight.get("site_lanes", pd.DataFrame({"market": [], "lifts": []}))
    finalists = Finalists(
        plans=[first, *(valuation(plan, problem.impact(plan), study.emissions) for plan in others)],
        scenarios=problem.transport.scenarios.names,
        build=bool(result.added),
        illustrative=result.illustrative,
        error=error,
        size=size,
        market_cases=market_cases(impact, economics, first, study.emissions),
        extra={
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


def valuation(plan: Plan, impact: Impact, emissions: Emissions) -> Valuation:
    """Measure a plan against the network without it, so that closures count for nothing."""
    economics, transport = plan.economics, impact.transport
    assert isinstance(economics, Appraised)
    project = economics.project(plan.demand, plan.capacity)
    saving, road, rail, boxes, own_lifts_change = changes_of(impact)
    effects = Effects.of(saving, road, rail, boxes, emissions, transport.options)
    counted = own_lifts_change * (transport.options.objective == "network")
    own_lifts = counted * ratio(project.lifts.sum(axis=0), project.expected_lifts)
    names = tuple(transport.terminals.names[site] for site in plan.sites)
    return Valuation(economics.finance, names, project, effects, own_lifts)


def plan_npv(plan: Plan) -> float | None:
    """Return a plan's net present value, if the study has [finance]."""
    if not isinstance(economics := plan.economics, Appraised):
        return None
    return float(expected_npv(economics.finance, economics.project(plan.demand, plan.capacity)))


def single_sites(
    study: Study, problem: SitingProblem, counties: pd.DataFrame, money: Tables
) -> pd.DataFrame:
    """Return the full figures of each county that is a finalist alone, and of the best."""
    if "appraisal_plans" not in money:
        return pd.DataFrame()
    plans = money["appraisal_plans"].rename(columns={"sites": "terminal"})
    rows = plans[plans["terminal"].isin(counties["terminal"])]
    for name in set(counties["terminal"][counties["candidate"]][:1]) - set(rows["terminal"]):
        plan = problem.evaluator.plan((problem.terminals.names.index(name),))
        figures = valuation(plan, problem.impact(plan), study.emissions).headline()
        rows = pd.concat([rows, pd.DataFrame([figures], dtype=float).assign(terminal=name)])
    return rows[["terminal", "lifts", "npv", "benefit_cost_ratio", "construction_cost"]]
