"""Stream the flows of any Freight Analysis Framework (FAF) table, in one fixed form."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from types import MappingProxyType
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipeline import files
from pipeline.arrays import Floats
from pipeline.errors import InputError, first_few
from pipeline.sources.freight import codes, tonnage
from pipeline.sources.freight.codes import Level, Places
from pipeline.sources.freight.matrix import unpivoted
from pipeline.sources.freight.modes import ModeTally
from pipeline.sources.freight.tonnage import Unit
from pipeline.sources.tabular import (
    YEAR,
    Column,
    Rows,
    TableFile,
    any_of,
    whole_number,
    with_chosen,
)
from pipeline.sources.tabular.formats import likeliest_tables, only_table

log = logging.getLogger(__name__)

Forecast = Literal["base", "low", "high"]

# Finest first. None stands for a column whose cells must show what they are.
_ENDS: dict[str, dict[Level | None, Column]] = {
    end: {
        "county": Column(f"dms_{short}_cnty", (f"(dms)?({short}|{end})(county|cnty|fips)",)),
        None: Column(f"dms_{short}", (f"(dms)?({short}|{end})(zone)?",)),
        "state": Column(f"dms_{short}st", (f"(dms)?({short}|{end})(st|state)",)),
    }
    for end, short in [("origin", "orig"), ("destination", "dest")]
}
_KINDS: dict[str, tuple[Column, Callable[[str], str]]] = {
    "commodity": (Column("sctg2", ("sctgg5", "sctg(code)?", "commodity")), codes.commodity),
    "mode": (Column("dms_mode", ("(domestic)?mode",)), codes.mode),
    "trade_type": (Column("trade_type", ("trade",)), codes.trade_type),
}
# The end of a flow that is a port, with the mode by which it crosses the border and its trade type.
_CROSSINGS = {
    "origin": (Column("fr_inmode", ("(foreign|fr)(in|inbound|import)mode",)), "2"),
    "destination": (Column("fr_outmode", ("(foreign|fr)(out|outbound|export)mode",)), "3"),
}
# The columns that demand.columns can name.
_NAMEABLE = {
    **{end: levels[None].name for end, levels in _ENDS.items()},
    **{kind: column.name for kind, (column, _) in _KINDS.items()},
    "tons": tonnage.TONS.name,
}
_EXPECTED = [
    *(
        Column(end, tuple(pattern for column in levels.values() for pattern in column.patterns))
        for end, levels in _ENDS.items()
    ),
    tonnage.TONS,
]

# The whole nation moves some 20 billion tons a year, and under 30 in FAF's furthest forecast.
_IMPLAUSIBLE_TONS = 35e9
_ROWS_COMPARED = 1000


def flow_schema(also: Sequence[str] = ()) -> pa.Schema:
    """Return the schema of every batch, given the names of the further columns of tons."""
    return pa.schema(
        [(name, pa.string()) for name in [*_ENDS, *_KINDS]]
        + [(name, pa.float64()) for name in ["tons", *also]]
        + [("port_end", pa.string())]
    )


def read_flows(
    paths: Sequence[Path],
    *,
    year: int,
    forecast: Forecast = "base",
    unit: Unit | None = None,
    metadata: Path | None = None,
    interpolate: bool = False,
    also: Mapping[str, tuple[int, str]] = MappingProxyType({}),
    columns: Mapping[str, str] = MappingProxyType({}),
) -> Iterator[pa.Table]:
    """Yield every row of the files, in batches, with `tons` in short tons.

    `also` names further columns of tons, each for a year and a forecast. Commodity, mode and
    trade type are null where a file lacks the column. `port_end` is "origin" for a waterborne
    import and "destination" for a waterborne export. `columns` gives headers by column.
    """
    if not paths:
        raise InputError("No flow file is named. Set demand.path or demand.source.")
    files.check_listed_once(paths)
    places, wanted = Places(metadata), {"tons": (year, forecast), **also}
    # Every header is checked before the first long read begins.
    readers = [
        _FlowFile(table, places, wanted, unit, interpolate) for table in _open(paths, columns)
    ]
    _warn_of_absent_columns(readers)
    openings: list[tuple[str, pa.Table]] = []
    total_tons = 0.0
    for reader in readers:
        for number, batch in enumerate(reader.batches()):
            if number == 0:
                _check_not_a_copy(reader.table.label, batch, openings)
            total_tons += pc.sum(batch["tons"]).as_py()
            yield batch
    if total_tons > _IMPLAUSIBLE_TONS:
        log.warning(
            f"The flows add up to {total_tons / 1e9:,.0f} billion tons, more than the nation moves "
            'in a year. If the file is in tons, not thousands, set demand.unit = "tons".'
        )
    levels = {tuple(columns[0].level for columns in reader.ends.values()) for reader in readers}
    if {("state", "state"), ("zone", "zone")} <= levels:
        log.warning(
            "Some flow files are by state and some by zone. "
            "Any freight that is in both is counted twice."
        )


def flow_years(
    paths: Sequence[Path],
    forecast: str = "base",
    columns: Mapping[str, str] = MappingProxyType({}),
) -> list[int]:
    """Return the years for which every file has a column of tons, from the headers alone."""
    years = [
        {found.year for found in tonnage.dated_columns(table) if found.forecast == forecast}
        for table in _open(paths, columns)
    ]
    return sorted(set.intersection(*years)) if years and "tons" not in columns else []


def _open(paths: Sequence[Path], columns: Mapping[str, str]) -> list[TableFile]:
    expected = [*_EXPECTED, *map(Column, columns.values())]
    needed = [any_of(column, chosen=columns) for column in _EXPECTED]
    tables = []
    for path in paths:
        found = likeliest_tables(path, expected, needed)
        tables += _parts_of_a_whole(found) or [only_table(path, found)]
    headers = {_NAMEABLE[column]: header for column, header in columns.items()}
    return [unpivoted(table) or table for table in with_chosen(tables, headers, "demand.columns")]


def _parts_of_a_whole(tables: list[TableFile]) -> list[TableFile]:
    """Return those that have rows, if the tables split flows by which ends are counties.

    BTS's estimates for a state come so. Tables that give the same freight by county and again by
    zone have no part with a county at one end only.
    """
    by_county = {
        tuple(table.find(levels["county"]) is not None for levels in _ENDS.values())
        for table in tables
    }
    if not (1 < len(tables) == len(by_county) and by_county & {(True, False), (False, True)}):
        return []
    return [table for table in tables if next(table.batches(*filter(None, table.names)), None)]


@dataclass
class _PlaceColumn:
    name: str
    level: Level | None


class _FlowFile:
    """One file, with the columns that hold each part of a flow."""

    def __init__(
        self,
        table: TableFile,
        places: Places,
        wanted: Mapping[str, tuple[int, str]],
        unit: Unit | None,
        interpolate: bool,
    ) -> None:
        self.table = table
        self.ends = _place_columns(table)
        self.kinds = {kind: table.find(column) for kind, (column, _) in _KINDS.items()}
        self._crossings = {end: table.find(column) for end, (column, _) in _CROSSINGS.items()}
        self._place = cache(places.place)
        self._years = {name: year for name, (year, _) in wanted.items()}
        self._year_column = None
        if name := tonnage.undated_column(table):
            self._year_column = table.find(YEAR)
            if not self._year_column and len(set(self._years.values())) > 1:
                raise InputError(
                    f"{table.label} has one column of tons, {name!r}, but the study asks for "
                    f"{first_few(sorted(set(self._years.values())))}. Add a column for each year, "
                    "such as tons_2040, or scale the scenarios instead."
                )
        self._tons = {
            name: tonnage.tonnage_columns(table, year, forecast, unit, interpolate=interpolate)
            for name, (year, forecast) in wanted.items()
        }
        for name, columns in self._tons.items():
            if len(columns) > 1:
                log.warning(
                    f"{table.label} has no tons for {wanted[name][0]}, so they are interpolated "
                    f"in a straight line between {' and '.join(columns)}."
                )

    def batches(self) -> Iterator[pa.Table]:
        ends = [column for columns in self.ends.values() for column in columns]
        tonnages = list(dict.fromkeys(name for parts in self._tons.values() for name in parts))
        names = [*(end.name for end in ends), *self.kinds.values(), *self._crossings.values()]
        schema = flow_schema(list(self._tons)[1:])
        modes = ModeTally(self.table, self.kinds["mode"])
        for rows in self._rows(*names, *tonnages):
            if unknown := [column for column in ends if column.level is None]:
                self._settle_level(rows, unknown)
            labels = {end: self._places(rows, columns) for end, columns in self.ends.items()}
            for kind, name in self.kinds.items():
                cells = rows.labels(name, _KINDS[kind][1]) if name else pa.nulls(len(rows))
                labels[kind] = cells.cast(pa.string())
            port_ends = self._port_ends(rows, labels["trade_type"])
            tons = self._short_tons(rows, {name: rows.numbers(name) for name in tonnages})
            batch = pa.table([*labels.values(), *tons, port_ends], schema=schema)
            modes.add(rows, batch)
            yield batch
        modes.warn()

    def _rows(self, *names: str | None) -> Iterator[Rows]:
        """Stream the rows; where a column gives each one's year, only those of the years wanted."""
        seen: set[float] = set()
        empty, wanted = True, list(self._years.values())
        for rows in self.table.batches(*names, self._year_column):
            empty, kept = False, rows
            if self._year_column:
                years = rows.numbers(self._year_column)
                seen.update(np.unique(years))
                kept = rows.where(np.isin(years, wanted))
            if len(kept):
                yield kept
        if empty:
            raise InputError(f"{self.table.label} has a header but no rows. Export it again.")
        if seen and (lacking := [year for year in wanted if year not in seen]):
            raise InputError(
                f"{self.table.label} has no tons for {lacking[0]}, only for "
                f"{first_few((f'{year:g}' for year in sorted(seen)), 40)}. Choose one."
            )

    def _short_tons(self, rows: Rows, read: Mapping[str, Floats]) -> Iterator[Floats]:
        for column, parts in self._tons.items():
            tons = np.sum([read[name] * factor for name, factor in parts.items()], axis=0)
            if self._year_column:
                tons *= rows.numbers(self._year_column) == self._years[column]
            yield tons

    def _port_ends(self, rows: Rows, trade_types: pa.Array) -> pa.Array:
        found = pa.nulls(len(rows), pa.int8())
        for index, (end, name) in enumerate(self._crossings.items()):
            if name:
                by_water = rows.labels(name, codes.water).is_valid()
                # A table with no trade type still has a foreign mode only for foreign trade.
                traded = pc.equal(trade_types, _CROSSINGS[end][1]).fill_null(True)
                found = pc.if_else(pc.and_(by_water, traded), pa.scalar(index, pa.int8()), found)
        return pa.array(list(self._crossings)).take(found)

    def _settle_level(self, rows: Rows, columns: list[_PlaceColumn]) -> None:
        cells = {text for column in columns for text in rows.texts(column.name)}
        level = codes.level_of(cells)
        names = " and ".join(column.name for column in columns)
        if level == "state" and all(whole_number(text) for text in cells):
            log.warning(
                f"{self.table.label} has codes of states, not of zones, in {names}, so they are "
                "read as states."
            )
        elif cells <= {*map(str, codes.ZONES_LIKE_STATES)} and "dms" not in names.casefold():
            raise InputError(
                f"{self.table.label}: the codes in {names} could be states or zones. Head the "
                "columns dms_origst and dms_destst for states, or dms_orig and dms_dest for zones."
            )
        for column in columns:
            column.level = level

    def _places(self, rows: Rows, columns: list[_PlaceColumn]) -> pa.Array:
        """Return the finest place of each row: a row with no county may still have a zone."""
        finest, *coarser = columns
        convert = partial(self._place, level=finest.level)
        if not coarser:
            return rows.labels(finest.name, convert).cast(pa.string())
        found = rows.labels(finest.name, lambda text: convert(text) if text else None)
        found, blank = found.cast(pa.string()), found.is_null()
        if not found.null_count:
            return found
        rest = rows.where(blank.to_numpy(zero_copy_only=False))
        return pc.replace_with_mask(found, blank, self._places(rest, coarser))


