"""Every view gives the same verdict, in three grades."""

import pytest

from flows import outcome
from pipeline.analysis.facts import Appraisal, Facts
from pipeline.report import verdict
from pipeline.report.formats import chance, rounded, rounded_dollars
from pipeline.report.terminal import describe
from pipeline.stages.outcomes import StageOutcome, Summary
from pipeline.study.settings import Study
from tests.appraisals import appraised, project
from tests.report.test_summary import result

SURE = {"construction_fixed": 10e6, "construction_per_lift": 300, "line_haul_margin": 300}


def appraisal_of(lifts, **more):
    return appraised(project([[lifts]], [lifts]), finance=SURE, **more)[0]


def views(appraisal):
    """Return the terminal's text, which is also Prefect's artifact, and Prefect's headline."""
    facts = Facts("base", True, 1.5, appraisal)
    summary = Summary((StageOutcome("analyse", True),), [], [], result(), None, None, facts)
    study = Study.model_validate({"name": "A study"})
    return " ".join(outcome.result_text(study, summary).split()), outcome.headline(study, summary)


@pytest.mark.parametrize(
    ("lifts", "grade", "start"),
    [
        (200_000, "build", "Build at Ames, with capacity for 200,000 containers"),
        (25_000, "get-commitments", "Get commitments first: "),
        (2_000, "do-not-build", "Do not build."),
    ],
)
def test_the_verdict_leads_whatever_the_search_chose(lifts, grade, start):
    appraisal = appraisal_of(lifts)
    assert appraisal.verdict == grade
    text, headline = views(appraisal)
    assert text.startswith(f"A study {start}")
    assert headline.startswith(f"Ran analyse. {start}")
    odds, side = chance(appraisal.risk_of_loss), "within" if grade == "build" else "above"
    assert f"Chance of a loss {odds} {side} the acceptable 20%" in text
    assert f"The chance of a loss is {odds}" in headline


def test_getting_commitments_says_how_many_where_and_what_else_is_needed():
    places = {"canvass_counties": ("Story", "Polk"), "canvass_markets": ("Chicago, IL",)}
    appraisal = appraisal_of(25_000).model_copy(update=places | {"phased": True})
    lifts, cost = rounded(appraisal.commitments_needed), rounded_dollars(17.5e6)
    assert views(appraisal)[0].startswith(
        f"A study Get commitments first: {lifts} lifts a year, then build at Ames, with a first "
        f"phase for 25,000 containers (50,000 TEU) a year, at {cost}. To make the risk "
        f"acceptable, have shippers commit {lifts} lifts a year. Canvass Story and Polk, for "
        "lanes to Chicago, IL. The error that matters most is in the forecast of lifts."
    )


def test_only_a_runner_up_that_cannot_be_told_from_the_winner_is_named():
    near, far = (project([[lifts]], [lifts]) for lifts in (198_000, 20_000))
    text, _ = views(appraisal_of(200_000, runners_up={"Near": near, "Far": far}))
    assert "cannot tell this plan from Near." in text
    assert "Too close" not in views(appraisal_of(200_000, runners_up={"Far": far}))[0]


def test_a_plan_may_both_build_and_expand():
    appraisal = appraisal_of(200_000).model_copy(update={"expanded": ("Boone",)})
    assert verdict.headline(appraisal).startswith("Build at Ames, and expand Boone, adding")


@pytest.mark.parametrize(
    ("share", "words"), [(0, "under 1%"), (0.203, "20.3%"), (0.31, "31%"), (1, "over 99%")]
)
def test_a_chance_is_never_certain_nor_rounded_to_its_limit(share, words):
    assert chance(share, beside=0.2) == words


def test_an_appraisal_of_the_last_release_has_no_verdict_and_still_prints():
    released = {name for name, field in Appraisal.model_fields.items() if field.is_required()}
    old = Appraisal(**appraisal_of(200_000).model_dump(include=released))
    text = " ".join(describe(result(), Facts("base", True, 1.5, old)).split())
    assert text.startswith("Build at Greenville")
    assert f"Sized for as few as {rounded(old.break_even_lifts)}" in text
    assert "even odds of 130,000 to 300,000" in text
    assert "Chance of a loss" not in text
    assert "spread over" not in text


def test_a_runner_up_whose_risk_is_acceptable_is_named_unless_the_winners_is():
    sure, poor = (project([[lifts]], [lifts]) for lifts in (200_000, 2_000))
    text, _ = views(appraisal_of(25_000, runners_up={"Poor": poor, "Sure": sure}))
    assert "A runner-up, Sure, has an acceptable risk already" in text
    assert "A runner-up" not in views(appraisal_of(25_000, runners_up={"Poor": poor}))[0]
    assert "A runner-up" not in views(appraisal_of(200_000, runners_up={"Sure": sure}))[0]
