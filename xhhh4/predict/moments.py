"""Exact means and covariances of paths (Held, Meyer and Bracher 2017)."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy

from xhhh4.errors import ModelError
from xhhh4.kernels.rates import END
from xhhh4.kernels.simulation import Dynamics
from xhhh4.predict.dynamics import epidemic_matrices, in_expectation, offspring
from xhhh4.reporting.draws import TrueCounts
from xhhh4.runtime import require_memory

_MOST_DENSE_UNITS = 1500
# Stationary moments are compared in rounds of at least this many steps, until they agree.
_ROUND, _MOST_ROUNDS, _AGREEMENT = 50, 400, 1e-10


class Step(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    #: The part of the variance that the past does not explain.
    innovation: np.ndarray


class Recursion:
    """Goes on step by step from known counts on (time, unit)."""

    def __init__(
        self,
        model: Dynamics,
        history: np.ndarray,
        keep_all: bool = False,
        first_variance: np.ndarray | None = None,
    ) -> None:
        """With a `first_variance`, the first step has that one, whatever the family says."""
        self._first_variance = first_variance
        self.model, self._excess = in_expectation(model)
        self._depth, self._units = model.lag_weights.shape[1], model.rates.shape[2]
        self._means, self._now, self._keep_all = history[-self._depth :], 0, keep_all
        crowded = model.flows.to_all or model.flows.targets.size > self._units**2 / 20
        self._dense = self._units <= _MOST_DENSE_UNITS or crowded or keep_all
        #: Cov(Y_s, Y_u) for s >= u; unless all are kept, among the last `depth` steps.
        self.blocks: dict[tuple[int, int], Any] = {}

    def step(self, t: int) -> Step:
        """The next step, at the rates of the model's time t."""
        self._check_size()
        now, units = self._now, self._units
        ar, ne = epidemic_matrices(self.model, t)
        lagged = self.model.lag_weights @ self._means[::-1]
        mean = self.model.rates[END, t] + ar @ lagged[0] + ne @ lagged[1]
        matrices = (ar, ne.toarray() if self._dense and ne.nnz > units**2 / 20 else ne)
        oldest = 0 if self._keep_all else max(now - self._depth, 0)
        self.blocks |= {(now, u): self._with_mean(matrices, u) for u in range(oldest, now)}
        spread = self._with_mean(matrices, now)
        innovation = mean + self._excess[t] * (mean**2 + spread.diagonal())
        if not now and self._first_variance is not None:
            innovation = self._first_variance
        self.blocks[now, now] = spread + (np.diag if self._dense else scipy.sparse.diags_array)(
            innovation
        )
        if not self._keep_all:
            self.blocks = {
                key: block for key, block in self.blocks.items() if key[1] > now - self._depth
            }
        self._means, self._now = np.vstack([self._means[1:], mean]), now + 1
        return Step(mean, innovation + spread.diagonal(), innovation)

    def covariance(self, s: int, u: int) -> Any:
        return self.blocks[s, u] if s >= u else self.blocks[u, s].T

    def _with_mean(self, matrices: tuple[Any, Any], u: int) -> Any:
        """The covariance of this step's mean with the counts of step u."""
        now, shape = self._now, (self._units,) * 2
        result = np.zeros(shape) if self._dense else scipy.sparse.csr_array(shape)
        for matrix, weights in zip(matrices, self.model.lag_weights):
            lagged = [
                w * self.covariance(now - q - 1, u) for q, w in enumerate(weights[:now]) if w > 0
            ]
            if lagged:
                result = result + matrix @ sum(lagged[1:], lagged[0])
        return result

    def _check_size(self) -> None:
        units, depth, blocks = self._units, self._depth, self.blocks
        if self._dense:
            size = 0.0 if blocks else 8.0 * units**2 * ((depth + 1) * (depth + 2) / 2 + 4)
        else:
            # A step widens the covariance by the weights' reach on both sides.
            growth = 4 * (1 + self.model.flows.targets.size / units)
            held = sum(block.nnz for block in blocks.values())
            size = 48.0 * min(
                held * (growth if held <= units * len(blocks) else 4), depth * units**2
            )
        require_memory(size, "The covariance of these paths", "Use simulate(), or fewer times.")


