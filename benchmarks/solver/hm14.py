"""Haase and Mueller's maximum-capture cases, which are a special case of this model."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, reference_data, timed
from pipeline.siting import Instance, Options, solve

PROOF_SECONDS = 10


def read_case(path: Path, rival_factor: float) -> Instance:
    """Send each customer's demand to a sink, through a site or by the rival, which is the truck."""
    lines = path.read_text().splitlines()
    customers, sites, _ = map(int, lines[0].split())
    demand, rival, *negated_costs = np.loadtxt(lines[1 : 3 + sites])
    names = [f"site {site:02}" for site in range(sites)]
    places = [f"customer {customer}" for customer in range(customers)]
    return Instance(
        terminals=pd.DataFrame(
            {"terminal": [*names, "hub"], "role": ["candidate"] * sites + ["own"]}
        ).assign(fixed_cost=0.0, variable_cost=0.0, revenue=1.0),
        drayage=pd.DataFrame(
            {
                "place": [*places * sites, "sink"],
                "terminal": [*np.repeat(names, customers), "hub"],
                "miles": [*-np.ravel(negated_costs), 0.0],
            }
        ),
        linehaul=pd.DataFrame({"from_terminal": names, "to_terminal": "hub", "miles": 1.0}),
        lanes=pd.DataFrame({"origin": places, "destination": "sink"}).assign(
            truck_miles=1 - rival_factor * rival, base=demand
        ),
        scenarios=pd.DataFrame({"scenario": ["base"], "probability": [1.0]}),
    )


def solve_cases(folder: Path, **keywords: Any) -> Iterator[dict[str, Any]]:
    """Solve every published case, timing everything from the tables to the result."""
    for (file, factor), cases in pd.read_csv(folder / "best_known.csv").groupby(["file", "alpha"]):
        instance = read_case(folder / file, factor)
        for case in cases.to_dict("records"):
            options = Options(
                q=case["r"], criterion="profit", decay="exponential", alpha=case["beta"], **keywords
            )
            result, seconds, _ = timed(solve, instance, options)
            reached = result.objective >= case["best_value"] * (1 - 1e-7)
            better = result.objective > case["best_value"] * (1 + 1e-7)
            proven = result.proven_optimal
            yield case | {
                "seconds": seconds,
                "reached": reached,
                "better": better,
                "proven": proven,
            }


def annealing() -> None:
    runs = pd.DataFrame(solve_cases(reference_data() / "hm14", method="anneal"))
    rows = [
        [
            *(label, len(part), part["reached"].sum(), part["better"].sum()),
            *(f"{part['seconds'].median():.3f}", f"{part['seconds'].max():.3f}"),
            f"{part['ggx_seconds'].median():.3f}",
        ]
        for label, part in [*runs.groupby("file"), ("all", runs)]
    ]
    header = ["File", "Cases", "Best known reached", "Beaten", "Median (s)", "Longest (s)"]
    print_table("HM14 by annealing", [*header, "Published local search, median (s)"], rows)


def exact() -> None:
    keywords = {"method": "exact", "time_limit": PROOF_SECONDS, "runners_up": 0}
    runs = pd.DataFrame(solve_cases(reference_data() / "hm14", **keywords))
    rows = [
        [
            *(label, len(part), part["proven"].sum(), (part["proven"] & ~part["reached"]).sum()),
            *(f"{part['seconds'].median():.2f}", f"{part['seconds'].mean():.2f}"),
            f"{part['moa_seconds'].mean():.1f}",
        ]
        for label, part in [*runs.groupby("file"), ("all", runs)]
    ]
    header = ["File", "Cases", "Proven", "Proven below best known", "Median (s)", "Mean (s)"]
    print_table(
        f"HM14 by the exact method, {PROOF_SECONDS} s each",
        [*header, "Published exact method, mean (s)"],
        rows,
    )
