"""How far penalized estimates lie from those with the random effects integrated out.

The estimator of Paul and Held (2011) leaves half the log-determinant of the effects' information
out of Laplace's approximation. One Newton step on that part measures what this costs.
"""

import numpy as np

from xhhh4.estimate.curvature import Curvature
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.integral import Integral
from xhhh4.estimate.likelihood import Likelihood
from xhhh4.estimate.penalty import RandomStructure
from xhhh4.estimate.system import System


def penalized_bias(estimate: Estimate, information: Curvature) -> np.ndarray:
    """Per named parameter, on the scale of `theta`."""
    system = System(estimate.design, estimate.options.priors_by_name(estimate.design))
    penalty = RandomStructure(system).of(estimate)
    integral = Integral(Likelihood(estimate.design, system, estimate.used))
    here = integral.at(estimate.theta, penalty, np.inf)
    bias = np.nan if here is None else -information.solve(here.correction)[integral.is_named]
    return np.where(estimate.std_errors > 0, bias, np.nan)
