import csv
import json
import os
import shlex
from contextlib import suppress
from importlib import metadata
from pathlib import Path

import pytest

from flows.cli import app
from flows.outcome import ledger_text
from pipeline.ledger import ADDED, Row
from tests.flows.processes import REPOSITORY, USUAL_STAGES, result_in
from tests.sources.http_server import Reply, serving
from tests.studies import FLOWS

CASES = REPOSITORY / "tests" / "cases"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_the_version_is_the_installed_one(invoke):
    assert invoke("--version").stdout == f"intermodal {metadata.version('intermodal-siting')}\n"


@pytest.mark.slow
def test_a_run_prints_the_answer_and_keeps_progress_apart(shell, study, out, answer):
    done = shell("run", study, "--no-prefect").finish()
    assert result_in(out) == answer
    assert done.stages_run == list(USUAL_STAGES)
    assert f"Build at {answer['selected'][0]}" in done.output
    assert "Illustrative" in done.output
    assert "neither end in the region    100,000" in done.output
    assert done.output.endswith(f"Report: {Path('outputs/study/report/report.html')}\n")
    assert not (out / ".state/prefect").exists()


def test_a_run_with_nothing_stale_loads_nothing_heavy(shell, study, finished, answer):
    done = shell.python("-X", "importtime", "-m", "flows.cli", "run", study).finish()
    imported = {line.split("|")[-1].strip().split(".")[0] for line in done.remarks.splitlines()}
    assert "pydantic" in imported
    assert not imported & {"prefect", "pandas", "numpy", "numba", "pyarrow", "distributed"}
    assert not (finished / ".state/prefect").exists()
    assert "Nothing was stale." in done.remarks
    assert f"Build at {answer['selected'][0]}" in done.output


def test_a_run_says_what_changed(invoke, study, finished):
    edit(study.parent / "flows.csv", "45,17,1,7,1,300,", "45,17,1,7,1,600,")
    done = invoke("run", study, "--no-prefect", "--until", "solve")
    assert "- tons kept: 750,000 to 1,050,000 (+40.0%)" in done.stdout
    assert "(flows.csv changed)" in done.stderr
    assert "distances      fresh" in done.stderr


def test_each_warning_is_printed_once(invoke, study):
    (study.parent / "flows.csv").write_text("dms_origst,dms_destst,sctg2,tons_2040\n45,17,7,1\n")
    for _ in ("computed", "stored"):
        done = invoke("run", study, "--no-prefect", "--until", "select")
        notes = json.loads(Path("outputs/study/ingest/notes.json").read_text())
        assert " ".join(done.output.split()).count(notes["warnings"][0]) == 1


def test_tons_that_a_stage_adds_are_shown_as_added():
    rows = [Row("disaggregate", f"{ADDED}port freight", -1500), Row("filter", "too short", 200)]
    assert [line.split()[-1] for line in ledger_text(rows).splitlines()[2:]] == ["+1,500", "200"]


def test_names_stay_text(invoke, study):
    name = r'name="[bold]<b>=1+1 \u001b[2J"'
    done = invoke("run", study, "--no-prefect", "--until", "ingest", "--set", name)
    assert done.stdout.startswith("[bold]<b>=1+1  [2J\nIllustrative")


