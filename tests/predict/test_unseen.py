"""Levels that a fit has not seen."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from panel import panel, panel_fit

import xhhh4 as xh
from xhhh4.linear.constrained import NormalNoise

N = 4000


def log_means(paths):
    """On (sample, time, unit)."""
    return np.log(paths.conditional_mean.values)


def ahead(fit, steps, future=None, **options):
    return log_means(fit.forecast(steps, future, n=N, seed=1, keep_means=True, **options))


def test_a_new_level_is_drawn_once_for_all_its_cells():
    fit = panel_fit("ri(by=['region', 'year'])")
    logs, variance = ahead(fit, 13), fit.variances().estimate.item() ** 2
    assert_allclose(logs[:, 0, :4], logs[:, 11, 4:8])
    cells = logs[:, [0, 12], :4].reshape(N, 8)
    assert_allclose(np.cov(cells.T), variance * np.eye(8), atol=0.08 * variance)
    assert_allclose(cells.mean(), fit.params[0], atol=0.01)


def test_a_new_map_has_the_prior_of_the_old_ones():
    fit = panel_fit("ri('car', by=['unit', 'year'])", islands=True)
    adjacent = (panel(islands=True).hhh4.adjacency_order() == 1).values * 1.0
    wanted = np.linalg.pinv(np.diag(adjacent.sum(0)) - adjacent, 1e-10)
    logs = ahead(fit, 1)[:, 0] / fit.variances().estimate.item()
    assert_allclose(np.cov(logs.T), wanted, atol=0.06)


@pytest.mark.parametrize("order", [1, 2])
def test_a_walk_walks_on(order):
    fit = panel_fit(f"walk(year, order={order})")
    (known,) = (each.estimate.values + fit.params[0].item() for each in fit.latent().values())
    logs = np.column_stack([np.tile(known, (N, 1)), ahead(fit, 25)[:, ::12, 0]])
    steps, differences = np.diff(logs, order)[:, -3:], np.diff(np.eye(6), order, axis=0)
    scale = np.exp(np.log(np.diag(np.linalg.pinv(differences.T @ differences, 1e-10))).mean())
    steps /= fit.variances().estimate.item() / np.sqrt(scale)
    assert_allclose(steps.mean(0), 0, atol=0.06)
    assert_allclose(np.cov(steps.T), np.eye(3), atol=0.08)


@pytest.mark.parametrize("uncertain", [False, True])
@pytest.mark.parametrize(
    "term", ["ri('bym2', by=['unit', 'year'])", "walk(year, order=2, by='region')"]
)
def test_later_data_that_were_not_fitted_change_nothing(term, uncertain):
    whole = panel().hhh4.model(term).fit(panel().time[:60])
    cut = panel().isel(time=slice(60)).hhh4.model(term).fit()
    assert whole.loglik == pytest.approx(cut.loglik, abs=1e-4)
    ours, theirs = (ahead(fit, 1, parameter_uncertainty=uncertain)[:, 0] for fit in (whole, cut))
    assert_allclose(ours.mean(0), theirs.mean(0), atol=0.1 * theirs.std(0).max())
    assert_allclose(ours.std(0), theirs.std(0), rtol=0.07)


@pytest.mark.parametrize(
    "formulas",
    [
        {"end": "ri(by='year', corr='all') + slope(x, by='year', corr='all')", "ar": "walk(year)"},
        {"end": "ri(by=['unit', 'year']) + shocks()", "ar": "1"},
        {"end": "ri(by=['unit', 'year'], corr='all')", "zi": "ri(by=['unit', 'year'], corr='all')"},
    ],
    ids=range(3),
)
def test_one_step_ahead_has_the_moments_of_the_paths(formulas):
    ds, n = panel(), 100_000
    if "zi" in formulas:
        typical = ds.observed.groupby("time.year").mean().sel(year=ds.time.dt.year, drop=True)
        ds = ds.assign(observed=ds.observed * (ds.x > -typical / 40).values)
    fit = ds.hhh4.model(**formulas, family="negbin").fit(ds.time[:60])
    step, draws = fit.one_step_ahead(ds.time[[60]], "final"), fit.simulate(n, ds.time[[60]], seed=1)
    assert_allclose(step.predicted, draws.simulated.mean("sample"), rtol=0.012)
    gamma = step.get("zero_probability", 0)
    variance = step.predicted * (1 + step.predicted * (step.overdisp + gamma) / (1 - gamma))
    assert_allclose(variance, draws.simulated.var("sample"), rtol=0.1 if "zi" in formulas else 0.05)
    assert step.overdisp.mean() > 1.05 * fit.params[-1]


def test_a_unit_without_counts_draws_its_slope_also_of_the_counts():
    ds = panel()
    late = ds.assign(observed=ds.observed.where((ds.unit != "u03") | (ds.time > ds.time[60])))
    fit = late.hhh4.model("slope(log1p(lag(observed)))", family="negbin").fit(ds.time[:60])
    logs = log_means(fit.simulate(N, ds.time[[70]], seed=1, keep_means=True))[:, 0]
    wanted = fit.variances().estimate.item() * np.log1p(ds.observed[69]) * (ds.unit == "u03")
    assert_allclose(logs.std(0), wanted, rtol=0.05, atol=1e-9)


def test_a_scenario_can_move_a_unit_into_a_new_group():
    regions = panel().region.where(panel().unit != "u00", "new")
    logs = ahead(panel_fit("ri(by='region')"), 1, {"region": regions})[:, 0]
    assert_array_equal(logs.std(0) > 1e-9, np.arange(12) == 0)


def test_draws_do_not_depend_on_the_chunks():
    fit = panel_fit("ri('bym2', by=['unit', 'year'])")
    eager, lazy = (fit.forecast(14, n=9, seed=1, chunks=chunks) for chunks in (None, 2))
    xr.testing.assert_equal(eager.simulated, lazy.simulated.compute())


def test_moments_are_exact_or_refused():
    fit = panel_fit("ri(by='year')", "1")
    assert fit.moments(panel().time[-3:]).variance.notnull().all()
    with pytest.raises(xh.ModelError, match=r"levels of end.ri\(iid,by='year'\)"):
        fit.moments("2017-01-01")
    with pytest.raises(xh.ModelError, match="does not repeat"):
        fit.stationary_moments()
    cycle = panel_fit("walk(month, cyclic=True)").stationary_moments().predicted[:, 0]
    assert_allclose(cycle, panel_fit("walk(month, cyclic=True)").components().fitted[11:23, 0])


def test_the_moments_of_a_released_model_still_come_but_say_what_they_hold():
    ds = panel()
    fit = ds.assign(observed=ds.observed.where(ds.unit != "u03")).hhh4.model("ri()").fit()
    with pytest.warns(xh.ModelWarning, match="hold their effects at the mean"):
        assert_allclose(fit.moments(ds.time[-1:]).predicted[0, 3], np.exp(fit.params[0]))


@pytest.mark.filterwarnings("ignore::xhhh4.ModelWarning")
@pytest.mark.parametrize(
    "term",
    [
        "walk(s)",
        "walk(s, order=2)",
        "walk(s*s)",
        "walk(c, cyclic=True)",
        "ri(by='s')",
        "slope(s)",
        "smooth(s, k=3)",
    ],
)
def test_later_covariates_do_not_reach_a_prediction(term):
    s, c = np.append(np.arange(48) // 12, [6] * 24), np.arange(72) % 4 * 2
    later = np.where(np.arange(72) > 54, np.arange(72) % 9, -1)
    steps = [
        panel()
        .assign(s=("time", np.where(changed, later, s)), c=("time", np.where(changed, later, c)))
        .hhh4.model(term, family="negbin")
        .fit()
        .one_step_ahead(panel().time[[48]])
        for changed in (False, later >= 0)
    ]
    for name in ("predicted", "overdisp"):
        assert_allclose(steps[0][name], steps[1][name], rtol=1e-4, equal_nan=False)


def test_a_slope_whose_covariate_was_always_zero_is_unseen():
    ds = panel()
    fit = ds.assign(x=ds.x.where(ds.unit != "u03", 0)).hhh4.model("slope(x)").fit()
    assert_array_equal(ahead(fit, 1, {"x": 1.0})[:, 0].std(0) > 1e-9, ds.unit == "u03")
    assert fit.moments("2017-01-01", future={"x": 0.0}).variance.notnull().all()


@pytest.mark.parametrize(
    "end",
    [
        "ri('car', by=['unit', 'year']) + walk(year, order=2, by='region')",
        "ri('car') + walk(t, order=2) + walk(month, cyclic=True)",
    ],
)
def test_draws_under_linked_constraints_have_the_covariance_of_the_fit(end):
    record = panel_fit(end, islands=True)._record
    parameters, factor = record.design.parameters, record.information.factor
    noise = NormalNoise(factor, parameters.constraints, parameters.multipliers.start)
    each, kept = np.eye(noise.size), slice(parameters.multipliers.start)
    root = np.array([noise.constrained(noise.free(row)) for row in each])[:, kept]
    assert_allclose(root.T @ root, np.array(list(map(factor.solve, each)))[kept, kept], atol=1e-9)
