import numpy as np
import pandas as pd
import pytest

from pipeline.errors import InputError
from pipeline.market.instance import Instance
from pipeline.siting.problem import SitingProblem, solve
from pipeline.study.solver import Options
from tests.market.problems import stored, stored_tables


def share_today(instance, **settings):
    return 1 - solve(instance, Options(q=1, **settings)).shares_before["truck"]


@pytest.mark.parametrize("target", [0.01, 0.21, 0.7])
@pytest.mark.parametrize("settings", [{}, {"nest": 0.05}, {"decay": "exponential", "alpha": 0.05}])
def test_todays_share_meets_the_target(target, settings):
    options = Options(q=1, max_drayage=250, calibrate=target, **settings)
    result = solve(stored("grid"), options)
    assert 1 - result.shares_before["truck"] == pytest.approx(target, abs=1e-8)
    weighted = {"intermodal_weight": result.intermodal_weight, "max_drayage": 250, **settings}
    assert share_today(stored("grid"), **weighted) == pytest.approx(target, abs=1e-8)


def test_the_observed_share_is_weighted_by_expected_containers():
    tables = stored_tables("random-small")
    lanes = tables["lanes"]
    expected = (
        lanes[tables["scenarios"]["scenario"]] @ tables["scenarios"]["probability"].to_numpy()
    )
    lanes["observed_share"] = np.linspace(0.05, 0.6, len(lanes))
    lanes.loc[0, "observed_share"] = np.nan
    target = np.average(lanes["observed_share"][1:], weights=expected[1:])
    assert share_today(Instance(**tables), calibrate="observed") == pytest.approx(target)


@pytest.mark.parametrize("target", [0.0, 0.95])
def test_a_share_out_of_reach_is_refused_with_the_range(target):
    most = share_today(stored("grid"), max_drayage=250, intermodal_weight=1e30)
    assert most < 0.95
    with pytest.raises(InputError, match=f"reachable range is above 0 and below {most:.4g}"):
        share_today(stored("grid"), max_drayage=250, calibrate=target)


def test_a_small_nest_barely_notices_a_duplicated_terminal():
    tables = stored_tables("random-small")
    doubled = dict(tables)
    for name in ("terminals", "drayage", "linehaul"):
        rows = tables[name][(tables[name] == "E01").any(axis=1)]
        doubled[name] = pd.concat([tables[name], rows.replace("E01", "twin")])

    def rise(nest):
        weight = SitingProblem(
            Instance(**tables), Options(nest=nest, calibrate=0.3)
        ).transport.calibration.intermodal_weight
        return share_today(Instance(**doubled), nest=nest, intermodal_weight=weight) - 0.3

    assert rise(1.0) > 0.05
    assert 0 < rise(0.01) < 0.001


def test_calibrating_on_few_served_lanes_draws_a_warning(caplog):
    share_today(stored("grid"), calibrate=0.05)
    assert "oversize" not in caplog.text
    share_today(stored("grid"), calibrate=0.05, max_drayage=100)
    assert "oversize" in caplog.text


def test_a_network_with_no_route_says_so_and_offers_no_empty_range():
    with pytest.raises(InputError, match="no lane has a route between existing terminals"):
        share_today(stored("paper-tables"), calibrate=0.2)
