"""The priors of all random effects together, as a penalty on the log-likelihood."""

import numpy as np

from xhhh4.estimate.estimate import Estimate
from xhhh4.estimate.objective.system import System
from xhhh4.kernels.linear import scatter
from xhhh4.linear.sparse import Factor

_STIFF_DEVIATION = 0.02
DIFFERENCE, _STIFF_DIFFERENCE = 1e-4, 1e-2


class RandomStructure:
    """The variance parameters of a model: the hyperparameters of all its priors."""

    def __init__(self, system: System) -> None:
        self.system = system
        each = system.parameters.hyperparameters
        self.ranks = np.array([x.rank for x in each], dtype=float)
        self.lower, self.upper = (
            np.array([x.lower for x in each]),
            np.array([x.upper for x in each]),
        )
        self._shares, self.spans = (
            np.array([x.share for x in each]),
            np.array([x.span for x in each]),
        )
        #: Which of them are log deviations.
        self.is_deviation = np.array([x.is_deviation for x in each], dtype=bool)
        entries = system.penalty
        one_side = entries.a >= entries.b
        #: From the priors' weights to the entries of P.
        self.triangle = (
            system.penalty_place[one_side],
            entries.origin[one_side],
            entries.weight[one_side],
        )

    def independent(self, deviation: float) -> "Penalty":
        return Penalty(self, np.where(self.is_deviation, np.log(deviation * self._shares), 0.0))

    def of(self, estimate: Estimate) -> "Penalty":
        return Penalty(self, estimate.variances)


class Penalty:
    """b' P b / 2 at given variance parameters. Without random effects it is nothing."""

    def __init__(self, structure: RandomStructure, values: np.ndarray) -> None:
        self.structure, self.values = structure, values
        self._weights, self._log_determinant = structure.system.parameters.prior_weights(values)
        if values.size:
            entries = structure.system.penalty
            self._both = self._weights[entries.origin] * entries.weight

    def _slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Of the weights, on (variance parameter, weight), and of log|P|."""
        values, first = self.values.tolist(), 0
        in_weights, in_determinant = np.zeros((len(values), self._weights.size)), list[float]()
        for group in self.structure.system.parameters.groups:
            own, shares = group.prior.slopes(values[group.values])
            in_weights[group.values, first : first + len(own[0])] = own
            in_determinant += shares
            first += len(own[0])
        return in_weights, np.array(in_determinant)

    def moved(self, change: np.ndarray) -> "Penalty":
        structure = self.structure
        return Penalty(structure, (self.values + change).clip(structure.lower, structure.upper))

    @property
    def is_stiff(self) -> bool:
        """Whether some deviation is so small that its precision magnifies rounding errors."""
        return bool((self.values[self.structure.is_deviation] < np.log(_STIFF_DEVIATION)).any())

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
            np.maximum(np.log(deviation) - self.values, 0) * self.structure.is_deviation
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
        scatter(*self.structure.triangle, self._weights, result)
        system = self.structure.system
        result[system.constraint_place] = system.constraints.weight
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
        for change, out in zip(self._slopes()[0], result):
            scatter(entries.a, entries.b, change[entries.origin] * entries.weight, theta, out)
        return result

    @property
    def log_prior(self) -> float:
        system = self.structure.system
        if not system.variance_priors.place.size:
            return 0.0
        return system.variance_priors.log_density(system.parameters.reported_variances(self.values))

    def _log_prior_gradient(self) -> np.ndarray:
        system = self.structure.system
        priors, reported = system.variance_priors, system.parameters.reported_variances
        steps = DIFFERENCE * np.eye(self.values.size)
        changes = np.array([reported(self.values + x) - reported(self.values - x) for x in steps])
        return changes[:, priors.place] @ priors.slope(reported(self.values)) / (2 * DIFFERENCE)

    def at(self, theta: np.ndarray) -> float:
        return 0.5 * float(np.add.reduce(theta * self.slope(theta))) if self.values.size else 0.0

    def marginal_loglik(self, theta: np.ndarray, factor: Factor) -> float:
        """log|P| / 2 - b' P b / 2 - log|F + P| / 2, with `factor` that of F + P."""
        determinants = self._log_determinant - factor.log_determinant
        return self.log_prior - self.at(theta) + determinants / 2

    def marginal_gradient(
        self, theta: np.ndarray, factor: Factor, drift: np.ndarray | None = None
    ) -> np.ndarray:
        """Of `marginal_loglik` in the variance parameters, with theta and F held.

        To let F follow the mode instead, `drift` is (F + P)^-1 times the gradient of log|F + P|.
        """
        structure = self.structure
        entries = structure.system.penalty
        second = (
            theta[entries.a] * theta[entries.b] + factor.inverse[structure.system.penalty_place]
        )
        if drift is not None:
            second -= (
                drift[entries.a] * theta[entries.b] + theta[entries.a] * drift[entries.b]
            ) / 2
        moments = np.bincount(entries.origin, entries.weight * second, self._weights.size)
        in_weights, in_determinant = self._slopes()
        gradient: np.ndarray = (in_determinant - in_weights @ moments) / 2
        if structure.system.variance_priors.place.size:
            gradient += self._log_prior_gradient()
        return gradient
