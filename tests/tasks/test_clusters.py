import io
import os
import signal
import sys

import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin
from numpy.testing import assert_allclose
from support import QUARTER, measles_fit

import xhhh4 as xh
from xhhh4.tasks import running


@pytest.fixture(scope="module")
def cluster():
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, **options) as started:
        yield started


def test_eager_calls_use_the_cluster_and_give_the_same(cluster, measles):
    fit = measles_fit("ri")
    calls = [
        lambda: fit.simulate(50, QUARTER, seed=1, parameter_uncertainty=True),
        lambda: fit.backtest(measles.time[70:73], 2, n=20, seed=1),
        lambda: fit.forecast(3, n=90, seed=1, chunks=10).hhh4.quantiles([0.5, 0.9]).compute(),
    ]
    local, rolling = [call() for call in calls], fit.one_step_ahead(QUARTER)
    with Client(cluster):
        before = cluster.scheduler.n_tasks
        assert_allclose(fit.one_step_ahead(QUARTER).predicted, rolling.predicted, rtol=1e-9)
        assert cluster.scheduler.n_tasks > before
        for call, wanted in zip(calls, local):
            xr.testing.assert_identical(call(), wanted)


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
