"""Processes that compile into the cache while the caller does, each taking the next free job.

They are new interpreters that import nothing of the caller's, so they are safe in a notebook, in a
script without a main guard and on a worker. Each ends when its pipe from the caller closes, which
the system does also if the caller is killed.
"""

import atexit
import os
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

from xhhh4.kernels.cache import WHEN_COLD, CachedKernel
from xhhh4.runtime import thread_count

# The package's own __init__ would import xarray, which takes as long as several kernels.
_PROGRAM = """
import os, sys, threading, types
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
folder, jobs, *sys.path = sys.argv[1:]
sys.modules["xhhh4"] = types.ModuleType("xhhh4")
sys.modules["xhhh4"].__path__ = [folder]
from xhhh4.compiling import catalogue
for kernel, signature in getattr(catalogue, jobs):
    kernel.compile(signature, patience=0)
os._exit(0)
"""
# Each holds some 200 MB, and more would only wait for the longest job.
_MOST_HELPERS = 3
# In seconds. A process that holds a job for longer has been stopped, and the job is done anew.
_PATIENCE = 60

_helpers: list[subprocess.Popen[bytes]] = []
_first_fit = threading.Lock()


def compile_kernels() -> None:
    """Compile all kernels now, on several cores, and keep them on disk.

    Otherwise each is compiled when it is first needed. Call this while building a container image,
    or on each machine of a cluster with ``client.run(xh.compile_kernels)``. The code is for this
    machine's processor; the manual's page on clusters says how to build it for others.
    """
    from xhhh4.compiling import catalogue

    own = _started("ALL") if catalogue.ALL[0].kernel.folder else []
    try:
        for kernel, signature in catalogue.ALL:
            kernel.compile(signature, patience=0)
        for kernel, signature in catalogue.ALL:
            kernel.compile(signature, _PATIENCE)
    finally:
        _stop(own)


def _share_the_work(kernel: CachedKernel, signature: tuple[Any, ...]) -> None:
    """For a kernel that is not on disk. If another process is at it, do other jobs meanwhile."""
    from xhhh4.compiling import catalogue

    is_of_a_fit = any(kernel is job.kernel for job in catalogue.FOR_FITS)
    if is_of_a_fit and _first_fit.acquire(blocking=False):
        _helpers.extend(_started("USUAL"))
    others = iter(catalogue.USUAL if is_of_a_fit and _helpers else ())
    while not kernel.compile(signature, patience=0):
        if (job := next(others, None)) is None:
            kernel.compile(signature, _PATIENCE)
            return
        job.kernel.compile(job.signature, patience=0)


def _started(jobs: str) -> list[subprocess.Popen[bytes]]:
    """Helpers for a list of the catalogue; none if this process is not to use other cores."""
    # In a frozen program, the executable is that program and not Python.
    if not sys.executable or getattr(sys, "frozen", False):
        return []
    folder, paths = str(Path(__file__).parent.parent), map(str, sys.path)
    command = [sys.executable, "-c", _PROGRAM, folder, jobs, *paths]
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(vars(numba.config)["CACHE_DIR"]),
        "OPENBLAS_NUM_THREADS": "1",
    }
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    started = []
    with suppress(OSError):  # the caller then does all jobs itself
        for _ in range(min(thread_count() - 1, _MOST_HELPERS)):
            started.append(
                subprocess.Popen(command, stdin=subprocess.PIPE, env=environment, **quiet)
            )
    return started


def _stop(helpers: list[subprocess.Popen[bytes]]) -> None:
    while helpers:
        with helpers.pop() as helper:
            helper.kill()


def _leave_to_the_parent() -> None:
    """A forked child must not hold the pipes open."""
    for helper in _helpers:
        assert helper.stdin is not None
        helper.stdin.close()
        helper.returncode = 0
    _helpers.clear()


WHEN_COLD.append(_share_the_work)
atexit.register(_stop, _helpers)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_leave_to_the_parent)
