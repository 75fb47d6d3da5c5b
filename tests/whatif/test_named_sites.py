"""Why not my county?"""

import json
from dataclasses import fields, replace

import pandas as pd
import pytest

from pipeline import InputError
from pipeline.analysis.profile import SiteProfile, main_cause
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study
from pipeline.whatif import designs
from pipeline.whatif.comparison import compare_cases
from pipeline.whatif.naming import find_site
from tests.studies import run_study


@pytest.fixture
def run(scored):
    return Run(load_study(scored[0]), scored[1])


@pytest.mark.parametrize(
    ("text", "terminal"),
    [
        ("florence", "Florence"),
        ("Florence County", "Florence County, SC"),
        ("Orangeburg, SC", "Orangeburg County, SC"),
        ("45075", "Orangeburg County, SC"),
        ("Camden", "Kershaw County, SC"),
        ("Moncks Corner, South Carolina", "Berkeley County, SC"),
    ],
)
@pytest.mark.slow
def test_a_site_is_a_candidate_a_county_or_a_town(run, text, terminal):
    assert find_site(run, text).terminal == terminal


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Macon, GA", "could be Macon County, GA .13193. or the town in Bibb County"),
        (
            "Atlanta, GA",
            r"in Fulton County, GA, which was not scored: .* outside the region \(SC\)",
        ),
        ("Oconee, SC", "was not scored: it is off CSX's track"),
        ("Orangburg, SC", "Did you mean 'Orangeburg"),
        ("45999", "No county has the code"),
        ("Camden, XX", "is not a state"),
    ],
)
@pytest.mark.slow
def test_a_site_that_was_not_scored_is_told_why(run, text, cause):
    with pytest.raises(InputError, match=cause):
        find_site(run, text)


@pytest.mark.slow
def test_a_county_that_is_no_candidate_is_valued_as_a_run_that_builds_there(run, scored):
    counties = pd.read_parquet(run.out / "scenarios/opportunities.parquet").set_index("county")
    assert not counties.loc["45055", "candidate"]
    winner = json.loads((run.out / "analyse/facts.json").read_bytes())["appraisal"]
    comparison = compare_cases(run, designs.sites(run.study, ["Camden, SC"]), map)
    named, best = pd.read_csv(comparison.side_by_side).to_dict("records")
    assert comparison.side_by_side.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    text = " ".join(comparison.text.split())
    assert text.startswith("Camden, SC is in Kershaw County, SC")
    assert f"less than one at {winner['sites'][0]}, mainly because it " in text
    assert named["nearest_rival"] == "Charlotte"
    assert 55 < named["nearest_rival_miles"] < 75

    run_study(*scored, 'solver.must_open=["Kershaw County, SC"]', until="analyse")
    there = json.loads((run.out / "analyse/facts.json").read_bytes())["appraisal"]
    for key in ("lifts", "construction_cost", "npv", "risk_of_loss"):
        assert (named[key], best[key]) == pytest.approx((there[key], winner[key]), rel=1e-3)

    with pytest.raises(InputError, match="both Kershaw County"):
        compare_cases(run, designs.sites(run.study, ["Camden, SC", "45055"]), map)


@pytest.mark.parametrize(
    ("worse", "cause"),
    [
        ({"freight_nearby": 400, "lifts": 50, "company_lifts_gained": 75}, "freight nearby"),
        ({"freight_nearby": 900, "lifts": 50, "company_lifts_gained": 75}, "share won"),
        ({"lifts": 120, "company_lifts_gained": -5}, "own terminals"),
        ({"lifts": 120, "company_lifts_gained": 160}, "cost"),
    ],
)
def test_the_main_cause_is_the_factor_with_the_greatest_ratio(worse, cause):
    blank = SiteProfile(**dict.fromkeys((field.name for field in fields(SiteProfile)), 0))
    better = replace(blank, freight_nearby=1000, lifts=100, company_lifts_gained=150)
    assert main_cause(better, replace(better, **worse), whole_network=True) == cause
