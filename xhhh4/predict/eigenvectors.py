"""The standard error of the dominant eigenvalue, by the delta method.

With the left and right eigenvectors u and v, a change dM of the matrix moves it by u' dM v / u' v.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from xhhh4.coupling.spread import Spread
from xhhh4.design.design import Design
from xhhh4.kernels.rates import AR, NE, ZI
from xhhh4.kernels.simulation import Dynamics
from xhhh4.predict.dynamics import dynamics, epidemic_matrices, in_expectation
from xhhh4.predict.eigenvalue import lag_shares

# Inverse iteration: how far above the root it is centred, and how often it is applied.
_SHIFT, _ROUNDS = 1e-6, 2
_DIFFERENCE = 1e-6

_Solver = Callable[[np.ndarray], np.ndarray]


def log_errors(design: Design, theta: np.ndarray, values: np.ndarray, solve: _Solver) -> np.ndarray:
    """Of the log of the eigenvalues `values`. `solve` multiplies by the covariance of `theta`."""
    errors, last = np.where(values == 0, 0.0, np.nan), (-1, np.empty(0))
    for t in np.flatnonzero(values > 0).tolist():
        model = dynamics(design, theta, t, t + 1)
        state = np.concatenate(
            [
                model.rates[[AR, NE, *range(ZI, len(model.rates))]].ravel(),
                model.flows.weights.ravel(),
            ]
        )
        if np.array_equal(state, last[1]):
            errors[t] = errors[last[0]]
            continue
        gradient, last = _log_gradient(design, theta, t, model, values[t]), (t, state)
        errors[t] = np.sqrt(max(gradient @ solve(gradient), 0))
    return errors


def _log_gradient(
    design: Design, theta: np.ndarray, t: int, model: Dynamics, value: float
) -> np.ndarray:
    shares = lag_shares(design, theta)
    lags = np.arange(1, shares.size + 1)
    # The root r of the matrix and the `value` z satisfy r sum(shares / z^lag) = 1.
    discounts = value ** -(lags * 1.0)
    root, thinned = 1 / (shares @ discounts), in_expectation(model)[0]
    left, right = _eigenvectors(thinned, root)
    left /= root * (left @ right)

    def parts(model: Dynamics) -> np.ndarray:
        """Of u' M v / r, on (ar or ne, unit)."""
        return left * model.rates[:2, 0] * [right, Spread(model.flows).inflow(0, right)]

    own = parts(thinned)
    slopes = {AR: own[0], NE: own[1]}
    if len(model.rates) > ZI:
        slopes[ZI] = -own.sum(0) * (1 - 1 / (1 + model.rates[ZI, 0]))
    gradient = design.pull_back({k: x[:, None] for k, x in slopes.items()}, slice(t, t + 1))
    for k in range(theta.size)[design.parameters.transmission]:
        moved = theta + _DIFFERENCE * (np.arange(theta.size) == k)
        in_weights = parts(in_expectation(dynamics(design, moved, t, t + 1))[0]).sum() - own.sum()
        in_lags = root * (lag_shares(design, moved) - shares) @ discounts
        gradient[k] = (in_weights + in_lags) / _DIFFERENCE
    return np.asarray(gradient / (root * (lags * shares) @ discounts))


def _eigenvectors(model: Dynamics, root: float) -> list[np.ndarray]:
    """The left and the right one. They are even among units that tie for the root."""
    vectors = []
    for solve in _resolvents(model, root * (1 + _SHIFT)):
        vector = np.ones(model.rates.shape[2])
        for _ in range(_ROUNDS):
            vector = solve(vector)
            vector /= np.abs(vector).max()
        vectors.append(vector)
    return vectors


def _resolvents(model: Dynamics, shift: float) -> list[_Solver]:
    """The inverses of shift - M' and of shift - M."""
    (own, received), flows = model.rates[:2, 0], model.flows
    if not flows.to_all:
        ar, ne = epidemic_matrices(model, 0)
        factor = scipy.sparse.linalg.splu(
            (shift * scipy.sparse.eye_array(own.size) - ar - ne).tocsc()
        )
        return [partial(factor.solve, trans="T"), factor.solve]
    sent = flows.weights[0]
    gap = shift - own + received * sent * (not flows.to_itself)

    def solve(column: np.ndarray, row: np.ndarray, x: np.ndarray) -> np.ndarray:
        """For a diagonal less the product of a column and a row (Sherman and Morrison)."""
        return np.asarray((x + column * (row @ (x / gap)) / (1 - row @ (column / gap))) / gap)

    return [partial(solve, sent, received), partial(solve, received, sent)]
