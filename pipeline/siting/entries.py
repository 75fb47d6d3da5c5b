"""What each candidate would add to each lane that it reaches, laid out for the kernels.

Fields that are read together share a record, and so a cache line. That also leaves the kernels
with few arrays, on which their compile time depends.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.priced import LARGEST_POWER
from pipeline.market.choice.sums.enumerated import Legs
from pipeline.market.choice.sums.factored import Lanes, Reach
from pipeline.market.choice.sums.routes import DESTINATION, ORIGIN, Routes, reach_of
from pipeline.market.choice.sums.weights import STEP, Decay
from pipeline.market.choice.utility import rail_cost
from pipeline.progress import advance
from pipeline.threads import in_order

MANY_LANES = 16_384  # enough to share the candidates among threads, and to show progress
BLOCK = 1024  # lanes worked on together, few enough that their state stays in the CPU's cache

Records = Any
"""One record, or an array of them, of a type below."""


def record(floats: str, **others: type) -> np.dtype[np.void]:
    """Return the type of a record with some float fields, and others of given types."""
    return np.dtype([*((name, np.float64) for name in floats.split()), *others.items()], align=True)


LANE = record("truck_cost exponent weight margin share")
"""A lane's routes between existing terminals. A margin is a mean per container."""

ENTRY = record("pickup delivery exponent weight margin", offset=np.uint32)
"""A candidate on a lane that it reaches: its drayage costs, its routes to and from existing
terminals, and the lane's place in its block."""

TERM = record("sold built", packed=np.uint64, column=np.uint32, columns=np.uint32)
"""A lane's multipliers of the two parts of a price, and where its containers are packed."""

STATE = np.dtype(
    [*LANE.descr, *TERM.descr, *((n, np.uint32) for n in ("at_origin", "at_either", "listed"))],
    align=True,
)
"""A lane with some sites open. Its list holds the open sites that reach its origin, up to
`at_origin`; those at its destination, up to `at_either`; then the free ones at its destination."""

LEG, PRICE = record("cost appeal"), record("sold built")
LISTED, ROUTES = record("drayage margin", site=np.uint32), record("exponent weight")


class Entries(NamedTuple):
    """An instance, ready to be searched. An *entry* is a candidate on a lane that it reaches."""

    decay: Decay | None
    nest: float
    intermodal_weight: float
    rail: Records  # LEG: [candidate, candidate]
    lanes: Records  # LANE
    entries: Records  # ENTRY, by candidate and then by lane
    start: Ints  # [candidate, block + 1]: where a candidate's entries in each block begin


class LinearTerms(NamedTuple):
    """A sum over lifts: each site's price, times the lane's multipliers and containers."""

    prices: Records  # PRICE, by candidate
    lanes: Records  # TERM
    containers: Floats  # lane after lane, without the columns of zeros at either end
    columns: int

    @classmethod
    def of(cls, containers: Floats, mixes: Floats | None = None) -> "LinearTerms":
        """Return a column for each scenario of [lane, scenario], or one for two mixes of them."""
        lanes = np.zeros(len(containers), TERM)
        if mixes is not None:
            lanes["sold"], lanes["built"] = np.einsum("ls,ms->ml", containers, mixes)
            lanes["columns"] = 1
            return cls(None, lanes, np.ones(1), 1)
        lanes["sold"], lanes["built"], lanes["columns"] = 1.0, 1.0, containers.shape[1]
        packed = containers.ravel()
        if np.count_nonzero(containers) < 0.9 * containers.size:
            # Where each scenario has its own lanes, nearly all of the table is zeros to be skipped.
            kept = np.logical_or.accumulate(containers != 0, axis=1)
            kept &= np.logical_or.accumulate(containers[:, ::-1] != 0, axis=1)[:, ::-1]
            lanes["column"], lanes["columns"] = kept.argmax(axis=1), kept.sum(axis=1)
            packed = containers[kept]
        lanes["packed"] = np.cumsum(lanes["columns"]) - lanes["columns"]
        return cls(None, lanes, packed, containers.shape[1])

    def priced(self, sold: Floats, built: Floats) -> "LinearTerms":
        prices = np.empty(len(sold), PRICE)
        prices["sold"], prices["built"] = sold, built
        return self._replace(prices=prices)


class Block(NamedTuple):
    """Working space for one block of lanes."""

    lanes: Records  # STATE
    lists: Records  # LISTED: [position, lane]
    routes: Records  # ROUTES through each open site: [site, entry]

    @classmethod
    def of(cls, lanes: int, sites: int, free: int) -> "Block":
        lanes = min(BLOCK, lanes)
        lists = np.empty((2 * sites + free, lanes), LISTED)
        return cls(np.empty(lanes, STATE), lists, np.empty((sites, lanes), ROUTES))


