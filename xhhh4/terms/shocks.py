"""`shocks()`: a random factor at each time, which all units share."""

import numpy as np

from xhhh4.errors import ModelError
from xhhh4.latent.autoregressive import Autoregressive
from xhhh4.latent.prior import Subject
from xhhh4.terms.base.columns import Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.random import Effects
from xhhh4.terms.base.term import Term

_SERIES = {"ar": "epidemic", "ne": "epidemic", "end": "endemic"}


class Shocks(Term):
    functions = ("shocks",)
    stands_alone = True

    def expand(self, context: Context) -> Expansion:
        self.arguments(required=0)
        if context.component not in _SERIES:
            raise ModelError("shocks() acts on ar, ne and end, not on zi. Remove it there.")
        series, times = _SERIES[context.component], context.frame.times
        subject = Subject(
            f"{series}.shocks",
            "the units do not move together beyond what the model says. Remove shocks(), or give "
            "it a prior.",
            short=series,
        )
        prior = Autoregressive(subject, len(times), f"the {series} shocks")
        effects = Effects(Levels.along("time", times), prior)
        return Expansion(random=Random(effects, np.arange(len(times))[None]))
