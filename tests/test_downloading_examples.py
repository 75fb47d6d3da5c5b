"""The examples that download, run on stand-ins for their sources from a loopback server."""

import gzip
import io
import json
import re
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest
from typer.testing import CliRunner

import pipeline
from flows.cli import app
from pipeline.sources.counties import county_shapes
from pipeline.sources.track import bundled_track
from pipeline.study.examples import copy_example
from tests.flows.processes import Shell
from tests.sources.http_server import Reply, serving
from tests.studies import narn_links, run_study

pytestmark = pytest.mark.usefixtures("one_authority")

FAF = """\
fr_orig,dms_orig,dms_dest,fr_dest,fr_inmode,dms_mode,fr_outmode,sctg2,trade_type,tons_2017,tons_2040
,459,179,,,1,,07,1,1,600
,179,459,,,5,,35,1,1,400
801,459,179,,3,1,,07,2,1,50
"""
YARDS = [("Savannah", "CSX", -81.147, 32.065), ("Chicago", "NS, CSX", -87.793, 41.765)]


def zipped(files):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as opened:
        for name, content in files.items():
            opened.writestr(name, content)
    return archive.getvalue()


@pytest.fixture(scope="module")
def zones(tmp_path_factory):
    """A zipped shapefile with one zone for each state."""
    folder, counties = tmp_path_factory.mktemp("zones"), county_shapes()
    shapes = counties.assign(FAF_Zone=counties["county"].str[:2] + "9")[["FAF_Zone", "geometry"]]
    shapes.dissolve("FAF_Zone", as_index=False).to_crs(4269).to_file(folder / "zones.shp")
    return zipped({path.name: path.read_bytes() for path in folder.glob("zones.*")})


def mirrored(server, flows, zones, terminals):
    """Serve the four downloads, and return the settings that lead to them."""
    archive = zipped({"FAF5.7.1.csv": flows, "Read me.txt": "It stands in for FAF5."})
    addresses = {
        "faf5": server.serve("/FAF5.7.1.zip", Reply(archive)),
        "faf5-zones": server.serve("/zones.zip", Reply(zones)),
        "bts-terminals": server.serve_layer(terminals, page_size=100),
        "narn-track": server.serve_fields(narn_links(bundled_track())),
    }
    return [f"downloads.{name}.url={url}" for name, url in addresses.items()]


@pytest.fixture
def mirror(zones):
    """A server with made-up flows and two terminals, and the settings for it."""
    yards = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": point},
            "properties": {"OBJECTID": number, "TERMINAL": name, "RAIL_CO": railroads},
        }
        for number, (name, railroads, *point) in enumerate(YARDS, 1)
    ]
    with serving() as server:
        yield server, mirrored(server, FAF, zones, yards)


def intermodal(*arguments, settings=(), status=0):
    flags = [f"--set={setting}" for setting in settings]
    done = CliRunner().invoke(app, [*map(str, arguments), *flags], catch_exceptions=False)
    assert done.exit_code == status, done.output
    return done


@pytest.mark.slow
def test_south_carolina_downloads_once_and_is_solved(mirror, tmp_path):
    server, settings = mirror
    study = copy_example(tmp_path / "study", "south-carolina")
    summary = run_study(study, tmp_path / "out", *settings, until="solve")
    assert {row.item: row.tons for row in summary.ledger}["trade type not selected"] == 50_000
    assert summary.result["proven_optimal"]
    assert not summary.result["illustrative"]
    again = run_study(study, tmp_path / "out", *settings, until="solve")
    assert not any(outcome.ran for outcome in again.outcomes)
    assert len(server.requests) == 2


def test_a_failed_download_says_how_to_get_the_file_by_hand(mirror, tmp_path):
    server, settings = mirror
    intermodal("init", tmp_path, "--states", "SC", "--railroad", "CSX")
    run = ("run", tmp_path / "study.toml", "--no-prefect", "--until", "ingest")
    address = server.serve("/FAF5.7.1.zip", Reply(status=404))
    message = intermodal(*run, settings=settings, status=1).stderr
    assert address in message
    by_hand = Path(re.search(r"(\w:)?[/\\]\S+[/\\]by-hand[/\\]FAF5\.7\.1\.zip", message)[0])
    by_hand.write_bytes(zipped({"FAF5.7.1.csv": FAF}))
    assert "1,050,000" in intermodal(*run, settings=settings).stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    ("states", "railroad", "codes", "way"),
    [("OH,IN", "NS", {"39", "18"}, ["--no-prefect"]), ("Utah", "UP", {"49"}, [])],
    ids=["east", "west"],
)
def test_from_a_states_name_to_a_map_on_real_flows(
    reference_data, zones, tmp_path, states, railroad, codes, way
):
    flows = gzip.decompress((reference_data / "faf/faf4_2015_states_domestic.csv.gz").read_bytes())
    layer = gpd.read_file(*reference_data.glob("terminals/*.shp")).to_crs(4326)
    terminals = json.loads(layer.assign(OBJECTID=layer.index + 1).to_json(default=str))["features"]
    intermodal("init", tmp_path, "--states", states, "--railroad", railroad)
    with serving() as server, closing(Shell(tmp_path)) as shell:
        settings = [*mirrored(server, flows, zones, terminals), "demand.year=2015"]
        done = shell("run", "study.toml", *way, *(f"--set={one}" for one in settings)).finish()

    results = pipeline.read_results(tmp_path / "outputs")
    assert "Illustrative" not in done.output
    assert results.ledger["tons"][0] == pytest.approx(15_976_098_772)
    own = results.sites.query("role == 'own'")
    assert len(own) > 20
    assert own["railroad"].str.contains(railroad).all()

    counties = pd.read_csv(tmp_path / "outputs/report/opportunities.csv", dtype={"county": "str"})
    assert set(counties["county"].str[:2]) == codes
    assert counties["npv"].is_monotonic_decreasing
    assert counties["lifts"].max() > 2 * counties["lifts"].median() > 0
    (site,) = results.result.built.selected
    assert site in set(counties["name"])
    assert site in " ".join(done.output.split())
    appraisal = json.loads((tmp_path / "outputs/report/appraisal.json").read_text())
    assert {"npv", "benefit_cost_ratio"} <= appraisal.keys()
    assert results.report.stat().st_size < 5e6
