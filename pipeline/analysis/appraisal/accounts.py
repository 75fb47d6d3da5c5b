"""Who gains and who pays, when a public sponsor builds a terminal and a railroad runs its trains.

Each row is either a part of the public case, or a transfer, which adds up to nothing. So the three
accounts add up to the public's net present value. All are at the public's rate of discount.
"""

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.arrays import Floats
from pipeline.study.finance import Finance
from pipeline.value.cash_flow import present_value
from pipeline.value.public import HARMS, LIFTS, SAVINGS

ACCOUNTS = ("sponsor", "railroad", "public")


def accounts_table(plan: Valuation) -> pd.DataFrame:
    """Return each item's present value in each of the `ACCOUNTS`, and whether it is a transfer."""
    finance, flow, benefits = plan.finance, plan.flow, plan.public.benefits
    rate = finance.public.discount_rate

    def worth(by_year: Floats) -> float:
        return float(present_value(plan.project.probability @ by_year, rate))

    handling, margin = worth(flow.handling), worth(flow.line_haul + flow.own_terminals)
    payment = railroad_payment(plan) * years_worth(finance, rate)
    real = {
        "Construction": (worth(flow.construction), 0, 0),
        "Operating cost and upkeep": (worth(flow.operating), 0, 0),
        "Residual value": (worth(flow.residual), 0, 0),
        "Promised trains": (0, worth(flow.trains), 0),
        SAVINGS: (0, 0, benefits[SAVINGS]),
        "Roads, safety, noise and air": (0, 0, sum(benefits[harm] for harm in HARMS)),
        "Lift charges less their cost": (handling, 0, benefits[LIFTS] - handling),
    }
    transfers = {
        "Margin won from truckers and other railroads": (0, margin, -margin),
        "Grant": (worth(flow.grant), 0, -worth(flow.grant)),
        "Payment for the trains": (-payment, payment, 0),
    }
    table = pd.DataFrame.from_dict(real | transfers, "index", float, list(ACCOUNTS)) + 0.0
    return table.assign(transfer=table.index.isin(transfers)).reset_index(names="item")


def railroad_npv(plan: Valuation) -> float:
    """Return what running the trains is worth to the railroad, unpaid and at its own rate."""
    flow = plan.flow
    by_year = plan.project.probability @ (flow.line_haul + flow.own_terminals + flow.trains)
    return float(present_value(by_year, plan.finance.discount_rate))


def railroad_payment(plan: Valuation) -> float:
    """Return the least yearly sum, in each year of operation, at which the railroad breaks even."""
    return max(0.0, -railroad_npv(plan)) / years_worth(plan.finance, plan.finance.discount_rate)


def years_worth(finance: Finance, rate: float) -> float:
    """Return the present value of one dollar in each year of operation."""
    running = np.array(finance.calendar) >= finance.opening_year
    return float(present_value(running.astype(float), rate))
