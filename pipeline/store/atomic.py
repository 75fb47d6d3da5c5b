"""Put files in place whole, so that a kill or a full disk never leaves half of one."""

import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


def write_text(path: Path, text: str) -> None:
    """Replace a file in one step. The caller holds the output folder's lock."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        _flush(partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
    """Move finished files into `folder`, and remove the `earlier` ones that they supersede.

    Files move one by one. Swapping the folder would take a user's own files with it, and would
    leave a moment with no result at all.
    """
    names = files_in(finished)
    for name in names:
        _flush(finished / name)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name in names:
        (finished / name).replace(folder / name)
    for name in set(earlier) - set(names):
        (folder / name).unlink(missing_ok=True)


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
