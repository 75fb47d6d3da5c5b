import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pipeline.errors import InputError
from pipeline.network.distances import distances
from pipeline.study.catalogue import SOURCES, find_source
from tests.network.drawing import degrees, drawn
from tests.sources.http_server import serving

CITIES = pd.DataFrame(
    {"id": ["Columbia", "Chicago"], "lat": [34.0, 41.88], "lon": [-81.03, -87.63]}
)


def points(**places):
    lon, lat = degrees(list(places.values())).T
    return pd.DataFrame({"id": list(places), "lat": lat, "lon": lon})


def test_ordered_pairs_with_nan_and_warnings_where_there_is_no_route(caplog):
    source = drawn(one_way=[[(0, 0), (10, 0)]])
    table = distances(points(a=(0, 0), b=(10, 20), c=(0, 90)), "road", source)
    assert (table["from"] + table["to"]).tolist() == ["ab", "ac", "ba", "bc", "ca", "cb"]
    assert_allclose(table["miles"], [30, *[np.nan] * 5])
    assert caplog.messages == [
        "No route serves 1 point more than 60 miles from the road network: c (90.0 miles).",
        "A straight line of over 15 miles joins 1 point to the road network: b (20.0 miles).",
        "The road network has no route for 1 trip between points, such as b to a.",
    ]


@pytest.mark.parametrize("network", ["road", "rail"])
def test_a_file_of_points_on_the_bundled_networks(tmp_path, network):
    CITIES.to_csv(tmp_path / "cities.csv", index=False)
    table = distances(tmp_path / "cities.csv", network)
    assert table["from"].tolist() == ["Columbia", "Chicago"]
    # The cities are 652 miles apart, with the Appalachians between them.
    assert table["miles"].between(750, 950).all()


def test_the_federal_rail_network_is_downloaded_by_name(monkeypatch):
    link = {
        "type": "Feature",
        "properties": {"OBJECTID": 1, "FRFRANODE": 1, "TOFRANODE": 2, "MILES": 12},
        "geometry": {"type": "LineString", "coordinates": degrees([(0, 0), (10, 0)]).tolist()},
    }
    with serving() as server:
        monkeypatch.setitem(SOURCES, "narn", find_source("narn", url=server.serve_layer([link])))
        table = distances(points(a=(0, 0), b=(10, 0)), "rail", "narn")
    assert_allclose(table["miles"], [12, 12])


def test_one_point_has_no_pairs():
    assert distances(CITIES[:1], "rail").shape == (0, 3)


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (CITIES, {"network": "roads"}, "Did you mean 'road'"),
        (CITIES, {"network": "road", "railroad": "CSX"}, "only to the rail network"),
        (CITIES, {"max_snap_miles": 0}, "above zero"),
        (CITIES, {"source": 5}, "of type int"),
        (CITIES[:0], {}, "has 0 points"),
        (CITIES.drop(columns="lon"), {}, "lacks lon"),
        (CITIES.assign(lat=[34, None]), {}, "Chicago have no valid lat"),
        (CITIES.assign(lat=[-120, 40]), {}, "swapped"),
        (CITIES.assign(id="same"), {}, "repeated ids: same"),
    ],
)
def test_bad_arguments_are_refused(table, options, cause):
    with pytest.raises(InputError, match=cause):
        distances(table, **{"network": "rail"} | options)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ((37.78, -122.41), (37.80, -122.27)),
        ((36.85, -76.29), (37.03, -76.35)),
        ((30.69, -88.04), (30.60, -87.90)),
        ((39.95, -75.16), (39.93, -75.11)),
    ],
    ids=["San Francisco, Oakland", "Norfolk, Hampton", "Mobile, Daphne", "Philadelphia, Camden"],
)
@pytest.mark.slow
def test_a_truck_crosses_the_water_between_two_cities(one, other):
    """By the long way round, a terminal on the far shore would seem to have a market to itself."""
    points = pd.DataFrame([one, other], columns=["lat", "lon"]).assign(id=["a", "b"])
    assert distances(points, "road")["miles"].max() < 20
