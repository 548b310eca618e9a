"""Trust-region Newton steps on the penalized log-likelihood, interleaved with variance steps."""

from typing import NamedTuple

import numpy as np

from xhhh4.estimate.objective.likelihood import Likelihood, Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.secants import Secants
from xhhh4.estimate.search.variance import VarianceSearch
from xhhh4.linear.sparse import Factor

MAX_ITERATIONS = 300

# Longer steps can carry a component onto the plateau where its rate is zero.
FIRST_RADIUS, LARGEST_RADIUS = 2.0, 5.0
# Gains this small cannot be told from the rounding of a large log-likelihood.
NOISE = 1e-6
# A last step this short, in log rates, is not worth a pass.
_ROUNDING = 1e-10
_MOST_SCOUT_STEPS = 30
# In log rates. Distinct maxima lie further apart: a component differs by a factor of two or more.
SAME_MAXIMUM = 0.5
# A scout that has only this share of its first distance left to a known maximum will end there.
_WAY_BACK = 0.3


class Step(NamedTuple):
    change: np.ndarray
    length: float
    #: What the quadratic model promises for the whole step.
    gain: float
    damping: float
    factor: Factor


class Optimum(NamedTuple):
    #: The last point evaluated; `theta` is one small step further.
    point: Point
    theta: np.ndarray
    penalty: Penalty
    finished: bool
    #: Of the penalized information at `point`, if the iteration has it at hand.
    factor: Factor | None = None

    @property
    def loglik(self) -> float:
        return self.point.loglik - self.penalty.at(self.point.theta)


class TrustRegion:
    def __init__(self, likelihood: Likelihood, metric: Metric, tolerance: float) -> None:
        self._likelihood, self._metric, self.tolerance = likelihood, metric, tolerance
        self._radius = FIRST_RADIUS
        self._damping = 1e-2
        self._secants = Secants() if likelihood.is_approximate else None

    def scout(self, point: Point, penalty: Penalty, known: list[np.ndarray]) -> Optimum | None:
        """A rough maximum at held variances; None once the steps lead to one that is `known`."""
        length = self._metric.length
        near = [max(SAME_MAXIMUM, _WAY_BACK * length(point.theta - theta)) for theta in known]
        for _ in range(_MOST_SCOUT_STEPS):
            step = self._propose(point, penalty)
            aim = point.theta + step.change
            if any(length(aim - theta) < radius for theta, radius in zip(known, near)):
                return None
            moved = None if step.gain < self.tolerance else self._take(point, penalty, step)
            if moved is None:
                break
            point = moved
        return Optimum(point, point.theta, penalty, True)

    def maximise(self, point: Point, search: VarianceSearch) -> Optimum:
        stalled = 0
        for _ in range(MAX_ITERATIONS):
            step = self._propose(point, search.penalty)
            settled = not search.penalty.values.size or search.is_held
            if not settled:
                search.watch(step.gain)
            if not settled and ((step.damping == 0 and step.length < 1.5) or step.gain < 0.05):
                settled = self._advance(search, point, step)
                step = self._propose(point, search.penalty)
            # A damped step understates the gain, so it must stay small while the damping shrinks.
            stalled = stalled + 1 if settled and step.gain < self.tolerance else 0
            if stalled > (4 if step.damping else 0):
                factor = None if step.damping else step.factor
                is_last = factor is not None and _ROUNDING < step.length < 0.05
                theta = point.theta + step.change if is_last else point.theta
                return Optimum(point, theta, search.penalty, True, factor)
            moved = self._take(point, search.penalty, step)
            if moved is None:
                return Optimum(point, point.theta, search.penalty, settled and step.gain < 1e-4)
            point = moved
        return Optimum(point, point.theta, search.penalty, False)

    def _advance(self, search: VarianceSearch, point: Point, step: Step) -> bool:
        metric, information, factor, damping = (
            self._metric,
            point.information,
            step.factor,
            step.damping,
        )
        if search.in_expectation:
            information = self._likelihood.expected_information(point)
            factor, damping = metric.positive_factor(
                search.penalty.added_to(information), metric.signs
            )
        if damping:
            information = information + damping * metric.matrix
        change = step.change
        if self._secants is not None:
            # The variances' curvature comes from differences to such plain steps.
            change = factor.solve(point.score - search.penalty.slope(point.theta))
            change[self._likelihood.system.parameters.multipliers] = 0
        return search.advance(point, information, factor, change, step.gain)

    def _propose(self, point: Point, penalty: Penalty) -> Step:
        """Newton's step, damped until the information is positive and the step near the radius."""
        system, metric = self._likelihood.system, self._metric
        gradient = point.score - penalty.slope(point.theta)
        matrix = penalty.added_to(point.information)
        damping = 0.0
        while damping < np.inf:
            damped = matrix + damping * metric.matrix if damping else matrix
            factor = system.pattern.factorise(damped, metric.signs)
            if factor is not None:
                if self._secants is None:
                    change = factor.solve(gradient)
                else:
                    change = self._secants.solve(damped, factor, metric.signs, gradient)
                change[system.parameters.multipliers] = 0
                length, gain = metric.length(change), 0.5 * float(np.add.reduce(gradient * change))
                if length <= 2 * self._radius or gain < self.tolerance:
                    self._damping = damping or self._damping
                    return Step(change, length, gain, damping, factor)
            damping = 4 * damping if damping else max(self._damping / 16, 1e-16)
        raise FloatingPointError("the information matrix overflowed")

    def _take(self, point: Point, penalty: Penalty, step: Step) -> Point | None:
        """The next point, from ever shorter steps; None if none of them is any better."""
        before = point.loglik - penalty.at(point.theta)
        while self._radius > 1e-10:
            fraction = min(1.0, self._radius / max(step.length, 1e-300))
            trial = self._likelihood.evaluate(point.theta + fraction * step.change)
            if self._secants is not None:
                self._secants.learn(point, trial, step.factor, fraction * step.length)
            promised = step.gain * fraction * (2 - fraction)
            gained = trial.loglik - penalty.at(trial.theta) - before
            if promised < NOISE and gained > -NOISE - 1e-14 * abs(before):
                return trial
            if gained > 0.6 * promised:
                self._radius = min(LARGEST_RADIUS, max(self._radius, 2 * fraction * step.length))
            elif not gained > 0.2 * promised:
                self._radius = 0.4 * fraction * step.length
            if gained > 1e-3 * promised:
                return trial
            step = self._propose(point, penalty)
        return None
