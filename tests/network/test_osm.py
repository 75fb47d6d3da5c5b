import bz2
import gzip
import json
from itertools import pairwise

import networkx as nx
import numpy as np
import osmium
import pyproj
import pytest
from numpy.testing import assert_allclose

from pipeline.errors import InputError
from pipeline.network import load_rail, load_roads
from pipeline.network.tags import directions
from tests.network.drawing import (
    elements,
    matrix,
    matrix_at,
    osm_xml,
    reference_matrix,
    total_miles,
)

ROAD = {"highway": "primary"}
SQUARE = {1: (0, 0), 2: (4, 0), 3: (4, 3), 4: (0, 3)}
BLOCK = elements(SQUARE, [([1, 2], ROAD | {"oneway": "yes"}), ([2, 3, 3, 4, 1], ROAD)])
SPHERE = pyproj.Geod(a=6_371_009, f=0)


def with_geometry(found):
    nodes = {item["id"]: item for item in found if item["type"] == "node"}
    ways = [item for item in found if item["type"] == "way"]
    return [way | {"geometry": [nodes[node] for node in way["nodes"]]} for way in ways]


FORMS = {
    "block.osm": osm_xml(BLOCK).encode(),
    "block.osm.bz2": bz2.compress(osm_xml(BLOCK).encode()),
    "block.osm.gz": gzip.compress(osm_xml(BLOCK).encode()),
    "ways first": osm_xml(BLOCK[::-1]).encode(),
    "edited.osm": osm_xml(BLOCK).replace('id="3"', 'id="-3"').replace('f="3"', 'f="-3"').encode(),
    "reply.json": json.dumps({"elements": BLOCK + BLOCK}).encode(),
    "geometry.json": json.dumps({"elements": with_geometry(BLOCK)}).encode("utf-8-sig"),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_same_one_way_block(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name])
    miles = matrix(load_roads(tmp_path / name), [(0, 0), (4, 0)])
    assert_allclose(miles, [[0, 4], [10, 0]], atol=1e-4)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize(
    ("way", "miles"),
    [
        ("id='7' action='delete' visible='true' version='2'", 10),
        ('uid="3" action="delete"\n user="a>b" id="7"', 10),
        ("id='7' visible='false' version='3'", 10),
        ("id='-7' action='modify' user='delete'", 4),
    ],
)
def test_a_way_deleted_in_an_editor_is_no_road(tmp_path, way, miles, pack):
    shortcut = f"<way {way}><nd ref='1'/><nd ref='2'/><tag k='highway' v='primary'/></way></osm>"
    text = osm_xml(elements(SQUARE, [([2, 3, 4, 1], ROAD)])).replace("</osm>", shortcut)
    (path := tmp_path / "edited.osm").write_bytes(pack(text.encode()))
    assert matrix(load_roads(path), [(0, 0), (4, 0)])[0, 1] == pytest.approx(miles, abs=1e-4)


def test_trucks_go_round_a_ban(tmp_path):
    ways = [([1, 2], ROAD | {"hgv": "no"}), ([2, 3, 4, 1], ROAD)]
    (path := tmp_path / "ban.osm").write_text(osm_xml(elements(SQUARE, ways)))
    assert matrix(load_roads(path), [(0, 0), (4, 0)])[0, 1] == pytest.approx(10, abs=1e-4)


def test_a_way_is_broken_and_not_bridged_where_it_was_clipped(tmp_path):
    ways = [([98, 1, 2, 99, 3, 4], ROAD), ([96, 97], ROAD), ([1], ROAD), ([], ROAD)]
    (path := tmp_path / "clipped.osm").write_text(osm_xml(elements(SQUARE, ways)))
    miles = matrix(load_roads(path), [(0, 0), (4, 0), (4, 3)])
    assert_allclose(miles[0], [0, 4, np.nan], atol=1e-4)


@pytest.mark.parametrize("name", ["block.osm", "block.osm.bz2", "block.osm.gz", "reply.json"])
def test_a_truncated_file_is_refused(tmp_path, name):
    (tmp_path / name).write_bytes(FORMS[name][:-30])
    with pytest.raises(InputError, match=f"{name} is (not a whole|damaged or cut short)"):
        load_roads(tmp_path / name)


