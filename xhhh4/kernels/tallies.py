"""Merging the tallies of samples of counts."""

import math

import numpy as np

from xhhh4.kernels.jit import kernel


@kernel
def merge_tallies(
    a: tuple[np.ndarray, np.ndarray, np.ndarray],
    b: tuple[np.ndarray, np.ndarray, np.ndarray],
    out: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Merge two (cell bounds, ascending values, repeats) tables, cell by cell. NaN sorts last."""
    n = 0
    for cell in range(a[0].size - 1):
        p, q = a[0][cell], b[0][cell]
        p_stop, q_stop = a[0][cell + 1], b[0][cell + 1]
        while p < p_stop or q < q_stop:
            if q == q_stop or (p < p_stop and (a[1][p] <= b[1][q] or math.isnan(b[1][q]))):
                value, repeats = a[1][p], a[2][p]
                p += 1
            else:
                value, repeats = b[1][q], b[2][q]
                q += 1
            if n > out[0][cell] and (out[1][n - 1] == value or math.isnan(out[1][n - 1])):
                out[2][n - 1] += repeats
            else:
                out[1][n], out[2][n] = value, repeats
                n += 1
        out[0][cell + 1] = n
