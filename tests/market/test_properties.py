"""What any sound model of terminals must do, on the shipped settings."""

from copy import copy
from dataclasses import replace

import pandas as pd
import pytest

import pipeline
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.study.solver import Options
from tests.market.worlds import RandomMarket, Starter, added, offered

STARTERS = ["state", pytest.param("group", marks=pytest.mark.slow)]


@pytest.fixture(scope="module")
def starters(tmp_path_factory):
    return {
        outside: Starter(tmp_path_factory.mktemp(outside), outside)
        for outside in ("state", "group")
    }


@pytest.fixture(params=[*range(6), *STARTERS])
def world(request, starters):
    return starters.get(request.param) or RandomMarket(request.param)


def trains(site, far):
    """Allow a site some destinations, which keep their other trains."""
    rows = [*((site, end) for end in far), *((end, "*") for end in far)]
    return pd.DataFrame(rows, columns=["from_terminal", "to_terminal"])


def test_a_copy_of_a_terminal_adds_next_to_nothing(world):
    result = world.solve("Copy")
    assert offered(result) > 0.4 * result.lifts_before[world.yard]
    assert abs(added(result)) < 0.005 * result.lifts_before[world.yard]
    assert result.shares == pytest.approx(result.shares_before, abs=1e-6)
    assert result.expected_profit < 0


def test_two_sites_on_one_spot_carry_what_one_does(world):
    one, two = world.solve("Twin 1"), world.solve("Twin 1", "Twin 2")
    assert offered(two) == pytest.approx(offered(one), rel=0.01)
    assert added(two) == pytest.approx(added(one), rel=0.01, abs=20)


def test_a_terminal_that_is_closed_and_built_again_gets_its_lifts_back(world):
    result = world.solve("Copy", closed=world.yard)
    assert offered(result) == pytest.approx(result.lifts_before[world.yard], rel=0.01)


def test_the_same_holds_where_the_terminal_has_known_lifts(world):
    known = 0.4 * world.solve("Copy").lifts_before[world.yard]
    given = {"terminals": {"lifts": {world.yard: known}, "lifts_year": {world.yard: 2040}}}
    rebuilt = world.solve("Copy", closed=world.yard, match_lifts=True, **given)
    assert offered(rebuilt) == pytest.approx(known, rel=0.03)
    assert abs(added(world.solve("Copy", match_lifts=True, **given))) < 0.01 * known


@pytest.mark.parametrize("site", ["Site", "Twin 1", "Near 0"])
@pytest.mark.parametrize("seed", range(3))
def test_a_rivals_new_terminal_never_raises_the_lifts_of_a_site_near_it(seed, site):
    alone = offered(RandomMarket(seed).solve(site))
    for miles in (0, 10, 40):
        assert offered(RandomMarket(seed, rival=(site, miles)).solve(site)) < alone


