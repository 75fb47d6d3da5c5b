"""Put names and dollars to a search and to its plan: the fields of a result."""

from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.arrays import EVERY, Floats, Sites
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.impact import Impact, carrier_shares
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.siting.criteria import Incumbents, LeastRegret
from pipeline.siting.evaluation import ALONE
from pipeline.siting.result import (
    TEU_PER_CONTAINER,
    Expansion,
    RunnerUp,
    ScenarioResult,
    TracePoint,
)
from pipeline.siting.search import SearchOutcome
from pipeline.value.appraised import economics_of
from pipeline.value.money import Plan

TRACE_LENGTH = 24


def search_figures(outcome: SearchOutcome, terminals: TerminalArrays) -> dict[str, Any]:
    """Return the choice, its rivals and its proof."""
    incumbents, evaluator = outcome.incumbents, outcome.incumbents.evaluator
    scenarios, criterion = evaluator.scenarios, outcome.options.criterion

    def named(sites: Sites) -> tuple[str, ...]:
        return tuple(terminals.names[site] for site in sites if site < terminals.candidates)

    def by_site(sites: Sites, values: Floats, *, new: bool = True) -> dict[str, float]:
        pairs = zip(sites, values.tolist(), strict=True)
        return {
            terminals.names[k]: value for k, value in pairs if (k < terminals.candidates) == new
        }

    def expanded(plan: Plan) -> dict[str, float]:
        return by_site(plan.sites, plan.capacity, new=False)

    def objective(loss: float) -> float:
        # Sets within the resolution of each other tie, which can leave a regret just below 0.
        return 0.0 - loss if criterion == "profit" else max(0.0, loss)

    ranked = [rank.sites for rank in incumbents.ranked[0]]
    losses, plans = incumbents.losses(ranked)[:, 0].tolist(), [*map(incumbents.plan, ranked)]
    plan, profit = plans[0], np.array([one.profit for one in plans])
    best_profit = evaluator.of([best.sites for best in outcome.bests])[:, ALONE].diagonal()
    regret = np.maximum(best_profit - profit, 0.0)
    rows = tuple(
        ScenarioResult(
            name=name,
            probability=float(scenarios.probability[s]),
            profit=float(profit[0, s]),
            best_profit=float(best_profit[s]),
            regret=float(regret[0, s]),
            best_selected=named(best.sites),
            best_capacity=by_site(
                best.sites, (alone := evaluator.plan_for(best.sites, s)).capacity
            ),
            best_expanded=expanded(alone),
            best_bound=float(best_profit[s]) if best.proven else best.bound,
            lifts=by_site(plan.sites, plan.lifts[:, s])
            | by_site(plan.sites, plan.lifts[:, s], new=False),
        )
        for s, (name, best) in enumerate(zip(scenarios.names, outcome.bests, strict=True))
    )
    # Where must_open leaves only one plan, there is no choice to be proven best.
    forced = len(outcome.options.must_open) == (outcome.options.q or outcome.options.max_q)
    runners_up = tuple(
        RunnerUp(
            selected=named(ranked[place]),
            capacity=by_site(ranked[place], plans[place].capacity),
            expanded=expanded(plans[place]),
            objective=objective(losses[place]),
            gap=abs(objective(max(losses[place], losses[0])) - objective(losses[0])),
            regret=dict(zip(scenarios.names, regret[place].tolist(), strict=True)),
        )
        for place in range(1, len(ranked))
    )
    return {
        "criterion": criterion,
        "method": outcome.method,
        "selected": named(plan.sites),
        "capacity": by_site(plan.sites, plan.capacity),
        "capacity_teu": by_site(plan.sites, TEU_PER_CONTAINER * plan.capacity),
        "expanded": expanded(plan),
        "shortlisted": outcome.shortlisted,
        "objective": objective(losses[0]),
        "proven_optimal": outcome.proven and not (forced and len(plan.sites) == 1),
        "forced": forced,
        "bound": None if outcome.floor is None else objective(outcome.floor),
        "gap": _gap(outcome, profit[0], [row.best_bound for row in rows]),
        "scenarios": rows,
        "runners_up": tuple(runners_up),
        "trace": tuple(TracePoint(count, objective(loss)) for count, loss in _trace(incumbents)),
    }


def _gap(outcome: SearchOutcome, profit: Floats, bounds: list[float | None]) -> float | None:
    """Bound the plan's true loss from above, by taking each scenario's best to be at its bound."""
    if outcome.proven:
        return 0.0
    if outcome.floor is None or None in bounds:
        return None
    criterion = outcome.incumbents.criterion
    if isinstance(criterion, LeastRegret):
        criterion = replace(criterion, best_profit=np.array(bounds))
    return max(0.0, float(criterion.loss(profit)[0]) - outcome.floor)


