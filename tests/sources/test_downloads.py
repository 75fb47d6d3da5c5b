import gzip
import hashlib
import io
import json
import re
import ssl
import subprocess
import sys
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from email.utils import formatdate
from pathlib import Path

import pytest

from pipeline import files, progress
from pipeline.errors import DownloadError, InputError
from pipeline.sources.remote import transfer
from pipeline.sources.remote.downloads import fetch
from pipeline.sources.terminals import read_terminals
from pipeline.study.catalogue import find_source
from tests.sources.http_server import LAYER_PATH, Reply, json_reply, last_id_before, serving
from tests.sources.saving import deflate64_zip

pytestmark = pytest.mark.usefixtures("one_authority")


def zipped(text):
    held = io.BytesIO()
    with zipfile.ZipFile(held, "w") as archive:
        archive.writestr("flows.csv", text)
    return held.getvalue()


OLD, NEW = zipped("old flows " * 50), zipped("new flows " * 50)
PAGE = b"<!DOCTYPE html>\n<html><body>Down for maintenance</body></html>"
FEATURES = [
    {
        "type": "Feature",
        "geometry": {"type": "Point", "coordinates": [-80.5, 30 + number]},
        "properties": {"OBJECTID": number, "TERMINAL": f"Yard {number}", "RAIL_CO": "NS via FEC"},
    }
    for number in range(7)
]
FIRST_PAGE = json_reply({"features": FEATURES[:3]})
QUOTA = json_reply(
    {"error": {"code": 429, "details": ["API calls quota exceeded. Retry after 60 sec."]}}
)


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that the client would have slept."""
    pauses = []
    monkeypatch.setattr(transfer, "sleep", pauses.append)
    return pauses


def test_a_download_is_kept_and_reports_progress(server):
    source, heard = find_source("faf5", url=server.serve("/faf.zip", OLD)), []
    with progress.listening(lambda *news: heard.append(news)):
        assert fetch(source, refresh=False) == (source.path, "downloaded")
    assert heard[-1] == ("Downloading faf5", len(OLD), len(OLD))
    assert fetch(source, refresh=False).status == "cached"
    assert source.path.read_bytes() == OLD
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("tag", "condition"), [("ETag", "If-None-Match"), ("Last-Modified", "If-Modified-Since")]
)
def test_a_refresh_asks_only_for_what_is_new(server, tag, condition):
    source = find_source(server.serve("/faf.zip", Reply(OLD, headers={tag: "first"})))
    fetch(source, refresh=True)
    assert fetch(source, refresh=True).status == "unchanged"
    assert server.requests[-1].headers[condition] == "first"
    server.serve("/faf.zip", Reply(NEW, headers={tag: "second"}))
    assert fetch(source, refresh=True).status == "downloaded"
    assert source.path.read_bytes() == NEW


def test_the_same_bytes_again_leave_the_file_untouched(server):
    source = find_source(server.serve("/faf.zip", OLD))
    before = fetch(source, refresh=True).path.stat().st_mtime_ns
    assert fetch(source, refresh=True).status == "unchanged"
    assert source.path.stat().st_mtime_ns == before


def test_a_damaged_copy_is_downloaded_again(server):
    source = find_source(server.serve("/faf.zip", Reply(OLD, headers={"ETag": "1"})))
    fetch(source, refresh=False).path.write_bytes(OLD[:50])
    assert fetch(source, refresh=False).status == "downloaded"
    assert source.path.read_bytes() == OLD


def test_passing_failures_are_retried_after_the_pause_asked_for(server, pauses):
    url = server.serve(
        "/faf.zip",
        Reply(status=429, headers={"Retry-After": "30"}),
        Reply(status=503, headers={"Retry-After": formatdate(time.time() + 60, usegmt=True)}),
        Reply(OLD, cut_at=100),
        Reply(status=302, headers={"Location": server.serve("/moved.zip", OLD)}),
    )
    assert fetch(find_source(url), refresh=False).path.read_bytes() == OLD
    assert pauses == [30, pytest.approx(50, abs=10), 4]


@pytest.mark.parametrize(
    ("reply", "tries", "reason"),
    [
        (Reply(NEW, cut_at=100), 4, "without sending complete message body"),
        (NEW[:100], 4, "damaged or cut short"),
        (NEW.replace(b"new", b"bad", 1), 4, "Bad CRC"),
        (gzip.compress(NEW)[:-10], 4, "damaged or cut short"),
        (PAGE, 4, "a web page"),
        (b"", 4, "an empty file"),
        (json_reply({"error": {"code": 499}}), 4, "sent the error"),
        (Reply(status=429), 4, "429 Too Many Requests, after 4 tries"),
        (Reply(status=429, headers={"Retry-After": "86400"}), 1, "86,400 s"),
        (Reply(PAGE, 404), 1, "404 Not Found"),
        (Reply(NEW, headers={"Content-Length": files.MAX_FILE_BYTES + 1}), 1, "over the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_download_never_replaces_a_good_file(server, caplog, reply, tries, reason):
    source = find_source(server.serve("/faf.zip", reply))
    with pytest.raises(DownloadError, match=reason):
        fetch(source, refresh=False)
    assert len(server.requests) == tries
    assert not source.path.exists()

    server.serve("/faf.zip", OLD, reply)
    fetch(source, refresh=False)
    assert fetch(source, refresh=True).status == "offline"
    assert reason in caplog.text
    assert source.path.read_bytes() == OLD
    assert not list(source.path.parent.glob("*.part"))


def test_a_checksum_is_enforced(server):
    url = server.serve("/faf.zip", OLD, NEW)
    pinned = find_source(url, sha256=hashlib.sha256(OLD).hexdigest().upper())
    assert fetch(pinned, refresh=False).status == "downloaded"
    assert fetch(pinned, refresh=True).status == "offline"
    with pytest.raises(DownloadError, match=hashlib.sha256(NEW).hexdigest()):
        fetch(find_source(url, sha256="0" * 64), refresh=False)
    assert pinned.path.read_bytes() == OLD


def test_the_cache_stands_in_for_a_server_that_has_gone(caplog):
    with serving() as server:
        source = find_source(server.serve("/faf.zip", OLD))
        fetch(source, refresh=True)
    assert fetch(source, refresh=True) == (source.path, "offline")
    assert "The cached copy is used" in caplog.text


def test_two_fetches_at_once_download_once(server):
    def slowly(_):
        time.sleep(0.3)
        return Reply(OLD)

    source = find_source(server.serve("/faf.zip", slowly))
    with ThreadPoolExecutor(2) as pool:
        fetched = list(pool.map(lambda _: fetch(source, refresh=False).status, range(2)))
    assert sorted(fetched) == ["cached", "downloaded"]
    assert len(server.requests) == 1


def test_a_layer_is_paged_into_one_file_that_reads(server):
    hiccups = [json_reply({"error": {"code": 500}}), Reply(PAGE)]
    url = server.serve_layer(FEATURES, page_size=3, before=hiccups)
    source = find_source("bts-terminals", url=url)
    terminals = read_terminals([fetch(source, refresh=True).path], railroad="NS")
    assert list(terminals["terminal"]) == [f"Yard {number}" for number in range(7)]
    assert set(terminals["role"]) == {"own"}

    server.serve_layer([dict(reversed(feature.items())) for feature in FEATURES], page_size=2)
    assert fetch(source, refresh=True).status == "unchanged"


def test_a_layer_is_paged_again_only_after_an_edit(server):
    source = find_source(server.serve_layer(FEATURES, edited=1))
    fetch(source, refresh=True)
    server.requests.clear()
    assert fetch(source, refresh=True).status == "unchanged"
    assert not pages_after(server)
    server.serve_layer(FEATURES[1:], edited=2)
    assert fetch(source, refresh=True).status == "downloaded"


@pytest.mark.parametrize(
    ("pages", "reason"),
    [
        ([{"error": {"message": "Token required"}}] * 4, "Token required"),
        ([{"features": FEATURES[:3]}, {"features": []}], "3 of its 7 features"),
        ([{"features": FEATURES[:3]}] * 2, "repeated a feature"),
        ([{"status": "busy"}] * 4, "no 'features'"),
    ],
)
def test_a_broken_layer_never_replaces_a_good_one(server, caplog, pages, reason):
    source = find_source(server.serve_layer(FEATURES))
    good = fetch(source, refresh=True).path.read_bytes()
    server.serve_layer(FEATURES, before=map(json_reply, pages))
    assert fetch(source, refresh=True).status == "offline"
    assert reason in caplog.text
    assert source.path.read_bytes() == good


def test_a_layer_edited_during_paging_is_not_kept(server):
    source = find_source(server.serve_layer(FEATURES))
    server.serve(LAYER_PATH, *(json_reply({"editingInfo": {"lastEditDate": n}}) for n in (1, 2)))
    with pytest.raises(DownloadError, match="edited while"):
        fetch(source, refresh=True)


def pages_after(server):
    return [last_id_before(asked) for asked in server.requests if "outFields" in asked.query]


def test_a_layer_is_paged_by_its_ids_where_deep_offsets_are_refused(server):
    gapped = [one | {"properties": {"OBJECTID": 10 * at + 1}} for at, one in enumerate(FEATURES)]
    source = find_source(server.serve_layer(gapped, page_size=2))
    assert json.loads(fetch(source, refresh=False).path.read_bytes())["features"] == gapped
    assert pages_after(server) == [None, 11, 31, 51]


def test_a_quota_is_waited_out(server, pauses):
    url = server.serve_layer(FEATURES, page_size=3, before=[FIRST_PAGE, QUOTA])
    assert fetch(find_source(url), refresh=False).status == "downloaded"
    assert pauses == [60]
    assert pages_after(server) == [None, 2, 2, 5]


@pytest.mark.parametrize(("edited", "asked_again"), [(1, [2, 5]), (2, [None, 2, 5])])
def test_finished_pages_are_kept_until_the_layer_is_edited(server, edited, asked_again):
    source = find_source(server.serve_layer(FEATURES, edited=1, before=[FIRST_PAGE, *[QUOTA] * 4]))
    with pytest.raises(DownloadError, match="quota exceeded"):
        fetch(source, refresh=False)
    server.requests.clear()
    server.serve_layer(FEATURES, page_size=3, edited=edited)
    assert json.loads(fetch(source, refresh=False).path.read_bytes())["features"] == FEATURES
    assert pages_after(server) == asked_again
    assert not list(source.path.parent.glob("*.pages"))


def test_a_deflate64_zip_is_downloaded_once(server):
    source = find_source(server.serve("/faf.zip", deflate64_zip("flows.csv", b"flows " * 50)))
    assert fetch(source, refresh=False).status == "downloaded"
    assert len(server.requests) == 1


@pytest.mark.parametrize(
    ("name", "path", "advice", "content"),
    [
        ("faf5", "/faf.zip", "set demand.path", OLD),
        ("faf6-zones", "/zones.zip", "set counties.zones", OLD),
        ("bts-terminals", LAYER_PATH, "geodata.bts.gov.*set terminals.path", b'{"features": []}'),
        ("narn", LAYER_PATH, "'North American Rail Network Lines'.*set network.rail", OLD),
    ],
    ids=["flows", "zones", "terminals", "rail"],
)
def test_a_copy_fetched_by_hand_works_as_the_message_says(server, name, path, advice, content):
    source = find_source(name, url=server.url(path))
    with pytest.raises(DownloadError, match=advice) as caught:
        fetch(source, refresh=False)
    copy = Path(re.search(r"save it as (.+?) or keep", str(caught.value))[1])
    copy.write_bytes(PAGE)
    with pytest.raises(InputError, match="a web page"):
        fetch(source, refresh=False)
    copy.write_bytes(content)
    server.requests.clear()
    assert fetch(source, refresh=False).path.read_bytes() == content
    assert fetch(source, refresh=False).status == "cached"
    assert not server.requests
    assert fetch(source, refresh=True).status == "offline"


def test_the_systems_proxy_and_its_exceptions_are_followed(server, monkeypatch):
    source = find_source(server.serve("/faf.zip", OLD))
    with serving() as proxy:
        proxy.serve("/faf.zip", NEW)
        # As on Windows, where both come from the registry and not from the environment.
        monkeypatch.setattr("httpx._utils.getproxies", lambda: {"http": proxy.url("")})
        monkeypatch.setattr("urllib.request.proxy_bypass", lambda _: False)
        assert fetch(source, refresh=True).path.read_bytes() == NEW
        monkeypatch.setattr("urllib.request.proxy_bypass", lambda host: host == "127.0.0.1")
        assert fetch(source, refresh=True).path.read_bytes() == OLD


@pytest.mark.skipif(sys.platform != "linux", reason="Stands in for OpenSSL's store")
def test_a_certificate_is_trusted_only_if_the_system_has_it(tmp_path, monkeypatch, pauses):
    key, certificate = tmp_path / "key.pem", tmp_path / "office.pem"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=office -addext"
    written = ["subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*request.split(), *written], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with serving(tls) as server:
        source = find_source(server.serve("/faf.zip", OLD).replace("http", "https"))
        with pytest.raises(DownloadError, match="certificate is not trusted"):
            fetch(source, refresh=False)
        assert not pauses
        monkeypatch.setattr(
            ssl.SSLContext,
            "set_default_verify_paths",
            lambda context: context.load_verify_locations(certificate),
        )
        assert fetch(source, refresh=False).status == "downloaded"
