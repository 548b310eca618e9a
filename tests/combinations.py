"""Models with every kind of parameter, weight and lag, which many tests run through."""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy.sparse
import synthetic
import xarray as xr
from support import TREND, measles_data, measles_model, with_missing

import xhhh4 as xh


@dataclass(frozen=True, eq=False, repr=False)
class Exponential(xh.WeightFunction):
    """A user's weight function, without derivatives."""

    def start(self):
        return {"rate": 1.0}

    def weights(self, theta, distance):
        return np.exp(-theta[0] * distance)


class Peaked(xh.LagFunction):
    def start(self):
        return {"width": 0.0}

    def weights(self, theta, lags):
        return 1 / (1 + np.exp(theta[0]) * (lags - 2) ** 2)


@cache
def rich_models():
    ds = measles_data()
    orders = ds.hhh4.adjacency_order()
    growth = xr.DataArray(1 + np.arange(104) / 104, {"time": ds.time})
    size = np.log(ds.pop).reset_coords(drop=True)
    noise = np.random.default_rng(0).normal(size=ds.observed.shape)
    noisy = ds.assign(x=(("time", "unit"), noise))
    ages, arguments, _ = synthetic.strata_case(2, 3, 3, 200, max_lag=4, random=True)
    changes = {
        "poisson": {"family": "poisson"},
        "grouped overdispersion": {"overdisp_by": "kind"},
        "exposures": {"ar": "exposure(Sprop)", "ne": "exposure(pop) + exposure(1 + t/50)"},
        "cell covariate": {"data": noisy, "end": f"{TREND} + x", "ar": "x:log(pop)", "ne": "x"},
        "factors and splines": {"end": "C(kind)*season(1) + bs(t, df=3) + exposure(pop)"},
        "unit effects": {"end": f"{TREND} + by_unit(1 + 0*t, units=['03457', '03402'])"},
        "integer lags": {"lags": {"ar": 2, "ne": 3}},
        "missing cells": {"data": with_missing(ds, (19, 1), (20, 11)), "weights": xh.PowerLaw(2)},
        "sparse": {"weights": scipy.sparse.csr_array(np.triu(orders == 1) * 1.0)},
        "time-varying": {"weights": xh.FixedWeights((orders == 1) + growth * (orders == 2), True)},
        "power law": {"weights": xh.PowerLaw(5, scale="pop")},
        "raw log power law": {"weights": xh.PowerLaw(log=True, normalize=False)},
        "power law by group": {"ar": None, "weights": xh.PowerLaw(by="kind", from_zero=True)},
        "power law on distances": {"weights": xh.PowerLaw(distance=orders + ds.pop)},
        "power law scaled in time": {"weights": xh.PowerLaw(3, scale=ds.pop**growth)},
        "orders": {"weights": xh.OrderWeights(2, from_zero=True), "ar": None},
        "own function": {"weights": Exponential(4)},
        "scaled afterwards": {"weights": xh.PowerLaw(4, then_scale=ds.pop**growth)},
        "gravity": {"weights": xh.LogLinear({"km": 40 * orders, "size": size}, diagonal=False)},
        "all to all": {
            "weights": xh.LogLinear({"size": size}, normalize=True, diagonal=False),
            "lags": xh.PoissonLag(3),
        },
        "all to all in time": {
            "ar": None,
            "weights": xh.LogLinear({"size": size.rename(unit="source") * growth, "own": size}),
        },
        "own lags": {"lags": Peaked(4, min_lag=2)},
        "holidays": {"end": f"{TREND} + holiday('easter', steps=2)"},
        "following": {"ar": "log1p(past(observed, 1, 8)/pop/1e3)", "zi": "lag(observed)"},
        "geometric lags": {"lags": xh.GeometricLag(4), "weights": xh.PowerLaw(4)},
        "poisson lags": {"lags": xh.PoissonLag(3), "ne": None},
        "free lags": {"lags": xh.FreeLag(3), "weights": (orders == 1) * growth},
        "fixed lags": {"lags": xh.FixedLag([2, 0, 1]), "weights": xh.PowerLaw(4)},
        "extra zeros": {"zi": "season(1)", "family": "poisson", "lags": xh.GeometricLag(3)},
        "extra zeros by unit": {"zi": "ri() + log(pop)", "weights": xh.PowerLaw(3)},
        "shocks": {
            "ar": "shocks()",
            "ne": "shocks()",
            "end": f"ri() + {TREND}",
            "family": "poisson",
        },
        "random": {"end": f"ri(corr='all') + {TREND}", "ar": "ri(corr='all')"},
        "car": {"end": f"ri('car') + {TREND}", "ar": "ri()", "overdisp_by": "kind"},
        "by period": {"end": f"ri(by=['unit', 'year']) + {TREND}", "ar": "ri(by='month')"},
        "slopes": {"end": f"ri(corr='all') + slope(sin(2*pi*t/52), corr='all') + {TREND}"},
        "bym2": {"end": f"ri('bym2', by=['unit', 'year']) + {TREND}", "lags": xh.PoissonLag(3)},
        "walks": {"end": "walk(month, cyclic=True, by='kind') + walk(t // 8, order=2) + log(pop)"},
        "cross-bases": {
            "data": noisy,
            "end": f"{TREND} + crossbasis(x, 3, knots=[-4, 0, 4], lag_df=2)",
            "ar": "crossbasis(sqrt(t), 2, df=1, lag_df=1)",
        },
        "smooths": {
            "end": "smooth(t, k=6) + smooth(t, k=6, period=52) + exposure(pop)",
            "ne": "ns(log(pop), df=2)",
            "weights": xh.PowerLaw(3),
        },
    }
    models = {name: partial(measles_model, **change) for name, change in changes.items()}
    return models | {"everything": partial(ages.hhh4.model, **arguments)}


@cache
def rich_fit(name):
    return rich_models()[name]().fit()