def test_a_truncated_pbf_is_refused(tmp_path, reference_data):
    whole = (reference_data / "osm/baltimore.osm.pbf").read_bytes()
    (path := tmp_path / "half.osm.pbf").write_bytes(whole[: len(whole) * 3 // 4])
    with pytest.raises(InputError, match="not a whole OpenStreetMap extract"):
        load_roads(path)


def test_a_saved_reply_with_a_remark_is_refused(tmp_path):
    path = tmp_path / "reply.json"
    path.write_text(json.dumps({"elements": BLOCK, "remark": "runtime error: timed out"}))
    with pytest.raises(InputError, match="timed out"):
        load_roads(path)


def test_saved_xml_with_a_remark_is_refused(tmp_path):
    failed = "<remark> runtime error: timed out </remark>\n</osm>"
    (path := tmp_path / "reply.osm").write_text(osm_xml(BLOCK).replace("</osm>", failed))
    with pytest.raises(InputError, match="timed out"):
        load_roads(path)


def plain_graph(path, kind):
    """Read a file into networkx with every node kept, and none of the array code."""
    if path.suffix == ".json":
        found = json.loads(path.read_text())["elements"]
        nodes = {e["id"]: (e["lon"], e["lat"]) for e in found if e["type"] == "node"}
        ways = [(e["nodes"], e["tags"]) for e in found if e["type"] == "way"]
    else:
        nodes = {n.id: (n.lon, n.lat) for n in osmium.FileProcessor(path, osmium.osm.NODE)}
        ways = [
            ([node.ref for node in way.nodes], dict(way.tags))
            for way in osmium.FileProcessor(path, osmium.osm.WAY)
        ]
    graph = nx.DiGraph()
    for ids, tags in ways:
        forward, backward = directions(kind, tags)
        for a, b in pairwise(ids):
            if a in nodes and b in nodes:
                miles = SPHERE.inv(*nodes[a], *nodes[b])[2] / 1609.344
                graph.add_edges_from([(a, b)] * forward + [(b, a)] * backward, miles=miles)
    return graph, nodes


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("baltimore.osm.pbf", "road"),
        ("baltimore.osm.pbf", "rail"),
        ("West-Oakland.osm.bz2", "road"),
        ("West-Oakland-clipped.osm.bz2", "road"),
        ("West-Oakland-clipped.osm.bz2", "rail"),
        ("overpass_portland.json", "road"),
    ],
)
@pytest.mark.slow
def test_real_extracts_agree_with_networkx(reference_data, name, kind):
    path = reference_data / "osm" / name
    graph = load_roads(path) if kind == "road" else load_rail(path)
    reference, places = plain_graph(path, kind)
    assert total_miles(graph) == pytest.approx(reference.to_undirected().size("miles"), rel=1e-3)

    toured = max(nx.strongly_connected_components(reference), key=len)
    # A node within a few feet of a junction is taken for the junction.
    clear = [n for n in sorted(toured) if all(m > 0.001 for *_, m in reference.edges(n, "miles"))]
    nodes = np.random.default_rng(0).choice(clear, 30, replace=False).tolist()
    lon, lat = np.array([places[node] for node in nodes]).T
    miles = matrix_at(graph, lat, lon)
    assert_allclose(miles, reference_matrix(reference, nodes), atol=1e-6)
    assert (np.abs(miles - miles.T).max() > 0.05) == (kind == "road")


@pytest.mark.parametrize(
    ("name", "load", "cause"),
    [
        ("overpass_empty.json", load_roads, "no road"),
        ("overpass_empty.json", load_rail, "no railway"),
        ("overpass_portland.json", load_rail, "no railway"),
        ("West-Oakland.osm.bz2", load_rail, "subways"),
    ],
)
def test_real_files_without_the_network_are_refused(reference_data, name, load, cause):
    with pytest.raises(InputError, match=f"{name} holds .*{cause}"):
        load(reference_data / "osm" / name)
