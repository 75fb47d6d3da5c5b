"""Score a study's counties by the quick estimate, beside full assignments of some of them."""

import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import pipeline
from benchmarks.measure import print_table, timed
from benchmarks.real_study import study_in, with_tables
from pipeline.market.choice.model import TransportModel
from pipeline.market.scoring.scan import Scan, assigned, scan
from pipeline.stages import opportunities


def counties_as_sites(folder: Path, states: str) -> tuple[TransportModel, Scan, float]:
    """Run a study up to its scan. Return its model, the scan and the seconds that it took."""
    runs = []

    def watched(transport: TransportModel, region: list[str]) -> Scan:
        runs.append((transport, *timed(scan, transport, region)[:2]))
        return runs[0][1]

    with mock.patch.object(opportunities, "scan", watched):
        settings = with_tables(folder, "current")
        pipeline.run(study_in(folder, states, "NS"), overrides=settings, until="opportunities")
    return runs[0]


def compared(
    transport: TransportModel, found: Scan, seconds: float, count: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Assign the counties that add most, and as many others at random. Also give seconds each."""
    sites = found.sites.assign(added=found.sites["lifts"] + found.sites["own_lifts_change"])
    best = sites.nlargest(count // 2, "added")
    picked = pd.concat([best, sites.drop(best.index).sample(count // 2, random_state=0)])
    full = timed(lambda: pd.DataFrame(assigned(transport, k).figures for k in picked.index))
    table = {
        "estimated lifts": picked["lifts"].to_numpy(),
        "lifts": full.value["lifts"].to_numpy(),
        "estimated added": picked["added"].to_numpy(),
        "added": (full.value["lifts"] + full.value["own_lifts_change"]).to_numpy(),
    }
    each = {"The estimate": seconds / len(sites), "A full assignment": full.seconds / len(picked)}
    return pd.DataFrame(table, picked["site"]), each


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        transport, found, seconds = counties_as_sites(Path(scratch), "GA,SC,NC")
    table, each = compared(transport, found, seconds, count=20)
    rows = [[way, f"{1000 * s:.0f}", f"{s / min(each.values()):.0f}"] for way, s in each.items()]
    print_table("Time for a county", ["", "Milliseconds", "Times as long"], rows)
    print_table("Lifts", ["County", *table], table.map("{:,.0f}".format).itertuples())
    for key in ("lifts", "added"):
        apart = np.abs(table[f"estimated {key}"] / table[key] - 1)
        print(f"\n{key}: off by a median of {apart.median():.1%}, at most {apart.max():.1%}.")


if __name__ == "__main__":
    main()
