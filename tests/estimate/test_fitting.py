import numpy as np
import pandas as pd
import pytest
import synthetic
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from support import TREND, measles_data, measles_fit, measles_model

import xhhh4 as xh
from xhhh4.estimate import optimiser


@given(st.floats(-8, 8), st.floats(-1e3, 1e3))
def test_scale_and_origin_of_a_covariate_leave_the_maximum(power, shift):
    ds = measles_data().assign(x=("time", (np.arange(104) + 100 * shift) * 10**power))
    fit, basic = measles_model(ds, end="x + season(1) + exposure(pop)").fit(), measles_fit("basic")
    assert fit.loglik == pytest.approx(basic.loglik, abs=1e-5)
    for name in ("params", "std_errors"):
        ours, theirs = getattr(fit, name).to_series(), getattr(basic, name).to_series()
        assert ours["end.x"] * 10**power == pytest.approx(theirs["end.t"], rel=1e-3)


def test_exposure_in_persons_needs_no_start_values(measles, basic):
    fit = measles_model(measles.assign(pop=measles.pop * 2.5e6)).fit()
    assert fit.loglik == pytest.approx(basic.loglik, abs=1e-6)


@given(st.lists(st.floats(-8, 8), min_size=4, max_size=4))
def test_poor_start_values_reach_the_maximum(values):
    start = dict(zip(["ar.1", "ne.1", "end.1", "overdisp"], [*values[:3], np.exp(values[3])]))
    fit = measles_model().fit(start=start)
    assert fit.loglik == pytest.approx(measles_fit("basic").loglik, abs=1e-6)


def test_fixed_parameters_are_held_and_not_counted(basic):
    fit = measles_model().fit(fixed={"end.t": 0, "overdisp": 2})
    assert fit.params.sel(parameter=["end.t", "overdisp"]).values == pytest.approx([0, 2])
    assert fit.std_errors.isnull().sum() == 2
    assert fit.df == basic.df - 2
    without = measles_model(end="season(1) + exposure(pop)").fit(fixed={"overdisp": 2})
    assert fit.loglik == pytest.approx(without.loglik)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"ar1": 0}}, "Did you mean 'ar.1'"),
        ({"fixed": {"overdisp": 0}}, "family='poisson'"),
        ({"start": {"ar.1": np.nan}}, "finite"),
        ({"start": [0, 1]}, "must map parameter names"),
    ],
)
def test_bad_start_and_fixed(options, message):
    with pytest.raises(xh.ModelError, match=message):
        measles_model().fit(**options)


def test_positive_counts_need_a_positive_mean():
    with pytest.raises(xh.ModelError, match=r"mean must be zero, first at time=2001-\S+, unit="):
        measles_model(end=None).fit()


@pytest.mark.parametrize("zi", [None, "1"])
def test_an_endemic_exposure_of_zero_is_seen_beside_extra_zeros(zi):
    ds = measles_data()
    ds = ds.assign(open=ds.name != "LK Leer")
    with pytest.raises(xh.ModelError, match="mean must be zero"):
        measles_model(ds, end="exposure(open)", ne=None, zi=zi).fit()


@pytest.mark.parametrize("dtype", [np.int16, float, object])
def test_a_model_holds_its_counts_once_and_hands_out_copies(dtype):
    ds = measles_data().assign(observed=measles_data().observed.astype(dtype))
    model = measles_model(ds)
    assert np.shares_memory(model._data.observed.values, model._design.frame.counts)
    shown = model.fit().update(ne=None).model.data
    xr.testing.assert_identical(shown, ds)
    assert shown.observed.dtype == dtype
    assert shown.observed.encoding == ds.observed.encoding
    ds.observed[:], model.data.observed[:] = 0, 0
    assert_allclose(model.fit().loglik, measles_fit("basic").loglik)


def test_nothing_to_fit(measles):
    with pytest.raises(xh.DataError, match=r"end\.x has no value in any cell"):
        measles_model(measles.assign(x=measles.pop * np.nan), end="x").fit()
    with pytest.raises(xh.DataError, match="No cell can be fitted"):
        measles_model(measles).fit(measles.time[:1])


