"""The sheets that an analyst changes. Formulas elsewhere refer to their cells by name."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from pipeline.analysis.facts import Appraisal
from pipeline.report.workbook.formulas import Formula, filled, if_positive, total
from pipeline.report.workbook.sheets import (
    CENTS,
    COUNT,
    DOLLARS,
    INPUT,
    PERCENT,
    RATE,
    RATIO,
    REMARK,
    ROW,
    WRAPPED,
    YEAR,
    Grid,
    GridColumn,
    Names,
    Sheet,
)

# These set how many rows the tables have, shaped the study's own figures, or are in no formula.
_LOCKED = (
    *("years", "construction_years", "dollar_year", "design_year", "forecast_growth"),
    "acceptable_risk",
)


def write_assumptions(sheet: Sheet, inputs: pd.DataFrame, *, phased: bool, promised: bool) -> Names:
    locked = [
        *_LOCKED,
        *["second_phase_share"] * (not phased),
        *["train_mile_cost"] * (not promised),
    ]
    sheet.line(
        "Change a shaded cell, and the other sheets follow. The rest are locked: to change one, "
        "run the study again. Do that too for a new charge for a lift, which deters no shipper "
        "here."
    )
    columns = [
        GridColumn("Input"),
        GridColumn("Value", COUNT),
        *map(GridColumn, ("", "Basis", "Source")),
    ]
    names = {}
    for public, rows in inputs.groupby(inputs["key"].str.startswith("public.")):
        sheet.heading("For the public" if public else "For the railroad")
        Grid(sheet, columns)
        for row in rows.to_dict("records"):
            look = ROW | {"num_format": _number_format(row["unit"], row["value"])}
            sheet.put(0, row["label"], ROW)
            cell = sheet.put(1, row["value"], look if row["key"] in locked else look | INPUT)
            sheet.put(2, row["unit"].lstrip("%$ ") or None, ROW | REMARK)
            sheet.put(3, row["basis"].title(), ROW)
            sheet.put(4, row["source"], ROW | WRAPPED)
            name = row["key"].replace(".", "_")
            names[name] = sheet.named(name, cell)
            sheet.end_row(row["source"], sheet.widths[4])
    sheet.heading("If the estimates are wrong")
    for name, label, remark in (
        (
            "forecast_multiple",
            "Multiple of the forecast",
            "Committed and known lifts do not change.",
        ),
        ("construction_multiple", "Multiple of the construction cost", ""),
    ):
        names[name] = sheet.named(name, sheet.figure(label, 1.0, RATIO, remark, is_input=True))
    return names


def _number_format(unit: str, value: float) -> str:
    if unit.startswith("$"):
        return RATE if "mile" in unit else CENTS if value < 1000 else DOLLARS
    return PERCENT if unit.startswith("%") else YEAR if unit == "year" else COUNT


def write_sites(sheet: Sheet, names: Names, sites: pd.DataFrame) -> dict[str, Names]:
    """Write each site's size and money, name their totals, and return what its lifts depend on."""
    sheet.line(
        "The sites and their sizes are the study's, and no change here chooses them again. A "
        "site's own value replaces the assumption; a blank leaves it. An expansion has no fixed "
        "part and no operating cost of its own."
    )
    given = {
        "capacity": GridColumn("Capacity", COUNT, is_input=True),
        "cost_index": GridColumn("Own cost index", RATIO, is_input=True),
        "fixed_cost": GridColumn("Own operating cost", DOLLARS, is_input=True),
        "variable_cost": GridColumn("Own cost of a lift", CENTS, is_input=True),
        "revenue": GridColumn("Own charge for a lift", CENTS, is_input=True),
    }
    stated = {
        "stated_cost": GridColumn("Own construction cost", DOLLARS, is_input=True),
        "stated_capacity": GridColumn("For a capacity of", COUNT),
        "size_limit": GridColumn("Most capacity", COUNT),
        "train_miles": GridColumn("Promised train-miles", COUNT, is_input=True),
    }
    stated = {key: column for key, column in stated.items() if (sites[key] > 0).any()}
    sheet.heading("New and added capacity")
    grid = Grid(
        sheet,
        [
            GridColumn("Site"),
            GridColumn("Capacity today", COUNT),
            *given.values(),
            GridColumn("Acres", COUNT),
            *(
                GridColumn(title, DOLLARS)
                for title in ("Fixed part", "Construction", "Operating cost")
            ),
            GridColumn("Charge less cost", CENTS),
            GridColumn("For each lift", CENTS),
            *stated.values(),
        ],
    )
    cells = {}
    for row in sites.to_dict("records"):
        grid.put("Site", row["site"])
        today = grid.put("Capacity today", row["capacity_today"])
        is_new = today.value is None
        own = {key: grid.put(column.title, row[key]) for key, column in (given | stated).items()}
        capacity, index = own["capacity"], filled(own["cost_index"], 1)
        grid.put("Acres", capacity / names["lifts_per_acre"])
        per_lift, scale = names["construction_per_lift" if is_new else "expansion_per_lift"], index
        fixed_part = scale * names["construction_fixed"]
        if row["stated_cost"] >= 0:  # It scales both parts alike.
            usual = names["construction_fixed"] + per_lift * own["stated_capacity"]
            scale = if_positive(usual, own["stated_cost"] / usual, 0)
            fixed_part = own["stated_cost"] - scale * per_lift * own["stated_capacity"]
        dearer = scale * names["construction_multiple"]
        fixed = grid.put("Fixed part", fixed_part * names["construction_multiple"] if is_new else 0)
        grid.put("Construction", fixed + dearer * per_lift * capacity)
        per_lift = grid.put("For each lift", dearer * per_lift)
        running = index * filled(own["fixed_cost"], names["operating_cost"])
        grid.put("Operating cost", running if is_new else 0)
        charge = filled(own["revenue"], names["lift_revenue"])
        cost = index * filled(own["variable_cost"], names["lift_cost"])
        handling = grid.put("Charge less cost", charge - cost)
        # The surcharge is the run's, as are the shippers' savings that are net of it.
        extra = names["lift_cost"] - cost
        extra = extra + row["surcharge"] if row["surcharge"] > 0 else extra
        cells[row["site"]] = {"capacity": capacity, "handling": handling, "public_extra": extra} | (
            {"fixed": fixed, "per_lift": per_lift} if is_new else {"today": today}
        )
        if math.isfinite(row["size_limit"]):
            cells[row["site"]]["limit"] = own["size_limit"]
        sheet.end_row(row["site"], sheet.widths[0])
    summed = ["Capacity", "Acres", "Fixed part", "Construction", "Operating cost"]
    summed += ["Promised train-miles"] * ("train_miles" in stated)
    totals = grid.foot("Total", {title: total(grid[title]) for title in summed})
    for title in summed:
        name = f"total_{title.lower().replace(' ', '_').replace('-', '_')}"
        names[name] = sheet.named(name, totals[title])
    sheet.end_row()
    return cells


