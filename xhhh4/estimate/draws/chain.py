"""Draws from the target itself, by elliptical slice sampling (Murray, Adams and MacKay 2010)."""

import math

import numpy as np

from xhhh4.estimate.draws.normal import Normal

# The ellipses are this much wider than the normal, since a plateau gives the target a long tail.
_WIDER = 1.4
_MOST_RETREATS = 30


def chained(normal: Normal, count: int, generator: np.random.Generator) -> np.ndarray:
    """On (draw, parameter), in random order."""
    target, draws = normal.target, _WIDER * normal.deviations(count, generator)

    def log_ratio(deviation: np.ndarray) -> float:
        density = target.log_density(target.evaluate(normal.mean + deviation))
        return density + normal.fall(deviation) / _WIDER**2

    here = np.zeros(normal.mean.size)
    height = log_ratio(here)
    for other in draws:
        level = height - generator.standard_exponential()
        angle = high = 2 * math.pi * generator.random()
        low = high - 2 * math.pi
        for _ in range(_MOST_RETREATS):
            there = here * math.cos(angle) + other * math.sin(angle)
            if (ratio := log_ratio(there)) > level:
                here, height = there, ratio
                break
            low, high = (angle, high) if angle < 0 else (low, angle)
            angle = low + (high - low) * generator.random()
        other[:] = here
    return normal.mean + generator.permutation(draws)
