"""A market with its money, prepared once, and the questions that can be put to it."""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from itertools import islice
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Ints, Sites
from pipeline.errors import InputError, first_few, nearest
from pipeline.lazy import cached_property
from pipeline.market.impact import Impact
from pipeline.market.instance import Distances, Instance
from pipeline.market.scan import affordable_plans
from pipeline.market.transport import Start, TransportModel
from pipeline.memo import Memo
from pipeline.siting.compiled import KernelEvaluator
from pipeline.siting.criteria import LeastRegret, TailSizer
from pipeline.siting.entries import Entries, lay_out
from pipeline.siting.evaluation import ALONE, Evaluator
from pipeline.siting.evidence import freight_figures, search_figures
from pipeline.siting.feasible import FeasibleSet, positions
from pipeline.siting.result import Result, ScenarioBest, plan_name
from pipeline.siting.search import ScenarioOptimum, Search, SearchOutcome
from pipeline.siting.shortlist import FullEvaluator, QuickEvaluator, rank, shortlist
from pipeline.study.solver import Options, Solver
from pipeline.value.appraised import economics_of
from pipeline.value.money import Economics, Plan

MOST_LISTED = 1_000_000  # plans, under method = "exact"
FEWEST_FINALISTS = 3


class SitingProblem:
    """An instance that is ready to be searched. Threads may share it."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        start: Start | None = None,
        memo: Memo | None = None,
    ) -> None:
        self.instance, self.options, self.terminals = instance, options, instance.network.terminals
        self.economics = economics_of(instance.network, options, instance.demand(options.scenarios))
        if options.q or options.max_q:
            # A large market takes a while to prepare, so impossible requests are refused first.
            self._feasible(options)
        self.transport = TransportModel(instance, options, start)
        self.economics = self.economics.with_commitments(self.transport.committed)
        self.transport.remember_in(memo if memo and not options.is_linear else Memo())
        self._impact = Impact(self.transport, ())
        self._best_profit: Floats | None = None
        self.evaluator: Evaluator = (
            self._kernels(options)
            if options.is_linear
            else FullEvaluator(self.transport, self.economics, options.sizing)
        )

    def search(
        self,
        scenario_bests: Iterable[ScenarioBest] | None = None,
        *,
        context: bool = False,
        **changes: Any,
    ) -> SearchOutcome:
        """Find the best sites. Keywords change the options of [solver], for this call only.

        `scenario_bests` come from `solve_scenario`, with the same options.
        """
        options = self._changed(changes)
        if isinstance(self.evaluator, FullEvaluator):
            return self._search_in_two_steps(self.evaluator, options, context)
        search = self._search(options)
        if options.criterion == "profit":
            return search.most_profit()
        known = None if scenario_bests is None else self._adopt(scenario_bests, search)
        return search.least_regret(known)

    def solve(self, scenario_bests: Iterable[ScenarioBest] | None = None, **changes: Any) -> Result:
        """Search, and then follow the freight under the plan that was found."""
        result = self._result(self.search(scenario_bests, **changes))
        if not changes:
            self.recall(result)
        return result

    def recall(self, result: Result) -> None:
        """Take each scenario's best profit from this problem's result, so that `plan` need not."""
        self._best_profit = np.array([one.best_profit for one in result.scenarios])

    def _result(self, outcome: SearchOutcome) -> Result:
        impact = self.impact(plan := outcome.plan)
        if outcome.options.scenarios != self.options.scenarios:
            impact = Impact(
                self.transport.under(outcome.incumbents.evaluator.scenarios), plan.sites
            )
        return Result(
            **search_figures(outcome, self.terminals),
            **freight_figures(impact, plan),
            illustrative=self.instance.illustrative,
            sizing=outcome.options.sizing,
            best_build=outcome.building and self._result(outcome.building),
        )

    def solve_scenario(self, name: str) -> ScenarioBest:
        """Find the most profitable sites for one scenario (P2)."""
        names = self.transport.scenarios.names
        if name not in names:
            raise InputError(f"There is no scenario {name!r} to solve. {nearest(name, names)}")
        search, column = self._search(self.options), names.index(name)
        (best,) = search.scenario_bests([column], search.deadline)
        profit = float(self.evaluator.of([best.sites])[0, ALONE, column])
        return ScenarioBest(name, self.names(best.sites), profit, best.proven, best.bound)

    def plan(self, names: Iterable[str]) -> Plan:
        """Open any set of candidates, or none, whatever the search may open.

        The capacity is what the options' sizing and criterion would give it. A mapping from names
        to capacities, such as a result's, keeps those instead.
        """
        sites, options = self._positions(names, "sites"), self.options
        if isinstance(names, Mapping):
            return self.evaluator.plan(
                sites, np.array([names[k] for k in self.names(sites)], float)
            )
        if options.sizing == "peak" or options.criterion in ("profit", "expected-regret"):
            return self.evaluator.plan(sites)
        if self._best_profit is None:
            self.solve()
        odds, best = self.transport.scenarios.probability, np.asarray(self._best_profit)
        return TailSizer(
            self.evaluator, LeastRegret(options.criterion, best, odds, options.cvar_level)
        ).plan(sites)

    def impact(self, plan: Plan) -> Impact:
        """Follow the freight with a plan's sites open."""
        if (impact := self._impact).sites != plan.sites:  # The last is kept, as it is slow to find.
            impact = self._impact = Impact(self.transport, plan.sites)
        return impact

    def names(self, sites: Sites) -> tuple[str, ...]:
        return tuple(self.terminals.names[site] for site in sites)

    def name_of(self, sites: Sites) -> str:
        """Name a plan in words."""
        new = tuple(site for site in sites if site < self.terminals.candidates)
        return plan_name(self.names(new), self.names(sites[len(new) :]))

    def _changed(self, changes: dict[str, Any]) -> Options:
        for name in changes.keys() - Solver.model_fields.keys():
            raise ValueError(f"{name} is not an option of the search. Make a new SitingProblem.")
        return self.options.changed(**changes) if changes else self.options

    def _positions(self, names: Iterable[str], setting: str) -> Sites:
        return positions(self.terminals, self.economics.room, names, setting)

    @cached_property
    def _entries(self) -> tuple[Entries, Ints]:
        return lay_out(self.transport, self.economics.counted_margin)

    def _kernels(self, options: Options) -> KernelEvaluator:
        rates, linear = self.economics, options.model_copy(update={"finance": None})
        typical_year = Economics(*(getattr(rates, f.name) for f in fields(Economics)))
        economics = replace(typical_year, options=linear)
        demand = self.instance.demand(options.scenarios)
        return KernelEvaluator(*self._entries, economics, demand, options.sizing)

    @cached_property
    def _quick(self) -> Evaluator:
        if self.options.trains or self.options.capacity_limits:
            return QuickEvaluator(self.transport, self.economics, self.options.sizing)
        return self._kernels(self.options)

    def _search_in_two_steps(
        self, evaluator: FullEvaluator, options: Options, context: bool
    ) -> SearchOutcome:
        if (options.scenarios, options.sizing) != (self.options.scenarios, self.options.sizing):
            raise ValueError("Other scenarios or sizing need a new SitingProblem.")
        feasible = self._feasible(options)
        finalists = max(affordable_plans(self.transport), options.runners_up + 1)
        if feasible.size() <= finalists:
            return rank(evaluator, list(feasible), feasible, options)
        # A search that only gives context to the decision gets a quarter of the effort.
        finalists = max(finalists // 4, 1) if context else max(finalists, FEWEST_FINALISTS)
        wider = options.changed(runners_up=finalists - 1, may_build_nothing=False)
        # A terminal with room to spare would fill the shortlist with expansions that cost nothing.
        full = self.transport.no_build.fit.crowding[feasible.optional] < 0
        useful = feasible.optional[full | (feasible.optional < self.terminals.candidates)]
        enough = len(useful) + len(feasible.required) >= feasible.most
        among = replace(feasible, empty=(), optional=useful if enough else feasible.optional)
        plans = shortlist(Search(self._quick, among, wider, _own_miles(self.instance.network)))
        if options.method == "exact":
            plans = list(dict.fromkeys([*plans, *islice(feasible, MOST_LISTED)]))
        return rank(evaluator, plans, feasible, options)

    def _feasible(self, options: Options) -> FeasibleSet:
        _check_scenarios(self.instance, options)
        return FeasibleSet.of(self.terminals, self.economics, options)

    def _search(self, options: Options) -> Search:
        same = (options.scenarios, options.sizing) == (self.options.scenarios, self.options.sizing)
        evaluator = self.evaluator if same else self._kernels(options)
        return Search(
            evaluator, self._feasible(options), options, _own_miles(self.instance.network)
        )

    def _adopt(self, bests: Iterable[ScenarioBest], search: Search) -> list[ScenarioOptimum]:
        """Check that answers worked out elsewhere belong to this problem."""
        given, evaluator, adopted = {best.name: best for best in bests}, search.evaluator, []
        for column, name in enumerate(evaluator.scenarios.names):
            best = given[name]
            sites = self._positions(best.selected, "scenario_bests")
            profit = evaluator.of([sites])[0, ALONE, column]
            agrees = np.isclose(best.profit, profit, rtol=1e-9, atol=evaluator.resolution)
            if sites not in search.feasible or not agrees:
                raise InputError(
                    f"The answer for {name!r} belongs to another instance or to other options. "
                    "Solve that scenario again."
                )
            adopted.append(ScenarioOptimum(sites, best.proven, best.bound))
        return adopted


def solve(instance: Instance, options: Options) -> Result:
    """Choose the sites and their capacities."""
    return SitingProblem(instance, options).solve()


def _check_scenarios(instance: Instance, options: Options) -> None:
    names = options.scenarios or tuple(instance.probabilities)
    if options.criterion == "profit" and len(names) > 1:
        raise InputError(
            f"The profit criterion takes one scenario, but there are {len(names)} "
            f"({first_few(names)}). Name one scenario, or choose a regret criterion."
        )
    weighted = options.criterion in ("expected-regret", "cvar-regret")
    if weighted and all(instance.probabilities.get(name) == 0 for name in names):
        raise InputError(
            f"{options.criterion} needs probabilities, but those of {first_few(names)} are all 0. "
            "Keep a scenario whose probability is above 0."
        )


def _own_miles(network: Distances) -> Floats:
    """Return each terminal's miles to the company's nearest terminal: as given, or by rail."""
    terminals = network.terminals
    by_rail = network.rail_miles[:, terminals.own].min(axis=1, initial=np.inf)
    miles = np.where(np.isnan(terminals.own_miles), by_rail, terminals.own_miles)
    return np.asarray(miles)
