"""The freight of an instance: its lanes in every scenario.

No money enters these. So where counties are scored, the stage `opportunities` writes them, and
`scenarios` only links to them.
"""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from pipeline.demand.draws import draw_growth
from pipeline.demand.scenarios import (
    Growth,
    LaneScenarios,
    mode_shares,
    scenario_containers,
    scenario_odds,
)
from pipeline.errors import InputError, first_few, nearest
from pipeline.sources.counties import find_counties
from pipeline.stages.calendar import Dating
from pipeline.stages.containers import flow_containers
from pipeline.stages.context import Job
from pipeline.stages.disaggregate import stored_spread
from pipeline.store.tables import read_table, write_chunks, write_table
from pipeline.study.freight import PORT, Scenario

MOST_CELLS = 400_000_000  # lanes x scenarios, which is 3.2 GB
SHARED = {
    "lanes.parquet": "freight.parquet",
    "scenarios.parquet": "scenarios.parquet",
    "growth.parquet": "growth.parquet",
}
"""The name of each file in `scenarios/`, and in `opportunities/`."""


def write_freight(job: Job, paths: Mapping[str, Path]) -> None:
    """Write the files of `SHARED`."""
    demand = _scenario_lanes(job)
    write_chunks(paths["lanes.parquet"], demand.chunks())
    odds = demand.odds.assign(illustrative=True) if job.study.demand.illustrative else demand.odds
    write_table(paths["scenarios.parquet"], odds)
    growth = demand.growth if demand.first_is_base else demand.growth[[]]
    write_table(paths["growth.parquet"], growth.rename_axis("place").reset_index())


def read_freight(paths: Mapping[str, Path], *, whole: bool = False) -> dict[str, pd.DataFrame]:
    """Read an instance's freight. Unless `whole`, the factors stand in for the draws' columns."""
    tables, drawn = {"scenarios": read_table(paths["scenarios.parquet"])}, set()
    if "growth.parquet" in paths and not whole:
        tables["growth"] = read_table(paths["growth.parquet"]).set_index("place")
        drawn = set(tables["growth"])
    return tables | {"lanes": read_table(paths["lanes.parquet"], lambda name: name not in drawn)}


def dating_of(job: Job, scenarios: pd.DataFrame) -> Dating:
    years = job.stored("select/years.parquet") if job.study.dated else None
    return Dating.of(job.study.demand.year, scenarios, years)


def _scenario_lanes(job: Job) -> LaneScenarios:
    """Return the stored lanes under the study's scenarios."""
    base, spread = read_table(job.stored("containers/lanes.parquet")), stored_spread(job)
    stated, random = job.study.scenarios or (Scenario(name="base"),), job.study.monte_carlo
    if len(base) * (count := len(stated) + random.draws) > MOST_CELLS:
        raise InputError(
            f"{count:,} scenarios of {len(base):,} lanes pass the limit of {MOST_CELLS:,} in all. "
            "Lower monte_carlo.draws, or keep fewer lanes."
        )
    per_ton, drawn = flow_containers(job, spread), _drawn(job)
    lanes = base.filter(["origin", "destination", "truck_miles", "committed"])
    given = [(one.name, one.probability) for one in stated]
    odds = scenario_odds(given, list(drawn.columns), list(lanes.columns))
    if years := {one.name: one.year for one in stated if one.year}:
        own = job.study.demand.year or float("nan")
        odds["year"] = [float(years.get(name, own)) for name in odds["scenario"]]
    columns = {s.name: scenario_containers(_growth(job, s), base, spread, per_ton) for s in stated}
    lanes = lanes.assign(**mode_shares(base, spread, per_ton))
    return LaneScenarios(lanes, odds, columns, base["containers"].to_numpy(), drawn)


def _drawn(job: Job) -> pd.DataFrame:
    random, points = job.study.monte_carlo, read_table(job.stored("places/points.parquet"))
    if not random.draws:
        return pd.DataFrame(index=pd.Index(points["place"]), dtype=float)
    return draw_growth(
        points,
        draws=random.draws,
        sigma=random.sigma,
        correlation_miles=random.correlation_miles,
        seed=random.seed,
    )


def _ports_among(job: Job, counties: list[str], named: list[str]) -> list[str]:
    """Return the ports that are named, and those that lie in the counties."""
    ports = pd.DataFrame(columns=["place", "county"])
    if job.study.ports.listed():
        ports = read_table(job.stored("places/ports.parquet"))
    for unknown in set(named) - set(ports["place"]):
        raise InputError(f"The study has no port {unknown!r}. {nearest(unknown, ports['place'])}")
    return [*named, *ports["place"][ports["county"].isin(counties)]]


def _growth(job: Job, scenario: Scenario) -> Growth:
    counties = read_table(job.stored("places/counties.parquet"))
    try:
        ports = [name for name in scenario.counties if name.startswith(PORT)]
        codes = find_counties([n for n in scenario.counties if n not in ports], counties)
        codes = [*codes, *_ports_among(job, codes, ports)]
    except InputError as error:
        raise InputError(f"Scenario {scenario.name!r}: {error}") from None
    merged = counties[counties["county"].isin(codes) & (counties["place"] != counties["county"])]
    if names := first_few(merged["name"] + " " + merged["state"]):
        raise InputError(
            f"Scenario {scenario.name!r} names {names}, "
            "which the study does not keep as a county. Add its state to region.states, or set "
            'region.outside = "county" and make it a partner state.'
        )
    column, _ = job.study.forecast_of(scenario)
    return Growth(scenario.name, column, scenario.scale, codes, scenario.commodities)
