"""Find the trains and shadow prices that agree with the freight that they attract.

Each round assigns the freight at the current guess, and then moves the guess:

    train_utility  becomes that which the freight on each leg earns
    lifts_price    rises by PRICE_STEP x ln(known lifts / lifts)
    capacity_price rises by PRICE_STEP x ln(capacity / lifts), but never above 0

During calibration, each round also refits rail's constants to today's shares.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.priced import LaneConstant, Supply
from pipeline.market.choice.route_choice import EquilibriumTerms
from pipeline.market.choice.trains import earned_utility, two_way_volume, with_new_hubs

TODAY_GAP, PLAN_GAP, ROUGH_GAP = 1e-6, 1e-4, 5e-3
"""Gaps that count as equilibrium. Every plan is measured from today's, so that is the tightest."""

MOST_ROUNDS = 400
MEMORY = 8  # rounds that an extrapolation looks back on
LONGEST_LEAP = 2.0  # in logs, beyond where a plain round would go
LARGEST_PRICE = 25.0  # in logs
PRICE_STEP = 0.7  # two priced terminals at the ends of one lane would overshoot on a whole step
FEW_LIFTS = 10.0  # below this, lifts are compared by their difference and not their ratio
NEXT_TO_NONE = 100.0  # lifts: no shadow price gives exactly none, so this many match a stated 0
EMPTY_LEGS_WEIGHT = 1e-3  # what all of a hub's legs count for in the gap if they have no freight


class Targets(NamedTuple):
    """What an equilibrium must meet, besides earning its trains."""

    refit_constants: Callable[[Assignment], tuple[Assignment, float]] | None = None
    """Moves rail's constants toward today's shares, and returns the miss that is left."""
    lifts: Floats | None = None  # [terminal]: its known lifts, or NaN
    capacity: Floats | None = None  # [terminal]: the most that it may lift, or NaN


NO_TARGETS = Targets()


class Step(NamedTuple):
    """One step of the fixed-point iteration: the next guess, and how far the last was from it."""

    guess: Floats
    importance: Floats  # of each coordinate of the guess, when steps are compared
    gap: float  # roughly the largest part by which any hub's or terminal's lifts would change


def equilibrium(
    supply: Supply,
    constant: LaneConstant,
    start: EquilibriumTerms,
    targets: Targets = NO_TARGETS,
    tolerance: float = PLAN_GAP,
) -> Assignment:
    """Return the assignment at equilibrium, or the nearest if some known lifts cannot be met."""
    trains, terminals = supply.priced.model.trains, len(start.lifts_price)
    size = max(supply.hubs.number.max(initial=-1) + 1, len(start.train_utility)) if trains else 0
    start = start._replace(train_utility=with_new_hubs(start.train_utility, size))
    latest = Assignment.of(supply, start, constant)
    if not trains and all(target is None for target in targets):
        return latest

    only_trains_move = False

    def one_round(guess: Floats) -> Step:
        nonlocal latest, only_trains_move
        terms, miss = unpacked(guess, terminals), 0.0
        latest = Assignment.of(supply, terms, latest.constant)
        if targets.refit_constants:
            latest, miss = targets.refit_constants(latest)
        lifts_price = _next_price(terms.lifts_price, targets.lifts, latest, LARGEST_PRICE)
        capacity_price = _next_price(terms.capacity_price, targets.capacity, latest, 0.0)
        earned = _next_trains(latest, targets)
        moved = np.abs([lifts_price - terms.lifts_price, capacity_price - terms.capacity_price])
        only_trains_move = max(moved.max(), miss) < ROUGH_GAP < earned.gap
        return Step(
            guess=packed(EquilibriumTerms(lifts_price, capacity_price, earned.guess)),
            importance=np.append(np.ones(2 * terminals), earned.importance),
            gap=max(moved.max(), earned.gap, miss),
        )

    settled = fixed_point(packed(start), one_round, tolerance)
    if targets.capacity is not None and (settled or not trains):
        _check_limits(latest, targets.capacity, settled)
    # Known lifts that cannot be met are for the caller to judge.
    if not settled and (targets.lifts is None or only_trains_move):
        raise InputError(
            f"Trains and freight reached no equilibrium in {MOST_ROUNDS} rounds: more trains draw "
            "so many more boxes that the two chase each other. Lower trains.elasticity or "
            "trains.half_volume, or raise a capacity."
        )
    return latest


