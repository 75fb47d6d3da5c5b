"""The what-if studies: which cases each one asks about.

Those that take a `Run` read its stored instance, so its shared stages must have run.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

from pipeline.errors import InputError, nearest
from pipeline.report.whatif import SHARES
from pipeline.stages.runs import Run
from pipeline.store.tables import read_table
from pipeline.study.loading import changed, parse_value
from pipeline.study.settings import Study
from pipeline.whatif.cases import (
    Case,
    Row,
    best_plan,
    case_study_2,
    on_every_scenario,
    today,
)
from pipeline.whatif.named_sites import named_sites
from pipeline.whatif.runs import CaseRun

_REGRET_CRITERIA = ("minimax-regret", "expected-regret")
_LIKELIEST = 0.7
MOST_CASES = 5_000
_JUDGED = partial(best_plan, judge=on_every_scenario)
_VALUE = re.compile(r"""(?:"[^"]*"|\[[^]]*]|\{[^}]*}|[^,])+""")

# The columns that are printed after a table's leading figure.
_PLAN = ("sites", "capacity_by_site", "objective")
_MARKET = ("sites", "capacity", "objective", *SHARES)
_TWO_PLANS = ("named_regret", "optimum_profit", "optimum_regret")

# The paper's Table 6: the odds of its scenarios 1, 8, 9 and 10.
_TABLE_6_SCENARIOS = (1, 8, 9, 10)
_TABLE_6_ODDS = (
    (0.5, 0.1, 0.1, 0.3),
    (0.4, 0.1, 0.1, 0.4),
    (0.3, 0.1, 0.1, 0.5),
    (0.2, 0.1, 0.1, 0.6),
    (0.1, 0.1, 0.1, 0.7),
    (0.1, 0.3, 0.2, 0.4),
    (0.2, 0.15, 0.05, 0.6),
)


@dataclass(frozen=True)
class WhatIf:
    """A study of several cases. `generated` means that its freight is not the study's."""

    name: str
    title: str
    cases: Sequence[Case]
    printed: Sequence[str]
    generated: bool = False


def parse_variation(text: str) -> tuple[str, list[Any]]:
    """Read `section.key=a,b,c`. A value with commas of its own goes in quotes or brackets."""
    key, _, listing = text.partition("=")
    if not (key.strip() and listing.strip()):
        raise InputError(f"{text!r} varies nothing. Write it as section.key=a,b,c.")
    values = parse_value(f"[{listing}]")
    if not isinstance(values, list):
        values = [parse_value(part) for part in _VALUE.findall(listing)]
    return key.strip(), values


def sweep(study: Study, variations: Sequence[tuple[str, Sequence[Any]]]) -> WhatIf:
    """Solve every combination of some settings' values."""
    values = dict(variations)
    if not values or len(values) < len(variations):
        raise InputError("Vary at least one setting, and each only once: --vary solver.q=1,2,3.")
    if not 0 < (count := math.prod(map(len, values.values()))) <= MOST_CASES:
        raise InputError(f"The sweep has {count:,} cases. Give values for 1 to {MOST_CASES:,}.")
    combinations = [dict(zip(values, row, strict=True)) for row in product(*values.values())]
    for changes in combinations:
        changed(study, changes)  # A bad key or value is refused before anything runs.
    question = _JUDGED if "solver.scenarios" in values else best_plan
    cases = [Case({k: _label(v) for k, v in one.items()}, one, question) for one in combinations]
    if "terminals.planned" in values:
        cases = _with_one_today(study, cases)
    return WhatIf("sweep", "Value, sites and market shares by setting", cases, _MARKET)


def _with_one_today(study: Study, cases: Sequence[Case]) -> list[Case]:
    """Keep out of today's network every terminal that the study or any of the cases plans.

    A case that does not plan one of them then never has it: it is both planned and closed.
    """
    settings = [changed(study, case.changes).terminals for case in cases]
    every = sorted({name for one in (study.terminals, *settings) for name in one.planned})
    changes = (
        {
            "terminals.planned": every,
            "terminals.closed": [*one.closed, *(k for k in every if k not in one.planned)],
        }
        for one in settings
    )
    pairs = zip(cases, changes, strict=True)
    return [replace(case, changes={**case.changes, **more}) for case, more in pairs]


def closures(run: Run, sizes: Sequence[int] = (1, 2)) -> WhatIf:
    """Close each own terminal in turn while opening new ones, beside closing none."""
    terminals = read_table(run.store.stored("scenarios/terminals.parquet"))
    own = terminals["terminal"][terminals["role"] == "own"]
    cases = [Case({"closed": "none", "opened": 0}, question=today)]
    for size, terminal in product(sizes, [None, *own]):
        closed = [*run.study.terminals.closed, *filter(None, [terminal])]
        changes = {"terminals.closed": closed, "solver.q": size}
        cases.append(Case({"closed": "; ".join(closed) or "none", "opened": size}, changes))
    printed = (*_MARKET, "own_share_change")
    return WhatIf("closures", "Closing one terminal and opening others", cases, printed)


