"""Laplace's estimate where the information is approximate, and its determinant has no gradient.

Laplace's approximation is the penalized log-likelihood less half the log-determinant of the
effects' expected information. That part bends little, so its slope in the named parameters is taken
by differences and added to the log-likelihood as a tilt. The penalized search then runs again,
until the tilt stays the same. So the variances are those of Paul and Held (2011), which allow for
the named parameters being estimated.
"""

import numpy as np

from xhhh4.estimate.diagnose.differences import Determinant
from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import DIFFERENCE, Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import Optimum, TrustRegion
from xhhh4.estimate.search.variance import VarianceSearch

_MOST_ROUNDS, _REMEMBERED = 25, 4
# In standard errors: the change after which a round is the last.
_AT_REST = 0.03
# A round is as exact as this share of the change that is left.
_SLACK = 0.01


class _Tilted(Likelihood):
    slope: np.ndarray

    def evaluate(self, theta: np.ndarray) -> Point:
        return self.tilted(super().evaluate(theta), self.slope)

    @staticmethod
    def tilted(point: Point, slope: np.ndarray) -> Point:
        return point._replace(loglik=point.loglik + slope @ point.theta, score=point.score + slope)


def tilted_maximum(
    likelihood: Likelihood, metric: Metric, theta: np.ndarray, penalty: Penalty, tolerance: float
) -> Optimum | None:
    """Its point is without the tilt. None if the rounds do not come to rest."""
    tilted = _Tilted(likelihood.design, likelihood.system, likelihood.used)
    tilted.slope = np.zeros(theta.size)
    search, point = VarianceSearch(penalty, metric.signs, tolerance), tilted.evaluate(theta)
    region = TrustRegion(tilted, metric, tolerance)
    tried, found = list[np.ndarray](), list[np.ndarray]()
    for _ in range(_MOST_ROUNDS if np.isfinite(point.loglik) else 0):
        determinant = Determinant(likelihood, point, search.penalty, metric)
        slope = determinant.slope
        tried, found = [*tried[-_REMEMBERED:], tilted.slope], [*found[-_REMEMBERED:], slope]
        # How far each tilt is from its own result, as a move in standard errors.
        gaps = np.subtract(found, tried) @ determinant.ridges.steps.T / DIFFERENCE
        # Anderson's (1965) mixture of the results, whose gap is least.
        shares = np.linalg.lstsq((gaps[-1] - gaps[:-1]).T, gaps[-1], rcond=1e-6)[0]
        slope = slope + shares @ (np.array(found)[:-1] - slope)
        point, tilted.slope = tilted.tilted(point, slope - tilted.slope), slope
        gap = float(np.linalg.norm(gaps[-1]))
        region.tolerance = tolerance if gap < _AT_REST else (_SLACK * gap) ** 2
        search.tolerance = min(np.sqrt(region.tolerance) / 10, _SLACK)
        search.restart()
        optimum = region.maximise(point, search)
        point = optimum.point
        if not optimum.finished:
            break
        if gap < _AT_REST:
            likelihood.passes += tilted.passes
            return Optimum(tilted.tilted(point, -slope), point.theta, search.penalty, True)
    return None
