import numpy as np
import pytest
from numpy.testing import assert_allclose
from panel import panel, panel_fit

import xhhh4 as xh


def test_terms_and_lags_add_up_with_their_covariance():
    fit, at = (
        panel_fit("x + I(x^2) + past(x, 2, 3) + exposure(exp(x/10)) + season(1)"),
        np.array([-1, 0.5, 2]),
    )
    names = ["end.x", "end.I(x^2)", "end.past(x,2,3)"]
    rows = np.column_stack([at - 0.5, at**2 - 0.25, 2 * (at - 0.5)])
    beta, cov = fit.params.sel(parameter=names), fit.cov.sel(parameter=names, parameter2=names)
    curve = fit.effect("x", at=at, reference=0.5, level=0.9)
    assert_allclose(curve.estimate, rows @ beta.values + (at - 0.5) / 10, atol=1e-12)
    assert_allclose(curve.std_error, np.sqrt(np.diag(rows @ cov.values @ rows.T)))
    assert_allclose(curve.upper - curve.estimate, 1.644854 * curve.std_error, rtol=1e-6)
    by_lag = fit.effect("x", at=at, reference=0.5, by_lag=True)
    assert by_lag.lag.values.tolist() == [0, 2, 3]
    assert_allclose(by_lag.estimate.sum("lag"), curve.estimate, atol=1e-12)


@pytest.mark.parametrize(
    "term", ["smooth(x)", "bs(x, df=4)", "ns(scale(x), df=3)", "walk(floor(x))"]
)
def test_without_a_reference_it_is_the_centred_log_rate(term):
    fit = panel_fit(term)
    logs = np.log(fit.components().fitted).values.ravel()
    curve = fit.effect("x", at=panel().x[1:].values)
    assert_allclose(curve.estimate, logs - logs.mean(), atol=1e-9)
    assert fit.effect("x").sizes == {"x": 100}


def test_levels_are_the_default_grid():
    fit = panel_fit("region + walk(year)")
    regions = fit.effect("region", reference="r0").estimate
    assert_allclose(regions.sel(region=["r1", "r2", "r3"]), fit.params[1:4])
    years, latent = fit.effect("year", reference=2011), fit.latent()["end.walk(year)"].estimate
    assert_allclose(years.estimate, latent - latent[0], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "name", "given"),
    [
        ("x*region", "x", {"region": "r1"}),
        ("x:season(1)", "x", {"t": 3}),
        ("by_unit(x)", "x", {"unit": "u01"}),
        ("walk(month, cyclic=True, by='region')", "month", {"region": "r1"}),
    ],
)
def test_what_it_depends_on_must_be_given(formula, name, given):
    fit = panel_fit(formula)
    with pytest.raises(xh.ModelError, match=f"depends on '{next(iter(given))}'"):
        fit.effect(name)
    at_unit = {"unit": "u01"} | ({"t": 3} if "t" in given else {})
    assert_allclose(*(fit.effect(name, given=each).estimate for each in (given, at_unit)))
    if "t" not in given:
        values = panel().x[1:, 1] if name == "x" else panel().time.dt.month[1:]
        curve = fit.effect(name, at=values, reference=values[0], given=given).estimate
        logs = np.log(fit.components().fitted[:, 1].values)
        assert_allclose(curve, logs - logs[0], atol=1e-9)


def test_a_random_slope_counts_only_for_a_given_level():
    fit = panel_fit("slope(I(9*x))")
    mean, own = (fit.effect("x", at=1 / 9, reference=0, given=g) for g in (None, {"unit": "u05"}))
    assert_allclose(mean.estimate, fit.params[1])
    assert_allclose(own.estimate - mean.estimate, fit.latent()["end.slope(I(9*x))"].estimate[5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"name": "x"}, "Choose one with component"),
        ({"name": "yeer"}, "Did you mean 'year'"),
        ({"name": "year", "component": "ar"}, "No term of ar"),
        ({"name": "year", "at": [2030]}, "no value at '2030'"),
        ({"name": "year", "reference": [2011, 2012]}, "single value"),
        ({"name": "year", "at": ["a"]}, "values of its variable"),
        ({"name": "year", "given": {"z": 1}}, "given cannot hold 'z'"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(xh.ModelError, match=message):
        panel_fit("x + walk(year)", "x").effect(**arguments)


def test_a_level_that_a_map_lacks_has_no_effect_but_an_island_has_zero():
    fit = panel_fit("ri('car', by=['unit', 'year'])", islands=True)
    assert (fit.effect("year", given={"unit": "u00"}).estimate == 0).all()
    with pytest.raises(xh.ModelError, match="no value at '2030'"):
        fit.effect("year", at=2030, given={"unit": "u01"})


def test_a_unit_without_the_coefficient_has_no_effect():
    curve = panel_fit("by_unit(x, units=['u01'])").effect("x", given={"unit": "u02"})
    assert (curve.to_dataarray() == 0).all()