def islands():
    """A lattice cut into two parts and a lone unit, with CAR effects in the truth."""
    ds = synthetic.lattice(5, 6, 150, connectivity=4)
    ds = ds.isel(unit=((ds.x != 2) & ((ds.x + ds.y != 8) | (ds.x < 4))).values)
    effects = {"end": (0.3 * np.sin(ds.x + ds.y)).values}
    return synthetic.simulated(ds, {"end.1": 1, "ar.1": -1}, 1, effects, end="ri()", ar="1")


def test_car_effects_on_islands_equal_a_dense_calculation():
    ds = islands()
    fit = ds.hhh4.model("ri('car')").fit()
    adjacent = (ds.hhh4.adjacency_order() == 1).values * 1.0
    sizes, vectors = np.linalg.eigh(np.diag(adjacent.sum(0)) - adjacent)
    assert (sizes < 1e-9).sum() == 3
    # In this basis the effects are independent, and sum to zero in each part.
    basis = vectors[:, 3:] / np.sqrt(sizes[3:])
    effects, variance = fit.random_effects().values[0], fit.random_cov.item()
    b = np.linalg.lstsq(basis, effects)[0]
    assert_allclose(basis @ b, effects, atol=1e-10)
    cells, x = fit.components().sum("time"), np.column_stack([np.ones(len(basis)), basis])
    penalty = np.diag([0, *[1 / variance] * b.size])
    assert_allclose(x.T @ (cells.observed - cells.fitted).values, [0, *b / variance], atol=1e-3)
    information = x.T @ (cells.fitted.values[:, None] * x) + penalty
    inverse = np.linalg.inv(information)
    assert_allclose(fit.std_errors, np.sqrt(inverse[0, 0]), rtol=1e-6)
    assert_allclose(variance, (b @ b + np.trace(inverse[1:, 1:])) / b.size, rtol=1e-4)
    marginal = b.size * np.log(variance) + b @ b / variance + np.linalg.slogdet(information)[1]
    assert_allclose(fit.marginal_loglik, -marginal / 2, rtol=1e-7)


def test_noise_in_the_last_variance_steps_causes_no_second_attempt(monkeypatch):
    monkeypatch.setattr(optimiser, "SHARES", optimiser.SHARES[:1])
    ds, model, _ = synthetic.random_intercept_case(50, 60, 520)
    assert ds.hhh4.model(**model).fit().converged


def steady(counts):
    return xr.Dataset({"observed": (("time", "unit"), counts)}).assign_coords(
        time=pd.date_range("2020-01-06", periods=len(counts), freq="7D")
    )


UNDERDISPERSED = steady(np.random.default_rng(0).binomial(20, 0.5, (200, 6)))
ALTERNATING = steady(np.tile([[2], [9]], (50, 2)))


def next_door_only():
    ds = synthetic.lattice(1, 12, 300)
    ds = synthetic.simulated(ds, {"end.1": 0, "ne.1": -1}, 3, ne="1")
    # A cell's count falls with those two steps away, which no decay can express.
    far = ds.observed.roll(unit=2).shift(time=1, fill_value=0)
    ds["observed"] = (ds.observed - (far > 3)).clip(0)
    return ds.hhh4.model(ne="1", weights=xh.PowerLaw(2, log=True, normalize=False))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: UNDERDISPERSED.hhh4.model(family="negbin"), "'overdisp'.*family='poisson'"),
        (lambda: UNDERDISPERSED.hhh4.model("ri()"), r"variance of end.ri\(iid\) vanishes.*'1'"),
        (lambda: ALTERNATING.hhh4.model(ar="1"), "'ar.1': the ar component vanishes.*ar=None"),
        (lambda: measles_model(end="by_unit(1)"), r"'end.1.03401'.*no cases.*ri\(\)"),
        (lambda: measles_model(end=f"{TREND} + I(2*t + 1)"), r"collinear with 'end.1', 'end.t'"),
        (lambda: measles_model(end=f"{TREND} + I(0*t)"), "No fitted cell depends on"),
        (next_door_only, "'neweights.logd': runs away.*Adjacency"),
    ],
)
def test_without_an_interior_maximum_the_warning_names_parameter_and_remedy(model, message):
    with pytest.warns(xh.ConvergenceWarning, match=message):
        fit = model().fit()
    assert not fit.converged
    assert "Not converged" in str(fit.summary())
    assert np.isfinite(fit.components().fitted).all()
    assert fit.update(end="1", ar=None, ne=None, family="poisson").converged


