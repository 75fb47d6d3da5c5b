"""The paper's model beside calibrated ones, on real FAF5 flows and the BTS terminals."""

import json
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.commands import as_flags, command
from benchmarks.measure import print_table, reference_data
from benchmarks.real_study import BTS
from pipeline.locations import DEMO, EXAMPLES
from pipeline.report.formats import count, dollars, percent

MODELS = {
    "Paper": [],
    "Calibrated": ["model.calibrate=observed"],
    "Calibrated, nest 0.3, network profit": [
        "model.calibrate=observed",
        "model.nest=0.3",
        "model.objective=network",
    ],
}


def real_inputs(folder: Path) -> list[str]:
    """Return the settings that put the demo on real files, with the whole nation as partner."""
    data, candidates = reference_data(), folder / "candidates.csv"
    sites = pd.read_csv(EXAMPLES / "terminals.csv")
    sites[sites["role"] == "candidate"].to_csv(candidates, index=False)
    return [
        f"demand.path={data / 'faf/faf5_2017_sctg01-07.csv.gz'}",
        "demand.year=2017",
        "demand.illustrative=false",
        f"counties.population={data / 'counties/CenPop2020_Mean_CO.txt'}",
        f"counties.zones={data / 'counties/County_to_FAFZone.csv'}",
        "region.partner_states=[]",
        "region.outside=zone",
        f"terminals.path={json.dumps([str(candidates), str(data / BTS)])}",
    ]


def figures(out: Path) -> dict[str, str]:
    result = json.loads((out / "solve/result.json").read_text())
    (site,) = result["selected"]
    sources = result["volume_sources"][site]
    return {
        "Site": site,
        "Capacity, containers a year": count(result["capacity"][site]),
        "Expected profit": dollars(
            sum(s["probability"] * s["profit"] for s in result["scenarios"])
        ),
        "Intermodal share today": percent(1 - result["shares_before"]["truck"]),
        **{f"Volume from {who}": percent(n / sum(sources.values())) for who, n in sources.items()},
    }


def main() -> None:
    outcomes, shares = {}, {}
    with tempfile.TemporaryDirectory() as scratch:
        out, inputs = Path(scratch) / "out", real_inputs(Path(scratch))
        for name, model in MODELS.items():
            command("run", DEMO, "--out", out, "--no-prefect", *as_flags([*inputs, *model]))
            outcomes[name] = figures(out)
            bands = pd.read_csv(out / "report/distance_bands.csv", index_col="band")
            shares[name] = bands["modelled_share"].map(percent)
    print_table("Site and capacity", ["", *MODELS], pd.DataFrame(outcomes).itertuples())
    record = {
        "Containers": bands["containers"].map(count),
        "Observed": bands["observed_share"].map(percent),
    }
    table = pd.DataFrame(record | shares)
    print_table("Intermodal share by distance", ["Road miles", *table], table.itertuples())


if __name__ == "__main__":
    main()
