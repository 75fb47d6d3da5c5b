"""One case of a what-if study, and how it is answered. Cases are small, so they can travel."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.analysis.appraisal.solved import plan_npv
from pipeline.errors import InputError
from pipeline.ledger import ledger_csv
from pipeline.market.choice.calibration import CALIBRATION
from pipeline.market.choice.impact import carrier_shares
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result, plan_name
from pipeline.stages.freight import SHARED
from pipeline.stages.runs import Run, Schedule, run_stages
from pipeline.stages.solve import StoredProblem, check_screening
from pipeline.stages.table import upstream
from pipeline.store.atomic import write_text
from pipeline.store.history import read_result
from pipeline.store.notes import NOTES, gather_notes
from pipeline.study.catalogue import Source
from pipeline.study.loading import changed
from pipeline.study.settings import Study
from pipeline.study.solver import Options

FOLDER = "whatif"

Row = dict[str, Any]
Question = Callable[[Run], list[Row]]

_CASE_STUDY_2_SCENARIOS = 45


def best_plan(run: Run, judge: Callable[[Run], StoredProblem] | None = None) -> list[Row]:
    """Solve the case's study. A `judge` gives the scenarios in which its profit is counted."""
    _run_until(run, "solve")
    result = read_result(run.store.stored("solve/result.json"))
    row = _row(result, run.study.model.objective) | _notes(run)
    if run.study.finance:
        solved = _stored(run, run.study.options()).calibrated_by(
            run.store.stored(f"solve/{CALIBRATION}")
        )
        row |= _appraised(result, solved.prepare_again())
    return [row | _judged(result, judge(run).prepare_again()) if judge else row]


def on_every_scenario(run: Run, source: Run | None = None) -> StoredProblem:
    """Return a case's problem with all of its scenarios, or with those of another run."""
    options = run.study.options().changed(scenarios=None, q=None, max_q=None)
    # The case keeps its own candidates, since other odds may have shortlisted other counties.
    freight = {name: _files(source or run)[name] for name in SHARED}
    files = {name: path for name, path in _files(run).items() if name != CALIBRATION}
    return StoredProblem.of(files | freight, options, run.study, run.memo)


def today(run: Run) -> list[Row]:
    """Open nothing and close nothing."""
    _run_until(run, "scenarios")
    shares = carrier_shares(
        _stored(run, run.study.options()).prepare_again().transport.today.no_build
    )
    gains = ["expected_profit", "network_profit", *["npv"] * bool(run.study.finance)]
    return [{**dict.fromkeys(gains, 0.0), "sites": _listed(()), **_shares(shares)}]


def named_sites(sites: Sequence[str], run: Run) -> list[Row]:
    """Compare some sites with the best set of their number, scenario by scenario."""
    _run_until(run, "scenarios")
    options = run.study.options()
    check_screening(run.store.stored("scenarios/sites.parquet"), options.changed(must_open=sites))
    problem = _stored(run, options).prepare()
    optimum = problem.solve()
    plans = {"named": problem.plan(sites), "optimum": problem.plan(optimum.added)}
    about: Row = {"proven_optimal": optimum.proven_optimal}
    for label, plan in plans.items():
        capacity = dict(zip(problem.names(plan.sites), plan.capacity.tolist(), strict=True))
        about |= {f"{label}_sites": _listed(capacity), f"{label}_capacity": sum(capacity.values())}
        if run.study.finance:
            about[f"{label}_npv"] = plan_npv(plan)
    rows = []
    for column, scenario in enumerate(optimum.scenarios):
        profits = {label: float(plan.profit[column]) for label, plan in plans.items()}
        # An unproven best can be beaten by the named sites, and a regret is never negative.
        best = max(scenario.best_profit, *profits.values())
        row: Row = {"scenario": scenario.name, "probability": scenario.probability}
        for label, profit in profits.items():
            row |= {f"{label}_profit": profit, f"{label}_regret": best - profit}
        rows.append(row | about)
    return rows


def case_study_2(scenarios: int, run: Run) -> list[Row]:
    """Solve the first scenarios of a generated network like the paper's second case study."""
    seed = run.study.solver.seed
    instance = generators.case_study_2(scenarios=_CASE_STUDY_2_SCENARIOS, seed=seed)
    problem = SitingProblem(instance, Options(max_q=5, max_drayage=250, seed=seed))
    result = problem.solve(scenarios=instance.scenarios["scenario"][:scenarios])
    return [_row(result, "terminal") | _judged(result, problem)]


