import pandas as pd
import shapely

from pipeline.report.geography import core_places
from pipeline.report.map_page import svg_path


def test_paths_keep_holes_and_separate_lines():
    ring = shapely.Polygon([(0, 0), (9, 0), (9, 9)], [[(5, 1), (8, 1), (8, 4)]])
    assert svg_path(ring) == "M0 0l9 0 0 9-9-9M5 1l3 0 0 3-3-3"
    lines = shapely.linestrings([[(1.4, 2), (3, 1)], [(-5, -5), (0, 0)]])
    assert svg_path(lines) == "M1 2l2-1M-5-5l5 5"
    assert svg_path(lines[:0]) == ""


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
