import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from panel import panel, panel_fit

import xhhh4 as xh


def epidemic_fit(ds=None, time=None, **changes):
    arguments = {"end": "crossbasis(x, 2, df=2) + season(1)", "ar": "x", "family": "negbin"}
    return (panel() if ds is None else ds).hhh4.model(**arguments | changes).fit(time)


def test_without_transmission_it_is_the_usual_formula():
    fit = panel_fit("x + lag(x) + ri(by='year')")
    fitted = fit.components().fitted
    b = [float(fit.params.sel(parameter=name)) for name in ("end.x", "end.lag(x)")]
    excess = b[0] * (panel().x + 1) + b[1] * (panel().x.shift(time=1) + 1)
    for onward in (True, False):
        found = fit.attributable("x", -1, onward=onward)
        assert_allclose(found.expected, fitted)
        assert_allclose(found.cases, fitted * (1 - np.exp(-excess)))
        assert_allclose(found.fraction, found.cases.sum() / fitted.sum())


@pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ne": "lag(x)", "weights": xh.PowerLaw(3), "lags": xh.GeometricLag(2), "zi": "x"},
        {
            "ne": "1",
            "weights": xh.LogLinear({"one": panel().x[0].drop_vars("time")}, diagonal=False),
        },
    ],
)
def test_onward_cases_are_the_difference_of_exact_means(changes):
    ds = panel().assign(x=panel().x.where(panel().time > panel().time[1], 0.0))
    fit = epidemic_fit(ds, **changes)
    means = [fit.moments(ds.time[2:], future=x).predicted for x in (None, {"x": 0})]
    found = fit.attributable("x", 0)
    assert_allclose(found.expected, means[0])
    assert_allclose(found.cases, means[0] - means[1], atol=1e-9)


@pytest.mark.parametrize("onward", [True, False])
def test_narrow_limits_are_those_of_the_delta_method(onward):
    fit = epidemic_fit(end="x + I(x^2)")

    def log_left(values):
        given = fit.model.fit(fixed=dict(zip(fit.model.parameter_names, values)))
        return np.log1p(-given.attributable("x", 1, onward=onward, by="region").fraction.values)

    steps = 1e-5 * np.eye(fit.params.size)
    slopes = (
        np.array([log_left(fit.params.values + s) - log_left(fit.params.values - s) for s in steps])
        / 2e-5
    )
    error = np.sqrt(np.diag(slopes.T @ fit.cov.values @ slopes))
    found = fit.attributable("x", 1, onward=onward, level=1e-4, by="region")
    assert_allclose(
        np.log((1 - found.lower) / (1 - found.fraction)), 1.253314e-4 * error, rtol=1e-4
    )
    assert_allclose(
        np.log((1 - found.upper) / (1 - found.fraction)), -1.253314e-4 * error, rtol=1e-4
    )


@pytest.mark.parametrize("by", ["unit", "region", "year", "month", "time"])
def test_a_groups_fraction_is_the_ratio_of_its_sums(by):
    found = epidemic_fit().attributable("x", 1, by=by)
    labels = (
        panel()[by] if by in ("unit", "region") else found[by if by == "time" else f"time.{by}"]
    )
    cells = found[["cases", "expected"]].sum("time" if "unit" in labels.dims else "unit")
    sums = cells.groupby(labels.reset_coords(drop=True)).sum()
    assert_allclose(found.fraction, sums.cases / sums.expected)
    assert ((found.lower < found.fraction) & (found.fraction < found.upper)).all()


def test_the_covariate_itself_as_reference_gives_nothing_also_with_shocks():
    fit = epidemic_fit(end="x + ri('bym2') + ri(by='year')", ar="shocks()")
    found = fit.attributable("x", panel().x.isel(unit=slice(None, None, -1)))
    assert_allclose(found.cases, 0, atol=1e-9)
    assert_allclose([found.lower, found.upper], 0, atol=1e-9)
    assert_allclose(fit.attributable("x", 0, onward=False).expected, fit.components().fitted)


def test_a_reference_by_unit_changes_each_unit_alone():
    fit = epidemic_fit()
    found = fit.attributable("x", {str(u): k % 2 for k, u in enumerate(panel().unit.values)})
    for k in (0, 1):
        assert_allclose(found.cases[:, k::2], fit.attributable("x", k).cases[:, k::2])


def test_a_factor_takes_a_level():
    fit = panel_fit("region + walk(year)")
    found = fit.attributable("region", "r0", by="region")
    assert_allclose(found.fraction, 1 - np.exp(-np.append(0, fit.params[1:4])), atol=1e-12)


def test_limits_hold_the_fraction_of_each_slope_within_its_own_limits():
    # At the mean of the covariate, the fraction is a parabola in the slope.
    z = np.random.default_rng(3).normal(size=panel().x.shape)
    fit = (
        panel()
        .assign(z=(("time", "unit"), z - z[1:].mean()))
        .hhh4.model("z", family="negbin")
        .fit()
    )
    slopes = np.linspace(*fit.table().loc["end.z", ["lower", "upper"]], 201)
    fractions = 1 - 1 / np.exp(slopes[:, None] * (z[1:] - z[1:].mean()).ravel()).mean(1)
    found = fit.attributable("z", 0)
    assert_allclose([found.lower, found.upper], [fractions.min(), fractions.max()], atol=1e-6)


