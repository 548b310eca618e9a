import io
import multiprocessing
import os
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache, partial

import cloudpickle
import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin
from support import QUARTER, measles_data, measles_fit, measles_model
from synthetic import separate_series

import xhhh4 as xh
from xhhh4.tasks import graph, running


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as started:
        yield started


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


def everything():
    """Each kind of work that runs on dask, eager and lazy."""
    ds = measles_data().assign(x=("time", np.cos(np.arange(104) / 8)))
    models = {end: measles_model(data=ds, end=end) for end in ("ri() + x", "x")}
    candidates, series = (
        xh.fit_all(models),
        separate_series(12, 60).chunk(unit=5).hhh4.fit_each("unit"),
    )
    fit, times = candidates["ri() + x"], ds.time[70:73]
    future = {"x": xr.DataArray([0.0, 1.0], dims="member").chunk(1)}
    results = [candidates.params, series.params]
    for chunks in (None, 20):
        paths = {"seed": 1, "chunks": chunks}
        results += [
            fit.one_step_ahead(times, chunks=chunks),
            fit.simulate(50, times, parameter_uncertainty=True, **paths),
            fit.forecast(3, future, n=50, **paths).hhh4.quantiles([0.5, 0.9], over="member"),
            fit.backtest(times, 2, n=30, known="x", **paths),
            candidates.one_step_ahead(times, "first", chunks=chunks),
            series.forecast(2, n=30, **paths),
        ]
    return dask.compute(*results)


@cache
def on_one_thread():
    with dask.config.set(scheduler="synchronous"):
        return everything()


@pytest.mark.parametrize(
    "way",
    ["threads", "thread executor", "process pool", "process executor", "processes", "client"],
)
def test_every_scheduler_gives_the_same(request, way):
    wanted = on_one_thread()
    with ExitStack() as stack:
        if way == "client":
            cluster = request.getfixturevalue("cluster")
            before = cluster.scheduler.n_tasks
            stack.enter_context(Client(cluster))
        elif way == "thread executor":
            stack.enter_context(
                dask.config.set(scheduler=stack.enter_context(ThreadPoolExecutor(1)))
            )
        elif way != "threads":
            pool = request.getfixturevalue("processes")
            settings = {"process pool": {"pool": pool}, "process executor": {"scheduler": pool}}
            stack.enter_context(
                dask.config.set(settings.get(way, {"scheduler": way, "pool": pool}))
            )
        found = everything()
    for ours, theirs in zip(found, wanted, strict=True):
        xr.testing.assert_identical(ours, theirs)
    assert way != "client" or cluster.scheduler.n_tasks > before


def test_a_forecast_inside_a_task_needs_no_other_thread(monkeypatch, cluster, basic):
    monkeypatch.setattr(sys, "stderr", Terminal())
    forecast = partial(basic.forecast, 2, n=10, seed=1)
    with Client(cluster) as client:
        futures = [client.submit(forecast, pure=False) for _ in range(4)]
        found = [future.result(timeout=60) for future in futures]
    with ThreadPoolExecutor(1) as pool, dask.config.set(pool=pool):
        found.append(pool.submit(forecast).result(timeout=60))
    assert all(each.identical(forecast()) for each in found)


def test_a_persisted_future_serves_inside_tasks(cluster):
    ds = separate_series(10, 40)
    fit, fits = ds.hhh4.model("x").fit(), ds.hhh4.fit_each("unit", "x")
    x = ds.x.isel(time=[0, 1]).drop_vars("time")

    def forecast(fitted, future):
        return fitted.forecast(2, {"x": future}, n=3, seed=1).simulated

    wanted = forecast(fit, x), forecast(fits, x)
    with Client(cluster) as client:
        persisted = x.chunk(unit=5).persist()
        assert client.submit(forecast, fit, persisted).result(timeout=60).equals(wanted[0])
        assert forecast(fits, persisted).equals(wanted[1])


