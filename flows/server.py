"""Provide a Prefect server: the user's own, or a local one that lasts as long as it is needed.

A local server keeps its database in the output folder. Each command starts its own on that
database, so that none depends on another staying up, and the UI of `serve` shows every run.
"""

import errno
import logging
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module, metadata
from pathlib import Path

from filelock import FileLock

from flows import server_process
from flows.errors import ServiceError
from flows.foreign import disarm_automations, remove_settings
from pipeline.errors import InputError
from pipeline.locations import cache_folder
from pipeline.progress import advance
from pipeline.published.kept import KEPT
from pipeline.stages.folders import state_folder
from pipeline.store.records import STATE

log = logging.getLogger(__name__)

_ALWAYS = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
    "PREFECT_SERVER_DATABASE_CONNECTION_TIMEOUT": "60",
}
_FOR_ONE_RUN = {
    "PREFECT__SERVER_EPHEMERAL": "1",  # No UI, and none of the services that schedule.
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
}
_FOR_SCHEDULES = {
    "PREFECT_SERVER_SERVICES_SCHEDULER_RECENT_DEPLOYMENTS_LOOP_SECONDS": "2",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
}
_FLUSH_SECONDS = 30
_STOP_SECONDS = 40
_LEAST_FREE_BYTES = 2_000_000


@dataclass(frozen=True)
class Server:
    """Where a Prefect server's API and UI are."""

    api_url: str
    ui_url: str


@contextmanager
def prefect_server(
    out: Path, scheduling: bool = False, port: int | None = None
) -> Iterator[Server]:
    """Point Prefect at a server inside the block. A local one has a UI only if `scheduling`.

    Import the flows inside the block, so that Prefect makes no folder in the user's home.
    """
    with prefect_home(out) as home:
        if port is not None:
            _check_port(port, is_local=home is not None)
        if home is None:
            yield _configured_server()
            return
        with (
            _blaming_a_full_disk(home),
            _local_server(home, scheduling, port or 0) as server,
            _pointing_at(server, home),
        ):
            try:
                yield server
            finally:
                flush_records()


@contextmanager
def prefect_home(out: Path) -> Iterator[Path | None]:
    """Keep Prefect's files with the outputs. Yield None if the user has configured a server."""
    if _is_configured():
        yield None
        return
    home = state_folder(out.absolute()) / "prefect"
    if home.is_file():
        home.unlink()
    home.mkdir(exist_ok=True)
    remove_settings(home)
    with _environment(PREFECT_HOME=str(home), **_proxy_variables()):
        yield home


def is_local_server(out: Path) -> bool:
    """Tell whether this process reports to an output folder's own server."""
    return os.environ.get("PREFECT_HOME") == str(out.absolute() / STATE / "prefect")


