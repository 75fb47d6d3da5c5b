"""The settings that `init` writes, against terminals whose lifts are published."""

import argparse
import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from benchmarks import shuttles
from benchmarks.measure import print_table, reference_data
from benchmarks.real_study import BTS, prepared, record, study_in, yards_at
from pipeline.analysis.accuracy import miss_factor, range_of
from pipeline.analysis.freight import distance_bands
from pipeline.earth import great_circle_miles, straight_miles
from pipeline.locations import reference
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.study.solver import Options

TOTALS = {
    "Chicago": 6_450_000,  # transportgeography.org, for 2018
    "Nation": 13_700_000,  # Association of American Railroads, for 2015
}
CHICAGO, CHICAGO_MILES = np.array([-87.7, 41.8]), 80.0
RULE_MILES = 25.0
GREER = "Inland Port Greer, SC"
PRICHARD, MILLERSBURG = "Prichard, WV (Heartland Intermodal Gateway)", "Millersburg, OR"

TRIALS = {
    ("alpha",): (0.0015, 0.003),
    ("nest",): (0.35, 0.7),
    ("cost", "drayage_rate"): (3.5, 5.5),
    ("gateway_share",): (0.5, 1.0),
    ("trains", "elasticity"): (0.8, 0.93),
    ("trains", "half_volume"): (35_000, 150_000),
    ("trains", "market_miles"): (50, 80),
}
"""The shared parameters, each with a value to either side of the example's."""


def instance_for(folder: Path, layer: str, *changes: str, states: str = "SC"):
    """Return the instance and options. Each recorded terminal is a candidate, in case of need."""
    study = study_in(folder, states, "CSX")
    sites = record().rename(index=lambda name: f"New: {name}")
    return prepared(study, sites, layer, changes)


def forecast(instance: Instance, options: Options) -> "pd.Series[float]":
    """Return the lifts of the recorded terminals and of Chicago, and the nation's boxes.

    A terminal that the layer lacks is opened alone, as any new site would be.
    """
    transport = TransportModel(instance, options)
    names, today = transport.terminals.names, transport.no_build
    lifts = {}
    for name, row in record().iterrows():
        if yards := yards_at(row, instance.terminals):
            lifts[name] = sum(today.lifts[names.index(yard)] for yard in yards)
        else:
            site = names.index(f"New: {name}")
            lifts[name] = transport.assign((site,)).lifts[site]
    in_chicago = great_circle_miles(transport.terminals.lon_lat, CHICAGO) <= CHICAGO_MILES
    return pd.Series(lifts | {"Chicago": today.lifts @ in_chicago, "Nation": today.by_rail.sum()})


def chicago_yards(instance: Instance, options: Options) -> pd.DataFrame:
    """Return real and modelled lifts at the Chicago yards that played no part in any choice.

    The real ones are the region's total, shared out by CMAP's estimate of each yard's truck trips.
    """
    trips = pd.read_csv(reference_data() / "record/chicago_truck_trips.csv", index_col="terminal")
    layer = gpd.read_file(reference_data() / BTS).to_crs(4326).set_index("OBJECTID").geometry
    real = TOTALS["Chicago"] * trips["truck_trips_2018"] / trips["truck_trips_2018"].sum()
    yards = trips.assign(lifts=real).dropna(subset="bts_objectid")
    spots = layer[yards["bts_objectid"].astype(int)]
    yards = yards.assign(lat=spots.y.to_numpy(), lon=spots.x.to_numpy())
    yards = yards[straight_miles(yards, record()).min(axis=1) > 1.0]
    transport = TransportModel(instance, options)
    existing = pd.DataFrame(transport.terminals.lon_lat, columns=["lon", "lat"])
    existing = existing[transport.terminals.candidates :]
    nearest = existing.index[straight_miles(yards, existing).argmin(axis=1)]
    return yards.assign(model=transport.no_build.lifts[nearest], rule=one_line_rule(yards))


def errors(lifts: "pd.Series[float]") -> "pd.Series[float]":
    real = record()["lifts"]
    return pd.Series(miss_factor(lifts[real.index].to_numpy(), real.to_numpy()), real.index)


def root_mean_square(lifts: "pd.Series[float]", tuned: bool | None = None) -> float:
    """Return the error as a factor: at all working terminals, or at those `tuned` on or not."""
    known = record()
    counted = (known["basis"] != "failed") & (tuned is None or known["tuned"] == tuned)
    return _rms(lifts[known.index][counted], known["lifts"][counted])


def one_line_rule(sites: pd.DataFrame | None = None) -> "pd.Series[float]":
    """Forecast from the people nearby alone: log lifts = a + b log(sum of people x e^(-miles/25)).

    a and b are fitted to the working terminals that the model was tuned on.
    """
    known, counties = record(), pd.read_parquet(reference("counties.parquet"))

    def log_people(points: pd.DataFrame) -> np.ndarray:
        weights = np.exp(-straight_miles(points, counties) / RULE_MILES)
        return np.log(weights @ counties["population"].to_numpy())

    fitted = known[known["tuned"] & (known["basis"] != "failed")]
    line = np.polyfit(log_people(fitted), np.log(fitted["lifts"]), 1)
    sites = known if sites is None else sites
    return pd.Series(np.exp(np.polyval(line, log_people(sites))), sites.index)


