"""Remove rows of freight so that each ton is charged to exactly one reason."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class Sifted(NamedTuple):
    """The rows that stay, and the tons removed by reason."""

    kept: pd.DataFrame
    removed: dict[str, float]


def sift(freight: pd.DataFrame, reasons: Mapping[str, ArrayLike]) -> Sifted:
    """Remove the rows that each reason marks. A row counts under the first that marks it."""
    tons = freight["tons"].to_numpy()
    stays = np.ones(len(freight), dtype=bool)
    removed = {}
    for reason, marked in reasons.items():
        goes = stays & np.asarray(marked, dtype=bool)
        removed[reason] = float(tons[goes].sum())
        stays &= ~goes
    return Sifted(freight[stays].reset_index(drop=True), removed)
