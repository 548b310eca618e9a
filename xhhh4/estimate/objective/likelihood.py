"""The log-likelihood of a design on chosen cells, with its score and observed information."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xhhh4.coupling.drivers import Drivers
from xhhh4.design.deferred import BlockBases
from xhhh4.design.design import Design
from xhhh4.estimate.objective.histogram import count_histogram
from xhhh4.estimate.objective.products import with_factors
from xhhh4.estimate.objective.reported import ReportedPass
from xhhh4.estimate.objective.system import System
from xhhh4.families.cells import POISSON_SIZE, add_saturated
from xhhh4.kernels.determinant import Forms, determinant_pass
from xhhh4.kernels.likelihood import Cells, Scratch, Sums, likelihood_pass
from xhhh4.kernels.products import Products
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
        self._bases = BlockBases(design.basis, design.deferred)
        self._adjoints = np.zeros((2, *(used.shape if design.transmission.start else (0, 0))))
        self._histogram = count_histogram(design, used)
        #: What takes the place of the usual pass, if cases go unreported.
        self.reported: ReportedPass | None = None
        self._transmission = design.transmission
        if (reports := design.reports) is not None:
            self.reported = ReportedPass(design, system, used, self._bases)
            # For the metric and for start values. After a count of 0 there may still be cases.
            guessed = reports.scaled_up + (1 - np.nan_to_num(reports.probability)) / 2
            self._transmission = design.transmission.on_counts(guessed)
        self._products = system.routes and system.routes.jobs.empty()
        # Every pass overwrites these, which spares small problems most of their overhead.
        self._flat, self._sums = self._empty_sums()
        self._only_scratch = self._scratch()

    @property
    def is_approximate(self) -> bool:
        """Whether the information is. The log-likelihood and the score are always exact."""
        return self.reported is not None

    @cached_property
    def unit_totals(self) -> np.ndarray:
        reports = self.design.reports
        counts = self._transmission.counts if reports is None else reports.scaled_up
        return np.einsum("it,it->i", counts, self.used)

    def evaluate(self, theta: np.ndarray) -> Point:
        system = self.system
        if self.reported is None:
            loglik, score, information = self._of_complete_counts(theta)
        else:
            self.passes += 1
            loglik, score, information = self.reported.evaluate(theta)
            loglik += self._poisson_constant
        if (priors := system.priors).place.size:
            loglik += priors.log_density(theta)
            score[priors.place] += priors.slope(theta)
            information[system.pattern.diagonal[priors.place]] += priors.precision
        if not math.isfinite(np.add.reduce(information)):
            loglik = np.nan
        return Point(theta, loglik, score, information)

    def _of_complete_counts(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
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
        return loglik, score, information

    def score(self, theta: np.ndarray) -> np.ndarray:
        """That of `evaluate`, without the work for an information that `is_approximate`."""
        assert self.reported is not None
        score, priors = self.reported.score(theta), self.system.priors
        score[priors.place] += priors.slope(theta)
        return score

    def expected_information(self, point: Point) -> np.ndarray:
        """On the pattern, and never negative. That of the overdispersion is the observed one."""
        system, diagonal = self.system, self.system.pattern.diagonal
        if self.reported is None:
            products = self._run_pass(point.theta, False, self._sums, True)
            information = self._gathered(self._flat, products)[1]
        else:
            information = self.reported.expected_information(point.theta)
        information[diagonal[system.priors.place]] += system.priors.precision
        if self.reported is None:
            sizes = diagonal[self.design.parameters.overdisp]
            information[sizes] = np.abs(point.information[sizes])
        return information

    @cached_property
    def _poisson_constant(self) -> float:
        size, place, unused = np.log([POISSON_SIZE]), np.zeros(1, np.int64), np.zeros(1)
        counts, repeats, groups = self._histogram
        return add_saturated(counts, repeats, 0 * groups, 0, size, place, unused, unused)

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

    def _run_pass(
        self, theta: np.ndarray, metric: bool, sums: Sums, in_expectation: bool = False
    ) -> Products | None:
        """Fill `sums`, and return those by period if there are any."""
        self.passes += 1
        family, products = self.design.family(theta), self._products
        inputs = *self._inputs(theta, in_expectation), metric, self.start
        if products is not None:
            products = with_factors(products, self.design, theta, slice(self.start, self.stop))
            products.own[:] = products.pooled[:] = 0
        if len(self._blocks) == 1:
            # A metric pass overwrites parts that the others rely on.
            scratch = self._scratch() if metric else self._only_scratch
            basis = self._bases.of(*self._blocks[0])
            likelihood_pass(family, basis, *inputs, *self._blocks[0], scratch, sums, products)
            return products

        def run_block(first: int, last: int) -> tuple[np.ndarray, Any]:
            block_sums = sums._replace(pooled=np.zeros(sums.pooled.shape))
            own = products and products._replace(pooled=products.pooled.copy())
            basis = self._bases.of(first, last)
            likelihood_pass(family, basis, *inputs, first, last, self._scratch(), block_sums, own)
            return block_sums.pooled, own.pooled if own else 0

        sums.pooled[:], by_period = map(sum, zip(*map_blocks(run_block, self._blocks)))
        return products and products._replace(pooled=np.asarray(by_period))

    def _gathered(
        self, flat: np.ndarray, products: Products | None
    ) -> tuple[np.ndarray, np.ndarray]:
        score, information = self.system.gather(flat)
        if products and (routes := self.system.routes):
            routes.matrix.add_to(information, products)
            routes.score.add_to(score, products)
        return score, information

    def determinant_gradient(
        self, theta: np.ndarray, inverse: np.ndarray, in_expectation: bool = False
    ) -> np.ndarray:
        """Of log|F + P| over the random effects, given that matrix's inverse on the pattern."""
        assert not self.is_approximate
        parameters, routes, products = self.design.parameters, self.system.spread_routes, None
        family = self.design.family(theta)
        inputs = *self._inputs(theta, in_expectation), self.system.spread(inverse), self.start
        local = np.zeros((parameters.units, parameters.slots))
        if routes is not None:
            times = slice(self.start, self.stop)
            products = with_factors(routes.jobs.empty(), self.design, theta, times)
            routes.matrix.take_from(inverse, products)

        def run_block(first: int, last: int) -> Any:
            space = self._scratch(), Forms.empty(self._predictors, self.stop - self.start)
            own = products and products._replace(pooled=products.pooled.copy())
            determinant_pass(
                family, self._bases.of(first, last), *inputs, first, last, *space, local, own
            )
            return own.pooled if own else 0

        by_period = sum(map_blocks(run_block, self._blocks))
        gradient = parameters.pull_back(local)
        if routes and products:
            routes.score.add_to(gradient, products._replace(pooled=np.asarray(by_period)))
        return gradient

    def _drivers(self, theta: np.ndarray) -> tuple[Drivers, Cells]:
        """The last ones are kept, since several passes in a row often share them."""
        transmission = self._transmission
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

    def _inputs(self, theta: np.ndarray, in_expectation: bool) -> tuple[Cells, np.ndarray]:
        cells = self._drivers(theta)[1]
        cells = cells._replace(in_expectation=True) if in_expectation else cells
        return cells, self.design.parameters.coefficients(theta)

    def _scratch(self) -> Scratch:
        return Scratch.empty(self._predictors, self._channels, self.stop - self.start)
