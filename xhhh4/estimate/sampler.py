"""Random parameters from the normal approximation to their distribution."""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.optimiser import Optimiser


class ParameterSampler:
    """Draws from the normal approximation, overdispersion on the log scale."""

    def __init__(self, estimate: Estimate) -> None:
        parameters = estimate.design.parameters
        optimiser = Optimiser(estimate.design, estimate.options)
        self._theta = estimate.theta
        information = optimiser.information_at(estimate, hold_flat=True)
        self._factor = information.factor
        # Where the variances count as estimated, all else moves along with them.
        sizes, axes = np.linalg.eigh(information.variance_cov)
        self._with_variances = (axes * np.sqrt(np.abs(sizes))).T @ information.coupling
        pivots = self._factor.pivots
        self._scales = np.where(pivots > 0, 1 / np.sqrt(np.abs(pivots)), 0.0)
        # CAR effects are drawn freely, then moved onto their constraints by conditioning.
        self._multipliers, self._constraints = parameters.multipliers, optimiser.system.constraints
        places = np.arange(parameters.size)
        directions = [
            self._factor.solve((places == k) * 1.0, False) for k in places[self._multipliers]
        ]
        self._correction = np.zeros((0, parameters.size))
        if directions:
            sums = np.array([self._sums(direction) for direction in directions])
            self._correction = np.linalg.solve(sums, np.array(directions))

    def _sums(self, theta: np.ndarray) -> np.ndarray:
        entries = self._constraints
        return np.bincount(entries.a, theta[entries.b], theta.size)[self._multipliers]

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        noise = self._factor.solve(
            generator.standard_normal(self._theta.size) * self._scales, False
        )
        noise += generator.standard_normal(len(self._with_variances)) @ self._with_variances
        return self._theta + noise - np.einsum("m,mp->p", self._sums(noise), self._correction)
