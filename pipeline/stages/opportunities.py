"""Find the freight that a terminal would get in each county, with no regard to what it costs."""

import logging

import pandas as pd

from pipeline.demand.candidates import territory_miles
from pipeline.demand.track import company_counties, study_track
from pipeline.errors import CAUTION, InputError
from pipeline.market.choice.calibration import CALIBRATION, Calibration
from pipeline.market.choice.model import TransportModel
from pipeline.market.scoring.scan import scan
from pipeline.stages.context import Job
from pipeline.stages.freight import SHARED, dating_of, read_freight, write_freight
from pipeline.stages.sites import (
    instance_of,
    instance_tables,
    screened,
    stored_sites,
    with_counties,
)
from pipeline.stages.table import HELD
from pipeline.stages.terminals import COSTS
from pipeline.store.tables import read_table, write_table
from pipeline.study.finance import Finance
from pipeline.study.railroads import railroad_marks
from pipeline.study.solver import Options

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    existing = stored_sites(job, read_table(job.stored("terminals/existing.parquet")))
    counties = _counties_on_track(job, existing.terminals.query("role == 'own'"))
    model = job.study.model
    sites = with_counties(job, existing, counties, model.max_drayage_miles, joined=False)
    free = sites.terminals.assign(**dict.fromkeys(COSTS, float("nan")))
    # Of all the money, shippers feel only the charge for a lift.
    finance = None
    if surcharge := job.study.lift_surcharge:
        going = Options(**dict(model)).going_lift_charge
        finance = Finance(lift_revenue=going + surcharge)
    sites = screened(job, sites._replace(terminals=free), min_spacing_miles=0.0)
    write_freight(job, paths := {name: job.folder / here for name, here in SHARED.items()})
    freight = _open_to_all(read_freight(paths), existing.terminals["terminal"])
    instance = instance_of(
        instance_tables(job, sites, dating_of(job, freight["scenarios"])) | freight
    )
    options = Options(**dict(model), scenarios=job.study.solver.scenarios, finance=finance)
    held = Calibration.read(job.stored(HELD)) if HELD in job.inputs else None
    transport = TransportModel(instance, options, held, job.memo)
    transport.calibration.write(job.folder / CALIBRATION)
    found = scan(transport)
    spacing = sites.terminals[["terminal", "own_miles"]]
    scores = found.sites.rename(columns={"site": "terminal"}).merge(counties).merge(spacing)
    own = sites.terminals.query("role == 'own' and status in ['open', 'planned']")
    scores["territory_miles"] = territory_miles(scores, own)
    write_table(job.folder / "counties.parquet", scores)
    for name, table in {
        "lanes": found.lanes,
        "lifts": found.scenarios,
        "changes": found.own,
    }.items():
        write_table(job.folder / f"{name}.parquet", table)


def _counties_on_track(job: Job, own: pd.DataFrame) -> pd.DataFrame:
    """Return the counties to score, each with the `railroad` on whose line it is, if known."""
    track = _with_railroads(job, read_table(job.stored("distances/sites.parquet")), own)
    points = read_table(job.stored("places/points.parquet"))
    counties = points.merge(track.loc[track["on_track"], ["place", "railroad"]])
    if counties.empty:
        raise InputError(
            "No county of the region has its centre near track that the company may use (the "
            f"nearest is {track['rail_access_miles'].min():,.0f} miles away). Raise "
            "opportunities.max_rail_miles, or check region.states and terminals.railroad."
        )
    # A listed terminal may already bear a county's name.
    listed = read_table(job.stored("terminals/points.parquet"))["terminal"].str.casefold()
    name = counties["name"]
    terminal = name.mask(name.str.casefold().isin(listed), name + " (county centre)")
    return counties[["place", "name", "lat", "lon", "railroad"]].assign(terminal=terminal)


def _with_railroads(job: Job, sites: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    """Keep the region's counties that the company reaches, and store all that it reaches."""
    railroad, settings = job.study.terminals.railroad, job.study.opportunities
    if not (settings and settings.track):
        if sites["anyones"].any():
            log.warning(
                f"{CAUTION}Counties are scored on anyone's track, so the company may not reach "
                'the best. To keep to its own, add track = "bundled" or "narn" under '
                f"[opportunities]{'' if railroad else ', and set terminals.railroad'}."
            )
        marks = pd.Series(", ".join(railroad_marks(railroad or "")), sites.index, dtype="str")
        return sites.assign(railroad=marks.mask(sites["anyones"]))
    track = study_track(job.study, own)
    reached = company_counties(track, railroad)
    write_table(job.folder / "track.parquet", reached.assign(source=track.kind))
    sites = sites.merge(reached.rename(columns={"county": "place"}))
    if sites.empty:
        raise InputError(
            f"{railroad or 'No railroad'} reaches {'no' if railroad else 'any'} county of the "
            f"region, according to {track.label}. Check region.states and terminals.railroad, or "
            "give your own table in opportunities.track."
        )
    return sites


def _open_to_all(
    freight: dict[str, pd.DataFrame], existing: "pd.Series[str]"
) -> dict[str, pd.DataFrame]:
    """A listed candidate is not open here, and its shippers will use no other terminal."""
    if "committed" not in (lanes := freight["lanes"]):
        return freight
    return freight | {"lanes": lanes[lanes["committed"].isna() | lanes["committed"].isin(existing)]}
