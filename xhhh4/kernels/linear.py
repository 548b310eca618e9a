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
def invert_root(values: np.ndarray, out: np.ndarray) -> None:
    """From the rows of a Cholesky factor L, the diagonal as logs: L, 1/L and 1/(L L').

    The derivatives of the last in each value follow. `out` starts at zero.
    """
    size = out.shape[1]
    for r in range(size):
        for c in range(r + 1):
            value = values[r * (r + 1) // 2 + c]
            out[0, r, c] = math.exp(value) if r == c else value
        for c in range(r + 1):
            value = 1.0 if r == c else 0.0
            for k in range(c, r):
                value -= out[0, r, k] * out[1, k, c]
            out[1, r, c] = value / out[0, r, r]
        for a in range(size):
            for b in range(size):
                out[2, a, b] += out[1, r, a] * out[1, r, b]
    for r in range(size):
        for c in range(r + 1):
            k, factor = 3 + r * (r + 1) // 2 + c, out[0, r, r] if r == c else 1.0
            for a in range(size):
                for b in range(size):
                    both = out[2, r, a] * out[1, c, b] + out[2, r, b] * out[1, c, a]
                    out[k, a, b] = -factor * both
