import warnings

import numpy as np
import pytest
import scipy.sparse
import synthetic
import xarray as xr
from numpy.testing import assert_allclose
from support import QUARTER, measles_data, measles_model

import xhhh4 as xh

SIZE = measles_data().pop.reset_coords(drop=True)
OF_SOURCE = SIZE.rename(unit="source")
END = "season(1) + exposure(pop)"


@pytest.mark.parametrize(("scale", "in_r"), [(SIZE, -963.0887), (OF_SOURCE, -973.0732)])
@pytest.mark.filterwarnings("ignore:.*only the nearest units")
def test_scaling_after_normalising_as_r_does(scale, in_r):
    fit = measles_model(end=END, weights=xh.PowerLaw(5, then_scale=scale)).fit()
    assert fit.loglik == pytest.approx(in_r, abs=1e-3)


@pytest.mark.parametrize(("normalize", "scale"), [(True, OF_SOURCE), ("target", SIZE)])
def test_what_normalising_cancels_is_pointed_out(normalize, scale):
    for weights in (
        xh.Adjacency(normalize, scale=scale),
        xh.LogLinear({}, scale=scale, normalize=normalize, diagonal=False),
    ):
        with pytest.warns(xh.ModelWarning, match="cancels it.*then_scale"):
            measles_model(weights=weights)
    for max_order in (None, 2):
        with pytest.raises(xh.ModelError, match="cancels it"):
            measles_model(
                weights=xh.LogLinear({"x": scale}, normalize=normalize, max_order=max_order)
            )


def test_log_linear_weights_hold_the_power_law(measles):
    orders = measles.hhh4.adjacency_order()
    terms = {"order": np.log(orders.where(orders > 0))}
    wanted = measles_model(weights=xh.PowerLaw()).fit()
    for scale in (orders > 0, scipy.sparse.csr_array((orders > 0).values * 1.0)):
        fit = measles_model(weights=xh.LogLinear(terms, scale=scale, normalize=True)).fit()
        assert_allclose(fit.weights(), wanted.weights(), atol=1e-6)


@pytest.mark.parametrize("normalize", [False, "source", "target"])
@pytest.mark.parametrize("diagonal", [False, True])
def test_weights_that_factor_equal_their_matrix(normalize, diagonal):
    terms = {"x": np.log(OF_SOURCE if normalize == "target" else SIZE)}
    options = {"normalize": normalize, "diagonal": diagonal, "then_scale": OF_SOURCE**0.1}
    with warnings.catch_warnings(action="ignore", category=xh.ModelWarning):
        factored, listed = (
            measles_model(weights=xh.LogLinear(terms, scale=scale, **options)).fit(
                fixed={"ne.1": -4}
            )
            for scale in (None, xr.ones_like(SIZE * OF_SOURCE))
        )
    assert_allclose(factored.table().values, listed.table().values, rtol=1e-5)
    assert_allclose(factored.weights(), listed.weights(), rtol=1e-5)
    assert_allclose(factored.max_eigenvalue(), listed.max_eigenvalue(), rtol=1e-5)
    a, b = (
        fit.simulate(5, QUARTER, seed=1, keep_means=True).conditional_mean
        for fit in (factored, listed)
    )
    assert_allclose(a, b, rtol=1e-4)


def test_weights_between_very_many_units():
    ds = synthetic.lattice(300, 300, 6)
    ds = ds.assign(observed=ds.observed.copy(data=np.random.default_rng(1).poisson(2, (6, 90_000))))
    fit = ds.hhh4.model(None, None, "1", weights=xh.LogLinear({}, normalize=True)).fit()
    assert_allclose(fit.max_eigenvalue(), 1, atol=0.01)
    assert_allclose(fit.forecast(1, n=2, seed=1).simulated.mean(), 2, rtol=0.02)


def test_a_units_distance_to_itself(measles):
    km = 10 * measles.hhh4.adjacency_order() + 4
    weights = xh.PowerLaw(distance=km, from_zero=True, normalize=False)
    fit = measles_model(ar=None, weights=weights).fit(fixed={"neweights.d": 1})
    assert_allclose(np.diag(fit.weights()), 1 / 5)


@pytest.mark.parametrize(
    ("shares", "lags", "message"),
    [
        ([0.2, 0.6, 0], xh.GeometricLag(2), "tend to equal weights"),
        ([0.7, -0.1, 0], xh.PoissonLag(3), "all weight goes to lag 1"),
        ([0.3, -0.1, 0.4], xh.FreeLag(3), "lags '2' tends to 0"),
    ],
)
def test_the_limit_of_the_lags_is_named(shares, lags, message):
    generator, y = np.random.default_rng(1), np.full(900, 20.0)
    for t in range(3, y.size):
        y[t] = generator.poisson(8 + y[t - 3 : t][::-1] @ shares)
    with pytest.warns(xh.ConvergenceWarning, match=message):
        xr.Dataset({"observed": ("time", y)}).hhh4.model("1", "1", lags=lags).fit()


def test_min_lag():
    late = measles_model(lags=xh.FixedLag([1], min_lag=3)).fit()
    assert late.loglik == pytest.approx(measles_model(lags=3).fit().loglik)
    assert_allclose(late.lag_weights(), [0, 0, 1])
    assert_allclose(late.max_eigenvalue() ** 3, measles_model(lags=3).fit().max_eigenvalue())
