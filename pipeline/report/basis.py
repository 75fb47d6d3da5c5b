"""What a study rests on, in a reader's words: its assumptions, and whose data it uses."""

import filecmp
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import urlsplit

import pandas as pd

from pipeline.errors import in_words
from pipeline.locations import EXAMPLES
from pipeline.network.loading import BUNDLED_ROAD_DETOUR
from pipeline.report.formats import brief_percent, count, dollars, percent
from pipeline.siting.result import CRITERIA, Result
from pipeline.sources.freight.codes import MODES, TRADE_TYPES
from pipeline.study.settings import Study

_FOLDERS = re.compile(r"(?<!\S)(?:/|[A-Za-z]:\\)\S*[/\\]")
_OSM = "© OpenStreetMap contributors"
_PRESETS = {
    "paper": "those that Fotuhi and Huynh leave out",
    "not-containerisable": "those that do not travel in containers",
}


class Credit(NamedTuple):
    """One source of data. `on_map` is its short form, if the map must carry it."""

    subject: str
    text: str
    on_map: str = ""


def assumptions_of(study: Study, result: Result, access_miles: float) -> list[tuple[str, str]]:
    """Describe the settings. `access_miles` is the furthest that a new site is from a network."""
    demand, kept = study.demand, study.eligibility
    year = f"{demand.year}, " if demand.year else ""
    excluded = kept.exclude_commodities
    left_out = _PRESETS[excluded] if isinstance(excluded, str) else f"SCTG {in_words(excluded)}"
    payloads = study.containers.payload_lb_by_commodity.items()
    subjects: dict[str, list[object]] = {
        "Forecast": [
            f"{year}{demand.forecast} forecast".capitalize(),
            demand.interpolate and "Years between published ones are interpolated",
        ],
        "Region": _region(study),
        "Eligible freight": [
            kept.trade_types and f"Trade: {_listed(kept.trade_types, TRADE_TYPES)}",
            kept.modes and f"Modes: {_listed(kept.modes, MODES)}",
            f"All commodities but {left_out}" if excluded else "All commodities",
            f"Lanes of more than {kept.min_miles:,g} road miles"
            + f" and {kept.min_tons:,g} tons" * bool(kept.min_tons),
            study.shippers.path
            and f"Shippers' lanes are added from {_names([study.shippers.path])}",
        ],
        "Containers": [
            f"{count(study.containers.payload_lb)} lb in each 40-foot container",
            *(f"SCTG {code}: {count(pounds)} lb" for code, pounds in payloads),
        ],
        "Ports": _ports(study),
        "Distances": _distances(study, access_miles),
        "Terminals": _terminals(study),
        "Route choice": _choice(study, result),
        "Trains": _trains(study),
        "Profit": [
            "The public's benefits less cost, spread over the plan's years"
            if study.model.objective == "public"
            else "The net present value of the plan's cash flow, spread over its years"
            if study.finance
            else "Revenue on lifts at the new terminals, less their fixed and capacity costs",
            "The change in margin at the company's existing terminals is included"
            if study.model.objective != "terminal"
            else "Freight taken from the company's existing terminals counts as gain",
        ],
        "Random demand": _random(study),
        "Decision": _decision(study, result),
    }
    texts = {name: [f"{one}." for one in sentences if one] for name, sentences in subjects.items()}
    return [(name, " ".join(sentences)) for name, sentences in texts.items() if sentences]


def spreading_of(study: Study, shares: pd.DataFrame) -> str:
    """Say how the counties got their tons. `shares` has each place's share of each area."""
    kinds = {area.partition(":")[0] for area in shares["area"][shares["share"] < 1].unique()}
    areas = [name for kind, name in (("state", "states"), ("zone", "FAF zones")) if kind in kinds]
    if not areas:
        return "County tons are as the freight table gives them."
    counties, by = study.counties, "population (US Census Bureau, 2019)"
    if counties.population:
        by = f"{counties.population_column or 'the weights'} in {_names([counties.population])}"
    if counties.weights:
        files = _names([rule.path for rule in counties.weights])
        by = f"the weights in {files}, and otherwise to {by}"
    return (
        f"County tons are estimates. The freight table gives flows between {in_words(areas)}, "
        f"which are spread over their counties in proportion to {by}."
    )


