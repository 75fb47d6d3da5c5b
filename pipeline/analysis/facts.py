"""The answers of `analyse` that are not tables. Reading them needs neither pandas nor NumPy."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, TypeAdapter

FACTS = "facts.json"
ALIKE = 0.1  # assumed: two sites' values this near, as a part of one, cannot be told apart

Verdict = Literal["build", "get-commitments", "do-not-build"]


class RiskStep(BaseModel):
    """One step towards an acceptable risk. `amount` is in lifts a year, or in dollars."""

    model_config = ConfigDict(frozen=True)

    kind: Literal["estimate", "margin", "commitments", "grant"]
    amount: float | None = None


class NearbySite(BaseModel):
    """The best other site for a sponsor's project. `npv` is the value that plans are chosen by."""

    model_config = ConfigDict(frozen=True)

    name: str
    miles: float
    lifts: float
    npv: float


class Shuttle(BaseModel):
    """A plan that is one port shuttle, beside the port's boxes within reach of it."""

    model_config = ConfigDict(frozen=True)

    port: str
    port_boxes: float
    break_even_share: float | None
    real_shares: tuple[float, float]  # the least and the most that working shuttles won


class Accounts(BaseModel):
    """A public sponsor's three accounts, as present values that add up to `public_npv`."""

    model_config = ConfigDict(frozen=True)

    sponsor: float
    railroad: float
    public: float
    railroad_unpaid: float  # the railroad's, at its own rate of discount, with no payment
    yearly_payment: float  # from the sponsor, at which the railroad breaks even
    sponsor_yearly: float  # the sponsor's account, as a level sum in each year of operation


class Appraisal(BaseModel):
    """What `report/appraisal.json` holds. docs/appraisal.md describes each field.

    Fields with a default are absent from the appraisals of earlier releases.
    """

    model_config = ConfigDict(frozen=True)

    sites: tuple[str, ...]
    build: bool
    note: str | None
    illustrative: bool

    lifts: float
    capacity: float
    acres: float
    construction_cost: float
    construction_cost_low: float
    construction_cost_high: float

    npv: float
    npv_low: float
    npv_high: float
    chance_of_loss: float
    irr: float | None
    discount_rate: float
    payback_year: int | None
    break_even_lifts: float | None
    subsidy_needed: float

    benefit_cost_ratio: float | None
    public_npv: float
    shipper_saving: float
    truck_miles_avoided: float
    rail_miles_added: float
    co2_tonnes_avoided: float

    start_year: int
    opening_year: int
    design_year: int
    best_timing: str
    limits: tuple[str, ...]

    expanded: tuple[str, ...] = ()
    dollar_year: int | None = None
    consumer_surplus: float | None = None
    break_even_lifts_resized: float | None = None

    verdict: Verdict | None = None
    risk_of_loss: float | None = None
    acceptable_risk: float | None = None
    npv_p10: float | None = None
    npv_p50: float | None = None
    npv_p90: float | None = None
    lifts_p10: float | None = None
    lifts_p90: float | None = None
    commitments_needed: float | None = None
    subsidy_instead: float | None = None
    canvass_counties: tuple[str, ...] = ()
    canvass_markets: tuple[str, ...] = ()
    close_runners_up: tuple[str, ...] = ()
    safe_runners_up: tuple[str, ...] = ()
    steps: tuple[RiskStep, ...] = ()
    main_error: str | None = None

    phased: bool = False
    second_phase_year: int | None = None
    second_phase_chance: float | None = None
    second_phase_capacity: float | None = None
    second_phase_cost: float | None = None

    rival: str | None = None
    npv_if_rival_follows: float | None = None

    chosen_for: Literal["company", "public"] = "company"
    stated_size: bool = False
    lifts_served: float | None = None
    haul_price: float | None = None
    haul_margin: float | None = None
    train_cost: float = 0.0
    share_in_region: float | None = None
    accounts: Accounts | None = None
    public_benefits: float | None = None
    shuttle: Shuttle | None = None
    project: str | None = None
    nearby: NearbySite | None = None

    @property
    def for_public(self) -> bool:
        return self.chosen_for == "public"

    @property
    def value(self) -> float:
        """The net present value that the verdict and the odds are about."""
        return self.public_npv if self.for_public else self.npv


@dataclass(frozen=True)
class Facts:
    """What is not a table.

    `base_scenario` stands for the base forecast; `base_is_forecast` is false if every scenario
    changes that forecast, so that the first had to do. `forecast_error` is the factor by which a
    terminal's modelled lifts typically miss its real ones.
    """

    base_scenario: str
    base_is_forecast: bool
    forecast_error: float | None = None
    appraisal: Appraisal | None = None
    error_is_own: bool = False  # This study's known lifts had a part in it.
    forecast_range: float | None = None  # the factor that four forecasts in five are within

    def write(self, path: Path) -> None:
        path.write_bytes(TypeAdapter(Facts).dump_json(self, indent=2))

    @classmethod
    def read(cls, path: Path) -> "Facts":
        return TypeAdapter(cls).validate_json(path.read_bytes())
