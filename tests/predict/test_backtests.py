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


def test_releases_are_not_those_of_another_response(releases):
    fit = releases.assign(deaths=releases.observed // 20).hhh4.model(response="deaths").fit()
    with pytest.raises(xh.DataError, match="this model is of 'deaths'"):
        fit.backtest([35], 1, as_of=True)


def test_later_counts_do_not_decide_whether_an_origin_fails(releases):
    def paths(later):
        ds = releases[["observed"]].where(releases.time != 36, later)
        fit = ds.hhh4.model("log(lag(observed))").fit(range(36))
        return fit.backtest([35], 3, n=50, seed=1).simulated

    assert paths(0).notnull().all()
    xr.testing.assert_equal(paths(0), paths(90))


def test_a_term_first_seen_after_the_origin_fails_it_also_on_releases(releases):
    fit = releases.hhh4.model("1", "1 + I(t == 37)").fit(fixed={"end.1": 3})
    with pytest.warns(xh.ConvergenceWarning, match="say nothing about 'ar.I"):
        assert not fit.backtest([35], 3, n=5, as_of=True).converged.any()


def test_a_missing_covariate_reaches_on_through_terms_that_follow(releases):
    x = np.cos(releases.time * 1.0).where(releases.time != 36)
    fit = releases.assign(x=x).hhh4.model("x + log1p(lag(observed))").fit()
    with pytest.warns(xh.DataWarning, match="reaches 3 of the 3 cells"):
        assert fit.backtest([35], 3, n=5, known="x").simulated.isnull().all()


def test_terms_of_the_counts_that_only_later_times_tell_fail_the_refit():
    counts = np.random.default_rng(1).poisson(np.repeat([10, 60], [40, 10]))
    ds = xr.Dataset({"observed": ("time", counts)})
    with pytest.warns(xh.ConvergenceWarning, match="say nothing about"):
        ds.hhh4.model("I(lag(observed) > 30)").fit().one_step_ahead(slice(38, 45), "first")
    with pytest.warns(xh.ConvergenceWarning, match="say nothing about"):
        ds.hhh4.model("I(t >= 40):log(lag(observed))").fit().backtest([37], 4, n=5)
