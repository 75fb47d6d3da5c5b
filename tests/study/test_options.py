import inspect
import math

import numpy as np
import pytest

from flows.cli.tools import solve
from pipeline.errors import InputError
from pipeline.study.choice import Cost
from pipeline.study.fields import section_in
from pipeline.study.settings import Study
from pipeline.study.solver import KEYWORDS, Options

RATES = {"truck_rate": 2, "drayage_rate": 3, "rail_rate": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"q": 0}, "q = 0"),
        ({"q": 1.5}, "integer"),
        ({"q": True}, "expected a number"),
        ({"q": 1, "max_q": 2}, "not both"),
        ({"criterion": "minimax"}, "expected 'minimax-regret', "),
        ({"cvar_level": 1}, "less than 1"),
        ({"method": "fast"}, "'auto', 'anneal' or 'exact'"),
        ({"time_limit": -1}, "time_limit = -1"),
        ({"time_limit": math.nan}, "time_limit = nan"),
        ({"seed": -1}, "seed = -1"),
        ({"restarts": 0}, "restarts = 0"),
        ({"runners_up": -1}, "runners_up = -1"),
        ({"alpha": 0}, "greater than 0"),
        ({"alpha": "two"}, "alpha = 'two'"),
        ({"decay": "exp"}, "decay = 'exp'"),
        ({"max_drayage": -5}, "max_drayage.* = -5"),
        ({"intermodal_weight": 0}, "greater than 0"),
        ({"nest": 0}, "greater than 0"),
        ({"nest": 1e-9}, "too steep"),
        ({"nest": 1.1}, "or equal to 1"),
        ({"calibrate": "yes"}, "'observed'.*number"),
        ({"calibrate": 0.2, "intermodal_weight": 2}, "both are set"),
        ({"objective": "netwrk"}, "'terminal', 'network' or 'public'"),
        ({"interline": "never"}, "'forbidden'.*number"),
        ({"interline": -1}, "interline = -1"),
        ({"budget": -1}, "budget = -1"),
        ({"must_open": ["a"], "must_not_open": ["a"]}, "in both"),
        ({"max_drayge": 3}, "Did you mean 'max_drayage'"),
        ({"cost": 2}, "cost = 2"),
        ({"cost": {"truck_rate": 2}}, "cost.drayage_rate is missing"),
        ({"cost": RATES | {"rail_rte": 1}}, "Did you mean 'rail_rate'"),
        ({"cost": RATES | {"rail_rate": 0}}, "rail_rate is 0"),
        ({"cost": RATES | {"value_of_time": 5}}, "Set cost.truck_mph"),
    ],
)
def test_a_bad_option_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        Options(**settings)


def test_lists_and_mappings_are_frozen():
    options = Options(must_open=["a", "a"], scenarios="base", cost=RATES)
    assert options == Options(must_open=("a",), scenarios=("base",), cost=Cost(**RATES))
    assert options in {options}


def test_what_the_python_call_takes_beyond_a_study_file():
    loose = Options(
        q=np.int64(2), max_drayage=math.inf, time_limit=math.inf, scenarios=None, must_open={"a"}
    )
    assert (loose.q, loose.max_drayage_miles, loose.scenarios, loose.must_open) == (
        2,
        None,
        (),
        ("a",),
    )
    assert Options(cost=RATES | {"lift_charge": None}).cost.lift_charge == 0


def test_a_study_and_the_command_line_take_the_same_options():
    study = Study(model={"max_drayage_miles": 90, "nest": 0.5}, solver={"max_q": 2})
    assert study.options() == Options(max_drayage=90, nest=0.5, max_q=2)
    flags = inspect.signature(solve).parameters.keys() - {"folder", "as_json"}
    plain = (key for key, field in Options.model_fields.items() if not section_in(field.annotation))
    assert flags == {KEYWORDS.get(key, key) for key in plain}
