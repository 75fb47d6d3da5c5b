"""The transport model of an instance: it holds a calibration, and assigns any plan from it."""

import logging

import numpy as np

from pipeline.arrays import Floats, Ints, Sites, totals_by
from pipeline.errors import CAUTION, InputError
from pipeline.lazy import cached_property
from pipeline.market.choice import fingerprint
from pipeline.market.choice.assignment import Assignment, Worth
from pipeline.market.choice.calibration import Calibration, calibrate
from pipeline.market.choice.carriers import Carriers
from pipeline.market.choice.equilibrium import TODAY_GAP, Targets, equilibrium
from pipeline.market.choice.hub_builder import HubBuilder
from pipeline.market.choice.hubs import Hubs
from pipeline.market.choice.priced import PricedInstance, Supply
from pipeline.market.choice.route_choice import EquilibriumTerms
from pipeline.market.instance import Instance
from pipeline.memo import Memo
from pipeline.study.solver import Options

logger = logging.getLogger(__name__)

NO_MEMO = Memo()


class TransportModel:
    """An instance, its prices and a calibration. It never changes, so threads may share it.

    Without a `calibration`, one is fitted to the instance. To ask what other prices or other
    terminals would do, make a second model with the first one's calibration.
    """

    unlimited: Assignment
    """The existing terminals at equilibrium, as if none had a limit of capacity."""
    no_build: Assignment
    """The same within their limits. Every plan is measured against it."""

    def __init__(
        self,
        instance: Instance,
        options: Options,
        calibration: Calibration | None = None,
        memo: Memo = NO_MEMO,
        *,
        warn: bool = True,
    ) -> None:
        self.instance, self.terminals, self.options = instance, instance.network.terminals, options
        today = instance.today.network if instance.today else None
        self.hub_builder = HubBuilder(instance.network, today, options)
        self.priced = PricedInstance.of(instance, options, self.hub_builder)
        self.scenarios = self.priced.scenarios
        if warn:
            Carriers(self.terminals, options).warn_of_unnamed()
            _warn_of_stranded(instance, self.priced.stranded, self.scenarios.expected)
        self.calibration = calibration or calibrate(instance, options, warn=warn)
        self._store = memo
        self._equilibria: dict[Sites, EquilibriumTerms] = {}
        self._earned_today: dict[bytes, Floats] = {}

        existing = Supply.of(self.priced, self.hubs(()))
        constant = self.calibration.constants.on_lanes(self.priced)
        self.unlimited = equilibrium(existing, constant, self._start(), tolerance=TODAY_GAP)
        self.no_build = self._within_limits(self.unlimited)

    @cached_property
    def today(self) -> "TransportModel":
        """The same model before the instance's closures."""
        if not self.instance.today:
            return self
        return TransportModel(self.instance.today, self.options, self.calibration, warn=False)

    @cached_property
    def memo(self) -> Memo:
        """Where results are kept that depend on the existing terminals, but on no candidate."""
        if not self._store.folder:
            return self._store
        return self._store.of(fingerprint.of_existing(self.no_build))

    @property
    def committed(self) -> Floats:
        """[terminal] The expected containers that are committed to it, and have a route there."""
        terminal, count = self.instance.network.committed, len(self.terminals.names)
        lanes = np.setdiff1d(np.flatnonzero(terminal >= 0), self.priced.stranded)
        return totals_by(terminal[lanes], self.scenarios.expected[lanes], count)[:count]

    def hubs(self, sites: Sites) -> Hubs:
        """Return the hubs that a plan has. An expansion changes none."""
        return self.hub_builder.hubs(tuple(k for k in sites if k < self.terminals.candidates))

    def memo_of(self, sites: Sites, added: Floats | None = None) -> Memo:
        """Return where a plan's results are kept, whatever the other candidates are."""
        if not self.memo.folder:
            return self.memo
        return self.memo.of(fingerprint.of_plan(self.no_build, self.hubs(sites), sites), added)

    def assign(self, sites: Sites, added: Floats | None = None) -> Assignment:
        """Bring the freight to equilibrium with some candidates open.

        An existing terminal among the sites is expanded: by `added` [site], or else to its
        `max_capacity`.
        """
        if not sites:
            return self.no_build
        supply, constant = Supply.of(self.priced, self.hubs(sites)), self.no_build.constant
        if added is not None and max(sites) >= self.terminals.candidates:
            return Assignment.of(supply, self._equilibrium(supply, sites, added), constant)
        if sites not in self._equilibria:
            self._equilibria[sites] = self._equilibrium(supply, sites)
        return Assignment.of(supply, self._equilibria[sites], constant)

    def earned_today(self, worth: Worth) -> Floats:
        """Return the company's earnings with no new site, as [scenario]."""
        if (key := np.array(worth).tobytes()) not in self._earned_today:
            self._earned_today[key] = self.scenarios.totals(self.no_build.earnings(worth))
        return self._earned_today[key]

    def limits(self, sites: Sites = (), added: Floats | None = None) -> Floats | None:
        """Return the most that each existing terminal may lift under a plan, or NaN for no limit.

        Return None if no terminal has one.
        """
        terminals, limits, at = self.terminals, self.terminals.capacity.copy(), list(sites)
        limits[at] = terminals.max_capacity[at] if added is None else limits[at] + added
        limits[: terminals.candidates] = np.nan
        return limits if self.options.capacity_limits and np.isfinite(limits).any() else None

    def _equilibrium(
        self, supply: Supply, sites: Sites, added: Floats | None = None
    ) -> EquilibriumTerms:
        """Find a plan's trains and the shadow prices of its full terminals, or recall them."""
        before, new = self.no_build, self.terminals.candidates

        def find() -> Floats:
            targets = Targets(capacity=self.limits(sites, added))
            terms = equilibrium(supply, before.constant, before.terms, targets).terms
            return np.append(terms.capacity_price[new:], terms.train_utility)

        # The candidates' zeros are not kept, since the list of candidates changes with the money.
        kept = self.memo_of(sites, added).recall(find, "equilibrium")
        prices, trains = np.split(kept, [len(self.terminals.existing)])
        size = round(len(trains) ** 0.5)
        return before.terms._replace(
            capacity_price=np.pad(prices, (new, 0)), train_utility=trains.reshape(size, size)
        )

    def _start(self) -> EquilibriumTerms:
        """Return the calibration's terms. A new site is as popular as the terminal it joins."""
        terms, roster = self.calibration.terms(self.terminals.names), self.hub_builder.roster
        if self.options.trains and (prices := self.calibration.lifts_prices):
            for site in range(self.terminals.candidates):
                neighbour, closeness = roster.nearest_alike(site)
                terms.lifts_price[site] = closeness * prices.get(roster.names[neighbour], 0.0)
        return terms

    def _within_limits(self, unlimited: Assignment) -> Assignment:
        """Hold the existing terminals to their capacities."""
        if (limits := self.limits()) is None or not (unlimited.lifts > limits).any():
            return unlimited
        committed, names = self.committed, self.terminals.names
        for k in np.flatnonzero(committed > limits)[:1]:
            raise InputError(
                f"{committed[k]:,.0f} containers a year are committed to {names[k]}, whose "
                f"capacity is {limits[k]:,.0f}. Raise that capacity, or commit some to another "
                "terminal."
            )
        start = unlimited.supply, unlimited.constant, unlimited.terms
        return equilibrium(*start, Targets(capacity=limits), TODAY_GAP)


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
