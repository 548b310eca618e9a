"""Simulated data with known parameters, for tests and benchmarks."""

import numpy as np
import pandas as pd
import scipy
import xarray as xr

import xhhh4 as xh

WAVES = {"end.sin(2*pi*t/52)": 0.5, "end.cos(2*pi*t/52)": -0.3}
GRID_MODEL = {
    "end": "ri() + season(1)",
    "ar": "1",
    "ne": "1",
    "weights": xh.Adjacency(normalize=True),
    "family": "negbin",
}
GRID_TRUTH = {"end.ri(iid)": 0.3, **WAVES, "ar.1": -1.2, "ne.1": -1.5, "overdisp": 0.2}


def grid(counts):
    times, rows, columns = counts.shape
    weeks = pd.date_range("2010-01-04", periods=times, freq="7D")
    coords = {
        "time": ("time", weeks, {"steps_per_year": 52}),
        "y": np.arange(rows),
        "x": np.arange(columns),
    }
    return xr.Dataset({"observed": (("time", "y", "x"), counts)}, coords)


def lattice(rows, columns, times, connectivity=8):
    """Grid cells as units, with counts of 1 to start from."""
    ones = np.ones((times, rows, columns), np.int32)
    return grid(ones).hhh4.stack_grid(("y", "x"), connectivity=connectivity)


def strata(rows, columns, groups, times):
    """Regions by age group, and a contact matrix that has real powers."""
    regions = lattice(rows, columns, times, connectivity=4).drop_vars(["y", "x"])
    ages = [f"a{k:02}" for k in range(groups)]
    ds = regions.assign(observed=regions.observed.expand_dims(age=ages)).hhh4.stack_strata("age")
    apart = np.abs(np.arange(groups) - np.arange(groups)[:, None])
    return ds, xr.DataArray(np.exp(-0.8 * apart), {"source_age": ages, "age": ages})


def simulated(ds, truth, seed, effects=None, **model):
    """The Dataset with counts drawn at the true parameters. `effects` are those of ri()."""
    for component, values in (effects or {}).items():
        ds = ds.assign({f"true_{component}": ("unit", np.exp(values))})
        head, _, rest = model[component].partition(" + ")
        assert head.startswith("ri(")
        model[component] = " + ".join(filter(None, ["1", rest, f"exposure(true_{component})"]))
    fixed = {
        name.partition("ri(")[0] + "1" if "ri(" in name else name: v for name, v in truth.items()
    }
    paths = ds.hhh4.model(**model).fit(fixed=fixed).simulate(1, seed=seed).simulated
    counts = ds.observed.transpose("time", "unit").values.astype(np.int64)
    counts[-paths.sizes["time"] :] = paths[0]
    return ds.assign(observed=(("time", "unit"), counts))


def errors_in_standard_errors(fit, truth):
    names = list(truth)
    return (
        (fit.params.sel(parameter=names) - list(truth.values()))
        / fit.std_errors.sel(parameter=names)
    ).to_series()


def car_effects(ds, deviation, generator):
    """A draw with precision K / deviation^2 that sums to zero, on a connected graph."""
    import scipy.sparse.linalg

    fit = ds.isel(time=slice(3)).hhh4.model(ne="1").fit(fixed={"end.1": 0, "ne.1": 0})
    edges = scipy.sparse.triu(fit.weights(sparse=True)).tocoo()
    pick = scipy.sparse.eye_array(ds.sizes["unit"], format="csr")
    differences = pick[edges.row] - pick[edges.col]
    noise = differences.T @ generator.normal(0, deviation, edges.nnz)
    effects = np.append(
        0, scipy.sparse.linalg.spsolve((differences.T @ differences).tocsc()[1:, 1:], noise[1:])
    )
    return effects - effects.mean()


