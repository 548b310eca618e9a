"""A fit's residuals, and how they are correlated."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhhh4.errors import check_choice, check_integer, check_seed
from xhhh4.families.forecast import CountForecast
from xhhh4.maps.neighbours import read_graph
from xhhh4.record import FitRecord


def residuals(record: FitRecord, kind: str, seed: Any = None) -> xr.DataArray:
    check_choice("kind", kind, ("deviance", "pearson", "response", "quantile"))
    times = record.estimate.fitted_times
    counts = np.where(record.estimate.used, record.design.frame.counts, np.nan).T[times]
    y, forecast = counts.ravel(), record.design.forecast(record.theta, times).flat()
    values = y - forecast.mean
    if kind == "pearson":
        values = values / np.sqrt(np.where(forecast.mean == 0, 1, forecast.variance))
    elif kind == "deviance":
        values = np.sign(values) * np.sqrt(np.abs(2 * forecast.log_probability(y, relative=True)))
    elif kind == "quantile":
        values = _normal_scores(forecast, y, np.random.default_rng(check_seed(seed)))
    dims = ("time", "unit")
    return xr.DataArray(values.reshape(counts.shape), record.coords(times), dims, "residuals")


@np.errstate(all="ignore")
def _normal_scores(
    forecast: CountForecast, y: np.ndarray, generator: np.random.Generator
) -> np.ndarray:
    """The normal quantile of a random point in each count's step (Dunn and Smyth 1996)."""
    below, upto = forecast.cdf(y - 1), forecast.cdf(y)
    levels = below + generator.random(y.size) * (upto - below)
    scores = scipy.special.ndtri(levels)
    # Where rounding leaves nothing of a tail, the count's own probability is most of it.
    far = np.flatnonzero((levels < 1e-300) | (levels > 1 - 1e-13))
    sizes = scipy.special.ndtri_exp(forecast[far].log_probability(y[far]))
    scores[far] = np.copysign(sizes, levels[far] - 0.5)
    return np.asarray(scores)


def autocorrelation(record: FitRecord, values: xr.DataArray, max_lag: int) -> xr.DataArray:
    # Times that were left out keep their distance, and add nothing.
    steps = record.design.frame.times.get_indexer(values.get_index("time"))
    centred = np.zeros((steps[-1] - steps[0] + 1, values.sizes["unit"]))
    centred[steps - steps[0]] = (values - values.mean()).fillna(0).values
    lags = np.arange(1, min(check_integer("max_lag", max_lag) + 1, len(centred)))
    products = np.array([np.vdot(centred[lag:], centred[:-lag]) for lag in lags])
    return xr.DataArray(
        products / (np.vdot(centred, centred) or np.nan), {"lag": lags}, name="autocorrelation"
    )


def morans_i(record: FitRecord, values: xr.DataArray) -> xr.DataArray:
    """The mean product of neighbours at each time, standardised over all times.

    Centring each time on its own mean would hide what all units share.
    """
    graph = read_graph(record.data)
    once = graph.source < graph.target
    a, b = graph.source[once], graph.target[once]
    with np.errstate(all="ignore"):
        standard = (values.values - np.nanmean(values.values)) / np.nanstd(values.values)
        rows = []
        for row in standard:
            # The strata of a region are one place.
            known = ~np.isnan(row)
            sums, counts = (
                np.bincount(graph.place[known], x, graph.size) for x in (row[known], None)
            )
            places = sums / np.sqrt(counts)
            products = places[a] * places[b]
            rows.append([np.nansum(products), np.count_nonzero(~np.isnan(products))])
        totals, pairs = np.array(rows).T
        coords = {"time": values["time"], "pairs": ("time", pairs.astype(int))}
        return xr.DataArray(totals / pairs, coords, "time", "morans_i")
