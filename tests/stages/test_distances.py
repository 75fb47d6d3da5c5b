import pickle
import tempfile
from pathlib import Path

import geopandas
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import shapely

from pipeline.errors import InputError
from pipeline.network import attached
from pipeline.stages import distances
from pipeline.stages.context import Job
from pipeline.stages.table import STAGES
from pipeline.study.settings import Study
from tests.network.drawing import degrees, drawn, elements
from tests.network.overpass_server import overpass, reply

# Everything is in miles east and north. The region is "home" and "near"; "New" is the candidate.
ROAD = drawn([[(0, 0), (20, 0), (200, 0), (300, 0)]])
RAIL = drawn([[(0, 2), (300, 2)]])
PLACES = {"home": (0, 0), "near": (20, 1), "far": (200, 0), "further": (300, 0)}
TERMINALS = {"New": (10, 2), "Old": (290, 2)}


@pytest.fixture
def run(tmp_path):
    def run(places=PLACES, terminals=TERMINALS, cluster=None, marks=None, company=None, **network):
        folder, scratch = (Path(tempfile.mkdtemp(dir=tmp_path)) for _ in range(2))
        network = {"road": ROAD, "rail": RAIL} | network
        for key, source in network.items():
            if isinstance(source, nx.Graph):
                nx.write_graphml(source, path := scratch / f"{key}.graphml")
                network[key] = str(path)
        inputs = {f"{name}/points.parquet": scratch / name for name in ("places", "terminals")}
        located(places).assign(
            place=list(places), name=list(places), in_region=np.isin([*places], ["home", "near"])
        ).assign(
            **{column: np.isin([*places], marked) for column, marked in (marks or {}).items()}
        ).to_parquet(scratch / "places")
        located(terminals).assign(
            terminal=list(terminals), candidate=[name == "New" for name in terminals]
        ).to_parquet(scratch / "terminals")
        study = Study(network=network, terminals={"railroad": company}, opportunities={})
        distances.run(Job(study, folder, scratch, inputs, cluster))
        return folder

    return run


def located(points):
    return pd.DataFrame(degrees(list(points.values())).reshape(-1, 2), columns=["lon", "lat"])


def miles(folder, table, column="miles"):
    rows = pd.read_parquet(folder / f"{table}.parquet")
    return rows.set_index(list(rows.columns[:2]))[column].round(2).to_dict()


def test_the_tables_of_a_regional_study(run, caplog):
    folder = run()
    assert {path.name for path in folder.iterdir()} == {
        *STAGES["distances"].writes,
        "coverage.parquet",
    }
    outbound = {("home", "near"): 21, ("home", "far"): 200, ("home", "further"): 300}
    outbound |= {("near", "far"): 181, ("near", "further"): 281}
    inbound = {(b, a): length for (a, b), length in outbound.items()}
    assert miles(folder, "truck") == outbound | inbound | {(p, p): 0 for p in ("home", "near")}
    drayage = miles(folder, "drayage")
    assert (len(drayage), drayage["near", "New"], drayage["home", "Old"]) == (8, 13, 292)
    assert miles(folder, "drayage", "return_miles") == drayage
    assert miles(folder, "linehaul") == {("New", "Old"): 280, ("Old", "New"): 280}
    assert miles(folder, "spacing") == {("New", "Old"): 284, ("Old", "New"): 284}
    access = pd.read_parquet(folder / "access.parquet").set_index(["point", "network"])
    assert access.loc[("New", "road")].tolist() == ["terminal", pytest.approx(2), True]
    lines = geopandas.read_parquet(folder / "map.parquet")
    assert (lines["network"].tolist(), lines.crs.to_epsg()) == (["road", "rail"], 4326)
    assert not caplog.messages


def test_one_way_roads_give_each_direction_its_own_miles(run, caplog):
    road = drawn([[(0, 0), (200, 0)]], one_way=[[(200, 0), (300, 0)]])
    folder = run(road=road)
    truck = miles(folder, "truck")
    assert truck["home", "further"] == 300
    assert ("further", "home") not in truck
    assert miles(folder, "drayage")["home", "Old"] == 292
    assert miles(folder, "drayage", "return_miles")["home", "Old"] == np.inf
    assert miles(folder, "drayage")["further", "New"] == np.inf
    assert "no route for 2 trips between places, such as further to home" in caplog.text
    assert "between places and terminals" in caplog.text


def test_rail_islands_are_kept_and_reported(run, caplog):
    rail = drawn([[(0, 2), (100, 2)], [(200, 2), (300, 2)]])
    folder = run(terminals=TERMINALS | {"Mid": (210, 2)}, rail=rail)
    assert miles(folder, "linehaul") == {("Mid", "Old"): 80, ("Old", "Mid"): 80}
    assert "rail network has no route for 4 trips between terminals" in caplog.text


