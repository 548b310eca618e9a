"""Futures with many members, in memory and lazy."""

import cloudpickle
import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from support import measles_model

import xhhh4 as xh
from xhhh4.results import path_methods


def fit_to(times, units=30, end="1 + x + lag(x, 2)"):
    generator, shape, dims = np.random.default_rng(0), (times, units), ("time", "unit")
    ds = xr.Dataset(
        {"observed": (dims, generator.poisson(9, shape)), "x": (dims, generator.random(shape))},
        {"time": pd.date_range(end="2019-12-01", periods=times, freq="MS"), "unit": range(units)},
    )
    return ds.hhh4.model(end).fit()


def climate(members=4, steps=6, units=30):
    values = np.random.default_rng(1).random((members, steps, units))
    time = pd.date_range("2020-01-01", periods=steps, freq="MS")
    labels = {"member": [f"r{k}" for k in range(members)], "time": time, "unit": range(units)}
    return xr.DataArray(values, labels, name="x")


def with_and_without_the_past(monkeypatch, predict):
    firsts, needed = [], path_methods.first_time_needed
    monkeypatch.setattr(
        path_methods, "first_time_needed", lambda *a: firsts.append(needed(*a)) or firsts[-1]
    )
    recent = predict()
    monkeypatch.setattr(path_methods, "first_time_needed", lambda *_: 0)
    xr.testing.assert_allclose(recent, predict(), rtol=1e-9)
    return firsts[0]


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize("name", rich_models())
def test_the_recent_past_gives_the_paths_that_all_of_it_would(monkeypatch, name):
    fit = rich_fit(name)
    options = {"future": {}, "seed": 1, "keep_means": True, "parameter_uncertainty": True}
    times = fit.model.data.time[-5:]
    assert with_and_without_the_past(monkeypatch, lambda: fit.simulate(8, times, **options)) > 0


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize("last", [80, 104])
@pytest.mark.parametrize(
    "end",
    [
        "ri('bym2', by=['unit', 'year']) + walk(month, cyclic=True)",
        "walk(10 * (t // 6))",
        "walk(time)",
        "ri(by='time')",
        "shocks() + bs(t, df=3)",
    ],
)
def test_so_it_does_for_levels_that_the_fit_has_not_seen(monkeypatch, measles, end, last):
    fit = measles_model(end=end).fit(measles.time[:last])
    options = {"n": 8, "seed": 1, "keep_means": True, "parameter_uncertainty": True}
    with_and_without_the_past(monkeypatch, lambda: fit.forecast(30, **options))
    monkeypatch.undo()
    with_and_without_the_past(
        monkeypatch, lambda: fit.simulate(8, measles.time[100:], future={}, seed=1)
    )


def test_tasks_carry_neither_the_past_nor_other_members():
    def size(times, members):
        paths = fit_to(times).forecast(6, climate(members), n=10, seed=1, chunks=10).simulated
        return len(cloudpickle.dumps(dict(paths.data.dask)))

    def size_of_scores(members):
        future = {"x": xr.DataArray(np.linspace(0, 1, members), dims="member")}
        scores = fit_to(40).forecast(600, future, n=2, chunks=10).hhh4.scores("rps").rps
        return len(cloudpickle.dumps(dict(scores.data.dask)))

    assert size(2000, 1) < 1.1 * size(40, 1)
    assert size(40, 21) - size(40, 1) < 2 * climate(20).nbytes
    assert size_of_scores(20) < 1.2 * size_of_scores(1)


@pytest.mark.parametrize("chunks", [None, "auto", {"sample": 3, "member": 2}])
@pytest.mark.parametrize("opened", [None, {}, {"time": 2, "member": -1}])
def test_a_stored_future_gives_what_each_member_would_alone(tmp_path, opened, chunks):
    fit, future = fit_to(40), climate()
    shuffled = future.isel(unit=slice(None, None, -1)).transpose("unit", "member", "time")
    shuffled.chunk(member=3, time=2).to_zarr(tmp_path / "x.zarr", zarr_format=2)
    stored = xr.open_dataset(tmp_path / "x.zarr", chunks=opened)
    paths = fit.forecast(6, stored, n=7, seed=1, chunks=chunks).compute()
    for member in future.member.values:
        alone = fit.forecast(6, future.sel(member=member, drop=True), n=7, seed=1)
        xr.testing.assert_identical(paths.sel(member=member, drop=True), alone)


def test_variables_may_each_have_further_dims_of_their_own():
    fit = fit_to(40).model.data.assign(z=lambda d: d.x**2).hhh4.model("x + z").fit()
    future = {"x": climate().chunk(member=1), "z": xr.DataArray([0, 5.0], {"path": ["a", "b"]})}
    paths = fit.forecast(6, future, n=3, seed=1).simulated
    alone = fit.forecast(6, {"x": climate()[2].drop_vars("member"), "z": 5}, n=3, seed=1).simulated
    xr.testing.assert_equal(paths.sel(member="r2", path="b", drop=True), alone)


def test_only_the_members_that_are_asked_for_are_read():
    future, reads = climate().chunk(member=1), []

    def read(block, block_id):
        reads.append(block_id[0])
        return block

    future.data = future.data.map_blocks(read, meta=np.empty((0, 0, 0)))
    paths = fit_to(40).forecast(6, future, n=5, chunks="auto")
    assert reads == []
    paths.sel(member="r2").hhh4.quantiles(0.5).compute()
    assert reads == [2]


def test_labels_of_a_lazy_future_are_checked_at_once_and_its_values_by_member():
    fit, future = fit_to(40), climate()
    with pytest.raises(xh.DataError, match="missing from 2020-07-01"):
        fit.forecast(7, future.chunk(), chunks="auto")
    future[2, 3] = np.nan
    paths = fit.forecast(6, future.chunk(), n=5, chunks="auto")
    with pytest.raises(xh.DataError, match="For member='r2': .* missing from 2020-04-01"):
        paths.compute()


def test_a_lazy_future_without_effect_is_said_by_an_eager_call():
    fit = fit_to(40)
    earlier = fit.model.data.x.isel(time=slice(5, 9)).chunk() + 1
    with pytest.warns(xh.ModelWarning, match="no effect"):
        fit.simulate(2, fit.model.data.time[30:], future=earlier)


def test_a_lazy_result_keeps_the_future_that_it_was_given():
    fit, future = fit_to(40), climate()
    wanted, lazy = (fit.forecast(6, future, n=5, seed=1, chunks=each) for each in (None, "auto"))
    future.values[:] = 9
    xr.testing.assert_identical(dask.compute(lazy)[0], wanted)


@pytest.mark.parametrize("chunks", [None, 2])
def test_quantiles_pool_the_members(chunks):
    fit, levels = fit_to(40), [0.1, 0.5, 0.9]
    paths = fit.forecast(6, climate(11), n=7, seed=1, chunks=chunks)
    pooled = paths.hhh4.quantiles(levels, over="member")
    wanted = np.quantile(paths.simulated.values, levels, (0, 1), method="inverted_cdf")
    assert pooled.dims == ("quantile", "time", "unit")
    np.testing.assert_array_equal(pooled, wanted)
    with pytest.raises(xh.DataError, match="over='model' is not an option"):
        paths.hhh4.quantiles(0.5, over="model")
