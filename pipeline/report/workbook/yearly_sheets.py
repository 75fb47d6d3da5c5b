"""The tables that run year by year: lifts, the railroad's cash flow and the public's benefits."""

from collections.abc import Sequence
from functools import reduce
from operator import add

import pandas as pd

from pipeline.report.workbook.formulas import (
    Formula,
    Term,
    if_positive,
    least,
    most,
    sum_product,
    total,
)
from pipeline.report.workbook.sheets import (
    CENTS,
    COUNT,
    DOLLARS,
    FACTOR,
    HEADER,
    NOTE,
    PERCENT,
    THOUSANDS,
    YEAR,
    Grid,
    GridColumn,
    Names,
    Sheet,
)
from pipeline.value.cash_flow import SIZED_AHEAD

_EXTRA = "Public's gain on the usual lift"


def write_lifts(
    sheet: Sheet,
    names: Names,
    sites: dict[str, Names],
    table: pd.DataFrame,
    years: int,
    opens: int | None,
    *,
    for_public: bool,
) -> tuple[list[Formula], Grid]:
    """Write the lifts of each site in each scenario. Return the years' cells, and the table.

    `opens` is the position of the year in which a second phase may open, if there may be one.
    It is built for the company's gain, or if the plan is chosen `for_public`, for the public's.
    """
    sheet.line(
        "Lifts are the demand times growth, less any capacity today, times the share won, up to "
        "the new capacity. Each also changes the lifts at the company's existing terminals: up "
        "at the far end of a new move, and down where freight is taken from them.",
        columns=8,
    )
    columns = [
        GridColumn("Scenario"),
        GridColumn("Site"),
        GridColumn("Probability", PERCENT, is_input=True),
        GridColumn("Forecast", COUNT, is_input=True),
        GridColumn("Lifted today", COUNT),
        GridColumn("Committed or known", COUNT),
        GridColumn("To the flows' year", FACTOR),
        GridColumn("Demand", COUNT),
        GridColumn("Capacity", COUNT),
        GridColumn("Charge less cost", CENTS),
        GridColumn("Lifts at existing, a lift", "0.000", is_input=True),
        GridColumn("Earned there, a lift", CENTS),
        GridColumn(_EXTRA, CENTS),
    ]
    if opens:
        sheet.line(
            f"A second phase makes room for the freight of {SIZED_AHEAD} years after it opens, and "
            "is built only where it gains in present value.",
            columns=8,
        )
        columns += [
            GridColumn("Room wanted", COUNT),
            GridColumn("Gain from it", DOLLARS),
            GridColumn("Second phase", COUNT),
            GridColumn("Its cost", DOLLARS),
        ]
    first, building = len(columns), int(names["construction_years"].value)

    def across(label: str, contents: Sequence[Term], number_format: str) -> list[Formula]:
        sheet.put(first - 1, label, NOTE | {"align": "right"})
        look = {"num_format": number_format}
        written = [sheet.put(first + at, one, look) for at, one in enumerate(contents)]
        sheet.end_row()
        return written

    ramp_up = [names.get(f"ramp_up_{year + 1}", 1) for year in range(years - building)]
    dates = [names["start_year"] + at for at in range(years)]
    won = across("Share won", [*[0] * building, *ramp_up], "0%")
    at_start = (1 + names["forecast_growth"]) ** (names["start_year"] - names["design_year"])
    growth = [at_start * (1 + names["growth"]) ** at for at in range(years)]
    grown = across("Growth", growth, FACTOR)
    rate = names["public_discount_rate" if for_public else "discount_rate"]
    factors = [1 / (1 + rate) ** at for at in range(years)]
    discount = across("Discount factor", factors, FACTOR) if opens else []
    grid = Grid(sheet, [*columns, *(GridColumn(_lifts_in(at), COUNT) for at in range(years))])
    grid.keep_in_view(2)
    sheet.page.fit_to_pages(2, 0)
    # The years' titles follow the first year of construction.
    sheet.row -= 1
    calendar = [
        sheet.put(first + at, year, HEADER | {"num_format": YEAR}) for at, year in enumerate(dates)
    ]
    sheet.row += 1

    margin, by_haul = names["lift_revenue"] - names["lift_cost"], "margin_share" in names
    margin = margin if by_haul else margin + _half_margin(names)
    for row in table.to_dict("records"):
        site, premium = sites[row["site"]], row["own_premium_per_lift"]
        grid.put("Scenario", row["scenario"])
        grid.put("Site", row["site"])
        grid.put("Probability", row["probability"])
        forecast = grid.put("Forecast", row["lifts"])
        today = grid.put("Lifted today", row["lifts_today"])
        certain = grid.put("Committed or known", row["certain_lifts"])
        to_design_year = grid.put("To the flows' year", row["to_design_year"])
        doubtful = (forecast + today - certain) * names["forecast_multiple"]
        demand = grid.put("Demand", (certain + doubtful) * to_design_year)
        capacity = grid.put("Capacity", site["capacity"])
        grid.put("Charge less cost", site["handling"])
        earned = grid.put("Lifts at existing, a lift", row["own_lifts_per_lift"]) * margin
        if by_haul:
            earned = earned + names["margin_share"] * row["own_haul_price_per_lift"]
        earned = grid.put("Earned there, a lift", earned + premium if premium else earned)
        extra = grid.put(_EXTRA, site["public_extra"])
        second: Term = 0
        if opens and "today" not in site:
            per_lift = site["handling"] + _half_margin(names) + earned
            if for_public:
                benefits, modelled = (
                    reduce(add, _yearly_benefits(names).values()),
                    names["modelled_lifts"],
                )
                per_lift = if_positive(modelled, benefits / modelled, 0) + extra
            excess = [demand * growth - capacity for growth in grown[opens:]]
            second = _write_second_phase(grid, names, site, excess, per_lift, discount[opens - 1 :])
        elif opens:
            for title in ("Second phase", "Its cost"):
                grid.put(title, 0)
        for at in range(years):
            offered = demand * grown[at]
            if "today" in site:
                offered = most(offered - site["today"], 0)
            grid.put(
                _lifts_in(at),
                least(offered * won[at], capacity + second if opens and at >= opens else capacity),
            )
        sheet.end_row(max(row["scenario"], row["site"], key=len), sheet.widths[0])
    expected = grid.foot(
        "Expected", {"Forecast": sum_product(grid["Probability"], grid["Forecast"])}
    )
    names["forecast_lifts"] = sheet.named("forecast_lifts", expected["Forecast"])
    return calendar, grid


