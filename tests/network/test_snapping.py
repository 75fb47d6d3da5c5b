import networkx as nx
import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose

from pipeline.network import load_roads, snap
from tests.network.drawing import drawn, matrix, snapped

MAIN_LINE = [(0, 0), (50, 0), (100, 0)]


def test_a_point_meets_the_middle_of_a_link():
    found = snapped(load_roads(drawn([[(0, 0), (40, 0)]])), [(10, 3), (44, 3)])
    assert_allclose(found.fraction, [0.25, 1])
    assert_allclose(found.access_miles, [3, 5], rtol=1e-6)


def test_nearest_is_in_miles_and_not_in_degrees():
    source = nx.Graph([("a", "b"), ("b", "c")])
    corners = {"a": (-101, 60.1), "b": (-99.85, 60.1), "c": (-99.85, 59)}
    nx.set_node_attributes(source, {n: {"x": x, "y": y} for n, (x, y) in corners.items()})
    # The line to the east is 0.15 degrees and 5.2 miles away; the one north, 0.1 and 6.9.
    assert snap(load_roads(source), [60], [-100]).access_miles[0] == pytest.approx(5.18, abs=0.01)


def test_the_fraction_follows_the_true_length_of_a_bent_link():
    source = nx.Graph()
    source.add_nodes_from([(1, {"x": 0, "y": 40}), (2, {"x": 0, "y": 60})])
    source.add_edge(1, 2, geometry=shapely.LineString([(0, 40), (0, 45), (0, 60)]))
    assert snap(load_roads(source), [45], [0]).fraction[0] == pytest.approx(0.25)


def test_a_junction_with_rounded_coordinates_is_the_junction():
    graph = load_roads(drawn([[(0, 0), (0, -1)]], one_way=[[(0, 0), (5, 0), (5, 5), (0, 0)]]))
    assert matrix(graph, [(0.0003, 0), (0, -1)])[0, 1] == pytest.approx(1)


def test_a_junction_under_a_bridge_is_the_junction():
    graph = load_roads(drawn([[(0, -5), (0, 5), (5, 0), (0, 0)]]))
    assert matrix(graph, [(0, 0), (5, 0)])[0, 1] == pytest.approx(5)


@pytest.mark.parametrize(
    "stray", [{"two_way": [[(20, 1), (21, 1)]]}, {"one_way": [[(0, 0), (0, 1), (1.2, 1)]]}]
)
def test_a_stray_spur_or_stub_is_passed_over(stray):
    graph = load_roads(nx.compose(drawn([MAIN_LINE]), drawn(**stray)))
    east = 20.5 if "two_way" in stray else 1
    points = [(east, 1.1), (100, 0)]
    assert snapped(graph, points).passed_stray.tolist() == [True, False]
    assert_allclose(matrix(graph, points), [[0, 101.1 - east], [101.1 - east, 0]], rtol=1e-6)


@pytest.mark.parametrize(
    ("island", "north"), [([(20, 9), (22, 9)], 9), ([(10, 1), (40, 1)], 1)], ids=["far", "large"]
)
def test_a_real_island_keeps_its_points(island, north):
    miles = matrix(load_roads(drawn([MAIN_LINE, island])), [(20.5, north), (21.5, north), (0, 0)])
    assert_allclose(miles[0], [0, 1, np.nan], rtol=1e-5)
