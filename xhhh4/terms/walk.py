"""`walk(x, cyclic, by, order)`: a random walk over the ordered levels of x."""

import ast
import math
from dataclasses import dataclass

import numpy as np
import scipy

from xhhh4.data.schema import as_text
from xhhh4.errors import ModelError, check_choice, check_flag
from xhhh4.latent.prior import Subject
from xhhh4.latent.scaled import Scaled
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints, Entries
from xhhh4.terms.base.columns import Column, Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.grouping import (
    Grouping,
    Indicators,
    along,
    grouped_by,
    variable_names,
)
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.meaning import Label, Piece, Source
from xhhh4.terms.base.ordered import walk_levels
from xhhh4.terms.base.random import Effects, Shown
from xhhh4.terms.base.syntax import term_name
from xhhh4.terms.base.term import Term, option

# By order. The condition of the precision grows with the levels to twice that power.
_MOST_LEVELS = {1: 10_000, 2: 1000}


class Walk(Term):
    functions = ("walk",)
    stands_alone = True

    def _options(self) -> tuple[ast.expr, bool, list[str], int]:
        given = self.arguments("x", "cyclic", "by", "order")
        by, order = option(given, "by", None), option(given, "order", 1)
        check_choice("walk's order", order, (1, 2))
        names = [] if by is None else variable_names(by, self.name)
        return given["x"], check_flag("cyclic", option(given, "cyclic", False)), names, order

    def unwritten_variables(self) -> set[str]:
        return set(self._options()[2]) - {"unit", "time"}

    def expand(self, context: Context) -> Expansion:
        x, cyclic, by, order = self._options()
        name, dim = self.name, term_name(x)
        if context.follows or dim in (*by, "unit"):
            raise ModelError(
                f"{name} cannot walk over the counts, the units or its own by. Use another "
                "variable, or smooth() for a curve of the counts."
            )
        values = context.evaluator.values(x)
        nodes, core = walk_levels(context, name, x, values, cyclic, _MOST_LEVELS[order])
        least = 4 if order == 2 else 3 if cyclic else 2
        if not least <= (count := core.stop - core.start) <= _MOST_LEVELS[order]:
            raise ModelError(
                f"{name} has {count:,} levels, and needs {least} to {_MOST_LEVELS[order]:,}. Use "
                "other steps, or smooth() or C() in its place."
            )
        walks, steps = grouped_by(context, name, by), along(context, name, dim, values, nodes)
        if dim == "time" and len(nodes) == len(context.frame.times):
            steps = steps._replace(levels=Levels.along(dim, context.frame.times))
        levels, level = walks.crossed(steps, name)
        structure, typical = _structure(len(nodes), core, order, cyclic)
        # Second differences leave a line free, which is a fixed coefficient as the level is.
        has_line = order == 2 and not cyclic
        span = max(math.log(typical) / 2, 0) if order == 2 else 0.0
        vanished = f"it is {'straight' if has_line else 'flat'}."
        subject = Subject(f"{context.component}.{name}", vanished, span=span)
        columns, shown = [], None
        if has_line:
            line = _Line(Indicators(nodes), (core.start + core.stop - 1) / 2)
            piece = Piece(f"{name}[linear]", Source(x, line), part_of=subject.name)
            columns = [context.column(piece, np.nan_to_num(line(values)[0])) * self._each(walks)]
            along_each = np.arange(len(nodes))[:, None] - line.centre
            lines = scipy.sparse.kron(scipy.sparse.eye_array(walks.levels.size), along_each)
            shown = Shown(levels, scipy.sparse.hstack([scipy.sparse.eye_array(levels.size), lines]))
        trees: dict[str, ast.expr] = {each: ast.Name(each) for each in by}
        prior = Scaled(subject, structure.repeated(walks.levels.size))
        effects = Effects(levels, prior, by=trees | {dim: x}, shown=shown)
        return Expansion(columns, random=Random(effects, level))

    def _each(self, walks: Grouping) -> Column:
        """A coefficient for each walk."""
        if walks.level.shape[1] > 1:
            raise ModelError(
                f"{self.name} has a fixed slope for each level of by, which therefore cannot vary "
                "in time, in the data or through future=. Use order=1."
            )
        pieces = []
        for (dim, labels), codes in zip(walks.levels.labels.items(), walks.levels.codes):
            basis, tree = Indicators(as_text(labels)), ast.Name(dim)
            pieces.append(
                [Piece(f"{dim}[{basis.levels[k]}]", Source(tree, basis, k)) for k in codes]
            )
        each = [Label(own) for own in zip(*pieces)]
        return Column(each, walks.level[:, 0]) if each else Column()


def _structure(size: int, core: slice, order: int, cyclic: bool) -> tuple[Structure, float]:
    """Over the `core`, it sums to zero and has the typical variance 1. Also returns the scale."""

    def penalty(count: int, scale: float) -> Entries:
        differences = scipy.sparse.eye_array(count, format="csr")
        for _ in range(order):
            rows = np.arange(differences.shape[0] - (not cyclic))
            differences = differences[(rows + 1) % differences.shape[0]] - differences[rows]
        matrix = (differences.T @ differences).tocoo()
        return Entries.of(matrix.row, matrix.col, 0, scale * matrix.data)

    count = core.stop - core.start
    constraints = Constraints.sums_over(np.zeros(count, dtype=np.int64))
    if order == 2 and not cyclic:
        no_trend = constraints._replace(
            weight=np.linspace(-1, 1, count), roots=np.array([count - 1])
        )
        constraints = Constraints.joined([constraints, no_trend])
    typical = np.exp(np.log(Structure.of(count, penalty(count, 1), constraints).variances()).mean())
    constraints = constraints.at(np.arange(core.start, core.stop))
    return Structure.of(size, penalty(size, typical), constraints), float(typical)


@dataclass(frozen=True, eq=False)
class _Line:
    """The position of a value's level, from the centre."""

    indicators: Indicators
    centre: float

    def __call__(self, values: np.ndarray) -> np.ndarray:
        codes = self.indicators.codes(values)
        return np.where(codes < 0, np.nan, codes - self.centre)[None]
