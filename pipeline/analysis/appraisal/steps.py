"""The cheapest steps that would bring a plan's risk of loss down to what is acceptable.

They are tried in the order of what they cost the sponsor: an engineer's estimate and a stated
margin, which only narrow an error; shippers' commitments, up to the forecast; and last a grant.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations

import numpy as np

from pipeline.analysis.appraisal.draws import Draws
from pipeline.analysis.facts import RiskStep
from pipeline.arrays import Floats
from pipeline.study.finance import STATED_ERROR, Finance
from pipeline.value.cash_flow import Errors, Project

HEADROOM = 0.9  # the steps aim this far under the acceptable risk, so that a new run agrees
PRECISION = 0.02  # commitments are found to within this part of the forecast

Sizer = Callable[[Project], Floats]
"""Gives the capacity of each site of a project, as the study would size it."""


def steps_to_build(finance: Finance, project: Project, draws: Draws, size: Sizer) -> list[RiskStep]:
    """Return the steps for a plan that pays as forecast, but whose risk is too high.

    An estimate and a margin are taken to confirm the study's figures, and only to narrow their
    errors.
    """
    aim, open_errors = finance.acceptable_risk * HEADROOM, _open_errors(finance)
    if project.is_public:  # The railroad's margin is no part of the public's value.
        open_errors.pop("margin", None)
    choices = (
        some for count in range(len(open_errors) + 1) for some in combinations(open_errors, count)
    )
    for narrowed in choices:  # The last has them all.
        worlds = draws.narrowed({error: open_errors[error] for error in narrowed})
        steps = [RiskStep(kind="estimate" if e == "construction" else "margin") for e in narrowed]
        if steps and (worlds.npv(finance, project) < 0).mean() <= aim:
            return steps

    def grant_needed(lifts: float) -> float:
        """Commitments must do whether they are part of the forecast or new to it."""
        cases = (_committed(project, lifts, new=new) for new in (False, True))
        sized = (replace(case, capacity=size(case)) for case in cases)
        return max(-float(np.quantile(worlds.npv(finance, case), aim)) for case in sized)

    already = project.certain - np.minimum(project.certain, project.lifts_today)
    most = _two_digits(
        float((project.lifts - already).sum(axis=0) @ project.probability), down=True
    )
    most = min(
        most, _two_digits(float(np.nan_to_num(project.table.size_limit, nan=most).sum()), down=True)
    )
    if (grant := grant_needed(most)) > 0:
        commitments = [RiskStep(kind="commitments", amount=most)] * (most > 0)
        return [*steps, *commitments, RiskStep(kind="grant", amount=_two_digits(grant))]
    low, high = 0.0, most
    while high - low > PRECISION * most:
        middle = (low + high) / 2
        low, high = (middle, high) if grant_needed(middle) > 0 else (low, middle)
    return [*steps, RiskStep(kind="commitments", amount=min(_two_digits(high), most))]


def main_error(finance: Finance, project: Project, draws: Draws) -> str:
    """Name the error whose removal would do most for a bad outcome: the tenth percentile."""

    def bad_outcome_without(error: str) -> float:
        return float(np.quantile(draws.narrowed({error: 0.0}).npv(finance, project), 0.1))

    return max(Errors._fields, key=bad_outcome_without)


def _open_errors(finance: Finance) -> dict[str, float]:
    """Return, for each error that stating a figure would narrow, the part of it that would stay."""
    factors = {"construction": finance.construction_error, "margin": finance.margin_error}
    return {
        error: math.log(STATED_ERROR) / math.log(factor)
        for error, factor in factors.items()
        if factor > STATED_ERROR
    }


def _committed(project: Project, lifts: float, *, new: bool) -> Project:
    """Commit lifts to the sites in proportion to their forecasts. They vary as the scenarios do."""
    even = np.full(project.lifts.shape, 1 / len(project.lifts))
    added = lifts * (project.lifts / project.expected_lifts if project.expected_lifts else even)
    doubtful = project.lifts + project.lifts_today - project.certain
    beyond = added if new else (added - doubtful).clip(0.0)
    # Boxes beyond the forecast come from no own terminal, and are not known to end at one.
    return replace(project, lifts=project.lifts + beyond, certain=project.certain + added)


def _two_digits(amount: float, *, down: bool = False) -> float:
    """Round up, or down, to two significant digits."""
    if amount < 1:
        return 0.0
    digit = 10.0 ** (math.floor(math.log10(amount)) - 1)
    return (math.floor if down else math.ceil)(amount / digit) * digit
