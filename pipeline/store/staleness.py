"""Tell, from an output folder alone, which of its stages hold the figures of earlier settings."""

import hashlib
import json
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from pipeline.store.atomic import write_json
from pipeline.store.records import STATE, read_record

_LAST_RUN = f"{STATE}/last-run"
_SETBACK = f"{STATE}/setback"


def note_run(out: Path, study: Path, stale: Collection[str]) -> None:
    """Keep the stages that a run left stale, and the study file as it then stood."""
    content = {"study": str(study), "checksum": _checksum(study), "stale": list(stale)}
    if content != _read(out / _LAST_RUN):
        write_json(out / _LAST_RUN, content)


def note_setback(out: Path, stage: str, text: str) -> None:
    """Keep the reason that a stage does not reflect the study's inputs, such as a failure."""
    with suppress(OSError):  # The failure may be a full disk.
        write_json(out / _SETBACK, {"stage": stage, "text": text})


def clear_setback(out: Path, behind: Collection[str]) -> None:
    """Forget the setback, unless its stage is still `behind`."""
    if _read(out / _SETBACK).get("stage") not in behind:
        (out / _SETBACK).unlink(missing_ok=True)


def setback(out: Path) -> str:
    """Return what `note_setback` kept, or nothing."""
    return str(_read(out / _SETBACK).get("text", ""))


def left_stale(out: Path) -> list[str]:
    """Return the stages that did not fit the settings of the last run, which stopped short."""
    return list(_read(out / _LAST_RUN).get("stale", []))


def edited_study(out: Path) -> Path | None:
    """Return the study file, if it is still there and has changed since the last run."""
    last = _read(out / _LAST_RUN)
    now = _checksum(Path(last.get("study", "")))
    return Path(last["study"]) if now and now != last.get("checksum") else None


def outdated_stages(out: Path, order: Sequence[str]) -> list[str]:
    """Return the stages that disagree with an earlier one, on a file or on a setting."""
    records = {name: record for name in order if (record := read_record(out, name))}
    files: dict[str, str | None] = {}
    settings: dict[str, Any] = {}
    outdated: list[str] = []
    for name, record in records.items():
        recipe = record.recipe
        replaced = any(
            files[file] != checksum or file.split("/")[0] in outdated
            for file, checksum in recipe.inputs.items()
            if file in files
        )
        if replaced or any(settings.get(key, was) != was for key, was in recipe.settings.items()):
            outdated.append(name)
        files |= {f"{name}/{file}": checksum for file, checksum in record.outputs.items()}
        settings = recipe.settings | settings
    return outdated


def _read(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads(path.read_bytes())) if path.is_file() else {}
    return {}


def _checksum(path: Path) -> str | None:
    with suppress(OSError):
        return hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else None
    return None
