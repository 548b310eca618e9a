"""`bs`, `cr`, `cc` and `poly`: the unpenalised bases that formulaic has."""

import ast
import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xhhh4.errors import ModelError, check_integer
from xhhh4.terms.base.columns import MOST_COLUMNS, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.syntax import literal
from xhhh4.terms.base.term import Term

_BOUNDS = ("lower_bound", "upper_bound")
_ARGUMENTS = {
    "bs": ("df", "knots", "degree", "include_intercept", *_BOUNDS),
    "cr": ("df", "knots", *_BOUNDS, "constraints"),
    "cc": ("df", "knots", *_BOUNDS, "constraints"),
    "poly": ("degree", "raw"),
}


class Spline(Term):
    functions = tuple(_ARGUMENTS)

    def expand(self, context: Context) -> Expansion:
        name, function = self.name, self.function
        given = self.arguments("x", *_ARGUMENTS[function])
        argument = given.pop("x")
        x = context.evaluator.numbers(argument)
        options = {key: literal(value) for key, value in given.items()}
        for key, most in (("df", MOST_COLUMNS), ("degree", 20)):
            if key in options and check_integer(f"{key} in {name}", options[key], 0) > most:
                raise ModelError(f"{key} in {name} may be at most {most}.")
        if function != "poly":
            options["extrapolation"] = "extend"

        def knots(sample: np.ndarray) -> dict[str, Any]:
            state: dict[str, Any] = {}
            ends = _period(context, name, argument, options, sample) if function == "cc" else {}
            SplineBasis(name, function, options | ends, state)(sample)
            return state

        state = copy.deepcopy(context.evaluator.learn(name, x, knots))
        basis = SplineBasis(name, function, options, state)
        columns = context.basis_columns(name, argument, x, basis)
        sums_to_one = options.get("include_intercept") or (
            function in ("cr", "cc") and options.get("constraints") is None
        )
        return Expansion(columns, columns[1:] if sums_to_one else None)


def _period(
    context: Context, name: str, x: ast.expr, options: dict[str, Any], sample: np.ndarray
) -> dict[str, float]:
    """The bounds of a cyclic spline that were left out. Those of the data would be one point."""
    if "upper_bound" in options:
        return {}
    if cycle := context.cycle(x):
        low = options.get("lower_bound", cycle[0])
        return {"lower_bound": low, "upper_bound": low + cycle[1] - cycle[0]}
    values = np.unique(sample)
    steps = np.diff(values)
    if steps.size and np.allclose(steps / steps.min(), np.rint(steps / steps.min()), 0, 1e-6):
        low, high = options.get("lower_bound", values[0]), values[-1]
        context.evaluator.doubts.append(
            f"{name} takes its period from the range of the data, so {low:g} and {high:g} are the "
            f"same point. If {high:g} is the step before {low:g}, write "
            f"lower_bound={low:g}, upper_bound={high + steps.min():g}."
        )
    return {}


@dataclass(frozen=True, eq=False)
class SplineBasis:
    name: str
    function: str
    options: dict[str, Any]
    #: The knots; learned from the first values if it is empty.
    state: dict[str, Any]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """One array like `values` per column."""
        from formulaic.transforms import TRANSFORMS

        # Functions of counts take few values, and the basis is dear.
        at, distinct = pd.factorize(values.ravel()) if self.state else (slice(None), values.ravel())
        try:
            with np.errstate(divide="raise", invalid="raise"):
                result = TRANSFORMS[self.function](distinct, **self.options, _state=self.state)
        except (ValueError, TypeError, IndexError, FloatingPointError) as error:
            raise ModelError(f"{self.name} cannot be built: {error}") from None
        rows = (
            np.array(list(result.values())) if hasattr(result, "values") else np.asarray(result).T
        )
        return rows[:, at].reshape(-1, *values.shape)
