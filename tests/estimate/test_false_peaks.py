"""Laplace's method where the observed information gives it no true peak."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats
from support import measles_fit
from trials import ladder, pairs
from trials.intervals import counts
from varied import quiet_fit

import xhhh4 as xh
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.estimate.search.laplace import IntegratedSearch


@cache
def rung(name):
    ds = xh.datasets.load("measles_weser_ems").rename(population_fraction="pop")
    return ds.hhh4.model(**ladder.RUNGS[name], family="negbin").fit(method="laplace")


@pytest.mark.parametrize("name", ["two", "correlated"])
def test_the_expected_information_takes_over(name, tmp_path):
    fit = rung(name)
    assert fit.converged
    assert "expected information" in fit.message
    assert np.isfinite([fit.aic, *fit.std_errors, *fit.variances().values.ravel()]).all()
    fit.save(tmp_path / "fit.nc")
    back = xh.load_fit(tmp_path / "fit.nc")
    assert "out, with the expected information" in str(back.summary())
    assert_allclose(np.sqrt(np.diag(back.cov)), fit.std_errors, rtol=1e-3)


def test_a_false_peak_in_a_sum_of_a_smooths_columns_is_avoided_too():
    ds, arguments, _ = pairs.combined(["overdispersion by group", "cyclic smooth"])
    assert "expected information" in ds.hhh4.model(**arguments).fit().message


def test_its_value_is_near_that_of_quadrature():
    generator, y = np.random.default_rng(1), np.ones((60, 25))
    rates = np.exp(generator.normal(-1.2, 0.5, 25))
    for t in range(1, 60):
        y[t] = generator.poisson(2 + rates * y[t - 1])
    fit = xr.Dataset({"observed": (("time", "unit"), y)}).hhh4.model("1", "ri()").fit()
    plain = fit.update(method="laplace")._record.estimate
    estimate = Optimiser(plain.design, plain.options).in_expectation(plain)
    (ar, end), nodes = estimate.theta[:2], np.linspace(-6, 6, 241)
    means = np.exp(end) + np.exp(ar + np.exp(estimate.variances) * nodes) * y[:-1, :, None]
    terms = stats.poisson.logpmf(y[1:, :, None], means).sum(0) + stats.norm.logpdf(nodes)
    assert estimate.in_expectation
    assert estimate.loglik == pytest.approx(special.logsumexp(terms, 1, 0.05).sum(), abs=0.5)


def test_only_like_is_set_beside_like():
    fits = {name: rung(name) for name in ("one", "two")} | {"fixed": measles_fit("basic")}
    with pytest.warns(xh.ModelWarning, match="information for 'two'.* that way for 'one'"):
        table = xh.compare(fits)
    assert 1e-3 < abs(table.loglik["one"] - fits["one"].loglik) < 1
    assert [table.aic[k] == fits[k].aic for k in fits] == [False, True, True]


def test_penalized_fits_are_not_ranked():
    fits = {name: measles_fit(name) for name in ("ri", "ri_correlated")}
    for names in (list(fits), list(fits)[::-1]):
        assert list(xh.compare({name: fits[name] for name in names}).index) == names


def test_a_backtest_keeps_its_origins():
    fit = rung("two")
    assert fit.backtest(fit.model.data.time[60:100:5], 1, n=2, seed=1).converged.all()


def test_the_last_resort_is_the_value_at_the_penalized_estimates(monkeypatch):
    penalized = measles_fit("ri")
    best = penalized.update(method="laplace")
    monkeypatch.setattr(IntegratedSearch, "maximise", lambda *_: None)
    with pytest.warns(xh.ModelWarning, match="These are the penalized estimates"):
        fit = penalized.update(method="laplace")
    assert_allclose(fit.params, penalized.params, atol=1e-3)
    assert fit.aic == pytest.approx(best.aic, abs=1)
    assert fit.forecast(2, n=5, seed=1, parameter_uncertainty=True).simulated.notnull().all()


def test_variances_among_folds_come_to_rest():
    # Clusters of cases in a few districts give their effects a second mode.
    counts = np.random.default_rng(9).negative_binomial(0.3, 0.75, (60, 144))
    ds = synthetic.lattice(12, 12, 60).assign(observed=(("time", "unit"), counts))
    fit = ds.hhh4.model("ri()", "ri()", "ri()").fit(starts=1)
    assert "variances are estimated with the expected information" in fit.message
    assert fit._record.estimate.finished
    assert fit._record.estimate.passes < 150
    assert fit.variances().upper.notnull().any()


def test_a_deviation_that_ran_away_begins_anew():
    ds = counts(np.random.default_rng(1), 50, 8, ar=0)
    model = ds.hhh4.model("1", "ri()", family="negbin")
    start = quiet_fit(model, method="laplace")._record.estimate
    optimiser = Optimiser(start.design, start.options)
    theta = np.where(np.arange(start.theta.size) == 0, -400, start.theta)
    stuck = replace(start, theta=theta, variances=optimiser.structure.upper)
    assert np.exp(optimiser.in_expectation(stuck).variances) < 5