def test_a_place_or_an_existing_terminal_out_of_reach_gets_no_rows(run, caplog):
    folder = run(PLACES | {"isle": (0, 900)}, TERMINALS | {"Port": (100, -59)})
    for table in ("truck", "drayage", "linehaul"):
        assert not {"isle", "Port"} & {end for pair in miles(folder, table) for end in pair}
    missed = pd.read_parquet(folder / "access.parquet").query("not reached")
    assert missed[["point", "network"]].to_numpy().tolist() == [["isle", "road"], ["Port", "rail"]]
    assert "1 terminal more than 60 miles from the rail network: Port (61.0 miles)" in caplog.text
    assert "joins 1 terminal to the road network: Port (59.0 miles)" in caplog.text
    assert "has no route" not in caplog.text


@pytest.mark.parametrize(("north", "network"), [(61, "road"), (-59, "rail")])
def test_a_candidate_out_of_reach_is_refused(run, north, network):
    with pytest.raises(InputError, match=rf"the {network} network.*New \(61.0 miles\).*max_snap"):
        run(terminals=TERMINALS | {"New": (10, north)})


def test_a_regional_network_serves_only_the_drayage_that_it_covers(run):
    streets = drawn([[(0, 0), (0, 2), (10, 2)], [(19, 1), (23, 1)]])
    folder = run(PLACES | {"edge": (45, 0)}, drayage_road=streets, road_detour=2)
    drayage = miles(folder, "drayage")
    assert drayage["home", "New"] == 12
    assert drayage["near", "New"] == 23  # covered, but the extract does not join them
    assert drayage["edge", "New"] == 72  # within the snap limit, but off the extract
    assert miles(folder, "truck")["home", "near"] == 41
    access = pd.read_parquet(folder / "access.parquet")
    covered = access.query("network == 'drayage_road' and reached")["point"]
    assert covered.tolist() == ["home", "near", "New"]


def test_a_regional_network_somewhere_else_draws_a_warning(run, caplog):
    run(drayage_road=drawn([[(0, 500), (9, 500)]]))
    assert "covers 0 of the places and 0 of the terminals" in caplog.text


