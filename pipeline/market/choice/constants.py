"""Rail's alternative-specific constant, ln w, for any lane: a few numbers that calibration fits.

The constant stands for all that draws freight to rail, or keeps it off, besides cost and trains.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from pipeline.arrays import Floats, Ints, Rows
from pipeline.market.choice.priced import LaneConstant, PricedInstance
from pipeline.threads import by_lane

BAND_MILES = (0, 250, 500, 750, 1000, 1500, 2000)
BANDS = (*(f"{a:,} to {b:,}" for a, b in pairwise(BAND_MILES)), f"Over {BAND_MILES[-1]:,}")
COMMITTED = 40.0  # the constant of a committed lane: a truck's share is then lost in rounding


def band_of(miles: Floats) -> Ints:
    """Return the position in `BANDS` of each length of haul."""
    return np.asarray(sum((miles > edge).view(np.int8) for edge in BAND_MILES[1:]))


@dataclass(frozen=True)
class DistanceCurve:
    """The constant by road miles: straight lines between some points, so that there is no cliff.

    Rail's saving goes on growing past the last point, so the line goes on for one more step.
    """

    miles: tuple[float, ...]
    constants: tuple[float, ...]

    def at(self, miles: Floats) -> Floats:
        return np.asarray(np.interp(miles, one_step_on(self.miles), one_step_on(self.constants)))


def one_step_on(points: tuple[float, ...]) -> Floats:
    """Extend a list of two or more points by repeating its last step."""
    return np.array([*points, 2 * points[-1] - points[-2]] if len(points) > 1 else points)


@dataclass(frozen=True)
class RailConstants:
    """A lane takes its port's own constant, or else its kind's curve, or else `otherwise`."""

    otherwise: float
    domestic: DistanceCurve | None = None
    at_ports: DistanceCurve | None = None
    by_port: Mapping[str, float] = field(default_factory=dict)

    def on_lanes(self, priced: PricedInstance) -> LaneConstant:
        """Return the constant of each of an instance's lanes."""
        network, ports = priced.network, priced.network.ports
        own = np.array([*(self.by_port.get(name, np.nan) for name in ports.names), np.nan])

        def on(rows: Rows) -> Floats:
            miles, port = network.truck_miles[rows], ports.of_lane[rows]
            constant = np.full(len(miles), self.otherwise)
            for curve, lanes in ((self.domestic, port < 0), (self.at_ports, port >= 0)):
                if curve:
                    constant[lanes] = curve.at(miles[lanes])
            if self.by_port:
                constant = np.where(np.isnan(own[port]), constant, own[port])
            return np.where(network.committed[rows] >= 0, COMMITTED, constant)

        return LaneConstant(priced, by_lane(on, len(network.truck_miles)))
