"""Checked access to the columns of an instance's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.arrays import Flags, Floats, Ints
from pipeline.errors import InputError, first_few, nearest

DEGREES = {"lat": 90, "lon": 180}
MAY_BE_INFINITE = ("miles", "return_miles", "own_miles", "capacity")
"""Infinite miles mean that there is no route that way."""


@dataclass(frozen=True)
class CheckedTable:
    """One table, with the columns that identify a row in a message."""

    name: str
    frame: pd.DataFrame
    keys: Sequence[str]

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks its keys or any of these columns."""
        if not isinstance(self.frame, pd.DataFrame):
            raise InputError(f"{self.name} is a {type(self.frame).__name__}. Give a DataFrame.")
        found = self.frame.columns
        if found.has_duplicates:
            twice = found[found.duplicated()][0]
            raise InputError(f"{self.name} has two columns named {twice!r}. Keep one.")
        if missing := [column for column in (*self.keys, *columns) if column not in found]:
            raise InputError(
                f"{self.name} has no column {missing[0]!r}; it has "
                f"{first_few(found, 60) or 'none'}. Add the column or correct its name."
            )

    def fault(self, rows: Flags, problem: str) -> InputError:
        """Return an error about the first flagged row. Rows count from 1, below the header."""
        row = int(rows.argmax())
        label = " to ".join(str(self.frame[key].iloc[row]) for key in self.keys)
        others = int(rows.sum()) - 1
        more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
        return InputError(f"{self.name}, row {row + 1:,} ({label}): {problem}{more}")

    def text(self, column: str) -> tuple[Ints, list[str]]:
        """Return a column that may not be blank, as each row's position in a list of names."""
        codes, values = pd.factorize(self.frame[column])
        names = [str(value) for value in values.tolist()]
        blank = np.array([*(not name.strip() for name in names), True])[codes]
        if blank.any():
            raise self.fault(blank, f"{column} is blank. Fill it in, or remove the row.")
        return codes, names

    def positions(self, column: str, known: Sequence[str], source: str) -> Ints:
        """Return the position of each row's value among the names that `source` lists."""
        return self._among(column, *self.text(column), known, source).astype(np.int64)

    def optional_positions(self, column: str, known: Sequence[str], source: str) -> Ints:
        """Return `positions` for a column that may be blank or absent, with -1 there."""
        if column not in self.frame.columns:
            return np.full(len(self.frame), -1, np.int32)
        codes, values = pd.factorize(self.frame[column])
        return self._among(column, codes, [*map(str, values.tolist()), ""], known, source)

    def _among(
        self, column: str, codes: Ints, names: list[str], known: Sequence[str], source: str
    ) -> Ints:
        index = {name: position for position, name in enumerate(known)}
        stray = np.array([bool(name.strip()) and name not in index for name in names], np.bool_)
        if (unknown := stray[codes]).any():
            name = names[codes[unknown.argmax()]]
            raise self.fault(
                unknown, f"{column} {name!r} is not in {source}. {nearest(name, known)}"
            )
        positions: Ints = np.array([index.get(name, -1) for name in names], np.int32)[codes]
        return positions

    def numbers(self, column: str, *, optional: bool = False) -> Floats:
        """Return a column of numbers, 0 or more. An optional one has NaN where it is blank."""
        if column not in self.frame.columns:
            return np.full(len(self.frame), np.nan)
        cells = self.frame[column]
        if not pd.api.types.is_numeric_dtype(cells):
            parsed = pd.to_numeric(cells.astype(object), errors="coerce")
            wrong = (parsed.isna() & cells.notna() & (cells.astype(object) != "")).to_numpy()
            if wrong.any():
                found = cells.iloc[int(wrong.argmax())]
                raise self.fault(wrong, f"{column} is {found!r}. Give a number.")
            cells = parsed
        values = cells.to_numpy(np.float64, na_value=np.nan)
        if limit := DEGREES.get(column):
            if (wrong := np.abs(values) > limit).any():
                raise self.fault(wrong, f"{column} is out of range. Give -{limit} to {limit}.")
            return values
        wrong = (values < 0) if optional else ~(values >= 0)
        if column not in MAY_BE_INFINITE:
            wrong |= np.isinf(values)
        if wrong.any():
            value = values[wrong.argmax()]
            shown = "blank" if np.isnan(value) else f"{value:g}"
            raise self.fault(wrong, f"{column} is {shown}. Give a finite number of 0 or more.")
        return values

    def refuse_repeats(self, identity: Ints) -> None:
        """Refuse a row that has the identity of an earlier one."""
        repeated = np.ones(len(identity), np.bool_)
        repeated[np.unique(identity, return_index=True)[1]] = False
        if repeated.any():
            first = int((identity == identity[repeated.argmax()]).argmax())
            raise self.fault(repeated, f"this repeats row {first + 1:,}. Keep one of them.")
