"""Whatever befalls a run, the next one ends with the answer of an undisturbed run."""

import os
import signal

import pytest

from pipeline.stages.runs import Run
from pipeline.study.loading import load_study
from tests.flows.processes import TO_SOLVE, USUAL_STAGES, result_in, wait_for
from tests.studies import FLOWS, run_study


def tables_in(out):
    tables = [path for stage in TO_SOLVE for path in out.glob(f"{stage}/*.parquet")]
    files = [*tables, out / "solve/result.json", out / "ledger.csv"]
    return {file.relative_to(out): file.read_bytes() for file in files}


def published(out, stage):
    return {path: path.read_bytes() for path in (out / stage).rglob("*") if path.is_file()}


def kill_while_writing(shell, study, out, stage):
    """Kill a run once a stage has begun a file. Tell whether that was before it published any."""
    work, before = out / ".state/work" / stage, (out / stage / "notes.json").stat().st_ino
    run = shell("run", study, "--no-prefect", "--only", stage, "--force")

    def is_writing():
        return run.poll() is not None or any(files for _, _, files in os.walk(work))

    wait_for(is_writing, pause=0.0002)
    run.kill()
    killed = run.wait() == -signal.SIGKILL
    notes = (out / stage / "notes.json").stat().st_ino
    return killed and notes == before and any(work.glob("*"))


@pytest.mark.slow
@pytest.mark.parametrize("stage", USUAL_STAGES)
def test_a_kill_inside_each_stage(shell, study, finished, undisturbed, stage):
    # The moment is a few milliseconds long, so on a busy machine a kill can come too late.
    for _ in range(30):
        run_study(study, finished)
        before = published(finished, stage)
        (finished / ".state" / f"{stage}.json").unlink()
        if kill_while_writing(shell, study, finished, stage):
            break
    else:
        pytest.fail("No kill landed inside the stage")
    assert published(finished, stage).keys() == before.keys()
    assert tables_in(finished) == tables_in(undisturbed)
    assert [one.stage for one in run_study(study, finished).outcomes if one.ran] == [stage]
    assert tables_in(finished) == tables_in(undisturbed)
    assert not (finished / ".state/work").exists()


@pytest.mark.slow
def test_kills_all_through_a_first_run(shell, study, out, undisturbed):
    for stage in USUAL_STAGES:
        run = shell("run", study, "--no-prefect")
        marks = (out / ".state/work" / stage, out / ".state" / f"{stage}.json")
        wait_for(lambda marks=marks: any(mark.exists() for mark in marks), pause=0.001)
        run.kill()
        run.wait()
    assert "ingest" not in shell("run", study, "--no-prefect").finish().stages_run
    assert tables_in(out) == tables_in(undisturbed)


@pytest.mark.slow
def test_deleted_and_damaged_outputs_are_made_again(shell, study, finished, undisturbed):
    (finished / "select/flows.parquet").unlink()
    (finished / "ledger.csv").unlink()
    lanes = finished / "filter/lanes.parquet"
    lanes.write_bytes(lanes.read_bytes()[::-1])
    (finished / "solve/result.json").write_text("{")
    (finished / ".state/terminals.json").write_text("\0\0")
    (finished / ".state/checksums.json").write_text("[1")
    (finished / "filter/mine.txt").write_text("A planner's note")
    done = shell("run", study, "--no-prefect").finish()
    assert done.stages_run == ["select", "terminals", "filter", "solve"]
    assert tables_in(finished) == tables_in(undisturbed)
    assert (finished / "filter/mine.txt").read_text() == "A planner's note"


@pytest.mark.slow
@pytest.mark.parametrize("mode", [["--no-prefect"], []])
def test_two_runs_at_once_take_turns(shell, study, out, undisturbed, mode):
    with Run(load_study(study), out).locked():
        runs = [shell("run", study, "--until", "solve", *mode) for _ in range(2)]
        for run in runs:
            wait_for(lambda run=run: "Waiting for it to finish" in run.remarks, alive=run)
    assert sorted(run.finish().stages_run for run in runs) == [[], TO_SOLVE]
    assert tables_in(out) == tables_in(undisturbed)


@pytest.mark.slow
def test_a_full_disk_leaves_the_last_result_whole(shell, study, finished, undisturbed):
    resource = pytest.importorskip("resource", reason="Windows cannot limit the size of a file")

    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    (study.parent / "flows.csv").write_text(FLOWS.replace("1,300,", "1,600,"))
    shell.variables["PYTHONDONTWRITEBYTECODE"] = "1"
    message = shell("run", study, "--no-prefect", preexec_fn=little_room).refusal(status=1)
    assert "make room" in message
    assert tables_in(finished) == tables_in(undisturbed)
    assert not list(finished.rglob("*.partial"))
    assert run_study(study, finished, until="solve").result != result_in(undisturbed)


@pytest.mark.slow
def test_ctrl_c_keeps_finished_stages(shell, study, out, undisturbed):
    run = shell("run", study, "--no-prefect")
    wait_for((out / ".state/places.json").exists, pause=0.002, alive=run)
    run.send_signal(signal.SIGINT)
    assert run.finish(status=1).remarks.endswith("\nStopped. Finished work is kept.\n")
    outcomes = run_study(study, out, until="solve").outcomes
    assert [outcome.ran for outcome in outcomes][:4] == [False] * 4
    assert tables_in(out) == tables_in(undisturbed)
