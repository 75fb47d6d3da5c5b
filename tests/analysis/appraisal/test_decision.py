"""What an appraisal says about the decision: when to build, what could change it, and why."""

import pytest

from pipeline.study.finance import Finance, PublicRates
from tests.appraisals import appraised, project, two_sites
from tests.market.worlds import SHIPPED

DEARER = {"construction_fixed": 2.1 * 12e6, "construction_per_lift": 2.1 * 513}


def best_timing(one, **settings):
    options = appraised(one, **settings)[1]["timing"]
    return options[options["best"]].squeeze()


def test_a_busy_site_with_steady_freight_is_built_now():
    assert best_timing(project([[200_000]], [200_000]), finance={"growth": 0})["option"] == "now"


def test_under_the_tested_model_the_forecasts_error_calls_for_two_phases():
    one, model = project([[200_000]], [200_000]), SHIPPED["model"]
    best = best_timing(one, finance={"growth": 0}, model=model)
    assert best["option"] == "two phases"
    assert best["npv_with_error"] != best["npv"]


def test_an_empty_site_is_never_built():
    assert best_timing(project([[3000]], [3000]))["option"] == "never"


def test_a_site_that_will_pay_only_after_growth_waits():
    one, finance = project([[45_000]], [45_000]), {"growth": 0.05, "second_phase_share": 1}
    finance["construction_fixed"] = 44e6
    best = best_timing(one, finance=finance)
    assert best["option"] == "wait"
    # The same answer comes from starting in that year with a terminal for that year's freight.
    delay = int(best["description"].split()[2][:4]) - 2027
    later = finance | {"start_year": 2027 + delay, "design_year": 2027, "forecast_growth": 0.05}
    npv = appraised(project([[45_000]], [45_000 * 1.05**delay]), finance=later)[0].npv
    assert best["npv"] == pytest.approx(npv / 1.07**delay)


def test_doubtful_freight_is_met_in_two_phases():
    one = project([[150_000, 300_000]], [300_000], (0.7, 0.3))
    best = best_timing(one, finance={"growth": 0})
    assert best["option"] == "two phases"
    assert "50% of the capacity" in best["description"]
    assert "chance of 30%" in best["description"]


def test_the_tornado_matches_appraisals_with_one_input_changed():
    def npv(one, **finance):
        return appraised(one, finance=finance)[0].npv

    one = project([[70_000]], [70_000])
    bars = appraised(one)[1]["tornado"].set_index("input")
    for name, end, expected in [
        ("Forecast of lifts", "low", npv(project([[35_000]], [70_000]))),
        ("Forecast of lifts", "high", npv(project([[140_000]], [70_000]))),
        (
            "Construction cost",
            "high",
            npv(one, **DEARER),
        ),
        ("Margin on the line haul", "low", npv(one, line_haul_margin=150)),
        ("Cost of a lift", "high", npv(one, lift_cost=52)),
        ("Discount rate", "low", npv(one, discount_rate=0.04)),
    ]:
        assert bars.loc[name, f"npv_{end}"] == pytest.approx(expected), name
    assert (bars["npv_high"] - bars["npv_low"]).abs().is_monotonic_decreasing
    assert bars.loc["Construction cost", "flips"]
    assert not bars.loc["Cost of a lift", "flips"]


def test_the_tornado_gives_the_public_case_too():
    bars = appraised(two_sites())[1]["tornado"].set_index("input")
    dearer = DEARER
    ratio = appraised(two_sites(), finance=dearer)[0].benefit_cost_ratio
    assert bars.loc["Construction cost", "ratio_high"] == pytest.approx(ratio)


def test_a_change_of_cost_reaches_sites_that_have_their_own():
    bars = appraised(project([[70_000]], [70_000], variable_cost=[50]))[1]["tornado"]
    dearer = appraised(project([[70_000]], [70_000], variable_cost=[65]))[0]
    assert bars.set_index("input").loc["Cost of a lift", "npv_high"] == pytest.approx(dearer.npv)


def test_faster_growth_is_better_even_when_the_flows_are_of_a_late_year():
    bars = appraised(two_sites(), demand={"year": 2050})[1]["tornado"].set_index("input")
    assert bars.loc["Growth of freight", "npv_high"] > bars.loc["Growth of freight", "npv_low"]


@pytest.mark.parametrize(
    ("lifts", "build", "solver", "reason"),
    [
        (200_000, True, {}, None),
        (5000, True, {}, "may_build_nothing"),
        (5000, True, {"must_open": "Ames"}, "must_open"),
        (5000, True, {"may_build_nothing": True}, "minimax-regret"),
        (5000, False, {"may_build_nothing": True}, "best plan that does build"),
        (200_000, False, {"may_build_nothing": True}, "positive net present value"),
    ],
)
def test_an_answer_that_the_value_does_not_bear_out_says_why(lifts, build, solver, reason):
    note = appraised(project([[lifts]], [lifts]), build=build, solver=solver)[0].note
    assert note is None if reason is None else reason in note


def test_an_outsize_site_is_named():
    one = project([[90_000], [900_000]], [90_000, 900_000])
    assert "cost of Boone is extrapolated" in appraised(one)[0].limits[-1]
    priced = appraised(one, finance={"construction_per_lift": 500})[0]
    assert not any("Ames" in limit or "Boone" in limit for limit in priced.limits)


def test_every_setting_is_listed_with_what_it_rests_on():
    finance = {"lift_cost": 45, "public": {"truck_noise": 0.02}}
    tables = appraised(two_sites(), finance=finance, forecast_growth=0.02)[1]
    inputs = tables["appraisal_inputs"].set_index("key")
    keys = {*Finance.model_fields, *(f"public.{name}" for name in PublicRates.model_fields)}
    keys -= {"phased", "sponsor", "margin_confirmed", "margin_share"}  # no figure, or not in use
    assert set(inputs.index) == keys - {"public", "ramp_up"} | {"ramp_up.1", "ramp_up.2"}
    assert inputs.index[inputs["basis"] == "study"].tolist() == ["lift_cost", "public.truck_noise"]
    assert inputs.loc["line_haul_margin", "basis"] == "assumed"
    assert inputs.loc["growth", "value"] == 0.02
    assert "table of flows" in inputs.loc["growth", "source"]


@pytest.mark.parametrize(
    ("finance", "table", "named"),
    [
        ({"construction_fixed": 38}, {}, "finance.construction_fixed is $38,"),
        ({"operating_cost": 0.6}, {}, "finance.operating_cost is $0.6,"),
        ({"construction_per_lift": 38e6}, {}, "finance.construction_per_lift is $38,000,000"),
        ({}, {"fixed_cost": [2.5]}, "The fixed_cost of Ames is $2.5,"),
        ({"construction_fixed": 38e6, "operating_cost": 0}, {}, None),
    ],
)
def test_money_in_the_wrong_unit_is_a_caution(finance, table, named, caplog):
    appraised(project([[90_000]], [90_000], **table), finance=finance)
    assert f"Check this: {named}" in caplog.text if named else not caplog.text
