"""The pairs of terminals that a planner knows to have a train."""

import logging
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType

import pandas as pd

from pipeline.errors import CAUTION, nearest
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Measure,
    filled,
    latest,
    measured,
    open_table,
    warn_of_qualifiers,
    warn_of_unread,
    with_chosen,
    years,
)
from pipeline.sources.tabular.units import stated

log = logging.getLogger(__name__)

ANYWHERE = "*"  # As the far end, it keeps a terminal's other trains.
_ENDS = (
    Column("from_terminal", ("from", "origin(terminal)?", "orig|(from|origin)(ramp|yard)")),
    Column("to_terminal", ("to", "dest(ination)?(terminal)?", "(to|dest(ination)?)(ramp|yard)")),
)
_TRAINS = Column(
    "trains_per_week",
    measure=Measure(
        "trains a week",
        "trains|(trains|service)?freq(uency)?(trains)?",
        {"trains": 1},
        period="week",
        usual=(0, 100),
    ),
    hint="train|freq|depart|week|wk|schedule|days",
)


def read_services(
    path: Path, terminals: Collection[str], columns: Mapping[str, str] = MappingProxyType({})
) -> pd.DataFrame:
    """Return `from_terminal, to_terminal, trains_per_week`, with names spelt as in `terminals`.

    A train with no figure is merely allowed, and one with 0 does not run.
    """
    table = open_table(path, [*_ENDS, *map(Column, columns.values())])
    (table,) = with_chosen([table], columns, "services.columns")
    fix = "Add or rename one, or name it in services.columns."
    start, end = (table.require(column, fix) for column in _ENDS)
    trains = table.find(_TRAINS)
    used = [start, end, trains, table.find(YEAR)]
    rows, named = table.read(*used), partial(terminal_named, terminals=terminals)
    warn_of_unread(table, used, [_TRAINS], "services.columns")
    warn_of_qualifiers(table, used, "every row counts. Give a train that does not run 0 trains.")
    if trains and not (stated(trains).period or table.chosen.get(_TRAINS.name)):
        log.warning(
            f"{CAUTION}{table.label}: {trains!r} is taken to be trains a week. If so, head it "
            f"{_TRAINS.name!r}."
        )

    def far(text: str) -> str:
        return text if text == ANYWHERE else named(text)

    pairs = pd.DataFrame(
        {"from_terminal": rows.texts(start, named), "to_terminal": rows.texts(end, far)}
    )
    kept = latest(rows, years(rows), pairs)
    rows, pairs = rows.where(kept), pairs[kept]
    same = (pairs["from_terminal"] == pairs["to_terminal"]).to_numpy()
    rows.refuse(end, same, "but a train joins two different terminals. Correct one of them.")
    services = pairs.assign(trains_per_week=measured(rows, _TRAINS, blank=True))
    differs = (pairs.duplicated() & ~services.duplicated()).to_numpy()
    rows.refuse(trains or end, differs, "but a row above gives this pair another figure. Keep one.")
    return services.drop_duplicates(ignore_index=True)


def terminal_named(text: str, terminals: Collection[str]) -> str:
    """Convert a cell to the name of a terminal, whatever its case and spacing."""
    typed = " ".join(filled(text).split()).casefold()
    for name in terminals:
        if name.casefold() == typed:
            return name
    hint = nearest(text, terminals)
    if re.search(r" (county|parish)\b", typed):
        hint = "To use a county, list a candidate at its lat and lon, from opportunities.csv."
    raise CellError(f"which is not one of the study's terminals. {hint}")
