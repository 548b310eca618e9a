"""Sparse LDL' factorisation with the entries of the inverse that lie on its pattern.

SciPy has no sparse Cholesky, and none with a selected inverse. A matrix is its lower triangle by
columns, fill included: column j is bounds[j]:bounds[j + 1] of `rows` and of the values, with the
diagonal first and rows ascending. A factor has D on the diagonal and L below; a dropped variable
has an infinite pivot, so solutions and variances are 0 there.
"""

import math

import numpy as np

from xhhh4.kernels.elementary import add_scaled, dot
from xhhh4.kernels.jit import kernel

DROPPED = 0


@kernel
def trace_fill(
    row_bounds: np.ndarray,
    columns: np.ndarray,
    parent: np.ndarray,
    seen: np.ndarray,
    cursor: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Walk the elimination tree from each row's entries, advancing `cursor` per factor entry.

    Run once with empty `rows` to count the entries of each column, and again to list them.
    """
    for k in range(parent.size):
        parent[k] = -1
        seen[k] = k
        if rows.size:
            rows[cursor[k]] = k
        cursor[k] += 1
        for p in range(row_bounds[k], row_bounds[k + 1]):
            j = columns[p]
            while seen[j] != k:
                if parent[j] < 0:
                    parent[j] = k
                if rows.size:
                    rows[cursor[j]] = k
                cursor[j] += 1
                seen[j] = k
                j = parent[j]


@kernel
def factorise(
    bounds: np.ndarray,
    rows: np.ndarray,
    signs: np.ndarray,
    matrix: np.ndarray,
    tolerance: float,
    drop: bool,
    out: np.ndarray,
) -> float:
    """Factorise into `out` and return the log of the absolute determinant.

    `signs` gives the sign each pivot must have, or DROPPED. A pivot that is not above `tolerance`
    times its diagonal entry is dropped if `drop`, and otherwise makes the result NaN.
    """
    for p in range(matrix.size):
        out[p] = matrix[p]
    log_determinant = 0.0
    for j in range(signs.size):
        top, stop = bounds[j], bounds[j + 1]
        pivot = out[top]
        if signs[j] == DROPPED or not signs[j] * pivot > tolerance * abs(matrix[top]):
            if signs[j] != DROPPED and not drop:
                return math.nan
            out[top] = math.inf
            for p in range(top + 1, stop):
                out[p] = 0.0
            continue
        log_determinant += math.log(abs(pivot))
        inverse = 1 / pivot
        for p in range(top + 1, stop):
            factor = out[p] * inverse
            q = bounds[rows[p]]
            for s in range(p, stop):
                while rows[q] != rows[s]:
                    q += 1
                out[q] -= factor * out[s]
                q += 1
            out[p] = factor
    return log_determinant


@kernel
def substitute(
    bounds: np.ndarray, rows: np.ndarray, factor: np.ndarray, forward: bool, x: np.ndarray
) -> None:
    """Solve L D L' x = b in place; without `forward`, only L' x = b."""
    if forward:
        for j in range(x.size):
            value = x[j]
            for p in range(bounds[j] + 1, bounds[j + 1]):
                x[rows[p]] -= factor[p] * value
            x[j] = value / factor[bounds[j]]
    for j in range(x.size - 1, -1, -1):
        value = x[j]
        for p in range(bounds[j] + 1, bounds[j + 1]):
            value -= factor[p] * x[rows[p]]
        x[j] = value


@kernel
def selected_inverse(
    bounds: np.ndarray, rows: np.ndarray, factor: np.ndarray, out: np.ndarray
) -> None:
    """The inverse on the factor's pattern, by Takahashi's recurrence. `out` starts at zero."""
    for j in range(bounds.size - 2, -1, -1):
        top, stop = bounds[j], bounds[j + 1]
        diagonal = 1 / factor[top]
        for p in range(top + 1, stop):
            q = bounds[rows[p]]
            below = factor[p]
            value = out[p] - below * out[q]
            for s in range(p + 1, stop):
                q += 1
                while rows[q] != rows[s]:
                    q += 1
                value -= factor[s] * out[q]
                out[s] -= below * out[q]
            out[p] = value
            diagonal -= below * value
        out[top] = diagonal


@kernel
def multiply_symmetric(
    bounds: np.ndarray, rows: np.ndarray, matrix: np.ndarray, x: np.ndarray, out: np.ndarray
) -> None:
    """Add matrix x to `out`."""
    for j in range(x.size):
        value = matrix[bounds[j]] * x[j]
        for p in range(bounds[j] + 1, bounds[j + 1]):
            value += matrix[p] * x[rows[p]]
            out[rows[p]] += matrix[p] * x[j]
        out[j] += value


@kernel
def substitute_rows(
    bounds: np.ndarray, rows: np.ndarray, factor: np.ndarray, x: np.ndarray
) -> None:
    """Solve L D L' X = B in place, for all columns of a matrix at once."""
    for j in range(x.shape[0]):
        own, inverse = x[j], 1 / factor[bounds[j]]
        for p in range(bounds[j] + 1, bounds[j + 1]):
            add_scaled(x[rows[p]], -factor[p], own)
        for k in range(own.size):
            own[k] *= inverse
    for j in range(x.shape[0] - 1, -1, -1):
        for p in range(bounds[j] + 1, bounds[j + 1]):
            add_scaled(x[j], -factor[p], x[rows[p]])


@kernel
def add_row_products(
    bounds: np.ndarray, rows: np.ndarray, a: np.ndarray, b: np.ndarray, out: np.ndarray
) -> None:
    """Add the entries of a b' that lie on the pattern."""
    for j in range(a.shape[0]):
        for p in range(bounds[j], bounds[j + 1]):
            out[p] += dot(a[rows[p]], b[j])
