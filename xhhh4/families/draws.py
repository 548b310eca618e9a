"""Random negative binomial and Poisson counts."""

import math

import numpy as np

from xhhh4.families.cells import POISSON_SIZE, cell_terms, saturated, size_of
from xhhh4.kernels.elementary import exp, log_ratio
from xhhh4.kernels.jit import helper, inlined
from xhhh4.kernels.sampling import fill_uniform, gamma, uniform

#: Beyond this mean, counts are no longer exact in floating point and the path has exploded.
LARGEST_MEAN = 1e15
# Inversion walks up from 0, and wins while few steps are expected.
_SMALL_MEAN, _SMALL_EXCESS = 12, 100
#: How many rows of scratch space a draw needs.
WORK_ROWS = 5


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
    levels, small = work[0], 0
    for i in range(out.size):
        out[i] = 0.0
        small += _is_small(mean[i], overdisp[i])
    if odds is None and small == out.size:
        fill_uniform(stream, levels)
    else:
        for i in range(out.size):
            levels[i] = -math.inf
            if odds is not None:  # noqa: SIM102 (only a test of its own is compiled away)
                if uniform(stream) * (1 + odds[i]) > 1:
                    continue
            if _is_small(mean[i], overdisp[i]):
                levels[i] = uniform(stream)
            else:
                out[i] = _large_count(stream, mean[i], overdisp[i])
    _invert_all(mean, overdisp, work, out)


@helper
def _invert_all(mean: np.ndarray, overdisp: np.ndarray, work: np.ndarray, out: np.ndarray) -> None:
    """Set each count to the smallest whose cumulative probability reaches its level in work[0].

    The cells go up together, and a queue keeps those that go on. No step depends on a branch, which
    the processor could not foresee.
    """
    levels, places, scales, excess, chances = work[0], work[1], work[2], work[3], work[4]
    queued = 0
    for i in range(out.size):
        at, level = np.uint64(queued), levels[i]
        levels[at], places[at], scales[at], excess[at] = level, i, mean[i], overdisp[i]
        # The chance of 0 is at least 1 - mean, so most small counts need no more than this.
        queued += level > 1 - mean[i]
    for q in range(queued):
        size = size_of(excess[q])
        chances[q] = exp(-size * log_ratio(size + scales[q], size, scales[q]))
        scales[q] /= 1 + excess[q] * scales[q]
    k = 0.0
    while queued:
        going_on, per_count = 0, 1 / (k + 1)
        for q in range(queued):
            level, chance, place, scale, psi = (
                levels[q],
                chances[q],
                places[q],
                scales[q],
                excess[q],
            )
            out[np.int64(place)] = k
            at = np.uint64(going_on)
            levels[at], chances[at] = level - chance, chance * (scale * (1 + k * psi) * per_count)
            places[at], scales[at], excess[at] = place, scale, psi
            going_on += (level > chance) & (chance > 1e-18)
        queued, k = going_on, k + 1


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
