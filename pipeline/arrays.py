"""Names for the kinds of array that are passed around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Flags = NDArray[np.bool_]

Rows = Ints | slice
"""Some of the lanes, or `EVERY` one."""
EVERY = slice(None)

Sites = tuple[int, ...]
"""A set of candidates, as ascending positions in the list of candidates."""


def totals_by(group: Ints, amounts: Floats, groups: int = 0) -> Floats:
    """Add up some amounts by their group, for at least so many groups."""
    return np.asarray(np.bincount(group, amounts, groups), np.float64)


def among(table: NDArray[Any], some: Ints) -> NDArray[Any]:
    """Return the same rows and columns of a square table."""
    return table.take(some[:, None] * len(table) + some)


def per(amount: Floats | float, whole: Floats | float) -> Floats:
    """Divide, giving 0 where the whole is nothing."""
    return np.asarray(amount / np.where(whole > 0, whole, np.inf))
