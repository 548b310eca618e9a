"""Each unit's score and information in its local coefficients, from the filter's sweeps.

The score is exact. The information follows a change of a coefficient through the unit's own later
states, but not through those of its neighbours, so that it is as sparse as that of a plain model.
It also leaves out the filter's second derivatives, whose weights have mean 0. With all cases
reported it is the observed information.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import fill, multiply, total
from xhhh4.kernels.jit import helper, inlined, kernel, reduction
from xhhh4.kernels.rates import AR, END, NE, Basis
from xhhh4.reporting.cells import EXCESS_EXCESS, MEAN_EXCESS, MEAN_MEAN
from xhhh4.reporting.sweeps import (
    SMALLEST_MEAN,
    Chain,
    States,
    excess_slopes,
    row_of,
    state_slopes,
)

#: What `local_sums` gives: the score alone, the score and the information, or the expected one.
NO_INFORMATION, OBSERVED, EXPECTED = range(3)

# The rows of a channel: what it does at once to the mean, to V and to the log size, and its score.
_OF_MEAN, _OF_VARIANCE, _OF_SIZE, _GRADIENT = range(4)
# The rows of `Work.cells`: how a change is passed on, the curvatures, and scratch space.
_OWN, _IN_MEAN, _IN_VARIANCE, _IN_SIZE, _M_MEAN, _M_EXCESS, _V_MEAN, _V_EXCESS = range(8)
_MM, _ME, _EE, _BENT_MEAN, _BENT_EXCESS = range(8, 13)
# The rows of a slot: its series, and what its coefficient does to the cell and to the state.
_SERIES, _MEAN, _EXCESS, _M, _V = range(5)


class Derivatives(NamedTuple):
    """Of the log-likelihood and of the model."""

    #: From `sweep_backwards` over the `used` cells. The expected information needs neither.
    curvatures: np.ndarray
    adjoints: np.ndarray
    used: np.ndarray
    #: Per predictor, one of AR, NE and END.
    kinds: np.ndarray
    #: A mask of the slots whose sums are wanted.
    wanted: np.ndarray
    #: On (mean or V, weight parameter, time, unit).
    by_weights: np.ndarray


class Work(NamedTuple):
    """Rows over a range of units, at the time in hand."""

    channels: np.ndarray
    cells: np.ndarray
    slots: np.ndarray
    #: On (slot, earlier slot or the score, unit): the sums of pairs with a slot of its `own`.
    own: np.ndarray
    #: The others, which are summed over the units too.
    pooled: np.ndarray

    @classmethod
    def empty(cls, channels: int, slots: int, units: int) -> "Work":
        shapes = (channels, _GRADIENT + 1), (_BENT_EXCESS + 1,), (slots, _V + 1), (slots, slots + 1)
        return cls._make([*(np.zeros((*shape, units)) for shape in shapes), np.zeros(shapes[-1])])


@kernel
def local_sums(
    basis: Basis,
    chain: Chain,
    states: States,
    found: Derivatives,
    information: int,
    first_unit: int,
    work: Work,
) -> None:
    """Add up `work.own` and `work.pooled`, for as many units from the first as `work` has."""
    bounds, units = basis.bounds, slice(first_unit, first_unit + work.cells.shape[1])
    for t in range(chain.counts.shape[0]):
        _load_channels(chain, states, found, t, units, work.channels)
        if information != NO_INFORMATION:
            _load_cells(chain, states, found, information, t, units, work.cells)
        for c in range(bounds.size - 1):
            channel = work.channels[c]
            gradient, whole = channel[_GRADIENT], total(channel[_GRADIENT])
            for k in range(bounds[c], bounds[c + 1]):
                if not found.wanted[k]:
                    continue
                slot, first, stride = work.slots[k], basis.first[k], basis.stride[k]
                series = slot[_SERIES]
                if basis.own[k] < 0:
                    work.pooled[k, -1] += whole * basis.rows[first, t]
                if stride:
                    for i in range(series.size):
                        series[i] = basis.rows[first + first_unit + i, t]
                elif basis.own[k] >= 0 or information != NO_INFORMATION:
                    fill(series, basis.rows[first, t])
                if basis.own[k] >= 0:
                    _add_product(work.own[k, -1], series, gradient)
                if information != NO_INFORMATION:
                    _pass_on(work.cells, channel, slot)
                    _add_curvature(basis, found.wanted, k, work)
                if information == OBSERVED:
                    _add_own_bend(basis, found, c, k, whole, work)


@inlined
def _load_channels(
    chain: Chain, states: States, found: Derivatives, t: int, units: slice, out: np.ndarray
) -> None:
    predictors, weights = found.kinds.size, found.by_weights.shape[1]
    ar, ne = chain.rates[AR, t, units], chain.rates[NE, t, units]
    v, loops = states.true[1, t, units], chain.loops[row_of(chain.loops, t), units]
    by_mean, by_variance = found.adjoints[0, t, units], found.adjoints[1, t, units]
    for c in range(out.shape[0]):
        of_mean, of_variance, gradient = out[c, _OF_MEAN], out[c, _OF_VARIANCE], out[c, _GRADIENT]
        kind = found.kinds[c] if c < predictors else -1
        if kind == AR:
            multiply(of_mean, ar, states.true[0, t, units])
            for i in range(v.size):
                of_variance[i] = 2 * ar[i] * (ar[i] + ne[i] * loops[i]) * v[i]
        elif kind == NE:
            multiply(of_mean, ne, states.inflow[0, t, units])
            inflow = states.inflow[1, t, units]
            for i in range(v.size):
                of_variance[i] = 2 * ne[i] * (ne[i] * inflow[i] + ar[i] * loops[i] * v[i])
        elif kind == END:
            _copy(of_mean, chain.rates[END, t, units])
        elif c < predictors + weights:
            _copy(of_mean, found.by_weights[0, c - predictors, t, units])
            _copy(of_variance, found.by_weights[1, c - predictors, t, units])
        else:
            fill(out[c, _OF_SIZE], 1.0)
            _copy(gradient, found.adjoints[2, t, units])
            continue
        for i in range(v.size):
            gradient[i] = of_mean[i] * by_mean[i] + of_variance[i] * by_variance[i]


@inlined
def _load_cells(
    chain: Chain,
    states: States,
    found: Derivatives,
    information: int,
    t: int,
    units: slice,
    out: np.ndarray,
) -> None:
    y, q, carried = chain.counts[t, units], chain.shares[t, units], chain.carried[t, units]
    means, excesses, overdisp = (
        states.mean[t, units],
        states.excess[t, units],
        chain.overdisp[units],
    )
    own, in_mean, in_variance, in_size = out[_OWN], out[_IN_MEAN], out[_IN_VARIANCE], out[_IN_SIZE]
    _copy(own, chain.rates[AR, t, units])
    _add_product(own, chain.rates[NE, t, units], chain.loops[row_of(chain.loops, t), units])
    for i in range(y.size):
        a, b, c = excess_slopes(means[i], excesses[i], overdisp[i])
        in_mean[i], in_variance[i], in_size[i] = carried[i] * a, carried[i] * b, carried[i] * c
    m_mean, m_excess, v_mean, v_excess = out[_M_MEAN], out[_M_EXCESS], out[_V_MEAN], out[_V_EXCESS]
    for i in range(y.size):
        slopes = state_slopes(y[i], q[i], means[i], excesses[i])
        m_mean[i], m_excess[i], v_mean[i], v_excess[i] = slopes
    mm, me, ee, used = out[_MM], out[_ME], out[_EE], found.used[t, units]
    if information == OBSERVED:
        _copy(mm, found.curvatures[t, MEAN_MEAN, units])
        _copy(me, found.curvatures[t, MEAN_EXCESS, units])
        _copy(ee, found.curvatures[t, EXCESS_EXCESS, units])
        return
    for i in range(y.size):
        # That of the excess has no closed form. This is the limit for a small excess or mean.
        added = q[i] * excesses[i] * means[i]
        mm[i] = used[i] * q[i] / (max(means[i], SMALLEST_MEAN) * (1 + added))
        ee[i] = used[i] * (added / (1 + added)) ** 2 / (2 * (1 + excesses[i]))


@inlined
def _pass_on(cells: np.ndarray, channel: np.ndarray, slot: np.ndarray) -> None:
    """What a slot's coefficient does to this time's cells, and from there to their states."""
    series, mean, excess, m, v = slot[_SERIES], slot[_MEAN], slot[_EXCESS], slot[_M], slot[_V]
    of_mean, of_variance, of_size = channel[_OF_MEAN], channel[_OF_VARIANCE], channel[_OF_SIZE]
    own, in_mean, in_variance = cells[_OWN], cells[_IN_MEAN], cells[_IN_VARIANCE]
    in_size, m_mean, m_excess = cells[_IN_SIZE], cells[_M_MEAN], cells[_M_EXCESS]
    v_mean, v_excess = cells[_V_MEAN], cells[_V_EXCESS]
    for i in range(series.size):
        mean[i] = series[i] * of_mean[i] + own[i] * m[i]
    for i in range(series.size):
        variance = series[i] * of_variance[i] + own[i] * own[i] * v[i]
        excess[i] = in_mean[i] * mean[i] + in_variance[i] * variance + in_size[i] * of_size[i]
    _combine(m, m_mean, mean, m_excess, excess)
    _combine(v, v_mean, mean, v_excess, excess)


@inlined
def _add_curvature(basis: Basis, wanted: np.ndarray, k: int, work: Work) -> None:
    """That of the cells' log-probabilities, between slot k and those up to it."""
    cells, mean, excess = work.cells, work.slots[k, _MEAN], work.slots[k, _EXCESS]
    by_mean, by_excess = cells[_BENT_MEAN], cells[_BENT_EXCESS]
    _combine(by_mean, cells[_MM], mean, cells[_ME], excess)
    _combine(by_excess, cells[_ME], mean, cells[_EE], excess)
    for m in range(k + 1):
        if not wanted[m]:
            continue
        mean, excess = work.slots[m, _MEAN], work.slots[m, _EXCESS]
        if basis.own[k] < 0 and basis.own[m] < 0:
            work.pooled[k, m] += _two_dots(by_mean, mean, by_excess, excess)
            continue
        sums = work.own[k, m]
        for i in range(sums.size):
            sums[i] += by_mean[i] * mean[i] + by_excess[i] * excess[i]


