"""The normal distribution that fits the target best over its own width.

The parabola at the mode knows nothing of a wall beside a plateau. Here the slope and the curvature
are averaged over draws, until the slope is 0 on average and the curvature is the precision. That is
variational inference by natural gradients (Khan and Lin 2017).
"""

from dataclasses import dataclass, replace

import numpy as np

from xhhh4.estimate.draws.target import Target
from xhhh4.estimate.objective.likelihood import Point
from xhhh4.linear.constrained import NormalNoise
from xhhh4.linear.sparse import Factor

# How far each round goes. The last ones average out the chance in the draws.
_RATES = (1 / 2,) * 6 + (1 / 3, 1 / 4, 1 / 5, 1 / 6)
# Pairs of draws in a round, which are mirror images. With very many cells, passes are dear.
_PAIRS, _PAIRS_IF_LARGE, _MANY_CELLS = 6, 2, 2_000_000
# The parabola holds if it misses the log density at the draws by less than this.
_CLOSE = 0.2
# In log rates: the widest that one parameter alone may vary, and the longest step.
_WIDEST, _LONGEST_STEP = 1.5, 1.5


@dataclass(frozen=True)
class Normal:
    target: Target
    mean: np.ndarray
    #: On the system's pattern, and its factor.
    precision: np.ndarray
    factor: Factor
    #: Whether the target was found to be normal itself.
    is_exact: bool = False

    def deviations(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Draws less the mean, on (draw, parameter)."""
        parameters, out = self.target.design.parameters, np.empty((count, self.mean.size))
        noise = NormalNoise(self.factor, parameters.constraints, parameters.multipliers.start)
        for row in out:
            row[:] = noise.constrained(noise.free(generator.standard_normal(row.size)))
        out[:, parameters.multipliers] = 0
        return out

    def fall(self, deviation: np.ndarray) -> float:
        """How far its log density is below that at the mean."""
        return float(deviation @ self.target.system.pattern.multiply(self.precision, deviation)) / 2


def fitted_normal(target: Target, mode: Point, generator: np.random.Generator) -> Normal:
    # The observed curvature alone can be nearly 0, and the first draws then overflow.
    expected = target.expected_information(mode)
    normal = _towards(target, mode.theta, target.penalty.added_to(expected), mode.information, 0.5)
    pairs = _PAIRS if target.nobs < _MANY_CELLS else _PAIRS_IF_LARGE
    if _holds(normal, mode, normal.deviations(pairs, generator)):
        return replace(normal, is_exact=True)
    for rate in _RATES:
        averages = _averages(normal, normal.deviations(pairs, generator))
        if averages is None:
            normal = _towards(target, normal.mean, 4 * normal.precision, expected, 0.0)
            continue
        slope, information = averages
        normal = _towards(target, normal.mean, normal.precision, information, rate)
        step = rate * normal.factor.solve(slope)
        step[target.design.parameters.multipliers] = 0
        step /= max(1.0, target.metric.length(step) / _LONGEST_STEP)
        normal = replace(normal, mean=normal.mean + step)
    return normal


def _holds(normal: Normal, mode: Point, deviations: np.ndarray) -> bool:
    """Whether it has the target's shape in these directions, two deviations out or further."""
    target, top = normal.target, normal.target.log_density(mode)
    for deviation in deviations:
        far = deviation * np.sqrt(max(1, 2 / normal.fall(deviation)))
        for point in (target.evaluate(normal.mean + way * far) for way in (1, -1)):
            if not abs(target.log_density(point) + normal.fall(far) - top) < _CLOSE:
                return False
    return True


def _averages(normal: Normal, deviations: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The slope and the information, unless every pair of draws overflows."""
    target, count = normal.target, 0
    score, information = np.zeros(normal.mean.size), np.zeros(normal.precision.size)
    for deviation in deviations:
        pair = [target.evaluate(normal.mean + way * deviation) for way in (1, -1)]
        if np.isfinite(pair[0].loglik + pair[1].loglik):
            score += pair[0].score + pair[1].score
            information += pair[0].information + pair[1].information
            count += 2
    if not count:
        return None
    return score / count - target.penalty.slope(normal.mean), information / count


def _towards(
    target: Target, mean: np.ndarray, precision: np.ndarray, information: np.ndarray, rate: float
) -> Normal:
    """With the precision moved towards that of `information`, as far as it stays well positive."""
    pattern, signs = target.system.pattern, target.metric.signs
    change = target.penalty.added_to(information) - precision
    for _ in range(4):
        if pattern.factorise(precision + 2 * rate * change, signs) is not None:
            precision = precision + rate * change
            break
        rate /= 2
    # The prior hardly holds a parameter of a few cells, such as the rate of a unit without cases.
    least = (target.design.reach / _WIDEST) ** 2
    named, precision = pattern.diagonal[: least.size], precision.copy()
    precision[named] = np.maximum(precision[named], least)
    factor, damping = target.metric.positive_factor(precision, signs)
    return Normal(target, mean, precision + damping * target.metric.matrix, factor)
