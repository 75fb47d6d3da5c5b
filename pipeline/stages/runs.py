"""Run a study's stages in an output folder. The Prefect flows and `--no-prefect` both use this."""

import logging
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, cast

from filelock import FileLock, Timeout

from pipeline.analysis.facts import FACTS, Facts
from pipeline.errors import InputError
from pipeline.ledger import Row, ledger_csv
from pipeline.locations import declared_references
from pipeline.memo import Memo
from pipeline.progress import advance
from pipeline.siting.result import Result
from pipeline.sources.remote.downloads import fetch
from pipeline.stages.context import DeclaredStudy, Job, Mapper
from pipeline.stages.freshness import Store
from pipeline.stages.memory import collecting_seldom, give_back
from pipeline.stages.table import STAGES, Stage, upstream
from pipeline.store import atomic, history, staleness
from pipeline.store.notes import NOTES, collecting_warnings, gather_notes, write_notes
from pipeline.store.records import STATE, StageRecord, read_record, write_record
from pipeline.study.catalogue import Source
from pipeline.study.settings import FILE_KEYS, Input, Study

log = logging.getLogger(__name__)

# A command takes the lock and then calls a flow, which takes it too because it can be run alone.
_held: ContextVar[frozenset[Path]] = ContextVar("folders_held", default=frozenset())


class Schedule(NamedTuple):
    """The stages to visit, in order, and those of them to run even if they are fresh."""

    stages: tuple[str, ...]
    forced: frozenset[str] = frozenset()


@dataclass(frozen=True)
class StageOutcome:
    """What became of one stage."""

    stage: str
    ran: bool
    reason: str = ""


@dataclass(frozen=True)
class Summary:
    """How a run left its folder. `answer` is None unless the solve stage is fresh.

    `changes` compares a new result with the one before it, and is None if there was no pair.
    """

    outcomes: tuple[StageOutcome, ...]
    ledger: list[Row]
    warnings: list[str]
    answer: Result | None
    changes: list[str] | None
    report: Path | None
    facts: Facts | None = None  # None unless the analyse stage is fresh
    full_terminals: Sequence[Mapping[Any, Any]] = ()

    @property
    def result(self) -> dict[str, Any] | None:
        """The answer as `solve/result.json` holds it."""
        return self.answer.to_dict() if self.answer else None


