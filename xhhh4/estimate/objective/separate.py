"""The log-likelihoods of a design's units, as separate series with parameters of their own."""

from typing import NamedTuple

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.objective.histogram import tally
from xhhh4.estimate.objective.priors import Priors
from xhhh4.families import family_of
from xhhh4.families.cells import POISSON_SIZE, saturated_by_group
from xhhh4.kernels.likelihood import Cells, Scratch, Sums, likelihood_pass

# A call of the kernel costs as much as this many series that are not asked for.
_SERIES_PER_CALL = 3


class Points(NamedTuple):
    """Of some series, which lie on the first axis."""

    theta: np.ndarray
    loglik: np.ndarray
    score: np.ndarray
    information: np.ndarray


class SeparateLikelihoods:
    """For a design whose units share all blocks, and have neither links nor random effects."""

    def __init__(self, design: Design, used: np.ndarray, priors: Priors) -> None:
        parameters, transmission = design.parameters, design.transmission
        self._design, self.priors, self.used = design, priors, used
        self._basis = design.basis._replace(own=np.arange(parameters.slots))
        #: On (slot, parameter): from a series' parameters to its coefficients.
        self.to_slots = np.zeros((parameters.slots, parameters.size))
        for block in parameters.blocks:
            self.to_slots[block.slot, block.index[0]] += block.weight[0]
        ar, ne, _, delay = transmission.evaluate(np.empty(0))
        values, slopes = (ar[0], ne[0]), (ar[1:], ne[1:])
        self._cells = Cells(transmission.counts, used, *design.channels, values, slopes, delay)
        times = np.flatnonzero(used.any(0))
        self._start = int(times[0])
        self._shape = (*(each.size for each in design.channels), int(times[-1]) + 1 - self._start)
        self._histogram = tally(transmission.counts, used, np.arange(len(used)))
        units, slots = len(used), parameters.slots
        self._sums = Sums(
            np.zeros(units),
            np.zeros((units, slots, slots + 1)),
            np.zeros((slots, slots + 1)),
            np.zeros((2, 0, 0)),
            np.zeros((len(design.kinds), units)),
        )

    def gram(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For all series at one vector: X'X on (series, slot, slot), and the summed means."""
        everyone = np.arange(len(self.used))
        self._run_pass(np.tile(theta, (everyone.size, 1)), everyone, True)
        return self._sums.own[..., :-1].copy(), self._sums.totals.T.copy()

    def evaluate(self, theta: np.ndarray, series: np.ndarray) -> Points:
        """At a row of `theta` for each of these series, which are ascending."""
        sizes = self._run_pass(theta, series, False)
        saturated = np.zeros((sizes.size, 3))
        saturated_by_group(*self._histogram, sizes, saturated)
        own, saturated = self._sums.own[series], saturated[series]
        loglik = self._sums.loglik[series] + saturated[:, 0]
        score = own[..., -1] @ self.to_slots
        information = self.to_slots.T @ own[..., :-1] @ self.to_slots
        if self._design.parameters.overdisp_group is not None:
            score[:, -1] += saturated[:, 1]
            information[:, -1, -1] += saturated[:, 2]
        place, mean, precision = self.priors
        loglik += self.log_prior(theta)
        score[:, place] += precision * (mean - theta[:, place])
        information[:, place, place] += precision
        loglik[~np.isfinite(information.sum((1, 2)))] = np.nan
        return Points(theta, loglik, score, information)

    def log_prior(self, theta: np.ndarray) -> np.ndarray:
        place, mean, precision = self.priors
        return np.asarray(-0.5 * (theta[:, place] - mean) ** 2 @ precision)

    def _run_pass(self, theta: np.ndarray, series: np.ndarray, metric: bool) -> np.ndarray:
        """Fill the sums of these series. Returns their sizes, and NaN for the others."""
        coefficients = np.zeros((len(self.used), len(self.to_slots)))
        coefficients[series] = theta @ self.to_slots.T
        has_size = self._design.parameters.overdisp_group is not None
        overdisp, sizes = np.zeros(len(self.used)), np.full(len(self.used), np.nan)
        overdisp[series] = np.exp(-theta[:, -1]) if has_size else 0
        sizes[series] = np.exp(theta[:, -1]) if has_size else POISSON_SIZE
        family, scratch = family_of(self._design.formulas, overdisp), Scratch.empty(*self._shape)
        inputs = family, self._basis, self._cells, coefficients, metric, self._start
        for run in np.split(series, np.flatnonzero(np.diff(series) > _SERIES_PER_CALL) + 1):
            likelihood_pass(*inputs, int(run[0]), int(run[-1]) + 1, scratch, self._sums, None)
        return sizes
