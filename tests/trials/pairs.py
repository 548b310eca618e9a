"""Every pair of features through every method: python tests/trials/pairs.py

The tests run a few of these pairs. Each result is held against another way to get it.
"""

import itertools
import sys
import tempfile
import traceback
import warnings
from functools import cache
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose

import xhhh4 as xh

TIMES, AHEAD = 130, 3
_REFUSED_WITH_REPORTING = {
    *("extra zeros", "extra zeros that follow", "shocks", "endemic shocks", "BYM2 by year"),
    *("groups by year", "cyclic walk", "walk", "smooth", "cyclic smooth", "whole lags"),
    *("estimated lags", "fixed lags", "missing times"),
}


@cache
def world():
    """Nine regions whose counts have all that the features describe, and what is known ahead."""
    generator, names = np.random.default_rng(1), [f"r{k}" for k in range(9)]
    weeks = pd.date_range("2021-01-04", periods=TIMES + AHEAD, freq="7D")
    place = np.indices((3, 3)).reshape(2, 9).T
    orders = np.abs(place[:, None] - place).sum(-1)
    shares = (orders > 0) / np.maximum(orders, 1) ** 1.5
    shares /= shares.sum(1, keepdims=True)
    pop, x = generator.uniform(1, 3, 9), generator.normal(0, 1, (weeks.size, 9))
    ar, ne, end = np.exp(generator.normal([[-1.2], [-1.2], [1.0]], 0.3, (3, 9)))
    y, shock = np.full((TIMES, 9), 10.0), 0
    for t in range(2, TIMES):
        shock, past = 0.5 * shock + generator.normal(0, 0.15), 0.7 * y[t - 1] + 0.3 * y[t - 2]
        endemic = end * pop * np.exp(0.8 * np.sin(2 * np.pi * t / 52) + 0.2 * x[t])
        mean = np.exp(shock) * (ar * past + ne * (past @ shares)) + endemic
        y[t] = generator.poisson(generator.gamma(12, mean / 12)) * (generator.random(9) > 0.03)
    ds = xr.Dataset(
        {"observed": (("time", "unit"), y.astype(int)), "pop": ("unit", pop)},
        {"time": weeks[:TIMES], "unit": names},
    )
    squares = shapely.box(*place.T, *(place.T + 1))
    ds = ds.hhh4.with_geometry(geopandas.GeoDataFrame({"id": names}, geometry=squares, crs=4326))
    growth = xr.DataArray(1 + np.arange(weeks.size) / 200, {"time": weeks})
    known = xr.Dataset({"x": (("time", "unit"), x)}, {"time": weeks, "unit": names})
    known["flows"] = growth * xr.DataArray(shares, {"source": names, "unit": names})
    ds = ds.hhh4.with_neighbours().assign(kind=("unit", list("abaabbaba")))
    return ds.assign(known.isel(time=slice(TIMES))), known.isel(time=slice(TIMES, None))


def with_gaps(ds):
    return ds.assign(observed=ds.observed.where((ds.time != ds.time[40]) | (ds.unit != "r4")))


def with_ages(ds):
    young = np.random.default_rng(2).binomial(ds.observed.fillna(0).values.astype(int), 0.4)
    parts = xr.concat(
        [0 * ds.observed + young, ds.observed - young], pd.Index(["y", "o"], name="age")
    )
    return ds.drop_vars(["flows", "source"]).assign(observed=parts).hhh4.stack_strata("age")


def features():
    """Terms are added to a formula. A name that two features share in `takes` allows only one."""
    ds = world()[0]
    size = np.log(ds["pop"]).reset_coords(drop=True)
    contact = xr.DataArray([[3.0, 1], [1, 2]], {"source_age": ["y", "o"], "age": ["y", "o"]})
    by_age = xh.PowerLaw(from_zero=True, scale=xh.Contact(contact, estimate_power=True))
    return {
        "poisson": {"family": "poisson", "takes": "overdisp_by"},
        "overdispersion by group": {"overdisp_by": "kind"},
        "extra zeros": {"zi": "1"},
        "extra zeros that follow": {"zi": "log1p(lag(observed))"},
        "random intercepts": {"end": "ri(corr='all')", "ar": "ri(corr='all')", "takes": "level"},
        "CAR": {"end": "ri('car')", "takes": "level"},
        "unit intercepts": {"end": "by_unit(1)", "takes": "level"},
        "shocks": {"ar": "shocks()", "ne": "shocks()"},
        "endemic shocks": {"end": "shocks()"},
        "BYM2": {"end": "ri('bym2')", "takes": "level"},
        "BYM2 by year": {"end": "ri('bym2', by=['unit', 'year'])"},
        "groups by year": {"ar": "ri(by=['kind', 'year'])", "ne": "ri(by='year')"},
        "slope": {"end": "slope(x)", "takes": "x"},
        "cyclic walk": {"end": "walk(month, cyclic=True, by='kind')"},
        "walk": {"end": "walk(t // 8, order=2)"},
        "smooth": {"end": "smooth(x, k=5)", "takes": "x"},
        "cyclic smooth": {"ne": "smooth(t, k=6, period=52)"},
        "cross-basis": {"end": "crossbasis(x, 4)", "takes": "x"},
        "cross-basis of counts": {"ar": "crossbasis(log1p(observed), 4, 1, 2, min_lag=2)"},
        "natural spline": {"ne": "ns(x, df=2)"},
        "laplace": {"ne": "ri()", "method": "laplace"},
        "priors": {"priors": {"end.sin*": (0, 0.2), "ar.*": (-1, 0.5)}},
        "fixed": {"fixed": {"end.log(pop)": 1.0}, "end": "log(pop)", "takes": "size"},
        "several starts": {"ar": "season(1)", "starts": 4},
        "later start": {"time": slice(ds.time.values[15], None)},
        "covariate": {"end": "x + lag(x, 2)", "takes": "x"},
        "spline": {"end": "bs(x, df=3)"},
        "factor": {"ne": "C(kind)"},
        "exposure": {"end": "exposure(pop)"},
        "holiday": {"end": "holiday('easter', steps=2)"},
        "past counts": {"ar": "log1p(past(observed, 2, 6))"},
        "power law": {"weights": xh.PowerLaw(4)},
        "orders": {"weights": xh.OrderWeights(2)},
        "weights in time": {"weights": "flows", "takes": "units"},
        "gravity": {
            "weights": xh.LogLinear({"size": size}, normalize=True, diagonal=False),
            "takes": "units",
        },
        "whole lags": {"lags": {"ar": 2, "ne": 1}},
        "estimated lags": {"lags": xh.GeometricLag(3)},
        "fixed lags": {"lags": xh.FixedLag([0.7, 0.3])},
        "missing cells": {"data": with_gaps},
        "missing times": {"data": with_gaps, "missing": "time"},
        "under-reporting": {"reporting": 0.5},
        "lazy data": {"data": lambda ds: ds.assign(observed=ds.observed.chunk(time=50))},
        "strata": {"data": with_ages, "weights": by_age, "takes": "units"},
    }


