"""Whole studies on real public files."""

import json

import geopandas as gpd
import pandas as pd
import pytest

from benchmarks.real_study import NATIONAL, real_inputs
from pipeline.locations import EXAMPLES
from tests.studies import run_study

pytestmark = pytest.mark.slow

WORKED_CASE = """
[demand]
path = '{data}/faf/faf5_2017_sctg01-07.csv.gz'
year = 2017
[counties]
population = '{data}/counties/CenPop2020_Mean_CO.txt'
zones = '{data}/counties/County_to_FAFZone.csv'
[region]
states = ["SC"]
outside = "county"
[eligibility]
trade_types = [1]
modes = [1, 2, 5]
exclude_commodities = "paper"
min_miles = 750
min_tons = 125
[terminals]
path = "terminals.csv"
railroad = "CSX"
[model]
max_drayage_miles = 250
"""
BTS = "terminals/Intermodal_Freight_Facilities_RailTOFCCOFC.shp"


@pytest.fixture
def worked_case(reference_data, tmp_path):
    layer = gpd.read_file(reference_data / BTS)
    layer = layer[layer["RAIL_COMPA"].str.contains(r"\b(?:CSX|NS)\b")]
    existing = pd.DataFrame(
        {
            "terminal": [f"BTS {number}" for number in layer.index],
            "role": layer["RAIL_COMPA"].str.contains("CSX").map({True: "own", False: "competitor"}),
            "lat": layer.geometry.y,
            "lon": layer.geometry.x,
        }
    )
    candidates = pd.read_csv(EXAMPLES / "terminals.csv").query("role == 'candidate'")
    candidates.to_csv(tmp_path / "candidates.csv", index=False)
    pd.concat([candidates, existing]).to_csv(tmp_path / "terminals.csv", index=False)
    (tmp_path / "study.toml").write_text(WORKED_CASE.format(data=reference_data))
    return tmp_path / "study.toml", tmp_path / "out"


def test_the_worked_case_gives_its_tons_and_a_site(worked_case, reference_data):
    summary, out = run_study(*worked_case, until="solve"), worked_case[1]
    assert summary.ledger[0].tons == pytest.approx(3_548_917_105, abs=1)
    selected = pd.read_parquet(out / "select/flows.parquet")["tons"].sum()
    assert selected == pytest.approx(15_800_954.079, abs=0.001)
    tons = pd.read_parquet(out / "disaggregate/flows.parquet").set_index(["origin", "destination"])
    assert tons["tons"].sum() == pytest.approx(selected)
    assert tons.loc[("45045", "17031"), "tons"] == pytest.approx(2453.466, abs=0.001)
    assert tons.loc[("06037", "45019"), "tons"] == pytest.approx(23.197, abs=0.001)
    assert sum(row.tons for row in summary.ledger[1:]) == pytest.approx(summary.ledger[0].tons)
    assert summary.result["proven_optimal"]
    (site,) = summary.result["selected"]
    containers = pd.read_parquet(out / "containers/lanes.parquet")["containers"].sum()
    assert 0 < summary.result["capacity"][site] < containers

    paths = json.dumps(["candidates.csv", str(reference_data / BTS)])
    as_it_comes = [f"terminals.path={paths}", "terminals.competitors=NS"]
    again = run_study(*worked_case, *as_it_comes, until="solve").result
    assert again["capacity"] == pytest.approx(summary.result["capacity"])


def test_tons_of_a_zone_with_no_polygon_are_in_the_ledger(worked_case, reference_data):
    zones = gpd.read_file(reference_data / "counties/faf4_zone2.shp")
    summary = run_study(
        *worked_case,
        f"counties.zones={reference_data}/counties/faf4_zone2.shp",
        "region.states=WA",
        until="disaggregate",
    )
    flows = pd.read_parquet(worked_case[1] / "select/flows.parquet")
    drawn = [f"zone:{int(code):03d}" for code in zones["id"].dropna()]
    undrawn = flows["tons"][~flows[["origin", "destination"]].isin(drawn).all(axis=1)].sum()
    assert [row.tons for row in summary.ledger if row.stage == "disaggregate"] == pytest.approx(
        [undrawn, flows["tons"].sum() - undrawn]
    )
    assert any("No county belongs to zone:" in warning for warning in summary.warnings)


def test_county_flows_pass_through_unchanged(reference_data, tmp_path):
    path = reference_data / "faf/Hawaii_1.County-to-County.csv"
    (tmp_path / "study.toml").write_text(f"[demand]\npath = '{path}'\nyear = 2022\n")
    summary = run_study(tmp_path / "study.toml", tmp_path / "out", until="disaggregate")
    assert [row.tons for row in summary.ledger] == pytest.approx([34_050_462] * 2, abs=1)
    read, spread = (
        pd.read_parquet(tmp_path / f"out/{stage}/flows.parquet").groupby("origin")["tons"].sum()
        for stage in ("ingest", "disaggregate")
    )
    assert spread.to_dict() == pytest.approx(read[read > 0].to_dict())


def test_savannahs_imports_all_start_at_the_port(worked_case):
    settings = ["region.states=GA", "region.outside=state", "ports.source=bundled"]
    settings += ["eligibility.trade_types=[2]", "eligibility.modes=[1, 5]"]
    settings += ["eligibility.exclude_commodities=[]", "eligibility.min_tons=0"]
    ledger = run_study(*worked_case, *settings, until="filter").ledger
    lanes = pd.read_parquet(worked_case[1] / "disaggregate/flows.parquet")
    tons = lanes.query("origin == 'port:USSAV'")["tons"].sum()
    by_rail = pd.read_parquet(worked_case[1] / "disaggregate/areas.parquet").query(
        "origin == 'port:USSAV' or origin == 'ports of zone:132'"
    )
    # Modes 1 and 5, and at most the file's 241,443.643 tons that leave the port by rail.
    assert 1_839_253.160 < tons == pytest.approx(by_rail["tons"].sum())
    assert tons <= 1_839_253.160 + 241_443.643
    assert not any(row.item.startswith("added") for row in ledger)
    assert ledger[0].tons == pytest.approx(sum(row.tons for row in ledger[1:]))


def test_a_sites_lifts_do_not_depend_on_the_region(reference_data, tmp_path):
    sites = {
        "Greenville": "34.85,-82.39",
        "North Augusta": "33.50,-81.97",
        "Dillon": "34.42,-79.37",
    }
    rows = [f"{name},candidate,{point}" for name, point in sites.items()]
    (tmp_path / "sites.csv").write_text("\n".join(["terminal,role,lat,lon", *rows]))
    settings = [
        *real_inputs(),
        f"terminals.path=['{reference_data / BTS}', '{tmp_path}/sites.csv']",
    ]
    settings += ["opportunities=none", "monte_carlo.draws=0", "solver.may_build_nothing=false"]

    def lifts(*region):
        result = run_study(NATIONAL, tmp_path / "out", *settings, *region, until="solve").result
        return {name: result["scenarios"][0]["lifts"][name] for name in sites}

    assert lifts("region.states=SC") == pytest.approx(lifts(), rel=0.1)
