import numpy as np
import pytest
import scipy.special
import scipy.stats
import xarray as xr

MEANS = [1e-3, 0.05, 0.9, 3, 11.9, 12.1, 400, 1e7]


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize("zeros", [0, 0.3])
@pytest.mark.parametrize("overdisp", [0, 1e-6, 0.01, 1, 20, 500])
def test_draws_follow_the_distribution(overdisp, zeros):
    """The units of one time are drawn together, so each has a mean of its own."""
    ds = xr.Dataset({"observed": (("time", "unit"), np.ones((101, 8))), "level": ("unit", MEANS)})
    fixed = {"end.1": 0} | ({"overdisp": overdisp} if overdisp else {})
    fixed |= {"zi.1": scipy.special.logit(zeros)} if zeros else {}
    family = "negbin" if overdisp else "poisson"
    model = ds.hhh4.model("exposure(level)", family=family, zi="1" if zeros else None)
    paths = model.fit(fixed=fixed).simulate(2000, seed=1).simulated.values.reshape(-1, 8)
    for mean, draws in zip(MEANS, paths.T):
        law = (
            scipy.stats.nbinom(1 / overdisp, 1 / (1 + overdisp * mean))
            if overdisp
            else scipy.stats.poisson(mean)
        )
        edges = np.unique(law.ppf([0.001, *np.arange(1, 20) / 20, 0.99, 0.999]))
        edges = np.union1d(edges, [0] if zeros else [])
        seen = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
        expected = np.diff([0, *(zeros + (1 - zeros) * law.cdf(edges)), 1]) * draws.size
        assert scipy.stats.chisquare(seen, expected).pvalue > 1e-4, mean
    small = paths[:, 1:5]
    assert np.abs(np.corrcoef(small.T) - np.eye(4)).max() < 5 / np.sqrt(len(small))
