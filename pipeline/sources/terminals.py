"""Existing and candidate terminals, from tables or GIS layers."""

import logging
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import pandas as pd

from pipeline import files
from pipeline.errors import InputError, first_few, nearest
from pipeline.sources.points import LAT, LON, coordinate_columns, locate
from pipeline.sources.tabular import YEAR, CellError, Column, TableFile, any_of, filled, with_chosen
from pipeline.sources.tabular.gis import open_table_or_layer
from pipeline.sources.terminal_figures import (
    FIGURES,
    SAID_BY_THE_STUDY,
    amended,
    check_capacities,
    expected_figures,
    figure_columns,
    latest_rows,
    merge_repeats,
    read_figures,
    refuse_other_units,
)
from pipeline.sources.terminal_layer import (
    INLAND,
    LEFT_OUT,
    MARKS,
    ON_DOCK,
    LayerCorrections,
    corrected,
    is_the_layer,
    named_as_docks,
)
from pipeline.sources.terminal_projects import (
    PROJECT,
    PROJECT_NAMES,
    check_projects,
    project_headers,
    read_projects,
)
from pipeline.sources.terminal_status import (
    IS_CLOSED,
    STATUS,
    account_for_terminal_columns,
    stated_changes,
)
from pipeline.study.railroads import (
    KNOWN_MARKS,
    merger_partners,
    railroad_family,
    railroad_marks,
    with_connections,
)

log = logging.getLogger(__name__)

ROLES = ("own", "competitor", "candidate")
# Miles are routed between every pair. North America has a few hundred.
MAX_TERMINALS = 5_000

_NAME_IT = "name it in terminals.columns."
_NAME = Column("terminal", ("terminalname|termname", "name", "(facility|site)(name)?", "id"))
_ROLE = Column("role")
_RAILROAD = Column(
    "railroad",
    ("railco(mpa(ny)?)?", "railroads|rr|carrier", "(serving|rail)(railroads?|carriers?)"),
)
_COLUMNS = ["terminal", "role", "railroad", "lat", "lon", *(column.name for column in FIGURES)]


class Listing(NamedTuple):
    """The terminals, and the rows that a correction or the planner left out, added or marked."""

    terminals: pd.DataFrame
    changes: pd.DataFrame


def read_terminals(paths: Sequence[Path], **choices: Any) -> pd.DataFrame:
    """Return the terminals of `list_terminals` alone."""
    return list_terminals(paths, **choices).terminals


def list_terminals(
    paths: Sequence[Path],
    *,
    railroad: str | None = None,
    competitors: Sequence[str] = (),
    columns: Mapping[str, str] = MappingProxyType({}),
    layer: str | None = None,
    corrections: LayerCorrections | None = None,
    planned: Collection[str] = (),
    across_railroads: bool = False,
) -> Listing:
    """Read `terminal, role, railroad, lat, lon` and the `FIGURES`.

    `on_dock`, `inland` and each `PROJECT` column are returned only if some terminal has a value.
    A terminal with no role is the company's own if `railroad` serves it, and a competitor's
    otherwise. If any `competitors` are named, those of other railroads are left out.
    `columns` gives headers by column, and `layer` chooses in a file that has several.
    A table with no coordinates amends the terminals that it names. The `planned` terminals are
    kept, whatever their status or railroad. A study `across_railroads` has no company, so every
    terminal with no role is a competitor's, and each candidate must name its railroad.
    """
    if not paths:
        raise InputError("No terminal file is named. Set terminals.path.")
    files.check_listed_once(paths)
    company, rivals = railroad_marks(railroad or ""), railroad_marks(", ".join(competitors))
    expected = [_NAME, _ROLE, _RAILROAD, LAT, LON, *FIGURES, *PROJECT, STATUS, IS_CLOSED]
    expected += map(Column, columns.values())
    # A sheet with no coordinates may still hold more about the terminals.
    point = LAT._replace(hint="lat|coord|lift|capac|cost|status|serves|train")
    needed = [any_of(_NAME, chosen=columns), any_of(point, chosen=columns)]
    tables = [open_table_or_layer(path, expected, "Point", layer, needed=needed) for path in paths]
    tables = with_chosen(tables, columns, "terminals.columns")
    located = [table for table in tables if not _has_only_names(table)] or tables
    terminals = _gathered(located, company, corrections, across_railroads)

    def served_by(marks: Sequence[str]) -> "pd.Series[bool]":
        return _listing(railroad_family(", ".join(marks)), terminals["railroad"])

    def assign_roles() -> "pd.Series[bool]":
        ours = served_by(company)
        terminals.loc[undecided, "role"] = ours.map({True: "own", False: "competitor"})
        return ours

    undecided, as_read = terminals["role"] == "", terminals.copy()
    assign_roles()
    unmarked = (terminals["railroad"] == "") & (terminals["role"] != "competitor")
    terminals.loc[unmarked, "railroad"] = ", ".join(company)
    # Named before any are left out, so that a terminal keeps its name when competitors change.
    terminals = terminals.assign(listed_as=terminals["terminal"], terminal=_unique_names(terminals))
    for table in tables:
        if not any(table is other for other in located):
            terminals = amended(terminals, table, _name_column(table), table.find(_RAILROAD))
    ours = assign_roles()  # An amendment may have changed a terminal's railroads.
    is_planned = _planned(terminals, planned)
    terminals.loc[is_planned & terminals["change"].isin(LEFT_OUT), MARKS] = ""
    wanted = ~undecided | ours | served_by(rivals) | (not rivals) | is_planned
    working = ~terminals["change"].isin(LEFT_OUT)
    check_projects(terminals[working & wanted])
    check_capacities(terminals[working & wanted])
    if across_railroads:
        _require_railroads(terminals[working & wanted])
    if undecided.any():
        _warn_of_unmatched([*company, *rivals], as_read["railroad"][working])
        _warn_of_merger(company, as_read[working & undecided & ~ours])
    _warn_of_unrecognised({*company, *rivals}, as_read["railroad"][working])
    # A move between a company's subsidiaries is no change of railroad, so all carry its mark.
    for mark in (*company, *rivals):
        lacking = served_by([mark]) & ~_listing({mark}, terminals["railroad"])
        terminals.loc[lacking, "railroad"] += f", {mark}"
    terminals["railroad"] = terminals["railroad"].mask(terminals["railroad"] == "")
    stated = [name for name in PROJECT_NAMES if terminals[name][wanted & working].notna().any()]
    kept = terminals.loc[wanted & working, [*_COLUMNS, *stated]]
    if (
        on_dock := ((terminals["change"] == ON_DOCK) | named_as_docks(terminals))[kept.index]
    ).any():
        kept["on_dock"] = on_dock.astype("boolean")
    if (inland := terminals["change"][kept.index] == INLAND).any():
        kept["inland"] = inland.astype("boolean")
    changed = terminals[wanted & (terminals["change"] != "")].sort_values(["change", "terminal"])
    changes = changed[["terminal", "railroad", "lat", "lon", *MARKS]]
    return Listing(kept.reset_index(drop=True), changes.reset_index(drop=True))


