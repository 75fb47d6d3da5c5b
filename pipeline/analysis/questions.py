"""Every question that is asked of a solved study. A new table of the report starts here."""

import numpy as np
import pandas as pd

from pipeline.analysis import (
    accuracy,
    alternatives,
    capacity,
    chosen,
    freight,
    gaps,
    neighbours,
    services,
    shuttles,
)
from pipeline.analysis.answers import Analysis
from pipeline.analysis.appraisal.solved import appraise_result, single_sites
from pipeline.analysis.facts import Facts
from pipeline.analysis.opportunities import ranking_column, with_full_values, with_sources
from pipeline.analysis.rival import rival_follows
from pipeline.demand.draws import draw_growth
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result
from pipeline.siting.shortlist import ShortlistSolver
from pipeline.study.settings import Study


def analyse(
    study: Study,
    problem: SitingProblem,
    result: Result,
    lanes: pd.DataFrame,
    points: pd.DataFrame,
    counties: pd.DataFrame | None = None,
) -> Analysis:
    """Examine a result. `lanes` is the base forecast, in the order of the instance's lanes.

    If the result is to build nothing, the tables on freight describe the best plan that builds.
    """
    problem.recall(result)
    built, transport = result.built, problem.transport
    plan, scenarios = problem.plan(built.added), transport.scenarios.names
    impact, demand = problem.impact(plan), problem.instance.lanes
    stated = (name for name in scenarios if name in demand)
    unchanged = (n for n in stated if np.allclose(demand[n], lanes["containers"], 1e-6, 0))
    base = next(unchanged, None)
    base_scenario = scenarios[0] if base is None else base
    names = points.set_index("place")["name"]
    tables = {
        "sites": chosen.sites(built),
        "scenarios": chosen.scenarios(result),
        "regrets": chosen.regrets(result),
        "shares": chosen.shares(built),
        "capacity_use": chosen.capacity_use(built),
        "expansion": chosen.expansion(built, problem.instance.terminals),
        "emissions": chosen.emissions(built, study.emissions),
        **alternatives.compare(problem, result, base_scenario, other_sizes=not study.project),
        **freight.by_place(impact, lanes, names),
        "largest_lanes": freight.largest_lanes(impact, lanes, names),
        "distance_bands": freight.distance_bands(transport.today, lanes),
        **capacity.tables(problem, result, study.demand.year),
    }
    if (random := study.monte_carlo).test_draws:
        shape = random.model_dump(include={"sigma", "correlation_miles", "seed"})
        growth = draw_growth(points, draws=random.test_draws, fresh=True, **shape)
        tables["fresh_draws"] = freight.fresh_draws(plan, impact, lanes, growth)
    if len(test := accuracy.backtest(transport.today)):
        tables["backtest"] = test
    error, described = accuracy.forecast_error(test, problem.options), services.apply_to(transport)
    served = plan.shares_served(transport.scenarios.probability)
    if described and plan.sites:
        tables |= services.tables(impact, error.median_factor, served)
        tables |= shuttles.tables(impact, lanes, points, served)
    if problem.options.finance and problem.options.cost and plan.sites:
        tables["savings"] = freight.savings(impact, lanes, names)
    if isinstance(problem.solver, ShortlistSolver):
        gaps.warn_of_gaps(impact)
    appraisal, money = appraise_result(study, problem, result, impact, error, tables)
    if appraisal and len(rival := rival_follows(plan, impact, error.sigma, random.seed)):
        tables["rival_follows"], row = rival, rival.iloc[0]
        followed = {"rival": row["railroad"], "npv_if_rival_follows": float(row["npv_if_followed"])}
        appraisal = appraisal.model_copy(update=followed)
    if counties is not None:
        valued = single_sites(study, problem, counties, money)
        if len(valued):
            counties = with_sources(
                with_full_values(counties, valued, ranking_column(study)), impact
            )
        tables["opportunities"] = counties
    if appraisal:
        inside = tables["catchments"]["place"].isin(points["place"][points["in_region"]])
        lifts = tables["catchments"]["lifts"]
        about: dict[str, object] = {
            "share_in_region": float(lifts[inside].sum() / (lifts.sum() or 1.0))
        }
        if counties is not None and study.project and (study.project,) == appraisal.sites:
            tables["competitors"] = neighbours.competitors(impact, served.item())
            nearby = neighbours.best_nearby(
                counties, ranking_column(study), impact, appraisal.value
            )
            if "site_lanes" in tables and "shuttles" not in tables:
                neighbours.warn_of_thin_lanes(tables["site_lanes"])
            about |= {"project": study.project, "nearby": nearby}
        if "shuttles" in tables and len(plan.sites) == 1:
            about["shuttle"] = shuttles.summary(tables, appraisal.break_even_lifts)
        appraisal = appraisal.model_copy(update=about)
    facts = Facts(base_scenario, base is not None)
    if described or appraisal or len(test) >= accuracy.PUBLISHED_WEIGHT:
        told = error.median_factor, appraisal, error.is_own, error.range_factor
        facts = Facts(base_scenario, base is not None, *told)
    return Analysis(facts, tables | money)
