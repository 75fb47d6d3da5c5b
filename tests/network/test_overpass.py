import socket
import ssl
import subprocess
import sys
from functools import cache

import osmnx
import pyproj.database
import pytest

from pipeline.errors import DownloadError, InputError
from pipeline.locations import cache_folder
from pipeline.network import load_rail, load_roads
from pipeline.sources.remote import transfer
from tests.network.drawing import elements, total_miles
from tests.network.overpass_server import FREE, overpass, reply, status_page

pytestmark = pytest.mark.usefixtures("one_authority")

AREA = (-0.1, -0.1, 0.2, 0.2)
TWO_TILES = (-0.1, -0.1, 2.0, 0.2)
WAYS = [([1, 2], {"highway": "primary"}), ([2, 3], {"railway": "rail"})]
FOUND = {"elements": elements({1: (0, 0), 2: (4, 0), 3: (4, 3)}, WAYS)}
GOOD = reply(FOUND)


@pytest.fixture(autouse=True)
def rests(monkeypatch):
    """The seconds that the client would have slept."""
    monkeypatch.setattr(transfer, "sleep", (seconds := []).append)
    monkeypatch.setattr("pipeline.network.overpass.sleep", seconds.append)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    return seconds


@pytest.fixture(scope="module", autouse=True)
def _zones_looked_up_once():
    """For each query osmnx looks for the area's UTM zone, which takes longer than all the rest."""
    with pytest.MonkeyPatch.context() as patch:
        lookup = cache(pyproj.database.query_utm_crs_info)
        patch.setattr(pyproj.database, "query_utm_crs_info", lookup)
        yield


def cached():
    return [path for path in cache_folder().rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("load", "asked", "miles"), [(load_roads, "motorway", 4), (load_rail, "railway", 3)]
)
def test_an_area_is_fetched_once_and_then_works_offline(load, asked, miles):
    with overpass(GOOD) as (url, queries):
        assert total_miles(load("osm", area=AREA, overpass_url=url)) == pytest.approx(miles)
    assert total_miles(load("osm", area=AREA, overpass_url=url)) == pytest.approx(miles)
    assert [asked in query for query in queries] == [True]


def test_a_damaged_cache_is_fetched_again():
    with overpass(GOOD) as (url, queries):
        load_roads("osm", area=AREA, overpass_url=url)
        cached()[0].write_bytes(b"PAR1 and no more")
        assert len(load_roads("osm", area=AREA, overpass_url=url)) == 1
    assert len(queries) == 2


def test_a_large_area_is_asked_for_in_tiles_and_main_roads_only():
    north = {"elements": elements({3: (4, 3), 4: (4, 9)}, [*WAYS, ([3, 4], WAYS[0][1])])}
    with overpass(GOOD, reply(north)) as (url, queries):
        graph = load_roads("osm", area=(-83, 32, -80, 35), overpass_url=url)
    assert len(queries) > 1
    assert not any("residential" in query for query in queries)
    assert total_miles(graph) == pytest.approx(10)


def test_too_large_an_area_is_refused_without_asking():
    with overpass(GOOD) as (url, queries), pytest.raises(InputError, match=r"extract \(.osm.pbf"):
        load_roads("osm", area=(-100, 30, -80, 45), overpass_url=url)
    assert not queries


def test_a_busy_server_is_tried_again(rests):
    with overpass(reply(b"", 429, Retry_After=90), reply(b"", 504), GOOD) as (url, queries):
        assert len(load_roads("osm", area=AREA, overpass_url=url)) == 1
    assert (len(queries), rests) == (3, [90, 30])


@pytest.mark.parametrize(
    ("answer", "cause", "requests"),
    [
        (reply(b"slow down", 429), "answered 429", 4),
        (reply(FOUND | {"remark": "runtime error: out of memory"}), "out of memory", 1),
        (reply(b"<html>Sign in to the guest network</html>"), "other than map data", 1),
        (reply({"elements": [{"type": "way"}]}), "other than map data", 1),
        (reply(GOOD[2][:40], Content_Length=4000), "could not be reached", 1),
    ],
)
def test_a_failure_is_reported_and_not_cached(answer, cause, requests):
    with overpass(answer) as (url, queries), pytest.raises(DownloadError, match=cause):
        load_roads("osm", area=AREA, overpass_url=url)
    assert len(queries) == requests
    assert not cached()


def slot_in(seconds):
    return f"Slot available after: 2026-01-01T00:01:00Z, in {seconds} seconds."


