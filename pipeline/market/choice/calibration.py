"""Fit the model to today's network, once. The result is a value, from which all plans are assigned.

A change in the world, such as a price, a rival or a closure, keeps the calibration: shippers are
the same people. A change in what we believe about shippers, such as `alpha`, needs a new one.
"""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from pipeline.arrays import Flags, Floats, Ints
from pipeline.errors import InputError, first_few
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.constants import RailConstants
from pipeline.market.choice.equilibrium import (
    FEW_LIFTS,
    NEXT_TO_NONE,
    ROUGH_GAP,
    TODAY_GAP,
    Targets,
    equilibrium,
)
from pipeline.market.choice.hub_builder import HubBuilder
from pipeline.market.choice.mode_share import choose_weight, target_share
from pipeline.market.choice.priced import LaneConstant, PricedInstance, Supply
from pipeline.market.choice.route_choice import EquilibriumTerms
from pipeline.market.choice.share_fitter import ShareFitter
from pipeline.market.instance import Instance
from pipeline.study.solver import Options

logger = logging.getLogger(__name__)

CALIBRATION = "calibration.json"
MATCHED = 0.02  # known lifts count as matched within this part of them


@dataclass(frozen=True)
class Calibration:
    """All that is fitted to today's network. It names no lane and no candidate."""

    constants: RailConstants
    intermodal_weight: float
    """w, as given or fitted. It is 1 where the constants vary by distance."""
    lifts_prices: Mapping[str, float] = field(default_factory=dict)
    """By terminal, the shadow price at which it has its known lifts."""
    train_utility: Sequence[Sequence[float]] = field(default=(), repr=False)
    """Today's trains, by the hubs' numbers. Trains follow the freight, so these are not held: they
    are only where the search for each equilibrium starts."""

    def terms(self, terminals: Sequence[str]) -> EquilibriumTerms:
        """Return the shadow prices of some terminals, with today's trains."""
        prices = np.array([self.lifts_prices.get(name, 0.0) for name in terminals])
        size = len(self.train_utility)
        trains = np.array(self.train_utility, float).reshape(size, size)
        return EquilibriumTerms(prices, np.zeros(len(terminals)), trains)

    def write(self, path: Path) -> None:
        path.write_bytes(TypeAdapter(Calibration).dump_json(self))

    @classmethod
    def read(cls, path: Path) -> "Calibration":
        return TypeAdapter(cls).validate_json(path.read_bytes())


def calibrate(
    instance: Instance, options: Options, *, near: Calibration | None = None, warn: bool = True
) -> Calibration:
    """Fit rail's constants and the terminals' known lifts, together with today's trains.

    Today's network is the instance's before any closures. `near`, a calibration of the same
    network under other settings, only shortens the search.
    """
    weight = float(options.intermodal_weight or 1.0)
    constants = RailConstants(math.log(weight))
    if not (options.trains or options.match_lifts or options.calibrate is not None):
        return Calibration(constants, weight)

    today = instance.today or instance
    supply, names = _existing_terminals(today, options), today.network.terminals.names
    start = EquilibriumTerms.neutral(len(names))
    if options.calibrate not in (None, "by-distance"):
        weight = _one_weight(today, supply, constants.on_lanes(supply.priced))
        constants = RailConstants(math.log(weight))
        if not (options.trains or options.match_lifts):
            return Calibration(constants, weight)

    if near:
        start = start._replace(train_utility=near.terms(names).train_utility)
    fitter, constant = _share_fitter(today, supply.priced), constants.on_lanes(supply.priced)
    if options.match_lifts:
        fitted = _match_known_lifts(supply, constant, start, fitter, warn=warn)
    else:
        fitted = equilibrium(
            supply, constant, start, Targets(fitter.refit if fitter else None), TODAY_GAP
        )
    if fitter:
        constants = fitter.constants
        if options.calibrate == "by-distance":
            fitter.check_misses(fitted, warn=warn)
        else:
            weight = math.exp(constants.otherwise)
    prices = zip(names, fitted.terms.lifts_price.tolist(), strict=True)
    return Calibration(
        constants=constants,
        intermodal_weight=weight,
        lifts_prices={name: price for name, price in prices if price},
        train_utility=fitted.terms.train_utility.tolist(),
    )


