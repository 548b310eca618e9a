"""The rate of a component, exp(linear predictor) x exposure. Fits and predictions share it."""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import add_scaled, exp, fill
from xhhh4.kernels.jit import inlined, kernel

#: The kinds of predictor: three parts of the mean, and the odds of an extra zero.
AR, NE, END, ZI = range(4)


class Basis(NamedTuple):
    """The time series that a unit's local coefficients ("slots") multiply.

    Slots are grouped into channels: first the components, each beginning with its constant, then
    one slot for every weight, lag and overdispersion parameter. Slot k of unit i multiplies
    ``rows[first[k] + stride[k] * i]``; row 0 holds ones.
    """

    rows: np.ndarray
    first: np.ndarray
    stride: np.ndarray
    #: Channel c owns the slots bounds[c]:bounds[c + 1].
    bounds: np.ndarray
    #: Per slot, its row among the slots that differ between units, or -1 where all units have the
    #: same series and coefficient. Sums over such "pooled" slots are taken once, not once a unit.
    own: np.ndarray
    #: Per component, (first, stride) of the part of its exposure that varies in time.
    exposure_row: np.ndarray
    #: (component, unit): the part of the exposure that does not.
    exposure: np.ndarray


@inlined
def unit_profile(
    basis: Basis,
    coefficients: np.ndarray,
    component: int,
    unit: int,
    start: int,
    times: int,
    fresh: bool,
    shape: np.ndarray,
) -> tuple[float, np.ndarray]:
    """One unit's level and exposure. From `start` on, its rate is level x shape x exposure.

    `shape` has room for one more than the times. The next unit reuses it if it has the same;
    `fresh` says that it holds nothing yet.
    """
    constant, stop = basis.bounds[component], basis.bounds[component + 1]
    for k in range(constant + 1, stop):
        fresh |= basis.own[k] >= 0
    if fresh:
        series = shape[:times]
        fill(series, 0.0)
        for k in range(constant + 1, stop):
            row = basis.rows[basis.first[k] + basis.stride[k] * unit, start:]
            add_scaled(series, coefficients[unit, k], row)
        # A covariate far from zero, such as the year, would overflow without its intercept.
        centre = shape[times] = shape[0]
        for t in range(times):
            shape[t] = exp(shape[t] - centre)
    level = exp(coefficients[unit, constant] + shape[times]) * basis.exposure[component, unit]
    first, stride = basis.exposure_row[component, 0], basis.exposure_row[component, 1]
    return level, basis.rows[first + stride * unit, start:]


@kernel
def component_rate(
    basis: Basis,
    coefficients: np.ndarray,
    component: int,
    start: int,
    first_unit: int,
    last_unit: int,
    shape: np.ndarray,
    out: np.ndarray,
) -> None:
    """The rate of a range of units, as out[unit, time - start]."""
    times = out.shape[1]
    for unit in range(first_unit, last_unit):
        level, exposure = unit_profile(
            basis, coefficients, component, unit, start, times, unit == first_unit, shape
        )
        for t in range(times):
            out[unit, t] = level * shape[t] * exposure[t]