@pytest.mark.slow
def test_a_terminal_gets_a_bar(shell, study):
    pty = pytest.importorskip("pty", reason="Windows has no pseudo-terminals", exc_type=ImportError)
    screen, device = pty.openpty()
    shell.variables["TERM"] = "xterm"
    process = shell("run", study, "--no-prefect", "--until", "ingest", stderr=device)
    os.close(device)
    drawn = b""
    with open(screen, "rb", buffering=0) as reader, suppress(OSError):  # noqa: PTH123
        while chunk := reader.read(4096):
            drawn += chunk
    process.finish()
    assert b"0:00:0" in drawn
    assert drawn.count(b"\x1b[?25l") == drawn.count(b"\x1b[?25h") > 0, "The cursor stayed hidden"
    assert "\x1b" not in process.output


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--set", "solver.qq=2"], "unknown key solver.qq"),
        (["--set", "demand.path=absent.csv"], "absent.csv"),
        (["--set", "solver.q"], "section.key=value"),
        (["--until", "slove"], "Did you mean 'solve'?"),
        (["--only", "solve"], "--until solve"),
        (["--only", "ingest", "--from", "select"], "only one of"),
    ],
)
def test_bad_input_is_refused_before_any_server_starts(invoke, study, out, arguments, cause):
    done = invoke("run", study, *arguments, status=2)
    assert done.stdout == ""
    (message,) = done.stderr.splitlines()
    assert cause in message
    assert not (out / ".state/prefect").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "absent.toml"], "no such study file"),
        (["run", "--forse"], "--force"),
        (["solve", CASES / "grid"], "--q N"),
        (["solve", CASES / "grid", "--q", "500"], "500"),
        (["solve", CASES / "grid", "--q", "1", "--criterion", "best"], "minimax-regret"),
        (["solve", CASES / "grid", "--q", "1", "--interline", "maybe"], "forbidden"),
        (["solve", CASES / "grid", "--q", "1", "--interline", "50"], "names its railroad"),
        (["solve", "absent", "--q", "1"], "absent"),
        (["distances", "a.csv", "--network", "road", "--out", "a.csv"], "an input"),
        (["distances", "absent.csv", "--network", "road", "--out", "b.csv"], "absent.csv"),
        (["fetch", "--source", "faf55"], "Did you mean 'faf5'?"),
        (["init", "new", "--example", "nation"], "Did you mean 'national'?"),
        (["init", "new", "--railroad", "NS"], "together"),
        (["init", "new", "--states", "OH", "--railroad", "NS", "--example", "demo"], "--example"),
        (["serve", "--cron", "* * * * *", "--interval", "5"], "not both"),
        (["serve", "--interval", "0"], "--interval"),
        (["serve", "--interval", "nan"], "--interval"),
        (["serve", "--watch", "--poll", "inf"], "--poll"),
        (["serve", "--timezone", "America/Chicgo"], "America/Chicago"),
        (["serve", "--set", "terminals.path=absent.csv"], "absent.csv"),
    ],
)
def test_misuse_exits_2(invoke, arguments, cause):
    done = invoke(*arguments, status=2)
    assert done.stdout == ""
    assert cause in done.stderr


def test_an_unexpected_failure_is_one_line_unless_debugging(invoke, study, monkeypatch):
    monkeypatch.setattr("pipeline.stages.ingest.run", lambda job: 1 / 0)
    arguments = ("run", study, "--no-prefect", "--until", "ingest")
    (message,) = invoke(*arguments, status=1).stderr.splitlines()
    assert "ZeroDivisionError" in message
    monkeypatch.setenv("INTERMODAL_DEBUG", "1")
    with pytest.raises(ZeroDivisionError):
        invoke(*arguments)


def test_status_gives_states_and_reasons(invoke, study, finished):
    assert json.loads(invoke("status", study, "--json").stdout) == dict.fromkeys(
        USUAL_STAGES, "fresh"
    )
    edit(study, "min_miles = 500", "min_miles = 600")
    (finished / "report/report.html").unlink()
    behind = dict.fromkeys(["filter", "containers", "scenarios", "solve", "analyse"], "stale")
    expected = dict.fromkeys(USUAL_STAGES, "fresh") | behind | {"report": "missing"}
    assert json.loads(invoke("status", study, "--json").stdout) == expected
    assert "eligibility.min_miles changed from 500.0 to 600.0" in invoke("status", study).stdout


def test_status_writes_nothing(invoke, study, out):
    assert set(json.loads(invoke("status", study, "--json").stdout).values()) == {"missing"}
    assert not out.exists()


@pytest.mark.parametrize(
    ("states", "railroad", "far"),
    [
        ("OR", "CSX", "CSX does not seem to reach Oregon:"),
        ("IL,IN", "UP", "UP does not seem to reach Indiana:"),
        ("GA,SC", "NS", ""),
        ("IA", "IAIS", "IAIS is not in the bundled table"),
    ],
)
def test_init_warns_of_states_that_the_railroad_does_not_reach(invoke, states, railroad, far):
    warned = " ".join(
        invoke("init", "new", "--states", states, "--railroad", railroad).stderr.split()
    )
    assert far in warned if far else not warned


