"""CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

# The last four are the full-width forms of the first four, which some locales also evaluate.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table without its index. Text that would run as a formula gains an apostrophe."""
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            column = frame.iloc[:, position].astype(object)
            changed = {value: _as_text(value) for value in column.unique() if _is_formula(value)}
            if changed:
                safe.isetitem(position, column.replace(changed).to_numpy())
    header = [str(_as_text(name)) for name in frame.columns]
    # With this line ending the writer quotes both kinds of line break inside a cell.
    safe.to_csv(path, index=False, header=header, encoding="utf-8", lineterminator="\r\n")


def _is_formula(value: object) -> bool:
    return isinstance(value, str) and _FORMULA.match(value) is not None


def _as_text(value: object) -> object:
    return f"'{value}" if _is_formula(value) else value
