"""Absurd sizes, options that are none, and forked processes."""

import subprocess
import sys

import pytest

import xhhh4 as xh

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and RLIMIT_AS")

SETUP = """
import multiprocessing, resource, psutil, xhhh4 as xh
ds = xh.datasets.load("measles_weser_ems")
fit = ds.hhh4.model("1", "1", "1").fit()
paths, weekly = fit.forecast(2, n=5), fit.one_step_ahead(ds.time[-3:], "final")
"""
ABSURD = [
    "xh.FreeLag(N)",
    "xh.OrderWeights(N)",
    "xh.set_options(threads=N)",
    "fit.update(lags=xh.GeometricLag(N))",
    "fit.update(lags=xh.PoissonLag(N))",
    "fit.update(lags=N)",
    "fit.update(starts=N)",
    "fit.update(end=f'season({N})')",
    "fit.update(end=f'bs(t, df={N})')",
    "fit.update(end=f'lag(t, {N})')",
    "fit.forecast(N)",
    "fit.forecast(150_000)",
    "fit.forecast(2, n=N)",
    "fit.forecast(2, n=N, chunks=1)",
    "fit.simulate(N)",
    "fit.backtest(ds.time[-3:], N)",
    "fit.backtest(ds.time[-3:], 2, n=N)",
    "weekly.hhh4.pit(N)",
    "paths.hhh4.plot.final_size(N)",
    "paths.hhh4.to_hubverse(first_horizon=N)",
    "xh.permutation_test([1, 2], [2, 4], N)",
    "ds.hhh4.aggregate(N)",
]


def run(code):
    done = subprocess.run(
        [sys.executable, "-c", SETUP + code], capture_output=True, text=True, timeout=200
    )
    assert done.returncode == 0, done.stderr[-2000:]


@linux_only
def test_absurd_sizes_are_refused_under_a_memory_cap():
    run(f"""
cap = psutil.Process().memory_info().vms + 2**30
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for N in 10**8, 10**30:
    for call in {ABSURD}:
        try:
            eval(call)
        except (xh.DataError, xh.ModelError):
            continue
        raise AssertionError(call)
""")


@linux_only
def test_a_forked_pool_after_a_forecast():
    run("""
def job(lazy):
    return float(fit.forecast(2, n=20, seed=1, chunks=5 if lazy else None).simulated.sum())
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map_async(job, [False, True]).get(60) == [job(False)] * 2
""")


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: xh.Adjacency(normalize="columns"),
        lambda fit: xh.PowerLaw(log="no"),
        lambda fit: xh.OrderWeights(2, truncate="false"),
        lambda fit: xh.set_options(progress="off"),
        lambda fit: fit.weights("dense"),
        lambda fit: fit.table(level="95%"),
        lambda fit: fit.forecast(1, parameter_uncertainty="no"),
        lambda fit: fit.plot.fitted(total="no"),
        lambda fit: fit.model.data.hhh4.with_neighbours(rook="queen"),
    ],
)
def test_every_option_is_checked(basic, call):
    with pytest.raises((xh.DataError, xh.ModelError), match="must|not an option"):
        call(basic)
