"""Derivatives of Laplace's approximation by differences, where the information is approximate.

The approximation is the penalized log-likelihood at the effects' mode, less half the
log-determinant of their expected information.
"""

import copy

import numpy as np

from xhhh4.estimate.diagnose.curvature import FLAT_VARIANCE, Curvature, inverse_over, with_variances
from xhhh4.estimate.diagnose.sharpening import Ridges, sharpened
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import DIFFERENCE, Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import TrustRegion
from xhhh4.estimate.search.variance import VarianceSearch
from xhhh4.linear.sparse import Factor

# The steps for second derivatives: in standard errors, and in the variance parameters.
_WIDE_STEP, _VARIANCE_STEP = 0.02, 0.005
_MODE_TOLERANCE = 1e-8


class Determinant:
    """Minus half the log-determinant, about one point."""

    def __init__(
        self, likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric
    ) -> None:
        self._likelihood, self._point, self._penalty = likelihood, point, penalty
        self._factor = self._factor_at(point.theta)
        matrix, sharp = penalty.added_to(point.information), likelihood.system.sharp
        self.ridges = Ridges(matrix, metric, sharp, DIFFERENCE)
        #: In the sharp parameters, which the effects follow; 0 for all other variables.
        self.slope = np.zeros(point.theta.size)
        self.slope[self.ridges.places] = self.ridges.unmixing @ [
            *map(self._rise, self.ridges.steps)
        ]

    def whole_gradient(self) -> np.ndarray:
        """That of the approximation, in the sharp and then the variance parameters."""
        point, penalty, ridges = self._point, self._penalty, self.ridges
        residual = point.score - penalty.slope(point.theta)
        named = ridges.unmixing @ (ridges.steps @ residual) + self.slope[ridges.places]
        mode = point.theta - ridges.following(residual)
        return np.concatenate([named, self.variance_gradient(mode)])

    def variance_gradient(self, mode: np.ndarray) -> np.ndarray:
        """That of the approximation."""
        shifts = map(self.ridges.following, self._penalty.slope_derivatives(self._point.theta))
        drift = [self._rise(DIFFERENCE * shift) / DIFFERENCE for shift in shifts]
        return np.asarray(self._penalty.marginal_gradient(mode, self._factor) + drift)

    @property
    def marginal_loglik(self) -> float:
        """What the approximation adds to the log-likelihood."""
        return self._penalty.marginal_loglik(self._point.theta, self._factor)

    def _rise(self, step: np.ndarray) -> float:
        there = self._factor_at(self._point.theta + step)
        return (self._factor.log_determinant - there.log_determinant) / 2

    def _factor_at(self, theta: np.ndarray) -> Factor:
        assert self._likelihood.reported is not None
        information = self._likelihood.reported.expected_information(theta, among_effects=True)
        factor = Integral(self._likelihood).effects_factor(self._penalty.added_to(information))
        if factor is None:
            raise FloatingPointError("the information matrix overflowed")
        return factor


def measured(
    likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric, signs: np.ndarray
) -> Curvature:
    """The curvature at its maximum; or if that is no peak's, the one without the determinant."""
    metric = copy.copy(metric)
    metric.signs = signs
    try:
        found = _by_differences(likelihood, point, penalty, metric)
    except FloatingPointError:
        found = None
    return found or with_variances(
        sharpened(likelihood, point, penalty, metric), point, penalty, metric, signs
    )


def _by_differences(
    likelihood: Likelihood, point: Point, penalty: Penalty, metric: Metric
) -> Curvature | None:
    matrix, system = penalty.added_to(point.information), likelihood.system
    ridges, held = Ridges(matrix, metric, system.sharp, _WIDE_STEP), copy.copy(metric)
    held.signs = metric.signs.copy()
    held.signs[ridges.places] = 0

    def gradient(theta: np.ndarray, penalty: Penalty) -> np.ndarray:
        search = VarianceSearch(penalty, held.signs, _MODE_TOLERANCE)
        search.is_held = True
        region = TrustRegion(likelihood, held, _MODE_TOLERANCE)
        mode = region.maximise(likelihood.evaluate(theta), search).point
        return Determinant(likelihood, mode, penalty, metric).whole_gradient()

    here, border = gradient(point.theta, penalty), penalty.slope_derivatives(point.theta)
    count, rows = (
        ridges.places.size,
        [here - gradient(point.theta + x, penalty) for x in ridges.steps],
    )
    for pull, move in zip(border, _VARIANCE_STEP * np.eye(len(border))):
        theta = point.theta + _VARIANCE_STEP * ridges.following(pull)
        rows.append(
            (here - gradient(theta, Penalty(penalty.structure, penalty.values + move)))
            / _VARIANCE_STEP
        )
    reduced = np.array(rows)
    reduced[:count] = ridges.unmixing @ reduced[:count]
    reduced = (reduced + reduced.T) / 2
    # Amend the sparse matrix and its border, so that eliminating the others leaves `reduced`.
    matrix = matrix.copy()
    matrix[ridges.entries] += reduced[:count, :count] - ridges.curvature
    border[:, ridges.places] += (
        reduced[count:, :count] - border @ (ridges.unmixing @ ridges.steps).T
    )
    factor = system.pattern.factorise(matrix, metric.signs) if np.isfinite(reduced).all() else None
    if factor is None:
        return None
    mixed = reduced[count:, :count]
    left = reduced[count:, count:] - mixed @ np.linalg.solve(reduced[:count, :count], mixed.T)
    free = penalty.is_interior & (np.abs(np.diag(left)) > FLAT_VARIANCE)
    if free.any() and np.linalg.eigvalsh(left[np.ix_(free, free)])[0] <= 0:
        return None
    coupling = np.array([factor.solve(row) for row in border])
    coupling[:, system.parameters.multipliers] = 0
    return Curvature(factor, coupling, inverse_over(left, free))
