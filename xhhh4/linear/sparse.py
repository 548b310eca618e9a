"""Symmetric matrices on one fixed sparse pattern, and their factors.

With each unit's own parameters eliminated first, the information matrix is an arrowhead and its
factor has no fill, so steps, determinants and variances take time linear in the units. Effects on a
map add the fill of a planar graph.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from xhhh4.errors import ModelError
from xhhh4.kernels import cholesky, supernodes
from xhhh4.linear.entries import Entries
from xhhh4.runtime import require_memory

# Multiplications in a factorisation, from which supernodes repay their compiling.
_MUCH_WORK = 1e6


class Pattern:
    """The entries at (a, b) and their fill. A matrix is an array of `size` values."""

    #: Where runs of like columns begin, if the factor is worked out by those.
    supernodes: np.ndarray | None = None

    def __init__(
        self,
        order: np.ndarray,
        a: np.ndarray,
        b: np.ndarray,
        remedy: str = "",
        most_work: float = math.inf,
    ) -> None:
        """`remedy` ends the message if it is too large for the memory, or for `most_work`.

        Only a pattern that is given such a limit may use supernodes, whose kernels others are
        spared compiling.
        """
        n, (row_bounds, earlier, parent, counts) = order.size, _traced(order, a, b)
        self.size, work = int(counts.sum()), counts @ counts.astype(float) / 2
        require_memory(100.0 * self.size, "The information matrix", remedy)
        if work > most_work:
            raise ModelError(f"The terms link so many levels that a fit would take hours. {remedy}")
        by_supernodes = work > _MUCH_WORK and most_work < math.inf
        if by_supernodes:
            order = order[_postorder(parent, counts)]
            row_bounds, earlier, parent, counts = _traced(order, a, b)
        #: The variables in the order of their elimination, and each variable's place in it.
        self.order, self.rank = order, np.argsort(order)
        self.bounds = np.concatenate([[0], np.cumsum(counts)])
        self.rows, seen = np.empty(self.size, dtype=np.int64), np.zeros(n, dtype=np.int64)
        cholesky.trace_fill(row_bounds, earlier, parent, seen, self.bounds[:-1].copy(), self.rows)
        self._keys = np.repeat(np.arange(n) * n, counts) + self.rows
        self.diagonal = self.bounds[self.rank]
        if by_supernodes:
            goes_on = (counts[:-1] == counts[1:] + 1) & (parent[:-1] == np.arange(1, n))
            self.supernodes = np.flatnonzero(~np.concatenate([[False], goes_on, [False]]))
            self.longest = int(counts.max())

    def locate(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._keys, self._key(a, b))

    def holds(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return self._keys[self.locate(a, b)] == self._key(a, b)

    def _key(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = self.rank[a], self.rank[b]
        return np.minimum(a, b) * self.order.size + np.maximum(a, b)

    def multiply(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        out = np.zeros(vector.size)
        cholesky.multiply_symmetric(self.bounds, self.rows, matrix, vector[self.order], out)
        return out[self.rank]

    def factorise(
        self, matrix: np.ndarray, signs: np.ndarray, drop: bool = False
    ) -> "Factor | None":
        """None unless each pivot has its sign; with `drop`, dependent variables are left out.

        `signs` is 1 for a parameter, -1 for a Lagrange multiplier and 0 for what is held fixed.
        """
        values = np.empty(self.size)
        tolerance = 2e-13 if drop else 1e-15
        arguments = self.bounds, self.rows, signs[self.order], matrix, tolerance, drop, values
        if self.supernodes is None:
            log_determinant = cholesky.factorise(*arguments)
        else:
            work = np.empty(self.longest)
            log_determinant = supernodes.factorise(*arguments, self.supernodes, work)
        return None if math.isnan(log_determinant) else Factor(self, values, log_determinant)


def _traced(order: np.ndarray, a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, ...]:
    """The entries by rows, the elimination tree, and the length of each column of the factor."""
    n, rank = order.size, np.argsort(order)
    a, b = rank[a], rank[b]
    later, earlier = np.divmod(np.sort(np.maximum(a, b) * n + np.minimum(a, b)), n)
    row_bounds = np.searchsorted(later, np.arange(n + 1))
    parent, seen, counts = np.zeros((3, n), dtype=np.int64)
    cholesky.trace_fill(row_bounds, earlier, parent, seen, counts, np.empty(0, dtype=np.int64))
    return row_bounds, earlier, parent, counts


def _postorder(parent: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """An order with the same fill and pivots, in which each column follows its longest child."""
    n = parent.size
    parents = np.where(parent < 0, n, parent)
    above, sizes, places, free = parents.tolist(), [1] * (n + 1), [0] * n, [n] * (n + 1)
    for j in range(n):
        sizes[above[j]] += sizes[j]
    for j in np.lexsort((-counts, -parents)).tolist():
        places[j] = free[j] = free[above[j]] - 1
        free[above[j]] -= sizes[j]
    return np.argsort(places)


@dataclass(eq=False)
class Factor:
    #: How many diagonal blocks `lower_among` covers. It leaves out what lies between them.
    parts: ClassVar[int] = 1

    pattern: Pattern
    values: np.ndarray
    log_determinant: float
    # Before Python 3.12, a cached_property would make all threads wait for one lock.
    _inverse: np.ndarray | None = field(default=None, init=False)

    @property
    def pivots(self) -> np.ndarray:
        """Per variable; infinite where it was left out."""
        return self.values[self.pattern.diagonal]

    def lower_among(self, chosen: np.ndarray) -> Entries:
        """The entries of L below the diagonal among some variables, numbered as in `chosen`."""
        pattern, number = self.pattern, np.full(self.pattern.order.size, -1)
        columns = pattern.rank[chosen]
        number[columns], lengths = np.arange(chosen.size), np.diff(pattern.bounds)[columns] - 1
        starts = pattern.bounds[columns] + 1 - (np.cumsum(lengths) - lengths)
        places = np.repeat(starts, lengths) + np.arange(lengths.sum())
        rows = number[pattern.rows[places]]
        return Entries.of(
            rows, np.repeat(np.arange(chosen.size), lengths), 0, self.values[places] * (rows >= 0)
        )

    def solve(self, right: np.ndarray, forward: bool = True) -> np.ndarray:
        pattern = self.pattern
        x = right[pattern.order]
        cholesky.substitute(pattern.bounds, pattern.rows, self.values, forward, x)
        return x[pattern.rank]

    @property
    def inverse(self) -> np.ndarray:
        """The entries of the inverse that lie on the pattern."""
        if self._inverse is None:
            self._inverse = self._invert()
        return self._inverse

    def _invert(self) -> np.ndarray:
        pattern, out = self.pattern, np.zeros(self.pattern.size)
        arguments = pattern.bounds, pattern.rows, self.values, out
        if pattern.supernodes is None:
            cholesky.selected_inverse(*arguments)
        else:
            supernodes.selected_inverse(
                *arguments, pattern.supernodes, np.empty(pattern.longest**2)
            )
        return out

    @property
    def variances(self) -> np.ndarray:
        return self.inverse[self.pattern.diagonal]
