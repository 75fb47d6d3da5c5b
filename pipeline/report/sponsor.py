"""What a sponsor asks of an appraisal, in words: about its shuttle, its partner and its site."""

from pipeline.analysis.facts import ALIKE, Appraisal
from pipeline.report.formats import brief_percent, rounded, rounded_dollars


def notes(appraisal: Appraisal) -> dict[str, str]:
    """Return the paragraphs that apply to a study, by name, in the order in which to read them."""
    paragraphs = {
        "shuttle-share": _shuttle(appraisal),
        "railroad-partner": _railroad(appraisal),
        "in-region": _in_region(appraisal),
        "nearby": _nearby(appraisal),
    }
    return {name: text for name, text in paragraphs.items() if text}


def _shuttle(appraisal: Appraisal) -> str:
    if not (shuttle := appraisal.shuttle):
        return ""
    boxes, even = shuttle.port_boxes, shuttle.break_even_share
    there = (
        "In a test on five working shuttles, this model forecast each too low, by up to four "
        f"times. So check it: the {shuttle.port} has {rounded(boxes)} boxes a year within 100 "
        "miles of the site."
    )
    if even is None:
        return f"{there} Even if it were always full, the shuttle would not break even."
    if even > 1:
        return f"{there} To break even, the shuttle needs more than all of them."
    low, high = map(brief_percent, shuttle.real_shares)
    return (
        f"{there} To break even, the shuttle needs {even:.0%} of that number. The five "
        f"won from {low} to {high} of theirs, and two failures almost none."
    )


def _railroad(appraisal: Appraisal) -> str:
    if not (accounts := appraisal.accounts):
        return ""
    gain = rounded_dollars(abs(accounts.railroad_unpaid))
    answer = f"The railroad would want to run the trains: it gains {gain} in present value."
    if accounts.yearly_payment:
        answer = (
            f"The railroad would not want to run the trains, as it loses {gain} in present value. "
            f"A payment of {rounded_dollars(accounts.yearly_payment)} a year would make that up."
        )
    if abs(max(accounts.railroad_unpaid, 0.0) - accounts.railroad) > 1:
        answer += " That is at its own rate of discount, whereas the accounts use the public's."
    paying = ", with that payment" * bool(accounts.yearly_payment)
    answer += (
        f" The terminal's sponsor {'gains' if accounts.sponsor >= 0 else 'loses'} "
        f"{rounded_dollars(abs(accounts.sponsor))} of its own{paying}, which is like "
        f"{rounded_dollars(abs(accounts.sponsor_yearly))} in each year of operation."
    )
    if accounts.railroad > -accounts.sponsor > 0:
        answer += " The railroad gains more than that, so ask it to pay."
    whose = (
        "The verdict is for the public as a whole, which includes the railroad and the sponsor. "
    )
    return whose * appraisal.for_public + answer


def _in_region(appraisal: Appraisal) -> str:
    share, benefits = appraisal.share_in_region, appraisal.public_benefits or 0.0
    if share is None or appraisal.project or not appraisal.for_public:
        return ""
    return (
        f"Shippers in the study's states make {share:.0%} of the lifts. The public's benefits are "
        f"{rounded_dollars(benefits)} before the cost of building. In that proportion, "
        f"{rounded_dollars(share * benefits)} of those benefits would go to them."
    )


def _nearby(appraisal: Appraisal) -> str:
    if not appraisal.project:
        return ""
    if not (site := appraisal.nearby):
        return "No other county nearby could take the same project."
    where = f"{site.name}, {site.miles:.0f} miles away"
    worth = f"{rounded_dollars(site.npv)}, against {rounded_dollars(appraisal.value)} here"
    if site.npv <= appraisal.value:
        return (
            f"No better site lies nearby. At the next best, {where}, the project is worth {worth}."
        )
    if site.npv < 0:
        return f"The project would lose less in {where}, but would not pay there either: {worth}."
    if site.npv - appraisal.value < ALIKE * abs(appraisal.value):
        return f"No clearly better site lies nearby. In {where}, the project is worth {worth}."
    return f"A better site may lie nearby. In {where}, the same project is worth {worth}."
