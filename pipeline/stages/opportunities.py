"""Find the freight that a terminal would get in each county, with no regard to what it costs."""

import pandas as pd

from pipeline.demand.candidates import territory_miles
from pipeline.market.choice.calibration import CALIBRATION, Calibration
from pipeline.market.choice.model import TransportModel
from pipeline.market.scoring.scan import scan
from pipeline.stages.context import Job
from pipeline.stages.freight import SHARED, dating_of, read_freight, write_freight
from pipeline.stages.scored_counties import counties_to_score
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
from pipeline.study.solver import Options


def run(job: Job) -> None:
    existing = stored_sites(job, read_table(job.stored("terminals/existing.parquet")))
    counties, model = counties_to_score(job, existing), job.study.model
    sites = with_counties(job, existing, counties, model.max_drayage_miles, joined=False)
    # Of all the money, shippers feel only the charge for a lift, which a project may state.
    free = sites.terminals.reindex(columns=sites.terminals.columns.union(list(COSTS), sort=False))
    finance, surcharge = None, job.study.lift_surcharge
    if surcharge or (job.study.project and job.study.appraised and model.cost):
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
    points = read_table(job.stored("places/points.parquet"))
    found = scan(transport, points["place"][points["in_region"]].tolist())
    spacing = sites.terminals[["terminal", "own_miles"]]
    scores = found.sites.rename(columns={"site": "terminal"}).merge(counties).merge(spacing)
    own = sites.terminals.query("role == 'own' and status in ['open', 'planned']")
    scores["territory_miles"] = 0.0 if job.study.across_railroads else territory_miles(scores, own)
    write_table(job.folder / "counties.parquet", scores)
    for name, table in {
        "lanes": found.lanes,
        "lifts": found.scenarios,
        "changes": found.own,
    }.items():
        write_table(job.folder / f"{name}.parquet", table)


def _open_to_all(
    freight: dict[str, pd.DataFrame], existing: "pd.Series[str]"
) -> dict[str, pd.DataFrame]:
    """A listed candidate is not open here, and its shippers will use no other terminal."""
    if "committed" not in (lanes := freight["lanes"]):
        return freight
    return freight | {"lanes": lanes[lanes["committed"].isna() | lanes["committed"].isin(existing)]}
