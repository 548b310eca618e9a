import numpy as np
import pytest
from combinations import rich_fit
from numpy.testing import assert_allclose
from support import QUARTER, measles_fit, measles_model, reference

import xhhh4 as xh
from xhhh4.predict import moments


@pytest.mark.parametrize("name", ["basic", "geometric"])
def test_moments_equal_r(measles, name):
    fit, times, r = measles_fit(name), measles.time[60:66], reference("addons")["moments"][name]
    assert_allclose(fit.moments(times).predicted, r["predicted"], rtol=1e-3)
    assert_allclose(fit.moments(times).variance, r["variance"], rtol=2e-3)
    assert_allclose(fit.moments(times, total=True).variance, r["variance_of_total"], rtol=2e-3)


def test_sparse_covariances_give_the_same(monkeypatch, measles):
    weights = (measles.hhh4.adjacency_order() == 1) * (np.arange(17) % 6 == 5)
    fit = rich_fit("geometric lags").update(weights=weights, fixed={"ne.1": -3})
    dense = fit.moments(QUARTER)
    monkeypatch.setattr(moments, "_MOST_DENSE_UNITS", 0)
    assert_allclose(fit.moments(QUARTER).variance, dense.variance)


def test_times_must_be_consecutive(measles, basic):
    with pytest.raises(xh.ModelError, match="consecutive"):
        basic.moments(measles.time[[5, 7]])


def test_moments_past_the_data(measles):
    short, padded = (
        measles_model(measles.isel(time=slice(70))).fit(),
        measles_model().fit(measles.time[:70]),
    )
    whole = padded.moments(measles.time[70:76], covariance=True)
    assert_allclose(
        short.moments(slice("2002-05-06", "2002-06-10")).variance, whole.variance, rtol=1e-6
    )
    later = short.moments(measles.time[73:76], total=True)
    assert_allclose(later.variance, whole.covariance[3:, :, 3:].sum(), rtol=1e-6)


def test_joint_and_stationary_moments_equal_r(measles):
    fit, r = measles_model(end="season(1) + exposure(pop)").fit(), reference("zeros")
    joint = fit.moments(measles.time[60:66], covariance=True)
    matrix, error = (
        joint.covariance.values.reshape(102, 102),
        (joint.observed - joint.predicted).values.ravel(),
    )
    assert_allclose(
        np.linalg.slogdet(matrix)[1] + error @ np.linalg.solve(matrix, error),
        r["joint_dss"],
        rtol=1e-4,
    )
    # R's variances, of 1e267 and more, are a divergent series cut off after 50 years.
    with pytest.warns(xh.ModelWarning, match="variance is infinite"):
        stationary = fit.stationary_moments()
    assert_allclose(stationary.predicted, r["stationary"]["predicted"], rtol=2e-3)
    assert np.isinf(stationary.variance).all()


def test_stationary_moments_are_those_of_the_far_future():
    fit = measles_model(end="season(1)", lags=xh.FixedLag([2, 1])).fit(
        fixed={"overdisp": 0.2, "ar.1": -1}
    )
    far = fit.moments(slice("2002-12-30", "2008-06-01")).isel(time=slice(156, 208))
    for name in ("predicted", "variance"):
        assert_allclose(fit.stationary_moments()[name], far[name], rtol=1e-7)


@pytest.mark.parametrize(
    ("end", "fixed", "message"),
    [
        ("t", {}, "does not repeat"),
        ("season(1, period=52.18)", {}, "whole steps"),
        ("1", {"ar.1": 0.1}, "not stable"),
    ],
)
def test_no_stationary_moments(end, fixed, message):
    with pytest.raises(xh.ModelError, match=message):
        measles_model(end=end, ne=None).fit(fixed=fixed).stationary_moments()


def test_a_joint_covariance_beyond_memory_is_refused(basic):
    with pytest.raises(xh.ModelError, match="covariance of .* cells needs"):
        basic.moments(slice("2002-12-30", "2150"), covariance=True)