def _write_second_phase(
    grid: Grid,
    names: Names,
    site: Names,
    excess: list[Formula],
    per_lift: Formula,
    discount: list[Formula],
) -> Formula:
    """Write one row's second phase, as `value.cash_flow.second_phase` has it. Return its capacity.

    `excess` is the freight above the first phase in each year from its opening. `discount` starts
    a year earlier, when it is built.
    """
    wanted = excess[min(SIZED_AHEAD, len(excess) - 1)]
    if "limit" in site:
        wanted = least(wanted, site["limit"] - site["capacity"])
    wanted = grid.put("Room wanted", most(wanted, 0))
    cost = site["fixed"] * names["second_phase_share"] + site["per_lift"] * wanted
    paid, *later = discount
    served = [
        most(least(lifts, wanted), 0) * factor for lifts, factor in zip(excess, later, strict=True)
    ]
    left = most(1 - len(excess) / names["life_years"], 0) * later[-1]
    per_dollar = paid + names["upkeep"] * total(later) - left
    gain = grid.put("Gain from it", per_lift * reduce(add, served) - per_dollar * cost)
    capacity = grid.put("Second phase", if_positive(gain, wanted, 0))
    grid.put("Its cost", if_positive(capacity, cost, 0))
    return capacity


def _half_margin(names: Names) -> Formula:
    """Return the margin on the line haul that each of the sites' lifts earns."""
    if "margin_share" in names:
        return names["margin_share"] * names["haul_price"] / 2
    return names["line_haul_margin"] / 2


def dollars_of(names: Names) -> str:
    return f"{names['dollar_year'].value:.0f} dollars"


def _lifts_in(year: int) -> str:
    return f"Year {year}"


