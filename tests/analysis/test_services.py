import math

import pandas as pd
import pytest

from pipeline.analysis import accuracy, gaps, services
from pipeline.market.choice.impact import Impact
from pipeline.market.choice.model import TransportModel
from pipeline.value.risk import PAPERS_RANGE, TESTED_RANGE
from tests.market import country as made_up
from tests.market.country import REALISTIC, country, stating
from tests.market.worlds import RandomMarket, offered
from tests.siting.reference import Reference


def described(instance, sites, options=REALISTIC):
    return services.tables(Impact(TransportModel(instance, options), sites), error=2.0)


def test_the_sites_and_their_lanes_add_up_to_the_reference():
    instance = country(towns=15, sites=2)
    options = REALISTIC.changed(trains=None)
    reference, tables = Reference(instance, options), described(instance, (0, 1), options)
    sites, lanes = tables["services"].set_index("site"), tables["site_lanes"]
    lifts = [reference.expected_lifts(("C0", "C1"), site) for site in sites.index]
    assert sites["lifts"].tolist() == pytest.approx(lifts)
    assert sites["lifts_high"].tolist() == pytest.approx(4 * sites["lifts_low"])
    assert sites["shipper_saving"].sum() == pytest.approx(reference.saving(("C0", "C1")))
    totals = (
        lanes.assign(saved=lanes["lifts"] * lanes["saving_per_container"]).groupby("site").sum()
    )
    assert totals["inbound"].tolist() == pytest.approx(sites["inbound"], rel=1e-3)
    assert totals["saved"].tolist() == pytest.approx(sites["shipper_saving"], rel=1e-3)


def test_a_shuttle_has_one_lane_and_is_flagged_below_the_minimum():
    instance = country(services=made_up.services(("C0", "Dock"), ("Dock", "*")))
    options = REALISTIC.changed(trains={"minimum_lifts": 1e6, "containers_per_train": 10})
    tables = described(instance, (0,), options)
    (site,), (lane,) = (tables[name].to_dict("records") for name in ("services", "site_lanes"))
    miles = instance.linehaul.set_index(["from_terminal", "to_terminal"])["miles"]["C0", "Dock"]
    assert (lane["busiest_terminal"], lane["rail_miles"]) == ("Dock", pytest.approx(miles))
    assert lane["trains_per_week"] == pytest.approx(max(lane["outbound"], lane["inbound"]) / 520)
    assert site["port_lifts"] == pytest.approx(site["lifts"])
    assert site["below_minimum"]


def test_a_site_beside_a_shuttle_earns_the_trains_that_the_shuttle_lacks():
    market = RandomMarket(0)
    shuttle = made_up.services(("E0", "Dock"), ("Dock", "*"))
    whole, beside = market.solve("Copy"), market.solve("Copy", services=shuttle)
    assert beside.lifts_before["E0"] < 0.8 * whole.lifts_before["E0"]
    assert beside.shares["own"] > beside.shares_before["own"]
    assert offered(beside) > offered(whole)


def test_a_terminal_is_predicted_without_its_own_figure():
    options = REALISTIC.changed(match_lifts=True)
    both = TransportModel(country(terminals=stating(E2=90_000, E5=9_000)), options)
    without = TransportModel(country(terminals=stating(E2=90_000)), options)
    lifts = without.no_build.lifts[without.terminals.names.index("E5")]
    found = accuracy.backtest(both).iloc[1, 1:].tolist()
    assert found == pytest.approx([9_000, lifts, lifts / 9_000], rel=0.03)


def test_known_lifts_narrow_the_range_if_they_are_near_and_widen_it_if_not():
    def spread(*factors):
        test = pd.DataFrame({"factor": factors}, dtype=float)
        return accuracy.forecast_error(test, REALISTIC).range_factor

    assert spread() == pytest.approx(TESTED_RANGE)
    assert spread(*[1.2] * 10) < spread(1.2, 1.2) < spread() < spread(5, 5) < spread(math.inf, 5)


@pytest.mark.parametrize(
    "change", [{"trains": None}, {"cost": None}, {"decay": "power"}, {"calibrate": None}]
)
def test_a_model_without_a_tested_setting_gets_the_wide_range(change):
    error = accuracy.forecast_error(pd.DataFrame({"factor": []}), REALISTIC.changed(**change))
    assert (error.range_factor, error.is_own) == (pytest.approx(PAPERS_RANGE), False)


@pytest.mark.parametrize(
    ("spot", "caution"),
    [("E3", "C0 wins freight around E3 ("), ("E0", None), ((-120, 45), "C0 lies outside")],
)
def test_a_site_where_the_company_seems_absent_is_a_caution(spot, caution, caplog):
    def moved(terminals):
        points = terminals.set_index("terminal")[["lon", "lat"]]
        points.loc["C0"] = points.loc[spot] if isinstance(spot, str) else spot
        return terminals.assign(lon=points["lon"].to_numpy(), lat=points["lat"].to_numpy())

    gaps.warn_of_gaps(Impact(TransportModel(country(terminals=moved), REALISTIC), (0,)))
    assert f"Check this: {caution}" in caplog.text if caution else not caplog.text
