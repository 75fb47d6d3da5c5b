"""Value a plan, as it stands or under other settings. Its sites and capacities are held.

A change that shippers feel needs two new equilibria, without the plan and with it. A large study
finds them on a sample of its lanes, and applies the change in the sample to its full figures, which
cancels most of the sample's noise.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pipeline.analysis.appraisal.tornado import Change
from pipeline.analysis.appraisal.valuation import Valuation
from pipeline.arrays import Floats
from pipeline.lazy import cached_property
from pipeline.market.choice.assignment import Worth
from pipeline.market.choice.calibration import Calibration, calibrate
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.utility import lift_surcharge
from pipeline.market.instance import Instance
from pipeline.study.finance import Emissions
from pipeline.study.solver import Options
from pipeline.value.appraised import Appraised, economics_of
from pipeline.value.cash_flow import ratio
from pipeline.value.money import Plan
from pipeline.value.public import Effects, PlanChanges, changes_of

MOST_LANES_IN_FULL = 100_000
SAMPLED_LANES = 40_000


def valuation(
    plan: Plan, changes: PlanChanges, names: tuple[str, ...], emissions: Emissions
) -> Valuation:
    """Value a plan against the network without it. `names` are those of all the terminals."""
    economics = plan.economics
    assert isinstance(economics, Appraised)
    project, options = economics.project(plan.demand, plan.capacity), economics.options
    project, counted = economics.itemised(project, changes), options.counts_network
    rate = options.cost.rail_rate if options.cost else np.nan
    return Valuation(
        finance=economics.finance_for(plan.sites),
        sites=tuple(names[site] for site in plan.sites),
        project=project,
        effects=Effects.of(changes, emissions, options),
        own_lifts=counted
        * changes.own_lifts
        * ratio(project.lifts.sum(axis=0), project.expected_lifts),
        haul_price=rate * float(ratio(changes.haul_miles, project.expected_lifts)),
        own_haul_price=rate
        / 2
        * counted
        * float(ratio(changes.own_haul_miles, project.expected_lifts)),
    )


class _Freight(NamedTuple):
    """All that a valuation needs from the transport model."""

    counted: Floats  # as from `Impact.counted`
    changes: PlanChanges

    @classmethod
    def of(cls, impact: Impact, worth: Worth) -> "_Freight":
        return cls(impact.counted(worth), changes_of(impact))


@dataclass(frozen=True, eq=False)
class Revaluation:
    """A plan and its freight, to be valued under one change after another."""

    plan: Plan
    impact: Impact
    emissions: Emissions

    def under(self, change: Change) -> Valuation:
        """Value the plan with one input changed."""
        transport = self.impact.transport
        options = transport.options.model_copy(
            update=dict(change.model) | {"finance": change.finance}
        )
        instance = _with_rates(transport.instance, change)
        economics = economics_of(instance.network, options, transport.scenarios, warn=False)
        economics = economics.with_commitments(self._committed)
        surcharge = lift_surcharge(instance.network.terminals, options)[list(self.plan.sites)]
        if change.model == transport.priced.model and (surcharge == self._surcharge).all():
            freight = _Freight.of(self.impact, economics.worth(self.plan.sites))
        else:
            freight = self._felt_by_shippers(
                change, options, economics.worth(self.plan.sites), surcharge
            )
        assert isinstance(economics, Appraised)
        counted = economics.with_benefits(freight.counted, freight.changes)
        plan = replace(self.plan, economics=economics, lifts=counted[:-1], elsewhere=counted[-1])
        valued = valuation(plan, freight.changes, transport.terminals.names, self.emissions)
        return replace(valued, project=replace(valued.project, errors=change.errors))

    @cached_property
    def _committed(self) -> Floats:
        return self.impact.transport.committed

    @cached_property
    def _surcharge(self) -> Floats:
        transport = self.impact.transport
        return lift_surcharge(transport.terminals, transport.options)[list(self.plan.sites)]

    def _felt_by_shippers(
        self, change: Change, options: Options, worth: Worth, surcharge: Floats
    ) -> _Freight:
        """Return the plan's freight under a change, which is kept for later runs."""
        unit, dollars, at_open = self.impact.in_proportions(worth)
        find = self._in_full
        if len(self.impact.transport.scenarios.expected) > MOST_LANES_IN_FULL:
            find = self._from_sample

        def as_one_array() -> Floats:
            freight = find(change, options, unit)
            return np.append(freight.counted, freight.changes)

        key = "under", change.model, change.recalibrates, surcharge, at_open, self.impact.company
        counted, changes = np.split(
            self.impact.memo.recall(as_one_array, *key), [-len(PlanChanges._fields)]
        )
        counted = counted.reshape(len(self.plan.sites) + 1, -1)
        counted[-1] *= dollars
        return _Freight(counted, PlanChanges(*changes))

    def _in_full(self, change: Change, options: Options, worth: Worth) -> _Freight:
        transport = self.impact.transport
        return self._assigned(transport.instance, transport.calibration, change, options, worth)

    def _from_sample(self, change: Change, options: Options, worth: Worth) -> _Freight:
        """Move the full figures by as much as the sample's move."""
        sample, whole = self._sample, _Freight.of(self.impact, worth)
        instance, calibration = sample.transport.instance, sample.transport.calibration
        options = options.model_copy(update={"scenarios": ()})
        before = _Freight.of(sample, worth)
        after = self._assigned(instance, calibration, change, options, worth)
        lifts, elsewhere = whole.counted[:-1], whole.counted[-1]
        by_scenario = lifts.sum(axis=0)
        spread = ratio(by_scenario, by_scenario @ self.impact.transport.scenarios.probability, 1.0)
        counted = np.vstack(
            [
                lifts * ratio(after.counted[:-1], before.counted[:-1], 1.0),
                elsewhere + (after.counted[-1] - before.counted[-1]) * spread,
            ]
        )
        moved = np.add(whole.changes, np.subtract(after.changes, before.changes))
        return _Freight(counted, PlanChanges(*moved))

    def _assigned(
        self,
        instance: Instance,
        calibration: Calibration,
        change: Change,
        options: Options,
        worth: Worth,
    ) -> _Freight:
        instance = _with_rates(instance, change)
        if change.recalibrates:
            calibration = calibrate(instance, options, near=calibration, warn=False)
        transport = TransportModel(instance, options, calibration, warn=False)
        return _Freight.of(Impact(transport, self.plan.sites), worth)

    @cached_property
    def _sample(self) -> Impact:
        """The plan on a sample of the lanes, calibrated to that sample's own shares."""
        transport, instance = self.impact.transport, _sampled(self.impact)
        options = transport.options.changed(scenarios=None)
        calibration = calibrate(instance, options, near=transport.calibration, warn=False)
        return Impact(TransportModel(instance, options, calibration, warn=False), self.plan.sites)


