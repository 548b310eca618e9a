"""The cost of importing, and of the first fit after installing."""

import os
import statistics
import subprocess
import sys
import tempfile

from measure import row, seconds

FIRST_FIT = """
import time, xhhh4 as xh
ds = xh.datasets.load("measles_weser_ems")
began = time.perf_counter()
ds.hhh4.model("ri() + season(1)", "1", "1", weights=xh.PowerLaw(5), family="negbin").fit()
print(time.perf_counter() - began)
"""
README_ANALYSIS = """
import xhhh4 as xh
fit = xh.datasets.load("measles_weser_ems").hhh4.model(
    end="1 + t + season(1) + exposure(population_fraction)",
    ar="1", ne="1 + log(population_fraction)", weights=xh.PowerLaw(5), family="negbin",
).fit()
scores = fit.one_step_ahead(slice("2002-04-01", "2002-06-24")).hhh4.scores().mean()
fit.forecast(horizon=8, n=1000, seed=1).sum("unit").hhh4.quantiles([0.05, 0.5, 0.95])
print(fit.loglik, scores.logs.item(), scores.rps.item())
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def importing():
    pairs = [
        [
            seconds(lambda code=code: python(code))[0]
            for code in ("import xhhh4", "import xarray, numba")
        ]
        for _ in range(11)
    ]
    ours, theirs = map(statistics.median, zip(*pairs))
    row(
        "import xhhh4",
        f"{ours / theirs:.2f} x `import xarray, numba` ({ours:.2f} s)",
        "1.3 x",
        ours <= 1.3 * theirs,
        memory=False,
    )


def compiling():
    with tempfile.TemporaryDirectory() as folder:
        first, later = (python(FIRST_FIT, NUMBA_CACHE_DIR=folder) for _ in range(2))
    assert b"compiling" in first.stderr
    assert b"compiling" not in later.stderr
    result = f"{float(first.stdout):.1f} s; in a later process {float(later.stdout):.1f} s"
    row("the first fit after installing", result, "6 s", float(first.stdout) <= 6, memory=False)
