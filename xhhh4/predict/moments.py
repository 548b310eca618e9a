"""Exact means and variances of a path (Held, Meyer and Bracher 2017)."""

from typing import Any

import numpy as np
import scipy

from xhhh4.kernels.simulation import Dynamics
from xhhh4.predict.dynamics import epidemic_matrices, in_expectation
from xhhh4.runtime import require_memory

_MOST_DENSE_UNITS = 1500


def path_moments(model: Dynamics, history: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Means and variances on (time, unit), and the variance of their grand total."""
    model, excess = in_expectation(model)
    steps, units = model.rates.shape[1:]
    depth = len(history)
    dense = units <= _MOST_DENSE_UNITS or model.targets.size > units**2 / 20
    means = np.concatenate([history, np.zeros((steps, units))])
    variances, innovations = np.zeros((2, steps, units))
    # Cov(Y_s, Y_u) for s >= u, both among the last `depth` times of the path.
    blocks: dict[tuple[int, int], Any] = {}

    def covariance(s: int, u: int) -> Any:
        return blocks[s, u] if s >= u else blocks[u, s].T

    def with_mean(t: int, matrices: tuple[Any, Any], u: int) -> Any:
        """Cov(mean_t, Y_u)."""
        result = np.zeros((units, units)) if dense else scipy.sparse.csr_array((units, units))
        for matrix, weights in zip(matrices, model.lag_weights):
            lagged = [w * covariance(t - q - 1, u) for q, w in enumerate(weights[:t]) if w > 0]
            if lagged:
                result = result + matrix @ sum(lagged[1:], lagged[0])
        return result

    for t in range(steps):
        _check_size(model, blocks, dense, min(depth, steps))
        ar, ne = epidemic_matrices(model, t)
        lagged_means = model.lag_weights @ means[t : t + depth][::-1]
        mean = means[depth + t] = model.rates[2, t] + ar @ lagged_means[0] + ne @ lagged_means[1]
        matrices = (ar, ne.toarray() if dense and ne.nnz > units**2 / 20 else ne)
        blocks |= {(t, u): with_mean(t, matrices, u) for u in range(max(t - depth, 0), t)}
        spread = with_mean(t, matrices, t)
        innovations[t] = mean + excess[t] * (mean**2 + spread.diagonal())
        variances[t] = innovations[t] + spread.diagonal()
        blocks[t, t] = spread + (np.diag if dense else scipy.sparse.diags_array)(innovations[t])
        blocks = {key: block for key, block in blocks.items() if key[1] > t - depth}
    return means[depth:], variances, float((_offspring(model) ** 2 * innovations).sum())


def _offspring(model: Dynamics) -> np.ndarray:
    """By how much one more case in each cell raises the expected total, itself included."""
    effect = np.ones(model.rates.shape[1:])
    for t in range(len(effect) - 1, 0, -1):
        for matrix, weights in zip(epidemic_matrices(model, t), model.lag_weights):
            passed = effect[t] @ matrix
            for q, weight in enumerate(weights[:t]):
                effect[t - q - 1] += weight * passed
    return effect


def _check_size(model: Dynamics, blocks: dict[Any, Any], dense: bool, depth: int) -> None:
    units = model.rates.shape[2]
    if dense:
        size = 0.0 if blocks else 8.0 * units**2 * ((depth + 1) * (depth + 2) / 2 + 4)
    else:
        # A step widens the covariance by the weights' reach on both sides.
        growth = 4 * (1 + model.targets.size / units)
        held = sum(block.nnz for block in blocks.values())
        size = 48.0 * min(held * (growth if held <= units * len(blocks) else 4), depth * units**2)
    require_memory(size, "The covariance of these paths", "Use simulate(), or fewer times.")
