"""`smooth(x, k, knots, period)`: a cubic spline that is penalised by the integral of f''².

It is written as a mixed model: the line, which has no penalty, is a fixed coefficient,
and the eigenvectors of the penalty are columns with independent effects.
"""

import ast
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from xhhh4.errors import ModelError, check_integer
from xhhh4.latent.prior import Subject
from xhhh4.latent.scaled import Scaled
from xhhh4.latent.structure import Structure
from xhhh4.terms.base.columns import Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.cubic import MOST_KNOTS, CubicSplines, checked_knots
from xhhh4.terms.base.expressions import usable
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.random import Effects, Shown
from xhhh4.terms.base.syntax import term_name
from xhhh4.terms.base.term import Term, option

_DEFAULT_KNOTS = 10


class Smooth(Term):
    functions = ("smooth",)
    stands_alone = True
    in_place_of = (("s", "smooth(x)"), ("f", "ri(by=...), walk(x) or smooth(x)"))

    def expand(self, context: Context) -> Expansion:
        if {"cyclic", "bs"} & {keyword.arg for keyword in getattr(self.tree, "keywords", ())}:
            raise ModelError(f"{self.name}: a smooth is cubic, and cyclic if given a period=.")
        given, name = self.arguments("x", "k", "knots", "period"), self.name
        x, request = given["x"], self._request(context, given)
        values, full_name = context.evaluator.numbers(x), f"{context.component}.{name}"
        learned = context.evaluator.learn_from_cells(
            name, values.shape[1] > 1, lambda cells: request.learn(usable(name, values, cells))
        )
        splines = CubicSplines(learned["knots"], learned["values"])
        labels = [] if splines.is_periodic else ["linear"]
        columns = context.basis_columns(name, x, values, splines, labels, full_name)
        fixed, wiggly = columns[: len(labels)], columns[len(labels) :]
        subject = Subject(
            full_name, f"it is {'straight' if fixed else 'flat'}.", span=learned["span"]
        )
        at_knots = np.roll(splines.values, -len(fixed), axis=1)
        knots = Levels.along(term_name(x), splines.knots[: len(at_knots)])
        effects = Effects(
            Levels(),
            Scaled(subject, Structure.identity(len(wiggly))),
            pieces=[column.labels[0].pieces for column in wiggly],
            layers=len(wiggly),
            shown=Shown(knots, scipy.sparse.csr_array(at_knots)),
        )
        random = Random(effects, np.zeros((1, 1), dtype=np.int64), wiggly)
        return Expansion(fixed, random=random, line_of=term_name(x) if fixed else None)

    def _request(self, context: Context, given: dict[str, ast.expr]) -> "_Request":
        name, period, knots = self.name, None, option(given, "knots", None)
        if "period" in given and getattr(given["period"], "value", 0) is not None:
            period = context.evaluator.scalar(given["period"])
            if period <= 0:
                raise ModelError(f"period in {name} must be positive.")
        least = 3 if period is None else 4
        count = check_integer(
            f"k in {name}", option(given, "k", _DEFAULT_KNOTS), least, maximum=MOST_KNOTS
        )
        if knots is None:
            return _Request(
                name, count, None if period is None else np.linspace(0, period, count), period
            )
        knots = checked_knots(name, knots, 3)
        if "k" in given and count != knots.size:
            raise ModelError(f"{name} has k={count}, but {knots.size} knots. Leave out k.")
        if period is not None:
            gap = knots[0] + period - knots[-1]
            if gap < -1e-9 * period:
                raise ModelError(f"The knots of {name} span more than its period.")
            knots = np.append(knots[: knots.size - (gap < 1e-9 * period)], knots[0] + period)
        return _Request(name, knots.size, checked_knots(name, knots, least), period)


@dataclass(frozen=True, eq=False)
class _Request:
    name: str
    count: int
    knots: np.ndarray | None
    period: float | None

    def learn(self, sample: np.ndarray) -> dict[str, Any]:
        """The knots, and each column's values there: first the line, unless it is periodic."""
        distinct, repeats = np.unique(sample, return_counts=True)
        knots, shares = self.knots, repeats / sample.size
        if distinct.size < (self.count if knots is None else 3):
            raise ModelError(
                f"{self.name} has {self.count} knots, but its variable takes only {distinct.size} "
                "values in the fitted cells. Use a smaller k, or C()."
            )
        knots = np.quantile(distinct, np.linspace(0, 1, self.count)) if knots is None else knots
        cardinal = CubicSplines(knots, np.eye(knots.size - (self.period is not None)))
        rows = cardinal(distinct)
        centred = scipy.linalg.null_space((rows @ shares)[None])
        sizes, axes = np.linalg.eigh(centred.T @ cardinal.roughness() @ centred)
        lines = int(self.period is None)
        if not sizes[lines] > 1e-14 * sizes[-1]:
            raise ModelError(
                f"The knots of {self.name} are too uneven. Transform x, or give knots."
            )
        wiggly = centred @ axes[:, lines:] / np.sqrt(sizes[lines:])
        # The deviation of the effects is then the typical size of the curve's departure.
        squares = (wiggly.T @ rows) ** 2 @ shares
        wiggly /= np.sqrt(squares.sum())
        span = np.log(squares.sum() / max(squares.min(), 1e-16 * squares.sum())) / 2
        line = [knots - distinct @ shares] * lines
        return {"knots": knots, "values": np.column_stack([*line, wiggly]), "span": float(span)}