@pytest.mark.parametrize("progress", [True, False])
def test_an_interrupt_leaves_the_cluster_idle(monkeypatch, cluster, basic, progress):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(sys, "stderr", Terminal())
    with Client(cluster), xh.set_options(progress=progress):
        monkeypatch.setattr("distributed.as_completed", interrupted)
        with pytest.raises(KeyboardInterrupt) as kept:
            basic.backtest(QUARTER, 1, n=1)
        wait_until(lambda: not cluster.scheduler.tasks)
        assert kept.tb is not None  # as in a notebook, the traceback has not been freed


def wait_until(holds):
    for _ in range(600):
        time.sleep(0.05)
        if holds():
            return
    pytest.fail("It never came to hold.")


def test_warnings_come_back_from_the_workers(cluster, measles):
    class Grumbling(xh.PowerLaw):
        def weights(self, theta, distance):
            if multiprocessing.parent_process() and os.getpid() != home:
                warnings.warn("a user's own warning", FutureWarning, stacklevel=1)
            return super().weights(theta, distance)

    home, needless = os.getpid(), measles_model(end="t + I(2 * t)")
    fit = measles_model(weights=Grumbling(3)).fit()
    with Client(cluster) as client, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.one_step_ahead(measles.time[70:72])
        assert [(w.category, w.filename) for w in caught] == [(FutureWarning, __file__)]
        client.submit(needless.fit).result()
        wait_until(lambda: any("collinear" in str(w.message) for w in caught))
        measles_fit("basic").backtest(measles.time[:1], 1, n=2, chunks=1).compute()
        wait_until(lambda: any("A refit failed" in str(w.message) for w in caught))


def test_candidates_send_their_data_once(monkeypatch, cluster):
    ds, sizes, run = separate_series(100, 200), [], graph.run
    monkeypatch.setattr(
        graph, "run", lambda t, *a: sizes.append(len(cloudpickle.dumps(t))) or run(t, *a)
    )
    with Client(cluster):
        for count in (1, 6):
            fits = xh.fit_all({k: ds.hhh4.model(f"x + season({k})") for k in range(count)})
    assert sizes[1] < 1.1 * sizes[0]
    assert fits[5].loglik == ds.hhh4.model("x + season(5)").fit().loglik


def test_a_projection_goes_from_store_to_store(cluster, tmp_path):
    fit = separate_series(5, 60).hhh4.model("x", "1").fit()
    times = xr.date_range("2016-02-29", periods=8, freq="7D", calendar="360_day")
    x = xr.DataArray(
        np.arange(48.0).reshape(6, 8) / 48, {"member": list("abcdef"), "time": times}, name="x"
    )
    x.chunk(member=2).to_zarr(tmp_path / "x.zarr", zarr_format=2)
    with Client(cluster):
        paths = fit.forecast(8, xr.open_zarr(tmp_path / "x.zarr"), n=9, seed=1, chunks="auto")
        paths.to_zarr(tmp_path / "paths.zarr", zarr_format=2)
    wanted = fit.forecast(8, x.drop_vars("time"), n=9, seed=1).simulated
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "paths.zarr").simulated.compute(), wanted)


def test_a_worker_that_is_killed_changes_nothing(cluster, measles, tmp_path):
    class KillOnce(WorkerPlugin):
        """The first worker to finish some paths dies, with those paths in its memory."""

        def transition(self, key, _start, finish, **_):
            if finish == "memory" and key[0].startswith("simulate"):
                try:
                    (tmp_path / "killed").touch(exist_ok=False)
                except FileExistsError:
                    return
                os.kill(os.getpid(), signal.SIGTERM if os.name == "nt" else signal.SIGKILL)

    def backtest():
        return measles_fit("ri").backtest(measles.time[66:78], 4, n=300, seed=1)

    wanted = backtest()
    with Client(cluster) as client:
        client.register_plugin(KillOnce())
        xr.testing.assert_identical(backtest(), wanted)
    assert (tmp_path / "killed").exists()


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("on_cluster", [False, True])
@pytest.mark.parametrize("progress", [True, False])
def test_progress_bar(monkeypatch, request, basic, progress, on_cluster):
    if on_cluster:
        request.addfinalizer(Client(request.getfixturevalue("cluster")).close)
    monkeypatch.setattr(running, "_PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", Terminal())
    with xh.set_options(progress=progress):
        basic.one_step_ahead(QUARTER)
    assert ("one step ahead" in sys.stderr.getvalue()) == progress