def write_cases(
    sheet: Sheet,
    names: Names,
    tables: Mapping[str, pd.DataFrame],
    appraisal: Appraisal,
    lift_charge: float,
) -> None:
    """Set the network without the plan beside that with it, and name the differences."""
    sheet.line(
        f"A year of all the study's freight, in {names['design_year'].value:.0f}, if the plan "
        "lifts all its forecast. Each bill is for the same containers, on the lanes that the "
        "plan serves, at that case's door-to-door prices by rail. savings.csv has the lanes."
    )
    columns = [GridColumn(title, COUNT, is_input=True) for title in ("No-build", "Build")]
    grid = Grid(sheet, [GridColumn("Item"), *columns, GridColumn("Change", COUNT)])
    rise: dict[str, Formula] = {}
    for row in tables["appraisal_cases"].to_dict("records"):
        grid.put("Item", row["item"] + " ($)" * row["key"].startswith("bill"))
        before, after = grid.put("No-build", row["no_build"]), grid.put("Build", row["build"])
        rise[row["key"]] = grid.put("Change", after - before)
        sheet.end_row()

    def add(name: str, *figure: Any, is_input: bool = False) -> Formula:
        names[name] = sheet.named(name, sheet.figure(*figure, is_input=is_input))
        return names[name]

    sheet.heading("From the study")
    add("modelled_lifts", "Lifts that these figures are for", appraisal.lifts, COUNT)
    add("lift_charge", "What shippers pay for a lift", lift_charge, CENTS, "It is in their bills.")
    if "margin_share" in names:
        add("haul_price", "Price of the mean container's line haul", appraisal.haul_price, CENTS)
    truck_kg, rail_kg = (
        add(
            key,
            f"Kilograms of CO2 a container-mile by {mode}",
            tables["emissions"][key].item(),
            RATIO,
            is_input=True,
        )
        for mode, key in (("truck", "truck_kg_per_mile"), ("rail", "rail_kg_per_mile"))
    )
    sheet.heading("What the benefits are made from")
    saving = -(rise["bill_kept"] + rise["bill_won"] / 2)
    add("shipper_saving", "Shippers' savings", saving, DOLLARS, "Half for boxes that move to rail.")
    by_road, by_rail = (
        -(rise["truck_miles"] + rise["drayage_miles"]),
        rise["rail_miles"] + rise["carload_miles"],
    )
    road = add("truck_miles_avoided", "Truck miles avoided", by_road, COUNT, "Net of drayage.")
    rail = add(
        "rail_miles_added", "Container-miles added by rail", by_rail, COUNT, "Net of carloads."
    )
    add(
        "co2_tonnes_avoided",
        "Tonnes of CO2 avoided",
        (road * truck_kg - rail * rail_kg) / 1000,
        COUNT,
    )
    add(
        "lifts_added",
        "Lifts added at all terminals",
        rise["rail_boxes"] * 2,
        COUNT,
        "Two for each box.",
    )
