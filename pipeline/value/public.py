"""Benefits and costs to society, as an application for a federal grant sets them out.

The railroad's earnings are left out: what it takes from another carrier is a transfer.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from pipeline.arrays import Floats
from pipeline.market.choice.impact import Impact
from pipeline.study.choice import ChoiceModel
from pipeline.study.finance import Emissions, Finance
from pipeline.value.cash_flow import CashFlow, Project, present_value, ratio

SAVINGS, LIFTS = "Shippers' savings", "Cost of lifts"
HARMS = ("Congestion", "Pavement", "Safety", "Noise", "Emissions")


class PlanChanges(NamedTuple):
    """What a plan does to the expected freight in a year, if it lifts all that it is offered."""

    shipper_saving: Floats  # dollars
    road_miles_avoided: Floats  # container-miles, net of drayage
    rail_miles_added: Floats  # container-miles, net of those that were carloads
    rail_boxes_added: Floats
    own_lifts: Floats  # at the company's existing terminals
    haul_miles: Floats  # by rail, of all the containers that the sites lift
    own_haul_miles: Floats  # the change in the same at the company's existing terminals

    @classmethod
    def of_scores(cls, figures: Mapping[str, Any]) -> Self:
        """Take them from one site's `Score.figures`, or from a table of many sites'."""
        keys = ("shipper_saving", "truck_miles_avoided", "rail_miles_added", "rail_boxes_added")
        company = ("own_lifts_change", "haul_miles", "own_haul_miles")
        return cls(*(np.nan_to_num(np.array(figures[key], float)) for key in (*keys, *company)))


class Effects(NamedTuple):
    """What a plan changes outside the company in a year, if it lifts all its expected freight."""

    shipper_saving: Floats
    truck_miles_avoided: Floats
    rail_miles_added: Floats
    co2_tonnes_avoided: Floats
    lifts_added: Floats  # at all terminals, the rivals' too
    lift_charge: float  # what shippers pay for each, which their saving is already net of

    @classmethod
    def of(cls, changes: PlanChanges, emissions: Emissions, model: ChoiceModel) -> Self:
        road, rail = changes.road_miles_avoided, changes.rail_miles_added
        return cls(
            shipper_saving=changes.shipper_saving,
            truck_miles_avoided=road,
            rail_miles_added=rail,
            co2_tonnes_avoided=emissions.tonnes_avoided(road, rail),
            lifts_added=2 * changes.rail_boxes_added,
            lift_charge=model.cost.lift_charge if model.cost else 0.0,
        )


def changes_of(impact: Impact) -> PlanChanges:
    """Measure what a plan does to the freight, or recall it."""

    def measure() -> Floats:
        added, saving = impact.added_totals(), np.nan_to_num(impact.lane_savings.sum())
        by_rail = added["rail"] + added["carload"]
        company = impact.own_lifts_change, impact.haul_miles, impact.own_haul_miles
        return np.array([saving, -added["road"], by_rail, added["boxes"], *company])

    return PlanChanges(*map(np.array, impact.memo.recall(measure, "changes", impact.company)))


class PublicCase(NamedTuple):
    """Present values, as [..., scenario]. Operating cost is a negative benefit."""

    benefits: dict[str, Floats]
    construction: Floats

    def expected(self, probability: Floats) -> "PublicCase":
        benefits = {item: value @ probability for item, value in self.benefits.items()}
        return PublicCase(benefits, self.construction @ probability)

    @property
    def total(self) -> Floats:
        return np.asarray(sum(self.benefits.values()))

    @property
    def npv(self) -> Floats:
        """The benefits less the cost."""
        return self.total - self.construction

    @property
    def benefit_cost_ratio(self) -> Floats:
        """NaN where there is nothing to pay for."""
        return ratio(self.total, self.construction, otherwise=np.nan)


def yearly_benefits(finance: Finance, effects: Effects) -> dict[str, Floats]:
    """Put a year's effects into dollars, by item."""
    rates = finance.public
    saving, road, rail, co2, lifts_added, lift_charge = effects
    return {
        SAVINGS: saving,
        "Congestion": road * rates.truck_congestion,
        "Pavement": road * rates.truck_pavement,
        "Safety": road * rates.truck_safety - rail * rates.rail_safety,
        "Noise": road * rates.truck_noise - rail * rates.rail_noise,
        "Emissions": (
            road * rates.truck_emissions - rail * rates.rail_emissions + co2 * rates.carbon_price
        ),
        LIFTS: -lifts_added * max(finance.lift_cost - lift_charge, 0.0),
    }


def public_case(finance: Finance, project: Project, effects: Effects, flow: CashFlow) -> PublicCase:
    """Value a project's effects, which come in step with its lifts."""
    rates, yearly = finance.public, yearly_benefits(finance, effects)
    lifts = present_value(flow.lifts, rates.discount_rate)
    years_worth = ratio(lifts, project.expected_lifts[..., None])
    benefits = {item: np.asarray(value)[..., None] * years_worth for item, value in yearly.items()}
    benefits[LIFTS] = benefits[LIFTS] + present_value(flow.public_extra, rates.discount_rate)
    benefits["Operating cost"] = present_value(flow.operating, rates.discount_rate)
    if flow.trains.any():
        benefits["Promised trains"] = present_value(flow.trains, rates.discount_rate)
    benefits["Residual value"] = present_value(flow.residual, rates.discount_rate)
    return PublicCase(benefits, -present_value(flow.construction, rates.discount_rate))
