"""Results that are kept from one run serve the next only where nothing that matters has changed."""

from dataclasses import make_dataclass, replace

import pytest

from pipeline.market.choice import fingerprint
from pipeline.market.choice.model import TransportModel
from pipeline.memo import Memo
from pipeline.siting.problem import SitingProblem
from tests.market.country import REALISTIC, country, services, stating

OPTIONS = REALISTIC.changed(finance={}, objective="network", capacity_limits=True)


def of_terminal(name, **values):
    def change(terminals):
        for column, value in values.items():
            terminals.loc[terminals["terminal"] == name, column] = value
        return terminals

    return {"terminals": change}


def further(column, name, miles):
    return lambda table: table.assign(miles=table["miles"] + miles * (table[column] == name))


def counted(memo, tables=None, **changes):
    problem = SitingProblem(country(20, **tables or {}), OPTIONS.changed(**changes), memo=memo)
    plan = problem.plan(["C2"])
    sources = problem.impact(plan).sources().values()
    return [*plan.lifts.ravel(), *plan.elsewhere, *(lifts[0] for lifts in sources)]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    memo = Memo(tmp_path_factory.mktemp("memo"))
    return memo, counted(memo)


@pytest.mark.parametrize(
    ("tables", "changes"),
    [
        ({"lanes": lambda lanes: lanes.assign(low=lanes["high"], high=lanes["low"])}, {}),
        ({"lanes": lambda lanes: lanes.assign(observed_share=lanes["observed_share"] * 1.2)}, {}),
        ({"scenarios": lambda odds: odds.assign(probability=[0.2, 0.8])}, {}),
        ({"drayage": further("terminal", "C2", 20)}, {}),
        ({"drayage": further("terminal", "E0", 20)}, {}),
        ({"linehaul": further("from_terminal", "C2", 100)}, {}),
        ({"services": services(("C2", "E0"))}, {}),
        (of_terminal("C2", railroad="B"), {}),
        (of_terminal("C2", revenue=400.0), {}),
        (of_terminal("E0", variable_cost=10.0), {}),
        (of_terminal("E0", capacity=20_000.0), {}),
        ({"terminals": stating(E0=50_000)}, {"match_lifts": True}),
        ({}, {"nest": 0.6}),
        ({}, {"trains": {"half_volume": 20_000}}),
        ({}, {"objective": "terminal"}),
        ({}, {"finance": {"line_haul_margin": 500}}),
    ],
)
def test_whatever_changes_a_plans_freight_is_noticed(kept, tables, changes):
    memo, before = kept
    anew = counted(Memo(), tables, **changes)
    assert anew != pytest.approx(before, rel=1e-6)
    assert counted(memo, tables, **changes) == pytest.approx(anew, rel=1e-12)


@pytest.mark.parametrize(
    ("tables", "finance"),
    [
        ({}, {"discount_rate": 0.03}),
        ({}, {"construction_per_lift": 100}),
        ({"drayage": further("terminal", "C0", 20)}, {}),
    ],
)
def test_no_plan_is_assigned_again_for_a_new_rate_or_another_candidate(
    kept, tables, finance, monkeypatch
):
    monkeypatch.setattr(TransportModel, "assign", None)
    assert counted(kept[0], tables, finance=finance) == kept[1]


def test_an_input_that_nobody_listed_is_noticed(tmp_path):
    today = TransportModel(country(20), REALISTIC).no_build
    wider = make_dataclass("Wider", ["toll"], bases=(type(today.priced),), frozen=True, eq=False)

    def key(toll):
        supply = today.supply._replace(priced=wider(**vars(today.priced), toll=toll))
        described = fingerprint.of_existing(
            replace(today, choice=replace(today.choice, supply=supply))
        )
        return Memo(tmp_path).of(described).key

    assert key(1.0) == key(1.0) != key(2.0)
    with pytest.raises(TypeError, match="cannot take the checksum"):
        key(object())
