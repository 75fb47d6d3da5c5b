"""Time a study of three states: a first run, then reruns that each change one setting.

The study is the one that `init --states GA,SC,NC --railroad NS` writes, on FAF4's flows of 2015.
Each run is a whole command, without Prefect and with its loops already compiled.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks.commands import as_flags, command
from benchmarks.measure import print_table
from benchmarks.real_study import NATIONAL, real_inputs, study_in
from pipeline.stages.table import STAGES
from pipeline.store.records import read_record

RUNS = {
    "From an empty folder": [],
    "A new discount rate": ["finance.discount_rate=0.04"],
    "A new margin": ["finance.margin_share=0.3"],
    "A new construction cost": ["finance.construction_per_lift=300"],
    "A higher lift charge": ["finance.lift_revenue=120"],
}


class Timing(NamedTuple):
    """One command's wall time and peak memory, and the seconds of each stage that it ran."""

    seconds: float
    peak_gb: float
    stages: dict[str, float]


def time_runs(study: Path, out: Path) -> Iterator[Timing]:
    """Make each of `RUNS` in turn, in one output folder."""
    for changes in RUNS.values():
        before = {name: read_record(out, name) for name in STAGES}
        flags = as_flags([*real_inputs(), *changes])
        done = command("run", study, "--out", out, "--no-prefect", *flags)
        after = {name: read_record(out, name) for name in STAGES}
        ran = {name: one.seconds for name, one in after.items() if one and one != before[name]}
        yield Timing(done.seconds, done.peak_gb, ran)


def compile_loops(folder: Path) -> None:
    """Run the starter, so that no timed run pays for compiling."""
    command("init", folder)
    command("run", folder / "study.toml", "--out", folder / "out", "--no-prefect")


def print_timings(title: str, by_run: dict[str, Sequence[Timing]]) -> None:
    """Print each run's median time, its range and its peak memory, then the stages' medians."""
    rows = []
    for label, turns in by_run.items():
        seconds = [turn.seconds for turn in turns]
        spread = f"{min(seconds):.1f} to {max(seconds):.1f}"
        peak_gb = max(turn.peak_gb for turn in turns)
        rows.append([label, f"{statistics.median(seconds):.1f}", spread, f"{peak_gb:.1f}"])
    print_table(title, ["Run", "Median seconds", "Range", "Peak GB"], rows)
    rows = [[name, *(_median_of(name, turns) for turns in by_run.values())] for name in STAGES]
    print_table(f"{title}: seconds in each stage", ["Stage", *by_run], rows)


def _median_of(stage: str, turns: Sequence[Timing]) -> str:
    seconds = [turn.stages[stage] for turn in turns if stage in turn.stages]
    return f"{statistics.median(seconds):.1f}" if seconds else ""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=3, help="how many times to make each run")
    parser.add_argument("--nation", action="store_true", help="time the national example instead")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        compile_loops(folder / "starter")
        study = NATIONAL if chosen.nation else study_in(folder / "states", "GA,SC,NC", "NS")
        turns = []
        for _ in range(chosen.turns):
            with tempfile.TemporaryDirectory(dir=folder) as out:
                turns.append(list(time_runs(study, Path(out))))
    by_run = dict(zip(RUNS, zip(*turns, strict=True), strict=True))
    print_timings("The nation" if chosen.nation else "Three states", by_run)


if __name__ == "__main__":
    main()
