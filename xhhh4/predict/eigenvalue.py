"""The dominant eigenvalue of the epidemic part, time by time."""

from typing import Any

import numpy as np
import scipy

from xhhh4.design.design import Design
from xhhh4.predict.dynamics import dynamics, epidemic_matrices, in_expectation

_MOST_DENSE_UNITS = 50
_CELLS_AT_ONCE = 2_000_000


def max_eigenvalues(design: Design, theta: np.ndarray) -> np.ndarray:
    units, times = design.frame.counts.shape
    radii = np.empty(times)
    solver, last = _PerronRoot(), None
    stride = max(1, _CELLS_AT_ONCE // units)
    for start in range(0, times, stride):
        model = in_expectation(dynamics(design, theta, start, min(start + stride, times)))[0]
        for t in range(model.rates.shape[1]):
            state = (
                model.rates[:2, t],
                model.flows.weights[t if len(model.flows.weights) > 1 else 0],
            )
            if last is not None and all(map(np.array_equal, state, last)):
                radii[start + t] = radii[start + t - 1]
            elif np.isnan(state[0]).any():
                radii[start + t] = np.nan
            elif model.flows.to_all:
                radii[start + t] = _radius_of_mixing(
                    state[0][0], state[0][1], state[1], model.flows.to_itself
                )
            else:
                ar, ne = epidemic_matrices(model, t)
                radii[start + t] = solver.radius(ar + ne)
            last = state
    if design.transmission.distribution is None:
        return radii
    # With lag weights u shared by all entries, the companion matrix's eigenvalues z solve
    # z^Q = r (u_1 z^(Q-1) + ... + u_Q) for each eigenvalue r, and the dominant ones correspond.
    shares = lag_shares(design, theta)
    return np.array([np.abs(np.roots([1, *(-r * shares)])).max() if r >= 0 else r for r in radii])


def lag_shares(design: Design, theta: np.ndarray) -> np.ndarray:
    """By lag from 1, as the eigenvalue takes them: only a distribution counts."""
    if design.transmission.distribution is None:
        return np.ones(1)
    shares = design.transmission.lag_weights(theta[design.parameters.transmission])
    return np.concatenate([np.zeros(design.transmission.lags[0][0] - 1), shares])


def _radius_of_mixing(
    own: np.ndarray, received: np.ndarray, sent: np.ndarray, to_itself: bool
) -> float:
    """Of a diagonal d plus a matrix of rank one, whose roots z solve sum(w / (z - d)) = 1."""
    loops = received * sent
    diagonal = own - loops * (not to_itself)
    low, linked = diagonal[loops > 0].max(initial=-np.inf), loops > 0
    high = low + loops.sum()
    for _ in range(60 * linked.any()):
        middle = (low + high) / 2
        above = (loops[linked] / np.maximum(middle - diagonal[linked], 1e-300)).sum() > 1
        low, high = (middle, high) if above else (low, middle)
    return float(max(high, own.max()))


class _PerronRoot:
    """The spectral radius of matrices without negative entries; each starts from the last."""

    def __init__(self) -> None:
        self._vector = np.empty(0)

    def radius(self, matrix: Any) -> float:
        if matrix.shape[0] <= _MOST_DENSE_UNITS:
            return float(np.abs(np.linalg.eigvals(matrix.toarray())).max())
        matrix.eliminate_zeros()
        if self._vector.size == 0:
            self._vector = np.ones(matrix.shape[0])
        # For a positive vector the ratios bracket the root, and meet if it is the eigenvector.
        with np.errstate(all="ignore"):
            ratios = (matrix @ self._vector) / self._vector
            if np.ptp(ratios) <= 1e-7 * ratios.max() < np.inf:
                return float(np.median(ratios))
        # Links between strongly connected parts add no eigenvalue, but can stall the iteration.
        parts, part = scipy.sparse.csgraph.connected_components(matrix, connection="strong")
        if parts == matrix.shape[0]:
            return float(matrix.diagonal().max())
        if parts > 1:
            matrix = matrix.tocoo()
            matrix.data *= part[matrix.row] == part[matrix.col]
            matrix = matrix.tocsr()
        start = self._vector + 1e-6 * self._vector.mean()
        values, vectors = scipy.sparse.linalg.eigs(
            matrix, 1, which="LR", v0=start, tol=1e-9, ncv=30
        )
        self._vector = np.abs(vectors[:, 0])
        return float(values[0].real)
