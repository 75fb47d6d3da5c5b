import json
import shutil

import pytest

from tests.flows.processes import REPOSITORY, USUAL_STAGES, result_in, wait_for
from tests.sources.http_server import Reply, serving
from tests.studies import FLOWS

FROM_PYTHON = """
import json
from pathlib import Path
from flows.server import prefect_server
from flows.study import STAGE_FLOWS, run_select, run_study

study = "study/study.toml"
summaries = [run_study(study, until="ingest")]
with prefect_server(Path("outputs/study")):
    summaries += [run_select(study), STAGE_FLOWS["select"](study)]
print(json.dumps([{one.stage: one.ran for one in summary.outcomes} for summary in summaries]))
"""

EACH_STAGE = """
from prefect.flows import load_flow_from_entrypoint
from tests.flows.processes import USUAL_STAGES

for name in USUAL_STAGES:
    flow = load_flow_from_entrypoint(f"flows.study.run_{name}")
    (outcome,) = flow("study/study.toml").outcomes
    print(flow.name, outcome.stage, outcome.ran)
"""


@pytest.mark.slow
def test_the_ui_shows_stages_logs_ledger_and_result(shell, own_server, study, finished, answer):
    (finished / "solve/result.json").unlink()
    name = "name='``` <img src=x> {0}'"
    done = shell("run", study, "--set", name).finish()
    assert done.stages_run == ["solve", "report"]
    assert len(done.remarks.strip().splitlines()) == len(USUAL_STAGES), done.remarks
    assert not (finished / ".state/prefect").exists()

    (run,) = own_server.flow_runs("Completed")
    assert run["state"]["message"].startswith("Ran solve, report. Build at")
    assert "illustrative" in run["state"]["message"]
    ran = {"solve": "Completed", "report": "Completed"}
    assert own_server.states(run, len(USUAL_STAGES)) == dict.fromkeys(USUAL_STAGES, "Skipped") | ran
    solve = own_server.tasks(run)["solve"]["id"]
    logs = [log["message"] for log in own_server.logs(run) if log["task_run_id"] == solve]
    assert any(USUAL_STAGES["solve"].summary in message for message in logs)

    artifacts = own_server.artifacts(run)
    assert f"Build at {answer['selected'][0]}" in artifacts["intermodal-result"]
    assert artifacts["intermodal-result"].startswith("````text\n``` <img src=x> {0}\n")
    assert "750,000" in artifacts["intermodal-ledger"]
    assert artifacts.pop("intermodal-map").startswith("data:image/jpeg;base64,")
    assert artifacts.pop("intermodal-report").endswith("/report/report.html)")
    assert "8 rows" in artifacts["intermodal-stage-ingest"]
    assert {f"intermodal-stage-{name}" for name in USUAL_STAGES} < artifacts.keys()
    assert all("Illustrative" in text for text in artifacts.values())


@pytest.mark.slow
def test_downloads_retry_and_bad_input_does_not(shell, own_server, study, finished, answer):
    with serving() as server:
        negative = FLOWS.replace("1,300,", "1,-300,").encode()
        url = server.serve("/flows.csv", Reply(status=404), negative)
        message = shell("run", study, "--set", f"demand.source={url}").refusal()
    assert "-300" in message
    assert result_in(finished) == answer
    (run,) = own_server.flow_runs("Failed")
    assert own_server.states(run, 2) == {"fetch flows.csv": "Completed", "ingest": "Failed"}
    attempts = {name: task["run_count"] for name, task in own_server.tasks(run).items()}
    assert attempts == {"fetch flows.csv": 2, "ingest": 1}


@pytest.mark.slow
def test_a_download_that_keeps_failing_exits_1(shell, own_server, study):
    with serving() as server:
        failed = shell("run", study, "--set", f"demand.source={server.url('/absent.csv')}")
        assert "could not be downloaded" in failed.refusal(status=1)
        assert len(server.requests) == 3


@pytest.mark.slow
def test_each_stage_is_a_flow(shell, own_server, study, out, answer):
    done = shell.python("-c", "import flows" + EACH_STAGE).finish()
    assert done.output.splitlines() == [f"intermodal-{name} {name} True" for name in USUAL_STAGES]
    assert result_in(out) == answer


@pytest.mark.slow
def test_flows_called_from_python_bring_a_server_and_stay_quiet(shell, study, out):
    done = shell.python("-c", FROM_PYTHON)
    wait_for(lambda: (out / ".state/prefect/prefect.db").exists(), alive=done)
    assert done.finish().remarks == ""
    assert json.loads(done.output) == [{"ingest": True}, {"select": True}, {"select": False}]
    assert not [path for path in shell.home.rglob("*") if path.is_file()]


@pytest.mark.slow
def test_prefect_yaml_deploys_to_a_real_worker(shell, own_server, study, finished, answer):
    shutil.copy(REPOSITORY / "prefect.yaml", shell.folder)
    shell.variables["INTERMODAL_STUDY"] = str(study.parent)
    study.write_text(f"out = '{finished}'\n{study.read_text()}")
    (finished / "solve/result.json").unlink()
    shell.python("-m", "prefect", "work-pool", "create", "siting", "--type", "process").finish()
    shell.python("-m", "prefect", "--no-prompt", "deploy", "--name", "weekly").finish()
    (deployment,) = own_server.post(
        "deployments/filter", {"work_pools": {"name": {"any_": ["siting"]}}}
    )
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 6 * * 1"
    own_server.post(f"deployments/{deployment['id']}/create_flow_run")
    shell.python("-m", "prefect", "worker", "start", "--pool", "siting", "--run-once").finish()
    ours = {"deployment_id": {"any_": [deployment["id"]]}, "start_time": {"is_null_": False}}
    (run,) = own_server.post("flow_runs/filter", {"flow_runs": ours})
    assert run["state"]["message"].startswith("Ran solve")
    assert result_in(finished) == answer


def test_importing_the_flows_turns_analytics_off(shell):
    script = (
        "import os; del os.environ['DO_NOT_TRACK']; import flows;"
        "print(os.environ['DO_NOT_TRACK'], os.environ['PREFECT_SERVER_ANALYTICS_ENABLED'])"
    )
    assert shell.python("-c", script).finish().output == "1 false\n"


@pytest.mark.slow
def test_building_nothing_is_an_answer_like_any_other(shell, own_server, study, finished, answer):
    terminals = study.parent / "terminals.csv"
    terminals.write_text(terminals.read_text().replace(",100000,", ",90000000,"))
    options = ("--set", "solver.may_build_nothing=true")
    done = shell("run", study, *options).finish()
    assert result_in(finished)["selected"] == []
    (run,) = own_server.flow_runs("Completed")
    assert "report. Do not build." in run["state"]["message"]
    stored = shell("run", study, *options).finish().output
    alone = shell("solve", finished / "scenarios", "--q", "1", "--may-build-nothing").finish()
    shown = own_server.artifacts(run)["intermodal-result"]
    for text in (done.output, shown, stored, alone.output):
        assert "Do not build." in text
        assert "Build at" not in text
    assert f"sites: {answer['selected'][0]} to none" in shown
