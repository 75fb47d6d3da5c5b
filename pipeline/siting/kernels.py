"""The compiled loops of the choice model. docs/solver.md derives the bound in `scan_additions`.

A route's *weight* is (its utility / the truck's utility) ^ (1 / nest). A steep decay or a small
nest takes weights far outside the range of a float, so each is held as a mantissa and a *tier*:
mantissa x exp(TIER x tier). At ordinary settings every tier is 0 and costs one comparison.

The kernels share one file because numba's cache notices edits only to a function's own file.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numba

from pipeline.siting.arrays import Floats, Ints

TIER = 400.0
SHORTEST = 1e-9  # stands in for a route of no length, whose power utility would be infinite
BLOCK = 2048  # lanes worked on together, few enough that their state stays in the CPU's cache

Function = TypeVar("Function", bound=Callable[..., object])


def _compiled(function: Function) -> Function:
    # The kernels allocate nothing. Without numba's reference counts (_nrt) they compile
    # sooner, and threads do not contend for the counts of the arrays that they share.
    options = {"nogil": True, "cache": True, "error_model": "numpy", "_nrt": False}
    return cast(Function, numba.njit(**options)(function))  # type: ignore[call-overload]


class Decay(NamedTuple):
    exponential: bool
    rate: float  # alpha / nest


class Reach(NamedTuple):
    """For each place, the terminals of some group that lie within the drayage limit."""

    start: Ints  # [place + 1]
    terminal: Ints
    cost: Floats


class Choice(NamedTuple):
    """The prepared model. An *entry* is a candidate and a lane that it can serve."""

    decay: Decay
    nest: float
    intermodal_weight: float
    rail_cost: Floats  # [candidate, candidate]
    truck_cost: Floats  # [lane]
    # The routes between existing terminals, by lane. Margins are means per container.
    lane_tier: Ints
    lane_weight: Floats
    lane_margin: Floats
    lane_share: Floats
    # The routes between the candidate and existing terminals, by entry.
    entry_start: Ints  # [candidate, block + 1]
    entry_lane: Ints
    entry_tier: Ints
    entry_weight: Floats
    entry_margin: Floats
    entry_drayage: Floats  # [entry, at the origin or the destination]


class Stakes(NamedTuple):
    """What a lift is worth on each lane: revenue x sold - variable_cost x built."""

    revenue: Floats  # [candidate]
    variable_cost: Floats
    sold: Floats  # [lane]
    built: Floats
    containers: Floats  # [lane, column]: multiplies each lane's worth into the results
    span: Ints  # [lane, 2]: the range of columns that are not zero


class Block(NamedTuple):
    """Working space: the state of a block of lanes under the sites that are open."""

    tier: Ints  # [lane]
    weight: Floats
    margin: Floats
    share: Floats
    count: Ints  # [lane, list]. The lists: open at the origin, open and free at the destination
    member: Ints  # [lane, list, position]
    drayage: Floats
    site_tier: Ints  # [site, entry]: all of the routes through each open site
    site_weight: Floats


@_compiled
def _route(decay: Decay, cost: float, truck_cost: float) -> tuple[int, float]:
    """Return the tier and weight of one route."""
    if decay.exponential:
        power = decay.rate * (truck_cost - cost)
    else:
        ratio = truck_cost / (cost if cost > SHORTEST else SHORTEST)
        if decay.rate == 1.0:
            return 0, ratio
        power = decay.rate * math.log(ratio)
    if -TIER / 2 < power < TIER / 2:
        return 0, math.exp(power)
    tier = math.floor(power / TIER + 0.5)
    return tier, math.exp(power - TIER * tier)


@_compiled
def _align(tier: int, weight: float, other_tier: int, other: float) -> tuple[int, float, float]:
    """Return a tier for the sum of two weights, and the factor that brings each of them to it."""
    if tier == other_tier or other == 0.0:
        return tier, 1.0, 1.0
    if weight == 0.0:
        return other_tier, 1.0, 1.0
    if tier > other_tier:
        return tier, 1.0, math.exp(TIER * (other_tier - tier))
    return other_tier, math.exp(TIER * (tier - other_tier)), 1.0


@_compiled
def _share(nest: float, intermodal_weight: float, tier: int, weight: float) -> float:
    """Return the intermodal share of a lane whose routes have this weight in all."""
    if nest == 1.0 and tier == 0:
        odds = intermodal_weight * weight
    else:
        odds = intermodal_weight * math.exp(nest * (math.log(weight) + TIER * tier))
    return odds / (1.0 + odds) if odds < 1e300 else 1.0


@_compiled
def sum_routes(
    decay: Decay,
    starts: Reach,
    ends: Reach,
    rail: Floats,
    origin: Ints,
    destination: Ints,
    truck_cost: Floats,
    sums: Floats,
) -> None:
    """Total each lane's routes from one group of terminals to another.

    `rail[k, m]` holds a rail leg's cost and three attributes. `sums[lane]` receives the log of
    the total weight, the weighted means of those attributes, and the mean drayage cost.
    """
    for lane in range(len(origin)):
        tier, total, first, second, third, drayed = 0, 0.0, 0.0, 0.0, 0.0, 0.0
        for i in range(starts.start[origin[lane]], starts.start[origin[lane] + 1]):
            k = starts.terminal[i]
            for j in range(ends.start[destination[lane]], ends.start[destination[lane] + 1]):
                m = ends.terminal[j]
                if rail[k, m, 0] == math.inf:
                    continue
                drayage = starts.cost[i] + ends.cost[j]
                route_tier, weight = _route(decay, drayage + rail[k, m, 0], truck_cost[lane])
                if route_tier != tier:
                    tier, old, new = _align(tier, total, route_tier, weight)
                    total, drayed, weight = total * old, drayed * old, weight * new
                    first, second, third = first * old, second * old, third * old
                total += weight
                first += weight * rail[k, m, 1]
                second += weight * rail[k, m, 2]
                third += weight * rail[k, m, 3]
                drayed += weight * drayage
        scale = 1.0 / total if total > 0.0 else 0.0
        sums[lane, 0] = math.log(total) + TIER * tier
        sums[lane, 1] = first * scale
        sums[lane, 2] = second * scale
        sums[lane, 3] = third * scale
        sums[lane, 4] = drayed * scale


@_compiled
def _through(
    choice: Choice, stakes: Stakes, state: Block, site: int, entry: int, first_lane: int
) -> tuple[int, float, float, float, float]:
    """Total a lane's routes through one site, given the sites that are open.

    Return their tier, then the weight and the far terminals' weighted margin for routes to
    existing terminals, then the same two for routes to other open sites.
    """
    lane = choice.entry_lane[entry]
    i = lane - first_lane
    tier, direct = int(choice.entry_tier[entry]), choice.entry_weight[entry]
    paired, paired_margin = 0.0, 0.0
    for side in range(2):
        drayage = choice.entry_drayage[entry, side]
        if drayage == math.inf:
            continue
        for position in range(state.count[i, 1 - side]):
            other = state.member[i, 1 - side, position]
            rail = choice.rail_cost[site, other] if side == 0 else choice.rail_cost[other, site]
            if rail == math.inf:
                continue
            cost = drayage + state.drayage[i, 1 - side, position] + rail
            route_tier, weight = _route(choice.decay, cost, choice.truck_cost[lane])
            if route_tier != tier:
                tier, old, new = _align(tier, direct + paired, route_tier, weight)
                direct, paired, paired_margin = direct * old, paired * old, paired_margin * old
                weight *= new
            paired += weight
            paired_margin += weight * (
                stakes.revenue[other] * stakes.sold[lane]
                - stakes.variable_cost[other] * stakes.built[lane]
            )
    direct_margin = direct * choice.entry_margin[entry] * stakes.sold[lane]
    return tier, direct, direct_margin, paired, paired_margin


@_compiled
def _enlist(choice: Choice, state: Block, sites: Ints, block: int, side: int, into: int) -> None:
    """List, for each lane of a block, which of the sites reach one of its ends."""
    for site in sites:
        for entry in range(choice.entry_start[site, block], choice.entry_start[site, block + 1]):
            i = choice.entry_lane[entry] - block * BLOCK
            position = state.count[i, into]
            state.member[i, into, position] = site
            state.drayage[i, into, position] = choice.entry_drayage[entry, side]
            state.count[i, into] += choice.entry_drayage[entry, side] < math.inf


@_compiled
def _add(totals: Floats, row: int, amount: float, stakes: Stakes, lane: int) -> None:
    """Add an amount per container to one row of totals, for all of a lane's columns."""
    # Unsigned indices cannot wrap around, which lets the compiler vectorise the loop.
    for column in range(numba.uint64(stakes.span[lane, 0]), numba.uint64(stakes.span[lane, 1])):
        totals[row, column] += amount * stakes.containers[lane, column]


