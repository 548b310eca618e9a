import math

import numba
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from xhhh4.families.negbin import NegativeBinomial
from xhhh4.kernels import elementary


@numba.njit
def exp(x):
    return elementary.exp(x)


@numba.njit
def log_ratio(a, b):
    return elementary.log_ratio(a, b, a - b)


@given(st.floats(-700, 700))
def test_exp(x):
    assert exp(x) == pytest.approx(math.exp(x), rel=1e-15, abs=0)


@given(st.floats(1e-100, 1e100), st.floats(1e-100, 1e100))
def test_log_ratio(a, b):
    assert log_ratio(a, b) == pytest.approx(math.log(a / b), rel=1e-14, abs=1e-15)


@pytest.mark.parametrize("overdisp", [0, 1e-3, 0.5, 50])
def test_log_probability_from_zero_to_ten_million(overdisp):
    y, mean = (a.ravel() for a in np.meshgrid([0, 1, 14, 15, 900, 1e7], [1e-3, 2.5, 1e3, 1.001e7]))
    wanted = (
        scipy.stats.nbinom.logpmf(y, 1 / overdisp, 1 / (1 + overdisp * mean))
        if overdisp
        else scipy.stats.poisson.logpmf(y, mean)
    )
    forecast = NegativeBinomial(mean, np.full(y.size, float(overdisp)))
    assert_allclose(forecast.log_probability(y), wanted, rtol=1e-8)


@pytest.mark.parametrize("overdisp", [0, 1e-9, 0.3, 1, 40])
@pytest.mark.parametrize("mean", [0, 1e-12, 0.01, 0.1, 0.49, 0.74, 0.76, 3])
def test_half_mean_difference_on_both_sides_of_the_series(mean, overdisp):
    counts = np.arange(20_000.0)
    each = NegativeBinomial(np.full(counts.size, mean * 1.0), np.full(counts.size, overdisp * 1.0))
    above = np.cumsum(np.exp(each.log_probability(counts))[:0:-1])[::-1]
    assert_allclose(each[counts == 0].half_mean_difference(), above @ (1 - above), rtol=1e-10)
