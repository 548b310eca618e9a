"""Sums by period, for effects that change with time, and the reverse: their values by time.

An effect of one year could be a slot whose row is 1 in that year, but slots cost their square.
A job sums a weight series against two rows in one sweep, into one number for each period. So the
cost follows the cells, however many periods there are.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import fill
from xhhh4.kernels.jit import helper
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


@helper
def add_sums(
    basis: Basis, products: Products, j: int, unit: int, start: int, weight: np.ndarray
) -> None:
    """Add weight x row x row to the job's number for each time's period."""
    k, m = products.jobs[j, SLOT_A], products.jobs[j, SLOT_B]
    row, offset = products.jobs[j, PERIODS], products.jobs[j, OFFSET]
    k, m = basis.first[k] + basis.stride[k] * unit, basis.first[m] + basis.stride[m] * unit
    numbers = products.own[unit] if products.jobs[j, IS_OWN] else products.pooled
    a, b = basis.rows[k, start:], basis.rows[m, start:]
    if row == EACH_TIME:
        add_product(numbers[offset + start :][: weight.size], weight, a, b)
    else:
        for t in range(weight.size):
            numbers[offset + products.periods[row, start + t]] += weight[t] * a[t] * b[t]


@helper
def add_values(
    basis: Basis,
    products: Products,
    j: int,
    unit: int,
    start: int,
    spare: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add row x row x the job's number for each time's period to `out`."""
    k, m = products.jobs[j, SLOT_A], products.jobs[j, SLOT_B]
    row, offset = products.jobs[j, PERIODS], products.jobs[j, OFFSET]
    k, m = basis.first[k] + basis.stride[k] * unit, basis.first[m] + basis.stride[m] * unit
    numbers = products.own[unit] if products.jobs[j, IS_OWN] else products.pooled
    values = spare
    if row == ALL_TIMES:
        fill(spare, numbers[offset])
    elif row == EACH_TIME:
        values = numbers[offset + start :]
    else:
        for t in range(out.size):
            spare[t] = numbers[offset + products.periods[row, start + t]]
    add_product(out, values, basis.rows[k, start:], basis.rows[m, start:])


@helper
def add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> None:
    for t in range(out.size):
        out[t] += a[t] * b[t] * c[t]
