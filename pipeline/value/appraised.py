"""Profit as the cash flow has it: a plan's net present value, spread over its years."""

import logging
from dataclasses import dataclass, replace
from itertools import compress
from typing import Self

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites
from pipeline.demand.draws import Scenarios
from pipeline.errors import CAUTION, InputError, first_few
from pipeline.market.choice.assignment import Worth
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.utility import lift_surcharge
from pipeline.market.instance.network import Network
from pipeline.market.instance.terminals import TerminalArrays
from pipeline.study.calendar import growth_factor
from pipeline.study.finance import Finance
from pipeline.study.solver import Options
from pipeline.value.cash_flow import Project, TableMoney, npv, present_value, ratio, second_phase
from pipeline.value.money import Economics, Figures, Offer, ProRata, Sales, room_to_grow
from pipeline.value.public import Effects, PlanChanges, changes_of, yearly_benefits
from pipeline.value.risk import sizing_errors

logger = logging.getLogger(__name__)

FIRST_PHASES = np.arange(10, 1, -1) / 10
"""The parts of the capacity that would be built at once among which a first phase is chosen."""


def economics_of(
    network: Network, options: Options, scenarios: Scenarios, *, warn: bool = True
) -> Economics:
    """Return the study's one way of valuing a plan."""
    terminals = network.terminals
    _check_needs(terminals, options, warn=warn)
    if not options.finance:
        limited = options.trains or options.capacity_limits or terminals.has_stated_size.any()
        return (ProRata if limited else Economics).of(terminals, options, warn=warn)
    new = np.arange(len(terminals.names)) < terminals.candidates
    table = TableMoney.of(terminals._asdict(), new)._replace(
        revenue=np.where(new, terminals.revenue, charged_today(terminals.revenue, options)),
        train_miles=network.promised_train_miles,
        surcharge=lift_surcharge(terminals, options),
    )
    # A terminal that is matched to its known lifts has no forecast error up to its capacity.
    seen = np.where(
        np.isnan(terminals.lifts) | (not options.match_lifts), 0.0, table.capacity_today
    )
    room = room_to_grow(terminals, options)
    kind = appraised_kind(options)
    return kind.of_table(table, room, terminals.own, seen, options, scenarios)


def appraised_kind(options: Options) -> "type[Appraised]":
    """Return the way of valuing plans that a study with `[finance]` asks for."""
    return ForThePublic if options.objective == "public" else Appraised


def _check_needs(terminals: TerminalArrays, options: Options, *, warn: bool) -> None:
    """Refuse a setting or a column that could have no effect without another."""
    finance = options.finance
    if not finance and options.objective == "public":
        raise InputError('model.objective = "public" needs [finance]. Add it; it may be empty.')
    if not finance and (stated := ~np.isnan(terminals.construction_cost)).any():
        raise InputError(
            f"{first_few(compress(terminals.names, stated))} has a construction_cost, which only "
            "[finance] uses. Add that, or put the yearly cost in fixed_cost instead."
        )
    if finance and finance.follows_the_haul and not options.cost:
        raise InputError(
            "finance.margin_share is a share of the line haul's price, so it needs [model.cost]. "
            "Add that, or give finance.line_haul_margin instead."
        )
    if warn and not options.trains and (promised := terminals.trains_per_week > 0).any():
        logger.warning(
            f"{CAUTION}The trains promised to {first_few(compress(terminals.names, promised))} win "
            "no freight, since without [model.trains] shippers ignore how many trains run."
        )
    if warn and finance and finance.margin_share is not None and not finance.follows_the_haul:
        logger.warning(
            f"{CAUTION}finance.line_haul_margin is stated, so every container earns that whatever "
            "its haul, and finance.margin_share is not used. Remove one of the two."
        )


def charged_today(revenue: Floats, options: Options) -> Floats:
    """Return the charge at existing terminals. Unless stated, it is no more than shippers pay."""
    usual = min((options.finance or Finance()).lift_revenue, options.going_lift_charge)
    return np.where(np.isnan(revenue), usual, revenue)