@inlined
def _add_own_bend(
    basis: Basis, found: Derivatives, c: int, k: int, whole: float, work: Work
) -> None:
    """A rate is its own second derivative in its log, and so is the overdispersion.

    A weight parameter meets the slots of ne in the same way. `whole` is the sum of c's gradient.
    """
    partner, sign = c, -1.0
    if c >= found.kinds.size + found.by_weights.shape[1]:
        sign = 1.0
    elif c >= found.kinds.size:
        partner = int(found.kinds[0] == AR)
    series, scaled = work.slots[k, _SERIES], work.cells[_BENT_MEAN]
    is_scaled = False
    for m in range(basis.bounds[partner], min(basis.bounds[partner + 1], k + 1)):
        other = work.slots[m, _SERIES]
        if basis.own[k] < 0 and basis.own[m] < 0:
            work.pooled[k, m] += sign * whole * series[0] * other[0]
            continue
        if not is_scaled:
            gradient, is_scaled = work.channels[c, _GRADIENT], True
            for i in range(scaled.size):
                scaled[i] = sign * series[i] * gradient[i]
        _add_product(work.own[k, m], scaled, other)


@helper
def _copy(out: np.ndarray, a: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = a[i]


@helper
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for i in range(out.size):
        out[i] += a[i] * b[i]


@inlined
def _combine(out: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> None:
    for i in range(out.size):
        out[i] = a[i] * b[i] + c[i] * d[i]


@reduction
def _two_dots(a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray) -> float:
    result = 0.0
    for i in range(a.size):
        result += a[i] * b[i] + c[i] * d[i]
    return result
