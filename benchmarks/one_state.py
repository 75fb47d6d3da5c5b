"""Time a state's own study, across all its railroads, beside each large railroad's study of it.

Each is what `init --states` writes, on FAF4's flows of 2015, from an empty folder without Prefect.
"""

import argparse
import tempfile
from pathlib import Path

from benchmarks.commands import as_flags, command
from benchmarks.real_study import real_inputs, study_in
from benchmarks.three_states import Timing, compile_loops, print_timings
from pipeline.stages.table import STAGES
from pipeline.store.records import read_record


def first_run(study: Path) -> Timing:
    with tempfile.TemporaryDirectory(dir=study.parent) as out:
        done = command("run", study, "--out", out, "--no-prefect", *as_flags(real_inputs()))
        records = {name: read_record(Path(out), name) for name in STAGES}
    return Timing(done.seconds, done.peak_gb, {k: one.seconds for k, one in records.items() if one})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--state", default="WI")
    parser.add_argument("--railroads", default="CN,UP", help="those to set it beside")
    parser.add_argument("--turns", type=int, default=2, help="how many times to run each")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compile_loops(Path(scratch, "starter"))
        studies = {
            mark or "All railroads": study_in(Path(scratch, mark or "all"), chosen.state, mark)
            for mark in (None, *chosen.railroads.split(","))
        }
        turns = [[first_run(study) for study in studies.values()] for _ in range(chosen.turns)]
    print_timings(chosen.state, dict(zip(studies, zip(*turns, strict=True), strict=True)))


if __name__ == "__main__":
    main()
