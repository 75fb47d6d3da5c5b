"""Time whole commands beside an earlier release: `python -m benchmarks.release [PART ...]`.

The release is taken from this clone's history, and run on the same dependencies. The two take
turns, each on the study that its own `init` writes, without Prefect and with its loops compiled.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.commands import as_flags, command
from benchmarks.measure import print_table
from benchmarks.real_study import on_bundled_track, real_inputs
from pipeline.stages.table import STAGES

ROOT, RELEASE = Path(__file__).parents[1], "a30a919"
RATES = {
    "a new discount rate": "finance.discount_rate=0.04",
    "a new margin": "finance.line_haul_margin=400",
    "a new construction cost": "finance.construction_per_lift=300",
    "a higher lift charge": "finance.lift_revenue=120",
}
SOLVES = {
    "Table 3's largest shape": ("table_2(10, 15, 50)", "q=4", 30),
    "case study 2": ("case_study_2()", "max_q=5, max_drayage=250", 3),
    "100 candidates, proven": ("grid(50, 100, 10_000, 10)", "q=5, max_drayage=250", 3),
}
SOLVE = """
import timeit, pipeline
from pipeline.siting.generators import *
instance = {}
print(min(timeit.repeat(lambda: pipeline.solve(instance, {}), number=1, repeat={} + 1)))
"""


class Timing(NamedTuple):
    """`target` is how many times as fast as the release it should be."""

    label: str
    target: float | None
    seconds: float
    peak_gb: float = 0.0
    stages: dict[str, float] | None = None
    most_gb: float = float("inf")


def _run(label: str, target: float | None, tree: Path, out: Path, *words: object) -> Timing:
    def records() -> dict[str, dict[str, float]]:
        paths = {name: out / f".state/{name}.json" for name in STAGES}
        return {name: json.loads(p.read_text()) for name, p in paths.items() if p.exists()}

    before = records()
    _, seconds, peak_gb = command("run", *words, "--out", out, "--no-prefect", tree=tree)
    ran = {name: one["seconds"] for name, one in records().items() if one != before.get(name)}
    return Timing(label, target, seconds, peak_gb, ran)


def states(tree: Path, folder: Path) -> Iterator[Timing]:
    command("init", folder, "--states", "GA,SC,NC", "--railroad", "NS", tree=tree)
    path = on_bundled_track(folder / "study.toml")
    study = tree, folder / "out", path, *as_flags(real_inputs())
    yield _run("Three states", 1.0, *study)
    for label, change in RATES.items():
        yield _run(f"Three states, {label}", None, *study, "--set", change)


def nation(tree: Path, folder: Path) -> Iterator[Timing]:
    study = tree, folder, tree / "data/examples/national.toml", *as_flags(real_inputs())
    yield _run("The nation", 1.5, *study)._replace(most_gb=3.0)
    label, change = next(iter(RATES.items()))
    yield _run(f"The nation, {label}", None, *study, "--set", change)


def demo(tree: Path, folder: Path) -> Iterator[Timing]:
    yield _run("The demo", 1.0, tree, folder)


def solver(tree: Path, folder: Path) -> Iterator[Timing]:
    for label, case in SOLVES.items():
        printed = subprocess.check_output([sys.executable, "-c", SOLVE.format(*case)], cwd=tree)
        yield Timing(f"The solver: {label}", 1.0, float(printed))


PARTS: dict[str, Callable[[Path, Path], Iterator[Timing]]] = {
    part.__name__: part for part in (states, nation, demo, solver)
}


def _warmed(tree: Path, folder: Path) -> Path:
    subprocess.run([sys.executable, "-m", "compileall", "-q", "pipeline", "flows"], cwd=tree)
    command("init", folder, tree=tree)
    command("run", folder / "study.toml", "--out", folder / "out", "--no-prefect", tree=tree)
    command("run", "--out", folder / "demo", "--no-prefect", tree=tree)
    return tree


def _row(old: Sequence[Timing], new: Sequence[Timing]) -> list[str]:
    before, now = (statistics.median(one.seconds for one in runs) for runs in (old, new))
    was, peak = (max(one.peak_gb for one in runs) for runs in (old, new))
    label, target, *_, most_gb = new[0]
    misses = [f"{now - before / target:.2g} s"] if target and before / now < target else []
    misses += [f"{peak - most_gb:.2f} GB"] * (peak > most_gb)
    return [
        *(label, f"{before:.3g}", f"{now:.3g}", f"{before / now:.2f}"),
        *(f"{target:g}" if target else "", f"{was:.1f}, {peak:.1f}" if peak else ""),
        " and ".join(misses),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--turns", type=int, default=3, help="runs of each; the median counts")
    chosen = parser.parse_args()
    found: dict[str, tuple[list[Timing], list[Timing]]] = {}
    with tempfile.TemporaryDirectory() as scratch:
        (old := Path(scratch, "release")).mkdir()
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        trees = [_warmed(tree, Path(scratch, f"warm-{n}")) for n, tree in enumerate((old, ROOT))]
        for part in (chosen.parts or list(PARTS)) * chosen.turns:
            for side, tree in enumerate(trees):
                with tempfile.TemporaryDirectory() as folder:
                    for timing in PARTS[part](tree, Path(folder, "study")):
                        found.setdefault(timing.label, ([], []))[side].append(timing)
    header = ["Run", f"{RELEASE} (s)", "Now (s)", "Times as fast", "Target", "Peak GB", "Missed by"]
    print_table("Beside the release", header, (_row(*runs) for runs in found.values()))
    staged = {label: new for label, (_, new) in found.items() if new[0].stages}
    rows = [[name, *(_median_of(name, runs) for runs in staged.values())] for name in STAGES]
    print_table("Seconds in each stage, now", ["Stage", *staged], rows)


def _median_of(stage: str, runs: Sequence[Timing]) -> str:
    seconds = [one.stages[stage] for one in runs if one.stages and stage in one.stages]
    return f"{statistics.median(seconds):.1f}" if seconds else ""


if __name__ == "__main__":
    main()