def test_a_climatology_is_matched_by_month():
    fit, usual = epidemic_fit(), panel().x.groupby("time.month").mean()
    spread = usual.sel(month=panel().time.dt.month).drop_vars("month")
    xr.testing.assert_equal(fit.attributable("x", usual[::-1]), fit.attributable("x", spread))


@pytest.mark.parametrize("end", ["ri(by='region')", "slope(x, by='region')"])
def test_all_cells_may_move_to_one_level_of_a_random_term(end):
    found = panel_fit(end).attributable("region", "r0", by="region")
    assert_allclose(found.fraction[0], 0, atol=1e-12)
    assert found.fraction[1:].all()


def test_a_reference_in_other_units_is_doubted():
    with pytest.warns(xh.DataWarning, match="reference 273 lies far outside"):
        panel_fit("x").attributable("x", 273)


def test_a_walk_over_classes_of_the_covariate_is_read_at_the_reference():
    fit = panel_fit("walk(floor(x))")
    logs = fit.effect("x", at=panel().x[1:].values, reference=0.5).estimate.values
    found = fit.attributable("x", 0.5)
    assert_allclose((found.cases / found.expected).values.ravel(), -np.expm1(-logs), atol=1e-12)
    assert found.lower < found.fraction < found.upper


def test_missing_counts_are_run_through_and_not_counted():
    observed = panel().observed.astype(float)
    observed[30, 2] = observed[1, 3] = np.nan
    fit = epidemic_fit(panel().assign(observed=observed))
    found = fit.attributable("x", 1)
    xr.testing.assert_equal(found.cases.isnull(), fit.components().fitted.isnull())
    assert_allclose(found.fraction, epidemic_fit().attributable("x", 1).fraction, rtol=0.03)


def test_gaps_in_the_covariate_or_the_reference_are_said():
    x = panel().x.copy()
    x[30, 2] = np.nan
    with pytest.warns(xh.DataWarning, match="missing for 3 cells between the fitted"):
        assert np.isfinite(epidemic_fit(panel().assign(x=x)).attributable("x", 1).lower)
    with pytest.warns(xh.DataWarning, match="lacks values at 60 of the times"):
        found = epidemic_fit().attributable("x", 0 * panel().x[60:])
    assert not found.cases[:58].any()


def test_an_epidemic_that_the_means_do_not_follow_is_doubted():
    model = panel().hhh4.model("x", "1", family="negbin")
    with pytest.warns(xh.ModelWarning, match="of that other epidemic"):
        model.fit(fixed={"ar.1": 0.02, "end.1": 1}).attributable("x", 0)


def test_merging_adds_the_cases_up():
    found = epidemic_fit().attributable("x", 1).assign(region=panel().region)
    merged = found.hhh4.aggregate(10, "region")
    assert "fraction" not in merged
    assert_allclose(
        [merged.cases.sum(), merged.expected.sum()], [found.cases.sum(), found.expected.sum()]
    )


@pytest.mark.parametrize(
    ("end", "arguments", "message"),
    [
        ("x", {"name": "X"}, "Did you mean 'x'"),
        ("x + t", {"name": "t"}, "no covariate"),
        ("log1p(lag(observed))", {"name": "observed"}, "no covariate"),
        ("x + log1p(lag(observed))", {}, "onward=False"),
        ("x", {"reference": None}, "must be a value"),
        ("x", {"reference": np.nan}, "must be a value"),
        ("x", {"reference": "low"}, "x in reference must hold numbers"),
        ("x", {"reference": xr.DataArray([0, 1], dims="member")}, "dim 'member'"),
        ("x", {"by": "x"}, "variable on unit or time"),
        ("log(x + 5)", {"reference": -5}, "not a finite number"),
        ("ri(by='region') + x", {"name": "region", "reference": "r9"}, "levels of end.ri"),
        ("ri(by=['region', 'year'])", {"name": "region", "reference": "r9"}, "levels of end.ri"),
        ("region", {"name": "region", "reference": "r9"}, "end.region"),
    ],
)
def test_refusals(end, arguments, message):
    with pytest.raises((xh.ModelError, xh.DataError), match=message):
        panel_fit(end).attributable(**{"name": "x", "reference": 0} | arguments)


def test_a_climatology_that_fits_two_kinds_of_month_is_said():
    fiscal = panel().assign(month=("time", (panel().time.dt.month.values - 7) % 12 + 1))
    with pytest.warns(xh.DataWarning, match="own variable 'month', and not by the calendar's"):
        epidemic_fit(fiscal).attributable("x", fiscal.x.groupby("time.month").mean())


def test_an_attribution_can_be_aggregated_twice():
    result = epidemic_fit().attributable("x", -1).assign(region=panel().region)
    regions = result.isel(time=slice(-24, None)).hhh4.aggregate(by="region")
    assert_allclose(regions.hhh4.aggregate(12).cases.sum(), result.cases[-24:].sum())
