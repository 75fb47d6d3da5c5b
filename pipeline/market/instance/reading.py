"""Read an instance from a user's files. This only types the cells; `Instance` checks them."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pipeline.errors import InputError, first_few, nearest
from pipeline.market.instance.tables import OPTIONAL_TABLES, TABLES, TODAY, Instance
from pipeline.sources.tabular import Column, Rows, TableFile, filled, key, open_table, whole_number
from pipeline.study.railroads import railroad_marks

log = logging.getLogger(__name__)

# The first column of each list defines the identifiers, and the others refer to them.
_TERMINALS = [
    ("terminals", "terminal"),
    ("drayage", "terminal"),
    ("linehaul", "from_terminal"),
    ("linehaul", "to_terminal"),
    ("services", "from_terminal"),
    ("services", "to_terminal"),
    ("lanes", "committed"),
]
_PLACES = [
    ("drayage", "place"),
    ("lanes", "origin"),
    ("lanes", "destination"),
    ("ports", "place"),
    ("terminals", "port"),
    ("terminals", "serves"),
]
_MAY_BE_BLANK = {"committed", "port", "serves"}
_IDENTIFIERS = {column for schema in TABLES.values() for column in schema.keys}
_NO = {"", "false", "no", "0"}


def read_instance(folder: Path | str) -> Instance:
    """Read the tables of an instance, each a CSV or Parquet file in `folder`."""
    folder, today = Path(folder), None
    if (folder / "today").is_dir() and any((folder / "today").glob("terminals.*")):
        today = Instance(**read_instance_tables(folder, folder / "today"), today=None)
    return Instance(**read_instance_tables(folder), today=today)


def read_instance_tables(folder: Path, network: Path | None = None) -> dict[str, pd.DataFrame]:
    """Return scenarios, terminals, drayage, linehaul, lanes and any optional tables, by name.

    With a `network` folder, the terminals, drayage, line haul and services come from there.
    Identifiers are text, and the lanes' two ends are categoricals with the same categories.
    An optional column is present only if its file has it.
    """
    if not folder.is_dir():
        raise InputError(
            f"{folder} is not a folder. An instance is a folder with the tables "
            f"{', '.join(t for t in TABLES if t not in OPTIONAL_TABLES)}, each .csv or .parquet."
        )
    homes = dict.fromkeys((*TODAY, "services"), network or folder)
    paths = {name: path for name in TABLES if (path := _table_path(homes.get(name, folder), name))}
    tables: dict[str, pd.DataFrame] = {}
    for name, path in paths.items():
        scenarios = list(tables["scenarios"]["scenario"]) if name == "lanes" else []
        tables[name] = _read(path, name, scenarios)
    for columns in (_TERMINALS, _PLACES):
        present = [
            (t, c)
            for t, c in columns
            if c in tables.get(t, ()) and tables[t][c].dtype == "category"
        ]
        _reconcile(tables, present, paths)
    for name, frame in tables.items():
        if name != "lanes":
            tables[name] = frame.astype(dict.fromkeys(_IDENTIFIERS & set(frame), "str"))
    return tables


def _table_path(folder: Path, name: str) -> Path | None:
    names = (f"{name}.csv", f"{name}.parquet")
    found = sorted(path for path in folder.iterdir() if path.name.lower() in names)
    if not found and name in OPTIONAL_TABLES:
        return None
    if not found:
        raise InputError(
            f"{folder} has no {' or '.join(names)}. Add it, with the columns "
            f"{', '.join(TABLES[name].keys + TABLES[name].required)}."
        )
    if len(found) > 1:
        raise InputError(
            f"{folder} has both {' and '.join(path.name for path in found)}. "
            "Remove the one that is out of date."
        )
    return found[0]


def _read(path: Path, name: str, scenarios: Sequence[str]) -> pd.DataFrame:
    required = [Column(column) for column in TABLES[name].keys + TABLES[name].required]
    table = open_table(path, required)
    found = {column.name: table.require(column) for column in required}
    optional = [one for one in TABLES[name].optional if one not in scenarios]
    found |= {one: cells for one in optional if (cells := table.find(Column(one)))}
    found |= _scenario_columns(table, scenarios, list(found.values()))
    rows = table.read(*found.values(), may_be_empty=True)
    typed = {
        column: _typed(rows, "" if column in scenarios else column, as_written)
        for column, as_written in found.items()
    }
    return pd.DataFrame(typed, copy=False)


def _typed(rows: Rows, column: str, as_written: str) -> Any:
    if column in _IDENTIFIERS:
        return rows.labels(as_written, filled).to_pandas().array
    if column in _MAY_BE_BLANK:
        return rows.labels(as_written, lambda text: text or None).to_pandas().array
    if column == "role":
        return pd.array(rows.texts(as_written, lambda text: filled(text).casefold()), "str")
    if column == "railroad":
        marks = rows.texts(as_written, lambda text: ", ".join(railroad_marks(text)))
        return pd.array([text or None for text in marks], "str")
    if column == "illustrative":
        return [word.casefold() not in _NO for word in rows.texts(as_written)]
    return rows.numbers(as_written, blank=True, negative=True, inf=True)


def _scenario_columns(
    table: TableFile, scenarios: Sequence[str], taken: list[str]
) -> dict[str, str]:
    """Match each scenario to its column of containers, by its exact name if there is one."""
    free = [name for name in table.names if name and name not in taken]
    exact: dict[str, list[str]] = defaultdict(list)
    spare: dict[int | str, list[str]] = defaultdict(list)
    for name in free:
        exact[name].append(name)
        if name not in scenarios:
            spare[_identity(key(name))].append(name)
    columns = {}
    for scenario in scenarios:
        found = exact.get(scenario) or spare.pop(_identity(key(scenario)), [])
        if len(found) > 1:
            raise InputError(
                f"{table.label} has {len(found)} columns for scenario {scenario!r}. Keep one."
            )
        if not found:
            unclaimed = sorted(name for names in spare.values() for name in names)
            hint = nearest(scenario, unclaimed) if unclaimed else "Add it, or remove the scenario."
            raise InputError(
                f"{table.label} has no column of containers for scenario {scenario!r}. {hint}"
            )
        columns[scenario] = found[0]
    return columns


def _identity(text: str) -> int | str:
    """Return what is left of an identifier when a spreadsheet or a typist has been at it."""
    number = whole_number(text)
    return text.casefold() if number is None else number


def _reconcile(
    tables: dict[str, pd.DataFrame], columns: list[tuple[str, str]], paths: dict[str, Path]
) -> None:
    """Give each identifier one spelling in all of these columns."""
    spellings = [tables[name][column].cat.categories for name, column in columns]
    defined, source = set(spellings[0]), paths[columns[0][0]]
    alike: dict[int | str, list[str]] = defaultdict(list)
    for text in dict.fromkeys(text for texts in spellings for text in texts):
        alike[_identity(text)].append(text)
    chosen: dict[str, str] = {}
    for texts in alike.values():
        known = [text for text in texts if text in defined]
        if len(known) <= 1:
            # Leading zeros get lost, never added, so the longest run of digits is the original.
            best = max(texts, key=lambda text: len(text) if text.isdigit() else 0)
            chosen |= dict.fromkeys(texts, best)
        elif stray := [text for text in texts if text not in defined]:
            raise InputError(
                f"{source} has {first_few(map(repr, known))}, and another table has {stray[0]!r}, "
                "which could be any of them. Spell it the same way in every table."
            )
        else:
            log.warning(f"{source} has {first_few(map(repr, known))}, which are kept apart.")
            chosen |= {text: text for text in texts}
    categories = pd.Index(sorted(set(chosen.values())), dtype="str")
    for (name, column), spelt in zip(columns, spellings, strict=True):
        recoded = categories.get_indexer(pd.Index([chosen[text] for text in spelt]))
        codes = np.append(recoded, -1).astype(np.int32)[tables[name][column].cat.codes.to_numpy()]
        tables[name][column] = pd.Categorical.from_codes(codes, categories)
