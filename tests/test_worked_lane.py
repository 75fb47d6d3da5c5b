"""docs/worked-lane.md against the product: its lane is run as a study, and each figure compared."""

import math
import re
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import pipeline
from pipeline.study.examples import copy_example

TEXT = (Path(__file__).parents[1] / "docs/worked-lane.md").read_text("utf-8")
PAGE = " ".join(TEXT.split()).replace("\N{MULTIPLICATION SIGN}", "x")
MILLION = 1e6
ROUNDED = 10  # the page gives containers in tens, and adds up the rounded figures

# The networks state their miles, so these only keep Old and New in separate markets.
POINTS = {
    "origin": (34.9, -82.4),
    "destination": (41.85, -87.7),
    "Old": (35.9, -83.3),
    "New": (34.7, -82.3),
    "Far": (41.8, -87.6),
}
ROLES = {"Old": "own", "Far": "own", "New": "candidate"}
ONE_LANE = [
    "demand.path=flows.csv",
    "counties.population=counties.csv",
    "region.outside=county",
    "network.road=road.graphml",
    "network.rail=rail.graphml",
    "ports=none",
    "opportunities=none",
    "monte_carlo=none",
    "scenarios=[{name='base'}]",
]
SIMPLIFIED = ["finance.growth=0", "finance.forecast_growth=0", "solver.sizing=peak"]
SIMPLIFIED += ["finance.phased=false"]


def printed(words):
    """Return the figures that the page has where these words have a #."""
    found = re.search(re.escape(words).replace(r"\#", r"(-?\d+(?:,\d{3})*(?:\.\d+)?)"), PAGE)
    assert found, f"The page no longer says: {words}"
    return [figure.replace(",", "") for figure in found.groups()]


def read(words):
    return [float(figure) for figure in printed(words)]


def says(words, *values, within=0.0):
    """Check each figure, to the digits that the page prints."""
    for figure, value in zip(printed(words), values, strict=True):
        half_a_digit = 0.51 * 10.0 ** -len(figure.partition(".")[2])
        assert float(figure) == pytest.approx(value, abs=max(half_a_digit, within)), words


