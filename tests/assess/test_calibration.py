import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose
from support import QUARTER

import xhhh4 as xh
from xhhh4.families.negbin import NegativeBinomial


def forecasts(factor):
    rng = np.random.default_rng(1)
    mean = 10 ** rng.uniform(-2, 6, 2000)
    y = rng.poisson(factor * mean * rng.gamma(5, 0.2, mean.size)).astype(float)
    y[:7] = np.nan
    return xr.Dataset({"observed": ("time", y), "predicted": ("time", mean), "overdisp": 0.2})


@pytest.mark.parametrize("score", ["dss", "logs", "rps"])
def test_calibration_test_tells_right_from_wrong(score):
    right, wrong = (forecasts(factor).hhh4.calibration_test(score) for factor in (1, 1.3))
    assert (right.n, right.n_missing) == (1993, 7)
    assert right.pvalue > 0.01
    assert wrong.pvalue < 1e-6


@pytest.mark.parametrize(("mean", "overdisp"), [(2, 0.5), (900, 0), (3e4, 0.1), (2000, 3)])
def test_moments_of_the_log_score(mean, overdisp):
    k = np.arange(400_000)
    logs = -(
        scipy.stats.nbinom.logpmf(k, 1 / overdisp, 1 / (1 + overdisp * mean))
        if overdisp
        else scipy.stats.poisson.logpmf(k, mean)
    )
    expected = np.exp(-logs) @ logs
    moments = NegativeBinomial(np.array([mean * 1.0]), np.array([overdisp * 1.0])).score_moments(
        True
    )
    assert_allclose(moments[:2, 0], [expected, np.exp(-logs) @ (logs - expected) ** 2], rtol=1e-4)


def test_pit_is_flat_if_calibrated():
    assert_allclose(forecasts(1).hhh4.pit(5), 1, atol=0.1)
    assert forecasts(1.5).hhh4.pit(5)[-1] > 1.5


def test_pit_of_samples_approaches_that_of_the_distribution(measles, basic):
    week = measles.time[70:71]
    exact = basic.one_step_ahead(week, "final").hhh4.pit()
    assert_allclose(basic.simulate(50_000, week, seed=1).hhh4.pit(), exact, atol=0.03)


def test_permutation_test_against_all_permutations():
    a, b = np.random.default_rng(1).normal([[0.6], [0]], 1, (2, 10))
    signs = np.array(list(itertools.product([-1, 1], repeat=10)))
    exact = (abs(signs @ (a - b)) >= abs(sum(a - b)) - 1e-12).mean()
    result = xh.permutation_test([*a, np.nan], [*b, 1], seed=1)
    assert result.pvalue == pytest.approx(exact, abs=0.015)
    assert result.pvalue_t == pytest.approx(scipy.stats.ttest_rel(a, b).pvalue)
    assert (result.difference, result.n_missing) == pytest.approx((np.mean(a - b), 1))


def test_permutation_test_pairs_by_label(basic):
    scores = basic.one_step_ahead(QUARTER, "final").hhh4.scores().rps
    assert xh.permutation_test(scores, scores[::-1, ::-1].T).pvalue == 1
    with pytest.raises(xh.DataError, match="same cells"):
        xh.permutation_test(scores, scores[1:])


def test_the_permutation_test_matches_series_by_label():
    a, b = (pd.Series(np.random.default_rng(k).normal(size=9) + np.arange(9)) for k in (1, 2))
    assert xh.permutation_test(a, b[::-1], seed=1) == xh.permutation_test(a, b, seed=1)


@pytest.mark.parametrize(
    "convert", [xr.DataArray.to_series, xr.DataArray.to_pandas, lambda x: x.T.to_series()]
)
def test_the_permutation_test_matches_pandas_with_xarray_by_label(convert):
    labels = {"time": range(4), "unit": list("abcd")}
    values = np.random.default_rng(1).normal(size=(2, 4, 4)) + np.arange(16).reshape(4, 4)
    a, b = (xr.DataArray(each, labels) for each in values)
    wanted, shuffled = xh.permutation_test(a, b), convert(b)[::-1]
    for pair in ((a, shuffled), (shuffled, a), (convert(a.T), shuffled)):
        assert xh.permutation_test(*pair).pvalue_t == pytest.approx(wanted.pvalue_t)
