import json
import logging
import os
import signal
import socket

import pytest

from flows import cluster
from flows.cluster import cluster_for
from flows.errors import ServiceError
from pipeline.errors import InputError
from pipeline.store.notes import collecting_warnings
from pipeline.study.settings import Execution
from tests.flows.processes import TO_SOLVE, result_in, wait_for, wait_until_gone

distributed = pytest.importorskip("distributed")

DASK = ("--set", "execution.runner=dask")

MAPPING = """
import sys
from pathlib import Path
from flows.runners import map_tasks
from pipeline.errors import InputError
from pipeline.study.catalogue import find_source
from pipeline.stages.table import STAGES, upstream
from pipeline.study.settings import Execution
from functools import partial
from prefect import flow

@flow
def cases(out: str):
    execution = Execution(runner=sys.argv[1], workers=2)
    print(map_tasks(partial(upstream, STAGES), ["disaggregate", "ingest", "select"], execution))
    try:
        map_tasks(find_source, ["faf5", "faf55"], execution)
    except InputError as error:
        print(error)

if __name__ == "__main__":
    cases(str(Path("outputs/study").absolute()))
"""

DYING_WORKERS = """
import os, sys

if "--multiprocessing-fork" in sys.orig_argv:
    for number in range({deaths}):
        try:
            os.mkdir(f"death-{{number}}")
        except FileExistsError:
            continue
        os.kill(os.getpid(), 9)
"""


@pytest.fixture
def scheduler(shell):
    """A scheduler and two workers, each a process, as a user would start them."""
    card = shell.folder / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    common = (*local, "--scheduler-file", card)
    process = shell.python("-m", "distributed.cli.dask_scheduler", "--port", "0", *common)
    wait_for(lambda: card.exists() and card.read_text().rstrip().endswith("}"), alive=process)
    worker = ("-m", "distributed.cli.dask_worker", "--no-nanny", "--nthreads", "1", *common)
    workers = [shell.python(*worker, "--name", name) for name in ("first", "second")]
    address = json.loads(card.read_text())["address"]
    with distributed.Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=300)
        yield client, workers


@pytest.mark.slow
def test_a_lost_worker_changes_nothing(shell, own_server, scheduler, study, out, undisturbed):
    client, (doomed, _) = scheduler
    workers = client.scheduler_info()["workers"]
    (address,) = [address for address, about in workers.items() if about["name"] == "first"]
    # Frozen, it cannot finish what it is given, so it is sure to be lost with work in hand.
    doomed.send_signal(signal.SIGSTOP)
    run = shell("run", study, *DASK, "--set", f"execution.address={client.scheduler.address}")
    wait_for(lambda: client.processing()[address], alive=run)
    doomed.kill()
    run.finish()

    assert client.scheduler_info()["n_workers"] == 1
    assert result_in(out) == result_in(undisturbed)
    for table in undisturbed.glob("distances/*"):
        assert (out / "distances" / table.name).read_bytes() == table.read_bytes()
    (flow_run,) = own_server.flow_runs("Completed")
    wait_for(lambda: {"route-chunk-1", "solve-scenarios-1"} <= set(own_server.tasks(flow_run)))


@pytest.mark.slow
@pytest.mark.parametrize("mode", [["--no-prefect"], []])
def test_a_local_cluster_gives_the_same_result_and_ends(shell, study, out, answer, mode):
    run = shell("run", study, *DASK, "--set", "execution.workers=2", "--until", "solve", *mode)
    wait_for((out / ".state/distances.json").exists, alive=run)
    started = run.descendants()
    assert sum("spawn_main" in str(one.cmdline()) for one in started) == 2
    run.finish()
    assert [line.split()[0] for line in run.remarks.splitlines() if line[:1].strip()] == TO_SOLVE
    assert result_in(out) == answer
    wait_until_gone(started)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_leaves_no_worker(shell, study, out, name):
    run = shell("run", study, *DASK, "--set", "execution.workers=2", "--no-prefect")
    wait_for((out / ".state/distances.json").exists, pause=0.01, alive=run)
    started = run.descendants()
    assert len(started) >= 2
    if name == "SIGKILL":
        run.kill()
    else:
        os.killpg(run.pid, signal.SIGINT)
        run.finish(status=1)
    wait_until_gone(started)


@pytest.mark.slow
def test_a_worker_that_dies_as_the_cluster_starts_is_replaced(shell, study, finished, answer):
    shell.at_start_up(DYING_WORKERS.format(deaths=1))
    (finished / "solve/result.json").unlink()
    options = ("--set", "execution.workers=2", "--no-prefect", "--only", "solve")
    assert shell("run", study, *DASK, *options).finish().stages_run == ["solve"]
    assert (shell.folder / "death-0").exists()
    assert result_in(finished) == answer


@pytest.mark.slow
def test_workers_that_never_start_are_explained(shell, study, finished, answer):
    shell.at_start_up(DYING_WORKERS.format(deaths=100))
    options = ("--set", "execution.workers=1", "--no-prefect", "--only", "solve", "--force")
    message = shell("run", study, *DASK, *options).refusal(status=1)
    assert "Dask cluster failed to start" in message
    assert "execution.runner=threads" in message
    assert result_in(finished) == answer


@pytest.mark.slow
@pytest.mark.parametrize("runner", ["threads", "dask"])
def test_mapped_tasks_keep_their_order_and_their_errors(shell, own_server, runner):
    (shell.folder / "mapping.py").write_text(MAPPING)
    shell.variables["PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL"] = "CRITICAL"
    results, error = shell.python("mapping.py", runner).finish().output.splitlines()
    assert results == "[['ingest', 'select'], [], ['ingest']]"
    assert "Did you mean 'faf5'?" in error
    (run,) = own_server.flow_runs("Completed")
    states = own_server.states(run, 5)
    assert (states["upstream-3"], states["find-source-2"]) == ("Completed", "Failed")


@pytest.mark.slow
def test_a_workers_warning_reaches_the_stage():
    execution = Execution(runner="dask", workers=1)
    with cluster_for(execution) as mapper, collecting_warnings() as warnings:
        list(mapper(logging.getLogger("pipeline.network").warning, ["An island.", "A gap."]))
    assert warnings == ["An island.", "A gap."]


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        execution = Execution(runner="dask", address=address)
        with cluster_for(execution) as mapper, pytest.raises(ServiceError, match=address):
            mapper(abs, [1])


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr(cluster, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"intermodal-siting\[dask\]"):
        cluster.require_runner(Execution(runner="dask"))
