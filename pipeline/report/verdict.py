"""An appraisal's verdict in words. The page, the terminal, Prefect and the workbook all use it."""

from pipeline.analysis.facts import Appraisal
from pipeline.errors import in_words
from pipeline.report.formats import brief_percent, chance, count, rounded, rounded_dollars, teu
from pipeline.siting.result import plan_name

DO_NOT_BUILD = "Do not build."
ERRORS = {
    "lifts": "the forecast of lifts",
    "construction": "the cost of construction",
    "margin": "the margin on the line haul",
    "growth": "the growth of freight",
}


def headline(appraisal: Appraisal) -> str:
    """Say what to do next, in one of the three grades, with the plan's site, size and cost."""
    if appraisal.verdict == "build":
        return f"{_upper(_task(appraisal))}, {_size(appraisal)}."
    if appraisal.verdict == "get-commitments":
        first = "Firm up the figures first"
        if appraisal.commitments_needed:
            first = f"Get commitments first: {rounded(appraisal.commitments_needed)} lifts a year"
        elif any(step.kind == "grant" for step in appraisal.steps):
            first = "Cut the cost first" if appraisal.for_public else "Get a grant first"
        return f"{first}, then {_task(appraisal)}, {_size(appraisal)}."
    return DO_NOT_BUILD


def steps(appraisal: Appraisal) -> str:
    """List the steps that would together make the risk acceptable."""
    if not appraisal.steps:
        return ""
    aid = "cut the cost by" if appraisal.for_public else "get a grant of"
    words = [
        {
            "estimate": "get an engineer's estimate that confirms the cost",
            "margin": "confirm the margin on the line haul",
            "commitments": f"have shippers commit {rounded(step.amount or 0)} lifts a year",
            "grant": f"{aid} {rounded_dollars(step.amount or 0)}",
        }[step.kind]
        for step in appraisal.steps
    ]
    return f"To make the risk acceptable, {in_words(words)}."


def main_error(appraisal: Appraisal) -> str:
    """Name the error that matters most."""
    error = ERRORS.get(appraisal.main_error or "")
    return f"The error that matters most is in {error}." if error else ""


def second_phase(appraisal: Appraisal) -> str:
    """Say when, how likely and how large a second phase is."""
    if not appraisal.second_phase_chance:
        return ""
    return (
        f"If the freight comes, a second phase opens in {appraisal.second_phase_year}. The chance "
        f"of that is {chance(appraisal.second_phase_chance)}, and it would typically add "
        f"{rounded(appraisal.second_phase_capacity or 0)} lifts a year for "
        f"{rounded_dollars(appraisal.second_phase_cost or 0)}."
    )


def risk(appraisal: Appraisal) -> str:
    """Say how likely a loss is."""
    return (
        f"The chance of a {'public ' * appraisal.for_public}loss is {', '.join(odds(appraisal))}."
    )


def odds(appraisal: Appraisal) -> tuple[str, str]:
    """Return the chance of a loss, and how it stands to the chance that is acceptable."""
    found, limit = appraisal.risk_of_loss or 0.0, appraisal.acceptable_risk or 0.0
    side = "above" if found > limit else "within"
    return chance(found, beside=limit), f"{side} the acceptable {brief_percent(limit)}"


def advice(appraisal: Appraisal) -> str:
    """Say how to act on the verdict, or what would change it."""
    if appraisal.verdict == "build":
        return f"{break_even(appraisal)} {second_phase(appraisal)}".strip()
    if appraisal.verdict == "get-commitments":
        canvass = _canvass(appraisal) if appraisal.commitments_needed else ""
        sentences = [steps(appraisal), canvass, main_error(appraisal)]
    else:
        name = plan_name(appraisal.sites, appraisal.expanded)
        sentences = [f"The best plan is {name}, {_size(appraisal)}."]
        if appraisal.project:
            sentences = [f"The project, {_size(appraisal)}, does not repay its cost."]
        if appraisal.value < 0:
            sentences.append(break_even(appraisal))
    if safe := appraisal.safe_runners_up:
        sentences.append(
            f"A runner-up, {safe[0]}, has an acceptable risk already: name it in solver.must_open "
            "to appraise it."
        )
    return " ".join(filter(None, sentences))


