"""The columns that make a candidate a sponsor's project: its cost, its port and its trains."""

import logging
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats
from pipeline.errors import InputError, first_few, in_words
from pipeline.sources.tabular import Column, Measure, Rows, TableFile, measured

log = logging.getLogger(__name__)

# A header in another currency is recognised, so that it is refused and not passed over.
_COST_STEM = "constructioncosts?(other money)?"
# A shapefile cuts the names of its fields to ten letters.
CONSTRUCTION_COST = Column(
    "construction_cost",
    ("constructi",),
    Measure("dollars", _COST_STEM, {"dollars": 1}, period=None, usual=(1e5, 5e9)),
    "capex|(construction|capital|project|build(ing)?) cost",
)
SERVES = Column("serves", ("servesport|portserved",), hint=r"^port$|shuttle")
TRAINS_PER_WEEK = Column(
    "trains_per_week",
    measure=Measure("trains a week", "trains", {"trains": 1}, period="week", usual=(0, 100)),
    hint=r"\btrains?\b|frequency",
)
PROJECT = [CONSTRUCTION_COST, SERVES, TRAINS_PER_WEEK]
PROJECT_NAMES = [column.name for column in PROJECT]


def project_headers(table: TableFile) -> list[str]:
    """Return the headers that a table has for any of the `PROJECT` columns."""
    return [name for column in PROJECT if (name := table.find(column))]


def read_projects(rows: Rows, names: Sequence[str], candidate: Flags) -> pd.DataFrame:
    """Return the `PROJECT` columns, in which a blank is NaN. `names` are the rows' terminals.

    Only the rows of a `candidate` are read. An existing terminal's cells may hold anything, such as
    what the yard once cost, so they draw a warning and count as blank.
    """
    headers = project_headers(rows.table)
    if (unused := rows.filled(headers) & ~candidate).any():
        stated = [repr(name) for name in headers if rows.where(unused).filled([name]).any()]
        positions = np.flatnonzero(unused).tolist()
        places = (f"{names[at]} (row {rows.row_number(at):,})" for at in positions)
        log.warning(
            f"{rows.table.label}: only a candidate can use {in_words(stated)}, so the cells of "
            f"these existing terminals are left out: {first_few(places)}."
        )
    ports = pd.Series(rows.texts(rows.table.find(SERVES)), dtype="str")
    return pd.DataFrame(
        {
            CONSTRUCTION_COST.name: _above_zero(rows, CONSTRUCTION_COST, candidate),
            SERVES.name: ports.where(candidate & (ports != "")),
            TRAINS_PER_WEEK.name: _above_zero(rows, TRAINS_PER_WEEK, candidate),
        }
    )


def _above_zero(rows: Rows, column: Column, candidate: Flags) -> Floats:
    """Read the candidates' figures in one column, and leave NaN in the other rows."""
    values, name = np.full(len(rows), np.nan), rows.table.find(column)
    if name and (given := candidate & rows.filled([name])).any():
        values[given] = measured(rows.where(given), column, blank=True)
        rows.refuse(name, values == 0, "but must be above 0. Correct it, or leave it blank.")
    return values


def check_projects(terminals: pd.DataFrame) -> None:
    """Refuse a candidate of no size, or with a figure that has no meaning without another."""
    sites = terminals[terminals["role"] == "candidate"]
    for size in ("capacity", "max_capacity"):
        for site in sites[sites[size] == 0].itertuples():
            raise InputError(
                f"{site.row}: the candidate {site.terminal} has a {size} of 0. Give it in lifts a "
                "year, or leave it blank for the study to choose the size. To rule the site out, "
                "use solver.must_not_open."
            )
    for site in sites[sites["construction_cost"].notna() & sites["capacity"].isna()].itertuples():
        raise InputError(
            f"{site.row}: {site.terminal} has a construction_cost but no capacity. Give the lifts "
            "a year that this sum would build, or blank construction_cost."
        )
    for site in sites[sites["trains_per_week"].notna() & sites["serves"].isna()].itertuples():
        raise InputError(
            f"{site.row}: {site.terminal} has trains_per_week but no port in a column serves. "
            "Name the port that its shuttle runs to, or blank trains_per_week. Trains to other "
            "terminals go in services.path."
        )