@_compiled
def _open(
    choice: Choice, stakes: Stakes, state: Block, sites: Ints, block: int, totals: Floats, row: int
) -> None:
    """Set a block's state with these sites open, and add the change in worth to `totals[row]`."""
    first_lane = block * BLOCK
    left = len(choice.truck_cost) - first_lane
    lanes = left if left < BLOCK else BLOCK
    for i in range(lanes):
        lane = first_lane + i
        state.tier[i], state.weight[i] = choice.lane_tier[lane], choice.lane_weight[lane]
        state.margin[i] = choice.lane_margin[lane] * stakes.sold[lane]
        state.share[i] = choice.lane_share[lane]
        state.count[i, 0] = state.count[i, 1] = state.count[i, 2] = 0
    for side in range(2):
        _enlist(choice, state, sites, block, side, side)

    for position in range(len(sites)):
        site = sites[position]
        first_entry = choice.entry_start[site, block]
        for entry in range(first_entry, choice.entry_start[site, block + 1]):
            lane = choice.entry_lane[entry]
            i = lane - first_lane
            tier, direct, margin, paired, _ = _through(
                choice, stakes, state, site, entry, first_lane
            )
            state.site_tier[position, entry - first_entry] = tier
            state.site_weight[position, entry - first_entry] = direct + paired
            if direct + paired == 0.0:
                continue
            margin += (direct + paired) * (
                stakes.revenue[site] * stakes.sold[lane]
                - stakes.variable_cost[site] * stakes.built[lane]
            )
            state.tier[i], old, new = _align(state.tier[i], state.weight[i], tier, direct + paired)
            before = state.weight[i] * old
            # A route between two open sites is met at both, so each brings half of its weight.
            state.weight[i] = before + (direct + paired / 2) * new
            state.margin[i] = (state.margin[i] * before + margin * new) / state.weight[i]

    for i in range(lanes):
        if state.count[i, 0] + state.count[i, 1]:
            lane = first_lane + i
            share = _share(choice.nest, choice.intermodal_weight, state.tier[i], state.weight[i])
            today = choice.lane_share[lane] * choice.lane_margin[lane] * stakes.sold[lane]
            state.share[i] = share
            if share * state.margin[i] != today:
                _add(totals, row, share * state.margin[i] - today, stakes, lane)


