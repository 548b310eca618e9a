"""xhhh4 and R in one run, on one core. A result counts only if both agree.

The speed of a shared machine drifts, so the two take turns, and the median ratio counts.
"""

import json
import statistics
import subprocess
import tempfile
import warnings
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import synthetic
from measure import row, seconds
from numpy.testing import assert_allclose
from start_up import README_ANALYSIS, python
from support import influenza_data, influenza_model, measles_data, series_fit

import xhhh4 as xh
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.system import System
from xhhh4.spec.formula import parse

HERE = Path(__file__).parent


def measles_fits():
    ds, end = measles_data(), "t + season(1) + exposure(pop)"
    random = (f"ri() + {end} + log(Sprop)", "ri()", "ri() + log(pop)")
    return {
        "basic": lambda: ds.hhh4.model(end, "1", "1", family="negbin"),
        "ri": lambda: ds.hhh4.model(*random, weights=xh.PowerLaw(5), family="negbin"),
    }


# The workload, the least ratio, and the number of turns.
FITS = {
    "basic": ("measles, basic fit", 20, 21),
    "ri": ("measles, three random intercepts and a power law", 150, 7),
    "fixed": ("influenza, fixed effects", 200, 7),
    "B2": ("influenza B2, correlated random intercepts", 1200, 1),
    "D": ("influenza D, CAR", 1200, 1),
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


def run_r(script, *arguments):
    folder = HERE.parent / "reference"
    run = subprocess.run(
        ["Rscript", HERE / script, *arguments], cwd=folder, check=True, stdout=subprocess.PIPE
    )
    # R prints notes on its iterations first.
    return json.loads(run.stdout.splitlines()[-1])


def against_tmb():
    r = run_r("against_tmb.R")
    ours, fit = seconds(lambda: influenza_model("B2").fit(method="laplace"), 21)
    assert_allclose(fit.loglik, r["loglik"], rtol=0, atol=2e-3)
    compare("influenza B2 by Laplace, against TMB's search", ours, r["seconds"], 150)


def against_regressions():
    ds, model = synthetic.dengue_case()
    ds.hhh4.model(**model).fit()
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        ds.to_dataframe().to_csv(file.name)
        for peer, floor, gap in (("glmmTMB", 20, 5e-3), ("gam", 1, 0.05)):
            r = run_r("against_regressions.R", file.name, peer)
            ours, fit = seconds(lambda: ds.hhh4.model(**model).fit(), 11)
            curve = fit.effect("tmin", at=[14, 18, 24], reference=20)
            assert_allclose(curve.estimate, r["curve"], rtol=0, atol=gap)
            workload = (
                f"two cross-bases and three random terms, 11 units x 228 months, against {peer}"
            )
            compare(workload, ours, r["seconds"], floor)


@contextmanager
def r_session():
    """Gives a function from the name of a workload to R's answer."""
    command, pipe = ["Rscript", HERE / "against_r.R"], subprocess.PIPE
    options = {"stdin": pipe, "stdout": pipe, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=HERE.parent / "reference", **options) as process:

        def ask(request):
            process.stdin.write(f"{request}\n")
            # R prints notes on its iterations too.
            return json.loads(next(line for line in process.stdout if line.startswith("{")))

        yield ask


def in_turns(ask, requests, work, repeats):
    """Both times of the median turn, our last result, and R's answers."""
    work()
    turns, answers = [], []
    for request in requests:
        before = seconds(work, repeats)[0]
        answers.append(ask(request))
        after, result = seconds(work, repeats)
        turns.append((statistics.mean([before, after]), answers[-1]["seconds"]))
    ours, theirs = sorted(turns, key=lambda turn: turn[1] / turn[0])[(len(turns) - 1) // 2]
    return ours, theirs, result, answers


def fits_and_predictions():
    with r_session() as ask:
        predictions(ask, fits(ask)["B2"])


def fits(ask):
    results = {}
    for name, (workload, floor, turns) in FITS.items():
        model = measles_fits().get(name, lambda name=name: influenza_model(name))

        def fit(model=model):
            parse.cache_clear()  # a user's first fit has not seen its formulas either
            return model().fit()

        ours, theirs, results[name], (r, *_) = in_turns(ask, [name] * turns, fit, 11)
        for parameter, value in r["params"].items():
            estimate = results[name].params.sel(parameter=parameter)
            assert_allclose(estimate, value, rtol=0, atol=r["std_errors"][parameter] / 100)
        compare(workload, ours, theirs, floor, cost_of_a_pass(results[name]))
    return results


def predictions(ask, b2):
    series, times = series_fit("men_ar"), influenza_data().time[312:]
    last = series.model.data.time[-104:]
    *took, rolling, r = in_turns(ask, ["series"] * 7, lambda: series.one_step_ahead(last), 5)
    assert_allclose(rolling.predicted.squeeze(), r[0]["value"], rtol=2e-3)
    compare("one series, 104 rolling refits", *took, 25)

    origins = np.array([320, 346, 372, 398])
    requests = [f"rolling {origin}" for origin in origins]
    ours, theirs, rolling, r = in_turns(ask, requests, lambda: b2.one_step_ahead(times), 1)
    totals = rolling.predicted.sum("unit")[origins - 312]
    assert_allclose(totals, [answer["value"] for answer in r], rtol=2e-3)
    compare("B2 rolling, per refit, 104 origins (R: 4 of them)", ours / 104, theirs, 2000)

    *took, paths, r = in_turns(ask, ["simulation"] * 3, lambda: b2.simulate(500, times, seed=1), 5)
    assert_allclose(paths.simulated.sum(["time", "unit"]).median(), r[0]["value"], rtol=0.15)
    compare("influenza simulation, 500 paths of 104 weeks", *took, 70)

    final = b2.one_step_ahead(times, refit="final")
    *took, (scores, test), r = in_turns(
        ask, ["scores"] * 5, lambda: (final.hhh4.scores(), final.hhh4.calibration_test("rps")), 5
    )
    values = [*scores.mean().to_dataarray().values, test.statistic]
    assert_allclose(values, r[0]["value"], rtol=5e-3)
    compare("four scores and the RPS calibration test, 14,560 cells", *took, 70)


def whole_process():
    def in_r():
        return subprocess.run(
            ["Rscript", HERE / "whole_process.R"], check=True, capture_output=True
        )

    turns = [(*seconds(lambda: python(README_ANALYSIS)), *seconds(in_r)) for _ in range(12)][1:]
    ours, found, theirs, wanted = sorted(turns, key=lambda turn: turn[2] / turn[0])[5]
    assert_allclose(*(np.array(x.stdout.split(), float) for x in (found, wanted)), rtol=2e-3)
    result = f"{theirs / ours:.2f} x R ({ours:.2f} s, {theirs:.2f} s)"
    row("a whole process: the README's analysis", result, "1.2 x", theirs >= 1.2 * ours, False)


def many_series():
    ds, model = synthetic.separate_series(1000, 312), ("t + season(1, period=52)", "1")
    warnings.simplefilter("ignore", xh.ConvergenceWarning)

    def together():
        fits = ds.hhh4.fit_each("unit", *model, family="negbin")
        return fits.params, fits.std_errors, fits.loglik, fits.message

    def one_by_one():
        return [ds.isel(unit=[k]).hhh4.model(*model, family="negbin").fit() for k in range(1000)]

    together()
    with tempfile.TemporaryDirectory() as folder:
        ds.observed.to_pandas().to_csv(path := Path(folder) / "counts.csv", index=False)
        turns = [(*seconds(together, 7), run_r("many_series.R", path)) for _ in range(3)]
    ours, (params, _, loglik, message), theirs = sorted(
        turns, key=lambda t: t[2]["seconds"] / t[0]
    )[1]
    looping, alone = seconds(one_by_one)
    assert_allclose(loglik, theirs["loglik"], atol=1e-3)
    assert_allclose(params, [fit.params for fit in alone], rtol=1e-6, atol=1e-9)
    assert message.values.tolist() == [fit.message for fit in alone]
    detail = f"; one by one {theirs['seconds'] / looping:.0f} x"
    compare("1,000 series of 312 weeks, each fitted", ours, theirs["seconds"], 60, detail)
