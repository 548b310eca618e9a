"""One pass over the cells: log-likelihood, score and observed information in local coefficients.

A channel is a predictor, a weight or lag parameter, or the overdispersion. For a pair of channels
the information is a weight series over time; its entry for two slots is that series summed against
the two slots' rows. The score is handled as one more channel, past the last.
"""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import add_scaled, dot, dot3, fill, multiply, total
from xhhh4.kernels.family import MEAN, SLOPE_M, TERM_ROWS, VALUE, Family, curvature_row
from xhhh4.kernels.jit import inlined, kernel, reduction
from xhhh4.kernels.products import IS_OWN, Products, add_sums
from xhhh4.kernels.rates import AR, END, ZI, Basis, unit_profile

# In place of a unit: the sums over the slots that all units share.
_POOLED = -1
# The row of `Basis.rows` that holds ones, which no sum needs to read.
_ONES = 0
# Numbers to a cache line.
_LINE = 8


class Cells(NamedTuple):
    """The data of a pass, on (unit, time)."""

    counts: np.ndarray
    used: np.ndarray
    #: Per predictor, one of AR, NE, END and ZI.
    kinds: np.ndarray
    #: Per channel, the argument of the family that it moves.
    arguments: np.ndarray
    #: What the ar and the ne rate multiply.
    drivers: tuple[np.ndarray, np.ndarray]
    #: Their derivatives, (parameter, unit, time). ne depends on the weight parameters and then the
    #: lag parameters, ar on the latter only.
    slopes: tuple[np.ndarray, np.ndarray]
    #: ar's driver holds the value of a time this many steps earlier.
    delay: int
    #: Whether the information is to be the expected one. A pass then gives nothing else.
    in_expectation: bool = False


class Sums(NamedTuple):
    """The results of a pass. The last column of `own` and `pooled` is the score."""

    loglik: np.ndarray
    #: (unit, own slot, slot)
    own: np.ndarray
    #: (slot, slot), over the units of one call
    pooled: np.ndarray
    #: (ar or ne, unit, time): derivative of the log-likelihood in the driver; may be empty
    adjoints: np.ndarray
    #: (predictor, unit): summed means or odds, from a metric pass
    totals: np.ndarray


class Scratch(NamedTuple):
    """The series of the unit in hand.

    After its `times`, each has unused cells up to a whole cache line, so that loops need no tail.
    """

    times: int
    counts: np.ndarray
    mean: np.ndarray
    weight: np.ndarray
    profiles: np.ndarray
    rates: np.ndarray
    #: Per channel, the derivative of the argument that it moves.
    parts: np.ndarray
    #: Zeros, and room for a product.
    spare: np.ndarray
    terms: np.ndarray
    #: Over the units so far: the weight series of each pair of channels, with its sum at the end.
    pool: np.ndarray

    @classmethod
    def empty(cls, predictors: int, channels: int, times: int) -> "Scratch":
        """Each series begins on a cache line: a load that straddles two takes twice as long."""
        width = times + _LINE - times % _LINE
        rates = 3 + predictors
        parts = rates + predictors
        spare = parts + channels
        pool = spare + 2 + TERM_ROWS
        size = (pool + channels * (channels + 1)) * width
        space = np.zeros(size + _LINE)
        skip = -space.ctypes.data // 8 % _LINE
        rows = space[skip : skip + size].reshape(-1, width)
        rows[parts:spare, :times] = 1.0
        return cls(
            times,
            rows[0],
            rows[1],
            rows[2],
            rows[3:rates],
            rows[rates:parts],
            rows[parts:spare],
            rows[spare : spare + 2],
            rows[spare + 2 : pool],
            rows[pool:].reshape(channels, channels + 1, width),
        )


