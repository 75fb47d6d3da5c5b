"""Warnings about places far from the region are kept, but out of the reader's way."""

import json
import re
import shutil

import pytest

import pipeline
from tests.studies import run_study, small_study

pytestmark = pytest.mark.slow

REMOTE = "<b>Key West</b>"


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    study = small_study(tmp_path_factory.mktemp("far"))
    with study.with_name("terminals.csv").open("a") as terminals:
        terminals.write(f"{REMOTE},competitor,NS,24.56,-81.78,,,\n")
        terminals.write("Offshore,competitor,NS,32.4,-79.5,,,\n")
    return study, study.with_name("out"), run_study(study, study.with_name("out"))


def test_only_what_is_near_the_region_is_a_warning_of_the_run(ran):
    _, out, summary = ran
    for warnings in (summary.warnings, pipeline.read_results(out).warnings):
        assert "Offshore" in " ".join(warnings)
        assert REMOTE not in " ".join(warnings)


def test_the_report_folds_the_others_away_as_text(ran):
    page = (ran[1] / "report/report.html").read_text("utf-8")
    shown = re.search(r'(?s)<ul id="warnings".*?</ul>', page)[0]
    folded = re.search(
        r'(?s)<details><summary>[^<]*</summary>\s*<p[^<]*</p>\s*<ul id="far-.*?</ul>', page
    )
    assert ("Offshore" in shown, "Key West" in shown) == (True, False)
    assert "&lt;b&gt;Key West" in folded[0]
    assert "Offshore" not in folded[0]


def test_notes_of_an_earlier_release_still_open(ran, tmp_path):
    out = shutil.copytree(ran[1], tmp_path / "out")
    notes = json.loads((path := out / "distances/notes.json").read_text("utf-8"))
    notes["warnings"] += notes.pop("far_warnings")
    path.write_text(json.dumps(notes))
    assert REMOTE in " ".join(pipeline.read_results(out).warnings)
