import gc
import hashlib
import json
import os
import shutil
import sys

import pandas as pd
import pytest

from pipeline import InputError
from pipeline.identity import code_identity
from pipeline.stages.runs import Run
from pipeline.stages.table import STAGES
from pipeline.store import records
from pipeline.study.examples import copy_example
from pipeline.study.loading import load_study
from tests.studies import FLOWS, TERMINALS, run_study, small_study

TONNAGE = ["ingest", "select", "disaggregate", "filter", "containers", "scenarios", "solve"]


def rerun(solved, *overrides, **scope):
    outcomes = run_study(*solved, *overrides, **(scope or {"until": "solve"})).outcomes
    return [outcome.stage for outcome in outcomes if outcome.ran]


def status(solved, *overrides):
    return Run(load_study(solved[0], overrides), solved[1]).store.status()


def test_touching_and_moving_files_reruns_nothing(solved):
    os.utime(solved[0].parent / "flows.csv")
    assert rerun(solved) == []


def test_new_flows_do_not_repeat_the_routing_and_the_change_is_told(solved):
    (solved[0].parent / "flows.csv").write_text(FLOWS.replace(",300,", ",600,"))
    found = status(solved)
    assert found["ingest"] == ("stale", "flows.csv changed")
    assert found["select"] == ("stale", "it is behind ingest")
    summary = run_study(*solved, until="solve")
    assert [one.stage for one in summary.outcomes if one.ran] == TONNAGE
    assert "tons kept: 750,000 to 1,050,000 (+40.0%)" in summary.changes
    assert len((solved[1] / "history.jsonl").read_text().splitlines()) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="Its st_ctime does not follow an edit")
def test_an_edit_that_keeps_size_and_time_is_noticed(solved, monkeypatch):
    monkeypatch.setattr(records, "_SETTLED_NS", 0)
    assert rerun(solved) == []
    path = solved[0].parent / "flows.csv"
    stat = path.stat()
    path.write_text(FLOWS.replace(",300,", ",301,"))
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert status(solved)["ingest"].state == "stale"


def test_an_output_that_is_edited_as_soon_as_it_is_published_is_noticed(solved):
    run_study(*solved, only="filter", force=True)
    path = solved[1] / "filter/lanes.parquet"
    path.write_bytes(path.read_bytes()[::-1])
    assert "damaged or edited" in status(solved)["filter"].reason


def test_a_run_leaves_the_garbage_collector_as_it_was(solved):
    usual = gc.get_threshold()
    with Run(load_study(solved[0]), solved[1]).locked():
        assert gc.get_threshold() > usual
    assert gc.get_threshold() == usual


def test_a_change_stops_where_it_makes_no_difference(solved):
    (solved[0].parent / "flows.csv").write_bytes(FLOWS.replace("\n", "\r\n").encode())
    assert rerun(solved) == ["ingest"]


def test_new_costs_do_not_repeat_the_routing(solved):
    (solved[0].parent / "terminals.csv").write_text(TERMINALS.replace(",70,", ",75,"))
    assert rerun(solved) == ["terminals", "scenarios", "solve"]


@pytest.mark.parametrize(
    ("override", "stages"),
    [
        ("solver.q=2", ["solve"]),
        ("model.max_drayage_miles=100", ["solve"]),
        ("model.max_drayage_miles=250.0", []),
        ("terminals.closed=Savannah", ["scenarios", "solve"]),
        ("containers.payload_lb=40000", ["containers", "scenarios", "solve"]),
        ("execution.workers=1", []),
        ("name=Other", []),
    ],
)
def test_a_setting_reruns_only_the_stages_that_use_it(solved, override, stages):
    assert rerun(solved, override) == stages


def test_status_names_the_setting(solved):
    assert status(solved, "solver.q=2")["solve"] == ("stale", "solver.q changed from 1 to 2")


def test_other_code_reruns_every_stage_even_for_one_that_is_run_alone(solved, monkeypatch):
    monkeypatch.setattr("pipeline.stages.freshness.code_identity", lambda: "edited")
    assert status(solved)["filter"] == ("stale", "another release computed it")
    assert set(rerun(solved, only="solve")) == {*TONNAGE, "places", "terminals", "distances"}
    assert rerun(solved) == []


def test_lost_and_damaged_files_are_made_again_the_same(solved):
    out = solved[1]
    paths = [out / "filter/lanes.parquet", out / "solve/result.json", out / "ledger.csv"]
    before = [path.read_bytes() for path in paths]
    paths[0].write_bytes(before[0][:-9])
    shutil.rmtree(out / "solve")
    paths[2].unlink()
    (out / ".state/select.json").write_text('{"recipe": ')
    (out / ".state/checksums.json").write_text("[1]")
    assert [status(solved)[name].state for name in ("filter", "solve")] == ["stale", "missing"]
    assert rerun(solved) == ["select", "filter", "solve"]
    assert [path.read_bytes() for path in paths] == before