def packed(terms: EquilibriumTerms) -> Floats:
    """Return the terms as one vector."""
    return np.concatenate([terms.lifts_price, terms.capacity_price, terms.train_utility.ravel()])


def unpacked(vector: Floats, terminals: int) -> EquilibriumTerms:
    """Undo `packed`, and bring each term within its bounds, which an extrapolation may leave."""
    lifts_price, capacity_price, train_utility = np.split(vector, [terminals, 2 * terminals])
    size = round(len(train_utility) ** 0.5)
    return EquilibriumTerms(
        lifts_price=lifts_price.clip(-LARGEST_PRICE, LARGEST_PRICE),
        capacity_price=capacity_price.clip(-LARGEST_PRICE, 0.0),
        train_utility=train_utility.reshape(size, size).clip(max=0.0),
    )


def _next_price(price: Floats, target: Floats | None, latest: Assignment, most: float) -> Floats:
    """Move shadow prices toward those at which each terminal would lift its target."""
    if target is None:
        return price
    shortfall = np.log((target + FEW_LIFTS) / (latest.lifts + FEW_LIFTS))
    price = price + PRICE_STEP * np.nan_to_num(shortfall, nan=0.0, posinf=LARGEST_PRICE)
    return np.asarray(price.clip(-LARGEST_PRICE, most))


def _next_trains(latest: Assignment, targets: Targets) -> Step:
    """Return the train_utility that an assignment's freight earns, as [hub number, hub number]."""
    trains, current = latest.priced.model.trains, latest.terms.train_utility
    if not trains:
        return Step(current, current, 0.0)
    # These three give the same flows. Each reuses what this round has already had to work out.
    if targets.lifts is not None or targets.capacity is not None:
        flows = latest.flows.rail
    elif targets.refit_constants:
        flows = latest.rail_flows(latest.choice.weights)
    else:
        flows = latest.rail_flows()
    volume = two_way_volume(latest.hubs, flows, len(current))
    earned = earned_utility(trains, volume)
    # A leg matters by its part of its hub's boxes.
    importance = volume / (volume.sum(axis=1, keepdims=True) + FEW_LIFTS)
    importance += EMPTY_LEGS_WEIGHT / (len(current) or 1)
    gap = (importance * np.abs(earned - current)).sum(axis=1).max(initial=0.0)
    return Step(earned, importance, gap)


def _check_limits(assignment: Assignment, capacity: Floats, settled: bool) -> None:
    excess = np.nan_to_num(assignment.lifts - 1.01 * capacity - NEXT_TO_NONE, nan=-np.inf)
    if excess.max() > 0 or not settled:
        worst = excess.argmax()
        raise InputError(
            f"{assignment.priced.network.terminals.names[worst]} cannot be held to its "
            f"capacity of {capacity[worst]:,.0f}: no shadow price turns enough freight away. "
            "Raise that capacity, or list the terminal in terminals.closed."
        )


def fixed_point(guess: Floats, one_round: Callable[[Floats], Step], tolerance: float) -> bool:
    """Repeat a round until its gap is within the tolerance, and say whether it got there.

    This is Anderson's acceleration: the next guess is the mix of the last few rounds' results
    whose steps most nearly cancel. It forgets those rounds whenever a step grows.
    """
    results: list[Floats] = []
    steps: list[Floats] = []
    for _ in range(MOST_ROUNDS):
        result, importance, gap = one_round(guess)
        if gap < tolerance:
            return True
        step = result - guess
        grew = steps and (importance * step**2).sum() > (importance * steps[-1] ** 2).sum()
        results = [*([] if grew else results[-MEMORY:]), result]
        steps = [*([] if grew else steps[-MEMORY:]), step]
        changes = np.diff(steps, axis=0)
        weighted = changes * importance
        gram = np.einsum("ak,bk->ab", weighted, changes)
        mix = np.linalg.lstsq(gram, np.einsum("ak,k->a", weighted, step), rcond=1e-12)[0]
        leap = np.einsum("a,ak->k", mix, np.diff(results, axis=0))
        guess = result - leap.clip(-LONGEST_LEAP, LONGEST_LEAP)
    return False