def random_intercept_case(rows, columns, times, car=False, seed=1):
    """Three random intercepts and a power law to order 5: data, model arguments and truth."""
    ds, generator = lattice(rows, columns, times), np.random.default_rng(seed)
    kind = "car" if car else "iid"
    model = {
        "end": f"ri('{kind}') + season(1)",
        "ar": "ri()",
        "ne": "ri()",
        "weights": xh.PowerLaw(5),
        "family": "negbin",
    }
    truth = {
        f"end.ri({kind})": 0.3,
        **WAVES,
        "ar.ri(iid)": -1.3,
        "ne.ri(iid)": -1.3,
        "neweights.d": 2.0,
        "overdisp": 0.2,
    }
    effects = {
        name: generator.normal(0, sd, rows * columns)
        for name, sd in (("end", 0.5), ("ar", 0.2), ("ne", 0.3))
    }
    if car:
        effects["end"] = car_effects(ds, 0.8, generator)
    return simulated(ds, truth, seed, effects, **model), model, truth


def grid_case(rows, columns, times, seed=1):
    effects = {"end": np.random.default_rng(seed).normal(0, 0.5, rows * columns)}
    ds = simulated(lattice(rows, columns, times), GRID_TRUTH, seed, effects, **GRID_MODEL)
    return ds, dict(GRID_MODEL), dict(GRID_TRUTH)


def strata_case(rows, columns, groups, times, max_lag, random=False, seed=1):
    """Contacts with an estimated power, a power law and distributed lags."""
    ds, contacts = strata(rows, columns, groups, times)
    weights = xh.PowerLaw(from_zero=True, scale=xh.Contact(contacts, estimate_power=True))
    model = {
        "end": "ri() + season(1)" if random else "season(1)",
        "ne": "1",
        "weights": weights,
        "lags": xh.PoissonLag(max_lag),
        "family": "negbin",
    }
    truth = {
        "end.ri(iid)" if random else "end.1": 0.3,
        **WAVES,
        "ne.1": -0.4,
        "neweights.d": 3.0,
        "contact.log_power": -0.7,
        "lags.log_m": np.log(max_lag / 3),
        "overdisp": 0.3,
    }
    effects = (
        {"end": np.random.default_rng(seed).normal(0, 0.5, ds.sizes["unit"])} if random else None
    )
    return simulated(ds, truth, seed, effects, **model), model, truth


def store_grid_case(path, rows, columns, times, seed=1):
    """The counts of `grid_case`, drawn by NumPy alone and written to zarr."""
    from scipy.ndimage import uniform_filter

    def around(values):
        return 9 * uniform_filter(values, 3, mode="constant") - values

    generator = np.random.default_rng(seed)
    level = np.exp(GRID_TRUTH["end.ri(iid)"] + generator.normal(0, 0.5, (rows, columns)))
    own, others = np.exp([GRID_TRUTH["ar.1"], GRID_TRUTH["ne.1"]])
    counts, neighbours = np.ones((times, rows, columns), np.int32), around(np.ones(level.shape))
    for t in range(1, times):
        wave = np.dot(list(WAVES.values()), [f(2 * np.pi * t / 52) for f in (np.sin, np.cos)])
        mean = (
            level * np.exp(wave) + own * counts[t - 1] + others * around(counts[t - 1] / neighbours)
        )
        size = 1 / GRID_TRUTH["overdisp"]
        counts[t] = generator.negative_binomial(size, size / (size + mean))
    ds = grid(counts).chunk(time=52, y=100)
    ds.to_zarr(path, zarr_format=2)


