"""Sums over routes under any utility, taken one route at a time."""

# Inlines pipeline/market/choice/sums/weights.py as of its checksum 14393c45.

import math
from typing import NamedTuple

from pipeline.arrays import Floats
from pipeline.market.choice.sums.factored import Lanes, Reach
from pipeline.market.choice.sums.weights import STEP, Decay, align, kernel, route_weight


class Legs(NamedTuple):
    """The three legs of every route. Those by rail are [from hub, to hub]."""

    pickup: Reach
    rail_cost: Floats
    rail_appeal: Floats
    delivery: Reach


@kernel
def total_weights(
    lanes: Lanes, legs: Legs, decay: Decay | None, total: Floats, exponents: Floats
) -> None:
    """Total each lane's routes, as total x exp(STEP x exponent)."""
    starts, ends = legs.pickup, legs.delivery
    for lane in range(len(total)):
        origin, destination = lanes.origin[lane], lanes.destination[lane]
        exponent, summed, truck_cost = 0.0, 0.0, lanes.truck_cost[lane]
        for i in range(starts.start[origin], starts.start[origin + 1]):
            if starts.appeal[i] == 0.0:
                continue
            for j in range(ends.start[destination], ends.start[destination + 1]):
                k, m = starts.hub[i], ends.hub[j]
                cost = starts.cost[i] + ends.cost[j] + legs.rail_cost[k, m]
                appeal = starts.appeal[i] * ends.appeal[j] * legs.rail_appeal[k, m]
                if cost < math.inf and appeal != 0.0:
                    route_exponent, weight = route_weight(decay, cost, truck_cost)
                    exponent, old, new = align(decay, exponent, summed, route_exponent, weight)
                    summed = summed * old + weight * appeal * new
        total[lane], exponents[lane] = summed, exponent


@kernel
def spread(
    lanes: Lanes,
    legs: Legs,
    decay: Decay | None,
    carried: Floats,
    total: Floats,
    exponents: Floats,
    on_pickup: Floats,
    on_rail: Floats,
    on_delivery: Floats,
) -> None:
    """Add the containers that each lane sends by rail to the legs of its routes."""
    starts, ends = legs.pickup, legs.delivery
    for lane in range(len(total)):
        if carried[lane] == 0.0:
            continue
        origin, destination = lanes.origin[lane], lanes.destination[lane]
        truck_cost, scaled_exponent, scale = lanes.truck_cost[lane], math.nan, 0.0
        for i in range(starts.start[origin], starts.start[origin + 1]):
            for j in range(ends.start[destination], ends.start[destination + 1]):
                k, m = starts.hub[i], ends.hub[j]
                cost = starts.cost[i] + ends.cost[j] + legs.rail_cost[k, m]
                if cost < math.inf:
                    exponent, weight = route_weight(decay, cost, truck_cost)
                    if exponent != scaled_exponent:
                        scaled_exponent = exponent
                        scale = math.exp(STEP * (exponent - exponents[lane])) / total[lane]
                    appeal = starts.appeal[i] * ends.appeal[j] * legs.rail_appeal[k, m]
                    boxes = weight * scale * appeal * carried[lane]
                    on_pickup[i] += boxes
                    on_rail[k, m] += boxes
                    on_delivery[j] += boxes
