"""The search where plans must be assigned in full: with trains, [finance] or limits of capacity."""

from itertools import combinations

import numpy as np
import pytest

from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.errors import InputError
from pipeline.market.scoring import scan
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
from pipeline.value.cash_flow import expected_npv
from tests.market.worlds import RandomMarket, added, offered

BEST = {"sizing": "best", "may_build_nothing": True, "runners_up": 2}
CHEAP = {"construction_fixed": 5e6}


def crowded(market, **more):
    """Give the three busiest own terminals, and a rival's, 70% of the room that they need."""
    today = market.solve("Copy").lifts_before
    role = market.instance.terminals.set_index("terminal")["role"]
    busiest = sorted(today, key=lambda k: -today[k])
    own = [k for k in busiest if role[k] == "own" and k != "Dock"][:3]
    capacity = {k: 0.7 * today[k] for k in (*own, next(k for k in busiest if role[k] != "own"))}
    return {"capacity": capacity, "max_capacity": {k: 2 * today[k] for k in own}} | more


def brute_force(problem, most):
    """Value every set of sites and expansions."""
    names = problem.names(tuple(np.flatnonzero(problem.economics.room)))
    sets = (chosen for size in range(most + 1) for chosen in combinations(names, size))
    return {frozenset(chosen): plan_npv(problem.plan(chosen)) for chosen in sets}


@pytest.mark.parametrize("affordable", [300, 8])
@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_the_search_equals_brute_force_among_sites_and_expansions(seed, affordable, monkeypatch):
    market = RandomMarket(seed)
    options = Options(**market.keywords(**BEST, q=None, max_q=2, finance=CHEAP))
    problem = SitingProblem(market.changed(**crowded(market)), options)
    lanes = len(market.instance.lanes) + scan.LANES_OF_OVERHEAD
    monkeypatch.setattr(scan, "ASSIGNED_LANES", affordable * lanes)
    result, values = problem.solve(), brute_force(problem, 2)
    assert plan_npv(problem.plan(result.added)) == pytest.approx(max(values.values()))
    assert any(plan & set(problem.terminals.names[8:]) and npv > 0 for plan, npv in values.items())
    assert (result.shortlisted is None) == (affordable == 300)
    assert problem.solve(method="exact").method == "enumeration"


@pytest.mark.parametrize("criterion", ["minimax-regret", "cvar-regret", "expected-regret"])
@pytest.mark.parametrize("changes", [{"trains": None, "capacity_limits": False}, {}])
def test_no_other_capacity_does_better_under_the_criterion(criterion, changes):
    """A model that is not the tested one is sized for its forecast, with no allowance for error."""
    market = RandomMarket(2)
    keywords = market.keywords(
        **BEST, **changes, criterion=criterion, finance=CHEAP, calibrate=0.08
    )
    problem = SitingProblem(market.instance, Options(**keywords))
    result = problem.solve()
    ((site, size),), best = result.capacity.items(), [one.best_profit for one in result.scenarios]

    def loss(capacity):
        regret = best - problem.plan({site: capacity}).profit
        return regret.mean() if criterion == "expected-regret" else regret.max()

    assert loss(size) == pytest.approx(result.objective)
    assert loss(size) <= min(map(loss, size * np.linspace(0.3, 2, 35))) + 1


def test_capacity_allows_for_the_error_of_the_forecast():
    market = RandomMarket(2)
    problem = SitingProblem(market.instance, Options(**market.keywords(**BEST, finance=CHEAP)))
    plan, errors = (
        problem.plan(problem.solve().capacity),
        np.exp(np.random.default_rng(0).normal(0, 0.88, 4000)),
    )

    def worth(factor):
        project = plan.economics.project(plan.demand, plan.capacity * factor)
        return expected_npv(problem.options.finance, project.with_errors(lifts=errors)).mean()

    assert worth(1.0) > max(worth(0.7), worth(1.4))


@pytest.mark.parametrize("changes", [{}, {"trains": None}])
@pytest.mark.parametrize("seed", range(4))
def test_no_terminal_exceeds_its_capacity_and_every_box_is_accounted_for(seed, changes):
    market = RandomMarket(seed)
    limits = crowded(market)
    result = market.solve("Site", terminals=limits, **changes)
    free = market.solve("Site", terminals=limits, **changes, capacity_limits=False)
    for lifts in (result.lifts_before, result.lifts_after):
        assert all(lifts[k] <= 1.001 * size for k, size in limits["capacity"].items())
    assert any(free.lifts_before[k] > 1.1 * size for k, size in limits["capacity"].items())
    assert result.shares_before["truck"] > free.shares_before["truck"]

    plain = market.solve("Site", terminals=limits, **changes, gateway_share=0)
    boxes = market.instance.lanes[["low", "high"]].sum().mean()
    lifted = sum(plain.lifts_after.values()) + offered(plain)
    assert lifted / 2 + plain.shares["truck"] * boxes == pytest.approx(boxes)