def _region(study: Study) -> list[object]:
    region = study.region
    if not region.states:
        return ["The whole nation, by county"]
    states = in_words(region.states) if len(region.states) <= 12 else f"{len(region.states)} states"
    partners = in_words(region.partner_states) if region.partner_states else "any state"
    if region.freight == "region":
        return [f"Freight between {states} and {partners}, with the far end by {region.outside}"]
    among = (
        f"freight among them and {partners}" if region.partner_states else "the nation's freight"
    )
    return [
        f"Sites are sought in {states}, on {among}",
        f"Far counties are merged by {region.outside}",
    ]


def _ports(study: Study) -> list[object]:
    ports, reach = study.ports, study.model.port_reach_miles
    if not ports.listed():
        return []
    return [
        f"Waterborne trade starts or ends at a port, with {count(ports.payload_lb)} lb in a box",
        "Each port's throughput, grown from its own year, sets its boxes",
        ports.min_miles and f"Port lanes are of more than {ports.min_miles:,g} road miles",
        f"{brief_percent(ports.empty_return)} of a lane's imbalance returns empty",
        reach is not None
        and f"A port's boxes are drayed at most {reach:,g} miles beyond its nearest terminal",
        f"A port with no stated share sends {brief_percent(ports.rail_share)} by rail",
        "Where the flows have no trade, each port's boxes are modelled: spread over counties by "
        f"their size and nearness. A coast's pull falls by 63% in {ports.decay_miles:,g} miles",
    ]


def _trains(study: Study) -> list[object]:
    trains, services = study.model.trains, study.services.path
    return [
        trains
        and "Thin lanes get few trains, and shippers avoid them (a half volume of "
        f"{count(trains.half_volume)} containers a year, elasticity {trains.elasticity:g})",
        trains and f"Terminals within {trains.market_miles:,g} miles are one market",
        trains and f"A train carries {count(trains.containers_per_train)} containers",
        services
        and f"A terminal named in {_names([services])} may run only the services listed there",
    ]


def _distances(study: Study, access_miles: float) -> list[object]:
    network = study.network
    detour = network.road_detour or (BUNDLED_ROAD_DETOUR if network.road == "bundled" else 1)
    return [
        "Shortest paths by road and by rail, plus the miles from each point to the network "
        f"(at most {access_miles:.1f} at a chosen site)",
        detour != 1 and f"Road paths are multiplied by {detour:g} for detours",
        network.rail_railroad and f"Trains keep to lines that {network.rail_railroad} may use",
    ]


def _terminals(study: Study) -> list[object]:
    terminals, scored = study.terminals, study.opportunities
    return [
        terminals.railroad and f"The company is {terminals.railroad}",
        terminals.generate and "Candidates are generated at busy counties near a rail line",
        scored
        and f"Counties within {scored.max_rail_miles:g} miles of track are scored, and up to "
        f"{scored.count:,} of the best, {scored.apart_miles:g} miles apart, become candidates",
        "Each county is scored for each railroad that reaches it"
        if scored and study.across_railroads
        else scored and scored.track and "Only counties that the company reaches are scored",
        study.project and f"Those near {study.project} are scored as if it were moved there",
        scored
        and scored.territory_miles is not None
        and f"They lie within {scored.territory_miles:,g} miles of the area its terminals span",
        terminals.min_spacing_miles
        and f"Candidates within {terminals.min_spacing_miles:,g} road miles of one of the "
        "company's terminals are screened out",
        terminals.closed and f"Closed: {in_words(terminals.closed)}",
        terminals.planned
        and f"Planned, so absent today and open in every future: {in_words(terminals.planned)}",
    ]


