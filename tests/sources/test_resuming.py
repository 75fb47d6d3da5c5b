"""Downloads that break off or have moved, against a server on loopback."""

import gzip
import random
import re

import pytest

from pipeline.errors import DownloadError
from pipeline.sources.remote import transfer
from pipeline.sources.remote.downloads import fetch
from pipeline.study.catalogue import find_source
from pipeline.study.loading import load_study
from tests.sources.http_server import Reply, serving

pytestmark = pytest.mark.usefixtures("one_authority")

OLD, NEW = (random.Random(seed).randbytes(500).hex().encode() for seed in (1, 2))
DATE = "Tue, 01 Sep 2026 10:00:00 GMT"


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(transfer, "sleep", lambda _: None)
    with serving() as server:
        yield server


def ranged(content, tags, cut_at=None, checks=True):
    """Answer as a server that honours Range does, and break off after `cut_at` bytes."""

    def reply(request):
        asked = re.fullmatch(r"bytes=(\d+)-", request.headers.get("Range", ""))
        if not asked or (checks and request.headers["If-Range"] not in tags.values()):
            return Reply(content, headers=tags, cut_at=cut_at)
        start, size = int(asked[1]), len(content)
        part = {"Content-Range": f"bytes {start}-{size - 1}/{size}"}
        return Reply(content[start:], 206, tags | part, cut_at)

    return reply


def ranges(server):
    return [request.headers.get("Range") for request in server.requests]


@pytest.mark.parametrize(
    "tags", [{"ETag": '"1"'}, {"Last-Modified": DATE}, {"ETag": 'W/"1"', "Last-Modified": DATE}]
)
def test_each_break_is_resumed_though_they_outnumber_the_tries(server, tags):
    source = find_source(server.serve("/flows.csv", ranged(OLD, tags, cut_at=150)))
    assert fetch(source, refresh=False).path.read_bytes() == OLD
    assert ranges(server) == [None, *(f"bytes={start}-" for start in range(150, 1000, 150))]
    assert server.requests[-1].headers["If-Range"] == list(tags.values())[-1]
    assert not list(source.path.parent.glob("*.begun*"))
    assert fetch(source, refresh=True).status == "unchanged"


@pytest.mark.parametrize(
    ("later", "content", "asked"),
    [
        (ranged(OLD, {"ETag": '"1"'}), OLD, ["bytes=400-"]),
        (ranged(NEW, {"ETag": '"2"'}), NEW, ["bytes=400-"]),
        (ranged(NEW, {"ETag": '"2"'}, checks=False), NEW, ["bytes=400-", None]),
        (Reply(OLD, headers={"ETag": '"1"'}), OLD, ["bytes=400-"]),
    ],
    ids=["same", "revised", "If-Range ignored", "Range ignored"],
)
def test_the_next_run_goes_on_only_with_the_same_file(server, later, content, asked):
    first = ranged(OLD, {"ETag": '"1"'}, cut_at=400)
    source = find_source(server.serve("/flows.csv", first, Reply(status=503)))
    with pytest.raises(DownloadError, match="503"):
        fetch(source, refresh=False)
    server.requests.clear()
    server.serve("/flows.csv", later)
    assert fetch(source, refresh=False).path.read_bytes() == content
    assert ranges(server) == asked


@pytest.mark.parametrize(
    "wrong", [Reply(status=416), Reply(OLD[300:], 206, {"Content-Range": "bytes 300-999/1000"})]
)
def test_a_reply_that_does_not_follow_on_is_not_joined(server, wrong):
    url = server.serve("/flows.csv", Reply(OLD, headers={"ETag": '"1"'}, cut_at=400), wrong, OLD)
    assert fetch(find_source(url), refresh=False).path.read_bytes() == OLD
    assert ranges(server) == [None, "bytes=400-", None]


@pytest.mark.parametrize(
    "broken",
    [
        Reply(OLD, cut_at=400),
        Reply(OLD, headers={"ETag": 'W/"1"'}, cut_at=400),
        Reply(gzip.compress(OLD), headers={"ETag": '"1"', "Content-Encoding": "gzip"}, cut_at=400),
    ],
    ids=["no version", "weak version", "encoded"],
)
def test_bytes_that_cannot_be_vouched_for_are_fetched_again(server, broken):
    url = server.serve("/flows.csv", broken, OLD)
    assert fetch(find_source(url), refresh=False).path.read_bytes() == OLD
    assert ranges(server) == [None, None]


def test_a_server_that_always_starts_again_is_given_up(server):
    url = server.serve("/flows.csv", Reply(OLD, headers={"ETag": '"1"'}, cut_at=400))
    with pytest.raises(DownloadError, match="after 4 tries"):
        fetch(find_source(url), refresh=False)
    assert len(server.requests) == 5


@pytest.mark.parametrize(("name", "page"), [("faf5", "bts.gov/faf"), ("narn", "geodata.bts.gov")])
def test_a_source_that_has_moved_is_not_waited_for(server, name, page):
    with pytest.raises(DownloadError, match=f"404.*{page}.*downloads.{name}.url") as caught:
        fetch(find_source(name, url=server.url("/gone")), refresh=False)
    assert "later" not in str(caught.value)


def test_the_advice_to_name_a_copy_keeps_the_zones(server, write):
    with pytest.raises(DownloadError, match=r"set demand\.path") as caught:
        fetch(find_source("faf6", url=server.url("/gone")), refresh=False)
    [advised] = re.findall(r'counties\.zones = "\w+"', str(caught.value))
    rest = 'demand.year = 2022\nregion.states = ["SC"]\n'
    before = load_study(write(f'{rest}demand.source = "faf6"', "before.toml"))
    after = load_study(write(f'{rest}demand.path = "before.toml"\n{advised}', "after.toml"))
    assert after.files("counties.zones") == before.files("counties.zones") != []
