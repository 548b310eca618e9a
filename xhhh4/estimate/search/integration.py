"""From a penalized maximum to one of the integrated likelihood, by the best way that works."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from xhhh4.estimate.diagnose.conclusion import integrated_estimate, integrated_in_place
from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.integral import Integral
from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.differenced import DifferencedIntegral
from xhhh4.estimate.search.laplace import IntegratedSearch
from xhhh4.estimate.search.metric import Metric

#: Where a deviation is let go again after it has vanished.
SMALL_DEVIATION = 0.03


@dataclass(frozen=True)
class Integration:
    likelihood: Likelihood
    metric: Metric
    tolerance: float
    #: Unless true, standard errors are rough.
    exact: bool

    def estimate(self, start: Estimate, penalty: Penalty, in_expectation: bool = False) -> Estimate:
        """As `climbed`, or as a last resort the integral's value at the start."""
        found = self.climbed(start, penalty, in_expectation)
        return found or integrated_in_place(start, Integral(self.likelihood, True), penalty)

    def climbed(self, start: Estimate, penalty: Penalty, in_expectation: bool) -> Estimate | None:
        """With the observed information, unless told otherwise or that has no true peak."""
        for integral in self._integrals(in_expectation):
            for theta, variances, signs in self._departures(start, penalty):
                search = IntegratedSearch(integral, self.metric, signs, self.tolerance)
                with suppress(FloatingPointError):
                    if (summit := search.maximise(theta, variances)) is not None:
                        return integrated_estimate(
                            start.options, integral, self.metric, summit, self.exact
                        )
        return None

    def _integrals(self, in_expectation: bool) -> list[Integral]:
        if self.likelihood.is_approximate:
            return [DifferencedIntegral(self.likelihood, self.metric)]
        kinds = (True,) if in_expectation else (False, True)
        return [Integral(self.likelihood, expected) for expected in kinds]

    def _departures(
        self, start: Estimate, penalty: Penalty
    ) -> Iterator[tuple[np.ndarray, Penalty, np.ndarray]]:
        """Parameters, variances and the signs of what may move.

        The penalized fit uses its effects more freely, so it can end on a plateau where the
        integral does not. The search sets out from off it, and only if that fails from on it.
        """
        metric, flat = self.metric, np.flatnonzero(start.flat)
        tamed, penalty = _without_runaways(start, penalty)
        theta = tamed.copy()
        if flat.size:
            theta[flat] = metric.even_start()[flat]
        loosened = penalty.at_least(SMALL_DEVIATION)
        yield theta, loosened, metric.signs
        if flat.size or not np.array_equal(loosened.values, penalty.values):
            held = metric.signs.copy()
            held[flat] = 0
            yield tamed, penalty, held


def _without_runaways(start: Estimate, penalty: Penalty) -> tuple[np.ndarray, Penalty]:
    """Begin anew with the effects whose deviation ran up to its bound.

    Beside a rate that vanishes that costs Laplace's approximation nothing, but paths explode.
    """
    structure, theta, values = penalty.structure, start.theta.copy(), penalty.values.copy()
    has_run = structure.is_deviation & (structure.spans == 0) & (values >= structure.upper)
    for group in start.design.parameters.groups:
        if has_run[group.values].any():
            theta[group.index] = 0
            values[group.values] = structure.independent(SMALL_DEVIATION).values[group.values]
    return theta, Penalty(structure, values) if has_run.any() else penalty
