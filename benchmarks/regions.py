"""How far a county's lifts in a one-state study are from its lifts in the national one."""

import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import as_flags, command
from benchmarks.measure import print_table
from benchmarks.real_study import NATIONAL, real_inputs

STATES = ("SC", "OH", "TX", "CO", "OR")


def scored(out: Path, *overrides: str) -> "pd.Series[float]":
    # Random draws are made for a study's own places, so two studies would not share them.
    # No one railroad reaches all five states, so counties are scored on anyone's track.
    shared = ["monte_carlo.draws=0", "opportunities.track=none"]
    flags = as_flags([*real_inputs(), *shared, *overrides])
    command("run", NATIONAL, "--out", out, "--no-prefect", "--until", "opportunities", *flags)
    return pd.read_parquet(out / "opportunities/counties.parquet").set_index("place")["lifts"]


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        national = scored(out)
        for state in STATES:
            lifts = scored(out, f"region.states={state}")
            error = (lifts / national[lifts.index] - 1).abs()
            places = len(pd.read_parquet(out / "places/points.parquet"))
            rows.append(
                [state, f"{places:,}", len(lifts), f"{error.median():.1%}", f"{error.max():.1%}"]
            )
    header = ["Region", "Places", "Counties scored", "Median difference", "Largest"]
    print_table("One state against the nation", header, rows)


if __name__ == "__main__":
    main()
