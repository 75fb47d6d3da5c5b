"""The code's identity follows the source and the templates, and nothing else."""

import shutil

import pytest

from pipeline.identity import checksum_of_source, code_identity
from pipeline.locations import SOURCE


@pytest.fixture
def package(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(SOURCE, tmp_path / "elsewhere", ignore=ignored)


def test_another_installation_of_the_same_code_has_the_same_identity(package):
    for path in (package / "api.py", package / "report/templates/page.html"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    for name in ("data/reference/ports.csv", "store/__pycache__/atomic.pyc", ".DS_Store"):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text("no source")
    assert checksum_of_source(package) == code_identity()


@pytest.mark.parametrize("name", ["report/verdict.py", "report/templates/page.css", "new.sql"])
def test_any_edit_changes_the_identity(package, name):
    with (package / name).open("a") as file:
        file.write(" ")
    assert checksum_of_source(package) != code_identity()
