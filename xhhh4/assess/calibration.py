"""Whether forecasts are calibrated, and whether one is better than another."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.assess.cells import kind_of, require_distribution, summarise
from xhhh4.assess.scores import SCORES, doubt_other_scores
from xhhh4.data.schema import locate
from xhhh4.errors import DataError, check_choice, check_integer
from xhhh4.families.forecast import CountForecast

MOST_BINS, _MOST_PERMUTATIONS = 10_000, 10_000_000


@dataclass(frozen=True)
class CalibrationTest:
    """The result of `calibration_test`.

    Attributes
    ----------
    statistic
        The sum of standardised scores over the root of `n`: standard normal under calibration.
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


@dataclass(frozen=True)
class PermutationTest:
    """The result of `permutation_test`.

    Attributes
    ----------
    difference
        The mean of a - b.
    pvalue, pvalue_t
        Two-sided, from the permutations and from the paired t-test.
    n, n_missing
        How many pairs were used, and how many skipped.
    """

    difference: float
    pvalue: float
    pvalue_t: float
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


def calibration_test(ds: xr.Dataset, score: str) -> CalibrationTest:
    check_choice("score", score, ("dss", "logs", "rps"), DataError)
    if kind_of(ds) != "distribution":
        raise DataError(
            "The calibration test needs the independent predictive distributions of "
            "one_step_ahead(). For samples, look at hhh4.pit()."
        )
    z = summarise(ds, partial(_standardised_row, score), [score], "score").values.ravel()
    known = _known(z)
    n = int(known.sum())
    statistic = float(z[known].sum() / math.sqrt(n))
    return CalibrationTest(
        score, statistic, math.erfc(abs(statistic) / math.sqrt(2)), n, z.size - n
    )


def permutation_test(a: Any, b: Any, n: int = 9999, seed: Any = None) -> PermutationTest:
    """Test whether two forecasts have the same mean score, pair by pair (Paul and Held 2011).

    Parameters
    ----------
    a, b
        Scores of the same cells: xarray or pandas objects, which are matched by label, or plain
        arrays. Pairs with a missing score are skipped.
    n
        The number of random permutations.
    seed
        Makes the p-value repeatable.
    """
    check_integer("n", n, 1, DataError, _MOST_PERMUTATIONS)
    differences = _differences(a, b).ravel()
    d = differences[~np.isnan(differences)]
    if d.size < 2 or np.isinf(d).any():
        raise DataError("The test needs at least two pairs of scores, and no infinite score.")
    generator, total = np.random.default_rng(seed), d.sum()
    threshold, extreme = abs(total) - 1e-12 * np.abs(d).sum(), 0
    batch = max(1, 2_000_000 // d.size)
    for done in range(0, n, batch):
        packed = generator.integers(
            256, size=(min(batch, n - done), -(-d.size // 8)), dtype=np.uint8
        )
        swapped = np.unpackbits(packed, axis=1, count=d.size)
        extreme += int((np.abs(total - 2 * (swapped @ d)) >= threshold).sum())
    error = d.std(ddof=1) / math.sqrt(d.size)
    t = abs(d.mean()) / error if error else math.inf if total else 0.0
    pvalue_t = 2 * float(scipy.special.stdtr(d.size - 1, -t))
    skipped = differences.size - d.size
    return PermutationTest(float(d.mean()), (1 + extreme) / (1 + n), pvalue_t, d.size, skipped)


def _laid_out_like(model: Any, scores: Any) -> Any:
    """Labelled scores with the kind and the order of axes that a pandas `model` has."""
    if isinstance(scores, xr.DataArray) and scores.ndim:
        if isinstance(model, pd.Series):
            scores = scores.to_series()
        elif isinstance(model, pd.DataFrame) and scores.ndim == 2:
            scores = scores.to_pandas()
    if isinstance(model, pd.DataFrame) and isinstance(scores, pd.DataFrame):
        ours, theirs = ([axis.name for axis in x.axes] for x in (model, scores))
        return scores.T if ours != theirs and ours == theirs[::-1] else scores
    if isinstance(model, pd.Series) and isinstance(scores, pd.Series):
        ours, theirs = (list(x.index.names) for x in (model, scores))
        if ours != theirs and set(ours) == set(theirs):
            return scores.reorder_levels(ours)
    return scores


def _differences(a: Any, b: Any) -> np.ndarray:
    if isinstance(a, xr.Dataset) or isinstance(b, xr.Dataset):
        raise DataError("Choose one score from each Dataset, as in scores['rps'].")
    doubt_other_scores("a and b", a, b)
    a = _laid_out_like(b, a) if isinstance(a, xr.DataArray) else a
    b = _laid_out_like(a, b)
    if all(isinstance(x, pd.Series | pd.DataFrame) for x in (a, b)) and a.shape == b.shape:
        for axis, (ours, theirs) in enumerate(zip(a.axes, b.axes)):
            if not ours.equals(theirs):
                b = b.take(locate(ours, theirs, "b", "cell"), axis=axis)
    if isinstance(a, xr.DataArray) and isinstance(b, xr.DataArray) and a.sizes == b.sizes:
        b = b.transpose(*a.dims)
        for dim in set(a.dims) & set(a.indexes) & set(b.indexes):
            b = b.isel({dim: locate(a.indexes[dim], b.indexes[dim], "b", str(dim))})
    elif np.shape(a) != np.shape(b) or (hasattr(a, "dims") and hasattr(b, "dims")):
        sizes = [dict(x.sizes) if hasattr(x, "sizes") else np.shape(x) for x in (a, b)]
        raise DataError(f"a and b must score the same cells, but have {sizes[0]} and {sizes[1]}.")
    first, second = np.asarray(a, dtype=float), np.asarray(b, dtype=float)
    return np.subtract(
        first, second, where=~np.isinf(first), out=np.where(np.isinf(first), first, 0.0)
    )
