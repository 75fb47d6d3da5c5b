import os
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flows.cli import app
from tests.flows.processes import Api, Shell, result_in, wait_for
from tests.studies import run_study, small_study

HOST_A_SERVER = """
import sys
from pathlib import Path
from flows.server import prefect_server

with prefect_server(Path("server"), scheduling=True) as server:
    print(server.api_url, flush=True)
    sys.stdin.read()
"""


@pytest.fixture(scope="session")
def prefect_cache(tmp_path_factory):
    """One cache of Prefect's empty database and UI, which are slow to make."""
    folder = tmp_path_factory.mktemp("shared-cache") / "prefect"
    folder.mkdir()
    return folder


@pytest.fixture
def shell(tmp_path, private_cache, prefect_cache):
    with suppress(OSError):  # Windows lets few users make links, and this one only saves time.
        (Path(os.environ["INTERMODAL_CACHE"]) / "prefect").symlink_to(prefect_cache)
    shell = Shell(tmp_path)
    yield shell
    shell.close()


@pytest.fixture
def invoke(tmp_path, monkeypatch):
    """Call a command in this process, which is quicker where no server is involved."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments, status=0):
        done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done

    return call


@pytest.fixture(scope="session")
def server_url(tmp_path_factory, prefect_cache):
    shell = Shell(tmp_path_factory.mktemp("server"))
    shell.variables["INTERMODAL_CACHE"] = str(prefect_cache.parent)
    host = shell.python("-c", HOST_A_SERVER, stdin=subprocess.PIPE)
    try:
        wait_for(lambda: host.output.endswith("\n"), alive=host)
        yield host.output.strip()
        host.stdin.close()
        host.finish()
    finally:
        shell.close()


@pytest.fixture
def own_server(shell, server_url, out):
    """Configure the shell with a server that is already up, as a user with their own would."""
    shell.variables["PREFECT_API_URL"] = server_url
    return Api(server_url, out)


@pytest.fixture
def study(tmp_path):
    return small_study(tmp_path / "study")


@pytest.fixture
def out(tmp_path):
    """The default output folder of `study`, for a command typed in `shell`."""
    return tmp_path / "outputs" / "study"


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The output folder of a run that nothing went wrong in."""
    folder = tmp_path_factory.mktemp("undisturbed")
    run_study(small_study(folder), folder / "out")
    return folder / "out"


@pytest.fixture
def answer(undisturbed):
    return result_in(undisturbed)


@pytest.fixture
def finished(undisturbed, study, out):
    """Fill `out` as a whole run of `study` leaves it."""
    shutil.copytree(undisturbed, out)
    for record in out.glob("runs/*.json"):  # Or they would be another study's results.
        record.write_text(record.read_text().replace(str(undisturbed.parent), str(study.parent)))
    return out
