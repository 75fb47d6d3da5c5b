"""The part of the reference that checks a claimed fit against the model's equations."""

import math
from itertools import permutations

import numpy as np
import pandas as pd
from pytest import approx  # noqa: PT013

EDGES = (250, 500, 750, 1000, 1500, 2000)


def given(row, column, default=None):
    return default if pd.isna(row.get(column)) else row[column]


class FitChecks:
    def adopt(self, transport):
        prices, constants = transport.no_build.terms.lifts_price, transport.calibration.constants
        self.weight = transport.calibration.intermodal_weight
        self.size = dict(zip(transport.terminals.names, np.exp(prices), strict=True))
        if self.options.calibrate == "by-distance":
            curves = filter(None, (constants.domestic, constants.at_ports))
            values = [value for curve in curves for value in curve.constants]
            self.spread_constants([*values, *constants.by_port.values()], constants.otherwise)

    def spread_constants(self, values, otherwise):
        """Give each lane its constant, and list the lanes and the share that each value is for."""
        counted = [r for r in self.free() if self.expected[r] and self.has_record(r)]
        counted = [r for r in counted if self.miles_of(r) >= self.options.min_rail_miles]
        self.constants, self.targets = [otherwise] * len(self.lanes), []
        for at_port in (False, True):
            rows = [r for r in self.free() if bool(self.port(self.lanes[r])) == at_port]
            bands, knots = {}, []
            for row in (row for row in rows if row in counted):
                bands.setdefault(sum(self.miles_of(row) > edge for edge in EDGES), []).append(row)
            for _, band in sorted(bands.items()):
                knots.append(np.array([self.mean(band, map(self.miles_of, band)), values.pop(0)]))
                self.targets.append((band, self.observed(band)))
            knots += [2 * knots[-1] - knots[-2]] if len(knots) > 1 else []
            for row in rows if knots else ():
                self.constants[row] = np.interp(self.miles_of(row), *np.transpose(knots))
        for port, share in sorted(self.rail_share.items()):
            rows = [row for row in self.free() if self.port(self.lanes[row]) == port]
            if any(self.expected[row] for row in rows) and not set(rows) & set(counted):
                self.targets.append((rows, share))
                for row in rows:
                    self.constants[row] = values[0]
                values.pop(0)

    def miles_of(self, row):
        return self.lanes[row]["truck_miles"]

    def flows(self, sites):
        flows = dict.fromkeys(permutations(self.terminals, 2), 0.0)
        for h, routes in zip(self.expected, self.choices(sites), strict=True):
            for pair, p in routes.items():
                flows[pair] += h * p
        return flows

    def closeness(self, k, m):
        a, b = (self.terminals[end] for end in (k, m))
        miles = min(self.rail.get((k, m), math.inf), self.rail.get((m, k), math.inf))
        if None not in (given(a, "lat"), given(b, "lat")):
            lat, other, east = map(math.radians, (a["lat"], b["lat"], a["lon"] - b["lon"]))
            chord = math.sin((lat - other) / 2) ** 2
            chord += math.cos(lat) * math.cos(other) * math.sin(east / 2) ** 2
            miles = 2 * 6_371_009 / 1609.344 * math.asin(math.sqrt(chord))
        return 1.0 if k == m else min(max(2 - 2 * miles / 50, 0), 1)

    def check_sizes(self):
        for k, size in self.size.items():
            stated = given(self.terminals[k], "lifts") if self.options.match_lifts else None
            if stated is None:
                assert size == approx(1)
            else:
                assert self.expected_handled((), k) == approx(stated, rel=0.02, abs=0.2)
