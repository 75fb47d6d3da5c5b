"""The solver that proves its answer, for the paper's model.

It needs each route's weight to be the same in every plan, and profit to be the paper's. Compiled
kernels can then value and bound thousands of plans a second.
"""

from collections.abc import Iterable

import numpy as np

from pipeline.errors import InputError, nearest
from pipeline.market.choice.model import TransportModel
from pipeline.siting.compiled import KernelEvaluator
from pipeline.siting.entries import lay_out
from pipeline.siting.evaluation import ALONE
from pipeline.siting.feasible import positions
from pipeline.siting.result import ScenarioBest
from pipeline.siting.search import ScenarioOptimum, Search, SearchOutcome
from pipeline.siting.solver import SiteSolver
from pipeline.study.solver import Options
from pipeline.value.money import Economics


class ProofSolver(SiteSolver):
    """Enumerates, or else anneals and then proves by branch and bound."""

    def __init__(self, transport: TransportModel, economics: Economics) -> None:
        super().__init__(transport, economics)
        self._layout = lay_out(transport, economics.counted_margin)
        self.evaluator = self._kernels(self.options)

    def search(
        self, options: Options, scenario_bests: Iterable[ScenarioBest] | None, *, context: bool
    ) -> SearchOutcome:
        search = self._search(options)
        if options.criterion == "profit":
            return search.most_profit()
        known = None if scenario_bests is None else self._checked(scenario_bests, search)
        return search.least_regret(known)

    def solve_scenario(self, name: str) -> ScenarioBest:
        """Find the most profitable sites for one scenario, as a worker of a cluster does."""
        names = self.transport.scenarios.names
        if name not in names:
            raise InputError(f"There is no scenario {name!r} to solve. {nearest(name, names)}")
        search, column = self._search(self.options), names.index(name)
        (best,) = search.scenario_bests([column], search.deadline)
        profit = float(self.evaluator.of([best.sites])[0, ALONE, column])
        selected = tuple(self.transport.terminals.names[site] for site in best.sites)
        return ScenarioBest(name, selected, profit, best.proven, best.bound)

    def _kernels(self, options: Options) -> KernelEvaluator:
        scenarios = self.transport.instance.demand(options.scenarios)
        return KernelEvaluator(*self._layout, self.economics, scenarios, options.sizing)

    def _search(self, options: Options) -> Search:
        same = (options.scenarios, options.sizing) == (self.options.scenarios, self.options.sizing)
        evaluator = self.evaluator if same else self._kernels(options)
        return Search(evaluator, self.feasible(options), options, self.remoteness)

    def _checked(self, bests: Iterable[ScenarioBest], search: Search) -> list[ScenarioOptimum]:
        """Check that answers worked out elsewhere belong to this problem."""
        given, evaluator, checked = {best.name: best for best in bests}, search.evaluator, []
        terminals, room = self.transport.terminals, self.economics.room
        for column, name in enumerate(evaluator.scenarios.names):
            best = given[name]
            sites = positions(terminals, room, best.selected, "scenario_bests")
            profit = evaluator.of([sites])[0, ALONE, column]
            agrees = np.isclose(best.profit, profit, rtol=1e-9, atol=evaluator.resolution)
            if sites not in search.feasible or not agrees:
                raise InputError(
                    f"The answer for {name!r} belongs to another instance or to other options. "
                    "Solve that scenario again."
                )
            checked.append(ScenarioOptimum(sites, best.proven, best.bound))
        return checked
