"""Serve a study's deployments: on a schedule, when its files change, and from Prefect's UI."""

import asyncio
import contextvars
import hashlib
import logging
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, Schedule
from prefect.states import Cancelled, Crashed
from prefect.types.entrypoint import EntrypointType

from flows.errors import ServiceError
from flows.study import STAGE_FLOWS, run_study
from flows.watching import Watcher
from pipeline.errors import InputError
from pipeline.runs import Run

log = logging.getLogger(__name__)

WATCH_TAG = "watch"
_TICK_SECONDS = 1.0


def schedule_of(cron: str | None, seconds: float | None, timezone: str) -> Schedule | None:
    """Return the schedule that the options describe, if any."""
    try:
        if cron is not None:
            return Cron(cron, timezone=timezone)
        return None if seconds is None else Interval(seconds, timezone=timezone)
    except (ValueError, OverflowError):
        if cron is None:
            raise InputError(f"--interval {seconds} is not a usable number of seconds.") from None
        raise InputError(
            f"--cron {cron!r} is not a cron expression. Give minute, hour, day, month and "
            "weekday in quotes, such as '0 6 * * 1' for Mondays at 06:00."
        ) from None


def deployment_name(run: Run) -> str:
    """Name the deployments after the study file, apart from any other folder's on the server."""
    stem = re.sub(r"[^a-z0-9]+", "-", run.study.path.stem.lower()).strip("-") or "study"
    return f"{stem}-{hashlib.sha256(bytes(run.out.resolve())).hexdigest()[:6]}"


class Service:
    """A study's deployments, and the process that runs them one at a time."""

    def __init__(self, run: Run, overrides: Sequence[str], schedule: Schedule | None) -> None:
        # Prefect's limit on a deployment is a lease, which a killed run would leave taken.
        self._runner = Runner(limit=1, query_seconds=_TICK_SECONDS, prefetch_seconds=0)
        self._stopped = threading.Event()
        self._reported = datetime.now(UTC)
        self._watcher = Watcher(run, overrides)
        parameters = {"study": str(run.study.path), "out": str(run.out), "overrides": [*overrides]}
        self._deployments: list[UUID] = []
        for flow in (run_study, *STAGE_FLOWS.values()):
            added: Any = self._runner.add_flow(
                flow,
                name=deployment_name(run),
                schedule=schedule if flow is run_study else None,
                parameters=parameters | {"refresh": True},
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            self._deployments.append(added)

    def serve(self, watch: bool, poll_seconds: float) -> None:
        """Run what falls due until Ctrl-C or SIGTERM, then pause the schedule."""
        self._close_abandoned()
        self._repeat(self._tidy, _TICK_SECONDS)
        if watch:
            self._repeat(self._watch, _TICK_SECONDS)
            self._repeat(self._watcher.poll_sources, poll_seconds)
        try:
            with _on_interrupt(self._runner.handle_sigterm):
                asyncio.run(self._runner.start())
        except Exception as error:
            raise ServiceError("The Prefect server stopped answering.") from error
        finally:
            self._stopped.set()

    def _repeat(self, chore: Callable[[], None], seconds: float) -> None:
        def loop() -> None:
            last_fault = ""
            while not self._stopped.is_set():
                try:
                    chore()
                    last_fault = ""
                except Exception as error:  # The server or the disk may be back by the next turn.
                    if str(error) != last_fault and not self._stopped.is_set():
                        log.warning("%s: %s. Trying again.", type(error).__name__, error)
                    last_fault = str(error)
                self._stopped.wait(min(seconds, threading.TIMEOUT_MAX))

        threading.Thread(target=contextvars.copy_context().run, args=(loop,), daemon=True).start()

    def _watch(self) -> None:
        if self._watcher.has_changed():
            while not self._request_run():
                time.sleep(_TICK_SECONDS)

    def _request_run(self) -> bool:
        try:
            with get_client(sync_client=True) as client:
                client.create_flow_run_from_deployment(
                    self._deployments[0], parameters={"refresh": False}, tags=[WATCH_TAG]
                )
        except Exception:  # A change is noticed only once, so its run must not be lost.
            return self._stopped.is_set()
        return True

    def _tidy(self) -> None:
        self._drop_backlog()
        self._report_finished()

    def _drop_backlog(self) -> None:
        """Keep only the newest of the runs that fell due behind a slow one: it does their work."""
        due = self._runs("SCHEDULED", expected_start_time={"before_": datetime.now(UTC)})
        scheduled = [one for one in due if one.auto_scheduled]
        watched = [one for one in due if WATCH_TAG in one.tags]
        with get_client(sync_client=True) as client:
            for one in (*scheduled[1:], *watched[1:]):
                why = "A later run does the same work."
                client.set_flow_run_state(one.id, Cancelled(name="Superseded", message=why))

    def _close_abandoned(self) -> None:
        with get_client(sync_client=True) as client:
            for one in self._runs("PENDING", "RUNNING", "CANCELLING"):
                client.set_flow_run_state(
                    one.id, Crashed(message="`serve` was killed."), force=True
                )

    def _report_finished(self) -> None:
        ended = self._runs("COMPLETED", "FAILED", "CRASHED", end_time={"after_": self._reported})
        for one in reversed(ended):
            if one.state and one.end_time and one.end_time > self._reported:
                self._reported = one.end_time
                message = re.sub(r"^Flow run encountered .*?Error: ", "", one.state.message or "")
                log.info(
                    "%s  %s. %s", f"{one.end_time.astimezone():%F %T}", one.state.name, message
                )

    def _runs(self, *states: str, **more: Any) -> list[FlowRun]:
        """Return this study's runs in some states, newest first."""
        chosen = {"deployment_id": {"any_": self._deployments}, "state": {"type": {"any_": states}}}
        with get_client(sync_client=True) as client:
            return client.read_flow_runs(
                flow_run_filter=FlowRunFilter.model_validate(chosen | more),
                sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            )


@contextmanager
def _on_interrupt(handler: Callable[..., None]) -> Iterator[None]:
    earlier = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, one in earlier.items():
            signal.signal(number, one)
