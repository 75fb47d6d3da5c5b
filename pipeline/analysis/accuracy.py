"""How wrong a forecast of lifts may be, from terminals whose real lifts are known."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.market.choice.calibration import left_out_predictions
from pipeline.market.choice.model import TransportModel
from pipeline.study.choice import ChoiceModel
from pipeline.value.risk import Z_90, published_sigma

PUBLISHED_WEIGHT = 5  # assumed: the published back-test counts as this many of a study's own
WORST_MISS = 10.0  # assumed: no one terminal counts as further out than this
MOST_FITS = 12
Z_75 = 0.6745


class ForecastError(NamedTuple):
    """The standard deviation of the log of real over modelled lifts."""

    sigma: float
    is_own: bool  # The study's known lifts had a part in it.

    @property
    def median_factor(self) -> float:
        return math.exp(Z_75 * self.sigma)

    @property
    def range_factor(self) -> float:
        """Four forecasts in five are within this factor of the real lifts."""
        return math.exp(Z_90 * self.sigma)


def miss_factor(modelled: Floats, real: Floats) -> Floats:
    """Return how many times too high or too low each figure is. No lifts count as one."""
    ratio = np.maximum(modelled, 1.0) / np.maximum(real, 1.0)
    return np.asarray(np.maximum(ratio, 1 / ratio))


def range_of(factors: Floats) -> float:
    """Return the factor that a further terminal's miss is within, four times in five."""
    return float(np.exp(np.quantile(np.log(factors), 0.8, method="weibull")))


def backtest(today: TransportModel) -> pd.DataFrame:
    """Predict each terminal whose lifts are known, without the use of its own figure.

    Under `match_lifts` that takes a fit for each, so many terminals are left out several at a time.
    """
    terminals = today.terminals
    (known,) = np.nonzero(~np.isnan(terminals.lifts))
    modelled = today.unlimited.lifts[known]
    if today.options.match_lifts:
        folds = [known[first::MOST_FITS] for first in range(min(len(known), MOST_FITS))]
        for first, lifts in enumerate(left_out_predictions(today.instance, today.unlimited, folds)):
            modelled[first::MOST_FITS] = lifts
    return pd.DataFrame(
        {
            "terminal": pd.array(terminals.names, "str")[known],
            "real_lifts": terminals.lifts[known],
            "modelled_lifts": modelled,
            "factor": miss_factor(modelled, terminals.lifts[known]),
        }
    )


def forecast_error(test: pd.DataFrame, model: ChoiceModel) -> ForecastError:
    """Pool the published error with the study's own misses."""
    misses = np.log(test["factor"].to_numpy().clip(max=WORST_MISS))
    squares = PUBLISHED_WEIGHT * published_sigma(model) ** 2 + (misses**2).sum()
    return ForecastError(math.sqrt(squares / (PUBLISHED_WEIGHT + len(misses))), bool(len(misses)))
