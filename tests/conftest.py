import gc
import os
import shutil
import tempfile
from pathlib import Path

import certifi
import pytest
from hypothesis import settings

from tests import shared_networks
from tests.studies import run_study, small_study

# Every property test draws the same examples on every run. To look further afield, pass
# `--hypothesis-profile=unseeded --hypothesis-seed=N`.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("unseeded", derandomize=False, deadline=None, database=None)
settings.load_profile("seeded")

# The libraries and the collected tests are a million objects that stay alive. Python's default
# has the garbage collector go over them again and again, for a tenth of the tests' time.
gc.set_threshold(20_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _shared_networks():
    with shared_networks.sharing():
        yield


@pytest.fixture
def routed_afresh():
    """For a test that two runs agree: its first run shares no network with an earlier one."""
    shared_networks.forget()


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public files, which the project does not carry."""
    folder = os.environ.get("INTERMODAL_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("INTERMODAL_REFERENCE_DATA does not name a folder of real public files")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def _caches(tmp_path_factory):
    return tmp_path_factory.mktemp("caches")


@pytest.fixture(autouse=True)
def private_cache(_caches, monkeypatch):
    """Keep every test out of the user's download cache."""
    monkeypatch.setenv("INTERMODAL_CACHE", tempfile.mkdtemp(dir=_caches))


@pytest.fixture
def one_authority(_caches, monkeypatch):
    """Trust one public authority. Each client would take longer to load them all than to ask."""
    end = "-----END CERTIFICATE-----\n"
    path = Path(tempfile.mkdtemp(dir=_caches), "authority.pem")
    path.write_text(certifi.contents().partition(end)[0] + end)
    monkeypatch.setattr(certifi, "where", lambda: str(path))
    for name in ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="session")
def _solved_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("solved")
    run_study(small_study(folder), folder / "out", until="solve")
    return folder


@pytest.fixture
def solved(_solved_once, tmp_path):
    """The small study's file and its output folder, run as far as solve. Each test has a copy."""
    folder = shutil.copytree(_solved_once, tmp_path / "solved")
    return folder / "study.toml", folder / "out"
