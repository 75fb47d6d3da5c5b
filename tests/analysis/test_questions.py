"""The analysis of an instance small enough to work by hand.

Site A serves only the lane from a, and B only the lane from b. Each takes half of its lane,
since the way through it is as long as the road. A lift earns 10 and a unit of capacity costs 4.
"""

import numpy as np
import pandas as pd
import pytest

from pipeline.analysis import alternatives
from pipeline.analysis.questions import analyse
from pipeline.demand.draws import draw_growth
from pipeline.market.instance import Instance
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem
from pipeline.study.settings import Study
from pipeline.study.solver import Options

POINTS = pd.DataFrame(
    {
        "place": ["a", "b", "z"],
        "name": ["Ayton", "Beeton", "Zedbury"],
        "lat": 35.0,
        "lon": [-80, -84, -99],
    }
)
ROUTES = pd.DataFrame({"origin": ["a", "z"], "destination": ["z", "b"], "truck_miles": [900, 1200]})
BASE = ROUTES.assign(containers=[200.0, 160.0])


def instance(**lanes):
    demand = {"boom": [300, 600], "base": [200, 160], "slump": [100, 20]} | lanes
    return Instance(
        terminals=pd.DataFrame(
            {
                "terminal": ["A", "B", "Z"],
                "role": ["candidate", "candidate", "own"],
                **{"fixed_cost": 100, "variable_cost": 4, "revenue": 10},
            }
        ),
        drayage=pd.DataFrame({"place": ["a", "b", "z"], "terminal": ["A", "B", "Z"], "miles": 50}),
        linehaul=pd.DataFrame(
            {"from_terminal": ["A", "Z"], "to_terminal": ["Z", "B"], "miles": [800, 1100]}
        ),
        lanes=ROUTES.assign(**demand),
        scenarios=pd.DataFrame(
            {"scenario": ["boom", "base", "slump"], "probability": [0.8, 0.1, 0.1]}
        ),
    )


def answers(tables=None, study=None, **options):
    problem = SitingProblem(tables or instance(), Options(**{"q": 1} | options))
    return analyse(Study(**study or {}), problem, problem.solve(), BASE, POINTS)


def test_each_scenario_alone_and_the_ways_to_plan():
    found = answers()
    assert (found.facts.base_scenario, found.facts.base_is_forecast) == ("base", True)
    assert found["scenarios"]["best_sites"].tolist() == ["B", "A", "A"]
    assert found["scenarios"]["best_capacity_containers"].tolist() == [300, 100, 50]
    assert found["scenarios"]["best_profit"].tolist() == pytest.approx([1700, 500, 200])
    assert found["plans"]["sites"].tolist() == ["A", "B", "A"]
    assert found["plans"]["chosen"].tolist() == [True, False, False]
    # Built for 100 lifts, A makes 500 in the boom, when 150 come and 1,700 was possible.
    measures = [
        "capacity_containers",
        "worst_regret",
        "expected_regret",
        "worst_unserved_containers",
    ]
    expected = [[150, 900, 780, 0], [300, 1400, 240, 0], [100, 1200, 980, 50]]
    assert found["plans"][measures].to_numpy() == pytest.approx(np.array(expected))


def test_the_first_scenario_stands_in_when_none_is_the_forecast():
    found = answers(instance(base=[210, 160]))
    assert (found.facts.base_scenario, found.facts.base_is_forecast) == ("boom", False)
    assert found["plans"]["sites"].iloc[-1] == "B"


def test_sizes_mark_what_the_budget_or_the_site_lists_rule_out():
    assert answers()["sizes"]["expected_profit"].tolist() == pytest.approx([650, 650 + 1190])
    assert answers(budget=150)["sizes"]["status"].tolist() == ["proven", "not allowed"]
    assert answers(q=2, must_open=["A", "B"])["sizes"]["status"].tolist() == [
        "not allowed",
        "proven",
    ]
    assert answers(q=None, max_q=2)["sizes"]["sites"].tolist() == ["B", "A and B"]


