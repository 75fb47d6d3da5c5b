"""How well the bundled table of track agrees with an independent one, and with real terminals."""

from collections.abc import Collection
from pathlib import Path

import pandas as pd

from benchmarks.measure import print_table, reference_data
from pipeline.demand.track import miles_off_track
from pipeline.earth import straight_miles
from pipeline.sources.counties.fips import bundled_counties
from pipeline.sources.terminals import read_terminals
from pipeline.sources.track import bundled_track, counties_reached, read_track

NEAR_MILES = 20.0
CHECKED = ("BNSF", "CN", "CPKC", "CSX", "NS")  # The independent table has no others.


def agreement(data: Path) -> pd.DataFrame:
    """Return a row for each railroad and direction, with the share of counties that agree.

    `near` is the share of one table's counties whose centre is within `NEAR_MILES` of a county of
    the other's. `near_centre` measures to that county's centre, and `same` allows nothing.
    """
    tables = {
        "bundled": bundled_track(),
        "independent": read_track(data / "rail/county_railroads_no_up.csv"),
    }
    rows = [
        {"railroad": railroad, "of": first}
        | _shares(*(counties_reached(tables[name], railroad) for name in (first, second)))
        for railroad in CHECKED
        for first, second in (("bundled", "independent"), ("independent", "bundled"))
    ]
    return pd.DataFrame(rows)


def terminal_miles(layer: Path, railroad: str) -> "pd.Series[float]":
    """Return how far each of a railroad's terminals lies outside its bundled counties."""
    own = read_terminals([layer], railroad=railroad).query("role == 'own'")
    miles = miles_off_track(own, counties_reached(bundled_track(), railroad))
    return pd.Series(miles, own["terminal"])


def layers(data: Path) -> dict[str, Path]:
    """Return the BTS layers of terminals."""
    return {
        "2018": next(data.glob("terminals/*.shp")),
        "Current": data / "terminals/im_terminals.csv",
    }


def _shares(counties: Collection[str], others: Collection[str]) -> dict[str, float]:
    centres = bundled_counties().set_index("county")
    these, those = centres.loc[sorted(counties)], centres.loc[sorted(others)]
    return {
        "counties": len(these),
        "near": (miles_off_track(these, others) <= NEAR_MILES).mean(),
        "near_centre": (straight_miles(these, those).min(axis=1) <= NEAR_MILES).mean(),
        "same": these.index.isin(those.index).mean(),
    }


def main() -> None:
    data = reference_data()
    print_table(
        "Counties of one table that the other has",
        ["Railroad", "Table", "Counties", "Within 20 miles", "Centre to centre", "The very county"],
        [
            [*row[:3], *(f"{share:.1%}" for share in row[3:])]
            for row in agreement(data).to_numpy().tolist()
        ],
    )
    rows = []
    for name, layer in layers(data).items():
        for railroad in (*CHECKED, "UP", "FEC"):
            miles = terminal_miles(layer, railroad)
            missed = "; ".join(miles.index[miles > NEAR_MILES])
            rows.append([name, railroad, len(miles), (miles == 0).sum(), missed])
    header = ["Layer", "Railroad", "Terminals", "In its counties", "Over 20 miles outside"]
    print_table("Terminals on the bundled track", header, rows)


if __name__ == "__main__":
    main()
