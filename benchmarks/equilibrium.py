"""One equilibrium of today's market: beside plain dense NumPy, and on more and more lanes."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pipeline
from benchmarks.measure import isolated, print_table, timed
from benchmarks.real_study import NATIONAL, with_tables
from pipeline.arrays import Floats
from pipeline.market.choice import equilibrium
from pipeline.market.choice.model import TransportModel
from pipeline.market.choice.trains import earned_utility, train_appeal, two_way_volume
from pipeline.market.instance import Instance
from pipeline.stages.freight import read_freight
from pipeline.study.loading import load_study
from pipeline.study.solver import Options

THINNED = (16, 8, 4, 2, 1)


def in_dense_numpy(transport: TransportModel) -> tuple[Floats, float]:
    """Find the boxes between hubs from tables of places x places, with the same iteration."""
    today, (origin, destination, truck_cost) = transport.no_build, transport.priced.lanes
    model, hubs, legs = transport.options, today.hubs, today.choice.routes.legs
    places, rate = len(legs.pickup.start) - 1, transport.priced.decay.rate
    first, last = np.zeros((2, places, len(hubs.number)))
    for table, end in ((first, legs.pickup), (last, legs.delivery)):
        rows = np.repeat(np.arange(places), np.diff(end.start))
        table[rows, end.hub] = np.exp(-rate * end.cost) * end.appeal
    boxes, scale = np.zeros((2, places, places))
    np.add.at(boxes, (origin, destination), transport.scenarios.expected)
    scale[origin, destination] = np.exp(today.constant.by_lane + model.alpha * truck_cost)
    by_rail, markets = np.exp(-rate * legs.rail_cost), len(today.terms.train_utility)
    flows = np.zeros(by_rail.shape)

    def one_round(point: Floats) -> equilibrium.Step:
        frequency = point.reshape(markets, markets).clip(max=0.0)
        rail = by_rail * train_appeal(model.trains, hubs, frequency)
        total = first @ rail @ last.T
        odds = scale * total**model.nest
        flows[:] = first.T @ (boxes * odds / ((1 + odds) * total + 1e-300)) @ last * rail
        volume = two_way_volume(hubs, flows, markets)
        earned = earned_utility(model.trains, volume)
        parts = volume / (volume.sum(axis=1, keepdims=True) + 10) + 1e-3 / markets
        gap = (parts * np.abs(earned - frequency)).sum(axis=1).max()
        return equilibrium.Step(earned.ravel(), parts.ravel(), gap)

    start = np.zeros(markets**2)
    return flows, timed(equilibrium.fixed_point, start, one_round, equilibrium.TODAY_GAP).seconds


def _instance(folder: Path) -> Instance:
    names = "terminals", "drayage", "linehaul", "ports"
    tables = {name: pd.read_parquet(folder / f"{name}.parquet") for name in names}
    return Instance(**tables, **read_freight({path.name: path for path in folder.iterdir()}))


def _beside_numpy(folder: Path, options: Options) -> list[list[str]]:
    today = (transport := TransportModel(_instance(folder), options)).no_build
    start = today.terms._replace(train_utility=np.zeros(today.terms.train_utility.shape))
    ours = timed(
        equilibrium.equilibrium,
        today.supply,
        today.constant,
        start,
        equilibrium.NO_TARGETS,
        equilibrium.TODAY_GAP,
    )
    flows, seconds = in_dense_numpy(transport)
    apart = np.abs(flows - ours.value.flows.rail).sum() / flows.sum()
    return [["intermodal", f"{ours.seconds:.1f}", ""], ["NumPy", f"{seconds:.1f}", f"{apart:.0e}"]]


def _calibrated(folder: Path, options: Options) -> tuple[int, float]:
    instance = _instance(folder)
    few = replace(instance, lanes=instance.lanes[::1000])
    TransportModel(few, options, warn=False)  # This loads the compiled loops.
    return len(instance.lanes), timed(TransportModel, instance, options).seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch)
        site = pd.DataFrame({"role": "candidate", "lat": 34.85, "lon": -82.4}, ["Site"])
        settings = [*with_tables(out, "2018", site), "opportunities=none"]
        pipeline.run(NATIONAL, out=out, overrides=settings, until="scenarios")
        folder, options = out / "scenarios", Options(**dict(load_study(NATIONAL, settings).model))
        rows = isolated(_beside_numpy, folder, options).value
        print_table("The nation's trains, from none", ["", "Seconds", "Boxes apart"], rows)

        lanes, rows = read_freight({p.name: p for p in folder.iterdir()})["lanes"], []
        for step in THINNED:
            lanes[::step].assign(base=lanes["base"] * step).to_parquet(folder / "lanes.parquet")
            (count, seconds), _, peak_gb = isolated(_calibrated, folder, options)
            rows.append([f"{count:,}", f"{seconds:.1f}", f"{peak_gb:.2f}"])
        print_table("Calibration with the trains", ["Lanes", "Seconds", "Peak GB"], rows)


if __name__ == "__main__":
    main()
