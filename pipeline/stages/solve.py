"""Solve the stored instance under the study's model and criterion."""

import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError, first_few
from pipeline.market.choice.calibration import CALIBRATION, Calibration
from pipeline.market.instance.tables import TABLES, Instance
from pipeline.memo import Memo
from pipeline.siting.problem import SitingProblem
from pipeline.siting.proof import ProofSolver
from pipeline.siting.result import ScenarioBest
from pipeline.stages.calendar import Dating
from pipeline.stages.context import Job
from pipeline.stages.freight import read_freight
from pipeline.stages.sites import instance_of
from pipeline.stages.table import HELD
from pipeline.store.atomic import write_json
from pipeline.store.notes import collecting_warnings
from pipeline.store.tables import read_table
from pipeline.study.settings import Study
from pipeline.study.solver import Options

log = logging.getLogger(__name__)

MOST_TASKS = 16  # for a cluster. Each prepares the problem once, for several scenarios.


class StoredProblem(NamedTuple):
    """An instance on disk, with options. It is small enough to send to a worker."""

    files: Mapping[str, Path]
    """By their names in their own folders. Unless a calibration is among them, one is fitted."""
    options: Options
    memo: Memo

    @classmethod
    def of(
        cls, files: Mapping[str, Path], options: Options, study: Study, memo: Memo
    ) -> "StoredProblem":
        """Date the options' money by the stored flows."""
        if options.finance:
            scenarios = read_table(files["scenarios.parquet"])
            dating = Dating.of(study.demand.year, scenarios, files["years.parquet"])
            options = dating.applied(options)
        return cls(files, options, memo)

    @classmethod
    def for_job(cls, job: Job) -> "StoredProblem":
        years = job.stored_by("select") if job.study.finance else {}
        held = {CALIBRATION: job.stored(HELD)} if HELD in job.inputs else {}
        files = job.stored_by("scenarios") | years | held
        return cls.of(files, job.study.options(), job.study, job.memo)

    def calibrated_by(self, path: Path) -> "StoredProblem":
        """Return the problem with a stored calibration."""
        return self._replace(files={**self.files, CALIBRATION: path})

    def instance(self) -> Instance:
        # Factors by place spare the memory of a large study. The kernels need every column.
        whole = not (self.options.trains or self.options.finance)
        tables = read_freight(self.files, whole=whole)
        for name in (name.removesuffix(".parquet") for name in self.files):
            if name.removeprefix("today/") in TABLES and name not in tables:
                tables[name] = read_table(self.files[f"{name}.parquet"])
        return instance_of(tables)

    def prepare(self) -> SitingProblem:
        """Read the instance, and make it ready to be searched."""
        stored = self.files.get(CALIBRATION)
        calibration = Calibration.read(stored) if stored else None
        return SitingProblem(self.instance(), self.options, calibration, self.memo)

    def prepare_again(self) -> SitingProblem:
        """Prepare a problem whose warnings the solve stage has already given."""
        with collecting_warnings():
            return self.prepare()


def run(job: Job) -> None:
    stored, bests = StoredProblem.for_job(job), None
    check_screening(job.stored("scenarios/sites.parquet"), stored.options)
    problem = stored.prepare()
    problem.transport.calibration.write(job.folder / CALIBRATION)
    by_scenario = isinstance(problem.solver, ProofSolver) and stored.options.criterion != "profit"
    if job.cluster and by_scenario:
        stored, names = (
            stored.calibrated_by(job.folder / CALIBRATION),
            problem.transport.scenarios.names,
        )
        tasks = [(stored, names[first::MOST_TASKS]) for first in range(min(len(names), MOST_TASKS))]
        bests = [best for answers in job.map(solve_scenarios, tasks) for best in answers]
    result = problem.solve(bests)
    if idle := [k for k in result.selected if not any(one.lifts[k] for one in result.scenarios)]:
        log.warning(
            "No freight can use %s: no lane has a route through it. Check the terminals at the "
            "lanes' other ends, and model.max_drayage_miles.",
            first_few(idle),
        )
    write_json(job.folder / "result.json", result.to_dict())


def solve_scenarios(task: tuple[StoredProblem, Sequence[str]]) -> list[ScenarioBest]:
    """Find the best sites for each of some scenarios, on a worker."""
    stored, names = task
    return list(map(stored.prepare_again().solve_scenario, names))


def check_screening(sites_path: Path, options: Options) -> None:
    """Name the screening as the cause where it is, since the solver never sees those sites."""
    sites = read_table(sites_path)
    candidates = sites[sites["role"] == "candidate"]
    screened = candidates["terminal"][candidates["status"] == "screened"].tolist()
    eligible = len(candidates) - len(screened)
    why = "too near an own terminal. Lower terminals.min_spacing_miles"
    if named := [name for name in (*options.must_open, *options.must_not_open) if name in screened]:
        raise InputError(f"{first_few(named)} was screened out as {why}, or do not name it.")
    if screened and (options.q or 0) > eligible:
        raise InputError(
            f"q is {options.q}, but only {eligible} candidates are eligible: {first_few(screened)} "
            f"was screened out as {why} or solver.q."
        )
