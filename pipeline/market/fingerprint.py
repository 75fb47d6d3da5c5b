"""All that an assignment depends on, for a `Memo` to take its checksum of.

Candidates that are not in the plan are left out, and so are the terminals' numbers, because both
change with the money. A new cost is covered if it is in `utility.py`.
"""

import numpy as np

from pipeline.arrays import Ints, Sites
from pipeline.market.assignment import Assignment
from pipeline.market.hubs import Hubs
from pipeline.study.choice import ChoiceModel


def of_market(today: Assignment) -> list[object]:
    """Describe the lanes, the existing terminals and their fit."""
    setting, fit = today.network.setting, today.fit
    network, scenarios = setting.network, setting.scenarios
    return [
        setting.model.model_dump_json(include=set(ChoiceModel.model_fields)),
        (setting.lanes, network.truck_miles, network.ports, network.not_by_truck),
        (scenarios.probability, scenarios.columns, scenarios.draws, network.committed < 0),
        (fit.constant, fit.frequency),
        _of_terminals(today, today.network.hubs, np.array(network.terminals.existing, int)),
    ]


def of_plan(today: Assignment, hubs: Hubs, sites: Sites) -> list[object]:
    """Describe what a plan adds to that."""
    at, candidates = np.array(sites, int), today.network.setting.network.terminals.candidates
    return [(at - candidates).clip(-1), _of_terminals(today, hubs, at)]


def _of_terminals(today: Assignment, hubs: Hubs, at: Ints) -> list[object]:
    setting, fit = today.network.setting, today.fit
    network, known = setting.network, setting.network.terminals
    return [
        (np.unique(hubs.terminal, return_inverse=True)[1], hubs[1:]),
        (setting.drayage_cost[..., at], network.drayage_miles[..., at], network.dock[at]),
        (fit.matching[at], fit.crowding[at]),
        (known.own[at], known.lifts[at], known.capacity[at], known.max_capacity[at]),
    ]
