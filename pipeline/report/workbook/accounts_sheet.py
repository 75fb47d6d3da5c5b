"""A public sponsor's three accounts, as `analysis/appraisal/accounts.py` has them, in formulas."""

from functools import reduce
from operator import add

from pipeline.report.workbook.formulas import Formula, Term, most, sum_product, total
from pipeline.report.workbook.sheets import DOLLARS, Grid, GridColumn, Names, Sheet
from pipeline.value.public import HARMS, LIFTS, SAVINGS

_ACCOUNTS = ("Sponsor", "Railroad", "Everyone else")


def write_accounts(sheet: Sheet, names: Names, flow: Grid, case: Grid) -> None:
    """Write the accounts from the sheets of the cash `flow` and of the public `case`."""
    sheet.line(
        "Present values at the public discount rate. The sponsor builds and runs the terminal, and "
        "the railroad runs the trains. Everyone else is shippers, other carriers, "
        "road users and taxpayers. A transfer is one account's gain and another's loss."
    )
    building = int(names["construction_years"].value)

    def worth(grid: Grid, *titles: str, by: Grid = case) -> Formula:
        columns = (grid[title] for title in titles if title in grid.columns)
        return reduce(add, (sum_product(column, by["Discount factor"]) for column in columns))

    def named(name: str, label: str, content: Term, remark: str = "") -> Formula:
        names[name] = sheet.named(name, sheet.figure(label, content, DOLLARS, remark))
        return names[name]

    sheet.heading("Would the railroad run the trains?")
    earned = worth(flow, "Line haul", "Existing terminals", "Promised trains", by=flow)
    unpaid = named("railroad_unpaid", "Its gain if it is not paid", earned, "At its own rate.")
    yearly = most(-unpaid, 0) / total(flow["Discount factor"][building:])
    yearly = named("yearly_payment", "Yearly payment at which it breaks even", yearly)

    payment, grant = yearly * total(case["Discount factor"][building:]), worth(flow, "Grant")
    handling = worth(flow, "Lift charges less costs")
    margin = worth(flow, "Line haul", "Existing terminals")
    trains = worth(flow, "Promised trains") if "Promised trains" in flow.columns else 0
    rows: dict[str, tuple[Term, Term, Term]] = {
        "Construction": (worth(flow, "Construction"), 0, 0),
        "Operating cost and upkeep": (worth(flow, "Operating cost", "Upkeep"), 0, 0),
        "Residual value": (worth(flow, "Residual value"), 0, 0),
        "Promised trains": (0, trains, 0),
        SAVINGS: (0, 0, worth(case, SAVINGS)),
        "Roads, safety, noise and air": (0, 0, worth(case, *HARMS)),
        "Lift charges less their cost": (handling, 0, worth(case, LIFTS) - handling),
        "Margin won from truckers and other railroads (transfer)": (0, margin, -margin),
        "Grant (transfer)": (grant, 0, -grant),
        "Payment for the trains (transfer)": (-payment, payment, 0),
    }
    sheet.heading("The three accounts")
    titles = (*_ACCOUNTS, "Together")
    grid = Grid(sheet, [GridColumn("Item"), *(GridColumn(title, DOLLARS) for title in titles)])
    for item, amounts in rows.items():
        grid.put("Item", item)
        grid.put(
            "Together", total([grid.put(*one) for one in zip(_ACCOUNTS, amounts, strict=True)])
        )
        sheet.end_row()
    totals = grid.foot("Total", {title: total(grid[title]) for title in titles})
    for account, title in zip(("sponsor", "railroad", "public", "together"), titles, strict=True):
        name = f"account_{account}"
        names[name] = sheet.named(name, totals[title])