def flush_records() -> None:
    """Send the task states and logs that this process still holds, and hang up."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_FLUSH_SECONDS)
    EventsWorker.drain_all(timeout=_FLUSH_SECONDS)


def _proxy_variables() -> dict[str, str]:
    """Exempt this machine from a company's proxy, which cannot reach a server here.

    Windows and macOS keep the proxy in the system's settings, which Python reads only while no
    such variable is set. So every setting becomes a variable, or downloads would lose their proxy.
    """
    from urllib.request import getproxies

    proxies = getproxies()
    direct = ",".join(filter(None, [proxies.get("no"), "127.0.0.1"]))
    return {f"{scheme}_proxy": value for scheme, value in (proxies | {"no": direct}).items()}


def _is_configured() -> bool:
    # Importing Prefect takes seconds, which are better spent while the server starts. So it is
    # asked only if one of the places that it takes settings from exists.
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    project = Path("pyproject.toml")
    if not (
        "prefect" in sys.modules
        or {"PREFECT_API_URL", "PREFECT_PROFILES_PATH"} & set(os.environ)
        or any(map(Path.is_file, (home / "profiles.toml", Path(".env"), Path("prefect.toml"))))
        or (project.is_file() and b"tool.prefect" in project.read_bytes())
    ):
        return False
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


def _check_port(port: int, *, is_local: bool) -> None:
    if not is_local:
        raise InputError("--port is for a local server. Leave it out, or unset PREFECT_API_URL.")
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        raise InputError(f"Cannot listen on port {port}: {reason}. Choose another.") from None


def _configured_server() -> Server:
    from prefect.client.orchestration import get_client
    from prefect.settings import get_current_settings

    settings = get_current_settings()
    api_url = str(settings.api.url)
    try:
        with get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except Exception as error:
        raise ServiceError(
            f"Cannot use the Prefect server at {api_url}: {str(error).rstrip('.')}. Start it, "
            "or unset PREFECT_API_URL (in the environment or your profile) to use a local one."
        ) from error
    return Server(api_url, settings.ui_url or api_url.removesuffix("/api"))


@contextmanager
def _local_server(home: Path, scheduling: bool, port: int) -> Iterator[Server]:
    advance("Start a local Prefect server", 0)
    blank = cache_folder().absolute() / "prefect" / f"blank-{metadata.version('prefect')}.db"
    database, aside = home / server_process.DATABASE, home / "damaged.db"
    with ExitStack() as stack:
        # Only one server at a time may create or migrate the database.
        with FileLock(home / "lock"):
            disarm_automations(home)
            if not (address := stack.enter_context(_process(home, scheduling, blank, port))):
                # No result depends on Prefect's record of earlier runs, so try without it.
                _move_database(database, aside)
                with suppress(OSError):
                    blank.unlink()
                if not (address := stack.enter_context(_process(home, scheduling, blank, port))):
                    _move_database(aside, database)
                    raise ServiceError(_why_not_started(home / "server.log"))
                log.warning("Prefect's record of runs in %s was unusable. Started a new one.", home)
        yield Server(f"{address}/api", address)


def _why_not_started(log_file: Path) -> str:
    lines = log_file.read_text(errors="replace").strip().splitlines() or ["it gave no reason"]
    return (
        f"The local Prefect server did not start ({lines[-1].strip()}). "
        f"See {log_file}, or run with --no-prefect."
    )


@contextmanager
def _blaming_a_full_disk(home: Path) -> Iterator[None]:
    """Name the cause of the server's errors when it has no room for its records."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if shutil.disk_usage(home).free < _LEAST_FREE_BYTES:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)) from error
        raise


@contextmanager
def _process(home: Path, scheduling: bool, blank: Path, port: int) -> Iterator[str]:
    """Start a server, and yield its address, or nothing if it failed."""
    # The user's Prefect settings are left out: they may name another server's database.
    environment = {key: text for key, text in os.environ.items() if not key.startswith("PREFECT_")}
    environment |= _ALWAYS | (_FOR_SCHEDULES if scheduling else _FOR_ONE_RUN)
    environment["PREFECT_HOME"] = str(home)
    environment["PREFECT_SERVER_UI_STATIC_DIRECTORY"] = str(cache_folder().absolute() / "prefect")
    kept = home.parents[1] / KEPT
    with (home / "server.log").open("ab") as errors:
        process = subprocess.Popen(
            [sys.executable, "-P", server_process.__file__, str(blank), str(port), str(kept)],
            cwd=home,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            # It must outlive a Ctrl-C, to record how the run ended. Windows has no sessions.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    assert process.stdout is not None
    try:
        import_module("prefect.main")  # On another core, while the server starts.
        yield process.stdout.readline().strip()
    finally:
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_STOP_SECONDS)  # It closes the server's standard input.
        process.kill()
        process.wait()


def _move_database(old: Path, new: Path) -> None:
    for part in ("", "-wal", "-shm"):
        Path(f"{new}{part}").unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            Path(f"{old}{part}").replace(f"{new}{part}")


@contextmanager
def _pointing_at(server: Server, home: Path) -> Iterator[None]:
    from prefect.settings import temporary_settings

    with temporary_settings(
        {
            "api.url": server.api_url,
            "ui_url": server.ui_url,
            "home": home,
            "results.local_storage_path": home / "storage",
        }
    ):
        yield


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    earlier = {key: os.environ.get(key) for key in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for key, value in earlier.items():
            if value is None:
                os.environ.pop(key, None)
            else:
                os.environ[key] = value
