"""Imports run one way, and a name has one job."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]

# A package uses only those on later lines. docs/development.md explains them.
LAYERS = """
api
results whatif
stages
published
checks
report store
analysis
siting
value
market
demand network
sources
study
arrays earth errors files identity lazy ledger locations memo progress text threads
""".strip().splitlines()
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}

PATHS = sorted(path for top in ("pipeline", "flows") for path in (ROOT / top).rglob("*.py"))
TREES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text("utf-8")
    )
    for path in PATHS
}
LIBRARY = [module for module in TREES if module.startswith("pipeline.")]


def imports_of(module):
    """Yield all that a module imports, inside functions and for type checking too."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in TREES else node.module


def test_the_library_does_not_know_how_it_is_run():
    packages = {name.split(".")[0] for module in LIBRARY for name in imports_of(module)}
    assert "pandas" in packages
    assert not packages & {"prefect", "prefect_dask", "distributed", "flows"}


def test_every_package_uses_only_those_below_it():
    assert {module.split(".")[1] for module in LIBRARY} == DEPTH.keys()
    for module in LIBRARY:
        for name in imports_of(module):
            assert name != "pipeline", f"{module} imports the public interface"
            if name.startswith("pipeline."):
                user, used = module.split(".")[1], name.split(".")[1]
                allowed = (
                    user == used or DEPTH[used] > DEPTH[user] or DEPTH[used] == len(LAYERS) - 1
                )
                assert allowed, f"{module} imports {name}"


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: set(imports_of(module)) & TREES.keys() for module in TREES}
    assert len([*TopologicalSorter(graph).static_order()]) == len(TREES)


def test_no_two_classes_share_a_name():
    nodes = (node for module in LIBRARY for node in TREES[module].body)
    names = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []
