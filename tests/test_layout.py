"""Imports run one way."""

import ast
from pathlib import Path

import pytest

PIPELINE = Path(__file__).parents[1] / "pipeline"
SHARED = ("errors", "progress", "locations")


def imports_under(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_library_does_not_know_how_it_is_run():
    packages = {name.split(".")[0] for name in imports_under(PIPELINE)}
    assert "pandas" in packages
    assert not packages & {"prefect", "prefect_dask", "distributed", "flows"}


@pytest.mark.parametrize("package", ["sources", "demand", "network", "siting", "report"])
def test_the_subpackages_stand_alone(package):
    names = [name.split(".") for name in imports_under(PIPELINE / package)]
    used = {parts[1] for parts in names if parts[0] == "pipeline"}
    assert package in used
    assert used <= {package, *SHARED}
