"""This version against the last release, taken from git. The two take turns, in new processes."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from measure import row, seconds
from start_up import README_ANALYSIS

RELEASE = "ce1e189"
ROOT = Path(__file__).parents[2]

# Run in a version's own folder. For each line that it reads, it prints the best time of that work.
WORKER = """
import sys, timeit
sys.path[:0] = [".", "tests", "tests/benchmarks"]
from against_r import measles_fits
from support import influenza_data, influenza_model
measles, b2, times = measles_fits(), influenza_model("B2").fit(), influenza_data().time[312:]
for line in sys.stdin:
    repeats, work = line.split(" ", 1)
    print(min(timeit.repeat(work, number=1, repeat=int(repeats), globals=globals())), flush=True)
"""
WORKLOADS = {
    "measles, basic fit": "21 measles['basic']().fit()",
    "measles, three random intercepts": "7 measles['ri']().fit()",
    "influenza, fixed effects": "7 influenza_model('fixed').fit()",
    "influenza B2": "7 influenza_model('B2').fit()",
    "influenza D": "7 influenza_model('D').fit()",
    "influenza B2 by Laplace": "3 influenza_model('B2').fit(method='laplace')",
    "B2 rolling, 104 origins": "1 b2.one_step_ahead(times)",
    "influenza simulation": "3 b2.simulate(500, times, seed=1)",
}


@contextmanager
def both_versions():
    """The folders of this version and of the release."""
    with tempfile.TemporaryDirectory() as folder:
        files = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        )
        subprocess.run(["tar", "-x"], cwd=folder, input=files.stdout, check=True)
        yield ROOT, Path(folder)


def report(workload, turns, most):
    ours, theirs = sorted(turns, key=lambda turn: turn[0] / turn[1])[len(turns) // 2]
    result = f"{ours / theirs:.2f} of the release's time ({ours:.3g} s, {theirs:.3g} s)"
    row(workload, result, most, ours <= most * theirs, memory=False)


def fitting():
    def ask(worker, request):
        worker.stdin.write(f"{request}\n")
        return float(worker.stdout.readline())

    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    command = ["taskset", "-c", str(min(os.sched_getaffinity(0))), sys.executable, "-c", WORKER]
    with (
        both_versions() as (ours, theirs),
        subprocess.Popen(command, cwd=ours, **options) as new,
        subprocess.Popen(command, cwd=theirs, **options) as old,
    ):
        for name, request in WORKLOADS.items():
            turns = [(ask(new, request), ask(old, request)) for _ in range(8)]
            report(name, turns[1:], 1)


def compiling_the_example():
    def compiling(folder):
        """The time of the first run less that of the second."""
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            command = [sys.executable, "-c", README_ANALYSIS]
            options = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
            cold, warm = (seconds(lambda: subprocess.run(command, **options))[0] for _ in range(2))
        return cold - warm

    with both_versions() as folders:
        report(
            "compiling for the README's example",
            [[*map(compiling, folders)] for _ in range(3)],
            0.5,
        )
