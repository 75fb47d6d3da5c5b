"""The study that `init --states --railroad` writes."""

import pytest

from pipeline import InputError
from pipeline.locations import EXAMPLES
from pipeline.study.examples import write_regional_study
from pipeline.study.loading import load_study

NATIONAL = load_study(EXAMPLES / "national.toml")


def test_it_is_the_national_example_for_one_terminal_in_those_states(tmp_path):
    path = write_regional_study(tmp_path / "ohio", ["OH,IN"], "NS")
    changes = ["region.states=['OH', 'IN']", "terminals.railroad=NS", "solver.q=1", "out=outputs"]
    changes += ["opportunities.track=narn", "checks={}"]
    expected = load_study(NATIONAL.path, [*changes, "name=NS in Ohio and Indiana, 2040"])
    assert load_study(path).model_dump() == expected.model_dump()
    assert path.read_text().startswith("# Where would a new NS terminal pay in Ohio and Indiana?\n")
    assert [*path.parent.iterdir()] == [path]


@pytest.mark.parametrize(
    ("typed", "codes"),
    [
        (["oh, in,"], ("OH", "IN")),
        (["OH IN"], ("OH", "IN")),
        (["West Virginia", "39,Ohio"], ("WV", "OH")),
        (["Washington DC"], ("DC",)),
        ([",".join(NATIONAL.region.states)], NATIONAL.region.states),
    ],
)
def test_states_are_read_as_people_type_them(tmp_path, typed, codes):
    path = write_regional_study(tmp_path, typed, "NS")
    assert load_study(path).region.states == codes
    assert max(map(len, path.read_text().splitlines())) <= 100


@pytest.mark.parametrize(
    ("typed", "mark"),
    [
        ("Norfolk Southern Railway", "NS"),
        ("csxt", "CSX"),
        ("CPKC", "CPKC"),
        ('"Union Pacific"', "UP"),
    ],
)
def test_only_the_railroads_mark_reaches_the_file(tmp_path, typed, mark):
    assert load_study(write_regional_study(tmp_path, ["IL"], typed)).terminals.railroad == mark


@pytest.mark.parametrize(
    ("states", "railroad", "cause"),
    [
        ("OH,Indianna", "NS", "no state 'Indianna'. Did you mean 'Indiana'?"),
        ("New Carolina", "NS", "no state 'New Carolina'"),
        ('OH"]\nx = ["', "NS", "no state"),
        ("OH,HI", "NS", "do not reach Hawaii"),
        (" , ", "NS", "No state"),
        ("OH", "", "one known railroad"),
        ("OH", "NS, CSX", "one known railroad"),
        ("OH", "Norfork", "one known railroad"),
        ("OH", 'NS"\nclosed = "\\1', "one known railroad"),
    ],
)
def test_bad_states_and_railroads_are_refused_and_nothing_is_written(
    tmp_path, states, railroad, cause
):
    with pytest.raises(InputError) as refusal:
        write_regional_study(tmp_path / "new", [states], railroad)
    assert cause in str(refusal.value)
    assert not (tmp_path / "new").exists()


def test_the_capital_is_not_the_state_of_washington(tmp_path):
    path = write_regional_study(tmp_path, ["Washington, DC, Maryland"], "CSX")
    assert load_study(path).region.states == ("DC", "MD")


def test_a_study_that_is_there_is_kept(tmp_path):
    (tmp_path / "study.toml").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        write_regional_study(tmp_path, ["OH"], "NS")
    assert (tmp_path / "study.toml").read_text() == "mine"