def _choice(study: Study, result: Result) -> list[object]:
    model = study.model
    limit, target, weight = model.max_drayage_miles, model.calibrate, result.intermodal_weight
    if target is None:
        calibration = "The model is not calibrated, and may put far more on rail than really goes"
    else:
        share = "the observed share" if isinstance(target, str) else percent(target)
        calibration = f"The model is calibrated so that today's intermodal share is {share}"
        calibration += " at each length of haul" * (target == "by-distance")
    if isinstance(model.interline, str):
        interline = f"Moves between railroads are {model.interline}"
    else:
        interline = f"A move between railroads counts as {model.interline:,g} miles longer"
    cost = model.cost
    return [
        f"Freight divides among routes by their {'cost' if cost else 'miles'}, with "
        f"{model.decay} decay and alpha {model.alpha:g}",
        cost
        and f"A mile costs ${cost.truck_rate:g} by truck, ${cost.drayage_rate:g} in drayage and "
        f"${cost.rail_rate:g} by rail, and each terminal adds ${cost.lift_charge:g}",
        cost
        and cost.value_of_time
        and f"An hour is worth ${cost.value_of_time:g}, at {cost.truck_mph:g}, "
        f"{cost.drayage_mph:g} and {cost.rail_mph:g} mph and with {cost.dwell_hours:g} hours in "
        "each terminal",
        cost and cost.port_truck_rate and f"A port's trucks cost ${cost.port_truck_rate:g} a mile",
        cost
        and cost.short_port_factor > 1
        and f"On a short haul they cost {cost.short_port_factor:g} times as much",
        cost and cost.drayage_charge and f"Each drayage also costs ${cost.drayage_charge:,g}",
        cost
        and cost.interline_charge
        and f"A change of railroad costs ${cost.interline_charge:,g}",
        model.min_rail_miles and f"A rail haul is at least {model.min_rail_miles:,g} miles",
        model.gateway_share
        and f"{brief_percent(model.gateway_share)} of boxes changing railroad are lifted again",
        "Drayage has no limit" if limit is None else f"Drayage is at most {limit:,g} miles",
        interline,
        (weight != 1 or model.nest != 1)
        and f"The intermodal weight is {weight:.3g} and the nest is {model.nest:g}",
        calibration,
        model.match_lifts and "Existing terminals are fitted to their known lifts",
        model.capacity_limits and "A terminal lifts no more than its stated capacity",
    ]


def _random(study: Study) -> list[object]:
    random = study.monte_carlo
    counts = {"scenarios": random.draws, "test draws": random.test_draws}
    drawn = " and ".join(f"{count:,} {kind}" for kind, count in counts.items() if count)
    return [
        drawn
        and f"{drawn} of lognormal growth "
        f"(sigma {random.sigma:g}, correlated over {random.correlation_miles:,g} miles, "
        f"seed {random.seed})"
    ]


def _decision(study: Study, result: Result) -> list[object]:
    solver, criterion = study.solver, result.criterion
    aim = "the most profit" if criterion == "profit" else f"the lowest {CRITERIA[criterion]}"
    size = solver.max_q or len(result.built.added)
    return [
        f"Open {'at most ' if solver.max_q else ''}{size} site{'s' if size > 1 else ''}, for {aim}",
        result.built.expanded and "An expansion counts as a site",
        solver.may_build_nothing and not solver.must_open and "Building nothing is allowed",
        solver.sizing == "best"
        and "Capacity is chosen with the sites unless it is stated, and freight above it is lost",
        criterion == "cvar-regret" and f"The tail is the worst {percent(1 - solver.cvar_level)}",
        solver.must_open and f"Must open: {in_words(solver.must_open)}",
        solver.must_not_open and f"Must not open: {in_words(solver.must_not_open)}",
        solver.budget is not None and f"Fixed costs are at most {dollars(solver.budget)} a year",
        solver.scenarios and "The odds of the scenarios kept are rescaled, or equal if all are 0",
        f"Searched by {result.method}",
    ]


def _listed(codes: Sequence[int], names: dict[str, str]) -> str:
    return ", ".join(names.get(str(code), str(code)).lower() for code in codes)


