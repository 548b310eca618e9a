"""How often 95 % intervals of forecasts cover, with and without parameter uncertainty.

    python tests/trials/intervals.py [RUNS [CASE ...]]

Counts are drawn by NumPy alone. The target is the total over all units and the next four steps. A
count at a limit of its interval is covered in part, so that a true forecast covers exactly 95 %.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import xhhh4 as xh

AHEAD, LEVEL = 4, 0.95
# The seeds below this were used in choosing the priors.
_TUNED_ON = 600
PLAIN = {"end": "1", "ar": "1"}
#: By name: what `counts` takes, and the model.
CASES = {
    "one series of 15": ({"times": 15, "units": 1, "end": 20}, PLAIN),
    "one series of 30, few cases": ({"times": 30, "units": 1, "end": 1}, PLAIN),
    "one series of 26, needless seasons": (
        {"times": 26, "units": 1},
        {"end": "season(1, period=12)", "ar": "season(1, period=12)"},
    ),
    "needless ar": ({"times": 20, "units": 2, "ar": 0}, PLAIN),
    "needless ne": ({"times": 100, "units": 10}, PLAIN | {"ne": "1"}),
    "needless ne with a power law": (
        {"times": 30, "units": 6},
        PLAIN | {"ne": "1", "weights": xh.PowerLaw()},
    ),
    "needless lags": ({"times": 40, "units": 4}, PLAIN | {"lags": xh.PoissonLag(4)}),
    "needless overdispersion": ({"times": 40, "units": 4, "overdisp": 1e-6}, PLAIN),
    "needless extra zeros": ({"times": 40, "units": 4, "end": 2}, PLAIN | {"zi": "1"}),
    "needless intercepts by unit": ({"times": 24, "units": 12}, {"end": "ri()", "ar": "ri()"}),
    "needless effects of 8 years": (
        {"times": 96, "units": 4},
        PLAIN | {"end": "ri(by='year')"},
    ),
    "needless effects of 2 years": (
        {"times": 24, "units": 12},
        {"end": "ri() + ri(by='year')", "ar": "ri()", "ne": "1"},
    ),
    "needless smooth": ({"times": 48, "units": 4}, {"end": "walk(month)", "ar": "smooth(t, k=5)"}),
    "a new year after five": (
        {"times": 60, "units": 10, "yearly": 0.4},
        {"end": "ri(by='year')", "ar": "1"},
    ),
    "shocks, 30 steps": (
        {"times": 30, "units": 10, "shock": 0.25},
        {"end": "1", "ar": "shocks()"},
    ),
}


def counts(generator, times, units, end=10, ar=0.5, overdisp=0.1, yearly=0.0, shock=0.0):
    """Monthly, on a ring of units, with `AHEAD` more times than asked for."""
    y, state = np.zeros((24 + times + AHEAD, units)), 0.0
    years = generator.normal(0, yearly, len(y))
    for t in range(1, len(y)):
        state = 0.5 * state + generator.normal(0, shock)
        mean = end * np.exp(years[t // 12]) + ar * np.exp(state) * y[t - 1]
        y[t] = generator.poisson(generator.gamma(1 / overdisp, mean * overdisp))
    names = [f"u{k}" for k in range(units)]
    months = pd.date_range("2001-01-01", periods=times + AHEAD, freq="MS")
    ds = xr.Dataset({"observed": (("time", "unit"), y[24:])}, {"time": months, "unit": names})
    ring = pd.DataFrame({"a": names, "b": np.roll(names, 1)})
    return ds.hhh4.with_neighbours(ring) if units > 2 else ds


def covered(samples, truth):
    below, upto = (samples < truth).mean(), (samples <= truth).mean()
    low, high = (1 - LEVEL) / 2, (1 + LEVEL) / 2
    if upto == below:
        return float(low < below < high)
    return max(min(upto, high) - max(below, low), 0) / (upto - below)


def run(name, seed):
    """Whether it covered and how wide it was, without and with parameter uncertainty."""
    truth, model = CASES[name]
    ds = counts(np.random.default_rng(seed), **truth)
    fit = ds.isel(time=slice(-AHEAD)).hhh4.model(**model, family="negbin").fit()
    rows = []
    for uncertain in (False, True):
        paths = fit.forecast(AHEAD, seed=seed, parameter_uncertainty=uncertain).simulated.values
        totals = paths.sum((1, 2))
        width = np.ptp(np.quantile(totals, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="nearest"))
        rows.append([covered(totals, ds.observed.values[-AHEAD:].sum()), width])
    return rows


def main(runs=500, *names):
    warnings.simplefilter("ignore")
    xh.set_options(progress=False)
    seeds = range(_TUNED_ON, _TUNED_ON + int(runs))
    print("| case | plain | with uncertainty | times as wide: median, 95th percentile |")
    print("| --- | --- | --- | --- |")
    for name in names or CASES:
        hits, widths = np.array([run(name, seed) for seed in seeds]).T
        usual, rare = np.quantile(widths[1] / np.maximum(widths[0], 1), [0.5, 0.95])
        shares = " | ".join(f"{100 * share:.1f} %" for share in hits.mean(1))
        print(f"| {name} | {shares} | {usual:.2f}, {rare:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
