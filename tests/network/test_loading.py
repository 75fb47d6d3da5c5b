import json
import os
import subprocess
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose

from pipeline.errors import InputError
from pipeline.locations import reference
from pipeline.network import centerlines, load_rail, load_roads, snap
from tests.network.drawing import drawn, elements, matrix_at, osm_xml, reference_matrix


@pytest.mark.parametrize(("load", "detour"), [(load_roads, 1.058), (load_rail, 1)])
@pytest.mark.slow
def test_bundled_paths_agree_with_networkx(load, detour):
    graph, reference = load("bundled"), nx.Graph()
    columns = (column.tolist() for column in (graph.tail, graph.head, graph.miles))
    reference.add_weighted_edges_from(zip(*columns, strict=True), "miles")
    links = np.random.default_rng(1).choice(len(graph), 6)
    lon, lat = shapely.get_coordinates(shapely.get_point(graph.geometry[links], 0)).T
    expected = reference_matrix(reference, graph.tail[links].tolist())
    assert expected.max() > 500
    assert_allclose(matrix_at(graph, lat, lon), expected * detour, atol=1e-6)


def test_bundled_rail_is_within_four_percent_of_amtrak(reference_data):
    stations = pd.read_csv(reference_data / "rail/amtrak_mileposts.csv").set_index("code")
    stations = stations.loc[:"JAX"]
    posts = stations["mile_from_new_york"].to_numpy()
    timetable = np.abs(posts[:, None] - posts)
    miles = matrix_at(load_rail(), stations["lat"], stations["lon"])
    assert np.abs(miles[timetable > 200] / timetable[timetable > 200] - 1).mean() < 0.04


def test_the_bundled_roads_reach_the_lower_48_and_not_alaska_or_hawaii():
    counties = pd.read_parquet(reference("counties.parquet"), columns=["state", "lat", "lon"])
    access = snap(load_roads(), counties["lat"], counties["lon"]).access_miles
    offshore = counties["state"].isin(["AK", "HI"])
    assert (access[offshore] > 200).all()
    assert np.percentile(access[~offshore], 99) < 20


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("missing.osm.pbf", None, "cannot be opened"),
        ("empty.osm.pbf", b"", "A network is an OpenStreetMap extract"),
        ("page.osm.pbf", b"<html>Not found</html>", "A network is an OpenStreetMap extract"),
        ("cut.zip", b"PK\x03\x04", "damaged or cut short"),
        ("cut.parquet", b"PAR1", "A network is an OpenStreetMap extract"),
        ("skims.omx", b"\x89HDF\r\n\x1a\n", "OMX matrix"),
        ("points.csv", b"id,lat,lon\na,1,2\n", "holds no lines"),
    ],
)
def test_files_that_are_no_network_are_refused_by_name(tmp_path, name, content, cause):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.* {cause}"):
        load_roads(tmp_path / name)


@pytest.mark.parametrize("source", ["bundled", "osm", drawn([[(0, 0), (1, 0)]])])
def test_a_railroad_needs_a_source_that_lists_owners(source):
    with pytest.raises(InputError, match="does not list owners"):
        load_rail(source, "CSX")


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.graphml").open("wb") as file:
        file.write(b"<graphml>")
        file.truncate(1_500_000_000)
    with pytest.raises(InputError, match=r"is 1\.5 GB, and the limit .* is 1 GB"):
        load_roads(tmp_path / "huge.graphml")


def test_a_zip_is_judged_by_its_unzipped_size(tmp_path, monkeypatch):
    monkeypatch.setattr(centerlines, "MAX_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "small.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("lines.shp", bytes(2_000_000))
    with pytest.raises(InputError, match=r"limit for a GIS layer is 0\.001 GB"):
        load_rail(tmp_path / "small.zip")


@pytest.mark.parametrize("limit", ["MAX_LINKS", "MAX_VERTICES"])
def test_a_graph_past_the_limits_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(f"pipeline.network.graph.{limit}", 2)
    ways = [([node, node + 1], {"highway": "primary"}) for node in (1, 2, 3)]
    nodes = {node: (node, 0) for node in (1, 2, 3, 4)}
    (path := tmp_path / "long.osm").write_text(osm_xml(elements(nodes, ways)))
    for source in (path, drawn([list(nodes.values())])):
        with pytest.raises(InputError, match=r"has more than 2 (links|vertices)"):
            load_roads(source)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("name", ["roads.osm", "reply.json", "roads.geojson"])
def test_wide_text_gives_the_same_network(tmp_path, name, encoding):
    found = elements({1: (0, 0), 2: (4, 0)}, [([1, 2], {"highway": "primary", "name": "Peña"})])
    line = {"type": "LineString", "coordinates": [[0, 0], [0.1, 0]]}
    features = [{"type": "Feature", "properties": {}, "geometry": line}]
    text = {
        "roads.osm": osm_xml(found),
        "reply.json": json.dumps({"elements": found}),
        "roads.geojson": json.dumps({"type": "FeatureCollection", "features": features}),
    }[name]
    (path := tmp_path / name).write_text(text, "utf-8")
    miles = load_roads(path).miles.tolist()
    path.write_text(text.replace("UTF-8", "UTF-16"), encoding)
    assert load_roads(path).miles.tolist() == miles != []


@pytest.mark.slow
def test_routing_needs_nowhere_to_cache_its_compiled_loops():
    # This leaves numba no place for a cache, as a read-only install with no home does.
    script = """
import numba.core.caching, numpy as np
numba.core.caching.CacheImpl._locator_classes = []
from pipeline.network.routing import _sweep
best = np.array([[0.0], [9.0]])
_sweep(np.array([0]), np.array([1]), np.array([2.0]), best)
print(best[1, 0])
"""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_CACHE")}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert done.stdout.strip() == b"2.0", done.stderr
