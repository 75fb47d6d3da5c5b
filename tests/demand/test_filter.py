import pandas as pd

from pipeline.demand.filter import TruckMiles, filter_lanes


def test_thresholds_are_strict_and_a_missing_route_is_its_own_reason():
    roads = [("a", "b", 750.0), ("b", "a", 750.1), ("a", "c", 900.0)]
    truck = TruckMiles(pd.DataFrame(roads, columns=["origin", "destination", "miles"]))
    rows = [
        ("a", "b", 1000.0),
        ("b", "a", 125.1),
        ("a", "c", 125.0),
        ("c", "a", 7.0),
        ("a", "z", 2.0),
    ]
    flows = pd.DataFrame(rows, columns=["origin", "destination", "tons"])
    kept, removed = filter_lanes(flows, truck, min_miles=750, min_tons=125)
    assert kept.to_numpy().tolist() == [["b", "a", 750.1, 125.1]]
    assert removed == {
        "no road route": 9,
        "lane of 750 miles or less": 1000,
        "lane of 125 tons or less": 125,
    }
