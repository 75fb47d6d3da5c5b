"""Which counties the stage `opportunities` scores, and on whose line."""

import logging

import numpy as np
import pandas as pd

from pipeline.demand.track import company_counties, study_track
from pipeline.earth import straight_miles
from pipeline.errors import CAUTION, InputError
from pipeline.market.instance.shuttles import PORT_YARD_MILES
from pipeline.stages.context import Job
from pipeline.stages.sites import (
    RoutedSites,
    project_of,
    served_ports,
)
from pipeline.store.tables import read_table, write_table
from pipeline.study.freight import NEARBY_MILES
from pipeline.study.railroads import line_haul, parent_of, railroad_marks

log = logging.getLogger(__name__)


def counties_to_score(job: Job, existing: RoutedSites) -> pd.DataFrame:
    """Return a row for each site to score: its place, name, lat, lon, railroad and terminal."""
    counties = _counties_on_track(job, existing.terminals.query("role == 'own'"))
    if job.study.across_railroads:
        counties = _on_each_railroad(counties, existing.terminals)
    if (project := project_of(job)) is not None:
        counties = _around(job, project, counties, existing)
    return counties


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
        if job.study.across_railroads:
            raise InputError(
                "With no terminals.railroad, each county is scored for each railroad that reaches "
                'it. Add track = "bundled" or "narn" under [opportunities].'
            )
        if sites["anyones"].any():
            log.warning(
                f"{CAUTION}Counties are scored on anyone's track, so the company may not reach "
                'the best. To keep to its own, add track = "bundled" or "narn" under '
                f"[opportunities]{'' if railroad else ', and set terminals.railroad'}."
            )
        marks = pd.Series(", ".join(railroad_marks(railroad or "")), sites.index, dtype="str")
        return sites.assign(railroad=marks.mask(sites["anyones"]))
    track = study_track(job.study, own)
    reached = company_counties(track, railroad, warn=not job.study.across_railroads)
    write_table(job.folder / "track.parquet", reached.assign(source=track.kind))
    sites = sites.merge(reached.rename(columns={"county": "place"}))
    if sites.empty:
        raise InputError(
            f"{railroad or 'No railroad'} reaches {'no' if railroad else 'any'} county of the "
            f"region, according to {track.label}. Check region.states and terminals.railroad, or "
            "give your own table in opportunities.track."
        )
    return sites


def _on_each_railroad(counties: pd.DataFrame, existing: pd.DataFrame) -> pd.DataFrame:
    """Give a county a row for each railroad there that runs container trains to some terminal."""
    listed = existing["railroad"].dropna().str.split(", ").explode().map(parent_of)
    running = line_haul(frozenset(listed))
    pairs = counties.assign(railroad=counties["railroad"].str.split(", ")).explode("railroad")
    pairs["railroad"] = pairs["railroad"].map(parent_of).astype("str")
    pairs = pairs[pairs["railroad"].isin(running)].drop_duplicates(["place", "railroad"])
    if pairs.empty:
        raise InputError(
            "No county of the region is on a railroad that has a listed terminal. Check "
            "region.states, opportunities.track and the railroads of the terminals."
        )
    pairs["terminal"] += " (" + pairs["railroad"] + ")"
    return pairs.reset_index(drop=True)


def _around(
    job: Job, project: pd.DataFrame, counties: pd.DataFrame, existing: RoutedSites
) -> pd.DataFrame:
    """Keep the counties near a project, or else the nearest one, to which it could be moved."""
    if "serves" in project and project["serves"].notna().any():
        port, miles = served_ports(job, project).item(), existing.drayage
        yards = miles["terminal"][(miles["place"] == port) & (miles["miles"] <= PORT_YARD_MILES)]
        rail = read_table(job.stored("distances/site_linehaul.parquet"))
        haul = rail[rail["terminal"].isin(yards)].groupby("place")["miles"].min()
        far_enough = haul.index[np.isfinite(haul) & (haul >= job.study.model.min_rail_miles)]
        counties = counties[counties["place"].isin(far_enough)]
        if counties.empty:
            raise InputError(
                f"No county of the region could have a shuttle to {project['serves'].item()}: it "
                f"needs a terminal within {PORT_YARD_MILES:g} road miles of the port, and a haul "
                "of at least model.min_rail_miles. Check the port, the terminals and that setting."
            )
    apart = straight_miles(counties, project)[:, 0]
    return counties[apart <= max(NEARBY_MILES, apart.min())]
