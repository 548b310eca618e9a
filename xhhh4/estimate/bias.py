"""How far penalized estimates lie from those with the random effects integrated out.

Laplace's approximation to that integral is the penalized log-likelihood less half the
log-determinant of the effects' information. The estimator of Paul and Held (2011) leaves the second
part out. One Newton step on it measures what that costs.
"""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.estimate.sparse import Factor

# In standard errors.
_DIFFERENCE = 1e-4


def penalized_bias(estimate: Estimate, information: Factor) -> np.ndarray:
    """Per named parameter, on the scale of `theta`, at one pass each."""
    optimiser = Optimiser(estimate.design, estimate.options)
    parameters = optimiser.design.parameters
    likelihood = Likelihood(optimiser.design, optimiser.system, estimate.used)
    penalty = optimiser.structure.from_covariance(estimate.covariance)
    effects_only = optimiser.signs * (np.arange(parameters.size) >= len(parameters.names))

    def log_determinant(theta: np.ndarray) -> float:
        matrix = penalty.added_to(likelihood.evaluate(theta).information)
        factor = optimiser.system.pattern.factorise(matrix, effects_only)
        return np.nan if factor is None else factor.log_determinant

    here, bias = log_determinant(estimate.theta), np.full(len(parameters.names), np.nan)
    for k in np.flatnonzero(estimate.std_errors > 0):
        # Entry k of (inverse information x gradient) is the slope along column k of that inverse.
        direction = information.solve((np.arange(parameters.size) == k) * 1.0)
        direction[parameters.multipliers] = 0
        step = _DIFFERENCE / estimate.std_errors[k]
        bias[k] = (log_determinant(estimate.theta + step * direction) - here) / (2 * step)
    return bias
