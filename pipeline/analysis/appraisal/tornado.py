"""How far each input, changed alone, moves the net present value and the public case."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.analysis.appraisal.sensitivity import Case, Cases, change_of
from pipeline.analysis.appraisal.valuation import Valuation


def tornado(first: Valuation, forecast_range: float, market: Cases) -> pd.DataFrame:
    """Return a row for each input, widest first. The plan keeps its sites and its capacity."""
    finance, project = first.finance, first.project

    def erring(factor: float, key: str) -> Case:
        factor = round(factor, 2)  # Each case is just as labelled, so that a reader can repeat it.
        return change_of(factor), replace(first, project=project.with_errors(**{key: factor}))

    def times(factor: float, *keys: str, column: str | None = None) -> Case:
        table = project.table
        if column:
            table = table._replace(**{column: getattr(table, column) * factor})
        changed = finance.model_copy(update={key: getattr(finance, key) * factor for key in keys})
        # A lift at the company's other terminals earns more or less by as much as one here.
        before, after = (
            project.table._replace(**_BLANK).under(one).margin(one) for one in (finance, changed)
        )
        elsewhere = project.elsewhere + first.own_lifts * (after - before)[0]
        moved = replace(project, table=table, elsewhere=elsewhere)
        return change_of(factor), replace(first, finance=changed, project=moved)

    def at(rate: float, key: str) -> Case:
        changed = finance.model_copy(update={key: round(rate, 3)})
        return f"{rate:.1%}", replace(first, finance=changed)

    def in_public(rate: float) -> Case:
        public = finance.public.model_copy(update={"discount_rate": round(rate, 3)})
        return f"{rate:.1%}", replace(first, finance=finance.model_copy(update={"public": public}))

    def around(rate: float) -> tuple[float, float]:
        return max(rate - 0.03, 0.0), rate + 0.03

    cases = {
        "Forecast of lifts": [erring(by, "lifts") for by in (1 / forecast_range, forecast_range)],
        **market,
        "Construction cost": [
            erring(by, "construction")
            for by in (1 / finance.construction_error, finance.construction_error)
        ],
        "Margin on the line haul": [times(by, "line_haul_margin") for by in (0.5, 1.5)],
        "Charge for a lift": [times(by, "lift_revenue", column="revenue") for by in (0.7, 1.3)],
        "Cost of a lift": [times(by, "lift_cost", column="variable_cost") for by in (0.7, 1.3)],
        "Operating cost and upkeep": [
            times(by, "operating_cost", "upkeep", column="fixed_cost") for by in (0.5, 1.5)
        ],
        "Growth of freight": [at(finance.growth + step, "growth") for step in (-0.01, 0.01)],
        "Discount rate": [at(rate, "discount_rate") for rate in around(finance.discount_rate)],
        "Public discount rate": [in_public(rate) for rate in around(finance.public.discount_rate)],
    }
    table = pd.DataFrame(
        [
            (
                name,
                low,
                high,
                below.npv,
                below.benefit_cost_ratio,
                above.npv,
                above.benefit_cost_ratio,
            )
            for name, ((low, below), (high, above)) in cases.items()
        ],
        columns=["input", "low", "high", "npv_low", "ratio_low", "npv_high", "ratio_high"],
    )
    pays = first.npv > 0
    table["flips"] = ((table["npv_low"] > 0) != pays) | ((table["npv_high"] > 0) != pays)
    width = (table["npv_high"] - table["npv_low"]).abs()
    return table.loc[width.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


_BLANK = dict.fromkeys(("variable_cost", "revenue", "cost_index"), np.full(1, np.nan))
