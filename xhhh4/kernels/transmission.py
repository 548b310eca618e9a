"""Weighted sums of counts over neighbours and lags, and their adjoints.

Edges are sorted by the unit they lead to: those of unit i are bounds[i]:bounds[i + 1].
"""

import numpy as np

from xhhh4.kernels.elementary import add_scaled, dot, fill
from xhhh4.kernels.jit import kernel


@kernel
def spread(
    bounds: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    first_unit: int,
    last_unit: int,
    out: np.ndarray,
) -> None:
    """out[m, i] = sum of weights[m, e] * counts[sources[e]] over the edges e into i."""
    for unit in range(first_unit, last_unit):
        for m in range(weights.shape[0]):
            fill(out[m, unit], 0.0)
        stop = bounds[unit + 1]
        blocked = stop - (stop - bounds[unit]) % 4
        # Four sources at a time: the loop is bound by loads and stores, not by arithmetic.
        for e in range(bounds[unit], blocked, 4):
            a, b = counts[sources[e]], counts[sources[e + 1]]
            c, d = counts[sources[e + 2]], counts[sources[e + 3]]
            for m in range(weights.shape[0]):
                wa, wb = weights[m, e], weights[m, e + 1]
                wc, wd = weights[m, e + 2], weights[m, e + 3]
                if wa != 0 or wb != 0 or wc != 0 or wd != 0:
                    row = out[m, unit]
                    for t in range(row.size):
                        row[t] += (wa * a[t] + wb * b[t]) + (wc * c[t] + wd * d[t])
        for e in range(blocked, stop):
            for m in range(weights.shape[0]):
                add_scaled(out[m, unit], weights[m, e], counts[sources[e]])


@kernel
def spread_timed(
    bounds: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    counts: np.ndarray,
    first_unit: int,
    last_unit: int,
    out: np.ndarray,
) -> None:
    """As `spread`, for weights on (m, edge, time)."""
    for unit in range(first_unit, last_unit):
        for m in range(weights.shape[0]):
            row = out[m, unit]
            fill(row, 0.0)
            for e in range(bounds[unit], bounds[unit + 1]):
                weight, count = weights[m, e], counts[sources[e]]
                for t in range(row.size):
                    row[t] += weight[t] * count[t]


@kernel
def edge_products(
    bounds: np.ndarray,
    sources: np.ndarray,
    adjoint: np.ndarray,
    counts: np.ndarray,
    first_unit: int,
    last_unit: int,
    out: np.ndarray,
) -> None:
    """out[e] = adjoint[i] . counts[sources[e]] for every edge e into i."""
    for unit in range(first_unit, last_unit):
        for e in range(bounds[unit], bounds[unit + 1]):
            out[e] = dot(adjoint[unit], counts[sources[e]])


@kernel
def mix_lags(
    layers: np.ndarray,
    lags: np.ndarray,
    weights: np.ndarray,
    first_unit: int,
    last_unit: int,
    out: np.ndarray,
) -> None:
    """out[m, i, t] = sum of weights[m, q] * layers[q, i, t - lags[q]]; or one layer for all q."""
    times = layers.shape[2]
    for unit in range(first_unit, last_unit):
        for m in range(weights.shape[0]):
            fill(out[m, unit], 0.0)
            for q in range(lags.size):
                layer = layers[q if layers.shape[0] > 1 else 0, unit]
                add_scaled(out[m, unit, lags[q] :], weights[m, q], layer[: times - lags[q]])


@kernel
def lag_products(
    layers: np.ndarray, lags: np.ndarray, adjoint: np.ndarray, out: np.ndarray
) -> None:
    """Add the sum of adjoint[i, t] * layers[q, i, t - lags[q]] to out[q]."""
    times = layers.shape[2]
    for unit in range(adjoint.shape[0]):
        for q in range(lags.size):
            layer = layers[q if layers.shape[0] > 1 else 0, unit]
            out[q] += dot(adjoint[unit, lags[q] :], layer[: times - lags[q]])


@kernel
def normalise(groups: np.ndarray, stack: np.ndarray, sums: np.ndarray) -> None:
    """Scale weights and their derivatives, (1 + parameter, time, edge), to sum to 1 per group.

    `sums` starts at zero. It ends with one over each group's sum, then that sum's log derivatives.
    """
    for t in range(stack.shape[1]):
        inverse, weights = sums[0, t], stack[0, t]
        for m in range(stack.shape[0]):
            values, own = stack[m, t], sums[m, t]
            for e in range(groups.size):
                own[groups[e]] += values[e]
            for j in range(own.size):
                own[j] = own[j] * inverse[j] if m else 1 / own[j] if own[j] != 0 else 0.0
            for e in range(groups.size):
                j = groups[e]
                values[e] = values[e] * inverse[j] - (weights[e] * own[j] if m else 0.0)


@kernel
def normalise_adjoint(
    groups: np.ndarray,
    stack: np.ndarray,
    sums: np.ndarray,
    adjoint: np.ndarray,
    totals: np.ndarray,
    out: np.ndarray,
) -> None:
    """Carry an adjoint of normalised weights back to the raw ones, after `normalise`.

    `totals` starts at zero, and ends as the sums of stack x adjoint per group.
    """
    for t in range(stack.shape[1]):
        given = adjoint[t]
        for m in range(stack.shape[0]):
            values, own = stack[m, t], totals[m, t]
            for e in range(groups.size):
                own[groups[e]] += values[e] * given[e]
        for e in range(groups.size):
            out[t, e] = (given[e] - totals[0, t, groups[e]]) * sums[0, t, groups[e]]
