"""What changed is told, kept, restored and replayed."""

import json
import shutil

import pytest
from typer.testing import CliRunner

import pipeline
from flows.cli import app
from pipeline.store import history
from tests import shared_networks
from tests.studies import FLOWS, STUDY, TERMINALS, published_files, run_study, small_study

pytestmark = pytest.mark.slow

DEARER = "finance.discount_rate=0.12"


def command(*arguments, status=0):
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == status, done.output
    return " ".join(done.output.split())


@pytest.fixture(scope="module")
def twice(tmp_path_factory):
    """An appraised study that has published two reports, the second at another discount rate."""
    study = small_study(tmp_path_factory.mktemp("twice"))
    study.write_text(f'out = "out"\n{STUDY}\n[finance]\n')
    run_study(study, None)
    first = published_files(study.with_name("out"))
    return study, first, run_study(study, None, DEARER)


@pytest.fixture
def study(twice, tmp_path):
    return shutil.copytree(twice[0].parent, tmp_path / "copy") / "study.toml"


@pytest.fixture
def out(study):
    return study.with_name("out")


def test_a_new_value_is_told_with_its_cause_in_the_summary_the_report_and_diff(twice, study, out):
    _, first, summary = twice
    before = json.loads(first["report/appraisal.json"])["npv"]
    after = summary.facts.appraisal.npv
    change = f"net present value: ${before:,.0f} to ${after:,.0f}".replace("$-", "-$")
    assert any(text.startswith(change) for text in summary.changes)
    (cause,) = summary.news.causes
    assert cause == "finance.discount_rate: 0.07 to 0.12"
    assert b'id="news"' not in first["report/report.html"]
    assert f"<li>{cause}</li>" in (out / "report/report.html").read_text("utf-8")
    names = [entry.name for entry in history.entries(out)]
    for arguments in ([study], ["--out", out, names[0]], [out / f"runs/{n}.json" for n in names]):
        text = command("diff", *arguments)
        assert change in text
        assert cause in text
        assert "Illustrative" in text
    assert "0.12 to 0.07" in command("diff", *reversed(names), "--study", study)
    assert names[0] in command("diff", study, "1999", status=2)


def test_a_verdict_reached_after_a_run_that_stopped_at_solve_enters_the_history(study, out):
    study.with_name("flows.csv").write_text(FLOWS.replace(",300,", ",3000,"))
    study.with_name("terminals.csv").write_text(TERMINALS.replace("Florence", "Dillon"))
    run_study(study, None, DEARER, until="solve")
    assert history.last_entry(out).verdict is None
    summary = run_study(study, None, DEARER, until="analyse")
    assert [bool(entry.verdict) for entry in history.entries(out)] == [True] * 3
    assert any(text.startswith("net present value") for text in summary.changes)
    assert {"flows.csv changed", "terminals added: Dillon"} < set(summary.news.causes)
    assert any(text.startswith("tons of Other foodstuffs") for text in summary.news.causes)


def test_a_result_that_is_not_yet_appraised_is_not_called_the_same(study):
    assert run_study(study, None, DEARER, only="solve", force=True).changes == []
    other_risk = "finance.acceptable_risk=0.01"
    assert run_study(study, None, DEARER, other_risk, until="solve").changes is None


def test_a_restored_report_is_the_current_one_until_the_next_run(twice, study, out):
    first, second = history.entries(out)
    (out / "report/notes.txt").write_text("mine")
    command("restore", first.name, study)
    now = published_files(out)
    assert all(now[n] == text for n, text in twice[1].items() if n.startswith(("rep", "solve")))
    assert now["report/notes.txt"] == b"mine"
    results = pipeline.read_results(out)
    assert results.appraisal.npv == first.npv
    assert "restored" in results.warnings[0]
    command("restore", out / second.run)
    assert pipeline.read_results(out).appraisal.npv == second.npv
    assert pipeline.read_results(out / "published" / first.name).appraisal.npv == first.npv
    assert not any("restored" in text for text in pipeline.run(study, None, [DEARER]).warnings)


@pytest.mark.parametrize(("limit", "count"), [("keep.reports=1", 1), ("keep.megabytes=0", 2)])
def test_the_kept_reports_stay_within_their_limits(study, out, limit, count):
    oldest = history.entries(out)[0].name
    (out / "published/mine").mkdir()
    summary = run_study(study, None, DEARER, limit, "name=Third")
    kept = sorted(path.name for path in (out / "published").iterdir())
    assert kept[-2:] == [summary.name, "mine"]
    assert len(kept) == count + 1
    assert "finance.discount_rate" in summary.report.read_text("utf-8")
    assert "No report of the run" in command("restore", oldest, study, status=2)


def test_a_record_holds_the_growth_that_was_used(out):
    record = json.loads((out / history.last_entry(out).run).read_bytes())
    inputs = pipeline.read_results(out).table("appraisal_inputs").set_index("key")["value"]
    assert record["settings"]["finance"]["growth"] == inputs["growth"] != 0.014
    assert record["given"]["finance"] == {"discount_rate": 0.12}


@pytest.mark.usefixtures("routed_afresh")
def test_a_replay_gives_the_same_bytes_whatever_the_study_now_says(study, out):
    entry, before = history.last_entry(out), published_files(out)
    study.write_text("not a study any more")
    assert "every file has the same bytes" in command("run", out / entry.run, "--no-prefect")
    replayed = published_files(out / "replays" / entry.name)
    assert published_files(out) == before
    assert [name for name in before if before[name] != replayed[name]] == ["history.jsonl"]


def test_a_replay_refuses_other_inputs_and_other_settings(study, out):
    record = out / history.last_entry(out).run
    assert "no --set" in command("run", record, "--set", "solver.q=2", status=2)
    study.with_name("terminals.csv").write_text(TERMINALS.replace(",70,", ",71,"))
    with pytest.raises(pipeline.InputError, match=r"because terminals\.csv changed"):
        pipeline.run(record)
    assert not list(out.glob("replays/*/ingest"))
    record.write_text('{"study": 1}')
    assert "is not the record of a run" in command("run", record, status=2)


def test_a_replayed_starter_gives_the_same_bytes(tmp_path):
    command("init", tmp_path)
    out = pipeline.run(tmp_path / "study.toml").folder
    shared_networks.forget()
    again = pipeline.run(out / history.last_entry(out).run, tmp_path / "again").folder
    original, replayed = published_files(out), published_files(again)
    assert "report/map.gpkg" in original
    assert [name for name in original if original[name] != replayed[name]] == ["history.jsonl"]
