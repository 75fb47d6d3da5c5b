"""Solve the stored instance under the study's model and criterion."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from pipeline.errors import InputError, first_few
from pipeline.market.instance import TABLES, Instance
from pipeline.memo import Memo
from pipeline.siting.problem import SitingProblem
from pipeline.siting.result import ScenarioBest
from pipeline.stages.calendar import Dating
from pipeline.stages.context import Job
from pipeline.stages.freight import read_freight, read_start
from pipeline.stages.sites import instance_of
from pipeline.store.atomic import write_json
from pipeline.store.notes import collecting_warnings
from pipeline.store.tables import read_table
from pipeline.study.settings import Study
from pipeline.study.solver import Options

log = logging.getLogger(__name__)


class StoredProblem(NamedTuple):
    """An instance on disk, with options. It is small enough to send to a worker."""

    files: Mapping[str, tuple[Path, int]]  # A file's time tells one instance from the next.
    options: Options
    memo: Memo

    @classmethod
    def of(
        cls, files: Mapping[str, Path], options: Options, study: Study, memo: Memo
    ) -> "StoredProblem":
        """`files` are those that the solve stage reads, by their names in their own folders."""
        if options.finance:
            scenarios = read_table(files["scenarios.parquet"])
            options = Dating.of(study.demand.year, scenarios, files["years.parquet"]).applied(
                options
            )
        return cls(
            {name: (path, path.stat().st_mtime_ns) for name, path in files.items()}, options, memo
        )

    @classmethod
    def for_job(cls, job: Job) -> "StoredProblem":
        years = job.stored_by("select") if job.study.finance else {}
        return cls.of(job.stored_by("scenarios") | years, job.study.options(), job.study, job.memo)

    def instance(self) -> Instance:
        paths = {name: path for name, (path, _) in self.files.items()}
        tables = read_freight(paths, whole=self.options.is_linear)
        for name in (name.removesuffix(".parquet") for name in paths):
            if name.removeprefix("today/") in TABLES and name not in tables:
                tables[name] = read_table(paths[f"{name}.parquet"])
        return instance_of(tables)

    def prepare(self) -> SitingProblem:
        """Prepare the problem, and hold on to it for the next step in this process."""
        _held.clear()
        start = read_start(self.files["start.json"][0]) if "start.json" in self.files else None
        problem = SitingProblem(self.instance(), self.options, start, self.memo)
        _held[:] = [(self, problem)]
        return problem

    def reuse(self, *, release: bool = False) -> SitingProblem:
        """Return the problem that is held, or prepare it without repeating its warnings."""
        with collecting_warnings():
            problem = next((held for key, held in _held if key == self), None) or self.prepare()
        if release:
            _held.clear()
        return problem


_held: list[tuple[StoredProblem, SitingProblem]] = []


def run(job: Job) -> None:
    stored, bests = StoredProblem.for_job(job), None
    options = stored.options
    check_screening(job.stored("scenarios/sites.parquet"), options)
    if job.cluster and options.is_linear and options.criterion != "profit":
        odds = read_table(job.stored("scenarios/scenarios.parquet"))
        names = options.scenarios or odds["scenario"]
        bests = list(job.map(solve_scenario, [(stored, name) for name in names]))
    result = stored.prepare().solve(bests)
    if idle := [k for k in result.selected if not any(one.lifts[k] for one in result.scenarios)]:
        log.warning(
            "No freight can use %s: no lane has a route through it. Check the terminals at the "
            "lanes' other ends, and model.max_drayage_miles.",
            first_few(idle),
        )
    write_json(job.folder / "result.json", result.to_dict())


def solve_scenario(task: tuple[StoredProblem, str]) -> ScenarioBest:
    return task[0].reuse().solve_scenario(task[1])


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
