"""How the containers between hubs make up trains, and where they change railroad."""

import numpy as np

from pipeline.arrays import Floats, Ints, totals_by
from pipeline.market.hubs import Hubs
from pipeline.study.choice import Trains
from pipeline.threads import one_blas_thread

WEEKS = 52
FIRST_BOX = 1.0  # added to every volume, so that a leg with no freight yet can win some
DETOUR_MILES = 200.0  # assumed: a gateway this far out of the way is used 1 / e as much
NO_GATEWAY = 1e-4  # the appeal of staying on the train, which wins where gateways are very poor


def by_market(hubs: Hubs, flows: Floats, markets: int) -> Floats:
    """Total the containers between hubs, as [from market, to market]."""
    pair = hubs.number[:, None] * markets + hubs.number
    return totals_by(pair.ravel(), flows.ravel(), markets**2).reshape(markets, markets)


def between_markets(hubs: Hubs, flows: Floats, markets: int) -> Floats:
    """Total the containers between markets, both ways together."""
    one_way = by_market(hubs, flows, markets)
    return np.asarray(one_way + one_way.T)


def frequency_utility(trains: Trains, volume: Floats) -> Floats:
    """Return the log of a rail leg's appeal, given the containers between its two markets."""
    return np.asarray(-trains.elasticity * np.log1p(trains.half_volume / (volume + FIRST_BOX)))


def leg_appeal(
    trains: Trains | None, hubs: Hubs, earned: Floats, rows: Ints | slice = slice(None)
) -> Floats:
    """Return the appeal of rail legs from some hubs: what is earned, or else what is promised."""
    promised = hubs.promised_trains[rows]
    if not trains:
        return np.ones(promised.shape)
    utility = earned[hubs.number[rows]].take(hubs.number, 1)
    if promised.any():
        filling = promised * 2 * WEEKS * trains.containers_per_train
        utility = np.maximum(utility, frequency_utility(trains, filling))
    return np.asarray(np.exp(utility))


def trains_per_week(trains: Trains, outbound: Floats, inbound: Floats) -> Floats:
    """Count the trains each way that the busier direction fills."""
    return np.asarray(np.maximum(outbound, inbound) / (WEEKS * trains.containers_per_train))


def transfers(hubs: Hubs, appeal: Floats, changing: Floats) -> Floats:
    """Return each hub's lifts of boxes in transit.

    `changing` boxes, as [from hub, to hub], are lifted off one railroad and on to another at a
    gateway: two inland hubs in one city. `appeal` is that of the legs to it and from it.
    """
    straight = np.exp(-hubs.rail_miles / DETOUR_MILES)
    run = straight * appeal * ~hubs.interline
    with one_blas_thread():
        total = run @ hubs.interchange @ run + NO_GATEWAY * straight
        per_weight = np.divide(changing, total, out=np.zeros(total.shape), where=total > 1e-200)
        crossing = hubs.interchange * (run.T @ per_weight @ run.T)
    return np.asarray(crossing.sum(axis=0) + crossing.sum(axis=1))
