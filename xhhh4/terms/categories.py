"""`C(x, levels, reference)`: an indicator for each level of a factor."""

import ast
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from xhhh4.data.schema import as_text, locate
from xhhh4.errors import ModelError
from xhhh4.terms.base.columns import MOST_COLUMNS, Column, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import touched, usable
from xhhh4.terms.base.grouping import Indicators, noted_codes, sorted_levels
from xhhh4.terms.base.meaning import Label, Piece, Source
from xhhh4.terms.base.syntax import literal
from xhhh4.terms.base.term import Term


class Categories(Term):
    functions = ("C",)
    in_place_of = (("factor", "C(x)"),)

    def expand(self, context: Context) -> Expansion:
        given = self.arguments("x", "levels", "reference")
        x = given.pop("x")
        options = {key: literal(value) for key, value in given.items()}
        return categories(context, x, context.evaluator.values(x), self.name, **options)


def categories(
    context: Context,
    tree: ast.expr,
    values: np.ndarray,
    name: str,
    levels: Any = None,
    reference: Any = None,
) -> Expansion:
    """The indicators of the values' levels, and their contrasts with the first."""
    if levels is None:
        find = partial(_fitted_levels, name, values, context.frame.order_of(tree))
        levels = context.evaluator.learn_from_cells(name, values.shape[1] > 1, find)
    levels = as_text(np.atleast_1d(np.array(levels, dtype=object)))
    if reference is not None:
        first = locate([reference], levels, name, "level")[0]
        levels = [levels[first], *levels[:first], *levels[first + 1 :]]
    indicators = Indicators(levels)
    lacking = "has a level that the fitted times lack"
    codes = noted_codes(context, name, indicators, values, lacking)
    if values.shape[1] > 1 and len(levels) > MOST_COLUMNS:
        raise ModelError(
            f"{name} has {len(levels):,} levels that vary in time; the limit is "
            f"{MOST_COLUMNS:,}. If it is a number, convert it; else merge levels."
        )
    full = [Piece(f"{name}[{v}]", Source(tree, indicators, k)) for k, v in enumerate(levels)]
    # A reference that is written out stays the same on any data.
    key = name if reference is None else None
    contrasts = [
        Label((Piece(f"{name}[T.{level}]", piece.source, contrast_of=key),))
        for level, piece in zip(levels[1:], full[1:])
    ]
    if values.shape[1] == 1:
        each = Column([Label((piece,)) for piece in full], codes[:, 0])
        return Expansion([each], [Column(contrasts, np.maximum(codes[:, 0] - 1, -1))])
    columns = [context.column(piece, (codes == k) * 1.0) for k, piece in enumerate(full)]
    return Expansion(columns, [replace(c, labels=[x]) for c, x in zip(columns[1:], contrasts)])


def _fitted_levels(name: str, values: np.ndarray, order: list[str], cells: np.ndarray) -> list[str]:
    """Those that have a fitted count. A factor of the units keeps all, with such a one first."""
    fitted = sorted_levels(order, usable(name, values, touched(values, cells)))
    if values.shape[1] > 1:
        return fitted
    every = sorted_levels(order, usable(name, values))
    return [fitted[0], *(level for level in every if level != fitted[0])]
