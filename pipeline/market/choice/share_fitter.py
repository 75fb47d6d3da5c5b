"""Fit rail's constants to the shares that are on record, by Newton's method.

There is one unknown for each share to be met: that of all freight, of a band of distance, or of a
port. The fitter is working space for `calibrate`, which keeps only its `constants`.
"""

# Inlines pipeline/market/choice/sums/weights.py as of its checksum 14393c45.

import logging
import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from pipeline.arrays import Flags, Floats, Ints, totals_by
from pipeline.errors import InputError
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.constants import (
    BANDS,
    COMMITTED,
    DistanceCurve,
    RailConstants,
    band_of,
    one_step_on,
)
from pipeline.market.choice.mode_share import NO_ROUTES
from pipeline.market.choice.priced import LaneConstant, PricedInstance
from pipeline.market.choice.sums.weights import kernel
from pipeline.threads import each_part, summed

logger = logging.getLogger(__name__)

REACHABLE = 1e-5, 0.99  # shares of the freight that has a route; 0 and 1 need infinite constants
NEARLY = 0.05  # in log odds: a miss that one step of Newton's method all but removes
MET = 1e-6  # in log odds
NEWTON_STEP = 2.0  # the longest that is trusted from further off
NOTABLE_MISS = 0.02

# Two values follow the unknowns: for lanes of which nothing is on record, and for committed lanes.
UNRECORDED, OF_COMMITTED = -2, -1


class _Tally(NamedTuple):
    """The containers on the lanes that count towards each share. All are [share]."""

    total: Floats
    served: Floats  # those that have a route
    by_rail: Floats
    slopes: Floats  # [share, value]: the derivative of `by_rail`


