import json
import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pipeline import threads
from pipeline.errors import InputError
from pipeline.market.instance import Instance
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem, solve
from pipeline.siting.result import Result
from pipeline.study.solver import Options
from tests.market.problems import awkward_problem, some_variants, stored, stored_tables
from tests.siting.checks import branching


def test_the_result_is_plain_strict_json():
    result = solve(stored("paper-tables"), Options(q=1)).to_dict()
    assert json.loads(json.dumps(result, allow_nan=False)) == result
    assert result["format_version"] == 1
    assert result["selected"] == ["Greenville"]
    assert result["capacity_teu"] == pytest.approx({"Greenville": 2 * 50_726})
    assert result["bound"] == result["objective"] == pytest.approx(1_267_172.7)
    assert result["shares"] == pytest.approx(
        {"own": 0.25, "competitor": 0, "truck": 0.75}, abs=0.01
    )
    assert result["shares_before"] == {"own": 0.0, "competitor": 0.0, "truck": 1.0}
    assert Result.from_dict(result).to_dict() == result
    first = result["scenarios"][0]
    assert (first["name"], first["probability"]) == ("s1", 0.1)
    assert first["best_selected"] == ["Greenville"]
    figures = [first[key] for key in ("profit", "best_profit", "regret")]
    assert figures == pytest.approx([296_058.2, 976_467.2, 680_409.0])
    (second,) = result["runners_up"]
    assert second["selected"] == ["Lexington"]
    assert second["gap"] == pytest.approx(max(second["regret"].values()) - result["objective"])


def check_apart(instance, options):
    names = options.scenarios or instance.probabilities
    sent = pickle.loads(pickle.dumps((instance, options)))
    bests = [
        pickle.loads(pickle.dumps(SitingProblem(*sent).solve_scenario(name))) for name in names
    ]
    together = solve(instance, options).to_dict()
    assert SitingProblem(instance, options).solve(reversed(bests)).to_dict() == together


@pytest.mark.parametrize("method", ["auto", "anneal", "exact"])
def test_scenarios_solved_apart_give_the_same_result(method):
    instance = generators.case_study_2(scenarios=4, lanes=100)
    check_apart(instance, Options(max_q=5, max_drayage=250, method=method))
    for seed in range(700, 706):
        instance, options = awkward_problem(seed, some_variants(seed))
        check_apart(instance, options.changed(method=method))
        with branching():
            check_apart(instance, options.changed(method=method))


def test_answers_to_another_problem_are_refused():
    instance = stored("random-small")
    bests = [row.best for row in solve(instance, Options(q=2)).scenarios]
    for options in (Options(q=3), Options(q=2, alpha=2)):
        with pytest.raises(InputError, match="'s1' belongs to another instance"):
            SitingProblem(instance, options).solve(bests)


def test_a_model_answers_as_a_fresh_solve_would():
    instance, options = stored("grid"), Options(q=5, max_drayage=250)
    problem = SitingProblem(instance, options)
    for changes in ({}, {"max_q": 3, "q": None}, {"criterion": "profit", "scenarios": ["s2"]}, {}):
        assert problem.solve(**changes) == solve(instance, options.changed(**changes))
    assert problem.solve(max_q=2) == problem.solve(max_q=2, q=None)
    with pytest.raises(ValueError, match="Make a new SitingProblem"):
        problem.solve(alpha=2)


def test_results_do_not_depend_on_threads(monkeypatch):
    instance, options = generators.grid(10, 15, 12_000, 3), Options(q=4, max_drayage=250)
    monkeypatch.setattr(threads, "WORKERS", 1)
    alone = solve(instance, options).to_dict()
    monkeypatch.setattr(threads, "WORKERS", 3)
    problem = SitingProblem(instance, options)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(lambda _: problem.solve().to_dict(), range(3))) == [alone] * 3


def test_the_order_of_terminal_and_route_rows_does_not_matter():
    tables, options = stored_tables("random-small"), Options(max_q=3)
    reversed_rows = {name: tables[name][::-1] for name in ("terminals", "linehaul")}
    assert solve(Instance(**tables | reversed_rows), options) == solve(Instance(**tables), options)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({}, "set q, or max_q"),
        ({"q": 7}, "q is 7, but the eligible candidates number only 6"),
        ({"q": 6, "must_not_open": ["C01"]}, "number only 5"),
        ({"max_q": 1, "must_not_open": [f"C0{k}" for k in range(1, 7)]}, "every candidate"),
        ({"q": 1, "must_open": ["C01", "C02"]}, "names 2 sites, but q is 1"),
        ({"q": 1, "must_open": ["C1"]}, "'C1', which is not an eligible candidate. Did you mean"),
        ({"q": 1, "must_not_open": ["E01"]}, "not an eligible candidate"),
        ({"q": 2, "budget": 27_280}, r"cheapest allowed set has a fixed cost of \$27,281"),
        ({"q": 1, "criterion": "profit"}, "takes one scenario, but there are 4"),
        ({"q": 1, "scenarios": ["s11"]}, "no scenario 's11'. Did you mean 's1'"),
        ({"q": 1, "interline": "forbidden"}, "no terminal names its railroad"),
        ({"q": 1, "calibrate": "observed"}, "no lane with freight has an observed_share"),
    ],
)
def test_requests_that_cannot_be_met(settings, message):
    with pytest.raises(InputError, match=message):
        solve(stored("random-small"), Options(**settings))


def test_scenarios_that_cannot_occur_have_no_expected_regret():
    tables = stored_tables("random-small")
    tables["scenarios"]["probability"] = [0.0, 0.0, 0.5, 0.5]
    problem = SitingProblem(Instance(**tables), Options(q=1, scenarios=["s1", "s2"]))
    assert [row.probability for row in problem.solve().scenarios] == [0.5, 0.5]
    with pytest.raises(InputError, match="are all 0"):
        problem.solve(criterion="expected-regret")


@pytest.mark.slow
def test_ctrl_c_ends_a_search_that_has_no_time_limit():
    script = """
import signal
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = SitingProblem(generators.grid(5, 150, 1500, 20), Options(q=40, time_limit=float("inf")))
problem.solve(time_limit=0)
print("searching", flush=True)
problem.solve()
"""
    root = {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], env=os.environ | root, **pipes) as child:
        try:
            assert child.stdout.readline() == "searching\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()
