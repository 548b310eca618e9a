"""Tests of forecasts whose cells share an effect at each time."""

import numpy as np
import pytest
import xarray as xr
from trials.intervals import counts

import xhhh4 as xh


def true_forecast(seed, times=30, units=40, wrong=1.0):
    generator, shape = np.random.default_rng(seed), (times, units)
    mean = 20 + 30 * np.exp(generator.normal(-0.02, 0.2, (times, 1)))
    values = {
        "observed": generator.poisson(mean, shape),
        "predicted": 50.0,
        "overdisp": 0.36 * np.expm1((0.2 * wrong) ** 2),
        "effect_share": 0.6,
        "effect_sd": 0.2 * wrong,
    }
    return xr.Dataset({k: (("time", "unit"), np.full(shape, v)) for k, v in values.items()})


def rejections(runs, score, **how):
    tests = [true_forecast(seed, **how).hhh4.calibration_test(score) for seed in range(runs)]
    return np.mean([test.pvalue < 0.05 for test in tests])


@pytest.mark.parametrize(("score", "runs"), [("dss", 300), ("logs", 60), ("rps", 60)])
def test_the_calibration_test_keeps_its_level(score, runs):
    assert rejections(runs, score) < 0.05 + 3 * np.sqrt(0.05 / runs)


def test_the_calibration_test_finds_too_small_an_effect():
    assert rejections(40, "dss", wrong=0.4) > 0.8


def test_few_times_are_too_few():
    with pytest.warns(xh.ModelWarning, match="rests on only 1 time"):
        assert np.isnan(true_forecast(1).isel(time=0).hhh4.calibration_test().pvalue)


DATA = counts(np.random.default_rng(1), 80, 8, shock=0.3)


@pytest.fixture(scope="module")
def fits():
    return [DATA.hhh4.model("1", ar, family="negbin").fit() for ar in ("1", "shocks()")]


def test_permutations_swap_whole_times_if_either_model_has_shocks(fits):
    times = DATA.time[40:]
    a, b = (fit.one_step_ahead(times, "final").hhh4.scores().logs for fit in fits)
    summed = xh.permutation_test(a.sum("unit").values, b.sum("unit").values, seed=1)
    for test in (xh.permutation_test(a, b.T, seed=1), xh.permutation_test(a.values, b, seed=1)):
        assert (test.pvalue, test.pvalue_t) == pytest.approx((summed.pvalue, summed.pvalue_t))
        assert (test.difference, test.n) == pytest.approx(((a - b).mean().item(), a.size))
    alone = xh.permutation_test(a.values, b.values, seed=1)
    assert xh.permutation_test(a, b, seed=1, by=False) == alone != summed
    plain = [x.drop_attrs() for x in (a, b)]
    assert xh.permutation_test(*plain, seed=1, by="time").pvalue == summed.pvalue
    with pytest.raises(xh.DataError, match="by='week' must name a coordinate.*'time'"):
        xh.permutation_test(a, b, by="week")
    with pytest.warns(xh.DataWarning, match="no time to be grouped by"):
        xh.permutation_test(a.to_series(), b)
    with pytest.warns(xh.DataWarning, match="only 3 groups"):
        xh.permutation_test(a[:3], b[:3])


def test_permutations_swap_whole_origins(fits):
    origins = DATA.time[50:80:3]
    runs = [fit.backtest(origins, 3, n=50, seed=1) for fit in fits]
    a, b = (run.hhh4.scores("rps").rps for run in (runs[0], xh.pool(dict(zip("ab", runs)), seed=1)))
    sums = (x.sum(["horizon", "unit"]).values for x in (a, b))
    assert xh.permutation_test(a, b).pvalue_t == pytest.approx(xh.permutation_test(*sums).pvalue_t)


def test_joined_predictions_still_share_their_effects(fits):
    steps = [fit.one_step_ahead(DATA.time[40:], "final").drop_dims("parameter") for fit in fits]
    joined = xr.concat(steps, "model", data_vars="all").hhh4.scores().rps
    apart = (step.hhh4.scores().rps for step in steps)
    assert xh.permutation_test(*joined, seed=1) == xh.permutation_test(*apart, seed=1)
