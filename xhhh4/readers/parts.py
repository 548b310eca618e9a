"""Adding up the rows of a cell, as `sum_over=` and `repeats=` ask, where some may be absent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xhhh4.readers import releases
from xhhh4.readers.layout import Layout
from xhhh4.readers.numbers import DASH, EMPTY
from xhhh4.readers.table import combined
from xhhh4.runtime import require_memory


def added_up(key: np.ndarray, values: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """The first record of each key, and the sum of its records.

    A dash or an empty cell stands for the whole sum, unless it means 0 and has figures beside it.
    """
    _, firsts, group = np.unique(key, return_index=True, return_inverse=True)
    is_code = (values == DASH) | (values == EMPTY)
    sums = np.bincount(group, np.where(is_code, 0, values))
    has_figures = np.bincount(group, ~is_code) > 0
    meanings = {DASH: layout.absent, EMPTY: layout.empty}
    for code in sorted(meanings, key=lambda code: meanings[code] != "zero"):
        has_code = np.bincount(group, values == code) > 0
        sums[has_code & ~(has_figures & (meanings[code] == "zero"))] = code
    return firsts, sums


class Sums(NamedTuple):
    counts: np.ndarray
    #: Masks of the sums with a part that has no row: in this release; in any up to this one; and
    #: in this one, after a positive count in the one before.
    lacking: np.ndarray
    never_listed: np.ndarray
    withdrawn: np.ndarray


class Parts:
    """A part is one label of the summed columns within one unit and stratum."""

    def __init__(
        self, cell: np.ndarray, labels: Sequence[np.ndarray], shape: tuple[int, ...], released: bool
    ) -> None:
        """`cell` is each row's flat place in `shape`: time, the release if `released`, and more."""
        self._cell, self._shape = cell, shape
        self._lead = shape[0], shape[1] if released else 1
        self._line, column = np.divmod(cell, np.prod(shape[1 + released :]))
        keys = combined(column, *labels)
        _, firsts, self._part = np.unique(keys, return_index=True, return_inverse=True)
        self._column = column[firsts]

    def summed(self, values: np.ndarray, absent_is_zero: bool, cumulative: bool) -> Sums:
        """A part without a row stands as last released, and a running total as it last was."""
        if self._are_row_numbers():
            counts = np.bincount(self._cell, np.where(values == DASH, 0, values), self._size)
            none = np.zeros(self._shape, dtype=bool)
            return Sums(counts.reshape(self._shape), none, none, none)
        shape = (*self._lead, self._column.size)
        require_memory(30.0 * np.prod(shape), "The parts of sum_over=", "Select rows with where=.")
        table, unlisted = np.full(shape, DASH if absent_is_zero else 0.0), np.ones(shape, bool)
        table.reshape(-1, shape[-1])[self._line, self._part] = values
        unlisted.reshape(-1, shape[-1])[self._line, self._part] = False
        withdrawn = releases.were_positive(table) & unlisted
        if not absent_is_zero:
            table = releases.standing(table, unlisted)
        for t, row in enumerate(table):
            np.copyto(row, table[t - 1] if cumulative and t else 0.0, where=row == DASH)
        # A part that first appears in a later release was not lacking before.
        known = np.logical_or.accumulate(~unlisted.all(0), 0)
        masks = unlisted & known, np.logical_and.accumulate(unlisted, 1) & known, withdrawn
        return Sums(self._totals(table), *(self._totals(mask) > 0 for mask in masks))

    @property
    def _size(self) -> int:
        return int(np.prod(self._shape))

    def _are_row_numbers(self) -> bool:
        """Whether hardly any part comes back at another time."""
        appearances = np.unique(combined(self._line // self._lead[1], self._part)).size
        return self._column.size > 0.9 * appearances and self._lead[0] > 1

    def _totals(self, table: np.ndarray) -> np.ndarray:
        lines = table.reshape(-1, self._column.size)
        columns = self._size // len(lines)
        sums = [np.bincount(self._column, line, columns) for line in lines]
        return np.reshape(sums, self._shape)
