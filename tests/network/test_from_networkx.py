import networkx as nx
import numpy as np
import osmnx
import pytest
import shapely
from numpy.testing import assert_allclose

from pipeline.errors import InputError
from pipeline.network import load_rail, load_roads
from tests.network.drawing import degrees, drawn, matrix, matrix_at, reference_matrix

ENDS = [(0, 0), (10, 0)]


def one_edge(kind=nx.Graph, **data):
    graph = kind()
    graph.add_nodes_from([("a", {"lon": 0, "lat": 0}), ("b", {"lon": degrees(10), "lat": 0})])
    graph.add_edge("a", "b", **data)
    return graph


@pytest.mark.parametrize(
    ("data", "miles"), [({}, 10), ({"length": 16093.44 * 2}, 20), ({"miles": "12"}, 12)]
)
def test_an_undirected_edge_runs_both_ways_at_its_stated_length(data, miles):
    assert_allclose(matrix(load_roads(one_edge(**data)), ENDS), [[0, miles], [miles, 0]])


def test_opposite_edges_are_one_link_with_a_length_each_way():
    source = one_edge(nx.MultiDiGraph, miles=10)
    source.add_edges_from([("b", "a", {"miles": 30}), ("b", "a", {"miles": 20})])
    assert_allclose(matrix(load_roads(source), [(4, 0), (6, 0)]), [[0, 2], [4, 0]])


def test_a_geometry_drawn_backwards_is_turned_round():
    line = shapely.LineString(degrees([(10, 0), (5, 0), (0, 0)]))
    graph = load_roads(one_edge(nx.DiGraph, geometry=line))
    assert_allclose(matrix(graph, [(1, 0), (3, 0)]), [[0, 2], [np.nan, 0]])


@pytest.mark.parametrize(
    "data",
    [{"hgv": "no"}, {"highway": ["primary", "steps"]}, {"access": "['yes', 'no']"}],
)
def test_an_edge_is_closed_if_any_of_its_ways_is(data):
    with pytest.raises(InputError, match="no road that trucks may use"):
        load_roads(one_edge(**data))


def test_rail_keeps_untagged_edges_and_drops_trams():
    assert len(load_rail(one_edge())) == 1
    with pytest.raises(InputError, match="no railway"):
        load_rail(one_edge(railway="tram"))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (nx.path_graph(2), "node 0 has no position"),
        (nx.Graph(), "no road"),
        (one_edge(length=-5), "from 'a' to 'b' has length -5"),
        (one_edge(miles="far"), "has miles 'far'"),
        (one_edge(miles=np.nan), "has miles nan"),
        (one_edge(geometry="POINT (0 0)"), "not a line"),
        (drawn([[(0, 0), (0, 9000)]]), "not a longitude and latitude"),
        (nx.Graph(one_edge(), crs="my grid"), "EPSG"),
    ],
)
def test_bad_graphs_are_refused(source, cause):
    with pytest.raises(InputError, match=cause):
        load_roads(source)


def test_broken_graphml_is_refused(tmp_path):
    (path := tmp_path / "cut.graphml").write_text("<graphml><graph><node")
    with pytest.raises(InputError, match="not valid GraphML"):
        load_roads(path)


def test_piedmont_agrees_with_networkx_as_a_file_a_graph_and_a_projected_graph(reference_data):
    path = reference_data / "osm/piedmont.graphml"
    source = osmnx.load_graphml(path)
    nodes = sorted(max(nx.strongly_connected_components(source), key=len))[::12]
    lat, lon = ([source.nodes[node][axis] for node in nodes] for axis in "yx")
    expected = reference_matrix(source, nodes, "length") / 1609.344
    for given in (path, source, osmnx.project_graph(source)):
        assert_allclose(matrix_at(load_roads(given), lat, lon), expected, atol=1e-6)
    with pytest.raises(InputError, match="no railway"):
        load_rail(path)
