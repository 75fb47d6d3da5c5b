"""Work out, once, what each candidate would add to each lane that it can reach."""

import numpy as np

from pipeline.progress import advance
from pipeline.siting.arrays import Floats, Ints
from pipeline.siting.calibration import intermodal_share
from pipeline.siting.kernels import BLOCK, TIER, Choice
from pipeline.siting.routes import DESTINATION, LANES_PER_TASK, ORIGIN, Bundle, Routes
from pipeline.siting.threads import in_order


def prepare(routes: Routes, today: Bundle, nest: float, intermodal_weight: float) -> Choice:
    """Lay the model out for the kernels. Routes between two candidates are priced on demand."""
    candidates, lanes = routes.terminals.candidates, len(routes.truck_cost)
    counts = [
        np.count_nonzero(routes.reaches(site, ORIGIN) | routes.reaches(site, DESTINATION))
        for site in range(candidates)
    ]
    offsets = np.cumsum([0, *counts])
    block_starts = np.arange(0, lanes + BLOCK, BLOCK)
    lane_tier, lane_weight = _tiered(today.log_weight)
    choice = Choice(
        decay=routes.decay,
        nest=float(nest),
        intermodal_weight=intermodal_weight,
        rail_cost=routes.rail_cost[:candidates, :candidates].copy(),
        truck_cost=routes.truck_cost,
        lane_tier=lane_tier,
        lane_weight=lane_weight,
        lane_margin=today.margin.copy(),
        lane_share=intermodal_share(today.log_weight, nest, intermodal_weight),
        entry_start=np.empty((candidates, len(block_starts)), np.int64),
        entry_lane=np.empty(offsets[-1], np.int32),
        entry_tier=np.zeros(offsets[-1], np.int64),
        entry_weight=np.empty(offsets[-1]),
        entry_margin=np.zeros(offsets[-1]),
        entry_drayage=np.empty((offsets[-1], 2)),
    )

    def fill(site: int) -> int:
        reached, bundle = routes.through(site, routes.existing)
        entries = slice(offsets[site], offsets[site + 1])
        choice.entry_start[site] = offsets[site] + np.searchsorted(reached, block_starts)
        choice.entry_lane[entries] = reached
        tier, choice.entry_weight[entries] = _tiered(bundle.log_weight)
        # These two are usually all zero, and pages that are never written take no memory.
        if tier.any():
            choice.entry_tier[entries] = tier
        if bundle.margin.any():
            choice.entry_margin[entries] = bundle.margin
        for side in (ORIGIN, DESTINATION):
            places = routes.lane_places[side][reached]
            choice.entry_drayage[entries, side] = routes.drayage_cost[side, :, site][places]
        return site + 1

    if lanes > LANES_PER_TASK:
        for done in in_order(fill, range(candidates)):
            advance("Pricing the candidates' routes", done, candidates)
    else:
        for site in range(candidates):
            fill(site)
    return choice


def _tiered(log_weight: Floats) -> tuple[Ints, Floats]:
    tier = np.rint(np.where(np.isfinite(log_weight), log_weight, 0.0) / TIER)
    return tier.astype(np.int64), np.exp(log_weight - TIER * tier)
