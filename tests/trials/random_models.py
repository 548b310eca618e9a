"""Random models against R: python tests/trials/random_models.py [count] [first seed]

Compares estimates, errors, likelihoods, effects, predictions, rolling refits, quantiles and scores,
until `count` models have been compared. Needs R with surveillance and jsonlite.
"""

import itertools
import json
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

import xhhh4 as xh

HERE = Path(__file__).parent
TERMS = ("I(t/100)", "x", "z", "w", "I(x*z)", "I(x^2)")
# Ours, and the entries of R's `ne`.
WEIGHTS = [
    (xh.Adjacency(), "weights = orders == 1"),
    (xh.Adjacency(normalize=True), "weights = orders == 1, normalize = TRUE"),
    ("flows", "weights = flows"),
    (xh.FixedWeights("flows", normalize=True), "weights = flows, normalize = TRUE"),
    (xh.PowerLaw(3), "weights = W_powerlaw(3)"),
    (xh.PowerLaw(4, log=True), "weights = W_powerlaw(4, log = TRUE)"),
    (xh.PowerLaw(3, normalize=False), "weights = W_powerlaw(3, normalize = FALSE)"),
    (xh.PowerLaw(3, then_scale="flows"), "weights = W_powerlaw(3), scale = flows"),
    (xh.OrderWeights(2), "weights = W_np(2)"),
    (xh.OrderWeights(2, truncate=False), "weights = W_np(2, truncate = FALSE)"),
]
R_NAMES = {"neweights.logd": "neweights.d", "neweights.log_w2": "neweights.d"}


def random_data(generator):
    rows, columns = [(1, 1), (1, 2), (2, 3), (3, 3), (3, 4), (4, 4)][generator.integers(6)]
    units, times = rows * columns, int(generator.integers(70, 220))
    place = np.indices((rows, columns)).reshape(2, units)
    orders = np.abs(place[:, :, None] - place[:, None]).sum(0)
    flows = (orders > 0) * generator.uniform(0.2, 1, orders.shape) / np.maximum(orders, 1) ** 1.5
    x, z, w = (generator.normal(0, 0.7, s) for s in ((times, 1), (1, units), (times, units)))
    pop = generator.uniform(0.5, 2, units) * np.linspace(1, 1.2, times)[:, None]
    wave = np.sin(2 * np.pi * np.arange(times) / 52 + generator.uniform(0, 6))[:, None]
    ar, ne, end = (
        np.exp(level + generator.normal(0, 0.35, units) + generator.normal(0, 0.1) * (x + w + z))
        for level in (-1.3, -1.3, generator.uniform(-0.5, 5))
    )
    y, size = np.full((times, units), 2.0), generator.choice([2, 5, 20])
    shares = flows / np.maximum(flows.sum(1, keepdims=True), 1e-9)
    for t in range(1, times):
        mean = ar[t] * y[t - 1] + ne[t] * (y[t - 1] @ shares) + (end * pop * np.exp(wave))[t]
        y[t] = generator.poisson(generator.gamma(size, mean / size))
    if generator.random() < 0.2:
        y[generator.integers(times - 12, size=4), generator.integers(units, size=4)] = np.nan
    labels, cells = [f"u{k:02}" for k in range(units)], ("time", "unit")
    variables = {"observed": (cells, y), "pop": (cells, pop), "w": (cells, w)}
    variables |= {"x": ("time", x[:, 0]), "z": ("unit", z[0])}
    variables |= {"flows": (("source", "unit"), flows), "orders": (("source", "unit"), orders)}
    time = ("time", np.arange(times), {"steps_per_year": 52})
    ds = xr.Dataset(variables, {"time": time, "unit": labels, "source": labels})
    ds["group"] = ("unit", ["ab"[k % 2] for k in range(units)])
    return ds.hhh4.with_neighbours(ds.orders) if units > 1 else ds


