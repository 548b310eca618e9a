"""Laplace's approximation to the likelihood with the random effects b integrated out.

log L = l(theta, b) - b'Pb / 2 + log|P| / 2 - log|F + P| / 2,   at the mode of b

F is the observed information, as in TMB. The likelihood is not concave in the effects, so F + P can
come near to singular, which gives log L a peak that the integral does not have. The expected
information is never negative, and can take its place in the determinant.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.linear.sparse import Factor

# Newton's method finds the mode in two or three steps from a fair guess.
_MOST_MODE_STEPS = 15
# In log rates.
_LONGEST_MODE_STEP = 2.0
_INVERSE_STEPS = 5


@dataclass(frozen=True)
class Integrated:
    """log L and its gradient, taken near the mode and carried to it by Newton's step."""

    point: Point
    penalty: Penalty
    #: F + P over all parameters, and its factor over the effects alone.
    matrix: np.ndarray
    effects: Factor
    #: The step to the mode, and what it gains.
    to_mode: np.ndarray
    mode_gain: float
    loglik: float
    #: In the named parameters, padded with zeros; and the part of it that log|F + P| causes.
    gradient: np.ndarray
    correction: np.ndarray
    variance_gradient: np.ndarray


class Integral:
    #: The least gain that its gradient can promise, and by how much its values may belie that.
    least_gain, roughness = 0.0, 1e-9

    def __init__(self, likelihood: Likelihood, in_expectation: bool = False) -> None:
        self.likelihood, self._system = likelihood, likelihood.system
        #: Whether the determinant is that of the expected information.
        self.in_expectation = in_expectation
        parameters = likelihood.design.parameters
        self.is_named = np.arange(parameters.size) < len(parameters.names)
        self._signs = self._system.signs * ~self.is_named

    def effects_factor(self, matrix: np.ndarray) -> Factor | None:
        return self._system.pattern.factorise(matrix, self._signs)

    def value(self, point: Point, penalty: Penalty) -> float:
        """log L alone, where `point` is at the mode."""
        information = point.information
        if self.in_expectation:
            information = self.likelihood.expected_information(point)
        factor = self.effects_factor(penalty.added_to(information))
        if factor is None:
            return -np.inf
        return point.loglik + penalty.marginal_loglik(point.theta, factor)

    def at(self, theta: np.ndarray, penalty: Penalty, slack: float) -> Integrated | None:
        """The effects in `theta` move until at most `slack` is left to gain. None if they fail."""
        before, step = -np.inf, np.zeros(theta.size)
        for _ in range(_MOST_MODE_STEPS):
            point = self.likelihood.evaluate(theta + step)
            height = point.loglik - penalty.at(point.theta)
            if not height > before - 1e-6 - 1e-13 * abs(before):
                if before == -np.inf:
                    return None
                step = step / 3
                continue
            theta, before = point.theta, height
            matrix = penalty.added_to(point.information)
            residual = point.score - penalty.slope(theta)
            factor = self.effects_factor(matrix)
            step = self.solve(factor or self._damped(point, matrix), residual)
            if factor is not None and residual @ step / 2 <= slack:
                return self._integrated(point, penalty, matrix, factor, residual, step)
            step /= max(1.0, np.abs(step).max() / _LONGEST_MODE_STEP)
        return None

    def _damped(self, point: Point, matrix: np.ndarray) -> Factor:
        """For a point at which the effects are not at a peak in every direction."""
        diagonal = self._system.pattern.diagonal[self._signs > 0]
        matrix, more = matrix.copy(), np.abs(point.information[diagonal]) + 1
        for doubling in range(60):
            matrix[diagonal] += more * 2.0**doubling
            if (factor := self.effects_factor(matrix)) is not None:
                return factor
        raise FloatingPointError("the information matrix overflowed")

    def solve(self, factor: Factor, right: np.ndarray) -> np.ndarray:
        step = factor.solve(right)
        step[self._system.parameters.multipliers] = 0
        return step

    def mode_shift(self, here: Integrated, change: np.ndarray, penalty: Penalty) -> np.ndarray:
        """How the mode follows the named parameters and the penalty, if the information stays."""
        theta, factor = here.point.theta, here.effects
        pull = self._system.pattern.multiply(here.matrix, change)
        if penalty is not here.penalty:
            pull += penalty.slope(theta + here.to_mode) - here.penalty.slope(theta + here.to_mode)
            factor = self.effects_factor(penalty.added_to(here.point.information)) or factor
        return self.solve(factor, -pull)

    def _integrated(
        self,
        point: Point,
        penalty: Penalty,
        matrix: np.ndarray,
        factor: Factor,
        residual: np.ndarray,
        step: np.ndarray,
    ) -> Integrated | None:
        theta, pattern = point.theta, self._system.pattern
        spread: Factor | None = factor
        if self.in_expectation:
            expected = self.likelihood.expected_information(point)
            spread = self.effects_factor(penalty.added_to(expected))
        if spread is None:
            return None
        slopes = self.likelihood.determinant_gradient(theta, spread.inverse, self.in_expectation)
        # One solve carries the effects' share of those slopes over to whatever moves the mode.
        drift = self.solve(factor, slopes)
        correction = (pattern.multiply(matrix, drift) - slopes) / 2 * self.is_named
        height = point.loglik + penalty.marginal_loglik(theta, spread)
        return Integrated(
            point=point,
            penalty=penalty,
            matrix=matrix,
            effects=factor,
            to_mode=step,
            mode_gain=float(residual @ step) / 2,
            loglik=height + float((residual - slopes) @ step) / 2,
            gradient=(residual - pattern.multiply(matrix, step)) * self.is_named + correction,
            correction=correction,
            variance_gradient=penalty.marginal_gradient(theta + step, spread, drift),
        )

    def flattest(self, here: Integrated) -> float:
        """The least curvature that the data leave any sum of effects, as a share of its prior's.

        As this nears 0, log|F + P| falls without limit. Inverse iteration finds it quickly if it is
        far below 1, and only then does it matter.
        """
        vector = self._probe
        for _ in range(_INVERSE_STEPS):
            vector = self.solve(here.effects, np.asarray(here.penalty.slope(vector)))
            vector /= np.abs(vector).max()
        whole = vector @ self._system.pattern.multiply(here.matrix, vector)
        return float(whole / (vector @ np.asarray(here.penalty.slope(vector))))

    @cached_property
    def _probe(self) -> np.ndarray:
        return np.random.default_rng(0).standard_normal(self._signs.size) * (self._signs > 0)
