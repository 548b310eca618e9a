import numpy as np
import pytest
import scipy.stats
from support import influenza_data

import xhhh4 as xh


def test_the_estimate_is_the_posterior_mode(measles):
    fit = measles.hhh4.model("1").fit(priors={"end.*": (1.0, 0.05)})
    b, y = fit.params.item(), measles.observed.values[1:]
    assert y.sum() - y.size * np.exp(b) == pytest.approx((b - 1) / 0.05**2, abs=0.01)
    assert fit.loglik == pytest.approx(scipy.stats.poisson(np.exp(b)).logpmf(y).sum())
    assert fit.std_errors.item() == pytest.approx((y.size * np.exp(b) + 400) ** -0.5, rel=1e-4)
    assert fit.update().params.item() == pytest.approx(b, abs=1e-5)


@pytest.mark.parametrize("priors", [{"end.2": (0, 1)}, {"end.1": (0, 0)}, {"end.1": 1}, [0, 1]])
def test_bad_priors_are_refused(measles, priors):
    with pytest.raises(xh.ModelError, match="priors"):
        measles.hhh4.model("1").fit(priors=priors)


@pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
def test_priors_sober_a_season_from_ten_weeks():
    model = (
        influenza_data().isel(time=slice(360, 370)).hhh4.model("1", "season(2)", family="negbin")
    )
    with pytest.warns(xh.ModelWarning, match="season"):
        wild = model.fit()
    sober = model.fit(priors={"ar.sin*": (0, 0.1), "ar.cos*": (0, 0.1)})
    assert abs(wild.params).max() > 5 > abs(sober.params).max()
    assert sober.forecast(4, seed=1).simulated.mean() < 10 * model.data.observed.mean()


def test_a_forecast_far_beyond_the_data_is_pointed_out(measles):
    fit = measles.hhh4.model("1", "1").fit(fixed={"ar.1": 1.5})
    with pytest.warns(xh.ModelWarning, match="100 times the largest count"):
        fit.forecast(8, n=50, seed=1)
