import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit
from numpy.testing import assert_allclose
from support import influenza_data, reference
from trials.intervals import counts

import xhhh4 as xh
from xhhh4.predict.filtering import before_paths
from xhhh4.predict.fitted import Fitted


@pytest.fixture(scope="module")
def shocked():
    generator, shock, counts = np.random.default_rng(1), 0.0, [np.full(12, 30)]
    for _ in range(149):
        shock = 0.6 * shock + generator.normal(0, 0.15)
        counts.append(generator.poisson(10 + 0.6 * np.exp(shock) * counts[-1]))
    return xr.Dataset({"observed": (("time", "unit"), counts)}, {"time": range(150)})


def test_shocks_agree_with_tmb():
    ds, r = influenza_data(), reference("integrated")["shocks"]
    fit = ds.hhh4.model(
        "ri() + I((t - 208)/100) + season(3) + exposure(pop)",
        "1 + shocks()",
        "1 + shocks()",
        weights=xh.Adjacency(normalize=True),
        family="negbin",
    ).fit(ds.time[312:], method="laplace")
    assert fit.loglik == pytest.approx(r["loglik"], abs=2e-3)
    law = fit.variances().estimate[["sd(epidemic.shocks)", "rho(epidemic.shocks)"]]
    assert_allclose(law, [r["shocks"]["sd"], r["shocks"]["rho"]], rtol=0.01)
    assert_allclose(fit.shocks().estimate[0], r["shocks"]["estimate"], atol=0.02)


@pytest.mark.parametrize("method", ["penalized", "laplace"])
@pytest.mark.filterwarnings("ignore:With only 12 units")
def test_the_law_of_the_shocks_is_recovered(shocked, method):
    table = shocked.hhh4.model("1", "1 + shocks()").fit(method=method).variances(0.999)
    assert ((table.lower < [0.15, 0.6]) & (table.upper > [0.15, 0.6])).all()


def test_predictions_use_no_later_count(shocked):
    fit = shocked.hhh4.model("1", "1 + shocks()").fit()
    changed = shocked.assign(observed=shocked.observed.where(shocked.time < 100, 500))
    law = fit.variances().estimate
    priors = {
        "sd(epidemic.shocks)": (np.log(law.iloc[0]), 1e-6),
        "rho(epidemic.shocks)": (np.arctanh(law.iloc[1]), 1e-6),
    }
    other = changed.hhh4.model("1", "1 + shocks()").fit(fixed=fit.params, priors=priors)
    ours, theirs = (f.one_step_ahead([99, 100, 101], "final").predicted for f in (fit, other))
    assert_allclose(ours[:2], theirs[:2], rtol=1e-3)
    assert (theirs[2] > 5 * ours[2]).all()


def test_paths_move_together_and_match_one_step_ahead(shocked):
    fit = shocked.hhh4.model("1", "1 + shocks()").fit()
    paths = fit.simulate(20_000, [120], seed=1).simulated
    step = fit.one_step_ahead([120], "final")
    assert_allclose(paths.mean("sample"), step.predicted, rtol=0.01)
    variance = step.predicted * (1 + step.overdisp * step.predicted)
    assert_allclose(paths.var("sample"), variance, rtol=0.05)
    assert paths.sum("unit").var() > 2 * paths.var("sample").sum()
    with pytest.raises(xh.ModelError, match="shocks"):
        fit.moments([120, 121])


def test_start_counts_and_releases_tell_about_the_shock(shocked):
    high = shocked.observed.where(shocked.time < 149, 2 * shocked.observed)
    data = shocked.assign(reported=high.expand_dims(as_of=[150]))
    fit = data.hhh4.model("1", "1 + shocks()").fit()
    more = {"n": 4000, "seed": 1}
    wanted = fit.backtest([149], 1, as_of=True, refit=False, **more).simulated.mean()
    plain = fit.forecast(1, **more).simulated.mean()
    assert wanted > 1.9 * plain  # with the old shock, about 1.5
    uncertain = fit.backtest([149], 1, as_of=True, refit=False, parameter_uncertainty=True, **more)
    assert_allclose(uncertain.simulated.mean(), wanted, rtol=0.03)
    assert_allclose(fit.forecast(1, start=high[-1:], **more).simulated.mean(), wanted, rtol=0.01)
    both = xr.concat([high[-1:], shocked.observed[-1:]] * 200, "sample")
    paths = fit.forecast(1, start=both, n=400, seed=1).simulated
    assert_allclose([paths[::2].mean(), paths[1::2].mean()], [wanted, plain], rtol=0.04)


