"""All the errors together: the forecast, construction, margin and growth, with the scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pipeline.arrays import Floats, Ints
from pipeline.study.finance import Finance
from pipeline.value.cash_flow import Errors, Project, npv

DRAWS = 8000
GROWTH_SIGMA = 0.008  # assumed: four times in five, growth is within a point a year


class Draws(NamedTuple):
    """Equally likely worlds."""

    scenario: Ints
    errors: Errors

    @classmethod
    def of(cls, finance: Finance, probability: Floats, lifts_sigma: float, seed: int) -> "Draws":
        """Draw a Latin hypercube: each error takes every one of its quantiles once."""
        random, middles = np.random.default_rng([seed, 2]), (np.arange(DRAWS) + 0.5) / DRAWS
        lifts, cost, margin, growth = (ndtri(random.permutation(middles)) for _ in range(4))
        scenario = probability.cumsum().searchsorted(middles).clip(max=len(probability) - 1)
        errors = Errors(
            lifts=np.exp(lifts_sigma * lifts),
            construction=finance.construction_error**cost,
            margin=finance.margin_error**margin,
            growth=GROWTH_SIGMA * growth,
        )
        return cls(scenario, errors)

    def applied(self, project: Project) -> Project:
        return replace(project.apart(self.scenario), errors=self.errors)

    def npv(self, finance: Finance, project: Project) -> Floats:
        return npv(finance, self.applied(project))[:, 0]

    def lifts(self, project: Project) -> Floats:
        """Return the lifts on offer in the design year, before the limit of capacity."""
        drawn = self.applied(project)
        return np.asarray((drawn.demand - drawn.lifts_today).clip(0.0).sum(axis=(1, 2)))

    def narrowed(self, parts: Mapping[str, float]) -> "Draws":
        """Return the same worlds with only a part of some errors left, in logarithms."""
        errors = self.errors._asdict()
        for name, part in parts.items():
            errors[name] = errors[name] * part if name == "growth" else errors[name] ** part
        return self._replace(errors=Errors(**errors))

    def elsewhere(self) -> "Draws":
        """Return the same worlds for another place, whose forecast has an error of its own."""
        return self._replace(errors=self.errors._replace(lifts=np.flip(self.errors.lifts)))
