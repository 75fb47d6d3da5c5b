"""The transport model of an instance: calibrated on today's network, and then asked about plans."""

import logging
import math
from copy import copy
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from pipeline.arrays import Flags, Floats, Ints, Sites, totals_by
from pipeline.demand.draws import Scenarios
from pipeline.errors import CAUTION, InputError, first_few
from pipeline.market import utility
from pipeline.market.assignment import Assignment
from pipeline.market.calibration import LaneConstants
from pipeline.market.carriers import Carriers
from pipeline.market.equilibrium import (
    FEW_LIFTS,
    NEXT_TO_NONE,
    PLAN,
    ROUGH,
    TODAY,
    Aims,
    equilibrium,
)
from pipeline.market.factored import Lanes
from pipeline.market.fingerprint import of_market
from pipeline.market.hub_builder import HubBuilder
from pipeline.market.hubs import Hubs
from pipeline.market.instance import Instance
from pipeline.market.mode_share import choose_weight, target_share
from pipeline.market.routes import DESTINATION, ORIGIN, Flows
from pipeline.market.setting import Fit, OpenNetwork, Setting
from pipeline.memo import Memo
from pipeline.study.solver import Options

logger = logging.getLogger(__name__)

MATCHED = 0.02


class Start(NamedTuple):
    """Today's fit, without its lanes or candidates. It only shortens the way to an equilibrium."""

    values: Floats | None  # of `LaneConstants`
    matching: Floats  # [existing terminal]
    frequency: Floats


