"""A result in words: the decision, its key figures, and how sure the search is of it."""

from typing import NamedTuple

from pipeline.analysis.facts import Appraisal, Facts
from pipeline.errors import in_words
from pipeline.report import verdict
from pipeline.report.formats import (
    between,
    brief_dollars,
    brief_percent,
    count,
    lifts_range,
    ratio,
    rounded,
    rounded_dollars,
)
from pipeline.siting.result import CRITERIA, Result, plan_name

ILLUSTRATIVE = "Illustrative: the freight flows are generated, not observed. Do not plan on them."
NOT_WORTH_IT = "The study asks where to build, not whether to: building nothing would do better."
NOTHING = "Build nothing"
TYPICAL_YEAR = "Profit and regret are the net present value, spread over the years."
PUBLIC_GAIN = "Public's net gain"
LIKELY = "80% range"

MOST_SCENARIOS = 15  # Beyond this many, tables give the worst and charts no longer name each.
MOST_RUNNERS_UP = 3


class KeyFigure(NamedTuple):
    name: str
    label: str
    value: str
    detail: str


def recommendation(result: Result, facts: Facts | None = None) -> str:
    """Say whether and where to build, and how large, and say so if it would not pay."""
    appraisal = facts.appraisal if facts else None
    if appraisal and appraisal.verdict:
        return verdict.headline(appraisal)
    if not result.added:
        return verdict.DO_NOT_BUILD
    size, profit = _size(result, facts), result.expected_profit
    if (appraisal.npv if appraisal else profit) >= 0:
        return verdict.order(result.selected, tuple(result.expanded), size)
    name = plan_name(result.selected, result.expanded)
    if appraisal:
        return f"The best plan is {name}, {size}, but it does not repay its cost."
    # The search must open something, even where opening nothing would be better.
    always = all(one.profit < 0 for one in result.scenarios) and len(result.scenarios) > 1
    return (
        f"The best plan is {name}, {size}, but it "
        f"{'loses money in every scenario:' if always else 'is expected to lose'} "
        f"{rounded_dollars(-profit)} a year{' on average' if always else ''}."
    )


def explanation(result: Result, facts: Facts | None = None) -> str:
    """Name the best site if none is to be built, and say what would change the answer."""
    return f"{_what_would_change(result, facts)} {_closures(result)}".strip() + _planned(result)


def _planned(result: Result) -> str:
    if not result.planned:
        return ""
    return (
        f" The plan is valued as if {in_words(result.planned)} had opened, with it or without it. "
        "Shares and miles are set against today's network, so they show both changes."
    )


def _closures(result: Result) -> str:
    if not result.closed:
        return ""
    if result.network_profit is None:
        return (
            f"The plan is valued as if {in_words(result.closed)} had closed, with it or without "
            "it. What that closing itself costs is left out."
        )
    change = "rises by" if result.network_profit > 0 else "falls by"
    change += f" {rounded_dollars(abs(result.network_profit))}"
    return (
        f"The plan's money leaves out the closing of {in_words(result.closed)}. With that, and "
        f"counting all of its terminals, the company's expected profit {change} a year from today."
    )


def _what_would_change(result: Result, facts: Facts | None) -> str:
    built, appraisal = result.built, facts and facts.appraisal
    if appraisal and appraisal.verdict:
        return verdict.advice(appraisal)
    if not built.added:
        return "No site that is allowed fits the budget."
    best = ""
    if not result.added:
        subject = (
            "plan is" if built.expanded else "site is" if len(built.added) == 1 else "sites are"
        )
        name = plan_name(built.selected, built.expanded)
        best = f"The best {subject} {name}, {_size(built, facts)}. "
    if appraisal:
        return best + verdict.break_even(appraisal)
    if not best:
        return NOT_WORTH_IT if result.expected_profit < 0 else ""
    if (profit := built.expected_profit) < 0:
        loss = rounded_dollars(-profit)
        return f"{best}That plan would need a subsidy of {loss} a year to break even."
    return (
        f"{best}That plan is expected to earn {rounded_dollars(profit)} a year, but building "
        f"nothing does at least as well on {CRITERIA[result.criterion]}."
    )


def _size(result: Result, facts: Facts | None) -> str:
    total = sum(map(round, result.added.values()))
    if facts and facts.forecast_error:
        total = int(float(f"{total:.3g}"))  # More digits would belie the forecast's range.
    return verdict.size(total, result.selected, tuple(result.expanded))


def capacities(result: Result) -> dict[str, float]:
    """Return the capacity that each part of the plan adds, under a name that says which kind."""
    return result.capacity | {plan_name((), [k]): size for k, size in result.expanded.items()}


