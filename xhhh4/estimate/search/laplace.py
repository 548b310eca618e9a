"""The maximum of the integrated likelihood, over the named and the variance parameters.

The penalized information is nearly its curvature. Limited-memory BFGS learns the rest from the
steps taken, so that time and memory stay linear in the units.
"""

from collections import deque

import numpy as np

from xhhh4.estimate.diagnose.curvature import Curvature, inverse_over
from xhhh4.estimate.objective.integral import Integral, Integrated
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.estimate.search.metric import Metric
from xhhh4.estimate.search.variance import REACH, held_curvature, made_positive

_MOST_STEPS, _MOST_RETREATS, _REMEMBERED = 150, 12, 12
# In log rates and log deviations. Longer steps can leave the mode that the effects are in.
_LONGEST_STEP = 1.0
# The effects may lack this share of what a step promises before they take another step themselves.
_SLACK = 0.01
#: The search stops where an effect keeps less than this share of its prior's curvature.
FALSE_PEAK = 0.1
# The log of a deviation that is on its way to 0, and what rounding leaves of the tolerance there.
_SMALL, _STIFF_TOLERANCE = -2.0, 1e-6
# So many steps that gain so little together are creeping along an edge.
_CREEPING_STEPS, _CREEPING_GAIN = 10, 0.01


class IntegratedSearch:
    def __init__(
        self, integral: Integral, metric: Metric, signs: np.ndarray, tolerance: float
    ) -> None:
        self._integral, self._metric, self._signs = integral, metric, signs
        self._tolerance = max(tolerance, integral.least_gain)
        #: Steps, with the fall of the gradient along each.
        self._history: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)
        self._measured_at: np.ndarray | float = np.inf
        self._variance_curvature = np.empty((0, 0))
        self._free = np.empty(0, dtype=bool)

    def maximise(self, theta: np.ndarray, penalty: Penalty) -> Integrated | None:
        """None if the effects have no mode at the start, or the search finds no true peak.

        Where the effects jump from one mode to another, the integral has an edge. With the
        expected information it is bounded there, and the edge counts as a maximum.
        """
        integral, heights = self._integral, []
        here = integral.at(theta, penalty, _SLACK)
        if here is None:
            return None
        best = here
        for _ in range(_MOST_STEPS):
            first = self._first_guess(here)
            gradient = self._gradient(here)
            step = self._direction(first, gradient)
            gain = float(step @ gradient) / 2
            tolerance = max(self._tolerance, _STIFF_TOLERANCE * here.penalty.is_stiff)
            there = None if gain + here.mode_gain < tolerance else self._take(here, step, gain)
            if not integral.in_expectation and integral.flattest(there or here) < FALSE_PEAK:
                return None
            if there is None and (gain < tolerance or not self._history):
                return here if gain < 1e-4 or integral.in_expectation else None
            if there is None:
                self._history.clear()
                continue
            moved = self._position(there) - self._position(here)
            fall = gradient - self._gradient(there)
            if moved @ fall > 0:
                self._history.append((moved, fall))
            here, best = there, max(there, best, key=lambda each: each.loglik)
            heights.append(here.loglik)
            if integral.in_expectation and _is_creeping(heights, gain):
                break
        return best if integral.in_expectation else None

    def _position(self, here: Integrated) -> np.ndarray:
        return np.concatenate([here.point.theta[self._integral.is_named], here.penalty.values])

    def _gradient(self, here: Integrated) -> np.ndarray:
        named = (here.gradient * self._signs)[self._integral.is_named]
        return np.concatenate([named, here.variance_gradient * self._free])

    def _first_guess(self, here: Integrated) -> Curvature:
        point, penalty = here.point, here.penalty
        factor, damping = self._metric.positive_factor(here.matrix, self._signs)
        free = penalty.free(here.variance_gradient)
        stale = np.abs(penalty.values - self._measured_at).max() > REACH
        if stale:
            information = point.information + damping * self._metric.matrix
            theta = point.theta + factor.solve(point.score - penalty.slope(point.theta))
            gradient = penalty.marginal_gradient(theta, factor)
            held = held_curvature(point, information, penalty, self._signs, gradient)
            # A function that is smooth in a variance has, in the log deviation, a curvature with a
            # part of -2 gradients. Near 0 that part is all, and must be of the right gradient.
            gap = (gradient - here.variance_gradient) * penalty.structure.is_deviation
            self._variance_curvature = made_positive(
                held + np.diag(2 * gap * (penalty.values < _SMALL))
            )
            self._measured_at = penalty.values
        if stale or not np.array_equal(free, self._free):
            self._history.clear()
        self._free = free
        coupling = np.array(
            [factor.solve(pull) for pull in penalty.slope_derivatives(point.theta + here.to_mode)]
        )
        return Curvature(factor, coupling, inverse_over(self._variance_curvature, free))

    def _direction(self, first: Curvature, gradient: np.ndarray) -> np.ndarray:
        """The two-loop recursion (Nocedal 1980) around the first guess."""
        is_named, shares = self._integral.is_named, []
        named = int(is_named.sum())
        for moved, fall in reversed(self._history):
            shares.append(moved @ gradient / (moved @ fall))
            gradient = gradient - shares[-1] * fall
        right = np.zeros(is_named.size)
        right[:named] = gradient[:named]
        change, move = first.step(right, gradient[named:])
        step = np.concatenate([change[:named], move])
        for (moved, fall), share in zip(self._history, reversed(shares)):
            step += (share - fall @ step / (moved @ fall)) * moved
        return step

    def _take(self, here: Integrated, step: np.ndarray, gain: float) -> Integrated | None:
        integral, named = self._integral, step.size - here.penalty.values.size
        change = np.zeros(here.point.theta.size)
        change[:named] = step[:named]
        length = max(self._metric.length(change), np.abs(step[named:]).max())
        fraction = min(1.0, _LONGEST_STEP / max(length, 1e-300))
        for _ in range(_MOST_RETREATS):
            penalty = here.penalty.moved(fraction * step[named:])
            shift = here.to_mode + integral.mode_shift(here, fraction * change, penalty)
            slack = _SLACK * max(fraction * gain, self._tolerance)
            there = integral.at(here.point.theta + fraction * change + shift, penalty, slack)
            # Each value is exact only up to what its effects still had to gain, and rounding.
            noise = 1e-13 * abs(here.loglik) + integral.roughness + here.mode_gain
            if there is not None and there.loglik > here.loglik - noise:
                return there
            fraction *= 0.3
        return None


def _is_creeping(heights: list[float], promised: float) -> bool:
    gained = heights[-1] - heights[-_CREEPING_STEPS] if len(heights) >= _CREEPING_STEPS else np.inf
    return gained < min(_CREEPING_GAIN, promised)
