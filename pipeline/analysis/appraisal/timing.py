"""Whether it is worth most to build now, later, in two phases or never."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.study.finance import Finance
from pipeline.value.cash_flow import Project, SecondPhase, cash_flow, expected_npv, present_value

LONGEST_WAIT = 10
MOST_SCENARIOS = 100
FIRST_PHASES = np.array([0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0])  # of the plan's capacity
SECOND_PHASES = np.array([0.1, 0.2, 0.3, 0.5, 0.75, 1.0, 1.5])


def timing(finance: Finance, project: Project, errors: Floats) -> pd.DataFrame:
    """Return each option's expected value in the first year. Of equals, the simpler is best.

    `npv` takes the forecast to be right. `npv_with_error` is the mean over equally likely
    multiples of it, and says which is best: a second phase can wait to see which comes true.
    """
    options = {
        "never": ("Do not build.", 0.0, 0.0),
        "now": (f"Start in {finance.start_year}.", *_values(finance, project, errors)),
        "wait": _wait(finance, project, errors),
    }
    if phased := _two_phases(finance, project, errors):
        options["two phases"] = phased
    best = max(options, key=lambda option: options[option][2])
    table = pd.DataFrame(
        [(option, *found, option == best) for option, found in options.items()],
        columns=["option", "description", "npv", "npv_with_error", "best"],
    )
    return table.iloc[[*range(1, len(table)), 0]].reset_index(drop=True)


def _values(finance: Finance, project: Project, errors: Floats) -> tuple[float, float]:
    with_error = expected_npv(finance, project.with_errors(lifts=errors)).mean()
    return float(expected_npv(finance, project)), float(with_error)


def _wait(finance: Finance, project: Project, errors: Floats) -> tuple[str, float, float]:
    """Find the best delay. The terminal grows with the freight; waiting reveals nothing."""

    def values(delay: int) -> tuple[float, float]:
        grown, discount = (1 + finance.growth) ** delay, (1 + finance.discount_rate) ** delay
        later = replace(
            project,
            to_design_year=project.to_design_year * grown,
            capacity=project.capacity * grown,
        )
        as_forecast, with_error = _values(finance, later, errors)
        return as_forecast / discount, with_error / discount

    delay = max(range(1, LONGEST_WAIT + 1), key=lambda delay: values(delay)[1])
    return f"Start in {finance.start_year + delay}, sized for the freight of then.", *values(delay)


def _two_phases(
    finance: Finance, project: Project, errors: Floats
) -> tuple[str, float, float] | None:
    """Find the best first phase, and the best year in which to decide on a second.

    By then the ramp-up is over and the freight is known, so each scenario and error gets the
    addition that suits it, or none. Return None if none would ever add anything.
    """
    if len(project.probability) > MOST_SCENARIOS:
        project = _thinned(project)
    # The axes are the error (the last is none), the first phase, the second, and the scenario.
    erring = project.with_errors(lifts=np.append(errors, 1.0)[:, None, None])
    first = replace(erring, capacity=FIRST_PHASES[:, None, None] * project.capacity)
    alone = present_value(cash_flow(finance, first).net, finance.discount_rate)[:, :, 0]
    earliest = len(finance.ramp_up) + 2
    found = []
    for after in range(earliest, min(earliest + LONGEST_WAIT, finance.years)):
        second = SecondPhase(SECOND_PHASES[:, None] * project.capacity, after)
        grown = present_value(cash_flow(finance, first, second).net, finance.discount_rate)
        best = grown.max(axis=2)
        values = np.maximum(best, alone) @ project.probability
        chances = ((best > alone) @ project.probability)[:-1].mean(axis=0)
        rows = zip(values[:-1].mean(axis=0), FIRST_PHASES, chances, values[-1], strict=True)
        found += [(value, -after, *rest) for value, *rest in rows if rest[1] > 0]
    if not found:
        return None
    with_error, before, share, chance, value = max(found)
    size = "the plan's capacity" if share == 1 else f"{share:.0%} of the capacity"
    return (
        f"Start in {finance.start_year} with {size}, and open more in "
        f"{finance.opening_year - before} if the freight has come (a chance of {chance:.0%}).",
        float(value),
        float(with_error),
    )


def _thinned(project: Project) -> Project:
    """Keep scenarios at evenly spaced quantiles of the lifts."""
    order = np.argsort(project.lifts.sum(axis=0), kind="stable")
    middles = (np.arange(MOST_SCENARIOS) + 0.5) / MOST_SCENARIOS
    kept = order[project.probability[order].cumsum().searchsorted(middles)]
    by_scenario = ("lifts", "elsewhere", "lifts_today", "certain", "to_design_year")
    columns = {name: getattr(project, name)[..., kept] for name in by_scenario}
    return replace(project, probability=np.full(MOST_SCENARIOS, 1 / MOST_SCENARIOS), **columns)
