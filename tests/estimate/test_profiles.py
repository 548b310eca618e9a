"""Profile limits, against refits with the parameter held at each."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support import measles_fit
from trials.intervals import counts

import xhhh4 as xh

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
FALL = 1.920729


def assert_falls(fit, table):
    limits = table[["lower", "upper"]].stack()
    limits = limits[np.isfinite(limits) & (limits != 0)]
    heights = [fit.model.fit(fixed={name: x}).loglik for (name, _), x in limits.items()]
    assert_allclose(fit.loglik - np.array(heights), FALL, atol=0.01)


def test_the_likelihood_falls_alike_at_each_limit():
    fit = measles_fit("powerlaw")
    table = fit.table(limits="profile")
    assert np.isfinite(table.drop("neweights.d")).all(axis=None)
    assert_falls(fit, table)
    assert_allclose(fit.table(True, limits="profile").lower.iloc[0], np.exp(table.lower.iloc[0]))


def test_so_does_the_integrated_likelihood():
    ds = counts(np.random.default_rng(1), 72, 6, yearly=0.4)
    fit = ds.hhh4.model("ri(by='year')", "1", family="negbin").fit()
    table = fit.table(limits="profile")
    assert np.isfinite(table).all(axis=None)
    assert_falls(fit, table)


def test_a_parameter_at_a_boundary_has_one_limit():
    ds = counts(np.random.default_rng(3), 60, 6, overdisp=1e-6)
    fit = ds.hhh4.model("1", "1", "1", lags=xh.GeometricLag(3), family="negbin").fit()
    table = fit.table(limits="profile")
    assert table.std_error[["ne.1", "lags.logit_p"]].isna().all()
    open_ends = [table.lower["ne.1"], table.upper["lags.logit_p"], table.lower["overdisp"]]
    assert_array_equal(open_ends, [-np.inf, np.inf, 0])
    assert np.isfinite(table[["lower", "upper"]]).sum(axis=None) == 2 * len(table) - 2
    assert_falls(fit, table)


def test_an_uncentred_trend_has_the_limits_of_a_centred_one():
    ds = counts(np.random.default_rng(1), 60, 3)
    near, far = (ds.hhh4.model(end, "1").fit() for end in ("I(t - 30)", "I(t + 5000)"))
    assert_falls(far, table := far.table(limits="profile"))
    assert_allclose(table.iloc[2], near.table(limits="profile").iloc[2], rtol=2e-3)


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
def test_a_deviation_has_its_limits_by_either_method():
    fit = measles_fit("ri").update(method="laplace")
    table = fit.variances(limits="profile")
    for (name, _), limit in table[["lower", "upper"]].stack().items():
        if limit > 0:
            held = fit.model.fit(method="laplace", priors={name: (np.log(limit), 1e-3)})
            # At the upper limits it takes the expected information, which `compare` allows for.
            heights = xh.compare({"free": fit, "held": held}).loglik
            assert heights["free"] - heights["held"] == pytest.approx(FALL, abs=0.01)
    assert (table.lower > 0).any()
    penalized = measles_fit("ri").variances(limits="profile")
    assert_allclose(penalized[["lower", "upper"]], table[["lower", "upper"]], rtol=0.01)


def test_a_vanished_deviation_has_an_upper_limit():
    fit = counts(np.random.default_rng(1), 60, 4).hhh4.model("ri(by='year')", "1", family="negbin")
    fit = fit.fit()
    assert fit.variances().upper.isna().all()
    ((name, (_, lower, upper)),) = fit.variances(limits="profile").iterrows()
    held = fit.model.fit(priors={name: (np.log(upper), 1e-3)})
    assert (lower, fit.loglik - held.loglik) == pytest.approx((0, FALL), abs=0.01)


def test_limits_of_correlated_effects_hold_their_estimates():
    table = measles_fit("ri_correlated").update(method="laplace").variances(limits="profile")
    assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
    assert table.lower["cor(ar,end)"] > 0


def test_held_parameters_and_bad_options(basic):
    table = basic.update(fixed={"ar.1": -0.5}).table(limits="profile")
    assert_array_equal(table.lower.isna(), table.index == "ar.1")
    with pytest.raises(xh.ModelError, match="limits.*profile"):
        basic.table(limits="profil")
    with pytest.raises(xh.ModelError, match="Amplitudes"):
        basic.table(amplitude_shift=True, limits="profile")
