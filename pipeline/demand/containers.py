"""Convert tons to containers."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pipeline.demand.commodities import among

LB_PER_TON = 2000.0


def containers_per_ton(
    flows: pd.DataFrame, payload_lb: float, payload_lb_by_commodity: Mapping[str, float]
) -> NDArray[np.float64]:
    """Return the containers that one ton of each flow fills."""
    payloads = np.full(len(flows), payload_lb, dtype=np.float64)
    for payload in set(payload_lb_by_commodity.values()):
        codes = [code for code, lb in payload_lb_by_commodity.items() if lb == payload]
        payloads[among(flows["commodity"], codes, "containers.payload_lb_by_commodity")] = payload
    return LB_PER_TON / payloads
