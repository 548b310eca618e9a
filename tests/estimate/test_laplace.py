import warnings
from functools import cache

import numpy as np
import pytest
import synthetic
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose
from panel import panel
from support import QUARTER, TREND, influenza_model, measles_fit, measles_model, reference

import xhhh4 as xh
from xhhh4.estimate.diagnose import curvature
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.system import System
from xhhh4.estimate.optimiser import Optimiser


def model_of(name):
    if name == "B2":
        return influenza_model(name)
    if name == "zi_poisson":
        return measles_model(end=f"ri() + {TREND}", zi="ri() + lag(observed)", family="poisson")
    return measles_fit(name).model


def assert_agrees_with_tmb(fit, r):
    assert fit.converged, fit.message
    assert_allclose([fit.loglik, fit.df], [r["loglik"], r["df"]], rtol=0, atol=2e-3)
    names, errors = list(r["params"]), np.array(list(r["std_errors"].values()))
    gaps = fit.params.sel(parameter=names) - list(r["params"].values())
    assert_allclose(gaps / errors, 0, atol=1 / 50)
    assert_allclose(fit.std_errors.sel(parameter=names), errors, rtol=0.02)
    assert_allclose(fit.random_cov, r["random_cov"], rtol=0.02, atol=1e-3)


@pytest.mark.parametrize(
    "name", ["ri", "ri_correlated", "ri_car", "ri_poisson", "B2", "zi_poisson"]
)
def test_against_tmb(name):
    assert_agrees_with_tmb(model_of(name).fit(method="laplace"), reference("integrated")[name])


@cache
def with_effects(name):
    """A rich model with a random intercept in each predictor, at a point that is no maximum."""
    fit = rich_fit(name)
    formulas = fit._record.spec.formulas
    changes = {
        k: ". + ri(corr='all')"
        for k, f in formulas.items()
        if "ri(" not in f.text and "by_unit" not in f.text
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xh.ModelWarning)
        return fit.update(**changes, starts=1)._record.estimate


@pytest.mark.parametrize("in_expectation", [False, True])
@pytest.mark.parametrize("name", rich_models())
def test_the_gradient_equals_numerical_derivatives(name, in_expectation):
    estimate = with_effects(name)
    optimiser = Optimiser(estimate.design, estimate.options)
    integral = Integral(
        Likelihood(estimate.design, optimiser.system, estimate.used), in_expectation
    )
    generator, size = np.random.default_rng(1), optimiser.structure.lower.size
    penalty = optimiser.structure.independent(0.2).moved(generator.normal(0, 0.05, size))
    theta = np.where(integral.is_named, np.clip(estimate.theta, -9, 9), 0)
    here = integral.at(theta, penalty, 1e-14)
    scale = np.sqrt(np.abs(here.point.information[optimiser.system.pattern.diagonal]) + 1)
    for _ in range(3):
        change = generator.normal(size=theta.size) / scale * integral.is_named * 1e-4
        move = generator.normal(size=size) * 1e-5
        up, down = (
            integral.at(here.point.theta + s * change, penalty.moved(s * move), 1e-14).loglik
            for s in (1, -1)
        )
        slope = here.gradient @ change + here.variance_gradient @ move
        assert_allclose((up - down) / 2, slope, rtol=1e-5, atol=2e-9)


