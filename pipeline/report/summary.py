"""A result in words: the decision, which also heads the page, and the summary for a terminal."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from pipeline.report.formats import (
    count,
    dollars,
    listed,
    percent,
    rounded_dollars,
    shortened,
    teu,
)

Result = Mapping[str, Any]

ILLUSTRATIVE = "Illustrative: the freight flows are generated, not observed. Do not plan on them."
CRITERIA = {
    "minimax-regret": "worst regret",
    "expected-regret": "expected regret",
    "cvar-regret": "tail regret (CVaR)",
    "profit": "profit",
}
CARRIERS = {"own": "Own terminals", "competitor": "Competitors", "truck": "Truck all the way"}

_WIDTH = 96
_MOST_SCENARIOS = 15


def recommendation(result: Result) -> str:
    """Say where to build, and how large."""
    sites = result["selected"]
    total = sum(round(result["capacity"][site]) for site in sites)
    together = " in all" if len(sites) > 1 else ""
    return (
        f"Build at {listed(sites)}, with capacity for {count(total)} containers "
        f"({teu(total)} TEU) a year{together}."
    )


def assurance(result: Result) -> str:
    """Say what the choice risks, and whether it is proven best."""
    criterion, scenarios = result["criterion"], result["scenarios"]
    objective = rounded_dollars(result["objective"])
    if criterion == "profit":
        risk = f"Profit is {objective} a year in the scenario {scenarios[0]['name']}"
    else:
        over = f"over {len(scenarios):,} scenarios" if len(scenarios) > 1 else "in the one scenario"
        worst = rounded_dollars(max(scenario["regret"] for scenario in scenarios))
        risk = f"The worst regret {over} is {worst} a year"
        if criterion != "minimax-regret":
            risk += f" and the {CRITERIA[criterion]} is {objective}"
    if result["proven_optimal"]:
        return f"{risk}; this choice is proven best."
    if result["bound"] is None:
        return f"{risk}; this is the best choice found, and is not proven best."
    gap = rounded_dollars(abs(result["objective"] - result["bound"]))
    return f"{risk}; this choice is not proven best, but is within {gap} of the best."


def describe(result: Result, *, title: str | None = None, illustrative: bool = False) -> str:
    """Summarise a result as plain text, under 100 columns wide."""
    heading = [text for text in (title, ILLUSTRATIVE if illustrative else None) if text]
    blocks = [
        "\n".join(map(_paragraph, heading)),
        _paragraph(f"{recommendation(result)} {assurance(result)}"),
        _sites(result),
        _scenarios(result),
        _shares(result),
    ]
    return "\n\n".join(block for block in blocks if block)


def _sites(result: Result) -> str:
    capacity = result["capacity"]
    rows = [[site, count(capacity[site]), teu(capacity[site])] for site in result["selected"]]
    return _table(["Site", "Containers", "TEU"], rows) if len(rows) > 1 else ""


def _scenarios(result: Result) -> str:
    scenarios, more = result["scenarios"], ""
    if len(scenarios) > _MOST_SCENARIOS:
        more = f"\nThe {_MOST_SCENARIOS} largest regrets of {len(scenarios):,} scenarios are shown."
        scenarios = sorted(scenarios, key=lambda one: -one["regret"])[:_MOST_SCENARIOS]
    rows = [
        [
            one["name"],
            percent(one["probability"]),
            dollars(one["profit"]),
            dollars(one["regret"]),
            ", ".join(one["best_selected"]),
        ]
        for one in scenarios
    ]
    return _table(["Scenario", "Odds", "Profit", "Regret", "Best alone"], rows, text=(0, 4)) + more


def _shares(result: Result) -> str:
    rows = [
        [label, percent(result["shares_before"][key]), percent(result["shares"][key])]
        for key, label in CARRIERS.items()
    ]
    return _table(["Share of containers", "Before", "After"], rows)


def _paragraph(text: str) -> str:
    return textwrap.fill(shortened(text, len(text)), _WIDTH, break_on_hyphens=False)


def _table(header: list[str], rows: list[list[str]], text: Sequence[int] = (0,)) -> str:
    """Lay out columns of numbers, and columns of text that are cut to fit the room left."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    while sum(widths) + 2 * (len(widths) - 1) > _WIDTH:
        widths[max(text, key=widths.__getitem__)] -= 1
    lines = (
        "  ".join(
            shortened(cell, width).ljust(width) if index in text else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in (header, ["-" * width for width in widths], *rows)
    )
    return "\n".join(line.rstrip() for line in lines)