def path_moments(
    model: Dynamics,
    history: np.ndarray,
    skipped: int,
    joint: bool,
    first_variance: np.ndarray | None = None,
    weights: np.ndarray | float = 1.0,
) -> dict[str, Any]:
    """After the first `skipped` steps: on (time, unit), of their weighted total, and jointly."""
    steps, units = model.rates.shape[1:]
    if joint:
        remedy = "Ask for fewer times, or use simulate()."
        require_memory(
            14.0 * (steps * units) ** 2, f"The covariance of {steps * units:,} cells", remedy
        )
    recursion = Recursion(model, history, joint, first_variance)
    means, variances, innovations = np.array([recursion.step(t) for t in range(steps)]).swapaxes(
        0, 1
    )
    in_total = np.zeros(means.shape)
    in_total[skipped:] = weights
    of_total = float((offspring(recursion.model, in_total) ** 2 * innovations).sum())
    result = {"predicted": means[skipped:], "variance": variances[skipped:], "of_total": of_total}
    if joint:
        covariance = result["covariance"] = np.empty((steps - skipped, units) * 2)
        for s, u in itertools.product(range(steps - skipped), repeat=2):
            covariance[s, :, u] = recursion.covariance(skipped + s, skipped + u)
    return result


def reported_moments(
    model: Dynamics, before: TrueCounts, shares: np.ndarray, joint: bool
) -> dict[str, Any]:
    """`path_moments` of the reports at the last times, whose `shares` are on (time, unit)."""
    # The uncertain counts before the path become a step of their own.
    rates, weights = np.pad(model.rates, ((0, 0), (1, 0), (0, 0))), model.flows.weights
    rates[END, 0] = before.mean[0]
    weights = weights if len(weights) == 1 else np.concatenate([weights[:1], weights])
    model = model._replace(rates=rates, flows=model.flows._replace(weights=weights))
    skipped, nothing = rates.shape[1] - len(shares), np.zeros(before.mean.shape)
    true = path_moments(model, nothing, skipped, joint, before.variance[0], shares)
    mean, variance = thinned(true["predicted"], true["variance"], shares)
    result = {"predicted": mean, "variance": variance}
    result["of_total"] = true["of_total"] + ((1 - shares) * mean).sum()
    if joint:
        covariance = true["covariance"] * shares[..., None, None] * shares
        np.fill_diagonal(covariance.reshape(mean.size, -1), variance.ravel())
        result["covariance"] = covariance
    return result


def thinned(mean: np.ndarray, variance: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The mean and the variance of the reports, from those of the true counts."""
    return np.array([shares * mean, shares * (shares * variance + (1 - shares) * mean)])


def stationary_moments(model: Dynamics) -> np.ndarray:
    """Means and variances on (2, time, unit), for a model over one period that repeats.

    Overdispersion can make a variance infinite where the mean is not.
    """
    period, units = model.rates.shape[1:]
    recursion = Recursion(model, np.zeros((model.lag_weights.shape[1], units)))
    times = list(range(period)) * -(-max(_ROUND, 3 * model.lag_weights.shape[1]) // period)
    last, rises = np.zeros((2, period, units)), []
    endless = None
    for _ in range(_MOST_ROUNDS):
        with np.errstate(all="ignore"):
            found = np.array([recursion.step(t)[:2] for t in times][-period:]).swapaxes(0, 1)
            settled = np.abs(found - last) <= _AGREEMENT * found
            rises.append((found - last).max((1, 2)))
        # From no cases, moments that have a limit rise by ever less.
        growing = (
            ~(np.diff(rises[-3:], axis=0) < 0).any(0) & (len(rises) > 5) & ~settled.all((1, 2))
        )
        if growing[0]:
            break
        if endless is None and growing[1]:
            endless = np.where(settled[1], found[1], np.inf)
        if settled[0].all() and (endless is not None or settled[1].all()):
            return np.array([found[0], found[1] if endless is None else endless])
        last = found
    raise ModelError(
        "The model is not stable, or nearly not: its moments go on growing, so it has no "
        "stationary ones. Look at max_eigenvalue(), or use moments() for given times."
    )