@_compiled
def count_lifts(
    choice: Choice, stakes: Stakes, state: Block, sets: Ints, first: int, last: int, totals: Floats
) -> None:
    """Evaluate each row of `sets` on a range of blocks.

    A set has a row of `totals` for the lifts of each site, then one for the change in worth.
    """
    size = sets.shape[1]
    for block in range(first, last):
        for index in range(len(sets)):
            row = index * (size + 1)
            _open(choice, stakes, state, sets[index], block, totals, row + size)
            for position in range(size):
                site = sets[index, position]
                first_entry = choice.entry_start[site, block]
                for entry in range(first_entry, choice.entry_start[site, block + 1]):
                    weight = state.site_weight[position, entry - first_entry]
                    if weight == 0.0:
                        continue
                    lane = choice.entry_lane[entry]
                    i = lane - block * BLOCK
                    tier = state.site_tier[position, entry - first_entry]
                    _, old, new = _align(state.tier[i], state.weight[i], tier, weight)
                    lifts = state.share[i] * (weight * new) / (state.weight[i] * old)
                    _add(totals, row + position, lifts, stakes, lane)


@_compiled
def scan_additions(
    choice: Choice,
    stakes: Stakes,
    state: Block,
    sites: Ints,
    free: Ints,
    slot: Ints,
    first: int,
    last: int,
    totals: Floats,
) -> None:
    """Price the addition of each free site to the open ones, visiting only that site's lanes.

    Row 0 of `totals` is the worth of the open sites, and the next rows the gain from each free
    site alone. If there are more rows, they bound what each free site gains in any company, and
    then what each ordered pair adds to that. `slot[site]` is a site's position in `free`.
    """
    count = len(free)
    bounding = len(totals) > 1 + count
    nest, intermodal_weight = choice.nest, choice.intermodal_weight
    for block in range(first, last):
        first_lane = block * BLOCK
        _open(choice, stakes, state, sites, block, totals, numba.int64(0))
        if bounding:
            _enlist(choice, state, free, block, numba.int64(1), numba.int64(2))
        for position in range(count):
            site = free[position]
            for entry in range(
                choice.entry_start[site, block], choice.entry_start[site, block + 1]
            ):
                lane = choice.entry_lane[entry]
                i = lane - first_lane
                sold, built = stakes.sold[lane], stakes.built[lane]
                own = stakes.revenue[site] * sold - stakes.variable_cost[site] * built
                tier, direct, direct_margin, paired, paired_margin = _through(
                    choice, stakes, state, site, entry, first_lane
                )
                tier, old, new = _align(state.tier[i], state.weight[i], tier, direct + paired)
                added = (direct + paired) * new
                earned = own * added + (direct_margin + paired_margin) * new
                total = state.weight[i] * old + added
                mean, before = state.margin[i], state.share[i]
                share, gain = before, 0.0
                if added > 0.0:
                    share = _share(nest, intermodal_weight, tier, total)
                    gain = share * (earned - mean * added) / total + mean * (share - before)
                    _add(totals, 1 + position, gain, stakes, lane)
                if not bounding:
                    continue

                if mean > 0.0 and earned < mean * added:
                    gain = share * (earned - mean * before * added) / total
                    if gain > mean * (share - before):
                        gain = mean * (share - before)
                if gain > 0.0:
                    _add(totals, 1 + count + position, gain, stakes, lane)

                drayage = choice.entry_drayage[entry, 0]
                if drayage == math.inf:
                    continue
                displaced = mean * (before if mean > 0.0 else 1.0 - nest * (1.0 - before))
                for listed in range(state.count[i, 2]):
                    other = state.member[i, 2, listed]
                    margin = own - displaced
                    margin += stakes.revenue[other] * sold - stakes.variable_cost[other] * built
                    cost = drayage + state.drayage[i, 2, listed] + choice.rail_cost[site, other]
                    if margin <= 0.0 or cost == math.inf:
                        continue
                    pair_tier, weight = _route(choice.decay, cost, choice.truck_cost[lane])
                    if pair_tier == tier and weight < total / 16:
                        flow = share * weight / total  # a little looser, and saves a power
                    else:
                        pair_tier, old, new = _align(tier, total, pair_tier, weight)
                        joint = total * old + weight * new
                        flow = _share(nest, intermodal_weight, pair_tier, joint)
                        flow *= weight * new / joint
                    row = 1 + (2 + position) * count + slot[other]
                    _add(totals, row, flow * margin, stakes, lane)
