"""Simulated counts of which only some are reported, and models with every feature for them."""

from functools import cache

import numpy as np
import synthetic
import xarray as xr

import xhhh4 as xh

TRUTH = {"end.1": np.log(2), "ar.1": np.log(0.5), "ne.1": np.log(0.3), "overdisp": 0.2}
BASIC = {"end": "1", "ar": "1", "ne": "1", "family": "negbin"}
SHARED_OUT = {"weights": xh.Adjacency(normalize=True)}


def thinned(rows, columns, times, q, seed=1, spread=0.0):
    """A lattice with an eigenvalue of 0.8. `true` has all cases, and `q` may be a DataArray."""
    generator, ds = np.random.default_rng(seed), synthetic.lattice(rows, columns, times + 20)
    ds["level"] = "unit", np.exp(generator.normal(0, spread, rows * columns))
    model = BASIC | SHARED_OUT | {"end": "exposure(level)"}
    ds = synthetic.simulated(ds, TRUTH, seed, **model).isel(time=slice(20, None))
    ds = ds.drop_vars(["x", "y"]).assign(true=ds.observed.drop_vars(["x", "y"]))
    shares = (q(ds) if callable(q) else q) + 0 * ds.true
    reports = generator.binomial(ds.true, shares.transpose(*ds.true.dims))
    return ds.assign(observed=ds.true.copy(data=reports), q=shares)


def ramp(ds):
    by_time = xr.DataArray(np.linspace(0.2, 0.6, ds.sizes["time"]), dims="time")
    return by_time * xr.DataArray(np.linspace(0.8, 1.5, ds.sizes["unit"]), dims="unit")


@cache
def data():
    ds, generator = thinned(3, 4, 110, ramp, spread=0.4), np.random.default_rng(2)
    return ds.assign(
        x=(("time", "unit"), generator.normal(size=ds.observed.shape)),
        size=("unit", generator.normal(size=12)),
        kind=("unit", list("abc") * 4),
    )


def with_gaps(ds):
    """Missing counts at the start, in the middle and at the end, and a missing covariate."""
    counts, x = ds.observed.astype(float), ds.x.copy()
    counts[:3, 0] = counts[40:43, 5] = counts[-1, 7] = x[60, 2] = np.nan
    return ds.assign(observed=counts, x=x)


@cache
def models():
    ds = data()
    orders = ds.hhh4.adjacency_order()
    growth = xr.DataArray(1 + np.arange(110) / 110, {"time": ds.time})
    size = ds["size"].reset_coords(drop=True)
    from_source = size.rename(unit="source")
    changes = {
        "basic": {},
        "one probability": {"reporting": 0.4},
        "poisson": {"family": "poisson"},
        "endemic alone": {"ar": None, "ne": None},
        "without end": {"end": None, "ne": None},
        "grouped overdispersion": {"overdisp_by": "kind"},
        "covariates": {"end": "season(1) + x + exposure(level)", "ar": "lag(x, 2)", "ne": "size"},
        "factors": {"end": "C(kind)*t + ns(x, df=2)", "ar": "by_unit(1)"},
        "cross-basis": {"end": "crossbasis(x, 3, df=2, lag_df=2)"},
        "following": {"ar": "log1p(past(observed, 2, 4))"},
        "gaps": {"data": with_gaps(ds), "end": "x"},
        "weights in time": {"weights": (orders == 1) + 0.2 * growth * (orders == 2)},
        "power law": {"weights": xh.PowerLaw(3), "ne": "size"},
        "power law in time": {"weights": xh.PowerLaw(3, scale=ds.level**growth)},
        "own weight": {"ar": None, "weights": xh.PowerLaw(2, from_zero=True, by="kind")},
        "own weight and ar": {"weights": xh.PowerLaw(2, from_zero=True)},
        "all to all": {
            "weights": xh.LogLinear({"size": from_source}, normalize="target", diagonal=False)
        },
        "all to all and ar": {"weights": xh.LogLinear({"a": from_source * growth, "b": size})},
        "random": {"end": "ri()", "ar": "ri()", "weights": xh.PowerLaw(2)},
        "car": {"end": "ri('car') + x"},
        "random by group": {"end": "ri(by='kind') + slope(x)"},
    }
    arguments = {name: BASIC | {"reporting": "q"} | change for name, change in changes.items()}
    return {name: (each.pop("data", ds), each) for name, each in arguments.items()}


@cache
def fit_of(name, method=None):
    ds, arguments = models()[name]
    return ds.hhh4.model(**arguments).fit(method=method)
