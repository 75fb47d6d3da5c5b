"""All that an assignment depends on, for a `Memo` to take its checksum of.

Every field of the priced instance, its network and its terminals counts, unless it is named here.
So a new input is covered without being listed. What is left out is only what changes with the
money: the candidates that are not in the plan, the terminals' positions, and the owner's rates.
"""

from collections.abc import Collection
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from pipeline.arrays import Ints, Sites
from pipeline.market.choice.assignment import Assignment
from pipeline.market.choice.hubs import Hubs

# Shippers feel these only through the cost of drayage, if at all.
_OWNERS_RATES = ("fixed_cost", "variable_cost", "revenue", "cost_index", "construction_cost")
# These only name the terminals or places, count them, or order the search.
_LABELS = ("names", "place_names", "candidates", "own_miles")
# These reach an assignment only through the hubs, which count whole.
_THROUGH_THE_HUBS = ("rail_miles", "services")
# These have the terminal as their last axis, so they count for the open terminals alone.
_BY_TERMINAL = ("drayage_cost", "drayage_miles", "dock")


def of_existing(no_build: Assignment) -> list[object]:
    """Describe the lanes, the existing terminals and their equilibrium."""
    priced, network = no_build.priced, no_build.priced.network
    existing = np.array(network.terminals.existing, int)
    return [
        _fields(priced, but=("network", *_BY_TERMINAL)),
        _fields(
            network, but=("terminals", "committed", *_LABELS, *_THROUGH_THE_HUBS, *_BY_TERMINAL)
        ),
        network.committed < 0,  # Which terminal it is shows in the lane's places.
        no_build.constant.by_lane,
        no_build.terms.train_utility,
        _of_terminals(no_build, no_build.hubs, existing),
    ]


def of_plan(no_build: Assignment, hubs: Hubs, sites: Sites) -> list[object]:
    """Describe what a plan adds to that."""
    at, candidates = np.array(sites, int), no_build.priced.network.terminals.candidates
    expanded = (at - candidates).clip(-1)
    return [expanded, _of_terminals(no_build, hubs, at)]


def _of_terminals(no_build: Assignment, hubs: Hubs, at: Ints) -> list[object]:
    priced, network, terms = no_build.priced, no_build.priced.network, no_build.terms
    tables = _fields(priced) | _fields(network)
    columns = _fields(network.terminals, but=(*_OWNERS_RATES, *_LABELS))
    return [
        hubs._replace(terminal=np.unique(hubs.terminal, return_inverse=True)[1]),
        [tables[name][..., at] for name in _BY_TERMINAL],
        [terms.lifts_price[at], terms.capacity_price[at]],
        [np.asarray(column)[at] for column in columns.values()],
    ]


def _fields(record: Any, but: Collection[str] = ()) -> dict[str, Any]:
    names = [field.name for field in fields(record)] if is_dataclass(record) else record._fields
    return {name: getattr(record, name) for name in names if name not in but}
