"""An output folder may be another study's, or come from someone else."""

import json
import shutil

import pytest

import pipeline
from tests.studies import STUDY, run_study


@pytest.fixture
def precious(tmp_path):
    (tmp_path / "home").mkdir()
    (tmp_path / "home/thesis.txt").write_text("years of work")
    return tmp_path / "home/thesis.txt"


def make_link(path, target):
    try:
        path.symlink_to(target)
    except OSError as error:
        if getattr(error, "winerror", None) != 1314:  # ERROR_PRIVILEGE_NOT_HELD
            raise
        pytest.skip("Windows does not let this user make links")


@pytest.mark.parametrize("stage", ["solve", "opportunities"])
@pytest.mark.parametrize("name", ["../../../home/thesis.txt", "{}", r"..\..\..\home\thesis.txt"])
def test_a_name_in_a_record_never_leads_out_of_the_folder(solved, precious, stage, name):
    record = json.loads((solved[1] / ".state/solve.json").read_bytes())
    record["outputs"][name.format(precious)] = "0"
    (solved[1] / stage).mkdir(exist_ok=True)
    (solved[1] / f".state/{stage}.json").write_text(json.dumps(record))
    run_study(*solved, until="solve")
    assert precious.read_text() == "years of work"


@pytest.mark.parametrize("link", ["solve", ".state/memo", ".state/work", "published", "runs"])
def test_a_link_to_a_folder_outside_is_refused(solved, precious, link):
    shutil.rmtree(solved[1] / link, ignore_errors=True)
    make_link(solved[1] / link, precious.parent)
    with pytest.raises(pipeline.InputError, match="leads out of the output folder"):
        run_study(*solved, until="solve", force=True)
    assert list(precious.parent.iterdir()) == [precious]


def test_a_write_does_not_follow_a_link_to_a_file(solved, precious):
    (solved[1] / "ledger.csv").unlink()
    for name in ("ledger.csv", ".ledger.csv.partial"):
        make_link(solved[1] / name, precious)
    run_study(*solved, until="solve")
    assert precious.read_text() == "years of work"


def test_two_studies_with_one_out_draw_a_warning_or_with_checks_a_refusal(solved, caplog):
    first, second = solved[0], solved[0].with_name("second.toml")
    first.write_text(f'out = "out"\n{STUDY}')
    run_study(first, None, only="ingest", force=True)
    assert "another study" not in caplog.text
    second.write_text(f"{first.read_text()}\n[checks]\n")
    with pytest.raises(pipeline.InputError, match="holds the results of another study"):
        run_study(second, None, until="ingest")
    run_study(second, solved[1], only="ingest", force=True)
    run_study(first, None, until="ingest")
    assert f"holds the results of another study, {second}" in caplog.text


@pytest.mark.parametrize("damage", ["origin,tons\n1,2\n", None])
def test_results_warn_after_a_failed_ingest_until_it_is_mended(solved, damage):
    flows = solved[0].with_name("flows.csv")
    sound = flows.read_text()
    flows.write_text(damage) if damage else flows.unlink()
    with pytest.raises(pipeline.InputError):
        pipeline.run(*solved)
    assert "The last run failed at ingest" in pipeline.read_results(solved[1]).warnings[0]
    flows.write_text(sound)
    assert "failed" not in str(pipeline.run(*solved, until="solve").warnings)
