"""A what-if that changes the world holds today's calibration."""

import logging

import pandas as pd
import pytest

import pipeline
from pipeline import InputError
from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.stages.runs import Run
from pipeline.store.history import read_result
from pipeline.study.fields import section_in
from pipeline.study.loading import changed, load_study
from pipeline.study.settings import Study
from pipeline.whatif import designs, kinds
from pipeline.whatif.cases import Case, CaseTask, answer_case
from pipeline.whatif.comparison import compare_cases
from tests.studies import run_study
from tests.whatif.conftest import RIVAL

TRUCK, PORT_TRUCK = "model.cost.truck_rate", "model.cost.port_truck_rate"


def keys_of(section, prefix=""):
    for name, field in section.model_fields.items():
        if inner := section_in(field.annotation):
            yield from keys_of(inner, f"{prefix}{name}.")
        else:
            yield prefix + name


def stored(out, case, name):
    return (out / "whatif/cases" / case / name).read_bytes()


def test_every_key_has_a_kind_and_every_entry_is_a_key():
    keys = list(keys_of(Study))
    assert {kinds.kind_of(key) for key in keys} == set(kinds.Kind)
    for entry in kinds.KINDS:
        assert any(f"{key}.".startswith(f"{entry}.") for key in keys), entry
    with pytest.raises(KeyError, match="has no kind"):
        kinds.kind_of("model.cost.toll")


def test_today_keeps_a_cases_beliefs_and_goes_back_to_the_studys_world(priced):
    study = load_study(priced[0])
    beliefs = {"model.alpha": 0.003, "model.trains.elasticity": 0.5}
    world = {TRUCK: 1.0, PORT_TRUCK: 1.0, "scenarios.2.scale": 5, "finance.lift_cost": 9}
    assert kinds.today_of(study, changed(study, beliefs | world)) == changed(study, beliefs)
    assert not kinds.describes_today_anew(study, changed(study, world))
    # With no prices, utility is in miles: there is no calibration in dollars to hold.
    in_miles = changed(study, {"model.cost": None})
    assert kinds.describes_today_anew(in_miles, study)
    assert kinds.today_of(in_miles, study) == study
    assert kinds.today_of(study, in_miles) == in_miles


def test_cheaper_trucks_never_help_a_terminal_and_agree_with_the_tornado(priced):
    study, out = priced
    table = pipeline.sweep(study, {TRUCK: [2.0, 1.8, 1.6]}, out)
    assert set(table["calibration"]) == {"held"}
    assert table["npv"][0] > table["npv"][1] > table["npv"][2]
    assert table["truck_share"].is_monotonic_increasing

    def as_built(run):
        """A sweep sizes its own terminal, and the tornado keeps the study's."""
        plan = run.problem().prepare().plan(read_result(out / "solve/result.json").added)
        return [{"npv": plan_npv(plan)}]

    (row,) = answer_case(CaseTask(load_study(study), out, Case({}, {TRUCK: 1.8}, as_built)))
    bar = pd.read_parquet(out / "analyse/tornado.parquet").set_index("input").loc["Truck prices"]
    assert row["npv"] == pytest.approx(bar["npv_low"], rel=1e-4)
    assert row["npv"] != pytest.approx(table["npv"][0], rel=1e-2)


@pytest.mark.slow
def test_county_scores_hold_the_calibration_too(scored):
    study, out = scored
    table = pipeline.sweep(study, {TRUCK: [2.0, 1.6], "finance.lift_cost": [30]}, out)
    same, cheaper = (out / "whatif/cases" / case for case in table["case"])
    assert not (same / "opportunities").exists()  # Money alone borrows the study's scores.
    before, after = (pd.read_parquet(f / "opportunities/counties.parquet") for f in (out, cheaper))
    assert after["lifts"].sum() < 0.95 * before["lifts"].sum()
    assert table["npv"][1] < table["npv"][0]
    held = (out / "opportunities/calibration.json").read_bytes()
    assert (cheaper / "opportunities/calibration.json").read_bytes() == held