def covered(lifts: "pd.Series[float]") -> "pd.Series[bool]":
    """Say whether each terminal is within the 80% range that the others give."""
    factors = errors(lifts)
    return pd.Series({k: f <= range_of(factors.drop(k).to_numpy()) for k, f in factors.items()})


def summary(lifts: "pd.Series[float]") -> dict[str, str]:
    known, factors = record(), errors(lifts)
    working = known.index[known["basis"] != "failed"]
    ranks = lifts[working].corr(known["lifts"][working], method="spearman")
    tuned = int(known["tuned"][working].sum())
    return {
        f"Root-mean-square error, {len(working)} working": f"{root_mean_square(lifts):.2f}",
        f"The {tuned} tuned on": f"{root_mean_square(lifts, tuned=True):.2f}",
        f"The {len(working) - tuned} others": f"{root_mean_square(lifts, tuned=False):.2f}",
        f"Median error, {len(working)} working": f"{factors[working].median():.2f}",
        "Rank correlation": f"{ranks:.2f}",
        f"80% range, all {len(known)}": f"{range_of(factors.to_numpy()):.2f}",
        "Within the range of the others": f"{covered(lifts).sum()} of {len(known)}",
    }


def trials(instance: Instance, options: Options) -> dict[str, "pd.Series[float]"]:
    """Forecast again with each shared parameter moved down, and up."""
    found = {}
    for (*section, key), values in TRIALS.items():
        for value in values:
            change = {name: dict(getattr(options, name)) | {key: value} for name in section}
            found[f"{key} {value:g}"] = forecast(
                instance, options.changed(**change or {key: value})
            )
    return found


def catchment(transport: TransportModel, name: str) -> list[float]:
    """Return the miles of drayage within which half, and nine tenths, of a site's lifts lie."""
    site = transport.terminals.names.index(name)
    alone, network = Impact(transport, (site,)), transport.instance.network
    places = network.lane_places[:, alone.lanes]
    miles = np.take_along_axis(network.drayage_miles[:, :, site], places, axis=1)
    lifts = alone.lane_lifts[:, 0] * transport.scenarios.expected[alone.lanes]
    return np.quantile(miles, [0.5, 0.9], weights=lifts, method="inverted_cdf").tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the example's own settings")
    parser.add_argument("--states", default="SC", help="the study's region")
    flags, real = parser.parse_args(), record()["lifts"]
    logging.basicConfig(level=logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        current = forecast(*instance_for(Path(scratch), "current", states=flags.states))
        instance, options = instance_for(Path(scratch), "2018", states=flags.states)
    models = {"2018 layer": forecast(instance, options), "Current layer": current}
    models["One-line rule"] = one_line_rule()
    if not flags.quick:
        plain = replace(instance, terminals=instance.terminals.drop(columns="port"))
        models["Paper, calibrated"] = forecast(
            plain, Options(max_drayage=250, calibrate="observed")
        )

    table = pd.DataFrame({"Real": pd.concat([real, pd.Series(TOTALS)])} | models)
    table = table.loc[[*real.sort_values(ascending=False).index, *TOTALS]].map(_rounded)
    scores = pd.DataFrame({"Real": ""} | {name: summary(lifts) for name, lifts in models.items()})
    table["In range"] = covered(models["2018 layer"]).map({True: "yes", False: "no"})
    table["Tuned on"] = record()["tuned"].map({True: "yes", False: "no"})
    table = pd.concat([scores, table]).fillna("")
    print_table("Lifts a year", ["", *table], table.itertuples())

    yards = chicago_yards(instance, options)
    shown = yards[["lifts", "model", "rule"]].map(_rounded)
    shown.loc["Root-mean-square error"] = [
        "",
        *(f"{_rms(yards[k], yards['lifts']):.2f}" for k in ("model", "rule")),
    ]
    print_table("Other Chicago yards", ["", "Real", "Model", "Rule"], shown.itertuples())

    transport = TransportModel(instance, options)
    half, most = catchment(transport, f"New: {GREER}")
    print(f"\nHalf of Greer's lifts are within {half:.0f} miles, and 90% within {most:.0f}.")
    bands = distance_bands(transport, instance.lanes.assign(containers=instance.lanes["base"]))
    shares = bands.set_index("band")[["observed_share", "modelled_share"]].map("{:.1%}".format)
    print_table("Domestic share by rail", ["Road miles", "Observed", "Model"], shares.itertuples())
    if not flags.quick:
        tried = {"Example": models["2018 layer"]} | trials(instance, options)
        watched = {"Prichard": PRICHARD, "Millersburg": MILLERSBURG, "Chicago": "Chicago"}
        rows = [
            [
                name,
                *list(summary(lifts).values())[:3],
                *map(_rounded, lifts[list(watched.values())]),
            ]
            for name, lifts in tried.items()
        ]
        header = ["", "All working", "Tuned on", "Others", *watched]
        print_table("Each shared parameter moved", header, rows)
        shuttles.main()


def _rms(modelled: "pd.Series[float]", real: "pd.Series[float]") -> float:
    misses = np.log(miss_factor(modelled.to_numpy(), real.to_numpy()))
    return float(np.exp(np.sqrt((misses**2).mean())))


def _rounded(lifts: float) -> str:
    return "" if np.isnan(lifts) else f"{lifts if lifts < 1000 else round(lifts, -2):,.0f}"


if __name__ == "__main__":
    main()