class ShareFitter:
    """Lays the unknowns out over the lanes, and moves them toward their shares.

    A lane's constant lies part of the way from one value to the next, and its containers count
    towards at most one share. Call `aim_at` or `aim_by_distance`, and then `refit` repeatedly.
    """

    def __init__(self, priced: PricedInstance) -> None:
        self._priced, self._expected = priced, priced.scenarios.expected
        self._free = priced.network.committed < 0
        self._value = np.where(self._free, UNRECORDED, OF_COMMITTED).astype(np.int16)  # [lane]
        self._toward_next = np.zeros(len(self._free))  # [lane]
        self._counted_in = np.full(len(self._free), -1, np.int16)  # [lane]: a share, or -1
        self._labels: list[str] = []
        self._shares: list[float] = []
        self._curves: dict[str, tuple[int, tuple[float, ...]]] = {}  # the first value, and miles
        self._ports: dict[str, int] = {}
        self._first_port, self._reachable, self._last_miss = 0, REACHABLE, math.inf
        self._values: Floats | None = None
        self._laid_out = lru_cache(1)(self._lay_out)

    def aim_at(self, share: float) -> None:
        """Have one unknown, for the share of all freight."""
        self._reachable = 0.0, 1.0  # `choose_weight` has refused any other
        self._add("all freight", share, self._free)

    def aim_by_distance(self, observed: Floats) -> None:
        """Have an unknown for each band of domestic and of port freight, or else for each port.

        `observed` is each lane's share by rail, or NaN.
        """
        network, ports = self._priced.network, self._priced.network.ports
        port = np.where(self._free, ports.of_lane, -1)
        recorded = self._free & ~np.isnan(observed) & (self._expected > 0)
        recorded &= network.truck_miles >= self._priced.model.min_rail_miles
        stated = ~np.isnan(ports.rail_share)
        stated &= np.isin(np.arange(len(stated)), port[(port >= 0) & (self._expected > 0)])
        stated[port[recorded & (port >= 0)]] = False

        domestic = self._free & (port < 0)
        self._add_curve("domestic freight", domestic, recorded, observed)
        unrecorded, self._first_port = not self._shares and domestic.any(), len(self._shares)
        self._add_curve("port freight", port >= 0, recorded, observed)
        for row in np.flatnonzero(stated):
            self._ports[ports.names[row]] = len(self._shares)
            self._add(ports.names[row], float(ports.rail_share[row]), port == row)
        if not self._shares:
            raise InputError(
                "calibrate is 'by-distance', but no lane with freight has an observed_share, and "
                "no port has a rail_share. Add either, or give a share such as 0.21."
            )
        if unrecorded:
            logger.warning("No domestic lane has an observed_share, so they follow the ports'.")

    @property
    def constants(self) -> RailConstants:
        """The constants as last fitted."""
        assert self._values is not None
        values = self._values.tolist()
        curves = {
            label: DistanceCurve(miles, tuple(values[first : first + len(miles)]))
            for label, (first, miles) in self._curves.items()
        }
        return RailConstants(
            otherwise=values[UNRECORDED],
            domestic=curves.get("domestic freight"),
            at_ports=curves.get("port freight"),
            by_port={port: values[position] for port, position in self._ports.items()},
        )

    def start_afresh(self) -> None:
        """Forget the values, so that the next `refit` guesses them anew."""
        self._values = None

    def refit(self, assignment: Assignment) -> tuple[Assignment, float]:
        """Move the values toward the shares, for the routes' weights as they are.

        Return the assignment with the new constants, and about the miss that is left, in log odds.
        """
        values = self._guess(assignment) if self._values is None else self._values.copy()
        self._values = values

        def with_values() -> Assignment:
            return Assignment(assignment.choice, self._laid_out(values.tobytes()))

        tally = self._tally(with_values())
        (live,) = np.nonzero(tally.served > 0)
        if not len(live):
            return with_values(), 0.0
        served = tally.served[live]
        wanted = logit(((self._shares * tally.total)[live] / served).clip(*self._reachable))

        def misses(tally: _Tally) -> tuple[Floats, Floats]:
            """Return the misses in log odds, and their derivatives in the values."""
            share = (tally.by_rail[live] / served).clip(1e-300, 1 - 1e-15)
            slopes = tally.slopes[np.ix_(live, live)] / served[:, None]
            return logit(share) - wanted, slopes / (share * (1 - share))[:, None]

        def misses_at(trial: Floats) -> tuple[Floats, Floats]:
            values[live] = trial
            return misses(self._tally(with_values()))

        miss, slopes = misses(tally)
        step, left = np.linalg.lstsq(slopes, miss)[0], float(np.abs(miss).max())
        if left < MET:  # So a start that is already at equilibrium stays just as it is.
            left = 0.0
        elif left < NEARLY or (left < self._last_miss and np.abs(step).max() < NEWTON_STEP):
            values[live] -= step.clip(-NEWTON_STEP, NEWTON_STEP)
            self._last_miss = left
        else:
            from scipy.optimize import root  # It is slow to import, and seldom needed.

            values[live] = root(misses_at, values[live], jac=True, method="lm", tol=1e-9).x
            left = 0.0
        at_ports = live[live >= self._first_port]
        values[UNRECORDED] = values[at_ports if len(at_ports) else live].mean()
        return with_values(), left**2  # A step of Newton's method about squares the miss.

    def check_misses(self, assignment: Assignment, *, warn: bool) -> None:
        """Name each share that is missed."""
        tally = self._tally(assignment)
        if not tally.served.any():
            raise InputError(NO_ROUTES)
        reached = tally.served / tally.total, tally.by_rail / tally.total
        missed = [
            f"{label}, {got:.0%} for {share:.0%} ({served:.0%} has a route)"
            for label, share, served, got in zip(self._labels, self._shares, *reached, strict=True)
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
        """Put an unknown at the mean haul of each band of distance, for that band's share."""
        if not (counted := lanes & recorded).any():
            return
        first, boxes, miles = len(self._shares), self._expected, self._priced.network.truck_miles

        def add(part: slice, sums: Floats) -> None:
            rows = np.flatnonzero(counted[part]) + part.start
            self._counted_in[rows] = band = band_of(miles[rows])
            for row, amount in zip(sums, (1.0, miles[rows], observed[rows]), strict=True):
                row += totals_by(band, boxes[rows] * amount, len(BANDS))

        total, hauled, by_rail = summed(add, len(miles), [(3, len(BANDS))])[0]
        (used,) = np.nonzero(total)
        self._labels += [f"{label} at {BANDS[band].lower()} miles" for band in used]
        self._shares += (by_rail[used] / total[used]).tolist()
        mean_hauls = tuple((hauled[used] / total[used]).tolist())
        self._curves[label] = first, mean_hauls
        points, share_of_band = one_step_on(mean_hauls), first + np.cumsum(total > 0) - 1

        def place(part: slice) -> None:
            rows, known = (np.flatnonzero(some[part]) + part.start for some in (lanes, counted))
            position = np.interp(miles[rows], points, np.arange(len(points)))
            below = np.minimum(position.astype(np.int16), max(len(used) - 2, 0))
            self._value[rows], self._toward_next[rows] = first + below, position - below
            self._counted_in[known] = share_of_band[self._counted_in[known]]

        each_part(place, len(miles))

    def _guess(self, assignment: Assignment) -> Floats:
        """Return the values that would meet the shares if each share's lanes were all alike."""
        nest, weights = self._priced.model.nest, assignment.choice.weights
        log_odds = assignment.on_lanes(lambda rows: nest * weights.part(rows).logsum)
        kept = (self._counted_in >= 0) & np.isfinite(log_odds)
        served, total = (
            np.bincount(self._counted_in[kept], self._expected[kept] * amount, len(self._shares))
            for amount in (1.0, log_odds[kept])
        )
        unknowns = logit(np.clip(self._shares, *REACHABLE)) - total / served.clip(1e-300)
        return np.append(unknowns, [0.0, COMMITTED])

    def _lay_out(self, values_as_bytes: bytes) -> LaneConstant:
        values, constant = np.frombuffer(values_as_bytes).copy(), np.empty(len(self._value))
        slopes, below, part = np.diff(values, append=values[-1]), self._value, self._toward_next
        each_part(lambda at: _join(values, slopes, below[at], part[at], constant[at]), len(below))
        return LaneConstant(self._priced, constant)

    def _tally(self, assignment: Assignment) -> _Tally:
        weights, share_of = assignment.choice.weights, assignment.share_function()

        def add(at: slice, containers: Floats, slopes: Floats) -> None:
            lanes = self._value[at], self._toward_next[at], self._counted_in[at], self._expected[at]
            _add_up(containers, slopes, *lanes, weights.total[at], share_of(at, weights.part(at)))

        count = len(self._shares)
        containers, slopes = summed(add, len(self._value), [(count, 3), (count, count + 2)])
        total, served, by_rail = containers.T
        return _Tally(total, served, by_rail, slopes)


@kernel
def _join(values: Floats, slopes: Floats, below: Ints, part: Floats, constant: Floats) -> None:
    for lane in range(len(constant)):
        constant[lane] = values[below[lane]] + part[lane] * slopes[below[lane]]


@kernel
def _add_up(
    containers: Floats,
    slopes: Floats,
    below: Ints,
    part: Floats,
    counted_in: Ints,
    boxes: Floats,
    weight: Floats,
    share: Floats,
) -> None:
    """Add some lanes to a `_Tally`. `containers` is [share, (total, served, by rail)]."""
    for lane in range(len(below)):
        row = counted_in[lane]
        if row >= 0:
            by_rail = boxes[lane] * share[lane]
            slopes[row, below[lane]] += by_rail * (1.0 - share[lane]) * (1.0 - part[lane])
            slopes[row, below[lane] + 1] += by_rail * (1.0 - share[lane]) * part[lane]
            containers[row, 0] += boxes[lane]
            containers[row, 1] += boxes[lane] * (weight[lane] > 0.0)
            containers[row, 2] += by_rail
