"""Keep slow results on disk, each under a checksum of all that it was worked out from.

A stage is run again if any of its inputs changes. Within it, much may be as before: a new discount
rate can change the candidates, but not the freight that any of them gets.
"""

import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

from pydantic import BaseModel

from pipeline.identity import code_identity

if TYPE_CHECKING:
    from pipeline.arrays import Floats

MOST_BYTES, LEAST_BYTES = 100_000_000, 50_000  # for the folder, and counted for any one file


@dataclass(frozen=True)
class Memo:
    """With no folder it keeps nothing. If `forced`, it works out everything anew."""

    folder: Path | None = None
    forced: bool = False
    key: str = ""

    def of(self, *inputs: object) -> "Memo":
        """Return the memo for results that depend on some more arrays, texts or records.

        The code's identity is always among them, so no result outlives the code that found it.
        """
        if not self.folder:
            return self
        digest = hashlib.sha256((self.key or code_identity()).encode())
        for piece in _as_bytes(inputs):
            digest.update(piece)
        return replace(self, key=digest.hexdigest())

    def recall(self, work: Callable[[], "Floats"], *inputs: object) -> "Floats":
        """Return the result of some work. A failure to keep it only costs time, so is no error."""
        import numpy as np

        if not self.folder:
            return work()
        path = self.folder / f"{self.of(*inputs).key}.npz"
        if not self.forced:
            with suppress(Exception), np.load(path) as kept:  # The archive has its own checksum.
                os.utime(path)
                return np.asarray(kept["found"])
        found, draft = work(), self.folder / f"{uuid4().hex}.npz"
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            np.savez(draft, found=found)
            draft.replace(path)
        return found

    def prune(self) -> None:
        """Remove what has been unused longest, beyond `MOST_BYTES`."""
        with suppress(OSError):
            files = [(path.stat(), path) for path in self.folder.iterdir()] if self.folder else []
            room = MOST_BYTES
            for stat, path in sorted(files, key=lambda file: -file[0].st_mtime_ns):
                if (room := room - max(stat.st_size, LEAST_BYTES)) < 0:
                    path.unlink()


def _as_bytes(value: object) -> Iterator[bytes | memoryview]:
    """Spell out a value in full. One of an unknown kind is refused, lest part of it be missed."""
    import numpy as np  # A run with nothing stale has a memo too, and must start quickly.

    if isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield np.ascontiguousarray(value).data
    elif isinstance(value, tuple | list | np.ndarray):
        yield f"{len(value)} items".encode()
        for item in value:
            yield from _as_bytes(item)
    elif isinstance(value, Mapping):
        yield from _as_bytes(list(value.items()))
    elif isinstance(value, frozenset):
        yield from _as_bytes(sorted(value))
    elif isinstance(value, BaseModel):
        yield value.model_dump_json().encode()
    elif is_dataclass(value):
        yield from _as_bytes([getattr(value, field.name) for field in fields(value)])
    elif value is None or isinstance(value, str | int | float | np.generic):
        yield f"{value!r}\n".encode()
    else:
        raise TypeError(f"A memo cannot take the checksum of a {type(value).__name__}")
