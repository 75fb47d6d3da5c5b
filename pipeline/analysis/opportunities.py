"""Where a terminal would pay: every county valued as a site on its own, and the best of them."""

import logging

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.single_sites import ScannedSites, value_sites
from pipeline.demand.candidates import kept_apart
from pipeline.market.choice.impact import Impact
from pipeline.study.freight import Opportunities
from pipeline.study.settings import Study
from pipeline.study.solver import Options
from pipeline.value.cash_flow import TableMoney

log = logging.getLogger(__name__)

_LEADING = ["county", "name", "lat", "lon", "lifts", "npv", "benefit_cost_ratio"]
_STATED = [
    *("fixed_cost", "variable_cost", "revenue", "cost_index"),
    *("capacity", "max_capacity", "construction_cost"),
]
_FREIGHT = ["from_truck", "from_competitor", "from_own", "port_lifts"]


def rank_counties(
    scanned: ScannedSites,
    site: pd.DataFrame,
    study: Study,
    options: Options,
    settings: Opportunities,
) -> pd.DataFrame:
    """Value the scanned counties, best first, and mark each that becomes a `candidate`.

    A candidate has freight, passes the screening, is in the company's territory and lies apart
    from every better one. `site` is a row of the terminals' table, with what any county's states.
    """
    columns = {
        str(name): cells.to_numpy(float) for name, cells in site.reindex(columns=_STATED).items()
    }
    money = TableMoney.of(columns, np.ones(1, np.bool_))
    values = value_sites(scanned, money, options, study.emissions)
    ranked = scanned.sites.join(values).rename(columns={"place": "county"})
    ranked = _best_first(ranked, ranking_column(study))
    ranked["screened"] = ranked["own_miles"] < study.terminals.min_spacing_miles
    ranked["outside_territory"] = _outside_territory(ranked, settings.territory_miles)
    eligible = ranked[(ranked["lifts"] > 0) & ~ranked["screened"] & ~ranked["outside_territory"]]
    picked = kept_apart(eligible, settings.count, settings.apart_miles)
    ranked["candidate"] = ranked.index.isin(picked)
    marks = ["candidate", "screened", "outside_territory"]
    rest = ["construction_cost", "terminal", "estimated", "railroad"]
    rest += ["public_npv", "share_in_region"]
    return ranked[[*_LEADING, *_FREIGHT, *marks, *rest]]


def ranking_column(study: Study) -> str:
    """Return the column by which a study's counties are ranked."""
    return "public_npv" if study.model.objective == "public" else "npv"


def with_full_values(counties: pd.DataFrame, valued: pd.DataFrame, by: str = "npv") -> pd.DataFrame:
    """Replace the estimates of the counties that the appraisal has `valued` in full."""
    counties = counties.set_index("terminal", drop=False)
    valued = valued.set_index("terminal").assign(estimated=False)
    scale = valued["lifts"] / counties["lifts"][valued.index].clip(lower=1e-300)
    counties.update(valued.join(counties.loc[valued.index, _FREIGHT].mul(scale, axis=0)))
    return _best_first(counties, by)


def with_sources(counties: pd.DataFrame, impact: Impact) -> pd.DataFrame:
    """If a plan is one county, give that its own sources of freight, as the report shows them."""
    if len(impact.sites) == 1:
        row = counties["terminal"] == impact.transport.terminals.names[impact.sites[0]]
        counties.loc[row, _FREIGHT] = np.ravel([*impact.sources().values(), impact.port_lifts])
    return counties


def _best_first(counties: pd.DataFrame, by: str) -> pd.DataFrame:
    return counties.sort_values([by, "lifts"], ascending=False, ignore_index=True)


def _outside_territory(counties: pd.DataFrame, limit: float | None) -> "pd.Series[bool]":
    outside = counties["territory_miles"] > (float("inf") if limit is None else limit)
    if outside.all():
        log.warning(
            f"No scored county is within {limit:g} miles of the area that the company's terminals "
            "span, so opportunities.territory_miles is ignored. Check terminals.railroad."
        )
        return ~outside
    return outside


def main_lanes(ranked: pd.DataFrame, lanes: pd.DataFrame) -> pd.DataFrame:
    """Return each county's largest markets, in the counties' order."""
    ranked = ranked.drop_duplicates("county")  # Of several railroads, the best stands for it.
    found = ranked[["county", "terminal"]].merge(lanes, left_on="terminal", right_on="site")
    return found[["county", "market", "lat", "lon", "lifts", "trains_per_week"]]