def climate_case(rows, columns, months=228, groups=27):
    """Monthly counts with a map of effects for each year, and a season for each group of units."""
    ds, generator = lattice(rows, columns, months, connectivity=4), np.random.default_rng(1)
    ds = ds.assign_coords(time=pd.date_range("2001-01-01", periods=months, freq="MS"))
    units, (year, month) = rows * columns, np.divmod(np.arange(months), 12)
    group = np.arange(units) * groups // units
    maps = [car_effects(ds, 0.6, generator) + generator.normal(0, 0.3, units) for _ in set(year)]
    seasons = np.sin(2 * np.pi * (month[:, None] + generator.normal(0, 2, groups)[group]) / 12)
    mean = np.exp(2 + np.array(maps)[year] + seasons)
    counts = generator.poisson(generator.gamma(4, mean / 4))
    ds = ds.assign(observed=(("time", "unit"), counts), state=("unit", group))
    end = "ri('bym2', by=['unit', 'year']) + walk(month, cyclic=True, by='state')"
    return ds, {"end": end, "family": "negbin"}, {"end.ri(bym2)": 2.0, "overdisp": 0.25}


def with_weather(ds, generator):
    """Add two monthly series by unit: `tmin` with a season, and `drought`, which persists."""
    months, units = ds.sizes["time"], ds.sizes["unit"]
    season = np.cos(2 * np.pi * np.arange(months)[:, None] / 12)
    tmin = (
        19
        + 3.5 * season
        + generator.normal(0, 1, (months, 1))
        + generator.normal(0, 0.7, (months, units))
    )
    drought = scipy.signal.lfilter([1], [1, -0.9], generator.normal(size=(months, units)), axis=0)
    return ds.assign(tmin=(("time", "unit"), tmin), drought=(("time", "unit"), drought))


CROSS_BASES = (
    "crossbasis(tmin, 6, knots=[11, 16, 21, 26], lag_knots=[0, 3, 6])"
    " + crossbasis(drought, 6, knots=[-7, -2, 2, 7], lag_knots=[0, 3, 6])"
)


def dengue_case(units=11, months=228, regions=4):
    """Monthly counts that follow lagged weather, with effects by unit, year and region's month."""
    generator, (year, month) = np.random.default_rng(2), np.divmod(np.arange(months), 12)
    region = np.arange(units) % regions
    coords = {"time": pd.date_range("2001-01-01", periods=months, freq="MS"), "unit": range(units)}
    ds = with_weather(xr.Dataset(coords=coords), generator)
    weather = (
        (0.15 * (ds.tmin - 19) + 0.1 * np.abs(ds.drought)).rolling(time=4, min_periods=1).mean()
    )
    population = generator.lognormal(12, 0.8, units)
    mean = population * np.exp(
        weather.values
        - 8
        + generator.normal(0, 0.4, units)
        + generator.normal(0, 1.2, (year[-1] + 1, 1))[year]
        + generator.normal(0, 0.5, (12, regions))[month][:, region]
    )
    ds = ds.assign(
        observed=(("time", "unit"), generator.poisson(generator.gamma(0.8, mean / 0.8))),
        region=("unit", region),
        population=("unit", population),
    )
    effects = "ri() + ri(by='year') + ri(by=['region', 'month']) + exposure(population)"
    return ds, {"end": f"{effects} + {CROSS_BASES}", "family": "negbin"}


def separate_series(count, times, seed=0):
    """Weekly series of various sizes, each with its own season, contagion and overdispersion."""
    generator, t = np.random.default_rng(seed), np.arange(times)[:, None]
    level, phase = generator.normal(1.5, 1, count), generator.uniform(0, 2 * np.pi, count)
    ar, size = generator.uniform(0.2, 0.7, count), 1 / generator.uniform(0.05, 0.5, count)
    x = generator.normal(size=(times, count))
    endemic = np.exp(level + 0.6 * np.sin(2 * np.pi * t / 52 + phase) + 0.1 * x)
    counts = [generator.poisson(endemic[0])]
    for now in endemic[1:]:
        counts.append(generator.negative_binomial(size, size / (size + now + ar * counts[-1])))
    dims = ("time", "unit")
    return xr.Dataset(
        {"observed": (dims, np.array(counts)), "x": (dims, x), "pop": ("unit", np.exp(level))},
        {"time": pd.date_range("2015-01-05", periods=times, freq="7D"), "unit": np.arange(count)},
    )
