"""The appraisal of a plan: its headline figures, and the tables behind them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pipeline.arrays import Floats
from pipeline.lazy import cached_property
from pipeline.siting.result import plan_name
from pipeline.study.finance import Finance
from pipeline.value.cash_flow import (
    CashFlow,
    Project,
    SiteMoney,
    cash_flow,
    construction_cost,
    expected_npv,
    npv,
    present_value,
    ratio,
)
from pipeline.value.public import Effects, PublicCase, public_case

MOST_FREIGHT = 1000.0  # times the forecast, which fills any terminal in every year


@dataclass(frozen=True, eq=False)
class Valuation:
    """One plan, followed through every scenario and in expectation."""

    finance: Finance
    sites: tuple[str, ...]
    project: Project
    effects: Effects
    own_lifts: Floats  # [scenario]: the change at the company's other terminals, if it counts
    haul_price: float  # dollars for the line haul of the sites' mean container, or NaN if unpriced
    own_haul_price: (
        float  # the change in half that at those terminals, for each of the sites' lifts
    )

    @property
    def expanded(self) -> tuple[str, ...]:
        today = self.project.table.capacity_today
        return tuple(site for site, size in zip(self.sites, today, strict=True) if size >= 0)

    @property
    def new_sites(self) -> tuple[str, ...]:
        return tuple(site for site in self.sites if site not in self.expanded)

    @property
    def name(self) -> str:
        return plan_name(self.new_sites, self.expanded)

    @property
    def money(self) -> SiteMoney:
        return self.project.table.under(self.finance)

    @cached_property
    def flow(self) -> CashFlow:
        return cash_flow(self.finance, self.project)

    @property
    def net(self) -> Floats:
        return np.asarray(self.project.probability @ self.flow.net)

    @property
    def npv_by_scenario(self) -> Floats:
        """[scenario] The net present value to whoever judges the plan."""
        return npv(self.finance, self.project)

    @property
    def value(self) -> float:
        """The mean of that: the public's value if the plan is chosen for it, or else `npv`."""
        return float(self.public.npv) if self.project.is_public else self.npv

    @property
    def npv(self) -> float:
        """The company's net present value."""
        return float(present_value(self.net, self.finance.discount_rate))

    @cached_property
    def public_by_scenario(self) -> PublicCase:
        return public_case(self.finance, self.project, self.effects, self.flow)

    @property
    def public(self) -> PublicCase:
        return self.public_by_scenario.expected(self.project.probability)

    @property
    def benefit_cost_ratio(self) -> float:
        return float(self.public.benefit_cost_ratio)

    def headline(self) -> dict[str, float | None]:
        """Return the figures by which plans are compared."""
        benefit_cost_ratio = self.benefit_cost_ratio
        return {
            "capacity": float(self.project.capacity.sum()),
            "lifts": float(self.project.expected_lifts),
            "construction_cost": float(construction_cost(self.money, self.project.capacity)),
            "npv": self.npv,
            "irr": internal_rate(self.net),
            "benefit_cost_ratio": None if math.isnan(benefit_cost_ratio) else benefit_cost_ratio,
            "public_npv": float(self.public.npv),
        }

    def figures(self) -> dict[str, float | None]:
        """Return the numbers of an `Appraisal`."""
        finance, project = self.finance, self.project
        cost = float(construction_cost(self.money, project.capacity))
        return self.headline() | {
            "acres": float(project.capacity.sum()) / finance.lifts_per_acre,
            "construction_cost_low": cost / finance.construction_error,
            "construction_cost_high": cost * finance.construction_error,
            "npv_low": float(self.npv_by_scenario.min()),
            "npv_high": float(self.npv_by_scenario.max()),
            "chance_of_loss": float(np.average(self.npv_by_scenario < 0, 0, project.probability)),
            "discount_rate": finance.discount_rate,
            "payback_year": payback_year(finance, self.net),
            "break_even_lifts": break_even_lifts(finance, project),
            "break_even_lifts_resized": break_even_lifts(finance, project, resized=True),
            "subsidy_needed": max(0.0, -self.npv),
            "public_benefits": float(self.public.total),
            "haul_price": None if math.isnan(self.haul_price) else self.haul_price,
            "haul_margin": finance.flat_margin + 2 * float(project.haul_margin[0]),
            "train_cost": float(self.money.train_cost.sum()),
            **{name: float(getattr(self.effects, name)) for name in Effects._fields[:4]},
            "dollar_year": finance.dollar_year,
            "start_year": finance.start_year,
            "opening_year": finance.opening_year,
            "design_year": finance.forecast_year,
        }

    def tables(self, scenarios: Sequence[str]) -> dict[str, pd.DataFrame]:
        return {
            "cash_flow": self._by_year(),
            "benefit_cost": self._benefit_cost(),
            "appraisal_sites": self._by_site(),
            "appraisal_scenarios": self._by_scenario(scenarios),
            "appraisal_lifts": self._by_scenario_and_site(scenarios),
        }

    def _by_year(self) -> pd.DataFrame:
        parts = {
            part.name: self.project.probability @ getattr(self.flow, part.name) + 0.0
            for part in fields(self.flow)
            if part.name != "public_extra"
        }
        discount = (1 + self.finance.discount_rate) ** np.arange(len(self.net))
        return pd.DataFrame(
            {
                "year": self.finance.calendar,
                "lifts": parts.pop("lifts"),
                "net": self.net,
                **parts,
                "cumulative": self.net.cumsum(),
                "discounted": self.net / discount,
            }
        )

    def _benefit_cost(self) -> pd.DataFrame:
        rows = [(item, "benefit", float(value)) for item, value in self.public.benefits.items()]
        rows.append(("Construction", "cost", float(self.public.construction)))
        return pd.DataFrame(rows, columns=["item", "kind", "present_value"])

    def _by_site(self) -> pd.DataFrame:
        capacity, money = self.project.capacity, self.money
        return pd.DataFrame(
            {
                "site": self.sites,
                "capacity": capacity,
                "acres": capacity / self.finance.lifts_per_acre,
                "construction_cost": (
                    money.construction_fixed + money.construction_per_lift * capacity
                ),
                **self.project.table._asdict(),
            }
        )

    def _by_scenario(self, scenarios: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "scenario": scenarios,
                "probability": self.project.probability,
                "lifts": self.project.lifts.sum(axis=0),
                "npv": self.npv_by_scenario,
                "benefit_cost_ratio": self.public_by_scenario.benefit_cost_ratio,
            }
        )

    def _by_scenario_and_site(self, scenarios: Sequence[str]) -> pd.DataFrame:
        project, sites = self.project, len(self.sites)
        own = ratio(self.own_lifts, project.lifts.sum(axis=0))
        finance = self.finance
        usual = (finance.lift_revenue - finance.lift_cost + finance.flat_margin / 2) * own
        if finance.follows_the_haul:
            usual = usual + (finance.margin_share or 0.0) * self.own_haul_price
        return pd.DataFrame(
            {
                "scenario": np.repeat(scenarios, sites),
                "site": np.tile(self.sites, len(scenarios)),
                "probability": project.probability.repeat(sites),
                "lifts": project.lifts.T.ravel(),
                "own_lifts_per_lift": own.repeat(sites),
                "own_premium_per_lift": (project.elsewhere_per_lift - usual).repeat(sites),
                "own_haul_price_per_lift": self.own_haul_price,
                "lifts_today": project.lifts_today.T.ravel(),
                "certain_lifts": project.certain.T.ravel(),
                "to_design_year": project.to_design_year.repeat(sites),
            }
        )


