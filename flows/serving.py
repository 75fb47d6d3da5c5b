"""Serve a study's deployments: on a schedule, when its files change, and from Prefect's UI."""

import asyncio
import contextvars
import logging
import re
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from typing import Any

from cronsim import CronSim, CronSimError
from prefect.client.orchestration import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.runner import Runner
from prefect.schedules import Cron, Interval, Schedule
from prefect.states import Cancelled, Crashed

from flows.deployments import Deployments
from flows.errors import ServiceError
from flows.events import source_unreachable
from flows.watching import Watcher
from pipeline.errors import InputError
from pipeline.stages.runs import Run

log = logging.getLogger(__name__)

_WATCH_TAG = "watch"
_TICK_SECONDS = 2.0


def schedule_of(cron: str | None, seconds: float | None, timezone: str) -> Schedule | None:
    """Return the schedule that the options describe, if any."""
    if cron is None:
        return None if seconds is None else Interval(seconds, timezone=timezone)
    try:
        return Cron(cron, timezone=timezone)
    except ValueError:
        raise InputError(
            f"--cron {cron!r} is not a cron expression. Give minute, hour, day, month and "
            'weekday in quotes, such as "0 6 * * 1" for Mondays at 06:00.'
        ) from None


def cron_in_words(cron: str) -> str:
    """Spell out a cron expression, so that a wrong day is noticed: "at 06:00 on Monday"."""
    try:
        words: str = CronSim(cron, datetime.now()).explain()
    except CronSimError:  # Prefect also takes a few forms that this library does not.
        return f"at '{cron}'"
    return words[0].lower() + words[1:]


class Service:
    """A study's deployments, and the process that runs them one at a time."""

    def __init__(self, run: Run, overrides: Sequence[str], schedule: Schedule | None) -> None:
        self._client = get_client(sync_client=True)
        self._stopped = threading.Event()
        self._run_is_owed = False
        self._reported = datetime.now(UTC)
        self._watcher = Watcher(run, overrides, source_unreachable)
        self.deployments = Deployments(self._client, run, overrides, schedule)

    @contextmanager
    def deployed(self) -> Iterator[Runner]:
        """Put the deployments on the server, and lend the runner to `serve` them with."""
        # Prefect's limit on a deployment is a lease, which a killed run would leave taken.
        new_runner = partial(Runner, limit=1, query_seconds=_TICK_SECONDS, prefetch_seconds=0)
        with self._client, self.deployments.served_by(new_runner) as runner:
            yield runner

    def serve(self, runner: Runner, watch: bool, poll_seconds: float) -> None:
        """Run what falls due until Ctrl-C or SIGTERM, then pause the schedule."""
        with _on_interrupt(runner.handle_sigterm):
            self._close_abandoned()
            self._repeat(self._drop_backlog, _TICK_SECONDS)
            self._repeat(self._report_finished, _TICK_SECONDS)
            if watch:
                self._repeat(self._watch, _TICK_SECONDS)
                self._repeat(self._watcher.poll_sources, poll_seconds)
            try:
                asyncio.run(runner.start())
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
                self._stopped.wait(seconds)

        threading.Thread(target=contextvars.copy_context().run, args=(loop,), daemon=True).start()

    def _watch(self) -> None:
        # A change is noticed only once, so it is remembered until its run has been accepted.
        self._run_is_owed = self._watcher.has_changed() or self._run_is_owed
        if self._run_is_owed:
            self._client.create_flow_run_from_deployment(
                self.deployments.ids[0], parameters={"refresh": False}, tags=[_WATCH_TAG]
            )
            self._run_is_owed = False

    def _drop_backlog(self) -> None:
        """Keep only the newest of the runs that fell due behind a slow one: it does their work."""
        due = self._runs("SCHEDULED", expected_start_time={"before_": datetime.now(UTC)})
        scheduled = [one for one in due if one.auto_scheduled]
        watched = [one for one in due if _WATCH_TAG in one.tags]
        for one in (*scheduled[1:], *watched[1:]):
            why = "A later run does the same work."
            self._client.set_flow_run_state(one.id, Cancelled(name="Superseded", message=why))

    def _close_abandoned(self) -> None:
        for one in self._runs("PENDING", "RUNNING", "CANCELLING"):
            why = "The service that ran it was killed."
            self._client.set_flow_run_state(one.id, Crashed(message=why), force=True)

    def _report_finished(self) -> None:
        ended = self._runs("COMPLETED", "FAILED", "CRASHED", limit=10)
        states = [one.state for one in ended if one.state and one.state.timestamp > self._reported]
        for state in sorted(states, key=lambda state: state.timestamp):
            self._reported = state.timestamp
            message = re.sub(r"^Flow run encountered .*?Error: ", "", state.message or "")
            log.info("%s  %s. %s", f"{state.timestamp.astimezone():%F %T}", state.name, message)

    def _runs(self, *states: str, limit: int | None = None, **more: Any) -> list[FlowRun]:
        """Return this study's runs in some states, newest first."""
        ours = {"deployment_id": {"any_": self.deployments.ids}}
        chosen = ours | {"state": {"type": {"any_": states}}}
        return self._client.read_flow_runs(
            flow_run_filter=FlowRunFilter.model_validate(chosen | more),
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
            limit=limit,
        )


@contextmanager
def _on_interrupt(handler: Callable[..., None]) -> Iterator[None]:
    earlier = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, one in earlier.items():
            signal.signal(number, one)
