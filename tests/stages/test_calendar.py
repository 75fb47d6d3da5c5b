"""Every quantity has a year, and one rule moves it to another."""

import pandas as pd
import pytest

import pipeline
from tests.studies import small_study

pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    """Run the small study, whose selected flows grow by 4.23% a year from 2040 to 2050."""
    study = small_study(tmp_path)
    return lambda *changes, until="analyse": pipeline.run(
        study, tmp_path / "out", ["finance.discount_rate=0.07", *changes], until=until
    )


def test_the_same_tons_have_one_value_whether_the_study_or_its_scenario_names_their_year(run):
    named = run("demand.year=2050", 'scenarios=[{name="base"}]').appraisal
    other = run('scenarios=[{name="base", year=2050}]').appraisal
    assert (other.lifts, other.npv) == pytest.approx((named.lifts, named.npv))
    assert other.design_year == named.design_year == 2050


def test_scenarios_of_two_years_are_each_moved_to_one(run):
    results = run('scenarios=[{name="early"}, {name="late", year=2050}]')
    moved = results.table("appraisal_lifts")["to_design_year"]
    assert results.appraisal.design_year == 2045
    assert moved.tolist() == pytest.approx([(1180 / 780) ** 0.5, (1180 / 780) ** -0.5])


def test_less_growth_never_raises_the_value(run):
    values = [run(f"finance.growth={rate}").appraisal.npv for rate in (-0.02, 0, 0.03)]
    assert values == sorted(values)


@pytest.mark.parametrize(("year", "years_on"), [(2030, 10), (2040, 0), (None, 16)])
def test_known_lifts_are_moved_to_the_year_of_the_flows(run, tmp_path, year, years_on):
    table = pd.read_csv(tmp_path / "terminals.csv")
    table.loc[table["terminal"] == "Charlotte", ["lifts", "lifts_year"]] = 1000, year
    table.to_csv(tmp_path / "terminals.csv", index=False)
    instance = pipeline.read_instance(run(until="scenarios").folder / "scenarios")
    assert instance.terminals["lifts"].max() == pytest.approx(
        1000 * (1180 / 780) ** (years_on / 10)
    )
