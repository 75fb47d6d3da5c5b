import numpy as np
import pandas as pd
import pytest

from pipeline import InputError
from pipeline.demand.draws import LaneDraws, Scenarios, draw_growth
from pipeline.demand.scenarios import scenario_odds, yearly_growth

# A degree of latitude is 69.1 miles.
PLACES = pd.DataFrame({"place": list("abcd"), "lat": [30, 31, 45, 30], "lon": -85.0})


def growth(draws, **keywords):
    return draw_growth(PLACES, draws=draws, sigma=0.3, correlation_miles=200, seed=1, **keywords)


def test_growth_has_mean_one_and_is_alike_in_nearby_places():
    drawn = growth(20_000)
    assert drawn.mean(axis=1).tolist() == pytest.approx([1] * 4, abs=0.01)
    assert np.log(drawn).std(axis=1).tolist() == pytest.approx([0.3] * 4, abs=0.01)
    expected = np.exp(-np.array([0, 69.1, 1033, 0]) / 200)
    assert np.corrcoef(np.log(drawn))[0] == pytest.approx(expected, abs=0.02)


def test_draws_repeat_and_fresh_ones_differ():
    pd.testing.assert_frame_equal(growth(5).iloc[:, :3], growth(3))
    assert not np.isin(growth(3, fresh=True), growth(3)).any()


@pytest.mark.parametrize("rows", [slice(None), np.array([3, 1])])
def test_factors_by_place_stand_for_a_column_of_containers_each(rows):
    lanes = pd.DataFrame({"origin": list("aacb"), "destination": list("bcab")})
    base, drawn, odds = np.array([3.0, 5, 7, 11]), growth(3), np.array([0.1, 0.2, 0.3, 0.4])
    ends = drawn.loc[lanes["origin"]].to_numpy() + drawn.loc[lanes["destination"]].to_numpy()
    columns = np.vstack([2 * base, base * ends.T / 2])
    draws = LaneDraws.of(drawn, lanes, base)
    scenarios = Scenarios(("high", *drawn), odds, (2 * base,), np.full(4, np.nan), draws)
    values = np.arange(1.0, 5)[rows]
    np.testing.assert_allclose(scenarios.on(rows), columns[:, rows])
    np.testing.assert_allclose(scenarios.expected, odds @ columns)
    np.testing.assert_allclose(scenarios.totals(values, rows), columns[:, rows] @ values)


@pytest.mark.parametrize(
    ("stated", "draws", "odds"),
    [
        ([("a", None), ("b", None)], ["c", "d"], [0.25] * 4),
        ([("a", 1.0), ("b", 0.0)], [], [1, 0]),
        ([("a", 0.6)], ["c", "d"], [0.6, 0.2, 0.2]),
    ],
)
def test_odds(stated, draws, odds):
    assert scenario_odds(stated, draws)["probability"].tolist() == pytest.approx(odds)


@pytest.mark.parametrize(
    ("stated", "draws", "message"),
    [
        ([("a", 0.5), ("b", None)], [], "'b' has no probability"),
        ([("a", 0.5), ("b", 0.4)], [], "sum to 0.9"),
        ([("a", 1.0)], ["c"], "draws share the rest"),
        ([("a", None), ("A", None)], [], "used twice"),
        ([("truck_miles", None)], [], "column of the lanes table"),
    ],
)
def test_odds_that_do_not_fit_are_refused(stated, draws, message):
    with pytest.raises(InputError, match=message):
        scenario_odds(stated, draws)


@pytest.mark.parametrize(
    ("tons", "rate"),
    [
        ({2017: 1, 2024: 5, 2030: 100, 2040: 7, 2050: 100 * 1.02**20}, 0.02),
        ({2012: 1, 2015: 100, 2040: 100 * 0.99**25}, -0.01),
        ({2017: 1, 2024: 5}, None),
        ({2040: 1}, None),
        ({}, None),
    ],
)
def test_growth_is_measured_over_the_forecast_years(tons, rate):
    years = pd.DataFrame({"year": list(tons), "tons": list(tons.values())})
    assert yearly_growth(years) == pytest.approx(rate)