def write_cash_flow(
    sheet: Sheet, names: Names, calendar: list[Formula], lifts: Grid, opens: int | None
) -> Grid:
    sheet.line(
        f"The railroad's money in thousands of {dollars_of(names)}, averaged over the scenarios."
    )
    parts = [
        "Construction",
        "Lift charges less costs",
        "Line haul",
        "Existing terminals",
        "Operating cost",
        "Upkeep",
        "Residual value",
        "Grant",
    ]
    train_miles = names.get("total_promised_train_miles")
    parts += ["Promised trains"] * bool(train_miles)
    flow = Grid(
        sheet,
        [
            GridColumn("Year", YEAR),
            GridColumn("Lifts", COUNT),
            *(GridColumn(title, THOUSANDS) for title in (*parts, "Net", "Cumulative")),
            GridColumn("Discount factor", FACTOR),
            GridColumn("Discounted", THOUSANDS),
        ],
    )
    flow.keep_in_view(1)
    cost, building = names["total_construction"], names["construction_years"]
    left = cost * most(1 - names["years"] / names["life_years"], 0)
    second: Term = 0
    if opens:
        second = sum_product(lifts["Probability"], lifts["Its cost"])
        left = left + second * most(1 - (len(calendar) - opens) / names["life_years"], 0)
    for at, date in enumerate(calendar):
        built = cost + second if opens and at >= opens else cost
        running, made = at >= building.value, (lifts["Probability"], lifts[_lifts_in(at)])
        year, lifted = flow.put("Year", date), flow.put("Lifts", sum_product(*made))
        amounts: list[Term] = [
            -second if at + 1 == opens else 0 if running else -cost / building,
            sum_product(*made, lifts["Charge less cost"]),
            lifted * _half_margin(names),
            sum_product(*made, lifts["Earned there, a lift"]),
            -names["total_operating_cost"] if running else 0,
            -built * names["upkeep"] if running else 0,
            left if date is calendar[-1] else 0,
            0 if at else names["grant"],
        ]
        if train_miles:
            amounts.append(-train_miles * names["train_mile_cost"] if running else 0)
        net = flow.put("Net", total([flow.put(*part) for part in zip(parts, amounts, strict=True)]))
        flow.put("Cumulative", flow["Cumulative"][-1] + net if at else net)
        factor = 1 / (1 + names["discount_rate"]) ** (year - names["start_year"])
        flow.put("Discounted", net * flow.put("Discount factor", factor))
        sheet.end_row()
    worth = _present_values(flow, [*parts, "Net"])
    names["net_present_value"] = sheet.named("net_present_value", worth["Net"])
    sheet.end_row()

    if opens:
        return flow
    owning = worth["Construction"] + worth["Upkeep"] + worth["Residual value"]
    idle = if_positive(cost, owning * names["total_fixed_part"] / cost, 0) + worth["Operating cost"]
    idle = idle + worth["Grant"] + (worth["Promised trains"] if train_miles else 0)
    sheet.put(0, "Of which, costs that do not depend on size", NOTE)
    cell = sheet.put(flow.columns["Net"][0], idle, NOTE | {"num_format": THOUSANDS})
    names["value_of_fixed_costs"] = sheet.named("value_of_fixed_costs", cell)
    return flow


def write_benefit_cost(sheet: Sheet, names: Names, flow: Grid, lifts: Grid) -> Grid:
    sheet.line(
        f"Thousands of {dollars_of(names)}. Benefits come from the sheet of no-build and build, "
        "in step with the lifts. The cost of lifts is what shippers do not pay of it. Operating "
        "cost and residual value count among the benefits, and construction alone is the cost. "
        "The railroad's earnings are left out, so nothing that it takes from another carrier is "
        "a benefit."
    )
    yearly, trains = (
        _yearly_benefits(names),
        ["Promised trains"] * ("Promised trains" in flow.columns),
    )
    parts = (*yearly, "Operating cost", *trains, "Residual value", "Benefits", "Construction")
    columns = [
        GridColumn("Year", YEAR),
        GridColumn("Share of forecast", "0%"),
        *(GridColumn(title, THOUSANDS) for title in parts),
        GridColumn("Discount factor", FACTOR),
    ]
    case = Grid(sheet, columns)
    case.keep_in_view(1)
    for at, date in enumerate(flow["Year"]):
        year, modelled = case.put("Year", date), names["modelled_lifts"]
        share = case.put(
            "Share of forecast", if_positive(modelled, flow["Lifts"][at] / modelled, 0)
        )
        amounts = {title: share * value for title, value in yearly.items()}
        amounts["Cost of lifts"] += sum_product(
            lifts["Probability"], lifts[_lifts_in(at)], lifts[_EXTRA]
        )
        benefits = [case.put(*item) for item in amounts.items()]
        benefits.append(case.put("Operating cost", flow["Operating cost"][at] + flow["Upkeep"][at]))
        benefits += [case.put(title, flow[title][at]) for title in (*trains, "Residual value")]
        case.put("Benefits", total(benefits))
        case.put("Construction", -flow["Construction"][at])
        age = year - names["start_year"]
        case.put("Discount factor", 1 / (1 + names["public_discount_rate"]) ** age)
        sheet.end_row()
    worth = _present_values(case, parts)
    for name, title in (
        ("public_benefits", "Benefits"),
        ("public_cost", "Construction"),
        ("public_savings", "Shippers' savings"),
    ):
        names[name] = sheet.named(name, worth[title])
    return case


def _yearly_benefits(names: Names) -> Names:
    """Return a year's benefits by item, if the plan lifts all of its forecast."""
    road, rail = names["truck_miles_avoided"], names["rail_miles_added"]

    def by_mile(harm: str) -> Formula:
        saved, added = road * names[f"public_truck_{harm}"], names.get(f"public_rail_{harm}")
        return saved - rail * added if added else saved

    carbon = names["co2_tonnes_avoided"] * names["public_carbon_price"]
    return {
        "Shippers' savings": names["shipper_saving"],
        **{harm.title(): by_mile(harm) for harm in ("congestion", "pavement", "safety", "noise")},
        "Emissions": by_mile("emissions") + carbon,
        "Cost of lifts": -names["lifts_added"] * most(names["lift_cost"] - names["lift_charge"], 0),
    }


def _present_values(grid: Grid, titles: Sequence[str]) -> Names:
    worth = {title: sum_product(grid[title], grid["Discount factor"]) for title in titles}
    return grid.foot("Present value", worth)