def left_out_predictions(
    today: Instance, fitted: Assignment, folds: Sequence[Ints]
) -> Iterator[Floats]:
    """For each fold of terminals, yield their lifts under a fit to all the others' known lifts.

    `fitted` is today's assignment under the whole calibration, from which each fit starts.
    """
    fitter = _share_fitter(today, fitted.priced)
    for left_out in folds:
        known = today.network.terminals.lifts.copy()
        known[left_out] = np.nan
        prices = np.where(np.isnan(known), 0.0, fitted.terms.lifts_price)
        start = fitted.terms._replace(lifts_price=prices)
        refitted, _ = _nearest_fit(fitted.supply, fitted.constant, start, fitter, known, ROUGH_GAP)
        yield refitted.lifts[left_out]


def _existing_terminals(today: Instance, options: Options) -> Supply:
    hub_builder = HubBuilder(today.network, None, options)
    return Supply.of(PricedInstance.of(today, options, hub_builder), hub_builder.hubs(()))


def _uncommitted(priced: PricedInstance) -> Floats:
    """Return each lane's expected containers, or 0 if they are committed and so have no choice."""
    return np.asarray(priced.scenarios.expected * (priced.network.committed < 0))


def _one_weight(today: Instance, supply: Supply, constant: LaneConstant) -> float:
    """Return the one w that gives rail its share, with the best of trains and no shadow prices."""
    priced, start = supply.priced, EquilibriumTerms.neutral(len(today.network.terminals.names))
    logsum = equilibrium(supply, constant, start, tolerance=math.inf).choice.weights.logsum
    observed = today.lane_values("observed_share")
    return choose_weight(priced.model, _uncommitted(priced), logsum, observed)


def _share_fitter(today: Instance, priced: PricedInstance) -> ShareFitter | None:
    """Return a fitter for the shares that `calibrate` asks for, if it asks for any."""
    if priced.model.calibrate is None:
        return None
    fitter, observed = ShareFitter(priced), today.lane_values("observed_share")
    if priced.model.calibrate == "by-distance":
        fitter.aim_by_distance(observed)
    else:
        fitter.aim_at(target_share(priced.model, _uncommitted(priced), observed))
    return fitter


def _match_known_lifts(
    supply: Supply,
    constant: LaneConstant,
    start: EquilibriumTerms,
    fitter: ShareFitter | None,
    *,
    warn: bool,
) -> Assignment:
    """Fit the shadow prices to the known lifts, or say why that cannot be done."""
    terminals = supply.priced.network.terminals
    if np.isnan(terminals.lifts).all():
        raise InputError(
            "match_lifts is set, but no existing terminal has its lifts. "
            "Fill in the lifts column of the terminals, or remove match_lifts."
        )
    fitted, overruled = _nearest_fit(supply, constant, start, fitter, terminals.lifts, TODAY_GAP)
    if (missed := _missed(fitted.lifts, terminals.lifts)).any():
        rows = compress(zip(terminals.names, terminals.lifts, fitted.lifts, strict=True), missed)
        listed = first_few(f"{name} ({n:,.0f}; got {got:,.0f})" for name, n, got in rows)
        raise InputError(
            f"No fit reaches the lifts stated for {listed}. A terminal cannot lift "
            "more than the study's freight within its reach, nor less than is committed to it. "
            "Correct those lifts or leave them blank, or keep more of the freight."
        )
    if overruled and warn:
        logger.warning(
            "The stated lifts and calibrate cannot both be met, so the lifts are matched and "
            "rail's share departs from its target. Check that both are of the same freight."
        )
    return fitted


def _nearest_fit(
    supply: Supply,
    constant: LaneConstant,
    start: EquilibriumTerms,
    fitter: ShareFitter | None,
    known: Floats,
    tolerance: float,
) -> tuple[Assignment, bool]:
    """Return the nearest fit to some known lifts, and whether they overruled the shares.

    If both cannot be met, the shares are fitted alone, and then the lifts with those constants.
    """
    both = equilibrium(
        supply, constant, start, Targets(fitter.refit if fitter else None, known), tolerance
    )
    if not (fitter and _missed(both.lifts, known).any()):
        return both, False
    fitter.start_afresh()
    start = start._replace(lifts_price=np.zeros(len(known)))
    shares = equilibrium(supply, constant, start, Targets(fitter.refit), tolerance)
    return equilibrium(supply, shares.constant, shares.terms, Targets(lifts=known), tolerance), True


def _missed(lifts: Floats, known: Floats) -> Flags:
    allowed = np.where(known == 0, NEXT_TO_NONE, MATCHED * (known + FEW_LIFTS))
    return np.asarray(np.abs(lifts - known) > allowed)
