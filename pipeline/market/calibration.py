"""Rail's alternative-specific constant on each lane, fitted to the shares that are on record."""

# Inlines pipeline/market/weights.py as of its checksum 14393c45.

import logging
import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import logit

from pipeline.arrays import Flags, Floats, Ints, totals_by
from pipeline.errors import InputError
from pipeline.market.assignment import Assignment
from pipeline.market.instance import Distances
from pipeline.market.mode_share import NO_ROUTES
from pipeline.market.weights import kernel
from pipeline.threads import each_part, summed

logger = logging.getLogger(__name__)

BAND_MILES = (0, 250, 500, 750, 1000, 1500, 2000)
BANDS = (*(f"{a:,} to {b:,}" for a, b in pairwise(BAND_MILES)), f"Over {BAND_MILES[-1]:,}")
COMMITTED = 40.0  # log odds at which a truck's share is lost in rounding
REACHABLE = 1e-5, 0.99  # shares of the freight that has a route; 0 and 1 need infinite constants
NEARLY = 0.05  # in log odds: a miss that one step of Newton's method all but removes
MET = 1e-6  # in log odds
NEWTON_STEP = 2.0  # the longest that is trusted from further off
NOTABLE_MISS = 0.02
TOTAL, SERVED, BY_RAIL = -3, -2, -1


def band_of(miles: Floats) -> Ints:
    return np.asarray(sum((miles > edge).view(np.int8) for edge in BAND_MILES[1:]))


