"""Random and penalised terms against Laplace's approximation written out with dense matrices."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse.csgraph
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose
from panel import MONTHS, panel, panel_fit
from support import reference

import xhhh4 as xh
from xhhh4.estimate.objective import elimination

UNIT, TIME = (index[:, 1:].ravel() for index in np.indices((12, MONTHS)))
REGION, YEAR, MONTH = UNIT % 4, TIME // 12, TIME % 12
X, Y = (panel()[name].values[TIME, UNIT] for name in ("x", "observed"))


def scaled_inverse(precision):
    covariance = np.linalg.pinv(precision, 1e-10, hermitian=True)
    return covariance / scipy.stats.gmean(np.diag(covariance))


def on_map(scaled):
    adjacent = (panel(islands=True).hhh4.adjacency_order() == 1).values * 1.0
    laplacian, result = np.diag(adjacent.sum(0)) - adjacent, np.zeros((12, 12))
    part = scipy.sparse.csgraph.connected_components(adjacent)[1]
    for k in set(part):
        at = np.ix_(part == k, part == k)
        if not scaled:
            result[at] = np.linalg.pinv(laplacian[at], 1e-10)
        else:
            result[at] = scaled_inverse(laplacian[at]) if (part == k).sum() > 1 else 1
    return result


def walk(size, order, cyclic=False):
    ring = np.linalg.matrix_power(np.roll(np.eye(size), 1, 1) - np.eye(size), order)
    differences = ring if cyclic else np.diff(np.eye(size), order, axis=0)
    return scaled_inverse(differences.T @ differences)


def bym2(sd, mixing):
    return sd**2 * ((1 - mixing) * np.eye(12) + mixing * on_map(scaled=True))


def both(a, b, rho):
    return np.kron([[a * a, rho * a * b], [rho * a * b, b * b]], np.eye(12))


def ones(level):
    return np.eye(level.max() + 1)[level]


def each(count, covariance):
    return np.kron(np.eye(count), covariance)


# The fixed columns besides the intercept, the random ones, and their covariance from variances().
CASES = {
    "ri(by=['region', 'year'])": ([], ones(REGION * 6 + YEAR), lambda sd: sd**2 * np.eye(24)),
    "ri('bym2')": ([], ones(UNIT), bym2),
    "ri('bym2', by=['unit', 'year'])": ([], ones(YEAR * 12 + UNIT), lambda *v: each(6, bym2(*v))),
    "ri('car', by=['unit', 'year'])": (
        [],
        ones(YEAR * 12 + UNIT),
        lambda sd: each(6, sd**2 * on_map(scaled=False)),
    ),
    "slope(I(100*x), by='year')": (
        [100 * X],
        ones(YEAR) * 100 * X[:, None],
        lambda sd: sd**2 * np.eye(6),
    ),
    "ri(corr='all') + slope(I(x/50), corr='all')": (
        [X / 50],
        np.hstack([ones(UNIT), ones(UNIT) * X[:, None] / 50]),
        both,
    ),
    "walk(year)": ([], ones(YEAR), lambda sd: sd**2 * walk(6, 1)),
    "walk(month, order=2)": ([MONTH - 5.5], ones(MONTH), lambda sd: sd**2 * walk(12, 2)),
    "walk(t)": ([], ones(TIME - 1), lambda sd: sd**2 * walk(MONTHS - 1, 1)),
    "walk(month, cyclic=True, order=2, by='region')": (
        [],
        ones(REGION * 12 + MONTH),
        lambda sd: each(4, sd**2 * walk(12, 2, cyclic=True)),
    ),
}


def laplace(fixed, columns, covariance, overdisp):
    """The integrated log-likelihood, and the mode."""
    sizes, axes = np.linalg.eigh(covariance)
    root = axes * np.sqrt(np.abs(sizes))
    loads, u, size = columns @ root, np.zeros(len(root)), 1 / overdisp
    for _ in range(30):
        mean = np.exp(fixed + loads @ u)
        information = loads.T * (size * mean * (size + Y) / (size + mean) ** 2) @ loads
        matrix = information + np.eye(u.size)
        u += np.linalg.solve(matrix, loads.T @ (size * (Y - mean) / (size + mean)) - u)
    loglik = scipy.stats.nbinom.logpmf(Y, size, size / (size + mean)).sum()
    return loglik - u @ u / 2 - np.linalg.slogdet(matrix)[1] / 2, root @ u


@pytest.mark.parametrize("formula", CASES)
def test_a_term_is_the_model_that_the_manual_states(formula):
    fit, (fixed, columns, covariance) = panel_fit(formula, islands=True), CASES[formula]
    assert fit.converged, fit.message
    *beta, overdisp = fit.params.values
    offset, variances = np.column_stack([np.ones(Y.size), *fixed]) @ beta, fit.variances().estimate
    loglik, mode = laplace(offset, columns, covariance(*variances), overdisp)
    assert fit.loglik == pytest.approx(loglik, abs=1e-5)
    assert_allclose(
        np.log(fit.components().fitted.T).values.ravel(), offset + columns @ mode, atol=1e-4
    )
    for factor in (0.95, 1.05):
        moved = covariance(variances.iloc[0] * factor, *variances.iloc[1:])
        assert laplace(offset, columns, moved, overdisp)[0] < loglik + 1e-4


@pytest.mark.parametrize(
    "formula", ["ri(by=['region', 'year'])", "walk(month, order=2)", "ri('bym2')"]
)
def test_latent_gives_the_effects_by_label(formula):
    fit = panel_fit(formula, islands=True)
    (effects,), ds = fit.latent().values(), panel()
    labels = {
        "unit": ds.unit,
        "region": ds.region,
        "year": ds.time.dt.year,
        "month": ds.time.dt.month,
    }
    at_cells = effects.estimate.sel({dim: labels[dim] for dim in effects.dims})
    assert np.abs(np.log(fit.components().fitted) - fit.params[0] - at_cells).max() < 1e-9
    assert (effects.std_error > 0).all()


def test_errors_and_degrees_of_freedom_follow_from_the_dense_information():
    fit = panel().hhh4.model("walk(year)").fit(method="penalized")
    sizes, axes = np.linalg.eigh(fit.variances().estimate.item() ** 2 * walk(6, 1))
    root = axes[:, 1:] * np.sqrt(sizes[1:])
    columns = np.column_stack([np.ones(Y.size), ones(YEAR) @ root])
    information = columns.T * fit.components().fitted.T.values.ravel() @ columns
    covariance = np.linalg.inv(information + np.diag([0, *[1] * 5]))
    errors = np.sqrt(np.diag(root @ covariance[1:, 1:] @ root.T))
    assert_allclose(fit.latent()["end.walk(year)"].std_error, errors, rtol=1e-4)
    assert_allclose(fit.edf.item(), np.diag(covariance @ information)[1:].sum(), rtol=1e-6)


def test_a_smooth_is_the_natural_spline_with_the_roughness_penalty():
    knots = np.array([-2, -0.7, 0, 1, 2.5])
    fit, grid = panel_fit(f"ri() + smooth(x, knots={knots.tolist()})"), np.linspace(-2, 2.5, 2001)
    shown = fit.latent()[fit.edf.term.item(1)].estimate
    spline = scipy.interpolate.CubicSpline(knots, shown, bc_type="natural")
    assert_allclose(fit.effect("x", at=grid).estimate, spline(grid), atol=1e-9)
    beyond = fit.effect("x", at=[2.5, 4, 7]).estimate.values
    assert_allclose(np.diff(beyond) / [1.5, 3], spline(2.5, 1))
    # The effects are independent, so their squares must sum to a multiple of the roughness.
    ratios = []
    for other in (fit, fit.update(priors={"sd(end.smooth*": (-3, 0.01)})):
        values = other.effect("x", at=knots).estimate
        bends = scipy.interpolate.CubicSpline(knots, values, bc_type="natural")(grid, 2)
        effects = other._record.theta[other._record.design.parameters.latents[1].place]
        ratios.append(np.trapezoid(bends**2, grid) / (effects @ effects))
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-4)


def test_smooths_agree_with_mgcv():
    ds, r = (
        xh.datasets.load("campy_de").assign(week=("time", np.arange(522) % 52)),
        reference("smooths"),
    )
    end = "christmas + smooth(humidity) + smooth(week, k=14, period=52)"
    fit = ds.hhh4.model(end, family="negbin").fit()
    assert fit.loglik == pytest.approx(r["loglik"], abs=0.01)
    assert_allclose(fit.edf, r["edf"], atol=0.02)
    for name, at in r["at"].items():
        assert_allclose(fit.effect(name, at=at).estimate, r[name], atol=5e-4)


def test_a_straight_smooth_and_a_vanishing_variance_are_ordinary_results():
    x = np.tile(np.linspace(0, 1, 24), 3)
    ds = panel().assign(x=("time", x))
    ds["observed"] = ds.observed.copy(data=np.rint(np.exp(3 + x))[:, None].repeat(12, 1))
    fit = ds.hhh4.model("smooth(x) + ri(by='region') + ri('bym2')").fit()
    assert fit.converged
    assert "end.smooth(x) vanishes or is not determined: it is straight" in fit.message
    assert_allclose(fit.edf, [1, 0, 0], atol=0.1)
    # The deviations stop at their bound, where each degree of freedom left costs a half.
    cost = (fit.edf.sum().item() - 1) / 2
    assert fit.loglik + cost == pytest.approx(fit.update(end="x").loglik, abs=0.01)


def test_the_method_follows_the_model_unless_it_was_asked_for():
    plain = panel_fit("ri()")
    assert np.isnan(plain.aic)
    assert np.isfinite(plain.update(end=". + walk(year)").aic)
    assert np.isnan(plain.update(method="penalized").update(end=". + walk(year)").aic)
    xr.testing.assert_identical(panel_fit("ri(by='unit')").params, plain.params)


def test_a_slope_adds_its_covariate_once():
    for formula in ("slope(log1p(x*x))", "slope(log1p(x*x)) + log1p(x * x)"):
        assert panel().hhh4.model(formula).parameter_names == ["end.1", "end.log1p(x*x)"]
    assert len(panel().hhh4.model("season(1) + slope(sin(2*pi*t/12))").parameter_names) == 3


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("ri(by='x')", r"ri\(iid,by='x'\) has too many levels"),
        ("walk(x)", r"walk\(x\) has too many levels"),
        ("walk(t % 1500, cyclic=True, order=2)", r"2\) has 1,500 levels, and needs 4 to 1,000"),
        ("walk(t % 20000, cyclic=True)", "20,000 levels"),
        ("smooth(x, k=5000)", r"k in smooth\(x,k=5000\) may be at most 100"),
        ("smooth(month, k=13)", "takes only 12 values"),
        ("smooth(x, knots=[0, 1, 1, 2])", "different numbers"),
        ("smooth(month, knots=[0, 5, 9, 14], period=12)", "more than its period"),
        ("ri('car', by='year')", "must hold 'unit'"),
        ("ri('bym2', corr='all')", "cannot be correlated"),
        ("ri() + ri('bym2')", "two intercepts"),
        ("ri(by='year') + ri(by=['year'])", "twice"),
        ("ri(by='regoin')", "Did you mean 'region'"),
        ("walk(region)", "has no order"),
        ("walk(unit)", "cannot walk over"),
        ("(1|unit)", r"write ri\(by="),
        ("ri('year')", r"write ri\(by='year'\)"),
        ("ri(by=year)", "Did you mean 'year'"),
        ("walk(month, cyclic=TRUE)", "Did you mean True"),
        ("smooth(month, bs='cc')", "period="),
        ("ns(x, Boundary.knots=[0, 1])", "Boundary.knots=.*lower_bound"),
        ("ri(by=[])", "a variable's name"),
        ("walk(lag(observed))", "cannot walk over the counts"),
        ("walk(month, order=2, by='year')", "cannot vary in time"),
        ("slope(lag(observed), by='year')", "reads the counts"),
        ("smooth(x):region", "a term of its own"),
    ],
)
def test_refusals(formula, message):
    with pytest.raises(xh.ModelError, match=message):
        panel().hhh4.model(formula)


def test_too_many_levels_together_are_refused_before_any_fit(monkeypatch):
    codes = np.random.default_rng(1).integers(1500, size=(3, 200, 100))
    ds = xr.Dataset({k: (("time", "unit"), v) for k, v in zip(("observed", "a", "b"), codes)})
    with pytest.raises(xh.ModelError, match="the limit is 2,000,000"):
        ds.hhh4.model("walk(a, by='b')")
    monkeypatch.setattr(elimination, "_MOST_WORK", 1e7)
    with pytest.raises(xh.ModelError, match=r"would take hours.*by='a'\) has 1,500 levels"):
        ds.hhh4.model("ri(by='a') + ri(by='b')").fit()


@pytest.mark.parametrize("seed", [3, 5])
def test_a_smooth_of_a_skewed_covariate_finds_its_fine_bends(seed):
    generator = np.random.default_rng(seed)
    x = generator.lognormal(0, 2, (101, 4))
    y = generator.negative_binomial(3, 3 / (3 + np.exp(3 + np.exp(-(np.log(x) ** 2) / 4))))
    ds = xr.Dataset({"observed": (("time", "unit"), y), "x": (("time", "unit"), x)})
    fit = ds.hhh4.model("smooth(x)", family="negbin").fit()
    assert fit.converged
    assert fit.effect("x", at=1, reference=0.05).estimate.item() == pytest.approx(0.89, abs=0.3)


def test_a_slope_takes_a_smooths_line():
    assert panel_fit("smooth(x) + slope(x)").converged


def test_a_slope_of_a_covariate_far_from_zero_is_doubted():
    with pytest.warns(xh.ModelWarning, match="far from 0.*Subtract 2014"):
        panel().hhh4.model("ri() + slope(year)")


def test_a_walk_keeps_the_order_of_categories_and_dates():
    names = panel().time.dt.strftime("%b").values
    ds = panel().assign(m=("time", pd.Categorical(names, names[:12])))
    for ours, same in (("lag(m), cyclic=True", "lag(month), cyclic=True"), ("time", "t")):
        fit = ds.hhh4.model(f"walk({ours})", family="negbin").fit()
        assert fit.loglik == pytest.approx(panel_fit(f"walk({same})").loglik)
    assert (fit.latent()["end.walk(time)"].time == ds.time).all()


def test_a_level_in_two_precisions_is_refused():
    ds = panel().assign(f=("time", np.resize(np.float32([0.1, 0.2, 0.3]), MONTHS)))
    with pytest.raises(xh.ModelError, match="differ only by rounding"):
        ds.hhh4.model("ri(by='f')").fit().forecast(1, {"f": 0.1})


@pytest.mark.parametrize("x", ["t/12", "100*year + month", "log(t + 1)", "-t", "time"])
def test_a_walk_knows_only_the_order_of_its_levels(x):
    fits = [panel().hhh4.model(f"walk({each})").fit(panel().time[12:60]) for each in (x, "t")]
    ours, theirs = (fit.one_step_ahead(panel().time[[5, 63]], "final") for fit in fits)
    xr.testing.assert_allclose(ours.overdisp, theirs.overdisp, rtol=1e-4)
    logs = [
        np.log(fit.forecast(14, n=2000, seed=1, keep_means=True).conditional_mean) for fit in fits
    ]
    assert_allclose(*(each[:, -1, 0].std() for each in logs), rtol=0.08)


def test_a_walk_over_categories_goes_on_into_the_future():
    names = panel().time.dt.strftime("%b").values
    ds = panel().assign(m=("time", pd.Categorical(names, names[:12])))
    fit = ds.hhh4.model("walk(m, cyclic=True)").fit()
    ahead = fit.moments("2017-01-01", future={"m": "Jan"})
    assert_allclose(ahead.predicted, fit.components().fitted[[11]])


def test_a_bar_inside_a_call_is_no_grouping():
    assert len(panel().hhh4.model("(x + t):I((x > 1) | (x < -1))").parameter_names) == 3


def test_correlated_terms_share_their_degrees_of_freedom_wherever_zero_lies():
    near, far = (panel_fit(f"ri(corr='all') + slope(I(x + {k}), corr='all')").edf for k in (0, 9))
    assert near.sum().item() == pytest.approx(far.sum().item(), abs=0.01)
    assert ((far > 0) & (far < 12)).all()


def test_knots_are_not_taken_for_the_datas_own_labels():
    fit = panel().assign_coords(time=100 + np.arange(MONTHS)).hhh4.model("smooth(time, k=3)").fit()
    assert fit.latent()["end.smooth(time,k=3)"].time.values.tolist() == [101, 136, 171]
