"""Rebuild the bundled data from its source packages: `make data`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from data.build import cities, counties, flows, gazetteer, networks, starter, track

DATA = Path(__file__).resolve().parents[1]


def main() -> None:
    with tempfile.TemporaryDirectory() as packages:
        pins = [*counties.REQUIREMENTS, *networks.REQUIREMENTS]
        install = ["pip", "install", "--quiet", "--no-deps", "--target", packages, *pins]
        subprocess.run([sys.executable, "-m", *install], check=True)
        sys.path.insert(0, packages)
        counties.build(DATA / "reference")
        gazetteer.build(DATA / "reference")
        cities.build(DATA / "reference")
        networks.build(DATA / "reference")
        track.build(DATA / "reference")
    people = pd.read_parquet(DATA / "reference" / "counties.parquet")
    flows.build(DATA / "examples", people)
    starter.build(DATA / "examples" / "starter", people)


if __name__ == "__main__":
    main()
