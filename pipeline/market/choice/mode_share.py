"""Rail's share of a lane, and the one weight on rail that makes today's share match a target."""

import logging
import math

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.study.choice import ChoiceModel

logger = logging.getLogger(__name__)

LEAST_SERVED = 0.75  # below this part of the freight, calibration leans hard on the rest
LOG_WEIGHT_LIMIT = 460.0  # so that a weight times a mantissa is still a float
NO_ROUTES = (
    "calibrate cannot work, because no lane has a route between existing terminals. Add the "
    "terminals at the lanes' ends, raise the drayage limit, or remove calibrate."
)


def rail_share(log_odds: Floats) -> Floats:
    """Return the part of each lane's freight that goes by rail: the upper level of the logit."""
    with np.errstate(over="ignore"):
        share: Floats = 1 / (1 + np.exp(-log_odds))
    return share


def target_share(model: ChoiceModel, expected: Floats, observed_share: Floats) -> float:
    """Return the one share that `calibrate` asks for."""
    if not expected.any():
        raise InputError("The lanes carry no containers to calibrate on. Remove calibrate.")
    if isinstance(model.calibrate, float):
        return model.calibrate
    return _mean_observed(observed_share, expected)


def choose_weight(
    model: ChoiceModel, expected: Floats, logsum: Floats, observed_share: Floats
) -> float:
    """Return the intermodal weight at which rail has that share of the expected containers."""
    target, observed = target_share(model, expected, observed_share), model.calibrate == "observed"
    served = np.isfinite(logsum)
    if not expected[served].any():
        raise InputError(NO_ROUTES)
    part, logsum = expected[served] / expected.sum(), logsum[served]

    def share(log_intermodal_weight: float) -> float:
        lanes = rail_share(log_intermodal_weight + model.nest * logsum)
        return float((part * lanes).sum())

    low, high = -LOG_WEIGHT_LIMIT, LOG_WEIGHT_LIMIT
    least, most = share(low), share(high)
    if not least < target < most - 1e-12:
        raise InputError(
            f"calibrate asks for {'the observed' if observed else 'an'} intermodal share of "
            f"{target:.4g}, but the reachable range is above {round(least, 4):g} and below "
            f"{round(most, 4):g}: {part.sum():.1%} of containers have a route between existing "
            "terminals. Give a share in that range, or raise the drayage limit."
        )
    if part.sum() < LEAST_SERVED:
        logger.warning(
            f"Only {part.sum():.0%} of containers have a rail route today, so calibration gives "
            f"those a share of {target / part.sum():.0%} to reach {target:.0%} overall, which may "
            "oversize a terminal. Add the terminals that serve the other lanes, or leave them out."
        )
    while high - low > 1e-10:
        middle = (low + high) / 2
        low, high = (middle, high) if share(middle) < target else (low, middle)
    return math.exp((low + high) / 2)


def _mean_observed(observed_share: Floats, expected: Floats) -> float:
    known = ~np.isnan(observed_share)
    if not expected[known].any():
        raise InputError(
            "calibrate is 'observed', but no lane with freight has an observed_share. "
            "Add that column to lanes, or give a share such as 0.21."
        )
    return float(np.average(observed_share[known], weights=expected[known]))
