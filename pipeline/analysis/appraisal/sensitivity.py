"""How a plan's freight answers to other prices and other tastes.

Each case needs two equilibria, so a large study's are found on a sample of its lanes. The change
in the sample is then applied to the full figures, which cancels most of its noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from pipeline.analysis.appraisal.public_case import Effects, changes_of
from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.arrays import Floats
from pipeline.errors import InputError
from pipeline.market.impact import Impact
from pipeline.market.instance import Instance
from pipeline.market.transport import TransportModel
from pipeline.study.settings import Emissions
from pipeline.study.solver import Options
from pipeline.threads import in_order
from pipeline.value.cash_flow import ratio
from pipeline.value.money import Economics

PRICE_FACTORS, TASTE_FACTORS = (0.9, 1.1), (0.75, 1.5)
TASTES = {"alpha": "Sensitivity to cost (alpha)", "nest": "Likeness of routes (nest)"}
SAMPLED_LANES = 40_000

Case = tuple[str, Valuation]
Cases = dict[str, list[Case]]
"""For each input, its low and its high case: a label, and the plan as it then fares."""


def market_cases(
    impact: Impact, economics: Economics, first: Valuation, emissions: Emissions
) -> Cases:
    """Prices change with the calibration held. Tastes are calibrated again to today's shares."""
    options, cases = impact.transport.options, Cases()
    variants = list(_variants(options.changed(scenarios=None)))
    unit, dollars, at_open = impact.in_proportions(economics.lift_worth)
    measured = impact.memo.recall(partial(_measured, impact, variants, unit), "cases", at_open)
    project, sites = first.project, len(impact.sites)
    spread = ratio(project.lifts.sum(axis=0), project.expected_lifts, 1.0)
    for variant, case in zip(variants, measured[1:], strict=False):
        lifts = project.lifts * ratio(case[:sites], measured[0, :sites], 1.0)[:, None]
        elsewhere, saving, road, rail, boxes, _ = (case - measured[0])[sites:]
        moved = replace(
            project,
            lifts=lifts,
            certain=np.minimum(project.certain, lifts + project.lifts_today),
            elsewhere=project.elsewhere + elsewhere * dollars * spread,
        )
        more = Effects.of(saving, road, rail, boxes, emissions, options)._replace(lift_charge=0.0)
        effects = Effects._make(np.array(first.effects) + np.array(more))
        shifted = replace(first, project=moved, effects=effects)
        cases.setdefault(variant.name, []).append((variant.label, shifted))
    return cases


class _Variant(NamedTuple):
    name: str
    label: str
    options: Options


def _variants(options: Options) -> Iterator[_Variant]:
    for mode, by in product(("truck", "rail") if options.cost else (), PRICE_FACTORS):
        yield _Variant(f"{mode.title()} prices", change_of(by), _repriced(options, mode, by))
    for key, by in product(TASTES, TASTE_FACTORS):
        value = min(getattr(options, key) * by, 1.0 if key == "nest" else np.inf)
        yield _Variant(TASTES[key], f"{value:g}", options.changed(**{key: value}))


def _measured(impact: Impact, variants: Sequence[_Variant], worth: Floats) -> Floats:
    """Return a row for the sample as it is, and one for each variant: its counts and changes."""

    def measure(transport: TransportModel) -> Floats:
        sampled = Impact(transport, impact.sites)
        return np.append(sampled.counted(worth), changes_of(sampled))

    def vary(variant: _Variant) -> Floats:
        if variant.name in TASTES.values():
            return measure(TransportModel(instance, variant.options, usual.start, warn=False))
        return measure(usual.changed(variant.options))

    instance, options = _sampled(impact), impact.transport.options.changed(scenarios=None)
    try:
        usual = TransportModel(instance, options, impact.transport.start, warn=False)
        return np.array([measure(usual), *in_order(vary, variants)])
    except InputError:  # Today's shares or lifts cannot be met in some case.
        return np.zeros((0, 0))


def change_of(factor: float) -> str:
    return f"{abs(factor - 1):.0%} {'less' if factor < 1 else 'more'}"


def _repriced(options: Options, mode: str, factor: float) -> Options:
    assert options.cost
    keys = ("truck_rate", "port_truck_rate") if mode == "truck" else ("rail_rate",)
    rates = {key: rate * factor for key in keys if (rate := getattr(options.cost, key))}
    return options.model_copy(update={"cost": options.cost.model_copy(update=rates)})


def _sampled(impact: Impact) -> Instance:
    """Return the instance with one scenario, the mean, on lanes drawn by how much they matter.

    A third of the draws follow all containers, a third those by rail, and a third the plan's.
    """
    transport, instance = impact.transport, impact.transport.instance
    expected, lifted = transport.scenarios.expected, np.zeros(len(transport.scenarios.expected))
    lifted[impact.lanes] = impact.lane_lifts.sum(axis=(0, 1)) * expected[impact.lanes]
    matters = sum(one / (one.sum() or 1.0) for one in (expected, impact.before.by_rail, lifted))
    chance = np.minimum(matters * SAMPLED_LANES / 3, 1.0)
    chance[(instance.network.committed >= 0) | (len(chance) <= SAMPLED_LANES)] = 1.0
    (rows,) = np.nonzero(np.diff(np.floor(chance.cumsum() + 0.5), prepend=0.0))
    lanes = instance.lanes.iloc[rows].drop(columns=list(instance.probabilities), errors="ignore")
    tables = {
        "lanes": lanes.assign(expected=expected[rows] / chance[rows]),
        "scenarios": instance.scenarios[:1].assign(scenario="expected", probability=1.0),
        "growth": None,
    }
    return replace(instance, **tables, today=instance.today and replace(instance.today, **tables))  # type: ignore[arg-type]
