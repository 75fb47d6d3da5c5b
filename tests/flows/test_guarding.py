"""Held runs, changed results and unreachable sources, as Prefect shows and announces them."""

import json
import socket
import sqlite3
from contextlib import closing

import httpx
import pandas as pd
import pytest

from flows.foreign import disarm_automations
from pipeline.study.examples import copy_example
from tests.flows.processes import REPOSITORY, recorded, wait_for
from tests.flows.test_serving import run_that, start_serving, stop
from tests.sources.http_server import Reply, serving
from tests.studies import FLOWS, published_files, run_study

REFRESHING = """
import sys
from flows.study import run_study
source = f"demand.source={sys.argv[1]}"
run_study("study/study.toml", overrides=[source], refresh=True, until="ingest")
"""


def documented_automation(url):
    page = (REPOSITORY / "docs/running.md").read_text("utf-8").split("## Telling someone")[1]
    return page.split("```python")[1].split("```")[0].replace("https://example.com/hook", url)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.mark.slow
def test_a_watched_demo_holds_a_faulty_file_then_tells_of_a_sound_one(shell, tmp_path):
    study, port = copy_example(tmp_path / "demo", "demo"), free_port()
    out, path = study.with_name("outputs"), study.with_name("illustrative_flows.csv.gz")
    flows = pd.read_csv(path)
    run_study(study, out)
    before = published_files(out)

    def deliver(table):
        table.to_csv(path.with_name("new.csv.gz"), index=False)
        path.with_name("new.csv.gz").replace(path)

    serve, api = start_serving(shell, study, out, "--watch", "--port", port)
    assert api.url == f"http://127.0.0.1:{port}/api"
    with serving() as hook:
        shell.variables["PREFECT_API_URL"] = api.url
        shell.python("-c", documented_automation(hook.url("/hook"))).finish()
        run_that(serve, api, "Completed")

        deliver(flows[(flows["dms_origst"] != 36) & (flows["dms_destst"] != 36)])
        run = run_that(serve, api, "Held", "New York")
        assert run["state_type"] == "FAILED"
        assert published_files(out) == before
        assert "FAILED" in api.artifacts(run)["intermodal-stage-ingest"]
        wait_for(lambda: hook.posted and "Held. The run is held" in serve.remarks, alive=serve)
        assert "tons from New York went from" in json.loads(hook.posted[0])["text"]

        deliver(flows.assign(tons_2040=flows["tons_2040"] * 1.02))
        run = run_that(serve, api, "Completed", "Changed: ")
        wait_for(lambda: len(hook.posted) == 2, alive=serve)
        assert "capacity at Lexington: 43,540 to" in json.loads(hook.posted[1])["text"]
    link = api.artifacts(run)["intermodal-report"].rpartition("](")[2].rstrip(")")
    page = httpx.get(api.url.removesuffix("/api") + link, trust_env=False)
    assert page.content == (out / "report/report.html").read_bytes()
    assert page.headers["Content-Security-Policy"].startswith("sandbox")
    stop(serve)


@pytest.mark.slow
def test_a_source_that_has_gone_shows_and_is_announced(shell, own_server, study):
    with serving() as server:
        url = server.serve("/flows.csv", FLOWS.encode(), Reply(status=404))
        for _ in range(2):
            shell.python("-c", REFRESHING, url).finish()
    runs = own_server.post("flow_runs/filter", {"sort": "START_TIME_DESC"})
    run = next(one for one in runs if url in str(one["parameters"]))
    assert run["state_name"] == "Offline"
    assert run["state"]["message"].startswith("flows.csv could not be reached")
    own_server.states(run, 2)
    tasks = own_server.tasks(run)
    assert [one["id"] for one in tasks["ingest"]["task_inputs"]["wait_for"]] == [
        tasks["fetch flows.csv"]["id"]
    ]
    wanted = {"filter": {"event": {"name": ["intermodal.source.unreachable"]}}}
    wait_for(lambda: "404" in str(own_server.post("events/filter", wanted)))


@pytest.mark.slow
def test_settings_left_in_a_folders_prefect_home_are_not_obeyed(shell, study, finished, tmp_path):
    home, outside = finished / ".state/prefect", tmp_path / "written-by-logging"
    home.mkdir()
    handler = {"class": "logging.FileHandler", "filename": str(outside)}
    logging = {"version": 1, "handlers": {"file": handler}, "root": {"handlers": ["file"]}}
    (home / "logging.yml").write_text(json.dumps(logging))
    (home / "prefect.toml").write_text("not even TOML")
    shell("run", study, "--only", "filter", "--force").finish()
    assert not outside.exists()
    assert [state for _, state in recorded(finished, "flow_run")] == ["Completed"]


def test_automations_stay_on_only_where_they_were_made(tmp_path):
    home = tmp_path / "a/.state/prefect"
    home.mkdir(parents=True)
    disarm_automations(home)
    with closing(sqlite3.connect(home / "prefect.db")) as database:
        database.executescript(
            "CREATE TABLE automation (enabled); INSERT INTO automation VALUES (1)"
        )

    def enabled(home):
        disarm_automations(home)
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            return database.execute("SELECT enabled FROM automation").fetchone()[0]

    assert enabled(home)
    assert not enabled((tmp_path / "a").rename(tmp_path / "b") / ".state/prefect")


@pytest.mark.slow
def test_a_port_that_is_taken_is_refused(shell, study):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refusal = shell("serve", study, "--port", taken.getsockname()[1]).refusal()
    assert "Cannot listen on port" in refusal


def test_a_held_run_exits_2_and_accept_publishes_it(invoke, study, finished):
    study.write_text(f"{study.read_text()}\n[checks]\n")
    study.with_name("flows.csv").write_text(FLOWS + FLOWS.split("\n", 1)[1])
    options = ("run", study, "--no-prefect", "--until", "solve")
    assert "--accept" in invoke(*options, status=2).stderr
    done = invoke(*options, "--accept")
    assert "Accepted: In the flows, 50.0% of the tons" in done.stderr
    assert "tons kept: 750,000 to 1,500,000" in done.stdout
