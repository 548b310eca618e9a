"""`slope(x, corr, by)`: the coefficient of x, and a random deviation from it for each level."""

import ast
from dataclasses import replace
from functools import partial

import numpy as np

from xhhh4.errors import ModelError, check_choice
from xhhh4.latent.prior import Subject
from xhhh4.latent.scaled import Scaled
from xhhh4.latent.structure import Structure
from xhhh4.terms.base.columns import Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.grouping import grouped_by, variable_names, written
from xhhh4.terms.base.random import Effects
from xhhh4.terms.base.syntax import term_name
from xhhh4.terms.base.term import Term, option

# In standard deviations of the covariate.
_FAR_FROM_ZERO = 15


class Slope(Term):
    functions = ("slope",)
    stands_alone = True

    def _options(self) -> tuple[ast.expr, bool, list[str]]:
        given = self.arguments("x", "corr", "by")
        correlation = option(given, "corr", "none")
        check_choice("slope's corr", correlation, ("none", "all"))
        by = variable_names(option(given, "by", "unit"), self.name)
        return given["x"], correlation == "all", by

    def unwritten_variables(self) -> set[str]:
        return set(self._options()[2]) - {"unit", "time"}

    def implied(self) -> ast.expr:
        return self._options()[0]

    def expand(self, context: Context) -> Expansion:
        x, correlated, by = self._options()
        text, values = term_name(x), context.evaluator.numbers(x)
        name = f"slope({text}{written(by)})"
        levels, level = grouped_by(context, name, by)
        if levels.size < 2 and context.evaluator.is_stating:
            raise ModelError(f"{self.name} needs several levels of {by[0]}. Use {text} alone.")
        if context.follows and level.shape[1] > 1:
            raise ModelError(
                f"{self.name} reads the counts, and so its by cannot vary in time, in the data or "
                "through future=. Group by units."
            )
        # Effects are kept on the scale of log rates, where the limits of a deviation make sense.
        size = context.evaluator.learn(f"size of {text}", values, partial(_size, context, name))
        column = context.expression(text, x, values)
        subject = Subject(f"{context.component}.{name}", "the slopes are equal.", scale=1 / size)
        column = replace(column, weight=column.weight / size)
        effects = Effects(
            levels,
            Scaled(subject, Structure.identity(levels.size)),
            pieces=[column.labels[0].pieces],
            by={dim: ast.Name(dim) for dim in by},
            joins=frozenset(by) if correlated else None,
        )
        return Expansion(random=Random(effects, level, [column]))


def _size(context: Context, name: str, sample: np.ndarray) -> float:
    """The root mean square as a power of 4, so that most refits agree on it."""
    mean, deviation = float(sample.mean()), float(sample.std())
    if abs(mean) > _FAR_FROM_ZERO * deviation > 0:
        context.evaluator.doubts.append(
            f"The covariate of {name} lies far from 0, where the levels' lines are taken to meet, "
            f"so their slopes can hardly differ. Subtract {mean:.4g} from it, or use center()."
        )
    square = mean**2 + deviation**2
    return float(4.0 ** np.rint(np.log2(square) / 4)) if square > 0 else 1.0
