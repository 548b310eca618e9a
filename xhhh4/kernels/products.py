"""Sums by period, for effects that change with time, and the reverse: their values by time.

An effect of one year could be a slot whose row is 1 in that year, but slots cost their square.
A job sums a weight series against two rows in one sweep, into one number for each period. So the
cost follows the cells, however many periods there are.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.jit import inlined, kernel
from xhhh4.kernels.rates import Basis

#: The columns of a job: two slots, its row of `periods`, where its numbers begin, and whether each
#: unit has its own.
SLOT_A, SLOT_B, PERIODS, OFFSET, IS_OWN = range(5)
#: In place of a row of `periods`.
EACH_TIME, ALL_TIMES = -1, -2


class Products(NamedTuple):
    #: (predictor, first or stride): its row of `factors`; the first is -1 if it has none.
    factor_row: np.ndarray
    #: Over the times of the pass: what the effects by period multiply a rate by.
    factors: np.ndarray
    #: (channel, channel or score, start or stop): the jobs of a pair, the later channel first.
    ranges: np.ndarray
    jobs: np.ndarray
    #: On (row, time).
    periods: np.ndarray
    #: The numbers of the jobs: on (unit, number), and over the units of one call.
    own: np.ndarray
    pooled: np.ndarray


@inlined
def _job(
    basis: Basis, products: Products, j: int, unit: int, start: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Its two rows, and its numbers."""
    k, m, offset = products.jobs[j, SLOT_A], products.jobs[j, SLOT_B], products.jobs[j, OFFSET]
    a = basis.rows[basis.first[k] + basis.stride[k] * unit, start:]
    b = basis.rows[basis.first[m] + basis.stride[m] * unit, start:]
    return (
        a,
        b,
        products.own[unit, offset:] if products.jobs[j, IS_OWN] else products.pooled[offset:],
    )


@inlined
def add_sums(
    basis: Basis, products: Products, j: int, unit: int, start: int, weight: np.ndarray
) -> None:
    """Add weight x row x row to the job's number for each time's period."""
    a, b, out = _job(basis, products, j, unit, start)
    row = products.jobs[j, PERIODS]
    if row == EACH_TIME:
        out = out[start:]
        for t in range(weight.size):
            out[t] += weight[t] * a[t] * b[t]
    else:
        periods = products.periods[row, start:]
        for t in range(weight.size):
            out[np.uint64(periods[t])] += weight[t] * a[t] * b[t]


@inlined
def add_values(
    basis: Basis, products: Products, j: int, unit: int, start: int, factor: float, out: np.ndarray
) -> None:
    """Add factor x row x row x the job's number for each time's period to `out`."""
    a, b, values = _job(basis, products, j, unit, start)
    row = products.jobs[j, PERIODS]
    if row == ALL_TIMES:
        value = factor * values[0]
        for t in range(out.size):
            out[t] += value * a[t] * b[t]
    elif row == EACH_TIME:
        values = values[start:]
        for t in range(out.size):
            out[t] += factor * values[t] * a[t] * b[t]
    else:
        periods = products.periods[row, start:]
        for t in range(out.size):
            out[t] += factor * values[np.uint64(periods[t])] * a[t] * b[t]


@kernel
def route_rows(
    place: np.ndarray,
    weight: np.ndarray,
    offset: int,
    own: np.ndarray,
    flat: np.ndarray,
    back: bool,
) -> None:
    """Add weight[unit] x own[unit, offset + k] to flat[place[unit, k]], or with `back` the reverse.

    `place` and `weight` may have one row for all units.
    """
    for unit in range(own.shape[0]):
        at, numbers = place[unit if place.shape[0] > 1 else 0], own[unit, offset:]
        factor = weight[unit if weight.size > 1 else 0]
        if back:
            for k in range(at.size):
                numbers[k] += factor * flat[np.uint64(at[k])]
        else:
            for k in range(at.size):
                flat[np.uint64(at[k])] += factor * numbers[k]