def test_a_case_of_both_kinds_refits_at_todays_prices(priced):
    run = Run(load_study(priced[0]), priced[1])
    sweep = designs.sweep(run.study, [("model.alpha", [0.003]), (TRUCK, [2.0, 1.6])])
    comparison = compare_cases(run, sweep, map)
    table = comparison.table
    assert table["calibration"].tolist() == ["refitted", "refitted, then held"]
    assert "Calibration refitted, then held: " in comparison.text
    today, cheaper = (stored(run.out, case, "solve/calibration.json") for case in table["case"])
    assert today == cheaper != (run.out / "solve/calibration.json").read_bytes()
    assert table["npv"][1] < table["npv"][0]


def test_a_case_is_stale_once_the_calibration_that_it_held_changes(priced):
    study, out = priced
    first = pipeline.sweep(study, {TRUCK: [1.6]}, out)
    # The case's own settings are the same. Only today's price, and so the calibration, differs.
    second = pipeline.sweep(study, {TRUCK: [1.6]}, out, [f"{TRUCK}=1.7"])
    assert first["case"][0] == second["case"][0]
    assert second["npv"][0] > first["npv"][0]


def test_setting_a_price_warns_that_it_is_no_what_if(priced, caplog):
    with caplog.at_level(logging.WARNING):
        pipeline.run(*priced, ["model.alpha=0.003"], until="ingest")
        pipeline.run(*priced, [f"{TRUCK}=1.6", "model.calibrate=none"], until="ingest")
        assert "not a what-if" not in caplog.text
        pipeline.run(*priced, [f"{TRUCK}=1.6"], until="ingest")
    assert "not a what-if" in caplog.text
    assert f"--vary {TRUCK}=2,1.6" in caplog.text


@pytest.mark.parametrize("status", ["planned", ""])
@pytest.mark.slow
def test_a_planned_rival_is_absent_today_and_never_raises_a_nearby_sites_lifts(priced, status):
    study, out = priced
    alone = run_study(study, out, "solver.must_open=Greenville", until="solve").result
    weight = alone["intermodal_weight"]
    (study.parent / "rival.csv").write_text(RIVAL.format(status=status))
    listed = ['terminals.path=["terminals.csv", "rival.csv"]', "solver.must_open=Greenville"]

    table = pipeline.sweep(study, {"terminals.planned": [[], ["Greer"]]}, out, listed)
    assert table["terminals.planned"].tolist() == ["none", "Greer"]
    assert set(table["calibration"]) == {"held" if status else "refitted"}
    assert list(table)[1] == "npv"
    assert table["capacity"][0] == pytest.approx(alone["capacity"]["Greenville"], rel=1e-3)
    assert table["capacity"][1] < 0.9 * table["capacity"][0]

    result = run_study(study, out, *listed, "terminals.planned=Greer", until="solve").result
    assert result["intermodal_weight"] == pytest.approx(weight, rel=1e-9)
    assert result["lifts_before"] == pytest.approx(alone["lifts_before"], rel=1e-3)
    assert result["lifts_after"]["Greer"] > 0
    for beside, without in zip(result["scenarios"], alone["scenarios"], strict=True):
        assert beside["lifts"]["Greenville"] < without["lifts"]["Greenville"]


@pytest.mark.slow
def test_the_report_says_what_is_planned(scored):
    study, out = scored
    (study.parent / "rival.csv").write_text(RIVAL.format(status="proposed"))
    paths = 'terminals.path=["terminals.csv", "rival.csv"]'
    page = run_study(study, out, paths, "terminals.planned=Greer").report.read_text()
    assert "valued as if Greer had opened" in page
    assert "Planned, so absent today and open in every future: Greer" in page
    assert not (out / "terminals/corrections.csv").exists()


@pytest.mark.parametrize(
    ("name", "cause"), [("Charlote", "Did you mean 'Charlotte'"), ("Florence", "is a candidate")]
)
def test_only_a_listed_terminal_can_be_planned(solved, name, cause):
    with pytest.raises(InputError, match=cause):
        run_study(*solved, f"terminals.planned={name}", until="terminals")
