"""Series in lock-step get what each would get alone."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import influenza_data
from synthetic import separate_series

import xhhh4 as xh
from xhhh4.many import fitting

pytestmark = pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")


def awkward_series():
    """Beside plain ones: no cases, no counts, gaps, a short one, and covariates of no use."""
    ds = separate_series(24, 110)
    counts, x = ds.observed.values.astype(float), ds.x.values
    counts[:, 0], counts[:, 1], counts[:, 2], counts[40:, 3] = 0, np.nan, 7, np.nan
    counts[[20, 21, 70], 4] = counts[-2:, 5] = x[30:33, 6] = np.nan
    counts[:, 7] = np.random.default_rng(0).poisson(4, 110)
    counts[:, 8] *= 10**6
    x[:, 9], x[:, 10], x[50, 11] = 0, 2, -9
    ds["pop"][12] = 0
    return ds.assign(observed=(ds.observed.dims, counts))


def assert_as_alone(monkeypatch, ds, model, options):
    """Returns how many series the lock-step took."""
    taken, plain = [], fitting.plain_outcomes
    monkeypatch.setattr(fitting, "plain_outcomes", lambda *a: taken.append(plain(*a)) or taken[-1])
    fits = ds.hhh4.fit_each("unit", **model, **options)
    tables = {
        name: getattr(fits, name) for name in ("message", "params", "std_errors", "aic", "bic")
    }
    for k, label in enumerate(ds.unit.values.tolist()):
        try:
            alone = ds.isel(unit=[k]).hhh4.model(**model).fit(**options)
        except (xh.DataError, xh.ModelError) as error:
            alone = str(error)
        if isinstance(alone, str):
            assert fits.failed[label] == alone
            continue
        assert tables["message"].values[k] == alone.message
        for name in ("params", "std_errors"):
            wanted = getattr(alone, name)
            assert_allclose(tables[name][k].sel(parameter=wanted.parameter), wanted, 1e-6, 1e-8)
        fit = fits[label]
        found = [tables["aic"][k], tables["bic"][k], fit.loglik, fit.nobs, fit.df]
        assert_allclose(found, [alone.aic, alone.bic, alone.loglik, alone.nobs, alone.df], 1e-9)
    return sum(map(len, taken))


BASIC = {"end": "season(1) + x", "ar": "1", "family": "negbin"}
TOGETHER = {
    "basic": ({}, {}),
    "poisson": ({"family": "poisson"}, {}),
    "no ar": ({"ar": None}, {}),
    "exposure": ({"end": "t + exposure(pop)"}, {}),
    "undefined cells": ({"end": "log(x + 5) + lag(x, 3)"}, {}),
    "no intercept": ({"end": "0 + I(1 + t / 100)"}, {}),
    "fixed lags": ({"lags": xh.FixedLag([2, 1])}, {}),
    "counts in a term": ({"end": "log1p(lag(observed, 2))"}, {}),
    "knots in time": ({"end": "bs(t, df=4) + x"}, {"time": slice(None, "2016-10-01")}),
    "levels in time": ({"end": "C(year)"}, {}),
    "fixed": ({}, {"fixed": {"end.x": 0.1, "overdisp": 0.3}}),
    "priors": ({}, {"priors": {"ar.1": (-1, 0.5), "overdisp": (1, 1), "end.x": (0, 1)}}),
}
APART = {
    "own scales": ({"end": "scale(x)"}, {}),
    "own knots": ({"end": "ns(x, df=2)"}, {}),
    "unit covariate": ({"end": "log1p(pop)"}, {}),
    "by unit": ({"end": "by_unit(1)", "overdisp_by": "unit"}, {}),
    "roles to trade": ({"ar": "x"}, {}),
    "estimated lags": ({"lags": xh.GeometricLag(2)}, {}),
    "extra zeros": ({"zi": "1", "ar": None}, {}),
    "start": ({}, {"start": {"ar.1": -1}}),
}


@pytest.mark.parametrize("name", [*TOGETHER, *APART])
def test_awkward_series(monkeypatch, name):
    model, options = (TOGETHER | APART)[name]
    taken = assert_as_alone(monkeypatch, awkward_series(), BASIC | model, options)
    assert taken >= 9 if name in TOGETHER else taken == 0


def test_real_districts_with_few_cases(monkeypatch):
    ds = influenza_data().isel(unit=slice(50))
    assert assert_as_alone(monkeypatch, ds, BASIC | {"end": "season(1) + t"}, {}) > 35


def test_a_further_dim_of_single_series_goes_in_lockstep_too(monkeypatch):
    ds = separate_series(10, 80)
    wanted = ds.hhh4.fit_each("unit", "x + exposure(pop)").params
    monkeypatch.setattr(fitting, "fitted", None)
    countries = ds.set_coords("pop").rename(unit="country")
    for data in (
        countries,
        countries.assign(observed=countries.observed.expand_dims(unit=["all"])),
    ):
        assert_allclose(data.hhh4.fit_each("country", "x + exposure(pop)").params, wanted)


def test_a_bad_count_costs_only_its_own_series():
    ds = separate_series(10, 60)
    ds["observed"][5, 3] = -1
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = ds.hhh4.fit_each("unit")
    assert (list(fits.failed), len(caught)) == ([3], 1)
    assert "negative count" in fits.failed[3]
