"""Networks with dead ends and islands, from the network file through to the report."""

import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tests.studies import run_study, small_study

pytestmark = pytest.mark.slow

# Longitude and latitude. Each terminal of the small study is at a node, or at the end of a spur.
NODES = {
    "Columbia": (-81.0, 34.0),
    "Greenville": (-82.39, 34.85),
    "North Augusta": (-81.97, 33.50),
    "Florence": (-79.76, 34.20),
    "Savannah": (-81.147, 32.065),
    "Charlotte": (-80.958, 35.197),
    "Atlanta": (-83.9, 33.5),
    "Kentucky": (-85.0, 38.0),
    "Illinois": (-88.3, 41.2),
    "Chicago": (-87.793, 41.765),
    "Massachusetts": (-71.4, 42.27),
    "Worcester": (-71.789, 42.260),
}
SPURS = {"Illinois": "Kentucky", "Chicago": "Illinois", "Worcester": "Massachusetts"}


def network(folder, without=()):
    """Write a star of two-way links around Columbia, less some directed edges."""
    graph = nx.DiGraph()
    graph.add_nodes_from((name, {"x": x, "y": y}) for name, (x, y) in NODES.items())
    links = [(SPURS.get(name, "Columbia"), name) for name in NODES if name != "Columbia"]
    graph.add_edges_from([*links, *(link[::-1] for link in links)])
    graph.remove_edges_from(without)
    nx.write_graphml(graph, path := folder / f"{len(list(folder.iterdir()))}.graphml")
    return path


@pytest.fixture
def run(tmp_path):
    """Run the small study on networks that lack the given edges."""

    def run(**lacking):
        study, out = small_study(tmp_path / "study"), tmp_path / "out"
        settings = [
            f"network.{name}={network(study.parent, edges)}"
            for name, edges in ({"road": [], "rail": []} | lacking).items()
        ]
        run_study(study, out, "network.max_snap_miles=100", *settings)
        assert (out / "report/report.html").stat().st_size
        result = json.loads((out / "solve/result.json").read_text())
        assert np.isfinite(result["objective"])
        return out

    return run


def intermodal_shares(out):
    """Return the highest share by rail on the lanes to Illinois, and on those from it."""
    lanes = pd.read_csv(out / "report/largest_lanes.csv")
    ends = ("destination_name", "origin_name")
    return [lanes["intermodal_after"][lanes[end] == "Illinois"].max() for end in ends]


NO_WAY_OUT, NO_WAY_IN = ("Chicago", "Illinois"), ("Illinois", "Chicago")


@pytest.mark.parametrize(
    ("lacking", "by_rail"),
    [
        ({"road": [NO_WAY_OUT]}, [False, True]),
        ({"road": [NO_WAY_IN], "drayage_road": [NO_WAY_IN]}, [True, False]),
        ({"drayage_road": [NO_WAY_OUT]}, [True, True]),  # `road` serves what it cannot
        ({"rail": [NO_WAY_OUT]}, [True, False]),
        ({"rail": [NO_WAY_IN]}, [False, True]),
        ({"road": [NO_WAY_IN]}, [True, False]),
    ],
)
def test_a_terminal_at_a_dead_end_serves_the_direction_that_is_open(run, lacking, by_rail):
    assert [share > 0 for share in intermodal_shares(run(**lacking))] == by_rail


def test_candidates_at_dead_ends_are_still_weighed(run):
    road = [("Greenville", "Columbia"), ("Columbia", "North Augusta")]
    out = run(road=road, rail=[("Columbia", "Florence")])
    plans = json.loads((out / "solve/result.json").read_text())
    weighed = [*plans["selected"], *(plan["selected"][0] for plan in plans["runners_up"])]
    assert sorted(weighed) == ["Florence", "Greenville", "North Augusta"]


def test_freight_with_no_road_is_in_the_ledger(run):
    """Massachusetts is an island, and Illinois can be reached but not left."""
    cut = [("Columbia", "Massachusetts"), ("Massachusetts", "Columbia"), ("Illinois", "Kentucky")]
    out = run(road=cut)
    tons = pd.read_csv(out / "report/ledger.csv").query("stage == 'filter'").set_index("item")
    unrouted = tons["tons"][tons.index.str.contains("no ro")]
    assert unrouted.sum() == pytest.approx(150_000 + 200_000)
    assert tons["tons"]["kept"] == pytest.approx(400_000)
