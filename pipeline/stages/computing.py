"""Compute one stage in a workspace, and publish its files once they pass their checks."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import cast

from pipeline.checks.rules import Check
from pipeline.errors import InputError
from pipeline.locations import declared_references
from pipeline.memo import Memo
from pipeline.stages.checking import Checker
from pipeline.stages.context import DeclaredStudy, Job, Mapper
from pipeline.stages.freshness import Store
from pipeline.stages.memory import give_back
from pipeline.stages.table import Stage
from pipeline.store import atomic
from pipeline.store.notes import NOTES, collecting_warnings, write_notes
from pipeline.store.records import STATE, StageRecord, read_record, write_record
from pipeline.study.settings import FILE_KEYS, Study


def compute(
    store: Store, checker: Checker, memo: Memo, stage: Stage, force: bool, cluster: Mapper | None
) -> tuple[float, list[Check]]:
    """Run a stage, check it and publish it. Return its seconds and its checks."""
    name, started = stage.name, time.perf_counter()
    # Taken first: if an input changes while it is being read, the result counts as stale.
    recipe = store.recipe(stage)
    with atomic.workspace(store.out / STATE / "work") as work:
        _perform(store, stage, work, cluster, replace(memo, forced=force))
        written = atomic.files_in(folder := work / name)
        _check_outputs(store, name, written)
        with ThreadPoolExecutor(1) as pool:  # The disk works while the files are read.
            flushed = pool.map(atomic.flush, [folder / file for file in written])
            reading, checks = checker.review(name, folder, recipe)
            outputs = {file: store.checksums.of(folder / file) for file in written}
            list(flushed)
        earlier = read_record(store.out, name)
        superseded = [*stage.may_write, *(earlier.outputs if earlier else ())]
        atomic.publish(folder, store.out / name, superseded)
        for file, checksum in outputs.items():
            store.checksums.moved_to(store.out / name / file, checksum)
    seconds = time.perf_counter() - started
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    checker.record(name, reading)
    write_record(store.out, name, StageRecord(recipe, outputs, finished, round(seconds, 3)))
    return seconds, checks


def _perform(store: Store, stage: Stage, work: Path, cluster: Mapper | None, memo: Memo) -> None:
    """Call a stage's code, with only what it has declared."""
    study = cast(Study, DeclaredStudy(store.study, stage.settings, store.file_keys(stage)))
    job = Job(study, work / stage.name, work / "scratch", store.reads(stage), cluster, memo=memo)
    job.folder.mkdir(exist_ok=True)
    job.scratch.mkdir(exist_ok=True)
    with collecting_warnings() as warnings:
        context = copy_context()
        context.run(declared_references.set, stage.bundled)
        context.run(stage.function(), job)
    write_notes(job.folder / NOTES, warnings, job.account)
    give_back()


def _check_outputs(store: Store, name: str, written: list[str]) -> None:
    if absent := set(store.stages[name].writes) - set(written):
        raise RuntimeError(f"The {name} stage did not write {sorted(absent)}")
    targets = {(store.out / name / file).resolve() for file in written}
    for key in FILE_KEYS:
        if clash := targets & {path.resolve() for path in store.study.files(key)}:
            raise InputError(
                f"The {name} stage would overwrite {clash.pop()}, which {key} reads. "
                "Choose another folder with --out."
            )
