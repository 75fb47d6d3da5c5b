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


class Comparison(NamedTuple):
    """A finished what-if study: its table, that table as text, and the CSV file it is in."""

    name: str
    table: pd.DataFrame
    text: str
    path: Path
    side_by_side: Path | None = None  # the CSV file of two plans' figures, if it compares two


def compare_cases(run: Run, whatif: WhatIf, mapper: CaseMapper) -> Comparison:
    """Answer the cases with `mapper`, and publish `whatif/<name>.csv` and `.png`."""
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
    shown = CaseTable(whatif.title, illustrative, table, labels, lead, whatif.printed, direct)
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


def _lead(whatif: WhatIf, table: pd.DataFrame) -> str:
    """Name the figure that means the same in every row. A regret has its own benchmark in each."""
    whole_company = whatif.cases[0].labels.keys() & {
        "closed",
        "terminals.closed",
        "model.objective",
    }
    whole = whole_company and "network_profit" in table and table["network_profit"].notna().all()
    usual = ["network_profit"] if whole else ["npv", "expected_profit"]
    preferred = ("overall_npv", "overall_profit", *usual, "named_profit")
    return next(name for name in preferred if name in table)
