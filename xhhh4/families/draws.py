"""Random negative binomial and Poisson counts."""

import math

import numpy as np

from xhhh4.families.cells import POISSON_SIZE, cell_terms, saturated, size_of
from xhhh4.kernels.elementary import WORD, above, exp, log_ratio, lowest_bit
from xhhh4.kernels.jit import helper, inlined
from xhhh4.kernels.sampling import fill_uniform, gamma, uniform

#: Beyond this mean, counts are no longer exact in floating point and the path has exploded.
LARGEST_MEAN = 1e15
# Inversion walks up from 0, and wins while few steps are expected.
_SMALL_MEAN, _SMALL_EXCESS = 12, 100


@inlined
def draw_counts(
    stream: np.ndarray,
    mean: np.ndarray,
    overdisp: np.ndarray,
    odds: np.ndarray | None,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """One count for each mean; infinity once it has exploded. `odds` are those of extra zeros."""
    of_zero, levels, small = work[0], work[1], 0
    for i in range(out.size):
        size = size_of(overdisp[i])
        of_zero[i], out[i] = exp(-size * log_ratio(size + mean[i], size, mean[i])), 0.0
        small += _is_small(mean[i], overdisp[i])
    if odds is None and small == out.size:
        fill_uniform(stream, levels)
    else:
        for i in range(out.size):
            if odds is not None:  # noqa: SIM102 (only a test of its own is compiled away)
                if uniform(stream) * (1 + odds[i]) > 1:
                    levels[i] = of_zero[i] = 0.0
                    continue
            if _is_small(mean[i], overdisp[i]):
                levels[i] = uniform(stream)
            else:
                levels[i] = of_zero[i] = 0.0
                out[i] = _large_count(stream, mean[i], overdisp[i])
    for first in range(0, out.size, WORD):
        positive = above(levels[first:], of_zero[first:])
        while positive:
            at = np.uint64(first + lowest_bit(positive))
            out[at] = _invert(levels[at], of_zero[at], mean[at], overdisp[at])
            positive &= positive - 1


@inlined
def _is_small(mean: float, overdisp: float) -> bool:
    return (mean < _SMALL_MEAN) & (overdisp * mean < _SMALL_EXCESS)


@inlined
def _invert(u: float, of_zero: float, mean: float, overdisp: float) -> float:
    """The smallest count whose cumulative probability reaches u."""
    probability, scale, k = of_zero, mean / (1 + overdisp * mean), 0.0
    while u > probability and probability > 1e-18:
        u -= probability
        probability *= scale * (1 + k * overdisp) / (k + 1)
        k += 1
    return k


@helper
def _large_count(stream: np.ndarray, mean: float, overdisp: float) -> float:
    if overdisp > 1e-20 and mean < LARGEST_MEAN:
        mean *= gamma(stream, 1 / overdisp) * overdisp
    if not mean < LARGEST_MEAN or not overdisp < math.inf:
        return math.inf
    if mean < _SMALL_MEAN:
        return _invert(uniform(stream), math.exp(-mean), mean, 0.0)
    return _large_poisson(stream, mean)


@helper
def _large_poisson(stream: np.ndarray, mean: float) -> float:
    """By transformed rejection, with the constants of Hörmann (1993)."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(stream) - 0.5, uniform(stream)
        edge = 0.5 - abs(u)
        k = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return k
        if k < 0 or (edge < 0.013 and v > edge):
            continue
        log_probability = cell_terms(k, mean, POISSON_SIZE)[0]
        if k > 0:
            log_probability += saturated(k, POISSON_SIZE)[0]
        if math.log(v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)) <= log_probability:
            return k
