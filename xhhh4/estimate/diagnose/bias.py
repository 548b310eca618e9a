"""How far penalized estimates lie from those with the random effects integrated out.

The estimator of Paul and Held (2011) leaves half the log-determinant of the effects' information
out of Laplace's approximation. One Newton step on that part measures what this costs.
"""

import numpy as np

from xhhh4.estimate.diagnose.curvature import Curvature
from xhhh4.estimate.diagnose.differences import Determinant
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.optimiser import Optimiser


def penalized_bias(estimate: Estimate, information: Curvature) -> np.ndarray:
    """Per named parameter, on the scale of `theta`."""
    optimiser = Optimiser(estimate.design, estimate.options)
    penalty = optimiser.structure.of(estimate)
    likelihood = Likelihood(estimate.design, optimiser.system, estimate.used)
    slope: np.ndarray | None
    if likelihood.is_approximate:
        point, metric = likelihood.evaluate(estimate.theta), optimiser.metric(likelihood)
        slope = Determinant(likelihood, point, penalty, metric).slope
    else:
        here = Integral(likelihood).at(estimate.theta, penalty, np.inf)
        slope = None if here is None else here.correction
    bias = np.nan if slope is None else -information.solve(slope)[: estimate.std_errors.size]
    return np.where(estimate.std_errors > 0, bias, np.nan)
