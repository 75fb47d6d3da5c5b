"""The appraisal beside real terminals: the fit of their costs, and new markets appraised."""

import logging
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

import pipeline
from benchmarks.hindcast import opened_since, openings
from benchmarks.measure import print_table, reference_data
from benchmarks.real_study import study_in, with_tables
from pipeline.analysis.accuracy import range_of
from pipeline.analysis.facts import Appraisal
from pipeline.value.risk import Z_90

IN_BOTH_FILES = (
    *("Rossville", "Greencastle", "Charlotte", "Blue Ridge", "North Baltimore", "McKees Rocks"),
    *("Rocky Mount", "Appalachian", "Global IV", "San Antonio", "Edgerton"),
)
# The record says that these costs include a ramp for cars, a barge service and a fuelling depot.
COST_COVERS_MORE = ("Mechanicville", "Navy Base", "Santa Teresa")

# BEA's GDP deflator for 2005 to 2023. A later cost is taken as it stands.
DEFLATOR = [
    *(81.6, 84.1, 86.3, 88.0, 88.6, 89.6, 91.5, 93.2, 94.8, 96.4),
    *(97.3, 98.2, 100.0, 102.3, 104.0, 105.4, 110.2, 118.0, 122.3),
]


def published_costs() -> pd.DataFrame:
    """Return each terminal's `cost`, in millions of 2023 dollars, and its `capacity`, if known."""
    folder = reference_data() / "record"
    costs = pd.read_csv(folder / "terminal_costs.csv", index_col="terminal")
    costs = costs.rename(columns={"cost_musd_nominal": "cost", "capacity_lifts": "capacity"})
    more = pd.read_csv(folder / "openings.csv", index_col="name")
    more = more.rename(
        columns={"year_opened": "opened", "cost_musd": "cost", "design_capacity": "capacity"}
    )
    costs = costs.dropna(subset="capacity")
    more = more[~more.index.str.contains("|".join([*IN_BOTH_FILES, *COST_COVERS_MORE]))]
    table = pd.concat([costs, more])[["opened", "cost", "capacity"]].dropna()
    return table.assign(cost=in_2023_dollars(table["cost"], table["opened"]))


def in_2023_dollars(cost: "pd.Series[float]", year: "pd.Series[float]") -> "pd.Series[float]":
    return cost * DEFLATOR[-1] / np.interp(year, range(2005, 2024), DEFLATOR)


def fit_construction() -> tuple[float, float, pd.Series]:
    """Return the fixed part, the part for a lift, and each cost as the others predict it, / it."""
    table = published_costs()
    cost, size = table["cost"], table["capacity"] / 1e6

    def line(rows: pd.Index) -> np.ndarray:
        return least_squares(
            lambda p: np.log((p[0] + p[1] * size) / cost)[rows], [50, 300], bounds=(0, np.inf)
        ).x

    misses = {k: line(table.index.drop(k)) @ [1, size[k]] / cost[k] for k in table.index}
    fixed, per_lift = line(table.index)
    return fixed * 1e6, per_lift, pd.Series(misses)


def standard_factor(misses: "pd.Series[float]") -> float:
    """Return the factor of a lognormal that has the same 80% range as some ratios."""
    return float(range_of(np.maximum(misses, 1 / misses).to_numpy()) ** (1 / Z_90))


def appraise_alone(name: str, folder: Path) -> Appraisal:
    """Appraise one real opening as the only candidate, on the network before it."""
    every = openings()
    site = every.filter(like=name, axis=0).set_axis([name])
    railroad, year = site["railroad"].item(), site["year"].item()
    study = study_in(folder, site["state"].item(), railroad)
    candidate = site[["railroad", "lat", "lon"]].assign(role="candidate")
    settings = ["opportunities=none", "monte_carlo=none", "checks=none"]
    settings.append(f"terminals.as_of={min(int(year), 2026)}")
    layer = [*with_tables(folder, "current", candidate), *settings]
    out = pipeline.run(study, folder / "out", layer, until="terminals").folder
    listed = pd.read_parquet(out / "terminals/terminals.parquet")
    absent = listed[opened_since(listed, every, year)].set_index("terminal")[[]]
    tables = [candidate, absent.assign(status="closed")][: 1 + bool(len(absent))]
    return pipeline.run(study, out, [*with_tables(folder, "current", *tables), *settings]).appraisal


def main() -> None:
    logging.basicConfig(level=logging.ERROR)
    fixed, per_lift, misses = fit_construction()
    title = f"Construction: ${fixed:,.0f} + ${per_lift:.0f} a lift"
    title += f", with a standard factor of {standard_factor(misses):.2f}"
    print_table(title, ["Left out", "Predicted / real"], misses.sort_values().round(2).items())

    real = openings().query("kind == 'new-market' or index.str.contains('Millersburg|Greer')")
    real = real[real["cost_musd"].notna() & ~real.index.str.contains("North Baltimore")]
    spent = in_2023_dollars(real["cost_musd"], real["year_opened"].fillna(2008))
    rows = []
    for name, outcome in real["outcome"].fillna("unknown").items():
        with tempfile.TemporaryDirectory() as scratch:
            found = appraise_alone(str(name), Path(scratch))
        lifts = (f"{round(count, -3):,.0f}" for count in (found.lifts, found.capacity))
        money = (f"{n:.0f}" for n in (found.construction_cost / 1e6, spent[name], found.npv / 1e6))
        rows.append([name, *lifts, *money, f"{found.risk_of_loss:.0%}", found.verdict, outcome])
    header = ["Opening", "Lifts", "First phase", "Its cost, $M", "Really spent", "NPV, $M"]
    header += ["Risk of loss", "Verdict", "What happened"]
    print_table("Real openings, appraised on the flows of 2015", header, rows)


if __name__ == "__main__":
    main()
