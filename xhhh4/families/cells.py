"""The log-probability of one negative binomial count, and its derivatives.

It is split into the value it has when the mean equals the count (`saturated`), which needs gamma
functions but no mean, and the rest (`cell_terms`). Neither part subtracts large numbers, so both
hold for counts in the millions and, with a huge size, give the Poisson limit.
"""

import math

import numpy as np

from xhhh4.kernels.elementary import log_ratio, stirling
from xhhh4.kernels.jit import helper, inlined, kernel

#: So large that mean / size is lost to rounding for every count that a float holds exactly.
POISSON_SIZE = 1e40
# Its inverse square is still finite.
_SMALLEST_MEAN = 1e-140


@inlined
def size_of(overdisp: float) -> float:
    return POISSON_SIZE if overdisp < 1 / POISSON_SIZE else 1 / overdisp


@inlined
def cell_terms(y: float, mean: float, size: float) -> tuple[float, ...]:
    """Log-probability less its saturated value, then its derivatives.

    In order: value; slope and negative curvature in the mean; slope and negative curvature in
    log(size); negative mixed derivative.
    """
    mean = _SMALLEST_MEAN if mean < _SMALLEST_MEAN else mean
    excess = mean - y
    count = y if y > 0 else 1.0
    spread = log_ratio(size + mean, size + y, excess)
    value = y * log_ratio(mean, count, mean - count) - (y + size) * spread
    per_mean = 1 / mean
    per_total = 1 / (size + mean)
    share = size * per_total
    slope = -excess * per_mean * share
    curvature = share * per_mean * (1 - excess * (per_mean + per_total))
    size_slope = excess * share - size * spread
    size_curvature = -size_slope - (excess * share) * (excess * share) / (size + y)
    return value, slope, curvature, size_slope, size_curvature, excess * share * per_total


@inlined
def cell_skews(y: float, mean: float, size: float) -> tuple[float, float]:
    """The derivatives of the curvature in the mean, in the mean and in log(size)."""
    per_mean = 1 / (_SMALLEST_MEAN if mean < _SMALLEST_MEAN else mean)
    per_total = 1 / (size + mean)
    ratio = (y + size) * per_total
    in_mean = 2 * (ratio * per_total * per_total - y * per_mean * per_mean * per_mean)
    return in_mean, size * per_total * per_total * (2 * ratio - 1)


@inlined
def expected_terms(mean: float, size: float) -> tuple[float, float, float]:
    """The expected curvature in the mean, and its derivatives in the mean and in log(size)."""
    per_mean = 1 / (_SMALLEST_MEAN if mean < _SMALLEST_MEAN else mean)
    per_total = 1 / (size + mean)
    curvature = size * per_total * per_mean
    return curvature, -curvature * (per_mean + per_total), size * per_total * per_total


@helper
def saturated(y: float, size: float) -> tuple[float, float, float]:
    """Log-probability of y > 0 at mean y, with its slope and negative curvature in log(size)."""
    both, both_first, both_second = stirling(y + size)
    own, own_first, own_second = stirling(size)
    value = both - own - stirling(y)[0] - 0.5 * math.log(2 * math.pi * y * (1 + y / size))
    fraction = y / (size + y)
    slope = size * (both_first - own_first) + 0.5 * fraction
    bend = size * size * (both_second - own_second) - 0.5 * fraction * (2 - fraction)
    return value, slope, -slope - bend


@kernel
def add_saturated(
    counts: np.ndarray,
    repeats: np.ndarray,
    group: np.ndarray,
    first: int,
    theta: np.ndarray,
    diagonal: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
) -> float:
    """`saturated` over a histogram of the positive counts. theta[first + group] is log(size)."""
    total = 0.0
    for k in range(counts.size):
        at = first + group[k]
        value, slope, curvature = saturated(counts[k], math.exp(theta[at]))
        total += repeats[k] * value
        score[at] += repeats[k] * slope
        information[diagonal[at]] += repeats[k] * curvature
    return total


@kernel
def saturated_by_group(
    counts: np.ndarray, repeats: np.ndarray, group: np.ndarray, sizes: np.ndarray, out: np.ndarray
) -> None:
    """Add `saturated` over a histogram to out[group], for the groups whose size is not NaN."""
    for k in range(counts.size):
        at = group[k]
        if not math.isnan(sizes[at]):
            value, slope, curvature = saturated(counts[k], sizes[at])
            out[at, 0] += repeats[k] * value
            out[at, 1] += repeats[k] * slope
            out[at, 2] += repeats[k] * curvature
