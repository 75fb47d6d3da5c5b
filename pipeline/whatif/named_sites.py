"""Set some sites that a planner names beside the best set of their number."""

from collections.abc import Sequence

from pipeline.analysis import accuracy, freight
from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.analysis.profile import profile
from pipeline.errors import InputError
from pipeline.report.side_by_side import SideBySide
from pipeline.siting.problem import SitingProblem
from pipeline.stages.solve import check_screening
from pipeline.store.tables import read_table
from pipeline.value.money import Plan
from pipeline.whatif.cases import Row, listed
from pipeline.whatif.naming import find_site
from pipeline.whatif.runs import CaseRun

SIDE_BY_SIDE = "side_by_side"
"""The key under which the rows carry their `SideBySide`. It is no column of the table."""


def named_sites(names: Sequence[str], run: CaseRun) -> list[Row]:
    """Return a row for each scenario, with the profit and regret of both plans."""
    run.until("opportunities" if run.study.scores_counties else "terminals")
    found = [find_site(run, name) for name in names]
    sites = [one.terminal for one in found]
    if repeated := [site for site in sites if sites.count(site) > 1]:
        raise InputError(f"Two of the sites are both {repeated[0]}. Name it once.")
    # A county that must open becomes a candidate. The search itself is left free.
    options, run = run.study.options(), run.changed({"solver.must_open": sites})
    run.until("scenarios")
    check_screening(run.store.stored("scenarios/sites.parquet"), run.study.options())
    problem = run.problem(options).prepare()
    optimum = problem.solve()
    plans = {"named": problem.plan(sites), "optimum": problem.plan(optimum.added)}
    about: Row = {"proven_optimal": optimum.proven_optimal}
    for label, plan in plans.items():
        capacity = dict(zip(problem.names(plan.sites), plan.capacity.tolist(), strict=True))
        about |= {f"{label}_sites": listed(capacity), f"{label}_capacity": sum(capacity.values())}
        if run.study.finance:
            about[f"{label}_npv"] = plan_npv(plan)
    if optimum.built.added:
        notes = [one.note for one in found if one.note]
        notes += ["Building nothing is better than any site."] * (not optimum.added)
        pair = plans["named"], problem.plan(optimum.built.added)
        about[SIDE_BY_SIDE] = _side_by_side(run, problem, pair, notes)
    rows = []
    for column, scenario in enumerate(optimum.scenarios):
        profits = {label: float(plan.profit[column]) for label, plan in plans.items()}
        # An unproven best can be beaten by the named sites, and a regret is never negative.
        best = max(scenario.best_profit, *profits.values())
        row: Row = {"scenario": scenario.name, "probability": scenario.probability}
        for label, profit in profits.items():
            row |= {f"{label}_profit": profit, f"{label}_regret": best - profit}
        rows.append(row | about)
    return rows


def _side_by_side(
    run: CaseRun, problem: SitingProblem, plans: tuple[Plan, Plan], notes: Sequence[str]
) -> SideBySide:
    columns = ("origin", "destination", "containers")
    lanes = read_table(run.store.stored("containers/lanes.parquet"), columns.__contains__)
    names = read_table(run.store.stored("places/points.parquet")).set_index("place")["name"]
    error = accuracy.forecast_error(accuracy.backtest(problem.transport.today), problem.options)
    profiles, catchments = [], []
    for plan in plans:
        profiles.append(profile(run.study, problem, plan, error.sigma))
        catchments.append(freight.by_place(problem.impact(plan), lanes, names)["catchments"])
    return SideBySide(
        named=profiles[0],
        best=profiles[1],
        catchments=catchments,
        terminals=problem.instance.terminals[["terminal", "role", "lat", "lon"]],
        counties=read_table(run.store.stored("places/counties.parquet"))[["county", "place"]],
        whole_network=problem.options.objective == "network",
        for_public=problem.options.objective == "public",
        notes=notes,
    )