def pairs():
    def taken(feature):
        return {*feature, feature.get("takes", "end")} - {"end", "ar", "ne", "data", "takes"}

    every = features()
    return [
        (a, b) for a, b in itertools.combinations(every, 2) if not taken(every[a]) & taken(every[b])
    ]


def combined(names):
    """The data, the arguments of model() and those of fit()."""
    ds = world()[0]
    arguments = {"end": "season(1)", "ar": "1", "ne": "1", "family": "negbin"}
    for feature in map(features().get, names):
        ds = feature.get("data", lambda ds: ds)(ds)
        for key in set(feature) - {"data", "takes"}:
            is_term = key in ("end", "ar", "ne")
            arguments[key] = f"{arguments[key]} + {feature[key]}" if is_term else feature[key]
    if "age" in ds.coords:
        arguments["ar"] = None
        arguments.get("priors", {}).pop("ar.*", None)
    options = {
        key: arguments.pop(key)
        for key in ("time", "method", "priors", "fixed", "starts")
        if key in arguments
    }
    return ds, arguments, options


def future_of(ds):
    future = world()[1]
    if "age" not in ds.coords:
        return future
    x = future.x.sel(unit=ds.region.values).assign_coords(unit=ds.unit.values)
    return x.to_dataset()


def check(names, folder):
    ds, arguments, options = combined(names)
    try:
        model = ds.hhh4.model(**arguments)
    except xh.ModelError as error:
        if set(names) & _REFUSED_WITH_REPORTING and "reporting= does not work" in str(error):
            return
        raise
    fit, last = model.fit(**options), ds.time[-1:]
    assert fit._record.estimate.finished, fit.message
    assert repr(fit)
    final = fit.one_step_ahead(ds.time[20:], "final")
    assert final.hhh4.scores().mean().to_dataarray().notnull().all()
    if not fit._record.design.parameters.has_effects and "time" not in options:
        logs = fit.one_step_ahead(ds.time[1:], "final").hhh4.scores("logs").logs
        assert_allclose(-logs.sum(), fit.loglik, rtol=1e-9)

    # A rolling refit, a fit that never saw the last time, and its paths must tell one story.
    rolling = fit.one_step_ahead(ds.time[-2:]).isel(time=[-1])
    earlier = ds.isel(time=slice(-1)).hhh4.model(**arguments).fit(**options)
    assert rolling.converged.all()
    if earlier.converged:
        assert (abs(rolling.params - earlier.params) < 1e-2 * earlier.std_errors.fillna(1)).all()
    known = ds.sel(time=last).drop_vars("observed")
    for paths in (
        earlier.forecast(1, known, n=4000, seed=1).simulated,
        fit.backtest(ds.time[-2:-1], 1, n=4000, seed=1).simulated,
    ):
        mean, error = (
            values.values.ravel() for values in (paths.mean("sample"), paths.std("sample"))
        )
        assert (np.abs(mean - rolling.predicted.values[0]) < 4.5 * error / np.sqrt(4000)).all()

    def forecast(fit):
        return fit.forecast(AHEAD, future_of(ds), n=20, seed=1, parameter_uncertainty=True)

    path = Path(folder) / "fit.nc"
    fit.save(path)
    loaded, paths = xh.load_fit(path), forecast(fit)
    assert paths.simulated.notnull().all()
    assert repr(loaded) == repr(fit)
    xr.testing.assert_equal(forecast(loaded).simulated, paths.simulated)
    xr.testing.assert_allclose(
        loaded.one_step_ahead(ds.time[20:], "final").predicted, final.predicted
    )

    unit = ds.unit.values[:1]
    for draw in (
        lambda: loaded.plot.fitted(unit),
        lambda: paths.hhh4.plot.fan(unit),
        loaded.plot.season,
    ):
        draw()
        pyplot.gcf().draw_without_rendering()
        pyplot.close("all")


def main(wanted):
    pyplot.switch_backend("Agg")
    warnings.simplefilter("error")
    for category in (xh.ModelWarning, xh.DataWarning):
        warnings.simplefilter("ignore", category)
    chosen, failures = [pair for pair in pairs() if set(wanted) <= set(pair)], 0
    for pair in chosen:
        with tempfile.TemporaryDirectory() as folder:
            try:
                check(pair, folder)
            except Exception:
                failures += 1
                print(pair, traceback.format_exc(-2), flush=True)
    print(f"{failures} of {len(chosen)} pairs failed.")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main(sys.argv[1:])
