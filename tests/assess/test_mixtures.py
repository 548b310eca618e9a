"""One step ahead of unknown effects, against sums over a fine grid of the factor."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from trials.intervals import counts

from xhhh4.families.mixed import Mixed, ZeroInflatedMixed

# Mean, the count's own overdispersion, share and deviation.
CELLS = [
    (0.05, 0.5, 1.0, 0.4),
    (3.0, 1e-9, 0.6, 0.8),
    (40.0, 0.02, 0.5, 0.5),
    (40.0, 0.1, 0.02, 1.2),
    (900.0, 1e-9, 0.9, 0.15),
    (2500.0, 0.01, 1.0, 0.3),
    (8.0, 0.2, 0.0, 0.0),
]


def probabilities(mean, overdisp, share, deviation):
    z = np.linspace(-7, 7, 201)
    means = mean * (1 - share + share * np.exp(deviation * z - deviation**2 / 2))
    y = np.arange(int(1.5 * means[-1]) + 200)
    each = stats.nbinom.pmf(y[:, None], 1 / overdisp, 1 / (1 + overdisp * means))
    return y, each @ stats.norm.pdf(z) / stats.norm.pdf(z).sum()


@pytest.mark.parametrize("zeros", [0, 0.3])
@pytest.mark.parametrize("cell", CELLS)
def test_the_mixture_equals_its_definition(cell, zeros):
    mean, own, share, deviation = cell
    y, chances = probabilities(*cell)
    chances = (1 - zeros) * chances + zeros * (y == 0)
    overdisp = own + (1 + own) * share**2 * np.expm1(deviation**2)
    fields = [mean * (1 - zeros), overdisp, *[zeros] * (zeros > 0), share, deviation]
    levels = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    forecast = (ZeroInflatedMixed if zeros else Mixed)(*np.outer(fields, np.ones(levels.size)))
    cdf, centred = chances.cumsum(), y - forecast.mean[0]
    at = np.searchsorted(cdf, levels)

    assert_allclose(forecast.log_probability(at), np.log(chances[at]), atol=0.02)
    assert_allclose(forecast.cdf(1.0 * at), cdf[at], atol=4e-4)
    assert_allclose(forecast.cdf_rows(at[:, None] + np.arange(2.0))[:, 1], cdf[at + 1], atol=4e-4)
    assert_allclose([forecast.quantile(p)[0] for p in levels], at, rtol=5e-3)
    ranked = ((cdf - (y >= at[:, None])) ** 2).sum(1)
    assert_allclose(forecast.ranked_probability_score(1.0 * at), ranked, rtol=1e-3)
    moments = [forecast.variance, forecast.third_moment, forecast.kurtosis * forecast.variance**2]
    assert_allclose(np.array(moments)[:, 0], [chances @ centred**k for k in (2, 3, 4)], rtol=0.01)
    distances = centred * (2 * cdf - 1) - 2 * (chances * centred).cumsum()
    for logs, scores in ((True, -np.log(chances + 1e-300)), (False, distances)):
        wanted = [chances @ scores, chances @ (scores - chances @ scores) ** 2]
        assert_allclose(forecast.score_moments(logs)[:2, 0], wanted, rtol=5e-3)


@pytest.mark.parametrize(
    "model",
    [
        {"end": "1", "ar": "shocks()"},
        {"end": "shocks()", "ar": "shocks()"},
        {"end": "ri(by='year')", "ar": "1", "zi": "1"},
    ],
    ids=["one series", "two series", "a new year"],
)
@pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
def test_one_step_ahead_has_the_distribution_of_paths(model):
    ds = counts(np.random.default_rng(1), 96, 6, end=20, overdisp=0.01, yearly=0.8, shock=0.5)
    fit, time = ds.hhh4.model(**model, family="negbin").fit(ds.time[:96]), ds.time[[96]]
    step, levels = fit.one_step_ahead(time, "final"), [0.02, 0.25, 0.5, 0.75, 0.98]
    paths = fit.simulate(40_000, time, seed=1, keep_means=True)
    assert_allclose(step.hhh4.quantiles(levels), paths.hhh4.quantiles(levels), rtol=0.04, atol=1)
    for score in ("logs", "rps"):
        assert_allclose(step.hhh4.scores(score)[score], paths.hhh4.scores(score)[score], rtol=0.03)
    lazy = fit.one_step_ahead(time, "final", chunks={"time": 1})
    assert_array_equal(lazy.hhh4.scores().to_array(), step.hhh4.scores().to_array())
