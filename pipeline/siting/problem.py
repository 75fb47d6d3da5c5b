"""An instance with its money and its solver, prepared once, and the questions put to it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pipeline.arrays import Floats, Sites
from pipeline.market.choice.calibration import Calibration
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import NO_MEMO, TransportModel
from pipeline.market.instance import Instance
from pipeline.memo import Memo
from pipeline.siting.criteria import LeastRegret, TailSizer
from pipeline.siting.evidence import freight_figures, search_figures
from pipeline.siting.feasible import positions
from pipeline.siting.proof import ProofSolver
from pipeline.siting.result import Result, ScenarioBest, plan_name
from pipeline.siting.search import SearchOutcome
from pipeline.siting.shortlist import ShortlistSolver
from pipeline.siting.solver import SiteSolver, feasible_sets
from pipeline.study.solver import Options, Solver
from pipeline.value.appraised import economics_of
from pipeline.value.money import Plan

MOST_LIFTS_A_BOX = 4  # one at each end, and two where it changes railroad


def options_in_effect(instance: Instance, options: Options) -> Options:
    """Turn `capacity_limits` off if no terminal has a capacity that the freight could reach."""
    if not options.capacity_limits:
        return options
    terminals, boxes = instance.network.terminals, instance.demand(options.scenarios).expected.sum()
    if (terminals.capacity[terminals.candidates :] < MOST_LIFTS_A_BOX * boxes).any():
        return options
    return options.changed(capacity_limits=False)


def solver_for(instance: Instance, options: Options) -> type[SiteSolver]:
    """Choose the solver, from the options that are in effect. Nothing else makes this choice."""
    beyond_the_kernels = options.trains or options.finance or options.capacity_limits
    sized = instance.network.terminals.has_stated_size.any()
    return ShortlistSolver if beyond_the_kernels or sized else ProofSolver


class SitingProblem:
    """An instance that is ready to be searched. Threads may share it.

    Without a `calibration`, one is fitted. A `memo` keeps each plan's freight between runs.
    """

    def __init__(
        self,
        instance: Instance,
        options: Options,
        calibration: Calibration | None = None,
        memo: Memo = NO_MEMO,
    ) -> None:
        self.instance, self.terminals = instance, instance.network.terminals
        self.options = options = options_in_effect(instance, options)
        economics = economics_of(instance.network, options, instance.demand(options.scenarios))
        if options.q or options.max_q:
            # A large instance takes a while to prepare, so impossible requests are refused first.
            feasible_sets(instance, economics, options)
        solver = solver_for(instance, options)
        # The kernels are quicker than the disk.
        memo = NO_MEMO if solver is ProofSolver else memo
        self.transport = TransportModel(instance, options, calibration, memo)
        self.economics = economics.with_commitments(self.transport.committed)
        self.solver = solver(self.transport, self.economics)
        self.evaluator = self.solver.evaluator
        self._impact = Impact(self.transport, ())
        self._best_profit: Floats | None = None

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
        for name in changes.keys() - Solver.model_fields.keys():
            raise ValueError(f"{name} is not an option of the search. Make a new SitingProblem.")
        options = self.options.changed(**changes) if changes else self.options
        return self.solver.search(options, scenario_bests, context=context)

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
            other = TransportModel(
                self.instance, outcome.options, self.transport.calibration, warn=False
            )
            impact = Impact(other, plan.sites)
        return Result(
            **search_figures(outcome, self.terminals),
            **freight_figures(impact, plan),
            illustrative=self.instance.illustrative,
            sizing=outcome.options.sizing,
            best_build=outcome.building and self._result(outcome.building),
        )

    def solve_scenario(self, name: str) -> ScenarioBest:
        """Find the most profitable sites for one scenario. Only the proof solver can."""
        assert isinstance(self.solver, ProofSolver)
        return self.solver.solve_scenario(name)

    def plan(self, names: Iterable[str]) -> Plan:
        """Open any set of candidates, or none, whatever the search may open.

        The capacity is what the options' sizing and criterion would give it. A mapping from names
        to capacities, such as a result's, keeps those instead.
        """
        sites, options = (
            positions(self.terminals, self.economics.room, names, "sites"),
            self.options,
        )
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
        """Return the names of some terminals."""
        return tuple(self.terminals.names[site] for site in sites)

    def name_of(self, sites: Sites) -> str:
        """Name a plan in words."""
        new = tuple(site for site in sites if site < self.terminals.candidates)
        return plan_name(self.names(new), self.names(sites[len(new) :]))


def solve(instance: Instance, options: Options) -> Result:
    """Choose the sites and their capacities."""
    return SitingProblem(instance, options).solve()
