"""Run every benchmark, each in a process of its own: `make benchmarks`."""

import subprocess
import sys

SPEED = ("demo", "ingest", "shippers", "routing", "solver", "scan", "three_states", "first_use")
SPEED += ("one_state", "equilibrium", "capacity")
ACCURACY = ("backtest", "hindcast", "overlap", "calibration", "regions", "track", "appraisal")

for name in SPEED + ACCURACY:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
