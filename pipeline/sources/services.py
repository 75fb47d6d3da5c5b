"""The pairs of terminals that a planner knows to have a train."""

import logging
import re
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.errors import CAUTION, nearest
from pipeline.sources import schedules
from pipeline.sources.tabular import (
    YEAR,
    CellError,
    Column,
    Measure,
    Rows,
    account_for_columns,
    any_of,
    filled,
    latest,
    measured,
    open_table,
    with_chosen,
    years,
)
from pipeline.sources.tabular.units import stated
from pipeline.sources.tabular.unread import over_time, unread_names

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
_DAYS = Column("days", ("(operating|service|departure|run)?days(of(the)?[a-z]+)?|schedule",))
_SYMBOL = Column("symbol", (r"train(symbol|id|no\.?|number|#|name|code)?",))
_KINDS = over_time(
    "every row counts. Give a train that does not run 0 trains.",
    headers=r"\b(mode|season)\b",
    usual=r"rail|train|.*(intermodal|container|stack|[tc]ofc).*|all.*|year.round",
    telling="manifest|merchandise|carload|local|coal|grain|bulk|auto(motive|s|racks?)?|passenger"
    "|truck|barge|seasonal|unit train",
)


def read_services(
    path: Path, terminals: Collection[str], columns: Mapping[str, str] = MappingProxyType({})
) -> pd.DataFrame:
    """Return `from_terminal, to_terminal, trains_per_week`, with names spelt as in `terminals`.

    A train with no figure is merely allowed, and one with 0 does not run.
    """
    needed = [any_of(column, chosen=columns) for column in _ENDS]
    table = open_table(path, [*_ENDS, *map(Column, columns.values())], needed)
    (table,) = with_chosen([table], columns, "services.columns")
    fix = "Add or rename one, or name it in services.columns."
    start, end = (table.require(column, fix) for column in _ENDS)
    rows = table.read(start, end, table.find(_TRAINS), table.find(YEAR))
    named = partial(terminal_named, terminals=terminals)

    def far(text: str) -> str:
        return text if text == ANYWHERE else named(text)

    pairs = pd.DataFrame(
        {"from_terminal": rows.texts(start, named), "to_terminal": rows.texts(end, far)}
    )
    kept = latest(rows, years(rows), pairs)
    rows, pairs = rows.where(kept), pairs[kept]
    same = (pairs["from_terminal"] == pairs["to_terminal"]).to_numpy()
    rows.refuse(end, same, "but a train joins two different terminals. Correct one of them.")
    trains, timetable = _trains(rows)
    symbol = next(filter(_SYMBOL.matches, unread_names(table, timetable)), None)
    used = [start, end, *timetable, table.find(YEAR)]
    account_for_columns(rows, [*used, symbol], [_TRAINS], "services.columns", _KINDS)
    return _each_pair_once(rows, pairs.assign(trains_per_week=trains), symbol, used)


def _trains(rows: Rows) -> tuple[Floats, list[str]]:
    """Return each row's trains a week, and the headers of the columns that give them."""
    table = rows.table
    name = table.find(_TRAINS)
    if name is None or _SYMBOL.matches(name):
        if days := schedules.day_columns(table):
            return schedules.trains_by_day(rows.beside(days), days), days
        for other in filter(_DAYS.matches, table.names):
            beside = rows.beside([other])
            trains = _in_words(beside, other)
            if (np.isnan(trains) != beside.filled([other])).all():
                return trains, [other]
    if name is None:
        return np.full(len(rows), np.nan), []
    trains = _in_words(rows, name)
    if (in_figures := np.isnan(trains)).any():
        trains[in_figures] = measured(rows.where(in_figures), _TRAINS, blank=True)
        if not (stated(name).period or table.chosen.get(_TRAINS.name)):
            log.warning(
                f"{CAUTION}{table.label}: {name!r} is taken to be trains a week. If so, head it "
                f"{_TRAINS.name!r}."
            )
    return trains, [name]


def _in_words(rows: Rows, name: str) -> Floats:
    return np.array([schedules.trains_in_words(text) for text in rows.texts(name)], dtype=float)


def _each_pair_once(
    rows: Rows, services: pd.DataFrame, symbol: str | None, used: list[str | None]
) -> pd.DataFrame:
    """Add up a pair's trains that have different symbols, and refuse its other rows that differ.

    Without a symbol, a second row could be a second train, or the first one under another season
    or carrier.
    """
    table, pair = rows.table, [column.name for column in _ENDS]
    others = unread_names(table, used)
    beside = rows.beside(others)
    services = services.assign(symbol=beside.texts(symbol, str.casefold))
    details = services.assign(**{f"_{at}": beside.texts(name) for at, name in enumerate(others)})
    again = services.duplicated([*pair, "symbol"]).to_numpy()
    counted = services["trains_per_week"].to_numpy() > 0
    fix = "If it is another train, add the two up in one row, or name each in a column symbol."
    for wrong, problem in [
        (~services.duplicated().to_numpy(), "gives this pair another figure"),
        (counted & ~details.duplicated().to_numpy(), "has this pair too"),
    ]:
        if (again & wrong).any():
            raise rows.error(int((again & wrong).argmax()), f"a row above {problem}. {fix}")
    if (again & counted).any():
        log.warning(
            f"{CAUTION}{table.label} repeats a row, whose trains are counted once: row "
            f"{rows.listed(again & counted)}. {fix}"
        )
    by_pair = services[~again].groupby(pair, sort=False)["trains_per_week"]
    total = by_pair.sum(min_count=1)
    # A train that is merely allowed still runs beside one that does not.
    return total.mask((total == 0) & (by_pair.count() < by_pair.size())).reset_index()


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
