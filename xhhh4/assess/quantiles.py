"""Forecasts that are known by some quantiles, and forecasts on the scale of log(1 + count)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhhh4.errors import DataError, listed
from xhhh4.families.forecast import CountForecast

# Up to this many counts a distribution is summed exactly, and beyond in as many bins.
_NODES = 600


@dataclass(frozen=True)
class QuantileForecast:
    levels: np.ndarray
    #: (level, cell)
    values: np.ndarray

    @property
    def mean(self) -> np.ndarray:
        """It serves only to tell which cells are missing."""
        return self.values.mean(0)

    def quantile(self, level: float) -> np.ndarray:
        found = np.flatnonzero(np.abs(self.levels - level) < 1e-9)
        if not found.size:
            raise DataError(
                f"The forecast has no {level:g} quantile, only {listed(self.levels, 30)}."
            )
        return self.values[found[0]]


@dataclass(frozen=True)
class LogScale:
    """The distribution of log(1 + X)."""

    counts: CountForecast

    @cached_property
    def _steps(self) -> tuple[np.ndarray, np.ndarray]:
        """On (cell, node): ascending values, and their probabilities."""
        low, high = (self.counts.quantile(level)[:, None] for level in (1e-10, 1 - 1e-10))
        spread = np.floor(
            np.expm1(np.log1p(low) + np.linspace(0, 1, _NODES) * np.log((1 + high) / (1 + low)))
        )
        nodes = np.maximum(spread, low + np.arange(_NODES))
        chances = np.diff(self.counts.cdf_rows(nodes), prepend=0)
        return np.log1p(nodes - (np.diff(nodes, prepend=low - 1) - 1) / 2), chances

    @property
    def mean(self) -> np.ndarray:
        values, chances = self._steps
        return (values * chances).sum(1)

    @property
    def variance(self) -> np.ndarray:
        values, chances = self._steps
        return ((values - self.mean[:, None]) ** 2 * chances).sum(1)

    def quantile(self, level: float) -> np.ndarray:
        return np.log1p(self.counts.quantile(level))

    def log_probability(self, y: np.ndarray) -> np.ndarray:
        return self.counts.log_probability(np.rint(np.expm1(y)))

    def ranked_probability_score(self, y: np.ndarray) -> np.ndarray:
        values, chances = self._steps
        gaps, middle = values - y[:, None], chances.cumsum(1) - chances / 2
        return 2 * (chances * gaps * ((gaps > 0) - middle)).sum(1)