def lay_out(transport: TransportModel, margin: Floats) -> tuple[Entries, Ints]:
    """Price each candidate's routes to existing terminals, where a lift earns `margin`.

    Also return the order of the lanes.
    """
    priced, terminals, terms = transport.priced, transport.terminals, transport.no_build.terms
    candidates, existing = terminals.candidates, np.array(terminals.existing, np.int64)
    drayage, hubs = priced.drayage_cost, transport.hub_builder.one_each(np.arange(len(margin)))
    rail, each = rail_cost(hubs.rail_miles, hubs.interline, priced.model), terms.member_appeal(hubs)
    earned = margin[:, None] * hubs.company_share
    earned, appeal = earned + earned.T, np.outer(each, each)
    order = _alike_together(priced.lanes, np.isfinite(drayage[ORIGIN, :, :candidates]))
    lanes = _with_constants(transport).part(order)

    def reach(end: int, group: Ints) -> Reach:
        cost = drayage[end].take(group, axis=1)
        place, hub = np.nonzero(np.isfinite(cost))
        return reach_of(len(cost), place, hub, cost[place, hub], np.ones(len(hub)))

    def price(records: Records, lanes: Lanes, *ways: tuple[Ints, Ints]) -> None:
        """Total the routes from some terminals to some others, and their mean margin."""
        logsums, margins = [], []
        for starts, ends in ways:
            first, last = (
                to_existing[end] if group is existing else reach(end, group)
                for end, group in enumerate((starts, ends))
            )
            pairs = np.ix_(starts, ends)
            routes = Routes(lanes, Legs(first, rail[pairs], appeal[pairs], last), priced.decay)
            logsums.append((weights := routes.weights()).logsum)
            if margin.any():
                margins.append(routes.times(rail=earned[pairs]).fraction_of(weights, lanes))
        logsum = np.logaddexp.reduce(logsums)
        shift = np.where(np.isfinite(logsum), logsum, 0.0)
        records["exponent"] = np.rint(shift / STEP)
        records["weight"] = np.exp(logsum - STEP * records["exponent"])
        records["margin"] = (
            np.multiply(margins, np.exp(logsums - shift)).sum(axis=0) if margins else 0.0
        )

    near = np.isfinite(drayage[:, :, :candidates]).transpose(2, 0, 1).copy()
    waiting = {
        site: np.flatnonzero(ends[ORIGIN][lanes.origin] | ends[DESTINATION][lanes.destination])
        for site, ends in enumerate(near)
    }
    offsets = np.cumsum([0, *map(len, waiting.values())])
    block_starts = np.arange(0, len(order) + BLOCK, BLOCK)
    laid = Entries(
        decay=priced.decay.unless_papers(),
        nest=priced.model.nest,
        intermodal_weight=transport.calibration.intermodal_weight,
        rail=np.empty((candidates, candidates), LEG),
        lanes=np.empty(len(order), LANE),
        entries=np.empty(offsets[-1], ENTRY),
        start=np.zeros((candidates, len(block_starts)), np.int64),
    )
    laid.rail["cost"], laid.rail["appeal"] = (a[:candidates, :candidates] for a in (rail, appeal))
    to_existing = reach(ORIGIN, existing), reach(DESTINATION, existing)
    price(laid.lanes, lanes, (existing, existing))
    laid.lanes["truck_cost"], laid.lanes["share"] = (
        lanes.truck_cost,
        transport.no_build.share[order],
    )

    def fill(site: int) -> int:
        reached, alone = waiting.pop(site), np.array([site])
        laid.start[site] = offsets[site] + np.searchsorted(reached, block_starts)
        entries, near = laid.entries[offsets[site] : offsets[site + 1]], lanes.part(reached)
        price(entries, near, (alone, existing), (existing, alone))
        entries["offset"] = reached % BLOCK
        entries["pickup"] = drayage[ORIGIN, :, site][near.origin]
        entries["delivery"] = drayage[DESTINATION, :, site][near.destination]
        return site + 1

    large = len(order) > MANY_LANES
    for done in (in_order if large else map)(fill, range(candidates)):
        if large:
            advance("Pricing the candidates' routes", done, candidates)
    return laid, order


def _with_constants(transport: TransportModel) -> Lanes:
    """Carry each lane's constant in its truck cost, so that no kernel needs to know of it."""
    lanes, model = transport.priced.lanes, transport.options
    shift = (
        transport.no_build.constant.by_lane - math.log(transport.calibration.intermodal_weight)
    ) / model.alpha
    if model.decay == "exponential":
        return lanes._replace(truck_cost=lanes.truck_cost + shift)
    factor = np.exp(shift.clip(-LARGEST_POWER, LARGEST_POWER))
    return lanes._replace(truck_cost=lanes.truck_cost * factor)


def _alike_together(lanes: Lanes, reach: Flags) -> Ints:
    """Order the lanes by which candidates reach their ends.

    The kernels' branches then repeat from lane to lane, and the CPU predicts them.
    """
    patterns = np.ascontiguousarray(np.packbits(reach, axis=1))
    rank = np.unique(patterns.view(f"V{patterns.shape[1]}")[:, 0], return_inverse=True)[1]
    return np.argsort(rank[lanes.origin] * len(rank) + rank[lanes.destination], kind="stable")