def close_call(appraisal: Appraisal) -> str:
    """Name the runners-up that the errors hide from the winner, if any."""
    if not (rivals := appraisal.close_runners_up):
        return ""
    others = f" and {len(rivals) - 2} more" if len(rivals) > 3 else ""
    names = "; ".join(rivals[:2]) + others if others else in_words(rivals)
    return f"Too close to call: the figures cannot tell this plan from {names}."


def break_even(appraisal: Appraisal) -> str:
    """Say how much freight the plan needs, and what would make up for too little."""
    lifts, even = rounded(appraisal.lifts), appraisal.break_even_lifts
    if appraisal.value >= 0:
        forecast = f"The forecast is {lifts} lifts a year"
        if appraisal.lifts_served is not None:
            forecast = f"It would be full, as shippers would offer it {lifts} lifts a year"
        if not even:
            return f"{forecast}."
        if appraisal.verdict is None:  # Earlier releases stored the figure for a smaller terminal.
            return (
                f"{forecast}. Sized for as few as {rounded(even)}, the plan would still break even."
            )
        who = "the public" if appraisal.for_public else "the plan"
        return f"{forecast}, and {who} breaks even at {rounded(even)}."
    subsidy = f"a subsidy of {rounded_dollars(appraisal.subsidy_needed)}"
    if appraisal.for_public:
        subsidy = f"a cost lower by {rounded_dollars(-appraisal.public_npv)}"
    # No cut in the cost of building helps where the benefits do not cover that of running it.
    hopeless = appraisal.for_public and (appraisal.benefit_cost_ratio or 0.0) <= 0
    if even is not None:
        needed = f"{rounded(even)} lifts a year"
    elif appraisal.break_even_lifts_resized is not None:
        needed = f"more capacity and {rounded(appraisal.break_even_lifts_resized)} lifts a year"
    else:
        why = "More freight would not make it pay" if appraisal.lifts else "No freight would use it"
        why += " at this size" * bool(appraisal.stated_size and appraisal.lifts)
        if hopeless:
            return f"{why}, and its benefits do not cover even its running costs."
        return f"{why}, so it would need {subsidy}."
    otherwise = "" if hopeless else f", or {subsidy}"
    return f"To break even it would need {needed}, against a forecast of {lifts}{otherwise}."


def order(sites: tuple[str, ...], expanded: tuple[str, ...], size: str) -> str:
    """Write a plan as an order: Build at A, and expand B."""
    return f"{_upper(_work(sites, expanded))}, {size}."


def _upper(text: str) -> str:
    return text[0].upper() + text[1:]


def _task(appraisal: Appraisal) -> str:
    if appraisal.project and appraisal.project.endswith(" project"):
        return f"build the {appraisal.project}"
    return _work(appraisal.sites, appraisal.expanded)


def _work(sites: tuple[str, ...], expanded: tuple[str, ...]) -> str:
    orders = (("build at", sites), ("expand", expanded))
    return ", and ".join(f"{verb} {in_words(names)}" for verb, names in orders if names)


def size(containers: int, sites: tuple[str, ...], expanded: tuple[str, ...]) -> str:
    """Write the capacity that a plan adds, to follow its name."""
    together = " in all" if len(sites) + len(expanded) > 1 else ""
    return (
        f"{'adding' if expanded else 'with'} capacity for {count(containers)} containers "
        f"({teu(containers)} TEU) a year{together}"
    )


def _size(appraisal: Appraisal) -> str:
    containers, cost = int(float(f"{appraisal.capacity:.3g}")), appraisal.construction_cost
    words = size(containers, appraisal.sites, appraisal.expanded)
    if appraisal.phased and not appraisal.expanded:
        words = words.replace("with capacity for", "with a first phase for")
    return f"{words}, at {rounded_dollars(cost)}"


def _canvass(appraisal: Appraisal) -> str:
    if not appraisal.canvass_counties:
        return ""
    markets = appraisal.canvass_markets
    lanes = f", for lanes to {in_words(markets)}" if markets else ""
    return f"Canvass {in_words(appraisal.canvass_counties)}{lanes}."
