import pandas as pd
import pytest
import shapely

from pipeline.analysis.catchments import core_places
from pipeline.report.map_page import svg_path, svg_paths
from pipeline.report.shading import LAND, shadings_of


def test_paths_keep_holes_and_separate_lines():
    ring = shapely.Polygon([(0, 0), (9, 0), (9, 9)], [[(5, 1), (8, 1), (8, 4)]])
    assert svg_path(ring) == "M0 0l9 0 0 9-9-9M5 1l3 0 0 3-3-3"
    lines = shapely.linestrings([[(1.4, 2), (3, 1)], [(-5, -5), (0, 0)]])
    assert svg_path(lines) == "M1 2l2-1M-5-5l5 5"
    assert svg_path(lines[:0]) == ""


def test_each_place_gets_the_path_of_its_own_parts():
    a, b, c = (shapely.Polygon([(x, 0), (x + 2, 0), (x, 2)]) for x in (0, 5, -9))
    paths = svg_paths(pd.Series([shapely.MultiPolygon([a, b]), shapely.Polygon(), c]))
    assert paths == ["M0 0l2 0-2 2 0-2M5 0l2 0-2 2 0-2", "", "M-9 0l2 0-2 2 0-2"]


def test_a_core_catchment_is_the_nearest_places_with_most_of_the_lifts():
    catchments = pd.DataFrame(
        {
            "site": ["A", "A", "A", "B"],
            "place": ["far", "near", "middle", "far"],
            "drayage_miles": [200, 10, 50, 5],
            "lifts": [15, 70, 15, 1],
        }
    )
    core = set(core_places(catchments).itertuples(index=False, name=None))
    assert core == {("A", "near"), ("A", "middle"), ("B", "far")}


@pytest.mark.parametrize(
    "npv", [[-9e6, -4e6, -1.0, 0.0, 3e6, 5e7], [-5e7, -4e7, -3e7], [2e6], [0.0, 0.0]]
)
def test_a_county_is_shaded_on_the_right_side_of_breaking_even(npv):
    counties = [f"{code:05d}" for code in range(len(npv) + 1)]
    places = pd.DataFrame({"place": counties, "containers": 1.0})
    scores = pd.DataFrame({"county": counties[1:], "npv": npv, "lifts": 0.0})
    shading = shadings_of(
        places, scores.assign(benefit_cost_ratio=float("nan"), outside_territory=False)
    )[0]
    assert shading.fills[0] == LAND
    colours, texts = zip(*shading.legend, strict=True)
    lowest_paying = next(row for row, text in enumerate(texts) if text.startswith("$0 "))
    pays = [colours.index(fill) <= lowest_paying for fill in shading.fills[1:]]
    assert pays == [value >= 0 for value in npv]
