import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from panel import panel, panel_fit
from scipy import stats
from support import no_compute

import xhhh4 as xh


def paths(**arguments):
    return panel_fit("season(1)", "1").simulate(30, panel().time[40:50], seed=1, **arguments)


def backtest(**arguments):
    return panel_fit("season(1)", "1").backtest(panel().time[[40, 42]], 4, n=9, seed=1, **arguments)


def test_one_step_is_exact_also_with_extra_zeros():
    ds = xr.Dataset(
        {"predicted": ("unit", [3.0, 40.0, np.nan]), "overdisp": 0.5, "zero_probability": 0.2}
    )
    found = ds.hhh4.exceedance([0, 7.5])
    exact = 0.8 * stats.nbinom.sf([[0], [7]], 2, 2 / (2 + ds.predicted.values / 0.8))
    assert found.dims == ("threshold", "unit")
    assert_allclose(found, exact)


@given(st.permutations(range(12)), st.booleans(), st.sampled_from([paths, backtest]))
def test_thresholds_are_matched_by_label(order, turned, predict):
    ds, limit = predict(), panel().observed.isel(unit=list(order), time=slice(None, None, -1))
    found = ds.hhh4.exceedance(limit.T if turned else limit)
    xr.testing.assert_equal(found, (ds.simulated > ds.observed).mean("sample"))


def test_thresholds_by_month_group_and_unit():
    ds = paths().assign_coords(region=panel().region)
    usual = panel().observed.groupby("time.month").quantile(0.75)
    by_region = pd.Series([40, 30, 20, 10], pd.Index(["r3", "r2", "r1", "r0"], name="region"))
    by_week = xr.DataArray(np.arange(53, 0, -1), {"week": np.arange(53, 0, -1)})
    by_unit = np.tile([10, 20, 30, 40], 3)
    for limit, values in [
        (usual, usual.values[ds.time.dt.month - 1]),
        (by_week, ds.indexes["time"].isocalendar().week.to_numpy(int)[:, None]),
        (by_region, by_unit),
        (dict(zip(ds.unit.values[::-1], by_unit[::-1])), by_unit),
    ]:
        assert_allclose(ds.hhh4.exceedance(limit), (ds.simulated.values > values).mean(0))


@pytest.mark.parametrize(("predict", "dim"), [(paths, "time"), (backtest, "horizon")])
def test_a_peak_is_the_first_highest_count(predict, dim):
    ds = predict()
    ds["simulated"] = ds.simulated // 10
    found, at = ds.hhh4.peak(), ds.simulated.argmax(dim)
    xr.testing.assert_equal(found["size"].variable, ds.simulated.max(dim).variable)
    assert_array_equal(found.time, ds.time.isel({dim: at}).transpose(*at.dims))
    xr.testing.assert_equal(ds.isel({dim: slice(None, None, -1)}).hhh4.peak(), found)


@pytest.mark.parametrize("predict", [paths, backtest])
def test_both_are_lazy(predict):
    with no_compute():
        ds = predict(chunks={"sample": 4})
        found = ds.hhh4.exceedance([10, 20]), ds.hhh4.peak(), ds.sum("unit").hhh4.peak()
    ds = predict()
    for lazy, eager in zip(
        found, (ds.hhh4.exceedance([10, 20]), ds.hhh4.peak(), ds.sum("unit").hhh4.peak())
    ):
        xr.testing.assert_equal(lazy.compute(), eager)


def test_a_lazy_peak_on_a_climate_models_calendar():
    times = xr.date_range("2011-01-01", periods=72, freq="MS", calendar="360_day", use_cftime=True)
    fit = panel().assign_coords(time=times).hhh4.model("1", "1").fit()
    lazy, eager = (fit.forecast(4, n=5, seed=1, chunks=c) for c in ({"sample": 2}, None))
    xr.testing.assert_equal(lazy.hhh4.peak().compute(), eager.hhh4.peak())


def test_one_step_ahead_is_lazy():
    fit, time = panel_fit("season(1)", "1"), panel().time[40:44]
    with no_compute():
        lazy = fit.one_step_ahead(time, "final", chunks={"time": 2}).hhh4.exceedance(20)
    xr.testing.assert_allclose(
        lazy.compute(), fit.one_step_ahead(time, "final").hhh4.exceedance(20)
    )


def test_what_is_missing_stays_missing_also_in_a_total():
    ds = backtest()
    ds["unpredicted"][0, 2, 3] = True
    ds["simulated"] = ds.simulated.where(~ds.unpredicted)
    assert ds.hhh4.exceedance(5).isnull().sum() == 1
    total = ds.sum("unit")
    assert total.hhh4.exceedance(5).isnull().sum() == 1
    for values in total.hhh4.peak().values():
        assert_array_equal(values.isnull().all("sample"), [True, False])


@pytest.mark.parametrize(
    ("threshold", "message"),
    [
        ("high", "finite numbers"),
        (-1, "at least 0"),
        (np.ones((10, 12)), "named labels"),
        (pd.Series(np.ones(12)), "named labels"),
        ({"u00": 3}, "lacks 11 units"),
        (xr.DataArray(np.ones(12), dims="unit"), "no labels on 'unit'"),
        (panel().observed[:45], "lacks the times '2014-10-01'"),
        (xr.DataArray([1, 2], {"week": [1, 2]}), "lacks 9 weeks"),
    ],
)
def test_refused_thresholds(threshold, message):
    with pytest.raises(xh.DataError, match=message):
        paths().hhh4.exceedance(threshold)


def test_refused_predictions():
    fit, time = panel_fit("season(1)", "1"), panel().time[40:44]
    with pytest.raises(xh.DataError, match="dim 'unit'"):
        paths().sum("unit").hhh4.exceedance(panel().observed)
    with pytest.raises(xh.DataError, match="Means and variances"):
        fit.moments(time).hhh4.exceedance(3)
    with pytest.raises(xh.DataError, match="needs paths"):
        fit.one_step_ahead(time, "final").hhh4.peak()
    with pytest.raises(xh.DataError, match="over time"):
        paths().sum("time").hhh4.peak()


def test_a_part_of_the_date_that_may_be_counted_otherwise_is_said():
    fiscal = panel().assign(month=("time", (panel().time.dt.month.values - 7) % 12 + 1))
    paths = fiscal.hhh4.model("1").fit().forecast(2, n=5)
    with pytest.warns(xh.DataWarning, match="calendar's month, and not by the data's own"):
        paths.hhh4.exceedance(fiscal.observed.groupby(fiscal.month).max())
    sundays = panel().assign_coords(
        time=pd.date_range("2015-01-04", periods=panel().time.size, freq="7D")
    )
    paths = sundays.hhh4.model("1").fit().forecast(2, n=5)
    with pytest.warns(xh.DataWarning, match="ISO weeks.*MMWR"):
        paths.hhh4.exceedance(xr.DataArray(np.ones(53), {"week": np.arange(1, 54)}))