def test_the_same_holds_where_the_site_enters_a_rivals_market(starters):
    """CN in the Twin Cities, with and without a UP terminal ten miles from its site."""
    starter, columns = copy(starters["state"]), ["terminal", "role", "railroad", "lat", "lon"]
    rows = [("CN site", "candidate", "CN", 45.03, -92.53), ("UP", "", "UP", 44.98, -92.70)]
    lifts = []
    for count in (1, 2):
        added_rows = pd.DataFrame(rows[:count], columns=columns)
        starter.terminals = pd.concat([starters["state"].terminals, added_rows])
        lifts.append(offered(starter.solve("CN site")))
    assert 1000 < lifts[1] < lifts[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_yard_on_three_railroads_is_less_than_three_yards_and_its_copy_adds_nothing(seed):
    market = RandomMarket(seed)
    shared = market.solve("Copy", terminals={"railroad": {market.yard: "A, B, C"}})
    single = market.solve("Copy")
    assert shared.lifts_before[market.yard] < 2 * single.lifts_before[market.yard]
    assert abs(added(shared)) < 0.005 * shared.lifts_before[market.yard]


def test_a_site_gains_nothing_by_standing_on_the_point_that_holds_a_countys_freight():
    market, lifts = RandomMarket(0), []
    drayage = market.instance.drayage
    at_home = (drayage["terminal"] == "Site") & (drayage["place"] == "T12")
    for miles in (0.0, 9.0, 20.0):
        nearer = drayage.assign(miles=drayage["miles"].mask(at_home, miles))
        market.instance = replace(market.instance, drayage=nearer)
        lifts.append(offered(market.solve("Site")))
    assert lifts[0] == lifts[1] > lifts[2]


@pytest.mark.parametrize("site", ["Site", "Copy"])
def test_allowing_a_site_fewer_destinations_never_raises_its_forecast(world, site):
    limited = [world.solve(site, services=trains(site, world.far[:n])) for n in (2, 4)]
    lifts = [offered(result) for result in (*limited, world.solve(site))]
    assert 0 < lifts[1] < lifts[2]
    assert lifts[0] <= lifts[1] * 1.001
    if site == "Copy":  # Nor does it take freight from its neighbour for trains that it lacks.
        assert abs(added(limited[0])) < 0.005 * limited[0].lifts_before[world.yard]


@pytest.mark.parametrize("seed", range(8))
def test_a_new_terminal_never_leaves_shippers_worse_off(seed):
    market = RandomMarket(seed)
    transport = TransportModel(market.instance, Options(**market.keywords()))
    for sites in [*((k,) for k in range(transport.terminals.candidates)), (1, 2, 3, 4)]:
        impact = Impact(transport, sites)
        noise = 0.01 * impact.after.lifts[list(sites)].sum()  # a cent a lift
        assert impact.consumer_surplus > -noise
        assert impact.lane_savings.sum() >= 0
        if sites == (transport.terminals.names.index("Copy"),):
            assert impact.consumer_surplus + impact.lane_savings.sum() < 10 * noise


@pytest.mark.parametrize("seed", range(3))
def test_a_site_at_the_gate_of_the_companys_dock_adds_none_of_the_ports_boxes(seed):
    market = RandomMarket(seed)
    lanes = market.instance.lanes
    market.instance = replace(market.instance, lanes=lanes[lanes["observed_share"].isna()])
    result = market.solve("Near 3")
    assert abs(added(result)) < 0.01 * result.lifts_before[market.dock]


def test_a_terminal_that_lifts_nothing_earns_nothing_anywhere(world):
    """Its capacity costs more than it earns at both ends, so none is built."""
    dear = {"variable_cost": {"Twin 1": 7000.0}, "fixed_cost": {"Twin 1": 1e5}}
    costs = {column: dict.fromkeys(["Copy", "Twin 1", "Twin 2", "Site"], 1.0) for column in dear}
    near = {f"Near {k}": 1.0 for k in range(4)}
    table = {column: costs[column] | near | dear[column] for column in dear}
    table["revenue"] = dict.fromkeys([*costs["fixed_cost"], *near], 3000.0)
    result = world.solve("Twin 1", sizing="best", finance=None, terminals=table)
    assert offered(result) > 0
    assert result.capacity == {"Twin 1": 0}
    assert result.expected_profit == pytest.approx(-1e5)


def test_a_site_that_may_not_open_changes_nothing(world):
    def profit(cost, services=None):
        sites = ["Copy", "Twin 1", "Twin 2", "Site", *(f"Near {k}" for k in range(4))]
        rates = {"fixed_cost": 1e6, "variable_cost": 70.0, "revenue": 120.0}
        table = {column: dict.fromkeys(sites, rate) for column, rate in rates.items()}
        table["variable_cost"]["Site"] = cost
        rules = {"must_not_open": ["Site"], "finance": None, "services": services}
        return world.solve("Twin 1", terminals=table, **rules).expected_profit

    assert profit(400.0) == pytest.approx(profit(70.0), rel=1e-9)
    assert profit(70.0, trains("Site", world.far)[:4]) == pytest.approx(profit(70.0), rel=1e-9)


def test_a_shared_dock_earns_the_company_only_its_own_trains_boxes(world):
    """With the dock as a rival's instead, the company loses its boxes there and no others."""
    shared = world.solve("Site")
    theirs = world.solve("Site", terminals={"role": {world.dock: "competitor"}})
    assert theirs.lifts_before == pytest.approx(shared.lifts_before)
    lifts_a_share = sum(shared.lifts_before.values()) / (1 - shared.shares_before["truck"])
    earning = (shared.shares_before["own"] - theirs.shares_before["own"]) * lifts_a_share
    assert 0.05 < earning / shared.lifts_before[world.dock] < 0.95


ONE_VALUE = (
    'solver.scenarios=["base", "fast growth"]',
    'solver.must_not_open=["Copy", "Twin 1", "Twin 2"]',
)
MISSED = "The estimate understates what a nearby own terminal loses as its trains thin out."


def with_a_dear_terminal(starter):
    rated = {"revenue": {"CSX Charlotte NC": 300.0}}
    return starter.run(*ONE_VALUE, "monte_carlo.test_draws=0", terminals=rated)


@pytest.mark.slow
@pytest.mark.parametrize("outside", ["state", "group"])
def test_the_map_the_search_the_what_ifs_and_the_appraisal_give_a_plan_one_value(starters, outside):
    starter = starters[outside]
    results = with_a_dear_terminal(starter)
    (winner,), npv = results.appraisal.sites, results.appraisal.npv
    counties = results.table("opportunities").set_index("terminal")
    assert counties["npv"][winner] == pytest.approx(npv)

    plans, built = results.table("appraisal_plans"), results.result.built
    assert plans["npv"].is_monotonic_decreasing
    behind = [one.gap for one in built.runners_up if one.selected]
    years = (npv - plans["npv"][1:]) / behind
    assert years.tolist() == pytest.approx([npv / built.expected_profit] * len(behind))

    study = [*starter.settings, *ONE_VALUE]
    table = pipeline.sweep(starter.study, {"solver.q": [1]}, results.folder, study)
    assert table.get("best_build_npv", table["npv"]).item() == pytest.approx(npv)


@pytest.mark.slow
@pytest.mark.parametrize(
    "outside", ["state", pytest.param("group", marks=pytest.mark.xfail(reason=MISSED, strict=True))]
)
def test_the_maps_estimate_is_near_the_full_value(starters, outside):
    results = with_a_dear_terminal(starters[outside])
    (winner,), npv = results.appraisal.sites, results.appraisal.npv
    estimate = pd.read_parquet(results.folder / "scenarios/opportunities.parquet")
    cost = results.appraisal.construction_cost
    assert estimate.set_index("terminal")["npv"][winner] == pytest.approx(npv, abs=0.06 * cost)