class LaneConstants:
    """Spreads a few values over the lanes, and fits each value to one share.

    A lane's constant lies part of the way from one value to the next. After the fitted values come
    two more: for lanes of which nothing is on record, and for committed lanes.
    """

    def __init__(self, network: Distances, expected: Floats) -> None:
        self._miles, self._ports, self._expected = network.truck_miles, network.ports, expected
        self.free = network.committed < 0
        self._value = np.where(self.free, -2, -1).astype(np.int16)
        self._toward_next = np.zeros(len(expected))
        self._counted_in = np.full(len(expected), -1, np.int16)
        self._labels: list[str] = []
        self._shares: list[float] = []
        self._first_port, self._reachable, self._left = 0, REACHABLE, math.inf
        self._last = np.zeros(0), np.zeros(0)
        self.values: Floats | None = None
        """As last fitted."""

    def uniform(self, constant: float) -> Floats:
        """Return the values that give every lane one constant, unless it is committed."""
        return np.append(np.full(len(self._shares) + 1, constant), COMMITTED)

    def aim_at(self, share: float) -> None:
        """Have one value, for the share of all freight."""
        self._reachable = 0.0, 1.0  # `choose_weight` has refused any other
        self._add("all freight", share, self.free)

    def aim_by_distance(self, observed: Floats, min_rail_miles: float) -> None:
        """Have a value for each band of domestic and of port freight, or else for each port."""
        ports = self._ports
        port = np.where(self.free, ports.of_lane, -1)
        recorded = self.free & ~np.isnan(observed) & (self._expected > 0)
        recorded &= self._miles >= min_rail_miles
        stated = ~np.isnan(ports.rail_share)
        stated &= np.isin(np.arange(len(stated)), port[(port >= 0) & (self._expected > 0)])
        stated[port[recorded & (port >= 0)]] = False

        domestic = self.free & (port < 0)
        self._add_curve("domestic freight", domestic, recorded, observed)
        unrecorded, self._first_port = not self._shares and domestic.any(), len(self._shares)
        self._add_curve("port freight", port >= 0, recorded, observed)
        for row in np.flatnonzero(stated):
            self._add(ports.names[row], float(ports.rail_share[row]), port == row)
        if not self._shares:
            raise InputError(
                "calibrate is 'by-distance', but no lane with freight has an observed_share, and "
                "no port has a rail_share. Add either, or give a share such as 0.21."
            )
        if unrecorded:
            logger.warning("No domestic lane has an observed_share, so they follow the ports'.")

    def start_from(self, values: Floats | None) -> None:
        """Begin the next fit from another's values, if they are as many."""
        self.values = (
            values if values is not None and len(values) == len(self._shares) + 2 else None
        )

    def on_lanes(self, values: Floats) -> Floats:
        """Return each lane's constant. The same values give the same array."""
        if not np.array_equal(values, (last := self._last)[0]):
            slopes, found = np.diff(values, append=values[-1]), np.empty(len(self._value))
            below, part = self._value, self._toward_next
            each_part(lambda at: _join(values, slopes, below[at], part[at], found[at]), len(found))
            self._last = last = values.copy(), found
        return last[1]

    def refit(self, found: Assignment) -> tuple[Assignment, float]:
        """Move the values toward the shares, for the routes' weights as they are.

        Return the assignment with the new constants, and about the miss that is left, in log odds.
        """
        values = self._guess(found.inclusive_value) if self.values is None else self.values.copy()
        self.values = values

        @lru_cache(1)
        def tallied(key: bytes) -> Floats:
            nonlocal found
            found = found.with_constant(self.on_lanes(np.frombuffer(key)))
            return self._tally(found)

        total, served = tallied(values.tobytes())[:, [TOTAL, SERVED]].T
        (live,) = np.nonzero(served > 0)
        if not len(live):
            return found, 0.0
        wanted = logit(((self._shares * total)[live] / served[live]).clip(*self._reachable))

        def misses(trial: Floats) -> tuple[Floats, Floats]:
            values[live] = trial
            sums = tallied(values.tobytes())[live] / served[live, None]
            share = sums[:, BY_RAIL].clip(1e-300, 1 - 1e-15)
            return logit(share) - wanted, sums[:, live] / (share * (1 - share))[:, None]

        miss, slopes = misses(values[live])
        step, left = np.linalg.lstsq(slopes, miss)[0], float(np.abs(miss).max())
        if left < MET:  # So a start that is already at equilibrium stays just as it is.
            left = 0.0
        elif left < NEARLY or (left < self._left and np.abs(step).max() < NEWTON_STEP):
            values[live] -= step.clip(-NEWTON_STEP, NEWTON_STEP)
            self._left = left
        else:
            from scipy.optimize import (
                root,
            )  # It is slow to import, and a warm start never needs it.

            values[live] = root(misses, values[live], jac=True, method="lm", tol=1e-9).x
            left = 0.0
        at_ports = live[live >= self._first_port]
        values[-2] = values[at_ports if len(at_ports) else live].mean()
        return found.with_constant(self.on_lanes(values)), left**2

    def check_misses(self, found: Assignment, *, warn: bool) -> None:
        """Name each share that is missed."""
        sums = self._tally(found)
        if not sums[:, SERVED].any():
            raise InputError(NO_ROUTES)
        parts = (sums[:, [SERVED, BY_RAIL]] / sums[:, [TOTAL]]).tolist()
        missed = [
            f"{label}, {got:.0%} for {share:.0%} ({served:.0%} has a route)"
            for label, share, (served, got) in zip(self._labels, self._shares, parts, strict=True)
            if abs(got - share) > NOTABLE_MISS
        ]
        if missed and warn:
            logger.warning(
                f"Calibration misses some shares by rail: {'; '.join(missed)}. Add the terminals "
                "that serve that freight, or correct its share."
            )

    def _add(self, label: str, share: float, lanes: Flags) -> None:
        self._value[lanes] = self._counted_in[lanes] = len(self._shares)
        self._toward_next[lanes] = 0.0
        self._labels.append(label)
        self._shares.append(share)

    def _add_curve(self, label: str, lanes: Flags, recorded: Flags, observed: Floats) -> None:
        """Put a value at each band's mean haul, and join them, so that an edge is no cliff."""
        if not (counted := lanes & recorded).any():
            return
        first, boxes, miles = len(self._shares), self._expected, self._miles

        def add(part: slice, sums: Floats) -> None:
            rows = np.flatnonzero(counted[part]) + part.start
            self._counted_in[rows] = band = band_of(miles[rows])
            for row, amount in zip(sums, (1.0, miles[rows], observed[rows]), strict=True):
                row += totals_by(band, boxes[rows] * amount, len(BANDS))

        total, hauled, by_rail = summed(add, len(miles), [(3, len(BANDS))])[0]
        (used,) = np.nonzero(total)
        self._labels += [f"{label} at {BANDS[b].lower()} miles" for b in used]
        self._shares += (by_rail[used] / total[used]).tolist()

        # Rail's saving goes on growing past the last mean, so the line goes on for one more step.
        means, group = hauled[used] / total[used], first + np.cumsum(total > 0) - 1
        if len(means) > 1:
            means = np.append(means, 2 * means[-1] - means[-2])

        def place(part: slice) -> None:
            rows, known = (np.flatnonzero(some[part]) + part.start for some in (lanes, counted))
            position = np.interp(miles[rows], means, np.arange(len(means)))
            below = np.minimum(position.astype(np.int16), max(len(used) - 2, 0))
            self._value[rows], self._toward_next[rows] = first + below, position - below
            self._counted_in[known] = group[self._counted_in[known]]

        each_part(place, len(miles))

    def _guess(self, log_odds: Floats) -> Floats:
        counted_in, size = self._counted_in, len(self._shares)
        kept = (counted_in >= 0) & np.isfinite(log_odds)
        served, summed = (
            np.bincount(counted_in[kept], self._expected[kept] * amount, size)
            for amount in (1.0, log_odds[kept])
        )
        values = self.uniform(0.0)
        values[:size] = logit(np.clip(self._shares, *REACHABLE)) - summed / served.clip(1e-300)
        return values

    def _tally(self, found: Assignment) -> Floats:
        weights, share_of, count = found.weights, found.upper_level(), len(self._shares)

        def add(at: slice, sums: Floats) -> None:
            lanes = self._value[at], self._toward_next[at], self._counted_in[at], self._expected[at]
            _tally(sums, *lanes, weights.total[at], share_of(at, weights.part(at)))

        return summed(add, len(self._value), [(count, count + 5)])[0]


@kernel
def _join(values: Floats, slopes: Floats, below: Ints, part: Floats, found: Floats) -> None:
    for row in range(len(found)):
        found[row] = values[below[row]] + part[row] * slopes[below[row]]


@kernel
def _tally(
    sums: Floats,
    below: Ints,
    part: Floats,
    group: Ints,
    boxes: Floats,
    total: Floats,
    share: Floats,
) -> None:
    """For each share, total its rail containers' slope in each value, and then its containers."""
    for row in range(len(below)):
        if group[row] >= 0:
            tally, by_rail = sums[group[row]], boxes[row] * share[row]
            tally[below[row]] += by_rail * (1.0 - share[row]) * (1.0 - part[row])
            tally[below[row] + 1] += by_rail * (1.0 - share[row]) * part[row]
            tally[TOTAL] += boxes[row]
            tally[SERVED] += boxes[row] * (total[row] > 0.0)
            tally[BY_RAIL] += by_rail
