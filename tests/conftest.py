import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def reference_data():
    """The folder of real public files, which the project does not carry."""
    folder = os.environ.get("INTERMODAL_REFERENCE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("INTERMODAL_REFERENCE_DATA does not name a folder of real public files")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def private_cache(tmp_path_factory, monkeypatch):
    """Keep every test out of the user's download cache."""
    monkeypatch.setenv("INTERMODAL_CACHE", str(tmp_path_factory.mktemp("cache")))
