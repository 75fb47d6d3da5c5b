"""Value many scanned sites at once, each as the only new terminal, as the search values a plan."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.public_case import Effects, PlanChanges, public_case
from pipeline.arrays import Floats
from pipeline.demand.draws import Scenarios
from pipeline.siting.evaluators import gain_elsewhere
from pipeline.study.finance import Finance
from pipeline.study.settings import Emissions
from pipeline.study.solver import Options
from pipeline.value.appraised import Appraised, charged_today
from pipeline.value.cash_flow import TableMoney, cash_flow, construction_cost, present_value
from pipeline.value.money import Offer

SITE_SCENARIOS_AT_ONCE = 2000


class ScannedSites(NamedTuple):
    """What the scan stored, with the company's existing terminals."""

    sites: pd.DataFrame
    scenarios: Scenarios  # whose containers are the sites' lifts
    changes: pd.DataFrame  # site, terminal and lifts
    own: pd.DataFrame


def value_sites(
    scanned: ScannedSites, rates: Floats, options: Options, emissions: Emissions
) -> pd.DataFrame:
    """Return each site's construction cost, `npv` and `benefit_cost_ratio`.

    `rates` are every site's fixed cost, variable cost and revenue, or NaN for the default.
    """
    sites, scenarios, changes, own = scanned
    lifts = scenarios.on().T
    if not options.finance:  # The map is then only a guide, at default prices and the mean lifts.
        lifts, own = sites[["lifts"]].to_numpy(), own.assign(variable_cost=np.nan, revenue=np.nan)
        scenarios = Scenarios(("expected",), np.ones(1), (), np.full(1, np.nan))
        usual = Finance()
        first_full_year = usual.opening_year + len(usual.ramp_up)
        options = options.changed(finance=usual.for_flows(first_full_year, None), sizing="peak")
    finance, count = options.finance or Finance(), len(own)
    table = TableMoney(
        fixed_cost=np.append(rates[0], np.zeros(count)),
        variable_cost=np.append(rates[1], own["variable_cost"]),
        revenue=np.append(rates[2], charged_today(own["revenue"].to_numpy(), options)),
        cost_index=np.ones(count + 1),
        capacity_today=np.append(np.nan, np.zeros(count)),
    )
    room = np.append(np.inf, np.zeros(count))
    economics = Appraised.of_table(table, room, room == 0, np.zeros(count + 1), options, scenarios)

    # The site is terminal 0 of each row, and the company's others follow.
    row = pd.Index(sites["terminal"]).get_indexer(pd.Index(changes["site"]))
    column = pd.Index(own["terminal"]).get_indexer(pd.Index(changes["terminal"])) + 1
    change = np.zeros((len(sites), count + 1))
    np.add.at(change, (row[row >= 0], column[row >= 0]), changes["lifts"][row >= 0])
    expected, others = sites["lifts"].to_numpy(), sites["own_lifts_change"].to_numpy()
    elsewhere = gain_elsewhere(economics, 0, lifts, expected, change, others)

    def value(rows: slice) -> pd.DataFrame:
        part = sites.iloc[rows]
        demand = Offer(np.zeros((len(part), 1), np.int64), lifts[rows, None], elsewhere[rows])
        capacity = economics.capacity(demand, scenarios.probability, options.sizing)[..., 0]
        project = economics.project(demand, capacity)
        keys = ["shipper_saving", "truck_miles_avoided", "rail_miles_added", "rail_boxes_added"]
        changes = PlanChanges(*part[[*keys, "own_lifts_change"]].fillna(0.0).to_numpy().T)
        flow, effects = cash_flow(finance, project), Effects.of(changes, emissions, options)
        public = public_case(finance, project, effects, flow).expected(scenarios.probability)
        columns = {
            "construction_cost": construction_cost(project.table.under(finance), capacity),
            "npv": present_value(flow.net, finance.discount_rate) @ scenarios.probability,
            "benefit_cost_ratio": public.benefit_cost_ratio,
        }
        return pd.DataFrame(columns, part.index)

    step = max(SITE_SCENARIOS_AT_ONCE // len(scenarios.names), 1)
    return pd.concat(value(slice(at, at + step)) for at in range(0, len(sites), step))
