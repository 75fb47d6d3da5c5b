"""The one reader of users' tables, whatever their format."""

from pipeline.sources.tabular.figures import YEAR, latest, measured, years
from pipeline.sources.tabular.formats import open_table
from pipeline.sources.tabular.headers import Column, any_of, key
from pipeline.sources.tabular.rows import (
    GEOMETRY,
    CellError,
    Rows,
    TableFile,
    filled,
    whole_number,
    with_chosen,
)
from pipeline.sources.tabular.units import Measure
from pipeline.sources.tabular.unread import Kinds, account_for_columns, warn_of_unread

__all__ = [
    "GEOMETRY",
    "YEAR",
    "CellError",
    "Column",
    "Kinds",
    "Measure",
    "Rows",
    "TableFile",
    "account_for_columns",
    "any_of",
    "filled",
    "key",
    "latest",
    "measured",
    "open_table",
    "warn_of_unread",
    "whole_number",
    "with_chosen",
    "years",
]
