"""The appraisal as a workbook, in which an analyst can change a rate and see the result."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from pathlib import Path

import pandas as pd
from xlsxwriter import Workbook

from pipeline.analysis.facts import Appraisal
from pipeline.report.workbook.accounts_sheet import write_accounts
from pipeline.report.workbook.input_sheets import write_assumptions, write_cases, write_sites
from pipeline.report.workbook.result_sheets import write_sensitivity, write_summary
from pipeline.report.workbook.sheets import TITLE, WARNING, Sheet
from pipeline.report.workbook.yearly_sheets import write_benefit_cost, write_cash_flow, write_lifts

ILLUSTRATIVE = "Illustrative flows: these figures are not a forecast of real freight."


def write_workbook(
    path: Path,
    title: str,
    appraisal: Appraisal,
    tables: Mapping[str, pd.DataFrame],
    lift_charge: float,
) -> None:
    """Write the workbook. `lift_charge` is what the model's shippers pay for a lift."""
    years = len(tables["cash_flow"])
    opens = None  # the position of the year in which a second phase may open
    if appraisal.second_phase_year and appraisal.second_phase_year - appraisal.start_year < years:
        opens = appraisal.second_phase_year - appraisal.start_year
    with Workbook(path, {"in_memory": True}) as book:
        # A fixed date, so that the same appraisal gives the same file.
        book.set_properties({"created": datetime(2000, 1, 1)})

        def sheet(name: str, widths: Sequence[float], heading: str | None = None) -> Sheet:
            new = Sheet(book, name, widths)
            new.page.set_footer(f"&L&A&C{'Illustrative flows' * appraisal.illustrative}&R&P of &N")
            new.line(heading or name, TITLE)
            if appraisal.illustrative:
                new.line(ILLUSTRATIVE, WARNING)
            return new

        summary = sheet("Summary", [38, 17, 72], title)
        assumptions = sheet("Assumptions", [33, 13, 16, 10, 84])
        plan = sheet("Plan", [30, 11, 13, *[10.5] * 4, 7, 13, 14, 12, 10, 10, *[13] * 5])
        cases = sheet("No-build and build", [46, 19, 19, 19])
        cash_flow = sheet("Cash flow", [13, 10, 12.5, *[11] * 8, 11.5, 11.5, 11.5, 11.5])
        benefit_cost = sheet(
            "Benefit-cost", [13, 9, *[11.5] * 10, 12.5, 12.5, 9], "Benefits and costs"
        )
        accounts = sheet("Accounts", [52, 17, 17, 17, 17]) if appraisal.accounts else None
        lifts = sheet("Lifts", [20, 22, *[11] * (15 if appraisal.phased else 11), *[8.5] * years])
        sensitivity = sheet("Sensitivity", [40, 14, 14, 17, 17, 12, 13, 13, 32])

        names = write_assumptions(
            assumptions,
            tables["appraisal_inputs"],
            phased=bool(opens),
            promised=bool((tables["appraisal_sites"]["train_miles"] > 0).any()),
        )
        sites = write_sites(plan, names, tables["appraisal_sites"])
        write_cases(cases, names, tables, appraisal, lift_charge)
        calendar, offered = write_lifts(
            lifts,
            names,
            sites,
            tables["appraisal_lifts"],
            years,
            opens,
            for_public=appraisal.for_public,
        )
        flow = write_cash_flow(cash_flow, names, calendar, offered, opens)
        case = write_benefit_cost(benefit_cost, names, flow, offered)
        if accounts:
            write_accounts(accounts, names, flow, case)
        write_summary(summary, names, flow, appraisal)
        write_sensitivity(sensitivity, tables)
