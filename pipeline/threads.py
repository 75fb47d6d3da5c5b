"""Run compiled kernels, and NumPy on long arrays, on every core.

Numba's own threading layer aborts when two solves enter it at once, as they do under Prefect
and Dask. The kernels release the GIL instead, and share this pool.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache, reduce
from operator import iadd
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from pipeline.arrays import EVERY, Floats, Rows

Task = TypeVar("Task")
Value = TypeVar("Value")
Shapes = Sequence[int | tuple[int, ...]]

WORKERS = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
LANES_PER_TASK = 65_536  # few enough that their arrays stay in the cache
TABLE_TASKS = 4  # at most, where each task fills a large table of its own
_NAME = "kernels"


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # One for each process, because a forked child does not inherit its parent's threads.
    return ThreadPoolExecutor(WORKERS, thread_name_prefix=f"{_NAME}-{process}")


_libraries = cache(ThreadpoolController)


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep matrix products on the calling thread.

    Small ones are slower on several, and their sums could depend on how many there are.
    """
    limited: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limited


def in_order(work: Callable[[Task], Value], tasks: Sequence[Task]) -> Iterator[Value]:
    """Yield the result of each task in order, so that sums do not depend on the thread count.

    Few tasks are in flight at a time, which bounds memory and lets Ctrl-C act quickly.
    """
    # A task that waited for tasks of its own could leave no worker to run them.
    if len(tasks) == 1 or WORKERS == 1 or threading.current_thread().name.startswith(_NAME):
        yield from map(work, tasks)
        return
    pending: deque[Future[Value]] = deque()
    try:
        for task in tasks:
            pending.append(_pool(os.getpid()).submit(work, task))
            if len(pending) > WORKERS + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def in_parts(
    work: Callable[[slice], Value], count: int, size: int = LANES_PER_TASK
) -> Iterator[Value]:
    """Yield the result of some work on so many lanes, a part at a time."""
    if count <= size:
        return iter([work(slice(0, count))])
    return in_order(work, [slice(at, at + size) for at in range(0, count, size)])


def each_part(work: Callable[[slice], None], count: int) -> None:
    deque(in_parts(work, count), 0)


def by_lane(work: Callable[[Rows], Floats], count: int, lanes: Rows = EVERY) -> Floats:
    """Work out a number for each of `count` lanes, or of some, with no other array so long."""
    if (count := count if isinstance(lanes, slice) else len(lanes)) <= LANES_PER_TASK:
        return work(lanes)
    found = np.empty(count)

    def fill(part: slice) -> None:
        found[part] = work(part if isinstance(lanes, slice) else lanes[part])

    each_part(fill, len(found))
    return found


def summed(add: Callable[..., None], count: int, shapes: Shapes) -> list[Floats]:
    """Return tables of some shapes, to which `add(part, *tables)` has added `count` lanes."""

    def task(whole: slice) -> list[Floats]:
        tables = [np.zeros(shape) for shape in shapes]
        for first in range(whole.start, min(whole.stop, count), LANES_PER_TASK):
            add(slice(first, min(first + LANES_PER_TASK, whole.stop)), *tables)
        return tables

    parts = in_parts(task, count, max(LANES_PER_TASK, count // TABLE_TASKS + 1))
    return reduce(lambda sums, part: [*map(iadd, sums, part)], parts)
