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
        self._multipliers = slice(first_multiplier, first_multiplier + count)
        if count:
            rows = (constraints.row, constraints.variable)
            self._sums = scipy.sparse.csr_array((constraints.weight, rows), (count, self.size))
            a, b, _, weight = factor.lower_among(
                np.arange(first_multiplier, first_multiplier + count)
            )
            self._links = scipy.sparse.csr_array((weight, (a, b)), (count, count))
            self._pivots = pivots[self._multipliers]

    def free(self, standard: np.ndarray) -> np.ndarray:
        """A draw that ignores the constraints."""
        return self._factor.solve(standard * self._scales, False)

    def constrained(self, noise: np.ndarray) -> np.ndarray:
        """Move a draw onto the constraints by conditioning.

        Column k of the inverse of L' moves the constraints' sums by column k of L D, in the rows of
        the multipliers. So one triangular solve among those tells how much of each column to take.
        """
        if self._multipliers.stop == self._multipliers.start:
            return noise
        # A factor may leave out links between two parts of its own, which a second round mends.
        for _ in range(self._factor.parts):
            sums = self._sums @ noise
            amounts, before = sums, np.zeros(sums.size)
            # Exact after as many rounds as the longest chain of links has.
            while not np.array_equal(amounts, before, equal_nan=True):
                amounts, before = sums - self._links @ amounts, amounts
            right = np.zeros(self.size)
            right[self._multipliers] = amounts / self._pivots
            noise = noise - self._factor.solve(right, False)
        return noise
