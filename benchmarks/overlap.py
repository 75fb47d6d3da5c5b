"""What a site adds to NS at 0 to 100 miles from one of its terminals, on the real flows of 2015."""

import logging
import tempfile
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import pandas as pd
from pyproj import Geod

from benchmarks.measure import print_table
from benchmarks.real_study import prepared, record, study_in
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel

CITIES = {"Atlanta": "Atlanta Inman, GA", "Columbus": "Columbus Rickenbacker, OH"}
MILES = (0, 10, 20, 30, 40, 50, 60, 80, 100)
BEARINGS = (0, 60, 120, 180, 240, 300)
METRES = 1609.344


def profile(
    folder: Path, miles: Sequence[int] = MILES, bearings: Sequence[int] = BEARINGS
) -> pd.DataFrame:
    """Return each site's lifts, and those that it adds, by city, miles and bearing."""
    known, rows = record(), {}
    for (city, name), out, bearing in product(CITIES.items(), miles, bearings):
        start = known.at[name, "lon"], known.at[name, "lat"]
        lon, lat, _ = Geod(ellps="WGS84").fwd(*start, bearing, out * METRES)
        rows[f"{city} {out} {bearing}"] = (city, out, bearing, "NS", lat, lon)
    columns = ["city", "miles", "bearing", "railroad", "lat", "lon"]
    sites = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    transport = TransportModel(*prepared(study_in(folder, "GA,OH", "NS"), sites))
    for site, name in enumerate(transport.terminals.names[: transport.terminals.candidates]):
        impact = Impact(transport, (site,))
        lifts = impact.after.lifts[site]
        sites.loc[name, ["lifts", "added"]] = lifts, lifts + impact.own_lifts_change
    return sites.set_index(columns[:3])[["lifts", "added"]]


def main() -> None:
    logging.basicConfig(level=logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        found = profile(Path(scratch)).groupby(["miles", "city"])
    table = pd.concat(
        {
            "lifts": found["lifts"].median(),
            "added": found["added"].median(),
            "most": found["added"].max(),
        },
        axis=1,
    )
    table = table.unstack("city").swaplevel(axis=1)[list(CITIES)].round(-2).map("{:z,.0f}".format)
    header = ["Miles", *(f"{city}: {figure}" for city, figure in table)]
    print_table("A site beside an own terminal", header, table.itertuples())


if __name__ == "__main__":
    main()
