"""Sums over routes where utility is exponential, so that a route's weight is a product of legs.

If A holds the weights of drayage, as places x hubs, and R those of rail, the routes of all lanes
total A R A'. With R A' at hand, a lane costs one step for each hub near its origin, and not one
for each pair of hubs. Weights here leave out the truck's, which is per lane.
"""

# Inlines pipeline/market/choice/sums/weights.py as of its checksum 14393c45.

from typing import NamedTuple

from pipeline.arrays import Floats, Ints, Rows
from pipeline.market.choice.sums.weights import inlined, kernel, unsigned

WIDEST = 500.0  # the most that the log of a route's weight may fall, for products to stay floats
DENSE = 4  # an origin with lanes to over 1 / DENSE of the places is quicker worked as a whole row


class Lanes(NamedTuple):
    """Each lane's two places, as positions, and its cost by truck all the way."""

    origin: Ints
    destination: Ints
    truck_cost: Floats

    def part(self, rows: Rows) -> "Lanes":
        return Lanes(*(column[rows] for column in self))  # type: ignore[arg-type]


class Reach(NamedTuple):
    """The drayage legs at one end of the lanes. A place's are start[place]:start[place + 1]."""

    start: Ints
    hub: Ints
    cost: Floats
    appeal: Floats  # multiplies the weight of every route on the leg


@inlined
def _same_origin(origin: Ints, first: int) -> int:
    """Return the end of a run of lanes with one origin, which are taken together for speed."""
    last = first + 1
    while last < len(origin) and origin[last] == origin[first]:
        last += 1
    return last


@kernel
def total_weights(
    lanes: Lanes, starts: Reach, weight: Floats, onward: Floats, row: Floats, total: Floats
) -> None:
    """Add up each lane's routes, given the `weight` of `starts`, and R A' as `onward`."""
    last = 0
    while (first := last) < len(total):
        last, origin = _same_origin(lanes.origin, first), lanes.origin[first]
        ends, sums = lanes.destination[first:last], total[first:last]
        dense = DENSE * len(ends) > len(row)
        for leg in range(starts.start[origin], starts.start[origin + 1]):
            rest, drayed = onward[starts.hub[leg]], weight[leg]
            for place in range(len(row) * (dense and drayed != 0)):
                row[place] += drayed * rest[place]
            for lane in range(len(ends) * (not dense and drayed != 0)):
                sums[lane] += drayed * rest[unsigned(ends[lane])]
        if dense:
            for lane in range(len(ends)):
                sums[lane] = row[unsigned(ends[lane])]
            row[:] = 0.0


@kernel
def spread(
    lanes: Lanes,
    starts: Reach,
    weight: Floats,
    onward: Floats,
    row: Floats,
    per_weight: Floats,
    leaving: Floats,
    on_pickup: Floats,
) -> None:
    """Add up A' (X / U), as hubs x destinations, for containers by rail X and total weights U.

    Also add the containers on each of `starts` to `on_pickup`, unless that is empty.
    """
    last = 0
    while (first := last) < len(per_weight):
        last, origin = _same_origin(lanes.origin, first), lanes.origin[first]
        ends, amounts = lanes.destination[first:last], per_weight[first:last]
        dense = DENSE * len(ends) > len(row)
        if dense:
            row[:] = 0.0
            for lane in range(len(ends)):
                row[unsigned(ends[lane])] += amounts[lane]
        for leg in range(starts.start[origin], starts.start[origin + 1]):
            rest, sums = onward[starts.hub[leg]], leaving[starts.hub[leg]]
            drayed, boxes = weight[leg], 0.0
            for place in range(len(row) * (dense and drayed != 0)):
                sums[place] += drayed * row[place]
            for lane in range(len(ends) * (not dense and drayed != 0)):
                sums[unsigned(ends[lane])] += drayed * amounts[lane]
            if len(on_pickup):
                for lane in range(len(ends)):
                    boxes += amounts[lane] * rest[unsigned(ends[lane])]
                on_pickup[leg] += drayed * boxes