def test_init_writes_a_study_and_never_overwrites(invoke):
    command = invoke("init", "my study", "--example", "demo").stdout.splitlines()[-1]
    assert shlex.split(command) == ["intermodal", "run", str(Path("my study/study.toml"))]
    invoke("run", "my study/study.toml", "--no-prefect", "--until", "terminals")
    assert "already exists" in invoke("init", "my study", status=2).stderr


@pytest.mark.parametrize("case", json.loads((CASES / "paper-tables/expected.json").read_text()))
def test_solve_prints_only_json(invoke, case):
    done = invoke("solve", CASES / "paper-tables", *shlex.split(case["flags"]), "--json")
    result = json.loads(done.stdout)
    assert sorted(result["selected"]) == sorted(case["selected"])
    assert result["objective"] == pytest.approx(case["objective"], rel=1e-6, abs=0.01)


def test_solve_passes_on_every_option(invoke):
    import pipeline

    folder = CASES / "grid"
    instance = pipeline.read_instance(folder)
    with (folder / "terminals.csv").open() as file:
        sites = [row["terminal"] for row in csv.DictReader(file) if row["role"] == "candidate"]
    options = {
        **{"max_q": 2, "criterion": "cvar-regret", "cvar_level": 0.5, "method": "anneal"},
        **{"time_limit": 100, "seed": 3, "restarts": 2, "runners_up": 1, "budget": 1e12},
        **{"alpha": 0.002, "decay": "exponential", "max_drayage": 400, "nest": 0.5},
        **{"intermodal_weight": 0.5, "objective": "network", "interline": "allowed"},
        **{"must_open": sites[0], "must_not_open": sites[1]},
    }
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    result = json.loads(invoke("solve", folder, *flags, "--json").stdout)
    assert result == json.loads(json.dumps(pipeline.solve(instance, **options).to_dict()))
    assert sites[0] in invoke("solve", folder, *flags).stdout


def test_distances_leaves_miles_empty_where_there_is_no_route(invoke):
    Path("points.csv").write_text("id,lat,lon\n=A1,34.85,-82.39\nb,34.0,-81.03\nHI,21.3,-157.86\n")
    done = invoke("distances", "points.csv", "--network", "road", "--out", "new/miles.csv")
    with Path("new/miles.csv").open(encoding="utf-8-sig") as file:
        miles = {(row["from"], row["to"]): row["miles"] for row in csv.DictReader(file)}
    assert 95 < float(miles["'=A1", "b"]) < 115
    assert miles["b", "HI"] == ""
    assert done.stdout == f"Wrote 6 pairs to {Path('new/miles.csv')}. 4 have no route.\n"
    assert "HI" in done.stderr


def test_fetch_refreshes_and_run_does_not(invoke, study):
    with serving() as server:
        url = server.serve("/flows.csv", Reply(FLOWS.encode(), headers={"ETag": "1"}))
        edit(study, 'path = "flows.csv"', f'source = "{url}"')
        run = ("run", study, "--no-prefect", "--until", "ingest")
        assert "1,000,000" in invoke(*run).stdout
        assert "unchanged" in invoke("fetch", study).stdout
        revised = FLOWS.replace("1,300,", "1,400,").encode()
        server.serve("/flows.csv", Reply(revised, headers={"ETag": "2"}))
        assert "1,000,000" in invoke(*run).stdout
        assert "downloaded" in invoke("fetch", "--source", url).stdout
        assert "1,100,000" in invoke(*run).stdout


def test_a_failed_download_exits_1_with_one_line(invoke):
    with serving() as server:
        done = invoke("fetch", "--source", server.url("/absent.csv"), status=1)
    (message,) = done.stderr.splitlines()
    assert "404" in message


def test_the_reference_names_every_command_and_option():
    from typer.main import get_command

    page = (REPOSITORY / "docs/cli.md").read_text()
    for name in (
        "run",
        "status",
        "diff",
        "restore",
        "init",
        "solve",
        "distances",
        "fetch",
        "serve",
    ):
        assert f"intermodal {name}" in page
        for parameter in get_command(app).commands[name].params:
            assert all(f"`{flag}" in page for flag in parameter.opts if flag.startswith("--"))
