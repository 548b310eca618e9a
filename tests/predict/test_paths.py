import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose, assert_array_equal
from support import QUARTER, measles_fit, measles_model, no_compute, reference

import xhhh4 as xh
from xhhh4.results import ensembles


@pytest.mark.parametrize("name", reference("measles")["final_size"])
def test_final_sizes_equal_r(measles, name):
    sizes = measles_fit(name).simulate(20000, measles.time[52:], seed=1).simulated.sum(axis=(1, 2))
    wanted = reference("measles")["final_size"][name]["deciles"]
    assert_allclose(sizes.quantile(np.arange(1, 10) / 10), wanted, rtol=0.07)


@pytest.mark.parametrize("name", sorted(set(rich_models()) - {"following", "shocks"}))
def test_paths_agree_with_the_exact_moments(name):
    # With the rare cases and heavy tails of measles, a sample variance would settle too slowly.
    params, n = rich_fit(name).params.to_series(), 40_000
    params[params.index.str.match(r"end\.(1$|ri)")] += 3
    params[params.index.str.match("overdisp")] /= 10
    with warnings.catch_warnings(action="ignore", category=xh.ConvergenceWarning):
        warnings.filterwarnings("ignore", "The random effects are estimated anew")
        fit = rich_fit(name).update(fixed=params)
    times = fit.model.data.time[62:66]
    paths = fit.simulate(n, times, seed=1).simulated
    for draws, exact in (
        (paths, fit.moments(times)),
        (paths.sum(["time", "unit"]), fit.moments(times, total=True)),
    ):
        mean_error = (draws.mean("sample") - exact.predicted) / np.sqrt(exact.variance / n)
        assert abs(mean_error).max() < 4.5
        squares = (draws - exact.predicted) ** 2
        variance_error = (squares.mean("sample") - exact.variance) / squares.std("sample") * n**0.5
        assert abs(variance_error).max() < 4.5
    first_step = fit.one_step_ahead(times[:1], "final").predicted
    assert_allclose(fit.moments(times).predicted[:1], first_step)


# A district without cases may have any rate of its own, so some uncertain paths go far.
@pytest.mark.filterwarnings("ignore:.* paths reach over")
@pytest.mark.parametrize("uncertain", [False, True])
def test_draws_depend_on_the_seed_alone(uncertain):
    def draws(n=30, seed=7, **options):
        fit = measles_fit("ri")
        return fit.simulate(n, QUARTER, seed=seed, parameter_uncertainty=uncertain, **options)

    eager = draws().simulated
    with no_compute():
        lazy = draws(chunks={"sample": 7, "unit": 5})
        lazy.hhh4.scores()
    assert lazy.simulated.chunks[0] == (7, 7, 7, 7, 2)
    assert_array_equal(lazy.simulated, eager)
    with dask.config.set(scheduler="sync"):
        assert_array_equal(draws(n=11).simulated, eager[:11])
    assert (draws(seed=8).simulated != eager).any()


def test_eager_work_runs_on_the_current_scheduler(basic):
    with no_compute(), pytest.raises(AssertionError, match="dask computed"):
        basic.simulate(3)


def test_start_counts_and_components(measles, basic):
    week, rates = measles.time[70:71], basic.components().isel(time=69)
    paths = basic.simulate(40_000, week, start=10, components="ar", seed=1).simulated
    assert_allclose(paths.mean("sample")[0], 10 * rates.ar_rate, rtol=0.04)
    start = {unit: 50 * (unit == "03457") for unit in measles.unit.values[::-1]}
    paths = basic.simulate(200, week, start=start, components=["ne"], seed=1).simulated
    adjacent = measles.hhh4.adjacency_order().sel(source="03457") == 1
    assert_array_equal(paths.sum(["sample", "time"]) > 0, adjacent)


def test_parameter_uncertainty_widens_the_paths(measles):
    # A rate estimated from 30 weeks adds, to the total of 90 weeks, three times its own variance.
    fit = measles.hhh4.model().fit(measles.time[1:31])
    plain, wide = (
        fit.forecast(90, n=2000, seed=1, parameter_uncertainty=flag).simulated.sum(axis=(1, 2))
        for flag in (False, True)
    )
    assert_allclose(wide.var() / plain.var(), 4, rtol=0.15)


def test_exploding_paths_are_flagged():
    fit = measles_model().fit(fixed={"ar.1": 3})
    with pytest.warns(xh.ModelWarning, match=r"\d+ of 50 paths exploded"):
        result = fit.simulate(50, QUARTER, seed=1)
    assert 0 < result.exploded.sum() < 50
    assert_array_equal(result.exploded, np.isinf(result.simulated).any(["time", "unit"]))
    assert (result.simulated >= 0).all()


def test_an_ensemble_beyond_memory_is_refused(basic):
    with pytest.raises(xh.ModelError, match="GB of memory.*chunks="):
        basic.simulate(10**9)


def test_a_backtest_is_a_forecast_from_each_origin(measles):
    fit = measles_fit("ri")
    with no_compute():
        lazy = fit.backtest(measles.time[[70, 102]], 3, n=200, seed=1, chunks={"sample": 70})
    result = fit.backtest(measles.time[[70, 102]], 3, n=200, seed=1)
    xr.testing.assert_equal(lazy, result)
    assert result.simulated.dims == ("origin", "sample", "horizon", "unit")
    direct = fit.model.fit(measles.time[:71]).forecast(3, n=200, seed=1)
    # The two fits agree to rounding, which tips a rare draw.
    assert (result.simulated[0].values == direct.simulated.values).mean() > 0.99
    assert_array_equal(result.observed[0], measles.observed[71:74])
    assert_array_equal(result.observed[1].isnull().all("unit"), [False, True, True])


def test_a_failed_origin_of_a_backtest(measles, basic):
    with pytest.warns(xh.ConvergenceWarning, match="1 of 2 origins"):
        result = basic.backtest(measles.time[[1, 70]], 2, n=10, seed=1)
    assert_array_equal(result.converged, [False, True])
    assert_array_equal(result.simulated.notnull().all(axis=(1, 2, 3)), [False, True])


def test_a_large_lazy_ensemble_comes_in_slabs_of_time(monkeypatch, basic):
    monkeypatch.setattr(ensembles, "_LARGE_CELLS", 3000)
    lazy = basic.simulate(40, QUARTER, seed=1, chunks=20)
    assert lazy.simulated.chunks == ((20, 20), (5, 5, 3), (17,))
    xr.testing.assert_equal(lazy.hhh4.scores("rps"), lazy.compute().hhh4.scores("rps"))


def test_a_forecast_starts_after_the_last_count_though_that_was_not_fitted(measles):
    gappy = measles.assign(observed=measles.observed.where(measles.time != measles.time[-2]))
    assert gappy.hhh4.model(ar="1").fit().forecast(1, n=2).time > measles.time[-1]


def test_a_seed_gives_the_draws_of_release_0_1():
    paths = measles_fit("basic").forecast(4, n=50, seed=7).simulated
    assert_array_equal(paths.sum(["sample", "unit"]), [25, 47, 81, 134])
    assert measles_fit("basic").simulate(200, seed=2).simulated.sum() == 107284
