"""A result as plain text, for a terminal, Prefect's UI and Python's prompt."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from pipeline.analysis.facts import Facts
from pipeline.errors import cautions
from pipeline.report import sponsor, summary, verdict
from pipeline.report.formats import (
    TEXT_WIDTH,
    count,
    dollars,
    percent,
    shortened,
    teu,
    text_table,
    year,
)
from pipeline.report.summary import MOST_RUNNERS_UP, MOST_SCENARIOS, NOTHING, own_change
from pipeline.siting.result import CRITERIA, Result, plan_name

_SOURCES = ("truck", "competitor", "own")


def describe(
    result: Result,
    facts: Facts | None = None,
    *,
    title: str | None = None,
    illustrative: bool = False,
    warnings: Iterable[str] = (),
    full_terminals: Sequence[Mapping[Any, Any]] = (),
) -> str:
    """Summarise a result in under 100 columns. `facts` and `full_terminals` are the analysis's."""
    heading = [text for text in (title, summary.ILLUSTRATIVE * illustrative) if text]
    decision, why = summary.recommendation(result, facts), summary.explanation(result, facts)
    assurance = summary.assurance(result, facts)
    chose = not (facts and facts.appraisal and facts.appraisal.project)  # One project is no search.
    if (facts and (facts.appraisal or facts.forecast_error)) or not result.added:
        appraisal, figures = facts and facts.appraisal, summary.key_figures(result, facts)
        notes = (appraisal.note, verdict.close_call(appraisal)) if appraisal else ()
        searched = f"{assurance} {summary.TYPICAL_YEAR * bool(appraisal and appraisal.verdict)}"
        lead = [
            _paragraph(f"{decision} {why}"),
            "\n".join(f"{one.label:<23}{one.value:>14}  {one.detail}" for one in figures),
            *map(_paragraph, sponsor.notes(appraisal).values() if appraisal else ()),
            "\n".join(map(_paragraph, filter(None, notes))),
            _paragraph(searched * chose),
        ]
    else:
        lead = [_paragraph(f"{decision} {assurance}"), _paragraph(why)]
    blocks = [
        "\n".join(map(_paragraph, heading)),
        *lead,
        "\n".join(map(_paragraph, cautions(warnings))),
        _sites(result),
        _scenarios(result) * chose,
        _runners_up(result),
        _shares(result) if result.added and chose else "",
        _sources(result),
        _full(full_terminals) if full_terminals else _expansion(result),
    ]
    return "\n\n".join(block for block in blocks if block)


def _sites(result: Result) -> str:
    rows = [[name, count(size), teu(size)] for name, size in summary.capacities(result).items()]
    return text_table(["Site", "Containers", "TEU"], rows) if len(rows) > 1 else ""


def _runners_up(result: Result) -> str:
    rows = [
        [_plan(one.selected, one.expanded), dollars(one.objective), dollars(one.gap)]
        for one in result.runners_up[:MOST_RUNNERS_UP]
    ]
    measure = CRITERIA[result.criterion]
    return text_table(["Runner-up", measure[0].upper() + measure[1:], "Behind by"], rows)


def _sources(result: Result) -> str:
    rows = [
        [site, *(percent(volumes[key] / total) for key in _SOURCES)]
        for site, volumes in result.volume_sources.items()
        if (total := sum(volumes.values()))
    ]
    table = text_table(["Volume taken from", *(result.carriers[key] for key in _SOURCES)], rows)
    return table and f"{table}\n{_paragraph(own_change(result))}".strip()


def _full(terminals: Sequence[Mapping[Any, Any]]) -> str:
    rows = [
        [
            one["terminal"],
            count(one["capacity"]),
            year(one["full_from"]),
            count(one["turned_away"]),
            count(one["expanded"]),
        ]
        for one in terminals
        if one["full_from"] > 0  # NaN if it never fills.
    ]
    header = ["Full terminal", "Capacity", "Full from", "Turns away", "The plan adds"]
    return text_table(header, rows[:MOST_SCENARIOS])


def _expansion(result: Result) -> str:
    rows = [
        [terminal, count(one.capacity), count(one.expansion), one.scenario]
        for terminal, one in result.expansion.items()
        if one.expansion >= 0.5
    ]
    return text_table(
        ["Existing terminal", "Capacity", "Must add", "In scenario"], rows, text=(0, 3)
    )


def _scenarios(result: Result) -> str:
    scenarios, more = result.scenarios, ""
    if len(scenarios) > MOST_SCENARIOS:
        more = f"\nThe {MOST_SCENARIOS} largest regrets of {len(scenarios):,} scenarios are shown."
        scenarios = tuple(sorted(scenarios, key=lambda one: -one.regret)[:MOST_SCENARIOS])
    rows = [
        [
            one.name,
            percent(one.probability),
            dollars(one.profit),
            dollars(one.regret),
            _plan(one.best_selected, one.best_expanded),
        ]
        for one in scenarios
    ]
    return (
        text_table(["Scenario", "Odds", "Profit", "Regret", "Best alone"], rows, text=(0, 4)) + more
    )


def _shares(result: Result) -> str:
    rows = [
        [label, percent(result.shares_before[key]), percent(result.shares[key])]
        for key, label in result.carriers.items()
    ]
    return text_table(["Share of containers", "Before", "After"], rows)


def _plan(selected: tuple[str, ...], expanded: dict[str, float]) -> str:
    return plan_name(selected, expanded) if selected or expanded else NOTHING


def _paragraph(text: str) -> str:
    return textwrap.fill(shortened(text, len(text)), TEXT_WIDTH, break_on_hyphens=False)
