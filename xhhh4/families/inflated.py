"""Negative binomial or Poisson counts with extra zeros (Lu and Meyer 2023).

With probability gamma = odds / (1 + odds) the count is 0; otherwise it has the mean mu. At a zero,
`extra` is the chance that it is an extra one, and `plain` that it is not; at any other count these
are 0 and 1. Every derivative is the plain one times `plain`, plus terms from how `extra` moves.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import scipy

from xhhh4.families.cells import POISSON_SIZE, cell_skews, cell_terms, expected_terms, size_of
from xhhh4.families.draws import draw_counts
from xhhh4.families.forecast import CountForecast
from xhhh4.families.negbin import NegativeBinomial, NegativeBinomialFamily
from xhhh4.kernels import family as rows
from xhhh4.kernels.elementary import exp, log_ratio
from xhhh4.kernels.jit import inlined


class ZeroInflatedFamily(NamedTuple):
    """A `kernels.family.Family`."""

    overdisp: np.ndarray

    def fill_terms(
        self, unit: int, y: np.ndarray, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        size = size_of(self.overdisp[unit])
        value, s_m, s_s = terms[rows.VALUE], terms[rows.SLOPE_M], terms[rows.SLOPE_S]
        c_mm, c_sm = terms[rows.CURVATURE_MM], terms[rows.CURVATURE_SM]
        c_ss, c_zz = terms[rows.CURVATURE_SS], terms[rows.CURVATURE_ZZ]
        s_z, c_zm, c_zs = terms[rows.SLOPE_Z], terms[rows.CURVATURE_ZM], terms[rows.CURVATURE_ZS]
        # Three short loops vectorise, where one that writes ten rows would not.
        for t in range(y.size):
            value[t], s_m[t], c_mm[t], s_s[t], c_ss[t], c_sm[t] = cell_terms(y[t], mean[t], size)
        extras, plains = c_zm, c_zs
        for t in range(y.size):
            own, zero = odds[t], y[t] == 0
            extra, plain, total = _shares(zero, value[t], own)
            per_odds = 1 / (1 + own)
            kept = 0.0 if zero else value[t]
            value[t] = kept + log_ratio(total, 1 + own, total - (1 + own))
            s_z[t] = extra - own * per_odds
            c_zz[t] = own * per_odds * per_odds - extra * plain
            extras[t], plains[t] = extra, plain
        for t in range(y.size):
            plain, m, s = plains[t], s_m[t], s_s[t]
            spread = extras[t] * plain
            c_mm[t] = plain * c_mm[t] - spread * m * m
            c_sm[t] = plain * c_sm[t] - spread * m * s
            c_ss[t] = plain * c_ss[t] - spread * s * s
            s_m[t], s_s[t], c_zm[t], c_zs[t] = plain * m, plain * s, spread * m, spread * s

    def fill_skews(
        self, unit: int, y: np.ndarray, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        size = size_of(self.overdisp[unit])
        value, s_m, s_s = terms[rows.VALUE], terms[rows.SLOPE_M], terms[rows.SLOPE_S]
        c_mm, c_sm = terms[rows.CURVATURE_MM], terms[rows.CURVATURE_SM]
        c_zm = terms[rows.CURVATURE_ZM]
        k_mmm, k_mms, k_mmz = terms[rows.SKEW_MMM], terms[rows.SKEW_MMS], terms[rows.SKEW_MMZ]
        k_zms, k_zzm = terms[rows.SKEW_ZMS], terms[rows.SKEW_ZZM]
        k_zzs, k_zzz = terms[rows.SKEW_ZZS], terms[rows.SKEW_ZZZ]
        for t in range(y.size):
            cell, skews = cell_terms(y[t], mean[t], size), cell_skews(y[t], mean[t], size)
            value[t], s_m[t], c_mm[t], s_s[t], c_sm[t] = cell[0], cell[1], cell[2], cell[3], cell[5]
            k_mmm[t], k_mms[t] = skews
        extras, plains = k_zzm, k_zzs
        for t in range(y.size):
            own = odds[t]
            extra, plain, _ = _shares(y[t] == 0, value[t], own)
            per_odds = 1 / (1 + own)
            of_gamma = own * per_odds * per_odds * (1 - own) * per_odds
            k_zzz[t] = of_gamma - extra * plain * (plain - extra)
            extras[t], plains[t] = extra, plain
        for t in range(y.size):
            plain, m, s, mm, sm = plains[t], s_m[t], s_s[t], c_mm[t], c_sm[t]
            spread = extras[t] * plain
            tilt = spread * (plain - extras[t])
            k_mmm[t] = plain * k_mmm[t] + 3 * spread * mm * m + tilt * m * m * m
            k_mms[t] = plain * k_mms[t] + spread * (mm * s + 2 * sm * m) + tilt * m * m * s
            k_mmz[t], k_zms[t] = -spread * mm - tilt * m * m, -spread * sm - tilt * m * s
            k_zzm[t], k_zzs[t] = tilt * m, tilt * s
            c_mm[t], c_sm[t] = plain * mm - spread * m * m, plain * sm - spread * m * s
            s_m[t], c_zm[t] = plain * m, spread * m

    def fill_expected(
        self, unit: int, mean: np.ndarray, odds: np.ndarray, terms: np.ndarray
    ) -> None:
        """Beside the plain counts' share, they hang on `lost`: gamma x `plain` at a zero."""
        size = size_of(self.overdisp[unit])
        for t in range(mean.size):
            value, m, mm, s, _, sm = cell_terms(0.0, mean[t], size)
            own, own_m, own_s = expected_terms(mean[t], size)
            extra, plain, _ = _shares(True, value, odds[t])
            rest = 1 / (1 + odds[t])
            gamma = odds[t] * rest
            lost = gamma * plain
            lost_m, lost_s, lost_z = lost * extra * m, lost * extra * s, lost * (rest - extra)
            for row in range(rows.SLOPE_M, rows.CURVATURE_ZZ):
                terms[row, t] = 0.0
            terms[rows.CURVATURE_MM, t] = rest * own - lost * m * m
            terms[rows.CURVATURE_ZM, t] = lost * m
            terms[rows.CURVATURE_ZZ, t] = gamma * rest - lost
            terms[rows.CURVATURE_SS, t] = 1.0
            terms[rows.SKEW_MMM, t] = rest * own_m - lost_m * m * m + 2 * lost * m * mm
            terms[rows.SKEW_MMS, t] = rest * own_s - lost_s * m * m + 2 * lost * m * sm
            terms[rows.SKEW_MMZ, t] = -gamma * rest * own - lost_z * m * m
            terms[rows.SKEW_ZM_M, t] = lost_m * m - lost * mm
            terms[rows.SKEW_ZMS, t] = lost_s * m - lost * sm
            terms[rows.SKEW_ZM_Z, t] = lost_z * m
            terms[rows.SKEW_ZZM, t], terms[rows.SKEW_ZZS, t] = -lost_m, -lost_s
            terms[rows.SKEW_ZZZ, t] = gamma * rest * (rest - gamma) - lost_z

    def draw(
        self,
        stream: np.ndarray,
        mean: np.ndarray,
        odds: np.ndarray,
        work: np.ndarray,
        out: np.ndarray,
    ) -> None:
        draw_counts(stream, mean, self.overdisp, odds, work, out)

    def mean_derivatives(
        self, y: np.ndarray, mean: np.ndarray, odds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        plain = NegativeBinomialFamily(self.overdisp)
        slope, curvature = plain.mean_derivatives(y, mean, odds)
        overdisp = np.maximum(self.overdisp, 1 / POISSON_SIZE)
        log_odds = np.log(np.maximum(odds, 1e-300)) + np.log1p(overdisp * mean) / overdisp
        # The chance that the count is no extra zero.
        share = np.where(y == 0, scipy.special.expit(-log_odds), 1.0)
        return share * slope, share * (curvature - (1 - share) * slope**2)

    @property
    def distribution(self) -> type[CountForecast]:
        return ZeroInflated

    def forecast(self, rates: np.ndarray, mean: np.ndarray) -> "ZeroInflated":
        odds = np.minimum(rates[-1], _LARGEST_ODDS)
        overdisp = np.broadcast_to(self.overdisp, mean.shape)
        return ZeroInflated(mean / (1 + odds), overdisp, odds / (1 + odds))


# Keeps gamma below 1 in floating point, so that the mean of the counts can be recovered.
_LARGEST_ODDS = 1e12


@inlined
def _shares(zero: bool, log_probability: float, odds: float) -> tuple[float, float, float]:
    """`extra`, `plain`, and what they are shares of."""
    of_extra = odds if zero else 0.0
    of_plain = exp(log_probability if zero else 0.0)
    total = of_extra + of_plain
    per_total = 1 / total
    return of_extra * per_total, of_plain * per_total, total


@dataclass(frozen=True)
class ZeroInflated(CountForecast):
    """Its `mean` is (1 - gamma) mu."""

    VARIABLES: ClassVar[tuple[str, ...]] = ("predicted", "overdisp", "zero_probability")

    overdisp: np.ndarray
    zero_probability: np.ndarray

    @property
    def _counts_mean(self) -> np.ndarray:
        rest = 1 - self.zero_probability
        return np.asarray(self.mean / np.where(rest == 0, 1, rest))

    @cached_property
    def _counts(self) -> CountForecast:
        """The distribution where there is no extra zero."""
        return NegativeBinomial(self._counts_mean, self.overdisp)

    @property
    def excess(self) -> np.ndarray:
        rest = 1 - self.zero_probability
        return (self.overdisp + self.zero_probability) / np.where(rest == 0, 1, rest)

    @property
    def third_moment(self) -> np.ndarray:
        gamma, counts = self.zero_probability, self._counts
        shift = gamma * counts.mean
        third = counts.third_moment + 3 * shift * counts.variance + shift**3
        return (1 - gamma) * third - gamma * self.mean**3

    @property
    def kurtosis(self) -> np.ndarray:
        gamma, counts = self.zero_probability, self._counts
        second, third, shift = counts.variance, counts.third_moment, gamma * counts.mean
        fourth = counts.kurtosis * second**2 + 4 * shift * third + 6 * shift**2 * second + shift**4
        return (gamma * self.mean**4 + (1 - gamma) * fourth) / self.variance**2

    def log_probability(self, y: np.ndarray, relative: bool = False) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            plain = np.log1p(-self.zero_probability) + self._counts.log_probability(y, relative)
            return np.where(y == 0, np.logaddexp(np.log(self.zero_probability), plain), plain)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        gamma = self.zero_probability
        return gamma * (y > -1) + (1 - gamma) * self._counts.cdf(y)

    def cdf_rows(self, counts: np.ndarray) -> np.ndarray:
        gamma = self.zero_probability[:, None]
        return np.asarray(gamma + (1 - gamma) * self._counts.cdf_rows(counts))

    def distance(self, y: np.ndarray) -> np.ndarray:
        return self.zero_probability * y + (1 - self.zero_probability) * self._counts.distance(y)

    def half_mean_difference(self) -> np.ndarray:
        gamma = self.zero_probability
        return (1 - gamma) ** 2 * self._counts.half_mean_difference() + gamma * self.mean

    def score_moments(self, logs: bool) -> np.ndarray:
        gamma, counts, zeros = self.zero_probability, self._counts, np.zeros(self.mean.size)
        mean, variance, with_count = counts.score_moments(logs)
        # First the moments of this distribution's score where there is no extra zero.
        if logs:
            at_zero, plain_at_zero = -self.log_probability(zeros), -counts.log_probability(zeros)
            chance, shift = np.exp(-plain_at_zero), -np.log1p(-gamma)
            jump = at_zero - plain_at_zero - shift
            variance = variance + chance * jump * (jump * (1 - chance) + 2 * (plain_at_zero - mean))
            mean = mean + shift + chance * jump
        else:
            at_zero, rest = self.mean, 1 - gamma
            variance = gamma**2 * counts.variance + rest * (
                rest * variance + 2 * gamma * with_count
            )
            mean = gamma * counts.mean + rest * mean
        gap = at_zero - mean
        return np.array([mean + gamma * gap, (1 - gamma) * (variance + gamma * gap**2)])
