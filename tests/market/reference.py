"""The choice model's equations, written out literally, route by route.

It shares no code with the solver. Decimals have the range to need no scaling of utilities.
Where the model is calibrated, the solver's `Fit` is taken as a claim, and checked against the
equations. Trains are not restated here: test_properties.py tests what they must do.
"""

import math
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, setcontext
from functools import cache
from itertools import permutations

import numpy as np
from pytest import approx  # noqa: PT013
from scipy.optimize import brentq

from pipeline.market.choice.model import TransportModel
from tests.market.fitted import FitChecks, given


class ChoiceReference(FitChecks):
    def __init__(self, instance, options):
        setcontext(Context(prec=24, Emin=MIN_EMIN, Emax=MAX_EMAX))
        self.options = options
        self.terminals = {row["terminal"]: row for row in instance.terminals.to_dict("records")}
        self.role = {name: row["role"] for name, row in self.terminals.items()}
        self.candidates = sorted(k for k, role in self.role.items() if role == "candidate")
        self.existing = [k for k, role in self.role.items() if role != "candidate"]
        self.lanes = instance.lanes.to_dict("records")
        self.rail = {
            (row["from_terminal"], row["to_terminal"]): row["miles"]
            for row in instance.linehaul.to_dict("records")
        }
        self.pickup, self.delivery = {}, {}
        for row in instance.drayage.to_dict("records"):
            self.pickup[row["place"], row["terminal"]] = row["miles"]
            self.delivery[row["place"], row["terminal"]] = given(row, "return_miles", row["miles"])
        kept = {
            row["scenario"]: row["probability"]
            for row in instance.scenarios.to_dict("records")
            if not options.scenarios or row["scenario"] in options.scenarios
        }
        total = sum(kept.values())
        self.probability = {s: p / total if total else 1 / len(kept) for s, p in kept.items()}
        self.expected = [
            sum(p * lane[s] for s, p in self.probability.items()) for lane in self.lanes
        ]
        self.dock = {k: given(row, "port") for k, row in self.terminals.items()}
        self.services = [] if instance.services is None else instance.services.values.tolist()
        self.services = [row for row in self.services if not set(row) & set(options.must_not_open)]
        self.rail_share = {} if instance.ports is None else dict(instance.ports.dropna().values)
        self.size, self.constants = {}, [0.0] * len(self.lanes)
        self.weight = options.intermodal_weight or 1.0
        self.today = type(self)(instance.today, options) if instance.today else self
        claimed = options.match_lifts or options.calibrate == "by-distance"
        if claimed:
            self.adopt(TransportModel(instance, options))
        self.routes = [self.route_weights(lane) for lane in self.lanes]
        if instance.today:
            self.weight, self.constants = self.today.weight, self.today.constants
            assert all(size == approx(self.today.size[k]) for k, size in self.size.items())
        elif options.calibrate not in (None, "by-distance") and not options.match_lifts:
            self.calibrate()
        self.choices, self.lifts = cache(self.choices), cache(self.lifts)
        if claimed and not instance.today:
            self.check_sizes()

    # Choice

    def burden(
        self,
        truck=0.0,
        drayage=0.0,
        rail=0.0,
        terminals=0,
        drays=0,
        changes=0,
        port=None,
        extra=0.0,
    ):
        burden = truck + drayage + rail
        if cost := self.options.cost:
            truck_rate = cost.port_truck_rate if port and cost.port_truck_rate else cost.truck_rate
            speeds = cost.truck_mph, cost.drayage_mph, cost.rail_mph
            hours = np.divide((truck, drayage, rail), speeds).sum() if cost.value_of_time else 0.0
            burden = truck * truck_rate + drayage * cost.drayage_rate + rail * cost.rail_rate
            burden += terminals * cost.lift_charge + drays * cost.drayage_charge
            burden += changes * cost.interline_charge + extra
            burden += (hours + terminals * cost.dwell_hours) * cost.value_of_time
        return burden

    def utility(self, **trip):
        burden, alpha = Decimal(max(self.burden(**trip), 1e-9)), Decimal(self.options.alpha)
        return burden**-alpha if self.options.decay == "power" else (-alpha * burden).exp()

    def surcharge(self, k):
        finance, cost = self.options.finance, self.options.cost
        if not (finance and cost and self.role[k] == "candidate"):
            return 0.0
        charge = given(self.terminals[k], "revenue", finance.lift_revenue)
        return max(charge - max(cost.lift_charge, 35), 0)

    def port(self, lane):
        return next((lane[e] for e in ("origin", "destination") if "port:" in str(lane[e])), None)

    def dray(self, table, place, k):
        if self.dock[k]:
            return 0.0 if place == self.dock[k] else None
        return table.get((place, k))

    def in_port_reach(self, table, place, k):
        if self.options.port_reach_miles is None or "port:" not in str(place):
            return True
        trips = (self.dray(table, place, t) for t in self.existing)
        nearest = min([math.inf, *(miles for miles in trips if miles is not None)])
        return (self.dray(table, place, k) or 0) <= nearest + self.options.port_reach_miles

    def runs(self, k, m):
        """Say whether a train may run from one terminal to another."""
        pairs = [set(pair) for pair in self.services if "*" not in pair]
        limited = {t for pair in pairs for t in pair if [t, "*"] not in self.services}
        miles = self.rail.get((k, m), math.inf)
        long_enough = self.options.min_rail_miles <= miles < math.inf
        return k != m and long_enough and ({k, m} in pairs or not {k, m} & limited)

    def appeal(self, k, m):
        appeal = 1.0
        for end in (k, m):
            docks = sum(self.today.dock[t] == self.dock[end] for t in self.today.existing)
            docks *= bool(self.dock[end])
            appeal *= self.size.get(end, 1.0) / max(docks, 1)
        return appeal

    def legs(self, lane, k, m):
        """Return the drayage and rail miles of a route, or None if it cannot be used."""
        first, last = (
            self.dray(self.pickup, lane["origin"], k),
            self.dray(self.delivery, lane["destination"], m),
        )
        if not self.runs(k, m) or lane["truck_miles"] < self.options.min_rail_miles:
            return None
        ends = (self.pickup, lane["origin"]), (self.delivery, lane["destination"])
        reached = [self.in_port_reach(*end, t) for end, t in zip(ends, (k, m), strict=True)]
        if site := given(lane, "committed"):
            if site not in self.terminals:
                return None
            out, back = (math.inf if (d := self.dray(*end, site)) is None else d for end in ends)
            if site != (k if out <= back else m):
                return None
            reached[0 if out <= back else 1] = True
        if not all(reached):
            return None
        limit = (
            math.inf if self.options.max_drayage_miles is None else self.options.max_drayage_miles
        )
        miles = first, last, self.rail.get((k, m))
        if None in miles or math.inf in miles or max(first, last) > limit:
            return None
        return first + last, self.rail[k, m]

    def route_weights(self, lane):
        weights, rule = {}, self.options.interline
        for k, m in permutations(self.terminals, 2):
            if (legs := self.legs(lane, k, m)) is None:
                continue
            drayage, rail = legs
            changes = self.interline(k, m)
            if rule != "allowed" and changes:
                if rule == "forbidden":
                    continue
                rail += rule
            drays = sum(not self.dock[end] for end in (k, m))
            trip = {"drayage": drayage, "rail": rail, "drays": drays, "changes": changes}
            u = self.utility(**trip, terminals=2, extra=self.surcharge(k) + self.surcharge(m))
            weights[k, m] = u ** (1 / Decimal(self.options.nest)) * Decimal(self.appeal(k, m))
        return weights

    def interline(self, k, m):
        lists = (given(self.terminals[end], "railroad", "any").split(",") for end in (k, m))
        return not set.intersection(*({mark.strip() for mark in marks} for marks in lists))

    def ours(self, k, m):
        """Return the part of the boxes between two terminals that the company earns on at k."""

        def marks(t):
            return {mark.strip() for mark in given(self.terminals[t], "railroad", "any").split(",")}

        if self.role[k] != "own":
            return float(self.role[k] == "candidate")
        own = [marks(t) for t in self.existing if self.role[t] == "own"]
        company = set.intersection(*own) or set.union(*own)
        allowed = set(self.candidates) - set(self.options.must_not_open)
        if len(planned := company & set.union(*map(marks, allowed))) == 1:
            company = planned
        running = marks(k) & marks(m) or marks(k)
        return len(running & company) / len(running) if marks(k) & company else 1.0

    def company_lifts(self, sites, k, s):
        return sum(
            lane[s] * p * self.ours(*(pair if pair[0] == k else pair[::-1]))
            for lane, routes in zip(self.lanes, self.choices(sites), strict=True)
            for pair, p in routes.items()
            if k in pair
        )

    def odds(self, row, sites):
        """Return the weights of a lane's open routes, and the odds of rail against truck."""
        opened, lane = {*self.existing, *sites}, self.lanes[row]
        routes = {pair: u for pair, u in self.routes[row].items() if opened.issuperset(pair)}
        by_rail = sum(routes.values(), Decimal(0)) ** Decimal(self.options.nest)
        by_rail *= Decimal(self.weight) * Decimal(self.constants[row]).exp()
        return routes, by_rail / self.utility(truck=lane["truck_miles"], port=self.port(lane))

    def choices(self, sites):
        """Return, for each lane, the probability of each route between open terminals."""
        chosen = []
        for row, lane in enumerate(self.lanes):
            routes, odds = self.odds(row, sites)
            total, share = (
                sum(routes.values()),
                1 if given(lane, "committed") else odds / (1 + odds),
            )
            chosen.append({pair: float(share * u / total) for pair, u in routes.items()})
        return chosen

    def calibrate(self):
        target = self.options.calibrate
        if target == "observed":
            target = self.observed([r for r in self.free() if self.has_record(r)])

        def miss(log_weight):
            self.weight = math.exp(log_weight)
            return self.modelled(self.free()) - target

        self.weight = math.exp(brentq(miss, -460, 460, xtol=1e-12))

    def free(self):
        return [row for row, lane in enumerate(self.lanes) if not given(lane, "committed")]

    def has_record(self, row):
        return given(self.lanes[row], "observed_share") is not None

    def mean(self, rows, values):
        return np.average(list(values), weights=[self.expected[row] for row in rows])

    def observed(self, rows):
        return self.mean(rows, (self.lanes[row]["observed_share"] for row in rows))

    def modelled(self, rows):
        choices = self.choices(())
        return self.mean(rows, (sum(choices[row].values()) for row in rows))

    def transfers(self, sites, gateway):
        """Return a terminal's expected lifts of boxes that change railroad there."""

        def run(k, m):
            if not self.runs(k, m) or self.interline(k, m):
                return 0.0
            return self.appeal(k, m) * math.exp(-self.rail[k, m] / 200)

        inland, lifts = [k for k in self.existing if not self.dock[k]], 0.0
        for (k, m), flow in self.flows(sites).items() if self.options.gateway_share else ():
            if flow and self.interline(k, m):
                ways = {
                    (a, b): run(k, a) * self.closeness(a, b) * self.interline(a, b) * run(b, m)
                    for a, b in permutations(inland, 2)
                }
                direct = 1e-4 * math.exp(-self.rail[k, m] / 200)
                here = sum(weight for pair, weight in ways.items() if gateway in pair)
                lifts += self.options.gateway_share * flow * here / (sum(ways.values()) + direct)
        return lifts

    def expected_handled(self, sites, k):
        return self.expected_lifts(sites, k) + self.transfers(sites, k)

    def handled(self, sites, k, s):
        """A scenario's transfers are the expected ones, in proportion to all its moves by rail."""
        moves = {t: sum(self.lifts(sites, j, t) for j in self.terminals) for t in self.probability}
        usual = sum(p * moves[t] for t, p in self.probability.items())
        return self.lifts(sites, k, s) + self.transfers(sites, k) * moves[s] / (usual or 1)

    def saving(self, sites):
        """Return the fall in the mean price by rail: whole for old boxes, and half for new ones."""

        def price(row, routes):
            lane, nest = self.lanes[row], Decimal(self.options.nest)
            if not (share := sum(routes.values())):
                return self.burden(truck=lane["truck_miles"], port=self.port(lane))
            bare = {k: self.routes[row][k] / Decimal(self.appeal(*k)) for k in routes}
            paid = (p * float(-bare[k].ln() * nest) for k, p in routes.items())
            return sum(paid) / self.options.alpha / share

        total = 0.0
        for row in self.free():
            before, after = self.choices(())[row], self.choices(sites)[row]
            boxes = self.expected[row] * (sum(before.values()) + sum(after.values())) / 2
            fall = price(row, before) - price(row, after)
            if before:  # It is at most the gain on the best route, as a keener choice finds it.
                old, new = (sum(self.routes[row][k] ** 8 for k in on) for on in (before, after))
                fall = min(
                    fall, float((new / old).ln()) / 8 * self.options.nest / self.options.alpha
                )
            total += boxes * max(fall, 0)
        return total

    def surplus(self, sites):
        """Return the rise in shippers' surplus, where utility is linear in dollars."""
        rises = (
            self.expected[r]
            * float(((1 + self.odds(r, sites)[1]) / (1 + self.odds(r, ())[1])).ln())
            for r in self.free()
        )
        return sum(rises) / self.options.alpha

    def lifts(self, sites, k, s):
        return sum(
            lane[s] * p
            for lane, routes in zip(self.lanes, self.choices(sites), strict=True)
            for pair, p in routes.items()
            if k in pair
        )

    # What the plan does to the freight

    def owner_parts(self, routes):
        parts = {"own": 0.0, "competitor": 0.0, "truck": 1 - sum(routes.values())}
        for pair, p in routes.items():
            for ours in (self.ours(*pair), self.ours(*pair[::-1])):
                parts["own"] += p * ours / 2
                parts["competitor"] += p * (1 - ours) / 2
        return parts

    def shares(self, sites):
        parts = [self.owner_parts(routes) for routes in self.choices(sites)]
        return {
            owner: sum(h * part[owner] for h, part in zip(self.expected, parts, strict=True))
            / sum(self.expected)
            for owner in ("own", "competitor", "truck")
        }

    def sources(self, sites, k):
        """Class each lift at a site by who loses the freight at that end of the lane."""
        volume = dict.fromkeys(("truck", "competitor", "own"), 0.0)
        for h, before, after in zip(
            self.expected, self.choices(()), self.choices(sites), strict=True
        ):
            for end in (0, 1):
                lost = {
                    "truck": sum(after.values()) - sum(before.values()),
                    "competitor": 0,
                    "own": 0,
                }
                for pair, p in before.items():
                    ours = self.ours(pair[end], pair[1 - end])
                    lost["own"] += (p - after[pair]) * ours
                    lost["competitor"] += (p - after[pair]) * (1 - ours)
                lifted = h * sum(p for pair, p in after.items() if pair[end] == k)
                for source in volume if sum(lost.values()) > 0 else ():
                    volume[source] += lifted * lost[source] / sum(lost.values())
        return volume

    def expected_lifts(self, sites, k):
        return sum(p * self.lifts(sites, k, s) for s, p in self.probability.items())

    def miles(self, sites):
        """Return the expected container-miles by truck (with drayage), by train and as carloads."""
        truck = rail = carload = 0.0
        for h, lane, routes in zip(self.expected, self.lanes, self.choices(sites), strict=True):
            direct = h * (1 - sum(routes.values())) * lane["truck_miles"]
            carloads, others = given(lane, "carload_share", 0), given(lane, "other_mode_share", 0)
            truck, carload = truck + direct * (1 - carloads - others), carload + direct * carloads
            for pair, p in routes.items():
                drayage_miles, rail_miles = self.legs(lane, *pair)
                truck, rail = truck + h * p * drayage_miles, rail + h * p * rail_miles
        return truck, rail, carload
