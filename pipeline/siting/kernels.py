"""The compiled loops of the search. docs/solver.md derives the bound in `scan_additions`.

They count lifts, or sum them at the values that `money.Economics.lift_values` sets.
"""

# Inlines pipeline/market/choice/sums/weights.py as of its checksum 14393c45.

import math
from typing import Any

import numba

from pipeline.arrays import Floats, Ints
from pipeline.market.choice.sums.weights import (
    Decay,
    align,
    inlined,
    kernel,
    lane_share,
    route_weight,
)
from pipeline.siting.entries import BLOCK, Block, Entries, LinearTerms, Records

# A literal argument would compile a second copy of the callee; an unsigned index cannot wrap.
integer: Any = numba.int64
unsigned: Any = numba.uint64


@inlined
def _value(price: Records, lane: Records) -> Any:
    return price.sold * lane.sold + price.built * lane.built


@inlined
def _through(
    decay: Decay | None, rail: Records, lists: Records, site: int, entry: Records, lane: Records
) -> tuple[float, ...]:
    """Total a lane's routes through one site, given the sites that are open.

    Return their exponent, then the weight and the far terminals' weighted margin for routes to
    existing terminals, then the same two for routes to other open sites.
    """
    exponent, direct, paired, paired_margin = entry.exponent, entry.weight, 0.0, 0.0
    # The open sites at the origin pair with this one at the destination, and the reverse.
    first = integer(0 if entry.delivery < math.inf else lane.at_origin)
    last = integer(lane.at_either if entry.pickup < math.inf else lane.at_origin)
    for position in range(first, last):
        other = lists[unsigned(position), entry.offset]
        if position < lane.at_origin:
            leg = rail[other.site, unsigned(site)]
            cost = other.drayage + leg.cost + entry.delivery
        else:
            leg = rail[unsigned(site), other.site]
            cost = entry.pickup + leg.cost + other.drayage
        if cost < math.inf:
            route_exponent, weight = route_weight(decay, cost, lane.truck_cost)
            weight *= leg.appeal
            exponent, old, new = align(decay, exponent, direct + paired, route_exponent, weight)
            direct *= old
            paired = paired * old + weight * new
            paired_margin = paired_margin * old + weight * new * other.margin
    return exponent, direct, direct * entry.margin * lane.sold, paired, paired_margin


@inlined
def _enlist(
    entries: Records, lanes: Records, lists: Records, site: int, price: Records, pickup: bool
) -> None:
    """Append a site to the list of each lane whose origin, or whose destination, it reaches."""
    for index in range(len(entries)):
        entry = entries[index]
        lane = lanes[entry.offset]
        item = lists[lane.listed, entry.offset]
        item.site = site
        item.drayage = entry.pickup if pickup else entry.delivery
        item.margin = _value(price, lane)
        lane.listed += item.drayage < math.inf
        if pickup:
            lane.at_origin = lane.listed


@inlined
def _add(totals: Floats, row: int, amount: float, containers: Floats, lane: Records) -> None:
    """Add an amount per container to one row of totals, in each column where a lane has freight."""
    first, packed = unsigned(lane.column), lane.packed  # read once, or the loop is not vectorised
    for step in range(unsigned(lane.columns)):
        totals[unsigned(row), first + step] += amount * containers[packed + step]


@inlined
def _open(
    layout: Entries,
    terms: LinearTerms,
    state: Block,
    sites: Ints,
    block: int,
    totals: Floats,
    row: int,
) -> None:
    """Set a block's state with these sites open, and add the change in worth to `totals[row]`."""
    decay = layout.decay
    today = layout.lanes[block * BLOCK : (block + 1) * BLOCK]
    for offset in range(len(today)):
        lane, known, term = (
            state.lanes[offset],
            today[offset],
            terms.lanes[block * BLOCK + offset],
        )
        lane.truck_cost, lane.sold, lane.built = known.truck_cost, term.sold, term.built
        lane.packed, lane.column, lane.columns = term.packed, term.column, term.columns
        lane.exponent, lane.weight, lane.share = known.exponent, known.weight, known.share
        lane.margin = known.margin * term.sold
        lane.at_origin = lane.listed = 0
    for side in range(2):
        for position in range(len(sites)):
            site = sites[position]
            entries = layout.entries[layout.start[site, block] : layout.start[site, block + 1]]
            _enlist(entries, state.lanes, state.lists, site, terms.prices[site], side == 0)
    for offset in range(len(today)):
        state.lanes[offset].at_either = state.lanes[offset].listed

    for position in range(len(sites)):
        site = sites[position]
        price = terms.prices[site]
        entries = layout.entries[layout.start[site, block] : layout.start[site, block + 1]]
        for index in range(len(entries)):
            lane, routes = state.lanes[entries[index].offset], state.routes[position, index]
            routes.exponent, direct, margin, paired, _ = _through(
                decay, layout.rail, state.lists, site, entries[index], lane
            )
            routes.weight = direct + paired
            if routes.weight > 0.0:
                margin += routes.weight * (_value(price, lane))
                lane.exponent, old, new = align(
                    decay, lane.exponent, lane.weight, routes.exponent, routes.weight
                )
                before = lane.weight * old
                # A route between two open sites is met at both, so each brings half its weight.
                lane.weight = before + (direct + paired / 2) * new
                lane.margin = (lane.margin * before + margin * new) / lane.weight

    for offset in range(len(today)):
        lane = state.lanes[offset]
        if lane.listed:
            worth = lane.share * (today[offset].margin * lane.sold)
            lane.share = lane_share(decay, layout.intermodal_weight, lane.exponent, lane.weight)
            if lane.share * lane.margin != worth:
                _add(totals, row, lane.share * lane.margin - worth, terms.containers, lane)


