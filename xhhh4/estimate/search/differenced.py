"""Laplace's integral where the information is approximate, and its determinant has no gradient."""

import copy

import numpy as np

from xhhh4.estimate.diagnose.differences import Determinant
from xhhh4.estimate.objective.integral import Integral, Integrated
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import TrustRegion
from xhhh4.estimate.search.variance import VarianceSearch


class DifferencedIntegral(Integral):
    """The mode is found by secants, and the determinant's slope by differences."""

    # The mode is taken to follow the parameters as the approximate information says.
    least_gain, roughness = 1e-5, 0.02

    def __init__(self, likelihood: Likelihood, metric: Metric) -> None:
        super().__init__(likelihood, in_expectation=True)
        self._metric, held = metric, copy.copy(metric)
        held.signs = self._signs
        self._region = TrustRegion(likelihood, held, 0.0)

    def at(self, theta: np.ndarray, penalty: Penalty, slack: float) -> Integrated | None:
        point = self.likelihood.evaluate(theta)
        if not np.isfinite(point.loglik):
            return None
        variances = VarianceSearch(penalty, self._signs, slack)
        variances.is_held, self._region.tolerance = True, slack
        found = self._region.maximise(point, variances)
        point, step = found.point, found.theta - found.point.theta
        matrix = penalty.added_to(point.information)
        factor = found.factor or self._damped(point, matrix)
        residual = point.score - penalty.slope(point.theta)
        gain, left = float(residual @ step) / 2, residual - factor.pattern.multiply(matrix, step)
        # What the secants knew beyond the information is passed on to the named parameters.
        left -= factor.pattern.multiply(matrix, self.solve(factor, left))
        determinant = Determinant(
            self.likelihood, point._replace(theta=found.theta), penalty, self._metric
        )
        return Integrated(
            point=point,
            penalty=penalty,
            matrix=matrix,
            effects=factor,
            to_mode=step,
            mode_gain=gain,
            loglik=found.loglik + gain + penalty.at(found.theta) + determinant.marginal_loglik,
            gradient=left * self.is_named + determinant.slope,
            correction=determinant.slope,
            variance_gradient=determinant.variance_gradient(found.theta),
        )
