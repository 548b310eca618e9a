"""What the last steps have shown of the curvature that an approximate information lacks."""

from collections import deque

import numpy as np

from xhhh4.estimate.objective.likelihood import Point
from xhhh4.linear.sparse import Factor

_REMEMBERED = 8
# In log rates. Over a longer step, the information itself changes by more than it lacks.
_LONGEST_STEP = 0.5
# A step is passed over if it shows less than this share of the information's own curvature.
_LEAST_SHARE = 0.1


class Secants:
    """Limited-memory BFGS around the present matrix, which may have any penalty and damping."""

    def __init__(self) -> None:
        #: Steps, each with the part of the score's fall that the information did not foresee.
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_REMEMBERED)

    def learn(self, here: Point, there: Point, factor: Factor, length: float) -> None:
        if length > _LONGEST_STEP:
            self._pairs.clear()
        elif np.isfinite(there.loglik):
            step = there.theta - here.theta
            foreseen = factor.pattern.multiply((here.information + there.information) / 2, step)
            self._pairs.append((step, here.score - there.score - foreseen))

    def solve(
        self, matrix: np.ndarray, factor: Factor, signs: np.ndarray, gradient: np.ndarray
    ) -> np.ndarray:
        """Newton's step, by the two-loop recursion (Nocedal 1980)."""
        kept = []
        for step, surprise in reversed(self._pairs):
            foreseen = factor.pattern.multiply(matrix, step)
            fall = (foreseen + surprise) * (signs > 0)
            if (bend := step @ fall) > max(_LEAST_SHARE * (step @ foreseen), 0):
                share = step @ gradient / bend
                gradient = gradient - share * fall
                kept.append((step, fall / bend, share))
        change = factor.solve(gradient)
        for step, fall, share in reversed(kept):
            change += (share - fall @ change) * step
        return change
