"""The log-likelihood of a design on chosen cells, with its score and observed information."""

from dataclasses import dataclass

import numpy as np

from xhhh4.design.design import Design
from xhhh4.design.transmission import Drivers
from xhhh4.estimate.system import System
from xhhh4.families.negbin import POISSON_SIZE, sum_saturated
from xhhh4.kernels.family import MEAN, ODDS, SIZE
from xhhh4.kernels.likelihood import Cells, Scratch, Sums, likelihood_pass
from xhhh4.kernels.rates import ZI
from xhhh4.runtime import map_blocks, unit_blocks


@dataclass(frozen=True)
class Point:
    theta: np.ndarray
    loglik: float
    score: np.ndarray
    #: On the system's pattern.
    information: np.ndarray


class Likelihood:
    def __init__(self, design: Design, system: System, used: np.ndarray) -> None:
        self.design, self.system, self.used = design, system, used
        self.passes = 0
        times = np.flatnonzero(used.any(0))
        self.start, self.stop = int(times[0]), int(times[-1]) + 1
        self._kinds = np.array(design.kinds)
        self._arguments = np.full(design.basis.bounds.size - 1, MEAN)
        self._arguments[np.flatnonzero(self._kinds == ZI)] = ODDS
        self._arguments[self._kinds.size + len(design.transmission.start) :] = SIZE
        self._blocks = unit_blocks(len(used), self.stop - self.start)
        self._adjoints = np.zeros((2, *(used.shape if design.transmission.start else (0, 0))))
        counts = design.transmission.counts
        cells = np.flatnonzero(used & (counts > 0))
        positive, unit = counts.ravel()[cells], cells // used.shape[1]
        self.unit_totals = np.bincount(unit, positive, len(used))
        group = design.parameters.overdisp_group
        self._histogram = _histogram(positive, 0 if group is None else group[unit])

    def evaluate(self, theta: np.ndarray) -> Point:
        parameters, system = self.design.parameters, self.system
        overdisp, poisson = parameters.overdisp, parameters.overdisp_group is None
        size = np.full(1, POISSON_SIZE) if poisson else np.exp(theta[overdisp])
        flat, sums, drivers = self.run_pass(theta, metric=False)
        score, information = system.gather(flat)
        saturated = np.zeros((3, size.size))
        sum_saturated(*self._histogram, size, saturated)
        if not poisson:
            score[overdisp] += saturated[1]
            information[system.pattern.diagonal[overdisp]] += saturated[2]
        if system.extra_place.size:
            information[system.extra_place] -= drivers.curvature(self._adjoints)[system.extra_pairs]
        loglik = float(sums.loglik.sum() + saturated[0].sum())
        if not np.isfinite(information.sum()):
            loglik = np.nan
        return Point(theta, loglik, score, information)

    def run_pass(self, theta: np.ndarray, metric: bool) -> tuple[np.ndarray, Sums, Drivers]:
        """The local sums, both as the flat array that the system gathers and by name."""
        self.passes += 1
        design, units = self.design, len(self.used)
        drivers = design.transmission.evaluate(theta[design.parameters.transmission])
        cells = Cells(
            design.transmission.counts,
            self.used,
            self._kinds,
            self._arguments,
            (drivers.ar[0], drivers.ne[0]),
            (drivers.ar[1:], drivers.ne[1:]),
        )
        coefficients = design.parameters.coefficients(theta)
        flat, pooled, own = self.system.local_sums()
        sums = Sums(
            np.zeros(units), own, pooled, self._adjoints, np.zeros((self._kinds.size, units))
        )
        shape = (self._kinds.size, design.basis.bounds.size - 1, self.stop - self.start)
        inputs = (design.family(theta), design.basis, cells, coefficients, metric, self.start)

        def run_block(first: int, last: int) -> np.ndarray:
            block_sums = sums._replace(pooled=np.zeros(pooled.shape))
            likelihood_pass(*inputs, first, last, Scratch.empty(*shape), block_sums)
            return block_sums.pooled

        for part in map_blocks(run_block, self._blocks):
            pooled += part
        return flat, sums, drivers


def _histogram(
    counts: np.ndarray, group: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct (count, group) pairs: counts, repeats and groups."""
    width = int(counts.max(initial=0)) + 1
    span = width * (int(np.max(group, initial=0)) + 1)
    if span > 2**62:
        return counts, np.ones(counts.size), np.zeros(counts.size, dtype=np.int64) + group
    keys = counts.astype(np.int64) + group * width
    if span <= 4 * counts.size:
        repeats = np.bincount(keys)
        keys = np.flatnonzero(repeats)
        repeats = repeats[keys]
    else:
        keys, repeats = np.unique(keys, return_counts=True)
    return (keys % width).astype(float), repeats.astype(float), keys // width