def test_overpass_is_asked_for_the_region_alone(run, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    found = elements({1: (0, 0), 2: (10, 2)}, [([1, 2], {"highway": "primary"})])
    with overpass(reply({"elements": found})) as (url, queries):
        folder = run(drayage_road="osm", overpass_url=url)
    assert miles(folder, "drayage")["home", "New"] == 10.2
    (query,) = queries
    corners = np.array(query.split("poly:'")[1].split("'")[0].split(), dtype=float)
    assert corners.max() < degrees(100)


def test_a_roundabout_drayage_trip_draws_a_warning(run, caplog):
    road = drawn([[(0, 0), (200, 0), (300, 0), (300, 20), (0, 20)]])
    run(PLACES | {"shore": (10, 20)}, road=road)
    assert "may lack a link for 1 drayage trip, such as shore to New: 602 miles" in caplog.text


def test_trucks_are_routed_from_and_to_every_routed_place(run):
    truck = miles(run(marks={"routed": ["far"]}), "truck")
    assert set(truck) == {(p, "far") for p in PLACES} | {("far", p) for p in PLACES}


def test_a_scored_county_gets_the_miles_of_a_terminal_at_its_centre(run, caplog):
    places = PLACES | {"hills": (100, -20), "plain": (150, 5)}
    folder = run(places, marks={"scored": ["near", "hills", "plain"]})
    sites = pd.read_parquet(folder / "sites.parquet").round(2).to_numpy().tolist()
    assert sites == [["near", 1, True, True], ["hills", 22, False, True], ["plain", 3, True, True]]
    assert "rail network" not in caplog.text

    built = run(places, TERMINALS | {name: places[name] for name in ("near", "plain")})
    linehaul = miles(built, "linehaul")
    to_terminals = {(s, t): linehaul[s, t] for s in ("near", "plain") for t in TERMINALS}
    assert miles(folder, "site_linehaul") == to_terminals
    assert miles(folder, "site_linehaul", "return_miles") == to_terminals
    assert miles(folder, "site_pairs") == {("near", "plain"): 134, ("plain", "near"): 134}
    assert miles(folder, "truck")["far", "plain"] == miles(built, "drayage")["far", "plain"]
    assert miles(folder, "linehaul") == miles(run(places), "linehaul")


@pytest.mark.parametrize(
    ("company", "on_track"),
    [("CSX", ["near", "far"]), ("NS", ["far", "further"]), (None, ["near", "far", "further"])],
)
def test_a_company_has_track_where_it_owns_a_line_or_has_rights(run, tmp_path, company, on_track):
    stops = degrees([(0, 2), (100, 2), (250, 2), (300, 2)])
    links = {"FRFRANODE": [1, 2, 3], "TOFRANODE": [2, 3, 4], "MILES": [100, 150, 50]}
    links |= {"RROWNER1": ["CSXT", "NS", "NS"], "TRKRGHTS1": [None, "CSXT", None]}
    lines = [shapely.LineString(stops[i : i + 2]) for i in range(3)]
    geopandas.GeoDataFrame(links, geometry=lines, crs=4326).to_file(path := tmp_path / "rail.gpkg")
    folder = run(marks={"scored": ["near", "far", "further"]}, company=company, rail=str(path))
    assert pd.read_parquet(folder / "sites.parquet").query("on_track")["place"].tolist() == on_track
    assert set(pd.read_parquet(folder / "sites.parquet")["anyones"]) == {company is None}


def test_a_geodatabase_folder_is_a_road_network(run, tmp_path):
    line = shapely.LineString(degrees([(0, 0), (300, 0)]))
    layer = geopandas.GeoDataFrame(geometry=[line], crs=4326)
    layer.to_file(path := tmp_path / "roads.gdb", driver="OpenFileGDB")
    assert miles(run(road=str(path)), "truck")["home", "far"] == 200


def test_a_study_without_terminals_still_has_truck_miles(run):
    folder = run(terminals={})
    assert miles(folder, "truck")["home", "far"] == 200
    assert miles(folder, "drayage") == miles(folder, "linehaul") == {}


def test_the_bytes_do_not_depend_on_chunks_order_or_repeats(run, monkeypatch):
    def unruly_cluster(function, items):
        function, items = pickle.loads(pickle.dumps((function, items)))
        results = [function(item) for item in reversed(items)]
        for item in items:
            function(item)
        return reversed(results)

    plain = run()
    monkeypatch.setattr(attached, "SOURCES_PER_CHUNK", 1)
    chunked = run(cluster=unruly_cluster)
    for path in plain.iterdir():
        assert (chunked / path.name).read_bytes() == path.read_bytes()


def by_bearing(caplog):
    """Return the text of the warnings that stay in view, and of those that are folded away."""
    far = [text for text in caplog.messages if text.startswith("Far from the region: ")]
    return " ".join(text for text in caplog.messages if text not in far), " ".join(far)


def test_points_far_from_the_region_are_warned_of_apart(run, caplog):
    places = {"near": (20, 20), "border": (90, 30), "ranch": (250, 40), "isle": (0, 900)}
    run(PLACES | places, TERMINALS | {"Rival": (60, 70), "Remote": (280, 70)})
    shown, folded = by_bearing(caplog)
    assert "joins 2 places to the road network: near (20.0 miles), border (30.0 miles)." in shown
    assert "1 terminal more than 60 miles from the rail network: Rival" in shown
    for name in ("ranch", "isle", "Remote"):
        assert name in folded
        assert name not in shown
    assert not any(name in folded for name in ("border", "near (", "Rival"))


def test_a_candidate_outside_the_region_keeps_its_neighbours_in_view(run, caplog):
    run(PLACES | {"ranch": (250, 40)}, {"New": (290, 2), "Old": (10, 2)})
    shown, folded = by_bearing(caplog)
    assert ("ranch" in shown, folded) == (True, "")


def test_only_trips_that_touch_the_region_stay_in_view(run, caplog):
    road = drawn([[(0, 0), (20, 0), (200, 0), (300, 0), (600, 0), (600, 20), (0, 20)]])
    places = PLACES | {"near": (10, 20), "cape": (290, 20)}
    run(places, {"New": (10, 2), "Old": (290, 2)}, road=road)
    shown, folded = by_bearing(caplog)
    assert "3 drayage trips, such as near to New" in shown
    assert "at near, New." in shown
    assert "1 drayage trip, such as cape to Old" in folded


def test_a_gap_in_the_rail_stays_in_view_for_an_existing_terminal_of_the_region(run, caplog):
    rail = drawn([[(0, 2), (30, 2)], [(190, 2), (220, 2)], [(270, 2), (300, 2)]])
    run(terminals={"Mid": (200, 2), "Old": (290, 2), "Local": (10, 2)}, rail=rail)
    shown, folded = by_bearing(caplog)
    assert "no route for 4 trips between terminals, such as Mid to Local" in shown
    assert "no route for 2 trips between terminals, such as Mid to Old" in folded
