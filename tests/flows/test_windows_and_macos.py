"""Behaviour of Windows and macOS, imposed on Linux. Neither system itself runs these."""

import errno
import os
import platform
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from flows import watching
from flows.cli.failures import explain
from pipeline.store import atomic
from tests.flows.processes import PATIENCE_SECONDS, recorded, result_in, wait_for
from tests.sources.http_server import serving
from tests.studies import FLOWS

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Imitates other systems on Linux")

SYSTEM_PROXY = """
import urllib.request as request
request.getproxies = lambda: request.getproxies_environment() or {{"http": "{url}"}}
"""

PROCESS_GROUPS = """
import subprocess
subprocess.CREATE_NEW_PROCESS_GROUP = 0x200
start = subprocess.Popen.__init__

def start_as_on_windows(*arguments, start_new_session=False, creationflags=0, **options):
    start(*arguments, start_new_session=bool(creationflags & 0x200), **options)

subprocess.Popen.__init__ = start_as_on_windows
"""


@pytest.fixture
def open_files_are_held(monkeypatch):
    """Refuse to rename, replace or remove a file that is open or mapped, even by the product."""

    def guarded(function):
        def call(*paths, **options):
            this = psutil.Process()
            held = {one.path for one in this.open_files()}
            held |= set(Path("/proc/self/maps").read_text().split())
            if held & {os.path.realpath(path) for path in paths}:
                raise PermissionError(errno.EACCES, "Access is denied", str(paths[0]))
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def contents(folder):
    return {name: (folder / name).read_bytes() for name in atomic.files_in(folder)}


def filled(folder, **texts):
    folder.mkdir()
    for name, text in texts.items():
        (folder / name).write_text(text)
    return folder


@pytest.mark.usefixtures("open_files_are_held")
def test_open_files_are_all_named_and_nothing_is_replaced(tmp_path):
    folder = filled(tmp_path / "report", a="old", c="old", gone="old", mine="a note")
    new, before = filled(tmp_path / "new", a="new", b="new", c="new"), contents(folder)
    with (folder / "c").open(), (folder / "gone").open():  # noqa: SIM117
        with pytest.raises(atomic.InUseError, match=r"report/c, .*report/gone\. Close them"):
            atomic.publish(new, folder, ["gone"])
    assert contents(folder) == before
    with (folder / "mine").open():
        atomic.publish(new, folder, ["gone"])
    assert contents(folder) == {"a": b"new", "b": b"new", "c": b"new", "mine": b"a note"}