def _with_rates(instance: Instance, change: Change) -> Instance:
    """Apply a change to the rates that the table of terminals states."""
    terminals, columns = instance.network.terminals, {}
    for column, factor in change.column_factors.items():
        columns[column] = getattr(terminals, column) * factor
    if "revenue" in columns:  # Today's charges are part of today's prices, which are not changing.
        columns["revenue"][terminals.candidates :] = terminals.revenue[terminals.candidates :]
    return instance.with_terminal_columns(columns)


def _sampled(impact: Impact) -> Instance:
    """Return the instance with one scenario, the mean, on lanes drawn by how much they matter.

    A third of the draws follow all containers, a third those by rail, and a third the plan's.
    """
    transport, instance = impact.transport, impact.transport.instance
    expected, lifted = transport.scenarios.expected, np.zeros(len(transport.scenarios.expected))
    lifted[impact.lanes] = impact.lane_lifts.sum(axis=(0, 1)) * expected[impact.lanes]
    matters = sum(one / (one.sum() or 1.0) for one in (expected, impact.before.by_rail, lifted))
    chance = np.minimum(matters * SAMPLED_LANES / 3, 1.0)
    chance[instance.network.committed >= 0] = 1.0
    (rows,) = np.nonzero(np.diff(np.floor(chance.cumsum() + 0.5), prepend=0.0))
    lanes = instance.lanes.iloc[rows].drop(columns=list(instance.probabilities), errors="ignore")
    tables = {
        "lanes": lanes.assign(expected=expected[rows] / chance[rows]),
        "scenarios": instance.scenarios[:1].assign(scenario="expected", probability=1.0),
        "growth": None,
    }
    return replace(instance, **tables, today=instance.today and replace(instance.today, **tables))  # type: ignore[arg-type]
