"""The shapes of the paper's Table 3, by annealing, by the exact method and by SCIP."""

from itertools import permutations

import numpy as np

from benchmarks.measure import print_table, timed
from pipeline.siting import Instance, Options, generators, solve

# Existing terminals (competing and other together), candidates, and the values of q.
TABLE_3 = [(4, 2, 2), (5, 3, 3), (5, 5, 4), (9, 6, 3), (12, 8, 3), (15, 10, 3), (10, 15, 2)]
LANES = 50  # the paper gives this for its largest shape only
SCIP_SECONDS = 900


def by_scip(instance: Instance, q: int) -> tuple[tuple[str, ...], float, str]:
    """Solve P2 as the paper states it, with a variable for each site and each pair of sites.

    Equation 8 is multiplied out and summed over routes, which leaves one product per lane:
    margin per container x total utility = the routes' utilities weighted by their margins.
    """
    from pyscipopt import Model, quicksum  # an extra that the other parts do not need

    network = instance.network
    terminals, sites = network.terminals, range(network.terminals.candidates)
    margin = np.nan_to_num(terminals.revenue - terminals.variable_cost)
    model = Model()
    model.hideOutput()
    model.setParam("limits/time", SCIP_SECONDS)
    opened = [model.addVar(vtype="B") for _ in sites]
    model.addCons(quicksum(opened) == q)
    linked = {}
    for k, m in permutations(range(len(terminals.names)), 2):
        if k in sites and m in sites and k < m:
            linked[k, m] = linked[m, k] = both = model.addVar(vtype="B")
            model.addCons(both <= opened[k])
            model.addCons(both <= opened[m])
            model.addCons(both >= opened[k] + opened[m] - 1)
        elif k not in sites or m not in sites:
            linked[k, m] = opened[min(k, m)] if min(k, m) in sites else 1

    profit = -quicksum(terminals.fixed_cost[k] * opened[k] for k in sites)
    for lane, containers in enumerate(instance.lanes["s1"]):
        origin, destination = network.lane_places[:, lane]
        pickup, delivery = network.drayage_miles[0, origin], network.drayage_miles[1, destination]
        utility = network.truck_miles[lane] / (pickup[:, None] + network.rail_miles + delivery)
        earned = model.addVar(lb=0, ub=2 * margin.max())
        total = model.addVar(lb=1, ub=1 + utility.sum())
        model.addCons(total == 1 + quicksum(utility[pair] * x for pair, x in linked.items()))
        weighted = (utility[k, m] * (margin[k] + margin[m]) * x for (k, m), x in linked.items())
        model.addCons(earned * total <= quicksum(weighted))
        profit += containers * earned
    model.setObjective(profit, "maximize")
    model.optimize()
    selected = tuple(terminals.names[k] for k in sites if model.getVal(opened[k]) > 0.5)
    return selected, model.getObjVal(), model.getStatus()


def run() -> None:
    shapes = [(e, c, q) for e, c, most in TABLE_3 for q in range(1, most + 1)]
    rows = []
    for existing, candidates, q in [*shapes, (10, 15, 4)]:
        instance = generators.table_2(existing, candidates, LANES)
        annealed = timed(solve, instance, Options(q=q, criterion="profit", method="anneal"))
        exact = timed(solve, instance, Options(q=q, criterion="profit", method="exact"))
        peer = timed(by_scip, instance, q)
        selected, profit, status = peer.value
        agree = (
            exact.value.proven_optimal
            and status == "optimal"
            and annealed.value.selected == exact.value.selected == selected
            and np.isclose(profit, exact.value.objective, rtol=1e-5)
        )
        rows.append(
            [
                *(existing, candidates, q, f"{exact.value.objective:,.0f}"),
                "yes" if agree else f"NO (SCIP: {status}, {profit:,.0f})",
                *(f"{run.seconds:.4f}" for run in (annealed, exact, peer)),
                f"{peer.seconds / exact.seconds:,.0f}",
            ]
        )
    header = ["Existing", "Candidates", "q", "Profit", "All three agree", "Annealing (s)"]
    print_table(
        f"The 20 shapes of Table 3, and one with q = 4 ({LANES} generated lanes each)",
        [*header, "Exact (s)", "SCIP (s)", "SCIP / exact"],
        rows,
    )
