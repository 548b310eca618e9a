"""Paths whose parameters are drawn."""

import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose
from scipy import special
from trials.intervals import counts
from trials.ladder import RUNGS

import xhhh4 as xh
from xhhh4.estimate.draws.pool import pool_of
from xhhh4.predict.factors import rate_factors

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")


def fitted(seed, model, **truth):
    return counts(np.random.default_rng(seed), **truth).hhh4.model(**model).fit()


def totals(fit, uncertain):
    forecast = fit.forecast(4, n=1000, seed=1, parameter_uncertainty=uncertain)
    return forecast.simulated.values.sum((1, 2))


def test_well_determined_parameters_are_drawn_with_their_covariance():
    fit = fitted(1, {"end": "season(1)", "ar": "1", "family": "negbin"}, times=300, units=20)
    estimate = fit._record.estimate
    draws = pool_of(estimate).thetas
    assert np.abs((draws.mean(0) - estimate.theta) / estimate.std_errors).max() < 0.2
    assert_allclose(draws.std(0), estimate.std_errors, rtol=0.1)
    signs = np.sign(fit._record.rescaling) / fit.std_errors.values
    assert_allclose(np.corrcoef(draws.T), fit.cov.values * np.outer(signs, signs), atol=0.12)


def test_draws_follow_a_skewed_likelihood():
    # Three cases: under a flat prior on its log, the rate has a gamma distribution of shape 3.
    ds = counts(np.random.default_rng(1), 20, 1)
    ds["observed"] = 0 * ds.observed + (ds.time.dt.month == 3) + (ds.time == ds.time[5])
    fit = ds.hhh4.model("1").fit()
    expected = fit.nobs * np.exp(pool_of(fit._record.estimate).thetas[:, 0])
    levels = [0.05, 0.5, 0.95]
    assert_allclose(special.gammainc(3, np.quantile(expected, levels)), levels, atol=0.04)


@pytest.mark.parametrize("name", ["car", "everything"])
def test_random_effects_are_drawn_within_their_constraints(name):
    record = rich_fit(name)._record
    draws, parameters = pool_of(record.estimate).thetas, record.design.parameters
    assert all(draws[:, latent.place].std(0).min() > 0.01 for latent in parameters.latents)
    row, variable, weight, _ = parameters.constraints
    for draw in draws:
        assert_allclose(np.bincount(row, weight * draw[variable]), 0, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("needless", "truth"),
    [
        ({"ne": "1"}, {}),
        ({"ne": "1", "weights": xh.PowerLaw()}, {}),
        ({"lags": xh.GeometricLag(4)}, {}),
        ({"zi": "1"}, {}),
        ({}, {"overdisp": 1e-6}),
    ],
    ids=["ne", "power law", "lags", "extra zeros", "overdispersion"],
)
def test_a_needless_part_leaves_the_bulk_in_place(needless, truth, seed):
    model = {"end": "1", "ar": "1", "family": "negbin"} | needless
    fit, levels = fitted(seed, model, times=100, units=10, **truth), [0.025, 0.25, 0.75, 0.975]
    plain, uncertain = (np.quantile(totals(fit, flag), levels) for flag in (False, True))
    assert_allclose(uncertain, plain, rtol=0.05)


def test_a_variance_from_few_years_is_drawn_too():
    model = {"end": "ri(by='year')", "ar": "1", "family": "negbin"}
    fit = fitted(1, model, times=56, units=10, yearly=0.4)
    low, middle, high = np.quantile(pool_of(fit._record.estimate).scales, [0.05, 0.5, 0.95])
    # As the root of 4 over a chi-square with 4 degrees of freedom: 0.65, 1.09 and 2.37.
    assert_allclose([low, middle, high], [0.65, 1.09, 2.37], rtol=0.2)


@pytest.mark.parametrize("name", sorted(rich_models()))
def test_factors_give_the_rates_of_other_parameters(name):
    record = rich_fit(name)._record
    design, theta, times = record.design, record.estimate.theta, slice(30, 34)
    changes = np.random.default_rng(1).normal(0, 0.01, (3, theta.size))
    changes[:, design.parameters.transmission] = 0
    rates = np.array(
        [design.rates(x, 30, 34).transpose(2, 0, 1) for x in (theta, *(theta + changes))]
    )
    scaled = np.repeat(rates[:1], 3, 0)
    rate_factors(design, changes, times, scaled)
    assert_allclose(scaled, rates[1:], rtol=1e-10)


def test_the_prior_does_not_overrule_a_steep_season():
    ds = counts(np.random.default_rng(1), 36, 2)
    wave = np.exp(5 + 40 * (np.cos(2 * np.pi * (np.arange(40) - 36) / 52) - 1))
    ds["observed"][:] = np.random.default_rng(1).poisson(wave[:, None], (40, 2))
    with pytest.warns(xh.ModelWarning, match="season"):
        estimate = ds.hhh4.model("season(1, period=52)").fit()._record.estimate
    centre = np.median(pool_of(estimate).thetas, 0)
    assert (np.abs(centre - estimate.theta) < 2.5 * estimate.std_errors).all()


def test_a_bulk_that_moves_is_said(monkeypatch):
    fit = fitted(1, {"end": "1", "ar": "1"}, times=50, units=4)
    pool = pool_of(fit._record.estimate)
    monkeypatch.setattr(
        "xhhh4.predict.fitted.pool_of", lambda _: pool._replace(thetas=pool.thetas + 0.5)
    )
    with pytest.warns(xh.ModelWarning, match="median of the total at step 1 is"):
        fit.forecast(2, parameter_uncertainty=True)


@pytest.mark.filterwarnings("ignore:The season in", "ignore:.* paths reach over", "ignore:Another")
def test_weeks_without_cases_do_not_pull_an_epidemic_rate_up():
    generator = np.random.default_rng(1)
    ds = counts(generator, 26, 3) * 0
    ds["observed"][1:8] = generator.poisson(np.array([2, 8, 30, 60, 30, 8, 1])[:, None], (7, 3))
    ds["observed"][-1] = 1
    fit = ds.hhh4.model("1", "season(1, period=52)", family="negbin").fit()
    assert np.median(totals(fit, True)) < np.median(totals(fit, False)) + 5


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize("rung", ["shocks", "correlated"])
def test_parameters_are_drawn_after_very_few_cases(measles, rung):
    model = measles.isel(time=slice(15)).hhh4.model(**RUNGS[rung], family="negbin")
    assert not np.isnan(totals(model.fit(method="penalized"), True)).any()


def test_sorted_starts_are_no_moved_bulk():
    fit = fitted(1, {"end": "1", "ar": "1"}, times=50, units=1)
    start = xr.DataArray(np.arange(1000.0), dims="sample")
    assert fit.forecast(1, start=start, parameter_uncertainty=True).simulated.median() > 100