def _place_columns(table: TableFile) -> dict[str, list[_PlaceColumn]]:
    ends = {
        end: [
            _PlaceColumn(name, level)
            for level, column in levels.items()
            if (name := table.find(column))
        ]
        for end, levels in _ENDS.items()
    }
    for end, columns in ends.items():
        if _NAMEABLE[end] in table.chosen:
            ends[end] = [column for column in columns if column.level is None]
    lacking = [end for end, columns in ends.items() if not columns]
    if len(lacking) == 2 or (lacking and not any(map(tonnage.TONS.matches, table.names))):
        raise InputError(
            f"{table.label} is not a table of flows: it has no dms_orig and dms_dest columns "
            f"(dms_origst and dms_destst for states). {table.listing()} "
            "If it has them by other names, give those in demand.columns."
        )
    if lacking:
        raise InputError(
            f"{table.label} has no {lacking[0]} column ({_ENDS[lacking[0]][None].name}), so it "
            f"holds totals by place, not flows between places. {table.listing()} "
            "Use an origin-destination table."
        )
    return ends


def _warn_of_absent_columns(readers: Sequence[_FlowFile]) -> None:
    for kind in _KINDS:
        if lacking := [reader.table.label for reader in readers if not reader.kinds[kind]]:
            words = kind.replace("_", " ")
            log.warning(
                f"There is no {words} column in {', '.join(lacking)}, "
                f"so those flows are not filtered by {words}."
            )


def _check_not_a_copy(label: str, batch: pa.Table, openings: list[tuple[str, pa.Table]]) -> None:
    """Refuse a file that begins as an earlier one did, as a zip and its unzipped table do."""
    opening = batch.slice(0, _ROWS_COMPARED)
    for earlier, other in openings:
        if opening.equals(other):
            raise InputError(
                f"{label} begins with the same flows as {earlier}, so they would be counted "
                "twice. List only one of the two."
            )
    openings.append((label, opening))
