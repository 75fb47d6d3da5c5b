"""The settings that say which freight, places, networks and terminals a study has."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from pipeline.errors import nearest
from pipeline.study.fields import (
    Amount,
    Count,
    Number,
    Positive,
    Section,
    Several,
    Share,
    Text,
    Whole,
)
from pipeline.study.states import NAMES, POSTAL, find_state

PORT = "port:"
"""Begins the place of a port, before its UN/LOCODE."""

MOST_GENERATED = 5_000
MOST_DRAWS = 20_000
MOST_TEST_DRAWS = 100_000


def _state(name: str) -> str:
    if (code := find_state(name)) is None:
        raise ValueError(f"there is no such state. {nearest(name, [*NAMES.values()])}")
    return POSTAL[code]


def _commodity(code: str) -> str:
    if not (code.strip().isdecimal() and 1 <= int(code) <= 43):
        raise ValueError("SCTG commodity codes run from 01 to 43")
    return f"{int(code):02d}"


State = Annotated[Text, AfterValidator(_state)]
Commodity = Annotated[Text, AfterValidator(_commodity)]
Forecast = Literal["base", "low", "high"]
FlowColumn = Literal["origin", "destination", "commodity", "mode", "trade_type", "tons"]
TerminalColumn = Literal[
    "terminal", "role", "railroad", "lat", "lon",
    "fixed_cost", "variable_cost", "revenue", "cost_index", "capacity", "lifts",
    "max_capacity", "lifts_year", "construction_cost", "serves", "trains_per_week",
]  # fmt: skip
PortColumn = Literal["code", "name", "lat", "lon", "teu", "rail_share", "year"]
ShipperColumn = Literal[
    "origin", "origin_county", "origin_city", "origin_state", "origin_zip",
    "destination", "destination_county", "destination_city", "destination_state", "destination_zip",
    "containers", "committed", "year",
]  # fmt: skip
ServiceColumn = Literal["from_terminal", "to_terminal", "trains_per_week"]


class Demand(Section):
    path: Several[Text] = ()
    """One or more [flow tables](inputs.md#freight-flows)."""
    source: Text | None = None
    """A [download](inputs.md#downloads) instead. `faf5`, `faf5-hilo` and `faf6` bring their
    zones."""
    year: Whole | None = None
    """The year to read."""
    forecast: Forecast = "base"
    """FAF's `base`, `low` or `high` forecast."""
    interpolate: bool = False
    """Allow a year between published ones, by a straight line."""
    unit: Literal["thousand tons", "tons"] | None = None
    """`thousand tons` or `tons`. Default: the header's, else thousands."""
    metadata: Text | None = None
    """FAF's metadata workbook, or `faf5`, for zones given by name."""
    columns: dict[FlowColumn, Text] = Field(default={})
    """Your own headers for `origin`, `destination`, `commodity`, `mode`, `trade_type` or `tons`."""
    illustrative: bool = False
    """Label every output as resting on generated flows."""

    @model_validator(mode="after")
    def _one_origin(self) -> Self:
        if self.path and self.source:
            raise ValueError("give path or source, not both")
        return self


class Weights(Section):
    path: Text
    """A table of county weights, such as employment."""
    column: Text | None = None
    """Its column of weights. Default: detected."""
    end: Literal["both", "origin", "destination"] = "both"
    """The end to weight: `origin`, `destination` or `both`."""
    commodities: Several[Commodity] = ()
    """Two-digit commodity (SCTG) codes. Default: all."""
    where: dict[Text, Several[Text]] = Field(default={})
    """The rows to add up, as in `{ naics = ["31", "42"] }`."""
    columns: dict[Literal["county", "state"], Text] = Field(default={})
    """Your own headers for `county` and `state`."""


class Counties(Section):
    population: Text | None = None
    """A table of [county weights](inputs.md#weights), and optionally centres. Default: bundled,
    2019."""
    population_column: Text | None = None
    """Its column of weights. Default: detected."""
    zones: Text | None = None
    """The [zones](inputs.md#zones) of zone-level flows: a file, `faf5` or `faf6`."""
    zone_column: Text | None = None
    """Its column of zone codes. Default: detected."""
    weights: Several[Weights] = ()


class Region(Section):
    states: Several[State] = ()
    """Where to look for sites. Default: the nation."""
    partner_states: Several[State] = ()
    """Keep only flows whose other end is in these states or the region. Default: all."""
    outside: Literal["group", "county", "zone", "state"] = "zone"
    """How finely other states are divided: `county`, `group`, `zone` (if there are zones) or
    `state`."""
    freight: Literal["region", "nation"] = "region"
    """Keep flows with an end in `states`, or with `nation` [all flows](freight.md#the-region)."""


class Eligibility(Section):
    trade_types: Several[Annotated[Count, Field(le=3)]] = ()
    """1 domestic, 2 import, 3 export. Default: all."""
    modes: Several[Annotated[Count, Field(le=11)]] = ()
    """1 truck, 2 rail, 3 water, 4 air, 5 multiple modes and mail, 6 pipeline, 7 other, 8 none.
    County tables join truck and air as 11, which 1 also keeps. Default: all."""
    exclude_commodities: Literal["paper", "not-containerisable"] | Several[Commodity] = ()
    """SCTG codes, or a preset."""
    min_miles: Amount = 0.0
    """Keep only lanes longer than this by road."""
    min_tons: Amount = 0.0
    """Keep only lanes heavier than this, over all commodities."""


class Containers(Section):
    payload_lb: Positive = 80_000.0
    """Pounds in a 40-foot container. Real payloads reach 42,500 to 44,000. The paper's."""
    payload_lb_by_commodity: dict[Commodity, Positive] = Field(default={})
    """Exceptions, as in `{ "35" = 20000 }`."""


class PortSettings(Section):
    """Container ports. docs/freight.md says how their boxes are found."""

    source: Literal["bundled"] | None = None
    """`bundled` gives 22 container ports."""
    path: Text | None = None
    """Your own [ports](freight.md#ports) instead."""
    columns: dict[PortColumn, Text] = Field(default={})
    """Your own headers, by column."""
    payload_lb: Positive = 32_000.0
    """Pounds in a port's container. Assumed."""
    min_miles: Amount = 0.0
    """The shortest port lane kept, in place of `eligibility.min_miles`. Rail shares are restated
    for the lanes kept, up to 90%."""
    empty_return: Share = 0.75
    """The share of a lane's imbalance that returns empty. Assumed."""
    rail_share: Annotated[Share, Field(lt=1)] = 0.15
    """The share by rail at a port that states none; just below the lowest published. Assumed."""
    dock_miles: Amount | None = None
    """Take every terminal this near a port to be on its dock; 0 means that none is. Default: only
    those that are [known to be](freight.md#docks)."""
    teu_per_box: Annotated[Number, Field(ge=1, le=2.65)] = 1.8
    """Twenty-foot units in a box, if four in five are 40 feet long. Assumed."""
    decay_miles: Annotated[Number, Field(ge=50)] = 600.0
    """How fast a coast's pull on modelled freight fades. Assumed."""

    def listed(self) -> bool:
        """Tell whether the study has ports."""
        return bool(self.source or self.path)


class Shippers(Section):
    path: Text | None = None
    """[Your own lanes](freight.md#shippers)."""
    columns: dict[ShipperColumn, Text] = Field(default={})
    """Your own headers, by column."""


class Services(Section):
    path: Text | None = None
    """[The terminals that trains join](freight.md#services-and-known-lifts)."""
    columns: dict[ServiceColumn, Text] = Field(default={})
    """Your own headers, by column."""


NEARBY_MILES = 75.0  # assumed: in a straight line, how far a sponsor's project might be moved


class Opportunities(Section):
    count: Annotated[Whole, Field(le=MOST_GENERATED)] = 20
    """How many of the best counties become candidates. Assumed."""
    track: Text | None = None
    """[Which counties each railroad reaches](freight.md#whose-track): `bundled`, `narn` or a table.
    Only the company's are scored. Default: no table."""
    max_rail_miles: Positive = 15.0
    """The furthest that a county's centre may be from a line of `network.rail`. Assumed."""
    territory_miles: Amount | None = None
    """Keep candidates this near the convex hull of own terminals. Default: no limit."""
    apart_miles: Amount = 50.0
    """The least straight-line distance between those candidates. Assumed."""
    like: Text | None = None
    """A listed candidate. Only the counties within 75 miles of it are scored, each as if that
    project were moved there, with its size, its costs and any shuttle."""


class Networks(Section):
    road: Text = "bundled"
    """A [network source](networks.md)."""
    rail: Text = "bundled"
    """A [network source](networks.md)."""
    drayage_road: Text | None = None
    """Detailed roads, for the drayage that they cover."""
    rail_railroad: Text | None = None
    """Route all trains, rivals' too, on this railroad's lines and trackage rights."""
    max_snap_miles: Positive = 60.0
    """The furthest that a point may be from a network. Assumed."""
    road_detour: Annotated[Number, Field(ge=1)] | None = None
    """Multiplies miles on `road`. Bundled paths run a median 5.5% under driving directions.
    Default: 1.058 if bundled, else 1."""
    overpass_url: Text | None = None
    """The server for `osm`. Default: the public one."""


class Generate(Section):
    count: Annotated[Count, Field(le=MOST_GENERATED)]
    """How many candidates to add."""
    max_rail_miles: Positive = 10.0
    """The furthest that one may be from track. Assumed."""
    apart_miles: Amount = 50.0
    """The least straight-line distance between them. Assumed."""


class TerminalSettings(Section):
    path: Several[Text] = ()
    """One or more [tables of terminals](inputs.md#terminals)."""
    source: Text | None = None
    """`bts` downloads the federal layer."""
    layer: Text | None = None
    """The layer to read, if a GIS file has several."""
    corrections: bool | None = None
    """[Correct the BTS layer](freight.md#existing-terminals). Its 2018 edition is by default
    corrected only with ports, finance or trains. Default: true."""
    as_of: Whole | None = None
    """The last year whose openings and closures are corrected. Default: today, or 2018 for that
    edition."""
    columns: dict[TerminalColumn, Text] = Field(default={})
    """Your own headers, by column."""
    railroad: Text | None = None
    """The company that would build."""
    competitors: Several[Text] = ()
    """Of rivals with no stated role, keep only these railroads'. Default: all."""
    min_spacing_miles: Amount = 0.0
    """Drop candidates nearer by road to an own terminal. The paper uses 100 in the East, 250 in the
    West."""
    closed: Several[Text] = ()
    """Existing terminals that every plan closes."""
    planned: Several[Text] = ()
    """[Terminals that are absent today](whatif.md#planned-terminals) and open in every future,
    such as a rival's next one."""
    fixed_cost: Amount | None = None
    """Fill candidates' blanks: dollars a year, per container of capacity, and per lift."""
    variable_cost: Amount | None = None
    """Fill candidates' blanks: dollars a year, per container of capacity, and per lift."""
    revenue: Amount | None = None
    """Fill candidates' blanks: dollars a year, per container of capacity, and per lift."""
    generate: Generate | None = None


class Scenario(Section):
    name: Text
    """The scenario's name."""
    scale: Amount = 1.0
    """Multiplies demand."""
    counties: Several[Text] = ()
    """Scale only lanes with an end here, such as `"Charleston, SC"` (with its port) or
    `"port:USCHS"`. Default: all."""
    commodities: Several[Commodity] = ()
    """Scale only these SCTG codes. Default: all."""
    year: Whole | None = None
    """Start from another year or forecast. Default: as `[demand]`."""
    forecast: Forecast | None = None
    """Start from another year or forecast. Default: as `[demand]`."""
    probability: Share | None = None
    """Give it for every scenario or none. Default: equal."""


class MonteCarlo(Section):
    draws: Annotated[Whole, Field(le=MOST_DRAWS)] = 0
    """Random scenarios to add, sharing the probability that stated ones leave."""
    test_draws: Annotated[Whole, Field(le=MOST_TEST_DRAWS)] = 0
    """Fresh draws on which the chosen plan is tested."""
    sigma: Amount = 0.2
    """The standard deviation of log growth. Assumed."""
    correlation_miles: Positive = 300.0
    """Log growth d miles apart has correlation exp(-d / this). Assumed."""
    seed: Whole = 0
    """Seeds the draws."""
