"""Run a study's stages in an output folder. The Prefect flows and `--no-prefect` both use this."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

from filelock import FileLock, Timeout

from pipeline.analysis.facts import FACTS, Facts
from pipeline.checks.gate import HeldError
from pipeline.checks.rules import Check
from pipeline.errors import InputError, first_few
from pipeline.ledger import Row, ledger_csv
from pipeline.locations import declared_references
from pipeline.memo import Memo
from pipeline.progress import advance
from pipeline.published import journal, kept, replay
from pipeline.published.record import RunRecord, read_run, write_run
from pipeline.report.news import NEWS, News
from pipeline.siting.result import Result
from pipeline.sources.remote.downloads import Fetched, fetch
from pipeline.stages.checking import Checker
from pipeline.stages.context import DeclaredStudy, Job, Mapper
from pipeline.stages.folders import claim, output_folder, state_folder
from pipeline.stages.freshness import Store
from pipeline.stages.memory import collecting_seldom, give_back
from pipeline.stages.provenance import describe_run, with_growth_as_used
from pipeline.stages.table import STAGES, Stage, upstream
from pipeline.store import atomic, history, staleness
from pipeline.store.notes import NOTES, collecting_warnings, gather_notes, write_notes
from pipeline.store.records import STATE, StageRecord, read_record, write_record
from pipeline.study.catalogue import Source
from pipeline.study.loading import load_study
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
    """What became of one stage, and the checks that were made of its inputs."""

    stage: str
    ran: bool
    reason: str = ""
    checks: Sequence[Check] = ()


@dataclass(frozen=True)
class Summary:
    """How a run left its folder. `answer` is None unless the solve stage is fresh.

    `news` compares a new result with the one before it, and is None if there was no pair.
    """

    outcomes: tuple[StageOutcome, ...]
    ledger: list[Row]
    warnings: list[str]
    answer: Result | None
    news: News | None
    report: Path | None
    facts: Facts | None = None  # None unless the analyse stage is fresh
    full_terminals: Sequence[Mapping[Any, Any]] = ()
    name: str | None = None  # of the run's record, if it left one
    not_reproduced: list[str] | None = None  # In a replay, the files that came out otherwise.
    unreachable: Sequence[str] = ()  # the sources for which a cached copy stood in

    @property
    def changes(self) -> list[str] | None:
        """The figures that differ from the last result's."""
        return self.news.changes if self.news else None

    @property
    def result(self) -> dict[str, Any] | None:
        """The answer as `solve/result.json` holds it."""
        return self.answer.to_dict() if self.answer else None


