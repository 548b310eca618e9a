"""The search for the variance parameters.

The estimate of Paul and Held (2011) is where the marginal likelihood's gradient, taken with the
effects and the information held, vanishes at the effects that belong to those variances.
Alternating between the two gets there slowly. Here the effects follow the variances through the
likelihood's quadratic model, which costs no pass over the data, and Broyden's update learns the
rest: how the information itself moves.

Where an effect has two modes, that gradient is infinite at the fold between them, and may have no
zero. A search that goes round such a fold turns to the expected information, which has none.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from xhhh4.estimate.objective.likelihood import Point
from xhhh4.estimate.objective.penalty import Penalty
from xhhh4.linear.sparse import Factor

# Parameters are log deviations and entries of a Cholesky factor, so all of these are free of units.
# The curvature is measured anew once the parameters are this far from where it was taken.
REACH = 0.3
# The longest step: a deviation changes by a factor of e at most.
_LONGEST_STEP = 1.0
# A step that turns back and is at least this share of the last one has overshot, not closed in.
_OVERSHOOT = 0.7
_SHRINK, _GROW = 0.5, 1.5
# Broyden's update waits until the effects have at most this many times the variances' gain left.
_ROUGHEST_GAIN = 3
# Below these, a gain or a move is rounding.
_NO_GAIN, _NO_MOVE = 1e-10, 1e-7
# An update may leave no less than this share of the curvature along a step, so it stays positive.
_LEAST_KEPT = 0.05
# The curvature where a variance has vanished, and the likelihood is flat.
_LEAST_CURVATURE = 1e-7
# In tolerances: a limit this small means stuck, and a stuck step this small is a zero all the same.
_STUCK_LIMIT, _NOISE_STEP = 10, 100
# A scan begins at this log deviation, and its peaks may be this far below the present one.
_COARSEST, _WORTH_A_CLIMB = -3.0, 3.0
# Effects that had less than the first to gain, and then more than the second, have left their mode.
_AT_REST, _UPSET = 0.05, 0.3
# A search is going in circles after so many such jumps, or so many steps. Most need under 20 steps.
_MOST_JUMPS, _MOST_ADVANCES = 2, 60
# Among folds the gradient still has small jumps, so the variances are held once a step promises
# less than the first of these, a thirtieth of a standard error, or after so many steps.
_GAIN_AMONG_FOLDS, _ADVANCES_AMONG_FOLDS = 1e-3, 30


class VarianceSearch:
    def __init__(
        self, penalty: Penalty, signs: np.ndarray, tolerance: float, in_expectation: bool = False
    ) -> None:
        self.penalty, self._signs, self.tolerance = penalty, signs, tolerance
        #: Whether `advance` is to be given the expected information.
        self.in_expectation = in_expectation
        #: Minus the Jacobian of the gradient, and the parameters at which it was measured.
        self.curvature = np.empty((0, 0))
        self._measured_at = np.full(penalty.values.size, np.inf)
        self.restart()

    def restart(self) -> None:
        """Forget the path but keep the curvature, which serves the next, similar problem."""
        self._limit = _LONGEST_STEP
        self._last_move = np.zeros(self.penalty.values.size)
        self._last_gradient: np.ndarray | None = None
        self._advances, self._jumps, self._last_gain = 0, 0, np.inf
        #: Whether the variances stay as they are from now on.
        self.is_held = False

    def watch(self, gain: float) -> None:
        """Note what the effects have left to gain, and give up the observed information in time."""
        self._jumps += self._last_gain < _AT_REST and gain > _UPSET
        self._last_gain = gain
        is_circling = (
            self._jumps >= _MOST_JUMPS or self._advances >= _MOST_ADVANCES or self._is_stuck
        )
        if is_circling and not self.in_expectation:
            self.in_expectation = True
            self._measured_at = np.full(self.penalty.values.size, np.inf)
            self.restart()

    @property
    def _is_stuck(self) -> bool:
        """Whether the steps shrank around a jump in the gradient and not around a zero."""
        return self._limit < _STUCK_LIMIT * self.tolerance

    @property
    def undetermined(self) -> np.ndarray:
        if not self.curvature.size:
            return np.zeros(self.penalty.values.size, dtype=bool)
        return np.abs(np.diag(self.curvature)) < 100 * _LEAST_CURVATURE

    def advance(
        self, point: Point, information: np.ndarray, factor: Factor, change: np.ndarray, gain: float
    ) -> bool:
        """Take one step, given Newton's step for the effects. True if it was negligible."""
        values = self.penalty.values
        self._advances += 1
        gradient = self.penalty.marginal_gradient(point.theta + change, factor)
        free = self.penalty.free(gradient)
        stale = np.abs(values - self._measured_at).max() > REACH
        if not stale:
            self._learn(gradient)
            move = self._solve(gradient, free)
        # The learnt curvature is dropped if it no longer leads uphill.
        if stale or not move @ gradient >= 0:
            measured = held_curvature(point, information, self.penalty, self._signs, gradient)
            self.curvature, self._measured_at = made_positive(measured), values
            move = self._solve(gradient, free)
        promise, size = float(move @ gradient), float(np.abs(move).max())
        last_size = float(np.abs(self._last_move).max())
        if move @ self._last_move < 0 and size > _OVERSHOOT * last_size:
            self._limit = _SHRINK * max(last_size, min(size, self._limit))
        elif size > self._limit:
            self._limit = min(_LONGEST_STEP, _GROW * self._limit)
        move *= min(1.0, self._limit / max(size, 1e-300))
        self.penalty = self.penalty.moved(move)
        self._last_move = self.penalty.values - values
        # While the effects are far from their maximum, the gradient is too rough to learn from.
        self._last_gradient = gradient if gain < _ROUGHEST_GAIN * promise else None
        if self.in_expectation:
            is_done = gain + promise < _GAIN_AMONG_FOLDS or self._advances >= _ADVANCES_AMONG_FOLDS
            self.is_held = is_done
            return is_done
        # Short steps that turn back and forth are noise around a zero, not a jump.
        if promise < _NO_GAIN or size < self.tolerance * (_NOISE_STEP if self._is_stuck else 1):
            self._limit = _LONGEST_STEP
            return True
        return False

    def _learn(self, gradient: np.ndarray) -> None:
        move = self._last_move
        if self._last_gradient is not None and np.abs(move).max() > _NO_MOVE:
            expected = self.curvature @ move
            error = self._last_gradient - gradient - expected
            if move @ expected > 0 and move @ (expected + error) > _LEAST_KEPT * move @ expected:
                self.curvature = self.curvature + np.outer(error, expected / (move @ expected))

    def _solve(self, gradient: np.ndarray, free: np.ndarray) -> np.ndarray:
        matrix = np.where(free & free[:, None], self.curvature, np.eye(free.size))
        return np.linalg.solve(matrix, gradient * free)


