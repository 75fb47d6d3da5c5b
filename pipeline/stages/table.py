"""The one table of stages. The flows, `status`, freshness and the docs all follow it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import import_module

from pipeline.errors import InputError, nearest
from pipeline.stages.context import Job
from pipeline.store.notes import NOTES
from pipeline.study.settings import NO_BEARING, Study

Names = tuple[str, ...]

HELD = "held/calibration.json"
"""In a what-if's case, the calibration that its stages take in place of fitting one."""


@dataclass(frozen=True)
class Stage:
    """What a stage does, and everything that its outputs depend on.

    `reads` are earlier stages' files, or as `solve/` all of one's tables. `settings` are study
    sections or dotted keys, and one that names files brings their bytes, unless `files` lists those
    that are opened. `bundled` are files in data/reference. A stage is given nothing else.
    """

    name: str
    summary: str
    writes: Names
    may_write: Names = ()  # Removed whenever a run does not write them.
    reads: Names = ()
    settings: Names = ()
    bundled: Names = ()
    files: Names | None = None
    tells_news: bool = False  # It is also given what has changed since earlier runs.
    calibrates: bool = False  # It fits the model, unless it is given the file `HELD`.
    implied: bool = False  # It is brought up to date for a later stage that is run alone.

    @property
    def needs(self) -> Names:
        """The stages whose files this one reads."""
        return tuple(dict.fromkeys(name.split("/")[0] for name in self.reads))

    def function(self) -> Callable[[Job], None]:
        """Import the stage's code. It is left until now so that `status` starts quickly."""
        run: Callable[[Job], None] = import_module(f"pipeline.stages.{self.name}").run
        return run


def _in(stage: str, tables: str) -> Names:
    return tuple(f"{stage}/{table}" for table in _tables(tables))


def _tables(names: str) -> Names:
    return tuple(f"{name}.parquet" for name in names.split())


def _keys(section: str, keys: str) -> Names:
    return tuple(f"{section}.{key}" for key in keys.split())


_SPREAD = _in("select", "flows") + _in("disaggregate", "shares")
_PORTS = _keys("ports", "source path columns")
_COSTS = (*_keys("terminals", "fixed_cost variable_cost revenue"), "appraised")
# Scoring the counties and writing the instance both start from the lanes and the terminals' miles.
_INSTANCE_READS = (
    *_in("containers", "lanes") + _SPREAD,
    *_in("places", "points counties") + _in("terminals", "points"),
    *_in("distances", "drayage linehaul spacing access"),
)
_INSTANCE_SETTINGS = (
    *("scenarios", "containers", "services", "dated", "appraised"),
    *_keys("terminals", "closed planned"),
    *_keys("demand", "year forecast illustrative"),
    *_PORTS + _keys("ports", "payload_lb dock_miles"),
    *_keys("monte_carlo", "draws sigma correlation_miles seed"),
)
_CALIBRATION = "calibration.json"
_COUNTY_MILES = _in("distances", "truck site_linehaul")