def annuity_factor(finance: Finance, rate: float | None = None) -> float:
    """Return the present value of a dollar earned each year by a terminal that is full.

    It counts less in the years of ramp-up, and in any before the freight reaches the forecast.
    The `rate` of discount is by default the company's.
    """
    filled = np.minimum(np.multiply(finance.freight_index, finance.share_won), 1.0)
    return float(present_value(filled, finance.discount_rate if rate is None else rate))


@dataclass(frozen=True, eq=False)
class Appraised(ProRata):
    """Profit for a study with `[finance]`: the net present value, over `annuity_factor`.

    That is the steady yearly sum that is worth as much as the plan. The inherited yearly rates are
    read off the cash flow, and serve only for budgets, sizing and shortlists.
    """

    finance: Finance
    table: TableMoney  # [terminal]
    probability: Floats  # [scenario]
    to_design_year: Floats  # [scenario]: the multiple that takes its freight to the design year
    certain: Floats  # [terminal]: expected lifts that have no forecast error

    @classmethod
    def of_table(
        cls,
        table: TableMoney,
        room: Floats,
        own: Flags,
        certain: Floats,
        options: Options,
        scenarios: Scenarios,
    ) -> Self:
        """Build it from the money of some terminals. `certain` is as the field of that name."""
        finance, zeros = options.finance or Finance(), np.zeros(len(room))
        margin = table.under(finance).margin(finance)
        grown = growth_factor(scenarios.years, finance.forecast_year, finance.forecast_growth)
        unpriced = cls(
            revenue=margin,
            variable_cost=zeros,
            fixed_cost=zeros,
            own_margin=margin * own,
            room=room,
            smallest=np.nan_to_num(table.stated_capacity),
            largest=np.nan_to_num(
                np.fmin(table.stated_capacity, table.size_limit), nan=np.inf, posinf=np.inf
            ),
            options=options,
            finance=finance.model_copy(update={"grant": 0.0}),
            table=table,
            probability=scenarios.probability,
            to_design_year=np.where(np.isnan(scenarios.years), 1.0, grown),
            certain=certain,
        )
        # The yearly costs are what a terminal with no freight loses, empty and at a large size.
        lifts = np.zeros((len(room), 1, len(scenarios.names)))
        idle = Offer(np.arange(len(room))[:, None], lifts, lifts[:, 0])
        # A large size keeps the fixed part's rounding out of the cost for each lift.
        empty, large = (-unpriced.profit(idle, lifts[..., :1] + size)[:, 0] for size in (0, 1e6))
        return replace(
            unpriced, finance=finance, fixed_cost=empty, variable_cost=(large - empty) / 1e6
        )

    def with_commitments(self, lifts: Floats) -> "Appraised":
        return replace(self, certain=np.fmax(self.certain, lifts))

    @property
    def mile_margin(self) -> float:
        finance, cost = self.finance, self.options.cost
        if not (cost and finance.margin_share and finance.follows_the_haul):
            return 0.0
        return finance.margin_share * cost.rail_rate / 2

    @property
    def ever(self) -> Floats:
        limit = np.nan_to_num(self.table.size_limit, nan=np.inf, posinf=np.inf)
        return limit if self.finance.phased else self.largest

    @property
    def sized_by_rule(self) -> bool:
        return self.finance.phased or (
            self.options.sizing == "best" and len(sizing_errors(self.options)) > 1
        )

    def in_futures(self, count: int) -> "Appraised":
        return replace(self, probability=np.full(count, 1 / count), to_design_year=np.ones(count))

    def project(self, demand: Offer, capacity: Floats) -> Project:
        """Describe some sites to the cash flow. `capacity` is [..., site]."""
        table = TableMoney(*(column[demand.sites] for column in self.table))
        # A terminal whose expansion has lifts is full, and its freight varies as the rest does.
        scale = ratio(demand.lifts, (demand.lifts @ self.probability)[..., None])
        today = np.nan_to_num(table.capacity_today)[..., None] * scale
        return Project(
            capacity=capacity,
            lifts=demand.lifts,
            elsewhere=demand.elsewhere,
            probability=self.probability,
            table=table,
            lifts_today=today,
            certain=np.minimum(self.certain[demand.sites, None] * scale, demand.lifts + today),
            to_design_year=self.to_design_year,
            haul_margin=np.zeros(demand.elsewhere.shape),
        )

    def itemised(self, project: Project, changes: PlanChanges) -> Project:
        """Move the margin on the sites' own hauls out of `elsewhere`, and into `haul_margin`.

        The value is unchanged, but the cash flow can then show the two on separate lines.
        """
        each = ratio(self.mile_margin * changes.haul_miles, project.expected_lifts)[..., None]
        elsewhere = project.elsewhere - each * project.lifts.sum(axis=-2)
        each = np.broadcast_to(each, elsewhere.shape)
        return replace(project, haul_margin=each, elsewhere=elsewhere)

    def with_benefits(self, counted: Floats, changes: PlanChanges) -> Floats:
        """Return a plan's `Offer` as [site + 1, scenario], given `Impact.counted` for it.

        The last row is the plan's gain besides its lifts. For a company it is already there, and
        `ForThePublic` replaces it with the public's benefits, which it takes from `changes`.
        """
        return counted

    def finance_for(self, sites: Sites) -> Finance:
        """Return the finance of a plan, whose cost is surer if each of its sites states its own."""
        stated = sites and not np.isnan(self.table.stated_cost[list(sites)]).any()
        return self.finance.with_cost_stated() if stated else self.finance

    def profit(self, demand: Offer, capacity: Floats) -> Floats:
        project = self.project(demand, capacity[..., 0])
        annuity = annuity_factor(self.finance, project.discount_rate(self.finance))
        if capacity.shape[-1] == 1:
            return npv(self.finance, project) / annuity
        apart = replace(project.apart(), capacity=capacity.swapaxes(-1, -2))
        return npv(self.finance, apart)[..., 0] / annuity

    def capacity(self, demand: Offer, mix: Floats | None, sizing: str) -> Floats:
        return self.size(self.project(demand, demand.lifts[..., 0]), demand.sites, mix, sizing)

    def size(self, project: Project, sites: Ints, mix: Floats | None, sizing: str) -> Floats:
        """Do as `capacity` does, for a project. With `finance.phased`, return its first phase."""
        if sizing == "peak":
            wanted = project.lifts if mix is None else project.lifts.max(axis=-1, keepdims=True)
        else:
            wanted = self.most_profitable(self.sales_of(project, sites), sites, mix)
        at_once = self.allowed(sites, wanted)
        if not self.finance.phased:
            return at_once
        if mix is not None:
            return self._first_phase(project, sites, at_once[..., 0], mix)[..., None]
        apart = project.apart(), sites[..., None, :], at_once.swapaxes(-1, -2)
        return self._first_phase(*apart, np.ones(1)).swapaxes(-1, -2)

    def _first_phase(self, project: Project, sites: Ints, at_once: Floats, mix: Floats) -> Floats:
        """Choose each site's first phase, [..., site], for most value over the forecast's errors.

        It is never one that is worth less, as forecast, than building `at_once`. So phasing cannot
        lower a plan's value by either measure.
        """
        finance, errors = self.finance, sizing_errors(self.options)
        erring = project.with_errors(lifts=errors.reshape(-1, *[1] * (at_once.ndim - 1)))
        offered = erring.offered(finance)  # [error, ..., site, scenario, year]
        rate, per_lift = project.discount_rate(finance), project.value_per_lift(finance)
        discount = present_value(np.eye(len(finance.calendar)), rate)
        per_capacity = self.variable_cost[sites] * annuity_factor(finance, rate)

        def value(first: Floats) -> Floats:
            """Return the net present value, but for fixed costs, as [error, ..., site]."""
            earned = per_lift * (np.minimum(offered, first[..., None, None]) @ discount)
            later = second_phase(finance, replace(erring, capacity=first), offered).gain
            return np.asarray((earned + later) @ mix - per_capacity * first)

        values = np.array([value(share * at_once) for share in FIRST_PHASES])
        as_forecast = values[:, len(errors) // 2]
        allowed = as_forecast >= as_forecast[0]
        best = np.where(allowed, values.mean(axis=1), -np.inf).argmax(axis=0)
        free = np.isnan(project.table.capacity_today) & np.isnan(project.table.stated_capacity)
        return np.where(free, FIRST_PHASES[best], 1.0) * at_once

    def sales(self, demand: Offer) -> Sales:
        return self.sales_of(self.project(demand, demand.lifts[..., 0]), demand.sites)

    def sales_of(self, project: Project, sites: Ints) -> Sales:
        """Each year, under each error of the forecast, is a part of a scenario's earnings."""
        finance, errors = self.finance, sizing_errors(self.options)
        # Nobody expands a terminal before seeing it full, so only what it turns away is in doubt.
        project = replace(project, certain=np.maximum(project.certain, project.lifts_today))
        offered = np.concatenate(
            [project.with_errors(lifts=e).offered(finance) for e in errors], -1
        )
        rate, per_lift = project.discount_rate(finance), project.value_per_lift(finance)
        discount = present_value(np.eye(len(finance.calendar)), rate)
        weights = np.tile(discount / annuity_factor(finance, rate) / len(errors), len(errors))
        offered = np.minimum(offered, self.room[sites, None, None])
        return Sales(offered, per_lift[..., None] * weights)


class ForThePublic(Appraised):
    """The same for `objective = "public"`: profit is the public's net present value.

    A plan's benefits take the place of the company's gain, as `Offer.elsewhere`. They are measured
    for the expected freight, and are in step with the lifts in every scenario and year.
    """

    def worth(self, sites: Sites) -> Worth:
        return Worth(*np.zeros((2, len(self.room))))

    def counted(self, impact: Impact) -> Floats:
        return self.with_benefits(super().counted(impact), changes_of(impact))

    def with_benefits(self, counted: Floats, changes: PlanChanges) -> Floats:
        lifts = counted[:-1].sum(axis=0)
        return np.vstack([counted[:-1], self._benefits(lifts, changes)])

    def gain_of_scored(self, site: int, lifts: Floats, change: Floats, score: Figures) -> Floats:
        return self._benefits(lifts, PlanChanges.of_scores(score))

    def _benefits(self, lifts: Floats, changes: PlanChanges) -> Floats:
        """Return a year's benefits in dollars, for lifts as [..., scenario]."""
        effects = Effects.of(changes, self.options.emissions, self.options)
        total = np.asarray(sum(yearly_benefits(self.finance, effects).values()))
        return np.asarray(lifts * ratio(total, lifts @ self.probability)[..., None])

    def project(self, demand: Offer, capacity: Floats) -> Project:
        project = super().project(demand, capacity)
        nothing = np.zeros(demand.elsewhere.shape)
        return replace(project, elsewhere=nothing, public_per_lift=project.elsewhere_per_lift)

    def itemised(self, project: Project, changes: PlanChanges) -> Project:
        """Add the railroad's money, with its other terminals at their mean margin."""
        finance, margins = self.finance, self.own_margin[self.own_margin != 0]
        usual = charged_today(np.array(np.nan), self.options) - finance.lift_cost
        usual = margins.mean() if len(margins) else usual + finance.flat_margin / 2
        gain = usual * changes.own_lifts
        gain = gain + self.mile_margin * (changes.haul_miles + changes.own_haul_miles)
        elsewhere = ratio(gain, project.expected_lifts)[..., None] * project.lifts.sum(axis=-2)
        return super().itemised(replace(project, elsewhere=elsewhere), changes)
