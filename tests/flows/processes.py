"""Run the real command in processes of its own, and watch what they do."""

import json
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import httpx
import matplotlib
import psutil

from pipeline.stages.table import stages_of, upstream
from pipeline.study.loading import load_study

PATIENCE_SECONDS = 300
REPOSITORY = Path(__file__).parents[2]
USUAL_STAGES = stages_of(load_study())  # Those of a study that asks for no more.
TO_SOLVE = [*upstream(USUAL_STAGES, "solve"), "solve"]


def wait_for(condition, pause=0.1, alive=None):
    """Poll until `condition` returns something true, and return that."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert alive is None or alive.poll() is None, f"It ended early:\n{alive.remarks}"
        assert time.monotonic() < deadline, f"Gave up waiting.\n{alive.remarks if alive else ''}"
        time.sleep(pause)
    return found


def result_in(out):
    return json.loads((out / "solve/result.json").read_text())


def recorded(out, table):
    with closing(sqlite3.connect(out / ".state/prefect/prefect.db")) as database:
        return database.execute(f"SELECT name, state_name FROM {table} ORDER BY created").fetchall()


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def wait_until_gone(processes):
    wait_for(lambda: not any(map(is_running, processes)))


class Process(subprocess.Popen):
    """Python in a process group of its own, with its output in files that can be read meanwhile."""

    def __init__(self, arguments, logs, **options):
        self._out, self._err = logs.with_suffix(".out"), logs.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            options = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err} | options
            command = [sys.executable, *map(str, arguments)]
            super().__init__(command, start_new_session=True, **options)

    @property
    def output(self):
        return self._out.read_text()

    @property
    def remarks(self):
        return self._err.read_text()

    @property
    def stages_run(self):
        words = map(str.split, self.remarks.splitlines())
        return [line[0] for line in words if line[2:3] == ["s"]]

    def descendants(self):
        with suppress(psutil.NoSuchProcess):
            return psutil.Process(self.pid).children(recursive=True)
        return []

    def finish(self, status=0):
        assert self.wait(PATIENCE_SECONDS) == status, self.remarks
        assert "Traceback" not in self.remarks
        return self

    def refusal(self, status=2):
        """Return the one line that a failed command printed."""
        self.finish(status)
        assert self.output == ""
        (message,) = [line for line in self.remarks.splitlines() if line.startswith("Error: ")]
        assert self.remarks.endswith(message + "\n")
        return message


class Shell:
    """A user's shell, with a home folder of its own and no Prefect settings."""

    def __init__(self, folder):
        self.folder, self.home = folder, folder / "home"
        self.home.mkdir()
        self.variables = {}
        self._started = []
        # Tests started in the background ignore Ctrl-C, and their children would inherit that.
        signal.signal(signal.SIGINT, signal.default_int_handler)

    def at_start_up(self, code):
        """Have every Python that is started from now on, children too, run `code` first."""
        (self.folder / "start-up").mkdir()
        (self.folder / "start-up/sitecustomize.py").write_text(code)

    def python(self, *arguments, **options):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "DASK_"))}
        path = os.pathsep.join(map(str, [REPOSITORY, self.folder / "start-up"]))
        own = {"HOME": str(self.home), "PYTHONPATH": path, "DO_NOT_TRACK": "1"}
        own["USERPROFILE"] = own["HOME"]  # Its name on Windows.
        # Matplotlib would list the system's fonts again for each new home.
        own["MPLCONFIGDIR"] = matplotlib.get_cachedir()
        environment = inherited | own | self.variables
        logs = self.folder / f"process-{len(self._started)}"
        self._started.append(Process(arguments, logs, env=environment, cwd=self.folder, **options))
        return self._started[-1]

    def __call__(self, *arguments, **options):
        """Start `intermodal`."""
        return self.python("-m", "flows.cli", *arguments, **options)

    def close(self):
        for process in self._started:
            if process.poll() is None:
                for one in [*process.descendants(), process]:
                    with suppress(psutil.NoSuchProcess):
                        one.kill()
                process.wait()


class Api:
    """A Prefect server's records of one output folder, as its UI reads them."""

    def __init__(self, url, out):
        self.url, self.out = url, out

    def post(self, path, body=None):
        def answered():
            reply = httpx.post(f"{self.url}/{path}", json=body or {}, timeout=120, trust_env=False)
            # The server says 503 while SQLite is busy, and Prefect's own client asks again too.
            return reply.status_code != 503 and reply

        return wait_for(answered).raise_for_status().json()

    def flow_runs(self, state=None):
        """Return the runs, or those in a state of some name, oldest first."""
        body = {"sort": "EXPECTED_START_TIME_ASC"}
        if state:
            body["flow_runs"] = {"state": {"name": {"any_": [state]}}}
        runs = self.post("flow_runs/filter", body)
        return [run for run in runs if run["parameters"].get("out") == str(self.out)]

    def tasks(self, run):
        """Return a finished run's tasks by name, once the server has recorded how they ended."""

        def settled():
            tasks = self.post("task_runs/filter", {"flow_runs": {"id": {"any_": [run["id"]]}}})
            return all(task["end_time"] for task in tasks) and tasks

        return {task["name"]: task for task in wait_for(settled)}

    def states(self, run, count):
        wait_for(lambda: len(self.tasks(run)) >= count)
        return {name: task["state_name"] for name, task in self.tasks(run).items()}

    def logs(self, run):
        return self.post("logs/filter", {"logs": {"flow_run_id": {"any_": [run["id"]]}}})

    def artifacts(self, run):
        found = self.post("artifacts/filter", {"artifacts": {"flow_run_id": {"any_": [run["id"]]}}})
        return {artifact["key"]: artifact["data"] for artifact in found}