def test_a_lift_counts_for_the_end_of_the_lane_that_is_at_the_site():
    found = answers(q=2)
    assert found["catchments"][["site", "name"]].to_numpy().tolist() == [
        ["A", "Ayton"],
        ["B", "Beeton"],
    ]
    assert found["catchments"]["lifts"].tolist() == pytest.approx([100, 80])
    assert found["catchments"]["share"].tolist() == pytest.approx([0.5, 0.5])
    assert found["places"]["containers"].tolist() == [200, 160, 360]


def test_truck_miles_and_carbon_use_the_stated_factors():
    factors = {"emissions": {"truck_kg_per_mile": 2, "rail_kg_per_mile": 0.5}}
    (row,) = answers(study=factors)["emissions"].to_dict("records")
    # 135 expected containers each trade 900 road miles for 100 of drayage and 800 of rail.
    assert row["truck_miles_avoided"] == pytest.approx(135 * 800)
    assert row["co2_tonnes_avoided"] == pytest.approx(135 * 800 * 1.5 / 1000)


@pytest.mark.parametrize(("objective", "elsewhere"), [("terminal", 0), ("network", 6)])
def test_fresh_draws_turn_away_what_does_not_fit(objective, elsewhere):
    study = {"monte_carlo": {"test_draws": 200, "sigma": 0.5, "seed": 3}}
    draws = answers(study=study, must_open=["A"], objective=objective)["fresh_draws"]
    growth = draw_growth(POINTS, draws=200, sigma=0.5, correlation_miles=300, seed=3, fresh=True)
    lifts = 100 * growth.loc[BASE[["origin", "destination"]].iloc[0]].mean().to_numpy()
    served = np.minimum(lifts, 150)
    assert 0 < (lifts > 150).mean() < 0.5
    assert draws["unserved_containers"].to_numpy() == pytest.approx(lifts - served)
    assert draws["profit"].to_numpy() == pytest.approx(10 * served - 700 + elsewhere * lifts)
    assert answers()["fresh_draws"].empty


def test_distance_bands_need_observed_shares():
    assert answers()["distance_bands"].empty
    bands = answers(instance(observed_share=[0.1, 0.3]))["distance_bands"]
    assert bands.to_numpy().tolist() == [
        ["750 to 1,000", 200, pytest.approx(0.1), 0],
        ["1,000 to 1,500", 160, pytest.approx(0.3), 0],
    ]


def test_distance_bands_start_at_the_shortest_haul_by_rail():
    bands = answers(instance(observed_share=[0.1, 0.3]), min_rail_miles=1100)["distance_bands"]
    assert bands[["band", "containers"]].to_numpy().tolist() == [["1,100 to 1,500", 160]]


def test_searches_that_run_out_of_time_say_so_and_are_no_worse_than_the_choice(monkeypatch):
    problem = SitingProblem(
        generators.grid(candidates=40, lanes=2000), Options(q=4, max_drayage=250)
    )
    result = problem.solve()
    monkeypatch.setattr(alternatives, "SEARCH_SECONDS", 0.0)
    plans, sizes = alternatives.compare(problem, result, "s1").values()
    assert plans["status"].tolist()[:2] == ["proven", "not proven"]
    assert plans["expected_regret"][1] <= plans["expected_regret"][0]
    assert sizes["status"].tolist()[-2:] == ["proven", "not proven"]


def test_diverted_carloads_save_no_carbon():
    (row,) = answers(instance(carload_share=1.0))["emissions"].to_dict("records")
    # 135 containers trade 900 miles in a boxcar for 100 of drayage and 800 on another train.
    assert row["truck_miles_avoided"] == pytest.approx(-135 * 100)
    assert row["co2_tonnes_avoided"] == pytest.approx(135 * (100 * 0.5 - 100 * 1.6) / 1000)
