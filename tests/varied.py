"""Random models whose components compete for seasons and covariates, on real and simulated data."""

import warnings

import numpy as np
import xarray as xr
from support import influenza_data, measles_data

import xhhh4 as xh
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser


def simulated_data(generator):
    units, times = (
        generator.choice([1, 4, 12, 25], p=[0.1, 0.2, 0.5, 0.2]),
        generator.choice([104, 208, 364]),
    )
    angle = 2 * np.pi * np.arange(times) / 52
    size, x = (
        generator.normal(0, 0.8, units),
        np.convolve(generator.normal(size=times + 9), np.full(10, 0.3), "valid"),
    )
    levels = [generator.uniform(-2, -1), generator.uniform(-2.2, -1.2), generator.uniform(-1, 2)]
    rates = []
    for level in levels:
        wave = (
            generator.normal(0, 0.45, 2) @ [np.sin(angle), np.cos(angle)]
            + generator.normal(0, 0.1) * x
        )
        own = generator.normal(0, 0.3) * size + generator.normal(0, 0.25, units)
        rates.append(np.exp(level + wave[:, None] + own))
    weights = (1 - np.eye(units)) / max(units - 1, 1)
    y, shape = np.full((times, units), 3.0), generator.choice([3, 5, 20])
    for t in range(1, times):
        mean = rates[0][t] * y[t - 1] + rates[1][t] * (y[t - 1] @ weights) + rates[2][t]
        y[t] = generator.poisson(generator.gamma(shape, np.minimum(mean, 1e5) / shape))
    labels = np.arange(units)
    ds = xr.Dataset(
        {"observed": (("time", "unit"), y), "pop": ("unit", np.exp(size)), "x": ("time", x)},
        {"time": ("time", np.arange(times), {"steps_per_year": 52}), "unit": labels},
    )
    return ds, xr.DataArray(weights, {"source": labels, "unit": labels})


def real_data(generator):
    name = generator.choice(["measles", "influenza", "measles_de", "influ_men", "campy_de"])
    if name == "measles":
        return measles_data(), [None, xh.PowerLaw(5)][generator.integers(2)]
    if name == "influenza":
        first, unit = generator.integers(200), generator.integers(100)
        ds = influenza_data().isel(time=slice(first, first + 208), unit=slice(unit, unit + 40))
        return ds, xh.Adjacency(normalize=True)
    ds = xh.datasets.load(str(name))
    if name == "campy_de":
        return ds.assign(x=ds.humidity), None
    if name == "measles_de":
        ds = ds.rename(population_fraction="pop")
    labels = ds.unit.values
    return ds, xr.DataArray(1 - np.eye(labels.size), {"source": labels, "unit": labels})


def varied_model(seed, data=None):
    """Two in five are on real data, and one in four of those with several units has ri()."""
    generator = np.random.default_rng(seed)
    ds, weights = data or (real_data if seed % 5 < 2 else simulated_data)(generator)
    units = ds.sizes.get("unit", 1)
    chances = {"season(1)": 0.7, "I(t/100)": 0.2}
    chances |= {"x": 0.3} if "x" in ds else {}
    chances |= {"log(pop)": 0.5} if "pop" in ds and units > 3 else {}
    random = units > 10 and generator.random() < 0.25

    def formula():
        terms = [term for term, chance in chances.items() if generator.random() < chance]
        first = "ri()" if random and generator.random() < 0.6 else "1"
        text = " + ".join([first, *terms])
        return text.replace("season(1)", "season(2)") if generator.random() < 0.15 else text

    end, ar, ne = formula(), formula(), formula() if units > 1 else None
    ar = None if ne and generator.random() < 0.15 else ar
    family = "negbin" if generator.random() < 0.85 else "poisson"
    return ds.hhh4.model(end, ar, ne, weights=weights if ne else None, family=family)


def random_starts(model, count, seed):
    """Intercepts scatter about the estimate, and slopes about 0."""
    generator, centre = np.random.default_rng(seed), quiet_fit(model, starts=1).params.to_series()
    for _ in range(count):
        start = {}
        for name, value in centre.items():
            if name.endswith((".1", ".ri(iid)")):
                start[name] = np.clip(value, -6, 6) + generator.normal()
            elif name.partition(".")[0] in ("ar", "ne", "end"):
                start[name] = generator.normal(0, 0.2 if name.endswith(".x") else 1)
        yield start


def quiet_fit(model, **arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xh.ModelWarning)
        return model.fit(**arguments)


def height(fit):
    """The log-likelihood, with any random effects integrated out at the penalized estimate."""
    estimate = fit._record.estimate
    if not estimate.finished or not estimate.variances.size:
        return estimate.loglik if estimate.finished else -np.inf
    optimiser = Optimiser(estimate.design, estimate.options)
    likelihood = Likelihood(estimate.design, optimiser.system, estimate.used)
    point = likelihood.evaluate(estimate.theta)
    return Integral(likelihood).value(point, optimiser.structure.of(estimate))
