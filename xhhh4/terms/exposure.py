"""`exposure(x)` and `offset(log(x))`: a known factor of the rate."""

import numpy as np

from xhhh4.errors import ModelError
from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.meaning import Piece, Source
from xhhh4.terms.base.syntax import arguments, called
from xhhh4.terms.base.term import Term


class Exposure(Term):
    functions = ("exposure", "offset")
    stands_alone = True

    def expand(self, context: Context) -> Expansion:
        x = self.arguments("x")["x"]
        if self.function == "offset":
            if called(x) != "log":
                raise ModelError(
                    f"{self.name} is ambiguous: hhh4's offset multiplies the rate, while a "
                    "formula's offset adds to its log. Write exposure(x) to multiply by x, or "
                    "offset(log(x)), which is the same."
                )
            x = arguments(x, "x")["x"]
        values = context.evaluator.numbers(x)
        context.note(self.name, values < 0, "is negative")
        values = np.abs(context.cleaned(values, self.name))
        return Expansion(exposure=context.column(Piece(self.name, Source(x)), values))
