"""`ri(type, corr)`: a random intercept for each unit."""

import numpy as np

from xhhh4.errors import check_choice
from xhhh4.terms.base.columns import Column, Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.term import Term, option


class RandomIntercept(Term):
    functions = ("ri",)
    stands_alone = True

    def expand(self, context: Context) -> Expansion:
        given = self.arguments("type", "corr", required=0)
        kind, correlation = option(given, "type", "iid"), option(given, "corr", "none")
        check_choice("ri's type", kind, ("iid", "car"))
        check_choice("ri's corr", correlation, ("none", "all"))
        return Expansion(
            own_level=np.ones(len(context.frame.units), dtype=bool),
            mean=Column.constant(f"ri({kind})"),
            random=(kind, correlation == "all"),
        )
