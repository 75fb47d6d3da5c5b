"""The solver that shortlists, for a study with trains, limits of size or a cash flow.

A quick evaluator searches for the best few plans. Each of those is then brought to equilibrium and
given its one value, and they are ranked by that alone. The result is a proof only if every plan was
valued, and each at capacities that no others could beat.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from itertools import islice

import numpy as np

from pipeline.arrays import Sites
from pipeline.lazy import cached_property
from pipeline.market.choice.model import TransportModel
from pipeline.market.scoring.scan import affordable_plans
from pipeline.progress import Deadline, advance
from pipeline.siting.compiled import KernelEvaluator
from pipeline.siting.criteria import Incumbents, LeastRegret, MostProfit
from pipeline.siting.entries import lay_out
from pipeline.siting.evaluation import ALONE, Evaluator
from pipeline.siting.evaluators import FullEvaluator, QuickEvaluator
from pipeline.siting.feasible import FeasibleSet
from pipeline.siting.result import ScenarioBest
from pipeline.siting.search import ScenarioOptimum, Search, SearchOutcome
from pipeline.siting.solver import SiteSolver
from pipeline.study.solver import Options
from pipeline.value.money import Economics

MOST_LISTED = 1_000_000  # plans, under method = "exact"
FEWEST_FINALISTS = 3


class ShortlistSolver(SiteSolver):
    """Values every plan in full if they are few, and otherwise the most promising."""

    def __init__(self, transport: TransportModel, economics: Economics) -> None:
        super().__init__(transport, economics)
        self.evaluator = FullEvaluator(transport, economics, self.options.sizing)

    def search(
        self, options: Options, scenario_bests: Iterable[ScenarioBest] | None, *, context: bool
    ) -> SearchOutcome:
        if (options.scenarios, options.sizing) != (self.options.scenarios, self.options.sizing):
            raise ValueError("Other scenarios or sizing need a new SitingProblem.")
        feasible = self.feasible(options)
        finalists = max(affordable_plans(self.transport), options.runners_up + 1)
        if feasible.size() <= finalists:
            plans = list(feasible)
        else:
            finalists = max(finalists // 4, 1) if context else max(finalists, FEWEST_FINALISTS)
            plans = self._shortlist(feasible, options, finalists)
            if options.method == "exact":
                plans = list(dict.fromkeys([*plans, *islice(feasible, MOST_LISTED)]))
        return self._ranked(self._valued(plans, options), feasible, options)

    @cached_property
    def _quick(self) -> Evaluator:
        """The evaluator for the shortlist. The kernels serve if a typical year is the paper's."""
        transport, sizing = self.transport, self.options.sizing
        options, sized = self.options, transport.terminals.has_stated_size.any()
        by_the_lift = options.objective != "public" and not self.economics.mile_margin
        if options.trains or options.capacity_limits or sized or not by_the_lift:
            return QuickEvaluator(transport, self.economics, sizing)
        typical_year = Economics(*(getattr(self.economics, f.name) for f in fields(Economics)))
        layout = lay_out(transport, typical_year.counted_margin)
        return KernelEvaluator(*layout, typical_year, transport.scenarios, sizing)

    def _shortlist(self, feasible: FeasibleSet, options: Options, count: int) -> list[Sites]:
        """Return the quick search's best plans, and as many that are best in some scenario."""
        # A terminal with room to spare would fill the shortlist with expansions that cost nothing.
        full = self.transport.no_build.terms.capacity_price[feasible.optional] < 0
        useful = feasible.optional[full | (feasible.optional < self.transport.terminals.candidates)]
        enough = len(useful) + len(feasible.required) >= feasible.most
        among = replace(feasible, empty=(), optional=useful if enough else feasible.optional)
        wider = options.changed(runners_up=count - 1, may_build_nothing=False)
        search = Search(self._quick, among, wider, self.remoteness)
        found = search.most_profit() if options.criterion == "profit" else search.least_regret(None)
        leading = [rank.sites for rank in (found.building or found).incumbents.ranked[0]]
        favourites = Counter(best.sites for best in found.bests).most_common(count - 1)
        return [sites for sites in dict.fromkeys([*leading, *dict(favourites)]) if sites]

    def _valued(self, plans: Sequence[Sites], options: Options) -> list[Sites]:
        """Value plans in full, in order, until the time is up. Return those that were."""
        deadline, valued = Deadline.after(options.time_limit), list[Sites]()
        for sites in plans:
            if len(valued) > options.runners_up and deadline.left <= 0:
                break
            self.evaluator.of([sites])
            valued.append(sites)
            advance("Bringing the best plans to equilibrium", len(valued), len(plans))
        return valued

    def _ranked(self, plans: list[Sites], feasible: FeasibleSet, options: Options) -> SearchOutcome:
        """Rank plans that have been valued, against the best of them in each scenario."""
        evaluator, odds = self.evaluator, self.evaluator.scenarios.probability
        complete = all(map(set(plans).__contains__, feasible))
        exact = complete and self._sizes_exactly(plans, options)
        optima = Incumbents(evaluator, MostProfit(np.eye(len(odds))))
        optima.offer([*plans, *feasible.empty])
        leaders = [optima.best(column) for column in range(len(odds))]
        best = evaluator.of(leaders)[:, ALONE].diagonal().copy()
        bests = [
            ScenarioOptimum(sites, exact, profit if exact else None)
            for sites, profit in zip(leaders, best.tolist(), strict=True)
        ]
        regret = LeastRegret(options.criterion, best, odds, options.cvar_level)
        criterion = MostProfit(np.ones((1, 1))) if options.criterion == "profit" else regret
        real = [sites for sites in plans if self._adds_something(sites, feasible)] or plans
        idle = sorted(set(plans) - set(real))

        def outcome(sets: Sequence[Sites]) -> SearchOutcome:
            incumbents = Incumbents(evaluator, criterion, options.runners_up + 1)
            least, sizer = float(incumbents.offer(sets).min()), incumbents.sizer
            proven = exact and (not sizer or all(map(sizer.is_exact, plans)))
            # A plan that expands by next to nothing is not offered, but it could still cost less.
            proven = proven and not (incumbents.losses(idle) < least - evaluator.resolution).any()
            return SearchOutcome(
                bests=bests,
                incumbents=incumbents,
                proven=proven,
                floor=least if proven else None,
                options=options,
                method="enumeration" if complete else "shortlist",
                shortlisted=None if complete else len(plans),
            )

        whole = outcome([*real, *feasible.empty])
        builds = whole.incumbents.best() or not any(real)
        return whole if builds else whole._replace(building=outcome(real))

    def _sizes_exactly(self, plans: Sequence[Sites], options: Options) -> bool:
        """Say whether each plan's capacities are those that do best on the study's own criterion.

        They are not if they allow for the forecast's error or a second phase, or if a budget is
        shared among expansions by rule. Peak sizing leaves no choice of capacity.
        """
        if options.sizing == "peak":
            return not self.economics.sized_by_rule
        expands = any(
            max(sites, default=0) >= self.transport.terminals.candidates for sites in plans
        )
        return not (self.economics.sized_by_rule or (expands and options.budget is not None))

    def _adds_something(self, sites: Sites, feasible: FeasibleSet) -> bool:
        """Say whether each expansion that the plan chooses adds at least one lift of capacity."""
        chosen = np.array(sites) >= self.transport.terminals.candidates
        chosen &= ~np.isin(sites, feasible.required)
        return not chosen.any() or bool((self.evaluator.plan(sites).capacity[chosen] >= 1).all())