@kernel
def likelihood_pass(
    family: Family,
    basis: Basis,
    cells: Cells,
    coefficients: np.ndarray,
    metric: bool,
    start: int,
    first_unit: int,
    last_unit: int,
    scratch: Scratch,
    sums: Sums,
    products: Products | None,
) -> None:
    """Fill `sums` for a range of units, over the times from `start` that fit in `scratch`.

    With `metric`, every cell in which a channel is active weighs 1, so that the information is X'X
    per channel. That measures steps and reveals collinear terms.
    """
    bounds, channels = basis.bounds, basis.bounds.size - 1
    # The round after the last unit collects what the units have pooled.
    for at in range(first_unit, last_unit + 1):
        unit, fresh = int(at if at < last_unit else _POOLED), at == first_unit
        if unit != _POOLED:
            load_unit(basis, cells, coefficients, unit, start, fresh, scratch, products)
            if metric:
                _mark_active(cells, unit, start, scratch, sums.totals)
            else:
                odds = scratch.rates[-1]
                if cells.in_expectation:
                    family.fill_expected(unit, scratch.mean, odds, scratch.terms)
                else:
                    family.fill_terms(unit, scratch.counts, scratch.mean, odds, scratch.terms)
                sums.loglik[unit] = total(scratch.terms[VALUE])
                _driver_terms(cells, unit, start, scratch, sums.adjoints)
        for c in range(channels):
            for partner in range(c if metric else 0, c + 1 if metric else c + 2):
                d = partner if partner <= c else channels
                pool = scratch.pool[c, d]
                weight, whole = pool, pool[-1]
                if unit != _POOLED:
                    # Two constants need no more than the sum of their series.
                    timed = products is not None or bounds[c + 1] - bounds[c] > 1
                    timed |= d <= c and bounds[d + 1] - bounds[d] > 1
                    whole = _pair_weight(cells, unit, start, c, d, metric, timed, scratch)
                    if fresh:
                        fill(pool, 0.0)
                    pool[-1] += whole
                    if timed:
                        add_scaled(weight, 1.0, scratch.weight)
                    weight = scratch.weight
                weight = weight[: scratch.times]
                _collect(basis, weight, whole, c, d, unit, start, sums.own, sums.pooled)
                if products is not None:
                    for j in range(products.ranges[c, d, 0], products.ranges[c, d, 1]):
                        if products.jobs[j, IS_OWN] == (unit != _POOLED):
                            add_sums(basis, products, j, unit, start, weight)


@inlined
def load_unit(
    basis: Basis,
    cells: Cells,
    coefficients: np.ndarray,
    unit: int,
    start: int,
    fresh: bool,
    scratch: Scratch,
    products: Products | None,
) -> None:
    """A unit's counts, rates, parts of the mean and mean. All are 0 in an unused cell."""
    counts, mean, times = scratch.counts, scratch.mean, scratch.times
    used, observed = cells.used[unit, start:], cells.counts[unit, start:]
    for t in range(times):
        count = observed[t]
        counts[t], mean[t] = count if used[t] else 0.0, 0.0
    for c in range(cells.kinds.size):
        kind, rate, shape = cells.kinds[c], scratch.rates[c], scratch.profiles[c]
        level, exposure = unit_profile(basis, coefficients, c, unit, start, times, fresh, shape)
        if products is not None:  # noqa: SIM102 (only a test of its own is compiled away)
            if products.factor_row[c, 0] >= 0:
                row = products.factor_row[c, 0] + products.factor_row[c, 1] * unit
                multiply(scratch.spare[1, :times], exposure, products.factors[row])
                exposure = scratch.spare[1]
        part, driver = scratch.parts[c], basis.rows[_ONES]
        if kind == ZI:  # no part of the mean
            part, driver = scratch.weight, scratch.spare[0]
        elif kind != END:
            driver = cells.drivers[kind][unit, start - cells.delay * (kind == AR) :]
        for t in range(times):
            value = level * shape[t] * exposure[t]
            rate[t] = value = value if used[t] else 0.0
            part[t] = value = value * driver[t]
            mean[t] += value


@inlined
def _mark_active(cells: Cells, unit: int, start: int, scratch: Scratch, totals: np.ndarray) -> None:
    """Set each channel's part to 1 in the cells that it acts on, and to 0 elsewhere."""
    used = cells.used[unit, start:]
    for c in range(scratch.parts.shape[0]):
        part = scratch.parts[c]
        is_predictor = c < cells.kinds.size
        size = scratch.rates[c] if is_predictor and cells.kinds[c] == ZI else part
        if is_predictor:
            totals[c, unit] = total(size)
        for t in range(scratch.times):
            part[t] = 1.0 if used[t] & ((size[t] > 0) | (not is_predictor)) else 0.0


@inlined
def first_driver_channel(cells: Cells, kind: int) -> int:
    """The lag parameters come last, so a driver's channels end where those of all drivers do."""
    extras = max(cells.slopes[0].shape[0], cells.slopes[1].shape[0])
    return cells.kinds.size + extras - cells.slopes[kind].shape[0]


