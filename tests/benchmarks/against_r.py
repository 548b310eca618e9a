"""xhhh4 and R in one run, on one core. A result counts only if both agree."""

import json
import subprocess
from pathlib import Path

import numpy as np
from measure import row, seconds
from numpy.testing import assert_allclose
from support import influenza_data, influenza_model, measles_data, series_fit

import xhhh4 as xh
from xhhh4.estimate.likelihood import Likelihood
from xhhh4.estimate.system import System
from xhhh4.spec.formula import parse

HERE = Path(__file__).parent


def measles_fits():
    ds, end = measles_data(), "t + season(1) + exposure(pop)"
    random = (f"ri() + {end} + log(Sprop)", "ri()", "ri() + log(pop)")
    return {
        "basic": lambda: ds.hhh4.model(end, "1", "1", family="negbin"),
        "ri": lambda: ds.hhh4.model(*random, weights=xh.PowerLaw(5), family="negbin"),
    }


FITS = {
    "basic": ("measles, basic fit", 20),
    "ri": ("measles, three random intercepts and a power law", 150),
    "fixed": ("influenza, fixed effects", 200),
    "B2": ("influenza B2, correlated random intercepts", 1200),
    "D": ("influenza D, CAR", 1200),
}


def compare(workload, ours, theirs, floor, detail=""):
    ratio = theirs / ours
    row(
        workload,
        f"{ratio:,.0f} x R ({1e3 * ours:.1f} ms, {theirs:.3g} s){detail}",
        f"{floor} x",
        ratio >= floor,
    )


def pass_seconds(fit):
    design, estimate = fit._record.design, fit._record.estimate
    likelihood = Likelihood(design, System(design), estimate.used)
    return seconds(lambda: likelihood.evaluate(estimate.theta), 51)[0]


def cost_of_a_pass(fit):
    each = 1e9 * pass_seconds(fit) / fit.nobs
    return f"; {fit._record.estimate.passes} passes of {each:.0f} ns a cell"


def run_r(script):
    folder = HERE.parent / "reference"
    run = subprocess.run(["Rscript", HERE / script], cwd=folder, check=True, stdout=subprocess.PIPE)
    # R prints notes on its iterations first.
    return json.loads(run.stdout.splitlines()[-1])


def against_tmb():
    r = run_r("against_tmb.R")
    ours, fit = seconds(lambda: influenza_model("B2").fit(method="laplace"), 21)
    assert_allclose(fit.loglik, r["loglik"], rtol=0, atol=2e-3)
    compare("influenza B2 by Laplace, against TMB's search", ours, r["seconds"], 150)


def fits_and_predictions():
    r, fits = run_r("against_r.R"), {}
    for name, (workload, floor) in FITS.items():
        model = measles_fits().get(name, lambda name=name: influenza_model(name))

        def fit(model=model):
            parse.cache_clear()  # a user's first fit has not seen its formulas either
            return model().fit()

        fit()
        ours, fits[name] = seconds(fit, 21)
        for parameter, value in r[name]["params"].items():
            tolerance = r[name]["std_errors"][parameter] / 100
            assert_allclose(
                fits[name].params.sel(parameter=parameter), value, rtol=0, atol=tolerance
            )
        compare(workload, ours, r[name]["seconds"], floor, cost_of_a_pass(fits[name]))

    series = series_fit("men_ar")
    ours, rolling = seconds(lambda: series.one_step_ahead(series.model.data.time[-104:]), 11)
    assert_allclose(rolling.predicted.squeeze(), r["series"]["predicted"], rtol=2e-3)
    compare("one series, 104 rolling refits", ours, r["series"]["seconds"], 30)

    b2, times = fits["B2"], influenza_data().time[312:]
    ours, rolling = seconds(lambda: b2.one_step_ahead(times), 3)
    totals = rolling.predicted.sum("unit")[np.array(r["rolling"]["origins"]) - 312]
    assert_allclose(totals, r["rolling"]["totals"], rtol=2e-3)
    compare(
        "B2 rolling, per refit, 104 origins (R: 4 of them)",
        ours / 104,
        r["rolling"]["seconds"],
        2000,
    )

    ours, paths = seconds(lambda: b2.simulate(500, times, seed=1), 7)
    assert_allclose(
        paths.simulated.sum(["time", "unit"]).median(), r["simulation"]["median"], rtol=0.15
    )
    compare("influenza simulation, 500 paths of 104 weeks", ours, r["simulation"]["seconds"], 60)

    final = b2.one_step_ahead(times, refit="final")
    ours, (scores, test) = seconds(
        lambda: (final.hhh4.scores(), final.hhh4.calibration_test("rps")), 7
    )
    assert_allclose(
        [*scores.mean().to_dataarray().values, test.statistic], r["scores"]["values"], rtol=5e-3
    )
    compare(
        "four scores and the RPS calibration test, 14,560 cells", ours, r["scores"]["seconds"], 70
    )
