"""The fixed part of a prior's precision."""

from dataclasses import dataclass

import numpy as np

from xhhh4.linear.constrained import constrained_factor
from xhhh4.linear.entries import Constraints, Entries


@dataclass(frozen=True, eq=False)
class Structure:
    """A matrix K, and constraints that pin down the directions which it leaves free."""

    size: int
    #: Both triangles of K, with its values as weights.
    entries: Entries
    constraints: Constraints
    #: Of K bordered by the constraints.
    log_determinant: float

    @classmethod
    def identity(cls, size: int) -> "Structure":
        """That of independent effects."""
        each = np.arange(size)
        return cls(size, Entries(each, each, 0 * each, np.ones(size)), Constraints(), 0.0)

    @classmethod
    def of(cls, size: int, entries: Entries, constraints: Constraints) -> "Structure":
        """Work out the log-determinant."""
        factor = constrained_factor(size, entries, constraints)
        return cls(size, entries, constraints, factor.log_determinant)

    @property
    def rank(self) -> int:
        return self.size - self.constraints.roots.size

    def variances(self) -> np.ndarray:
        """Of each effect under the precision K and the constraints."""
        return constrained_factor(self.size, self.entries, self.constraints).variances[: self.size]

    def repeated(self, times: int) -> "Structure":
        """Independent copies, one after another."""
        if times == 1:
            return self
        (a, b, _, weight), firsts = self.entries, self.size * np.arange(times)[:, None]
        row, variable, values, roots = self.constraints
        constraints = Constraints(
            (row + roots.size * np.arange(times)[:, None]).ravel(),
            (variable + firsts).ravel(),
            np.tile(values, times),
            (roots + firsts).ravel(),
        )
        entries = Entries.of(a + firsts, b + firsts, 0, weight)
        return Structure(self.size * times, entries, constraints, self.log_determinant * times)
