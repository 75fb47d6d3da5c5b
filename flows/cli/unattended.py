"""The command that keeps a study up to date: serve."""

import zoneinfo
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer
from filelock import FileLock, Timeout

from flows.cli.options import Out, Overrides, StudyFile
from flows.cli.terminal import diverting, remark, say
from flows.cluster import require_runner
from flows.server import prefect_home, prefect_server
from pipeline.errors import InputError, nearest
from pipeline.stages.folders import state_folder
from pipeline.stages.runs import Run
from pipeline.study.loading import load_study

_LONGEST_SECONDS = 366 * 24 * 3600


def serve(
    study: StudyFile = None,
    out: Out = None,
    cron: Annotated[
        str | None, typer.Option(metavar="EXPR", help='Run at these times, as in "0 6 * * 1".')
    ] = None,
    interval: Annotated[
        float | None, typer.Option(metavar="S", help="Run every so many seconds.")
    ] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="The zone of --cron, as in America/Chicago.")
    ] = "UTC",
    watch: Annotated[bool, typer.Option("--watch", help="Run when an input changes.")] = False,
    poll: Annotated[
        float, typer.Option(metavar="S", help="How often --watch checks remote sources.")
    ] = 3600,
    port: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=65535, help="Keep Prefect's UI at this port."),
    ] = None,
    overrides: Overrides = None,
) -> None:
    """Keep a study up to date, on a schedule or on changes."""
    if cron is not None and interval is not None:
        raise InputError("Give --cron or --interval, not both.")
    for flag, seconds in {"--interval": interval, "--poll": poll}.items():
        if seconds is not None and not 1 <= seconds <= _LONGEST_SECONDS:
            raise InputError(f"{flag} is {seconds:g}. Give from 1 to {_LONGEST_SECONDS:,} seconds.")
    if timezone != "UTC" and timezone not in (zones := zoneinfo.available_timezones()):
        raise InputError(f"There is no time zone {timezone!r}. {nearest(timezone, sorted(zones))}")
    run = Run(load_study(study, overrides or ()), out)
    require_runner(run.study.execution)
    run.claim()
    run.schedule()
    with _sole_service(run.out), prefect_home(run.out):
        from flows import serving

        schedule = serving.schedule_of(cron, interval, timezone)
        times = [
            *([f"{serving.cron_in_words(cron)} ({timezone})"] if cron else []),
            *([f"every {interval:g} s"] if interval else []),
            *(["when an input changes"] if watch else []),
            "on request",
        ]
        with prefect_server(run.out, scheduling=True, port=port) as server:
            service = serving.Service(run, overrides or (), schedule)
            with service.deployed() as runner:
                say(
                    f"Serving {run.study.path.name} into {run.out}. Stop with Ctrl-C.\n"
                    f"Runs:        {', '.join(times)}\n"
                    f"Deployments: {service.deployments}\n"
                    f"Prefect UI:  {server.ui_url}"
                )
                # A run is a child process, which prints a traceback if Ctrl-C catches it starting.
                with diverting(state_folder(run.out) / "serve.log"):
                    service.serve(runner, watch, poll)
    remark("Stopped.")


@contextmanager
def _sole_service(out: Path) -> Iterator[None]:
    lock = FileLock(state_folder(out) / "serve.lock")
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another `intermodal serve` is using {out}. Stop it, or choose another with --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
