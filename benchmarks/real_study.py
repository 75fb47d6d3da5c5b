"""The study that `init` writes, on FAF4's flows of 2015, for the benchmarks of real terminals."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import pipeline
from benchmarks.measure import reference_data
from pipeline.earth import straight_miles
from pipeline.locations import EXAMPLES
from pipeline.market.instance import Instance
from pipeline.study.examples import write_regional_study
from pipeline.study.loading import load_study
from pipeline.study.solver import Options

NATIONAL = EXAMPLES / "national.toml"
FAF4 = "faf/faf4_2015_states_domestic.csv.gz"
BTS = "terminals/Intermodal_Freight_Facilities_RailTOFCCOFC.shp"
LAYERS = {"2018": BTS, "current": "terminals/im_terminals.csv"}
SAME_YARD_MILES = 3.0


def real_inputs() -> list[str]:
    """Return the settings that replace the example's downloads."""
    return [
        f"demand.path={reference_data() / FAF4}",
        "demand.year=2015",
        "terminals.source=none",
        f"terminals.path={reference_data() / BTS}",
    ]


def record() -> pd.DataFrame:
    """Return the terminals whose lifts are published, two of which failed.

    `tuned` marks those that were in view when the model's constants were chosen.
    """
    files = {"lifts": True, "more_lifts": True, "further_lifts": False}
    return pd.concat(
        pd.read_csv(reference_data() / f"record/{name}.csv", index_col="terminal").assign(
            tuned=tuned
        )
        for name, tuned in files.items()
    )


def study_in(folder: Path, states: str, railroad: str | None) -> Path:
    study = folder / "study.toml"
    if study.exists():
        return study
    return on_bundled_track(write_regional_study(folder, [states], railroad))


def on_bundled_track(study: Path) -> Path:
    """Spare a study its download of track, by naming the bundled table in its file."""
    study.write_text(study.read_text("utf-8").replace('= "narn"', '= "bundled"'), "utf-8")
    return study


def with_tables(folder: Path, layer: str, *tables: pd.DataFrame) -> list[str]:
    """Return the settings for the real flows and a layer, with some tables of terminals added."""
    paths = [reference_data() / LAYERS[layer]]
    for number, table in enumerate(tables):
        paths.append(folder / f"terminals-{number}.csv")
        table.to_csv(paths[-1], index_label="terminal")
    listed = f"terminals.path={json.dumps([*map(str, paths)])}"
    return [*real_inputs(), listed, "terminals.as_of=2015"]


def prepared(
    study: Path, sites: pd.DataFrame, layer: str = "2018", changes: Sequence[str] = ()
) -> tuple[Instance, Options]:
    """Run a study as far as its instance, with some sites as its only candidates."""
    candidates = sites[["railroad", "lat", "lon"]].assign(role="candidate")
    overrides = [
        *with_tables(study.parent, layer, candidates),
        *("opportunities=none", "monte_carlo.draws=0", *changes),
    ]
    out = pipeline.run(study, overrides=overrides, until="scenarios").folder
    model = load_study(study, overrides).model
    return pipeline.read_instance(out / "scenarios"), Options(**dict(model))


def yards_at(row: pd.Series, terminals: pd.DataFrame) -> list[str]:
    """Return the existing terminals that a published figure is for: none if the layer lacks it."""
    existing = terminals[terminals["role"] != "candidate"]
    miles = straight_miles(row.to_frame().T.astype({"lat": float, "lon": float}), existing)[0]
    marks = row["railroad"].split(", ")[: 2 if "together" in str(row.name) else 1]
    found = set()
    for mark in marks:
        served = existing["railroad"].str.split(", ").map(lambda listed, mark=mark: mark in listed)
        if (near := np.where(served, miles, np.inf)).min() <= SAME_YARD_MILES:
            found.add(existing["terminal"].iloc[near.argmin()])
    return sorted(found)
