"""A fit's residuals, and how they are correlated."""

import numpy as np
import xarray as xr

from xhhh4.errors import check_choice, check_integer
from xhhh4.record import FitRecord


def residuals(record: FitRecord, kind: str) -> xr.DataArray:
    check_choice("kind", kind, ("deviance", "pearson", "response"))
    times = record.estimate.fitted_times
    counts = np.where(record.estimate.used, record.design.frame.counts, np.nan).T[times]
    y, forecast = counts.ravel(), record.design.forecast(record.theta, times).flat()
    values = y - forecast.mean
    if kind == "pearson":
        values = values / np.sqrt(np.where(forecast.mean == 0, 1, forecast.variance))
    elif kind == "deviance":
        values = np.sign(values) * np.sqrt(np.abs(2 * forecast.log_probability(y, relative=True)))
    dims = ("time", "unit")
    return xr.DataArray(values.reshape(counts.shape), record.coords(times), dims, "residuals")


def autocorrelation(record: FitRecord, max_lag: int) -> xr.DataArray:
    values = residuals(record, "pearson")
    # Times that were left out keep their distance, and add nothing.
    steps = record.design.frame.times.get_indexer(values.get_index("time"))
    centred = np.zeros((steps[-1] - steps[0] + 1, values.sizes["unit"]))
    centred[steps - steps[0]] = (values - values.mean()).fillna(0).values
    lags = np.arange(1, min(check_integer("max_lag", max_lag) + 1, len(centred)))
    products = np.array([np.vdot(centred[lag:], centred[:-lag]) for lag in lags])
    return xr.DataArray(
        products / (np.vdot(centred, centred) or np.nan), {"lag": lags}, name="autocorrelation"
    )
