import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from trials import ladder
from varied import height, quiet_fit, random_starts, varied_model

import xhhh4 as xh

# From its first start alone, each of these ends at least 5 below the best.
SWAPPED = [138, 293, 317, 382, 417, 442, 647, 748]


@pytest.mark.parametrize("seed", SWAPPED)
def test_the_default_fit_is_as_good_as_the_best_random_start(seed):
    model = varied_model(seed)
    best = max(height(quiet_fit(model, start=s)) for s in random_starts(model, 8, seed))
    fit = quiet_fit(model)
    assert height(fit) > best - 0.01
    assert height(fit) > height(quiet_fit(model, starts=1)) + 5
    assert_array_equal(fit.params, quiet_fit(model).params)


def test_refits_and_updates_find_the_best_maximum_too():
    model = varied_model(748)
    fit, stuck = quiet_fit(model), quiet_fit(model, starts=1)
    last = model.data.time[-3:]
    alone = quiet_fit(model, time=model.data.time[:-1])
    assert_allclose(fit.one_step_ahead(last).params[-1], alone.params, atol=1e-3)
    assert stuck.update().loglik == pytest.approx(stuck.loglik)
    assert stuck.update(starts=None).loglik == pytest.approx(fit.loglik)


def test_a_start_of_the_users_is_the_only_one_unless_more_are_asked_for():
    model = varied_model(748)
    stuck = quiet_fit(model, starts=1)
    assert quiet_fit(model, start=stuck.params).loglik == pytest.approx(stuck.loglik)
    assert quiet_fit(model, start=stuck.params, starts=10).loglik > stuck.loglik + 5


def test_a_maximum_that_is_nearly_as_good_is_pointed_out():
    with pytest.warns(xh.ModelWarning, match="Another maximum is only 1.9.*in doubt"):
        fit = varied_model(487).fit()
    assert fit.converged
    assert "Another maximum" in fit.message


def test_plain_models_spend_no_further_start(basic):
    assert basic._record.estimate.passes == basic.model.fit(starts=1)._record.estimate.passes


@pytest.mark.parametrize("starts", [0, 1.5, 10**8])
def test_starts_is_checked(basic, starts):
    with pytest.raises(xh.ModelError, match="starts"):
        basic.update(starts=starts)
    assert np.isfinite(basic.update(starts=3).loglik)


@pytest.mark.parametrize("rung", ["three", "correlated"])
def test_more_starts_are_never_worse(measles, rung):
    ds = measles.isel(time=slice(62))
    model = ds.hhh4.model(**ladder.RUNGS[rung], family="negbin")
    heights = [quiet_fit(model, method="laplace", starts=k).loglik for k in (1, None, 2, 12)]
    assert heights == sorted(heights)


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning", "ignore::xhhh4.ConvergenceWarning")
@pytest.mark.parametrize("rung", ["one", "two", "shocks", "smooths"])
def test_a_rolling_prediction_does_not_depend_on_the_others_asked_for(measles, rung):
    ds = measles.isel(time=slice(62))
    fit = ds.hhh4.model(**ladder.RUNGS[rung], family="negbin").fit()
    among = fit.one_step_ahead(ds.time[48:]).predicted
    for times in ([51], [52], [50, 55, 61]):
        assert_array_equal(
            fit.one_step_ahead(ds.time[times]).predicted, among.sel(time=ds.time[times])
        )


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning", "ignore::xhhh4.ConvergenceWarning")
def test_nor_does_one_whose_only_slopes_are_endemic(measles):
    fit = measles.hhh4.model("season(2) + t + exposure(pop)", "1", "1", family="negbin").fit()
    among = fit.one_step_ahead(measles.time[8:30]).predicted
    for t in (22, 26, 29):
        assert_array_equal(fit.one_step_ahead(measles.time[[t]]).predicted[0], among[t - 8])
