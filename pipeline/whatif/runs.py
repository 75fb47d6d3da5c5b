"""The run of one case: in a folder of its own, on its study's stages, with today's calibration."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from pipeline.demand.candidates import OPEN_TODAY
from pipeline.market.choice.calibration import CALIBRATION, calibrate
from pipeline.stages.runs import Run, run_stages
from pipeline.stages.scheduling import Schedule
from pipeline.stages.solve import StoredProblem
from pipeline.stages.table import HELD
from pipeline.store import atomic
from pipeline.store.notes import collecting_warnings
from pipeline.store.records import STATE
from pipeline.store.tables import read_table
from pipeline.study.catalogue import Source
from pipeline.study.loading import changed
from pipeline.study.settings import Study
from pipeline.study.solver import Options
from pipeline.whatif import kinds

Calibrated = Literal["none", "held", "refitted", "refitted, then held"]
"""What was done for a case. The last is a fit to the case's description, in the study's world."""


class CaseRun(Run):
    """A case's run. It does without an optional download that its study has just had to."""

    def __init__(self, base: Run, study: Study, folder: Path) -> None:
        super().__init__(study, folder, base=base.out)
        self.base, self.fit_warnings = base, list[str]()
        self._tried = [one for one in base.sources() if one.optional]

    def sources(self, schedule: Schedule | None = None) -> list[Source]:
        return [one for one in super().sources(schedule) if one not in self._tried]

    def changed(self, changes: Mapping[str, Any]) -> "CaseRun":
        """Return the same case, with the same calibration, under some more changes."""
        other = CaseRun(self.base, changed(self.study, changes), self.out)
        other.store.held = self.store.held
        return other

    def until(self, stage: str) -> None:
        """Bring the case's stages up to date as far as one."""
        with self.locked():
            run_stages(self, self.schedule(until=stage))

    def files(self) -> dict[str, Path]:
        """Return the files of the case's instance, by their names in their own folders."""
        files = self.store.reads(self.store.stages["solve"])
        return {name.partition("/")[2]: path for name, path in files.items()}

    def problem(self, options: Options | None = None) -> StoredProblem:
        """Return the case's stored instance, under its own options or some others."""
        options = options or self.study.options()
        return StoredProblem.of(self.files(), options, self.study, self.memo)

    def hold_calibration(self) -> Calibrated:
        """Give the case's stages today's calibration, if the case changes the world."""
        study, case = self.base.study, self.study
        if not kinds.is_calibrated(case):
            return "none"
        if not (kinds.describes_today_anew(study, case) or self._plans_an_open_terminal()):
            self._hold(CaseRun(self.base, study, self.out / "today"))
            return "held"
        if not kinds.changes_back_to_today(study, case):
            return "refitted"  # Its own stages fit it.
        self._hold(CaseRun(self.base, kinds.today_of(study, case), self.out / "today"))
        return "refitted, then held"

    def _plans_an_open_terminal(self) -> bool:
        """Tell whether the case takes for planned a terminal that its study has open today."""
        if not (planned := self.study.terminals.planned):
            return False
        sites = read_table(self.base.store.stored("scenarios/sites.parquet"))
        return bool(sites["terminal"][sites["status"].isin(OPEN_TODAY)].isin(planned).any())

    def _hold(self, today: "CaseRun") -> None:
        """Store the calibration of another run, where freshness watches it."""
        scored = today.study.scores_counties
        today.until("opportunities" if scored else "scenarios")
        stage = "opportunities" if scored else "solve"
        with self.locked(), atomic.workspace(self.out / STATE / "work") as work:
            if today.store.own_status(stage).state == "fresh":
                fitted = today.store.stored(f"{stage}/{CALIBRATION}")
                (work / CALIBRATION).write_bytes(fitted.read_bytes())
            else:
                problem = today.problem()
                with collecting_warnings() as self.fit_warnings:
                    calibrate(problem.instance(), problem.options).write(work / CALIBRATION)
            atomic.publish(work, (self.out / HELD).parent)
        self.store.held = self.out / HELD
