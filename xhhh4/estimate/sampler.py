"""Random parameters from the normal approximation to their distribution."""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.linear.constrained import NormalNoise


class ParameterSampler:
    """Draws from the normal approximation, overdispersion on the log scale."""

    def __init__(self, estimate: Estimate) -> None:
        parameters = estimate.design.parameters
        optimiser = Optimiser(estimate.design, estimate.options)
        self._theta = estimate.theta
        information = optimiser.information_at(estimate, hold_flat=True)
        # Where the variances count as estimated, all else moves along with them.
        sizes, axes = np.linalg.eigh(information.variance_cov)
        self._with_variances = (axes * np.sqrt(np.abs(sizes))).T @ information.coupling
        first = parameters.multipliers.start
        self._noise = NormalNoise(information.factor, parameters.constraints, first)

    def draw(self, generator: np.random.Generator) -> np.ndarray:
        noise = self._noise.free(generator.standard_normal(self._theta.size))
        noise += generator.standard_normal(len(self._with_variances)) @ self._with_variances
        return np.asarray(self._theta + self._noise.constrained(noise))
