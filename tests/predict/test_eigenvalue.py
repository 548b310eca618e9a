import numpy as np
import pytest
import scipy.sparse
import synthetic
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose
from support import influenza_fit, measles_fit, reference

from xhhh4.predict.eigenvalue import max_eigenvalues
from xhhh4.predict.eigenvectors import log_errors

R = reference("measles")["extract"]["max_eigenvalue"]


@pytest.mark.parametrize("name", R)
def test_equals_r(name):
    assert_allclose(measles_fit(name).max_eigenvalue(), R[name], rtol=1e-3)


@pytest.mark.parametrize("fit", [lambda: rich_fit("geometric lags"), lambda: influenza_fit("C2")])
def test_equals_that_of_the_dense_companion_matrix(fit):
    fit = fit()
    rates = fit.components().isel(time=0)
    matrix = np.diag(rates.ar_rate) + rates.ne_rate.values[:, None] * fit.weights().values.T
    top = np.hstack([share * matrix for share in fit.lag_weights().values])
    companion = np.vstack([top, np.eye(top.shape[1] - len(top), top.shape[1])])
    assert_allclose(fit.max_eigenvalue(), np.abs(np.linalg.eigvals(companion)).max(), rtol=1e-6)


@pytest.mark.parametrize("closed", [False, True])
def test_one_way_flows(closed):
    ds = synthetic.lattice(1, 80, 4)
    flows = scipy.sparse.eye_array(80, k=1, format="lil")
    flows[2, 0] = 8 * closed
    fit = ds.hhh4.model("1", "1", "1", weights=flows).fit(fixed={"end.1": 0, "ar.1": -1, "ne.1": 0})
    assert_allclose(fit.max_eigenvalue(), np.exp(-1) + 2 * closed, rtol=1e-6)


@pytest.mark.parametrize("name", sorted(rich_models()))
def test_limits_follow_from_the_numerical_slope(name):
    record, times = rich_fit(name)._record, [20, 45]
    design, theta = record.design, record.theta
    direction = np.random.default_rng(1).normal(size=theta.size)
    up, values, down = (max_eigenvalues(design, theta + h * direction) for h in (1e-6, 0, -1e-6))
    if not values[times].any():
        assert not rich_fit(name).max_eigenvalue(0.9).upper[times].any()
        return
    errors = log_errors(design, theta, values, lambda x: direction * (direction @ x))
    assert_allclose(errors[times], np.abs(np.log(up / down))[times] / 2e-6, rtol=2e-3, atol=1e-4)


def test_limits_of_a_single_rate_are_its_own(measles):
    fit = measles.hhh4.model("1", "1", family="negbin").fit()
    limits, row = fit.max_eigenvalue(0.9), fit.table(exp=True, level=0.9).loc["exp(ar.1)"]
    for name in ("estimate", "lower", "upper"):
        assert_allclose(limits[name], row[name], rtol=1e-5)
    assert len(fit.plot.max_eigenvalue().collections) == 1
    assert not fit.plot.max_eigenvalue(level=None).collections
