"""Timing and memory, within the one process that each benchmark has to itself."""

import re
import statistics
import time
from pathlib import Path


def seconds(work, repeats=1):
    """The median time of the calls, and the last result."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - began)
    return statistics.median(times), result


def forget_peak():
    """Leave out what it took to make the data. What the data occupy still counts."""
    Path("/proc/self/clear_refs").write_text("5")


def peak_gb():
    return _status_gb("VmHWM")


def present_gb():
    return _status_gb("VmRSS")


def _status_gb(name):
    return (
        int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e9
    )


def row(workload, result, target, met, memory=True):
    """`memory` is the peak in GB, or whether to show the present peak."""
    peak = f"{peak_gb() if memory is True else memory:.1f} GB" if memory else ""
    print(
        f"| {workload} | {result} | {target} | {'yes' if met else '**no**'} | {peak} |", flush=True
    )