@dataclass(frozen=True)
class Case:
    """`labels` are the case's own columns in the table, and `changes` its settings."""

    labels: Mapping[str, Any]
    changes: Mapping[str, Any] = field(default_factory=dict)
    question: Question = best_plan


class CaseTask(NamedTuple):
    """A case with all that a worker needs to answer it."""

    study: Study
    out: Path
    case: Case


class _CaseRun(Run):
    """A case's run. It does without an optional download that its study has just had to."""

    def __init__(self, task: CaseTask, folder: Path) -> None:
        super().__init__(changed(task.study, task.case.changes), folder, base=task.out)
        self._tried = [one for one in Run(task.study, task.out).sources() if one.optional]

    def sources(self, schedule: Schedule | None = None) -> list[Source]:
        return [one for one in super().sources(schedule) if one not in self._tried]


def answer_case(task: CaseTask) -> list[Row]:
    """Return a case's rows. One that cannot be solved gives its reason and spares the others."""
    name = hashlib.sha256(json.dumps(task.case.changes, sort_keys=True).encode()).hexdigest()[:12]
    run = _CaseRun(task, task.out / FOLDER / "cases" / name)
    try:
        rows = task.case.question(run)
    except InputError as error:
        rows = [{"problem": str(error)}]
    return [{**task.case.labels, **row} for row in rows]


def _run_until(run: Run, stage: str) -> None:
    with run.locked():
        run_stages(run, run.schedule(until=stage))


def _notes(run: Run) -> Row:
    """Write the case's own ledger, and give its tons and what its own stages warned of."""
    stages = [*upstream(run.store.stages, "solve"), "solve"]
    notes = {name: run.store.stored(f"{name}/{NOTES}") for name in stages}
    ledger, _ = gather_notes(notes)
    with run.locked():
        write_text(run.out / "ledger.csv", ledger_csv(ledger))
    _, warnings = gather_notes(
        {n: path for n, path in notes.items() if run.store.home(n) == run.out}
    )
    return {"tons": ledger[-1].tons, "warnings": "\n".join(warnings), "case": run.out.name}


def _stored(run: Run, options: Options) -> StoredProblem:
    return StoredProblem.of(_files(run), options, run.study, run.memo)


def _files(run: Run) -> dict[str, Path]:
    files = run.store.reads(run.store.stages["solve"])
    return {name.partition("/")[2]: path for name, path in files.items()}


def _row(result: Result, objective: str) -> Row:
    return {
        # A closure is the same for every plan, so the search leaves it out, but a case must not.
        "expected_profit": result.network_profit
        if objective == "network"
        else result.expected_profit,
        "network_profit": result.network_profit,
        "sites": _listed(result.selected, result.expanded),
        "capacity": sum(result.added.values()),
        "capacity_by_site": "; ".join(f"{size:,.0f}" for size in result.added.values()),
        "criterion": result.criterion,
        "objective": result.objective,
        **_shares(result.shares),
        "direct_label": result.carriers["truck"],
        "proven_optimal": result.proven_optimal,
    } | (
        {
            "best_build": _listed(built.selected, built.expanded),
            "best_build_profit": built.expected_profit,
        }
        if (built := result.best_build)
        else {}
    )


def _appraised(result: Result, problem: SitingProblem) -> Row:
    row = {"npv": plan_npv(problem.plan(result.added))}
    if result.best_build:
        row["best_build_npv"] = plan_npv(problem.plan(result.best_build.added))
    return row


def _judged(result: Result, problem: SitingProblem) -> Row:
    """Count a plan's profit, as it would be built, in scenarios that it did not plan for."""
    profit = problem.transport.scenarios.probability @ problem.plan(result.added).profit
    npv = plan_npv(problem.plan(result.added))
    return {"overall_profit": float(profit)} | ({} if npv is None else {"overall_npv": npv})


def _listed(sites: Iterable[str], expanded: Iterable[str] = ()) -> str:
    return "; ".join([*sites, *(plan_name((), [name]) for name in expanded)]) or "none"


def _shares(shares: Mapping[str, float]) -> Row:
    return {f"{carrier}_share": share for carrier, share in shares.items()}