@pytest.mark.parametrize("has_links", [True, False])
def test_a_failure_part_way_puts_every_file_back(tmp_path, monkeypatch, has_links):
    folder = filled(tmp_path / "report", a="old", gone="old")
    (folder / "z").mkdir()
    new, before = filled(tmp_path / "new", a="new", b="new", z="new"), contents(folder)

    def unsupported(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    if not has_links:
        monkeypatch.setattr(os, "link", unsupported)
    with pytest.raises(IsADirectoryError):
        atomic.publish(new, folder, ["gone"])
    assert contents(folder) == before


@pytest.mark.usefixtures("open_files_are_held")
def test_a_file_that_is_held_for_a_moment_is_waited_for(tmp_path, monkeypatch):
    path = filled(tmp_path / "out", ledger="old") / "ledger"
    with path.open() as scanner:
        monkeypatch.setattr(time, "sleep", lambda seconds: seconds and scanner.close())
        atomic.write_text(path, "new")
    assert contents(path.parent) == {"ledger": b"new"}


@pytest.mark.slow
@pytest.mark.usefixtures("open_files_are_held")
def test_a_run_names_the_table_to_close_and_then_finishes(invoke, study, finished, answer):
    (study.parent / "flows.csv").write_text(FLOWS.replace("1,300,", "1,600,"))
    run, before = ("run", study, "--no-prefect"), contents(finished / "report")
    table, ledger = max(finished.glob("report/*.csv")), finished / "ledger.csv"
    with ledger.open():
        with table.open():
            assert f"replace {table}. Close it" in invoke(*run, "--force", status=1).stderr
        assert contents(finished / "report") == before
        assert f"replace {ledger}. Close it" in invoke(*run, status=1).stderr
    invoke(*run)
    assert result_in(finished) != answer
    assert contents(finished / "report") != before
    assert "1050000" in ledger.read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("open_files_are_held")
def test_what_if_tables_are_replaced_together(invoke, study, finished):
    sweep = ("sweep", study, "--no-prefect", "--vary")
    invoke(*sweep, "solver.q=1")
    (table,) = finished.glob("whatif/*.csv")
    before = {path: path.read_bytes() for path in finished.glob(f"whatif/{table.stem}.*")}
    with table.open():
        assert f"{table.name}. Close it" in invoke(*sweep, "solver.q=2", status=1).stderr
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
@pytest.mark.usefixtures("open_files_are_held")
def test_distances_names_its_open_table(invoke):
    Path("points.csv").write_text("id,lat,lon\na,34.85,-82.39\nb,34.0,-81.03\n")
    with Path("miles.csv").open("w"):
        command = ("distances", "points.csv", "--network", "rail", "--out", "miles.csv")
        assert "replace miles.csv. Close it" in invoke(*command, status=1).stderr
    assert contents(Path()).keys() == {"points.csv", "miles.csv"}


def test_init_gives_a_command_that_windows_can_run(invoke, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Windows")
    assert invoke("init", "R&D (new)").stdout.endswith(' run "R&D (new)/study.toml"\n')
    assert invoke("init", r"C:\ohio").stdout.endswith(" run C:\\ohio/study.toml\n")


@pytest.mark.slow
def test_downloads_under_prefect_keep_the_systems_proxy(shell, study):
    with serving() as proxy, socket.socket() as unreachable:
        unreachable.bind(("127.0.0.1", 0))
        proxy.serve("/flows.csv", FLOWS.encode())
        shell.at_start_up(SYSTEM_PROXY.format(url=proxy.url("")))
        shell.variables = {name: "" for name in os.environ if name.lower().endswith("_proxy")}
        source = f"demand.source=http://localhost:{unreachable.getsockname()[1]}/flows.csv"
        done = shell("run", study, "--until", "ingest", "--set", source).finish()
    assert "1,000,000" in done.output
    assert [request.path for request in proxy.requests] == ["/flows.csv"]


@pytest.mark.slow
def test_ctrl_c_spares_the_server_until_it_has_recorded_the_run(shell, study, out):
    shell.at_start_up(PROCESS_GROUPS)
    run = shell("run", study)
    wait_for((out / ".state/work/disaggregate").exists, pause=0.002, alive=run)
    os.killpg(run.pid, signal.SIGINT)
    assert run.finish(status=1).remarks.endswith("Stopped. Finished work is kept.\n")
    assert [state for _, state in recorded(out, "flow_run")] == ["Crashed"]


@pytest.mark.slow
def test_names_survive_a_system_whose_encoding_is_not_utf_8(shell, study, out):
    terminals = study.parent / "terminals.csv"
    terminals.write_text(terminals.read_text().replace("Greenville", "Cañon → Ō"), "utf-8")
    shell.variables = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    shell("run", study, "--no-prefect").finish()
    assert "Cañon → Ō" in (out / "report/report.html").read_text("utf-8")


@pytest.mark.parametrize("system", ["Windows", "Linux"])
def test_a_file_that_was_created_long_ago_must_still_be_quiet(tmp_path, monkeypatch, system):
    """On Windows, or on its shares, st_ctime is the time of creation."""
    path, stat = filled(tmp_path / "in", flows="half") / "flows", Path.stat

    def created_long_ago(self, **options):
        found = stat(self, **options)
        fields = {name: getattr(found, name) for name in dir(found) if name.startswith("st_")}
        return SimpleNamespace(**fields | {"st_ctime_ns": 0})

    started = path.stat().st_mtime
    if system == "Windows":
        os.utime(path, (0, 0))  # As robocopy does until it has finished.
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(Path, "stat", created_long_ago)
    monkeypatch.setattr(watching, "QUIET_SECONDS", 0.3)
    watching.await_complete([path])
    assert time.time() - started >= 0.29


def test_a_copy_that_locks_its_file_is_waited_for(tmp_path, monkeypatch):
    path = filled(tmp_path / "in", flows="of its full size already") / "flows"
    monkeypatch.setattr(watching, "QUIET_SECONDS", 0.01)

    def in_use(*_):
        raise PermissionError(errno.EACCES, "Permission denied")

    with ThreadPoolExecutor() as threads:
        with monkeypatch.context() as copying:
            copying.setattr(Path, "open", in_use)
            waiting = threads.submit(watching.await_complete, [path])
            assert not wait([waiting], timeout=0.5).done
        waiting.result(PATIENCE_SECONDS)


def test_a_full_disk_is_known_in_the_words_of_windows():
    assert "make room" in explain(OSError(errno.ENOSPC, "There is not enough space on the disk"))
