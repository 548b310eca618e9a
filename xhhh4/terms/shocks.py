"""`shocks()`: a random factor at each time, which all units share."""

from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.term import Term


class Shocks(Term):
    functions = ("shocks",)
    stands_alone = True

    def expand(self, context: Context) -> Expansion:  # noqa: ARG002
        self.arguments(required=0)
        return Expansion(shocks=True)
