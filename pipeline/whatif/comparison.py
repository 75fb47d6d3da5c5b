"""Answer a what-if study's cases, and write its table and chart."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.errors import InputError
from pipeline.report.spreadsheet import write_csv
from pipeline.report.whatif import CaseTable
from pipeline.stages.runs import Run
from pipeline.store import atomic
from pipeline.store.records import STATE
from pipeline.whatif.cases import FOLDER, CaseTask, Row, answer_case
from pipeline.whatif.designs import WhatIf
from pipeline.whatif.named_sites import SIDE_BY_SIDE

log = logging.getLogger(__name__)

# The last stage that cases can share. The study's own solve is not needed, and may be impossible.
SHARED_UNTIL = "scenarios"

CaseMapper = Callable[[Callable[[CaseTask], list[Row]], Sequence[CaseTask]], Iterable[list[Row]]]

_NEED_NETWORK_PROFIT = {"closed", "terminals.closed", "model.objective"}


class Comparison(NamedTuple):
    """A finished what-if study: its table, that table as text, and the CSV file it is in."""

    name: str
    table: pd.DataFrame
    text: str
    path: Path
    side_by_side: Path | None = None  # the CSV file of two plans' figures, if it compares two


def compare_cases(run: Run, whatif: WhatIf, mapper: CaseMapper) -> Comparison:
    """Answer the cases with `mapper`, and publish `whatif/<name>.csv` and `.png`."""
    _refuse_unlike_values(run, whatif)
    answers = mapper(answer_case, [CaseTask(run.study, run.out, case) for case in whatif.cases])
    table = pd.DataFrame([row for rows in answers for row in rows])
    if "problem" in table:
        problems = table.pop("problem")
        if "proven_optimal" not in table:  # Not one case was solved.
            raise InputError(problems.dropna().iloc[0])
        table["problem"] = problems
        log.warning("%d of %d cases could not be solved.", problems.count(), len(whatif.cases))
    labels = list(whatif.cases[0].labels) or ["scenario"]
    table = table[list(dict.fromkeys([*labels, lead := _lead(whatif, table), *table]))]
    direct = max(table.pop("direct_label").dropna()) if "direct_label" in table else ""
    if whatif.generated:  # Its network is not the study's, and has no calibration.
        table["calibration"] = "none"
    beside = table.pop(SIDE_BY_SIDE).iloc[0] if SIDE_BY_SIDE in table else None
    if "own_share_change" in whatif.printed:
        table["own_share_change"] = table["own_share"] - table["own_share"].iloc[0]
    illustrative = whatif.generated or run.study.demand.illustrative
    shown = CaseTable(
        whatif.title,
        illustrative,
        table,
        labels,
        lead,
        whatif.printed,
        direct,
        for_public=run.study.model.objective == "public",
    )
    with atomic.workspace(run.out / STATE / "work") as work:
        mark = {"flows": "illustrative"} if illustrative else {}
        write_csv(table.assign(**mark), work / f"{whatif.name}.csv")
        shown.draw(work / f"{whatif.name}.png")
        if beside:
            write_csv(beside.table().assign(**mark), work / f"{whatif.name}-compared.csv")
            beside.draw(work / f"{whatif.name}-compared.png", illustrative=illustrative)
        atomic.publish(work, run.out / FOLDER)
    path, text = run.out / FOLDER / f"{whatif.name}.csv", shown.text()
    if not beside:
        return Comparison(whatif.name, table, text, path)
    compared = path.with_stem(f"{whatif.name}-compared")
    return Comparison(whatif.name, table, f"{beside.text()}\n\n{text}", path, compared)


def _refuse_unlike_values(run: Run, whatif: WhatIf) -> None:
    """Refuse cases that only the company's network profit compares, if any is the public's."""
    objectives = {
        case.labels.get("model.objective", run.study.model.objective) for case in whatif.cases
    }
    if "public" in objectives and whatif.cases[0].labels.keys() & _NEED_NETWORK_PROFIT:
        raise InputError(
            "Closures and objectives are compared by a company's profit, which a plan that is "
            "chosen for the public does not have. The public's loss from a closure is not valued. "
            'Name a railroad, and set model.objective = "network".'
        )


def _lead(whatif: WhatIf, table: pd.DataFrame) -> str:
    """Name the figure that means the same in every row. A regret has its own benchmark in each."""
    whole_company = whatif.cases[0].labels.keys() & _NEED_NETWORK_PROFIT
    usual = ["network_profit"] if whole_company else ["npv", "expected_profit"]
    preferred = ("overall_npv", "overall_profit", *usual, "named_profit")
    return next(name for name in preferred if name in table)
