"""The demo: a cold run, a run with nothing stale, and the paper's 16-case drayage sweep."""

import os
import tempfile
from pathlib import Path

from benchmarks.commands import command
from benchmarks.measure import print_table

SWEEP = ("sweep", "--vary", "model.max_drayage_miles=100,250,350,500", "--vary", "solver.q=1,2,3,4")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        uncompiled = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "kernels")}
        cases = {
            "First run after installing, which compiles; no Prefect": ("a", "run", "--no-prefect"),
            "Cold run, no Prefect": ("b", "run", "--no-prefect"),
            "Cold run under Prefect": ("c", "run"),
            "Run with nothing stale": ("c", "run"),
            "16-case sweep after a run, no Prefect": ("b", *SWEEP, "--no-prefect"),
            "16-case sweep after a run, under Prefect": ("c", *SWEEP),
            "16-case sweep from an empty folder, no Prefect": ("d", *SWEEP, "--no-prefect"),
        }
        rows = []
        for label, (out, *arguments) in cases.items():
            done = command(*arguments, "--out", folder / out, environment=uncompiled)
            rows.append([label, f"{done.seconds:.1f}", f"{done.peak_gb:.2f}"])
        print_table("The demo", ["Command", "Seconds", "Peak GB"], rows)
        print(f"\nCases that routed again: {len(list(folder.glob('*/whatif/cases/*/distances')))}")
        print(f"Report: {(folder / 'c/report/report.html').stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
