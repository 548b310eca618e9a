import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from support import measles_fit
from thinned import BASIC, SHARED_OUT, TRUTH, data, fit_of, models, thinned

import xhhh4 as xh
from xhhh4 import runtime
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.system import System

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
every_model = pytest.mark.parametrize("name", models())


def likelihood_of(fit):
    design = fit._record.design
    return Likelihood(design, System(design), fit._record.estimate.used)


@pytest.mark.parametrize(
    "name", [n for n in models() if not n.startswith(("gaps", "cov", "cro", "fol"))]
)
def test_the_filter_follows_its_equations(name):
    fit = fit_of(name, "penalized")
    cells, ds = fit.components(), fit.model.data
    y = ds.observed.values
    q = (ds.q if name != "one probability" else 0 * ds.q + 0.4).values
    psi = fit._record.design.parameters.unit_overdisp(fit._record.theta)
    weights = (
        fit.weights()
        if cells.ne.any()
        else xr.DataArray(np.zeros((12, 12)), dims=("source", "unit"))
    )
    mean = (y[0].sum() + 0.5) / q[0].sum()
    size = min(((q[0] * mean) ** 2).sum() / ((y[0] - q[0] * mean) ** 2 - y[0]).sum(), 1)
    size = size if size > 0 else 1
    m = y[0] + (1 - q[0]) * (size + y[0]) / (size / mean + q[0])
    v, loglik = (m - y[0]) * (1 + (1 - q[0]) / (size / mean + q[0])), 0
    for t in range(1, len(y)):
        now = cells.isel(time=t - 1)
        w = weights.isel(time=t, missing_dims="ignore").transpose("source", "unit").values
        matrix = np.diag(now.ar_rate.values) + w * now.ne_rate.values
        mean, variance = now.end_rate.values + m @ matrix, v @ matrix**2
        rate = mean / ((1 + psi) * variance + psi * mean**2)
        size = mean * rate
        loglik += scipy.stats.nbinom.logpmf(y[t], size, rate / (rate + q[t])).sum()
        unreported = (1 - q[t]) * (size + y[t]) / (rate + q[t])
        m, v = y[t] + unreported, unreported * (1 + (1 - q[t]) / (rate + q[t]))
        assert_allclose([now.fitted, now.infected], [q[t] * mean, m], rtol=1e-9)
    assert_allclose(likelihood_of(fit).evaluate(fit._record.theta).loglik, loglik, rtol=1e-9)


@every_model
def test_the_score_equals_numerical_derivatives(name):
    fit = fit_of(name, "penalized")
    likelihood, size = likelihood_of(fit), fit._record.theta.size
    theta = fit._record.theta.clip(-3, 3) + np.random.default_rng(1).normal(0, 0.01, size)
    point = likelihood.evaluate(theta)
    scale = np.sqrt(np.abs(point.information[likelihood.system.pattern.diagonal]) + 1)
    rises = [
        likelihood.evaluate(theta + step).loglik - likelihood.evaluate(theta - step).loglik
        for step in np.diag(1e-3 / scale)
    ]
    assert_allclose(np.array(rises) / 2e-3, point.score / scale, atol=1e-5)
    assert_allclose(likelihood.score(theta), point.score, rtol=1e-12, atol=1e-12)


@every_model
def test_standard_errors_are_those_of_the_numerical_curvature(name):
    fit = fit_of(name, "penalized")
    estimate, likelihood = fit._record.estimate, likelihood_of(fit)
    assert estimate.finished
    penalty, theta = fit._record.variance_parameters[0], estimate.theta
    pattern, named = likelihood.system.pattern, estimate.flat.size
    falls = [
        likelihood.score(theta - x) - likelihood.score(theta + x) for x in 1e-5 * np.eye(theta.size)
    ]
    prior = [
        pattern.multiply(penalty.added_to(np.zeros(pattern.size)), x) for x in np.eye(theta.size)
    ]
    variances = np.diag(np.linalg.inv(np.array(falls) / 2e-5 + prior))[:named]
    known = estimate.std_errors < 10
    exactness = 0.01 if estimate.is_penalized else 1e-4
    assert_allclose(estimate.std_errors[known], np.sqrt(variances[known]), rtol=exactness)
    assert_allclose(np.diag(fit.cov)[known], fit.std_errors[known] ** 2, rtol=1e-4)


def test_terms_with_many_levels_have_nearly_the_numerical_errors():
    fit = thinned(5, 5, 200, 0.25).hhh4.model(**BASIC | {"end": "by_unit(1)"}, reporting=0.25).fit()
    likelihood, theta = likelihood_of(fit), fit._record.theta
    assert likelihood.system.sharp.size == 3
    falls = [likelihood.score(theta - x) - likelihood.score(theta + x) for x in 1e-5 * np.eye(28)]
    wanted = np.sqrt(np.diag(np.linalg.inv(np.array(falls) / 2e-5)))
    assert_allclose(fit._record.estimate.std_errors, wanted, rtol=0.1)


