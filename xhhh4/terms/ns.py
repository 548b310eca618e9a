"""`ns(x, df, knots, lower_bound, upper_bound)`: a natural cubic spline, with R's columns."""

from typing import Any

import numpy as np

from xhhh4.errors import ModelError, check_integer
from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.cubic import MOST_KNOTS, CubicSplines, checked_knots, natural_values
from xhhh4.terms.base.term import Term, option


class NaturalSpline(Term):
    functions = ("ns",)

    def expand(self, context: Context) -> Expansion:
        given, name = self.arguments("x", "df", "knots", "lower_bound", "upper_bound"), self.name
        df, inner = option(given, "df", None), option(given, "knots", None)
        if (df is None) == (inner is None):
            raise ModelError(f"{name} needs either df or knots, as in ns(x, df=3).")
        if inner is None:
            check_integer(f"df in {name}", df, maximum=MOST_KNOTS - 1)
        low, high = (
            context.evaluator.scalar(given[key]) if key in given else None
            for key in ("lower_bound", "upper_bound")
        )

        def learn(sample: np.ndarray) -> dict[str, Any]:
            ends = sample.min() if low is None else low, sample.max() if high is None else high
            inside = sample[(sample >= ends[0]) & (sample <= ends[1])]
            if inner is not None:
                between = checked_knots(name, np.atleast_1d(inner), 1)
            else:
                between = np.quantile(inside if inside.size else ends, np.arange(1, df) / df)
            knots = np.array([ends[0], *between, ends[1]])
            if not (np.diff(knots) > 0).all():
                raise ModelError(
                    f"{name} has knots that coincide or lie beyond its bounds: "
                    f"{', '.join(f'{knot:g}' for knot in knots[:12])}. Use a smaller df, or other "
                    "knots."
                )
            return {"knots": knots, "values": natural_values(knots)}

        values = context.evaluator.numbers(given["x"])
        learned = context.evaluator.learn(name, values, learn)
        splines = CubicSplines(learned["knots"], learned["values"])
        return Expansion(context.basis_columns(name, given["x"], values, splines))
