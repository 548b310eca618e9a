"""Orders of elimination that keep a factor sparse and the signs of its pivots known."""

import numpy as np
import scipy

from xhhh4.linear.entries import Constraints


def minimum_degree(chosen: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Rank the variables of a mask, from 0 to below 1, given the matrix's entries (a, b)."""
    count, number = int(chosen.sum()), np.cumsum(chosen) - 1
    within = chosen[a] & chosen[b] & (a != b)
    a, b = number[a[within]], number[b[within]]
    if not a.size:
        return np.arange(count) / max(count, 1)
    each = np.arange(count)
    columns, rows = np.divmod(
        np.unique(np.concatenate([a, b, each]) * count + np.concatenate([b, a, each])), count
    )
    bounds = np.searchsorted(columns, np.arange(count + 1))
    dominant = scipy.sparse.csc_array((np.where(rows == columns, 1e6 * count, -1.0), rows, bounds))
    # SciPy gives SuperLU's order only with a factor. An incomplete one that drops all costs least.
    factor = scipy.sparse.linalg.spilu(
        dominant,
        drop_tol=1.0,
        fill_factor=1,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return np.asarray(factor.perm_c) / count


def ordered(key: np.ndarray, constraints: Constraints, first_multiplier: int) -> np.ndarray:
    """Sort by `key`, but put each multiplier after its variables, and its root after that.

    Then every pivot has a known sign, even where the data say nothing about what is constrained.
    """
    order = np.argsort(key, kind="stable")
    if not (roots := constraints.roots).size:
        return order
    rank, last = np.argsort(order).astype(float), np.zeros(roots.size)
    rank[roots] = -1
    np.maximum.at(last, constraints.row, rank[constraints.variable])
    rank[first_multiplier : first_multiplier + roots.size], rank[roots] = last + 0.3, last + 0.6
    return np.argsort(rank, kind="stable")
