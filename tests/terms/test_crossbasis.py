import pickle

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from panel import panel, panel_fit
from support import reference

import xhhh4 as xh
from xhhh4.design import deferred


@pytest.mark.parametrize("term", list(reference("dlnm")))
def test_coefficients_and_curves_are_those_of_dlnm(term):
    r, ds = reference("dlnm")[term], xh.datasets.load("campy_de").isel(time=slice(521))
    fit = ds.hhh4.model(f"{term} + christmas").fit()
    assert_allclose(fit.loglik, r["loglik"], rtol=1e-8)
    names = [f"end.{term.replace(' ', '')}[{name}]" for name in r["names"]]
    assert_allclose(fit.params.sel(parameter=names), r["coef"], atol=1e-6)
    for key, by_lag in (("all", False), ("by_lag", True)):
        curve = fit.effect("humidity", at=r["at"], reference=7, by_lag=by_lag)
        assert_allclose(curve.estimate, r[key], atol=1e-6)
        assert_allclose(curve.std_error, r[f"{key}_se"], rtol=1e-5)


SATURATED = "crossbasis(x, 3, df=1, min_lag=1)", "(lag(x) + lag(x, 2) + lag(x, 3))"
OF_COUNTS = (
    "crossbasis(log1p(observed), 2, df=1, min_lag=1)",
    "(log1p(lag(observed)) + log1p(lag(observed, 2)))",
)


@pytest.mark.parametrize(
    ("terms", "end", "ar"),
    [
        (SATURATED, "{} + x + exposure(1 + x^2) + ri(by='year')", "1"),
        (SATURATED, "{}*region", "{}"),
        (SATURATED, "by_unit(1) + {}:season(1)", "1"),
        (SATURATED, "{}:log1p(lag(observed))", None),
        (OF_COUNTS, "{} + crossbasis(x, 2)", None),
        (OF_COUNTS, "season(1) + x", "{}"),
    ],
)
def test_with_a_spline_for_each_lag_it_is_the_plain_lags(terms, end, ar):
    ds = panel().assign(x=panel().x.where(panel().x < 2.5).where(panel().time.dt.year < 2015, 0.3))
    ours, plain = (
        ds.hhh4.model(end.format(term), ar and ar.format(term), family="negbin").fit()
        for term in terms
    )
    assert ours.nobs == plain.nobs
    assert_allclose(ours.loglik, plain.loglik, atol=1e-6)
    xr.testing.assert_allclose(ours.components(), plain.components(), rtol=1e-4)
    paths = (
        fit.forecast(5, {"x": [1, -1, 0, 2, 1]}, n=3, seed=1, keep_means=True).conditional_mean
        for fit in (ours, plain)
    )
    assert_allclose(*paths, rtol=1e-4)


@given(st.integers(0, 5), st.integers(0, 4), st.integers(20, 40), st.integers(45, 70))
def test_knots_come_from_the_values_that_fitted_cells_read(least, more, first, stop):
    ds = panel().isel(unit=[0, 1])
    ds = ds.assign(observed=ds.observed.where(ds.time < ds.time[stop]))
    term = f"crossbasis(x,{least + more},min_lag={least})"
    fit = ds.hhh4.model(term).fit(ds.time[first:])
    read = ds.x[first - least - more : stop - least]
    assert_allclose(fit._record.design.learned[term], np.quantile(read, np.linspace(0, 1, 4)))


def test_rain_that_is_mostly_zero_still_gets_knots():
    ds = panel().assign(rain=(panel().x - 0.2).clip(0))
    assert ds.hhh4.model("crossbasis(rain, 2)").fit().converged


def test_a_model_stores_no_column_of_it():
    terms = "x + lag(x, 9)", "crossbasis(x, 9, df=6, lag_df=6)"
    plain, crossed = (panel().hhh4.model(term)._design for term in terms)
    more = len(pickle.dumps(crossed)) - len(pickle.dumps(plain))
    assert more < 4 * panel().x.nbytes


@pytest.mark.parametrize("kept_bytes", [0, 60_000, 10**9])
def test_blocks_and_what_is_kept_of_them_do_not_change_a_fit(kept_bytes, monkeypatch):
    formulas = "crossbasis(x, 3) + ri(by='year') + exposure(1 + x^2)", "crossbasis(x, 2, df=1) + t"
    whole = panel_fit(*formulas)
    parts = whole.components()
    monkeypatch.setattr("xhhh4.runtime._CELLS_PER_BLOCK", 150)
    monkeypatch.setattr(deferred, "_KEPT_BYTES", kept_bytes)
    fit = whole.model.fit()
    assert_allclose([fit.params, fit.std_errors], [whole.params, whole.std_errors], rtol=1e-5)
    xr.testing.assert_allclose(whole.components(), parts)


def test_inner_knots_alone_are_doubted_once():
    with pytest.warns(xh.ModelWarning, match="If these are the inner knots, add -"):
        model = panel().hhh4.model("crossbasis(x, 2, knots=[-0.5, 0.5])")
    model.fit().forecast(1, {"x": 0}, n=2)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("crossbasis(x)", "does not match the signature"),
        ("crossbasis(x, 1000000000000)", "leaves nothing"),
        ("crossbasis(x, 2, min_lag=3)", "max_lag .* at least 3"),
        ("crossbasis(x, 2, df=0)", "df in"),
        ("crossbasis(x, 1, lag_df=3)", "3 splines for 2 lags"),
        ("crossbasis(x, 6, lag_knots=[1, 3])", "begin with 0 and end with 6"),
        ("crossbasis(x, 6, lag_knots=[0, 0.1, 0.2, 0.3, 6])", "crowd"),
        ("crossbasis(x, 6, df=3, knots=[-3, 0, 3])", "its knots give 2"),
        ("crossbasis(x, 60, df=50, lag_df=50)", "1,000 columns"),
        ("crossbasis(x > 0, 2)", "only 2 values"),
        ("crossbasis(region, 2)", "holds text"),
        ("crossbasis(region == 'r1', 2)", "varies in time"),
        ("crossbasis(observed, 2)", "cannot explain itself"),
        ("crossbasis(log(x), 2)", "not a finite number"),
    ],
)
def test_refusals(term, message):
    with pytest.raises((xh.ModelError, xh.DataError), match=message):
        panel().hhh4.model(term).fit()