def _planned(terminals: pd.DataFrame, planned: Collection[str]) -> "pd.Series[bool]":
    """Flag the terminals that `terminals.planned` names."""
    names, candidate = terminals["terminal"], terminals["role"] == "candidate"
    for name in planned:
        if name in set(names[candidate]):
            raise InputError(
                f"terminals.planned names {name!r}, which is a candidate. To build it in every "
                "plan, use solver.must_open; or give it the role own or competitor."
            )
        if name not in set(names):
            raise InputError(
                f"terminals.planned names {name!r}, which no table of terminals lists. "
                f"{nearest(name, names[~candidate])} A new one needs a row with its railroad, "
                "lat and lon."
            )
    return names.isin(list(planned))


def _require_railroads(terminals: pd.DataFrame) -> None:
    """Refuse a candidate on no railroad, where there is no company whose it could be."""
    unserved = (terminals["role"] == "candidate") & (terminals["railroad"] == "")
    for site in terminals[unserved].itertuples():
        raise InputError(
            f"{site.row}: the candidate {site.terminal} names no railroad, and the study has no "
            "terminals.railroad. Say whose line it is on, in a column railroad."
        )


def _gathered(
    tables: Sequence[TableFile],
    company: Sequence[str],
    corrections: LayerCorrections | None,
    across_railroads: bool,
) -> pd.DataFrame:
    """Join the tables that have coordinates, with each terminal once and the layer's marked."""
    parts = []
    for number, table in enumerate(tables):
        rows = _read_table(table, company, across_railroads)
        in_layer = corrections is not None and is_the_layer(table, rows, corrections)
        parts.append(rows.assign(file=number, in_layer=in_layer, **dict.fromkeys(MARKS, "")))
    terminals = pd.concat(parts, ignore_index=True)
    if len(terminals) > MAX_TERMINALS:
        raise InputError(
            f"There are {len(terminals):,} terminals in "
            f"{first_few(table.label for table in tables)}, and the limit is {MAX_TERMINALS:,}. "
            "Keep only the rail-truck terminals and the candidate sites."
        )
    if (repeated := terminals.duplicated([*_COLUMNS, *PROJECT_NAMES, "stated"])).any():
        log.warning(
            "Terminals that are listed twice with the same details are counted once: "
            f"{first_few(terminals.loc[repeated, 'terminal'])}."
        )
        terminals = terminals[~repeated]
    terminals = corrected(terminals, corrections) if corrections else terminals
    terminals = terminals.assign(stated=terminals["stated"].fillna(""))
    # A row's own status overrules any correction.
    said = terminals[terminals["stated"] != ""]
    marks = {"change": said["stated"], "reason": SAID_BY_THE_STUDY, "source": said["row"]}
    terminals.loc[said.index, MARKS] = pd.DataFrame(marks)
    return merge_repeats(terminals)


