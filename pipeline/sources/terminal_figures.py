"""A terminal's figures, and tables that give them to a terminal which another file lists."""

import itertools
import logging
import re
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from pipeline.arrays import Flags
from pipeline.earth import straight_miles
from pipeline.errors import InputError, first_few, nearest
from pipeline.sources.tabular import (
    YEAR,
    Column,
    Measure,
    Rows,
    TableFile,
    filled,
    key,
    latest,
    measured,
    units,
    years,
)
from pipeline.sources.tabular.figures import header_factor
from pipeline.sources.terminal_layer import (
    CLOSED,
    LEFT_OUT,
    MARKS,
    ON_DOCK,
    OTHER_RAILROADS,
    may_share_a_railroad,
)
from pipeline.sources.terminal_projects import (
    PROJECT,
    PROJECT_NAMES,
    project_headers,
    read_projects,
)
from pipeline.sources.terminal_status import (
    IS_CLOSED,
    KEPT,
    STATUS,
    account_for_terminal_columns,
    closed_change,
    status_change,
)
from pipeline.study.railroads import railroad_marks

log = logging.getLogger(__name__)

SAID_BY_THE_STUDY = "The study's own table says so"
_BOXES = {"lifts": 1, "containers": 1}
_PER_BOX, _OF_BOXES = {"dollars": 1, **_BOXES}, "(lifts|containers)*"
_LIFTS = partial(Measure, "lifts a year", units=_BOXES, usual=(1e3, 2e7))
_A_LIFT = partial(Measure, "dollars a lift", units=_PER_BOX, usual=(0, 1e4))
_FIXED = Measure("dollars a year", "fixed(operating)?costs?", {"dollars": 1}, usual=(1e3, 1e9))
LIFTS = Column(
    "lifts",
    (r"annuallifts|lifts(ayear|peryear|\(.*\))",),
    _LIFTS("(containers)?lifts"),
    "lift|teu|volume|throughput",
)
CAPACITY = Column("capacity", (), _LIFTS(f"{_OF_BOXES}capacity{_OF_BOXES}"), r"capac|\bcap\b")
LIFTS_YEAR = Column("lifts_year", ("yearoflifts",))
# A shapefile cuts the names of its fields to ten letters.
FIGURES = [
    Column(
        "fixed_cost",
        (r"fixedcost\(.*\)",),
        _FIXED,
        "fixed|opex|(operating|construction|capital) cost",
    ),
    Column(
        "variable_cost",
        ("variablec", r"variablecost\(.*\)"),
        _A_LIFT(f"variablecosts?{_OF_BOXES}"),
        "variable|cost (per|/)",
    ),
    Column("revenue", (r"revenue\(.*\)",), _A_LIFT(f"revenues?{_OF_BOXES}", period=None), "reven"),
    Column("cost_index", hint="cost ind"),
    CAPACITY,
    LIFTS,
    Column("max_capacity", ("maxcapaci",), _LIFTS(f"max(imum)?{_OF_BOXES}capacity{_OF_BOXES}")),
    LIFTS_YEAR,
]

_NAMES = [column.name for column in FIGURES]
_SAME_MILES, _NAMESAKE_MILES, _NEXT_DOOR_MILES = 2.0, 25.0, 0.3


def figure_columns(table: TableFile) -> dict[str, str | None]:
    """Return the header of each figure."""
    return {column.name: table.find(column) for column in FIGURES}


def expected_figures(candidate: Flags) -> list[Column]:
    """Return the columns for which an unread one may be meant, given which rows are candidates."""
    return [*PROJECT, *FIGURES] if candidate.any() else FIGURES


def refuse_other_units(table: TableFile) -> None:
    """Refuse a table with a header such as "Capacity (TEU)", where it has no figure to read."""
    for name, column in itertools.product(table.names, FIGURES):
        if column.measure and column.resembles(name):
            header_factor(table, name, column.name, column.measure)


def latest_rows(rows: Rows, *identity: str | None) -> Rows:
    """Keep the latest of the rows that give one terminal's figures for several years."""
    keys = pd.DataFrame({name: rows.texts(name, key) for name in identity if name})
    if not keys.duplicated().any():
        return rows
    year = years(rows, LIFTS_YEAR if rows.table.find(LIFTS_YEAR) else YEAR)
    return rows.where(latest(rows, year, keys, each=True))


def read_figures(rows: Rows, columns: Mapping[str, str | None]) -> pd.DataFrame:
    """Return the figures, and `row`, which names each row for a message."""
    figures = pd.DataFrame({one.name: measured(rows, one, blank=True) for one in FIGURES})
    if name := columns["lifts_year"]:
        figures["lifts_year"] = rows.numbers(name, blank=True)
        year = figures["lifts_year"].to_numpy()
        wrong = (year < 1950) | (year > 2100) | (year % 1 > 0)
        rows.refuse(name, wrong, "but must be a year, such as 2023. Correct it.")
    if headed := units.stated(columns["lifts"] or "").year:
        dated = figures["lifts"].notna() & figures["lifts_year"].isna()
        figures.loc[dated, "lifts_year"] = float(headed)
    places = [f"{rows.table.label}, row {rows.row_number(at):,}" for at in range(len(rows))]
    return figures.assign(row=places)


