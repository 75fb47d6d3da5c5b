"""Real tables of flows, and real changes of year, pass the checks."""

import pandas as pd
import pytest

from tests.studies import run_study

pytestmark = pytest.mark.slow

KEY = ["dms_origst", "dms_destst", "dms_mode", "sctg2", "trade_type"]
YEARS = [*range(2017, 2024), *range(2025, 2051, 5)]


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('[demand]\npath = "flows.csv"\n[region]\nstates = ["TX"]\n[checks]\n')
    return path


@pytest.fixture
def table(reference_data):
    return pd.read_csv(reference_data / "faf/guadaloop_state_hilo.csv")


def compared(study, *overrides):
    """Run as far as the flows are checked, and count the checks that were made."""
    summary = run_study(study, study.with_name("out"), *overrides, until="select")
    return sum(len(outcome.checks) for outcome in summary.outcomes)


def test_a_change_of_year_in_the_study_passes(study, table):
    table.to_csv(study.with_name("flows.csv"), index=False)
    for year in (2017, 2050, 2022):
        compared(study, f"demand.year={year}")
        assert pd.read_csv(study.with_name("out") / "ledger.csv")["tons"][0] == pytest.approx(
            table[f"tons_{year}"].sum() * 1000
        )


@pytest.mark.parametrize("state", ["TX", "TN"])
def test_each_year_passes_as_an_update_of_the_year_before(study, table, state):
    for year in YEARS:
        edition = table[KEY].assign(tons_2040=table[f"tons_{year}"])
        edition.to_csv(study.with_name("flows.csv"), index=False)
        assert compared(study, "demand.year=2040", f"region.states={state}") > (
            7 if year > YEARS[0] else 0
        )


def test_a_new_file_for_a_new_year_passes(study, table):
    for year in (2017, 2050, *YEARS[1:]):
        edition = table.loc[table[f"tons_{year}"] > 0, [*KEY, f"tons_{year}"]]
        edition.to_csv(study.with_name("flows.csv"), index=False)
        assert compared(study, f"demand.year={year}")


@pytest.mark.parametrize(
    ("name", "year"),
    [
        ("faf5_2017_sctg01-07.csv.gz", 2017),
        ("faf4_2015_states_domestic.csv.gz", 2015),
        ("FAF5_SCTG1.csv", 2017),
        ("Hawaii_1.County-to-County.csv", 2022),
        ("sample_bottlenecks.csv", 2018),
    ],
)
def test_a_published_table_passes_a_first_run(study, reference_data, name, year):
    settings = (f"demand.path={reference_data / 'faf' / name}", f"demand.year={year}")
    (outcome,) = run_study(study, study.with_name("out"), *settings, until="ingest").outcomes
    assert [check.passed for check in outcome.checks] == [True]
