"""How wrong a forecast may be. Each error is a lognormal multiple, with a median of 1."""

import math
from statistics import NormalDist

import numpy as np

from pipeline.arrays import Floats
from pipeline.study.choice import ChoiceModel

TESTED_RANGE, PAPERS_RANGE = 3.2, 6.5
"""The factor within which four in five of the back-test's terminals fall, failures included: for
the examples' settings, and for the paper's model once calibrated. See docs/calibration.md."""

Z_90 = NormalDist().inv_cdf(0.9)
SIZING_POINTS = 15


def is_as_tested(model: ChoiceModel) -> bool:
    """Say whether a study has the parts of the model that the back-test rests on."""
    priced = model.cost and model.decay == "exponential"
    return bool(priced and model.trains and model.calibrate == "by-distance")


def published_sigma(model: ChoiceModel) -> float:
    """Return the standard deviation of the log of real over modelled lifts."""
    return math.log(TESTED_RANGE if is_as_tested(model) else PAPERS_RANGE) / Z_90


def sizing_errors(model: ChoiceModel) -> Floats:
    """Return equally likely multiples of the forecast, for which a terminal is to be sized.

    An untested model is sized for its forecast, since its error is not known to run both ways.
    """
    middles = (np.arange(SIZING_POINTS) + 0.5) / SIZING_POINTS if is_as_tested(model) else [0.5]
    return np.exp([published_sigma(model) * NormalDist().inv_cdf(p) for p in middles])
