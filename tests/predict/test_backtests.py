import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xhhh4 as xh


@pytest.fixture(scope="module")
def releases():
    """Each release has half of its latest count."""
    counts = np.random.default_rng(1).poisson(100 + 50 * np.sin(np.arange(40) / 3))
    final = xr.DataArray(counts, {"time": range(40)})
    age = xr.DataArray(range(30, 41), {"as_of": range(30, 41)}) - final.time
    reported = final.where(age > 1, final // 2).where(age > 0)
    return xr.Dataset({"observed": final, "reported": reported.transpose("as_of", ...)})


def test_as_of_uses_the_release_of_the_time(releases):
    then = releases.reported.sel(as_of=34, time=slice(33), drop=True).to_dataset(name="observed")
    wanted = then.hhh4.model("1", "1").fit().moments([34]).predicted.item()
    honest = releases.hhh4.model("1", "1").fit().backtest([33], 1, n=20_000, seed=1, as_of=True)
    assert_allclose(honest.simulated.mean(), wanted, rtol=0.005)
    assert honest.observed.item() == releases.observed[34]


def test_without_refits_the_estimates_stay(releases):
    fit = releases.hhh4.model("1", "1").fit(fixed={"ar.1": -1}, time=slice(10))
    paths = fit.backtest([33], 1, n=20_000, seed=1, refit=False).simulated
    assert_allclose(paths.mean(), fit.moments([34]).predicted.item(), rtol=0.005)


def test_covariates_taken_as_known_are_named(releases):
    fit = releases.assign(level=np.log(releases.observed)).hhh4.model("1 + lag(level)").fit()
    fit.backtest([33], 1, n=5)
    fit.backtest([33], 2, n=5, known=["level"])
    with pytest.warns(xh.ModelWarning, match="'level' as known"):
        fit.backtest([33], 2, n=5)