def test_a_closure_leaves_no_trace_even_if_its_record_is_lost(solved):
    rerun(solved, "terminals.closed=Savannah")
    assert (solved[1] / "scenarios/today/terminals.parquet").is_file()
    (solved[1] / ".state/scenarios.json").unlink()
    rerun(solved)
    assert not list((solved[1] / "scenarios/today").iterdir())


@pytest.mark.usefixtures("routed_afresh")
def test_the_same_inputs_give_the_same_bytes(solved, tmp_path):
    run_study(solved[0], tmp_path / "again", until="solve")
    files = [path for stage in STAGES for path in (solved[1] / stage).glob("*")]
    assert len(files) > 25
    for path in files:
        assert (tmp_path / "again" / path.relative_to(solved[1])).read_bytes() == path.read_bytes()


def test_only_and_from_say_what_to_run_first(solved):
    for scope in ({"only": "scenarios"}, {"start": "scenarios"}):
        with pytest.raises(InputError, match=r"needs filter, containers .*min_tons.*--until"):
            rerun(solved, "eligibility.min_tons=300", **scope)
    assert rerun(solved, "eligibility.min_tons=300", only="filter") == ["filter"]
    with pytest.raises(InputError, match="Did you mean 'solve'"):
        rerun(solved, only="solver")


def test_plans(solved):
    run = Run(load_study(solved[0]), solved[1])
    assert run.schedule(until="distances").stages == ("places", "terminals", "distances")
    assert run.schedule(start="scenarios").stages == ("scenarios", "solve", "analyse", "report")
    forced = run.schedule(start="select", force=True)
    assert "distances" in set(forced.stages) - forced.forced


def test_a_users_own_files_survive_a_rerun(solved):
    mine = solved[1] / "solve/my notes.txt"
    mine.write_text("keep me")
    assert rerun(solved, only="solve", force=True) == ["solve"]
    assert mine.read_text() == "keep me"


def test_an_input_is_never_overwritten(solved):
    path = solved[1] / "ingest/flows.parquet"
    pd.read_csv(solved[0].parent / "flows.csv").to_parquet(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match="would overwrite"):
        rerun(solved, f"demand.path={path}")
    assert path.read_bytes() == before


def test_a_run_records_where_its_result_came_from(solved):
    (entry,) = map(json.loads, (solved[1] / "history.jsonl").read_text().splitlines())
    record = json.loads((solved[1] / entry["run"]).read_text())
    ingest = record["stages"]["ingest"]
    assert ingest["recipe"]["inputs"] == {"flows.csv": hashlib.sha256(FLOWS.encode()).hexdigest()}
    assert ingest["seconds"] > 0
    assert (record["seed"], record["settings"]["demand"]["year"]) == (0, 2040)
    assert record["code"] == ingest["recipe"]["code"] == code_identity()
    assert record["versions"]["numpy"][0].isdigit()


def test_outputs_of_a_newer_release_are_left_alone(solved):
    (solved[1] / ".state/solve.json").write_text('{"format_version": 2}')
    with pytest.raises(InputError, match="newer release"):
        rerun(solved)


def test_a_study_names_its_output_folder_and_a_flag_wins(solved, tmp_path):
    study = load_study(solved[0], ["out=results/a"])
    assert Run(study).out == solved[0].parent / "results/a"
    assert Run(study, tmp_path).out == tmp_path


def test_two_studies_from_init_do_not_share_a_folder(tmp_path):
    first, second = (Run(load_study(copy_example(tmp_path / name, "demo"))).out for name in "ab")
    assert (first, second) == (tmp_path / "a/outputs", tmp_path / "b/outputs")


def test_a_default_folder_that_holds_another_studys_results_draws_a_warning(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.chdir(tmp_path)
    first, second = small_study(tmp_path / "a"), small_study(tmp_path / "b")
    for study, out in ((first, None), (first, None), (second, tmp_path / "outputs/study")):
        run_study(study, out, until="ingest", force=True)
    assert "another study" not in caplog.text
    run_study(first, None, until="ingest")
    assert f"holds the results of another study, {second}" in caplog.text


def test_too_many_lanes_and_draws_are_refused_before_they_are_drawn(solved, monkeypatch):
    monkeypatch.setattr("pipeline.stages.freight.MOST_CELLS", 100_000)
    with pytest.raises(InputError, match=r"2,002 scenarios of .* lanes pass the limit"):
        rerun(solved, "monte_carlo.draws=2000")
