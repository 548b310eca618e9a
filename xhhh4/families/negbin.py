"""Negative binomial counts with variance mean (1 + overdisp mean). At 0 they are Poisson."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xhhh4.families.cells import (
    POISSON_SIZE,
    cell_skews,
    cell_terms,
    expected_terms,
    saturated,
    size_of,
)
from xhhh4.families.draws import draw_counts
from xhhh4.families.forecast import CountForecast
from xhhh4.kernels import family as rows
from xhhh4.kernels.elementary import dot, exp, log_ratio
from xhhh4.kernels.jit import inlined, kernel

# Past this many counts, a quadrature on _NODES points is cheaper than the sum over the support.
LONGEST_SUM = 20_000
_NODES, _EXACT_COUNTS = 320, 72
_NODE_STEP = 0.25
# Up to here a series gives `half_mean_difference` in fewer terms than the integral has nodes.
_SMALL_VARIANCE = 0.75


class NegativeBinomialFamily(NamedTuple):
    """A `kernels.family.Family`."""

    overdisp: np.ndarray

    def fill_terms(
        self, unit: int, y: np.ndarray, mean: np.ndarray, _odds: np.ndarray, terms: np.ndarray
    ) -> None:
        size = size_of(self.overdisp[unit])
        value, s_m, s_s = terms[rows.VALUE], terms[rows.SLOPE_M], terms[rows.SLOPE_S]
        c_mm, c_sm = terms[rows.CURVATURE_MM], terms[rows.CURVATURE_SM]
        c_ss = terms[rows.CURVATURE_SS]
        for t in range(y.size):
            value[t], s_m[t], c_mm[t], s_s[t], c_ss[t], c_sm[t] = cell_terms(y[t], mean[t], size)

    def fill_skews(
        self, unit: int, y: np.ndarray, mean: np.ndarray, _odds: np.ndarray, terms: np.ndarray
    ) -> None:
        size = size_of(self.overdisp[unit])
        s_m, c_mm, c_sm = terms[rows.SLOPE_M], terms[rows.CURVATURE_MM], terms[rows.CURVATURE_SM]
        k_mmm, k_mms = terms[rows.SKEW_MMM], terms[rows.SKEW_MMS]
        for t in range(y.size):
            # The logarithms serve only what is not taken here, and the compiler drops them.
            cell, skews = cell_terms(y[t], mean[t], size), cell_skews(y[t], mean[t], size)
            s_m[t], c_mm[t], c_sm[t] = cell[1], cell[2], cell[5]
            k_mmm[t], k_mms[t] = skews

    def fill_expected(
        self, unit: int, mean: np.ndarray, _odds: np.ndarray, terms: np.ndarray
    ) -> None:
        size = size_of(self.overdisp[unit])
        for t in range(mean.size):
            mm, mmm, mms = expected_terms(mean[t], size)
            terms[rows.SLOPE_M, t] = terms[rows.SLOPE_S, t] = terms[rows.CURVATURE_SM, t] = 0.0
            terms[rows.CURVATURE_MM, t], terms[rows.CURVATURE_SS, t] = mm, 1.0
            terms[rows.SKEW_MMM, t], terms[rows.SKEW_MMS, t] = mmm, mms

    def draw(
        self,
        stream: np.ndarray,
        mean: np.ndarray,
        _odds: np.ndarray,
        work: np.ndarray,
        out: np.ndarray,
    ) -> None:
        draw_counts(stream, mean, self.overdisp, None, work, out)

    def mean_derivatives(
        self, y: np.ndarray, mean: np.ndarray, _odds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        share = 1 / (1 + self.overdisp * mean)
        slope = (y / mean - 1) * share
        curvature = y / (mean * mean) * share + slope * share * self.overdisp
        is_missing = np.isnan(y)
        slope[is_missing] = curvature[is_missing] = 0
        return slope, curvature

    @property
    def distribution(self) -> type[CountForecast]:
        return NegativeBinomial

    def forecast(self, _rates: np.ndarray, mean: np.ndarray) -> "NegativeBinomial":
        return NegativeBinomial(mean, np.full(mean.shape, self.overdisp))


@dataclass(frozen=True)
class NegativeBinomial(CountForecast):
    VARIABLES = ("predicted", "overdisp")

    overdisp: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        return self.overdisp

    @property
    def third_moment(self) -> np.ndarray:
        return self.variance * (1 + 2 * self.overdisp * self.mean)

    @property
    def kurtosis(self) -> np.ndarray:
        return 3 + 6 * self.overdisp + 1 / self.variance

    def log_probability(self, y: np.ndarray, relative: bool = False) -> np.ndarray:
        out = np.empty(y.size)
        size = 1 / np.maximum(self.overdisp, 1 / POISSON_SIZE)
        log_probability(np.array(y, dtype=float), np.array(self.mean), size, relative, out)
        return out

    def cdf(self, y: np.ndarray) -> np.ndarray:
        special = scipy.special
        excess = self.overdisp * self.mean
        out = np.where(np.isnan(y + excess), np.nan, 0.0)
        # Each form takes the probability that is far from 1, where it is exact.
        at = (y > -1) & (excess < 1e-12)
        out[at] = special.gammaincc(y[at] + 1, self.mean[at])
        at = (y > -1) & (excess >= 1e-12) & (excess < 1e-3)
        out[at] = special.betaincc(y[at] + 1, 1 / self.overdisp[at], excess[at] / (1 + excess[at]))
        at = (y > -1) & (excess >= 1e-3)
        out[at] = special.betainc(1 / self.overdisp[at], y[at] + 1, 1 / (1 + excess[at]))
        return out

    def distance(self, y: np.ndarray) -> np.ndarray:
        at_y = np.exp(self.log_probability(y)) * self.mean * (1 + self.overdisp * y)
        return (y - self.mean) * (2 * self.cdf(y) - 1) + 2 * at_y

    def half_mean_difference(self) -> np.ndarray:
        out = np.empty(self.mean.size)
        half_mean_difference(np.array(self.mean), np.array(self.overdisp), np.empty((2, 600)), out)
        return out

    def score_moments(self, logs: bool) -> np.ndarray:
        """A third row has the score's covariance with the count."""
        tail = self.mean + 10 * np.sqrt(self.variance) + 45 * (1 + self.overdisp * self.mean)
        short = (tail < LONGEST_SUM) & (self.log_probability(np.zeros(tail.size)) > -600)
        out, summed = np.empty((3, tail.size)), np.empty((3, short.sum()))
        score_moments(self.mean[short], self.overdisp[short], logs, summed)
        out[:, short] = summed
        long = np.flatnonzero(~short)
        for cells in np.array_split(long, 1 + long.size // 2000):
            out[:, cells] = self[cells]._integrated_moments(tail[cells], logs)
        return out

    def _integrated_moments(self, tail: np.ndarray, logs: bool) -> np.ndarray:
        """`score_moments` for wide distributions, at a cost that does not grow with the mean."""
        counts, weights = smooth_sum(self.mean - 10 * np.sqrt(self.variance), tail)
        each = self[np.repeat(np.arange(tail.size), counts.shape[1])]
        log_probabilities = each.log_probability(counts.ravel()).reshape(counts.shape)
        scores = -log_probabilities if logs else each.distance(counts.ravel()).reshape(counts.shape)
        weights *= np.exp(log_probabilities)
        expected = (weights * scores).sum(1)
        centred = scores - expected[:, None]
        partners = (centred, counts - self.mean[:, None])
        return np.array([expected, *((weights * centred * other).sum(1) for other in partners)])


def smooth_sum(head: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Counts and weights on (cell, node), for sums over wide distributions between these ends.

    Past the first few dozen counts the summand is smooth, and its sum equals its integral. A
    smooth window hands over from the exact sum to the trapezoidal rule in log(count).
    """
    head = np.maximum(head, 4.0)
    nodes = np.geomspace(head, tail, _NODES, axis=1)
    widths = nodes * (np.log(tail / head) / (_NODES - 1))[:, None]
    counts = np.hstack([np.tile(np.arange(_EXACT_COUNTS), (tail.size, 1)), nodes])
    window = scipy.special.ndtr((counts - 36) / 5)
    return counts, np.hstack([1 - window[:, :_EXACT_COUNTS], window[:, _EXACT_COUNTS:] * widths])


@kernel
def log_probability(
    y: np.ndarray, mean: np.ndarray, size: np.ndarray, relative: bool, out: np.ndarray
) -> None:
    """Cell by cell; with `relative`, less the saturated value (minus half the deviance)."""
    for k in range(y.size):
        if mean[k] == 0 and y[k] >= 0:
            out[k] = -math.inf if y[k] > 0 else 0.0
        else:
            out[k] = cell_terms(y[k], mean[k], size[k])[0]
            if y[k] > 0 and size[k] > 0 and not relative:
                out[k] += saturated(y[k], size[k])[0]


@kernel
def half_mean_difference(
    mean: np.ndarray, overdisp: np.ndarray, scratch: np.ndarray, out: np.ndarray
) -> None:
    """E|X - X'| / 2 for two independent draws, at a cost that does not grow with the mean.

    With variance v and overdispersion p, the characteristic function gives
    (4 v / pi) * integral of cos(t)^2 (1 + 4 p v sin(t)^2)^(-1/p - 1) over [0, pi/2].
    After tan(t) = e^u the integrand decays exponentially, so the trapezoidal rule is exact to
    rounding. `scratch` (2, nodes) must reach from 32 below the bulk to u = 12.
    """
    values, weights = scratch[0], scratch[1]
    for k in range(mean.size):
        psi = max(overdisp[k], 1e-40)
        variance = mean[k] * (1 + psi * mean[k])
        if not variance < math.inf:
            out[k] = variance
            continue
        if variance < _SMALL_VARIANCE and psi * variance < _SMALL_VARIANCE:
            out[k] = _small_half_difference(variance, psi)
            continue
        lowest = -32 - 0.5 * math.log1p(4 * variance * (1 + psi))
        n = min(int((12 - lowest) / _NODE_STEP), values.size)
        for node in range(n):
            tangent = exp(lowest + _NODE_STEP * node)
            cosine2 = 1 / (1 + tangent * tangent)
            x = 4 * psi * variance * tangent * tangent * cosine2
            values[node] = exp(-(1 / psi + 1) * log_ratio(1 + x, 1.0, x))
            weights[node] = tangent * cosine2 * cosine2
        out[k] = 4 / math.pi * variance * _NODE_STEP * dot(values[:n], weights[:n])


@inlined
def _small_half_difference(variance: float, psi: float) -> float:
    """That integral is v 2F1(1 + 1/p, 1/2; 2; -4 p v), here by Pfaff's transformation."""
    scale = 1 / (1 + 4 * psi * variance)
    term, whole, n = 1.0, 1.0, 1.0
    while abs(term) > 1e-17:
        term *= 4 * variance * scale * (psi * n - 1) * (n - 0.5) / (n * (n + 1))
        whole += term
        n += 1
    return variance * math.sqrt(scale) * whole


@kernel
def score_moments(mean: np.ndarray, overdisp: np.ndarray, logs: bool, out: np.ndarray) -> None:
    """`NegativeBinomial.score_moments`, summed from count 0."""
    for k in range(mean.size):
        mu, psi = mean[k], overdisp[k]
        log_probability = -math.log1p(psi * mu) / psi if psi > 0 else -mu
        probability = math.exp(log_probability)
        distance = mu
        y = below = first = second = joint = 0.0
        while y <= mu + 2 or probability * (1 + y) > 1e-17 * min(mu, 1.0):
            score = -log_probability if logs else distance
            first += probability * score
            second += probability * score * score
            joint += probability * score * (y - mu)
            below += probability
            distance += 2 * below - 1
            ratio = mu * (1 + y * psi) / ((1 + psi * mu) * (y + 1))
            if ratio == 0:
                break
            probability *= ratio
            if logs:
                log_probability += math.log(ratio)
            y += 1
        out[0, k] = first
        out[1, k] = second - first * first
        out[2, k] = joint
