"""Random true counts behind a report, and random reports of a true count."""

import math
from typing import NamedTuple

import numpy as np

from xhhh4.families.draws import WORK_ROWS, draw_counts
from xhhh4.kernels.jit import helper, kernel
from xhhh4.kernels.sampling import gamma, uniform

# Inversion walks up from 0, and wins while few steps are expected.
_SMALL_MEAN = 20


class TrueCounts(NamedTuple):
    """What is known of them at one time, on (sample or 1, unit)."""

    reported: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    def drawn(self, samples: np.ndarray, streams: np.ndarray) -> np.ndarray:
        """For these samples. The unreported part is negative binomial."""
        reported, mean, variance = (each[samples % len(each)] for each in self)
        unreported = np.maximum(mean - reported, 0)
        excess = np.maximum(variance - unreported, 0) / np.maximum(unreported, 1e-100) ** 2
        out = np.empty(mean.shape)
        draw_rows(streams, unreported, excess, np.empty((WORK_ROWS, out.shape[1])), out)
        return np.asarray(reported + out)


@kernel
def draw_rows(
    streams: np.ndarray, means: np.ndarray, excess: np.ndarray, work: np.ndarray, out: np.ndarray
) -> None:
    for k in range(streams.size):
        draw_counts(streams[k : k + 1], means[k], excess[k], None, work, out[k])


@kernel
def thin(
    streams: np.ndarray, true: np.ndarray, shares: np.ndarray, first: int, out: np.ndarray
) -> None:
    """Report the cases of `true` on (sample, time, unit), at the times of `shares` from `first`."""
    for sample in range(streams.size):
        stream = streams[sample : sample + 1]
        for t in range(shares.shape[0]):
            for i in range(shares.shape[1]):
                out[sample, first + t, i] = _binomial(
                    stream, true[sample, first + t, i], shares[t, i]
                )


@helper
def _binomial(stream: np.ndarray, n: float, p: float) -> float:
    """How many of n uniform values lie below p. Many are split at an order statistic."""
    if not (0 < n < math.inf and 0 < p < 1):
        return 0.0 if p == 0 else n * p
    below = 0.0
    while n * min(p, 1 - p) > _SMALL_MEAN:
        rank = np.floor(n * p)
        left, right = gamma(stream, rank), gamma(stream, n + 1 - rank)
        value = left / (left + right)
        if value <= p:
            below, n, p = below + rank, n - rank, (p - value) / (1 - value)
        else:
            n, p = rank - 1, p / value
    rarer = min(p, 1 - p)
    u, probability, k = uniform(stream), math.exp(n * math.log1p(-rarer)), 0.0
    odds = rarer / (1 - rarer)
    while u > probability and k < n and probability > 1e-18:
        u -= probability
        probability *= odds * (n - k) / (k + 1)
        k += 1
    return below + (k if rarer == p else n - k)
