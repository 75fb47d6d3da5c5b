"""Random growth by place, and the containers that each scenario then puts on each lane."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import EVERY, Floats, Ints, Rows, totals_by
from pipeline.earth import straight_miles
from pipeline.lazy import cached_property
from pipeline.threads import by_lane, in_parts


def draw_growth(
    places: pd.DataFrame,
    *,
    draws: int,
    sigma: float,
    correlation_miles: float,
    seed: int,
    fresh: bool = False,
) -> pd.DataFrame:
    """Return a growth factor for each place (row) and draw (column).

    Growth is lognormal with mean 1, and its logarithms d miles apart have correlation
    exp(-d / correlation_miles). `fresh` draws come from a stream of their own, so a plan is never
    tested on those it was chosen for. Asking for more draws keeps the earlier ones.
    """
    correlation = np.exp(-straight_miles(places, places) / correlation_miles)
    # Two places at one point would make the matrix singular.
    correlation[np.diag_indices(len(places))] += 1e-9
    noise = np.random.default_rng([seed, fresh]).standard_normal((draws, len(places)))
    logarithm = sigma * (np.linalg.cholesky(correlation) @ noise.T) - sigma**2 / 2
    names = [f"draw {number + 1}" for number in range(draws)]
    return pd.DataFrame(np.exp(logarithm), index=pd.Index(places["place"]), columns=names)


class LaneDraws(NamedTuple):
    """In a draw, a lane's containers grow by the mean of the factors at its two ends.

    That needs a number for each place, where a column of containers needs one for each lane.
    """

    base: Floats  # [lane]
    ends: tuple[Ints, ...]  # [origin or destination][lane]
    halves: tuple[Floats, ...]  # [origin or destination][place, draw]: half of the factor

    @classmethod
    def of(cls, growth: pd.DataFrame, lanes: pd.DataFrame, base: Floats) -> "LaneDraws":
        """`growth` is by place and draw, as from `draw_growth`."""
        ends = [pd.Categorical(lanes[end]) for end in ("origin", "destination")]
        halves = (growth.reindex(end.categories, fill_value=1.0).to_numpy() / 2 for end in ends)
        return cls(base, tuple(end.codes for end in ends), tuple(map(np.ascontiguousarray, halves)))

    def on(self, rows: Rows) -> Floats:
        """Return some lanes' containers, as [draw, lane]."""
        pairs = zip(self.halves, self.ends, strict=True)
        factor = np.add(*(half.take(end[rows], 0) for half, end in pairs))
        return np.asarray(np.multiply(factor.T, self.base[rows], order="C"))

    def totals(self, per_container: Floats, rows: Rows) -> Floats:
        amounts, pairs = per_container * self.base[rows], zip(self.halves, self.ends, strict=True)
        by_end = ((half, totals_by(end[rows], amounts, len(half))) for half, end in pairs)
        return np.asarray(np.add(*(np.einsum("pd,p->d", *one) for one in by_end)))

    def mixed(self, weights: Floats) -> "LaneDraws":
        """Return a single draw, which is a weighted sum of these."""
        return self._replace(
            halves=tuple(np.einsum("d,pd->p", weights, h)[:, None] for h in self.halves)
        )


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Some or all of the scenarios, with probabilities that sum to 1."""

    names: tuple[str, ...]
    probability: Floats
    columns: tuple[Floats, ...]  # [scenario][lane]: the containers of all but the `draws`
    years: Floats  # of each scenario's freight; NaN where it is the study's
    draws: LaneDraws | None = None  # the last scenarios

    def on(self, rows: Rows = EVERY) -> Floats:
        """Return some lanes' containers, as [scenario, lane]."""
        drawn = [self.draws.on(rows)] if self.draws else []
        return np.vstack([*(column[rows] for column in self.columns), *drawn])

    @cached_property
    def expected(self) -> Floats:
        """Each lane's mean containers."""
        stated = list(zip(self.probability, self.columns, strict=False))
        mean = self.draws and self.draws.mixed(self.probability[len(stated) :])

        def on(rows: Rows) -> Floats:
            total = sum(probability * column[rows] for probability, column in stated)
            return np.asarray(total + mean.on(rows)[0] if mean else total)

        return by_lane(on, len(self.draws.base if self.draws else self.columns[0]))

    def totals(self, per_container: Floats, lanes: Rows = EVERY) -> Floats:
        """Total, in each scenario, an amount for each container on some lanes."""

        def total(part: slice) -> Floats:
            rows, amounts = part if isinstance(lanes, slice) else lanes[part], per_container[part]
            # einsum, unlike BLAS, adds in an order that does not depend on the number of threads.
            stated = [np.einsum("l,l", amounts, column[rows]) for column in self.columns]
            return np.append(stated, self.draws.totals(amounts, rows) if self.draws else [])

        return np.asarray(sum(in_parts(total, len(per_container))))
