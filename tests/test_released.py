"""What users stored with a release opens in every later one. Keep these tests for good.

Each archive in released/ holds a study on made-up flows, and the output folder that a release
wrote for it. format-1 is from commit 796c9df. format-1-appraised is from 2b7d65d, and has trains,
ports, county scores and an appraisal, whose figures later releases correct. format-1-verdict is
from a30a919, and adds random draws, a verdict and kept results. Only the paths of the machine were
taken out.
"""

import json
import tarfile
from pathlib import Path

import pandas as pd
import pytest

import pipeline
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study

RELEASED = Path(__file__).parent / "released"
every_release = pytest.mark.parametrize(
    "released", ["format-1", "format-1-appraised", "format-1-verdict"], indirect=True
)
appraised = pytest.mark.parametrize(
    "released", ["format-1-appraised", "format-1-verdict"], indirect=True
)


@pytest.fixture
def released(request, tmp_path):
    with tarfile.open(RELEASED / f"{getattr(request, 'param', 'format-1')}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    stored = json.loads((tmp_path / "out/solve/result.json").read_bytes())
    return tmp_path / "study.toml", tmp_path / "out", stored


def assert_same(result, stored):
    assert list(result.selected) == stored["selected"]
    for key in ("objective", "capacity", "shares", "shares_before", "rail_miles_added"):
        assert getattr(result, key) == pytest.approx(stored[key], rel=1e-9)


def within(old, new):
    """Tell whether JSON has kept all that it had. It may have gained keys."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    return (
        all(map(within, old, new)) and len(old) == len(new) if isinstance(old, list) else old == new
    )


@every_release
def test_the_results_open_as_they_are(released):
    _, out, stored = released
    results = pipeline.read_results(out)
    assert within(stored, results.result.to_dict())
    assert results.sites.query("selected")["terminal"].tolist() == stored["selected"]
    assert len(results.scenarios) == len(stored["scenarios"])
    assert results.lanes["tons"].sum() == pytest.approx(results.ledger["tons"].iloc[-1])
    assert len(results.table("catchments"))
    assert len(results.layer("places"))


@every_release
def test_no_stage_of_an_earlier_release_passes_for_fresh(released):
    found = Run(load_study(released[0]), released[1]).store.status().values()
    reasons = {status.reason.split(";")[0] for status in found if status.state != "missing"}
    assert reasons == {"another release computed it"}


def test_the_instance_gives_the_same_answer(released):
    _, out, stored = released
    options = {"q": 1, "max_drayage": 250, "nest": 0.5, "calibrate": 0.2, "objective": "network"}
    assert_same(pipeline.solve(pipeline.read_instance(out / "scenarios"), **options), stored)


@pytest.mark.parametrize("scope", [{"only": "solve"}, {"only": "report"}])
@pytest.mark.slow
def test_one_stage_runs_on_the_folder(released, scope):
    study, out, stored = released
    assert_same(pipeline.run(study, out, **scope).result, stored)
    assert len((out / "history.jsonl").read_text().splitlines()) == 1


@pytest.mark.slow
@pytest.mark.usefixtures("routed_afresh")
def test_the_study_gives_the_same_answer_from_nothing(released):
    study, out, stored = released
    assert_same(pipeline.run(study, out.parent / "new", until="solve").result, stored)


@appraised
def test_the_appraisal_and_the_county_scores_open_as_they_are(released):
    _, out, _ = released
    results, stored = (
        pipeline.read_results(out),
        json.loads((out / "report/appraisal.json").read_bytes()),
    )
    assert within(stored, results.appraisal.model_dump(mode="json"))
    assert results.appraisal.verdict == stored.get("verdict")
    assert stored["sites"][0] in repr(results)
    assert stored["sites"][0] in results._repr_html_()
    counties = pd.read_csv(out / "report/opportunities.csv")
    assert results.table("opportunities")["npv"].tolist() == pytest.approx(counties["npv"])
    assert len(results.layer("opportunities")) == len(counties) > 20


@appraised
@pytest.mark.slow
@pytest.mark.parametrize("scope", [{"only": "solve"}, {"only": "report"}, {}])
def test_an_appraised_study_runs_again_in_its_folder(released, scope):
    study, out, stored = released
    results = pipeline.run(study, out, **scope)
    assert results.result.built.selected
    assert results.result.shares_before == pytest.approx(stored["shares_before"], abs=0.05)
    assert scope or results.appraisal.verdict


@every_release
def test_a_faulty_update_is_held_beside_what_the_release_read_and_its_report_is_kept(released):
    study, out, _ = released
    report = (out / "report/report.html").read_bytes()
    (path,) = load_study(study).files("demand.path")
    flows = pd.read_csv(path)
    flows[: len(flows) // 2].to_csv(path, index=False)
    with pytest.raises(pipeline.InputError, match=r"held at ingest.*rows went from"):
        pipeline.run(study, out, ["checks.min_rows=2"])
    assert [page.read_bytes() for page in out.glob("published/*/report/report.html")] == [report]
