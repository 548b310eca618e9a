"""The distribution that parameters are drawn from: the likelihood, times a weak prior.

Where a rate, an overdispersion or a lag's weight tends to 0, the likelihood is a plateau without
end in its logarithm, and so no distribution. A normal prior on the log rates closes it.
"""

import numpy as np

from xhhh4.design.build import on_counts
from xhhh4.estimate.diagnose.sharpening import shortfall
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.optimiser import Optimiser
from xhhh4.estimate.search.maxima import NEARLY_AS_GOOD
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.newton import TrustRegion

# Of each independent way in which the log rates can differ from even shares of the components,
# as a root mean square over the cells. So it does not depend on how covariates are scaled.
_PRIOR_DEVIATION = 2.0
# An overdispersion is centred on its estimate, but adds at least so many times the Poisson
# variance: a short series shows too little of it. Chosen by the coverage of simulated forecasts.
_LEAST_EXCESS = 12.0
_TOLERANCE, _MOST_CLIMBS, _MOST_CENTRES = 1e-3, 5, 20


class Target(Likelihood):
    def __init__(self, estimate: Estimate) -> None:
        optimiser = Optimiser(estimate.design, estimate.options)
        super().__init__(estimate.design, optimiser.system, estimate.used)
        self.metric, self.penalty = optimiser.metric(self), optimiser.structure.of(estimate)
        self._optimiser, self._precision = optimiser, self._prior_from(self.metric)
        centre, sizes = self.metric.even_start(), self.design.parameters.overdisp
        mean_count = self.unit_totals.sum() / self.nobs
        centre[sizes] = np.minimum(estimate.theta[sizes], np.log((1 + mean_count) / _LEAST_EXCESS))
        self._centre = np.where(self.metric.signs > 0, centre, estimate.theta)
        #: How steeply the log prior falls at its centre.
        self._pull = np.zeros(centre.size)
        self._shortfall: np.ndarray | float = 0.0
        if self.is_approximate:
            point = super().evaluate(estimate.theta)
            self._shortfall = shortfall(self, point, self.penalty, self.metric)

    def _prior_from(self, metric: Metric) -> np.ndarray:
        return np.asarray(metric.matrix / (self.nobs * _PRIOR_DEVIATION**2))

    def held_without_cases(self, mode: Point) -> Point:
        """The same mode, once the prior also narrows epidemic rates where no case came before.

        The metric does not see those cells, and draws could take any value there.
        """
        design, counts = self.design, self.design.frame.counts
        if design.followers or design.reports or not (counts == 0).any():
            return mode
        everywhere = Likelihood(on_counts(design, counts + 1), self.system, self.used)
        pull = self._pull + self.system.pattern.multiply(self._precision, mode.theta - self._centre)
        self._precision = self._prior_from(self._optimiser.metric(everywhere))
        self._centre, self._pull = mode.theta, pull
        return self.evaluate(mode.theta)

    def evaluate(self, theta: np.ndarray) -> Point:
        """Without the priors of the random effects, which are `penalty`."""
        point, away = super().evaluate(theta), theta - self._centre
        pull = self._pull + self.system.pattern.multiply(self._precision, away)
        loglik = point.loglik - float(away @ (pull + self._pull)) / 2
        information = point.information + self._shortfall + self._precision
        return Point(theta, loglik, point.score - pull, information)

    def expected_information(self, point: Point) -> np.ndarray:
        return np.asarray(super().expected_information(point) + self._precision)

    def log_density(self, point: Point) -> float:
        return point.loglik - self.penalty.at(point.theta)

    def settled_mode(self, theta: np.ndarray) -> Point:
        """The mode, once the prior no longer overrules data that favour the estimate `theta`.

        As long as it does, it is centred on the last mode. That follows the likelihood quickly
        where it is steep, and hardly at all along a plateau.
        """

        def height(theta: np.ndarray) -> float:
            return Likelihood.evaluate(self, theta).loglik - self.penalty.at(theta)

        bearable = max(NEARLY_AS_GOOD, np.sqrt(len(self.design.parameters.names)))
        least, point = height(theta) - bearable, self.mode(theta, self.penalty)
        for _ in range(_MOST_CENTRES):
            if not height(point.theta) < least:
                break
            self._centre = np.where(self.metric.signs > 0, point.theta, self._centre)
            point = self.mode(point.theta, self.penalty)
        else:
            self._centre = theta
            return self.mode(theta, self.penalty)
        return point

    def mode(self, theta: np.ndarray, penalty: Penalty) -> Point:
        """The one nearest to `theta`, with `penalty` from now on."""
        self.penalty, point = penalty, self.evaluate(theta)
        for _ in range(_MOST_CLIMBS):
            before = self.log_density(point)
            found = TrustRegion(self, self.metric, _TOLERANCE).scout(point, penalty, [])
            point = found.point if found else point
            if not self.log_density(point) > before + 1:
                break
        return point
