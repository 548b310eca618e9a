"""What follows for any family from its distribution function and moments."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np


@dataclass(frozen=True)
class CountForecast(ABC):
    """The distribution of each cell. Its fields have one shape, flat where counts are taken."""

    #: The names that the fields have in a prediction.
    VARIABLES: ClassVar[tuple[str, ...]]

    mean: np.ndarray

    @property
    @abstractmethod
    def excess(self) -> np.ndarray:
        """The e in variance = mean (1 + e mean). It must not depend on the mean."""

    @property
    @abstractmethod
    def third_moment(self) -> np.ndarray:
        """About the mean."""

    @property
    @abstractmethod
    def kurtosis(self) -> np.ndarray: ...

    @abstractmethod
    def log_probability(self, y: np.ndarray, relative: bool = False) -> np.ndarray:
        """With `relative`, less the highest that y can have: minus half the deviance."""

    @abstractmethod
    def cdf(self, y: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def distance(self, y: np.ndarray) -> np.ndarray:
        """E|X - y|."""

    @abstractmethod
    def half_mean_difference(self) -> np.ndarray:
        """E|X - X'| / 2, which is also the expected ranked probability score."""

    @abstractmethod
    def score_moments(self, logs: bool) -> np.ndarray:
        """Rows that begin with the mean and variance of the log score, or else of `distance`."""

    @property
    def variance(self) -> np.ndarray:
        return self.mean * (1 + self.excess * self.mean)

    def variables(self) -> dict[str, np.ndarray]:
        return {n: getattr(self, field) for n, field in zip(self.VARIABLES, self.__match_args__)}

    def __getitem__(self, cells: np.ndarray) -> Self:
        return type(self)(*(values[cells] for values in self.variables().values()))

    def flat(self) -> Self:
        return type(self)(*(values.ravel() for values in self.variables().values()))

    def cdf_rows(self, counts: np.ndarray) -> np.ndarray:
        """At `counts` on (cell, node), none of them negative."""
        each = self[np.repeat(np.arange(len(counts)), counts.shape[1])]
        return each.cdf(counts.ravel()).reshape(counts.shape)

    def quantile(self, level: float) -> np.ndarray:
        """The smallest count whose cumulative probability reaches the level."""
        unknown = np.isnan(self.variance)
        if level in (0, 1):
            return np.where(unknown, np.nan, np.where(self.mean * level > 0, np.inf, 0.0))
        # Cantelli's inequality brackets the quantile; bisection finds it.
        deviation = np.sqrt(self.variance)
        low = np.maximum(np.floor(self.mean - deviation * np.sqrt((1 - level) / level)) - 1, -1)
        high = np.ceil(self.mean + deviation * np.sqrt(level / (1 - level)))
        open_cells = np.flatnonzero(high - low > 1)
        while open_cells.size:
            middle = np.floor((low[open_cells] + high[open_cells]) / 2)
            moving = (middle > low[open_cells]) & (middle < high[open_cells])
            open_cells, middle = open_cells[moving], middle[moving]
            reached = self[open_cells].cdf(middle) >= level * (1 - 1e-15)
            high[open_cells[reached]], low[open_cells[~reached]] = middle[reached], middle[~reached]
        return high

    def ranked_probability_score(self, y: np.ndarray) -> np.ndarray:
        return np.maximum(self.distance(y) - self.half_mean_difference(), 0)