def test_counts_that_are_all_zero():
    with pytest.warns(xh.ConvergenceWarning, match="no cases"):
        fit = steady(np.zeros((30, 2))).hhh4.model(ar="1", family="negbin").fit()
    assert fit.loglik == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize("formula", [". + t", "t + .", "(.) + t"])
def test_an_update_keeps_a_written_intercept(formula):
    fit = measles_model(end="1 + by_unit(1, units=['03457'])").fit()
    assert "end.1" in fit.update(end=formula).params.parameter


def test_an_update_says_when_the_period_has_changed_under_its_priors():
    ds = measles_data()
    fit = measles_model().fit(priors={"end.sin(2*pi*t/52)": (0, 0.01)})
    with pytest.warns(xh.ModelWarning, match="period of season.. was 52, and is 52.1775"):
        fit.update(ds.assign_coords(time=ds.time.values))


def test_seasonal_effects_name_the_interactions_that_they_leave_out():
    with pytest.warns(xh.ModelWarning, match="leave out"):
        measles_model(end="season(1)*I(t/100)").fit().seasonal_effects()


def test_seasonal_effects_name_waves_in_other_spellings():
    with pytest.warns(xh.ModelWarning, match="leave out"):
        measles_model(end="season(1) + sin(2*pi*2*t/52)").fit().seasonal_effects()


def test_an_update_that_brings_by_unit_keeps_a_written_intercept():
    fit = measles_model(end="1 + t").fit().update(end="by_unit(1, units=['03457']) + .")
    assert "end.1" in fit.params.parameter


def test_an_update_says_that_none_frees_nothing():
    fit = measles_model().fit(fixed={"ar.1": -1})
    with pytest.warns(xh.ModelWarning, match="say fixed={}"):
        fit.update(fixed=None)
    assert fit.update(fixed={}).loglik == pytest.approx(measles_fit("basic").loglik)


def test_an_update_says_when_t_has_moved_under_fixed_terms():
    fit = measles_fit("basic")
    with pytest.warns(xh.ModelWarning, match="t counted from 2001-01-01"):
        fit.update(measles_data().isel(time=slice(26, None)), fixed=fit.params)


def test_an_update_says_that_random_effects_can_undo_a_scenario():
    fit = measles_data().hhh4.model("season(1) + ri()", "1", family="negbin").fit()
    fit.update(fixed=fit.params)
    values = fit.params.to_series().to_dict()
    values["end.ri(iid)"] -= np.log(2)
    with pytest.warns(xh.ModelWarning, match="can undo the change to 'end.ri"):
        fit.update(fixed=values)
    fit = fit.update(end=". + Sprop")
    with pytest.warns(xh.ModelWarning, match="can undo the change to the data"):
        fit.update(measles_data().assign(Sprop=measles_data().Sprop / 2), fixed=fit.params)


@pytest.mark.parametrize("term", ["center(Sprop)", "scale(2 * Sprop^2):t", "bs(Sprop, df=3)"])
def test_an_update_says_when_fixed_terms_are_centred_anew(term):
    ds = measles_data()
    fit = ds.hhh4.model(term, "1", family="negbin").fit()
    fit.update(ds, fixed=fit.params)
    with pytest.warns(xh.ModelWarning, match="taken anew from these data"):
        fit.update(ds.assign(Sprop=ds.Sprop + 0.02), fixed=fit.params)


def test_random_effects_can_also_undo_a_change_to_the_weights():
    ds = measles_data().assign(open=1 + 0 * measles_data()["pop"])
    weights = xh.Adjacency(then_scale="open")
    fit = ds.hhh4.model("season(1)", "1", "ri()", weights=weights, family="negbin").fit()
    with pytest.warns(xh.ModelWarning, match="can undo the change to the data"):
        fit.update(ds.assign(open=ds.open / 2), fixed=fit.params)


@pytest.mark.parametrize("held", [{"priors": {"ar.1": (-1, 0.05)}}, {"fixed": {"ar.1": -1}}])
def test_an_update_says_when_it_renames_what_was_held(held):
    fit = measles_data().hhh4.model("season(1)", "1", family="negbin").fit(**held)
    with pytest.warns(xh.ModelWarning, match="on 'ar.1' held parameters that the model no"):
        renamed = fit.update(ar=". + ri()")
    assert "ar.1" not in str(renamed.summary())
