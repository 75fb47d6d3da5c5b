"""Find the trains, shadow prices and constants that agree with the freight that they attract."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.market.assignment import Assignment
from pipeline.market.calibration import LaneConstants
from pipeline.market.setting import Fit, OpenNetwork
from pipeline.market.trains import between_markets, frequency_utility

TODAY, PLAN, ROUGH = 1e-6, 1e-4, 5e-3
"""Gaps that count as equilibrium. Every plan is measured from today's, so that is the tightest."""

MOST_ROUNDS = 400
MEMORY = 8  # rounds that an extrapolation looks back on
LONGEST_LEAP = 2.0  # in logs, beyond where a plain round would go
LARGEST_PRICE = 25.0  # in logs
PRICE_STEP = 0.7  # two priced terminals at the ends of one lane would overshoot on a whole step
FEW_LIFTS = 10.0  # below this, lifts are compared by their difference and not their ratio
NEXT_TO_NONE = 100.0  # lifts: no shadow price gives exactly none, so this many match a stated 0


class Aims(NamedTuple):
    """What an equilibrium must meet, besides earning its trains. Lifts are by terminal, or NaN."""

    shares: LaneConstants | None = None
    lifts: Floats | None = None
    capacity: Floats | None = None


class Round(NamedTuple):
    """Where a point leads."""

    target: Floats
    weight: Floats  # how much each coordinate matters
    gap: float  # roughly the largest part by which a market's or terminal's lifts would change


def equilibrium(network: OpenNetwork, start: Fit, aims: Aims, tolerance: float) -> Assignment:
    """Return the assignment at equilibrium, or the nearest if some lifts cannot be met."""
    trains, hubs = network.setting.model.trains, network.hubs
    markets = max(hubs.number.max(initial=-1) + 1, len(start.frequency)) if trains else 0
    found = Assignment(network, replace(start, frequency=padded(start.frequency, markets)))
    if not (trains or any(aim is not None for aim in aims)):
        return found
    count = len(start.matching)

    def one_round(point: Floats) -> Round:
        nonlocal found
        matching, crowding = (
            point[: 2 * count].reshape(2, count).clip(-LARGEST_PRICE, LARGEST_PRICE)
        )
        frequency = point[2 * count :].reshape(markets, markets).clip(max=0.0)
        fit = Fit(found.fit.constant, matching, crowding.clip(max=0.0), frequency)
        found, miss = Assignment(network, fit), 0.0
        if aims.shares:
            found, miss = aims.shares.refit(found)

        prices = np.array([fit.matching, fit.crowding])
        for row, (aim, most) in enumerate([(aims.lifts, LARGEST_PRICE), (aims.capacity, 0.0)]):
            if aim is not None:
                short = np.log((aim + FEW_LIFTS) / (found.lifts + FEW_LIFTS))
                prices[row] += PRICE_STEP * np.nan_to_num(short, nan=0.0, posinf=LARGEST_PRICE)
                prices[row] = prices[row].clip(-LARGEST_PRICE, most)
        gap = np.abs(prices - [fit.matching, fit.crowding]).max()

        earned = parts = frequency
        if trains:
            priced = aims.lifts is not None or aims.capacity is not None
            flows = found.flows if priced else found.spread(drayage=False)
            volume = between_markets(hubs, flows.rail, markets)
            earned = frequency_utility(trains, volume)
            # A leg matters by its part of its market's boxes. One with none still counts a little.
            parts = volume / (volume.sum(axis=1, keepdims=True) + FEW_LIFTS) + 1e-3 / (markets or 1)
            gap = max(gap, (parts * np.abs(earned - frequency)).sum(axis=1).max(initial=0.0))
        return Round(
            np.append(prices, earned), np.append(np.ones(2 * count), parts), max(gap, miss)
        )

    point = np.concatenate([start.matching, start.crowding, found.fit.frequency.ravel()])
    settled = fixed_point(point, one_round, tolerance)
    if aims.capacity is not None and (settled or not trains):
        _check_limits(found, aims.capacity, settled)
    if not settled and aims.lifts is None:
        raise InputError(
            f"Trains and freight reached no equilibrium in {MOST_ROUNDS} rounds: more trains draw "
            "so many more boxes that the two chase each other. Lower trains.elasticity or "
            "trains.half_volume, or raise a capacity."
        )
    return found


def _check_limits(found: Assignment, capacity: Floats, settled: bool) -> None:
    excess = np.nan_to_num(found.lifts - 1.01 * capacity - NEXT_TO_NONE, nan=-np.inf)
    if excess.max() > 0 or not settled:
        worst = excess.argmax()
        raise InputError(
            f"{found.network.setting.network.terminals.names[worst]} cannot be held to its "
            f"capacity of {capacity[worst]:,.0f}: no shadow price turns enough freight away. "
            "Raise that capacity, or list the terminal in terminals.closed."
        )


def padded(frequency: Floats, markets: int) -> Floats:
    """Start a new market with the trains of a typical one."""
    known, wider = len(frequency), np.zeros((markets, markets))
    if known:
        wider[:known, known:] = np.median(frequency, axis=1, keepdims=True)
        wider[known:, :known] = wider[:known, known:].T
        wider[:known, :known] = frequency
    return wider


def fixed_point(point: Floats, one_round: Callable[[Floats], Round], tolerance: float) -> bool:
    """Iterate with Anderson's acceleration, which starts afresh if it makes matters worse."""
    targets: list[Floats] = []
    steps: list[Floats] = []
    for _ in range(MOST_ROUNDS):
        target, weight, gap = one_round(point)
        if gap < tolerance:
            return True
        step = target - point
        worse = steps and (weight * step**2).sum() > (weight * steps[-1] ** 2).sum()
        targets = [*([] if worse else targets[-MEMORY:]), target]
        steps = [*([] if worse else steps[-MEMORY:]), step]
        changes = np.diff(steps, axis=0)
        weighted = changes * weight
        gram = np.einsum("ak,bk->ab", weighted, changes)
        mix = np.linalg.lstsq(gram, np.einsum("ak,k->a", weighted, step), rcond=1e-12)[0]
        leap = np.einsum("a,ak->k", mix, np.diff(targets, axis=0))
        point = target - leap.clip(-LONGEST_LEAP, LONGEST_LEAP)
    return False
