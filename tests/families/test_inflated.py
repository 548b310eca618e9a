import numpy as np
import pytest
import scipy.stats
import xarray as xr
from combinations import rich_fit
from matplotlib import pyplot
from numpy.testing import assert_allclose
from support import QUARTER, measles_model

import xhhh4 as xh
from xhhh4.families.inflated import ZeroInflated


@pytest.mark.parametrize(
    ("mu", "overdisp", "gamma"), [(0.3, 0, 0.4), (6, 0.5, 0.1), (4, 2, 0), (900, 0.6, 0.7)]
)
def test_the_distribution_equals_sums_over_its_support(mu, overdisp, gamma):
    y = np.arange(60_000.0 if mu > 100 else 600.0)
    plain = (
        scipy.stats.nbinom(1 / overdisp, 1 / (1 + overdisp * mu))
        if overdisp
        else scipy.stats.poisson(mu)
    )
    p = gamma * (y == 0) + (1 - gamma) * plain.pmf(y)
    y, p = y[p > 1e-200], p[p > 1e-200]
    each = ZeroInflated(*(np.full(y.size, float(v)) for v in (p @ y, overdisp, gamma)))
    one, cdf = each[np.arange(1)], np.cumsum(p)
    assert_allclose(each.log_probability(y), np.log(p), rtol=1e-8)
    assert_allclose(each.cdf(y), cdf, rtol=1e-8)
    assert_allclose(one.variance, p @ (y - one.mean) ** 2)
    assert_allclose(one.kurtosis * one.variance**2, p @ (y - one.mean) ** 4)
    for count in (0, 3):
        wanted = ((cdf - (y >= count)) ** 2).sum()
        assert_allclose(one.ranked_probability_score(np.full(1, count)), wanted, rtol=1e-7)
    for level in (0.05, 0.5, 0.95):
        assert one.quantile(level) == np.argmax(cdf >= level)
    for logs, score in ((True, -np.log(p)), (False, each.distance(y))):
        wanted = [p @ score, p @ (score - p @ score) ** 2]
        assert_allclose(one.score_moments(logs)[:, 0], wanted, rtol=1e-4)


def series(gamma, seed):
    generator = np.random.default_rng(seed)
    counts = generator.poisson(2, (300, 4)) * (generator.random((300, 4)) > gamma)
    return xr.Dataset({"observed": (("time", "unit"), counts)})


@pytest.mark.parametrize("seed", range(6))
def test_data_without_excess_zeros_give_a_fit_and_a_warning(seed):
    with pytest.warns(xh.ModelWarning, match="excess zeros"):
        fit = series(0, seed).hhh4.model(zi="1").fit()
    assert "excess zeros" in str(fit.summary())
    assert_allclose(fit.components().fitted, 2, rtol=0.1)


def test_predictions_of_inflated_counts_are_calibrated_and_plain_ones_are_not():
    ds = series(0.3, 1)
    inflated, plain = (
        ds.hhh4.model(zi=zi).fit().one_step_ahead(slice(100, None), "first") for zi in ("1", None)
    )
    assert_allclose(inflated.zero_probability, 0.3, atol=0.06)
    assert_allclose(inflated.hhh4.pit(5), 1, atol=0.2)
    for score in ("dss", "logs", "rps"):
        assert inflated.hhh4.calibration_test(score).pvalue > 0.05
        assert plain.hhh4.calibration_test(score).pvalue < 1e-4


def test_deviance_residuals_sum_to_the_deviance():
    fit = series(0.3, 1).hhh4.model(zi="1").fit()
    y = fit.components().observed
    saturated = scipy.stats.poisson.logpmf(y, y).sum()
    assert_allclose((fit.residuals() ** 2).sum(), 2 * (saturated - fit.loglik))


def test_moments_are_refused_where_the_zeros_follow_the_counts():
    with pytest.raises(xh.ModelError, match=r"lag\(observed\)"):
        measles_model(zi="lag(observed)").fit().moments(QUARTER)


def test_every_plot_draws():
    fit = rich_fit("extra zeros by unit").update(zi=". + season(1)")
    for name in ("fitted", "season", "max_eigenvalue", "random_effects", "maps", "residuals"):
        assert getattr(fit.plot, name)() is not None
        pyplot.close("all")
