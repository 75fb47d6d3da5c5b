"""A plan's money, year by year. With `[finance]`, every value that a user sees comes from here.

Every array may have leading axes, so that one call values thousands of plans.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from pipeline.arrays import Flags, Floats, Ints
from pipeline.study.finance import Finance

SIZED_AHEAD = 5  # assumed: a second phase has room for the freight of so many years after it opens


class SiteMoney(NamedTuple):
    """What some sites cost and earn, with a value for each."""

    construction_fixed: Floats
    construction_per_lift: Floats
    operating_cost: Floats
    lift_cost: Floats
    lift_revenue: Floats
    train_cost: Floats  # a year, for the trains that are promised
    public_extra: Floats
    """Dollars a lift to add to the public case: surcharge - (the site's lift cost - the usual one).

    A surcharge only moves money from shippers to the terminal. Their savings are already net of it,
    so it is added back. A dearer lift is a real cost, so it is taken off.
    """

    def margin(self, finance: Finance) -> Floats:
        """Return what the company gains by one more lift, with its half of any flat margin."""
        return self.lift_revenue - self.lift_cost + finance.flat_margin / 2


class TableMoney(NamedTuple):
    """The terminal table's columns for some sites, with NaN for a blank.

    A site that has a `capacity_today` is an existing terminal, to be expanded.
    """

    fixed_cost: Floats
    variable_cost: Floats
    revenue: Floats
    cost_index: Floats
    capacity_today: Floats
    stated_capacity: Floats  # what a new site is to be built for
    stated_cost: Floats  # of building that
    size_limit: Floats  # the most that a new site may ever have, with any second phase
    train_miles: Floats  # promised a year
    surcharge: Floats  # for a lift, above the going charge

    @classmethod
    def blank(cls, count: int) -> Self:
        """Return the columns of so many new sites that state nothing."""
        return cls(*np.full((len(cls._fields), count), np.nan))

    @classmethod
    def of(cls, columns: Mapping[str, Floats], new: Flags) -> Self:
        """Read the terminals' columns by their names there. Candidates are flagged as `new`."""
        capacity, blank = columns["capacity"], np.full(len(new), np.nan)
        return cls(
            **{
                key: columns[key]
                for key in ("fixed_cost", "variable_cost", "revenue", "cost_index")
            },
            capacity_today=np.where(new, np.nan, np.nan_to_num(capacity, posinf=0.0)),
            stated_capacity=np.where(new & np.isfinite(capacity), capacity, np.nan),
            stated_cost=columns.get("construction_cost", blank),
            size_limit=np.where(new, np.fmax(capacity, columns["max_capacity"]), np.nan),
            train_miles=blank,
            surcharge=blank,
        )

    def under(self, finance: Finance) -> SiteMoney:
        """Let a value in the table replace the setting, so that nothing counts twice.

        A stated cost scales both parts of construction alike, and so prices any second phase too.
        """
        index, new = _filled(self.cost_index, 1.0), np.isnan(self.capacity_today)
        per_lift = np.where(new, finance.construction_per_lift, finance.expansion_per_lift)
        usual = finance.construction_fixed + per_lift * self.stated_capacity
        scale = np.where(np.isnan(self.stated_cost), index, ratio(self.stated_cost, usual))
        fixed = np.where(
            usual == 0, _filled(self.stated_cost, 0.0), scale * finance.construction_fixed
        )
        lift_cost = index * _filled(self.variable_cost, finance.lift_cost)
        return SiteMoney(
            construction_fixed=new * fixed,
            construction_per_lift=scale * per_lift,
            operating_cost=index * new * _filled(self.fixed_cost, finance.operating_cost),
            lift_cost=lift_cost,
            lift_revenue=_filled(self.revenue, finance.lift_revenue),
            train_cost=_filled(self.train_miles, 0.0) * finance.train_mile_cost,
            public_extra=_filled(self.surcharge, 0.0) - (lift_cost - finance.lift_cost),
        )


class Errors(NamedTuple):
    """How the world differs from the study. Each is a number, or has the leading axes."""

    lifts: Floats | float = 1.0  # multiples
    construction: Floats | float = 1.0
    margin: Floats | float = 1.0
    growth: Floats | float = 0.0  # added to the yearly rate


@dataclass(frozen=True, kw_only=True, eq=False)
class Project:
    """Some sites, and the freight that the market offers them in the year of each scenario."""

    capacity: Floats  # [..., site]: all of it, or with `finance.phased`, the first phase
    lifts: Floats  # [..., site, scenario], before the limit of capacity
    elsewhere: Floats  # [..., scenario]: dollars gained at other terminals, if all are lifted
    probability: Floats  # [scenario]
    table: TableMoney  # [..., site]
    lifts_today: Floats  # [..., site, scenario]: what a terminal lifts without its expansion
    certain: Floats  # [..., site, scenario]: of both, those that are committed or already seen
    to_design_year: Floats  # [..., scenario]: the multiple that takes its freight to that year
    haul_margin: Floats
    """[..., scenario] Dollars a lift from the sites' half of a margin that follows the haul. A
    search leaves it in `elsewhere`, which comes to the same."""
    public_per_lift: Floats | None = None
    """[..., scenario] The public's benefit from each lift, if the plan is judged by the public's
    value. Otherwise it is judged by the company's."""
    errors: Errors = field(default=Errors())

    @property
    def expected_lifts(self) -> Floats:
        return np.asarray(self.lifts.sum(axis=-2) @ self.probability)

    def with_errors(self, **errors: Floats | float) -> Self:
        return replace(self, errors=self.errors._replace(**errors))

    def apart(self, scenarios: Ints | slice = slice(None)) -> Self:
        """Make each of some scenarios a project of its own, along a new last leading axis."""
        lifts, today, certain = (
            one.swapaxes(-1, -2)[..., scenarios, :, None]
            for one in (self.lifts, self.lifts_today, self.certain)
        )
        public = self.public_per_lift
        return replace(
            self,
            capacity=self.capacity[..., None, :],
            lifts=lifts,
            elsewhere=self.elsewhere[..., scenarios, None],
            probability=np.ones(1),
            table=TableMoney(*(column[..., None, :] for column in self.table)),
            lifts_today=today,
            certain=certain,
            to_design_year=self.to_design_year[..., scenarios, None],
            haul_margin=self.haul_margin[..., scenarios, None],
            public_per_lift=None if public is None else public[..., scenarios, None],
        )

    @property
    def demand(self) -> Floats:
        """All that each terminal is offered, as [..., site, scenario], errors included."""
        doubtful = self.lifts + self.lifts_today - self.certain
        return np.asarray(self.certain + doubtful * _leading(self.errors.lifts, 2))

    def offered(self, finance: Finance) -> Floats:
        """Return the lifts on offer, as [..., site, scenario, year].

        An expansion is offered only what the terminal has no room for in that year.
        """
        faster = 1 + _leading(self.errors.growth, 3) / (1 + finance.growth)
        index = finance.freight_index * faster ** np.arange(len(finance.calendar))
        room = np.nan_to_num(self.table.capacity_today)[..., None, None]
        over = np.maximum(
            (self.demand * self.to_design_year[..., None, :])[..., None] * index - room, 0.0
        )
        return np.asarray(over * finance.share_won)

    @property
    def elsewhere_per_lift(self) -> Floats:
        """A container that is turned away does not reach the company's other terminals either."""
        return ratio(self.elsewhere, self.lifts.sum(axis=-2))

    @property
    def is_public(self) -> bool:
        """Whether it is judged by the public's value."""
        return self.public_per_lift is not None

    def discount_rate(self, finance: Finance) -> float:
        """Return the rate of whoever judges it."""
        return finance.public.discount_rate if self.is_public else finance.discount_rate

    def value_per_lift(self, finance: Finance) -> Floats:
        """Return what each lift is worth to whoever judges it, as [..., site, scenario]."""
        money = self.table.under(finance)
        handling = (money.lift_revenue - money.lift_cost)[..., None]
        if self.public_per_lift is not None:
            return money.public_extra[..., None] + self.public_per_lift[..., None, :]
        on_trains = finance.flat_margin / 2 + self.haul_margin + self.elsewhere_per_lift
        return np.asarray(handling + _leading(self.errors.margin, 2) * on_trains[..., None, :])


class SecondPhase(NamedTuple):
    """What each site adds once its freight is known. All are [..., site, scenario]."""

    capacity: Floats
    cost: Floats  # of construction
    gain: Floats  # in net present value


@dataclass(frozen=True, kw_only=True, eq=False)
class CashFlow:
    """Lifts, and dollars in (+) and out (-). Each is [..., scenario, year]."""

    lifts: Floats
    turned_away: Floats
    construction: Floats
    handling: Floats
    line_haul: Floats
    own_terminals: Floats
    trains: Floats  # the cost of those that are promised
    operating: Floats
    residual: Floats
    grant: Floats
    public_extra: Floats  # `SiteMoney.public_extra` on those lifts. It is no part of `net`.

    @property
    def net(self) -> Floats:
        """The company's: that of the terminal's owner and the railroad together."""
        return self.handling + self.line_haul + self.own_terminals + self.costs + self.grant

    @property
    def costs(self) -> Floats:
        """What building and running the plan takes, whoever pays, less what is left at the end."""
        return self.construction + self.operating + self.trains + self.residual


def cash_flow(finance: Finance, project: Project) -> CashFlow:
    """Follow a project from its first outlay to the end of its last year."""
    money, year = project.table.under(finance), np.array(finance.calendar)
    running, last = year >= finance.opening_year, year == year[-1]
    dearer, margin = _leading(project.errors.construction, 2), _leading(project.errors.margin, 2)

    # The first phase is the same in every scenario: [..., 1, year].
    cost = construction_cost(money, project.capacity)[..., None, None] * dearer
    capacity = project.capacity[..., None, None] * running
    spent, built = cost * ~running / finance.construction_years, cost * running
    left = cost * last * finance.residual_share(finance.years)
    offered = project.offered(finance)
    if finance.phased:
        second, opens = second_phase(finance, project, offered), finance.second_phase_year
        cost = second.cost.sum(axis=-2)[..., None]
        capacity = capacity + second.capacity[..., None] * (year >= opens)
        spent, built = spent + cost * (year == opens - 1), built + cost * (year >= opens)
        left = left + cost * last * finance.residual_share(year[-1] + 1 - opens)

    by_site = np.minimum(offered, capacity)
    lifts, handling = by_site.sum(axis=-3), money.lift_revenue - money.lift_cost
    upkeep = money.operating_cost.sum(axis=-1)[..., None, None] * running + finance.upkeep * built
    builds = project.capacity.shape[-1] > 0

    def in_every_scenario(amounts: Floats) -> Floats:
        return np.broadcast_to(amounts, np.broadcast_shapes(amounts.shape, lifts.shape))

    return CashFlow(
        lifts=lifts,
        turned_away=offered.sum(axis=-3) - lifts,
        construction=in_every_scenario(-spent),
        handling=(handling[..., None, None] * by_site).sum(axis=-3),
        line_haul=lifts * margin * (finance.flat_margin / 2 + project.haul_margin[..., None]),
        own_terminals=lifts * margin * project.elsewhere_per_lift[..., None],
        trains=in_every_scenario(-money.train_cost.sum(axis=-1)[..., None, None] * running),
        operating=in_every_scenario(-upkeep),
        residual=in_every_scenario(left),
        grant=in_every_scenario(finance.grant * builds * (year == year[0])),
        public_extra=(money.public_extra[..., None, None] * by_site).sum(axis=-3),
    )


def second_phase(finance: Finance, project: Project, offered: Floats | None = None) -> SecondPhase:
    """Decide, in each scenario and under the project's errors, whether each new site expands.

    By then the freight and the costs are known. The expansion makes room for the freight of
    SIZED_AHEAD years after it opens, within the site's limit, and is built only if that adds to
    the net present value. `offered` spares working out `project.offered` again.
    """
    money, year = project.table.under(finance), np.array(finance.calendar)
    offered = project.offered(finance) if offered is None else offered
    opens = finance.second_phase_year - finance.start_year
    discount = (1 + project.discount_rate(finance)) ** -np.arange(len(year), dtype=float)

    first, new = project.capacity[..., None], np.isnan(project.table.capacity_today)[..., None]
    added = (offered[..., min(opens + SIZED_AHEAD, len(year) - 1)] - first).clip(0.0) * new
    added = np.fmin(added, (project.table.size_limit[..., None] - first).clip(0.0))
    more_lifts = np.minimum((offered[..., opens:] - first[..., None]).clip(0.0), added[..., None])

    fixed = finance.second_phase_share * money.construction_fixed[..., None]
    cost = fixed + money.construction_per_lift[..., None] * added
    cost = cost * _leading(project.errors.construction, 2)
    # The present value of each dollar of it: paid a year ahead, kept up, and partly left over.
    per_dollar = discount[min(opens, len(year)) - 1] + finance.upkeep * discount[opens:].sum()
    per_dollar -= finance.residual_share(max(len(year) - opens, 0)) * discount[-1]
    gain = project.value_per_lift(finance) * (more_lifts @ discount[opens:]) - per_dollar * cost
    pays = (gain > 0) & (added > 0) & (opens < len(year))
    return SecondPhase(added * pays, cost * pays, gain * pays)


def construction_cost(money: SiteMoney, capacity: Floats) -> Floats:
    return np.asarray((money.construction_fixed + money.construction_per_lift * capacity).sum(-1))


def present_value(by_year: Floats, rate: float) -> Floats:
    """Discount along the last axis. The first year is not discounted."""
    return np.asarray(by_year @ (1 + rate) ** -np.arange(by_year.shape[-1], dtype=float))


def npv(finance: Finance, project: Project) -> Floats:
    """Return the net present value in each scenario, to whoever judges the project."""
    flow = cash_flow(finance, project)
    if project.public_per_lift is None:
        return present_value(flow.net, finance.discount_rate)
    benefits = flow.lifts * project.public_per_lift[..., None]
    return present_value(benefits + flow.public_extra + flow.costs, finance.public.discount_rate)


def expected_npv(finance: Finance, project: Project) -> Floats:
    return np.asarray(npv(finance, project) @ project.probability)


def ratio(part: Floats, whole: Floats, otherwise: float = 0.0) -> Floats:
    """Divide where the whole is above zero."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), otherwise)


def _leading(error: Floats | float, axes: int) -> Floats:
    return np.expand_dims(error, tuple(range(-axes, 0)))


def _filled(column: Floats, default: float) -> Floats:
    return np.where(np.isnan(column), default, column)
