"""A sponsor's three questions, as whole studies on the starter's illustrative freight."""

import json
import shutil
import subprocess
import sys

import openpyxl
import pandas as pd
import pytest

import pipeline
from pipeline.study.examples import copy_example

pytestmark = pytest.mark.slow

COARSE = ["region.outside=state"]
PUBLIC = ["model.objective=public", "finance.sponsor=public"]
NAME = "<b>Greer</b> project"
PROJECT = {"terminal": NAME, "role": "candidate", "railroad": "CSX", "lat": 34.94, "lon": -82.2}
AS_PROJECT = [f"opportunities.like={json.dumps(NAME)}", f"solver.must_open={json.dumps([NAME])}"]
CASES = {
    "siding": ({"capacity": 20_000, "construction_cost": 3e6}, AS_PROJECT),
    "shuttle": (
        {
            "capacity": 9_000,
            "variable_cost": 55,
            "revenue": 45,
            "max_capacity": 12_000,
            "construction_cost": 5e6,
        }
        | {"serves": "port of charleston", "trains_per_week": 6},
        [*AS_PROJECT, *PUBLIC, "finance.grant=1e6", "finance.discount_rate=0.1"],
    ),
    "state": (None, [*PUBLIC, "terminals.railroad=none"]),
}


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    found = {}
    for name, (columns, overrides) in CASES.items():
        study = copy_example(tmp_path_factory.mktemp(name))
        listed = pd.read_csv(study.parent / "terminals.csv").query("role != 'candidate'")
        rows = [listed, *([pd.DataFrame([PROJECT | columns])] if columns else [])]
        pd.concat(rows).to_csv(study.parent / "terminals.csv", index=False)
        found[name] = pipeline.run(study, overrides=[*COARSE, "opportunities.count=3", *overrides])
    return found


def table(results, name):
    return pd.read_csv(results.folder / f"report/{name}.csv", dtype={"county": str})


def page(results):
    return (results.folder / "report/report.html").read_text("utf-8")


def test_a_siding_is_appraised_at_its_own_size_and_cost_and_leads_the_report(runs):
    appraisal = runs["siding"].appraisal
    assert (appraisal.capacity, appraisal.construction_cost) == pytest.approx((20_000, 3e6))
    assert appraisal.lifts > appraisal.lifts_served == pytest.approx(20_000)
    assert appraisal.construction_cost_high == pytest.approx(1.15 * 3e6)
    assert not appraisal.phased
    assert table(runs["siding"], "cash_flow")["lifts"].max() == pytest.approx(20_000)
    assert table(runs["siding"], "services")["lifts"].item() == pytest.approx(20_000, rel=1e-3)
    html = page(runs["siding"])
    assert NAME not in html.partition("<script")[0]
    assert html.index("<h1") < html.index('id="nearby"') < html.index('id="map"')
    assert table(runs["siding"], "competitors")["city"].str.fullmatch(r".+, [A-Z]{2}").all()


def test_the_counties_nearby_are_scored_as_the_same_project(runs):
    counties, nearby = table(runs["siding"], "opportunities"), runs["siding"].appraisal.nearby
    assert 3 <= len(counties) < 20
    assert counties["construction_cost"].tolist() == pytest.approx([3e6] * len(counties))
    row = counties[counties["name"] == nearby.name].iloc[0]
    assert (row["npv"], row["estimated"]) == (pytest.approx(nearby.npv), False)
    assert 0 < nearby.miles <= 75


def test_a_shuttle_runs_only_to_its_port_and_shows_what_a_sponsor_can_check(runs):
    results = runs["shuttle"]
    assert table(results, "site_lanes")["market"].tolist() == ["North Charleston, SC"]
    row, appraisal = table(results, "shuttles").iloc[0], results.appraisal
    assert row["yard"] == "CSX Charleston SC"
    assert appraisal.train_cost == pytest.approx(25 * 104 * 6 * row["rail_miles"])
    assert appraisal.haul_margin == pytest.approx(0.25 * 0.85 * row["rail_miles"], rel=0.05)
    assert appraisal.accounts.yearly_payment > 0
    text = page(results)
    for words in ("would not want to run the trains", "Real shuttle", "Not known, as the flows"):
        assert words in text