def odds(study: Study, names: Sequence[str], rows: Sequence[Sequence[float]]) -> WhatIf:
    """Minimise expected regret over some of the scenarios, under each row of probabilities.

    With no rows, each scenario in turn is made the likeliest.
    """
    stated = {one.name: one.model_dump(mode="json") for one in study.scenarios}
    names = names or list(stated)
    for unknown in set(names) - set(stated):
        raise InputError(f"The study has no scenario {unknown!r}. {nearest(unknown, stated)}")
    if len(set(names)) < max(2, len(names)):
        raise InputError("Varying the odds takes two or more different [[scenarios]].")
    rest = (1 - _LIKELIEST) / (len(names) - 1)
    cases = []
    for row in rows or [
        [_LIKELIEST if name == likely else rest for name in names] for likely in names
    ]:
        if len(row) != len(names) or min(row) < 0 or not math.isclose(sum(row), 1, abs_tol=1e-6):
            raise InputError(
                f"The odds {_label(row)} do not fit. Give {len(names)} probabilities that sum "
                f"to 1, for {', '.join(names)}."
            )
        changes = {
            "scenarios": [stated[n] | {"probability": p} for n, p in zip(names, row, strict=True)],
            "monte_carlo.draws": 0,
            "solver.scenarios": [],
            "solver.criterion": "expected-regret",
        }
        pairs = zip(names, row, strict=True)
        labels = (
            {f"P({n})": p for n, p in pairs}
            if rows
            else {"likeliest": names[row.index(_LIKELIEST)]}
        )
        cases.append(Case(labels, changes, _judged_by_the_study))
    return WhatIf("odds", "The site with least expected regret, by the odds", cases, _PLAN)


def _judged_by_the_study(run: CaseRun) -> list[Row]:
    source = CaseRun(run.base, run.base.study, run.base.out)
    return best_plan(run, partial(on_every_scenario, source=source))


def each_scenario(run: Run) -> WhatIf:
    """Plan for each scenario as if it were certain."""
    cases = [
        Case(
            {"scenario": name}, {"solver.scenarios": [name], "solver.criterion": "profit"}, _JUDGED
        )
        for name in _scenarios(run)
    ]
    return WhatIf("each-scenario", "Planning for one scenario alone", cases, _PLAN)


def more_scenarios(run: Run) -> WhatIf:
    """Find the robust answer for the first two scenarios, the first three, and so on."""
    names = _scenarios(run)
    if len(names) < 2:
        raise InputError("Adding scenarios takes two or more. Give the study more [[scenarios]].")
    cases = [
        Case(
            {"criterion": criterion, "scenarios": count},
            {"solver.scenarios": names[:count], "solver.criterion": criterion},
            _JUDGED,
        )
        for criterion, count in product(_REGRET_CRITERIA, range(2, len(names) + 1))
    ]
    return WhatIf("more-scenarios", "The robust answer as scenarios are added", cases, _PLAN)


def sites(study: Study, names: Sequence[str]) -> WhatIf:
    """Price the named sites against the best set of as many, free of the study's constraints."""
    names = list(dict.fromkeys(names))
    free: Mapping[str, Any] = dict.fromkeys(("must_open", "must_not_open", "budget"))
    changes = {f"solver.{key}": value for key, value in {**free, "q": len(names)}.items()}
    changed(study, changes)
    case = Case({}, changes, partial(named_sites, names))
    return WhatIf("sites", "The named sites against the optimum", [case], _TWO_PLANS)


def paper(run: Run) -> list[WhatIf]:
    """The experiments of Fotuhi and Huynh (2015), under the paper's numbers.

    The paper has no calibration. In a study that has one, each case is a study of its own.
    """
    study = run.study
    if len(study.scenarios) < max(_TABLE_6_SCENARIOS):
        raise InputError(
            f"The paper's experiments take ten [[scenarios]], and {study.path.name} has "
            f"{len(study.scenarios)}. Start from `intermodal init DIR --example demo`."
        )
    generated = [
        Case({"scenarios": count}, question=partial(case_study_2, count))
        for count in range(5, 50, 5)
    ]
    drayage = [("model.max_drayage_miles", [100, 250, 350, 500]), ("solver.q", [1, 2, 3, 4])]
    numbered = {
        "table-4": each_scenario(run),
        "table-5": more_scenarios(run),
        "table-6": odds(
            study, [study.scenarios[n - 1].name for n in _TABLE_6_SCENARIOS], _TABLE_6_ODDS
        ),
        "table-7": WhatIf("", "Adding scenarios on a generated grid", generated, _PLAN, True),
        "table-8": sweep(study, drayage),
        "figure-5": closures(run),
    }
    return [
        replace(whatif, name=name, cases=[replace(case, holds=False) for case in whatif.cases])
        for name, whatif in numbered.items()
    ]


def _scenarios(run: Run) -> list[str]:
    every = read_table(run.store.stored("scenarios/scenarios.parquet"))["scenario"]
    return list(run.study.solver.scenarios or every)


def _label(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return " ".join(str(item) for item in value) or "none"
    return "none" if value is None else str(value) if isinstance(value, dict) else value
