"""Time a call, measure its peak memory in a fresh process, and print the figures."""

import multiprocessing
import os
import platform
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

T = TypeVar("T")


class Measured(NamedTuple, Generic[T]):
    value: T
    seconds: float
    peak_gb: float


def timed(call: Callable[..., T], *args: Any, **keywords: Any) -> Measured[T]:
    """Run a call here. The peak is that of this whole process so far."""
    start = time.perf_counter()
    value = call(*args, **keywords)
    return Measured(value, time.perf_counter() - start, peak_bytes(os.getpid()) / 1e9)


def isolated(call: Callable[..., T], *args: Any, **keywords: Any) -> Measured[T]:
    """Run a module-level function in a new interpreter, so that the peak is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(timed, call, *args, **keywords).result()


def peak_bytes(process: int) -> int:
    # getrusage would report the parent's peak in a child, because Linux keeps it across exec.
    status = Path(f"/proc/{process}/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024


def reference_data() -> Path:
    """Return the folder of real public files, or stop with the reason."""
    beside = Path(__file__).resolve().parents[2] / "shared/data"
    folder = os.environ.get("INTERMODAL_REFERENCE_DATA") or beside
    if not Path(folder).is_dir():
        raise SystemExit("Set INTERMODAL_REFERENCE_DATA to the folder of real public files.")
    return Path(folder).resolve()


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table under its title and the machine that it was measured on."""
    print(f"\n### {title}\n")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(str(cell) for cell in row) + " |", flush=True)
