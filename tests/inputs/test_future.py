import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from support import measles_data

import xhhh4 as xh

DATES = pd.date_range("2002-12-30", periods=3, freq="7D")
SERIES = pd.Series([-3.0, 0.0, 9.0], DATES, name="x")


@pytest.fixture(scope="module")
def fit():
    ds = measles_data().isel(unit=[1, 11, 12]).assign(x=("time", np.cos(np.arange(104.0) / 9)))
    return ds.hhh4.model("x", "1").fit()


def draws(fit, future):
    return fit.forecast(3, future, n=20, seed=1).simulated


@pytest.mark.parametrize(
    "future",
    [
        {"x": SERIES[::-1]},
        {"x": SERIES.to_dict()},
        SERIES,
        SERIES.to_frame(),
        SERIES.rename_axis("date").to_frame(),
        SERIES.rename_axis("time").reset_index()[::-1],
        SERIES.reset_index(drop=True).to_frame(),
        SERIES.rename_axis("date").reset_index().astype({"date": str})[::-1],
        SERIES.set_axis(DATES.date).rename_axis("day")[::-1],
    ],
)
def test_pandas_values_are_matched_by_date(fit, future):
    assert_array_equal(draws(fit, future), draws(fit, {"x": SERIES.tolist()}))


def test_pandas_values_are_matched_by_unit(fit):
    units = fit.model.data.unit.values
    by_unit = pd.Series(SERIES.values, units)
    wanted = draws(fit, {"x": xr.DataArray(SERIES.values, {"unit": units})})
    wide = pd.DataFrame([by_unit[::-1]] * 3, DATES)
    long = wide.rename_axis(index="time", columns="unit").stack().rename("x").reset_index()
    table = by_unit.rename("x").rename_axis("kreis").reset_index()
    for future in ({"x": by_unit[::-1]}, {"x": by_unit.to_dict()}, {"x": wide}, long, table):
        assert_array_equal(draws(fit, future), wanted)


@pytest.mark.parametrize(
    ("future", "message"),
    [
        ({"x": SERIES.shift(1, "D")}, "none of the model's times"),
        ({"x": SERIES.iloc[[0, 0, 1]]}, "duplicate"),
        ({"x": xr.DataArray([1, 2], {"time": DATES[[0, 0]]})}, "duplicate"),
        ({"x": xr.DataArray(SERIES.values, {"date": DATES})}, "scenario"),
        ({"x": xr.DataArray(SERIES.values)}, "scenario"),
        ({"x": xr.DataArray(SERIES.values, dims="horizon")}, "Rename"),
        ({"x": {"a": 1, "b": 2}}, "neither dates nor units"),
        ({"x": ["1", "2", "3"]}, "must hold numbers"),
        (pd.DataFrame({"day": DATES.strftime("%d.%m.%Y"), "x": 1}), "none of the model's times"),
        ({"x": xr.DataArray([1, 2, 3], {"kreis": ["03402", "03457", "03458"]})}, "scenario"),
    ],
)
def test_unclear_labels_are_refused(fit, future, message):
    with pytest.raises(xh.DataError, match=message):
        draws(fit, future)


def test_a_lagged_covariate_is_asked_for_only_as_far_as_needed(fit):
    lagged = fit.update(end="lag(x, 2)")
    with pytest.raises(xh.DataError, match="up to 2002-12-30"):
        draws(lagged, None)
    assert_array_equal(draws(lagged, {"x": [9]}), draws(lagged, {"x": [9, 0, 0]}))


def test_fixed_weights_can_change_in_the_future(measles):
    ds = measles.assign(W=measles.hhh4.adjacency_order(1))
    fit = ds.hhh4.model(ne="1", weights="W").fit(ds.time[:70])
    assert_array_equal(draws(fit, ds), draws(fit, None))
    cut = fit.forecast(3, n=20, seed=1, components="end").simulated
    assert_array_equal(draws(fit, xr.Dataset({"W": 0 * ds.W})), cut)
    assert (draws(fit, None) != cut).any()


def test_daily_values_for_a_weekly_model_are_not_thinned_in_silence(fit):
    daily = pd.Series(np.arange(21.0) / 21, pd.date_range(DATES[0], periods=21))
    with pytest.warns(xh.DataWarning, match="shorter steps than the model"):
        draws(fit, {"x": daily})


def test_a_value_picked_at_one_unit_is_not_spread_in_silence(fit):
    x = xr.DataArray([1.0], {"unit": ["03402"]}).isel(unit=0)
    with pytest.warns(xh.DataWarning, match="picked at one unit"):
        draws(fit, {"x": x})


def test_a_transformed_scale_is_not_replaced_by_the_variable_that_it_is_named_after():
    ds = measles_data()
    weights = xh.PowerLaw(3, scale=ds["pop"] ** 0.5, normalize=False)
    fit = ds.hhh4.model("exposure(pop)", "1", "1", weights=weights).fit()
    assert_array_equal(draws(fit, {"pop": ds["pop"]}), draws(fit, None))
    with pytest.warns(xh.ModelWarning, match="takes its place unchanged"):
        draws(fit.update(end="1"), {"pop": ds["pop"]})


