"""The Prefect flows: `run_study` for the whole pipeline, and one for each stage alone.

from flows.study import STAGE_FLOWS, run_study

summary = run_study("study.toml", overrides=["solver.q=2"])
STAGE_FLOWS["report"]("study.toml", force=True)
"""

import inspect
import logging
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, ParamSpec, cast

from prefect import Flow, Task, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.runtime import deployment
from prefect.states import Completed, Failed

from flows import events
from flows.artifacts import forward_logs, publish_stage, publish_summary, publish_text
from flows.cluster import Cluster, cluster_for
from flows.outcome import caveat_for, headline, held_text
from flows.progress_log import ProgressLog
from flows.runners import TaskCluster
from flows.server import prefect_server
from flows.watching import await_complete, local_files
from pipeline.checks.gate import HeldError
from pipeline.errors import DownloadError
from pipeline.progress import listening
from pipeline.sources.remote.downloads import Fetched
from pipeline.stages.outcomes import StageOutcome, Summary
from pipeline.stages.runs import Run
from pipeline.stages.scheduling import Schedule
from pipeline.stages.table import STAGES, Stage
from pipeline.study.catalogue import Source

P = ParamSpec("P")

log = logging.getLogger(__name__)

# The names of two states: a failure that keeps the last result, and a success on cached data.
_HELD, _OFFLINE = "Held", "Offline"


class StudyFlow(Flow[P, Summary]):
    """A flow that, when called from Python with no server configured, brings a local one.

    Prefect's own stand-in would live in the user's home and print tracebacks as it stops.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        own = {key: kwargs[key] for key in kwargs.keys() - {"return_state", "wait_for"}}
        given = inspect.signature(self.fn).bind(*args, **own).arguments
        run = Run.open(given.get("study"), given.get("out"), given.get("overrides"))
        with prefect_server(run.out):
            return super().__call__(*args, **kwargs)


def _study_flow(name: str, description: str) -> Callable[[Callable[P, Summary]], Flow[P, Summary]]:
    return lambda function: StudyFlow(
        function, name=name, description=description, persist_result=False, retries=0
    )


@_study_flow("intermodal", "Run every stale stage of a siting study")
def run_study(
    study: Path | None = None,
    out: Path | None = None,
    overrides: list[str] | None = None,
    only: str | None = None,
    start: str | None = None,
    until: str | None = None,
    force: bool = False,
    refresh: bool = False,
    accept: bool = False,
) -> Summary:
    """Do what `intermodal run` does. `start` is `--from`; `refresh` checks for new downloads."""
    opening = partial(Run.open, study, out, overrides, accept=accept)
    return _perform(opening, study, refresh, only=only, start=start, until=until, force=force)


def _stage_flow(stage: Stage) -> Flow[..., Summary]:
    name = stage.name

    def run_stage(
        study: Path | None = None,
        out: Path | None = None,
        overrides: list[str] | None = None,
        force: bool = False,
        refresh: bool = False,
        accept: bool = False,
    ) -> Summary:
        opening = partial(Run.open, study, out, overrides, accept=accept)
        return _perform(opening, study, refresh, only=name, force=force)

    run_stage.__name__ = run_stage.__qualname__ = f"run_{name}"
    return _study_flow(f"intermodal-{name}", stage.summary)(run_stage)


STAGE_FLOWS = {name: _stage_flow(stage) for name, stage in STAGES.items()}

# A deployment finds its flow by name, as in flows.study.run_ingest.
globals().update({flow.fn.__name__: flow for flow in STAGE_FLOWS.values()})


def visit(run: Run, schedule: Schedule, refresh: bool = False) -> Summary:
    """Fetch and run some stages as tasks of the running flow, which holds the run's lock."""
    forward_logs()
    fetches = {source: _fetched(run, source, refresh) for source in run.sources(schedule)}
    states: dict[str, State[Any]] = {}
    outcomes = []
    with cluster_for(run.study.execution, TaskCluster) as cluster:
        for name in schedule.stages:
            stage = run.store.stages[name]
            named = _execute.with_options(name=name, task_run_name=name, description=stage.summary)
            before = [states[need] for need in stage.needs if need in states]
            before += [fetches[found.source] for found in run.inputs([name]) if found.source]
            states[name] = named(
                run, name, name in schedule.forced, cluster, wait_for=before, return_state=True
            )
            outcomes.append(states[name].result())
    offline = [source.name for source, state in fetches.items() if state.name == _OFFLINE]
    summary = replace(run.finish(outcomes), unreachable=offline)
    publish_summary(run, summary)
    if summary.news and summary.news.changes:
        events.answer_changed(run, summary.news)
    return summary


