"""Join the checks to the stages: what each stage's tables are made from, and what a hold means."""

from collections.abc import Iterable
from pathlib import Path

from pipeline.checks.gate import CHECKED, Gate, HeldError, MadeFrom, Reading
from pipeline.checks.rules import Check
from pipeline.errors import CAUTION
from pipeline.sources.remote.downloads import mark_suspect
from pipeline.stages.freshness import Store
from pipeline.stages.table import STAGES
from pipeline.store.records import Recipe, read_record


class Checker:
    """The checks of one run. A what-if case has none: its study's inputs have been checked."""

    def __init__(self, store: Store, accept: bool) -> None:
        self.store = store
        self.gate = Gate(store.out, store.study.checks, accept)
        self.stages = [] if store.base else [name for name in CHECKED if name in store.stages]

    def adopt_stored(self) -> None:
        """Take as accepted the inputs of a folder that has stages, but no memory of checks."""
        for name in self.stages:
            if not self.gate.knows(name) and all(map(self.store.is_intact, CHECKED[name])):
                self.gate.adopt(name, self._made_from(name))

    def review(
        self, name: str, folder: Path, recipe: Recipe | None = None
    ) -> tuple[Reading | None, list[Check]]:
        """Check a stage's tables: new ones that `recipe` has made, or else its stored ones."""
        if name not in self.stages:
            return None, []
        try:
            return self.gate.review(name, folder, self._made_from(name, recipe))
        except HeldError:
            self._mark_downloads(name, suspect=True)
            raise

    def record(self, name: str, reading: Reading | None) -> None:
        """Note what `review` read, once the stage's tables are in place."""
        if reading:
            self.gate.record(name, reading)
            self._mark_downloads(name, suspect=bool(self.gate.warnings(name)))

    def is_pending(self, name: str) -> bool:
        """Tell whether a stage must be visited although it is fresh, to be held or accepted."""
        return name in self.stages and self.gate.is_pending(name)

    def warnings(self) -> list[str]:
        """Return the failed checks of a study that they do not stop."""
        return failed_checks(self.gate, self.stages)

    def _made_from(self, name: str, recipe: Recipe | None = None) -> MadeFrom:
        records = {stage: read_record(self.store.out, stage) for stage in CHECKED[name]}
        recipes = {stage: record.recipe for stage, record in records.items() if record}
        recipes |= {name: recipe} if recipe else {}
        return MadeFrom(
            [sha for one in recipes.values() for sha in one.outside_files(STAGES).values()],
            {key: value for one in recipes.values() for key, value in one.settings.items()},
        )

    def _mark_downloads(self, name: str, *, suspect: bool) -> None:
        for found in (found for stage in CHECKED[name] for found in self.store.inputs(stage)):
            if found.source:
                mark_suspect(found.source, suspect)


def failed_checks(gate: Gate, stages: Iterable[str]) -> list[str]:
    """Word the checks that a folder's stored stages fail, as warnings for the first screen."""
    failed = {name: gate.warnings(name) for name in stages if name in CHECKED}
    if failed.get("ingest"):
        failed["select"] = []  # It would say the same of a part of the flows.
    if not (findings := [text for texts in failed.values() for text in texts]):
        return []
    return [
        f"{CAUTION}An input failed its checks. {' '.join(findings)} If it is right, run with "
        "--accept. Add [checks] to the study, and such a run is stopped."
    ]