_BEFORE_REPORT = (
    Stage(
        "ingest",
        "Read the freight tables",
        writes=_tables("flows"),
        settings=(
            *_keys("demand", "path source year forecast interpolate unit metadata columns"),
            *("other_forecasts", "dated", "has_ports"),
        ),
    ),
    Stage(
        "select",
        "Keep the region, trade types, modes and commodities",
        writes=_tables("flows"),
        may_write=_tables("years trade"),
        reads=_in("ingest", "flows"),
        settings=(
            *_keys("region", "states partner_states freight"),
            *_keys("eligibility", "trade_types modes exclude_commodities"),
            *("dated", "has_ports"),
        ),
    ),
    Stage(
        "disaggregate",
        "Spread the flows over counties",
        writes=_tables("flows shares"),
        may_write=_tables("areas weights"),
        reads=_in("select", "flows"),
        settings=(
            *("counties", "region"),
            *_PORTS + _keys("ports", "payload_lb teu_per_box decay_miles"),
        ),
        bundled=_tables("counties"),
    ),
    Stage(
        "places",
        "Locate the counties, zones, states and ports",
        writes=_tables("points counties"),
        may_write=_tables("ports"),
        settings=(
            *("region", "scores_counties", *_PORTS),
            *_keys("counties", "population population_column zones zone_column"),
        ),
        bundled=_tables("counties"),
    ),
    Stage(
        "terminals",
        "Read the terminals and candidate sites",
        writes=_tables("terminals points"),
        may_write=(*_tables("existing"), "corrections.csv"),
        settings=(
            *_keys("terminals", "path source layer columns railroad competitors generate"),
            *_keys("terminals", "corrections as_of planned"),
            *(*_COSTS, "scores_counties", "dated", "across_railroads"),
        ),
        bundled=("terminal_corrections.csv",),
    ),
    Stage(
        "distances",
        "Route on the road and rail networks",
        writes=_tables("truck drayage linehaul spacing access map"),
        may_write=_tables("sites site_linehaul site_pairs coverage"),
        reads=_in("places", "points") + _in("terminals", "points"),
        settings=("network", "dated"),
        bundled=(*_tables("roads rail"), "road_crossings.csv"),
    ),
    Stage(
        "filter",
        "Keep the lanes that are long and heavy enough",
        writes=_tables("lanes"),
        reads=_in("disaggregate", "flows") + _in("distances", "truck"),
        settings=(*_keys("eligibility", "min_miles min_tons"), "ports.min_miles"),
    ),
    Stage(
        "containers",
        "Convert tons to containers",
        writes=_tables("lanes"),
        may_write=(*_tables("ports"), "shipper_places.csv"),
        reads=_in("filter", "lanes") + _SPREAD,
        settings=(
            *("containers", "shippers"),
            *_PORTS + _keys("ports", "payload_lb empty_return rail_share"),
        ),
    ),
    Stage(
        "opportunities",
        "Find the freight of a terminal in each county",
        writes=(*_tables("counties lanes lifts changes freight scenarios growth"), _CALIBRATION),
        may_write=_tables("track"),
        reads=(
            *_INSTANCE_READS + _COUNTY_MILES,
            *_in("terminals", "existing") + _in("distances", "sites"),
        ),
        settings=(
            *_INSTANCE_SETTINGS,
            "model",
            "terminals.railroad",
            "opportunities.track",
            "project",
            "across_railroads",
            "solver.scenarios",
            "lift_surcharge",
        ),
        bundled=_tables("cities"),
        calibrates=True,
    ),
    Stage(
        "scenarios",
        "Build the demand scenarios and screen the candidates",
        writes=_tables("terminals drayage linehaul lanes scenarios sites growth"),
        # With closed or planned terminals, the instance also holds today's network.
        may_write=_in("today", "terminals drayage linehaul services")
        + _tables("ports services opportunities opportunity_lanes")
        + (_CALIBRATION,),
        reads=_INSTANCE_READS + _in("terminals", "terminals"),
        settings=(
            *(*_INSTANCE_SETTINGS, "opportunities", "terminals.min_spacing_miles"),
            *_keys("region", "freight outside"),
        ),
    ),
    Stage(
        "solve",
        "Choose the sites and their capacities",
        writes=("result.json", _CALIBRATION),
        reads=("scenarios/",),
        settings=("model", "solver", "finance", "emissions"),
        calibrates=True,
    ),
    Stage(
        "analyse",
        "Compare the plan with others, and follow its freight",
        writes=("facts.json",),
        reads=(
            "scenarios/",
            "solve/result.json",
            f"solve/{_CALIBRATION}",
            "containers/lanes.parquet",
            *_in("places", "points"),
        ),
        settings=("model", "solver", "finance", "monte_carlo", "emissions", "project"),
        bundled=_tables("cities"),
        implied=True,
    ),
)