def credits_of(study: Study, track: str | None = None) -> list[Credit]:
    """List the data that the study really uses. `track` is the kind of table of track, if any."""
    counties, network = study.counties, study.network
    flows = _names(study.demand.path or [study.demand.source or ""])
    faf = "the Freight Analysis Framework (Bureau of Transportation Statistics and FHWA)"
    if study.demand.illustrative:
        freight = f"{flows}: illustrative flows, generated and not observed."
    elif study.demand.source:
        freight = f"{flows}, downloaded from {faf}." if flows.startswith("faf") else f"{flows}."
    else:
        freight = f"{flows}, read in the format of {faf}."
    own = [counties.population, counties.zones, *(rule.path for rule in counties.weights)]
    supplied = f" Weights and zones: {_names([one for one in own if one])}." if any(own) else ""
    census = "Boundaries" if counties.population else "Boundaries and population"
    return [
        Credit("Freight", freight),
        Credit(
            "Counties",
            f"{census}: US Census Bureau. The bundled county centres and markets' names draw on "
            f"GeoNames (CC BY 4.0).{supplied}",
            "Boundaries: US Census Bureau",
        ),
        _network("Roads", network.road),
        *([_network("Drayage roads", network.drayage_road)] if network.drayage_road else []),
        _network("Rail", network.rail),
        *([_track(study, track)] if track else []),
        Credit("Terminals", _terminal_sources(study)),
        *([Credit("Ports", _port_sources(study))] if study.ports.listed() else []),
        Credit(
            "Method",
            "Fotuhi and Huynh (2015), Intermodal network expansion in a competitive environment "
            "with uncertain demands, doi:10.5267/j.ijiec.2014.10.002.",
        ),
    ]


def _network(subject: str, source: str) -> Credit:
    name = _names([source])
    if subject == "Rail" and source in ("bundled", "narn"):
        text = "North American Rail Network, US Department of Transportation."
        return Credit(subject, text, "Rail: USDOT")
    if source in ("bundled", "osm"):
        return Credit(subject, f"{_OSM}, under the Open Database Licence (ODbL).", _OSM)
    if any(mark in name.lower() for mark in (".osm", ".pbf", ".graphml")):
        return Credit(subject, f"{name}; OpenStreetMap data is {_OSM} (ODbL).", _OSM)
    return Credit(subject, f"{name}.")


def _track(study: Study, kind: str) -> Credit:
    subject, named = "Whose track", study.opportunities and study.opportunities.track
    if kind == "narn":
        text = "Owners and trackage rights in USDOT's North American Rail Network."
        return Credit(subject, text, "Rail: USDOT")
    if kind == "file":
        return Credit(subject, f"From {_names([named or ''])}.")
    text = "The bundled table of main lines and trackage rights, which is model-labelled."
    stood_in = " It stands in for the federal rail network's." * (named != "bundled")
    return Credit(subject, text + stood_in, "Whose track: model-labelled")


def _port_sources(study: Study) -> str:
    if study.ports.path:
        return f"From {_names([study.ports.path])}."
    return (
        "The bundled table. Throughput is of 2019 (compiled in github.com/meghkc/DashBoard), or "
        "for small ports is scaled from the Bureau of Transportation Statistics' figures of 2012. "
        "Rail shares are from the trade press or assumed, and the points are approximate."
    )


def _terminal_sources(study: Study) -> str:
    paths, source = study.terminals.path, study.terminals.source
    layer = "the Bureau of Transportation Statistics layer of rail TOFC/COFC facilities"
    is_bts = source in ("bts", "bts-terminals")
    names = [_names([path]) for path in (*paths, *([source] if source and not is_bts else []))]
    text = f"From {in_words([*names, *([layer] if is_bts else [])])}."
    example = EXAMPLES / "terminals.csv"
    if any(filecmp.cmp(path, example, shallow=False) for path in study.files("terminals.path")):
        return f"{text} Its existing terminals are from {layer}; its costs are assumptions."
    return text


def without_folders(text: str) -> str:
    """Cut the folders from the absolute paths in a message, as `_names` does for the credits."""
    return _FOLDERS.sub("", text)


def _names(paths: Sequence[str]) -> str:
    """Name files without their folders or queries, which a report's readers should not see."""
    bare = (urlsplit(path).path if "://" in path else path.replace("\\", "/") for path in paths)
    return in_words(PurePosixPath(path).name for path in bare)
