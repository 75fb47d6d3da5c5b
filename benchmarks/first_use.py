"""The study that `init --states` writes, from download to report, on a generated FAF5.7.1.

The zip has the real one's rows, columns, zones, commodities and trade types. Its first seven
commodities are FAF5's own for 2017, and the rest are made from those and from FAF4. It measures
time and memory, and its answer is no forecast.
"""

import argparse
import json
import os
import shutil
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from benchmarks.commands import as_flags, command
from benchmarks.ingest import MEASURES, ROWS
from benchmarks.measure import isolated, print_table, reference_data
from benchmarks.real_study import FAF4
from pipeline.sources.counties import county_shapes, read_counties
from pipeline.sources.track import bundled_track
from pipeline.stages.table import STAGES
from pipeline.store.records import read_record
from pipeline.study.calendar import growth_factor
from tests.sources.http_server import Reply, serving
from tests.studies import narn_links

FAF5 = "faf/faf5_2017_sctg01-07.csv.gz"
LAYER = "terminals/im_terminals.csv"
ZONES = "counties/County_to_FAFZone.csv"

_ROUTE = ["fr_orig", "dms_orig", "dms_dest", "fr_dest", "fr_inmode", "dms_mode", "fr_outmode"]
_CODES = [*_ROUTE, "sctg2", "trade_type", "dist_band"]
_BASE_YEAR = 2017
_LAST_REAL_COMMODITY = 7
_FIRST_PACKAGED_COMMODITY = 5
_TRADE_PER_DOMESTIC_TON = 0.1  # Assumed.
_CHUNK_ROWS = 100_000


def county_zones() -> "pd.Series[int]":
    table = pd.read_csv(reference_data() / ZONES)
    return table.set_index(table["FIPS"].map("{:05d}".format))["FAFZone_5.0"]


def generated_flows(rows: int = ROWS) -> pd.DataFrame:
    """Return the codes of each row, and its thousands of `tons` in the base year."""
    real = pd.read_csv(reference_data() / FAF5).rename(columns={f"tons_{_BASE_YEAR}": "tons"})
    domestic = _domestic(set(real["dms_orig"]))
    tons = domestic.groupby("sctg2")["tons"].sum() * _TRADE_PER_DOMESTIC_TON
    trade = _trade(real[real["trade_type"] > 1], tons, rows - len(real) - len(domestic))
    flows = pd.concat([real, domestic, trade], ignore_index=True)[[*_CODES, "tons"]]
    bands = real.groupby(["dms_orig", "dms_dest"])["dist_band"].max().rename("usual")
    usual = flows.join(bands, on=["dms_orig", "dms_dest"])["usual"].fillna(bands.max())
    return flows.assign(dist_band=flows["dist_band"].fillna(usual))


def _domestic(zones: set[int]) -> pd.DataFrame:
    """Divide FAF4's flows between states among their zones, by population."""
    counties = read_counties(None)
    people = counties["weight"].groupby(counties["county"].map(county_zones())).sum()
    people = people[people.index.isin(zones)]
    state = people.index.astype(int) // 10
    shares = pd.DataFrame(
        {"zone": people.index, "share": people / people.groupby(state).transform("sum")}
    ).set_index(state)
    flows = pd.read_csv(reference_data() / FAF4).query(f"sctg2 > {_LAST_REAL_COMMODITY}")
    flows = flows[flows["sctg2"] <= 43].rename(columns={"tons_2015": "tons"})
    for end in ("dms_orig", "dms_dest"):
        flows = flows.join(shares, on=end, how="inner").reset_index(drop=True)
        flows[end], flows["tons"] = flows.pop("zone"), flows["tons"] * flows.pop("share")
    return flows.assign(trade_type=1)


def _trade(real: pd.DataFrame, tons: "pd.Series[float]", rows: int) -> pd.DataFrame:
    """Give each commodity a sample of the real routes, weighted as packaged food is."""
    packaged = real["tons"].where(real["sctg2"] >= _FIRST_PACKAGED_COMMODITY, 0.0)
    keys = [*_ROUTE, "trade_type"]
    routes = real.assign(tons=packaged).groupby(keys, dropna=False, as_index=False)["tons"].sum()
    counts = map(len, np.array_split(np.arange(rows), len(tons)))
    parts = []
    for (code, total), count in zip(tons.items(), counts, strict=True):
        part = routes.sample(count, random_state=code)
        parts.append(part.assign(sctg2=code, tons=part["tons"] * total / part["tons"].sum()))
    return pd.concat(parts)


