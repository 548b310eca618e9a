import numpy as np
import pytest
import scipy.stats
import synthetic
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose, assert_array_equal
from panel import panel

import xhhh4 as xh
from xhhh4 import runtime
from xhhh4.estimate.objective import histogram
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.system import System

every_model = pytest.mark.parametrize("name", rich_models())


def as_matrix(pattern, values):
    return np.array([pattern.multiply(values, unit) for unit in np.eye(pattern.order.size)])


@every_model
def test_score_and_information_equal_numerical_derivatives(name):
    fit = rich_fit(name)
    system = System(fit._record.design)
    likelihood = Likelihood(fit._record.design, system, fit._record.estimate.used)
    # Away from the maximum, where terms that the score multiplies do not vanish.
    size = fit._record.estimate.theta.size
    theta = fit._record.estimate.theta * np.random.default_rng(1).uniform(0.9, 1.1, size)
    point = likelihood.evaluate(theta)
    information = as_matrix(system.pattern, point.information)
    scale = np.sqrt(np.abs(np.diag(information)) + 1)
    for k, step in enumerate(np.diag(1e-3 / scale)):
        up, down = likelihood.evaluate(theta + step), likelihood.evaluate(theta - step)
        assert_allclose((up.loglik - down.loglik) / 2e-3, point.score[k] / scale[k], atol=1e-5)
        bend = (down.score - up.score) / 2e-3 / scale
        assert_allclose(bend, information[k] / scale / scale[k], atol=1e-5)


@every_model
def test_mean_and_loglik_follow_from_the_reported_rates_and_weights(name):
    fit = rich_fit(name)
    assert fit.converged
    cells, y = fit.components(), fit.model.data.observed.fillna(0)

    def lagged(component):
        shares = fit.lag_weights()
        shares = shares.sel(component=component) if "component" in shares.dims else shares
        return sum(w.item() * y.shift(time=w.lag.item(), fill_value=0) for w in shares)

    mean = cells.end_rate + (cells.ar_rate * lagged("ar") if cells.ar.sum() else 0)
    if cells.ne.sum():
        sources = lagged("ne").reset_coords(drop=True).rename(unit="source")
        mean = mean + cells.ne_rate * (fit.weights() * sources).sum("source")
    mean = mean.transpose("time", "unit")
    gamma = cells.get("zero_probability", 0 * mean).values
    assert_allclose(cells.fitted, (1 - gamma) * mean, rtol=1e-10)
    if not fit._record.design.parameters.has_effects:
        overdisp = fit.one_step_ahead(cells.time, "final").overdisp.values
        terms = (
            scipy.stats.nbinom.logpmf(
                cells.observed, 1 / overdisp, 1 / (1 + overdisp * mean.values)
            )
            if overdisp.any()
            else scipy.stats.poisson.logpmf(cells.observed, mean)
        )
        terms = np.log(gamma * (cells.observed.values == 0) + (1 - gamma) * np.exp(terms))
        assert_allclose(fit.loglik, np.nansum(terms), rtol=1e-10)


def test_results_do_not_depend_on_the_thread_count():
    ds, model, _ = synthetic.random_intercept_case(25, 30, 300)
    fits = []
    for threads in (1, 3):
        with xh.set_options(threads=threads):
            fits.append(ds.hhh4.model(**model).fit())
    assert_array_equal(fits[0].params, fits[1].params)
    assert_array_equal(fits[0].random_effects(), fits[1].random_effects())


def test_sums_by_period_do_not_depend_on_the_blocks_of_units(monkeypatch):
    model = panel().hhh4.model("ri(by='year') + walk(month, by='region') + smooth(x, k=4)", "1")
    whole = model.fit()
    monkeypatch.setattr(runtime, "_CELLS_PER_BLOCK", 200)
    with xh.set_options(threads=2):
        split = model.fit()
    assert_allclose(split.table(), whole.table(), rtol=1e-5)


@pytest.mark.parametrize("name", ["poisson", "grouped overdispersion", "missing cells"])
def test_tallying_counts_in_slabs_changes_nothing(name, monkeypatch):
    estimate = rich_fit(name)._record.estimate

    def point():
        design = estimate.design
        return Likelihood(design, System(design), estimate.used).evaluate(estimate.theta + 0.1)

    whole = point()
    monkeypatch.setattr(histogram, "_CELLS_AT_ONCE", 500)
    for ours, theirs in zip(point(), whole):
        assert_allclose(ours, theirs, rtol=1e-12)