def held_curvature(
    point: Point, information: np.ndarray, penalty: Penalty, signs: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """Minus the Jacobian of `gradient`, by differences in the likelihood's quadratic model."""
    structure = penalty.structure
    # Where the factor fails, the curvature of the prior alone stands in.
    columns = np.diag(structure.ranks)
    step, nudged = penalty.nudged()
    for k, nearby in enumerate(nudged):
        factor = structure.system.pattern.factorise(nearby.added_to(information), signs)
        if factor is not None:
            theta = point.theta + factor.solve(point.score - nearby.slope(point.theta))
            columns[k] = (gradient - nearby.marginal_gradient(theta, factor)) / step
    return columns


def quadratic_height(point: Point, penalty: Penalty, signs: np.ndarray) -> float:
    """The log of the integral over all parameters of the likelihood's quadratic model."""
    factor = penalty.structure.system.pattern.factorise(penalty.added_to(point.information), signs)
    if factor is None:
        return -np.inf
    residual = point.score - penalty.slope(point.theta)
    return float(residual @ factor.solve(residual)) / 2 + penalty.marginal_loglik(
        point.theta, factor
    )


def other_scales(point: Point, penalty: Penalty, signs: np.ndarray) -> Iterator[Penalty]:
    """Penalties near other maxima in the deviation of a curve, which finer or coarser bends give.

    Each such deviation is scanned in the likelihood's quadratic model, which takes no pass.
    """
    structure = penalty.structure
    for k in np.flatnonzero(structure.spans > 0).tolist():
        own, along = penalty.values[k], np.eye(1, penalty.values.size, k)[0]
        moves = np.arange(min(np.floor(_COARSEST - own), 0), max(structure.spans[k] - own, 0) + 1)
        others = [penalty.moved(move * along) for move in moves]
        heights = np.array([-np.inf, *(quadratic_height(point, x, signs) for x in others), -np.inf])
        inner, least = heights[1:-1], heights[1:-1][moves == 0].item() - _WORTH_A_CLIMB
        peaks = (inner > heights[:-2]) & (inner >= heights[2:]) & (inner > least) & (abs(moves) > 1)
        yield from itertools.compress(others, peaks)


def made_positive(matrix: np.ndarray) -> np.ndarray:
    sizes, directions = np.linalg.eigh((matrix + matrix.T) / 2)
    return (directions * np.maximum(np.abs(sizes), _LEAST_CURVATURE)) @ directions.T
