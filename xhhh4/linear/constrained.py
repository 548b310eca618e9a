"""Normal distributions that are given by a sparse precision and linear constraints."""

import numpy as np
import scipy

from xhhh4.linear.entries import Constraints, Entries
from xhhh4.linear.ordering import minimum_degree, ordered
from xhhh4.linear.sparse import Factor, Pattern

# So few variables are factorised in less time than it takes to order them.
_FEW = 64


def constrained_factor(size: int, precision: Entries, constraints: Constraints) -> Factor:
    """Factorise a precision, bordered by one multiplier for each constraint.

    `precision` lists both triangles, with the values as weights. The inverse of the result is the
    covariance under the constraints.
    """
    lower = precision.a >= precision.b
    entries = Entries.joined([Entries(*(x[lower] for x in precision)), constraints.entries(size)])
    is_variable = np.arange(size + constraints.roots.size) < size
    key = np.ones(is_variable.size)
    if size > _FEW:
        key[:size] = minimum_degree(is_variable, entries.a, entries.b)
    pattern = Pattern(ordered(key, constraints, size), entries.a, entries.b)
    matrix = np.bincount(pattern.locate(entries.a, entries.b), entries.weight, pattern.size)
    factor = pattern.factorise(matrix, np.where(is_variable, 1.0, -1.0))
    if factor is None:
        raise FloatingPointError("the constraints leave a direction without precision")
    return factor


class NormalNoise:
    """Turns standard normal numbers into a draw whose covariance is a factor's inverse."""

    def __init__(self, factor: Factor, constraints: Constraints, first_multiplier: int) -> None:
        self._factor, pivots = factor, factor.pivots
        self._scales = np.where(pivots > 0, 1 / np.sqrt(np.abs(pivots)), 0.0)
        self.size, count = pivots.size, constraints.roots.size
        self._sums = self._correction = None
        if count:
            rows = (constraints.row, constraints.variable)
            self._sums = scipy.sparse.csr_array((constraints.weight, rows), (count, self.size))
            units = (np.eye(1, self.size, first_multiplier + k)[0] for k in range(count))
            directions = scipy.sparse.vstack(
                [scipy.sparse.csr_array(factor.solve(unit, False)[None]) for unit in units]
            ).T.tocsc()
            inverse = scipy.sparse.linalg.inv((self._sums @ directions).tocsc())
            self._correction = directions @ scipy.sparse.csc_array(inverse.reshape(count, count))

    def free(self, standard: np.ndarray) -> np.ndarray:
        """A draw that ignores the constraints."""
        return self._factor.solve(standard * self._scales, False)

    def constrained(self, noise: np.ndarray) -> np.ndarray:
        """Move draws, in columns if there are several, onto the constraints by conditioning."""
        if self._sums is None or self._correction is None:
            return noise
        return np.asarray(noise - self._correction @ (self._sums @ noise))
