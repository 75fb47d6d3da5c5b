"""Two evaluators for plans that the kernels cannot express: a full one, and a quick one."""

from collections.abc import Sequence

import numpy as np

from pipeline.arrays import Floats, Ints, Sites
from pipeline.demand.draws import Scenarios
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.scoring.scan import scores
from pipeline.siting.evaluation import ALONE, Evaluator
from pipeline.value.money import Economics, Plan

MOST_TAKEN = 0.95  # of a place's boxes by rail, so that a site's odds there stay finite


class FullEvaluator(Evaluator):
    """Assigns each plan's freight in full."""

    def __init__(self, transport: TransportModel, economics: Economics, sizing: str) -> None:
        super().__init__(economics, transport.scenarios, sizing)
        self._transport = transport
        # Where sizes allow for error, the shared one may suit a scenario better than its own does.
        self._may_share = sizing == "best" or economics.sized_by_rule

    def plan_for(self, sites: Sites, scenario: int) -> Plan:
        plans = super().plan_for(sites, scenario), self.plan(sites)
        return max(plans[: 1 + self._may_share], key=lambda plan: plan.profit[scenario])

    def _evaluate(self, sets: Sequence[Sites]) -> Floats:
        profit = super()._evaluate(sets)
        if self._may_share:
            profit[:, ALONE] = profit.max(axis=1)
        return profit

    def _count(self, members: Ints) -> Floats:
        sets = [*map(tuple, members.tolist())]
        for sites in set(sets) - self._counted.keys():
            nothing = np.zeros((1, len(self.scenarios.names)))
            self._counted[sites] = (
                self.economics.counted(Impact(self._transport, sites)) if sites else nothing
            )
        return np.array([self._counted[sites] for sites in sets])


class QuickEvaluator(Evaluator):
    """Adds up what each site gets alone, less what they take from each other."""

    def __init__(self, transport: TransportModel, economics: Economics, sizing: str) -> None:
        scenarios: Scenarios = transport.scenarios
        super().__init__(economics, scenarios, sizing)
        sites = np.flatnonzero(economics.room)
        found, _ = scores(transport, sites.tolist())
        self._alone = np.zeros((self.candidates, 2, len(scenarios.names)))
        for site, one in zip(sites.tolist(), found, strict=True):
            gain = economics.gain_of_scored(site, one.lifts, one.company_change, one.figures)
            self._alone[site] = one.lifts, gain
        every = [(site,) for site in range(self.candidates)]
        self._earned = (
            super()._evaluate(every) + economics.fixed_cost[: self.candidates, None, None]
        )
        self.sizing = "peak"  # Each site has been sized alone, so a search need size no set.

        # If two sites were independent choices, each would keep 1 / (1 + overlap) of its lifts.
        lifts = np.array([one.by_place for one in found])
        rail = np.array([one.rail_boxes for one in found])
        taken = (lifts / rail.clip(1e-300)).clip(max=MOST_TAKEN)
        where = lifts / lifts.sum(axis=1, keepdims=True).clip(1e-300)
        overlap = np.einsum("kp,jp->kj", where * (1 - taken), taken / (1 - taken))
        overlap = np.maximum(overlap, transport.hub_builder.roster.closeness(sites, sites))
        self._overlap = np.zeros((self.candidates, self.candidates))
        self._overlap[np.ix_(sites, sites)] = overlap * ~np.eye(len(sites), dtype=bool)

    def _count(self, members: Ints) -> Floats:
        lifts, elsewhere = self._alone[members, 0], self._alone[members, 1]
        return np.concatenate([lifts, elsewhere.sum(axis=1, keepdims=True)], axis=1)

    def _evaluate(self, sets: Sequence[Sites]) -> Floats:
        members = np.array(sets, np.int64)
        kept = 1 / (1 + self._overlap[members[:, :, None], members[:, None]].sum(axis=2))
        earned = np.einsum("nk,nkcs->ncs", kept, self._earned[members])
        return np.asarray(earned - self.economics.fixed_cost[members].sum(axis=1)[:, None, None])