def random_component(generator, units, is_endemic, random):
    """Our formula, and the entries of R's list."""
    ours, theirs, draw = "1", "1", generator.random()
    if random and draw < 0.7:
        ours, theirs = random, f"-1 + {random}"
    elif 1 < units < 10 and draw > 0.85:
        ours, theirs = "by_unit(1)", "-1 + fe(1, unitSpecific = TRUE)"
    can_tell_z = units > 3 and ours != "by_unit(1)"
    for term in TERMS:
        if generator.random() < (0.25 if is_endemic else 0.1) and (can_tell_z or "z" not in term):
            ours, theirs = f"{ours} + {term}", f"{theirs} + {term}"
    waves = generator.choice(3, p=[0.1, 0.6, 0.3] if is_endemic else [0.8, 0.2, 0])
    ours, theirs = ours + f" + season({waves})" * bool(waves), f"~ {theirs}"
    theirs = f"f = addSeason2formula({theirs}, S = {waves})" if waves else f"f = {theirs}"
    if generator.random() < (0.6 if is_endemic else 0.15):
        return f"{ours} + exposure(pop)", f"{theirs}, offset = pop"
    return ours, theirs


def random_case(seed):
    """Our model and fitted times, and the request to R."""
    generator = np.random.default_rng(seed)
    ds = random_data(generator)
    units, times = ds.sizes["unit"], ds.sizes["time"]
    kinds = ["ri()", "ri(corr='all')", "ri(type='car')"]
    random = generator.choice(kinds) if units > 8 and generator.random() < 0.5 else None
    present = {"end": True, "ar": generator.random() < 0.85}
    present["ne"] = units > 1 and generator.random() < 0.8
    ours, theirs = {"lags": {}, "missing": "time"}, {}
    for name in filter(present.get, present):
        kind = "ri()" if random == kinds[2] and name != "end" else random
        ours[name], theirs[name] = random_component(generator, units, name == "end", kind)
        if name != "end":
            ours["lags"][name] = int(generator.choice([1, 2, 3], p=[0.8, 0.15, 0.05]))
            theirs[name] += f", lag = {ours['lags'][name]}"
    if present["ne"]:
        weights, text = WEIGHTS[generator.integers(len(WEIGHTS) if units > 2 else 4)]
        ours["weights"], theirs["ne"] = weights, f"{theirs['ne']}, {text}"
    families = [({"family": name}, f"'{name}'") for name in ("NegBin1", "NegBin1", "Poisson")]
    # With several overdispersions beside CAR effects, R's errors are wrong (docs/from-r.md).
    if units > 1 and random != kinds[2]:
        grouped = f"factor(rep_len(c('a', 'b'), {units}))"
        families += [({"family": "NegBinM"}, "'NegBinM'")]
        families += [({"family": "negbin", "overdisp_by": "group"}, grouped)]
    family, text = families[generator.integers(len(families))]
    first = int(generator.choice([3, 12]))
    parts = [f"{name} = list({entries})" for name, entries in theirs.items()]
    request = {
        "arguments": f"list({', '.join(parts)}, family = {text}, subset = {first + 1}:{times})",
        "counts": np.where(ds.observed.isnull(), None, ds.observed).tolist(),
        "units": ds.unit.values.tolist(),
        "covariates": {
            name: ds[name].broadcast_like(ds.observed).values.tolist()
            for name in ("x", "z", "w", "pop")
        },
    } | {name: ds[name].values.tolist() for name in ("orders", "flows")}
    return ds.hhh4.model(**ours, **family), ds.time[first:], request


def r_values(fit, values):
    return np.array(
        [values[R_NAMES.get(n, n)] for n in fit.params.parameter.values.tolist()], float
    )


