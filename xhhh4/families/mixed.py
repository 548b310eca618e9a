"""Counts whose mean is itself uncertain, as one step ahead of an effect that is not yet known.

A share of the mean is multiplied by a lognormal factor of mean 1. Given that factor, the count is
negative binomial.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhhh4.families.forecast import CountForecast
from xhhh4.families.inflated import ZeroInflated
from xhhh4.families.negbin import LONGEST_SUM, NegativeBinomial, smooth_sum
from xhhh4.kernels.jit import inlined, kernel

# The mixture is a sum of negative binomials at these values of the factor's standardised log. They
# must overlap, so any that is narrower than this part of the whole takes some of the factor's
# variance as overdispersion.
_WIDTH = 0.25
_NODES = np.linspace(-7.5, 7.5, 51)
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
# Beyond this count, the nodes' distribution functions are quicker than a sum from 0.
_LONGEST_WALK = 1000
_CELLS_AT_ONCE, _NUMBERS_AT_ONCE = 2000, 500_000


@dataclass(frozen=True)
class Mixed(CountForecast):
    """Its `overdisp` gives the variance of the mixture."""

    VARIABLES = ("predicted", "overdisp", "effect_share", "effect_sd")

    overdisp: np.ndarray
    share: np.ndarray
    deviation: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        return self.overdisp

    @property
    def third_moment(self) -> np.ndarray:
        return self._cumulants[0]

    @property
    def kurtosis(self) -> np.ndarray:
        return np.asarray(3 + self._cumulants[1] / self.variance**2)

    def log_probability(self, y: np.ndarray, relative: bool = False) -> np.ndarray:
        if relative:
            raise NotImplementedError("A mixture has no saturated value.")

        def mixed(own: Mixed, y: np.ndarray) -> np.ndarray:
            logs = own._at_nodes(NegativeBinomial.log_probability, y)
            top = np.maximum(logs.max(1), -1e300)
            return np.asarray(top + np.log(np.exp(logs - top[:, None]) @ _WEIGHTS))

        return self._where_mixed(self._plain.log_probability(y), mixed, y)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        def mixed(own: Mixed, y: np.ndarray) -> np.ndarray:
            out = own._counted_up(y, np.inf)[1]
            far = np.isnan(out)
            out[far] = own[far]._at_nodes(NegativeBinomial.cdf, y[far]) @ _WEIGHTS
            return np.minimum(out, 1)

        return self._where_mixed(self._plain.cdf(y), mixed, y)

    def cdf_rows(self, counts: np.ndarray) -> np.ndarray:
        at_zero, out = self._chances_of_zero(), np.empty(counts.shape)
        near = self._is_mixed & (counts.max(1) < 4 * _LONGEST_WALK) & ~np.isnan(at_zero).any(1)
        places, nodes = counts[near].astype(int), self._nodes[near]
        chances = np.empty((len(places), places.max(initial=0) + 1))
        tabulate(at_zero[near], nodes.mean, nodes.overdisp, chances)
        out[near] = np.take_along_axis(chances.cumsum(1), places, 1)
        out[~near] = CountForecast.cdf_rows(self[~near], counts[~near])
        return out

    def quantile(self, level: float) -> np.ndarray:
        def mixed(own: Mixed) -> np.ndarray:
            return own._counted_up(np.full(own.mean.size, np.inf), level * (1 - 1e-15))[0]

        out = np.full(self.mean.size, np.nan)
        far = np.isnan(self._where_mixed(out, mixed) if 0 < level < 1 else out)
        out[far] = CountForecast.quantile(self[far], level)
        return out

    def distance(self, y: np.ndarray) -> np.ndarray:
        def mixed(own: Mixed, y: np.ndarray) -> np.ndarray:
            return own._at_nodes(NegativeBinomial.distance, y) @ _WEIGHTS

        return self._where_mixed(self._plain.distance(y), mixed, y)

    def half_mean_difference(self) -> np.ndarray:
        plain = self._plain.half_mean_difference()
        return self._where_mixed(plain, lambda own: own._summed_scores(False)[0] / 2)

    def score_moments(self, logs: bool) -> np.ndarray:
        """A third row has the score's covariance with the count."""
        out, cells = np.empty((3, self.mean.size)), ~self._is_mixed
        out[:, cells] = self._plain[cells].score_moments(logs)
        return self._where_mixed(out, lambda own: own._summed_scores(logs))

    @property
    def _plain(self) -> NegativeBinomial:
        return NegativeBinomial(self.mean, self.overdisp)

    @property
    def _is_mixed(self) -> np.ndarray:
        return (self.share * self.deviation * self.mean > 0) & np.isfinite(self.variance)

    @cached_property
    def _own_overdisp(self) -> np.ndarray:
        """Given the factor."""
        spread = self.share**2 * np.expm1(self.deviation**2)
        return np.asarray(np.maximum(self.overdisp - spread, 0) / (1 + spread))

    @cached_property
    def _nodes(self) -> NegativeBinomial:
        """On (cell, node)."""
        mean, share, square = (x[:, None] for x in (self.mean, self.share, self.deviation**2))
        own = self._own_overdisp[:, None]
        between = np.minimum(square * (1 - _WIDTH**2) + own, square)
        varying = share * np.exp(np.sqrt(between) * _NODES - between / 2)
        whole = 1 - share + varying
        within = (varying / whole) ** 2 * np.expm1(square - between)
        return NegativeBinomial(mean * whole, own + (1 + own) * within)

    @cached_property
    def _cumulants(self) -> tuple[np.ndarray, np.ndarray]:
        """The third and the fourth, from those of the Poisson rate."""
        psi, share, v = self._own_overdisp, self.share, np.expm1(self.deviation**2)
        # The central moments of the mean over its expectation; then the raw ones of the rate.
        two, three = share**2 * v, share**3 * v**2 * (3 + v)
        four = share**4 * v**2 * np.polyval([1, 6, 15, 16, 3], v)
        second = (1 + two) * (1 + psi)
        third = (1 + 3 * two + three) * (1 + psi) * (1 + 2 * psi)
        fourth = (1 + 6 * two + 4 * three + four) * (1 + psi) * (1 + 2 * psi) * (1 + 3 * psi)
        k2, k3 = self.mean**2 * (second - 1), self.mean**3 * (third - 3 * second + 2)
        k4 = self.mean**4 * (fourth - 4 * third - 3 * second**2 + 12 * second - 6)
        return self.mean + 3 * k2 + k3, self.mean + 7 * k2 + 6 * k3 + k4

    def _where_mixed(
        self, out: np.ndarray, mixed: Callable[..., np.ndarray], *counts: np.ndarray
    ) -> np.ndarray:
        """Overwrite `out` in the cells that have a mixture, a batch at a time."""
        cells = np.flatnonzero(self._is_mixed)
        for first in range(0, cells.size, _CELLS_AT_ONCE):
            batch = cells[first : first + _CELLS_AT_ONCE]
            out[..., batch] = mixed(self[batch], *(y[batch] for y in counts))
        return out

    def _at_nodes(self, method: Callable[..., np.ndarray], y: np.ndarray) -> np.ndarray:
        return method(self._nodes.flat(), np.repeat(y, _NODES.size)).reshape(-1, _NODES.size)

    def _chances_of_zero(self) -> np.ndarray:
        """Of each node with its weight, on (cell, node); NaN if rounding loses one that matters."""
        nodes = self._nodes
        psi = np.maximum(nodes.overdisp, 1e-30)
        logs = -np.log1p(psi * nodes.mean) / psi
        return np.where((logs < -600) & self._matters, np.nan, np.exp(logs) * _WEIGHTS)

    @cached_property
    def _matters(self) -> np.ndarray:
        return _WEIGHTS * np.maximum(self._nodes.mean / self.mean[:, None], 1) > 1e-11

    def _counted_up(self, last: np.ndarray, level: float) -> np.ndarray:
        out, nodes = np.empty((2, last.size)), self._nodes
        count_up(self._chances_of_zero(), nodes.mean, nodes.overdisp, 1.0 * last, level, out)
        return out

    def _summed_scores(self, logs: bool) -> np.ndarray:
        """`score_moments`, over tables of the probabilities that are as long as each cell needs."""
        nodes, out = self._nodes, np.empty((3, self.mean.size))
        matters, deviation = self._matters, np.sqrt(nodes.variance)
        reach = nodes.mean + 7 * deviation + 25 * (1 + nodes.overdisp * nodes.mean)
        head = np.where(matters, nodes.mean - 10 * deviation, np.inf).min(1)
        tail = np.where(matters, reach, 0).max(1)
        at_zero = self._chances_of_zero()
        is_short = (tail < LONGEST_SUM) & ~np.isnan(at_zero).any(1)
        lengths = np.where(is_short, 2 ** np.ceil(np.log2(tail)), 0).astype(int)
        for length in np.unique(lengths).tolist():
            alike = np.flatnonzero(lengths == length)
            for cells in np.array_split(
                alike, 1 + alike.size * (length or 500) // _NUMBERS_AT_ONCE
            ):
                if length:
                    counts, widths = np.arange(length)[None], np.ones((1, 1))
                    chances, own = np.empty((cells.size, length)), nodes[cells]
                    tabulate(at_zero[cells], own.mean, own.overdisp, chances)
                else:
                    counts, widths, chances = self[cells]._sampled(head[cells], tail[cells])
                out[:, cells] = _moments(counts, widths, chances, logs)
        return out

    def _sampled(self, head: np.ndarray, tail: np.ndarray) -> tuple[np.ndarray, ...]:
        """Ascending counts, how many counts each stands for, and their probabilities."""
        counts, widths = smooth_sum(head, tail)
        order = np.argsort(counts, 1)
        counts, widths = (np.take_along_axis(x, order, 1) for x in (counts, widths))
        logs = [self._at_nodes(NegativeBinomial.log_probability, y) for y in counts.T]
        return counts, widths, np.array([np.exp(x) @ _WEIGHTS for x in logs]).T


