import os
import shutil
import signal
import socket
import sqlite3
from contextlib import closing

import pytest

from tests.flows.processes import (
    USUAL_STAGES,
    is_running,
    recorded,
    result_in,
    wait_for,
    wait_until_gone,
)


def in_stage(process, out, stage):
    """Wait until a stage is at work, and return the processes that the run has started."""
    wait_for((out / ".state/work" / stage).exists, pause=0.002, alive=process)
    return process.descendants()


@pytest.mark.slow
def test_a_local_server_comes_and_goes_without_noise(shell, study, out, answer):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        shell.variables["HTTP_PROXY"] = f"http://127.0.0.1:{unused.getsockname()[1]}"
        run = shell("run", study)
        (server,) = in_stage(run, out, "ingest")
        listening = [one.laddr.ip for one in server.net_connections() if one.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        assert server.environ()["PREFECT_SERVER_ANALYTICS_ENABLED"] == "false"
        run.finish()
    assert not is_running(server)
    assert result_in(out) == answer
    assert run.stages_run == list(USUAL_STAGES)
    assert all(
        line.split()[0] in USUAL_STAGES for line in run.remarks.splitlines() if line[:1].strip()
    )
    assert dict(recorded(out, "task_run")) == dict.fromkeys(USUAL_STAGES, "Completed")
    assert "Traceback" not in (out / ".state/prefect/server.log").read_text()
    assert not (shell.home / ".prefect").exists()


@pytest.mark.slow
@pytest.mark.parametrize("moment", ["start-up", "distances"])
def test_a_killed_run_leaves_no_server_and_the_next_resumes(shell, study, out, answer, moment):
    run = shell("run", study)
    if moment == "start-up":
        wait_for((out / ".state/prefect/prefect.db").exists, pause=0.002, alive=run)
        started = run.descendants()
    else:
        started = in_stage(run, out, moment)
    run.kill()
    assert started
    resumed = shell("run", study, "--until", "solve").finish()
    wait_until_gone(started)
    assert result_in(out) == answer
    assert ("ingest" in resumed.stages_run) == (moment == "start-up")


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_says_so_and_is_recorded(shell, study, out, number):
    run = shell("run", study)
    started = in_stage(run, out, "distances")
    os.killpg(run.pid, number)
    run.finish(status=1)
    assert run.remarks.splitlines()[len(run.stages_run) :] == ["Stopped. Finished work is kept."]
    assert not any(map(is_running, started))
    assert [state for _, state in recorded(out, "flow_run")] == ["Crashed"]


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["header", "pages", "version"])
@pytest.mark.usefixtures("server_url")  # Its server leaves an empty database in the cache.
def test_a_damaged_home_is_replaced(shell, prefect_cache, study, out, damage):
    arguments = ("run", study, "--only", "terminals")
    path = out / ".state/prefect/prefect.db"
    path.parent.mkdir(parents=True)
    shutil.copy(*prefect_cache.glob("blank-*.db"), path)
    with closing(sqlite3.connect(path)) as database, database:
        if damage == "version":
            database.execute("UPDATE alembic_version SET version_num = 'from-a-later-prefect'")
    if damage != "version":
        whole, kept = path.read_bytes(), 0 if damage == "header" else 200_000
        path.write_bytes(whole[:kept].ljust(len(whole), b"x"))
    assert "Started a new one" in shell(*arguments).finish().remarks
    assert recorded(out, "task_run") == [("terminals", "Completed")]


@pytest.mark.parametrize("place", ["environment", "profile"])
@pytest.mark.slow
def test_a_configured_server_that_is_down_is_named(shell, study, out, place):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unused.getsockname()[1]}/api"
        if place == "environment":
            shell.variables["PREFECT_API_URL"] = url
        else:
            (shell.home / ".prefect").mkdir()
            profile = f'active = "mine"\n[profiles.mine]\nPREFECT_API_URL = "{url}"\n'
            (shell.home / ".prefect/profiles.toml").write_text(profile)
        assert url in shell("run", study).refusal(status=1)
    assert not (out / ".state/prefect").exists()
