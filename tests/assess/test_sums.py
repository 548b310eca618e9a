import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import QUARTER, measles_model, with_missing

import xhhh4 as xh


def test_a_failed_origin_does_not_sum_to_a_forecast_of_zero(measles, basic):
    with pytest.warns(xh.ConvergenceWarning, match="1 of 2 origins"):
        backtest = basic.backtest(measles.time[[1, 65]], 2, n=50, seed=1)
    total = backtest.sum("unit").hhh4
    assert_array_equal(total.scores("wis").wis.isnull(), [[True, True], [False, False]])
    assert total.quantiles(0.5).isel(origin=0).isnull().all()
    for kind in ("quantile", "sample"):
        assert total.to_hubverse(output_type=kind).reference_date.nunique() == 1


@pytest.mark.parametrize("chunks", [None, {"sample": 20}])
def test_a_backtest_simulates_through_a_missing_count(measles, chunks):
    fit = measles_model(with_missing(measles, (65, 3))).fit()
    if chunks:
        backtest = fit.backtest(measles.time[65:67], 3, n=50, seed=1, chunks=chunks).compute()
    else:
        with pytest.warns(xh.DataWarning, match="set out from 1 missing count"):
            backtest = fit.backtest(measles.time[65:67], 3, n=50, seed=1)
    assert not backtest.unpredicted.any()
    assert np.isfinite(backtest.simulated).all()
    assert backtest.converged.all()


def test_a_missing_covariate_takes_the_later_steps_of_its_unit(measles):
    x = (0 * measles.observed + np.cos(np.arange(104))[:, None]).copy()
    x[67, 2] = np.nan
    fit = measles.assign(x=x).hhh4.model("x", "1").fit()
    with pytest.warns(xh.DataWarning, match="reaches 2 of"):
        backtest = fit.backtest(measles.time[65], 3, n=5, seed=1, known="x")
    assert np.argwhere(backtest.simulated.isnull().any("sample").values[0]).tolist() == [
        [1, 2],
        [2, 2],
    ]


@pytest.mark.parametrize(
    "reduce",
    [
        lambda p: p.sum("unit"),
        lambda p: p.mean("time"),
        lambda p: p.resample(time="28D").sum(),
        lambda p: p.coarsen(time=4, boundary="trim").sum(),
        lambda p: p.assign_coords(g=("unit", np.arange(17) % 2)).groupby("g").sum(),
        lambda p: p.hhh4.aggregate(steps=13),
    ],
)
def test_sums_of_distributions_and_moments_are_refused(basic, reduce):
    for prediction in (basic.one_step_ahead(QUARTER, "final"), basic.moments(QUARTER)):
        with pytest.raises(xh.DataError, match="summed"):
            reduce(prediction).hhh4.scores()


def test_selections_of_distributions_are_scored(basic):
    prediction = basic.one_step_ahead(QUARTER, "final")
    wanted = prediction.hhh4.scores().rps
    assert_allclose(prediction.isel(unit=1, drop=True).hhh4.scores().rps, wanted[:, 1])
    kept = prediction.observed > 0
    assert_allclose(prediction.where(kept).hhh4.scores().rps, wanted.where(kept))


def test_aggregate_sums_paths_and_keeps_hub_dates_right(basic):
    paths = basic.simulate(30, QUARTER, seed=1).isel(time=slice(12))
    blocks = paths.hhh4.aggregate(steps=4)
    for name in ("simulated", "observed"):
        assert_array_equal(blocks[name], paths[name].coarsen(time=4).sum())
    table = blocks.hhh4.to_hubverse().drop_duplicates("horizon")
    assert table.horizon.tolist() == [1, 2, 3]
    assert list(table.target_end_date.astype(str)) == ["2002-04-28", "2002-05-26", "2002-06-23"]
    assert set(table.reference_date.astype(str)) == {"2002-03-31"}
    with pytest.raises(xh.DataError, match=r"aggregate\(steps"):
        paths.resample(time="28D").sum().hhh4.to_hubverse()


def test_counts_that_come_in_later(measles):
    forecast = measles_model(measles.isel(time=slice(70))).fit().forecast(3, n=30, seed=1)
    later = measles.isel(time=slice(72), unit=slice(None, None, -1))
    scored = forecast.hhh4.with_observed(later)
    assert_array_equal(scored.observed[:2], measles.observed[70:72])
    assert scored.sum("unit").hhh4.scores("rps").attrs == {"n": 2, "n_missing": 1}
    stale = forecast.assign(observed=measles.observed[70:73])
    with pytest.warns(xh.DataWarning, match="with_observed"):
        stale.sum("unit").hhh4.scores("rps")
    with pytest.raises(xh.DataError, match="some of the predicted"):
        forecast.hhh4.with_observed(measles.isel(time=slice(70)))


def test_nothing_to_summarise(basic):
    paths = basic.forecast(1, n=3)
    with pytest.raises(xh.DataError, match="no samples"):
        paths.isel(sample=[]).hhh4.quantiles(0.5)
    with pytest.raises(xh.DataError, match="numbers between"):
        paths.hhh4.quantiles("median")


def test_later_counts_must_be_on_the_scale_of_the_prediction(measles, basic):
    paths = basic.simulate(5, measles.time[60:68])
    for ours, theirs in ((4, 1), (1, 4)):
        with pytest.raises(xh.DataError, match="another length"):
            paths.hhh4.aggregate(ours).hhh4.with_observed(measles.hhh4.aggregate(theirs))


def test_predictions_with_and_without_gaps_can_be_joined(measles, basic):
    parts = [basic.backtest(measles.time[[k]], 2, n=5, seed=1) for k in (65, 102)]
    joined = xr.concat(parts, "origin", data_vars="minimal", coords="minimal")
    assert joined.hhh4.scores("rps").attrs == {"n": 51, "n_missing": 17}
