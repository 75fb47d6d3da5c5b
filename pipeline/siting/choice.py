"""Work out, once, what each candidate would add to each lane that it can reach."""

import numpy as np

from pipeline.progress import advance
from pipeline.siting.calibration import intermodal_share
from pipeline.siting.kernels import BLOCK, TIER
from pipeline.siting.layout import ENTRY, LANE, Choice, Record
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
    choice = Choice(
        decay=routes.decay,
        nest=nest,
        intermodal_weight=intermodal_weight,
        rail_cost=routes.rail_cost[:candidates, :candidates].copy(),
        lanes=np.empty(lanes, LANE),
        entries=np.empty(offsets[-1], ENTRY),
        start=np.empty((candidates, len(block_starts)), np.int64),
    )
    _store(choice.lanes, today)
    choice.lanes["truck_cost"] = routes.truck_cost
    choice.lanes["share"] = intermodal_share(today.log_weight, nest, intermodal_weight)

    def fill(site: int) -> int:
        reached, bundle = routes.through(site, routes.existing)
        choice.start[site] = offsets[site] + np.searchsorted(reached, block_starts)
        entries = choice.entries[offsets[site] : offsets[site + 1]]
        _store(entries, bundle)
        entries["offset"] = reached % BLOCK
        for side, leg in ((ORIGIN, "pickup"), (DESTINATION, "delivery")):
            entries[leg] = routes.drayage_cost[side, :, site][routes.lane_places[side][reached]]
        return site + 1

    if lanes > LANES_PER_TASK:
        for done in in_order(fill, range(candidates)):
            advance("Pricing the candidates' routes", done, candidates)
    else:
        for site in range(candidates):
            fill(site)
    return choice


def _store(records: Record, bundle: Bundle) -> None:
    tier = np.rint(np.where(np.isfinite(bundle.log_weight), bundle.log_weight, 0.0) / TIER)
    records["tier"] = tier
    records["weight"] = np.exp(bundle.log_weight - TIER * tier)
    records["margin"] = bundle.margin
