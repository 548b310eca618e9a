"""What a term works with while it is expanded in one predictor."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xhhh4.data.schema import as_text
from xhhh4.terms.base.columns import Column, Expansion, Flaw
from xhhh4.terms.base.expressions import Evaluator, learned_keys
from xhhh4.terms.base.lag_sums import Deferred
from xhhh4.terms.base.meaning import Label, Piece, Source, variables_in, waves_in
from xhhh4.terms.base.syntax import called


class Context:
    """Evaluates expressions, makes columns of them, and collects the cells where that fails."""

    def __init__(
        self, evaluator: Evaluator, component: str, term_of: Callable[[ast.expr, str], Any]
    ) -> None:
        self.evaluator, self.frame, self.component = evaluator, evaluator.frame, component
        self.flaws: list[Flaw] = []
        #: Whether the term in hand reads the counts.
        self.follows = False
        self._term_of = term_of

    def expand(self, tree: ast.expr, name: str) -> Expansion:
        """Expand whichever term this is."""
        self.follows = self.frame.response in variables_in(tree)
        expansion: Expansion = self._term_of(tree, name).expand(self)
        return expansion

    def expression(self, name: str, tree: ast.expr, values: np.ndarray) -> Column:
        """The column of an expression, given its values."""
        piece = Piece(
            name,
            Source(tree),
            is_constant=isinstance(tree, ast.Constant) and tree.value == 1,
            is_power=called(tree) == "log",
            waves=waves_in(name),
            scaled_by=learned_keys(tree),
        )
        return self.column(piece, self.cleaned(values, name))

    def basis_columns(
        self,
        name: str,
        tree: ast.expr,
        values: np.ndarray,
        basis: Callable[[np.ndarray], np.ndarray],
        labels: Sequence[str] = (),
        part_of: str | None = None,
    ) -> list[Column]:
        """The columns that a basis, learned under `name`, makes of an expression's values.

        The first have the `labels`, and the rest are numbered.
        """
        rows, keys = basis(self.cleaned(values, name)), learned_keys(tree) | {name}
        first = Piece(name, waves=waves_in(name), scaled_by=keys, part_of=part_of)
        labels = [*labels, *map(str, range(1, len(rows) - len(labels) + 1))]
        return [
            self.column(replace(first, name=f"{name}[{label}]", source=Source(tree, basis, k)), row)
            for k, (label, row) in enumerate(zip(labels, rows))
        ]

    def column(self, piece: Piece, values: np.ndarray | Deferred) -> Column:
        """A column with one coefficient, of finite values on (1 or unit, 1 or time)."""
        if isinstance(values, np.ndarray) and values.shape[1] == 1:
            return Column([Label((piece,))], weight=values[:, 0])
        part = piece.source if piece.source and self.follows else values
        return Column([Label((piece,))], series=values, key=(piece,), parts=(part,))

    def cycle(self, tree: ast.expr) -> tuple[float, float] | None:
        """The lowest value of an expression and where it comes again, if its form shows that."""
        if isinstance(tree, ast.Name):
            return self.frame.cycles.get(tree.id)
        if isinstance(tree, ast.Call) and called(tree) in ("I", "lag") and tree.args:
            return self.cycle(tree.args[0])
        if not isinstance(tree, ast.BinOp) or variables_in(tree.right) - {"pi"}:
            return None
        number, inner = self.evaluator.scalar(tree.right), self.cycle(tree.left)
        if isinstance(tree.op, ast.Mod) and number > 0:
            return 0, number
        if inner is not None and isinstance(tree.op, ast.Add | ast.Sub):
            shift = number if isinstance(tree.op, ast.Add) else -number
            return inner[0] + shift, inner[1] + shift
        return None

    def each_unit(self, chosen: np.ndarray) -> Column:
        """A coefficient for each unit of a mask."""
        codes = np.where(chosen, np.cumsum(chosen) - 1, -1)
        return Column([Label((), unit) for unit in as_text(self.frame.units[chosen])], codes)

    def cleaned(self, values: np.ndarray, name: str) -> np.ndarray:
        """The values with a harmless number in each flawed cell, which is noted."""
        finite = np.isfinite(values)
        if finite.all():
            return values
        self.note(name, np.isnan(values), None)
        reason = "is not a finite number"
        if "log" in name:
            reason += " (the log of zero or less?)"
        self.note(name, np.isinf(values), reason)
        return np.where(finite, values, values.T[finite.T][0] if finite.any() else 1.0)

    def note(self, term: str, cells: np.ndarray, reason: str | None) -> None:
        """Record the cells in which a term is missing or, for a `reason`, cannot be computed."""
        if cells.any():
            self.flaws.append(Flaw(term, cells, reason, self.follows))