class TransportModel:
    """An instance with its legs priced and its constants calibrated. Threads may share it."""

    unlimited: Assignment
    """The existing terminals at equilibrium, as if none had a limit of capacity."""
    no_build: Assignment
    """The same within their limits. Every plan is measured against it."""
    intermodal_weight: float
    stranded: Ints = np.arange(0)
    """The committed lanes that have no route, and so stay on trucks."""
    _values: Floats | None = None
    memo: Memo
    """Where results are kept that depend on today's market, but on no candidate."""

    def __init__(
        self, instance: Instance, options: Options, start: Start | None = None, *, warn: bool = True
    ) -> None:
        self.instance, self.terminals, self.options = instance, instance.network.terminals, options
        before = instance.today and TransportModel(instance.today, options, start, warn=warn)
        self._before_closures, self.scenarios = before, instance.demand(options.scenarios)
        Carriers(self.terminals, options).warn_of_unnamed()
        self.hub_builder = HubBuilder(
            instance.network, before.instance.network if before else None, options
        )
        self._warn = warn
        self.setting = self._priced(self.scenarios, warn=warn)
        self._existing = OpenNetwork(self.setting, self.hub_builder.hubs(()))
        if before:
            self.intermodal_weight = before.intermodal_weight
            fit = self._inherited(before.unlimited.fit, before.terminals.names)
            self._adopt(equilibrium(self._existing, fit, Aims(), TODAY))
        else:
            found = self._calibrated(start)
            self._adopt(found.with_fit(self._inherited(found.fit, self.terminals.names)))

    @property
    def today(self) -> "TransportModel":
        """The same model before the instance's closures."""
        return self._before_closures or self

    @property
    def committed(self) -> Floats:
        """The expected containers that are committed to each terminal, and can go through it."""
        terminal, count = self.instance.network.committed, len(self.terminals.names)
        lanes = np.setdiff1d(np.flatnonzero(terminal >= 0), self.stranded)
        return totals_by(terminal[lanes], self.scenarios.expected[lanes], count)[:count]

    @property
    def start(self) -> Start:
        """What another model of the same market can begin from."""
        today, fit = self.today, self.today.unlimited.fit
        return Start(today._values, fit.matching[today.terminals.candidates :], fit.frequency)

    def remember_in(self, memo: Memo) -> None:
        """Keep results from one run to the next."""
        if before := self._before_closures:
            before.remember_in(memo)
        self.memo = (before.memo if before else memo).of(of_market(self.no_build))

    def assign(self, sites: Sites, added: Floats | None = None) -> Assignment:
        """Bring the freight to equilibrium with some candidates open.

        An existing terminal among the sites is expanded by `added`, or else to `max_capacity`.
        """
        if not sites:
            return self.no_build
        if added is not None and max(sites) >= self.terminals.candidates:
            aims = Aims(capacity=self._limits(sites, added))
            return equilibrium(self._open(sites), self.no_build.fit, aims, PLAN)
        if sites not in self._known:
            aims = Aims(capacity=self._limits(sites))
            found = equilibrium(self._open(sites), self.no_build.fit, aims, PLAN)
            self._known[sites] = found.fit, found.flows
            return found
        fit, flows = self._known[sites]
        vars(found := Assignment(self._open(sites), fit))["flows"] = flows
        return found

    def earned_today(self, worth: Floats) -> Floats:
        """Return the company's earnings by scenario with no new site."""
        if (key := worth.tobytes()) not in self._earned:
            self._earned[key] = self.scenarios.totals(self.no_build.earnings(worth))
        return self._earned[key]

    def changed(self, options: Options) -> "TransportModel":
        """Return the model at other prices, with its calibration held."""
        other = copy(self)
        other.options = options
        other.setting = other._priced(self.scenarios, warn=False)
        other._existing = OpenNetwork(other.setting, self._existing.hubs)
        other._adopt(equilibrium(other._existing, self.unlimited.fit, Aims(), PLAN))
        return other

    def under(self, scenarios: Scenarios) -> "TransportModel":
        """Return the model with other freight, and all of its fit held."""
        other = copy(self)
        other.scenarios, other.setting = scenarios, replace(self.setting, scenarios=scenarios)
        other._before_closures = self._before_closures and self._before_closures.under(scenarios)
        other._existing = OpenNetwork(other.setting, self._existing.hubs)
        other._adopt(Assignment(other._existing, self.unlimited.fit))
        return other

    def response(self, bonus: Floats) -> tuple[Floats, Floats]:
        """Return the change in trains and in shadow prices, if each hub member had more utility."""
        fit, network, count = self.no_build.fit, copy(self._existing), self.terminals.candidates
        network.hubs = network.hubs._replace(membership=network.hubs.membership * np.exp(bonus))

        def change() -> Floats:
            after = equilibrium(network, fit, Aims(capacity=self._limits(())), 10 * PLAN).fit
            return np.append(
                after.frequency - fit.frequency, (after.crowding - fit.crowding)[count:]
            )

        trains, prices = np.split(self.memo.recall(change, "response", bonus), [fit.frequency.size])
        return trains.reshape(fit.frequency.shape), np.pad(prices, (count, 0))

    def predicted(self, left_out: Ints) -> Floats:
        """Return some existing terminals' lifts, from a fit to the known lifts of the others."""
        known, fit = self.terminals.lifts.copy(), self.unlimited.fit
        known[left_out] = np.nan
        start = replace(fit, matching=np.where(np.isnan(known), 0.0, fit.matching))
        return self._matched(start, known, copy(self._shares), ROUGH)[0].lifts[left_out]

    def hubs(self, sites: Sites) -> Hubs:
        """Return the hubs that a plan has. An expansion changes none."""
        return self.hub_builder.hubs(
            tuple(site for site in sites if site < self.terminals.candidates)
        )

    def _open(self, sites: Sites) -> OpenNetwork:
        return OpenNetwork(self.setting, self.hubs(sites))

    def _adopt(self, unlimited: Assignment) -> None:
        self.unlimited, self.no_build, self.memo = unlimited, unlimited, Memo()
        self._known: dict[Sites, tuple[Fit, Flows]] = {}  # with no array of lanes
        self._earned: dict[bytes, Floats] = {}
        if (limits := self._limits(())) is not None and (unlimited.lifts > limits).any():
            self._check_commitments(limits)
            self.no_build = equilibrium(self._existing, unlimited.fit, Aims(capacity=limits), TODAY)

    def _limits(self, sites: Sites, added: Floats | None = None) -> Floats | None:
        terminals, limits, at = self.terminals, self.terminals.capacity.copy(), list(sites)
        limits[at] = terminals.max_capacity[at] if added is None else limits[at] + added
        limits[: terminals.candidates] = np.nan
        return limits if self.options.capacity_limits and np.isfinite(limits).any() else None

    def _calibrated(self, start: Start | None) -> Assignment:
        """Fit today's constants and known lifts, together with the trains."""
        model, count = self.options, len(self.terminals.names)
        constants = LaneConstants(self.instance.network, self.scenarios.expected)
        self.intermodal_weight = float(model.intermodal_weight or 1.0)
        shares = constants if model.calibrate is not None else None
        self._shares = shares if model.match_lifts else None  # It is large, so kept only to refit.

        def uniform() -> Fit:
            constant = constants.on_lanes(constants.uniform(math.log(self.intermodal_weight)))
            return Fit(constant, np.zeros(count), np.zeros(count), np.zeros((0, 0)))

        if model.calibrate == "by-distance":
            observed = self.instance.lane_values("observed_share")
            constants.aim_by_distance(observed, model.min_rail_miles)
        elif model.calibrate is not None:
            free = self.scenarios.expected * constants.free
            observed = self.instance.lane_values("observed_share")
            logsum = equilibrium(self._existing, uniform(), Aims(), math.inf).weights.logsum
            self.intermodal_weight = choose_weight(model, free, logsum, observed)
            if not (model.trains or model.match_lifts):
                return Assignment(self._existing, uniform())
            constants.aim_at(target_share(model, free, observed))

        fit = uniform()
        if start:
            constants.start_from(start.values)
            matching = np.append(np.zeros(self.terminals.candidates), start.matching)
            fit = replace(fit, matching=matching, frequency=start.frequency)
        if model.match_lifts:
            found = self._match_known_lifts(fit)
        else:
            found = equilibrium(self._existing, fit, Aims(shares), TODAY)
        self._values = constants.values
        if model.calibrate == "by-distance":
            constants.check_misses(found, warn=self._warn)
        elif constants.values is not None:
            self.intermodal_weight = math.exp(constants.values[0])
        return found

    def _matched(
        self, start: Fit, known: Floats, shares: LaneConstants | None, tolerance: float
    ) -> tuple[Assignment, bool]:
        """Return the nearest fit to some lifts, and whether the calibration had to give way."""
        found = equilibrium(self._existing, start, Aims(shares, known), tolerance)
        if not (shares and _missed(found.lifts, known).any()):
            return found, False
        shares.values, start = None, replace(start, matching=0 * start.matching)
        start = equilibrium(self._existing, start, Aims(shares), tolerance).fit
        return equilibrium(self._existing, start, Aims(lifts=known), tolerance), True

    def _match_known_lifts(self, start: Fit) -> Assignment:
        known = self.terminals.lifts
        if np.isnan(known).all():
            raise InputError(
                "match_lifts is set, but no existing terminal has its lifts. "
                "Fill in the lifts column of the terminals, or remove match_lifts."
            )
        found, overrode = self._matched(start, known, self._shares, TODAY)
        if (missed := _missed(found.lifts, known)).any():
            rows = compress(zip(self.terminals.names, known, found.lifts, strict=True), missed)
            listed = first_few(f"{name} ({n:,.0f}; got {got:,.0f})" for name, n, got in rows)
            raise InputError(
                f"No fit reaches the lifts stated for {listed}. A terminal cannot lift "
                "more than the study's freight within its reach, nor less than is committed to it. "
                "Correct those lifts or leave them blank, or keep more of the freight."
            )
        if overrode and self._warn:
            logger.warning(
                "The stated lifts and calibrate cannot both be met, so the lifts are matched and "
                "rail's share departs from its target. Check that both are of the same freight."
            )
        return found

    def _inherited(self, fit: Fit, names: tuple[str, ...]) -> Fit:
        """Carry today's fit to these terminals. A site is as popular as the one that it joins."""
        known, count = dict(zip(names, fit.matching, strict=True)), len(self.terminals.names)
        matching = np.array([known.get(name, 0.0) for name in self.terminals.names])
        roster, inherits = self.hub_builder.roster, self.options.trains and fit.matching.any()
        for site in range(self.terminals.candidates if inherits else 0):
            neighbour, closeness = roster.nearest_alike(site)
            matching[site] = closeness * known.get(roster.names[neighbour], 0.0)
        return replace(fit, matching=matching, crowding=np.zeros(count))

    def _priced(self, scenarios: Scenarios, *, warn: bool) -> Setting:
        network, model = self.instance.network, self.options
        drayage, places = utility.drayage_cost(network, model), network.lane_places.copy()
        # A trip that is shorter than any train's would otherwise go by rail the long way round.
        places[:, network.truck_miles < model.min_rail_miles] = drayage.shape[1] - 1
        lanes = Lanes(places[ORIGIN], places[DESTINATION], utility.truck_cost(network, model))
        if len(committed := np.flatnonzero(network.committed >= 0)):
            dearest = self._dearest_routes(
                drayage, places[:, committed], network.committed[committed]
            )
            lanes.truck_cost[committed] = dearest.clip(1.0)
            self.stranded = committed[dearest < 0]
            if warn:
                _warn_of_stranded(self.instance, self.stranded, scenarios.expected)
        return Setting(network, model, scenarios, lanes, drayage)

    def _dearest_routes(self, drayage: Floats, places: Ints, terminal: Ints) -> Floats:
        """Price committed lanes' trucks as their dearest routes, for a constant to outweigh."""
        hubs = self.hub_builder.one_each(np.arange(len(self.terminals.names)))
        rail = utility.rail_cost(hubs.rail_miles, hubs.interline, self.options)
        terminal = terminal.clip(max=len(rail) - 1)  # One that has closed has no drayage.
        (pickup, delivery), rows = drayage[[[ORIGIN], [DESTINATION]], places], range(len(terminal))
        leaving = pickup[rows, terminal][:, None] + rail[terminal] + delivery
        arriving = pickup + rail.T[terminal] + delivery[rows, terminal][:, None]
        costs = np.concatenate([leaving, arriving], axis=1)
        return np.asarray(costs.max(axis=1, where=np.isfinite(costs), initial=-1.0))

    def _check_commitments(self, limits: Floats) -> None:
        boxes, names = self.committed, self.terminals.names
        for k in np.flatnonzero(boxes > limits)[:1]:
            raise InputError(
                f"{boxes[k]:,.0f} containers a year are committed to {names[k]}, whose capacity is "
                f"{limits[k]:,.0f}. Raise that capacity, or commit some to another terminal."
            )


def _missed(lifts: Floats, known: Floats) -> Flags:
    allowed = np.where(known == 0, NEXT_TO_NONE, MATCHED * (known + FEW_LIFTS))
    return np.asarray(np.abs(lifts - known) > allowed)


def _warn_of_stranded(instance: Instance, lanes: Ints, boxes: Floats) -> None:
    names, terminal = instance.network.terminals.names, instance.network.committed
    if len(lanes := lanes[terminal[lanes] < len(names)]):  # The others' terminals have closed.
        most = lanes[boxes[lanes].argmax()]
        origin, destination = instance.lanes[["origin", "destination"]].iloc[most]
        logger.warning(
            f"{CAUTION}{boxes[lanes].sum():,.0f} committed containers a year have no route, and "
            f"stay on trucks. The largest lane is from {origin} to {destination}, committed to "
            f"{names[terminal[most]]}. Check max_drayage_miles, min_rail_miles and the services."
        )
