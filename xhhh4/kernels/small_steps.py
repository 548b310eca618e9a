"""Damped Newton steps of many small, dense problems."""

import math

import numpy as np

from xhhh4.kernels.jit import helper, kernel

#: The columns of `facts`.
LENGTH, GAIN, DAMPING = range(3)
_MOST_DAMPING = 1e30


@kernel
def damped_steps(
    information: np.ndarray,
    score: np.ndarray,
    metric: np.ndarray,
    form: np.ndarray,
    radius: np.ndarray,
    last_damping: np.ndarray,
    tolerance: float,
    factor: np.ndarray,
    steps: np.ndarray,
    facts: np.ndarray,
) -> None:
    """For each problem, add `metric` until the information is positive and the step near `radius`.

    A step's length is the root of its quadratic `form`. The gain is NaN where no damping will do.
    """
    for i in range(len(score)):
        damping, step = 0.0, steps[i]
        facts[i, GAIN] = np.nan
        while damping < _MOST_DAMPING:
            if _solved(information[i], damping, metric[i], score[i], factor, step):
                square = gain = 0.0
                for a in range(step.size):
                    gain += 0.5 * score[i, a] * step[a]
                    for b in range(step.size):
                        square += step[a] * form[i, a, b] * step[b]
                length = math.sqrt(max(square, 0.0))
                if length <= 2 * radius[i] or gain < tolerance:
                    facts[i, LENGTH], facts[i, GAIN], facts[i, DAMPING] = length, gain, damping
                    break
            damping = 4 * damping if damping else max(last_damping[i] / 16, 1e-16)


@helper
def _solved(
    matrix: np.ndarray,
    damping: float,
    metric: np.ndarray,
    right: np.ndarray,
    factor: np.ndarray,
    out: np.ndarray,
) -> bool:
    """Solve by Cholesky's factor, if the damped matrix is positive."""
    for a in range(out.size):
        forward = right[a]
        for b in range(a + 1):
            rest = matrix[a, b] + damping * metric[a, b]
            for k in range(b):
                rest -= factor[a, k] * factor[b, k]
            if b < a:
                factor[a, b] = rest / factor[b, b]
                forward -= factor[a, b] * out[b]
            elif rest > 0:
                factor[a, a] = math.sqrt(rest)
            else:
                return False
        out[a] = forward / factor[a, a]
    for a in range(out.size - 1, -1, -1):
        for b in range(a + 1, out.size):
            out[a] -= factor[b, a] * out[b]
        out[a] /= factor[a, a]
    return True
