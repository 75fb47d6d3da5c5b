"""A candidate that `serves` a port, what its trains cost, and the margin on any haul."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import pipeline
from pipeline.analysis import shuttles
from pipeline.analysis.appraisal.solved import valued
from pipeline.market.choice.utility import truck_cost
from pipeline.market.scoring.estimate import Estimator
from pipeline.market.scoring.scan import assigned
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
from tests.market.worlds import SHIPPED, RandomMarket

PORT = "port:SEA"


def problem_of(market, finance=(), objective="network", **columns):
    cells = {column: {"Site": value} for column, value in columns.items()}
    keywords = market.keywords(finance=SHIPPED["finance"] | dict(finance), objective=objective)
    return SitingProblem(market.changed(**cells), Options(**keywords))


def value(problem, name="Site"):
    return valued(problem, problem.plan([name]), problem.options.emissions)


@pytest.mark.parametrize("seed", range(3))
def test_a_shuttle_carries_only_its_ports_boxes_and_only_on_its_own_railroad(seed):
    market = RandomMarket(seed)
    free, held = problem_of(market), problem_of(market, serves=PORT, trains_per_week=5)
    impact = held.impact(held.plan(["Site"]))
    (far_hubs,) = np.nonzero(impact.site_flows().sum(axis=(0, 1)))
    hubs, dock = impact.after.hubs, held.terminals.names.index(market.dock)
    assert set(hubs.terminal[np.isin(hubs.hub, far_hubs)]) == {dock}
    assert set(hubs.railroad[far_hubs]) == {"A"}
    assert impact.port_lifts == pytest.approx(impact.after.lifts[list(impact.sites)])
    # The port's yard keeps all of its other trains.
    assert held.transport.no_build.lifts == pytest.approx(free.transport.no_build.lifts)


def test_promised_trains_win_freight_and_cost_money_whether_full_or_not():
    market = RandomMarket(1)
    few, many = (value(problem_of(market, serves=PORT, trains_per_week=n)) for n in (2, 20))
    assert many.project.expected_lifts > few.project.expected_lifts > 0
    problem = problem_of(market)
    miles = problem.instance.network.rail_miles[
        problem.terminals.names.index("Site"), problem.terminals.names.index(market.dock)
    ]
    for plan, trains in ((few, 2), (many, 20)):
        assert plan.flow.trains[:, 2:] == pytest.approx(-25 * 2 * 52 * trains * miles)
    unpaid = value(problem_of(market, {"train_mile_cost": 0}, serves=PORT, trains_per_week=20))
    assert unpaid.npv > many.npv
    assert unpaid.public.npv - many.public.npv == pytest.approx(unpaid.npv - many.npv)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [0.25, 1.0])
@pytest.mark.parametrize("columns", [{}, {"serves": PORT, "trains_per_week": 3}])
def test_the_margin_on_a_box_never_exceeds_the_price_of_its_line_haul(seed, share, columns):
    problem = problem_of(RandomMarket(seed), {"margin_share": share}, **columns)
    after, boxes = (
        problem.impact(problem.plan(["Site"])).after,
        problem.transport.scenarios.expected,
    )
    price = SHIPPED["model"]["cost"]["rail_rate"] * after.hubs.haul_miles
    priced = after.per_container(slice(None), after.choice.times(rail=price))
    earned = after.earnings(problem.economics.worth(()))
    assert (earned <= share * priced + 1e-9).all()
    assert earned @ boxes > 0.2 * share * priced @ boxes
    plan = value(problem)
    assert plan.figures()["haul_margin"] == pytest.approx(share * plan.haul_price)


def test_the_margin_on_the_network_is_the_share_of_its_own_trains_prices():
    problem = problem_of(RandomMarket(2), {"lift_cost": 35})
    plan = problem.plan(["Site"])
    impact = problem.impact(plan)

    def revenue(case):
        ours = (case.hubs.railroad == "A") / 2
        return (0.85 * case.hubs.haul_miles * case.flows.rail * (ours[:, None] + ours)).sum()

    gained = plan.elsewhere @ problem.transport.scenarios.probability
    assert gained == pytest.approx(0.25 * (revenue(impact.after) - revenue(impact.before)), 1e-6)


def test_the_maps_estimate_of_the_haul_is_near_the_full_one():
    transport = problem_of(RandomMarket(1)).transport
    site = transport.terminals.names.index("Site")
    quick, full = Estimator(transport).score(site).figures, assigned(transport, site).figures
    assert quick["haul_miles"] == pytest.approx(full["haul_miles"], rel=0.15)
    assert quick["own_haul_miles"] == pytest.approx(
        full["own_haul_miles"], abs=0.25 * full["haul_miles"]
    )


def test_a_stated_flat_margin_replaces_the_share_and_says_so(caplog):
    market = RandomMarket(0)
    both = value(problem_of(market, {"line_haul_margin": 200}))
    assert "margin_share is not used" in caplog.text
    assert both.figures()["haul_margin"] == 200


def test_a_short_port_haul_costs_what_trucks_charge_and_a_longer_one_never_less():
    problem = problem_of(RandomMarket(0))
    miles = np.arange(10.0, 3000, 10)
    ports = problem.instance.network.ports._replace(of_lane=np.zeros(len(miles), int))
    network = problem.instance.network._replace(truck_miles=miles, ports=ports)
    price = pd.Series(truck_cost(network, problem.options), miles)
    assert 1000 <= price[260] <= 1300  # New York to Syracuse, in a study of 2017
    assert price[2000] == pytest.approx(2.6 * 2000)
    assert price.is_monotonic_increasing


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"serves": {"Site": "port:SEE"}}, "not one of the instance's ports.*port:SEA"),
        ({"serves": {"E1": PORT}}, "only a candidate"),
        ({"trains_per_week": {"Site": 3}}, "needs a port in serves"),
        ({"serves": {"Near 3": PORT}}, "under min_rail_miles"),
    ],
)
def test_a_shuttle_that_cannot_run_is_refused(columns, message):
    market = RandomMarket(0)
    with pytest.raises(pipeline.InputError, match=message):
        market.solve("Site", terminals=columns)


def test_the_balance_is_of_the_ports_loaded_tons_within_reach():
    problem = problem_of(RandomMarket(1), serves=PORT, trains_per_week=3)
    lanes, here = problem.instance.lanes, problem.terminals.names.index("Site")
    lon, lat = problem.terminals.lon_lat[here]
    # T12 is on the site, T3 is 69 miles off, and T4 is 138.
    points = pd.DataFrame({"place": ["T12", "T3", "T4", PORT], "lat": lat + np.array([0, 1, 2, 9])})
    points = points.assign(lon=lon, name=points["place"])
    tons = {(PORT, "T12"): 10, (PORT, "T3"): 20, ("T12", PORT): 90, ("T4", PORT): 500}
    pairs = pd.MultiIndex.from_frame(lanes[["origin", "destination"]])
    lanes = lanes.assign(tons=pd.Series(tons).reindex(pairs, fill_value=0.0).to_numpy())
    impact = problem.impact(problem.plan(["Site"]))
    row = shuttles.tables(impact, lanes, points, np.ones(1))["shuttles"].iloc[0]
    assert row["import_share"] == pytest.approx(30 / 120)
    within = [pair for town in ("T12", "T3") for pair in ((PORT, town), (town, PORT))]
    assert row["port_boxes"] == pytest.approx(
        problem.transport.scenarios.expected @ pairs.isin(within)
    )


@pytest.mark.parametrize("objective", ["terminal", "network"])
def test_an_expansion_earns_on_its_hauls_under_either_objective(objective):
    market = RandomMarket(1)
    lifts = market.solve("Site").lifts_before[market.yard]
    full = market.changed(capacity={market.yard: lifts / 2}, max_capacity={market.yard: lifts})

    def npv(share):
        keywords = market.keywords(objective=objective, finance={"margin_share": share})
        return value(SitingProblem(full, Options(**keywords)), market.yard).npv

    assert npv(0.5) > npv(0.25) + 1e6


def test_a_yard_in_the_ports_city_loads_only_the_ports_boxes_on_a_shuttle():
    market = RandomMarket(1)
    terminals, drayage = market.instance.terminals, market.instance.drayage
    # With no port named, the dock is a ramp, and a town is moved beside it.
    near = (drayage["place"] == "T1") & (drayage["terminal"] == market.dock)
    ramp = {
        "terminals": terminals.assign(port=None),
        "drayage": drayage.assign(miles=drayage["miles"].mask(near, 10)),
    }
    market.instance = replace(market.instance, **ramp)
    listed = pd.DataFrame(
        [("Site", market.dock), (market.dock, "*")], columns=["from_terminal", "to_terminal"]
    )
    to_the_yard = SitingProblem(market.changed(services=listed), Options(**market.keywords()))
    shuttles = problem_of(market, serves=PORT)
    open_to_all, held = (one.impact(one.plan(["Site"])) for one in (to_the_yard, shuttles))
    site = list(held.sites)
    assert open_to_all.after.lifts[site] > open_to_all.port_lifts + 1000
    assert held.after.lifts[site] == pytest.approx(held.port_lifts)
    assert held.port_lifts > 100
    assert held.after.lifts.sum() == pytest.approx(held.before.lifts.sum(), rel=0.01)
