"""Small steps of every iteration, which NumPy would spend more time entering than doing."""

import math

import numpy as np

from xhhh4.kernels.jit import kernel


@kernel
def scatter(
    place: np.ndarray, origin: np.ndarray, weight: np.ndarray, source: np.ndarray, out: np.ndarray
) -> None:
    """Add the product of `source` with the sparse matrix that has `weight` at (place, origin)."""
    for k in range(place.size):
        out[place[k]] += weight[k] * source[origin[k]]


@kernel
def scatter_rows(
    first: np.ndarray,
    step: int,
    origin: np.ndarray,
    weight: np.ndarray,
    source: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add weight[k] * source[origin[k], s, t] to out[first[k, s] + step * t]."""
    for k in range(origin.size):
        for s in range(source.shape[1]):
            row, at, factor = source[origin[k], s], first[k, s], weight[k]
            for t in range(row.size):
                out[at + step * t] += factor * row[t]


@kernel
def largest_form(vectors: np.ndarray, matrix: np.ndarray) -> float:
    """The largest v' matrix v among the rows v; NaN if any is."""
    largest = 0.0
    for i in range(vectors.shape[0]):
        value = 0.0
        for a in range(vectors.shape[1]):
            inner = 0.0
            for b in range(vectors.shape[1]):
                inner += matrix[a, b] * vectors[i, b]
            value += inner * vectors[i, a]
        if math.isnan(value):
            return value
        largest = max(largest, value)
    return largest


@kernel
def expand_root(values: np.ndarray, rows: np.ndarray, columns: np.ndarray, out: np.ndarray) -> None:
    """From the entries of a Cholesky factor L, the diagonal as logs: L, 1/L and 1/(L L').

    `out` starts at zero.
    """
    size = out.shape[1]
    for k in range(values.size):
        out[0, rows[k], columns[k]] = math.exp(values[k]) if rows[k] == columns[k] else values[k]
    for r in range(size):
        for c in range(r + 1):
            value = 1.0 if r == c else 0.0
            for k in range(c, r):
                value -= out[0, r, k] * out[1, k, c]
            out[1, r, c] = value / out[0, r, r]
        for a in range(size):
            for b in range(size):
                out[2, a, b] += out[1, r, a] * out[1, r, b]


@kernel
def root_gradient(
    second: np.ndarray,
    expanded: np.ndarray,
    ranks: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    out: np.ndarray,
) -> None:
    """Of -ranks . log(diag L) - trace(second / (L L')) / 2, in the values of `expand_root`."""
    size = ranks.size
    for k in range(out.size):
        r, c = rows[k], columns[k]
        value = -expanded[1, c, r] * ranks[c]
        for a in range(size):
            for b in range(size):
                value += expanded[2, r, a] * second[a * size + b] * expanded[1, c, b]
        out[k] = value * expanded[0, r, r] if r == c else value
