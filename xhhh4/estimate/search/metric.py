"""The geometry of a design, X'X: the length of steps, collinear terms, and start values.

Measuring a step by how far it moves the linear predictors makes the whole iteration indifferent to
the scale and origin of covariates.
"""

import math
from collections.abc import Sequence

import numpy as np

from xhhh4.estimate.objective.likelihood import Likelihood
from xhhh4.estimate.objective.penalty import RandomStructure
from xhhh4.kernels.linear import largest_form
from xhhh4.kernels.rates import ZI
from xhhh4.linear.sparse import Factor

# Of an extra zero: far from the plateaus where there are none and where there is nothing else.
_START_ODDS = 0.25
# Where an overdispersion is let go again after it has vanished.
_SMALL_OVERDISP = 0.01


class Metric:
    def __init__(
        self,
        likelihood: Likelihood,
        structure: RandomStructure,
        theta: np.ndarray,
        signs: np.ndarray,
    ) -> None:
        """`theta` is where start values set out from; `signs` is 0 for fixed parameters."""
        self._likelihood, self._origin = likelihood, theta
        system, basis = likelihood.system, likelihood.design.basis
        self._parameters = system.parameters
        self._flat, self._sums, self.matrix = likelihood.gram(theta)
        extras = basis.bounds[len(likelihood.design.formulas) :][
            : likelihood.design.transmission.reach.size
        ]
        plain = self._sums.pooled[extras, extras]
        self._sums.pooled[extras, extras] = plain * likelihood.design.transmission.reach**2
        diagonal = system.pattern.diagonal
        self.matrix[diagonal[self._parameters.transmission]] = self._sums.pooled[extras, extras]
        # A prior tells a parameter from all others, as one cell of its own would.
        self.matrix[diagonal[system.priors.place]] += 1
        # Effects by period start at 0, and cannot be collinear with anything.
        self._timeless = np.where(self._parameters.by_period, 0.0, signs)
        self._by_period = np.flatnonzero(self._parameters.by_period & (self.matrix[diagonal] > 0))
        # A prior worth a tenth of a unit's cells tells random effects from their mean.
        self._regular = structure.independent(
            np.sqrt(10 / (likelihood.stop - likelihood.start))
        ).added_to(self.matrix)
        factor = system.pattern.factorise(self._regular, self._timeless, drop=True)
        assert factor is not None
        self.factor = factor
        #: Parameters that the data cannot tell from others.
        self.aliased = np.isinf(factor.pivots) & (self._timeless > 0)
        self.signs = np.where(self.aliased, 0.0, signs)

        gram = self._sums.pooled[:, :-1].copy()
        own = self._sums.own.sum(0)[:, :-1]
        gram[system.own_slots], gram[:, system.own_slots] = own, own.T
        constants = np.repeat(basis.bounds[:-1], np.diff(basis.bounds))
        cells = np.diag(gram).copy()
        cells[extras] = plain
        self._gram = gram / np.maximum(cells[constants], 1)

    def length(self, step: np.ndarray) -> float:
        """The root mean square change of the predictors, in the unit where it is largest."""
        length = math.sqrt(largest_form(self._parameters.coefficients(step), self._gram))
        if not self._by_period.size:
            return length
        return max(length, float(np.abs(step[self._by_period]).max()))

    def deviation(self, step: np.ndarray, channel: int) -> float:
        """The standard deviation, over the cells, of the change in one predictor."""
        slots = slice(*self._likelihood.design.basis.bounds[channel : channel + 2])
        change, gram = self._parameters.coefficients(step)[:, slots], self._gram[slots, slots]
        square, mean = (change @ gram * change).sum(1).mean(), (change @ gram[0]).mean()
        return math.sqrt(max(square - mean**2, 0))

    def positive_factor(self, matrix: np.ndarray, signs: np.ndarray) -> tuple[Factor, float]:
        """The factor of an information matrix, and the damping that it needed."""
        damping = 0.0
        while damping < np.inf:
            factor = self.factor.pattern.factorise(matrix + damping * self.matrix, signs)
            if factor is not None:
                return factor, damping
            damping = 10 * damping or 1e-16
        raise FloatingPointError("the information matrix overflowed")

    def partners(self, aliased: int) -> np.ndarray:
        """The parameters whose columns make up that of an aliased one."""
        pattern = self._likelihood.system.pattern
        column = pattern.multiply(self.matrix, (np.arange(self.signs.size) == aliased) * 1.0)
        norms = np.sqrt(self.matrix[pattern.diagonal])
        return np.flatnonzero(np.abs(self.factor.solve(column)) * norms > 1e-5 * norms[aliased])

    def start(self, shares: Sequence[float], held: np.ndarray) -> np.ndarray:
        """Parameters at which ar, ne and end explain these shares of each unit's cases.

        They are the least-squares fit to constant log rates; those in the mask `held` stay.
        """
        factor = self.factor
        if (held & (self.signs != 0)).any():
            factor = self.factor_without(held)
        return self._origin + self.levelling(shares, self._sums.totals, factor)

    def even_start(self) -> np.ndarray:
        """Parameters far from any plateau: each component explains as much as the others."""
        theta = self.start((1.0, 1.0, 1.0), np.zeros(self.signs.size, dtype=bool))
        theta[self._parameters.overdisp] = -np.log(_SMALL_OVERDISP)
        return theta

    def factor_without(self, held: np.ndarray) -> Factor:
        factor = self.factor.pattern.factorise(
            self._regular, self._timeless * ~(held | self.aliased), drop=True
        )
        return factor or self.factor

    def levelling(self, shares: Sequence[float], totals: np.ndarray, factor: Factor) -> np.ndarray:
        """The step after which the components, which now sum to `totals`, have these shares."""
        likelihood, sums = self._likelihood, self._sums
        system, design = likelihood.system, likelihood.design
        target = np.zeros((self._parameters.units, self._parameters.slots))
        whole = sum(shares[kind] for kind in design.kinds if kind != ZI)
        for c, kind in enumerate(design.kinds):
            reach = totals[c]
            if kind == ZI:
                cases = _START_ODDS * likelihood.used.sum(1)
            else:
                cases = likelihood.unit_totals * shares[kind] / whole
            overall = (cases.sum() + 0.5) / reach.sum() if 0 < reach.sum() < np.inf else 1.0
            constant = design.basis.bounds[c]
            differs = design.basis.own[constant] >= 0 and np.isfinite(reach).all()
            target[:, constant] = np.log(
                (cases + 1) / (reach + 1 / overall) if differs else overall
            )
        sums.own[..., -1] = np.einsum("iuk,ik->iu", sums.own[..., :-1], target)
        sums.pooled[:, -1] = sums.pooled[:, :-1] @ target[0] + np.einsum(
            "iuk,iu->k", sums.own[..., :-1], target[:, system.own_slots]
        )
        step = factor.solve(system.gather(self._flat)[0])
        step[self._parameters.multipliers] = 0
        return step
