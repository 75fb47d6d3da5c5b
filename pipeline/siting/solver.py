"""What the two solvers have in common. `problem.py` chooses between them, once."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from pipeline.arrays import Floats
from pipeline.errors import InputError, first_few
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.siting.evaluation import Evaluator
from pipeline.siting.feasible import FeasibleSet
from pipeline.siting.result import ScenarioBest
from pipeline.siting.search import SearchOutcome
from pipeline.study.solver import Options
from pipeline.value.money import Economics


class SiteSolver(ABC):
    """Searches the plans of one transport model, valued in one way."""

    evaluator: Evaluator
    """It gives any plan its one value."""

    def __init__(self, transport: TransportModel, economics: Economics) -> None:
        self.transport, self.economics, self.options = transport, economics, transport.options

    @abstractmethod
    def search(
        self, options: Options, scenario_bests: Iterable[ScenarioBest] | None, *, context: bool
    ) -> SearchOutcome:
        """Find the best plan under some options of [solver].

        `scenario_bests` may spare it finding each scenario's best again. A search that only gives
        `context` to a decision that is already made may be given less effort.
        """

    def feasible(self, options: Options) -> FeasibleSet:
        """Return the sets of sites that some options allow."""
        return feasible_sets(self.transport.instance, self.economics, options)

    @property
    def remoteness(self) -> Floats:
        """[terminal] Its miles to the company's nearest terminal: as given, or else by rail."""
        network, terminals = self.transport.instance.network, self.transport.terminals
        by_rail = network.rail_miles[:, terminals.own].min(axis=1, initial=np.inf)
        return np.where(np.isnan(terminals.own_miles), by_rail, terminals.own_miles)


def feasible_sets(instance: Instance, economics: Economics, options: Options) -> FeasibleSet:
    """Return the sets of sites that some options allow, or say why they cannot be searched."""
    names = options.scenarios or tuple(instance.probabilities)
    if options.criterion == "profit" and len(names) > 1:
        raise InputError(
            f"The profit criterion takes one scenario, but there are {len(names)} "
            f"({first_few(names)}). Name one scenario, or choose a regret criterion."
        )
    weighted = options.criterion in ("expected-regret", "cvar-regret")
    if weighted and all(instance.probabilities.get(name) == 0 for name in names):
        raise InputError(
            f"{options.criterion} needs probabilities, but those of {first_few(names)} are all 0. "
            "Keep a scenario whose probability is above 0."
        )
    return FeasibleSet.of(instance.network.terminals, economics, options)
