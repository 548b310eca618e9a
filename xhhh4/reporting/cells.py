"""The log-probabilities of one time's reports, each with an overdispersion of its own.

A plain model takes the gamma functions once for each distinct count. Here every cell needs its own,
so they are written in a form that the compiler can vectorise.
"""

import numpy as np

from xhhh4.families.cells import cell_terms
from xhhh4.kernels.elementary import dot, log_ratio, stirling_series
from xhhh4.kernels.jit import helper, inlined

#: The rows of `terms`: the slopes in the intensity's mean and log excess, and then scratch space.
BY_MEAN, BY_EXCESS, _VALUE, _PLACE, _COUNT, _SIZE, _MORE, _MORE_SLOPE, _MORE_BEND = range(9)
TERM_ROWS = 9
#: The rows of `curvatures`, which are negative second derivatives.
MEAN_MEAN, MEAN_EXCESS, EXCESS_EXCESS = range(3)

# From here on, Stirling's series is right to 3e-13.
_SHIFT = 8.0


@helper
def fill_terms(
    counts: np.ndarray,
    shares: np.ndarray,
    means: np.ndarray,
    excesses: np.ndarray,
    used: np.ndarray,
    terms: np.ndarray,
    curvatures: np.ndarray,
) -> float:
    """The sum over the `used` cells, less what a Poisson count has at its own mean.

    The curvature in the excess is that in the excess itself, times its square.
    """
    values, by_mean, by_excess = terms[_VALUE], terms[BY_MEAN], terms[BY_EXCESS]
    mm, me, ee = curvatures[MEAN_MEAN], curvatures[MEAN_EXCESS], curvatures[EXCESS_EXCESS]
    for i in range(counts.size):
        on, q = used[i], shares[i] * used[i]
        mean = q * means[i] + (1 - on)
        value, slope, curvature, in_size, bend, mixed = cell_terms(counts[i], mean, 1 / excesses[i])
        values[i], by_mean[i], by_excess[i] = value, q * slope, -on * in_size
        mm[i], me[i], ee[i] = q * q * curvature, -q * mixed, on * (bend - in_size)
    places, y, size, positive = terms[_PLACE], terms[_COUNT], terms[_SIZE], 0
    for i in range(counts.size):
        at = np.uint64(positive)
        places[at], y[at], size[at] = i, counts[i], excesses[i]
        positive += counts[i] * used[i] > 0
    more, slopes, bends = terms[_MORE], terms[_MORE_SLOPE], terms[_MORE_BEND]
    for k in range(positive):
        more[k], slopes[k], bends[k] = _saturated(y[k], 1 / size[k])
    for k in range(positive):
        at = np.uint64(places[k])
        values[at] += more[k]
        by_excess[at] -= slopes[k]
        ee[at] += bends[k] - slopes[k]
    return dot(values, used)


@inlined
def _saturated(y: float, size: float) -> tuple[float, float, float]:
    """As `families.cells.saturated`, less its Poisson limit."""
    both, both_first, both_second = _stirling(y + size)
    own, own_first, own_second = _stirling(size)
    fraction = y / (size + y)
    slope = size * (both_first - own_first) + 0.5 * fraction
    bend = size * size * (both_second - own_second) - 0.5 * fraction * (2 - fraction)
    return both - own - 0.5 * log_ratio(size + y, size, y), slope, -slope - bend


@inlined
def _stirling(x: float) -> tuple[float, float, float]:
    """As `kernels.elementary.stirling`, without a branch."""
    is_small = x < _SHIFT
    start = x if is_small else 1.0
    # The product of start + k over k < 8, by pairs from both ends, and its derivatives.
    s, rate = start * (start + 7), 2 * start + 7
    product, in_s = s * (720 + s * (252 + s * (28 + s))), 720 + s * (504 + s * (84 + 4 * s))
    slope, bend = in_s * rate, (504 + s * (168 + 12 * s)) * rate * rate + 2 * in_s
    stop, per_product, per_start = start + _SHIFT, 1 / product, 1 / start
    per_stop = 1 / (stop if is_small else x)
    rise, power = log_ratio(stop, start, _SHIFT), (stop * stop) * (stop * stop)
    power *= power
    moved = (start - 0.5) * rise + log_ratio(power, product, power - product) - _SHIFT
    slope, gap = slope * per_product, per_start - per_stop
    first = rise - slope + 0.5 * gap
    second = slope * slope - bend * per_product - gap - 0.5 * gap * (per_start + per_stop)
    series, on = stirling_series(per_stop), 1.0 if is_small else 0.0
    return series[0] + on * moved, series[1] + on * first, series[2] + on * second
