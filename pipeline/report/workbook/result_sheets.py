"""The sheets that a reviewer reads first: the headline figures, and what they depend on."""

from collections.abc import Mapping

import pandas as pd

from pipeline.analysis.facts import Appraisal
from pipeline.report import verdict
from pipeline.report.summary import value_label
from pipeline.report.workbook.formulas import Formula, Term, if_positive, most, span
from pipeline.report.workbook.sheets import (
    COUNT,
    DOLLARS,
    PERCENT,
    RATIO,
    WARNING,
    YEAR,
    Grid,
    GridColumn,
    Names,
    Sheet,
)
from pipeline.report.workbook.yearly_sheets import dollars_of

_Figure = tuple[str, Term | str | None, str, str]  # a label, a value, its format and a remark

# Where an analyst can try each input of the tornado. The others change the market's equilibrium.
_CELLS = {
    "Forecast of lifts": "Multiple of the forecast",
    "Construction cost": "Multiple of the construction cost",
    "Margin on the line haul": "Margin on the line haul",
    "Cost of promised trains": "Running a promised train",
    "Cost of a lift": "Cost of a lift, and any on Plan",
    "Operating cost and upkeep": "Both of those, and any on Plan",
    "Growth of freight": "Growth from the first year",
    "Discount rate": "Discount rate",
    "Public discount rate": "Public discount rate",
}


def write_summary(sheet: Sheet, names: Names, flow: Grid, appraisal: Appraisal) -> None:
    sheet.line(verdict.headline(appraisal), {"bold": True})
    reasons = (verdict.risk(appraisal), verdict.advice(appraisal), verdict.close_call(appraisal))
    sheet.line(" ".join(filter(None, reasons)), {})
    if appraisal.note:
        sheet.line(appraisal.note, WARNING)
    sheet.line(
        f"All money is in {dollars_of(names)}, before tax. The verdict and the last table are from "
        "the study's run. The other figures follow the shaded cells of this workbook."
    )
    npv, fixed = names["net_present_value"], names.get("value_of_fixed_costs")
    benefits, cost = names["public_benefits"], names["public_cost"]
    net, years, so_far = (span(flow[title]).text for title in ("Net", "Year", "Cumulative"))
    irr = Formula(
        f'IFERROR(IRR({net},{appraisal.irr or 0:.2f}),"none")',
        "none" if appraisal.irr is None else appraisal.irr,
    )
    payback = Formula(
        f'IF({flow["Cumulative"][-1].text}<0,"never",'
        f"MAX(start_year,SUMPRODUCT(MAX(({so_far}<0)*{years}))+1))",
        appraisal.payback_year or "never",
    )
    resized: list[_Figure] = []
    # The value of an expansion or of a second phase is not in proportion to the freight.
    if fixed and not (appraisal.expanded or appraisal.stated_size or appraisal.for_public):
        forecast = names["forecast_lifts"] * names["forecast_multiple"]
        lifts = if_positive(npv - fixed, most(forecast * fixed / (fixed - npv), 0), "none")
        resized = [("Break-even lifts, resized", lifts, COUNT, "With capacity scaled to match.")]
    sections: dict[str, list[_Figure]] = {
        "The plan": [
            (
                "Forecast lifts a year",
                names["forecast_lifts"],
                COUNT,
                f"In {appraisal.design_year}.",
            ),
            (
                "Capacity",
                names["total_capacity"],
                COUNT,
                "The first phase. Lifts has the second."
                if appraisal.phased
                else "New and added. Freight above it is lost.",
            ),
            ("Acres", names["total_acres"], COUNT, ""),
            ("Construction cost", names["total_construction"], DOLLARS, ""),
        ],
        "For the sponsor and the railroad together" if appraisal.accounts else "For the railroad": [
            ("Net present value", npv, DOLLARS, "The first year is not discounted."),
            ("Internal rate of return", irr, PERCENT, ""),
            ("Payback year", payback, YEAR, "Before discounting, and with the residual value."),
            *resized,
            ("Subsidy needed", most(-npv, 0), "$#,##0", "As a grant in the first year."),
        ],
        "For the public": [
            ("Benefits", benefits, DOLLARS, "Present value, net of operating cost."),
            ("Cost", cost, DOLLARS, "Present value of construction."),
            ("Benefits less cost", benefits - cost, DOLLARS, ""),
            ("Benefit-cost ratio", if_positive(cost, benefits / cost, "none"), RATIO, ""),
            (
                "Ratio without shippers' savings",
                if_positive(cost, (benefits - names["public_savings"]) / cost, "none"),
                RATIO,
                "For a programme that does not accept them.",
            ),
        ],
        "From the study's run: these do not follow changes here": _as_run(appraisal),
    }
    for heading, rows in sections.items():
        sheet.heading(heading)
        for label, formula, number_format, remark in rows:
            sheet.figure(label, "none" if formula is None else formula, number_format, remark)
    sheet.end_row()
    for limit in appraisal.limits:
        sheet.line(limit)
    sheet.line("report.html, from the same run, describes the flows and the market model.")


