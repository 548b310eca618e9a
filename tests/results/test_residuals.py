"""Quantile residuals, and their correlation in time and space."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from trials.intervals import counts

import xhhh4 as xh


@pytest.mark.parametrize("zeros", [0, 0.3])
def test_they_are_standard_normal_for_few_cases(zeros):
    generator = np.random.default_rng(1)
    ds = counts(generator, 200, 20, end=0.5 + 10 * zeros, ar=0, overdisp=0.8)
    ds["observed"] *= generator.random(ds.observed.shape) > zeros
    fit = ds.hhh4.model("1", zi="1" if zeros else None, family="negbin").fit()
    values = fit.residuals("quantile", seed=1)
    assert stats.kstest(values.values.ravel(), "norm").pvalue > 0.05
    assert stats.kstest(fit.residuals("deviance").values.ravel(), "norm").pvalue < 1e-6
    assert_array_equal(values, fit.residuals("quantile", seed=1))
    assert (values != fit.residuals("quantile", seed=2)).all()


def test_an_outlier_stays_finite_and_a_gap_missing():
    ds = counts(np.random.default_rng(1), 50, 3, end=2000, ar=0, overdisp=1e-9).astype(float)
    ds.observed[5] = [0, 3000, np.nan]
    values = (fit := ds.hhh4.model("1").fit()).residuals("quantile", seed=1).sel(time=ds.time[5])
    assert_allclose(values, fit.residuals("deviance").sel(time=ds.time[5]), rtol=0.02)
    assert values[0] < -50 < 15 < values[1]


def test_morans_i_shows_what_neighbours_share():
    plain, shocked = (counts(np.random.default_rng(1), 300, 12, shock=sd) for sd in (0, 0.4))
    none, some = (ds.hhh4.model("1", "1", family="negbin").fit() for ds in (plain, shocked))
    values = none.morans_i(seed=1)
    assert (values.pairs == 12).all()
    assert_allclose([values.mean(), (values * np.sqrt(12)).std()], [0, 1], atol=0.08)
    assert some.morans_i(seed=1).mean() > 5 / np.sqrt(values.pairs.sum())
    z = stats.zscore(some.residuals("pearson").values, axis=None)
    assert_allclose(some.morans_i("pearson"), (z * np.roll(z, 1, 1)).mean(1))


def test_the_plot_shows_them_in_time_and_space(basic):
    _, in_time, in_space = basic.plot.residuals("quantile", seed=1, max_lag=5)
    wanted = basic.autocorrelation(5, kind="quantile", seed=1)
    assert_allclose([bar.get_height() for bar in in_time.containers[0]], wanted)
    assert_allclose(in_space.lines[0].get_ydata(), basic.morans_i(seed=1))


def test_without_neighbours_there_is_no_morans_i():
    fit = counts(np.random.default_rng(1), 30, 1).hhh4.model("1").fit()
    assert len(fit.plot.residuals("quantile")) == 2
    with pytest.raises(xh.DataError, match="no neighbours"):
        fit.morans_i()
