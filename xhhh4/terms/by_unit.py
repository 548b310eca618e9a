"""`by_unit(x, units)`: a fixed coefficient for each unit."""

import ast
from dataclasses import replace

import numpy as np

from xhhh4.data.schema import locate
from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.syntax import literal, term_name
from xhhh4.terms.base.term import Term


class ByUnit(Term):
    functions = ("by_unit",)
    wraps = True
    in_place_of = (("fe", "by_unit(x, units=...)"),)

    def expand(self, context: Context) -> Expansion:
        given, units = self.arguments("x", "units"), context.frame.units
        x, chosen = given["x"], np.full(len(units), "units" not in given)
        if "units" in given:
            labels = literal(given["units"])
            labels = labels if isinstance(labels, list | tuple) else [labels]
            chosen[locate(labels, units, "The Dataset, for by_unit(),", "unit")] = True
        known = len(context.flaws)
        inner = context.expand(x, term_name(x))
        # A unit without the coefficient does not need the covariate.
        context.flaws[known:] = [
            replace(flaw, cells=flaw.cells & chosen[:, None]) for flaw in context.flaws[known:]
        ]
        each = context.each_unit(chosen)
        return Expansion(
            [column * each for column in inner.columns],
            reduced_by_unit=None if inner.reduced is None else [c * each for c in inner.reduced],
            own_level=chosen if isinstance(x, ast.Constant) and x.value == 1 else None,
        )