def write_zip(path: Path) -> tuple[int, float]:
    """Write the flows with every year's measures. Return the rows, and the CSV's gigabytes."""
    flows, name = generated_flows(), "FAF5.7.1.csv"
    codes = flows[_CODES].astype("Int64").astype("string")
    for column, digits in {"dms_orig": 3, "dms_dest": 3, "sctg2": 2}.items():
        codes[column] = codes[column].str.zfill(digits)
    # As in FAF, a route with no tons in the base year may have some later.
    later = flows["tons"].clip(lower=1e-4).to_numpy()
    per_ton = {"tons": 1.0, "value": 1.1, "current_value": 1.3, "tmiles": 0.27}
    options = pa.csv.WriteOptions(include_header=False, quoting_style="none")
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("Read me.txt", "Generated for a benchmark. These are not FAF's figures.")
        with archive.open(name, "w", force_zip64=True) as file:
            file.write(",".join([*_CODES, *MEASURES]).encode() + b"\n")
            for start in range(0, len(flows), _CHUNK_ROWS):
                rows = slice(start, start + _CHUNK_ROWS)
                chunk = pa.Table.from_pandas(codes.iloc[rows], preserve_index=False)
                for measure in MEASURES:
                    kind, _, year = measure.rpartition("_")
                    tons = later[rows] if int(year) > _BASE_YEAR else flows["tons"].to_numpy()[rows]
                    amounts = tons * per_ton[kind] * growth_factor(_BASE_YEAR, int(year), None)
                    chunk = chunk.append_column(measure, pa.array(amounts.round(6)))
                pa.csv.write_csv(chunk, file, options)
        return len(flows), archive.getinfo(name).file_size / 1e9


def zone_shapes(folder: Path) -> bytes:
    """Return FAF5's zones as a zipped shapefile, joined from their counties."""
    counties = county_shapes()
    counties = counties.assign(FAF_Zone=counties["county"].map(county_zones())).dropna()
    counties["FAF_Zone"] = counties["FAF_Zone"].map("{:03.0f}".format)
    zones = counties[["FAF_Zone", "geometry"]].dissolve("FAF_Zone", as_index=False)
    (folder / "zones").mkdir()
    zones.to_crs(4269).to_file(folder / "zones/zones.shp")
    return Path(shutil.make_archive(str(folder / "zones"), "zip", folder / "zones")).read_bytes()


def layer_features() -> list[dict[str, object]]:
    """Return the current layer as its service gives it, with none of the copy's own fields."""
    return [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row.LON_AT_NODE, row.LAT_AT_NODE]},
            "properties": {"OBJECTID": row.idx, "TERMINAL": row.TERMINAL, "RAIL_CO": row.RAIL_CO},
        }
        for row in pd.read_csv(reference_data() / LAYER).itertuples()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", default="OH,IN")
    parser.add_argument("--railroad", default="NS")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="copy the study's folder here")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, serving() as server:
        folder = Path(scratch)
        study, archive = folder / "study", folder / "FAF5.7.1.zip"
        rows, gigabytes = isolated(write_zip, archive).value
        addresses = {
            "faf5": server.serve(f"/{archive.name}", Reply(archive.read_bytes())),
            "faf5-zones": server.serve("/zones.zip", Reply(zone_shapes(folder))),
            "bts-terminals": server.serve_layer(layer_features()),
            "narn-track": server.serve_fields(narn_links(bundled_track())),
        }
        settings = [f"downloads.{name}.url={url}" for name, url in addresses.items()]
        command("init", study, "--states", asked.states, "--railroad", asked.railroad)
        whole = command(
            *("run", study / "study.toml", *as_flags([*settings, "demand.illustrative=true"])),
            environment=os.environ | {"INTERMODAL_CACHE": str(folder / "cache")},
        )
        stages = [(name, f"{read_record(study / 'outputs', name).seconds:.1f}") for name in STAGES]
        result = json.loads((study / "outputs/solve/result.json").read_text())
        size = f"{rows:,} rows, {gigabytes:.2f} GB, {archive.stat().st_size / 1e6:.0f} MB zipped"
        if asked.keep:
            shutil.copytree(study, asked.keep)
    totals = [
        ("Whole run under Prefect, with the downloads", f"{whole.seconds:.1f}"),
        ("Peak GB, all processes", f"{whole.peak_gb:.2f}"),
    ]
    title = f"{asked.railroad} in {asked.states}, on generated flows: {size}"
    print_table(title, ["Stage", "Seconds"], [*stages, *totals])
    print(
        f"\nChosen: {'; '.join(result['selected']) or 'none'}. Proven: {result['proven_optimal']}."
    )


if __name__ == "__main__":
    main()
