"""The log-likelihood of a design on chosen cells, with its score and observed information."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhhh4.design.design import Design
from xhhh4.design.transmission import Drivers
from xhhh4.estimate.system import System
from xhhh4.families.negbin import POISSON_SIZE, add_saturated
from xhhh4.kernels.determinant import Forms, Spread, determinant_pass
from xhhh4.kernels.family import MEAN, ODDS, SIZE, Family
from xhhh4.kernels.likelihood import Cells, Scratch, Sums, likelihood_pass
from xhhh4.kernels.rates import ZI, Basis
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
        self._last: tuple[bytes, Drivers] | None = None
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
        # Every pass overwrites these, which spares small problems most of their overhead.
        self._flat, self._sums = self._empty_sums()
        self._only_scratch = self._scratch()

    def evaluate(self, theta: np.ndarray) -> Point:
        parameters, system = self.design.parameters, self.system
        self._run_pass(theta, False, self._sums)
        score, information = system.gather(self._flat)
        loglik = float(self._sums.loglik.sum())
        if parameters.overdisp_group is None:
            loglik += self._poisson_constant
        else:
            first, diagonal = parameters.overdisp.start, system.pattern.diagonal
            loglik += add_saturated(*self._histogram, first, theta, diagonal, score, information)
        if system.extra_place.size:
            bends = self._drivers(theta).curvature(self._adjoints)
            information[system.extra_place] -= bends[system.extra_pairs]
        if not math.isfinite(information.sum()):
            loglik = np.nan
        return Point(theta, loglik, score, information)

    @cached_property
    def _poisson_constant(self) -> float:
        size, place, unused = np.log([POISSON_SIZE]), np.zeros(1, np.int64), np.zeros(1)
        return add_saturated(*self._histogram, 0, size, place, unused, unused)

    def gram(self, theta: np.ndarray) -> tuple[np.ndarray, Sums]:
        """The sums of a metric pass: as the flat array that the system gathers, and by name."""
        flat, sums = self._empty_sums()
        self._run_pass(theta, True, sums)
        return flat, sums

    def totals(self, theta: np.ndarray) -> np.ndarray:
        """On (predictor, unit): each part of the mean, or the odds of an extra zero, summed."""
        return self.gram(theta)[1].totals

    def _empty_sums(self) -> tuple[np.ndarray, Sums]:
        flat, pooled, own = self.system.local_sums()
        units = len(self.used)
        totals = np.zeros((self._kinds.size, units))
        return flat, Sums(np.zeros(units), own, pooled, self._adjoints, totals)

    def _run_pass(self, theta: np.ndarray, metric: bool, sums: Sums) -> None:
        self.passes += 1
        inputs = (*self._inputs(theta), metric, self.start)
        if len(self._blocks) == 1 and not metric:
            likelihood_pass(*inputs, *self._blocks[0], self._only_scratch, sums)
            return

        def run_block(first: int, last: int) -> np.ndarray:
            block_sums = sums._replace(pooled=np.zeros(sums.pooled.shape))
            likelihood_pass(*inputs, first, last, self._scratch(), block_sums)
            return block_sums.pooled

        sums.pooled[:] = sum(map_blocks(run_block, self._blocks))

    def determinant_gradient(self, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """Of log|F + P| over the random effects, given that matrix's inverse on the pattern."""
        parameters, inputs = self.design.parameters, self._inputs(theta)
        local = np.zeros((parameters.units, parameters.slots))
        place, present = self.system.effect_pairs
        names = list(self.design.formulas)
        predictors = np.array([names.index(term.component) for term in parameters.random])
        spread = Spread(predictors, inverse[place] * present)

        def run_block(first: int, last: int) -> None:
            space = self._scratch(), Forms.empty(self._kinds.size, self.stop - self.start)
            determinant_pass(*inputs, spread, self.start, first, last, *space, local)

        map_blocks(run_block, self._blocks)
        return parameters.pull_back(local)

    def _drivers(self, theta: np.ndarray) -> Drivers:
        """The last ones are kept, since several passes in a row often share them."""
        extras = theta[self.design.parameters.transmission]
        if self._last is None or self._last[0] != extras.tobytes():
            self._last = None  # frees the memory first
            self._last = extras.tobytes(), self.design.transmission.evaluate(extras)
        return self._last[1]

    def _inputs(self, theta: np.ndarray) -> tuple[Family, Basis, Cells, np.ndarray]:
        design, drivers = self.design, self._drivers(theta)
        cells = Cells(
            design.transmission.counts,
            self.used,
            self._kinds,
            self._arguments,
            (drivers.ar[0], drivers.ne[0]),
            (drivers.ar[1:], drivers.ne[1:]),
        )
        return design.family(theta), design.basis, cells, design.parameters.coefficients(theta)

    def _scratch(self) -> Scratch:
        return Scratch.empty(self._kinds.size, self._arguments.size, self.stop - self.start)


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