@pytest.mark.parametrize("zi", [None, "ri()"])
def test_the_expected_information_is_the_mean_of_the_observed(zi):
    ds = panel().isel(time=slice(8)).assign(observed=panel().observed // 8)
    model = ds.hhh4.model("ri() + x", "ri()", "1", zi=zi, family="negbin")
    design, generator = model._design, np.random.default_rng(1)
    system, used = System(design), design.used_cells(np.ones(8, bool))
    theta = generator.normal(-0.5, 0.4, design.parameters.size)
    theta[design.parameters.overdisp] = 1.5
    forecast = design.forecast(theta, np.arange(8)).flat()
    drivers, cells = Likelihood(design, system, used)._drivers(theta)
    # The information is a sum over the cells, so each can take every count in turn.
    for unit, time in np.argwhere(used)[::9]:
        alone = np.zeros(used.shape, bool)
        alone[unit, time] = True
        one, counts = Likelihood(design, system, alone), np.arange(150.0)
        chances = np.exp(forecast[np.full(150, time * 12 + unit)].log_probability(counts))
        observed = []
        for count in counts:
            one._last = b"", drivers, cells._replace(counts=alone * count, used=alone)
            observed.append(one.evaluate(theta).information)
        size = np.full(theta.size, design.parameters.overdisp.start)
        of_size = system.pattern.locate(size, np.arange(size.size))
        others = np.delete(np.arange(system.pattern.size), of_size)
        mean = chances @ np.array(observed)
        assert_allclose(
            one.expected_information(one.evaluate(theta))[others], mean[others], atol=1e-7
        )


def test_moving_a_terms_parameters_together_gives_the_same_errors(monkeypatch):
    ds, arguments, _ = synthetic.grid_case(4, 4, 200)
    model = ds.hhh4.model(**arguments | {"ar": "by_unit(1)"})
    together = model.fit(method="laplace").std_errors
    monkeypatch.setattr(curvature, "_MOST_MOVED_SINGLY", 100)
    assert_allclose(together, model.fit(method="laplace").std_errors, rtol=1e-3)


def test_it_removes_the_bias_of_the_penalized_fit():
    ds, arguments, truth = synthetic.grid_case(60, 60, 104)
    penalized = ds.hhh4.model(**arguments).fit()
    assert synthetic.errors_in_standard_errors(penalized, truth).abs().max() > 8
    integrated = penalized.update(method="laplace")
    assert synthetic.errors_in_standard_errors(integrated, truth).abs().max() < 3
    _, lower, upper = integrated.variances().loc["sd(end.ri(iid))"]
    assert lower < 0.5 < upper


def test_the_method_is_kept(tmp_path, measles):
    fit = measles_fit("ri_correlated").update(method="laplace")
    fit.save(tmp_path / "fit.nc")
    back = xh.load_fit(tmp_path / "fit.nc")
    assert str(back.summary()) == str(fit.summary())
    assert_allclose(np.sqrt(np.diag(back.cov)), fit.std_errors, rtol=1e-3)
    assert back.update().aic == pytest.approx(fit.aic, abs=1e-4)
    fit = measles_fit("ri_car").update(method="laplace")
    rolled = fit.one_step_ahead(QUARTER).params.isel(time=-1)
    alone = fit.update(time=slice(None, "2002-06-17"))
    assert_allclose((rolled - alone.params) / alone.std_errors, 0, atol=0.01)
    assert fit.backtest(measles.time[[80]], 2, n=5, parameter_uncertainty=True).converged.all()


def test_variances_summary_and_comparison(basic):
    penalized = measles_fit("ri_correlated")
    integrated = penalized.update(method="laplace")
    for fit in (penalized, integrated):
        table = fit.variances()
        assert list(table.index) == ["sd(ar.ri(iid))", "sd(end.ri(iid))", "cor(ar,end)"]
        assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
        assert_allclose(table.estimate[:2] ** 2, np.diag(fit.random_cov))
        assert "cor(ar,end)" in str(fit.summary())
        assert ("too narrow" in str(fit.summary())) == (fit is penalized)
    assert list(xh.compare({"basic": basic, "random": integrated}).index) == ["random", "basic"]
    with pytest.warns(xh.ModelWarning, match="methods are mixed"):
        xh.compare({"a": penalized, "b": integrated})
    xr.testing.assert_equal(basic.model.fit(method="laplace").params, basic.params)


def test_a_variance_that_vanishes_is_named():
    counts = np.tile(np.random.default_rng(1).poisson(4, (200, 1)), 8)
    model = xr.Dataset({"observed": (("time", "unit"), counts)}).hhh4.model("ri()")
    with pytest.warns(xh.ConvergenceWarning, match="variance of end.ri.iid. vanishes"):
        fit = model.fit(method="laplace")
    assert fit.variances().upper.isna().all()
    assert fit.loglik == pytest.approx(fit.update(end="1").loglik, abs=0.01)


def test_a_factor_of_many_groups_beside_effects_on_a_map():
    ds, _, _ = synthetic.grid_case(8, 8, 30)
    ds = ds.assign(state=("unit", np.arange(64) // 4))
    fit = ds.hhh4.model("ri('car') + C(state)", family="negbin").fit(method="laplace")
    assert fit.converged
    assert not fit._record.estimate.in_expectation
