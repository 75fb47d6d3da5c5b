"""Write the solver instance: demand in every scenario, and the terminals that are in play."""

import logging

import pandas as pd

from pipeline.analysis.appraisal.single_sites import ScannedSites
from pipeline.analysis.opportunities import main_lanes, rank_counties
from pipeline.demand.draws import Scenarios
from pipeline.demand.places import NEAR_MILES
from pipeline.demand.track import warn_of_sites_off_track
from pipeline.earth import straight_miles
from pipeline.errors import InputError, first_few
from pipeline.market.choice.calibration import CALIBRATION
from pipeline.stages.calendar import Dating
from pipeline.stages.context import Job
from pipeline.stages.freight import SHARED, dating_of, write_freight
from pipeline.stages.sites import (
    RoutedSites,
    check_commitments,
    instance_tables,
    project_of,
    screened,
    stored_sites,
    with_counties,
)
from pipeline.stages.terminals import COSTS, with_costs
from pipeline.store.atomic import link
from pipeline.store.tables import read_table, write_table
from pipeline.study.freight import Opportunities
from pipeline.study.solver import Options

log = logging.getLogger(__name__)


def run(job: Job) -> None:
    study = job.study
    sites = stored_sites(job, read_table(job.stored("terminals/terminals.parquet")))
    listed = sites.terminals["terminal"]
    if study.region.freight == "nation" and study.region.outside != "county":
        _warn_of_far_candidates(job, sites.terminals)
    if study.opportunities:
        for name, stored in (SHARED | {CALIBRATION: CALIBRATION}).items():
            link(job.stored(f"opportunities/{stored}"), job.folder / name)
    else:
        write_freight(job, {name: job.folder / name for name in SHARED})
    odds = read_table(job.folder / "scenarios.parquet")
    dating = dating_of(job, odds)
    if study.opportunities:
        sites = _with_best_counties(job, sites, study.opportunities, odds, dating)
    sites = screened(job, sites, study.terminals.min_spacing_miles)
    if study.opportunities:
        sites = sites._replace(terminals=with_costs(sites.terminals, study, like_listed=True))
    if study.opportunities and study.opportunities.track:
        candidates = sites.terminals.query("role == 'candidate' and status == 'open'")
        warn_of_sites_off_track(
            candidates[candidates["terminal"].isin(listed)],
            read_table(job.stored("opportunities/track.parquet"))["county"],
            study.terminals.railroad or "any railroad",
        )
    check_commitments(read_table(job.folder / "lanes.parquet", lambda c: c == "committed"), sites)
    for name, table in ({"sites": sites.terminals} | instance_tables(job, sites, dating)).items():
        (job.folder / name).parent.mkdir(exist_ok=True)
        write_table(job.folder / f"{name}.parquet", table)


def _with_best_counties(
    job: Job, sites: RoutedSites, settings: Opportunities, odds: pd.DataFrame, dating: Dating
) -> RoutedSites:
    scores, lanes, lifts, changes = (
        read_table(job.stored(f"opportunities/{name}.parquet"))
        for name in ("counties", "lanes", "lifts", "changes")
    )
    kept = (
        odds.set_index("scenario").loc[list(lifts.columns)].reindex(columns=["probability", "year"])
    )
    probability = kept["probability"].to_numpy() + (not kept["probability"].any())
    columns = tuple(lifts[name].to_numpy() for name in kept.index)
    scenarios = Scenarios(
        tuple(kept.index), probability / probability.sum(), columns, kept["year"].to_numpy(float)
    )
    scanned = ScannedSites(scores, scenarios, changes, sites.terminals.query("role == 'own'"))
    study = job.study
    options = Options(**dict(study.model), sizing=study.solver.sizing, finance=study.finance)
    site = project_of(job)
    if site is None:
        site = pd.DataFrame([{cost: getattr(study.terminals, cost) for cost in COSTS}])
    ranked = rank_counties(scanned, site, study, dating.applied(options), settings)
    ranked["candidate"] |= ranked["terminal"].isin(study.solver.must_open)
    write_table(job.folder / "opportunities.parquet", ranked)
    write_table(job.folder / "opportunity_lanes.parquet", main_lanes(ranked, lanes))
    best = ranked[ranked["candidate"]].rename(columns={"county": "place"})
    if settings.count and best.empty and not (sites.terminals["role"] == "candidate").any():
        raise InputError(
            f"None of the {len(ranked):,} counties scored can be a candidate: "
            f"{ranked['screened'].sum():,} are too near an own terminal, and the others get no "
            "freight or lie beyond opportunities.territory_miles. Lower "
            "terminals.min_spacing_miles, or check the terminals and [model]."
        )
    return with_counties(job, sites, best, None, joined=True)


def _warn_of_far_candidates(job: Job, terminals: pd.DataFrame) -> None:
    points = read_table(job.stored("places/points.parquet"))
    sites = terminals[terminals["role"] == "candidate"]
    far = straight_miles(sites, points[points["in_region"]]).min(axis=1) > NEAR_MILES / 2
    if far.any():
        log.warning(
            "Counties are merged far from the region, so the lifts of %s are rough. Add their "
            "states to region.states, or remove those candidates.",
            first_few(sites["terminal"][far]),
        )
