"""Small projects to appraise."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pipeline.analysis.accuracy import ForecastError
from pipeline.analysis.appraisal.decision import Finalists, appraise
from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.study.settings import Study
from pipeline.value.cash_flow import Project, TableMoney
from pipeline.value.public import Effects, PlanChanges
from pipeline.value.risk import Z_90

NAN = float("nan")
RANGE_OF_TWO = math.log(2) / Z_90  # Four forecasts in five are within a factor of 2.


@dataclass(frozen=True, kw_only=True, eq=False)
class Example(Project):
    """A project, with what the market model would say of it."""

    own_lifts: np.ndarray  # [scenario]
    impacts: np.ndarray


def project(
    lifts,
    capacity,
    probability=(1.0,),
    *,
    own=0.0,
    premium=0.0,
    impacts=(0,) * 4,
    today=0.0,
    certain=0.0,
    to_design_year=1.0,
    **table,
):
    """`lifts`, `today` and `certain` are [site][scenario]. `own` and `premium` are for each lift.

    `impacts` are the shippers' saving, the truck miles avoided, the rail miles added and the boxes
    that move to rail. `valued` adds what the `own` lifts earn, which depends on the rates.
    """
    lifts = np.array(lifts, float)
    blank = dict.fromkeys(TableMoney._fields, [NAN] * len(lifts))
    return Example(
        capacity=np.array(capacity, float),
        lifts=lifts,
        elsewhere=premium * lifts.sum(axis=0),
        probability=np.array(probability),
        table=TableMoney(*np.array([*(blank | table).values()], float)),
        lifts_today=np.zeros(lifts.shape) + today,
        certain=np.zeros(lifts.shape) + certain,
        to_design_year=np.ones(len(probability)) * to_design_year,
        haul_margin=np.zeros(len(probability)),
        own_lifts=np.array(own) * lifts.sum(axis=0),
        impacts=np.array(impacts, float),
    )


def two_sites(scale=1.0, **changes):
    """A project with something of everything: blanks, own rates, and freight turned away."""
    return project(
        np.array([[40_000, 60_000, 90_000], [30_000, 25_000, 45_000]]) * scale,
        np.array([65_000, 28_000]) * scale,
        (0.3, 0.5, 0.2),
        own=(0.5, 0.6, 0.3),
        premium=4.0,
        impacts=np.array([14e6, 45e6, 52e6, 46_000]) * scale,
        fixed_cost=[NAN, 900_000],
        variable_cost=[55, NAN],
        revenue=[NAN, 60],
        cost_index=[1.2, NAN],
        **changes,
    )


def valued(one, study, finance, sites=None):
    usual = finance.lift_revenue - finance.lift_cost + finance.line_haul_margin / 2
    return Valuation(
        finance,
        sites or ("Ames", "Boone")[: len(one.capacity)],
        replace(one, elsewhere=one.elsewhere + usual * one.own_lifts),
        Effects.of(
            PlanChanges(*map(np.array, one.impacts), 0.0, 0.0, 0.0), study.emissions, study.model
        ),
        one.own_lifts,
        haul_price=NAN,
        own_haul_price=0.0,
    )


def appraised(
    one,
    *,
    sites=None,
    scenarios=None,
    build=True,
    forecast_growth=None,
    sigma=RANGE_OF_TWO,
    runners_up=None,
    **settings,
):
    """Return the appraisal and its tables. `runners_up` maps one site's name to its project."""
    study = Study.model_validate({"finance": {}} | settings)
    finance = study.finance.for_flows(study.demand.year, forecast_growth)
    others = (valued(other, study, finance, (name,)) for name, other in (runners_up or {}).items())

    def revalue(change):
        """The freight stays as it is, as it would in a market that counts miles."""
        columns = {k: getattr(one.table, k) * by for k, by in change.column_factors.items()}
        changed = replace(one, table=one.table._replace(**columns), errors=change.errors)
        return valued(changed, study, change.finance, sites)

    finalists = Finalists(
        plans=[valued(one, study, finance, sites), *others],
        scenarios=scenarios or ("low", "base", "high")[: len(one.probability)],
        build=build,
        illustrative=study.demand.illustrative,
        error=ForecastError(sigma, is_own=False),
        size=lambda project: project.lifts.max(axis=1),
        model=study.model,
        revalue=revalue,
    )
    appraisal, tables = appraise(study, finalists)
    emissions = pd.DataFrame([study.emissions.model_dump()])
    return appraisal, tables | {"appraisal_cases": _cases(*one.impacts), "emissions": emissions}


def _cases(saving, road, rail, boxes):
    """Make up a network with no plan, and change every row of it so as to give these impacts."""
    changes = {
        "rail_boxes": boxes,
        "other_boxes": -boxes,
        "truck_miles": -1.25 * road,
        "drayage_miles": 0.25 * road,
        "rail_miles": 1.1 * rail,
        "carload_miles": -0.1 * rail,
        "bill_kept": -0.75 * saving,
        "bill_won": -0.5 * saving,
    }
    rows = [(key, key, 1e9, 1e9 + change) for key, change in changes.items()]
    return pd.DataFrame(rows, columns=["key", "item", "no_build", "build"])
