"""From the values of variables to levels, and each cell's among them."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, listed
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import absent, usable
from xhhh4.terms.base.levels import Levels

_MOST_EFFECTS = 2_000_000
# Fractions that take more values than this are measurements, and no labels.
_MOST_FRACTIONS = 200


@dataclass(frozen=True, eq=False)
class Indicators:
    levels: list[str]

    def codes(self, values: np.ndarray) -> np.ndarray:
        """-1 for a value that is missing or no level."""
        numbers, seen = pd.factorize(values.ravel())
        lookup = {level: k for k, level in enumerate(self.levels)}
        codes = np.array([*(lookup.get(level, -1) for level in as_text(seen)), -1])
        return codes[numbers].reshape(values.shape)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        codes = self.codes(values)
        return np.where(codes < 0, np.nan, np.equal.outer(np.arange(len(self.levels)), codes))


def sorted_levels(order: list[str], sample: np.ndarray) -> list[str]:
    """The distinct values as text: numbers by size, and text in the stated `order` if any."""
    levels = pd.unique(sample)
    if levels.dtype.kind == "f":
        return as_text(np.sort(levels))
    rank = {level: k for k, level in enumerate(order)}
    return sorted(set(as_text(levels)), key=lambda level: (rank.get(level, len(rank)), level))


class Grouping(NamedTuple):
    levels: Levels
    #: On (1 or unit, 1 or time): each cell's level, or -1.
    level: np.ndarray

    def crossed(self, inner: "Grouping", term: str) -> "Grouping":
        """Every level of `inner` within each of these, whether or not any cell has it."""
        check_size(term, self.levels.size * inner.levels.size)
        known = (self.level >= 0) & (inner.level >= 0)
        level = np.where(known, self.level * inner.levels.size + inner.level, -1)
        return Grouping(self.levels.crossed(inner.levels), level)


def variable_names(by: Any, term: str) -> list[str]:
    """Check the argument `by`, and make it a list."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if any(":" in str(name) for name in names):
        raise ModelError(f"For combinations in {term}, give a list, as in by=['unit', 'year'].")
    if not names or not all(isinstance(x, str) for x in names) or len(set(names)) < len(names):
        raise ModelError(
            f"by in {term} must be a variable's name in quotes, or a list of different ones, as "
            "in by=['unit', 'year']."
        )
    return names


def written(by: Sequence[str]) -> str:
    """How `by` stands in the name of a term: not at all if it is by unit."""
    if list(by) == ["unit"]:
        return ""
    return f",by={by[0]!r}" if len(by) == 1 else f",by=[{','.join(map(repr, by))}]"


def grouped_by(context: Context, term: str, names: Sequence[str]) -> Grouping:
    """The combinations of these variables' values that occur anywhere in the data."""
    each = {name: _of_variable(context, term, name) for name in names}
    if len(each) < 2:
        return each[names[0]] if each else Grouping(Levels(), np.zeros((1, 1), dtype=np.int64))
    # The levels have the same order however `by` is written, so that terms can share them.
    level: np.ndarray = np.zeros((1, 1), dtype=np.int64)
    for name in sorted(names):
        own = each[name]
        key = np.where((level < 0) | (own.level < 0), -1, level * own.levels.size + own.level)
        distinct, firsts, numbers = np.unique(key, return_index=True, return_inverse=True)
        level, firsts = numbers.reshape(key.shape) - int(distinct[0] < 0), firsts[distinct >= 0]
    check_size(term, firsts.size)
    codes = [np.broadcast_to(own.level, level.shape).flat[firsts] for own in each.values()]
    labels = {name: own.levels.labels[name] for name, own in each.items()}
    return Grouping(Levels(labels, np.array(codes)), level)


def _of_variable(context: Context, term: str, name: str) -> Grouping:
    frame, tree = context.frame, ast.Name(name)
    if name in ("unit", "time"):
        labels, shape = (frame.units, (-1, 1)) if name == "unit" else (frame.times, (1, -1))
        return Grouping(Levels.along(name, labels), np.arange(len(labels)).reshape(shape))
    values = context.evaluator.values(tree)
    sample = pd.unique(usable(name, values))
    refuse_measurements(term, name, sample)
    return along(context, term, name, values, sorted_levels(frame.order_of(tree), sample))


def along(context: Context, term: str, dim: str, values: np.ndarray, texts: list[str]) -> Grouping:
    """With these levels, in this order. Cells that have none of them are noted as flawed."""
    level = noted_codes(context, term, Indicators(texts), values, "has no level for its value")
    labels = np.array(texts, dtype=float if values.dtype.kind == "f" else object)
    if values.dtype.kind == "f" and (labels == np.rint(labels)).all() and abs(labels).max() < 2**53:
        labels = labels.astype(np.int64)
    return Grouping(Levels.along(dim, labels), level)


def noted_codes(
    context: Context, term: str, indicators: Indicators, values: np.ndarray, reason: str
) -> np.ndarray:
    """Each value's level, or -1. Missing values are noted, and other such with the `reason`."""
    codes, missing = indicators.codes(values), absent(values)
    context.note(term, missing, None)
    if (strange := (codes < 0) & ~missing).any():
        context.note(term, strange, f"{reason} ({listed(as_text(pd.unique(values[strange])))})")
    return codes


def refuse_measurements(term: str, name: str, distinct: np.ndarray) -> None:
    """Refuse numbers that are plainly no labels, or that rounding has made two of one."""
    if distinct.dtype.kind == "f" and distinct.size > _MOST_FRACTIONS and (distinct % 1).any():
        raise ModelError(
            f"{term} has too many levels: {name} takes {distinct.size:,} values that are not whole "
            f"numbers, and the limit for those is {_MOST_FRACTIONS}. Round it or group it, or use "
            f"smooth({name})."
        )
    fractions = np.sort(distinct[distinct % 1 > 0]) if distinct.dtype.kind == "f" else np.empty(0)
    if (twins := np.flatnonzero(np.diff(fractions.astype(np.float32)) == 0)).size:
        pair = listed(as_text(fractions[twins[0] :][:2]))
        raise ModelError(
            f"{term} has the levels {pair}, which differ only by rounding. Give {name} the same "
            "precision everywhere, or use whole numbers."
        )


def check_size(term: str, levels: int) -> None:
    if levels > _MOST_EFFECTS:
        raise ModelError(
            f"{term} has {levels:,} levels; the limit is {_MOST_EFFECTS:,}. Use coarser groups."
        )
