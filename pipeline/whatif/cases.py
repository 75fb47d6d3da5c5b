"""One case of a what-if study, and how it is answered. Cases are small, so they can travel."""

import hashlib
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.analysis.appraisal.accounts import accounts_table, railroad_npv
from pipeline.analysis.appraisal.solved import plan_npv, valued
from pipeline.errors import InputError
from pipeline.ledger import ledger_csv
from pipeline.market.choice.calibration import CALIBRATION
from pipeline.market.choice.impact import carrier_shares
from pipeline.siting import generators
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import Result, plan_name
from pipeline.stages.freight import SHARED
from pipeline.stages.runs import Run
from pipeline.stages.solve import StoredProblem
from pipeline.stages.table import upstream
from pipeline.store.atomic import write_text
from pipeline.store.history import read_result
from pipeline.store.notes import NOTES, gather_notes
from pipeline.study.loading import changed
from pipeline.study.settings import Study
from pipeline.study.solver import Options
from pipeline.whatif.kinds import is_calibrated
from pipeline.whatif.runs import CaseRun

FOLDER = "whatif"

Row = dict[str, Any]
Question = Callable[[CaseRun], list[Row]]

_CASE_STUDY_2_SCENARIOS = 45


def best_plan(run: CaseRun, judge: Callable[[CaseRun], StoredProblem] | None = None) -> list[Row]:
    """Solve the case's study. A `judge` gives the scenarios in which its profit is counted."""
    run.until("solve")
    result = read_result(run.store.stored("solve/result.json"))
    row = _row(result, run.study.model.objective) | _notes(run)
    if run.study.finance:
        solved = run.problem().calibrated_by(run.store.stored(f"solve/{CALIBRATION}"))
        row |= _appraised(result, solved.prepare_again())
    return [row | _judged(result, judge(run).prepare_again()) if judge else row]


def on_every_scenario(run: CaseRun, source: CaseRun | None = None) -> StoredProblem:
    """Return a case's problem with all of its scenarios, or with those of another run."""
    options = run.study.options().changed(scenarios=None, q=None, max_q=None)
    # The case keeps its own candidates, since other odds may have shortlisted other counties.
    freight = {name: (source or run).files()[name] for name in SHARED}
    files = {name: path for name, path in run.files().items() if name != CALIBRATION}
    files |= {CALIBRATION: run.store.held} if run.store.held else {}
    return StoredProblem.of(files | freight, options, run.study, run.memo)


def today(run: CaseRun) -> list[Row]:
    """Open nothing and close nothing."""
    run.until("scenarios")
    shares = carrier_shares(run.problem().prepare_again().transport.today.no_build)
    gains = ["expected_profit", "network_profit", *["npv"] * bool(run.study.finance)]
    return [{**dict.fromkeys(gains, 0.0), "sites": listed(()), **_shares(shares)}]


def case_study_2(scenarios: int, run: CaseRun) -> list[Row]:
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
    holds: bool = True  # If not, it is calibrated anew whatever it changes.


class CaseTask(NamedTuple):
    """A case with all that a worker needs to answer it."""

    study: Study
    out: Path
    case: Case


def answer_case(task: CaseTask) -> list[Row]:
    """Return a case's rows. One that cannot be solved gives its reason and spares the others."""
    name = hashlib.sha256(json.dumps(task.case.changes, sort_keys=True).encode()).hexdigest()[:12]
    study = changed(task.study, task.case.changes)
    run = CaseRun(Run(task.study, task.out), study, task.out / FOLDER / "cases" / name)
    try:
        calibration = "refitted" if is_calibrated(study) else "none"
        if task.case.holds:
            calibration = run.hold_calibration()
        rows = [row | {"calibration": calibration} for row in task.case.question(run)]
    except InputError as error:
        rows = [{"problem": str(error)}]
    return [{**task.case.labels, **row} for row in rows]


def _notes(run: CaseRun) -> Row:
    """Write the case's own ledger, and give its tons and what its own stages warned of."""
    stages = [*upstream(run.store.stages, "solve"), "solve"]
    notes = {name: run.store.stored(f"{name}/{NOTES}") for name in stages}
    ledger, _ = gather_notes(notes)
    with run.locked():
        write_text(run.out / "ledger.csv", ledger_csv(ledger))
    _, warnings = gather_notes(
        {n: path for n, path in notes.items() if run.store.home(n) == run.out}
    )
    warned = "\n".join([*run.fit_warnings, *warnings])
    return {"tons": ledger[-1].tons, "warnings": warned, "case": run.out.name}


def _row(result: Result, objective: str) -> Row:
    return {
        # A closure is the same for every plan, so the search leaves it out, but a case must not.
        "expected_profit": result.network_profit
        if objective == "network"
        else result.expected_profit,
        "network_profit": result.network_profit,
        "sites": listed(result.selected, result.expanded),
        "capacity": sum(result.added.values()),
        "capacity_by_site": "; ".join(f"{size:,.0f}" for size in result.added.values()),
        "criterion": result.criterion,
        "objective": result.objective,
        **_shares(result.shares),
        "direct_label": result.carriers["truck"],
        "proven_optimal": result.proven_optimal,
    } | (
        {
            "best_build": listed(built.selected, built.expanded),
            "best_build_profit": built.expected_profit,
        }
        if (built := result.best_build)
        else {}
    )


def _appraised(result: Result, problem: SitingProblem) -> Row:
    row = {"npv": plan_npv(problem.plan(result.added))}
    if result.added and problem.options.finance and problem.options.finance.sponsor == "public":
        plan = valued(problem, problem.plan(result.added), problem.options.emissions)
        row["offered_lifts"] = float(plan.project.expected_lifts)
        row["sponsor_npv"] = float(accounts_table(plan)["sponsor"].sum())
        row["railroad_npv"] = railroad_npv(plan)
    if result.best_build:
        row["best_build_npv"] = plan_npv(problem.plan(result.best_build.added))
    return row


def _judged(result: Result, problem: SitingProblem) -> Row:
    """Count a plan's profit, as it would be built, in scenarios that it did not plan for."""
    profit = problem.transport.scenarios.probability @ problem.plan(result.added).profit
    npv = plan_npv(problem.plan(result.added))
    return {"overall_profit": float(profit)} | ({} if npv is None else {"overall_npv": npv})


def listed(sites: Iterable[str], expanded: Iterable[str] = ()) -> str:
    """Write a plan's sites for one cell of a table."""
    return "; ".join([*sites, *(plan_name((), [name]) for name in expanded)]) or "none"


def _shares(shares: Mapping[str, float]) -> Row:
    return {f"{carrier}_share": share for carrier, share in shares.items()}
