"""The likelihood of a design with `reporting`, on the sparse system."""

import numpy as np

from xhhh4.design.deferred import BlockBases
from xhhh4.design.design import Design
from xhhh4.estimate.objective.system import System
from xhhh4.kernels.rates import NE
from xhhh4.reporting.filter import Space
from xhhh4.reporting.likelihood import ReportsLikelihood, Slots
from xhhh4.reporting.local_sums import EXPECTED, NO_INFORMATION, OBSERVED
from xhhh4.runtime import unit_blocks


class ReportedPass:
    """Takes the place of `kernels.likelihood_pass`. Its information is only an approximation."""

    def __init__(self, design: Design, system: System, used: np.ndarray, bases: BlockBases) -> None:
        self._design, self._system, self._space = design, system, Space()
        self._stop = int(np.flatnonzero(used.any(0))[-1]) + 1
        self._used = np.ascontiguousarray(used[:, : self._stop].T, float)
        blocks, basis = unit_blocks(len(used), self._stop), design.basis
        every = np.ones(basis.own.size, dtype=bool)
        self._slots = Slots(design.channels[0], blocks, bases.of, basis.bounds, basis.own, every)

    def evaluate(self, theta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood less its constant, the score and the information."""
        found, system = self._at(theta), self._system
        value, (score, matrix) = found.value(), self._gathered(found, self._slots, OBSERVED)
        if system.extra_place.size:
            matrix[system.extra_place] -= found.weights_bend()[system.extra_pairs]
        return value, score, matrix

    def score(self, theta: np.ndarray) -> np.ndarray:
        (found := self._at(theta)).value()
        return self._gathered(found, self._slots, NO_INFORMATION)[0]

    def expected_information(self, theta: np.ndarray, among_effects: bool = False) -> np.ndarray:
        """With `among_effects`, the entries of other variables mean nothing."""
        slots = self._slots
        if among_effects:
            random = [block.slot for block in self._design.parameters.random_blocks]
            slots = slots._replace(wanted=np.isin(np.arange(slots.own.size), random))
        return self._gathered(self._at(theta), slots, EXPECTED)[1]

    def _at(self, theta: np.ndarray) -> ReportsLikelihood:
        rates = self._design.rates(theta, 0, self._stop)
        filtered = self._design.filtered(theta, rates, self._space)
        return ReportsLikelihood(filtered, rates[NE], self._used, self._space)

    def _gathered(
        self, found: ReportsLikelihood, slots: Slots, information: int
    ) -> tuple[np.ndarray, np.ndarray]:
        flat, pooled, own = self._system.local_sums()
        found.add_sums(slots, information, pooled, own)
        return self._system.gather(flat)
