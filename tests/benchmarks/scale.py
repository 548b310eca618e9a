"""Large simulated data on one core, and how well their parameters are recovered."""

import tempfile

import numpy as np
import pytest
import synthetic
from measure import forget_peak, peak_gb, row, seconds
from support import influenza_data, influenza_fit, measles_fit

import xhhh4 as xh


def timed_fit(case, repeats=1):
    ds, model, truth = case
    measles_fit("ri").forecast(1)  # loads the kernels
    forget_peak()
    took, fit = seconds(lambda: ds.hhh4.model(**model).fit(), repeats)
    assert fit.converged, fit.message
    each = 1e9 * took / fit._record.estimate.passes / fit.nobs
    return (
        took,
        fit,
        truth,
        f"{took:.1f} s, {fit._record.estimate.passes} passes of {each:.0f} ns a cell",
    )


def worst_estimate(fit, truth):
    errors = synthetic.errors_in_standard_errors(fit, truth).abs()
    return errors.max(), f"`{errors.idxmax()}` is off by {errors.max():.1f} SE"


def report_recovery(fit, truth, took):
    worst, result = worst_estimate(fit, truth)
    if np.isnan(fit.aic):
        slower, integrated = seconds(lambda: fit.model.fit(method="laplace"))
        assert integrated.converged, integrated.message
        worst, text = worst_estimate(integrated, truth)
        result += f"; with Laplace, in {slower / took:.1f} x the time, {text}"
    row("its worst estimate", result, "4 SE", worst < 4)


def districts():
    took, fit, truth, detail = timed_fit(synthetic.random_intercept_case(50, 60, 520))
    workload = "3,000 units x 520 weeks, three random intercepts, power law"
    row(workload, detail, "10 s, 1 GB", took <= 10 and peak_gb() < 1)
    report_recovery(fit, truth, took)
    with_car, fit, truth, detail = timed_fit(synthetic.random_intercept_case(50, 60, 520, car=True))
    result = f"{with_car / took:.1f} x the time: {detail}"
    row("the same with a CAR endemic intercept", result, "3 x", with_car <= 3 * took)
    report_recovery(fit, truth, with_car)


def grid():
    small = timed_fit(synthetic.grid_case(100, 100, 260), 3)[0]
    took, fit, truth, detail = timed_fit(synthetic.grid_case(250, 400, 260))
    result = f"{took / small:.1f} x the time of 10,000: {detail}"
    met = took <= 13 * small and peak_gb() < 3
    row("100,000 cells x 260 weeks, a random intercept", result, "13 x, 3 GB", met)
    with tempfile.TemporaryDirectory() as folder:
        steps = {
            "summary": lambda: str(fit.summary()),
            "eigenvalue": fit.max_eigenvalue,
            "100 paths of 4 weeks": lambda: fit.forecast(4, n=100),
            "saving": lambda: fit.save(f"{folder}/fit.nc"),
        }
        times = ", ".join(f"{name} {seconds(step)[0]:.1f} s" for name, step in steps.items())
    row("its results", times, "3 GB", peak_gb() < 3)
    report_recovery(fit, truth, took)

    def refused():
        with pytest.raises(xh.ModelError, match="max_order"):
            fit.update(weights=xh.PowerLaw())

    took = seconds(refused)[0]
    row("refusing an uncut power law on those cells", f"{took:.1f} s", "at once", took < 2)


def strata():
    took, fit, truth, detail = timed_fit(synthetic.strata_case(5, 10, 17, 900, 14))
    paths = seconds(lambda: fit.forecast(28, n=1000, seed=1))[0]
    workload = "850 region-by-age units x 900 steps, contacts, 14 lags; 1,000 paths of 28 steps"
    row(workload, f"fit {detail}; paths {paths:.1f} s", "60 s", took + paths <= 60)
    report_recovery(fit, truth, took)


def years_and_groups():
    small = timed_fit(synthetic.climate_case(7, 8), 3)[0]
    took, fit, truth, detail = timed_fit(synthetic.climate_case(18, 31))
    workload = "558 units x 228 months, BYM2 by year, a cyclic walk for each of 27 groups"
    result = f"{took / small:.1f} x the time of 56 units: {detail}"
    row(workload, result, "15 x, 2 GB", took <= 15 * small and peak_gb() < 2)
    report_recovery(fit, truth, took)


def cross_bases():
    ds, model, truth = synthetic.climate_case(18, 31)
    plain = timed_fit((ds, model, truth))[0]
    ds = synthetic.with_weather(ds, np.random.default_rng(2))
    model = model | {"end": f"{model['end']} + {synthetic.CROSS_BASES}"}
    took, fit, _, detail = timed_fit((ds, model, truth))
    result = f"{took / plain:.1f} x the time without: {detail}"
    row("the 558 units with two cross-bases", result, "2 GB", peak_gb() < 2)
    share = seconds(lambda: fit.attributable("tmin", 20))[0] / took
    row("its attributable cases, with limits", f"{share:.2f} x the fit", "2 GB", peak_gb() < 2)


def linear_growth():
    fit, times = influenza_fit("B2"), influenza_data().time
    cases = {n: synthetic.grid_case(20, 25, 200 * n) for n in (1, 10)}
    workloads = {
        "time points": lambda n: cases[n][0].hhh4.model(**cases[n][1]).fit(),
        "samples": lambda n: fit.simulate(200 * n, times[312:], seed=1),
        "origins": lambda n: fit.one_step_ahead(times[-10 * n :]),
    }
    for name, work in workloads.items():
        work(1)
        small, large = (seconds(lambda n=n, work=work: work(n), 5)[0] for n in (1, 10))
        row(f"ten times the {name}", f"{large / small:.1f} x the time", "12 x", large <= 12 * small)