_REPORT = Stage(
    "report",
    "Write the report and its exports",
    writes=("report.html", "map.gpkg", "figures/map.png", "ledger.csv"),
    reads=(
        *(
            "solve/result.json",
            "analyse/",
            *_in("scenarios", "sites"),
            *_in("disaggregate", "shares"),
        ),
        *_in("places", "points counties") + _in("distances", "access map"),
        *(f"{stage.name}/{NOTES}" for stage in _BEFORE_REPORT if stage.name != "opportunities"),
    ),
    settings=(
        *(key for key in Study.model_fields if key not in NO_BEARING),
        "project",
        "across_railroads",
    ),
    bundled=_tables("counties"),
    files=("terminals.path",),  # It only quotes the others' names.
    tells_news=True,
)

STAGES = {stage.name: stage for stage in (*_BEFORE_REPORT, _REPORT)}


def stages_of(study: Study) -> dict[str, Stage]:
    """Return the stages as they stand for one study, each after all that it needs.

    What only some studies use is declared here, so that the others do not depend on it.
    """
    stages = dict(STAGES)

    def extend(names: str, reads: Names = (), settings: Names = (), bundled: Names = ()) -> None:
        for stage in (stages[name] for name in names.split()):
            stages[stage.name] = replace(
                stage,
                reads=stage.reads + reads,
                settings=stage.settings + settings,
                bundled=stage.bundled + bundled,
            )

    if study.terminals.generate:
        freight = _in("disaggregate", "flows") + _in("places", "points")
        rail = _keys("network", "rail rail_railroad overpass_url")
        extend("terminals", freight, ("terminals.min_spacing_miles", *rail), _tables("rail"))
    if study.ports.listed():
        extend("disaggregate places", bundled=("ports.csv",))
        held = ("ports.empty_return", "eligibility.modes", *_keys("demand", "year forecast"))
        extend("disaggregate", _in("select", "years trade"), held)
        at_ports = _in("disaggregate", "areas") + _in("places", "ports")
        extend("containers opportunities scenarios", at_ports)
        extend("opportunities scenarios", _in("containers", "ports"))
        extend("report", _in("places", "ports"))
    if study.shippers.path:
        ends = _in("places", "counties") + _in("terminals", "points") + _in("distances", "truck")
        extend("containers", ends, ("ports.teu_per_box",), _tables("counties gazetteer"))
    if study.dated:
        extend("opportunities scenarios solve analyse", _in("select", "years"), ("demand.year",))
    extend("analyse", settings=("demand.year",))
    if study.scores_counties:
        extend("distances", settings=("terminals.railroad", "opportunities.max_rail_miles"))
        extend(
            "scenarios",
            ("opportunities/", *_COUNTY_MILES, *_in("distances", "site_pairs")),
            (
                *_COSTS,
                *("terminals.railroad", "project", "across_railroads"),
                "finance",
                "emissions",
                "model",
                *_keys("solver", "sizing must_open must_not_open"),
            ),
        )
        extend("report", (f"opportunities/{NOTES}",))
        if study.project:
            extend("opportunities", _in("terminals", "terminals"))
        if study.opportunities and study.opportunities.track:
            extend("opportunities", bundled=("track.csv",))
            extend("opportunities scenarios", bundled=_tables("counties"))
            extend("report", _in("opportunities", "track"))
    else:
        del stages["opportunities"]
    return stages


def upstream(stages: dict[str, Stage], name: str) -> list[str]:
    """Return every stage that `name` depends on, directly or not, in running order."""
    if name in STAGES.keys() - stages.keys():
        raise InputError(f"This study has no {name} stage. Add [{name}] to its file.")
    if name not in stages:
        raise InputError(f"There is no stage called {name!r}. {nearest(name, stages)}")
    found = set(stages[name].needs)
    for other in reversed(stages):
        if other in found:
            found.update(stages[other].needs)
    return [other for other in stages if other in found]
