"""Only the counties on the company's track are scored, whichever table says which they are."""

import shutil

import geopandas as gpd
import pandas as pd
import pytest

from pipeline import InputError, sweep
from pipeline.errors import cautions
from pipeline.sources.remote import transfer
from pipeline.sources.track import bundled_track, counties_reached
from pipeline.study.examples import copy_example, write_regional_study
from pipeline.study.loading import load_study
from tests.sources.http_server import serving
from tests.studies import narn_links, run_study, small_study

pytestmark = pytest.mark.usefixtures("one_authority")

NASHVILLE, KNOXVILLE, CHATTANOOGA = "47037", "47093", "47065"
FLOWS = """\
dms_origst,dms_destst,dms_mode,sctg2,trade_type,tons_2040
47,17,1,7,1,900
17,47,1,7,1,900
"""
TERMINALS = """\
terminal,role,railroad,lat,lon,fixed_cost,variable_cost,revenue
Nashville,candidate,,36.16,-86.78,100000,70,120
Knoxville,candidate,,35.97,-83.92,100000,70,120
Chicago,,"NS, CSX, IAIS, RJCM",41.765,-87.793,,,
Atlanta,,"NS, CSX",33.80,-84.44,,,
"""
SETTINGS = ["region.states=TN", "region.partner_states=IL", "scenarios=[]", "opportunities.count=2"]
SETTINGS += ["eligibility.min_miles=250", "terminals.railroad=NS"]


@pytest.fixture(scope="module")
def _routed_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tennessee")
    study = small_study(folder)
    (folder / "flows.csv").write_text(FLOWS)
    (folder / "terminals.csv").write_text(TERMINALS)
    run_study(study, folder / "out", *SETTINGS, until="containers")
    return folder


@pytest.fixture
def folder(_routed_once, tmp_path):
    return shutil.copytree(_routed_once, tmp_path / "tennessee")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(transfer, "sleep", lambda seconds: None)
    with serving() as server:
        yield server


def run(folder, *settings, until="scenarios"):
    return run_study(folder / "study.toml", folder / "out", *SETTINGS, *settings, until=until)


def scored(folder):
    counties = pd.read_parquet(folder / "out/scenarios/opportunities.parquet")
    return counties.set_index("county")["railroad"]


def said(summary):
    return " ".join(cautions(summary.warnings))


@pytest.mark.slow
def test_nashville_is_scored_for_csx_and_not_for_ns(folder):
    summary = run(folder, "opportunities.track=bundled")
    assert {KNOXVILLE, CHATTANOOGA} <= set(scored(folder).index)
    assert set(scored(folder).index) <= counties_reached(bundled_track(), "NS") - {NASHVILLE}
    assert set(scored(folder)) == {"NS"}
    assert "outside the counties that NS reaches" in said(summary)
    assert "Nashville (" in said(summary)
    assert "Knoxville" not in said(summary)

    summary = run(folder, "opportunities.track=bundled", "terminals.railroad=CSXT")
    assert scored(folder)[NASHVILLE] == "CSX"
    assert not said(summary)


@pytest.mark.slow
def test_with_no_table_any_track_counts_and_the_study_is_told_what_to_set(folder):
    assert 'add track = "bundled"' in said(run(folder))
    assert pd.isna(scored(folder)[NASHVILLE])


@pytest.mark.slow
def test_a_planners_table_decides_and_an_edit_scores_again(folder):
    (table := folder / "track.csv").write_text('county,railroad\n"Davidson, TN",RJCM\n47093,NS\n')
    settings = ["opportunities.track=track.csv", "terminals.railroad=RJCM"]
    run(folder, *settings)
    assert scored(folder).to_dict() == {NASHVILLE: "RJCM"}
    table.write_text("county,railroad\n47093,RJCM\n")
    ran = [outcome.stage for outcome in run(folder, *settings).outcomes if outcome.ran]
    assert ran == ["opportunities", "scenarios"]
    assert scored(folder).to_dict() == {KNOXVILLE: "RJCM"}