def _trace(incumbents: Incumbents) -> list[tuple[int, float]]:
    """Return the moments at which the best loss fell, thinned to a short list, and the end."""
    sizer = incumbents.sizer
    sets = [sites for sites in incumbents.seen if not sizer or sites in sizer.hedges]
    counts = [incumbents.seen[sites] for sites in sets]
    least = np.minimum.accumulate(incumbents.losses(sets)[:, 0])
    falls = np.flatnonzero(np.diff(least, prepend=np.inf) < 0)
    kept = np.unique(np.linspace(0, len(falls) - 1, TRACE_LENGTH - 1).round().astype(int))
    points = {counts[index]: float(least[index]) for index in falls[kept]}
    return list((points | {incumbents.evaluations: float(least[-1])}).items())


def freight_figures(impact: Impact, plan: Plan) -> dict[str, Any]:
    """Return what the plan does to the freight.

    Volume sources and the change at own terminals are the plan's own doing, after any closures.
    Shares, miles and network profit are the whole change from today's network.
    """
    transport, sized = impact.transport, impact
    if not impact.new[list(plan.sites)].all():
        sized = Impact(transport, plan.sites, plan.capacity)
    after = sized.after
    terminals, today, scenarios = transport.terminals, transport.today, transport.scenarios
    served = plan.share_served(scenarios.probability)
    by_site = plan.shares_served(scenarios.probability)

    def within_limits(offered: Any, unbuilt: Any = 0.0) -> float:
        """Count only the part of a plan's effect for which its sites' stated sizes leave room."""
        return float(offered if served == 1 else unbuilt + served * (offered - unbuilt))

    sources, miles = impact.sources(), sized.added_totals(since=today.no_build)
    if served < 1:
        closures = Impact(transport, ()).added_totals(since=today.no_build)
        miles = {key: within_limits(total, closures[key]) for key, total in miles.items()}
    direct = scenarios.expected - transport.no_build.by_rail
    modes = transport.instance.network.direct_modes(EVERY).items()

    expansion = {}
    for k in terminals.existing:
        if np.isfinite(limit := float(terminals.capacity[k])):
            lifts = after.lifts_by_scenario(k)
            if transport.options.capacity_limits:
                limit += dict(zip(plan.sites, plan.capacity.tolist(), strict=True)).get(k, 0.0)
            peak, busiest = float(lifts.max()), scenarios.names[lifts.argmax()]
            expansion[terminals.names[k]] = Expansion(limit, peak, busiest, max(peak - limit, 0.0))

    def earned(model: TransportModel, assignment: Assignment) -> float:
        """Return what a model's existing terminals earn the company."""
        options, known = model.options, model.terminals
        rates = economics_of(model.instance.network, options, scenarios, warn=False)
        miles = assignment.earned_on(assignment.hubs.company_earns, by_mile=True).sum()
        margin = rates.own_margin @ assignment.company_lifts + rates.mile_margin * miles
        return float(margin - np.nansum(known.fixed_cost[known.own]))

    # The plan's profit has what its objective counts. Add the closures, and what it leaves out.
    network_profit = plan.profit @ scenarios.probability
    if today is not transport:
        network_profit += earned(transport, transport.no_build) - earned(today, today.no_build)
    economics = plan.economics
    if not transport.options.counts_network:
        others = ~np.isin(np.arange(len(terminals.names)), plan.sites)
        network_profit += served * (economics.own_margin * others) @ impact.company_change
        if economics.mile_margin:
            network_profit += served * economics.mile_margin * impact.own_haul_miles
    shares, unbuilt = carrier_shares(after), carrier_shares(transport.no_build)
    return {
        "shares": {key: within_limits(share, unbuilt[key]) for key, share in shares.items()},
        "shares_before": carrier_shares(today.no_build),
        "direct_modes": {m: float((direct * p).sum() / (direct.sum() or 1.0)) for m, p in modes},
        "intermodal_weight": transport.calibration.intermodal_weight,
        "volume_sources": {
            terminals.names[site]: {
                k: float(lifts[row] * by_site[row]) for k, lifts in sources.items()
            }
            for row, site in enumerate(plan.sites)
            if impact.new[site]
        },
        "own_lifts_change": within_limits(impact.own_lifts_change),
        "lifts_before": {
            today.terminals.names[k]: float(today.no_build.lifts[k])
            for k in today.terminals.existing
        },
        "lifts_after": {
            terminals.names[k]: within_limits(after.lifts[k], transport.no_build.lifts[k])
            for k in terminals.existing
        },
        # A plan for the public has no profit of the company's to add the closures to.
        "network_profit": None
        if transport.options.objective == "public"
        else float(network_profit),
        "expansion": expansion,
        "truck_miles_avoided": 0.0 - miles["road"],
        "carload_miles_avoided": 0.0 - miles["carload"],
        "rail_miles_added": miles["rail"],
    }
