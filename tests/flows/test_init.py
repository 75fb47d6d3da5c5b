"""What `init` writes for one project and for a state, and the flags that it refuses."""

import shlex
from pathlib import Path

import pandas as pd
import pytest

from pipeline.locations import EXAMPLES
from pipeline.sources.terminals import read_terminals
from pipeline.study.draft import Draft
from pipeline.study.loading import load_study

SITE = "--site 'Montgomery, AL' --railroad CSX"
NAME = "Montgomery, AL project"
STUDY, TABLE = Path("new/study.toml"), Path("new/project.csv")
PUBLIC = ["model.objective=public", "finance.sponsor=public"]


@pytest.fixture
def init(invoke):
    return lambda flags, **expected: invoke("init", "new", *shlex.split(flags), **expected)


def assert_is_the_national_example_but_for(*changes):
    usual = ["solver.q=1", "out=outputs", "opportunities.track=narn", "checks={}"]
    expected = load_study(EXAMPLES / "national.toml", [*usual, *changes])
    assert load_study(STUDY).model_dump() == expected.model_dump()
    assert max(map(len, STUDY.read_text("utf-8").splitlines())) <= 100


def test_a_states_own_study_has_no_railroad_and_a_public_sponsor(init):
    assert not init("--states WI").stderr
    assert_is_the_national_example_but_for(
        "name=All railroads in Wisconsin, 2040",
        "region.states=['WI']",
        "terminals.railroad=none",
        *PUBLIC,
    )
    assert load_study(STUDY).across_railroads


@pytest.mark.parametrize(("sponsor", "changes"), [("Public", PUBLIC), ("railroad", [])])
def test_a_railroads_study_may_have_either_sponsor(init, sponsor, changes):
    init(f"--states WI --railroad CN --sponsor {sponsor}")
    assert_is_the_national_example_but_for(
        "name=CN in Wisconsin, 2040", "region.states=['WI']", "terminals.railroad=CN", *changes
    )


@pytest.mark.parametrize(("flags", "changes"), [("", []), ("--sponsor public", PUBLIC)])
def test_a_projects_study_must_open_it_and_looks_for_sites_like_it(init, flags, changes):
    done = init(f"--site 'dillon, sc' --railroad csxt {flags}")
    name = "Dillon, SC project"
    assert_is_the_national_example_but_for(
        f"name={name} on CSX, 2040",
        "region.states=['SC', 'NC']",
        "terminals.railroad=CSX",
        f"terminals.path={TABLE.name}",
        f"solver.must_open=['{name}']",
        *(f"opportunities.like={name}", "opportunities.count=3", "opportunities.apart_miles=25"),
        *changes,
    )
    assert TABLE.read_text().splitlines() == [
        "terminal,role,railroad,lat,lon",
        f'"{name}",candidate,CSX,34.42,-79.37',
    ]
    assert "34.42, -79.37, the point of Dillon, SC itself" in done.stdout
    assert "in project.csv" in done.stdout
    assert not done.stderr


def test_the_project_is_read_back_whole_and_keeps_its_name_beside_a_namesake(init, caplog):
    done = init(f"{SITE} --shuttle mobile --trains 2 --capacity 20,000 --cost $3.5M")
    assert "20,000 lifts a year, built for $3,500,000" in done.stdout
    assert "assumed" not in done.stdout
    yards = Path("yards.csv")
    yards.write_text('terminal,railroad,lat,lon\n"Montgomery, AL",CSX,32.37,-86.3\n')
    terminals = read_terminals([TABLE, yards], railroad="CSX").set_index("terminal")
    assert terminals["role"].to_dict() == {NAME: "candidate", "Montgomery, AL": "own"}
    figures = terminals.loc[NAME, ["capacity", "construction_cost", "serves", "trains_per_week"]]
    assert figures.tolist() == [20_000, 3_500_000, "USMOB", 2]
    assert not caplog.text


def test_a_shuttles_trains_are_assumed_if_none_are_given(init):
    assert "3 trains a week, which is assumed" in init(f"{SITE} --shuttle USMOB").stdout
    assert pd.read_csv(TABLE)["trains_per_week"].tolist() == [3]


@pytest.mark.parametrize(
    ("railroad", "warning"),
    [("UP", "UP does not seem to reach Montgomery, AL"), ("IAIS", "not in the bundled table")],
)
def test_a_site_off_the_railroads_track_draws_a_warning(init, railroad, warning):
    assert warning in init(f"--site 'Montgomery, AL' --railroad {railroad}").stderr


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"{SITE} --trains 3", "--trains together with --shuttle"),
        (f"{SITE} --cost 3M", "--cost together with --capacity"),
        (f"{SITE} --states AL", "--site and --states each write a different study"),
        (f"{SITE} --example demo", "--site and --example each"),
        (f"{SITE} --sponsor state", "must be railroad or public"),
        (f"{SITE} --shuttle Atlanta", "no bundled port"),
        ("--site 36104", "--site together with --railroad"),
        ("--site 36104 --railroad Norfork", "one known railroad"),
        ("--states WI --capacity 20000", "--capacity together with --site"),
        ("--states WI --shuttle Mobile", "--shuttle together with --site"),
        ("--states WI --sponsor railroad", "--sponsor railroad needs --railroad"),
        ("--states WI --example demo", "--states and --example each"),
        ("--sponsor public", "--sponsor together with --states or --site"),
    ],
)
def test_senseless_flags_are_refused_and_nothing_is_written(init, flags, cause):
    assert cause in " ".join(init(flags, status=2).stderr.split())
    assert not STUDY.parent.exists()


def test_a_project_that_is_there_is_kept(init):
    TABLE.parent.mkdir()
    TABLE.write_text("mine")
    assert "already exists" in init(SITE, status=2).stderr
    assert [path.read_text() for path in TABLE.parent.iterdir()] == ["mine"]


def test_a_draft_edits_a_key_only_in_its_own_section():
    draft = Draft('[a]\nq = [\n  1,\n]\n\n# About b\n[b]\n\n[b.c]\nq = 2  # kept\nr = "x"\n')
    draft.set("a.q", 'say "\\1"')
    draft.set("b.q", 3)
    draft.remove("b.c.r")
    assert draft.text == (
        '[a]\nq = "say \\"\\\\1\\""\n\n# About b\n[b]\nq = 3\n\n[b.c]\nq = 2  # kept\n'
    )