def excesses(fit, r):
    """For each quantity, the largest difference from R's as a multiple of what is allowed."""
    time, errors = fit.model.data.time, r_values(fit, r["std_errors"])
    final, rolling = fit.one_step_ahead(time[-10:], "final"), fit.one_step_ahead(time[-2:])
    scores = final.hhh4.scores().to_dataarray().transpose("time", "unit", ...)

    def relative(ours, theirs, allowed, floor=0):
        theirs = np.array(theirs, float).reshape(np.shape(ours))
        return np.max(np.abs(np.asarray(ours) - theirs) / (allowed * (np.abs(theirs) + floor)))

    result = {
        "estimates": np.max(np.abs(fit.params.values - r_values(fit, r["params"])) / errors) / 0.01,
        "errors": relative(fit.std_errors, errors, 0.01),
        "loglik": abs(fit.loglik - r["loglik"]) / 0.01,
        "cells": abs(fit.nobs - r["nobs"]) * 2,
        "predictions": relative(final.predicted, r["predicted"], 2e-3),
        "rolling": relative(rolling.predicted, r["rolling"], 2e-3),
        "scores": relative(
            scores.sel(variable=["logs", "rps", "dss"]),
            np.reshape(r["scores"], scores.shape)[..., :3],
            5e-3,
            1,
        ),
        # A quantile is a whole number, and may fall on either side of a step.
        "quantiles": relative(final.hhh4.quantiles([0.9]).squeeze(), r["upper"], 2e-3, 501),
    }
    if "random_effects" in r:
        effects = fit.random_effects()
        theirs = [r["random_effects"][name] for name in effects.component.values.tolist()]
        result["effects"] = np.abs(effects.transpose("component", ...).values - theirs).max() / 5e-3
    return {name: round(float(value), 1) for name, value in result.items() if not value <= 1}


def verdict(model, times, r):
    if "error" in r:
        return "skipped: R fails", r["error"][:60]
    if np.isnan(np.array(r["rolling"], float)).any():
        return "skipped: R fails", "in a refit"
    fit = model.fit(times)
    if not fit.converged:
        if np.isnan(fit.aic) or fit.loglik > r["loglik"] - 0.01:
            return "skipped: on a boundary, which we report", fit.message[:90]
        return "DIFFERS", f"below R's {r['loglik']}: {fit.loglik}"
    if not (found := excesses(fit, r)):
        return "agrees", ""
    names = fit.params.parameter.values.tolist()
    at_theirs = model.fit(times, fixed=dict(zip(names, r_values(fit, r["params"]))))
    if abs(at_theirs.loglik - r["loglik"]) < 1e-6 and fit.aic < 2 * fit.df - 2 * r["loglik"] - 0.02:
        return "skipped: we reach a higher maximum", f"{fit.loglik - r['loglik']:.2f}"
    if fit.loglik > r["loglik"] + 1 and fit.marginal_loglik > r.get("marginal_loglik", np.inf):
        return "skipped: we reach a higher maximum", "by both of R's criteria"
    if list(found) == ["rolling"] and refits_end_higher(fit, times, r):
        return "skipped: we reach a higher maximum", "in a refit"
    return "DIFFERS", found


def refits_end_higher(fit, times, r):
    """Whether refits that set out from the final fit, as R's do, give R's and lower maxima."""
    gains = []
    for back, theirs in zip((2, 1), r["rolling"]):
        warm = fit.model.fit(times[:-back], start=fit.params)
        if not np.allclose(warm.one_step_ahead(times[-back], "final").predicted, theirs, rtol=2e-3):
            return False
        gains.append(fit.model.fit(times[:-back]).loglik - warm.loglik)
    return max(gains) > 0.01


def main(count=300, first_seed=0):
    warnings.simplefilter("ignore", xh.ModelWarning)
    command, pipe, tally = ["Rscript", HERE / "random_models.R"], subprocess.PIPE, Counter()
    options = {"stdin": pipe, "stdout": pipe, "text": True, "bufsize": 1}
    with subprocess.Popen(command, cwd=HERE.parent / "reference", **options) as process:
        for seed in itertools.count(first_seed):
            model, times, request = random_case(seed)
            process.stdin.write(json.dumps(request) + "\n")
            r = json.loads(next(line for line in process.stdout if line.startswith("{")))
            outcome, detail = verdict(model, times, r)
            tally[outcome] += 1
            if detail:
                print(seed, outcome, detail, flush=True)
            if tally["agrees"] + tally["DIFFERS"] == count:
                break
    print(dict(tally))
    sys.exit(tally["DIFFERS"] > 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
