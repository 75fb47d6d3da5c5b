"""Real port shuttles, each forecast as `init --site --shuttle` would: held to its one port."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_table
from benchmarks.real_study import prepared, record, study_in, yards_at
from pipeline.analysis import shuttles
from pipeline.analysis.accuracy import miss_factor
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.store.tables import read_table
from pipeline.study.project import ASSUMED_TRAINS, SHORTEST_SHUTTLE
from pipeline.study.solver import Options

STATES = "SC,NC,GA,TN,AL,VA,MD,PA,WV,KY,OH,OR,WA"
VIRGINIA, WILMINGTON = "Virginia Inland Port, VA", "Wilmington, NC"
CHARLOTTE = {"lat": 35.27, "lon": -80.92}  # Wilmington's lifts are those of its train to here.
PORTS = {
    "Inland Port Greer, SC": "USCHS",
    WILMINGTON: "USILM",
    "Inland Port Dillon, SC": "USCHS",
    VIRGINIA: "USORF",
    "Appalachian Regional Port, GA": "USSAV",
    "Prichard, WV (Heartland Intermodal Gateway)": "USORF",
    "Millersburg, OR": "USTIW",
}
TRAINS = {"Inland Port Greer, SC": 6, WILMINGTON: 7}
"""A week, as published by the Post and Courier (2013) and North Carolina Ports (2017)."""


def sites() -> pd.DataFrame:
    """Return the shuttles' inland ends, with their real lifts."""
    found = record().loc[list(PORTS)].assign(serves=[f"port:{code}" for code in PORTS.values()])
    found.loc[WILMINGTON, list(CHARLOTTE)] = list(CHARLOTTE.values())
    found["trains_per_week"] = [TRAINS.get(name, ASSUMED_TRAINS) for name in found.index]
    return found.rename(index=lambda name: f"New: {name}")


def instance_in(folder: Path) -> tuple[Instance, Options]:
    """Return the network of 2018 without the Virginia Inland Port, and the seven as candidates."""
    changes = [f"model.min_rail_miles={SHORTEST_SHUTTLE}"]
    instance, options = prepared(study_in(folder, STATES, "CSX"), sites(), changes=changes)
    built = yards_at(record().loc[VIRGINIA], instance.terminals)
    tables = {name: getattr(instance, name) for name in ("terminals", "drayage", "linehaul")}
    without = {name: table[~table.isin(built).any(axis=1)] for name, table in tables.items()}
    return replace(instance, **without), options


def opened(instance: Instance, options: Options, **columns: object) -> dict[str, Impact]:
    """Open each shuttle alone. Keywords replace its columns `serves` and `trains_per_week`."""
    held = sites()[["serves", "trains_per_week"]].assign(**columns)
    transport = TransportModel(
        replace(instance, terminals=instance.terminals.join(held, on="terminal")), options
    )
    return {
        name: Impact(transport, (transport.terminals.names.index(name),)) for name in held.index
    }


def lifts(impacts: dict[str, Impact]) -> "pd.Series[float]":
    return pd.Series({name: one.after.lifts[one.sites[0]] for name, one in impacts.items()})


def main() -> None:
    logging.basicConfig(level=logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        instance, options = instance_in(folder := Path(scratch))
        points = read_table(folder / "outputs/places/points.parquet")
    shipped, real = opened(instance, options), sites()["lifts"]
    lanes = instance.lanes.assign(tons=1.0)
    checks = (
        shuttles.tables(one, lanes, points, np.ones(1))["shuttles"] for one in shipped.values()
    )
    boxes = pd.concat(checks).set_index("site")["port_boxes"]
    flat_rate = options.changed(cost=dict(options.cost or ()) | {"short_port_factor": 1})
    # The rule gives each the median share that the other working shuttles won.
    shares = (real / boxes)[: shuttles.WORKING]
    forecasts = {
        "Model": lifts(shipped),
        "Rule": boxes * [shares.drop(name, errors="ignore").median() for name in real.index],
        f"{ASSUMED_TRAINS} trains for all": lifts(
            opened(instance, options, trains_per_week=ASSUMED_TRAINS)
        ),
        "No promise": lifts(opened(instance, options, trains_per_week=np.nan)),
        "One truck rate": lifts(opened(instance, flat_rate)),
    }
    table = pd.DataFrame({"Real": real, "Port's boxes": boxes} | forecasts).map("{:,.0f}".format)
    for name, forecast in forecasts.items():
        factors = miss_factor(forecast[shares.index].to_numpy(), real[shares.index].to_numpy())
        table.loc["Worst factor, working", name] = f"{factors.max():.1f}"
        table.loc["Root mean square", name] = (
            f"{np.exp(np.sqrt((np.log(factors) ** 2).mean())):.2f}"
        )
    table = table.rename(index=lambda name: name.removeprefix("New: ")).fillna("")
    print_table("Port shuttles: lifts a year", ["", *table], table.itertuples())


if __name__ == "__main__":
    main()