def write_network(path, links):
    graph = nx.Graph()
    graph.add_weighted_edges_from(links, weight="miles")
    for name, node in graph.nodes(data=True):
        node["lat"], node["lon"] = POINTS[name]
    nx.write_graphml(graph, path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """What `init` writes, beside the freight and miles that the page states."""
    folder = tmp_path_factory.mktemp("lane")
    path = copy_example(folder)
    tons, road, percent = read("carries # tons a year over # road miles, #% of it by rail")
    roads, rails = [("origin", "destination", road)], []
    roads.append(("Far", "destination", *read("Far, # miles from the destination")))
    for name in ("Old", "New"):
        drayage, rail = read(f"| {name} | # | # | $")
        roads.append(("origin", name, drayage))
        rails.append((name, "Far", rail))
    write_network(folder / "road.graphml", roads)
    write_network(folder / "rail.graphml", rails)

    def at(name):
        return ",".join(map(str, POINTS[name]))

    by_mode = {1: tons * (100 - percent) / 100, 5: tons * percent / 100}
    tables = {
        "flows": [
            "dms_orig_cnty,dms_dest_cnty,dms_mode,sctg2,trade_type,tons_2040",
            *(f"45045,17031,{mode},35,1,{part / 1000}" for mode, part in by_mode.items()),
        ],
        "counties": [
            "fips,population,lat,lon",
            f"45045,1,{at('origin')}",
            f"17031,1,{at('destination')}",
        ],
        "terminals": [
            "terminal,role,railroad,lat,lon",
            *(f"{name},{role},CSX,{at(name)}" for name, role in ROLES.items()),
        ],
    }
    for name, rows in tables.items():
        (folder / f"{name}.csv").write_text("\n".join(rows) + "\n")
    return path


@pytest.fixture(scope="module")
def settings(study):
    return tomllib.loads(study.read_text("utf-8"))


@pytest.fixture(scope="module")
def results(study):
    return pipeline.run(study, study.parent / "out", ONE_LANE + SIMPLIFIED, until="analyse")


@pytest.fixture(scope="module")
def finance(results):
    return results.table("appraisal_inputs").set_index("key")["value"]


@pytest.fixture(scope="module")
def boxes(results):
    """The containers by each route with New open."""
    return {"Old": results.result.lifts_after["Old"], "New": results.appraisal.lifts}


def route_cost(name):
    return read(f"| {name} | # | # | $#")[2]


def test_containers(results, settings):
    says(
        "At # lb a ton and # lb a container, that is # containers",
        2000,
        settings["containers"]["payload_lb"],
        results.lanes["containers"].item(),
    )


def test_costs(results, settings):
    cost, road = settings["model"]["cost"], results.lanes["truck_miles"].item()
    says("A truck costs # x $# = $#", road, cost["truck_rate"], road * cost["truck_rate"])
    rates = cost["drayage_rate"], cost["rail_rate"]
    charges = cost["drayage_charge"], cost["lift_charge"]
    says("costs $# a mile of drayage, $# a mile by rail", *rates)
    says("$# for drayage and $# for the lift", *charges)
    (last,) = read("Far, # miles")
    for name in ("New", "Old"):
        first, rail, stated = read(f"| {name} | # | # | $#")
        assert stated == pytest.approx(np.dot([first + last, rail], rates) + 2 * sum(charges))
    says("that is # x $# + # x $# + 2 x $#", first + last, rates[0], rail, rates[1], sum(charges))


def test_the_equations_give_the_products_equilibrium(results, settings, boxes):
    model, result = settings["model"], results.result
    alpha, nest, half = model["alpha"], model["nest"], model["trains"]["half_volume"]
    elasticity, (truck,) = model["trains"]["elasticity"], read("= $#. A route")
    says("elasticity = #", elasticity)
    says("alpha = #, nest = #, half_volume = #", alpha, nest, half)
    says("(Q + 1 + #)) ^ #", half, elasticity)
    says("exp(# x (truck's cost - route's cost) / #)", alpha, nest)
    says("(sum of weights) ^ #", nest)

    def appeal_and_weight(name, containers):
        appeal = ((containers + 1) / (containers + 1 + half)) ** elasticity
        return appeal, appeal * math.exp(alpha * (truck - route_cost(name)) / nest)

    today, odds = result.lifts_before["Old"], 1 / result.shares_before["truck"] - 1
    appeal, weight = appeal_and_weight("Old", today)
    w = odds / weight**nest
    says("Old carries # containers, so its appeal is # and its weight #", today, appeal, weight)
    says("odds of #, so calibration sets w = #", odds, w)

    weights = {}
    for name, containers in boxes.items():
        *_, row = re.findall(rf"\| {name} \| [\d,]+ \| [\d.]+ \| [\d.]+ \|", PAGE)
        stated = [float(cell.replace(",", "")) for cell in row.split("|")[2:5]]
        appeal, weights[name] = appeal_and_weight(name, containers)
        assert stated == [round(containers, -1), round(appeal, 3), round(weights[name], 3)]
    total, share = sum(weights.values()), result.shares["own"]
    odds = w * total**nest
    says("The odds are now #, and rail's share is #%", odds, 100 * share)
    says("%, or # containers", sum(boxes.values()), within=ROUNDED / 2)
    by_rail = results.lanes["containers"].item() * odds / (1 + odds)
    assert boxes == pytest.approx({k: by_rail * part / total for k, part in weights.items()}, 1e-3)


def test_the_companys_gain(results, finance, boxes):
    result, full_year = results.result, results.table("cash_flow").iloc[-2]
    old, far = (result.lifts_after[name] - result.lifts_before[name] for name in ("Old", "Far"))
    says(
        "New makes # lifts, but Old loses #, and Far gains #. The company gains # lifts",
        *(boxes["New"], -old, far, gained := boxes["New"] + result.own_lifts_change),
        within=ROUNDED,
    )
    says("charges $# and costs $#", *finance[["lift_revenue", "lift_cost"]])
    miles = 880 * boxes["New"] + 800 * old
    says("keeps #% of", 100 * finance["margin_share"])
    says("= # million container-miles", miles / MILLION)
    handling = gained * (finance["lift_revenue"] - finance["lift_cost"])
    margin = miles * 0.85 * finance["margin_share"]
    says("of that is $# million", margin / MILLION)
    says("lose $# million", -handling / MILLION)
    dollars = full_year[["handling", "line_haul", "own_terminals"]].sum()
    assert dollars == pytest.approx(margin + handling)
    says("gain is $# million a year", dollars / MILLION)


def test_shippers_saving(results):
    lane = results.table("savings").iloc[0]
    before, after = lane["price_before"], lane["price_after"]
    says("falls from $# to $#", before, after)
    says("on average: $# x", before - after)
    says("x (# + # / 2)", lane["rail_before"], lane["rail_after"] - lane["rail_before"], within=5)
    says("/ 2) = $# million", results.appraisal.shipper_saving / MILLION)


def test_present_value(results, finance):
    appraisal, flow = results.appraisal, results.table("cash_flow")
    flow["gain"] = flow[["handling", "line_haul", "own_terminals"]].sum(axis=1)
    cost, full_year = appraisal.construction_cost / MILLION, flow.iloc[-2]
    gain, running, net = full_year[["gain", "operating", "net"]] / MILLION
    says(
        "Construction costs $# million plus $# a lift, or $# million",
        *(finance["construction_fixed"] / MILLION, finance["construction_per_lift"], cost),
    )
    says(
        "Running costs are $# plus #% of that, or $# million",
        *(finance["operating_cost"], 100 * finance["upkeep"], -running),
    )
    says("nets $# million", net)
    rate = 1 + appraisal.discount_rate
    says("divided by #^t", rate)
    says("0.5 + 0.5 / #", rate)

    ramp, last = 100 * flow["lifts"] / full_year["lifts"], len(flow) - 1
    for row, years, item, amount in [
        ("Half in 0, half in #", [flow["construction"].lt(0).sum() - 1], "construction", -cost),
        ("#% in 2, #% in 3, all in 4 to #", [ramp[2], ramp[3], last], "gain", gain),
        ("# to #", [flow["operating"].lt(0).idxmax(), last], "operating", running),
        ("A third in #", [last], "residual", cost),
    ]:
        value = flow[item] @ rate ** -np.arange(len(flow)) / MILLION
        says(f"| {row} | # | # | # |", *years, amount, value / amount, value)
    assert flow["residual"].sum() == pytest.approx(appraisal.construction_cost / 3)

    says("net present value is $# million", appraisal.npv / MILLION)
    says("a #% chance of a loss", 100 * appraisal.risk_of_loss)
    assert appraisal.verdict == "get-commitments"
    assert "the verdict is to get commitments first" in PAGE