def test_each_query_says_who_asks_and_follows_a_look_at_the_status(rests):
    statuses, heard = [FREE, status_page(slot_in(40), slot_in(12))], []
    with overpass(GOOD, statuses=statuses, heard=heard) as (url, _):
        load_rail("osm", area=TWO_TILES, overpass_url=url)
    assert [path for path, _ in heard] == ["/api/status", "/api/interpreter"] * 2
    assert all(agent.startswith("intermodal") for _, agent in heard)
    assert rests == [13]


@pytest.mark.parametrize(
    "status",
    [
        status_page("1 slots available now.", slot_in(40)),
        status_page(slot_in(-1)),
        status_page(),
        reply(b"no such page", 404),
        reply(b"cut", Content_Length=99),
    ],
)
def test_a_free_slot_or_a_server_without_slots_means_no_wait(status, rests):
    with overpass(GOOD, statuses=[status]) as (url, queries):
        load_roads("osm", area=AREA, overpass_url=url)
    assert (len(queries), rests) == (1, [])


def test_a_server_with_no_slot_for_an_hour_is_not_asked():
    with (
        overpass(GOOD, statuses=[status_page(slot_in(3599))]) as (url, queries),
        pytest.raises(DownloadError, match="no slot for another query for 3,600 s"),
    ):
        load_roads("osm", area=AREA, overpass_url=url)
    assert not queries


def test_every_429_is_followed_by_30_seconds_of_rest(rests):
    with overpass(reply(b"", 429, Retry_After=1)) as (url, queries), pytest.raises(DownloadError):
        load_roads("osm", area=AREA, overpass_url=url)
    assert rests == [30] * len(queries)


@pytest.mark.parametrize("status", [400, 403, 404, 406])
def test_a_refusal_is_not_a_failure_worth_repeating(status, rests):
    with (
        overpass(reply(b"no", status)) as (url, queries),
        pytest.raises(InputError, match=f"refused the query with status {status}"),
    ):
        load_roads("osm", area=TWO_TILES, overpass_url=url)
    assert (len(queries), rests) == (1, [])


def test_finished_tiles_outlast_a_failure():
    east = reply({"elements": elements({3: (4, 3), 4: (4, 9)}, [*WAYS, ([3, 4], WAYS[0][1])])})
    with overpass(GOOD, reply(FOUND | {"remark": "timed out"}), east) as (url, queries):
        with pytest.raises(DownloadError, match="timed out"):
            load_roads("osm", area=TWO_TILES, overpass_url=url)
        graph = load_roads("osm", area=TWO_TILES, overpass_url=url)
    assert total_miles(graph) == pytest.approx(10)
    assert [queries.count(query) for query in queries] == [1, 2, 2]
    assert [path.suffix for path in cached()] == [".parquet"]


@pytest.mark.skipif(sys.platform != "linux", reason="Stands in for OpenSSL's store")
def test_a_certificate_in_the_systems_store_is_trusted(tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=office -keyout key -out signed"
    address = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*make.split(), *address], check=True, capture_output=True, cwd=tmp_path)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "signed", tmp_path / "key")
    with overpass(GOOD, tls=tls) as (url, _):
        with pytest.raises(DownloadError, match=r"certificate is not trusted.*CERT_FILE\. Or name"):
            load_roads("osm", area=AREA, overpass_url=url)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "signed"))  # OpenSSL reads it
        assert len(load_roads("osm", area=AREA, overpass_url=url)) == 1


def test_the_globals_of_osmnx_are_put_back():
    before = dict(vars(osmnx.settings)), socket.getaddrinfo, ssl.SSLContext
    with overpass(reply(b"", 500)) as (url, _), pytest.raises(DownloadError):
        load_roads("osm", area=AREA, overpass_url=url)
    assert (vars(osmnx.settings), socket.getaddrinfo, ssl.SSLContext) == before


def test_recorded_replies_give_what_the_saved_files_give(reference_data):
    empty, portland = (reference_data / f"osm/overpass_{n}.json" for n in ("empty", "portland"))
    area = (-122.8, 45.45, -122.55, 45.6)
    with overpass(reply(empty.read_bytes()), reply(portland.read_bytes())) as (url, _):
        with pytest.raises(InputError, match="holds no road"):
            load_roads("osm", area=area, overpass_url=url)
        graph = load_roads("osm", area=area, overpass_url=url)
    assert graph.miles.tolist() == load_roads(portland).miles.tolist()