class Run:
    """A study and its output folder. Hold `locked()` around `schedule`, `execute` and `finish`.

    With `accept`, inputs that fail their checks are published, and become the new normal.
    """

    def __init__(
        self,
        study: Study,
        out: Path | str | None = None,
        base: Path | None = None,
        *,
        accept: bool = False,
        original: RunRecord | None = None,
    ) -> None:
        self.study, self.original = study, original  # A replay has the record that it repeats.
        self.out, self._out_is_given = output_folder(study, out), bool(out)
        self.store = Store(study, self.out, base)
        self.checker = Checker(self.store, accept)
        self.memo = Memo((base or self.out) / STATE / "memo")
        self._is_prepared = base is not None

    @classmethod
    def open(
        cls,
        path: Path | str | None,
        out: Path | str | None = None,
        overrides: Iterable[str] | None = None,
        *,
        accept: bool = False,
    ) -> Self:
        """Open a study file, or a run's record to replay it in a folder of its own."""
        if path is None or not replay.is_record(path):
            return cls(load_study(path, overrides or ()), out, accept=accept)
        if overrides:
            raise InputError("A replay repeats its run's settings, so it takes no --set.")
        record, home = read_run(Path(path)), replay.folder_of(Path(path))
        out = out or home / replay.REPLAYS / record.name
        return cls(replay.study_of(record, home), out, accept=True, original=record)

    def claim(self) -> None:
        """Object if the study's own folder, or the default one, holds another study's results."""
        if not self._out_is_given:
            claim(self.out, self.study)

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
        token = _held.set(_held.get() | {self.out})
        try:
            self.claim()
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
        if self.original and (only, start, until) == (None, None, None):
            names = targets = [name for name in stages if name in self.original.stages]
        elif until is not None:
            names = targets = [*upstream(stages, until), until]
        elif (first := start if only is None else only) is not None:
            taken_as_stored = self._require_upstream(first)
            wanted = [*upstream(stages, first), first] if only else stages
            names = [n for n in wanted if n not in taken_as_stored]
            targets = [n for n in names if n == first or first in upstream(stages, n)]
        for found in self.inputs(names):
            if not found.source and not found.path.exists():
                with self._noting_failure(self._reader_of(found.path)):
                    raise InputError(
                        f"{self.study.path.name}: {found.key} names {found.written!r}, but there "
                        f"is no file at {found.path}. Paths are relative to the study file."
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

    def fetch(
        self, source: Source, *, refresh: bool, unreachable: Callable[[str], None] | None = None
    ) -> Fetched:
        """Get one of the study's downloads. A replay never asks for a newer one."""
        with self._noting_failure(self._reader_of(source.path)):
            return fetch(source, refresh=refresh and not self.original, unreachable=unreachable)

    def has_work(self, schedule: Schedule) -> bool:
        """Tell whether any stage of the schedule would run, or have its inputs held or accepted."""
        return bool(schedule.forced) or any(
            self.store.own_status(name).state != "fresh" or self.checker.is_pending(name)
            for name in schedule.stages
        )

    def execute(
        self, name: str, force: bool = False, cluster: Mapper | None = None
    ) -> StageOutcome:
        """Run one stage unless it is fresh. Its files appear only once written and checked."""
        self._prepare()
        stage = self.store.stages[name]
        with self._noting_failure(name):
            if stage.tells_news:
                self._gather_news(name)
            status = self.store.own_status(name)
            if status.state == "fresh" and not force:
                reading, checks = self.checker.review(name, self.store.home(name) / name)
                self.checker.record(name, reading)
                log.info("%-13s  fresh", name)
                return StageOutcome(name, ran=False, checks=checks)
            advance(stage.summary, 0)
            seconds, checks = self._compute(stage, force, cluster)
        why = f" ({status.reason})" if status.state == "stale" else ""
        log.info("%-13s%5.1f s  %s%s", name, seconds, stage.summary, why)
        return StageOutcome(name, True, status.reason or "it was forced", checks)

    def finish(self, outcomes: Sequence[StageOutcome] = ()) -> Summary:
        """Bring the ledger, the provenance and the history into line with the stored stages."""
        states = {name: status.state for name, status in self.store.status().items()}
        fresh = [name for name in states if states[name] == "fresh"]
        behind = [name for name in states if name not in fresh]
        staleness.note_run(
            self.out, self.study.path, [n for n in behind if read_record(self.out, n)]
        )
        staleness.clear_setback(self.out, behind)
        ledger, warnings = gather_notes({n: self.store.stored(f"{n}/{NOTES}") for n in fresh})
        path, text = self.out / "ledger.csv", ledger_csv(ledger)
        if ledger and not (path.is_file() and path.read_bytes() == text.encode()):
            atomic.write_text(path, text)
        path = self.store.stored("solve/result.json")
        result = history.read_result(path) if "solve" in fresh else None
        path = self.store.stored(f"analyse/{FACTS}")
        facts = Facts.read(path) if "analyse" in fresh else None
        record = describe_run(self.store, self.checker.gate, fresh)
        news, name = self._remember(record, [one.stage for one in outcomes if one.ran])
        if "scenarios" in fresh:
            self._drop_unused_stages()
        self.store.checksums.save()
        self.memo.prune()
        return Summary(
            tuple(outcomes),
            ledger,
            [*self.checker.warnings(), *warnings],
            result,
            news,
            self.store.stored("report/report.html") if "report" in fresh else None,
            facts,
            history.read_full_terminals(path.parent) if facts else [],
            name,
            self._not_reproduced(record),
        )

    def _prepare(self) -> None:
        """Before any stage is replaced, secure what an earlier release or a killed run left."""
        if self._is_prepared:
            return
        if self.original:
            for name in self.store.stages.keys() & self.original.stages:
                now = self.store.recipe(self.store.stages[name]).outside_files(STAGES)
                replay.require_same_inputs(self.original, now)
        self.checker.adopt_stored()
        journal.complete_last_entry(self.out)
        kept.keep_report(self.out)
        self._is_prepared = True

    def _compute(
        self, stage: Stage, force: bool, cluster: Mapper | None
    ) -> tuple[float, list[Check]]:
        """Run a stage, check it and publish it. Return its seconds and its checks."""
        name, started = stage.name, time.perf_counter()
        # Taken first: if an input changes while it is being read, the result counts as stale.
        recipe = self.store.recipe(stage)
        with atomic.workspace(self.out / STATE / "work") as work:
            self._perform(stage, work, cluster, replace(self.memo, forced=force))
            written = atomic.files_in(folder := work / name)
            self._check_outputs(name, written)
            with ThreadPoolExecutor(1) as pool:  # The disk works while the files are read.
                flushed = pool.map(atomic.flush, [folder / file for file in written])
                reading, checks = self.checker.review(name, folder, recipe)
                outputs = {file: self.store.checksums.of(folder / file) for file in written}
                list(flushed)
            earlier = read_record(self.out, name)
            superseded = [*stage.may_write, *(earlier.outputs if earlier else ())]
            atomic.publish(folder, self.out / name, superseded)
            for file, checksum in outputs.items():
                self.store.checksums.moved_to(self.out / name / file, checksum)
        seconds = time.perf_counter() - started
        finished = datetime.now(UTC).isoformat(timespec="seconds")
        self.checker.record(name, reading)
        write_record(self.out, name, StageRecord(recipe, outputs, finished, round(seconds, 3)))
        return seconds, checks

    def _gather_news(self, stage: str) -> None:
        """Store what the report says of earlier runs, as a file that freshness then watches."""
        if self.original:
            news = self.original.news
        else:
            record = describe_run(self.store, self.checker.gate, upstream(self.store.stages, stage))
            news = journal.since_last_different(self.out, record)
            news = replace(news, failed_checks=self.checker.warnings())
        path, content = self.out / NEWS, news.to_bytes()
        if news == News():
            path.unlink(missing_ok=True)
        elif not path.is_file() or path.read_bytes() != content:
            atomic.write_text(path, content.decode())

    @contextmanager
    def _noting_failure(self, stage: str) -> Iterator[None]:
        """Leave word of a failure, so that nobody takes the last result for the inputs' answer."""
        try:
            yield
        except Exception as error:
            if (self.out / STATE).is_dir():
                text = f"The last run failed at {stage}: {error}"
                if isinstance(error, HeldError):
                    text = f"The last run was held at {stage}. {' '.join(error.failures)}"
                staleness.note_setback(self.out, stage, f"{text} The results are from before it.")
            raise

    def _reader_of(self, path: Path) -> str:
        """Name the first stage that reads an outside file."""
        return next(n for n in self.store.stages if path in [i.path for i in self.store.inputs(n)])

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

    def _remember(self, record: RunRecord, ran: list[str]) -> tuple[News | None, str | None]:
        """Store the record, the result and the report. Return the news, and the record's name."""
        # A result can be new although nothing ran, if the run that made it was killed just after.
        is_new = record.answer is not None and journal.is_new(self.out, record.answer)
        is_unkept = "report" in record.stages and not kept.copy_of_report(self.out)
        if not (ran or is_new or is_unkept):
            return None, None
        record = with_growth_as_used(record, self.store)
        news = journal.since_last(self.out, record) if is_new or "solve" in ran else None
        write_run(self.out, record, ran)
        if record.answer and is_new:
            journal.enter(self.out, record.answer)
        kept.keep_report(self.out)
        kept.prune(self.out, self.study.keep)
        return news, record.name

    def _not_reproduced(self, record: RunRecord) -> list[str] | None:
        if not self.original:
            return None
        if files := replay.differing_files(self.original, record):
            why = "" if record.code == self.original.code else ", which another release made"
            log.warning("The replay differs from its run%s, in %s.", why, first_few(files))
        return files

    def _require_upstream(self, name: str) -> list[str]:
        """Return the stages before one that can be taken as they are stored."""
        states = self.store.status(upstream(self.store.stages, name))
        behind = {stage: status for stage, status in states.items() if status.state != "fresh"}
        for first in (stage for stage in behind if not self.store.catches_up(stage)):
            raise InputError(
                f"{name} needs {', '.join(behind)} to run first ({first} is {behind[first].state}: "
                f"{behind[first].reason}). Run with --until {name}."
            )
        return [s for s in states if s not in behind and not self.checker.is_pending(s)]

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


def run_stages(run: Run, schedule: Schedule, cluster: Mapper | None = None) -> list[StageOutcome]:
    """Fetch what is not cached, then visit the stages in this process."""
    for source in run.sources(schedule):
        run.fetch(source, refresh=False)
    return [run.execute(name, name in schedule.forced, cluster) for name in schedule.stages]
