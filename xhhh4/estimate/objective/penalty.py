"""The normal distribution of the random effects, as a penalty on the log-likelihood.

Its parameters are the entries of the covariance's Cholesky factor, the diagonal as logs; then for
each series of shocks the log deviation of its innovations, and atanh(rho).
"""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.system import System
from xhhh4.kernels.linear import expand_root, root_gradient, scatter
from xhhh4.linear.sparse import Factor

#: Limits of the Cholesky factor's diagonal. Below the first, rounding swamps the gradient.
SMALLEST_DEVIATION, LARGEST_DEVIATION = 1e-3, 100.0
# rho = 0.9993
_LARGEST_ATANH = 4.0
# Shocks move all units at once, and are seldom as large as the differences between units.
_SHOCK_SHARE = 0.25
_STIFF_DEVIATION = 0.02
DIFFERENCE, _STIFF_DIFFERENCE = 1e-4, 1e-2


class RandomStructure:
    """Which variances and covariances a model has."""

    def __init__(self, system: System) -> None:
        self.system = system
        parameters = system.parameters
        self.count = len(parameters.random)
        self.entries = parameters.root_entries
        self.roots, self.series = self.entries[0].size, len(parameters.shock_series)
        self.times = (parameters.size - parameters.shocks.start) // max(self.series, 1)
        #: Which parameters are log deviations.
        self.on_diagonal = np.append(
            self.entries[0] == self.entries[1], [True, False] * self.series
        ).astype(bool)
        widest = np.append(
            np.full(self.roots, LARGEST_DEVIATION), [0, _LARGEST_ATANH] * self.series
        )
        self.lower = np.where(self.on_diagonal, np.log(SMALLEST_DEVIATION), -widest)
        self.upper = np.where(self.on_diagonal, np.log(LARGEST_DEVIATION), widest)
        parts = parameters.car.parts if parameters.car else 0
        self.ranks = np.array(
            [(term.index >= 0).sum() - parts * (term.kind == "car") for term in parameters.random],
            dtype=np.int64,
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
        values = np.where(self.on_diagonal, np.log(deviation), 0.0)
        values[self.roots :: 2] += np.log(_SHOCK_SHARE)
        return Penalty(self, values)

    def of(self, estimate: Estimate) -> "Penalty":
        return self.from_covariance(estimate.covariance, estimate.shock_laws)

    def from_covariance(self, covariance: np.ndarray, laws: np.ndarray) -> "Penalty":
        """`laws` has the deviation and rho of each series of shocks."""
        values = np.linalg.cholesky(covariance)[self.entries]
        values = np.append(values, np.column_stack([laws[:, 0], np.arctanh(laws[:, 1])]))
        values[self.on_diagonal] = np.log(values[self.on_diagonal])
        return Penalty(self, np.clip(values, self.lower, self.upper))


class Penalty:
    """b' P b / 2 at given variance parameters. Without random effects it is nothing."""

    def __init__(self, structure: RandomStructure, values: np.ndarray) -> None:
        self.structure, self.values = structure, values
        self._expanded = np.zeros((3, structure.count, structure.count))
        self.root, self._precision = self._expanded[0], self._expanded[2].ravel()
        if structure.count:
            expand_root(values[: structure.roots], *structure.entries, self._expanded)
        #: On (series, deviation or rho).
        self.laws = values[structure.roots :].reshape(-1, 2)
        if structure.series:
            self.laws = np.column_stack([np.exp(self.laws[:, 0]), np.tanh(self.laws[:, 1])])
            self._precision = np.append(self._precision, self._shock_precisions()[0])
        if values.size:
            entries = structure.system.penalty
            self._both = self._precision[entries.origin] * entries.weight

    def _shock_precisions(self) -> tuple[np.ndarray, np.ndarray]:
        """On (series, 3): the precisions, and their derivatives in atanh(rho)."""
        deviation, rho = self.laws.T
        values, slopes = (
            np.array([[rho**0, 1 + rho**2, -rho], [0 * rho, 2 * rho, -(rho**0)]]) / deviation**2
        )
        return values.T, (slopes * (1 - rho**2)).T

    def _precision_slopes(self) -> np.ndarray:
        """On (variance parameter, entry of the flat precision)."""
        structure, (_, inverse, precision) = self.structure, self._expanded
        slopes = np.zeros((self.values.size, self._precision.size))
        for k, (row, column) in enumerate(zip(*structure.entries)):
            half = np.outer(precision[row], inverse[column]) * (
                self.root[row, row] if row == column else 1
            )
            slopes[k, : half.size] = -(half + half.T).ravel()
        for s, (values, in_rho) in enumerate(zip(*self._shock_precisions())):
            k, first = structure.roots + 2 * s, precision.size + 3 * s
            slopes[k : k + 2, first : first + 3] = -2 * values, in_rho
        return slopes

    @property
    def covariance(self) -> np.ndarray:
        return self.root @ self.root.T

    def moved(self, change: np.ndarray) -> "Penalty":
        structure = self.structure
        return Penalty(structure, (self.values + change).clip(structure.lower, structure.upper))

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
        if not self.values.size:
            return matrix
        result = matrix.copy()
        scatter(*self.structure.triangle, self._precision, result)
        result[self.structure.system.constraint_place] = 1.0
        return result

    def slope(self, theta: np.ndarray) -> np.ndarray | float:
        if not self.values.size:
            return 0.0
        entries, result = self.structure.system.penalty, np.zeros(theta.size)
        scatter(entries.a, entries.b, self._both, theta, result)
        return result

    def slope_derivatives(self, theta: np.ndarray) -> np.ndarray:
        """Of P b, on (variance parameter, parameter)."""
        entries, result = self.structure.system.penalty, np.zeros((self.values.size, theta.size))
        for change, out in zip(self._precision_slopes(), result):
            scatter(entries.a, entries.b, change[entries.origin] * entries.weight, theta, out)
        return result

    @property
    def log_prior(self) -> float:
        return self.structure.system.variance_priors.log_density(self.values)

    def at(self, theta: np.ndarray) -> float:
        return 0.5 * float(np.add.reduce(theta * self.slope(theta))) if self.values.size else 0.0

    def marginal_loglik(self, theta: np.ndarray, factor: Factor) -> float:
        """-log|Sigma| / 2 - b' P b / 2 - log|F + P| / 2, with `factor` that of F + P."""
        system = self.structure.system
        cars = sum(term.kind == "car" for term in system.parameters.random)
        excess = cars * system.car_log_determinant if cars else 0.0
        spread = float(self.structure.ranks @ np.log(np.diag(self.root)))
        spread += float(
            (
                self.structure.times * np.log(self.laws[:, 0])
                - 0.5 * np.log1p(-(self.laws[:, 1] ** 2))
            ).sum()
        )
        return self.log_prior - spread - self.at(theta) - 0.5 * (factor.log_determinant - excess)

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
        moments = np.bincount(entries.origin, entries.weight * second, self._precision.size)
        gradient, roots = np.empty(self.values.size), structure.roots
        if count:
            root_gradient(
                moments, self._expanded, structure.ranks, *structure.entries, gradient[:roots]
            )
        if structure.series:
            gradient[roots:] = -0.5 * self._precision_slopes()[roots:] @ moments
            gradient[roots::2] -= structure.times
            gradient[roots + 1 :: 2] -= self.laws[:, 1]
        if (priors := structure.system.variance_priors).place.size:
            gradient[priors.place] += priors.slope(self.values)
        return gradient
