"""The arithmetic of an appraisal, against sums done by hand and by a literal loop."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import ValidationError

from pipeline.analysis.appraisal.valuation import break_even_lifts, internal_rate, payback_year
from pipeline.study.finance import Finance
from pipeline.value.cash_flow import cash_flow, expected_npv
from tests.appraisals import appraised, project, two_sites

SMALL = {
    "discount_rate": 0.1,
    "construction_years": 1,
    "years": 3,
    "life_years": 6,
    "construction_fixed": 1000,
    "construction_per_lift": 10,
    "operating_cost": 50,
    "upkeep": 0.01,
    "lift_revenue": 5,
    "lift_cost": 3,
    "line_haul_margin": 12,
    "ramp_up": 0.5,
    "growth": 0.2,
    "forecast_growth": 0.2,
    "design_year": 2029,
}


def test_a_small_case_by_hand():
    # 100 lifts in 2029: half of 100 / 1.2 the year before, and 120 cut to 110 the year after.
    appraisal, tables = appraised(project([[100]], [110]), finance=SMALL)
    flow = tables["cash_flow"]
    net = [-2100, 8 * 50 / 1.2 - 71, 800 - 71, 880 - 71 + 1050]
    assert flow["year"].tolist() == [2027, 2028, 2029, 2030]
    assert flow["lifts"].tolist() == pytest.approx([0, 50 / 1.2, 100, 110])
    assert flow["turned_away"].tolist() == pytest.approx([0, 0, 0, 10])
    assert flow["net"].tolist() == pytest.approx(net)
    assert appraisal.npv == pytest.approx(137.658, abs=0.001)
    assert sum(x / (1 + appraisal.irr) ** t for t, x in enumerate(net)) == pytest.approx(
        0, abs=1e-6
    )
    assert (appraisal.payback_year, appraisal.subsidy_needed) == (2030, 0)
    assert appraisal.acres == pytest.approx(0.11)


def test_the_public_case_by_hand():
    public = {
        "discount_rate": 0,
        "carbon_price": 50,
        "truck_safety": 0.017,
        "truck_emissions": 0.038,
    }
    one = project([[100]], [110], impacts=(700, 10_000, 12_000, 30))
    appraisal, tables = appraised(one, finance=SMALL | {"public": public})
    years = (50 / 1.2 + 100 + 110) / 100
    expected = {
        "Shippers' savings": 700 * years,
        "Congestion": 1200 * years,
        "Pavement": 800 * years,
        "Safety": (170 - 120) * years,
        "Noise": (120 - 36) * years,
        "Emissions": (380 - 240 + 50 * (16 - 6)) * years,
        "Cost of lifts": -2 * 30 * 3 * years,
        "Operating cost": -3 * 71,
        "Residual value": 1050,
    }
    found = tables["benefit_cost"].set_index("item")["present_value"].to_dict()
    assert found == pytest.approx(expected | {"Construction": 2100})
    assert appraisal.benefit_cost_ratio == pytest.approx(sum(expected.values()) / 2100)


def test_freight_taken_from_another_railroad_earns_money_but_is_no_public_benefit():
    poor, rich = (
        appraised(project([[80_000]], [80_000]), finance={"line_haul_margin": margin})[0]
        for margin in (0, 900)
    )
    assert poor.npv < 0 < rich.npv
    assert poor.benefit_cost_ratio == rich.benefit_cost_ratio < 0.05


def test_two_sites_in_three_scenarios_match_a_literal_loop():
    one, npv = two_sites(), 0.0
    index, operating, handling = (1.2, 1), (1.2 * 610_000, 900_000), (35 - 1.2 * 55, 60 - 40)
    for s, probability in enumerate(one.probability):
        for year in range(2027, 2049):
            net = 0.0
            for k in range(2):
                cost = index[k] * (12e6 + 513 * one.capacity[k])
                if year < 2029:
                    net -= cost / 2
                    continue
                won = {2029: 0.41, 2030: 0.72}.get(year, 1) * 1.014 ** (year - 2040)
                lifts = min(one.lifts[k, s] * won, one.capacity[k])
                net += lifts * (handling[k] + 150 + (0.5, 0.6, 0.3)[s] * 145 + 4)
                net += -operating[k] - 0.01 * cost + (year == 2048) * cost / 3
            npv += probability * net / 1.07 ** (year - 2027)
    appraisal, tables = appraised(one, demand={"year": 2040})
    assert appraisal.npv == pytest.approx(npv)
    flow, scenarios = tables["cash_flow"], tables["appraisal_scenarios"]
    assert flow["discounted"].sum() == pytest.approx(npv)
    assert flow.loc[:, "construction":"residual"].sum(axis=1).tolist() == pytest.approx(flow["net"])
    assert scenarios["probability"] @ scenarios["npv"] == pytest.approx(npv)
    assert appraisal.chance_of_loss == scenarios["probability"][scenarios["npv"] < 0].sum()


def test_the_tables_values_replace_the_settings_and_are_not_added_to_them():
    spelt_out = {"fixed_cost": [610_000], "variable_cost": [40], "revenue": [35], "cost_index": [1]}
    one, other = (project([[50_000]], [50_000], **table) for table in ({}, spelt_out))
    assert expected_npv(Finance(), one) == expected_npv(Finance(), other)


def test_an_expansion_has_no_fixed_part_and_earns_only_once_the_terminal_is_full():
    # The terminal has room for 100 and is offered 120 in 2029: 100 the year before, and 144 after.
    one = project([[20]], [30], today=100, capacity_today=[100])
    flow = cash_flow(Finance(**SMALL, expansion_per_lift=7), one)
    assert flow.lifts[0] == pytest.approx([0, 0, 20, 30])
    assert flow.construction[0] == pytest.approx([-210, 0, 0, 0])
    assert flow.operating[0] == pytest.approx([0, -2.1, -2.1, -2.1])


@pytest.mark.parametrize("resized", [False, True])
@pytest.mark.parametrize("scale", [1.5, 3])
def test_the_plan_just_pays_at_its_break_even_lifts(scale, resized):
    finance, one = Finance(), two_sites(scale)
    factor = break_even_lifts(finance, one, resized=resized) / one.expected_lifts
    one = replace(one, capacity=one.capacity * (factor if resized else 1))
    assert expected_npv(finance, one.with_errors(lifts=factor)) == pytest.approx(0, abs=1)


def test_the_terminal_as_recommended_needs_more_lifts_than_a_smaller_one():
    appraisal, _ = appraised(project([[150_000]], [170_000]))
    assert appraisal.break_even_lifts_resized * 1.1 < appraisal.break_even_lifts < 150_000


@pytest.mark.parametrize("year", [None, 2015, 2027, 2040, 2050])
@pytest.mark.parametrize("capacity", [60_000, 1e6])
def test_less_growth_never_raises_the_value(year, capacity):
    one = project([[100_000]], [capacity])
    rates = (Finance(growth=rate).for_flows(year, 0.02) for rate in (-0.02, 0, 0.014, 0.03))
    assert (np.diff([expected_npv(finance, one) for finance in rates]) >= 0).all()


def test_the_defaults_are_in_one_years_dollars_and_stated_sums_stay():
    now, later = Finance(), Finance(dollar_year=2025, lift_cost=40)
    assert later.construction_fixed == pytest.approx(now.construction_fixed * 1.024**2)
    assert later.public.truck_safety == pytest.approx(0.017 * 1.024)  # published in 2024 dollars
    assert now.public.truck_safety == pytest.approx(0.017 / 1.024)
    assert later.lift_cost == 40


def test_a_terminal_that_loses_on_every_lift_never_pays():
    finance = {"line_haul_margin": 0, "life_years": 20}
    appraisal, _ = appraised(project([[90_000]], [90_000]), finance=finance)
    assert (appraisal.irr, appraisal.payback_year, appraisal.break_even_lifts) == (None,) * 3
    assert appraisal.subsidy_needed == -appraisal.npv > 0


def test_a_site_with_no_freight_and_no_cost_has_no_ratios():
    appraisal, _ = appraised(project([[0]], [0]), finance={"construction_fixed": 0})
    assert (appraisal.benefit_cost_ratio, appraisal.irr) == (None, None)
    assert appraisal.npv < 0


@pytest.mark.parametrize(
    ("net", "rate"),
    [([-100, 110], 0.1), ([-100, 0, 81], -0.1), ([-100, 230, -132], None), ([0, 5, 5], None)],
)
def test_the_internal_rate_is_given_only_if_there_is_just_one(net, rate):
    assert internal_rate(np.array(net, float)) == pytest.approx(rate)


def test_payback_waits_for_the_last_year_in_debt():
    assert payback_year(Finance(), np.array([-5.0, 6, -3, 1, 4])) == 2031


@pytest.mark.parametrize(
    ("settings", "flows", "expected"),
    [
        ({}, (2040, 0.02), (2040, 0.02)),
        ({}, (2015, None), (2015, 0.014)),
        ({}, (None, None), (2027, 0.014)),
        ({"design_year": 2015, "growth": 0}, (2040, 0.02), (2015, 0)),
    ],
)
def test_the_flows_give_the_year_and_growth_that_the_study_does_not(settings, flows, expected):
    dated = Finance(**settings).for_flows(*flows)
    assert (dated.forecast_year, dated.growth) == expected


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"discount_rate": 7}, "0.07 for 7%"),
        ({"growth": 1.5}, "0.015 for 1.5%"),
        ({"ramp_up": [40, 70]}, "0.4 for 40%"),
        ({"years": 1}, "Shorten it"),
    ],
)
def test_percentages_and_impossible_times_are_refused(settings, fix):
    with pytest.raises(ValidationError, match=fix):
        Finance(**settings)
