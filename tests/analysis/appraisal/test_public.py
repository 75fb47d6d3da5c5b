"""Choosing for the public, and a public sponsor's three accounts."""

from dataclasses import replace

import numpy as np
import pytest

import pipeline
from pipeline.analysis.appraisal.accounts import ACCOUNTS, accounts_table, railroad_payment
from pipeline.analysis.appraisal.solved import plan_npv, valued
from pipeline.siting.problem import SitingProblem
from pipeline.study.solver import Options
from tests.appraisals import appraised, two_sites
from tests.market.worlds import SHIPPED, RandomMarket


def for_the_public(market, instance=None, **finance):
    keywords = market.keywords(
        objective="public", sizing="best", runners_up=9, finance=SHIPPED["finance"] | finance
    )
    return SitingProblem(instance or market.instance, Options(**keywords))


def value(problem, name):
    return valued(problem, problem.plan([name]), problem.options.emissions)


@pytest.mark.parametrize("seed", range(2))
def test_plans_are_ranked_by_the_public_case_that_the_appraisal_shows(seed):
    problem = for_the_public(RandomMarket(seed), public={"discount_rate": 0.03, "carbon_price": 90})
    result = problem.solve()
    names = [one.selected[0] for one in (result, *result.runners_up)]
    shown = [float(value(problem, name).public.npv) for name in names]
    assert shown == pytest.approx([plan_npv(problem.plan([name])) for name in names])
    assert (np.diff(shown) <= 1).all()
    assert shown[0] > shown[-1] + 1e6


def test_the_railroads_margin_and_a_grant_do_not_move_the_publics_choice():
    market = RandomMarket(0)
    usual = value(for_the_public(market), "Site")
    richer = value(for_the_public(market, margin_share=0.9, grant=5e7), "Site")
    assert richer.project.capacity == pytest.approx(usual.project.capacity)
    assert richer.value == pytest.approx(usual.value)
    assert richer.npv > usual.npv + 4e7


def test_with_no_company_a_site_earns_for_its_own_railroad_what_it_would_as_the_company():
    market = RandomMarket(1)
    terminals = market.instance.terminals
    nobodys = replace(market.instance, terminals=terminals.replace({"role": {"own": "competitor"}}))
    states = value(for_the_public(market, nobodys), "Site")
    ours = for_the_public(market)
    assert (states.value, states.npv) == pytest.approx(
        (value(ours, "Site").value, value(ours, "Site").npv)
    )
    # And that is what the railroad's own study finds at the same capacity.
    keywords = market.keywords(finance=SHIPPED["finance"] | {"phased": False})
    plan = value(for_the_public(market, nobodys, phased=False), "Site")
    own = SitingProblem(market.instance, Options(**keywords))
    assert plan.npv == pytest.approx(plan_npv(own.plan({"Site": plan.project.capacity[0]})), 1e-4)


def test_the_public_objective_needs_finance():
    market = RandomMarket(0)
    with pytest.raises(pipeline.InputError, match=r"needs \[finance\]"):
        market.solve("Site", objective="public", finance=None)


@pytest.mark.parametrize("finance", [{}, {"grant": 4e6, "discount_rate": 0.11, "phased": True}])
@pytest.mark.parametrize("train_miles", [np.nan, 900_000])
def test_the_three_accounts_add_up_and_every_transfer_cancels(finance, train_miles):
    one = two_sites(train_miles=[train_miles, np.nan])
    appraisal, tables = appraised(one, finance=finance | {"sponsor": "public"})
    table, totals = tables["accounts"], appraisal.accounts
    together = table[list(ACCOUNTS)].sum(axis=1)
    assert together[table["transfer"]].tolist() == pytest.approx([0] * 3, abs=1e-6)
    assert totals.sponsor + totals.railroad + totals.public == pytest.approx(appraisal.public_npv)
    assert (totals.yearly_payment > 0) == (train_miles > 0) == (totals.railroad_unpaid < 0)
    if not finance:  # At one rate, the first two are the company's, and the payment just suffices.
        assert totals.sponsor + totals.railroad == pytest.approx(appraisal.npv)
        assert totals.railroad == pytest.approx(max(totals.railroad_unpaid, 0), abs=1e-3)


def test_a_shuttle_with_empty_trains_needs_a_payment_of_what_they_cost():
    market = RandomMarket(1)
    instance = market.changed(serves={"Site": "port:SEA"}, trains_per_week={"Site": 7})
    plan = value(for_the_public(market, instance, margin_share=0, lift_cost=35), "Site")
    assert railroad_payment(plan) == pytest.approx(plan.money.train_cost.sum())
    assert accounts_table(plan)["railroad"].sum() == pytest.approx(0, abs=1e-3)


def test_a_sites_own_cost_of_a_lift_is_a_real_cost_and_no_transfer():
    market, stated = RandomMarket(1), {"capacity": {"Site": 20_000}}
    usual, dear = (
        value(
            for_the_public(market, market.changed(**stated, variable_cost={"Site": cost})), "Site"
        )
        for cost in (40, 150)
    )
    change = (accounts_table(dear)[list(ACCOUNTS)] - accounts_table(usual)[list(ACCOUNTS)]).sum()
    assert change["sponsor"] == pytest.approx(dear.value - usual.value)
    assert change["sponsor"] < -1e7
    assert change["public"] == pytest.approx(0, abs=1e-3)
    assert dear.npv_by_scenario @ dear.project.probability == pytest.approx(dear.value)


def test_a_surcharge_is_charged_to_the_public_once():
    market = RandomMarket(1)
    plan = value(for_the_public(market, market.changed(revenue={"Site": 60})), "Site")
    rows = accounts_table(plan).set_index("item")["public"]
    lifts = plan.project.probability @ plan.flow.lifts @ 1.07 ** -np.arange(22)
    added = plan.effects.lifts_added / plan.project.expected_lifts
    # Shippers' savings have the $25. What is left is the $5 that other lifts lose, less the site's.
    assert rows["Lift charges less their cost"] == pytest.approx(-5 * (added - 1) * lifts)
