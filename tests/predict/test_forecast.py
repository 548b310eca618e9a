from datetime import date

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose, assert_array_equal
from support import TREND, measles_model

import xhhh4 as xh


def draws(prediction):
    return prediction.simulated.values


@pytest.fixture
def climate(measles):
    return measles.assign(temp=("time", np.cos(np.arange(104.0))))


@pytest.mark.filterwarnings("ignore:The centre, scale or knots of .end.smooth")
@pytest.mark.parametrize("name", sorted(set(rich_models()) - {"factors and splines"}))
def test_a_forecast_continues_the_model_as_longer_data_would(name):
    fit = rich_fit(name)
    ds, fixed = fit.model.data, fit.params.to_series()
    whole = fit.model.fit(ds.time[:-3], fixed=fixed)
    cut = fit.update(data=ds.isel(time=slice(-3)), fixed=fixed)
    future = ds.isel(time=slice(-3, None))
    for field, key in (
        ("matrix", "weights"),
        ("scale", "scale"),
        ("then_scale", "then_scale"),
        ("", "size"),
    ):
        weights = fit._record.spec.weights
        matrix = getattr(weights, field, None) if field else getattr(weights, "terms", {}).get(key)
        if "time" in getattr(matrix, "dims", ()):
            future = {key: matrix}
    forecast = cut.forecast(3, future, n=100, seed=1)
    assert_array_equal(forecast.time, ds.time[-3:])
    assert forecast.observed.isnull().all()
    assert (draws(forecast) == draws(whole.simulate(100, ds.time[-3:], seed=1))).mean() > 0.99


def test_knots_are_those_of_the_fit(climate):
    model = {"end": "bs(temp, df=4) + scale(t)", "ar": None, "ne": None}
    cut = measles_model(climate.isel(time=slice(90)), **model).fit()
    whole = measles_model(climate, **model).fit(climate.time[:90])
    assert_array_equal(draws(cut.forecast(9, climate, seed=1)), draws(whole.forecast(9, seed=1)))


def test_lagged_covariates_serve_as_far_as_they_are_known(climate):
    fit = measles_model(climate, end=f"{TREND} + lag(temp, 2)").fit()
    assert fit.forecast(2, n=5).simulated.notnull().all()
    with pytest.raises(xh.DataError, match="'temp'.*missing from 2002-12-30 on.*future="):
        fit.forecast(3)


def test_time_varying_weights_are_asked_for():
    with pytest.raises(xh.DataError, match="needs values of 'weights'"):
        rich_fit("time-varying").forecast(2)


def test_ways_to_give_the_future(climate):
    fit = measles_model(climate, end=f"{TREND} + temp").fit()
    times = pd.date_range("2002-12-30", periods=2, freq="7D")
    temp = xr.DataArray([0.5, 0.5], {"time": times}, name="temp")
    wanted = draws(fit.forecast(2, temp.to_dataset(), seed=1))
    frame = temp.to_dataframe()
    for future in (temp[::-1], {"temp": 0.5}, {"temp": [0.5, 0.5]}, frame, frame.reset_index()):
        assert_array_equal(draws(fit.forecast(2, future, seed=1)), wanted)
    for future, message in (
        ({"tmp": 1}, "Did you mean 'temp'"),
        ({"temp": [1, 2, 3]}, "or 2 values"),
        (temp[:1], "missing from 2003-01-06"),
        (temp.assign_coords(time=times + pd.Timedelta(days=1)), "none of the model's times"),
    ):
        with pytest.raises(xh.DataError, match=message):
            fit.forecast(2, future)


def test_an_extra_dim_is_kept(climate):
    fit = measles_model(climate, end=f"{TREND} + temp").fit()
    scenarios = xr.DataArray([[-3, -3], [4, 5]], {"member": ["cold", "warm"]}, ("member", "time"))
    result = fit.forecast(2, {"temp": scenarios}, n=50, seed=1)
    assert result.simulated.dims == ("member", "sample", "time", "unit")
    alone = fit.forecast(2, {"temp": [4, 5]}, n=50, seed=1)
    assert_array_equal(result.simulated.sel(member="warm"), alone.simulated)
    assert result.hhh4.quantiles([0.5]).sizes["member"] == 2


def test_a_unit_covariate_can_change(measles):
    fit = measles_model(ar=None, ne=None, family="poisson", end="exposure(pop)").fit()
    doubled = (2 * measles.pop).isel(unit=slice(None, None, -1))
    means = [
        draws(fit.forecast(1, f, n=9000, seed=1)).mean((0, 1)) for f in (None, {"pop": doubled})
    ]
    assert_allclose(means[1], 2 * means[0], rtol=0.08)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2001-01-31", periods=40, freq="ME"),
        pd.date_range("1970-01-01", periods=40, freq="YS"),
        pd.date_range("2024-02-22", periods=40, tz="Europe/Berlin"),
        xr.date_range("2001-01-01", periods=40, freq="7D", calendar="360_day", use_cftime=True),
        pd.RangeIndex(10, 90, 2),
    ],
)
def test_time_carries_on(times):
    ds = xr.Dataset({"observed": ("time", np.arange(37) % 5 + 1)}, {"time": times[:37]})
    assert ds.hhh4.model("t").fit().forecast(3, n=2).get_index("time").equals(times[37:])


