"""An approximate information, made exact for the parameters that users read."""

import numpy as np

from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.metric import Metric

# The curvature for each cell that a flat direction is taken to have, so that its step stays short.
_LEAST_CURVATURE = 1e-3


class Ridges:
    """Steps for differences in the system's `sharp` parameters, which all other variables follow.

    They lie along the axes of the curvature, so that the errors of differences are not magnified.
    """

    def __init__(
        self, matrix: np.ndarray, metric: Metric, sharp: np.ndarray, length: float
    ) -> None:
        """`matrix` is the penalized information, and `length` is in standard errors."""
        pattern, signs = metric.factor.pattern, metric.signs.copy()
        self.places = sharp = sharp[signs[sharp] > 0]
        signs[sharp] = 0
        self._others, self._is_multiplier = metric.positive_factor(matrix, signs)[0], signs < 0
        ridges = np.zeros((sharp.size, signs.size))
        ridges[np.arange(sharp.size), sharp] = 1
        #: Of `matrix` along the ridges, by parameter.
        self.curvature = np.empty((sharp.size,) * 2)
        for ridge in ridges:
            ridge += self.following(pattern.multiply(matrix, ridge))
        for ridge, row in zip(ridges, self.curvature):
            row[:] = ridges @ pattern.multiply(matrix, ridge)
        #: On the pattern, those of the entries among the parameters.
        self.entries = pattern.locate(*np.broadcast_arrays(sharp[:, None], sharp))
        whitening = np.linalg.inv(np.linalg.cholesky(metric.matrix[self.entries]))
        sizes, axes = np.linalg.eigh(whitening @ self.curvature @ whitening.T)
        mixing = axes.T @ whitening * (length / np.sqrt(np.abs(sizes) + _LEAST_CURVATURE))[:, None]
        #: On (step, variable), and what turns differences over them into those by parameter.
        self.steps, self.unmixing = mixing @ ridges, np.linalg.inv(mixing)

    def following(self, pull: np.ndarray) -> np.ndarray:
        """How the other variables move if the score falls by `pull`."""
        return np.where(self._is_multiplier, 0.0, -self._others.solve(pull))


def sharpened(likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric) -> np.ndarray:
    """The information at a maximum, from which standard errors are taken."""
    return point.information + shortfall(likelihood, point, penalty, metric)


def shortfall(
    likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric
) -> np.ndarray | float:
    """What `point.information` lacks among the system's `sharp` parameters, on the pattern.

    The curvature along their `Ridges` is taken by differences of the exact score. With the
    shortfall added, their covariance is exact if there are no other variables. Otherwise it is so
    up to the square of the ridges' error.
    """
    system, pattern = likelihood.system, likelihood.system.pattern
    if not (metric.signs[system.sharp] > 0).any():
        return 0.0
    ridges = Ridges(penalty.added_to(point.information), metric, system.sharp, 1e-5)
    falls = [point.score - likelihood.score(point.theta + step) for step in ridges.steps]
    foreseen = [pattern.multiply(point.information, step) for step in ridges.steps]
    lacking, out = ridges.steps @ (np.array(falls) - foreseen).T, np.zeros(pattern.size)
    out[ridges.entries] = ridges.unmixing @ (lacking + lacking.T) / 2 @ ridges.unmixing.T
    return out if np.isfinite(out).all() else 0.0
