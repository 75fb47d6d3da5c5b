import numpy as np
import pandas as pd
import pytest

from pipeline.demand.hinterlands import modelled_flows
from pipeline.demand.places import assign_places
from pipeline.demand.ports import (
    docks,
    empty_returns,
    kept_rail_shares,
    port_shares,
)
from pipeline.demand.trade import has_a_port, through_ports
from pipeline.earth import straight_miles
from pipeline.locations import reference
from pipeline.sources.counties import read_counties
from pipeline.sources.ports import read_ports


@pytest.fixture(scope="module")
def ports():
    return read_ports(reference("ports.csv"))


def counties(states=()):
    table = read_counties(None).assign(zone=pd.Series(dtype="str"))
    return assign_places(table, states, "county")


def teu(flows, ports):
    """Return the TEU between each port (row) and county (column), both ways."""
    shares = flows[flows["port_end"] == "origin"].pivot(index="port", columns="destination")[
        "share"
    ]
    return 2 * shares.fillna(0.0).mul(ports.set_index("place")["teu"], axis=0)


@pytest.fixture(scope="module")
def hinterlands(ports):
    return teu(modelled_flows(ports, ports, counties(), 600), ports)


CITIES = {
    "New York": (40.7, -74.0), "Atlanta": (33.75, -84.4), "Charlotte": (35.2, -80.8),
    "Memphis": (35.1, -90.0), "Nashville": (36.2, -86.8), "Birmingham": (33.5, -86.8),
    "Chicago": (41.8, -87.7), "Dallas": (32.8, -96.9), "Kansas City": (39.1, -94.6),
    "Los Angeles": (34.0, -118.2), "Boston": (42.3, -71.1), "Miami": (25.8, -80.2),
}  # fmt: skip


def by_city(hinterlands):
    cities = pd.DataFrame(CITIES, index=["lat", "lon"]).T
    near = straight_miles(counties().set_index("county").loc[hinterlands.columns], cities) < 50
    return pd.DataFrame(hinterlands.to_numpy() @ near, hinterlands.index, cities.index)


def test_an_areas_ports_share_its_trade_by_teu(ports):
    shares = port_shares(ports, counties()).set_index(["area", "place"])["share"]
    assert shares["ports of state:53"].to_dict() == pytest.approx(
        {"port:USSEA": 2007 / 3775, "port:USTIW": 1768 / 3775}
    )
    # Savannah is near South Carolina, which has a port of its own. New York's is in New Jersey.
    assert shares["ports of state:45"].to_dict() == {"port:USCHS": 1}
    assert shares["ports of state:36"].to_dict() == {"port:USNYC": 1}
    assert "ports of state:17" not in shares


def test_only_the_sea_end_of_waterborne_trade_moves(ports):
    flows = pd.DataFrame(
        [
            ("state:45", "state:13", "origin", 1.0),
            ("state:45", "state:13", "destination", 1.0),
            ("state:45", "state:13", None, 1.0),
            ("state:17", "state:13", "origin", 1.0),
        ],
        columns=["origin", "destination", "port_end", "tons"],
    )
    shares = port_shares(ports, counties())
    assert has_a_port(flows, shares).tolist() == [True, True, False, False]
    assert through_ports(flows[:2], shares)[["origin", "destination"]].to_numpy().tolist() == [
        ["port:USCHS", "state:13"],
        ["state:45", "port:USSAV"],
    ]


def test_each_port_sends_its_boxes_and_each_county_gets_its_share(ports, hinterlands):
    np.testing.assert_allclose(hinterlands.sum(axis=1)[ports["place"]], ports["teu"])
    every = counties()
    people = every[~every["state"].isin(["AK", "HI"])].set_index("county")["weight"]
    expected = people / people.sum() * ports["teu"].sum()
    pd.testing.assert_series_equal(hinterlands.sum(), expected, rtol=1e-4, check_names=False)


def test_no_port_makes_a_long_haul_to_the_door_of_a_larger_one_on_its_coast(hinterlands):
    cities = by_city(hinterlands)
    south = ["port:USCHS", "port:USSAV", "port:USORF", "port:USJAX", "port:USHOU"]
    assert cities.loc[south, "New York"].sum() == 0
    assert cities.loc[["port:USOAK", "port:USSEA"], "Los Angeles"].sum() == 0