@kernel
def count_lifts(
    layout: Entries,
    terms: LinearTerms,
    state: Block,
    sets: Ints,
    first: int,
    last: int,
    totals: Floats,
) -> None:
    """Evaluate each row of `sets` on a range of blocks.

    A set has a row of `totals` for the lifts of each site, then one for the change in worth.
    """
    decay, size = layout.decay, sets.shape[1]
    for block in range(first, last):
        for member in range(len(sets)):
            row = member * (size + 1)
            _open(layout, terms, state, sets[member], block, totals, row + size)
            for position in range(size):
                site = sets[member, position]
                entries = layout.entries[layout.start[site, block] : layout.start[site, block + 1]]
                for index in range(len(entries)):
                    lane, routes = state.lanes[entries[index].offset], state.routes[position, index]
                    if routes.weight > 0.0:
                        _, old, new = align(
                            decay, lane.exponent, lane.weight, routes.exponent, routes.weight
                        )
                        lifts = lane.share * (routes.weight * new) / (lane.weight * old)
                        _add(totals, row + position, lifts, terms.containers, lane)


@kernel
def scan_additions(
    layout: Entries,
    terms: LinearTerms,
    state: Block,
    sites: Ints,
    free: Ints,
    first: int,
    last: int,
    totals: Floats,
) -> None:
    """Price the addition of each free site to the open ones, visiting only that site's lanes.

    Row 0 of `totals` is the worth of the open sites, and the next rows the gain from each free
    site alone. If there are more rows, they bound what each free site gains in any company, and
    then what each ordered pair of free sites adds to that.
    """
    count = len(free)
    bounding = len(totals) > 1 + count
    decay, nest, intermodal_weight = layout.decay, layout.nest, layout.intermodal_weight
    for block in range(first, last):
        _open(layout, terms, state, sites, block, totals, integer(0))
        for position in range(count if bounding else 0):
            site = free[position]
            entries = layout.entries[layout.start[site, block] : layout.start[site, block + 1]]
            _enlist(entries, state.lanes, state.lists, position, terms.prices[site], not bounding)

        for position in range(count):
            site = free[position]
            price = terms.prices[site]
            entries = layout.entries[layout.start[site, block] : layout.start[site, block + 1]]
            for index in range(len(entries)):
                entry = entries[index]
                lane = state.lanes[entry.offset]
                own = _value(price, lane)
                exponent, direct, direct_margin, paired, paired_margin = _through(
                    decay, layout.rail, state.lists, site, entry, lane
                )
                exponent, old, new = align(
                    decay, lane.exponent, lane.weight, exponent, direct + paired
                )
                added = (direct + paired) * new
                earned = own * added + (direct_margin + paired_margin) * new
                total = lane.weight * old + added
                mean, before = lane.margin, lane.share
                share, gain = before, 0.0
                if added > 0.0:
                    share = lane_share(decay, intermodal_weight, exponent, total)
                    gain = share * (earned - mean * added) / total + mean * (share - before)
                    _add(totals, 1 + position, gain, terms.containers, lane)
                if not bounding:
                    continue

                if mean > 0.0 and earned < mean * added:
                    gain = share * (earned - mean * before * added) / total
                    if gain > mean * (share - before):
                        gain = mean * (share - before)
                if gain > 0.0:
                    _add(totals, 1 + count + position, gain, terms.containers, lane)

                displaced = mean * (before if mean > 0.0 else 1.0 - nest * (1.0 - before))
                for listed in range(lane.at_either, lane.listed if entry.pickup < math.inf else 0):
                    other = state.lists[unsigned(listed), entry.offset]
                    margin = own + other.margin - displaced
                    leg = layout.rail[site, free[other.site]]
                    cost = entry.pickup + leg.cost + other.drayage
                    if margin <= 0.0 or cost == math.inf:
                        continue
                    pair_exponent, weight = route_weight(decay, cost, lane.truck_cost)
                    weight *= leg.appeal
                    if pair_exponent == exponent and weight < total / 16:
                        flow = share * weight / total  # a little looser, and saves a power
                    else:
                        pair_exponent, old, new = align(
                            decay, exponent, total, pair_exponent, weight
                        )
                        joint = total * old + weight * new
                        flow = lane_share(decay, intermodal_weight, pair_exponent, joint)
                        flow *= weight * new / joint
                    row = 1 + (2 + position) * count + other.site
                    _add(totals, row, flow * margin, terms.containers, lane)