def _as_run(appraisal: Appraisal) -> list[_Figure]:
    """Return the figures that take random draws, a search or the market model."""
    value = value_label(appraisal)
    return [
        ("Chance of a loss", appraisal.risk_of_loss, PERCENT, "With every error counted."),
        (f"{value}, 10th percentile", appraisal.npv_p10, DOLLARS, ""),
        (f"{value}, median", appraisal.npv_p50, DOLLARS, ""),
        (f"{value}, 90th percentile", appraisal.npv_p90, DOLLARS, ""),
        ("Lifts, 10th percentile", appraisal.lifts_p10, COUNT, ""),
        ("Lifts, 90th percentile", appraisal.lifts_p90, COUNT, ""),
        (
            "Commitments needed",
            appraisal.commitments_needed
            if appraisal.commitments_needed is not None
            else "none would do",
            COUNT,
            "Lifts a year, beside the other steps above.",
        ),
        (
            "Subsidy instead",
            appraisal.subsidy_instead,
            DOLLARS,
            "A grant in the first year, in place of all the steps.",
        ),
        ("Break-even lifts", appraisal.break_even_lifts, COUNT, "At this capacity."),
        (
            "Consumer surplus",
            appraisal.consumer_surplus,
            DOLLARS,
            "The logsum, a year. It is not in the ratio.",
        ),
    ]


def write_sensitivity(sheet: Sheet, tables: Mapping[str, pd.DataFrame]) -> None:
    sheet.line(
        "Values from the study's run, which do not follow changes made here. To check an input's "
        "row, give its cell on Assumptions the low or the high value, and read the Summary."
    )
    cells = tables["tornado"]["input"].map(_CELLS).fillna("None: run the study again")
    tables = {**tables, "tornado": tables["tornado"].assign(cell=cells)}
    npv, ratio = GridColumn("Net present value", DOLLARS), GridColumn("Benefit-cost ratio", RATIO)
    shown: dict[str, tuple[str, dict[str, GridColumn]]] = {
        "tornado": (
            "One input at a time",
            {
                "input": GridColumn("Input"),
                "low": GridColumn("Low"),
                "high": GridColumn("High"),
                "npv_low": GridColumn("Value at low", DOLLARS),
                "npv_high": GridColumn("Value at high", DOLLARS),
                "flips": GridColumn("Changes sign", '"yes";;'),
                "ratio_low": GridColumn("Benefit-cost ratio at low", RATIO),
                "ratio_high": GridColumn("Benefit-cost ratio at high", RATIO),
                "cell": GridColumn("Cell to change"),
                "problem": GridColumn("Why a value is missing"),
            },
        ),
        "appraisal_plans": (
            "The plan and its runners-up",
            {
                "sites": GridColumn("Sites"),
                "lifts": GridColumn("Forecast lifts", COUNT),
                "capacity": GridColumn("Capacity", COUNT),
                "construction_cost": GridColumn("Construction", DOLLARS),
                "npv": npv,
                "public_npv": GridColumn("Public's net gain", DOLLARS),
                "benefit_cost_ratio": ratio,
                "risk_of_loss": GridColumn("Chance of a loss", PERCENT),
                "chance_of_beating": GridColumn("Chance that it beats the first", PERCENT),
            },
        ),
        "appraisal_scenarios": (
            "Scenarios",
            {
                "scenario": GridColumn("Scenario"),
                "probability": GridColumn("Probability", PERCENT),
                "lifts": GridColumn("Forecast lifts", COUNT),
                "npv": npv,
                "benefit_cost_ratio": ratio,
            },
        ),
    }
    for name, (heading, columns) in shown.items():
        sheet.heading(heading)
        grid = Grid(sheet, list(columns.values()))
        for row in tables[name].to_dict("records"):
            for key, column in columns.items():
                grid.put(column.title, row[key])
            sheet.end_row(row[next(iter(columns))], sheet.widths[0])