@pytest.mark.parametrize("name", ["basic", "poisson", "powerlaw", "grouped_overdisp", "ri_car"])
def test_with_all_cases_reported_it_is_the_plain_model(name):
    plain = measles_fit(name)
    arguments = plain.model._spec.arguments() | {"reporting": 1}
    full = plain.model.data.hhh4.model(**arguments).fit(method="penalized")
    assert_allclose(full.table(), plain.table(), rtol=1e-4)
    assert_allclose(full.loglik, plain.loglik, atol=1e-4)
    assert_allclose(full.residuals(), plain.residuals(), atol=1e-4)


def test_transmission_is_recovered_from_a_tenth_of_the_cases():
    ds = thinned(8, 8, 200, 0.1)
    plain, fit = (ds.hhh4.model(**BASIC, **SHARED_OUT, reporting=q).fit() for q in (None, 0.1))
    assert plain.max_eigenvalue()[-1] < 0.7
    assert_allclose(fit.max_eigenvalue()[-1], 0.8, atol=0.03)
    assert (
        abs(fit.params - [TRUTH[k] for k in fit.model.parameter_names]) < 3 * fit.std_errors
    ).all()
    errors = [
        float(((x - ds.true) ** 2).mean()) for x in (fit.components().infected, ds.observed * 10)
    ]
    assert errors[0] < 0.5 * errors[1]


def test_random_intercepts_are_integrated_out_by_default():
    ds = thinned(10, 10, 150, 0.1, spread=0.5)
    model = ds.hhh4.model(**BASIC | {"end": "ri()"}, **SHARED_OUT, reporting=0.1)
    fit, penalized = model.fit(), model.fit(method="penalized")
    ne = {"parameter": "ne.1"}
    assert fit.message == "Converged."
    assert abs(fit.params[1] - TRUTH["ne.1"]) < 3 * fit.std_errors.sel(ne)
    assert penalized.params.sel(ne) < TRUTH["ne.1"] - 3 * penalized.std_errors.sel(ne)
    assert_allclose(penalized.bias().sel(ne), (penalized.params - fit.params).sel(ne), rtol=0.4)
    assert np.isfinite(fit.aic)


@pytest.mark.parametrize("name", ["ri_car", "ri_correlated"])
def test_with_all_cases_reported_the_integral_is_that_of_the_plain_model(name):
    model = measles_fit(name).model
    plain = model.fit(method="laplace")
    full = model.data.hhh4.model(**model._spec.arguments() | {"reporting": 1}).fit()
    with pytest.warns(xh.ModelWarning, match="took the expected information"):
        assert np.ptp(xh.compare({"plain": plain, "full": full}).loglik) < 0.1
    assert (abs(full.params - plain.params) < 0.3 * plain.std_errors).all()
    assert_allclose(full.std_errors, plain.std_errors, rtol=0.1)


def test_wald_limits_of_the_integral_are_near_those_of_its_profile():
    ds = thinned(8, 8, 100, 0.25, spread=0.5)
    fit = ds.hhh4.model(**BASIC | {"end": "ri()"}, **SHARED_OUT, reporting=0.25).fit()
    wald, profile = fit.table(), fit.table(limits="profile")
    assert_allclose(profile.upper - profile.lower, wald.upper - wald.lower, rtol=0.08)
    assert_allclose(fit.variances(limits="profile"), fit.variances(), rtol=0.05)
    assert_allclose(np.diag(fit.cov), fit.std_errors**2, rtol=1e-3)
    for way in (-0.3, 0.3):
        beside = wald.estimate["ne.1"] + way * wald.std_error["ne.1"]
        assert fit.update(fixed={"ne.1": beside}).loglik < fit.loglik


@pytest.mark.parametrize("q", [0.3, 0.1])
def test_the_variances_maximise_the_integral(q):
    model = measles_fit("basic").model.data.hhh4.model("ri()", "1", "ri()", family="negbin")
    fit = model.fit(method="laplace").update(reporting=q)
    held = fit.update(fixed={"ar.1": fit.params.sel(parameter="ar.1").item()})
    assert_allclose(held.loglik, fit.loglik, atol=0.01)
    for sd in (0.2, 0.4, 0.8):
        assert fit.update(priors={"sd(end.ri(iid))": (np.log(sd), 0.01)}).loglik < fit.loglik + 0.01


def test_missing_counts_are_bridged():
    ds, fit = models()["gaps"][0], fit_of("gaps")
    dropped = fit.components().fitted.isnull().reindex(time=ds.time, fill_value=True)
    neighbours = ds.hhh4.adjacency_order()[0].values <= 1
    # Nothing is known of the first unit before its first count.
    assert_array_equal(dropped[1:4], np.tile(neighbours, (3, 1)))
    assert_array_equal(
        np.argwhere(dropped.values[4:]) + np.array([4, 0]),
        [[40, 5], [41, 5], [42, 5], [60, 2], [109, 7]],
    )
    assert (fit.components().infected[39:42, 5] > 0).all()