def test_a_row_of_a_table_does_not_fill_every_lag_in_silence():
    fit = rich_fit("fixed lags")
    with pytest.warns(xh.DataWarning, match="start was picked at one time"):
        fit.forecast(1, n=5, start=fit.model.data.observed.to_pandas().iloc[-1])


@pytest.mark.parametrize("name", [103, "2002-12-23", pd.Period("2002-12"), date(2002, 12, 23)])
def test_a_row_is_known_by_any_kind_of_time(name):
    fit = rich_fit("fixed lags")
    row = fit.model.data.observed.to_pandas().iloc[-1]
    with pytest.warns(xh.DataWarning, match="start was picked at one time"):
        found = fit.forecast(1, n=5, seed=1, start=row.rename(name))
    plain = fit.forecast(1, n=5, seed=1, start=row.rename("cases"))
    assert_array_equal(draws(found), draws(plain))


def test_a_column_of_a_table_does_not_fill_every_unit_in_silence(measles):
    fit = measles.hhh4.model("exposure(pop)", "1").fit(measles.time[1:-2])
    column = measles.observed.to_pandas().iloc[:, 0]
    for start in (column.astype("Int64"), column.rename("observed")):
        with pytest.warns(xh.DataWarning, match="start was picked at one unit"):
            fit.forecast(1, n=5, start=start[:-2])
    spellings = (column.name, int(column.name), ("pop", column.name))
    for name, dim in (dict.fromkeys(spellings, "unit") | {"city": "kind"}).items():
        with pytest.warns(xh.DataWarning, match=f"pop in future was picked at one {dim}"):
            fit.moments(measles.time[-2:], future={"pop": column.rename(name) + 1})


@pytest.mark.parametrize("chunks", [None, {"sample": 2}])
def test_a_counterfactual_is_the_model_on_data_changed_from_its_first_time(climate, chunks):
    fit = measles_model(climate, end=f"{TREND} + crossbasis(temp, 2, 1, 2)", ar="temp").fit()
    times, rise = climate.time[60:70], xr.DataArray([0, 1.5], {"rise": [0, 1.5]})
    paths = fit.simulate(4, times, seed=1, future={"temp": climate.temp + rise}, chunks=chunks)
    assert paths.simulated.dims == ("rise", "sample", "time", "unit")
    for k in rise.values:
        changed = climate.assign(temp=climate.temp + k * (climate.time >= times[0].values))
        other = fit.update(changed, fixed=fit.params.to_series())
        assert_array_equal(draws(paths.sel(rise=k)), draws(other.simulate(4, times, seed=1)))
    assert (draws(paths)[0] != draws(paths)[1]).any()


def test_until_ends_at_a_time_however_many_last_counts_are_missing(measles):
    late = measles.assign(observed=measles.observed.where(measles.time < measles.time[-2]))
    fit = measles_model(late).fit()
    xr.testing.assert_identical(
        fit.forecast(until="2003-01-13", n=2, seed=1), fit.forecast(5, n=2, seed=1)
    )
    with pytest.raises(xh.ModelError, match="must come after 2002-12-09"):
        fit.forecast(until="2002-12-09")
    ends = {"2003-01-19": 5, "2003-01": 7, pd.Period("2003-01"): 7, np.datetime64("2003-01-20"): 6}
    ends |= {np.datetime64("2003-01"): 7, pd.Timestamp("2003-01-14").date(): 5}
    assert {end: fit.forecast(until=end, n=1).time.size for end in ends} == ends
    for end in (3, "soon", ["2003-01-13", "2003-01-20"], pd.NaT):
        with pytest.raises(xh.DataError, match="must be one time .* end at '2002-12-23'"):
            fit.forecast(until=end)
    for arguments in ({}, {"horizon": 2, "until": "2003-01-13"}):
        with pytest.raises(xh.ModelError, match="either horizon"):
            fit.forecast(**arguments)


def test_a_counterfactual_that_misses_the_simulated_times_is_said(climate):
    fit, earlier = measles_model(climate, end="lag(temp, 3)").fit(), climate.temp[50:60]
    fit.simulate(1, climate.time[60:70], future={"temp": earlier}, seed=1)
    with pytest.warns(xh.ModelWarning, match="new values of temp have no effect"):
        fit.simulate(1, climate.time[60:70], future={"temp": earlier + 1}, seed=1)
    whole = climate.temp + climate.time.isin(earlier.time)
    with pytest.warns(xh.ModelWarning, match="new values of temp have no effect"):
        fit.simulate(1, climate.time[60:70], future={"temp": whole}, seed=1)
    fit.forecast(2, {"temp": climate.temp.astype("f4")}, n=1)
    gap = climate.assign(temp=climate.temp.where(climate.time < climate.time[-1]))
    fit.update(gap).forecast(3, {"temp": climate.temp[-5:] + 1}, n=1)
    for new, steps in ((climate.temp[80:90] + 5, 10), (climate.temp + 5, 3)):
        with pytest.warns(xh.ModelWarning, match="new values of temp have no effect"):
            fit.simulate(1, climate.time[60 : 60 + steps], future={"temp": new})