@pytest.mark.parametrize(
    "weights",
    [
        lambda pop: xh.LogLinear({"pop": np.log(pop)}, diagonal=False),
        lambda pop: xh.LogLinear({"size": np.log(pop)}, diagonal=False),
        lambda pop: xh.LogLinear(
            {"pop": pop.rename(unit="source")}, normalize=False, diagonal=False
        ),
        lambda pop: xh.Adjacency(scale=pop.rename(unit="source")),
        lambda pop: xh.Adjacency(then_scale=pop.rename(unit="source")),
    ],
)
def test_a_future_that_repeats_the_data_leaves_the_weights(weights):
    ds = measles_data()
    fit = ds.hhh4.model("season(1) + exposure(pop)", "1", "1", weights=weights(ds["pop"])).fit()
    plain, repeated = (fit.moments(ds.time[65:67], future=f).predicted for f in (None, ds[["pop"]]))
    xr.testing.assert_allclose(plain, repeated)


def test_a_term_of_the_weights_goes_by_its_key_or_its_variable():
    ds = measles_data().assign(size=np.log(measles_data()["pop"]))
    weights = xh.LogLinear({"pull": ds["size"]}, diagonal=False)
    fit = ds.hhh4.model("season(1)", "1", "1", weights=weights).fit()
    futures = None, {"pull": 2 * ds["size"]}, 2 * ds[["size"]]
    plain, by_key, by_name = (fit.moments(ds.time[65:67], future=f).predicted for f in futures)
    assert_array_equal(by_key, by_name)
    assert not np.allclose(plain, by_key)


@pytest.mark.parametrize(
    "weights",
    [
        lambda ds: xh.LogLinear({"pop": "size"}, diagonal=False),
        lambda ds: xh.LogLinear({"pop": ds["size"]}, diagonal=False),
        lambda ds: xh.Adjacency(scale="size"),
    ],
)
def test_a_variable_does_not_reach_the_weights_by_the_name_of_their_part(weights):
    ds = measles_data()
    ds = ds.assign(size=np.log(1000 * ds["pop"]), scale=ds["pop"] ** 2)
    fit = ds.hhh4.model("season(1) + exposure(pop)", "1", "1", weights=weights(ds)).fit()
    changed = ds.assign(size=ds["size"] ** 2)
    futures = None, ds, changed, {"size": changed["size"]}
    plain, same, new, alone = (fit.moments(ds.time[65:67], future=f).predicted for f in futures)
    assert_array_equal(plain, same)
    assert_array_equal(new, alone)
    assert not np.allclose(plain, new)


def test_a_backtest_says_that_it_does_not_use_the_future():
    fit = measles_data().hhh4.model("Sprop", "1").fit()
    with pytest.warns(xh.ModelWarning, match="future= has no effect"):
        fit.backtest(fit.model.data.time[70:71], 1, n=5, future={"Sprop": 0.5})


def test_a_variable_in_time_reaches_the_weights_of_its_sources():
    ds = measles_data()
    ds = ds.assign(mobility=1 + 0.0 * ds.observed)
    weights = xh.Adjacency(then_scale=ds.mobility.rename(unit="source"))
    fit = ds.hhh4.model("exposure(mobility)", None, "1", weights=weights).fit()
    plain, half = (fit.moments(ds.time[66:67], future=f) for f in (None, ds[["mobility"]] / 2))
    np.testing.assert_allclose(half.predicted, plain.predicted / 2)


@pytest.mark.parametrize("columns", [{"sprop": 0.5}, {"sprop": 0.5, "pop": 1.0}, {"other": 1}])
def test_a_table_that_changes_nothing_is_pointed_out(columns):
    ds = measles_data()
    fit = ds.hhh4.model("Sprop + exposure(pop)", "1").fit()
    with pytest.warns(xh.ModelWarning, match="has no effect on this model"):
        fit.moments(ds.time[66:68], future=pd.DataFrame(columns, ds.time.values[66:68]))


def test_a_table_of_weights_that_cannot_change_is_pointed_out():
    ds, times = measles_data(), measles_data().time[66:68]
    fit = ds.hhh4.model("season(1)", "1", "1").fit()
    fit.moments(times, future=ds)
    with pytest.warns(xh.ModelWarning, match="'weights', which has no effect"):
        fit.moments(times, future=xr.Dataset({"weights": fit.weights() / 10}))
    ds = ds.assign(km=30.0 * ds.hhh4.adjacency_order())
    fit = ds.hhh4.model("exposure(pop)", "1", "1", weights=xh.PowerLaw(distance="km")).fit()
    fit.moments(times, future=ds)
    with pytest.warns(xh.ModelWarning, match="'km', which has no effect"):
        fit.moments(times, future=ds.assign(km=3 * ds.km))


def test_a_pair_of_levels_without_an_estimate_is_named():
    ds = measles_data()
    ds = ds.assign(cover=xr.where((ds.Sprop < 0.07) | (ds.kind == "city"), "high", "low"))
    with pytest.raises(xh.ModelError, match="no estimate of 'end.kind"):
        draws(ds.hhh4.model("kind:cover").fit(), {"cover": "high"})


def test_rows_are_read_in_order_only_if_no_column_is_left_unread(fit):
    wanted = draws(fit, {"x": SERIES.tolist()})
    table = pd.DataFrame({"horizon": [3, 2, 1], "year": 2003, "x": SERIES.values})
    ds = xr.Dataset({name: ("time", column) for name, column in table.items()})
    for future in (table, ds, {"x": ds.set_coords(["horizon", "year"]).x}):
        with pytest.warns(xh.DataWarning, match="consecutive times, and 'horizon', 'year' passed"):
            assert_array_equal(draws(fit, future), wanted)
    assert_array_equal(draws(fit, table[["x"]]), wanted)
    assert_array_equal(draws(fit, table.assign(date=DATES)), wanted)
