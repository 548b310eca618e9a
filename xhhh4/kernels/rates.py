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
def unit_rate(
    basis: Basis,
    coefficients: np.ndarray,
    component: int,
    unit: int,
    start: int,
    fresh: bool,
    profile: np.ndarray,
    out: np.ndarray,
) -> None:
    """One unit's rate from time `start` on.

    `profile` (one longer than `out`) keeps the shape over time, so that the next unit can reuse it
    if it has the same; `fresh` says that it holds nothing yet.
    """
    n = out.size
    constant, stop = basis.bounds[component], basis.bounds[component + 1]
    for k in range(constant + 1, stop):
        fresh = fresh or basis.own[k] >= 0
    shape = profile[:n]
    if fresh:
        fill(shape, 0.0)
        for k in range(constant + 1, stop):
            row = basis.rows[basis.first[k] + basis.stride[k] * unit]
            add_scaled(shape, coefficients[unit, k], row[start : start + n])
        # A covariate far from zero, such as the year, would overflow without its intercept.
        centre = profile[n] = shape[0]
        for t in range(n):
            shape[t] = exp(shape[t] - centre)
    level = exp(coefficients[unit, constant] + profile[n]) * basis.exposure[component, unit]
    row = basis.rows[basis.exposure_row[component, 0] + basis.exposure_row[component, 1] * unit]
    exposure = row[start : start + n]
    for t in range(n):
        out[t] = level * shape[t] * exposure[t]


@kernel
def component_rate(
    basis: Basis,
    coefficients: np.ndarray,
    component: int,
    start: int,
    profile: np.ndarray,
    out: np.ndarray,
) -> None:
    """The rate of every unit, as out[unit, time - start]."""
    for unit in range(out.shape[0]):
        unit_rate(basis, coefficients, component, unit, start, unit == 0, profile, out[unit])