def test_slack_capacities_change_nothing():
    market = RandomMarket(0)
    slack = {"capacity": {k: 5 * n + 1e4 for k, n in market.solve("Copy").lifts_before.items()}}
    limited, free = (
        market.solve(terminals=slack, **BEST),
        market.solve(capacity_limits=False, **BEST),
    )
    assert limited.built.capacity == pytest.approx(free.built.capacity, rel=1e-9)
    assert limited.objective == pytest.approx(free.objective, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_beside_a_full_terminal_a_copy_recovers_what_was_lost_and_expanding_beats_it(seed):
    market = RandomMarket(seed)
    free = market.solve("Copy")
    demand, boxes = free.lifts_before["E0"], market.instance.lanes[["low", "high"]].sum().mean()
    limits = {"capacity": {"E0": 0.6 * demand}, "max_capacity": {"E0": 2 * demand}}
    same_cost = {"construction_fixed": 0, "operating_cost": 0}
    copy = market.solve("Copy", terminals=limits, finance=same_cost)
    lost = 2 * boxes * (free.shares_before["own"] - copy.shares_before["own"])
    assert added(copy) == pytest.approx(lost, rel=0.02, abs=0.002 * demand)
    assert added(copy) <= 2 * 0.4 * demand  # both ends of each box that was turned away

    grown = market.solve("E0", terminals=limits, finance=same_cost)
    assert (grown.selected, list(grown.expanded)) == ((), ["E0"])
    assert grown.lifts_after["E0"] == pytest.approx(demand, rel=0.01)
    assert grown.expected_profit > copy.expected_profit


def test_an_expansion_keeps_to_its_room_and_to_the_budget():
    market = RandomMarket(1)
    limits = crowded(market)
    yard, size = next(iter(limits["capacity"].items()))
    assert market.solve(yard, terminals=limits).expanded[yard] > 0.3 * size
    assert market.solve(yard, terminals=limits, budget=50_000).expanded[yard] < 2000
    limits["max_capacity"][yard] = size + 500
    assert market.solve(yard, terminals=limits).expanded[yard] == pytest.approx(500)


def test_a_partial_expansion_lifts_only_what_it_has_room_for():
    market = RandomMarket(1)
    limits = crowded(market)
    yard, size = next(iter(limits["capacity"].items()))
    part, whole = (market.solve(yard, terminals=limits, budget=most) for most in (50_000, None))
    assert part.lifts_after[yard] == pytest.approx(size + part.expanded[yard], rel=0.01)
    assert 0 < part.truck_miles_avoided < 0.1 * whole.truck_miles_avoided


@pytest.mark.parametrize("sizing", ["peak", "best"])
def test_a_terminal_with_room_to_spare_is_not_expanded(sizing):
    market = RandomMarket(0)
    slack = {"capacity": {"E0": 3e6}, "max_capacity": {"E0": 4e6}}
    others = [k for k in market.instance.network.terminals.names[:8] if k != "Site"]
    choice = {"must_not_open": others, "sizing": sizing, "terminals": slack}
    beside = market.solve(q=None, max_q=2, **choice)
    assert (beside.selected, beside.expanded) == (("Site",), {})
    alone = market.solve("Site", sizing=sizing)
    assert beside.expected_profit == pytest.approx(alone.expected_profit, rel=0.01)
    # Adding nothing to it is no way to satisfy q, however much the site loses.
    dear = market.solve(q=1, finance={"construction_fixed": 1e9}, **choice)
    assert (dear.selected, dear.expanded) == (("Site",), {})


def test_an_expansion_is_sized_for_what_is_turned_away():
    market = RandomMarket(0)
    limits = {"capacity": {"E0": 8e5}, "max_capacity": {"E0": 2.7e6}}
    peak, best = (market.solve("E0", terminals=limits, sizing=how) for how in ("peak", "best"))
    assert best.expected_profit > peak.expected_profit > 0


def test_a_limit_that_no_price_can_hold_is_named():
    with pytest.raises(InputError, match="E0 cannot be held to its capacity of 5"):
        RandomMarket(0).solve("Site", terminals={"capacity": {"E0": 5}}, alpha=0.05, nest=0.05)


def test_capacities_that_cannot_hold_are_named():
    market = RandomMarket(0)
    with pytest.raises(InputError, match=r"row 2 \(E1\): max_capacity needs a capacity that is no"):
        market.changed(capacity={"E1": 9e4}, max_capacity={"E1": 8e4})
    lanes = market.instance.lanes
    market.instance = type(market.instance)(
        **{name: getattr(market.instance, name) for name in ("terminals", "drayage", "linehaul")},
        **{"scenarios": market.instance.scenarios, "ports": market.instance.ports},
        lanes=lanes.assign(committed=np.where(lanes["origin"] == "T0", "E0", None)),
    )
    with pytest.raises(InputError, match="committed to E0, whose capacity is 100"):
        market.solve("Site", terminals={"capacity": {"E0": 100}})


def test_no_plan_beats_a_scenarios_best_although_sizes_allow_for_error():
    market = RandomMarket(0)
    keywords = market.keywords(**BEST, criterion="expected-regret", finance=CHEAP)
    problem = SitingProblem(market.instance, Options(**keywords))
    result = problem.solve()
    for column, one in enumerate(result.scenarios):
        assert one.profit <= one.best_profit
        assert problem.plan(one.best_capacity).profit[column] == pytest.approx(one.best_profit)
    for other in result.runners_up:
        assert other.gap == pytest.approx(other.objective - result.objective)


def test_a_size_that_allows_for_error_does_so_under_every_criterion():
    market = RandomMarket(0)
    keywords = market.keywords(**BEST, finance=CHEAP, must_open=["Site"])
    problem = SitingProblem(market.instance, Options(**keywords))
    expected, worst = (problem.solve(criterion=c) for c in ("expected-regret", "minimax-regret"))
    assert worst.capacity == pytest.approx(expected.capacity)
