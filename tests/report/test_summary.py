import subprocess
import sys

import pytest

from pipeline.report.summary import ILLUSTRATIVE, assurance, recommendation
from pipeline.report.terminal import describe
from pipeline.siting.result import Result


def scenario(name, profit=300_000.0, regret=680_409.0, probability=0.5):
    return {
        "name": name,
        "probability": probability,
        "profit": profit,
        "regret": regret,
        "best_selected": ["Lexington"],
        **dict.fromkeys(("best_profit", "best_bound"), profit + regret),
        "best_capacity": {"Lexington": 1},
        "lifts": {"Greenville": 1},
    }


def result(**changes):
    return Result.from_dict(
        {
            "criterion": "minimax-regret",
            "method": "enumeration",
            "selected": ["Greenville"],
            "capacity": {"Greenville": 50725.8},
            "objective": 1267172.7,
            "proven_optimal": True,
            "bound": 1267172.7,
            "shares": {"own": 0.25, "competitor": 0.0, "truck": 0.75},
            "shares_before": {"own": 0.0, "competitor": 0.0, "truck": 1.0},
            "scenarios": [scenario("low"), scenario("high", regret=1267172.7)],
            **dict.fromkeys(("intermodal_weight", "truck_miles_avoided", "rail_miles_added"), 1),
            **{key: {} for key in ("capacity_teu", "volume_sources", "expansion")},
            **{key: [] for key in ("runners_up", "trace")},
        }
        | changes
    )


def rows(text):
    return [line.split() for line in text.splitlines()]


def test_the_decision_and_its_evidence():
    text = describe(result(), title="Upstate")
    assert " ".join(text.split()).startswith(
        "Upstate Build at Greenville, with capacity for 50,726 containers (101,452 TEU) a year. "
        "The worst regret over 2 scenarios is $1.27 million a year; this choice is proven best."
    )
    assert ["high", "50.0%", "$300,000", "$1,267,173", "Lexington"] in rows(text)
    assert ["Own", "terminals", "0.0%", "25.0%"] in rows(text)
    assert ILLUSTRATIVE not in text
    assert describe(result(), illustrative=True).startswith(ILLUSTRATIVE)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"proven_optimal": False, "method": "annealing"}, "choice found, and is not proven"),
        ({"proven_optimal": False}, "their capacities are not proven best"),
        ({"proven_optimal": False, "gap": 267e3}, "not proven best, but is within $267,000"),
        ({"proven_optimal": False, "shortlisted": 6}, "best of the 6 most promising plans"),
        ({"scenarios": [scenario("a") | {"best_bound": None}]}, "is at least $680,000"),
        ({"criterion": "expected-regret", "objective": 9e5}, "expected regret is $900,000"),
        ({"criterion": "cvar-regret", "objective": 9e5}, "(CVaR) is $900,000"),
        ({"criterion": "profit", "objective": 3e5}, "Profit is $300,000 a year"),
    ],
)
def test_what_is_claimed_follows_the_criterion_and_the_proof(changes, words):
    assert words in assurance(result(**changes))


@pytest.mark.parametrize(
    ("profits", "words"),
    [
        ((-300, 100), "is expected to lose $100 a year"),
        ((-300, -100), "loses money in every scenario: $200 a year on average"),
    ],
)
def test_a_plan_that_loses_money_is_not_recommended(profits, words):
    losing = result(scenarios=[scenario(str(profit), profit) for profit in profits])
    assert words in recommendation(losing)
    assert "Build at" not in describe(losing)
    assert "building nothing would do better" in describe(losing)


def test_runners_up_sources_and_expansion():
    text = describe(
        result(
            runners_up=[
                {"selected": ["Florence"], "objective": 1.3e6, "gap": 32827.3, "regret": {}}
            ],
            volume_sources={"Greenville": {"truck": 10, "competitor": 30, "own": 60}},
            expansion={
                "Savannah": {
                    "capacity": 900,
                    "peak_lifts": 1000,
                    "expansion": 100,
                    "scenario": "high",
                },
                "Roomy": {"capacity": 900, "peak_lifts": 1, "expansion": 0, "scenario": "high"},
            },
        )
    )
    assert ["Florence", "$1,300,000", "$32,827"] in rows(text)
    assert ["Greenville", "10.0%", "30.0%", "60.0%"] in rows(text)
    assert ["Savannah", "900", "100", "high"] in rows(text)
    assert "Roomy" not in text


def test_many_scenarios_and_awkward_names_still_fit_the_screen():
    many = [scenario(f"\x1b[2J\n{'long ' * 30}{n}", regret=n) for n in range(200)]
    text = describe(result(scenarios=many), title="wide " * 50)
    assert max(map(len, text.splitlines())) < 100
    assert len(text.splitlines()) < 40
    assert "$199" in text
    assert "\x1b" not in text


def test_the_summary_needs_no_numpy():
    code = "import sys, pipeline.report.terminal; print('numpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