@pytest.mark.parametrize("port", ["port:USCHS", "port:USSAV"])
def test_the_south_atlantic_ports_serve_the_inland_south(hinterlands, port):
    sent = by_city(hinterlands).loc[port]
    assert sent.idxmax() == "Atlanta"
    inland = sent[["Charlotte", "Memphis", "Nashville", "Birmingham"]]
    assert inland.min() > sent[["New York", "Boston", "Miami", "Los Angeles"]].max()


def test_los_angeles_serves_the_middle_of_the_country_and_the_east(hinterlands):
    cities = by_city(hinterlands)
    share = cities.loc[["port:USLAX", "port:USLGB"]].sum() / cities.sum()
    assert share[["Chicago", "Dallas", "Memphis", "Kansas City"]].min() > 0.25
    assert share[["Atlanta", "New York"]].min() > 0.02


@pytest.mark.parametrize("decay_miles", [50, 300, 100_000])
@pytest.mark.slow
def test_a_slower_decay_sends_pacific_boxes_further_east(ports, hinterlands, decay_miles):
    other = teu(modelled_flows(ports, ports, counties(), decay_miles), ports)
    np.testing.assert_allclose(other.sum(axis=1), hinterlands.sum(axis=1))
    now, usual = (by_city(table).loc["port:USLAX", "New York"] for table in (other, hinterlands))
    assert (now > usual) == (decay_miles > 600)


def test_a_ports_hinterland_is_the_same_whatever_else_the_study_holds(ports, hinterlands):
    savannah = ports[ports["place"] == "port:USSAV"]
    part = teu(modelled_flows(savannah, ports, counties(["SC"]), 600), savannah)
    assert part.shape == (1, 46)
    np.testing.assert_allclose(part, hinterlands.loc[part.index, part.columns])


def test_the_bundled_throughputs_are_dated_and_jacksonvilles_counts_puerto_rico(ports):
    assert set(ports["year"]) == {2019}
    assert ports.set_index("place")["teu"]["port:USJAX"] == 1_338_000


LANES = pd.DataFrame(
    [
        ("port:A", "x", 100.0, 10.0),
        ("x", "port:A", 20.0, 2.0),
        ("y", "port:A", 40.0, 4.0),
        ("x", "y", 900.0, 90.0),
    ],
    columns=["origin", "destination", "tons", "containers"],
)


def test_empties_travel_against_the_heavier_direction():
    assert empty_returns(LANES, 0.5)[list(LANES)].to_numpy().tolist() == [
        ["x", "port:A", 0, 4],
        ["port:A", "y", 0, 2],
    ]


@pytest.mark.parametrize(("all_tons", "share"), [(160, 0.2), (320, 0.4), (1600, 0.9)])
def test_a_rail_share_is_restated_for_the_lanes_kept(all_tons, share, caplog):
    ports = pd.DataFrame({"place": ["port:A", "port:B"], "name": ["A", "B"], "rail_share": 0.2})
    found = kept_rail_shares(ports, pd.Series({"port:A": all_tons, "port:B": 5.0}), LANES)
    assert found["rail_share"].tolist() == pytest.approx([share, np.nan], nan_ok=True)
    assert ("Too few boxes travel far enough from A " in caplog.text) == (share == 0.9)


def test_only_evidence_puts_a_terminal_or_its_copy_on_a_dock(ports):
    roles = ["own", "own", "candidate", "candidate", "candidate"]
    terminals = pd.DataFrame({"role": roles, "lat": [32.12, 32.123, 32.12, 32.123, 32.14]})
    terminals["lon"] = -81.14
    assert docks(terminals, ports).isna().all()
    terminals["on_dock"] = pd.array([True, False, None, None, None], "boolean")
    assert docks(terminals, ports).notna().tolist() == [True, False, True, False, False]


def test_a_study_may_say_that_all_beside_a_port_are_on_its_dock(ports):
    terminals = pd.DataFrame(
        {"role": ["own", "own", "candidate"], "lat": [32.13, 32.2, 32.13], "lon": -81.14}
    )
    assert docks(terminals, ports, 2.5).fillna("").tolist() == ["port:USSAV", "", "port:USSAV"]
    terminals["on_dock"] = pd.array([None, True, False], "boolean")
    assert docks(terminals, ports, 2.5).tolist() == ["port:USSAV"] * 3
    assert docks(terminals, ports, 0).isna().all()
