"""How the process looks after its memory during a run."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_BETWEEN_COLLECTIONS = 50_000
_WORTH_COLLECTING = 100_000_000  # bytes


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """Look for garbage less often. Imports and shapes make a million objects, and all are live."""
    usual = gc.get_threshold()
    if not 0 < usual[0] < _OBJECTS_BETWEEN_COLLECTIONS:  # The caller or another run has chosen.
        yield
        return
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def give_back() -> None:
    """Return the memory that Arrow keeps from freed tables, and that NumPy cannot use."""
    if arrow := sys.modules.get("pyarrow"):
        if arrow.total_allocated_bytes() > _WORTH_COLLECTING:
            gc.collect()  # A cycle of references may be all that holds them.
        arrow.default_memory_pool().release_unused()
