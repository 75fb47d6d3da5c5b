"""Generated instances far larger than the paper's. Each solve runs in a process of its own."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import isolated, print_table, timed
from pipeline.siting import Instance, Options, generators, solve

Case = tuple[str, Callable[[], Instance], Options]

REGRETS = ("minimax-regret", "expected-regret")
HEADER = [
    "Case",
    "Criterion",
    "Objective",
    "Proven",
    "Solve (s)",
    "Loading kernels (s)",
    "Peak (GB)",
    "Selected",
]


def case_study_2() -> None:
    cases = [
        (f"map {seed}", partial(generators.case_study_2, seed=seed), options)
        for seed in range(3)
        for options in [Options(max_q=5, max_drayage=250, criterion=c) for c in REGRETS]
    ]
    _report("Case study 2: 15 + 15 terminals, 45 scenarios of 1,000 lanes, up to 5 sites", cases)


def proof() -> None:
    options = Options(q=5, max_drayage=250)
    cases = [
        (f"map {seed}", partial(generators.grid, 50, 100, 10_000, 10, seed), options)
        for seed in range(3)
    ]
    _report("100 candidates, 50 existing, q = 5, 10,000 lanes, 10 scenarios", cases)


def annealing() -> None:
    make = partial(generators.grid, 50, 500, 100_000, 50)
    settings = {"q": 10, "max_drayage": 250, "method": "anneal", "time_limit": 280}
    cases = [(f"seed {seed}", make, Options(seed=seed, **settings)) for seed in range(3)]
    title = "500 candidates, 50 existing, q = 10, 100,000 lanes, 50 scenarios, by annealing"
    objectives = _report(title, cases)
    print(f"\nThe seeds are within {max(objectives) / min(objectives) - 1:.2%} of each other.")


def national() -> None:
    settings = {"q": 3, "max_drayage": 250, "nest": 0.3, "calibrate": 0.21}
    cases = [
        (f"{objective} profit", _nation, Options(objective=objective, **settings))
        for objective in ("terminal", "network")
    ]
    _report("3 million lanes, 180 existing, 50 candidates, q = 3, nested and calibrated", cases)


def _report(title: str, cases: Iterable[Case]) -> list[float]:
    rows, objectives = [], []
    for label, make, options in cases:
        (objective, proven, selected, *seconds), _, peak_gb = isolated(_solve, make, options)
        objectives.append(objective)
        figures = (f"{figure:.2f}" for figure in (*seconds, peak_gb))
        verdict = f"{objective:,.0f}", "yes" if proven else "no"
        rows.append([label, options.criterion, *verdict, *figures, " ".join(selected)])
    print_table(title, HEADER, rows)
    return objectives


def _solve(
    make: Callable[[], Instance], options: Options
) -> tuple[float, bool, tuple[str, ...], float, float]:
    """Time the solve with its preparation, and apart from it what a process pays just once."""
    toy = generators.grid(lanes=1, scenarios=1)
    loading = timed(solve, toy, Options(q=1, method="anneal", nest=options.nest))
    result, seconds, _ = timed(solve, make(), options)
    return result.objective, result.proven_optimal, result.selected, seconds, loading.seconds


def _nation(lanes: int = 3_000_000, places: int = 3100) -> Instance:
    """A country of 2,800 by 1,200 miles, denser in the east, with regional growth scenarios."""
    random = np.random.default_rng(0)
    points = 2800 * random.random(places) ** 0.6 + 1200j * random.random(places)
    size = random.lognormal(0, 1.3, places)
    terminals = generators.grid(180, 50, lanes=1).terminals
    terminals = terminals.fillna({"revenue": 25.0, "variable_cost": 16.0})
    terminals["fixed_cost"] /= 10
    sites = points[random.choice(places, len(terminals), replace=False, p=size / size.sum())]
    origin, destination = random.integers(places, size=(2, 2 * lanes))
    far = np.flatnonzero(np.abs(points[origin] - points[destination]) > 600)[:lanes]
    far = far[np.argsort(origin[far] * places + destination[far])]
    origin, destination = origin[far], destination[far]
    miles = 1.2 * np.abs(points[origin] - points[destination])

    base = 4000 * size[origin] * size[destination] / miles
    demand = {f"all x {scale}": base * scale for scale in (1, 1.05, 1.1, 1.2, 0.95, 0.9, 0.8)}
    for region in range(3):
        inside = np.abs(points - points[region]) < 400
        demand[f"region {region}"] = base * np.where(inside[origin] | inside[destination], 1.5, 1)

    names, codes = terminals["terminal"], pd.Index([f"{place:05}" for place in range(places)])
    drayage = pd.MultiIndex.from_product([codes, names], names=["place", "terminal"])
    linehaul = pd.MultiIndex.from_product([names, names], names=["from_terminal", "to_terminal"])
    ends = {
        "origin": pd.Categorical.from_codes(origin, codes),
        "destination": pd.Categorical.from_codes(destination, codes),
    }
    return Instance(
        terminals=terminals,
        drayage=drayage.to_frame(False).assign(miles=1.2 * np.abs(points[:, None] - sites).ravel()),
        linehaul=linehaul.to_frame(False).assign(
            miles=1.3 * np.abs(sites[:, None] - sites).ravel()
        ),
        lanes=pd.DataFrame({**ends, "truck_miles": miles, **demand}),
        scenarios=pd.DataFrame({"scenario": list(demand), "probability": 1 / len(demand)}),
    )
