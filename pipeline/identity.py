"""The identity of the running code, so that no stored result outlives the code that made it."""

import hashlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from pipeline.locations import SOURCE


@cache
def code_identity() -> str:
    """Return a checksum of this package's source and templates, worked out once a process.

    Any edit to the package changes it. Line endings and the place of installation do not.
    """
    return checksum_of_source(SOURCE)


def checksum_of_source(package: Path) -> str:
    """Return the SHA-256 of the names and contents of a package's files."""
    files = {path.relative_to(package).as_posix(): path for path in _source_files(package, package)}
    digest = hashlib.sha256()
    for name in sorted(files):
        content = files[name].read_bytes().replace(b"\r\n", b"\n")
        digest.update(f"{name}\0{len(content)}\0".encode() + content)
    return digest.hexdigest()


def _source_files(folder: Path, package: Path) -> Iterator[Path]:
    """Yield every file but caches, hidden files and the bundled data.

    Only a wheel has the data inside the package, and each stage watches the data that it uses.
    """
    for path in folder.iterdir():
        if path.name.startswith(".") or path.name == "__pycache__" or path == package / "data":
            continue
        if path.is_dir():
            yield from _source_files(path, package)
        else:
            yield path
