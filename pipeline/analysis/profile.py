"""The figures by which two places for a terminal are compared, and which of them matters most."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pipeline.analysis import services
from pipeline.analysis.appraisal.solved import valued
from pipeline.analysis.lanes import train_lanes
from pipeline.analysis.rival import lifts_by_place, risk_of_loss
from pipeline.arrays import Flags, per
from pipeline.market.choice.impact import Impact
from pipeline.siting.problem import SitingProblem
from pipeline.study.settings import Study
from pipeline.value.money import Plan

NEARBY_MILES = 50.0  # by road; assumed

Cause = Literal["freight nearby", "share won", "own terminals", "cost"]


@dataclass(frozen=True)
class SiteProfile:
    """One plan. Volumes are expected containers a year, and None marks what does not apply."""

    sites: str
    freight_nearby: float  # by any mode, counted at each end within `NEARBY_MILES` of a site
    lifts: float
    drayage_miles: float  # for the mean lift
    drayage_miles_saved: float  # for the mean lift, against its place's nearest existing terminal
    nearest_rival: str | None
    nearest_rival_miles: float | None  # in a straight line
    nearest_own: str | None
    nearest_own_miles: float | None
    share_from_truck: float
    share_from_competitor: float
    share_from_own: float
    company_lifts_gained: float  # at all of its terminals, these included
    trains_per_week: float  # each way, for all markets together
    train_lanes: int  # the markets that could fill a train a week
    largest_market: str | None
    capacity: float
    expected_profit: float
    construction_cost: float | None = None
    npv: float | None = None  # to whoever the plans are chosen for
    risk_of_loss: float | None = None

    @property
    def value(self) -> float:
        return self.expected_profit if self.npv is None else self.npv

    @property
    def share_won(self) -> float:
        """The lifts for each container nearby."""
        return self.lifts / self.freight_nearby if self.freight_nearby else 0.0

    @property
    def gain_per_lift(self) -> float:
        return self.company_lifts_gained / self.lifts if self.lifts else 0.0


def profile(study: Study, problem: SitingProblem, plan: Plan, lifts_sigma: float) -> SiteProfile:
    """Describe a plan that builds something. `lifts_sigma` is the error of its forecast."""
    impact, probability = problem.impact(plan), problem.transport.scenarios.probability
    terminals, trains = problem.terminals, services.tables(impact, error=1.0)
    lifts = float(plan.lifts.sum(axis=0) @ probability)
    sources = {source: float(each.sum()) for source, each in impact.sources().items()}
    share = {source: each / (sum(sources.values()) or 1.0) for source, each in sources.items()}
    existing = np.arange(len(terminals.names)) >= terminals.candidates
    rival, rival_miles = _nearest(impact, existing & ~terminals.own)
    own, own_miles = _nearest(impact, terminals.own)
    drayed, saved = _drayage(impact)
    cost = npv = risk = None
    if study.finance:
        valuation = valued(problem, plan, study.emissions)
        cost, npv = valuation.headline()["construction_cost"], valuation.value
        risk = risk_of_loss(plan, lifts_sigma, study.monte_carlo.seed)
    markets = trains["site_lanes"]
    return SiteProfile(
        sites=problem.name_of(plan.sites),
        freight_nearby=_freight_nearby(impact),
        lifts=lifts,
        drayage_miles=drayed,
        drayage_miles_saved=saved,
        nearest_rival=rival,
        nearest_rival_miles=rival_miles,
        nearest_own=own,
        nearest_own_miles=own_miles,
        share_from_truck=share["truck"],
        share_from_competitor=share["competitor"],
        share_from_own=share["own"],
        company_lifts_gained=lifts + impact.own_lifts_change,
        trains_per_week=float(trains["services"]["trains_per_week"].sum()),
        train_lanes=len(train_lanes(markets)),
        largest_market=str(markets.groupby("market")["lifts"].sum().idxmax())
        if len(markets)
        else None,
        capacity=float(plan.capacity.sum()),
        expected_profit=float(plan.profit @ probability),
        construction_cost=cost,
        npv=npv,
        risk_of_loss=risk,
    )


def main_cause(better: SiteProfile, worse: SiteProfile, *, whole_network: bool) -> Cause:
    """Name the factor in which the better plan leads by the greatest ratio.

    The company's gain in lifts = the freight nearby x the share won x the gain for each lift. The
    last counts only if the `whole_network` does. A plan that gains no more is better by its cost.
    """
    factors: dict[Cause, tuple[float, float]] = {
        "freight nearby": (better.freight_nearby, worse.freight_nearby),
        "share won": (better.share_won, worse.share_won),
    }
    ours, theirs = better.lifts, worse.lifts
    if whole_network:
        factors["own terminals"] = better.gain_per_lift, worse.gain_per_lift
        ours, theirs = better.company_lifts_gained, worse.company_lifts_gained
    if ours <= theirs:
        return "cost"
    leads = {k: a / b if b > 0 else math.inf if a > b else 0.0 for k, (a, b) in factors.items()}
    return max(leads, key=leads.__getitem__)


def _freight_nearby(impact: Impact) -> float:
    network, containers = impact.transport.instance.network, impact.transport.scenarios.expected
    near = network.drayage_miles[:, :, list(impact.sites)].min(axis=2) <= NEARBY_MILES
    return float(
        sum(containers @ near[end][places] for end, places in enumerate(network.lane_places))
    )


def _drayage(impact: Impact) -> tuple[float, float]:
    """Return the mean lift's miles by truck, and how many more the nearest other terminal takes."""
    network, sites = impact.transport.instance.network, list(impact.sites)
    lifts, miles = lifts_by_place(impact.after)[:, sites], network.drayage_miles.min(axis=0)
    nearest = miles[:, network.terminals.candidates :].min(axis=1, initial=np.inf, keepdims=True)
    drayed = np.where(lifts > 0, miles[:, sites], 0.0)
    saved = np.where(np.isfinite(nearest), nearest - drayed, 0.0).clip(0.0)
    total = lifts.sum()
    return float(per((lifts * drayed).sum(), total)), float(per((lifts * saved).sum(), total))


def _nearest(impact: Impact, among: Flags) -> tuple[str | None, float | None]:
    """Return the flagged terminal that is nearest to any of the plan's sites, and its miles."""
    roster, others = impact.transport.hub_builder.roster, np.flatnonzero(among)
    if not len(others):
        return None, None
    miles = roster.miles(np.array(impact.sites), others).min(axis=0)
    return roster.names[others[miles.argmin()]], float(miles.min())