def _has_only_names(table: TableFile) -> bool:
    """Tell a table that amends terminals from one that lists them and has lost its coordinates."""
    if any(map(table.find, (_ROLE, LAT, LON))):
        return False
    try:
        coordinate_columns(table)
    except InputError:
        if any(map(table.find, (*FIGURES, *PROJECT, STATUS, IS_CLOSED))):
            return True
        refuse_other_units(table)
        return bool(table.find(_RAILROAD))
    return False


def _name_column(table: TableFile) -> str:
    return table.require(_NAME, f"Add or rename one, or {_NAME_IT}")


def role(text: str) -> str:
    """Convert a cell to one of the three roles."""
    if filled(text).casefold() not in ROLES:
        raise CellError(f"but must be own, competitor or candidate. {nearest(text, ROLES)}")
    return text.casefold()


def _read_table(table: TableFile, company: Sequence[str], across_railroads: bool) -> pd.DataFrame:
    name = _name_column(table)
    roles, railroads = table.find(_ROLE), table.find(_RAILROAD)
    coordinates = coordinate_columns(table, f"Add or rename one, or {_NAME_IT}")
    figures = figure_columns(table)
    used = [name, roles, railroads, *coordinates, *figures.values(), table.find(YEAR)]
    used += project_headers(table)
    rows = latest_rows(table.read(*used), name, railroads, roles, *coordinates)
    names = rows.texts(name, lambda text: " ".join(filled(text).split()))
    lat, lon = locate(rows, north_america=True)
    terminals = pd.DataFrame(
        {
            "terminal": names,
            "role": rows.texts(roles, lambda text: text and role(text)),
            "railroad": rows.texts(
                railroads, lambda text: ", ".join(with_connections(railroad_marks(text)))
            ),
            "lat": lat,
            "lon": lon,
            "served_by": rows.texts(railroads),
        }
    ).join(read_figures(rows, figures))
    candidate = (terminals["role"] == "candidate").to_numpy()
    terminals = terminals.join(read_projects(rows, names, candidate))
    terminals["stated"] = stated_changes(rows, candidate)
    working = ~candidate & ~terminals["stated"].isin(LEFT_OUT).to_numpy()
    account_for_terminal_columns(rows, used, expected_figures(candidate), working)
    if across_railroads:
        return terminals
    undecided = terminals["role"] == ""
    if undecided.any() and not (company and railroads):
        at = int(undecided.argmax())
        other = "set terminals.railroad to your own."
        if not railroads:
            other = f"add a railroad column. {table.listing()} If one is either, {_NAME_IT}"
        raise rows.error(
            at, f"{names[at]!r} has no role. Give it one (own, competitor, candidate), or {other}"
        )
    if len(unknown := terminals[undecided & (terminals["railroad"] == "")]):
        log.warning(
            f"Terminals in {table.label} with neither a role nor a railroad are taken to be "
            f"competitors': {first_few(unknown['terminal'])}."
        )
    return terminals


def _listing(marks: Collection[str], railroads: "pd.Series[str]") -> "pd.Series[bool]":
    return railroads.map(lambda text: any(mark in marks for mark in text.split(", "))).astype(bool)


def _warn_of_unmatched(marks: Sequence[str], railroads: "pd.Series[str]") -> None:
    listed = sorted({mark for text in railroads for mark in text.split(", ") if mark})
    for mark in marks:
        if railroad_family(mark).isdisjoint(listed):
            log.warning(f"No listed terminal is served by {mark}. {nearest(mark, listed)}")


def _warn_of_merger(company: Sequence[str], others: pd.DataFrame) -> None:
    for partner, merged in merger_partners(company).items():
        if _listing({partner}, others["railroad"]).any():
            log.warning(
                f"{partner} has merged with the company, but its terminals are not taken as own. "
                f'To include them, set terminals.railroad = "{merged}".'
            )


def _warn_of_unrecognised(named: set[str], railroads: "pd.Series[str]") -> None:
    if len(odd := railroads[(railroads != "") & ~_listing(KNOWN_MARKS | named, railroads)]):
        log.warning(
            "Some terminals name no railroad that is known here: "
            f"{first_few(map(repr, odd.unique()))}. Each is taken as a railroad of its own. "
            "If a larger one serves it, write that one's mark."
        )


def _unique_names(terminals: pd.DataFrame) -> "pd.Series[str]":
    """Tell namesakes apart by railroad, then by role, then by number from north to south."""
    names = terminals["terminal"]
    for detail in (terminals["railroad"], terminals["role"]):
        differs = detail.groupby(names.str.casefold()).transform("nunique") > 1
        names = names.mask(differs & (detail != ""), names + " (" + detail + ")")
    order = terminals.sort_values(["lat", "lon"], ascending=[False, True]).index
    while (repeated := names.str.casefold().duplicated(keep=False)).any():
        number = names[order].groupby(names[order].str.casefold()).cumcount() + 1
        names = names.mask(repeated, names + " " + number.astype(str))
    return names
