"""What the machine offers and how it is used: options, threads and memory."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from xhhh4.errors import ModelError, check_flag, check_integer

T = TypeVar("T")

OPTIONS: dict[str, Any] = {"progress": True, "threads": None}

# Enough work per block to hide the cost of handing it to a thread.
_CELLS_PER_BLOCK = 50_000
_MOST_BLOCKS = 64


class set_options:
    """Set options for good, or for the length of a ``with`` block.

    Parameters
    ----------
    progress
        Whether long computations show a progress bar, and compiling says so.
    threads
        How many cores one large fit, or compiling, may use. By default, all that are available.
        Predictions run on dask and follow its settings.
    """

    def __init__(self, *, progress: bool | None = None, threads: int | None = None) -> None:
        self._before = dict(OPTIONS)
        if threads is not None:
            OPTIONS["threads"] = check_integer("threads", threads, maximum=1024)
        if progress is not None:
            OPTIONS["progress"] = check_flag("progress", progress)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        OPTIONS.update(self._before)


def unit_blocks(units: int, cells_per_unit: int) -> list[tuple[int, int]]:
    """Ranges of units. They ignore the thread count, so that sums do not depend on it."""
    count = min(units, _MOST_BLOCKS, units * cells_per_unit // _CELLS_PER_BLOCK)
    if count < 2:
        return [(0, units)]
    return [(units * k // count, units * (k + 1) // count) for k in range(count)]


def map_blocks(function: Callable[[int, int], T], blocks: Sequence[tuple[int, int]]) -> list[T]:
    if len(blocks) == 1:
        return [function(*blocks[0])]
    threads = min(len(blocks), thread_count())
    if threads == 1:
        return [function(*block) for block in blocks]
    results: list[Any] = [None] * len(blocks)
    pending = iter(range(len(blocks)))

    def work() -> None:
        for k in pending:
            results[k] = function(*blocks[k])

    # The caller works too: if it only waited, its core would first have to be woken again.
    with ThreadPoolExecutor(threads - 1) as pool:
        others = [pool.submit(work) for _ in range(threads - 1)]
        work()
        for other in others:
            other.result()
    return results


def is_in_pool() -> bool:
    """Whether this is another thread or a child process, as in a pool that fills the cores."""
    is_main = threading.current_thread() is threading.main_thread()
    return not is_main or multiprocessing.parent_process() is not None


def thread_count() -> int:
    """How many cores this call may use."""
    if is_in_pool():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return OPTIONS["threads"] or cores or 1


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse at once a request for `size` bytes that the machine cannot serve."""
    if size < 2e8:
        return
    import psutil
    from distributed.system import MEMORY_LIMIT

    # MEMORY_LIMIT knows a container's quota, which psutil does not see.
    free = min(psutil.virtual_memory().available, MEMORY_LIMIT)
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        free = free if cap < 0 else min(free, max(cap - process.memory_info().vms, 0))
    if size > 0.8 * free:
        raise ModelError(
            f"{what} needs about {size / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB are "
            f"free. {remedy}"
        )


def _forget_dasks_threads() -> None:
    """A forked child inherits dask's pool without its threads, and would wait for them for ever."""
    threaded: Any = sys.modules.get("dask.threaded")
    if threaded is not None:
        threaded.default_pool, threaded.pools_lock = None, threading.Lock()
        threaded.pools.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_dasks_threads)
