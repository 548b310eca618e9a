import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import measles_data

import xhhh4 as xh

PARTIAL = "end.school[T.partial]"


@pytest.fixture(scope="module")
def schools():
    """The level that sorts first appears late."""
    state = np.where(np.arange(156) // 6 % 2, "partial", "open").astype(object)
    state[110:122] = "closed"
    rates = [{"open": 100, "partial": 70, "closed": 30}[s] for s in state]
    counts = np.random.default_rng(1).poisson(rates)
    return xr.Dataset(
        {"observed": ("time", counts), "school": ("time", state)}, {"time": range(156)}
    )


@pytest.mark.parametrize(
    "held", [{"fixed": {PARTIAL: -0.36}}, {"priors": {PARTIAL: (-0.36, 0.05)}}]
)
def test_held_contrasts_do_not_change_their_reference_in_silence(schools, held):
    early = schools.isel(time=slice(104)).hhh4.model("school").fit(**held)
    with pytest.warns(xh.ModelWarning, match="another first level"):
        whole = early.update(schools)
    with pytest.warns(xh.ConvergenceWarning, match="another first level"):
        rolling = whole.one_step_ahead([100, 130])
    assert rolling.predicted.notnull().values.ravel().tolist() == [False, True]


def test_rolling_estimates_are_against_one_reference(schools):
    rolling = schools.hhh4.model("school").fit().one_step_ahead([100, 130])
    assert_allclose(rolling.params.sel(parameter=PARTIAL), [np.nan, np.log(70 / 30)], atol=0.1)
    assert_allclose(rolling.predicted[:, 0], [100, 70], rtol=0.05)
    named = schools.hhh4.model("C(school, reference='open')").fit().one_step_ahead([100, 130])
    assert_allclose(named.params[:, -1], np.log(0.7), atol=0.05)


def test_refits_say_that_they_rescale_fixed_terms(schools):
    fit = schools.hhh4.model("scale(t)").fit(fixed={"end.scale(t)": -0.1})
    with pytest.warns(xh.ModelWarning, match="Each refit takes the centre"):
        fit.one_step_ahead([100])
    with pytest.warns(xh.ModelWarning, match="Each refit takes the centre"):
        fit.backtest([100], 1, n=5)


def test_a_loaded_basis_is_the_same(schools, tmp_path):
    schools.hhh4.model("poly(t, 2) + cr(t % 12, df=3)").fit().save(tmp_path / "fit.nc")
    fit = xh.load_fit(tmp_path / "fit.nc")
    assert_allclose(fit.update(fixed=fit.params).loglik, fit.loglik)


def test_priors_on_a_season_do_not_move_out_of_phase_in_silence():
    model, later = measles_data().hhh4.model("season(1)", "1"), {"time": slice(26, None)}
    model.fit(priors={"end.sin*": (0, 0.5)}).update(measles_data().isel(later))
    with pytest.warns(xh.ModelWarning, match="t counted from"):
        model.fit(priors={"end.sin*": (1, 0.5)}).update(measles_data().isel(later))


@pytest.mark.parametrize(("end", "name"), [("school", "end.1"), ("school * t", "end.t")])
def test_what_stands_for_the_first_level_is_held_too(schools, end, name):
    early = schools.isel(time=slice(104)).hhh4.model(end).fit(priors={name: (0, 9)})
    with pytest.warns(xh.ModelWarning, match=f"another first level.*{name}"):
        early.update(schools)


def test_rescaling_is_seen_after_the_first_origin(schools):
    fit = schools.hhh4.model("scale(t)").fit(range(100), fixed={"end.scale(t)": -0.1})
    fit.one_step_ahead([100, 130], "first")
    with pytest.warns(xh.ModelWarning, match="Each refit takes the centre"):
        fit.one_step_ahead([100, 130])