def check_capacities(terminals: pd.DataFrame) -> None:
    """Refuse a `max_capacity` that is no expansion, and warn of more lifts than capacity.

    A candidate's `max_capacity` limits what is built, so it needs no `capacity` beside it.
    """
    most, capacity = terminals["max_capacity"], terminals["capacity"]
    existing = terminals["role"] != "candidate"
    for yard in terminals[existing & most.notna() & capacity.isna()].itertuples():
        raise InputError(
            f"{yard.row}: {yard.terminal} has a max_capacity but no capacity. Give the lifts a "
            "year that it can handle today, or blank max_capacity."
        )
    for yard in terminals[most < capacity].itertuples():
        fix = "Give the whole capacity after expansion, or blank it if there can be none."
        if yard.role == "candidate":
            fix = "Keep capacity to build exactly that, or max_capacity to build no more."
        raise InputError(
            f"{yard.row}: {yard.terminal} has a max_capacity of {yard.max_capacity:,.0f}, below "
            f"its capacity of {yard.capacity:,.0f}. {fix}"
        )
    if len(over := terminals[terminals["lifts"] > capacity]):
        listing = first_few(over["terminal"] + " (" + over["row"] + ")")
        log.warning(
            f"Known lifts are above capacity at {listing}. Check that both are lifts a year, not "
            "TEU, and raise the capacity if the terminal does handle them."
        )


def merge_repeats(terminals: pd.DataFrame) -> pd.DataFrame:
    """Make one terminal of rows in two files that have one name, place and railroad.

    The layer's row, or else the earlier file's, stays and takes the other's role and figures.
    """
    existing = terminals[terminals["role"] != "candidate"]
    if existing["file"].nunique() < 2:
        return terminals
    existing = existing.sort_values("in_layer", ascending=False, kind="stable")
    file, miles = existing["file"].to_numpy(), straight_miles(existing, existing)
    # The second file may use the name that a report gave, as "Charlotte, NC (NS)".
    plain = (
        existing["terminal"].str.replace(r" \([A-Z, ]+\)$", "", regex=True).map(_plain).to_numpy()
    )
    namesakes = plain[:, None] == plain
    close = miles <= np.where(namesakes, _NAMESAKE_MILES, _NEXT_DOOR_MILES)
    terminals, merged, alike = terminals.copy(), {}, []
    for one, other in np.argwhere(np.triu(close & (file[:, None] != file))):
        first, second = existing.iloc[one], existing.iloc[other]
        roles = {first["role"], second["role"]} - {""}
        if len(roles) > 1 or not may_share_a_railroad(first["railroad"], second["railroad"]):
            continue
        if first.name in merged or second.name in merged or second["in_layer"]:
            continue
        if namesakes[one, other] and miles[one, other] <= _SAME_MILES:
            merged[second.name] = first["terminal"]
            overruled = first["change"] in LEFT_OUT and not first["stated"]
            change = second["change"] or (KEPT if overruled else "")
            _amend(terminals, existing.index[one], second, change)
            for column in ("role", "railroad"):
                terminals.loc[existing.index[one], column] = first[column] or second[column]
        elif first["change"] not in LEFT_OUT:
            alike.append(f"{first['terminal']} and {second['terminal']} ({second['row']})")
    if merged:
        log.warning(
            "Terminals that two files list are counted once, with the figures of both: "
            f"{first_few(merged.values())}."
        )
    if alike:
        log.warning(
            f"These are counted as two terminals each, but may be one: {first_few(alike)}. To add "
            "figures to a listed terminal, give its name in a table with no lat and lon."
        )
    return terminals.drop(index=list(merged))