@pytest.mark.parametrize(
    ("railroad", "track", "message"),
    [
        ("IAIS", "bundled", 'no track of IAIS in the bundled table.*to "narn"'),
        ("IAIS", "narn", "no track of IAIS .*could not be downloaded"),
        ("NS", "track.csv", "NS reaches no county of the region, according to track.csv"),
    ],
)
@pytest.mark.slow
def test_a_railroad_with_no_county_to_score_is_refused(folder, server, railroad, track, message):
    (folder / "track.csv").write_text("county,railroad\n17031,NS\n")
    nowhere = f"downloads.narn-track.url={server.url('/FeatureServer/0')}"
    with pytest.raises(InputError, match=message):
        run(folder, f"opportunities.track={track}", f"terminals.railroad={railroad}", nowhere)


@pytest.mark.slow
def test_the_bundled_table_stands_in_until_the_download_succeeds(folder, server):
    links = narn_links(pd.DataFrame({"county": ["17031", "13121", CHATTANOOGA], "railroad": "NS"}))
    url = server.serve_fields(links)
    settings = ["opportunities.track=narn", f"downloads.narn-track.url={url}"]
    server.serve(url.removeprefix(server.url("")), b"<html>Down for maintenance</html>")
    assert "could not be downloaded. The bundled" in said(run(folder, *settings))
    assert KNOXVILLE in scored(folder)
    assert not any(outcome.ran for outcome in run(folder, *settings).outcomes)

    server.serve_fields(links)
    assert "stands in" not in said(run(folder, *settings))
    assert list(scored(folder).index) == [CHATTANOOGA]


@pytest.mark.slow
def test_the_cases_of_a_sweep_do_not_each_ask_for_a_download_that_failed(folder, server):
    nowhere = f"downloads.narn-track.url={server.url('/FeatureServer/0')}"
    settings = [*SETTINGS, "opportunities.track=narn", nowhere]
    table = sweep(folder / "study.toml", {"solver.q": [1, 2]}, folder / "out", settings)
    assert "problem" not in table
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("railroad", "gap"),
    [("NS", "no track of NS near Atlanta"), ("CSXT", "has no track of NS.")],
)
@pytest.mark.slow
def test_the_bundled_table_stands_in_for_a_download_with_gaps(folder, server, railroad, gap):
    links = narn_links(pd.DataFrame({"county": ["17031", NASHVILLE], "railroad": railroad}))
    mirror = f"downloads.narn-track.url={server.serve_fields(links)}"
    assert gap in said(run(folder, "opportunities.track=narn", mirror))
    assert KNOXVILLE in scored(folder)
    assert NASHVILLE not in scored(folder)


@pytest.mark.slow
def test_the_report_shows_the_companys_counties_and_which_table_gave_them(folder, server):
    nowhere = f"downloads.narn-track.url={server.url('/FeatureServer/0')}"
    page = run(folder, "opportunities.track=narn", nowhere, until=None).report.read_text()
    first_screen = page.partition("</header>")[0]
    assert "table of track stands in" in first_screen
    assert "outside the counties that NS reaches" in first_screen
    assert '<path data-layer="track"' in page
    drawn = gpd.read_file(folder / "out/report/map.gpkg", layer="track")
    assert set(drawn["county"]) == counties_reached(bundled_track(), "NS")
    assert set(pd.read_csv(folder / "out/report/opportunities.csv")["railroad"]) == {"NS"}


def test_init_names_a_table(tmp_path):
    studies = [copy_example(tmp_path / name, name) for name in ("starter", "national")]
    studies.append(write_regional_study(tmp_path / "states", ["TN"], "NS"))
    tracks = [load_study(study).opportunities.track for study in studies]
    assert tracks == ["bundled", "bundled", "narn"]
