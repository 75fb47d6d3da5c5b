"""Where each real opening ranks among its railroad's counties, on the network before it."""

import logging
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import print_table, reference_data
from benchmarks.real_study import NATIONAL, prepared, study_in
from pipeline.analysis.appraisal.single_sites import ScannedSites, value_sites
from pipeline.arrays import Flags
from pipeline.demand.draws import Scenarios
from pipeline.demand.places import OFFSHORE
from pipeline.earth import straight_miles
from pipeline.locations import reference
from pipeline.market.choice.model import TransportModel
from pipeline.market.instance import Instance
from pipeline.market.scoring.scan import scan
from pipeline.sources.counties import county_shapes
from pipeline.sources.track import bundled_track
from pipeline.study.finance import Emissions, Finance
from pipeline.study.loading import load_study
from pipeline.study.railroads import parent_of, railroad_marks
from pipeline.study.solver import Options
from pipeline.value.cash_flow import TableMoney

# A relay yard, a transload yard and a produce dock: none was a choice among container markets.
NO_CHOICE = ("North Baltimore", "Barstow", "Nyssa")
SAME_YARD_MILES = 3.0
PEOPLE_MILES, SERVED_MILES = 50.0, 60.0
NOT_YET_OPEN = 2100


def openings() -> pd.DataFrame:
    """Return the openings that chose a place, with a Class I railroad and the county's code.

    A yard that replaced another chose no market, so the layer's row stands in for the old one.
    """
    table = pd.read_csv(reference_data() / "record/openings.csv", index_col="name")
    with_track = set(bundled_track()["railroad"])
    table["railroad"] = [
        next((m for m in map(parent_of, railroad_marks(text)) if m in with_track), None)
        for text in table["railroad"].fillna("")
    ]
    table = table[table["railroad"].notna() & (table["kind"] != "replacement")]
    shapes = county_shapes().set_index("county").geometry
    spots = shapes.from_xy(table["lon"], table["lat"])
    codes = [shapes.index[shapes.sindex.nearest(spot)[1][0]] for spot in spots]
    return table.assign(county=codes, year=table["year_opened"].fillna(NOT_YET_OPEN))


def opened_since(terminals: pd.DataFrame, every: pd.DataFrame, year: float) -> Flags:
    """Flag the layer's terminals that opened in a year or later."""
    later = every[every["year"] >= year]
    near = straight_miles(terminals, later) <= SAME_YARD_MILES
    marks = [{*map(parent_of, railroad_marks(text))} for text in terminals["railroad"].fillna("")]
    same = np.array([[mark in listed for mark in later["railroad"]] for listed in marks])
    return (near & same).any(axis=1) & (terminals["role"] != "candidate").to_numpy()


def without(instance: Instance, names: "pd.Series[str]") -> Instance:
    """Return an instance that never had some terminals."""
    keys = {"terminals": ["terminal"], "drayage": ["terminal"]}
    keys["linehaul"] = ["from_terminal", "to_terminal"]
    tables = {name: getattr(instance, name) for name in keys}
    kept = {name: t[~t[keys[name]].isin(list(names)).any(axis=1)] for name, t in tables.items()}
    return replace(instance, **kept)


def values(instance: Instance, options: Options) -> "pd.Series[float]":
    """Return the net present value of each candidate alone, as the map has it."""
    finance = load_study(NATIONAL).finance or Finance()
    options = options.changed(finance=finance.for_flows(2015, None), sizing="best")
    model = TransportModel(instance, options)
    found, odds = scan(model), model.scenarios
    columns = tuple(found.scenarios[name].to_numpy() for name in odds.names)
    scanned = ScannedSites(
        found.sites.rename(columns={"site": "terminal"}),
        Scenarios(odds.names, odds.probability, columns, odds.years),
        found.own,
        instance.terminals.query("role == 'own'"),
    )
    npv = value_sites(scanned, TableMoney.blank(1), options, Emissions())["npv"]
    return npv.set_axis(found.sites["site"])


def people_unserved(sites: pd.DataFrame, own: pd.DataFrame) -> "pd.Series[float]":
    """The simple rule: people within 50 miles who have no terminal of the railroad within 60."""
    counties = pd.read_parquet(reference("counties.parquet"))
    unserved = counties["population"] * (straight_miles(counties, own).min(axis=1) > SERVED_MILES)
    near = straight_miles(sites, counties) <= PEOPLE_MILES
    return pd.Series(near @ unserved.to_numpy(float), sites.index)


def ranks(folder: Path, railroad: str, every: pd.DataFrame) -> pd.DataFrame:
    """Return the percentile of each of a railroad's openings, by the model and by the rule."""
    chosen = every[(every["railroad"] == railroad) & ~every.index.str.contains("|".join(NO_CHOICE))]
    counties = pd.read_parquet(reference("counties.parquet")).set_index("county")
    counties = counties[~counties["state"].isin(OFFSHORE)]
    reached = {*bundled_track().query("railroad == @railroad")["county"], *chosen["county"]}
    sites = counties[counties.index.isin(reached)].assign(railroad=railroad)
    study = study_in(folder, ",".join(sites["state"].unique()), railroad)
    # The bundled rail lacks a line through Montana, whose counties are ranked all the same.
    changes = ["terminals.as_of=2026", "checks=none", "network.max_snap_miles=150"]
    whole, options = prepared(study, sites, "current", changes)

    rows, scores = {}, {}
    for name, opening in chosen.iterrows():
        gone = whole.terminals["terminal"][opened_since(whole.terminals, every, opening["year"])]
        if (key := tuple(gone)) not in scores:
            before = without(whole, gone)
            model = values(before, options)
            rule = people_unserved(sites.loc[model.index], before.terminals.query("role == 'own'"))
            scores[key] = 100 * pd.DataFrame({"model": model, "rule": rule}).rank(pct=True)
        rows[name] = scores[key].loc[opening["county"]]
    return chosen[["railroad", "kind", "outcome"]].join(pd.DataFrame(rows).T)


def main() -> None:
    logging.basicConfig(level=logging.ERROR)
    every, tables = openings(), []
    for railroad in sorted(set(every["railroad"])):
        with tempfile.TemporaryDirectory() as scratch:
            tables.append(ranks(Path(scratch), railroad, every))
    table = pd.concat(tables).sort_values("model", ascending=False)
    shown = table.fillna("").astype({"model": float, "rule": float}).round().convert_dtypes()
    print_table("Percentile of each opening's county", ["Opening", *shown], shown.itertuples())
    groups = [("All", table), *table.groupby("kind")]
    rows = [[k, len(of), *of[["model", "rule"]].mean().map("{:.0f}".format)] for k, of in groups]
    print_table("Mean percentile", ["Kind", "Openings", "Model", "Rule"], rows)


if __name__ == "__main__":
    main()
