"""Take the steps of a page in an empty folder, as a planner would.

Three things differ from a planner's desk, so that a page can be followed offline and quickly:

- A study that would download reads the real public files in INTERMODAL_REFERENCE_DATA instead.
- Commands that can do without a Prefect server are given `--no-prefect`.
- `serve` listens on a free port, and keeps running while the later steps are taken.
"""

import json
import os
import re
import socket
import subprocess
import sys
import textwrap
import time
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.real_study import BTS, FAF4
from docs.steps import Command, Save

ROOT = Path(__file__).parents[1]
SHOWN_FOLDER = "/srv/siting"  # What the pages call the working folder, where it is printed in full.
_FLOWS_YEAR = 2015
_COLUMNS = 96
_PATIENCE_SECONDS = 900
_RUN_ENDED = re.compile(r"(?m)^[\d-]+ [\d:]+  (Completed|Offline|Held|Failed|Crashed)\.")


class NoReferenceDataError(RuntimeError):
    """A page needs the real public files, and they are not here."""


class Desk:
    """A working folder. `printed` is what the last step printed on the terminal."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.printed = ""
        self._server: subprocess.Popen[bytes] | None = None
        self._watching = False
        self._ports: dict[str, str] = {}
        self._log = self.folder / "serve.log"
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PREFECT_")}
        own = {
            "PYTHONPATH": str(ROOT),
            "PYTHONUTF8": "1",
            "INTERMODAL_CACHE": str(folder / "cache"),
        }
        self._environment = inherited | own

    def take(self, step: Command | Save) -> None:
        """Take a step, and wait for what it sets off."""
        if isinstance(step, Save):
            self._save(step)
        elif step.arguments[0] == "serve":
            self._serve(step.arguments)
        else:
            self._run(step.arguments)

    def close(self) -> None:
        """Stop `serve`, if it was started."""
        if self._server:
            self._server.terminate()
            self._server.wait(_PATIENCE_SECONDS)

    def _run(self, arguments: list[str]) -> None:
        flags = ["--no-prefect"] * (arguments[0] in ("run", "sweep", "whatif"))
        before = set(self.folder.rglob("study.toml"))
        done = subprocess.run(
            [sys.executable, "-m", "flows.cli", *arguments, *flags],
            cwd=self.folder,
            env=self._environment,
            capture_output=True,
            encoding="utf-8",
            check=False,
        )
        if done.returncode:
            raise RuntimeError(f"intermodal {' '.join(arguments)} failed:\n{done.stderr}")
        self.printed = self._as_shown(done.stdout)
        if arguments[0] == "init":
            for study in set(self.folder.rglob("study.toml")) - before:
                _use_real_files(study)

    def _save(self, step: Save) -> None:
        path = self.folder / step.name
        seen = len(self._served())
        if path.suffix == ".toml" and path.exists():
            _write_study(path, _merged(_read_study(path), tomllib.loads(step.text)))
        else:
            path.write_text(step.text, "utf-8")
        if self._watching:
            self._wait_for(_RUN_ENDED, seen)

    def _serve(self, arguments: list[str]) -> None:
        arguments = list(arguments)
        if "--port" in arguments:
            at = arguments.index("--port") + 1
            with socket.create_server(("127.0.0.1", 0)) as listener:
                self._ports[arguments[at]] = free = str(listener.getsockname()[1])
            arguments[at] = free
        with self._log.open("wb") as log:
            self._server = subprocess.Popen(
                [sys.executable, "-m", "flows.cli", *arguments],
                cwd=self.folder,
                env=self._environment,
                stdout=log,
                stderr=log,
            )
        self._watching = "--watch" in arguments
        self._wait_for(_RUN_ENDED if self._watching else re.compile("Prefect UI: .*\n"), 0)

    def _served(self) -> str:
        return self._log.read_text("utf-8") if self._server else ""

    def _wait_for(self, sign: re.Pattern[str], seen: int) -> None:
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while not sign.search(self._served()[seen:]):
            if not self._server or self._server.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"serve stopped or stalled:\n{self._served()}")
            time.sleep(0.5)
        # A deployment's name ends in a checksum of its folder, and a run's line can be very long.
        said = re.sub(r"(?<=/study-)[0-9a-f]{6}", "be3024", self._as_shown(self._served()[seen:]))
        self.printed = "".join(f"{textwrap.fill(line, _COLUMNS)}\n" for line in said.splitlines())

    def _as_shown(self, text: str) -> str:
        for shown, real in self._ports.items():
            text = text.replace(f":{real}", f":{shown}")
        if data := _reference_data():
            text = text.replace(str(data), f"{SHOWN_FOLDER}/data")
        return text.replace(str(self.folder), SHOWN_FOLDER)


def _reference_data() -> Path | None:
    folder = os.environ.get("INTERMODAL_REFERENCE_DATA", "")
    return Path(folder).resolve() if folder and Path(folder).is_dir() else None


def _use_real_files(path: Path) -> None:
    """Replace a study's downloads with FAF4's flows of 2015, and BTS's terminals of 2018."""
    study = _read_study(path)
    if not study["demand"].pop("source", None):
        return
    if not (data := _reference_data()):
        raise NoReferenceDataError("INTERMODAL_REFERENCE_DATA names no folder of real public files")
    terminals = study["terminals"]
    study["name"] = study["name"].replace(str(study["demand"]["year"]), str(_FLOWS_YEAR))
    study["demand"] |= {"path": str(data / FAF4), "year": _FLOWS_YEAR}
    if terminals.pop("source", None):
        own = terminals.get("path", [])
        terminals["path"] = [*([own] if isinstance(own, str) else own), str(data / BTS)]
    if study.get("opportunities", {}).get("track") == "narn":
        study["opportunities"]["track"] = "bundled"
    _write_study(path, study)


def _read_study(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8"))


def _merged(old: Any, new: Any) -> Any:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {key: _merged(old.get(key), value) for key, value in new.items()}
    return new


def _write_study(path: Path, study: Mapping[str, Any]) -> None:
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in study.items()), "utf-8")


def _toml(value: object) -> str:
    """Write a value on one line. TOML spells texts, numbers and truth values as JSON does."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{json.dumps(k)} = {_toml(v)}' for k, v in value.items())}}}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)
