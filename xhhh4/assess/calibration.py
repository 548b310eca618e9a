"""Whether forecasts are calibrated."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhhh4.assess.cells import kind_of, require_distribution, summarise
from xhhh4.assess.scores import SCORES
from xhhh4.errors import DataError, ModelWarning, check_choice, check_integer, counted, warn
from xhhh4.families.forecast import CountForecast

MOST_BINS = 10_000
_FEW_TIMES = 10


@dataclass(frozen=True)
class CalibrationTest:
    """The result of `calibration_test`.

    Attributes
    ----------
    statistic
        Standard normal under calibration. If cells are independent, it is the sum of their
        standardised scores over the root of `n`.
    pvalue
        Two-sided.
    n, n_missing
        How many cells were used, and how many skipped.
    """

    score: str
    statistic: float
    pvalue: float
    n: int
    n_missing: int


def _probability_rows(forecast: Any, y: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(y), np.nan, [forecast.cdf(y - 1), forecast.cdf(y)])


def _known(values: np.ndarray) -> np.ndarray:
    known = ~np.isnan(values)
    if not known.any():
        raise DataError("No cell has both a forecast and an observed count.")
    return known


def pit(ds: xr.Dataset, bins: int) -> xr.DataArray:
    require_distribution(ds, "the PIT")
    edges = np.linspace(0, 1, check_integer("bins", bins, 1, DataError, MOST_BINS) + 1)
    below, upto = summarise(ds, _probability_rows, [0, 1], "side").values.reshape(2, -1)
    known = _known(upto)
    below, width = below[known], np.maximum(upto - below, 1e-300)[known]
    inner = [np.clip((edge - below) / width, 0, 1).mean() for edge in edges[1:-1]]
    attrs = {"n": int(known.sum()), "n_missing": int((~known).sum())}
    centres = (edges[1:] + edges[:-1]) / 2
    return xr.DataArray(np.diff([0, *inner, 1]) * bins, {"bin": centres}, name="pit", attrs=attrs)


def _standardised_row(score: str, forecast: CountForecast, y: np.ndarray) -> np.ndarray:
    """(score - its mean) / its standard deviation, if the count came from the forecast."""
    cells = np.flatnonzero(~np.isnan(y) & (forecast.variance > 0))
    out = np.full((1, y.size), np.nan)
    # A count that the forecast rules out is as miscalibrated as can be.
    out[0, (forecast.mean == 0) & (y > 0)] = np.inf
    forecast, y = forecast[cells], y[cells]
    if score == "dss":
        value, expected = SCORES["nses"](forecast, y), 1.0
        variance = forecast.kurtosis - 1
    else:
        # The ranked probability score is E|X - y| less a constant, which standardising removes.
        value = -forecast.log_probability(y) if score == "logs" else forecast.distance(y)
        expected, variance = forecast.score_moments(score == "logs")[:2]
    out[0, cells] = (value - expected) / np.sqrt(variance)
    return out


def _share_effects(ds: xr.Dataset, z: xr.DataArray) -> bool:
    """Whether several cells of some time hang on effects that are unknown."""
    if "effect_sd" not in ds:
        return False
    unknown = z.notnull() & (ds["effect_sd"] > 0)
    return bool((unknown.sum(set(z.dims) - {"time"}) > 1).any())


def _between_times(sums: np.ndarray, cells: int) -> float:
    """Student's statistic of each time's sum, made standard normal.

    Such sums are very skewed, which Hall's (1992) transformation allows for.
    """
    sums = sums[~np.isnan(sums)]
    if sums.size < _FEW_TIMES:
        warn(
            f"The cells of a time share unknown effects, so the test rests on only "
            f"{counted(sums.size, 'time')}. Predict at least {_FEW_TIMES}.",
            ModelWarning,
        )
    if sums.size < 2:
        return math.nan
    # Sharing adds variance, so a sample that shows less than independent cells would is chance.
    deviation = max(sums.std(ddof=1), math.sqrt(cells / sums.size))
    x, skew = sums.mean() / deviation, np.mean(((sums - sums.mean()) / deviation) ** 3)
    t = math.sqrt(sums.size) * (x + skew * x**2 / 3 + skew**2 * x**3 / 27 + skew / (6 * sums.size))
    return math.copysign(scipy.special.ndtri(scipy.special.stdtr(sums.size - 1, -abs(t))), t)


def calibration_test(ds: xr.Dataset, score: str) -> CalibrationTest:
    check_choice("score", score, ("dss", "logs", "rps"), DataError)
    if kind_of(ds) != "distribution":
        raise DataError(
            "The calibration test needs the independent predictive distributions of "
            "one_step_ahead(). For samples, look at hhh4.pit()."
        )
    z = summarise(ds, partial(_standardised_row, score), [score], "score").compute()
    known = _known(z.values)
    n = int(known.sum())
    statistic = float(z.values[known].sum() / math.sqrt(n))
    if math.isfinite(statistic) and _share_effects(ds, z):
        statistic = _between_times(z.sum(set(z.dims) - {"time"}, min_count=1).values.ravel(), n)
    return CalibrationTest(
        score, statistic, math.erfc(abs(statistic) / math.sqrt(2)), n, z.size - n
    )
