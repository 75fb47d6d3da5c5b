"""The small study with prices, trains, a calibration and money."""

import shutil

import pytest

from tests.studies import STUDY, TERMINALS, run_study, small_study

MODEL = """\
[model]
decay = "exponential"
alpha = 0.002
nest = 0.5
calibrate = 0.2
max_drayage_miles = 250
cost = { truck_rate = 2.0, drayage_rate = 4.5, rail_rate = 0.85, interline_charge = 300 }
trains = { half_volume = 5000, elasticity = 0.5, containers_per_train = 20 }

[finance]
construction_fixed = 1e6
construction_per_lift = 0
"""
RIVAL = "terminal,railroad,lat,lon,status\nGreer,NS,34.93,-82.22,{status}\n"


def _run_once(folder, more=""):
    study = small_study(folder)
    study.write_text(STUDY.replace("[model]\nmax_drayage_miles = 250\n", MODEL + more))
    listed = TERMINALS.replace("100000,70,120", ",,") + "Landers,competitor,NS,41.75,-87.70,,,\n"
    (folder / "terminals.csv").write_text(listed)
    run_study(study, folder / "out", until="analyse")
    return folder


def _copy(folder, tmp_path):
    folder = shutil.copytree(folder, tmp_path / folder.name)
    return folder / "study.toml", folder / "out"


@pytest.fixture(scope="session")
def _priced_once(tmp_path_factory):
    return _run_once(tmp_path_factory.mktemp("priced"))


@pytest.fixture(scope="session")
def _scored_once(tmp_path_factory):
    counties = '\n[opportunities]\ncount = 2\ntrack = "bundled"\n'
    return _run_once(tmp_path_factory.mktemp("scored"), counties)


@pytest.fixture
def priced(_priced_once, tmp_path):
    """The study's file and its output folder, run as far as analyse. Each test has a copy."""
    return _copy(_priced_once, tmp_path)


@pytest.fixture
def scored(_scored_once, tmp_path):
    """The same, with its counties scored."""
    return _copy(_scored_once, tmp_path)
