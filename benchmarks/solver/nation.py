"""The best 3 of 100 candidates in the national example, on real flows with every county pair."""

import math
import tempfile
from itertools import combinations, islice
from pathlib import Path

from benchmarks.commands import as_flags, command
from benchmarks.measure import isolated, print_table, timed
from benchmarks.real_study import NATIONAL, real_inputs
from pipeline.market.instance.reading import read_instance
from pipeline.siting.problem import SitingProblem
from pipeline.study.loading import load_study

CANDIDATES, SAMPLE = 100, 2
CRITERIA = ("expected-regret",)


def run() -> None:
    settings, rows = [*real_inputs(), f"opportunities.count={CANDIDATES}"], []
    with tempfile.TemporaryDirectory() as out:
        command(
            "run",
            NATIONAL,
            "--out",
            out,
            "--no-prefect",
            "--until",
            "scenarios",
            *as_flags(settings),
        )
        for criterion in CRITERIA:
            changes = [*settings, f"solver.criterion={criterion}"]
            cells, _, peak_gb = isolated(_search, Path(out) / "scenarios", changes)
            rows.append([criterion, *cells, f"{peak_gb:.1f}"])
    header = ["Criterion", "Candidates", "Lanes", "Valued in full", "Preparing (s)", "Search (s)"]
    print_table("The nation", [*header, "Every set, scaled (s)", "Selected", "Peak (GB)"], rows)


def _search(folder: Path, settings: list[str]) -> list[object]:
    study = load_study(NATIONAL, settings)
    options = study.options().changed(finance=study.finance.for_flows(study.demand.year, None))
    problem, preparing, _ = timed(SitingProblem, read_instance(folder), options)
    outcome, searching, _ = timed(problem.search)
    # The peer brings every set to equilibrium. It is timed on a few, spread evenly.
    candidates = problem.terminals.candidates
    sets = math.comb(candidates, options.q)
    sample = list(islice(combinations(range(candidates), options.q), 1, None, sets // SAMPLE))
    each = timed(problem.evaluator.of, sample).seconds / len(sample)
    return [
        *(candidates, f"{len(problem.instance.lanes):,}", outcome.shortlisted),
        *(f"{preparing:.1f}", f"{searching:.1f}", f"{each * sets:,.0f}"),
        "; ".join(problem.names(outcome.plan.sites)) or "none",
    ]
