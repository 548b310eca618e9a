import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from thinned import BASIC, data, fit_of, models

import xhhh4 as xh
from xhhh4.estimate.draws.pool import pool_of
from xhhh4.kernels.simulation import open_streams
from xhhh4.reporting.draws import thin

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
N = 6000


def assert_has_moments(samples, mean, variance):
    samples = samples.transpose("sample", ...).values
    assert (abs(samples.mean(0) - mean) < 4.5 * np.sqrt(variance / N) + 1e-9).all()
    squares = (samples - np.asarray(mean)) ** 2
    assert (abs(squares.mean(0) - variance) < 5.5 * squares.std(0) / np.sqrt(N) + 1e-9).all()


@pytest.mark.parametrize("n", [0, 1, 7, 60, 1000, 10**9])
@pytest.mark.parametrize("p", [0.001, 0.3, 0.5, 0.97])
def test_reports_are_binomial(n, p):
    streams, out = np.empty(20_000, np.uint64), np.empty((20_000, 1, 1))
    open_streams(np.uint64(n), 0, streams)
    thin(streams, np.full(out.shape, float(n)), np.full((1, 1), p), 0, out)
    law, counts = scipy.stats.binom(n, p), out.ravel()
    levels = law.cdf(counts) - np.random.default_rng(0).random(counts.size) * law.pmf(counts)
    assert scipy.stats.kstest(levels, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", models())
def test_paths_moments_and_one_step_ahead_agree(name):
    fit, times = fit_of(name), data().time[41:44]
    times = times[:1] if name == "following" else times
    moments, first = fit.moments(times, covariance=True), fit.one_step_ahead(times[:1], "final")
    assert_allclose(moments.predicted[:1], first.predicted, rtol=1e-9)
    assert_allclose(moments.variance[:1], first.predicted * (1 + first.overdisp * first.predicted))
    with xh.errors.noting_warnings():
        paths = fit.simulate(N, times, seed=1, keep_means=True)
    assert_has_moments(paths.simulated, moments.predicted, moments.variance)
    total = fit.moments(times, total=True)
    assert_allclose(total.variance, moments.covariance.sum(), rtol=1e-9)
    assert_has_moments(paths.simulated.sum(["time", "unit"]), total.predicted, total.variance)
    assert_allclose(paths.conditional_mean.mean(), moments.predicted.mean(), rtol=0.02)
    assert (paths.infected >= paths.simulated).all()


@pytest.mark.parametrize("name", ["basic", "poisson", "gaps", "power law"])
def test_log_scores_sum_to_the_likelihood(name):
    fit = fit_of(name)
    logs = fit.one_step_ahead(data().time[1:], "final").hhh4.scores("logs").logs
    assert_allclose(-logs.sum(), fit.loglik, rtol=1e-9)


@pytest.mark.parametrize("name", ["basic", "following", "random"])
def test_refits_are_fits_to_the_earlier_times(name):
    (ds, arguments), fit = models()[name], fit_of(name)
    earlier = ds.isel(time=slice(-1)).hhh4.model(**arguments).fit()
    rolling = fit.one_step_ahead(ds.time[-2:]).isel(time=[-1])
    assert (abs(rolling.params - earlier.params) / earlier.std_errors).max() < 0.02
    variance = rolling.predicted * (1 + rolling.overdisp * rolling.predicted)
    for paths in (
        earlier.forecast(1, ds[["q"]], n=N, seed=1).simulated,
        fit.backtest(ds.time[-2:-1], 1, n=N, seed=1).simulated[0],
    ):
        assert_has_moments(paths, rolling.predicted.values, variance.values)


def test_a_probability_that_varies_in_time_is_needed_for_the_future():
    fit = fit_of("basic")
    with pytest.raises(xh.DataError, match="needs values of 'q'"):
        fit.forecast(2)
    with pytest.raises(xh.DataError, match="Divide percentages"):
        fit.forecast(2, {"q": 50})
    scenarios = xr.DataArray([0.1, 0.8], {"effort": ["low", "high"]})
    paths = fit.forecast(3, {"q": scenarios}, n=500, seed=1).sum(["sample", "time", "unit"])
    assert_allclose(paths.simulated / paths.infected, scenarios, rtol=0.02)


def test_start_counts_are_reports_and_are_filtered():
    fit, ds = fit_of("one probability"), data()
    more = xr.DataArray([0, 6], dims="sample")
    paths = fit.forecast(1, n=2 * N, seed=1, start=ds.observed[-2:] + more).simulated
    for k, added in enumerate(more.values):
        changed = ds.assign(observed=ds.observed + added * (ds.time >= ds.time[-2]))
        held = changed.hhh4.model(**BASIC, reporting=0.4).fit(fixed=fit.params)
        wanted = held.moments(paths.time)
        assert_has_moments(paths[k::2], wanted.predicted, wanted.variance)


def test_paths_can_begin_at_the_first_time():
    fit, times = fit_of("one probability"), data().time[:1]
    with pytest.raises(xh.DataError, match="start counts are missing"):
        fit.simulate(5, times)
    rate = np.exp(fit.params.to_series())
    inflow = rate["ne.1"] * fit.weights().sum("source")
    prior_mean = (3 + 0.5 / 12) / 0.4
    true = 3 + 0.6 * 4 / (0.4 + 1 / prior_mean)
    wanted = 0.4 * (rate["end.1"] + (rate["ar.1"] + inflow) * true)
    assert_allclose(
        fit.simulate(N, times, start=3, seed=1).simulated.mean("sample")[0], wanted, rtol=0.05
    )


def test_terms_that_follow_read_the_reports():
    ds = data()
    fixed = {"end.1": np.log(30), "end.lag(observed)": -0.1}
    fit = ds.hhh4.model("lag(observed)", reporting=0.2).fit(fixed=fixed)
    paths = fit.forecast(3, n=50, seed=1, keep_means=True)
    assert_allclose(paths.conditional_mean[:, 1:], 6 * np.exp(-0.1 * paths.simulated[:, :-1]))


def test_a_last_count_that_is_missing_is_pointed_out():
    with pytest.warns(xh.DataWarning, match="1 missing count"):
        assert fit_of("gaps").forecast(1, {"x": 0, "q": 0.5}, n=5).simulated.notnull().all()


def test_stationary_moments_are_those_of_long_paths():
    fit = fit_of("one probability")
    settled, late = fit.stationary_moments(), fit.moments(["2020-01-06"])
    assert_allclose(
        [settled.predicted, settled.variance], [late.predicted, late.variance], rtol=1e-4
    )


def test_uncertain_parameters_spread_as_the_standard_errors_say():
    estimate = fit_of("random by group")._record.estimate
    spread = pool_of(estimate).thetas.std(0)[: estimate.flat.size]
    assert_allclose(spread[0], estimate.std_errors[0], rtol=0.15)


@pytest.mark.parametrize("name", ["one probability", "random"])
def test_saved_and_lazy_forecasts_are_the_same(name, tmp_path):
    fit, ahead = fit_of(name), {"q": 0.3} if name == "random" else None
    fit.save(tmp_path / "fit.nc")
    loaded = xh.load_fit(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    assert "reporting" in repr(loaded.model)
    options = {"n": 30, "seed": 1, "parameter_uncertainty": True}
    lazy = loaded.forecast(3, ahead, chunks={"sample": 7}, **options)
    xr.testing.assert_equal(lazy.compute(), fit.forecast(3, ahead, **options))
    assert "reporting" not in repr(fit.update(reporting=None))


def test_true_counts_are_summed_and_pooled_with_their_paths():
    paths = fit_of("one probability").forecast(4, n=20, seed=1)
    assert_array_equal(paths.hhh4.aggregate(steps=4).infected[:, 0], paths.infected.sum("time"))
    assert xh.pool({"a": paths, "b": paths}, seed=1).eval("infected >= simulated").all()
    assert "infected" not in xh.pool({"a": paths, "b": paths.drop_vars("infected")})