def _fetched(run: Run, source: Source, refresh: bool) -> State[Any]:
    """Fetch a source as a task, and announce it if, after the retries, it cannot be reached."""
    # A name is a format string to Prefect, but the catalogue lets no brace into one.
    named = _fetch.with_options(name="fetch", task_run_name=f"fetch {source.name}")
    state: State[Any] = named(run, source, refresh, return_state=True)
    try:
        state.result()
    except DownloadError as error:
        events.source_unreachable(run, source, str(error))
        raise
    if state.name == _OFFLINE:
        events.source_unreachable(run, source, state.message or "")
    return state


def _perform(
    opening: Callable[[], Run], study: Path | None, refresh: bool, **choice: Any
) -> Summary:
    forward_logs()
    with _attended(opening) if deployment.id is None else _unattended(opening, study) as run:
        try:
            summary = visit(run, run.schedule(**choice), refresh)
        except HeldError as error:
            publish_text("held", caveat_for(run.study), held_text(error))
            return cast(Summary, Failed(data=error, name=_HELD, message=str(error)))
    # Prefect hands the caller this state's data, and shows its message beside the run.
    name = _OFFLINE if summary.unreachable else "Completed"
    return cast(Summary, Completed(data=summary, name=name, message=headline(run.study, summary)))


@contextmanager
def _attended(opening: Callable[[], Run]) -> Iterator[Run]:
    run = opening()
    with run.locked():
        yield run


@contextmanager
def _unattended(opening: Callable[[], Run], study: Path | None) -> Iterator[Run]:
    """Open a deployment's run, which may fall due while one of its files is being copied."""
    _end_with_parent()
    await_complete([study] if study else [])
    with _attended(opening) as run, listening(ProgressLog()):
        await_complete(local_files(run))
        yield opening()


def _end_with_parent() -> None:
    """Stop when `serve` is killed, instead of holding the folder with no server to report to."""
    if parent := multiprocessing.parent_process():

        def follow() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=follow, daemon=True).start()


def _is_download_error(task: Task[..., Any], task_run: TaskRun, state: State[Any]) -> bool:
    return isinstance(state.data, DownloadError)


# Freshness is the store's business, so Prefect's cache is off. A stage can fail on a download
# too, when it asks Overpass for a network.
_retrying_downloads = task(
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=[2, 10],
    retry_condition_fn=_is_download_error,
)


# The return types are quoted because Dask would pickle them, which fails on older pydantic.
@_retrying_downloads
def _fetch(run: Run, source: Source, refresh: bool) -> "State[Fetched]":
    reasons: list[str] = []
    fetched = run.fetch(source, refresh=refresh, unreachable=reasons.append)
    log.info("%s: %s", source.name, fetched.status)
    if reasons:
        return Completed(data=fetched, name=_OFFLINE, message=f"{reasons[0]}.")
    return Completed(data=fetched)


@_retrying_downloads
def _execute(run: Run, name: str, force: bool, cluster: Cluster | None) -> "State[StageOutcome]":
    try:
        outcome = run.execute(name, force, cluster)
    except HeldError as error:
        publish_stage(run, name, error.checks, published=False)
        events.check_failed(run, name, error.failures, held=True)
        return Failed(data=error, name=_HELD, message=str(error))
    publish_stage(run, name, outcome.checks, published=True)
    if not outcome.ran:
        return Completed(data=outcome, name="Skipped", message="Its outputs are fresh.")
    if failures := run.checker.gate.warnings(name):
        events.check_failed(run, name, failures, held=False)
    return Completed(data=outcome, message=f"Ran because {outcome.reason}.")
