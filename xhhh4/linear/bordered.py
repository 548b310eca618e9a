"""Symmetric matrices [[M, B], [B', C]] with a sparse M and dense B and C, and their factors.

Effects that all units share link every time to every unit. Whichever of the two there are fewer of
goes into the border, and eliminating the others leaves a small dense matrix, which is work for
BLAS. These classes stand in for `Pattern` and `Factor`.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from xhhh4.kernels import cholesky
from xhhh4.linear.entries import Entries
from xhhh4.linear.sparse import Factor, Pattern
from xhhh4.runtime import require_memory


class BorderedPattern(Pattern):
    """A matrix is the values of M, then B, then the lower triangle of C as a full square."""

    def __init__(
        self, inner: np.ndarray, border: np.ndarray, a: np.ndarray, b: np.ndarray, remedy: str
    ) -> None:
        """`inner` and `border` are in the order of their elimination; (a, b) are M's entries."""
        self.order = np.concatenate([inner, border])
        self.rank = np.argsort(self.order)
        self.split, self.width = inner.size, border.size
        require_memory(120.0 * self.order.size * self.width, "The information matrix", remedy)
        within = (self.rank[a] < self.split) & (self.rank[b] < self.split)
        self.inner = Pattern(
            np.arange(self.split), self.rank[a[within]], self.rank[b[within]], remedy
        )
        self.size = self.inner.size + self.order.size * self.width
        everything = np.arange(self.order.size)
        self.diagonal = self.locate(everything, everything)

    def locate(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        low, high = np.minimum(self.rank[a], self.rank[b]), np.maximum(self.rank[a], self.rank[b])
        in_corner = low >= self.split
        row, column = np.where(in_corner, high, low), np.where(in_corner, low, high) - self.split
        place, within = self.inner.size + row * self.width + column, high < self.split
        place[within] = self.inner.locate(low[within], high[within])
        return place

    def holds(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        a, b = self.rank[a], self.rank[b]
        held = np.maximum(a, b) >= self.split
        held[~held] = self.inner.holds(a[~held], b[~held])
        return held

    def parts(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Views of M's values, B and C."""
        dense = matrix[self.inner.size :].reshape(-1, self.width)
        return matrix[: self.inner.size], dense[: self.split], dense[self.split :]

    def multiply(self, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        sparse, side, corner = self.parts(matrix)
        x, y = np.split(vector[self.order], [self.split])
        lower = x @ side + np.tril(corner) @ y + y @ np.tril(corner, -1)
        return np.concatenate([self.inner.multiply(sparse, x) + side @ y, lower])[self.rank]

    def factorise(
        self, matrix: np.ndarray, signs: np.ndarray, drop: bool = False
    ) -> "Factor | None":
        (sparse, side, corner), ordered = self.parts(matrix), signs[self.order]
        first = self.inner.factorise(sparse, ordered[: self.split], drop)
        signs = ordered[self.split :]
        if first is None:
            return None
        # Nothing that is left out needs its column.
        active = np.flatnonzero(signs)
        part = slice(None) if active.size == self.width else active
        side = side[:, part]
        coupling = np.array(side, order="C")
        cholesky.substitute_rows(self.inner.bounds, self.inner.rows, first.values, coupling)
        reduced = corner[part][:, part] - side.T @ coupling
        dense = _dense_factor(reduced, signs[part], np.diag(corner)[part], drop)
        if dense is None:
            return None
        log_determinant = (
            first.log_determinant + np.log(np.abs(dense[1][np.isfinite(dense[1])])).sum()
        )
        return BorderedFactor(
            self, first.values, float(log_determinant), first, active, coupling, *dense
        )


def _dense_factor(
    matrix: np.ndarray, signs: np.ndarray, sizes: np.ndarray, drop: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """L and D from a lower triangle. `sizes` is the diagonal against which a pivot is too small."""
    if not drop and (signs > 0).all():
        root, failed = (
            scipy.linalg.lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, 0)
        )
        pivots = np.diag(root) ** 2
        return (
            None if failed or not (pivots > 1e-15 * sizes).all() else (root / np.diag(root), pivots)
        )
    # LAPACK has no factor in a fixed order with negative or dropped pivots.
    lower, pivots = np.eye(signs.size), np.full(signs.size, math.inf)
    weighted = np.zeros(lower.shape)
    for j in range(signs.size):
        column = matrix[j:, j] - lower[j:, :j] @ weighted[j, :j]
        if signs[j] * column[0] > (2e-13 if drop else 1e-15) * abs(sizes[j]):
            pivots[j], weighted[j:, j], lower[j:, j] = column[0], column, column / column[0]
        elif not drop:
            return None
    return lower, pivots


@dataclass(eq=False)
class BorderedFactor(Factor):
    parts: ClassVar[int] = 2

    pattern: BorderedPattern
    inner: Factor
    #: The variables of the border that are not left out; what follows is over those.
    active: np.ndarray
    #: M^-1 B, and the L and D of C - B'M^-1 B.
    coupling: np.ndarray
    lower: np.ndarray
    corner_pivots: np.ndarray

    def _whole(self, inner: np.ndarray, border: np.ndarray, otherwise: float) -> np.ndarray:
        values = np.concatenate([inner, np.full(self.pattern.width, otherwise)])
        values[self.pattern.split + self.active] = border
        return values[self.pattern.rank]

    @property
    def pivots(self) -> np.ndarray:
        return self._whole(self.inner.pivots, self.corner_pivots, math.inf)

    def lower_among(self, chosen: np.ndarray) -> Entries:
        ranks = self.pattern.rank[chosen] - self.pattern.split
        inner, outer = np.flatnonzero(ranks < 0), np.flatnonzero(np.isin(ranks, self.active))
        a, b, _, weight = self.inner.lower_among(ranks[inner] + self.pattern.split)
        at = np.searchsorted(self.active, ranks[outer])
        corner = np.tril(self.lower, -1)[np.ix_(at, at)]
        return Entries.joined(
            [
                Entries.of(inner[a], inner[b], 0, weight),
                Entries.of(outer[:, None], outer, 0, corner),
            ]
        )

    def _substitute(self, right: np.ndarray, transposed: bool) -> np.ndarray:
        options = {"lower": True, "unit_diagonal": True, "check_finite": False}
        return scipy.linalg.solve_triangular(self.lower, right, int(transposed), **options)

    def solve(self, right: np.ndarray, forward: bool = True) -> np.ndarray:
        x, y = np.split(right[self.pattern.order], [self.pattern.split])
        y = y[self.active]
        if forward:
            y = self._substitute(y - x @ self.coupling, False) / self.corner_pivots
        y = self._substitute(y, True)
        return self._whole(self.inner.solve(x, forward) - self.coupling @ y, y, 0.0)

    def _invert(self) -> np.ndarray:
        pattern, out = self.pattern, np.zeros(self.pattern.size)
        sparse, side, corner = pattern.parts(out)
        half = (
            scipy.linalg.lapack.dtrtri(self.lower, lower=True, unitdiag=True)[0]
            if self.active.size
            else self.lower
        )
        dense = half.T @ (half / self.corner_pivots[:, None])
        crossed = self.coupling @ dense
        sparse[:] = self.inner.inverse
        cholesky.add_row_products(
            pattern.inner.bounds, pattern.inner.rows, crossed, self.coupling, sparse
        )
        if self.active.size == pattern.width:
            np.negative(crossed, out=side)
            corner[:] = dense
        else:
            side[:, self.active], corner[np.ix_(self.active, self.active)] = -crossed, dense
        return out
