"""Whose track is where: the bundled table, a planner's own, and the federal network's."""

import json

import pandas as pd
import pytest

from benchmarks.track import NEAR_MILES, agreement, layers, terminal_miles
from pipeline.errors import InputError
from pipeline.sources.counties import find_counties
from pipeline.sources.counties.fips import bundled_counties
from pipeline.sources.remote import transfer
from pipeline.sources.remote.downloads import fetch
from pipeline.sources.track import (
    NO_CONTAINER_TRAINS,
    bundled_track,
    counties_reached,
    read_narn_track,
    read_track,
)
from pipeline.study.catalogue import find_source
from tests.sources.http_server import json_reply, serving
from tests.studies import narn_links

pytestmark = pytest.mark.usefixtures("one_authority")


def reaches(railroad, name):
    (county,) = find_counties([name], bundled_counties())
    return county in counties_reached(bundled_track(), railroad)


def pairs(track):
    return set(track.itertuples(index=False, name=None))


@pytest.mark.parametrize(
    ("county", "there", "absent"),
    [
        ("Davidson, TN", "CSX", "NS UP BNSF CN"),  # Nashville
        ("Rutherford, TN", "CSX", "NS UP"),
        ("Marion, IN", "CSX", "UP BNSF"),  # Indianapolis
        ("Alameda, CA", "UP BNSF", "CSX"),
        ("San Mateo, CA", "", "UP BNSF"),
        ("Clark, NV", "UP", "BNSF"),  # Las Vegas
        ("Bernalillo, NM", "BNSF", "UP"),  # Albuquerque
        ("Guilford, NC", "NS", "CSX"),  # Greensboro
        ("Brevard, FL", "FEC", "CSX"),
        ("Webb, TX", "UP CPKC KCS CPRS", "CN"),  # Laredo
        ("Brown, WI", "CN WC", "UP CPKC"),  # Green Bay
    ],
)
def test_the_bundled_table_has_railroads_where_they_are(county, there, absent):
    found = [mark for mark in f"{there} {absent}".split() if reaches(mark, county)]
    assert found == there.split()


def test_the_bundled_table_has_real_counties_and_none_that_bars_container_trains():
    track = bundled_track()
    assert set(track["railroad"]) == {"BNSF", "CN", "CPKC", "CSX", "FEC", "NS", "UP"}
    assert set(track["county"]) <= set(bundled_counties()["county"]) - NO_CONTAINER_TRAINS


def test_the_bundled_table_agrees_with_an_independent_one(reference_data):
    shares = agreement(reference_data)
    assert len(shares) == 10
    assert (shares["near"] >= 0.85).all(), shares


@pytest.mark.parametrize("railroad", ["UP", "FEC"])
def test_railroads_that_the_independent_table_lacks_reach_their_terminals(reference_data, railroad):
    for layer in layers(reference_data).values():
        miles = terminal_miles(layer, railroad)
        assert len(miles) > 5
        # That one is on the Iowa Northern, which brings its trains to Union Pacific.
        assert set(miles.index[miles > NEAR_MILES]) <= {"Butler Intermodal Terminal"}


def written(tmp_path, text):
    (path := tmp_path / "track.csv").write_text(text)
    return path


def test_a_planners_table_takes_codes_names_and_any_mark(tmp_path, caplog):
    text = """\
County,Railroad
1101,CSXT
"Davidson, TN",CSX Transportation
46113,"Norfolk Southern, RCPE"
55079,SOO
22017,KCS
22017,KCS
27053,CPRS
"""
    track = read_track(written(tmp_path, text))
    assert len(track) == 7
    assert "not known here: 'RCPE'." in caplog.text
    assert counties_reached(track, "CSX") == {"01101", "47037"}
    assert counties_reached(track, "NS") == counties_reached(track, "RCPE") == {"46102"}
    assert counties_reached(track, "CPKC") == {"55079", "22017", "27053"}
    assert counties_reached(track, "Canadian Pacific") == {"55079", "27053"}
    assert not counties_reached(track, "UP")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("county,miles\n47037,3\n", "no column 'railroad'"),
        ("county,railroad\n47037,CSX\n47999x,NS\n", "row 3: county is '47999x'"),
        ("county,railroad\n47037,CSX\n47000,NS\n", "row 3: .*not a county"),
        ("county,railroad\n47037,CSX\n47149,\n", "row 3: railroad is blank"),
        ("county,railroad,trackage rights\n47037,CSX,NS\n", "'trackage rights' beside 'railroad'"),
    ],
)
def test_a_table_that_would_be_misread_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_track(written(tmp_path, text))


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(transfer, "sleep", lambda seconds: None)
    with serving() as server:
        yield server


def downloaded(url):
    return read_narn_track(fetch(find_source("narn-track", url=url), refresh=True).path)


@pytest.mark.parametrize("says_when_cut", [True, False])
@pytest.mark.slow
def test_the_download_has_every_county_however_pages_cut_them(server, says_when_cut):
    track = bundled_track()
    links = narn_links(pd.concat([track, track]))
    url = server.serve_fields(links, page_size=200, says_when_cut=says_when_cut)
    assert pairs(downloaded(url)) == pairs(track)
    assert not any("resultOffset" in request.query for request in server.requests)


def test_the_download_has_owners_and_tenants_of_track_that_container_trains_can_use(server):
    links = narn_links(
        pd.DataFrame(
            {
                "county": ["47037", "47037", "47149", "06081", "19153", "47189", None, "47021"],
                "railroad": ["CSXT", "PVTX", "NS", "JPBX", "IAIS", "XXXX", "UP", "CN"],
            }
        )
    )
    links.loc[2, "NET"] = "A"
    links.loc[[3, 4], "TRKRGHTS9"] = "UP"
    links.loc[7, "COUNTRY"] = "CA"
    track = downloaded(server.serve_fields(links))
    assert pairs(track) == {("47037", "CSX"), ("19153", "IAIS"), ("19153", "UP")}


def test_the_download_reads_the_real_networks_fields(reference_data, server):
    features = json.loads((reference_data / "rail/narn_montana.geojson").read_bytes())["features"]
    links = pd.DataFrame(feature["properties"] for feature in features)
    working = links[links["NET"].isin([*"MIOSY"]) & links["RROWNER1"].isin(["BNSF", "MRL"])]
    track = downloaded(server.serve_fields(links, page_size=20))
    assert set(working["STCNTYFIPS"]) <= counties_reached(track, "BNSF") <= set(links["STCNTYFIPS"])


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("short pages", "too short for all of 17031"), ("no paging", "did not page in order")],
)
def test_a_download_that_would_lack_counties_is_not_kept(server, caplog, fault, reason):
    links = narn_links(bundled_track().query("county in ('17031', '17197')"))
    url = server.serve_fields(links, page_size=3)
    if fault == "no paging":
        rows = [{"attributes": row} for row in links.sort_values("STCNTYFIPS").to_dict("records")]
        query = url.removeprefix(server.url("")) + "/query"
        server.serve(query, json_reply({"count": 9, "features": rows}))
    fetched = fetch(find_source("narn-track", url=url), refresh=False)
    assert (fetched.status, fetched.path.exists()) == ("unavailable", False)
    assert reason in caplog.text
