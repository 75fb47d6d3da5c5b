"""Find the freight that a terminal would get in each county, with no regard to what it costs."""

import pandas as pd

from pipeline.demand.candidates import territory_miles
from pipeline.errors import InputError
from pipeline.market.scan import scan
from pipeline.market.transport import TransportModel
from pipeline.stages.context import Job
from pipeline.stages.freight import SHARED, dating_of, read_freight, write_freight, write_start
from pipeline.stages.sites import (
    instance_of,
    instance_tables,
    screened,
    stored_sites,
    with_counties,
)
from pipeline.stages.terminals import COSTS
from pipeline.store.tables import read_table, write_table
from pipeline.study.finance import Finance
from pipeline.study.solver import Options


def run(job: Job) -> None:
    counties, model = _counties_on_track(job), job.study.model
    existing = stored_sites(job, read_table(job.stored("terminals/existing.parquet")))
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
    transport = TransportModel(instance, options)
    transport.remember_in(job.memo)
    found = scan(transport)
    write_start(paths["start.json"], transport.start)
    spacing = sites.terminals[["terminal", "own_miles"]]
    scores = found.sites.rename(columns={"site": "terminal"}).merge(counties).merge(spacing)
    own = sites.terminals.query("role == 'own' and status == 'open'")
    scores["territory_miles"] = territory_miles(scores, own)
    write_table(job.folder / "counties.parquet", scores)
    for name, table in {
        "lanes": found.lanes,
        "lifts": found.scenarios,
        "changes": found.own,
    }.items():
        write_table(job.folder / f"{name}.parquet", table)


def _counties_on_track(job: Job) -> pd.DataFrame:
    track = read_table(job.stored("distances/sites.parquet"))
    points = read_table(job.stored("places/points.parquet"))
    counties = points[points["place"].isin(track["place"][track["on_track"]])]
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
    return counties[["place", "name", "lat", "lon"]].assign(terminal=terminal)


def _open_to_all(
    freight: dict[str, pd.DataFrame], existing: "pd.Series[str]"
) -> dict[str, pd.DataFrame]:
    """A listed candidate is not open here, and its shippers will use no other terminal."""
    if "committed" not in (lanes := freight["lanes"]):
        return freight
    return freight | {"lanes": lanes[lanes["committed"].isna() | lanes["committed"].isin(existing)]}
