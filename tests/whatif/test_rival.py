"""The value if the strongest nearby rival follows."""

import json

import pandas as pd
import pytest

from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.store.history import read_result
from pipeline.study.loading import load_study
from pipeline.whatif.cases import Case, CaseTask, answer_case
from tests.studies import run_study

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("objective", ["terminal", "network"])
def test_the_value_is_that_beside_a_planned_rival_less_what_it_takes_elsewhere(
    priced, monkeypatch, objective
):
    (study, out), setting = priced, f"model.objective={objective}"
    terminals = study.parent / "terminals.csv"
    # A nearer terminal of a railroad that has no other carries less than NS's.
    terminals.write_text(terminals.read_text() + "Elberton,competitor,KCS,34.11,-82.87,,,\n")
    page = run_study(study, out, setting).report.read_text()
    (row,) = pd.read_csv(out / "report/rival_follows.csv").to_dict("records")
    appraisal = json.loads((out / "report/appraisal.json").read_bytes())
    assert row["railroad"] == appraisal["rival"] == "NS"
    assert f"If NS opened a terminal beside {row['site']}" in page
    for key in ("lifts", "npv", "risk_of_loss"):
        assert row[key] == pytest.approx(appraisal[key])
    assert row["lifts_if_followed"] < 0.9 * row["lifts"]

    def as_built(run):
        run.until("scenarios")
        plan = run.problem().prepare().plan(read_result(out / "solve/result.json").added)
        return [{"npv": plan_npv(plan)}]

    lat, lon = pd.read_csv(terminals, index_col=0).loc[row["site"], ["lat", "lon"]]
    (study.parent / "next.csv").write_text(f"terminal,railroad,lat,lon\nNext,NS,{lat},{lon}\n")
    changes = {"terminals.path": ["terminals.csv", "next.csv"], "terminals.planned": ["Next"]}
    (planned,) = answer_case(
        CaseTask(load_study(study, [setting]), out, Case({}, changes, as_built))
    )
    followed = appraisal["npv_if_rival_follows"]
    assert followed < appraisal["npv"]
    if objective == "terminal":
        assert followed == pytest.approx(planned["npv"], rel=1e-3)
    else:
        assert followed < planned["npv"] - 1e-3 * abs(planned["npv"])

    monkeypatch.setattr("pipeline.analysis.rival.with_rival", None)  # A rerun recalls the freight.
    dearer = (
        setting,
        "finance.operating_cost=5e6",
        f"solver.must_open={row['site']}",
    )
    rerun = run_study(study, out, *dearer, until="analyse").facts.appraisal
    assert rerun.npv_if_rival_follows < followed


def test_with_no_rival_nearby_the_report_says_so_and_that_no_lane_fills_a_train(priced):
    settings = "terminals.closed=Charlotte", "model.trains.containers_per_train=5000"
    summary = run_study(*priced, *settings)
    page = summary.report.read_text()
    assert summary.facts.appraisal.rival is None
    assert "so none is assumed to follow" in page
    assert "No lane could fill a train a week.</b> The largest, to Chicago, IL," in page
    assert summary.facts.appraisal.canvass_markets == ("Chicago, IL", "Worcester, MA")
    assert len(pd.read_csv(priced[1] / "report/site_lanes.csv")) >= 2
