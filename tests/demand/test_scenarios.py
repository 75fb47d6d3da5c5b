import pytest

from pipeline import InputError
from pipeline.demand.scenarios import scenario_odds


@pytest.mark.parametrize(
    ("stated", "draws", "odds"),
    [
        ([("a", None), ("b", None)], ["c", "d"], [0.25] * 4),
        ([("a", 1.0), ("b", 0.0)], [], [1, 0]),
        ([("a", 0.6)], ["c", "d"], [0.6, 0.2, 0.2]),
    ],
)
def test_odds(stated, draws, odds):
    assert scenario_odds(stated, draws)["probability"].tolist() == pytest.approx(odds)


@pytest.mark.parametrize(
    ("stated", "draws", "message"),
    [
        ([("a", 0.5), ("b", None)], [], "'b' has no probability"),
        ([("a", 0.5), ("b", 0.4)], [], "sum to 0.9"),
        ([("a", 1.0)], ["c"], "draws share the rest"),
        ([("a", None), ("A", None)], [], "used twice"),
        ([("truck_miles", None)], [], "column of the lanes table"),
    ],
)
def test_odds_that_do_not_fit_are_refused(stated, draws, message):
    with pytest.raises(InputError, match=message):
        scenario_odds(stated, draws)
