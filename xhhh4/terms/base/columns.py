"""What a term stands for: columns with fixed coefficients, and whatever else it brings."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xhhh4.terms.base.lag_sums import Deferred, stored
from xhhh4.terms.base.meaning import Label, Piece, Source
from xhhh4.terms.base.random import Effects

#: The most columns that vary in time which one term may have.
MOST_COLUMNS = 1000

#: A factor of a series: known on (unit or 1, time), or following the counts.
Part = np.ndarray | Deferred | Source


@dataclass(frozen=True)
class Column:
    """`series` x `weight`, with one coefficient for each group of units.

    Keeping what varies by unit apart from what varies in time is what makes unit-level terms free.
    """

    #: Per coefficient.
    labels: list[Label] = field(default_factory=lambda: [Label(())])
    #: Per unit, the number of its coefficient or -1; length 1 if all units share one.
    codes: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=np.int64))
    weight: np.ndarray = field(default_factory=lambda: np.ones(1))
    #: (1 or unit, time), or None for a constant.
    series: np.ndarray | Deferred | None = None
    #: The pieces that vary in time, sorted. Equal series have equal keys.
    key: tuple[Piece, ...] = ()
    #: What `series` is the product of: known series, and sources of those that follow the counts.
    parts: tuple[Part, ...] = ()

    @classmethod
    def constant(cls, name: str) -> "Column":
        """An intercept."""
        return cls([Label((Piece(name, is_constant=True),))])

    def __mul__(self, other: "Column") -> "Column":
        count, both = len(self.labels), (self.codes >= 0) & (other.codes >= 0)
        crossed, codes = (other.codes * count + self.codes)[both], np.full(both.size, -1)
        present = np.unique(crossed) if crossed.size > 1 else crossed
        codes[both] = present.searchsorted(crossed)
        pairs = [(self.labels[k % count], other.labels[k // count]) for k in present]
        if self.series is None or other.series is None:
            series = other.series if self.series is None else self.series
        else:
            series = stored(self.series) * stored(other.series)
        labels = [Label(x.pieces + y.pieces, x.unit or y.unit) for x, y in pairs]
        key = tuple(sorted(self.key + other.key))
        return Column(
            labels, codes, self.weight * other.weight, series, key, self.parts + other.parts
        )


class Random(NamedTuple):
    """Random effects, and the cells that they reach."""

    effects: Effects
    #: On (1 or unit, 1 or time): each cell's level, or -1.
    level: np.ndarray
    #: What each of the first layers multiplies.
    columns: Sequence[Column] = (Column(),)


@dataclass(frozen=True)
class Expansion:
    """All that one factor of a formula adds to its predictor."""

    columns: list[Column] = field(default_factory=list)
    #: Where the columns sum to a constant: the columns to use beside that constant.
    reduced: list[Column] | None = None
    #: Where they sum to a constant within each unit: those to use beside the units' intercepts.
    reduced_by_unit: list[Column] | None = None
    #: A mask of the units to which it gives an intercept of their own, fixed or random.
    own_level: np.ndarray | None = None
    #: What takes the place of the predictor's intercept.
    mean: Column | None = None
    #: What multiplies the rate itself.
    exposure: Column | None = None
    random: Random | None = None
    #: The name of an expression that its columns span, although none is named so.
    line_of: str | None = None


@dataclass(frozen=True)
class Flaw:
    """Cells in which a term is missing (`reason` None) or cannot be computed."""

    term: str
    cells: np.ndarray
    reason: str | None
    #: Whether the term reads the counts, so that on a path it has other values.
    follows: bool
