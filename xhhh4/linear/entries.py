"""Lists of matrix entries, and of linear constraints."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_NONE = np.empty(0, dtype=np.int64)


class Entries(NamedTuple):
    """Matrix entries (a, b), each the weight times the number at `origin` in some flat array."""

    a: np.ndarray
    b: np.ndarray
    origin: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, a: Any, b: Any, origin: Any, weight: Any) -> "Entries":
        shape = np.broadcast(a, b, origin, weight).shape
        places, weights = np.empty((3, *shape), np.int64), np.empty(shape)
        places[0], places[1], places[2], weights[:] = a, b, origin, weight
        keep = weights != 0
        return cls(*(values[keep] for values in (*places, weights)))

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        parts = [part for part in parts if part.a.size]
        if len(parts) > 1:
            return cls(*map(np.concatenate, zip(*parts)))
        return parts[0] if parts else cls(_NONE, _NONE, _NONE, np.empty(0))


class Constraints(NamedTuple):
    """Weighted sums of variables that must be 0, as the entries of a sparse matrix."""

    row: np.ndarray = _NONE
    variable: np.ndarray = _NONE
    weight: np.ndarray = np.empty(0)
    #: Per row, one of its variables. With these held, the precision of the rest is positive.
    roots: np.ndarray = _NONE

    @classmethod
    def sums_over(cls, part: np.ndarray) -> "Constraints":
        """The variables of each part sum to 0. `part` is -1 for a variable in none."""
        members = np.flatnonzero(part >= 0)
        roots = members[np.unique(part[members], return_index=True)[1]]
        return cls(part[members], members, np.ones(members.size), roots)

    @classmethod
    def joined(cls, parts: Sequence["Constraints"]) -> "Constraints":
        """The rows of all, one after another."""
        parts = [part for part in parts if part.roots.size]
        if len(parts) < 2:
            return parts[0] if parts else cls()
        firsts = np.cumsum([0, *(part.roots.size for part in parts)])
        moved = (part._replace(row=part.row + first) for part, first in zip(parts, firsts))
        return cls(*map(np.concatenate, zip(*moved)))

    def at(self, places: np.ndarray) -> "Constraints":
        """With variable k renumbered as places[k]."""
        return self._replace(variable=places[self.variable], roots=places[self.roots])

    def chosen(self, rows: np.ndarray) -> "Constraints":
        """The rows of a mask."""
        keep, number = rows[self.row], np.cumsum(rows) - 1
        return Constraints(
            number[self.row[keep]], self.variable[keep], self.weight[keep], self.roots[rows]
        )

    def entries(self, first_multiplier: int) -> Entries:
        """What they add below a matrix, given the place of the first Lagrange multiplier."""
        return Entries.of(first_multiplier + self.row, self.variable, 0, self.weight)
