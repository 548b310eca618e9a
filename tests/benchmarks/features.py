"""What a feature costs, beside the same model without it."""

from functools import partial

import numpy as np
import scipy.signal
import synthetic
import xarray as xr
from against_r import pass_seconds
from measure import row, seconds
from support import influenza_data, influenza_model, measles_fit


def compare(workload, plain, rich, limit, repeats=5):
    plain(), rich()
    without, took = (seconds(work, repeats)[0] for work in (plain, rich))
    result = f"{took / without:.1f} x ({1e3 * without:,.0f} ms, {1e3 * took:,.0f} ms)"
    row(workload, result, f"{limit} x", took <= limit * without)


def costs():
    plain = influenza_model("fixed").fit()
    ratio = pass_seconds(plain.update(zi="1 + lag(observed)")) / pass_seconds(plain)
    row("zero inflation, a pass over the influenza data", f"{ratio:.1f} x", "2 x", ratio <= 2)
    for rows, columns, repeats in ((4, 13, 5), (50, 60, 1)):
        ds, model, _ = synthetic.grid_case(rows, columns, 208)
        wave = np.exp(
            scipy.signal.lfilter([0.1], [1, -0.6], np.random.default_rng(1).normal(size=208))
        )
        ds["observed"] = (ds.observed * wave[:, None]).round()
        without, shocked = (ds.hhh4.model(**model | {"ar": ar}) for ar in ("1", "1 + shocks()"))
        for method in ("penalized", "laplace"):
            workload = f"shocks, a fit to {rows * columns:,} units x 208 weeks, {method}"
            compare(workload, without.fit, partial(shocked.fit, method=method), 10, repeats)
    ds = synthetic.grid_case(4, 13, 208)[0]
    fit = ds.hhh4.model("ri()", "1 + shocks()", family="negbin").fit()
    by_path = ds.observed[-3:] + xr.DataArray(
        np.random.default_rng(1).poisson(3, 1000), dims="sample"
    )
    forecasts = (
        partial(fit.forecast, 4, seed=1, start=x) for x in (by_path.isel(sample=0), by_path)
    )
    compare("with shocks, a start for each of 1,000 paths against a shared one", *forecasts, 1.5)
    times, following = (
        influenza_data().time[312:],
        plain.update(ar="1 + log1p(past(observed, 1, 26))"),
    )
    compare(
        "`past(observed, 1, 26)`, 500 influenza paths of 104 weeks",
        *(lambda f=f: f.simulate(500, times, seed=1) for f in (plain, following)),
        5,
        3,
    )
    for name, fit, horizon in (
        ("measles, 4 weeks", measles_fit("basic"), 4),
        ("measles with three intercepts and a power law, 4 weeks", measles_fit("ri_correlated"), 4),
        ("influenza B2, 4 weeks", influenza_model("B2").fit(), 4),
        ("influenza B2, 52 weeks", influenza_model("B2").fit(), 52),
        ("influenza with `past(observed, 1, 26)`, 4 weeks", following, 4),
    ):
        forecasts = (
            partial(fit.forecast, horizon, seed=1, parameter_uncertainty=flag)
            for flag in (False, True)
        )
        compare(f"parameter uncertainty, 1,000 paths: {name}", *forecasts, 3)
