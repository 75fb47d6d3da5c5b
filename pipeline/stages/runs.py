"""Run a study's stages in an output folder. The Prefect flows and `--no-prefect` both use this."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

from pipeline.checks.gate import HeldError
from pipeline.errors import InputError
from pipeline.memo import Memo
from pipeline.progress import advance
from pipeline.published import journal, kept, replay
from pipeline.published.record import RunRecord, read_run
from pipeline.sources.remote.downloads import Fetched, fetch
from pipeline.stages.checking import Checker
from pipeline.stages.computing import compute
from pipeline.stages.context import Mapper
from pipeline.stages.finishing import finish_run, gather_news
from pipeline.stages.folders import claim, output_folder, state_folder
from pipeline.stages.freshness import Store
from pipeline.stages.memory import collecting_seldom
from pipeline.stages.outcomes import StageOutcome, Summary
from pipeline.stages.scheduling import Schedule, choose_stages
from pipeline.stages.table import STAGES
from pipeline.store import staleness
from pipeline.store.records import STATE
from pipeline.study.catalogue import Source
from pipeline.study.loading import load_study
from pipeline.study.settings import Input, Study

log = logging.getLogger(__name__)

# A command takes the lock and then calls a flow, which takes it too because it can be run alone.
_held: ContextVar[frozenset[Path]] = ContextVar("folders_held", default=frozenset())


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
        chosen = choose_stages(self.store, self.checker, self.original, only, start, until, force)
        for found in self.inputs(chosen.stages):
            if not found.source and not found.path.exists():
                with self._noting_failure(self._reader_of(found.path)):
                    raise InputError(
                        f"{self.study.path.name}: {found.key} names {found.written!r}, but there "
                        f"is no file at {found.path}. Paths are relative to the study file."
                    )
        return chosen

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
                gather_news(self.store, self.checker, self.original, name)
            status = self.store.own_status(name)
            if status.state == "fresh" and not force:
                reading, checks = self.checker.review(name, self.store.home(name) / name)
                self.checker.record(name, reading)
                log.info("%-13s  fresh", name)
                return StageOutcome(name, ran=False, checks=checks)
            advance(stage.summary, 0)
            seconds, checks = compute(self.store, self.checker, self.memo, stage, force, cluster)
        why = f" ({status.reason})" if status.state == "stale" else ""
        log.info("%-13s%5.1f s  %s%s", name, seconds, stage.summary, why)
        return StageOutcome(name, True, status.reason or "it was forced", checks)

    def finish(self, outcomes: Sequence[StageOutcome] = ()) -> Summary:
        """Bring the ledger, the provenance and the history into line with the stored stages."""
        summary = finish_run(self.store, self.checker, self.original, outcomes)
        self.memo.prune()
        return summary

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


def run_stages(run: Run, schedule: Schedule, cluster: Mapper | None = None) -> list[StageOutcome]:
    """Fetch what is not cached, then visit the stages in this process."""
    for source in run.sources(schedule):
        run.fetch(source, refresh=False)
    return [run.execute(name, name in schedule.forced, cluster) for name in schedule.stages]
