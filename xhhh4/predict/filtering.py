"""What is known of the filtered series at each time, and paths that carry them on.

Their values at one time are called states.
The filter keeps a normal distribution, and updates it by Laplace's approximation at each time. It
never sees a later count, as the effects of a fit do.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xhhh4.design.design import Design
from xhhh4.families import with_overdisp
from xhhh4.kernels.family import Family
from xhhh4.kernels.rates import ZI
from xhhh4.predict.fitted import Fitted
from xhhh4.predict.history import with_given
from xhhh4.predict.unseen import Carried

# The filter begins where less than this is left of what it could have known earlier; the counts
# make it forget much faster still.
_FORGOTTEN, LONGEST_MEMORY = 1e-3, 60
_TOLERANCE, _MOST_STEPS = 1e-3, 30
_CELLS_AT_ONCE = 250_000


@dataclass(frozen=True)
class Beliefs:
    """Normal distributions of the states: on (..., series) and (..., series, series)."""

    mean: np.ndarray
    covariance: np.ndarray

    def __getitem__(self, rows: Any) -> "Beliefs":
        return Beliefs(self.mean[rows], self.covariance[rows])

    def carried_on(self, laws: np.ndarray) -> "Beliefs":
        """About the next time."""
        deviation, rho = laws.T
        covariance = np.outer(rho, rho) * self.covariance + np.diag(deviation**2)
        return Beliefs(rho * self.mean, covariance)

    def sampled(self, noise: np.ndarray) -> np.ndarray:
        """With standard normal `noise` on (..., series)."""
        return self.mean + (np.linalg.cholesky(self.covariance) @ noise[..., None])[..., 0]


def filtered(design: Design, theta: np.ndarray, laws: np.ndarray, first: int, stop: int) -> Beliefs:
    """About each time from `first`, which may be -1, given the counts up to and including it.

    `theta` has zeros for them.
    """
    deviation, rho = laws.T
    memory = np.log(_FORGOTTEN) / np.log(max(np.abs(rho).max(), _FORGOTTEN))
    begin = max(first - min(int(memory), LONGEST_MEMORY - 1), 0)
    parts, family = design.means(theta, begin, stop), design.family(theta)
    counts = design.frame.counts[:, begin:stop]
    beliefs = [Beliefs(np.zeros(rho.size), np.diag(deviation**2 / (1 - rho**2)))]
    for t in range(stop - begin):
        before = beliefs[-1].carried_on(laws)
        beliefs.append(_updated(design, family, parts[..., t], counts[None, :, t], before)[0])
    return _stacked(beliefs[first - begin + 1 :])


def _stacked(beliefs: list[Beliefs]) -> Beliefs:
    return Beliefs(np.array([b.mean for b in beliefs]), np.array([b.covariance for b in beliefs]))


def _updated(
    design: Design,
    family: Family,
    parts: np.ndarray,
    counts: np.ndarray,
    before: Beliefs,
    guess: np.ndarray | None = None,
) -> Beliefs:
    """By each row of one time's `counts` on (row, unit), setting out from a `guess` of the mean."""
    at = ~np.isnan(parts.sum(0)) & (parts[:ZI].sum(0) > 0) & ~np.isnan(counts).all(0)
    if not at.any():
        return _stacked([before] * len(counts))
    cells = _Cells(with_overdisp(family, family.overdisp[at]), parts[:, at], design.series_by_kind)
    guess = before.mean if guess is None else guess
    slabs = np.array_split(counts[:, at], 1 + counts.size // _CELLS_AT_ONCE)
    found = [cells.updated(slab, before, guess) for slab in slabs if slab.size]
    return Beliefs(*map(np.concatenate, zip(*found)))


def before_paths(
    fitted: Fitted, design: Design, first: int, start: int, given: np.ndarray | None
) -> tuple[Beliefs, Beliefs]:
    """About the times from `first` up to the last before `start`; and that one, by `given` sample.

    Where the given counts differ by sample, each has its own last counts, and shares the mean of
    the earlier ones.
    """
    laws, begin = fitted.laws, max(min(first, start - 2), -1)
    if given is not None and start:
        design, given = with_given(design, start, given)
    theta = Carried(fitted, design).theta(fitted.theta)
    known = filtered(design, theta, laws, begin, start)
    earlier = known[first - begin : -1]
    if given is None or len(given) == 1 or not start:
        return earlier, known[-1:]
    parts, family = design.means(theta, start - 1, start)[..., 0], design.family(theta)
    before = known[-2].carried_on(laws)
    return earlier, _updated(design, family, parts, given[:, -1], before, known.mean[-1])


@dataclass(frozen=True)
class _Cells:
    """The units at one time."""

    family: Family
    parts: np.ndarray
    series: np.ndarray

    def updated(
        self, counts: np.ndarray, before: Beliefs, guess: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Means and covariances for each row of counts, by Newton's method on all rows at once."""
        precision, now = np.linalg.inv(before.covariance), np.tile(guess, (len(counts), 1))
        informations, moving = np.empty((*now.shape, guess.size)), np.arange(len(now))
        for _ in range(_MOST_STEPS):
            slope, bend = self._derivatives(now[moving], counts[moving])
            sizes, axes = np.linalg.eigh(bend)
            # The likelihood need not be concave, but counts cannot take knowledge away.
            information = precision + (axes * np.maximum(sizes, 0)[:, None]) @ axes.swapaxes(1, 2)
            gradient = slope - (now[moving] - before.mean) @ precision
            step = np.linalg.solve(information, gradient[..., None])[..., 0]
            now[moving] += step / np.maximum(1.0, 2 * np.abs(step).max(1, keepdims=True))
            informations[moving] = information
            moving = moving[(step * gradient).sum(1) >= _TOLERANCE]
            if not moving.size:
                break
        return now, np.linalg.inv(informations)

    def _derivatives(self, states: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per row: the log-likelihood's slope in the states, and its negative curvature."""
        moves = self.series == np.arange(states.shape[1])[:, None]
        factors = np.exp(states @ moves)
        mean = factors @ self.parts[:ZI]
        # On (row, series, unit): the derivative of the mean, which is its second derivative too.
        own = (factors[:, None] * moves) @ self.parts[:ZI]
        slope, curvature = self.family.mean_derivatives(counts, mean, self.parts[-1])
        slopes = np.einsum("rsi,ri->rs", own, slope)
        bend = np.einsum("rsi,rti->rst", own * curvature[:, None], own)
        return slopes, bend - slopes[..., None] * np.eye(states.shape[1])


def traced_back(
    later: np.ndarray, earlier: Beliefs, last: Beliefs, laws: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """The states of a run-up, each drawn given the next.

    On (sample, step, series), like the standard normal `noise`. `later` follows the `last` step.
    """
    states, steps = np.empty(noise.shape), noise.shape[1]
    for t in reversed(range(steps)):
        now = last if t == steps - 1 else earlier[t]
        ahead, shared = now.carried_on(laws), now.covariance * laws[:, 1]
        gain = shared @ np.linalg.inv(ahead.covariance)
        mean = now.mean + (gain @ (later - ahead.mean)[..., None])[..., 0]
        given_later = Beliefs(mean, now.covariance - gain @ shared.swapaxes(-1, -2))
        states[:, t] = later = given_later.sampled(noise[:, t])
    return states


def carried_on(first: np.ndarray, laws: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """On (sample, step, series), like the standard normal `noise`, from the `first` step's."""
    deviation, rho = laws.T
    states = noise * deviation
    states[:, 0] = first
    for t in range(1, noise.shape[1]):
        states[:, t] += rho * states[:, t - 1]
    return states