class Run:
    """A study and its output folder. Hold `locked()` around `schedule`, `execute` and `finish`."""

    def __init__(
        self, study: Study, out: Path | str | None = None, base: Path | None = None
    ) -> None:
        self.study = study
        chosen = out or (study.out and study.beside(study.out))
        self.out = Path(chosen or f"outputs/{study.path.stem}").absolute()
        self._by_default = not chosen
        self.store = Store(study, self.out, base)
        self.memo = Memo((base or self.out) / STATE / "memo")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for sole use of the folder. The system frees the lock of a run that is killed."""
        if self.out in _held.get():
            yield
            return
        lock = FileLock(state_folder(self.out) / "lock", thread_local=False)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            log.warning("Another run is using %s. Waiting for it to finish.", self.out)
            lock.acquire()
        other = history.last_study(self.out) if self._by_default else None
        if other and Path(other).resolve() != self.study.path.resolve():
            log.warning(
                "%s holds the results of another study, %s, which this run may replace. "
                "Give each its own folder, with the key `out` or with --out.",
                *(self.out, other),
            )
        token = _held.set(_held.get() | {self.out})
        try:
            with collecting_seldom():
                yield
        finally:
            _held.reset(token)
            lock.release()

    def schedule(
        self,
        only: str | None = None,
        start: str | None = None,
        until: str | None = None,
        force: bool = False,
    ) -> Schedule:
        """Choose the stages, and refuse at once if something that they need is not there."""
        if sum(name is not None for name in (only, start, until)) > 1:
            raise InputError("Give only one of --only, --from and --until.")
        stages = self.store.stages
        names = targets = list(stages)
        if until is not None:
            names = targets = [*upstream(stages, until), until]
        elif (first := start if only is None else only) is not None:
            taken_as_stored = self._require_upstream(first)
            wanted = [*upstream(stages, first), first] if only else stages
            names = [n for n in wanted if n not in taken_as_stored]
            targets = [n for n in names if n == first or first in upstream(stages, n)]
        for found in self.inputs(names):
            if not found.source and not found.path.exists():
                raise InputError(
                    f"{self.study.path.name}: {found.key} names {found.written!r}, but there is no "
                    f"file at {found.path}. Paths are relative to the study file."
                )
        return Schedule(tuple(names), frozenset(targets if force else ()))

    def inputs(self, stages: Sequence[str] | None = None) -> list[Input]:
        """Return the outside files that some stages, or all, read."""
        names = self.store.stages if stages is None else stages
        every = (found for name in names for found in self.store.inputs(name))
        return list(dict.fromkeys(every))

    def sources(self, schedule: Schedule | None = None) -> list[Source]:
        """Return the downloads that must be fetched before the stages run."""
        every = self.inputs(schedule.stages if schedule else None)
        return list(dict.fromkeys(found.source for found in every if found.source))

    def has_work(self, schedule: Schedule) -> bool:
        """Tell whether any stage of the schedule would run."""
        states = (self.store.own_status(name).state for name in schedule.stages)
        return bool(schedule.forced) or any(state != "fresh" for state in states)

    def execute(
        self, name: str, force: bool = False, cluster: Mapper | None = None
    ) -> StageOutcome:
        """Run one stage unless it is fresh. Its files appear only once all are written."""
        stage, status = self.store.stages[name], self.store.own_status(name)
        if status.state == "fresh" and not force:
            log.info("%-13s  fresh", name)
            return StageOutcome(name, ran=False)
        advance(stage.summary, 0)
        started = time.perf_counter()
        # Taken first: if an input changes while it is being read, the result counts as stale.
        recipe = self.store.recipe(stage)
        with atomic.workspace(self.out / STATE / "work") as work:
            self._perform(stage, work, cluster, replace(self.memo, forced=force))
            written = atomic.files_in(folder := work / name)
            self._check_outputs(name, written)
            with ThreadPoolExecutor(1) as pool:  # The disk works while the files are summed.
                flushed = pool.map(atomic.flush, [folder / file for file in written])
                outputs = {file: self.store.checksums.of(folder / file) for file in written}
                list(flushed)
            earlier = read_record(self.out, name)
            superseded = [*stage.may_write, *(earlier.outputs if earlier else ())]
            atomic.publish(folder, self.out / name, superseded)
            for file, checksum in outputs.items():
                self.store.checksums.moved_to(self.out / name / file, checksum)
        seconds = time.perf_counter() - started
        finished = datetime.now(UTC).isoformat(timespec="seconds")
        write_record(self.out, name, StageRecord(recipe, outputs, finished, round(seconds, 3)))
        why = f" ({status.reason})" if status.state == "stale" else ""
        log.info("%-13s%5.1f s  %s%s", name, seconds, stage.summary, why)
        return StageOutcome(name, True, status.reason or "it was forced")

    def finish(self, outcomes: Sequence[StageOutcome] = ()) -> Summary:
        """Bring the ledger, the provenance and the history into line with the stored stages."""
        states = {name: status.state for name, status in self.store.status().items()}
        fresh = [name for name in states if states[name] == "fresh"]
        stale = [name for name in states if name not in fresh and read_record(self.out, name)]
        staleness.note_run(self.out, self.study.path, stale)
        ledger, warnings = gather_notes({n: self.store.stored(f"{n}/{NOTES}") for n in fresh})
        path, text = self.out / "ledger.csv", ledger_csv(ledger)
        if ledger and not (path.is_file() and path.read_bytes() == text.encode()):
            atomic.write_text(path, text)
        path = self.store.stored("solve/result.json")
        result = history.read_result(path) if "solve" in fresh else None
        ran = [outcome.stage for outcome in outcomes if outcome.ran]
        path = self.store.stored(f"analyse/{FACTS}")
        facts = Facts.read(path) if "analyse" in fresh else None
        full = history.read_full_terminals(path.parent) if facts else []
        changes = self._remember(fresh, ran, result, facts, ledger)
        if "scenarios" in fresh:
            self._drop_unused_stages()
        self.store.checksums.save()
        self.memo.prune()
        report = self.store.stored("report/report.html") if "report" in fresh else None
        return Summary(tuple(outcomes), ledger, warnings, result, changes, report, facts, full)

    def _perform(self, stage: Stage, work: Path, cluster: Mapper | None, memo: Memo) -> None:
        """Call a stage's code, with only what it has declared."""
        study = cast(Study, DeclaredStudy(self.study, stage.settings, self.store.file_keys(stage)))
        job = Job(
            study, work / stage.name, work / "scratch", self.store.reads(stage), cluster, memo=memo
        )
        job.folder.mkdir(exist_ok=True)
        job.scratch.mkdir(exist_ok=True)
        with collecting_warnings() as warnings:
            context = copy_context()
            context.run(declared_references.set, stage.bundled)
            context.run(stage.function(), job)
        write_notes(job.folder / NOTES, warnings, job.account)
        give_back()

    def _drop_unused_stages(self) -> None:
        """Remove what a stage wrote, once the study no longer has that stage."""
        for name in STAGES.keys() - self.store.stages.keys():
            if record := read_record(self.out, name):
                for file in record.outputs:
                    (self.out / name / file).unlink(missing_ok=True)
                (self.out / STATE / f"{name}.json").unlink()

    def _remember(
        self,
        fresh: list[str],
        ran: list[str],
        result: Result | None,
        facts: Facts | None,
        ledger: list[Row],
    ) -> list[str] | None:
        run = f"runs/{datetime.now(UTC):%Y-%m-%dT%H%M%S.%fZ}.json"
        verdict = facts.appraisal.verdict if facts and facts.appraisal else None
        entry = result and history.Entry.of(run, result, ledger[-1].tons, verdict)
        last = history.last_entry(self.out / "history.jsonl")
        changes = entry.changes_from(last) if entry and last else None
        # A result can be new although nothing ran, if the run that made it was killed just after.
        is_new = entry is not None and changes != []
        if ran or is_new:
            records = {name: read_record(self.store.home(name), name) for name in fresh}
            described = {name: record for name, record in records.items() if record}
            history.write_provenance(self.out / run, self.study, described, ran)
        if entry and is_new:
            history.append_entry(self.out / "history.jsonl", entry)
        return changes if is_new or "solve" in ran else None

    def _require_upstream(self, name: str) -> list[str]:
        """Return the stages before one that can be taken as they are stored."""
        states = self.store.status(upstream(self.store.stages, name))
        behind = {stage: status for stage, status in states.items() if status.state != "fresh"}
        for first in (stage for stage in behind if not self.store.catches_up(stage)):
            raise InputError(
                f"{name} needs {', '.join(behind)} to run first ({first} is {behind[first].state}: "
                f"{behind[first].reason}). Run with --until {name}."
            )
        return [stage for stage in states if stage not in behind]

    def _check_outputs(self, name: str, written: list[str]) -> None:
        if absent := set(self.store.stages[name].writes) - set(written):
            raise RuntimeError(f"The {name} stage did not write {sorted(absent)}")
        targets = {(self.out / name / file).resolve() for file in written}
        for key in FILE_KEYS:
            if clash := targets & {path.resolve() for path in self.study.files(key)}:
                raise InputError(
                    f"The {name} stage would overwrite {clash.pop()}, which {key} reads. "
                    "Choose another folder with --out."
                )


def state_folder(out: Path) -> Path:
    """Return the hidden folder for an output folder's records and locks, creating both."""
    try:
        (out / STATE).mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        raise InputError(
            f"Cannot write in {out}: {error.strerror}. Choose another folder with --out."
        ) from None
    return out / STATE


def run_stages(run: Run, schedule: Schedule, cluster: Mapper | None = None) -> list[StageOutcome]:
    """Fetch what is not cached, then visit the stages in this process."""
    for source in run.sources(schedule):
        fetch(source, refresh=False)
    return [run.execute(name, name in schedule.forced, cluster) for name in schedule.stages]