def test_no_cases_are_invented_where_the_filter_begins_on_a_rare_disease():
    generator, true = np.random.default_rng(1), [np.zeros(400, int)]
    for _ in range(200):
        true.append(generator.poisson(0.05 + 0.8 * true[-1]))
    ds = xr.Dataset({"observed": (("time", "unit"), generator.binomial(true[100:], 0.1))})
    ds = ds.assign_coords(time=range(101), unit=range(400))
    ds["x"] = np.sin(ds.time).where(ds.time % 20 != 19)
    fit = ds.hhh4.model("x", "1", reporting=0.1).fit()
    assert_allclose(np.exp(fit.params.sel(parameter="ar.1")), 0.8, atol=0.04)
    assert fit.components().infected.sum("unit").max() < 2 * np.sum(true, 1).max()


def test_a_unit_that_stops_reporting_leaves_the_others_their_dispersion():
    ds, volatile = data(), {"ar.1": np.log(0.85), "ne.1": -4, "end.1": 1, "overdisp": 0.6}
    counts = ds.observed.astype(float)
    counts[20:, 5] = np.nan
    fit = ds.assign(observed=counts).hhh4.model(**BASIC, reporting=0.3).fit(fixed=volatile)
    assert fit.one_step_ahead(ds.time[-1:], "final").overdisp.drop_isel(unit=5).max() < 2
    likelihood, theta = likelihood_of(fit), fit._record.theta
    rises = [
        likelihood.evaluate(theta + step).loglik - likelihood.evaluate(theta - step).loglik
        for step in 1e-5 * np.eye(theta.size)
    ]
    assert_allclose(likelihood.evaluate(theta).score, np.divide(rises, 2e-5), rtol=1e-5)


def test_a_probability_of_0_or_none_is_a_missing_count():
    ds = data()
    hole = (ds.time == ds.time[50]) & (ds.unit == ds.unit[3])
    variants = [
        ds.assign(observed=ds.observed.where(~hole)),
        ds.assign(q=ds.q.where(~hole)),
        ds.assign(q=ds.q.where(~hole, 0), observed=ds.observed.where(~hole, 0)),
    ]
    fits = [each.hhh4.model(**BASIC, reporting="q").fit() for each in variants]
    assert {fit.nobs for fit in fits} == {109 * 12 - 1}
    assert_allclose([fit.loglik for fit in fits], fits[0].loglik, rtol=1e-12)


def test_blocks_and_threads_change_nothing(monkeypatch):
    ds, arguments = models()["cross-basis"]
    monkeypatch.setattr(runtime, "_CELLS_PER_BLOCK", 300)
    with xh.set_options(threads=2):
        split = ds.hhh4.model(**arguments).fit()
    assert_allclose(split.table(), fit_of("cross-basis").table(), atol=1e-5)


def test_many_series_are_filtered_too():
    fits = data().hhh4.fit_each("unit", "1", "1", family="negbin", reporting="q")
    alone = data().isel(unit=[4]).hhh4.model("1", "1", family="negbin", reporting="q").fit()
    assert_allclose(fits.params[4], alone.params)
    assert (fits.forecast(2, {"q": 0.5}, n=20, seed=1).eval("infected >= simulated")).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"zi": "1"}, "reporting= does not work with zi="),
        ({"lags": 2}, "does not work with lags="),
        ({"lags": xh.GeometricLag(3)}, "does not work with lags=GeometricLag"),
        ({"missing": "time"}, "does not work with missing='time'"),
        ({"ar": "shocks()"}, "does not work with epidemic.shocks"),
        ({"end": "ri(by='year')"}, "does not work with end.ri"),
        ({"end": "smooth(x)"}, r"does not work with end.smooth\(x"),
        ({"reporting": 0}, "above 0 and at most 1"),
        ({"reporting": 25}, "above 0 and at most 1"),
        ({"reporting": True}, "above 0 and at most 1"),
        ({"reporting": [0.5]}, "give its name"),
        ({"reporting": "qq"}, "no variable 'qq' for reporting=. Did you mean 'q'"),
        ({"reporting": "observed"}, "names the counts"),
        ({"reporting": "level"}, "Divide percentages by 100"),
        ({"reporting": "kind"}, "holds text"),
        ({"reporting": "never"}, "positive counts where reporting='never' is 0"),
    ],
)
def test_refusals(change, message):
    with pytest.raises((xh.ModelError, xh.DataError), match=message):
        data().assign(never=0).hhh4.model(**BASIC | {"reporting": "q"} | change)


def test_attributable_cases_are_refused():
    with pytest.raises(xh.ModelError, match=r"does not work with attributable\(\)"):
        fit_of("covariates").attributable("x", 0)
