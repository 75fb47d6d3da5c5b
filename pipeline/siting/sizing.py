"""How large to build a set of sites, when freight above capacity is lost.

With capacity K at a cost of c a lift, a site's profit in a scenario is its `Sales` less c K.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.arrays import Floats, Ints
from pipeline.value.money import Sales

# A programme starts with about this many scenarios, and takes in the others only as they bind.
FIRST_SCENARIOS = 40


class Hedge(NamedTuple):
    """The capacities with least tail regret, and the mix of scenarios against which they hedge."""

    capacity: Floats  # [site]
    mix: Floats  # [scenario]: the programme's dual solution


class TailProgramme:
    """The linear programme that couples the capacities of one set of sites.

    It minimises the mean of regret under the worst mix that gives no scenario more than its
    `cap`: 1 for minimax regret, and probability / (1 - level) for conditional value at risk.
    `shortfall` is each scenario's regret if the sites had no capacity. `sizes` has the least and
    the most capacity that each may have, as [site, 2].
    """

    def __init__(
        self,
        sales: Sales,
        cost: Floats,
        shortfall: Floats,
        cap: Floats,
        sizes: Floats | None = None,
    ) -> None:
        self.lifts, self.worth, self.cost = sales.offered, sales.worth, cost
        self.shortfall, self.cap = shortfall, cap
        self.sizes = np.tile([0.0, np.inf], (len(cost), 1)) if sizes is None else sizes

    def regret(self, capacity: Floats) -> Floats:
        """Return the regret in each scenario, with a capacity [site]."""
        earned = np.einsum(
            "ksp,ksp->s", self.worth, np.minimum(self.lifts, capacity[:, None, None])
        )
        return np.asarray(self.shortfall - earned + self.cost @ capacity)

    def solve(self) -> Hedge:
        """Return the best capacities."""
        active = np.zeros(len(self.cap), np.bool_)
        hedge = Hedge(np.median(self.lifts, axis=(1, 2)), self.cap)
        # Scenarios outside the tail have no weight, so the worst few usually settle it.
        while not active[
            tail := worst_mix(regret := self.regret(hedge.capacity), self.cap) > 0
        ].all():
            active[np.argsort(-regret)[:FIRST_SCENARIOS]] = True
            active |= tail
            hedge = self._optimise(np.flatnonzero(active))
        return hedge

    def most_profitable(self, capacity: Floats, probability: Floats, tolerance: float) -> Floats:
        """Of the capacities that do as well as these, return those with most expected profit.

        Sites with the same rates can trade capacity at no cost to the tail.
        """
        if len(capacity) == 1:
            return capacity
        tail = float(self._tail(capacity))
        other = self._optimise(np.arange(len(self.cap)), (probability, tail)).capacity
        gain = probability @ (self.regret(capacity) - self.regret(other))
        return other if gain > tolerance and self._tail(other) <= tail + tolerance else capacity

    def _tail(self, capacity: Floats) -> Floats:
        regret = self.regret(capacity)
        return np.asarray(regret @ worst_mix(regret, self.cap))

    def _optimise(self, rows: Ints, within: tuple[Floats, float] | None = None) -> Hedge:
        """Minimise the tail over some scenarios, or else expected regret `within` a given tail.

        The variables are capacity, lifts served, each scenario's excess, and the threshold.
        """
        # These are slow to import, and the paper's model needs neither.
        from scipy.optimize import linprog
        from scipy.sparse import coo_array, vstack

        sites, count = len(self.lifts), len(rows)
        # Units under a container or a dollar could scale a regret up to what HiGHS calls infinite.
        lifts_unit = max(self.lifts.max(), 1.0)
        best_worth = self.worth.clip(0.0).sum(axis=2).max(axis=1)  # of a lift of capacity
        money_unit = max(lifts_unit * best_worth.max(), 1.0)
        worth, cost = (
            r * lifts_unit / money_unit for r in (self.worth[:, rows].ravel(), self.cost)
        )
        site, row, _ = np.indices(self.lifts[:, rows].shape).reshape(3, -1)
        served = sites + np.arange(len(site))
        excess = served[-1] + 1 + np.arange(count)
        threshold, each = excess[-1] + 1, np.arange(count)
        # For each scenario, regret <= threshold + excess. For each site in it, served <= capacity.
        terms = [
            (row, site, cost[site] / self.lifts.shape[2]),  # It is summed over the parts.
            (row, served, -worth),
            (each, excess, -1.0),
            (each, threshold, -1.0),
            (count + served - sites, served, 1.0),
            (count + served - sites, site, -1.0),
        ]
        i, j, values = map(
            np.concatenate, zip(*(np.broadcast_arrays(*t) for t in terms), strict=True)
        )
        matrix: Any = coo_array((values, (i, j)))  # SciPy's stubs leave out sparse constraints.
        least = self.shortfall[rows].min()
        limits = np.append((least - self.shortfall[rows]) / money_unit, np.zeros(len(served)))
        objective = np.zeros(threshold + 1)
        objective[excess], objective[threshold] = self.cap[rows], 1.0
        if within:
            probability, tail = within
            matrix = vstack([matrix, coo_array(objective[None])])
            limits = np.append(limits, (tail - least) / money_unit)
            objective = np.concatenate([cost, -worth * probability[row], np.zeros(count + 1)])
        bounds: Any = np.tile([0.0, np.inf], (threshold + 1, 1))
        useful = np.where(best_worth > self.cost, self.lifts.max(axis=(1, 2)), 0)
        bounds[:sites, 0] = self.sizes[:, 0] / lifts_unit
        bounds[:sites, 1] = useful.clip(*self.sizes.T) / lifts_unit
        bounds[served, 1], bounds[threshold, 0] = self.lifts[:, rows].ravel() / lifts_unit, -np.inf
        exact: Any = dict.fromkeys(
            ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10
        )
        found: Any = linprog(
            objective, matrix, limits, bounds=bounds, method="highs-ds", options=exact
        )
        mix = np.zeros(len(self.cap))
        if not found.success:
            if within:  # Rounding put the tail just out of reach, so there is nothing to trade.
                return Hedge(np.zeros(sites), mix)
            raise RuntimeError(f"The capacities could not be found: {found.message}")
        mix[rows] = np.clip(-found.ineqlin.marginals[:count], 0, self.cap[rows])
        # A bound needs a mix that sums to 1 exactly, and the solver's is only close.
        room = mix if mix.sum() > 1 else np.minimum(self.cap, 1) - mix
        mix += room * (1 - mix.sum()) / (room.sum() or 1.0)
        return Hedge(np.maximum(found.x[:sites], 0.0) * lifts_unit, mix)


def worst_mix(values: Floats, cap: Floats) -> Floats:
    """Return weights that sum to 1, as much as `cap` allows on each of the highest values."""
    order = np.argsort(-values, axis=-1, kind="stable")
    reached, mix = np.minimum(cap[order].cumsum(axis=-1), 1), np.empty(values.shape)
    np.put_along_axis(mix, order, np.diff(reached, axis=-1, prepend=0.0), axis=-1)
    return mix
