"""A result in words: the decision, which also heads the page, and the summary for a terminal."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

from pipeline.report.formats import (
    TEXT_WIDTH,
    count,
    dollars,
    listed,
    percent,
    rounded_dollars,
    shortened,
    teu,
    text_table,
)

Result = Mapping[str, Any]

ILLUSTRATIVE = "Illustrative: the freight flows are generated, not observed. Do not plan on them."
NOT_WORTH_IT = "The study asks where to build, not whether to: building nothing would do better."
CRITERIA = {
    "minimax-regret": "worst regret",
    "expected-regret": "expected regret",
    "cvar-regret": "tail regret (CVaR)",
    "profit": "profit",
}
CARRIERS = {"own": "Own terminals", "competitor": "Competitors", "truck": "Truck all the way"}

_MOST_SCENARIOS = 15
_MOST_RUNNERS_UP = 3


def recommendation(result: Result) -> str:
    """Say where to build, and how large, and say so if it would not pay."""
    sites = result["selected"]
    total = sum(round(result["capacity"][site]) for site in sites)
    together = " in all" if len(sites) > 1 else ""
    size = f"with capacity for {count(total)} containers ({teu(total)} TEU) a year{together}"
    if (profit := expected_profit(result)) >= 0:
        return f"Build at {listed(sites)}, {size}."
    # The search must open something, even where opening nothing would be better.
    always = all(one["profit"] < 0 for one in result["scenarios"]) and len(result["scenarios"]) > 1
    return (
        f"The best plan is {listed(sites)}, {size}, but it "
        f"{'loses money in every scenario:' if always else 'is expected to lose'} "
        f"{rounded_dollars(-profit)} a year{' on average' if always else ''}."
    )


def expected_profit(result: Result) -> float:
    """Return the chosen plan's profit, weighted by the odds."""
    return math.fsum(one["probability"] * one["profit"] for one in result["scenarios"])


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
        _paragraph(NOT_WORTH_IT) if expected_profit(result) < 0 else "",
        _sites(result),
        _scenarios(result),
        _runners_up(result),
        _shares(result),
        _sources(result),
        _expansion(result),
    ]
    return "\n\n".join(block for block in blocks if block)


def _sites(result: Result) -> str:
    capacity = result["capacity"]
    rows = [[site, count(capacity[site]), teu(capacity[site])] for site in result["selected"]]
    return text_table(["Site", "Containers", "TEU"], rows) if len(rows) > 1 else ""


def _runners_up(result: Result) -> str:
    rows = [
        [listed(one["selected"]), dollars(one["objective"]), dollars(one["gap"])]
        for one in result.get("runners_up", [])[:_MOST_RUNNERS_UP]
    ]
    measure = CRITERIA[result["criterion"]]
    return text_table(["Runner-up", measure[0].upper() + measure[1:], "Behind by"], rows)


def _sources(result: Result) -> str:
    rows = [
        [site, *(percent(volumes[key] / total) for key in ("truck", "competitor", "own"))]
        for site, volumes in result.get("volume_sources", {}).items()
        if (total := sum(volumes.values()))
    ]
    return text_table(["Volume taken from", "Trucks", "Competitors", "Own terminals"], rows)


def _expansion(result: Result) -> str:
    rows = [
        [terminal, count(one["capacity"]), count(one["expansion"]), one["scenario"]]
        for terminal, one in result.get("expansion", {}).items()
        if one["expansion"] >= 0.5
    ]
    return text_table(
        ["Existing terminal", "Capacity", "Must add", "In scenario"], rows, text=(0, 3)
    )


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
            listed(one["best_selected"]),
        ]
        for one in scenarios
    ]
    return (
        text_table(["Scenario", "Odds", "Profit", "Regret", "Best alone"], rows, text=(0, 4)) + more
    )


def _shares(result: Result) -> str:
    rows = [
        [label, percent(result["shares_before"][key]), percent(result["shares"][key])]
        for key, label in CARRIERS.items()
    ]
    return text_table(["Share of containers", "Before", "After"], rows)


def _paragraph(text: str) -> str:
    return textwrap.fill(shortened(text, len(text)), TEXT_WIDTH, break_on_hyphens=False)
