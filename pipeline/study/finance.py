"""The section `[finance]`: what a terminal costs and earns, and where each default comes from.

Money is in constant dollars, before tax. docs/appraisal.md gives the method.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.study.calendar import USUAL_GROWTH, growth_factor
from pipeline.study.fields import Amount, Count, Number, Positive, Section, Several, Share

CONSTRUCTION_ERROR = 2.1
"""The standard factor of the lognormal whose 80% range holds four in five of the fitted cost's
misses, on terminals that it has not seen."""
MARGIN_ERROR, STATED_ERROR = 1.35, 1.15
"""Assumed: the same factor for the default margin, and for a cost or margin that a study states."""
DEFAULT_DOLLARS = 2023
INFLATION = 0.024
"""Assumed, a year. It only moves the defaults from their own dollars to `dollar_year`."""
FITTED_CAPACITY = 650_000
"""The capacity of the largest terminal in the fit."""


def _not_percent(value: Any) -> Any:
    if type(value) in (int, float) and 1 < value <= 100:
        raise ValueError(f"write it as a fraction: {value / 100:g} for {value:g}%")
    return value


_FRACTION = BeforeValidator(_not_percent)
Rate = Annotated[Number, Field(ge=0, lt=1), _FRACTION]
Growth = Annotated[Number, Field(ge=-0.2, le=0.2), _FRACTION]
Year = Annotated[Count, Field(ge=1900, le=2200)]


@dataclass(frozen=True)
class Basis:
    """How a setting is shown to a reader, and what its default rests on."""

    label: str
    unit: str
    source: str
    assumed: bool = False
    dollars_of: int = DEFAULT_DOLLARS


def _assumed(label: str, unit: str, reason: str) -> Basis:
    return Basis(label, unit, reason, assumed=True)


_USDOT = "USDOT's benefit-cost guidance, as quoted by its Volpe Center's RDR tool"
_FIT = (
    "Fitted to the published costs of 21 US terminals, in 2023 dollars. "
    f"Typically out by a factor of {CONSTRUCTION_ERROR}."
)
_RAIL = (
    "The three rail rates sum to an eighth of the five truck rates, the ratio in CBO working "
    "paper 2015-03. The split is assumed."
)
_FAF = "FAF5 has US tons up by half from 2020 to 2050."
_TRUCK_MILE, _RAIL_MILE = "$ a truck mile", "$ a container-mile"


class Emissions(Section):
    truck_kg_per_mile: Amount = 1.6
    """CO2 per loaded container-mile, drayage included: 6.4 miles a gallon, at 10.2 kg a gallon.
    Assumed."""
    rail_kg_per_mile: Amount = 0.5
    """Likewise by rail: 24 short tons, at 0.021 kg a ton-mile. Assumed."""

    def tonnes_avoided(self, truck_miles_avoided: Any, rail_miles_added: Any) -> Any:
        """Return the metric tonnes of CO2 that a change in container-miles avoids."""
        saved = truck_miles_avoided * self.truck_kg_per_mile
        return (saved - rail_miles_added * self.rail_kg_per_mile) / 1000


class PublicRates(Section):
    """What a mile of freight costs everyone else."""

    discount_rate: Annotated[Rate, Basis("Public discount rate", "% a year", f"{_USDOT}.")] = 0.07
    """It serves only the benefit-cost ratio."""
    truck_congestion: Annotated[
        Amount, _assumed("Truck congestion", _TRUCK_MILE, "For a haul that is mostly rural.")
    ] = 0.12
    truck_pavement: Annotated[
        Amount, _assumed("Truck pavement wear", _TRUCK_MILE, "For a haul mostly on interstates.")
    ] = 0.08
    truck_safety: Annotated[
        Amount,
        Basis("Truck crashes", _TRUCK_MILE, f"{_USDOT}: urban heavy vehicles.", dollars_of=2024),
    ] = 0.017
    truck_noise: Annotated[
        Amount,
        _assumed("Truck noise", _TRUCK_MILE, f"A quarter of the urban $0.0465 in {_USDOT}."),
    ] = 0.012
    truck_emissions: Annotated[
        Amount,
        Basis(
            "Truck emissions but CO2", _TRUCK_MILE, f"{_USDOT}: heavy vehicles.", dollars_of=2024
        ),
    ] = 0.038
    rail_safety: Annotated[Amount, _assumed("Rail crashes", _RAIL_MILE, _RAIL)] = 0.01
    rail_noise: Annotated[Amount, _assumed("Rail noise", _RAIL_MILE, _RAIL)] = 0.003
    rail_emissions: Annotated[Amount, _assumed("Rail emissions but CO2", _RAIL_MILE, _RAIL)] = 0.02
    carbon_price: Annotated[
        Amount, Basis("Value of CO2", "$ a tonne", f"{_USDOT}, which gives it none.")
    ] = 0.0
    """Tonnes follow `[emissions]`."""


class Finance(Section):
    discount_rate: Annotated[
        Rate,
        _assumed("Discount rate", "% a year", "USDOT's rate. A railroad will have its own."),
    ] = 0.07
    start_year: Annotated[
        Year, _assumed("First year of construction", "year", "Values are discounted to it.")
    ] = 2027
    dollar_year: Annotated[
        Year,
        _assumed(
            "Year of all dollars",
            "year",
            f"The defaults are moved to it at {INFLATION:.1%} a year. Give your own figures in it.",
        ),
    ] = DEFAULT_DOLLARS
    acceptable_risk: Annotated[
        Annotated[Rate, Field(gt=0)],
        _assumed("Acceptable chance of a loss", "%", "Above it, the verdict is not to build yet."),
    ] = 0.2
    construction_years: Annotated[
        Annotated[Count, Field(le=20)],
        _assumed("Years of construction", "years", "The cost is spread evenly over them."),
    ] = 2
    years: Annotated[
        Annotated[Count, Field(le=100)],
        _assumed("Years of operation", "years", "What is left after them is the residual value."),
    ] = 20
    life_years: Annotated[
        Count,
        _assumed("Life of the terminal", "years", "Its value falls in a straight line to nothing."),
    ] = 30

    construction_fixed: Annotated[Amount, Basis("Construction, fixed part", "$", _FIT)] = 12e6
    construction_per_lift: Annotated[
        Amount, Basis("Construction, for capacity", "$ a yearly lift", _FIT)
    ] = 513.0
    expansion_per_lift: Annotated[
        Amount,
        _assumed(
            "Expansion of a terminal",
            "$ a yearly lift",
            "Adding capacity costs what it does at a new terminal, without the fixed part.",
        ),
    ] = 513.0
    """It does not follow a stated `construction_per_lift`, so state both."""
    phased: bool = False
    """Build a [first phase](appraisal.md#phases), and expand only if the freight comes."""
    grant: Annotated[
        Amount, _assumed("Grant", "$", "Paid to the company in the first year, if it builds.")
    ] = 0.0
    """It is a transfer, so the public case leaves it out."""
    second_phase_share: Annotated[
        Share,
        _assumed("Fixed part paid again to expand", "%", "It is paid for a second phase."),
    ] = 0.15
    lifts_per_acre: Annotated[
        Positive,
        Basis("Capacity of an acre", "lifts", "Median of 13 US terminals, from 330 to 3,200."),
    ] = 1000.0

    operating_cost: Annotated[
        Amount,
        Basis(
            "Operating cost",
            "$ a year",
            "Prichard, WV spent $522,000 in fiscal 2019 while nearly idle (Williamson Daily "
            "News); here in 2023 dollars.",
        ),
    ] = 610_000.0
    upkeep: Annotated[
        Rate, _assumed("Upkeep and renewals", "% a year", "A share of the construction cost.")
    ] = 0.01
    lift_cost: Annotated[
        Amount, _assumed("Cost of a lift", "$ a lift", "Labour, fuel and wear.")
    ] = 40.0
    lift_revenue: Annotated[
        Amount,
        Basis(
            "Charge for a lift",
            "$ a lift",
            "Prichard, WV charged $30 in fiscal 2019 (Williamson Daily News); here in 2023 "
            "dollars.",
        ),
    ] = 35.0
    """Above the going charge, only new sites earn it, and their shippers pay it."""
    line_haul_margin: Annotated[
        Amount,
        _assumed(
            "Margin on the line haul",
            "$ a container",
            "Half is earned at each of the railroad's own ends. About a quarter of rail revenue "
            "a unit, which was $661 at NS in 2018 and $1,459 at UP in 2023.",
        ),
    ] = 300.0
    """It is the same for any length of haul. If it is stated, it replaces `margin_share`."""
    margin_share: Annotated[
        Annotated[Share, _FRACTION] | None,
        _assumed(
            "Margin on the line haul",
            "% of its price",
            "A quarter gives about $300 on the model's mean haul.",
        ),
    ] = None
    """The margin then [follows the haul](appraisal.md#the-margin). It needs `[model.cost]`."""
    margin_confirmed: bool = False
    """The railroad has confirmed `margin_share`, so its error is that of a stated figure."""
    train_mile_cost: Annotated[
        Amount,
        _assumed(
            "Running a promised train",
            "$ a train-mile",
            "Crew, locomotives and their fuel. Give 0 if the boxes would ride existing trains.",
        ),
    ] = 25.0
    """It is paid for each train that a new site is promised, whether full or not."""
    sponsor: Literal["railroad", "public"] = "railroad"
    """Who pays for the terminal and runs it. `public` adds [three
    accounts](appraisal.md#three-accounts)."""

    ramp_up: Annotated[
        Several[Annotated[Share, Field(gt=0), _FRACTION]],
        Basis(
            "Share of the freight won",
            "%",
            "Inland Port Greer lifted 42,555, 75,111 and 103,639 in its first three full years.",
        ),
    ] = (0.41, 0.72)
    """Give one for each early year. The default rests on 2014 to 2016."""
    growth: Annotated[Growth, Basis("Growth from the first year", "% a year", _FAF)] = USUAL_GROWTH
    """Default: the flows' forecast, else 0.014."""
    forecast_growth: Annotated[
        Growth, Basis("Growth between the first year and the flows' year", "% a year", _FAF)
    ] = USUAL_GROWTH
    """Default: the flows' forecast, else 0.014."""
    design_year: Annotated[
        Year | None,
        _assumed(
            "Year of the flows",
            "year",
            "The study's year, or the first year of construction if it names none.",
        ),
    ] = None

    public: PublicRates = PublicRates()

    @model_validator(mode="after")
    def _ramp_up_ends(self) -> Self:
        if len(self.ramp_up) > self.years:
            raise ValueError("ramp_up is longer than the years of operation. Shorten it")
        return self

    @model_validator(mode="after")
    def _in_one_years_dollars(self) -> Self:
        """Move each default sum of money to `dollar_year`. It still counts as not set."""
        vars(self)["public"] = self.public.model_copy()
        for section in (self, self.public):
            for name, field in type(section).model_fields.items():
                for basis in (one for one in field.metadata if isinstance(one, Basis)):
                    if basis.unit.startswith("$") and name not in section.model_fields_set:
                        vars(section)[name] = field.default * self.in_dollars_of(basis.dollars_of)
        return self

    def in_dollars_of(self, year: int) -> float:
        """Return what a dollar of some year is worth in those of `dollar_year`."""
        return (1 + INFLATION) ** (self.dollar_year - year)

    def for_flows(self, year: int | None, growth: float | None) -> Self:
        """Fill in, where they are not set, the flows' own year and their forecast's growth."""
        known = {"design_year": year, "growth": growth, "forecast_growth": growth}
        unset = known.keys() - self.model_fields_set
        return self.model_copy(update={key: known[key] for key in unset if known[key] is not None})

    @property
    def opening_year(self) -> int:
        return self.start_year + self.construction_years

    @property
    def second_phase_year(self) -> int:
        """The year in which a second phase would open.

        The ramp-up and one full year show how much freight there is, and a year is spent building.
        """
        return self.opening_year + len(self.ramp_up) + 2

    @property
    def forecast_year(self) -> int:
        """The year in which the freight is that of the study."""
        return self.design_year or self.start_year

    @property
    def calendar(self) -> range:
        """Every year from the first outlay to the last of operation."""
        return range(self.start_year, self.opening_year + self.years)

    @property
    def freight_index(self) -> list[float]:
        """The freight of each year, as a multiple of the study's.

        The forecast's own rate brings it to the first year, and `growth` takes it on from there.
        """
        first = growth_factor(self.forecast_year, self.start_year, self.forecast_growth)
        return [first * growth_factor(self.start_year, year, self.growth) for year in self.calendar]

    @property
    def share_won(self) -> list[float]:
        """The part of its freight that a new terminal has won, in each year."""
        won = [0.0] * self.construction_years + [*self.ramp_up] + [1.0] * self.years
        return won[: len(self.calendar)]

    @property
    def construction_error(self) -> float:
        stated = {"construction_fixed", "construction_per_lift"} <= self.model_fields_set
        return STATED_ERROR if stated else CONSTRUCTION_ERROR

    @property
    def margin_error(self) -> float:
        stated = self.margin_confirmed or "line_haul_margin" in self.model_fields_set
        return STATED_ERROR if stated else MARGIN_ERROR

    @property
    def follows_the_haul(self) -> bool:
        """Whether the margin is `margin_share` of the line haul's price, and not a flat sum."""
        return self.margin_share is not None and "line_haul_margin" not in self.model_fields_set

    @property
    def flat_margin(self) -> float:
        """The dollars of margin on a container that do not depend on its haul."""
        return 0.0 if self.follows_the_haul else self.line_haul_margin

    def with_cost_stated(self) -> Self:
        """Return the same figures, with the construction cost as sure as a stated one."""
        parts = ("construction_fixed", "construction_per_lift")
        return self.model_copy(update={part: getattr(self, part) for part in parts})

    def residual_share(self, age: int) -> float:
        """Return the part of its cost that a terminal is worth after so many years of use."""
        return max(1 - age / self.life_years, 0.0)
