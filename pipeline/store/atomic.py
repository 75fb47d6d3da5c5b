"""Put files in place whole, so that a kill, a full disk or an open file never leaves a mixture."""

import json
import os
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pipeline.errors import first_few

# Virus scanners and sync clients hold a new file for a moment.
_PAUSES_SECONDS = (0.05, 0.2, 0.5)


class InUseError(PermissionError):
    """Files cannot be replaced, as happens on Windows while a spreadsheet has them open."""

    @classmethod
    def of(cls, *paths: Path) -> "InUseError":
        them = "it" if len(paths) == 1 else "them"
        return cls(
            f"Cannot replace {first_few(paths)}. Close {them} in Excel or any other program, or "
            f"make {them} writable, and run again."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Lend a file to write, which then takes the place of `path` in one step."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)  # If it were a link, the write would follow it.
    try:
        yield partial
        flush(partial)
        _move(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step. The caller holds the output folder's lock."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def write_json(path: Path, content: Any) -> None:
    """Replace a file with strict JSON in one step."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n")


@contextmanager
def workspace(folder: Path) -> Iterator[Path]:
    """Lend an empty folder, clearing whatever a killed run left in it."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def files_in(folder: Path) -> list[str]:
    """List the files below a folder by their relative names."""
    found = (path for path in folder.rglob("*") if path.is_file())
    return sorted(path.relative_to(folder).as_posix() for path in found)


def publish(finished: Path, folder: Path, earlier: Iterable[str] = ()) -> None:
    """Move finished files into `folder` and remove the `earlier` ones, or change nothing.

    Files move one by one, and move back if any fails. Swapping the folder would take a user's own
    files with it, and would leave a moment with no result at all.
    """
    names = files_in(finished)
    old = [name for name in sorted({*names, *earlier}) if (folder / name).is_file()]
    if held := [folder / name for name in old if _is_held(folder / name)]:
        raise InUseError.of(*held)
    for name in names:
        flush(finished / name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=finished, ignore_cleanup_errors=True) as aside, ExitStack() as undo:
        kept = {name: link(folder / name, Path(aside, str(n))) for n, name in enumerate(old)}
        for name in sorted({*names, *old}):
            path = folder / name
            _move(finished / name if name in names else None, path)
            undo.callback(_move, kept.get(name), path)
        undo.pop_all()


def _move(source: Path | None, path: Path) -> None:
    """Put `source` at `path`, or with no source remove what is there."""
    for pause in (0, *_PAUSES_SECONDS):
        time.sleep(pause)
        with suppress(PermissionError):
            if source:
                source.replace(path)
            else:
                path.unlink(missing_ok=True)
            return
    raise InUseError.of(path)


def _is_held(path: Path) -> bool:
    # Renaming a file to its own name changes nothing, but Windows refuses it while it is open.
    try:
        _move(path, path)
    except InUseError:
        return True
    return False


def link(path: Path, copy: Path) -> Path:
    """Give a file a second name, or else copy it."""
    try:
        copy.hardlink_to(path)
    except OSError:  # Memory sticks and some network drives have no links.
        shutil.copy2(path, copy)
    return copy


def flush(path: Path) -> None:
    """Wait until a file is on the disk."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
