"""Whether one forecast is better than another."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.arguments import Seed
from xhhh4.assess.scores import SHARED, doubt_other_scores
from xhhh4.data.schema import locate
from xhhh4.errors import DataError, DataWarning, check_integer, counted, listed, warn

_MOST_PERMUTATIONS, _FEW_GROUPS = 10_000_000, 6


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


def permutation_test(
    a: xr.DataArray | pd.Series | pd.DataFrame | np.ndarray,
    b: xr.DataArray | pd.Series | pd.DataFrame | np.ndarray,
    n: int = 9999,
    seed: Seed | None = None,
    *,
    by: str | Literal[False] | None = None,
) -> PermutationTest:
    """Test whether two forecasts have the same mean score, pair by pair.

    Parameters
    ----------
    a, b
        Scores of the same cells: xarray or pandas objects, which are matched by label, or plain
        arrays. Pairs with a missing score are skipped.
    n
        The number of random permutations.
    seed
        Makes the p-value repeatable.
    by
        A coordinate, such as "time", whose cells are swapped together since they are not
        independent. If a model's effects change in time, the default is "origin" or else "time".
        False swaps each cell by itself.

    Returns
    -------
    PermutationTest
        The mean `difference` and its `pvalue`.

    References
    ----------
    Paul and Held (2011), Statistics in Medicine 30, 1118-1136.
    """
    check_integer("n", n, 1, DataError, _MOST_PERMUTATIONS)
    differences = _differences(a, b).ravel()
    known = ~np.isnan(differences)
    d, pairs = differences[known], int(known.sum())
    if d.size < 2 or np.isinf(d).any():
        raise DataError("The test needs at least two pairs of scores, and no infinite score.")
    if (labels := _labels(a, b, by)) is not None:
        d = np.bincount(pd.factorize(labels[known], use_na_sentinel=False)[0], d)
        _doubt_few_groups(d.size)
    generator, total = np.random.default_rng(seed), d.sum()
    threshold, extreme = abs(total) - 1e-12 * np.abs(d).sum(), 0
    batch = max(1, 2_000_000 // d.size)
    for done in range(0, n, batch):
        packed = generator.integers(
            256, size=(min(batch, n - done), -(-d.size // 8)), dtype=np.uint8
        )
        swapped = np.unpackbits(packed, axis=1, count=d.size)
        extreme += int((np.abs(total - 2 * (swapped @ d)) >= threshold).sum())
    error = d.std(ddof=1) / math.sqrt(d.size) if d.size > 1 else math.nan
    t = abs(d.mean()) / error if error else math.inf if total else 0.0
    pvalue_t = 2 * float(scipy.special.stdtr(d.size - 1, -t))
    pvalue, skipped = (1 + extreme) / (1 + n), known.size - pairs
    return PermutationTest(float(total / pairs), pvalue, pvalue_t, pairs, skipped)


def _labels(a: Any, b: Any, by: str | Literal[False] | None) -> np.ndarray | None:
    """Per pair, that of the cells which it is swapped with; None if each goes by itself."""
    is_shared = any(getattr(x, "attrs", {}).get(SHARED) for x in (a, b))
    if by is False or (by is None and not is_shared):
        return None
    labelled = [x for x in (a, b) if isinstance(x, xr.DataArray)]
    has_pandas = any(isinstance(x, pd.Series | pd.DataFrame) for x in (a, b))
    known = [] if has_pandas or not labelled else [*labelled[0].coords, *labelled[0].dims]
    for name in ("origin", "time") if by is None else (by,):
        # A forecast has one origin, which is no dim.
        if name in known and (labelled[0][name].ndim or name != "origin"):
            return labelled[0][name].variable.set_dims(labelled[0].sizes).values.ravel()
    if by is not None:
        raise DataError(
            f"by={by!r} must name a coordinate of scores that are DataArrays. "
            + f"These have {listed(dict.fromkeys(known))}." * bool(known)
        )
    warn(
        "The cells share effects, but have no time to be grouped by, so the p-values are too "
        "small. Pass the DataArrays of scores() with their times.",
        DataWarning,
    )
    return None


def _doubt_few_groups(count: int) -> None:
    if count < _FEW_GROUPS:
        warn(
            f"The cells are swapped in only {counted(count, 'group')}, so the permutations cannot "
            "give a p-value under 0.05. Score more times.",
            DataWarning,
        )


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
