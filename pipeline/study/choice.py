"""[model]: how shippers choose. With nothing set it is the paper's; docs/model.md has the rest."""

import math
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from pipeline.study.fields import Amount, Flag, Positive, Section, Share

STEEPEST = 1_000_000


class Cost(Section):
    """What a shipper pays to move one container, which then stands in for miles.

    Rates are dollars per container-mile and `value_of_time` is dollars per container-hour.
    The lift charge, the drayage charge and the dwell apply at each of a route's two terminals.
    """

    truck_rate: Amount
    """Dollars per container-mile."""
    drayage_rate: Amount
    """Dollars per container-mile."""
    rail_rate: Amount
    """Dollars per container-mile."""
    truck_mph: Positive | None = None
    """Speeds, needed with a value of time."""
    drayage_mph: Positive | None = None
    """Speeds, needed with a value of time."""
    rail_mph: Positive | None = None
    """Speeds, needed with a value of time."""
    port_truck_rate: Positive | None = None
    """The rate on port lanes, where trucks return empty. Default: `truck_rate`."""
    short_port_factor: Annotated[Positive, Field(ge=1)] = 1.0
    """[Short port hauls](model.md#cost) cost this many times `port_truck_rate`."""
    lift_charge: Amount = 0.0
    """Dollars at each end of a route."""
    drayage_charge: Amount = 0.0
    """Dollars at each end of a route."""
    min_drayage_miles: Amount = 0.0
    """Drayage for a county is priced as at least this long. Its freight is spread over it, so a
    site at its centre is not at every shipper's door."""
    interline_charge: Amount = 0.0
    """Dollars for a change of railroad."""
    dwell_hours: Amount = 0.0
    """Hours at each of a route's two terminals."""
    value_of_time: Amount = 0.0
    """Dollars per container-hour."""

    @model_validator(mode="after")
    def _every_mile_costs(self) -> Self:
        for mode in ("truck", "drayage", "rail"):
            if self.value_of_time and getattr(self, f"{mode}_mph") is None:
                raise ValueError(f"value_of_time needs speeds. Set cost.{mode}_mph")
            if not self.per_mile(mode):
                raise ValueError(f"{mode}_rate is 0. Give a number above 0")
        return self

    def per_mile(self, mode: str) -> float:
        """Return the dollars, time included, of one mile by truck, port_truck, drayage or rail."""
        rate = getattr(self, f"{mode}_rate") or (self.truck_rate if mode == "port_truck" else 0.0)
        mph = getattr(self, f"{mode.removeprefix('port_')}_mph")
        return float(rate + (self.value_of_time / mph if mph else 0.0))

    @property
    def per_terminal(self) -> float:
        """The dollars, time included, of passing through one terminal."""
        return self.lift_charge + self.dwell_hours * self.value_of_time


class Trains(Section):
    """Thin lanes get few trains, and shippers avoid them.

    With Q containers a year between two hubs, a rail leg's appeal is
    ((Q + 1) / (Q + 1 + half_volume)) ^ elasticity. `minimum_lifts` affects only what is reported.
    """

    half_volume: Positive = 50_000.0
    """Yearly containers between two hubs, both ways, at which a leg's appeal is
    0.5 ^ `elasticity`. Assumed."""
    elasticity: Annotated[Positive, Field(lt=1)] = 0.75
    """How steeply appeal follows volume; below 1. Assumed."""
    market_miles: Positive = 50.0
    """One railroad's terminals share trains fully within half this distance, and not beyond it.
    Assumed."""
    containers_per_train: Positive = 225.0
    """Converts between containers and trains. Source: Minot's weekly train (Minot Daily News)."""
    minimum_lifts: Amount = 15_000.0
    """A site below this draws a warning. Source: NS's requirement at Prichard (Wayne County
    News)."""


Limit = Annotated[Amount | None, BeforeValidator(lambda v: None if v in (math.inf, "inf") else v)]


class ChoiceModel(Section):
    alpha: Annotated[Positive, Flag("A", "How strongly shippers avoid miles, or dollars.")] = 1.0
    """Under exponential decay it is per mile or dollar, so 0.01 is steep. The paper's."""
    decay: Annotated[
        Literal["power", "exponential"],
        Flag(None, "Whether utility falls as a power or an exponential."),
    ] = "power"
    max_drayage_miles: Annotated[
        Limit, Flag("MILES", "The longest truck leg to or from a terminal.")
    ] = None
    """Default: no limit."""
    intermodal_weight: Annotated[
        Positive | None, Flag("W", "Multiply the odds of rail against truck.")
    ] = None
    """Default: 1."""
    nest: Annotated[
        Share,
        Field(gt=0),
        Flag("L", "How unlike shippers find two rail routes, above 0 and at most 1."),
    ] = 1.0
    """At 1, each route is a separate choice beside the truck, so more routes mean more rail. Near
    0, shippers first choose between truck and rail, and a second similar route adds little."""
    calibrate: Annotated[
        Literal["observed", "by-distance"] | Share | None,
        Flag("SHARE", "Fit today's rail share: to a number, observed or by-distance."),
    ] = None
    """The last two use FAF's mode 5, in total or at each length of haul."""
    objective: Annotated[
        Literal["terminal", "network", "public"],
        Flag(None, "Whose gain counts: the new terminals', the company's, or the public's."),
    ] = "terminal"
    """`network` counts the change at the company's existing terminals too. `public` chooses by [the
    public's net present value](appraisal.md#choosing-for-the-public), and needs `[finance]`."""
    interline: Annotated[
        Literal["allowed", "forbidden"] | Amount,
        Flag("RULE", "A change of railroad is allowed, forbidden, or costs this many miles."),
    ] = "allowed"
    min_rail_miles: Annotated[Amount, Flag("MILES", "The shortest haul by rail.")] = 0.0
    """A lane that is shorter by road stays on trucks."""
    port_reach_miles: Annotated[
        Limit,
        Flag("MILES", "How far past its nearest existing terminal a port's boxes are drayed."),
    ] = None
    """Default: no limit."""
    gateway_share: Annotated[
        Share, Flag("SHARE", "The share of boxes changing railroad that are lifted again.")
    ] = 0.0
    match_lifts: Annotated[bool, Flag(None, "Fit existing terminals to their known lifts.")] = False
    capacity_limits: Annotated[
        bool, Flag(None, "Hold existing terminals to capacity, and allow expansions.")
    ] = False
    cost: Cost | None = None
    trains: Trains | None = None

    @model_validator(mode="after")
    def _computable(self) -> Self:
        if self.alpha / self.nest > STEEPEST:
            raise ValueError(
                f"alpha / nest is {self.alpha / self.nest:g}, too steep to compute reliably. "
                f"Lower alpha or raise nest, so that it is at most {STEEPEST:,}"
            )
        if self.calibrate is not None and self.intermodal_weight not in (None, 1):
            raise ValueError("calibrate chooses intermodal_weight, and both are set. Keep one")
        return self
