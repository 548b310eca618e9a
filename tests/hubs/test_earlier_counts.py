"""The counts before the paths, where they are still being revised."""

import numpy as np
import pytest
import xarray as xr
from late import releases
from numpy.testing import assert_allclose

import xhhh4 as xh

DATA = releases(levels=(200, 500))


@pytest.fixture(scope="module")
def fit():
    return DATA.hhh4.model("by_unit(1)", "1").fit()


def sums(paths, since, **options):
    """The means at the first step."""
    table = paths.hhh4.to_hubverse("cum", output_type="mean", since=since, **options)
    return table.value[table.horizon == 1].to_numpy()


def test_each_origin_adds_the_counts_that_it_saw(fit):
    run = fit.backtest(DATA.time[[60, 63]], 1, n=5, seed=1, as_of=True)
    before = np.array([DATA.reported[k, 58 : k + 1].sum("time") for k in (60, 63)])
    wanted, since = run.simulated.mean("sample").values[:, 0] + before, DATA.time[58]
    assert_allclose(sums(run, since, counts=DATA), wanted.ravel())
    assert_allclose(sums(run.isel(origin=1), since, counts=DATA), wanted[1])
    assert xh.pool({"a": run, "b": run}, seed=1).attrs["counts_seen"] == "as_of"
    total = run.sum("unit", keep_attrs=True)
    assert_allclose(sums(total, since, counts=DATA.sum("unit", min_count=1)), wanted.sum(1))
    with pytest.raises(xh.DataError, match="min_count=1"):
        sums(total, since, counts=DATA.sum("unit"))
    for paths, counts in ((run, DATA.observed), (run.drop_attrs(deep=False), DATA)):
        with pytest.warns(xh.DataWarning, match="scores are too good"):
            sums(paths, since, counts=counts)
    with pytest.warns(xh.DataWarning, match="does not keep its nowcasts"):
        sums(fit.backtest(DATA.time[[60]], 1, n=5, nowcast=True), since, counts=DATA)


@pytest.mark.parametrize("label", ["start", "end"])
def test_merged_times_keep_the_nowcast(label):
    ds = releases(levels=(200, 500), times=84, step="D")
    ds.time.attrs["label"] = label
    fit, nowcast = ds.hhh4.model("by_unit(1)", "1").fit(), ds.hhh4.nowcast(20, 1)
    paths = fit.forecast(14, n=20, seed=1, start=nowcast)
    week = nowcast.simulated.sum("time") + ds.observed[-7 : -nowcast.time.size].sum("time")
    wanted = (week + paths.simulated[:, :7].sum("time")).mean("sample")
    weekly, counts = paths.hhh4.aggregate(steps=7), ds.hhh4.aggregate(steps=7)
    assert_allclose(sums(weekly, ds.time[-1]), wanted)
    assert_allclose(sums(weekly, ds.time[-8], counts=counts), wanted + counts.observed[-2])
    plain = fit.forecast(14, n=20, seed=1).hhh4.aggregate(steps=7)
    pooled = xh.pool({"plain": plain, "nowcast": weekly}, seed=1)
    assert (pooled.start.notnull().all("unit")[:, 0] == (pooled.pooled_from == "nowcast")).all()


def test_a_missing_start_is_not_summed_to_zero(fit):
    starts = DATA.hhh4.nowcast(20, 1), DATA.observed[-1:] + 50, None
    runs = [fit.forecast(1, n=20, seed=1, start=start) for start in starts]
    joined = xr.concat(runs, "model", data_vars="all", coords="minimal", join="outer").sum("unit")
    alone = [sums(run.sum("unit"), DATA.time[-3]) for run in runs]
    for k, wanted in enumerate(alone):
        assert_allclose(sums(joined.isel(model=k), DATA.time[-3]), wanted)
    longer = xr.concat(runs[::2], "sample", data_vars="minimal").sum("unit")
    assert_allclose(sums(longer, DATA.time[-3]), np.mean(alone[::2]))


@pytest.mark.parametrize("name", ["observed", "history", "start"])
def test_a_dim_of_future_may_take_the_name_of_a_variable(name):
    fit = DATA.assign(x=np.sin(DATA.time.dt.month)).hhh4.model("1 + x", "1").fit()
    future = {"x": xr.DataArray([0.0, 1], {name: [0, 1]})}
    with pytest.warns(xh.ModelWarning, match=f"future has the dim '{name}'"):
        paths = fit.forecast(2, future, n=5, seed=1, start=300)
    assert paths.simulated.dims == (name, "sample", "time", "unit")
    assert_allclose(
        sums(paths, paths.time[0]), paths.simulated[:, :, 0].mean("sample").values.ravel()
    )