def test_a_state_scores_each_railroad_and_ranks_by_the_publics_gain(runs):
    results = runs["state"]
    counties = table(results, "opportunities")
    assert set(counties["railroad"]) == {"CSX", "NS"}
    assert counties["county"].duplicated().any()
    assert counties["public_npv"].is_monotonic_decreasing
    assert not counties["npv"].is_monotonic_decreasing
    best = counties[counties["terminal"] == results.appraisal.sites[0]].iloc[0]
    assert best["public_npv"] == pytest.approx(results.appraisal.public_npv)
    assert 0 < results.appraisal.share_in_region < 1
    assert best["share_in_region"] == pytest.approx(results.appraisal.share_in_region, abs=0.05)
    assert "Check this" not in page(results)


def whatif(results, *words):
    study = results.folder.parent / "study.toml"
    settings = [*COARSE, "opportunities.count=3", *CASES["state"][1]]
    flags = [word for setting in settings for word in ("--set", setting)]
    command = [sys.executable, "-m", "flows.cli", "whatif", words[0], study, *words[1:]]
    return subprocess.run([*command, *flags, "--no-prefect"], capture_output=True, text=True)


def test_a_states_what_ifs_compare_the_publics_gain_or_are_refused(runs):
    asked = whatif(runs["state"], "sites", "--site", "Spartanburg County, SC")
    assert "Name 'Spartanburg County, SC (CSX)' or" in " ".join(asked.stderr.split())
    said = whatif(runs["state"], "sites", "--site", "Spartanburg County, SC (CSX)").stdout
    assert "Public's net gain" in said
    assert "chosen for its regret" not in said
    with pytest.raises(pipeline.InputError, match="loss from a closure is not valued"):
        pipeline.sweep(
            runs["state"].folder.parent / "study.toml",
            {"terminals.closed": [[], ["NS Charleston SC"]]},
            overrides=CASES["state"][1],
        )


def test_a_sponsors_sweep_gives_each_partys_money_and_cheaper_trucks_take_freight(runs):
    study, appraisal = runs["shuttle"].folder.parent / "study.toml", runs["shuttle"].appraisal
    settings = [*COARSE, "opportunities.count=3", *CASES["shuttle"][1]]
    rows = pipeline.sweep(study, {"model.cost.port_truck_rate": [2.6, 2.08]}, overrides=settings)
    accounts, today = appraisal.accounts, rows.iloc[0]
    assert today[["npv", "sponsor_npv", "railroad_npv"]].tolist() == pytest.approx(
        [appraisal.public_npv, accounts.sponsor, accounts.railroad_unpaid], rel=1e-3
    )
    assert rows["offered_lifts"][1] < 0.9 * rows["offered_lifts"][0]


def test_libreoffice_reproduces_the_values_and_the_three_accounts(runs, tmp_path):
    if not (office := shutil.which("soffice")):
        pytest.skip("LibreOffice is not installed: there is no soffice on the PATH")
    for name, results in runs.items():
        # openpyxl saves formulas without their results, so none can be merely copied.
        openpyxl.load_workbook(results.folder / "report/appraisal.xlsx").save(
            tmp_path / f"{name}.xlsx"
        )
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    convert = ["--headless", "--convert-to", "xlsx", "--outdir", tmp_path / "out"]
    subprocess.run([office, profile, *convert, *tmp_path.glob("*.xlsx")], check=True, timeout=300)
    for name, results in runs.items():
        book = openpyxl.load_workbook(tmp_path / f"out/{name}.xlsx", data_only=True)
        appraisal, accounts = results.appraisal, results.appraisal.accounts
        expected = {
            "net_present_value": appraisal.npv,
            "public_benefits": appraisal.public_benefits,
        }
        if accounts:
            expected |= {
                f"account_{k}": getattr(accounts, k) for k in ("sponsor", "railroad", "public")
            }
            expected |= accounts.model_dump(include={"railroad_unpaid", "yearly_payment"})
            expected["account_together"] = appraisal.public_npv
        for cell, figure in expected.items():
            ((sheet, place),) = book.defined_names[cell].destinations
            assert book[sheet][place].value == pytest.approx(figure, rel=1e-6, abs=1e-3), (
                name,
                cell,
            )
