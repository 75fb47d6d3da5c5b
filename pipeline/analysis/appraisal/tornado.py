"""How far each input, changed alone, moves the net present value and the public case.

This file only says what the changes are. Each is valued as the plan itself was, by `revaluation`.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.errors import InputError
from pipeline.study.choice import ChoiceModel
from pipeline.study.finance import Finance
from pipeline.threads import in_order
from pipeline.value.cash_flow import Errors

log = logging.getLogger(__name__)

# Every range is assumed.
PRICE_FACTORS, BELIEF_FACTORS = (0.9, 1.1), (0.75, 1.5)
BELIEFS = {"alpha": "Sensitivity to cost (alpha)", "nest": "Likeness of routes (nest)"}
RATE_STEP, GROWTH_STEP = 0.03, 0.01


@dataclass(frozen=True)
class Change:
    """A study's settings with one input changed."""

    label: str
    finance: Finance
    model: ChoiceModel
    column_factors: Mapping[str, float] = field(default_factory=dict)  # on the terminals' own rates
    errors: Errors = field(default=Errors())
    recalibrates: bool = False  # It is a change in beliefs about shippers, and not in the world.


def tornado(
    first: Valuation,
    model: ChoiceModel,
    forecast_range: float,
    value: Callable[[Change], Valuation],
) -> pd.DataFrame:
    """Return a row for each input, widest first. The plan keeps its sites and its capacity.

    A case that cannot be valued has no figures, and its reason is in the column `problem`.
    """

    def end_of_bar(change: Change) -> tuple[float, float, str]:
        try:
            valuation = value(change)
        except InputError as error:
            return math.nan, math.nan, f"At {change.label}: {error}"
        return valuation.value, valuation.benefit_cost_ratio, ""

    bars, rows = dict(changes(first.finance, model, forecast_range)), []
    if first.money.train_cost.any():
        bars["Cost of promised trains"] = _scaled(first.finance, model, 0.5, "train_mile_cost")
    if first.project.is_public:  # The railroad's margin and rate are no part of the public's value.
        del bars["Margin on the line haul"], bars["Discount rate"]
    ends = in_order(end_of_bar, [change for pair in bars.values() for change in pair])
    for name, (low, high) in bars.items():
        row: dict[str, Any] = {"input": name, "low": low.label, "high": high.label}
        problems = []
        for end in ("low", "high"):
            row[f"npv_{end}"], row[f"ratio_{end}"], problem = next(ends)
            problems += [problem] * bool(problem)
        row["flips"] = any(
            (row[f"npv_{end}"] > 0) != (first.value > 0)
            for end in ("low", "high")
            if not math.isnan(row[f"npv_{end}"])
        )
        rows.append(row | {"problem": " ".join(problems)})
        if problems:
            log.warning(f"The tornado could not value a change in {name.lower()}. {problems[0]}")
    table = pd.DataFrame(rows)
    width = (table["npv_high"].fillna(first.value) - table["npv_low"].fillna(first.value)).abs()
    return table.loc[width.sort_values(ascending=False, kind="stable").index].reset_index(drop=True)


def changes(
    finance: Finance, model: ChoiceModel, forecast_range: float
) -> Iterator[tuple[str, list[Change]]]:
    """Yield each input's name, with its low and its high case."""
    same = Change("", finance, model)

    def erring(key: str, most: float) -> list[Change]:
        # Each case is just as labelled, so that a reader can repeat it.
        factors = round(1 / most, 2), round(most, 2)
        return [replace(same, label=_label(by), errors=Errors(**{key: by})) for by in factors]

    scaled = partial(_scaled, finance, model)

    def at_rate(key: str, rate: float) -> Change:
        update: dict[str, Any] = {key.removeprefix("public."): round(rate, 3)}
        if key.startswith("public."):
            update = {"public": finance.public.model_copy(update=update)}
        return replace(same, label=f"{rate:.1%}", finance=finance.model_copy(update=update))

    def discounted(key: str, rate: float) -> list[Change]:
        return [at_rate(key, max(rate - RATE_STEP, 0.0)), at_rate(key, rate + RATE_STEP)]

    def believing(key: str, factor: float) -> Change:
        value = min(getattr(model, key) * factor, 1.0 if key == "nest" else math.inf)
        other = model.model_copy(update={key: value})
        return replace(same, label=f"{value:g}", model=other, recalibrates=True)

    yield "Forecast of lifts", erring("lifts", forecast_range)
    for mode in ("truck", "rail") if model.cost else ():
        cases = [
            replace(same, label=_label(by), model=_repriced(model, mode, by))
            for by in PRICE_FACTORS
        ]
        yield f"{mode.title()} prices", cases
    for key, name in BELIEFS.items():
        yield name, [believing(key, by) for by in BELIEF_FACTORS]
    yield "Construction cost", erring("construction", finance.construction_error)
    margin = "margin_share" if finance.follows_the_haul else "line_haul_margin"
    yield "Margin on the line haul", scaled(0.5, margin)
    yield "Charge for a lift", scaled(0.3, "lift_revenue", column="revenue")
    yield "Cost of a lift", scaled(0.3, "lift_cost", column="variable_cost")
    yield "Operating cost and upkeep", scaled(0.5, "operating_cost", "upkeep", column="fixed_cost")
    growth = finance.growth - GROWTH_STEP, finance.growth + GROWTH_STEP
    yield "Growth of freight", [at_rate("growth", rate) for rate in growth]
    yield "Discount rate", discounted("discount_rate", finance.discount_rate)
    yield "Public discount rate", discounted("public.discount_rate", finance.public.discount_rate)


def _scaled(
    finance: Finance, model: ChoiceModel, step: float, *keys: str, column: str | None = None
) -> list[Change]:
    """Return the cases in which some figures, and a column of the terminals, fall and rise."""
    return [
        Change(
            label=_label(by),
            finance=finance.model_copy(update={key: getattr(finance, key) * by for key in keys}),
            model=model,
            column_factors={column: by} if column else {},
        )
        for by in (1 - step, 1 + step)
    ]


def _label(factor: float) -> str:
    return f"{abs(factor - 1):.0%} {'less' if factor < 1 else 'more'}"


def _repriced(model: ChoiceModel, mode: str, factor: float) -> ChoiceModel:
    assert model.cost
    keys = ("truck_rate", "port_truck_rate") if mode == "truck" else ("rail_rate",)
    rates = {key: rate * factor for key in keys if (rate := getattr(model.cost, key))}
    return model.model_copy(update={"cost": model.cost.model_copy(update=rates)})
