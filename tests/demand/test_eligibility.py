import pandas as pd
import pytest

from pipeline.demand.commodities import excluded_codes
from pipeline.demand.eligibility import TruckMiles, filter_lanes, select_flows


def flows(*rows):
    columns = ["origin", "destination", "commodity", "mode", "trade_type", "tons"]
    return pd.DataFrame(rows, columns=columns)


def test_each_ton_is_charged_to_the_first_reason_that_applies():
    kept, removed = select_flows(
        flows(
            ("zone:451", "state:17", "07", "1", "1", 1.0),
            ("17031", "45045", "07", "5", "1", 2.0),
            ("45045", "45019", "07", "1", "1", 4.0),
            ("state:17", "state:06", "01", "3", "2", 8.0),
            ("state:06", "zone:459", "01", "3", "2", 16.0),
            ("state:45", "state:17", "01", "3", "2", 32.0),
            ("state:45", "state:17", "01", "3", "1", 64.0),
            ("state:45", "state:17", "01", "1", "1", 128.0),
        ),
        states=["45"],
        partner_states=["17"],
        trade_types=["1"],
        modes=["1", "5"],
        excluded_commodities=excluded_codes("paper"),
    )
    assert kept["tons"].tolist() == [1, 2, 4]
    assert list(removed.values()) == [8, 16, 32, 64, 128]


def test_a_column_that_the_file_lacks_is_not_filtered_on(caplog):
    table = flows(("state:45", "state:17", None, None, None, 5.0))
    kept, _ = select_flows(table, trade_types=["1"], modes=["2"], excluded_commodities=["01"])
    assert kept["tons"].tolist() == [5]
    assert all(f"no {column}" in caplog.text for column in ("trade type", "mode", "commodity"))


@pytest.mark.parametrize(("excluded", "tons"), [(range(10, 15), [1]), (range(10, 14), [1, 2])])
def test_a_commodity_group_goes_only_if_all_of_it_is_excluded(excluded, tons, caplog):
    table = flows(
        ("15003", "15001", "01-09", "5", "1", 1.0), ("15003", "15001", "10-14", "5", "1", 2.0)
    )
    kept, _ = select_flows(table, excluded_commodities=[str(code) for code in excluded])
    assert kept["tons"].tolist() == tons
    assert ("cannot be split" in caplog.text) == (len(tons) == 2)


def test_truck_keeps_the_county_tables_truck_and_air(caplog):
    table = flows(("15003", "15001", "01-09", "11", "1", 1.0))
    assert len(select_flows(table, modes=["1"]).kept) == 1
    assert "mode 11" in caplog.text
    assert select_flows(table, modes=["2"]).kept.empty


def test_thresholds_are_strict_and_a_missing_route_is_its_own_reason():
    roads = [("a", "b", 750.0), ("b", "a", 750.1), ("a", "c", 900.0)]
    columns = ["origin", "destination", "miles"]
    truck = TruckMiles(pd.DataFrame([road], columns=columns) for road in roads)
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
        "port lane under 0 miles": 0,
        "lane of 125 tons or less": 125,
    }
