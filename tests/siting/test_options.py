import math

import pytest

from pipeline.errors import InputError
from pipeline.siting import Cost, Options

RATES = {"truck_rate": 2, "drayage_rate": 3, "rail_rate": 1}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"q": 0}, "q is 0"),
        ({"q": 1.5}, "whole number"),
        ({"q": True}, "whole number"),
        ({"q": 1, "max_q": 2}, "Both q and max_q"),
        ({"criterion": "minimax"}, "Did you mean 'minimax-regret'"),
        ({"cvar_level": 1}, "below 1"),
        ({"method": "fast"}, "Choose from auto, anneal, exact"),
        ({"time_limit": -1}, "time_limit is -1"),
        ({"time_limit": math.nan}, "time_limit is nan"),
        ({"seed": -1}, "seed is -1"),
        ({"restarts": 0}, "restarts is 0"),
        ({"runners_up": -1}, "runners_up is -1"),
        ({"alpha": 0}, "above 0"),
        ({"alpha": "2"}, "alpha is '2'"),
        ({"decay": "exp"}, "decay cannot be 'exp'"),
        ({"max_drayage": -5}, "max_drayage is -5"),
        ({"intermodal_weight": 0}, "above 0"),
        ({"nest": 0}, "above 0"),
        ({"nest": 1e-9}, "too steep"),
        ({"nest": 1.1}, "at most 1"),
        ({"calibrate": "yes"}, "or 'observed'"),
        ({"calibrate": 0.2, "intermodal_weight": 2}, "both are set"),
        ({"objective": "netwrk"}, "Did you mean 'network'"),
        ({"interline": "never"}, "number of extra miles"),
        ({"interline": -1}, "interline is -1"),
        ({"budget": -1}, "budget is -1"),
        ({"must_open": ["a"], "must_not_open": ["a"]}, "in both"),
        ({"must_open": 3}, "list of names"),
        ({"cost": 2}, "Give a table"),
        ({"cost": {"truck_rate": 2}}, "lacks drayage_rate"),
        ({"cost": RATES | {"rail_rte": 1}}, "Did you mean 'rail_rate'"),
        ({"cost": RATES | {"rail_rate": 0}}, "cost.rail_rate is 0"),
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