def key_figures(result: Result, facts: Facts | None) -> list[KeyFigure]:
    """Return what a board asks first, as far as the study has it, for the plan that builds."""
    appraisal = facts.appraisal if facts else None
    figures = [_lifts(result.built, facts)]
    if not appraisal:
        profit = rounded_dollars(result.built.expected_profit)
        return [*figures, KeyFigure("profit", "Expected profit", profit, "a year")]
    cost, npv = map(rounded_dollars, (appraisal.construction_cost, appraisal.value))
    costs = _dollar_range(appraisal.construction_cost_low, appraisal.construction_cost_high)
    values = f"to the company, discounted at {brief_percent(appraisal.discount_rate)}"
    if appraisal.npv_p10 is not None and appraisal.npv_p90 is not None:
        values = f"{LIKELY}: {_dollar_range(appraisal.npv_p10, appraisal.npv_p90)}"
    worth = ratio(appraisal.benefit_cost_ratio)
    return [
        *_risk(appraisal),
        *figures,
        KeyFigure(
            "cost",
            "Cost of the first phase" if appraisal.phased else "Cost to build",
            cost,
            f"roughly {costs}",
        ),
        KeyFigure("npv", value_label(appraisal), npv, values),
        KeyFigure("benefit-cost", "Benefit-cost ratio", worth, "to the public; above 1 is a gain"),
    ]


def value_label(appraisal: Appraisal | None) -> str:
    """Name the value by which a study's plans and counties are ranked."""
    return PUBLIC_GAIN if appraisal and appraisal.for_public else "Net present value"


def _risk(appraisal: Appraisal) -> list[KeyFigure]:
    if appraisal.risk_of_loss is None:
        return []
    return [
        KeyFigure(
            "risk", f"Chance of a {'public ' * appraisal.for_public}loss", *verdict.odds(appraisal)
        )
    ]


def _lifts(built: Result, facts: Facts | None) -> KeyFigure:
    appraisal = facts.appraisal if facts else None
    lifts = appraisal.lifts if appraisal else sum(built.expected_lifts.values())
    if appraisal and appraisal.lifts_p10 is not None and appraisal.lifts_p90 is not None:
        likely = f"{LIKELY}: {between(appraisal.lifts_p10, appraisal.lifts_p90)}"
    elif facts and facts.forecast_range:
        likely = f"{LIKELY}: {lifts_range(lifts, facts.forecast_range)}"
    elif facts and facts.forecast_error:
        likely = f"even odds of {lifts_range(lifts, facts.forecast_error)}"
    else:
        likely = "a forecast, of untested error"
    if appraisal and appraisal.lifts_served is not None:
        likely = f"full; shippers offer {rounded(lifts)} ({likely.removeprefix(f'{LIKELY}: ')})"
        lifts = appraisal.lifts_served
    elif lifts > sum(built.added.values()) + 0.5:
        beyond = "the first phase" if appraisal and appraisal.phased else "the terminal"
        likely = f"more than {beyond} holds; {likely}"
    label = "Added lifts a year" if built.expanded else "Lifts a year"
    return KeyFigure("lifts", label, rounded(lifts), likely)


def _dollar_range(low: float, high: float) -> str:
    return f"{brief_dollars(low, 2)} to {brief_dollars(high, 2)}"


def assurance(result: Result, facts: Facts | None = None) -> str:
    """Say what the choice risks, and whether it is proven best."""
    if facts and facts.appraisal and facts.appraisal.project:
        return "The study appraises one given project, so there was no search among plans."
    criterion, scenarios = result.criterion, result.scenarios
    objective = rounded_dollars(result.objective)
    if not result.added and all(one.regret < 0.5 for one in scenarios):
        risk = f"No plan that was found pays in {'any' if len(scenarios) > 1 else 'the'} scenario"
    elif criterion == "profit":
        risk = f"Profit is {objective} a year in the scenario {scenarios[0].name}"
    else:
        over = f"over {len(scenarios):,} scenarios" if len(scenarios) > 1 else "in the one scenario"
        worst = rounded_dollars(max(scenario.regret for scenario in scenarios))
        # Regret is measured from each scenario's best, which may be better than the best found.
        least = "" if all(one.best.proven for one in scenarios) else "at least "
        risk = f"The worst regret {over} is {least}{worst} a year"
        if criterion != "minimax-regret":
            risk += f" and the {CRITERIA[criterion]} is {least}{objective}"
    if result.forced:
        proof = "solver.must_open fixes the choice, so no other was compared"
    elif result.proven_optimal:
        proof = "this choice is proven best"
    elif result.shortlisted:
        proof = (
            f"this is the best of the {result.shortlisted:,} most promising plans, each valued in "
            'full. Setting solver.method = "exact" values them all, within the time limit'
        )
    elif result.method == "enumeration" and result.gap is None:
        proof = "this is the best of all the plans, but their capacities are not proven best"
    elif result.gap is None:
        proof = "this is the best choice found, and is not proven best"
    else:
        gap = rounded_dollars(result.gap)
        proof = f"this choice is not proven best, but is within {gap} of the best"
    return f"{risk}; {proof}."


def own_change(result: Result) -> str:
    """Say what the plan does to the company's other terminals, which it also feeds."""
    if (change := result.own_lifts_change) is None or abs(change) < 0.5:
        return ""
    return (
        "The railroad's other terminals lose the freight that moves to the new one, and gain a "
        "lift at the far end of each new move. Together they "
        f"{'gain' if change > 0 else 'lose'} {count(abs(change))} lifts a year in all"
        f"{', against the network after the closures' * bool(result.closed)}."
    )
