"""Value many scanned sites at once, each as the only new terminal, as the search values a plan."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.demand.draws import Scenarios
from pipeline.study.finance import Emissions, Finance
from pipeline.study.solver import Options
from pipeline.value.appraised import appraised_kind, charged_today
from pipeline.value.cash_flow import TableMoney, cash_flow, construction_cost, present_value
from pipeline.value.money import Offer
from pipeline.value.public import Effects, PlanChanges, public_case

SITE_SCENARIOS_AT_ONCE = 2000


class ScannedSites(NamedTuple):
    """What the scan stored, with the company's existing terminals."""

    sites: pd.DataFrame
    scenarios: Scenarios  # whose containers are the sites' lifts
    changes: pd.DataFrame  # site, terminal and lifts
    own: pd.DataFrame


def value_sites(
    scanned: ScannedSites, site: TableMoney, options: Options, emissions: Emissions
) -> pd.DataFrame:
    """Return each site's construction cost, `npv`, `benefit_cost_ratio` and `public_npv`.

    `site` has one value of each column, which is every site's. Only their `train_miles` differ.
    """
    sites, scenarios, changes, own = scanned
    lifts, options = scenarios.on().T, options.changed(emissions=emissions)
    if not options.finance:  # The map is then only a guide, at default prices and the mean lifts.
        lifts, own = sites[["lifts"]].to_numpy(), own.assign(variable_cost=np.nan, revenue=np.nan)
        scenarios = Scenarios(("expected",), np.ones(1), (), np.full(1, np.nan))
        usual = Finance()
        first_full_year = usual.opening_year + len(usual.ramp_up)
        options = options.changed(finance=usual.for_flows(first_full_year, None), sizing="peak")
    finance, count = options.finance or Finance(), len(own)
    charge = np.where(np.isnan(site.revenue), finance.lift_revenue, site.revenue)
    site = site._replace(surcharge=(charge - options.going_lift_charge).clip(0.0))
    existing = TableMoney.blank(count)._replace(
        variable_cost=own["variable_cost"].to_numpy(float),
        revenue=charged_today(own["revenue"].to_numpy(float), options),
        capacity_today=np.zeros(count),
    )
    table, room = TableMoney(*map(np.append, site, existing)), np.append(np.inf, np.zeros(count))
    economics = appraised_kind(options).of_table(
        table, room, room == 0, np.zeros(count + 1), options, scenarios
    )

    # The site is terminal 0 of each row, and the company's others follow.
    row = pd.Index(sites["terminal"]).get_indexer(pd.Index(changes["site"]))
    column = pd.Index(own["terminal"]).get_indexer(pd.Index(changes["terminal"])) + 1
    change = np.zeros((len(sites), count + 1))
    np.add.at(change, (row[row >= 0], column[row >= 0]), changes["lifts"][row >= 0])
    elsewhere = economics.gain_of_scored(0, lifts, change, dict(sites))

    def value(rows: slice) -> pd.DataFrame:
        part = sites.iloc[rows]
        demand = Offer(np.zeros((len(part), 1), np.int64), lifts[rows, None], elsewhere[rows])
        capacity = economics.capacity(demand, scenarios.probability, options.sizing)[..., 0]
        changes = PlanChanges.of_scores(dict(part))
        project = economics.itemised(economics.project(demand, capacity), changes)
        promised = project.table._replace(train_miles=part[["train_miles"]].to_numpy())
        project = replace(project, table=promised)
        flow, effects = cash_flow(finance, project), Effects.of(changes, emissions, options)
        public = public_case(finance, project, effects, flow).expected(scenarios.probability)
        columns = {
            "construction_cost": construction_cost(project.table.under(finance), capacity),
            "npv": present_value(flow.net, finance.discount_rate) @ scenarios.probability,
            "benefit_cost_ratio": public.benefit_cost_ratio,
            "public_npv": public.npv,
        }
        return pd.DataFrame(columns, part.index)

    step = max(SITE_SCENARIOS_AT_ONCE // len(scenarios.names), 1)
    return pd.concat(value(slice(at, at + step)) for at in range(0, len(sites), step))