def _moments(counts: np.ndarray, widths: np.ndarray, chances: np.ndarray, logs: bool) -> np.ndarray:
    masses = chances * widths
    masses /= masses.sum(1, keepdims=True)
    centred = counts - (masses * counts).sum(1, keepdims=True)
    if logs:
        scores = -np.log(np.maximum(chances, 1e-300))
    else:
        scores = centred * (2 * masses.cumsum(1) - 1) - 2 * (masses * centred).cumsum(1)
        # The counts that one node stands for are apart from each other too.
        scores += chances * np.maximum(widths**2 - 1, 0) / 6
    expected = (masses * scores).sum(1)
    scores -= expected[:, None]
    return np.array([expected, *((masses * scores * x).sum(1) for x in (scores, centred))])


@kernel
def tabulate(chances: np.ndarray, mean: np.ndarray, overdisp: np.ndarray, out: np.ndarray) -> None:
    """The probabilities on (cell, count), from the nodes' `chances` of 0, which are used up."""
    for cell in range(out.shape[0]):
        for y in range(out.shape[1]):
            out[cell, y] = _advance(chances[cell], mean[cell], overdisp[cell], y)


@kernel
def count_up(
    chances: np.ndarray,
    mean: np.ndarray,
    overdisp: np.ndarray,
    last: np.ndarray,
    level: float,
    out: np.ndarray,
) -> None:
    """Sum such probabilities up to the `last` count, or until they reach the `level`.

    The rows of `out` are that count and the sum; NaN where it is too far.
    """
    for cell in range(last.size):
        y, total, out[0, cell], out[1, cell] = 0, 0.0, np.nan, np.nan
        if _LONGEST_WALK <= last[cell] < np.inf:
            continue
        while y < _LONGEST_WALK and y <= last[cell] and total < level:
            total += _advance(chances[cell], mean[cell], overdisp[cell], y)
            y += 1
        if y > last[cell] or total >= level:
            out[0, cell], out[1, cell] = y - 1, total


@inlined
def _advance(chance: np.ndarray, mean: np.ndarray, overdisp: np.ndarray, y: int) -> float:
    """The probability of y. Each node's `chance` becomes that of y + 1."""
    total = chance.sum()
    for k in range(chance.size):
        psi = overdisp[k]
        following = chance[k] * mean[k] * (1 + y * psi) / ((1 + psi * mean[k]) * (y + 1))
        # Subnormal numbers are slow.
        chance[k] = 0.0 if following < 1e-290 else following
    return float(total)


@dataclass(frozen=True)
class ZeroInflatedMixed(ZeroInflated):
    VARIABLES = (*ZeroInflated.VARIABLES, *Mixed.VARIABLES[2:])

    share: np.ndarray
    deviation: np.ndarray

    @cached_property
    def _counts(self) -> CountForecast:
        return Mixed(self._counts_mean, self.overdisp, self.share, self.deviation)
