"""Answer a what-if study's cases, and write its table and chart."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from pipeline.errors import InputError
from pipeline.report.spreadsheet import write_csv
from pipeline.report.whatif import describe_table, draw_table
from pipeline.runs import Run
from pipeline.store import atomic
from pipeline.store.records import STATE
from pipeline.whatif.cases import FOLDER, Piece, Row, answer_case
from pipeline.whatif.designs import WhatIf

log = logging.getLogger(__name__)

# The last stage that cases can share. The study's own solve is not needed, and may be impossible.
SHARED_UNTIL = "scenarios"

CaseMapper = Callable[[Callable[[Piece], list[Row]], Sequence[Piece]], Iterable[list[Row]]]


class Finding(NamedTuple):
    """A finished what-if study: its table, that table as text, and the CSV file it is in."""

    name: str
    table: pd.DataFrame
    text: str
    path: Path


def conduct(run: Run, whatif: WhatIf, mapper: CaseMapper) -> Finding:
    """Answer the cases with `mapper`, and publish `whatif/<name>.csv` and `.png`."""
    answers = mapper(answer_case, [Piece(run.study, run.out, case) for case in whatif.cases])
    table = pd.DataFrame([row for rows in answers for row in rows])
    if "problem" in table:
        problems = table.pop("problem")
        if "proven_optimal" not in table:  # Not one case was solved.
            raise InputError(problems.dropna().iloc[0])
        table["problem"] = problems
        log.warning("%d of %d cases could not be solved.", problems.count(), len(whatif.cases))
    if column := whatif.layout.against_first:
        table[f"{column}_change"] = table[column] - table[column].iloc[0]
    illustrative = whatif.generated or run.study.demand.illustrative
    labels = list(whatif.cases[0].labels) or ["scenario"]
    with atomic.workspace(run.out / STATE / "work") as work:
        marked = table.assign(flows="illustrative") if illustrative else table
        write_csv(marked, work / f"{whatif.name}.csv")
        picture = work / f"{whatif.name}.png"
        draw_table(table, labels, whatif.layout, picture, whatif.title, illustrative)
        atomic.publish(work, run.out / FOLDER)
    text = describe_table(table, labels, whatif.layout, whatif.title, illustrative)
    return Finding(whatif.name, table, text, run.out / FOLDER / f"{whatif.name}.csv")
