"""The local Prefect server's own process, which `flows.server` starts in the server's home.

It prints its address once it is ready, and stops when its standard input closes. The system
closes that pipe however the parent ends, so not even SIGKILL leaves a server behind.
"""

import gc
import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import uvicorn

if TYPE_CHECKING:
    from fastapi import FastAPI

REPORTS = "reports"
DATABASE = Path("prefect.db")
_BACKLOG_SECONDS = 20
_SHUTDOWN_SECONDS = 10


def main(blank: Path, port: int, kept: Path) -> None:
    """Serve Prefect, and the `kept` reports, on a loopback port. Port 0 is any free one.

    Migrating a new database takes longer than the rest of start-up, so an empty one is kept at
    `blank` for the next new home.
    """
    servers: list[uvicorn.Server] = []
    threading.Thread(target=_follow_parent, args=(_take_stdin(), servers), daemon=True).start()
    listener = socket.create_server(("127.0.0.1", port))
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    os.environ["PREFECT_SERVER_UI_API_URL"] = f"{address}/api"
    # Prefect's default lets any web page that the user has open call the API.
    os.environ["PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS"] = address
    os.environ["PREFECT_SERVER_DATABASE_CONNECTION_URL"] = f"sqlite+aiosqlite:///{DATABASE}"

    is_new = not DATABASE.exists()
    if is_new and blank.is_file():
        _try_to_copy(blank, DATABASE)
    _check_database()

    gc.disable()  # Start-up makes many objects and little garbage.
    from prefect.server.api.server import create_app

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                if is_new and not blank.exists():
                    _try_to_copy(DATABASE, blank)
                gc.freeze()
                gc.enable()
                servers.append(self)
                print(address, flush=True)

    app = create_app()
    _serve_reports(app, kept)
    config = uvicorn.Config(app, lifespan="on", log_level="warning", access_log=False)
    Server(config).run([listener])
    # The database is closed, and taking the interpreter apart would take another second.
    os._exit(0)


def _serve_reports(app: "FastAPI", kept: Path) -> None:
    """Give each kept report an address, since a browser follows no link from a site to a file."""
    from starlette.requests import Request
    from starlette.responses import FileResponse, PlainTextResponse, Response
    from starlette.routing import Route

    def report(request: Request) -> Response:
        pages = {page.parents[1].name: page for page in kept.glob("*/report/report.html")}
        page = pages.get(request.path_params["run"])
        if page is None or page.is_symlink():
            return PlainTextResponse("This run's report is no longer kept.", 404)
        # The sandbox keeps a page that came with the folder from calling Prefect's API.
        policy = "sandbox allow-scripts allow-modals allow-popups; connect-src 'none'"
        return FileResponse(page, headers={"Content-Security-Policy": policy})

    app.router.routes.insert(0, Route(f"/{REPORTS}/{{run}}", report))


def _check_database() -> None:
    with closing(sqlite3.connect(DATABASE, timeout=60)) as database:
        if (verdict := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)


def _try_to_copy(source: Path, target: Path) -> None:
    """Copy a database whole or not at all. It only saves time, so a failure is no error."""
    partial = target.with_suffix(f".{os.getpid()}.partial")
    with suppress(OSError, sqlite3.Error):
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with closing(sqlite3.connect(source)) as old, closing(sqlite3.connect(partial)) as new:
                old.backup(new)
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)


def _take_stdin() -> int:
    # On Windows, loading a library can block for as long as a thread waits on standard input.
    pipe = os.dup(0)
    with Path(os.devnull).open("rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    return pipe


def _follow_parent(pipe: int, servers: list[uvicorn.Server]) -> None:
    try:
        while os.read(pipe, 1):
            pass
        for server in servers:
            _await_backlog()
            server.should_exit = True
            time.sleep(_SHUTDOWN_SECONDS)
    finally:
        os._exit(1)


def _await_backlog() -> None:
    """Let the server record the task states that it has been sent.

    They arrive as events and are written from a queue. Prefect's own temporary server is stopped
    with that queue still full, which loses the states and prints a traceback for each write that
    it cancels.
    """
    from prefect.server.utilities.messaging.memory import METRICS

    events, deadline = METRICS["events"], time.monotonic() + _BACKLOG_SECONDS
    while events["consumed"] < events["published"] and time.monotonic() < deadline:
        time.sleep(0.02)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
