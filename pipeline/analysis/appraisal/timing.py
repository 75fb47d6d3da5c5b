"""What a plan would be worth if it were built at once, later, in two phases or never.

This is background for an analyst, in `timing.csv`. The verdict is on the study's own plan.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from pipeline.arrays import Floats
from pipeline.study.finance import Finance
from pipeline.value.appraised import FIRST_PHASES
from pipeline.value.cash_flow import Project, expected_npv, second_phase

LONGEST_WAIT = 10  # years

Option = tuple[str, float, float]
"""A description, the value as forecast, and the value allowing for the forecast's error."""


def timing(finance: Finance, project: Project, errors: Floats) -> pd.DataFrame:
    """Return each option's expected value in the first year. Of equals, the simpler is best.

    `npv` takes the forecast to be right. `npv_with_error` is the mean over equally likely
    multiples of it, and says which is best: a second phase can wait to see which comes true.
    """
    once, phased = (finance.model_copy(update={"phased": flag}) for flag in (False, True))
    options = {
        "never": ("Do not build.", 0.0, 0.0),
        "now": (f"Start in {finance.start_year}.", *_values(once, project, errors)),
        "wait": _wait(finance, project, errors),
    }
    stated = ~np.isnan(project.table.stated_capacity)
    shares = [1.0] if finance.phased or stated.any() else FIRST_PHASES.tolist()
    if found := [one for share in shares if (one := _two_phases(phased, project, errors, share))]:
        options["two phases"] = max(found, key=lambda option: option[2])
    table = pd.DataFrame(
        [(option, *figures) for option, figures in options.items()],
        columns=["option", "description", "npv", "npv_with_error"],
    )
    table["best"] = table.index == table["npv_with_error"].argmax()
    return table.iloc[[*range(1, len(table)), 0]].reset_index(drop=True)


def _values(finance: Finance, project: Project, errors: Floats) -> tuple[float, float]:
    with_error = expected_npv(finance, project.with_errors(lifts=errors)).mean()
    return float(expected_npv(finance, project)), float(with_error)


def _wait(finance: Finance, project: Project, errors: Floats) -> Option:
    """Find the best delay. The terminal grows with the freight; waiting reveals nothing."""

    stated = project.table.stated_capacity

    def after(delay: int) -> Option:
        grown, discount = (
            (1 + finance.growth) ** delay,
            (1 + project.discount_rate(finance)) ** delay,
        )
        later = replace(
            project,
            to_design_year=project.to_design_year * grown,
            capacity=np.fmin(project.capacity * grown, np.fmin(stated, project.table.size_limit)),
        )
        as_forecast, with_error = _values(finance, later, errors)
        description = f"Start in {finance.start_year + delay}, sized for the freight of then."
        return description, as_forecast / discount, with_error / discount

    return max(map(after, range(1, LONGEST_WAIT + 1)), key=lambda option: option[2])


def _two_phases(finance: Finance, project: Project, errors: Floats, share: float) -> Option | None:
    """Value a first phase of part of the capacity, unless no second would ever follow it."""
    first = replace(project, capacity=share * project.capacity)
    built = (second_phase(finance, first.with_errors(lifts=errors)).capacity > 0).any(axis=-2)
    if not (chance := float(np.mean(built @ project.probability))):
        return None
    size = "the plan's capacity" if share == 1 else f"{share:.0%} of the capacity"
    description = (
        f"Start in {finance.start_year} with {size}, and open more in "
        f"{finance.second_phase_year} if the freight has come (a chance of {chance:.0%})."
    )
    return description, *_values(finance, first, errors)
