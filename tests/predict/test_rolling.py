import numpy as np
import pytest
import xarray as xr
from combinations import rich_fit, rich_models
from numpy.testing import assert_allclose, assert_array_equal
from support import (
    QUARTER,
    TREND,
    influenza_data,
    influenza_fit,
    measles_fit,
    measles_model,
    no_compute,
    reference,
    series_fit,
    with_missing,
)

import xhhh4 as xh
from xhhh4.predict import rolling
from xhhh4.predict.refit import RefitPlan

R = reference("measles")["one_step"]


@pytest.mark.parametrize("refit", ["final", "first", "rolling"])
@pytest.mark.parametrize("name", R)
def test_predictions_and_their_assessment_equal_r(name, refit):
    r, prediction = R[name][refit], measles_fit(name).one_step_ahead(QUARTER, refit)
    assert_allclose(prediction.predicted, r["predicted"], rtol=5e-3, atol=1e-5)
    for score, value in r["scores"].items():
        assert_allclose(prediction.hhh4.scores()[score].mean(), value, rtol=5e-3)
    for score, z in r["z"].items():
        assert_allclose(prediction.hhh4.calibration_test(score).statistic, z, rtol=3e-3, atol=0.01)
    assert_allclose(prediction.hhh4.pit(), r["pit"], atol=5e-3)
    totals = prediction.hhh4.quantiles([0.1, 0.5, 0.975]).sum(["time", "unit"])
    assert_allclose(totals, r["quantile_totals"], atol=2)


def test_influenza_equals_r():
    r, times = reference("influenza"), influenza_data().time
    rolling = influenza_fit("B2").one_step_ahead(times[370:374])
    assert_allclose(rolling.predicted, r["rolling_B2"], rtol=2e-3)
    for name, wanted in r["final_scores"].items():
        scores = influenza_fit(name).one_step_ahead(times[312:], "final").hhh4.scores().mean()
        assert_allclose([scores[score] for score in wanted], list(wanted.values()), rtol=2e-3)


@pytest.mark.parametrize("name", rich_models())
def test_a_rolling_refit_is_the_fit_to_the_times_before(name):
    fit = rich_fit(name)
    times = fit.model.data.time
    rolling = fit.one_step_ahead(times[-3:], chunks=3).compute()
    direct = fit.model.fit(times[:-1]).one_step_ahead(times[-1:], "final")
    assert_allclose(rolling.predicted[-1:], direct.predicted, rtol=1e-3)
    assert_allclose(rolling.overdisp[-1:], direct.overdisp, rtol=1e-3)


def test_a_sliding_window(measles, basic):
    windowed = basic.one_step_ahead(measles.time[70:72], window=60)
    assert_allclose(windowed.params[1], basic.model.fit(measles.time[11:71]).params, rtol=1e-3)


def test_nothing_after_the_origin_reaches_the_prediction(measles):
    measles["x"] = "time", np.sin(np.arange(104.0))
    measles["phase"] = "time", np.resize(["b", "c"], 104)
    changed = measles.copy(deep=True)
    changed["observed"][70:] *= 3
    changed["x"][71:] += 9
    changed["phase"][71::2] = "a"
    end = f"{TREND} + cr(x, df=3) + center(x):kind + C(phase)"
    with pytest.warns(xh.ConvergenceWarning, match="collinear"):
        a, b = (measles_model(ds, end=end).fit() for ds in (measles, changed))
    a, b = (fit.one_step_ahead(measles.time[69:71]).predicted for fit in (a, b))
    assert a.notnull().all()
    assert_allclose(a, b, rtol=1e-9)


def test_failed_refits_are_marked_and_the_rest_go_on(measles):
    measles["holiday"] = "time", np.isin(np.arange(104), [66, 67, 80])
    fit = measles_model(measles, end=f"{TREND} + holiday").fit()
    with pytest.warns(xh.ConvergenceWarning, match="1 of 4 origins.*end.holiday") as caught:
        prediction = fit.one_step_ahead(measles.time[65:69])
    assert len(caught) == 1
    assert_array_equal(prediction.converged, [True, False, True, True])
    assert_array_equal(prediction.predicted.notnull().all("unit"), prediction.converged)
    assert prediction.hhh4.scores().attrs == {"n": 51, "n_missing": 17}


def test_a_missing_count_is_predicted_but_not_what_depends_on_it(measles):
    fit = measles_model(with_missing(measles, (70, 11)), ne=None).fit()
    prediction = fit.one_step_ahead(measles.time[70:73], "final").isel(unit=11)
    assert_array_equal(prediction.predicted.isnull(), [False, True, False])


def test_chunks_build_a_graph_and_change_nothing():
    fit = measles_fit("ri")
    with no_compute():
        lazy = fit.one_step_ahead(QUARTER, chunks={"time": 5})
        scores, median = lazy.hhh4.scores(), lazy.hhh4.quantiles(0.5)
    assert lazy.predicted.chunks == ((5, 5, 3), (17,))
    eager = fit.one_step_ahead(QUARTER)
    assert_allclose(scores.rps, eager.hhh4.scores().rps, rtol=1e-3)
    assert_array_equal(median, eager.hhh4.quantiles(0.5))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": [65, 66]}, "labels, not positions"),
        ({"time": slice("2030", None)}, "selects no times"),
        ({"time": QUARTER, "refit": "all"}, "'rolling', 'first', 'final'"),
        ({"time": QUARTER, "refit": "final", "window": 9}, "no effect"),
        ({"time": QUARTER, "chunks": {"week": 1}}, "chunks has the dims"),
    ],
)
def test_refused(basic, arguments, message):
    with pytest.raises(ValueError, match=message):
        basic.one_step_ahead(**arguments)


def test_counts_of_the_same_week_cannot_be_used():
    fit = series_fit("same_week")
    for predict in (lambda: fit.one_step_ahead("2005"), lambda: fit.forecast(1)):
        with pytest.raises(xh.ModelError, match="lag 0"):
            predict()


@pytest.mark.filterwarnings("ignore::xhhh4.ConvergenceWarning")
@pytest.mark.parametrize(
    ("model", "options", "window"),
    [
        ({"end": "t + season(1)", "ar": "1", "family": "negbin"}, {}, None),
        ({"end": "exposure(1 + t/50) + lag(x, 2)", "ar": "1", "lags": 2}, {}, 30),
        ({"ar": "1", "lags": xh.FixedLag([2, 1]), "family": "negbin"}, {"fixed": {"ar.1": -2}}, 9),
        (
            {"end": "log1p(lag(observed))"},
            {"priors": {"end.1": (0, 0.5)}, "time": slice("2002", "2003")},
            None,
        ),
    ],
)
def test_a_single_series_rolls_in_lockstep_as_it_would_alone(model, options, window, monkeypatch):
    ds = xh.datasets.load("influ_men").sel(unit="meningococcus")
    ds = ds.assign(x=np.cos(ds.time.dt.day), observed=ds.observed.where(ds.time != ds.time[150]))
    fit, times = ds.hhh4.model(**model).fit(**options), ds.time[[2, 60, *range(145, 165)]]
    plan = RefitPlan(fit._record.design, fit._record.estimate.options, window)
    assert rolling.is_plain_series(plan)
    assert rolling.plain_refits(plan, np.arange(145, 165))[0].size > 2
    together = fit.one_step_ahead(times, window=window)
    monkeypatch.setattr(rolling, "is_plain_series", lambda _: False)
    xr.testing.assert_allclose(
        together, fit.one_step_ahead(times, window=window), rtol=1e-4, atol=1e-5
    )
