"""The trains that the freight between two hubs earns, and where boxes change railroad.

A thin leg gets few trains, so shippers avoid it. With Q containers a year between two hubs, in both
directions together, the weight of every route on that leg is multiplied by

    appeal = ((Q + 1) / (Q + 1 + half_volume)) ^ elasticity

Q depends on the appeal in its turn, so `equilibrium.py` iterates until the two agree.
"""

import numpy as np

from pipeline.arrays import Floats, Ints, totals_by
from pipeline.market.choice.hubs import Hubs
from pipeline.market.instance.network import WEEKS
from pipeline.study.choice import Trains
from pipeline.threads import one_blas_thread

FIRST_BOX = 1.0  # added to every volume, so that a leg with no freight yet can win some
DETOUR_MILES = 200.0  # assumed: a gateway this far out of the way is used 1 / e as much
NO_GATEWAY = 1e-4  # the appeal of staying on the train, which wins where gateways are very poor


def one_way_volume(hubs: Hubs, flows: Floats, size: int) -> Floats:
    """Lay out `flows` [from hub, to hub] by the hubs' numbers, in a table `size` wide."""
    pair = hubs.number[:, None] * size + hubs.number
    return totals_by(pair.ravel(), flows.ravel(), size**2).reshape(size, size)


def two_way_volume(hubs: Hubs, flows: Floats, size: int) -> Floats:
    """Return Q: the containers between each pair of hubs, both ways, by the hubs' numbers."""
    one_way = one_way_volume(hubs, flows, size)
    return np.asarray(one_way + one_way.T)


def earned_utility(trains: Trains, volume: Floats) -> Floats:
    """Return ln(appeal) of the trains that Q containers a year earn."""
    return np.asarray(-trains.elasticity * np.log1p(trains.half_volume / (volume + FIRST_BOX)))


def train_appeal(
    trains: Trains | None, hubs: Hubs, train_utility: Floats, rows: Ints | slice = slice(None)
) -> Floats:
    """Return the appeal of the rail legs from some hubs, as [from hub, to hub].

    `train_utility` is ln(appeal) by the hubs' numbers. A leg that is promised t trains a week has
    at least the appeal of the volume that would fill them: 2 x 52 x t x containers_per_train.
    """
    promised = hubs.promised_trains[rows]
    if not trains:
        return np.ones(promised.shape)
    utility = train_utility[hubs.number[rows]].take(hubs.number, 1)
    if promised.any():
        filling = promised * 2 * WEEKS * trains.containers_per_train
        utility = np.maximum(utility, earned_utility(trains, filling))
    return np.asarray(np.exp(utility))


def with_new_hubs(train_utility: Floats, size: int) -> Floats:
    """Widen a table of ln(appeal), with a first guess for the equilibrium to start from.

    A leg between a new hub and an old one starts at the old one's median, and one between two new
    hubs at 0, the best.
    """
    known, wider = len(train_utility), np.zeros((size, size))
    if known and size:
        wider[:known, known:] = np.median(train_utility, axis=1, keepdims=True)
        wider[known:, :known] = wider[:known, known:].T
        wider[:known, :known] = train_utility
    return wider


def trains_per_week(trains: Trains, outbound: Floats, inbound: Floats) -> Floats:
    """Count the trains each way that the busier direction fills. It is only for reports."""
    return np.asarray(np.maximum(outbound, inbound) / (WEEKS * trains.containers_per_train))


def transfers(hubs: Hubs, appeal: Floats, changing: Floats) -> Floats:
    """Return each hub's lifts of boxes in transit, as [hub].

    `changing` boxes, as [from hub, to hub], are lifted off one railroad and on to another at a
    gateway: two hubs a and b in one city. With run = appeal x exp(-rail miles / DETOUR_MILES) on
    each railroad's own legs, they choose it in proportion to

        run(from, a) x interchange(a, b) x run(b, to)
    """
    straight = np.exp(-hubs.rail_miles / DETOUR_MILES)
    run = straight * appeal * ~hubs.interline
    with one_blas_thread():
        total = run @ hubs.interchange @ run + NO_GATEWAY * straight
        per_weight = np.divide(changing, total, out=np.zeros(total.shape), where=total > 1e-200)
        crossing = hubs.interchange * (run.T @ per_weight @ run.T)
    return np.asarray(crossing.sum(axis=0) + crossing.sum(axis=1))
