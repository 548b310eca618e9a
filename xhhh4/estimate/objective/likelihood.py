"""The log-likelihood of a design on chosen cells, with its score and observed information."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xhhh4.coupling.drivers import Drivers
from xhhh4.design.design import Design
from xhhh4.estimate.objective.histogram import count_histogram
from xhhh4.estimate.objective.shocks import ShockSums
from xhhh4.estimate.objective.system import System
from xhhh4.families.cells import POISSON_SIZE, add_saturated
from xhhh4.kernels.determinant import Forms, Spread, determinant_pass
from xhhh4.kernels.family import Family
from xhhh4.kernels.likelihood import Cells, Scratch, Sums, likelihood_pass
from xhhh4.kernels.rates import Basis
from xhhh4.runtime import map_blocks, unit_blocks


class Point(NamedTuple):
    theta: np.ndarray
    loglik: float
    score: np.ndarray
    #: On the system's pattern.
    information: np.ndarray


class Likelihood:
    def __init__(self, design: Design, system: System, used: np.ndarray) -> None:
        self.design, self.system, self.used = design, system, used
        self.passes = 0
        self.nobs = int(np.count_nonzero(used))
        self._last: tuple[bytes, Drivers, Cells] | None = None
        times = np.flatnonzero(used.any(0))
        self.start, self.stop = int(times[0]), int(times[-1]) + 1
        self._predictors, self._channels = (each.size for each in design.channels)
        self._blocks = unit_blocks(len(used), self.stop - self.start)
        self._adjoints = np.zeros((2, *(used.shape if design.transmission.start else (0, 0))))
        self._histogram = count_histogram(design, used)
        shocked = bool(design.parameters.shock_series)
        self._shocks = ShockSums(design, system, self.start, self.stop) if shocked else None
        # Every pass overwrites these, which spares small problems most of their overhead.
        self._flat, self._sums = self._empty_sums()
        self._only_scratch = self._scratch()

    @cached_property
    def unit_totals(self) -> np.ndarray:
        return np.einsum("it,it->i", self.design.transmission.counts, self.used)

    def evaluate(self, theta: np.ndarray) -> Point:
        parameters, system = self.design.parameters, self.system
        score, information = self._gathered(self._flat, self._run_pass(theta, False, self._sums))
        loglik = float(np.add.reduce(self._sums.loglik))
        if parameters.overdisp_group is None:
            loglik += self._poisson_constant
        else:
            first, diagonal = parameters.overdisp.start, system.pattern.diagonal
            loglik += add_saturated(*self._histogram, first, theta, diagonal, score, information)
        if system.extra_place.size:
            bends = self._drivers(theta)[0].curvature(self._adjoints)
            information[system.extra_place] -= bends[system.extra_pairs]
        if (priors := system.priors).place.size:
            loglik += priors.log_density(theta)
            score[priors.place] += priors.slope(theta)
            information[system.pattern.diagonal[priors.place]] += priors.precision
        if not math.isfinite(np.add.reduce(information)):
            loglik = np.nan
        return Point(theta, loglik, score, information)

    @cached_property
    def _poisson_constant(self) -> float:
        size, place, unused = np.log([POISSON_SIZE]), np.zeros(1, np.int64), np.zeros(1)
        return add_saturated(*self._histogram, 0, size, place, unused, unused)

    def gram(self, theta: np.ndarray) -> tuple[np.ndarray, Sums, np.ndarray]:
        """The sums of a metric pass, flat and by name, and X'X on the pattern."""
        flat, sums = self._empty_sums()
        return flat, sums, self._gathered(flat, self._run_pass(theta, True, sums))[1]

    def totals(self, theta: np.ndarray) -> np.ndarray:
        """On (predictor, unit): each part of the mean, or the odds of an extra zero, summed."""
        sums = self._empty_sums()[1]
        self._run_pass(theta, True, sums)
        return sums.totals

    def _empty_sums(self) -> tuple[np.ndarray, Sums]:
        flat, pooled, own = self.system.local_sums()
        units = len(self.used)
        totals = np.zeros((self._predictors, units))
        return flat, Sums(np.zeros(units), own, pooled, self._adjoints, totals)

    def _run_pass(self, theta: np.ndarray, metric: bool, sums: Sums) -> Any:
        """Fills `sums`, and returns the pooled sums of any shocks."""
        self.passes += 1
        inputs = (*self._inputs(theta), metric, self.start)
        if self._shocks is not None:
            self._shocks.begin()
        elif len(self._blocks) == 1:
            # A metric pass overwrites parts that the others rely on.
            scratch = self._scratch() if metric else self._only_scratch
            return likelihood_pass(*inputs, *self._blocks[0], scratch, sums, None)

        def run_block(first: int, last: int) -> tuple[np.ndarray, Any]:
            block_sums = sums._replace(pooled=np.zeros(sums.pooled.shape))
            shocks = None if self._shocks is None else self._shocks.inputs(theta)
            likelihood_pass(*inputs, first, last, self._scratch(), block_sums, shocks)
            return block_sums.pooled, 0 if shocks is None else shocks.pooled

        sums.pooled[:], of_shocks = map(sum, zip(*map_blocks(run_block, self._blocks)))
        return of_shocks

    def _gathered(self, flat: np.ndarray, of_shocks: Any) -> tuple[np.ndarray, np.ndarray]:
        score, information = self.system.gather(flat)
        if self._shocks is not None:
            self._shocks.add(of_shocks, score, information)
        return score, information

    def determinant_gradient(self, theta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """Of log|F + P| over the random effects, given that matrix's inverse on the pattern."""
        parameters, inputs, sums = self.design.parameters, self._inputs(theta), self._shocks
        local = np.zeros((parameters.units, parameters.slots))
        place, present = self.system.effect_pairs
        spread = Spread(self.system.random_predictors, inverse[place] * present)
        shocks, more = (None, None) if sums is None else (sums.inputs(theta), sums.spread(inverse))

        def run_block(first: int, last: int) -> Any:
            space = self._scratch(), Forms.empty(self._predictors, self.stop - self.start)
            own = None if more is None else more._replace(gradient=more.gradient.copy())
            determinant_pass(*inputs, spread, self.start, first, last, *space, local, shocks, own)
            return 0 if own is None else own.gradient

        of_shocks: Any = sum(map_blocks(run_block, self._blocks))
        gradient = parameters.pull_back(local)
        if sums is not None:
            sums.add_gradient(of_shocks, gradient)
        return gradient

    def _drivers(self, theta: np.ndarray) -> tuple[Drivers, Cells]:
        """The last ones are kept, since several passes in a row often share them."""
        transmission = self.design.transmission
        extras = theta[self.design.parameters.transmission]
        if self._last is None or self._last[0] != extras.tobytes():
            self._last = None  # frees the memory first
            ar, ne, _, delay = drivers = transmission.evaluate(extras)
            values, slopes = (ar[0], ne[0]), (ar[1:], ne[1:])
            cells = Cells(
                transmission.counts, self.used, *self.design.channels, values, slopes, delay
            )
            self._last = extras.tobytes(), drivers, cells
        return self._last[1:]

    def _inputs(self, theta: np.ndarray) -> tuple[Family, Basis, Cells, np.ndarray]:
        design, cells = self.design, self._drivers(theta)[1]
        return design.family(theta), design.basis, cells, design.parameters.coefficients(theta)

    def _scratch(self) -> Scratch:
        return Scratch.empty(self._predictors, self._channels, self.stop - self.start)
