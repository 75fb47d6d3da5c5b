"""How a run ended, as plain text for the terminal and for Prefect's UI."""

import textwrap

from pipeline.checks.gate import HeldError
from pipeline.errors import in_words
from pipeline.ledger import ADDED, Row
from pipeline.report import verdict
from pipeline.report.formats import TEXT_WIDTH, text_table
from pipeline.report.news import News
from pipeline.report.summary import ILLUSTRATIVE, recommendation
from pipeline.report.terminal import describe
from pipeline.stages.outcomes import Summary
from pipeline.stages.runs import Run
from pipeline.store.history import Entry
from pipeline.study.settings import Study


def headline(study: Study, summary: Summary) -> str:
    """Say in a line what ran, what the answer is, and what is amiss."""
    ran = [outcome.stage for outcome in summary.outcomes if outcome.ran]
    parts = []
    if summary.unreachable:
        parts.append(
            f"{in_words(summary.unreachable)} could not be reached, so may be out of date."
        )
    parts.append(
        f"Ran {', '.join(ran)}."
        if ran
        else "Nothing else is stale."
        if parts
        else "Nothing was stale."
    )
    if ran and summary.answer:
        parts.append(recommendation(summary.answer, summary.facts))
        if summary.facts and (appraisal := summary.facts.appraisal) and appraisal.verdict:
            parts.append(verdict.risk(appraisal))
        if summary.changes:
            parts.append(f"Changed: {'; '.join(summary.changes[:2])}.")
    if any(not check.passed for one in summary.outcomes for check in one.checks):
        parts.append("An input failed its checks.")
    if ran and summary.answer and study.demand.illustrative:
        parts.append("The flows are illustrative.")
    return " ".join(parts)


def caveat_for(study: Study) -> str:
    """Return the label that goes wherever figures from generated flows do."""
    return ILLUSTRATIVE if study.demand.illustrative else ""


def result_text(study: Study, summary: Summary) -> str:
    """Give the result and what changed since the last, or only the title if there is none."""
    illustrative = study.demand.illustrative
    if summary.answer is None:
        return f"{study.name}\n{ILLUSTRATIVE}" if illustrative else study.name
    text = describe(
        summary.answer,
        summary.facts,
        title=study.name,
        illustrative=illustrative,
        warnings=summary.warnings,
        full_terminals=summary.full_terminals,
    )
    return "\n\n".join(filter(None, [text, news_text(summary.news) if summary.news else ""]))


def news_text(news: News) -> str:
    """Say what changed since an earlier result, and what moved to cause it."""
    if not news.changes:
        return "The result is the same as the last."
    causes = _list("What moved in the settings and the inputs", news.causes) if news.causes else ""
    return f"{_list('Changed since the last result', news.changes)}\n\n{causes}".strip()


def diff_text(old: Entry, new: Entry, news: News) -> str:
    """Set two results side by side, with what changed and what moved."""
    blocks = [
        f"Before: {old.name}\nAfter:  {new.name}",
        text_table(("", "Before", "After"), news.figures, text=(0, 1, 2)),
        _list("Changed", news.changes) if news.changes else "The results are the same.",
        _list("What moved in the settings and the inputs", news.causes) if news.causes else "",
    ]
    return "\n\n".join(filter(None, blocks))


def held_text(error: HeldError) -> str:
    """Say why a run is held, a check to a line."""
    heading = f"The run is held at {error.stage}, and any earlier result stays"
    return f"{_list(heading, error.failures)}\n{error.ADVICE}"


def replay_text(run: Run, summary: Summary) -> str:
    """Say whether a replay gave its run's bytes, or give nothing for any other run."""
    if run.original is None or summary.not_reproduced is None:
        return ""
    if summary.not_reproduced:
        return _list(f"Not as in the run {run.original.name}", summary.not_reproduced)
    return f"Replayed the run {run.original.name}: every file has the same bytes."


def ledger_text(rows: list[Row]) -> str:
    """Lay out where the tons went."""
    cells = [(row.stage, row.item, _tons(row)) for row in rows]
    return text_table(("Stage", "Where the tons went", "Tons"), cells, text=(0, 1))


def warnings_text(summary: Summary) -> str:
    """List the stages' warnings, or give nothing if there are none."""
    return _list("Warnings", summary.warnings) if summary.warnings else ""


def _tons(row: Row) -> str:
    # The ledger lists what is taken away, so it stores an addition as a negative amount.
    return f"{-row.tons:+,.0f}" if row.item.startswith(ADDED) else f"{row.tons:,.0f}"


def _list(heading: str, items: list[str]) -> str:
    wrapper = textwrap.TextWrapper(
        TEXT_WIDTH, "- ", "  ", break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([f"{heading}:", *map(wrapper.fill, items)])