@inlined
def _driver_terms(
    cells: Cells, unit: int, start: int, scratch: Scratch, adjoints: np.ndarray
) -> None:
    """Derivatives of the mean in the weight and lag parameters, and the adjoints."""
    predictors, stop = cells.kinds.size, start + scratch.times
    extras = max(cells.slopes[0].shape[0], cells.slopes[1].shape[0])
    for x in range(extras):
        fill(scratch.parts[predictors + x], 0.0)
    for c in range(predictors):
        kind = cells.kinds[c]
        if kind >= END or extras == 0:
            continue
        slopes, rate = cells.slopes[kind], scratch.rates[c]
        multiply(adjoints[kind, unit, start:stop], rate, scratch.terms[SLOPE_M])
        for x in range(slopes.shape[0]):
            part = scratch.parts[first_driver_channel(cells, kind) + x]
            slope = slopes[x, unit, start:stop]
            for t in range(slope.size):
                part[t] += rate[t] * slope[t]


@inlined
def _pair_weight(
    cells: Cells,
    unit: int,
    start: int,
    c: int,
    d: int,
    metric: bool,
    timed: bool,
    scratch: Scratch,
) -> float:
    """The weight series of channels c and d <= c, or of c's score if d is past the last channel.

    By the chain rule it is curvature x part x part, less the slope times the mean's own second
    derivative. A part of the mean is its own derivative, so that is the part for c = d, and rate x
    the driver's slope for a component and one of its weight or lag parameters. (The drivers' own
    second derivatives are added outside, from the adjoints.)

    Returns the sum of the series, and leaves the series itself in `scratch` if `timed`.
    """
    predictors, argument = cells.kinds.size, cells.arguments[c]
    own, slope = scratch.parts[c], scratch.terms[SLOPE_M + argument]
    if metric or d > c:
        other = own if metric else slope
        if timed:
            multiply(scratch.weight, own, other)
        return dot(own, other)
    curvature, other = scratch.terms[curvature_row(argument, cells.arguments[d])], scratch.parts[d]
    bend, bent = scratch.spare[0], False
    if argument == MEAN and d < predictors:
        kind = cells.kinds[d]
        x = c - first_driver_channel(cells, kind) if kind < END else -1
        if c == d:
            bend, bent = own, True
        elif x >= 0:
            bend, bent = scratch.spare[1], True
            multiply(bend[: scratch.times], scratch.rates[d], cells.slopes[kind][x, unit, start:])
    if timed or bent:
        return _chain_rule(scratch.weight, own, curvature, other, slope, bend)
    return dot3(own, curvature, other)


@reduction
def _chain_rule(
    out: np.ndarray,
    own: np.ndarray,
    curvature: np.ndarray,
    other: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
) -> float:
    whole = 0.0
    for t in range(out.size):
        out[t] = value = own[t] * curvature[t] * other[t] - slope[t] * bend[t]
        whole += value
    return whole


@inlined
def _collect(
    basis: Basis,
    weight: np.ndarray,
    whole: float,
    c: int,
    d: int,
    unit: int,
    start: int,
    own: np.ndarray,
    pooled: np.ndarray,
) -> None:
    """Sum `weight` against the slots of two channels: one unit's own pairs, or the pooled ones."""
    score_column = basis.own.size
    scoring = d == basis.bounds.size - 1
    for k in range(basis.bounds[c], basis.bounds[c + 1]):
        own_k = basis.own[k]
        # Within a channel one triangle will do. The score's channel has one slot, of ones.
        end = score_column + 1 if scoring else k + 1 if c == d else basis.bounds[d + 1]
        for m in range(basis.bounds[d], end):
            own_m = -1 if scoring else basis.own[m]
            both_pooled = own_k < 0 and own_m < 0
            if both_pooled != (unit == _POOLED):
                continue
            # A pooled slot has stride 0, so the unit does not matter to it.
            row_k = basis.first[k] + basis.stride[k] * unit
            row_m = _ONES if scoring else basis.first[m] + basis.stride[m] * unit
            value = whole
            if row_k != _ONES or row_m != _ONES:
                a, b = basis.rows[row_k, start:], basis.rows[row_m, start:]
                one = row_k == _ONES or row_m == _ONES
                value = dot(weight, b if row_k == _ONES else a) if one else dot3(weight, a, b)
            if both_pooled:
                pooled[k, m] = value
                if not scoring:
                    pooled[m, k] = value
            if own_k >= 0:
                own[unit, own_k, m] = value
            if own_m >= 0:
                own[unit, own_m, k] = value
