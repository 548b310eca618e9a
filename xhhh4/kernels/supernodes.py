"""The factor and the selected inverse of `cholesky`, for patterns with much fill.

A supernode is a run of columns that have the same rows below it. Within it all is dense and
vectorises, and its rows are matched to those of later columns once, not once for each column.
Supernode k is the columns starts[k]:starts[k + 1].
"""

import math

import numpy as np

from xhhh4.kernels.cholesky import DROPPED
from xhhh4.kernels.elementary import add_scaled, dot, fill
from xhhh4.kernels.jit import kernel


@kernel
def factorise(
    bounds: np.ndarray,
    rows: np.ndarray,
    signs: np.ndarray,
    matrix: np.ndarray,
    tolerance: float,
    drop: bool,
    out: np.ndarray,
    starts: np.ndarray,
    work: np.ndarray,
) -> float:
    """As `cholesky.factorise`. `work` has room for the longest column."""
    for p in range(matrix.size):
        out[p] = matrix[p]
    log_determinant = 0.0
    for k in range(starts.size - 1):
        first, last = starts[k], starts[k + 1]
        for j in range(first, last):
            column = out[bounds[j] : bounds[j + 1]]
            if signs[j] == DROPPED or not signs[j] * column[0] > tolerance * abs(matrix[bounds[j]]):
                if signs[j] != DROPPED and not drop:
                    return math.nan
                fill(column, 0.0)
                column[0] = math.inf
                continue
            log_determinant += math.log(abs(column[0]))
            for i in range(1, last - j):
                add_scaled(
                    out[bounds[j + i] : bounds[j + i + 1]], -column[i] / column[0], column[i:]
                )
        below = rows[bounds[last - 1] + 1 : bounds[last]]
        for a in range(below.size):
            targets, update = below[a:], work[: below.size - a]
            fill(update, 0.0)
            for j in range(first, last):
                tail = out[bounds[j + 1] - update.size :]
                add_scaled(update, tail[0] / out[bounds[j]], tail)
            q = np.uint64(bounds[targets[0]])
            for s in range(update.size):
                while rows[q] != targets[s]:
                    q += np.uint64(1)
                out[q] -= update[s]
                q += np.uint64(1)
        for j in range(first, last):
            column, inverse = out[bounds[j] + 1 : bounds[j + 1]], 1 / out[bounds[j]]
            for s in range(column.size):
                column[s] *= inverse
    return log_determinant


@kernel
def selected_inverse(
    bounds: np.ndarray,
    rows: np.ndarray,
    factor: np.ndarray,
    out: np.ndarray,
    starts: np.ndarray,
    work: np.ndarray,
) -> None:
    """As `cholesky.selected_inverse`. `work` has room for the square of the longest column."""
    for k in range(starts.size - 2, -1, -1):
        first, last = starts[k], starts[k + 1]
        own = rows[bounds[first] : bounds[first + 1]]
        size = own.size
        # Row a of `work` gets the inverse in column own[a], on the rows own[a:].
        for a in range(last - first, size):
            targets, line, q = own[a:], work[a * size + a :], np.uint64(bounds[own[a]])
            for s in range(targets.size):
                while rows[q] != targets[s]:
                    q += np.uint64(1)
                line[s] = out[q]
                q += np.uint64(1)
        for j in range(last - 1, first - 1, -1):
            below, column = (
                factor[bounds[j] + 1 : bounds[j + 1]],
                out[bounds[j] + 1 : bounds[j + 1]],
            )
            at = j - first
            for s in range(below.size):
                a = at + 1 + s
                line = work[a * size + a : (a + 1) * size]
                column[s] -= dot(line, below[s:])
                add_scaled(column[s + 1 :], -below[s], line[1:])
            out[bounds[j]] = 1 / factor[bounds[j]] - dot(below, column)
            line, whole = work[at * size + at :], out[bounds[j] : bounds[j + 1]]
            for s in range(whole.size):
                line[s] = whole[s]
