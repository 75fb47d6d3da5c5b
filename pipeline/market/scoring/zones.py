"""The lanes of today's network, merged for `estimate`: from each place to a hundred or so zones.

A zone is the places that have the same best market. Both directions count together.
"""

# Inlines pipeline/market/choice/sums/weights.py as of its checksum 14393c45.

from dataclasses import dataclass

import numpy as np

from pipeline.arrays import Floats, Ints, per, totals_by
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.sums.weights import kernel
from pipeline.threads import summed

SOME = 1e-3  # the share that stands in for none, where a mean is weighted by boxes on rail


@dataclass(frozen=True)
class Zones:
    """Tables are [place, zone] unless marked, and all but the first two are means for a box."""

    boxes: Floats
    by_rail: Floats
    scale: Floats  # the odds of rail are scale x (weight of the routes) ^ nest
    free: Floats  # the part that is not committed
    port: Floats
    outbound: Floats
    truck_cost: Floats
    road_miles: Floats  # that a box avoids by going by rail
    growth: Floats  # [scenario, place]: its boxes over the expected
    drayage_cost: Floats  # [terminal, place]
    drayage_miles: Floats  # [terminal, place]
    far_weight: Floats  # [terminal, zone]: of drayage, against all that its places have
    far_cost: Floats  # [terminal, zone]

    @classmethod
    def of(cls, transport: TransportModel) -> "Zones":
        priced, today = transport.priced, transport.no_build
        network, model, expected = priced.network, priced.model, priced.scenarios.expected
        (origin, destination, truck_cost), hubs = priced.lanes, today.hubs
        cost = both_ways(priced.drayage_cost)
        drayage = np.exp(-priced.decay.rate * cost)
        best = np.maximum.reduceat(
            drayage[:, hubs.terminal] * today.choice.member_appeal, hubs.first_member, 1
        )
        total, kind = best.sum(axis=1), hubs.market[best.argmax(axis=1)]
        # Ports are calibrated apart, and a committed lane's end reaches just one terminal.
        kind[network.ports.places] = -1 - np.arange(len(network.ports.places))
        tied = np.isin(np.arange(len(kind)), network.lane_places[:, network.committed >= 0])
        kind = np.where(
            total > 0, 2 * kind + tied * ((drayage > 0).sum(axis=1) == 1), 2 * kind.max() + 2
        )
        zone = np.unique(kind, return_inverse=True)[1]
        places, zones = len(zone), zone.max() + 1
        share, odds_scale, far = (
            today.share,
            today.constant.odds_scale,
            total**model.nest,
        )

        def add(part: slice, tables: Floats, growth: Floats) -> None:
            ends, likely = (origin[part], destination[part]), share[part] + SOME
            amounts, moved = np.ones((8, len(likely))), priced.scenarios.on(part)
            amounts[1], amounts[2] = share[part], network.committed[part] < 0
            amounts[3], amounts[4] = network.ports.of_lane[part] >= 0, truck_cost[part]
            amounts[5] = likely * network.truck_miles[part] * network.direct_modes(part)["truck"]
            for outbound, (here, there) in ((1.0, ends), (0.0, ends[::-1])):
                amounts[6], amounts[7] = odds_scale[part] * far.take(there), outbound
                _add_rows(tables, here * zones + zone.take(there), expected[part], amounts)
                _add_rows(growth, here.astype(np.int64), likely, moved)

        def merged() -> Floats:
            shapes = (places * zones, 8), (places, len(priced.scenarios.names))
            tables, growth = summed(add, len(expected), shapes)
            return np.hstack([tables.reshape(places, -1), growth])

        tables, growth = np.hsplit(transport.memo.recall(merged, "zones", zone), [8 * zones])
        tables = tables.reshape(places, zones, 8).transpose(2, 0, 1).copy()
        boxes, by_rail, free, port, truck, road, scale, outbound = tables
        busy = by_rail.sum(axis=1) + SOME
        mean = (zone == np.arange(zones)[:, None]) * busy / totals_by(zone, busy)[:, None]
        reach = per(drayage, total[:, None])
        reach[:, : transport.terminals.candidates] = 0.0
        return cls(
            boxes=boxes,
            by_rail=by_rail,
            scale=per(scale, boxes),
            free=per(free, boxes),
            port=per(port, boxes),
            outbound=per(outbound, boxes),
            truck_cost=per(truck, boxes),
            road_miles=per(road, by_rail + SOME * boxes),
            growth=per(growth.T, (by_rail + SOME * boxes).sum(axis=1)),
            drayage_cost=cost.T.copy(),
            drayage_miles=finite(both_ways(network.drayage_miles)).T.copy(),
            far_weight=(mean @ reach).T.copy(),
            far_cost=per(mean @ (reach * finite(cost)), mean @ reach).T.copy(),
        )


def both_ways(cost: Floats) -> Floats:
    """Average the two directions of drayage or of rail. A leg that runs one way keeps its cost."""
    there, back = cost if cost.ndim == 3 else (cost, cost.T)
    return np.where(np.isinf(there + back), np.minimum(there, back), (there + back) / 2)


def finite(cost: Floats) -> Floats:
    """Put 0 for the cost of a leg that nothing can use."""
    return np.where(np.isinf(cost), 0.0, cost)


@kernel
def by_hub(
    hub: Ints,
    appeal: Floats,
    colocation_share: Floats,
    within_hub_power: int,
    drayage: Floats,
    cost: Floats,
    split: Floats,
    weight: Floats,
    mean_cost: Floats,
    pull: Floats,
) -> None:
    """Weigh each hub as its best member, and split its boxes among its members.

    This is `RouteChoice.routes` and `member_shares` on dense tables. `drayage` and `cost` are
    [member, place]. It fills `split` [member, place], and the last three [hub, place].
    """
    for member, place in np.ndindex(split.shape):
        near, at = drayage[member, place], (hub[member], place)
        weight[at] = max(weight[at], appeal[member] * near)
        split[member, place] = appeal[member] * colocation_share[member] * near**within_hub_power
        pull[at] += split[member, place]
    for member, place in np.ndindex(split.shape):
        if split[member, place]:
            split[member, place] /= pull[hub[member], place]
            mean_cost[hub[member], place] += split[member, place] * cost[member, place]


@kernel
def _add_rows(table: Floats, row: Ints, times: Floats, amounts: Floats) -> None:
    for lane in range(len(row)):
        for column in range(table.shape[1]):
            table[row[lane], column] += times[lane] * amounts[column, lane]