def plans_table(valuations: Sequence[Valuation]) -> pd.DataFrame:
    """Return the plans side by side, in the solver's order."""
    table = pd.DataFrame([one.headline() for one in valuations], dtype=float)
    table.insert(0, "sites", [one.name for one in valuations])
    table.insert(0, "rank", range(1, len(table) + 1))
    return table


def internal_rate(net: Floats) -> float | None:
    """Return the rate at which some yearly sums are worth nothing, if there is just one."""
    roots = np.roots(net)  # In powers of 1 + rate, with the first year's the highest.
    rates = roots[np.isreal(roots) & (roots.real > 0)].real - 1
    return float(rates[0]) if len(rates) == 1 else None


def payback_year(finance: Finance, net: Floats) -> int | None:
    """Return the year from which the undiscounted total is no longer a loss."""
    in_debt = np.flatnonzero(net.cumsum() < 0)
    year = finance.start_year + (int(in_debt[-1]) + 1 if len(in_debt) else 0)
    return year if year in finance.calendar else None


def break_even_lifts(finance: Finance, project: Project, *, resized: bool = False) -> float | None:
    """Return the forecast at which the project just pays, as built or `resized` in proportion."""

    if resized and np.isfinite(project.table.size_limit).any():
        return None

    def worth(factor: float) -> float:
        capacity = project.capacity * (factor if resized else 1.0)
        lifts, elsewhere = project.lifts * factor, project.elsewhere * factor
        scaled = replace(project, capacity=capacity, lifts=lifts, elsewhere=elsewhere)
        return float(expected_npv(finance, scaled))

    if worth(MOST_FREIGHT) <= 0:
        return None
    factor = brentq(worth, 0, MOST_FREIGHT) if worth(0.0) < 0 else 0.0
    return float(project.expected_lifts * factor)
