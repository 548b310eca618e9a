"""The normal distribution of the random effects, as a penalty on the log-likelihood.

Its parameters are the entries of the covariance's Cholesky factor, the diagonal as logs.
"""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.sparse import Factor
from xhhh4.estimate.system import System
from xhhh4.kernels.linear import expand_root, root_gradient, scatter

#: Limits of the Cholesky factor's diagonal. Below the first, rounding swamps the gradient.
SMALLEST_DEVIATION, LARGEST_DEVIATION = 1e-3, 100.0
_STIFF_DEVIATION = 0.02
DIFFERENCE, _STIFF_DIFFERENCE = 1e-4, 1e-2


class RandomStructure:
    """Which variances and covariances a model has."""

    def __init__(self, system: System) -> None:
        self.system = system
        parameters = system.parameters
        self.count = len(parameters.random)
        linked = np.array([term.correlated for term in parameters.random], dtype=bool)
        free = np.eye(self.count, dtype=bool) | np.outer(linked, linked)
        rows, columns = np.nonzero(free & np.tri(self.count, dtype=bool))
        # np.nonzero gives strided views, for which the kernels would compile a second time.
        self.entries = rows.copy(), columns.copy()
        self.on_diagonal = self.entries[0] == self.entries[1]
        self.lower = np.where(self.on_diagonal, np.log(SMALLEST_DEVIATION), -LARGEST_DEVIATION)
        self.upper = np.where(self.on_diagonal, np.log(LARGEST_DEVIATION), LARGEST_DEVIATION)
        parts = parameters.car.parts if parameters.car else 0
        self.ranks = np.array(
            [(term.index >= 0).sum() - parts * (term.kind == "car") for term in parameters.random]
        )
        entries = system.penalty
        one_side = entries.a >= entries.b
        #: From the flat precision to the entries of P.
        self.triangle = (
            system.penalty_place[one_side],
            entries.origin[one_side],
            entries.weight[one_side],
        )

    def independent(self, deviation: float) -> "Penalty":
        return Penalty(self, np.where(self.on_diagonal, np.log(deviation), 0.0))

    def of(self, estimate: Estimate) -> "Penalty":
        return self.from_covariance(estimate.covariance)

    def from_covariance(self, covariance: np.ndarray) -> "Penalty":
        values = np.linalg.cholesky(covariance)[self.entries]
        values[self.on_diagonal] = np.log(values[self.on_diagonal])
        return Penalty(self, np.clip(values, self.lower, self.upper))


class Penalty:
    """b' P b / 2 at given variance parameters. Without random effects it is nothing."""

    def __init__(self, structure: RandomStructure, values: np.ndarray) -> None:
        self.structure, self.values = structure, values
        self._expanded = np.zeros((3, structure.count, structure.count))
        self.root, self._precision = self._expanded[0], self._expanded[2].ravel()
        if structure.count:
            expand_root(values, *structure.entries, self._expanded)
            entries = structure.system.penalty
            self._both = self._precision[entries.origin] * entries.weight

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    def moved(self, change: np.ndarray) -> "Penalty":
        structure = self.structure
        return Penalty(structure, np.clip(self.values + change, structure.lower, structure.upper))

    @property
    def is_stiff(self) -> bool:
        """Whether some deviation is so small that its precision magnifies rounding errors."""
        return bool((self.values[self.structure.on_diagonal] < np.log(_STIFF_DEVIATION)).any())

    @property
    def is_interior(self) -> np.ndarray:
        return (self.values > self.structure.lower + 1e-9) & (
            self.values < self.structure.upper - 1e-9
        )

    def nudged(self) -> tuple[float, list["Penalty"]]:
        """A step for differences, and the penalties at that step along each parameter."""
        step = _STIFF_DIFFERENCE if self.is_stiff else DIFFERENCE
        shifts = step * np.eye(self.values.size)
        return step, [Penalty(self.structure, self.values + shift) for shift in shifts]

    def at_least(self, deviation: float) -> "Penalty":
        return self.moved(
            np.maximum(np.log(deviation) - self.values, 0) * self.structure.on_diagonal
        )

    def free(self, gradient: np.ndarray) -> np.ndarray:
        """A parameter at a bound stays there while the gradient points outwards."""
        low, high = self.values <= self.structure.lower, self.values >= self.structure.upper
        return ~((low & (gradient < 0)) | (high & (gradient > 0)))

    def added_to(self, matrix: np.ndarray) -> np.ndarray:
        """matrix + P, bordered by the constraints."""
        if not self.structure.count:
            return matrix
        result = matrix.copy()
        scatter(*self.structure.triangle, self._precision, result)
        result[self.structure.system.constraint_place] = 1.0
        return result

    def slope(self, theta: np.ndarray) -> np.ndarray | float:
        if not self.structure.count:
            return 0.0
        entries, result = self.structure.system.penalty, np.zeros(theta.size)
        scatter(entries.a, entries.b, self._both, theta, result)
        return result

    def slope_derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Of P b, on (variance parameter, parameter)."""
        entries, (_, inverse, precision) = self.structure.system.penalty, self._expanded
        result = np.zeros((self.values.size, theta.size))
        for k, (row, column) in enumerate(zip(*self.structure.entries)):
            half = np.outer(precision[row], inverse[column]) * (
                self.root[row, row] if row == column else 1
            )
            change = -(half + half.T).ravel()
            scatter(entries.a, entries.b, change[entries.origin] * entries.weight, theta, result[k])
        return result

    def at(self, theta: np.ndarray) -> float:
        return 0.5 * float((theta * self.slope(theta)).sum()) if self.structure.count else 0.0

    def marginal_loglik(self, theta: np.ndarray, factor: Factor) -> float:
        """-log|Sigma| / 2 - b' P b / 2 - log|F + P| / 2, with `factor` that of F + P."""
        system = self.structure.system
        cars = sum(term.kind == "car" for term in system.parameters.random)
        excess = cars * system.car_log_determinant if cars else 0.0
        spread = float(self.structure.ranks @ np.log(np.diag(self.root)))
        return -spread - self.at(theta) - 0.5 * (factor.log_determinant - excess)

    def marginal_gradient(
        self, theta: np.ndarray, factor: Factor, drift: np.ndarray | None = None
    ) -> np.ndarray:
        """Of `marginal_loglik` in the variance parameters, with theta and F held.

        To let F follow the mode instead, `drift` is (F + P)^-1 times the gradient of log|F + P|.
        """
        structure = self.structure
        entries, count = structure.system.penalty, structure.count
        second = (
            theta[entries.a] * theta[entries.b] + factor.inverse[structure.system.penalty_place]
        )
        if drift is not None:
            second -= (
                drift[entries.a] * theta[entries.b] + theta[entries.a] * drift[entries.b]
            ) / 2
        moments = np.bincount(entries.origin, entries.weight * second, count**2)
        gradient = np.empty(self.values.size)
        root_gradient(moments, self._expanded, structure.ranks, *structure.entries, gradient)
        return gradient
