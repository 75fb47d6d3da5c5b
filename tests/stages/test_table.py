import re
from dataclasses import replace
from pathlib import Path

import pytest

from pipeline.errors import UndeclaredError
from pipeline.stages.context import DeclaredStudy
from pipeline.stages.runs import Run
from pipeline.stages.table import STAGES, stages_of
from pipeline.study.loading import load_study
from pipeline.study.settings import Study
from tests.studies import run_study


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"terminals": {"generate": {"count": 1}}},
        {"opportunities": {}},
        {
            "ports": {"source": "bundled"},
            "shippers": {"path": "x"},
            "opportunities": {},
            "finance": {},
        },
    ],
)
def test_each_stage_reads_only_what_an_earlier_one_writes(settings):
    written = set()
    for stage in stages_of(Study(**settings)).values():
        assert set(stage.reads) <= written
        files = (*stage.writes, *(stage.may_write if settings else ()), "notes.json", "")
        written |= {f"{stage.name}/{name}" for name in files}


def test_the_docs_list_the_stages_and_their_files():
    page = (Path(__file__).parents[2] / "docs/stages.md").read_text()
    rows = re.findall(r"^\| `([a-z]+)` \| (.+?) \| (.*?) ?\|$", page, re.MULTILINE)
    assert rows == [(s.name, s.summary, ", ".join(s.needs)) for s in list(STAGES.values())[:-1]] + [
        ("report", STAGES["report"].summary, "all the others")
    ]
    written = {f"{s.name}/{name}" for s in STAGES.values() for name in (*s.writes, *s.may_write)}
    listed = set(re.findall(r"`(\w+/\w+\.(?:parquet|json|csv))`", page))
    assert {"scenarios/lanes.parquet", "solve/result.json"} < listed <= written


@pytest.mark.parametrize("kind", ["bundled", "reads", "settings", "files"])
def test_a_stage_cannot_use_what_it_does_not_declare(solved, kind):
    run = Run(load_study(solved[0]), solved[1])
    run_study(*solved, until="analyse")
    declaring = [
        s
        for s in run.store.stages.values()
        if (run.inputs([s.name]) if kind == "files" else getattr(s, kind))
        and (s.name, kind) != ("analyse", "bundled")  # With no trains, it names no markets.
    ]
    assert len(declaring) >= 3
    for stage in declaring:
        run.store.stages[stage.name] = replace(stage, **{kind: ()})
        with pytest.raises(UndeclaredError):
            run.execute(stage.name, force=True)
        run.store.stages[stage.name] = stage


def test_one_key_of_a_section_does_not_open_the_others():
    study = DeclaredStudy(Study(demand={"year": 2040}), ["demand.year", "solver"], [])
    assert (study.demand.year, study.solver.seed) == (2040, 0)
    uses = [
        lambda: study.demand.unit,
        lambda: study.demand.model_dump(),
        lambda: study.options(),
        lambda: study.files("demand.path"),
        lambda: study.model_dump(),
    ]
    for use in uses:
        with pytest.raises(UndeclaredError):
            use()


def test_bundled_files_are_reached_only_through_the_check():
    sources = (Path(__file__).parents[2] / "pipeline").rglob("*.py")
    assert [p.name for p in sources if re.search(r"\bDATA\b|__file__", p.read_text())] == [
        "locations.py"
    ]