def amended(
    terminals: pd.DataFrame, table: TableFile, name: str, railroads: str | None
) -> pd.DataFrame:
    """Apply a table of names with no coordinates. `listed_as` is a name before it was unique.

    A table with no figure or status replaces those terminals' railroads. In any other, the
    railroad serves to tell namesakes apart.
    """
    if railroads and not _has_figures_or_status(table, name, terminals):
        rows = table.read(name, railroads)
        account_for_terminal_columns(rows, [name, railroads], FIGURES)
        return _with_railroads(terminals, rows, name, railroads)
    columns = figure_columns(table)
    columns["lifts_year"] = columns["lifts_year"] or table.find(YEAR)
    status, closed = table.find(STATUS), table.find(IS_CLOSED)
    used = [name, railroads, *columns.values(), *project_headers(table)]
    rows = latest_rows(table.read(*used, status, closed), name, railroads)
    names = rows.texts(name, filled)
    marks = rows.texts(railroads, lambda text: ", ".join(railroad_marks(text)))
    labels = [_named(terminals, text, marks[at], rows, at) for at, text in enumerate(names)]
    candidate = (terminals["role"][labels] == "candidate").to_numpy()
    account_for_terminal_columns(rows, used, expected_figures(candidate))
    given = read_figures(rows, columns).join(read_projects(rows, names, candidate))
    terminals, seen = terminals.copy(), set()
    changes = zip(rows.texts(status, status_change), rows.texts(closed, closed_change), strict=True)
    for at, (text, label, (stated, shut)) in enumerate(zip(names, labels, changes, strict=True)):
        if label in seen:
            raise rows.error(at, f"{text!r} is named in a row above. List each terminal once.")
        if shut and stated not in ("", CLOSED):
            raise rows.error(at, f"{closed} and {status} disagree about {text!r}. Blank one.")
        seen.add(label)
        change, yard = shut or stated, terminals.loc[label]
        if yard["change"] in LEFT_OUT and not change and given.loc[at, _NAMES].notna().any():
            raise rows.error(
                at,
                f"{text!r} is left out of the study ({yard['change']}: {yard['reason']}). Delete "
                "the row, or keep the terminal by writing open in a column status.",
            )
        _amend(terminals, label, given.iloc[at], change)
    return terminals


def _has_figures_or_status(table: TableFile, name: str, terminals: pd.DataFrame) -> bool:
    """Tell whether a table amends more than railroads. A project's columns need a candidate."""
    if any(map(table.find, (*FIGURES, STATUS, IS_CLOSED))):
        return True
    if not project_headers(table):
        return False
    sites = terminals[terminals["role"] == "candidate"]
    candidates = {*sites["terminal"].map(_plain), *sites["listed_as"].map(_plain)}
    return not candidates.isdisjoint(table.read(name).texts(name, _plain))


def _with_railroads(terminals: pd.DataFrame, rows: Rows, name: str, railroads: str) -> pd.DataFrame:
    terminals, seen = terminals.copy(), set()
    marks = rows.texts(railroads, lambda text: ", ".join(railroad_marks(filled(text))))
    for at, text in enumerate(rows.texts(name, filled)):
        if (label := _named(terminals, text, "", rows, at)) in seen:
            raise rows.error(at, f"{text!r} is named in a row above. List each terminal once.")
        seen.add(label)
        terminals.loc[label, "railroad"] = marks[at]
        if terminals.loc[label, "change"] in ("", OTHER_RAILROADS):
            source = f"{rows.table.label}, row {rows.row_number(at):,}"
            terminals.loc[label, MARKS] = [OTHER_RAILROADS, SAID_BY_THE_STUDY, source]
    return terminals


def _named(terminals: pd.DataFrame, text: str, railroad: str, rows: Rows, at: int) -> int:
    """Return the label of the one terminal that a row names."""
    names, plain = terminals["terminal"], _plain(text)
    found = terminals[names == text]
    if found.empty:
        found = terminals[
            (names.map(_plain) == plain) | (terminals["listed_as"].map(_plain) == plain)
        ]
    if found.empty:
        raise rows.error(
            at,
            f"no other file lists a terminal {text!r}. {_suggestion(text, names)} A new "
            "terminal needs a table with lat and lon.",
        )
    served = found[[may_share_a_railroad(railroad, other) for other in found["railroad"]]]
    if served.empty:
        listed = first_few(found["railroad"].unique())
        raise rows.error(at, f"{text!r} is listed on {listed}, not {railroad}. Correct the row.")
    if len(served) > 1:
        choices = first_few(map(repr, served["terminal"]))
        raise rows.error(at, f"{text!r} could be any of {choices}. Write one of those names.")
    return int(served.index[0])


def _plain(name: str) -> str:
    """Reduce a name to its letters and digits, since a spreadsheet changes dashes and quotes."""
    return re.sub(r"\W", "", key(name)) or name


def _suggestion(text: str, names: "pd.Series[str]") -> str:
    """Offer the names that hold the text, since the layer's are longer than those people use."""
    holding = names[names.map(_plain).str.contains(_plain(text), regex=False)]
    if holding.empty:
        return nearest(text, names)
    return f"Did you mean {first_few(map(repr, holding))}?"


def _amend(terminals: pd.DataFrame, label: int, given: "pd.Series[str]", change: str) -> None:
    figures = given[_NAMES].astype(float)
    stated = figures.notna()
    stated["lifts_year"] |= stated["lifts"]  # New lifts do not take the old ones' year.
    if stated.any():
        terminals.loc[label, figures.index[stated]] = figures[stated].to_numpy()
        terminals.loc[label, "row"] = given["row"]
    for column, value in given[PROJECT_NAMES].dropna().items():
        terminals.loc[label, [str(column), "row"]] = [value, given["row"]]
    before = terminals.loc[label, "change"]
    if change and (change != KEPT or before in (*LEFT_OUT, ON_DOCK)):
        terminals.loc[label, MARKS] = [change, SAID_BY_THE_STUDY, given["row"]]
