"""The log-likelihood of the reports, with its derivatives in each unit's local coefficients."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhhh4.kernels.rates import AR, Basis
from xhhh4.reporting.filter import Filtered, Space
from xhhh4.reporting.local_sums import Derivatives, Work, local_sums
from xhhh4.reporting.sweeps import WORK_ROWS, sweep_backwards
from xhhh4.runtime import map_blocks


class Slots(NamedTuple):
    """How a design's coefficients reach the cells."""

    #: Per predictor, one of AR, NE and END.
    kinds: np.ndarray
    #: Ranges of units, and what gives the basis of each.
    blocks: Sequence[tuple[int, int]]
    basis_of: Callable[[int, int], Basis]
    #: As `Basis` has them.
    bounds: np.ndarray
    own: np.ndarray
    #: A mask of the slots whose sums are needed.
    wanted: np.ndarray


class ReportsLikelihood:
    """At one vector of parameters."""

    def __init__(
        self, filtered: Filtered, ne_rate: np.ndarray, used: np.ndarray, space: Space
    ) -> None:
        """`ne_rate` is on (unit, time). `used` is on (time, unit), and 1 in the fitted cells."""
        self._filtered, self._ne_rate, self._used = filtered, ne_rate, used
        times, units = used.shape
        self._curvatures = space.array("curvatures", times, 3, units)
        self._adjoints = space.array("adjoints", 3, times, units)

    def value(self) -> float:
        """The log-likelihood, less that of Poisson counts at their own means.

        The score and the observed information need this to have run.
        """
        chain, states, _ = self._filtered
        work = np.zeros((WORK_ROWS, self._used.shape[1])), self._curvatures, self._adjoints
        return sweep_backwards(chain, states, self._used, *work)

    def add_sums(self, slots: Slots, information: int, pooled: np.ndarray, own: np.ndarray) -> None:
        """Add the score and an information to zeros in the layout of `kernels.likelihood.Sums`."""
        chain, states, _ = self._filtered
        arrays = (
            self._curvatures,
            self._adjoints,
            self._used,
            slots.kinds,
            slots.wanted,
            self._by_weights(slots),
        )
        found, rows = Derivatives(*arrays), np.flatnonzero(slots.own >= 0)

        def run_block(first: int, last: int) -> np.ndarray:
            work = Work.empty(slots.bounds.size - 1, slots.own.size, last - first)
            local_sums(slots.basis_of(first, last), chain, states, found, information, first, work)
            for row, k in enumerate(rows):
                own[first:last, row] = work.own[k].T
                own[first:last, row, k + 1 : -1] = work.own[k + 1 :, k].T
            return work.pooled

        pooled += sum(map_blocks(run_block, slots.blocks))
        pooled[:, :-1] += np.tril(pooled[:, :-1], -1).T

    def weights_bend(self) -> np.ndarray:
        """What the weights' second derivatives add to those of the log-likelihood in the means."""
        weights, ne = self._filtered.weights, self._carried_ne
        assert weights is not None
        return weights.curvature(self._to_end(ne * self._adjoints[0].T), self._before(0))

    def _by_weights(self, slots: Slots) -> np.ndarray:
        """The derivatives of each cell's mean and V in the parameters of the weights."""
        chain, _, weights = self._filtered
        times, units = chain.counts.shape
        if (
            weights is None
            or not weights.parameters
            or not slots.wanted[slots.bounds[slots.kinds.size]]
        ):
            return np.empty((2, 0, times, units))
        ne, variances = self._carried_ne, self._before(1)
        of_means = ne * weights.inflow(self._before(0))[1:, :, :times]
        of_variances = ne * ne * weights.squared().inflow(variances)[1:, :, :times]
        if (loops := weights.on_diagonal()[1:, :, :times]).any():
            of_variances += 2 * chain.rates[AR].T * ne * variances[:, :times] * loops
        return np.array([of_means.swapaxes(1, 2), of_variances.swapaxes(1, 2)], order="C")

    @cached_property
    def _carried_ne(self) -> np.ndarray:
        return np.where(self._filtered.chain.carried.T > 0, self._ne_rate, 0.0)

    def _before(self, moment: int) -> np.ndarray:
        """The means or the variances of the true counts before each time, on (unit, time)."""
        return self._to_end(self._filtered.states.true[moment, :-1].T)

    def _to_end(self, values: np.ndarray) -> np.ndarray:
        """Padded with zeros up to the last time of the weights."""
        weights = self._filtered.weights
        padded = np.zeros((len(values), max(values.shape[1], weights.times if weights else 0)))
        padded[:, : values.shape[1]] = values
        return padded
