"""A variable or an expression, which is what a factor is unless it calls a term."""

from xhhh4.errors import ModelError
from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.expressions import holds_dates
from xhhh4.terms.base.term import Term
from xhhh4.terms.categories import categories


class Covariate(Term):
    def expand(self, context: Context) -> Expansion:
        name, values = self.name, context.evaluator.values(self.tree)
        if values.dtype.kind == "f":
            return Expansion([context.expression(name, self.tree, values)])
        if holds_dates(values):
            raise ModelError(
                f"{name} holds dates. Use t for a trend, I({name} >= '2002-03-04') for a step, "
                f"or C({name}) for a level per date."
            )
        return categories(context, self.tree, values, name)