def test_a_gap_in_one_unit_hides_nothing_of_the_shock(shocked):
    counts = shocked.observed.where(shocked.time < 149, 2 * shocked.observed).astype(float)
    counts[140:, 0] = np.nan
    fit = shocked.assign(observed=counts).hhh4.model("1", "1 + shocks()").fit(slice(130))
    with pytest.warns(xh.DataWarning, match="missing count"):
        paths = fit.backtest([149], 1, n=4000, seed=1, refit=False).simulated[..., 1:]
    alone = counts[:, 1:].to_dataset().hhh4.model("1", "1 + shocks()").fit(slice(130))
    wanted = alone.backtest([149], 1, n=4000, seed=1, refit=False).simulated
    assert_allclose(paths.mean(), wanted.mean(), rtol=0.03)


@pytest.mark.filterwarnings("ignore:The paths set out from")
def test_missing_counts_before_a_path_share_its_shocks(shocked):
    late = shocked.observed.astype(float)
    late[-3:] = np.nan
    fit = shocked.assign(observed=late).hhh4.model("1", "shocks()").fit()
    straight = fit.forecast(3, n=4000, seed=1).simulated.isel(time=-1).sum("unit")
    after_gap = fit.simulate(4000, [149], seed=1).simulated.sum(["time", "unit"])
    assert_allclose(after_gap.std(), straight.std(), rtol=0.07)


@pytest.mark.filterwarnings("ignore:The paths set out from")
@pytest.mark.parametrize("uncertainty", [False, True])
def test_a_late_unit_has_the_shock_that_the_others_show(shocked, uncertainty):
    counts = shocked.observed.astype(float)
    counts[-2], counts[-1], counts[-1, 0] = 30, 45, np.nan
    fit = shocked.assign(observed=counts).hhh4.model("1", "shocks()").fit()
    paths = fit.forecast(1, n=2000, seed=1, parameter_uncertainty=uncertainty)
    late, *others = paths.simulated.mean("sample").values[0]
    assert_allclose(late, np.mean(others), rtol=0.08)


@pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
def test_one_series_is_integrated_by_default_and_penalized_with_a_warning():
    ds = counts(np.random.default_rng(3), 300, 1, shock=0.3)
    model = ds.hhh4.model("1", "shocks()", family="negbin")
    assert 0.35 < np.exp(model.fit().params.sel(parameter="ar.1")) < 0.65
    with pytest.warns(xh.ModelWarning, match="With only 1 unit, method='penalized'"):
        model.fit(method="penalized")


@pytest.mark.parametrize("name", ["shocks", "extra zeros by unit"])
def test_a_familys_derivatives_in_the_mean_are_those_of_its_probabilities(name):
    record = rich_fit(name)._record
    family, generator = record.design.family(record.theta), np.random.default_rng(1)
    y, mean, odds = generator.poisson(1, 17) * 1.0, *generator.uniform(0.2, 3, (2, 17))
    low, middle, high = (
        family.forecast(odds[None], mean + x).log_probability(y) for x in (-1e-4, 0, 1e-4)
    )
    wanted = (high - low) / 2e-4, (2 * middle - high - low) / 1e-8
    np.testing.assert_allclose(family.mean_derivatives(y, mean, odds), wanted, atol=1e-5)


def test_each_path_judges_the_shocks_from_its_own_start():
    fit = rich_fit("shocks")
    last = fit.model.data.observed[[70]]
    starts = last * xr.DataArray([0, 1, 4], dims="sample")
    fitted, design = Fitted.of(fit._record.estimate), fit._record.design
    together = before_paths(fitted, design, 71, 71, starts.transpose("sample", ...).values * 1.0)[1]
    for k in range(3):
        alone = before_paths(fitted, design, 71, 71, starts[..., k].values[None] * 1.0)[1]
        np.testing.assert_allclose(together.mean[k], alone.mean[0], atol=5e-3)
        np.testing.assert_allclose(together.covariance[k], alone.covariance[0], rtol=0.05)
    assert np.ptp(together.mean[:, 0]) > 0.1
