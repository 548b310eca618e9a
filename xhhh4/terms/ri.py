"""`ri(type, corr)`: a random intercept for each unit."""

import ast

import numpy as np

from xhhh4.errors import ModelError, check_choice
from xhhh4.latent.prior import Subject
from xhhh4.latent.scaled import Scaled
from xhhh4.latent.structure import Structure
from xhhh4.terms.base.columns import Column, Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.random import Effects
from xhhh4.terms.base.term import Term, option


class RandomIntercept(Term):
    functions = ("ri",)
    stands_alone = True

    @property
    def needs_map(self) -> bool:
        return option(self.arguments("type", "corr", required=0), "type", "iid") == "car"

    def expand(self, context: Context) -> Expansion:
        given, units = self.arguments("type", "corr", required=0), context.frame.units
        kind, correlation = option(given, "type", "iid"), option(given, "corr", "none")
        check_choice("ri's type", kind, ("iid", "car"))
        check_choice("ri's corr", correlation, ("none", "all"))
        if len(units) < 2:
            raise ModelError(
                f"ri() in {context.component} needs several units. Use '1' for one series."
            )
        present, structure = np.ones(len(units), dtype=bool), Structure.identity(len(units))
        if kind == "car":
            assert context.frame.neighbours is not None
            present = context.frame.neighbours.part >= 0
            structure = context.frame.neighbours.intrinsic
        subject = Subject(
            f"{context.component}.ri({kind})",
            "the units do not differ in it. Use '1' in place of ri().",
            "Use '1' in its place.",
            short=context.component,
        )
        effects = Effects(
            subject.name,
            Levels.along("unit", units, present),
            Scaled(subject, structure, kind),
            by={"unit": ast.Name("unit")},
            joins=("unit",) if correlation == "all" else None,
            otherwise=0.0,
            is_classical=True,
        )
        level = np.where(present, np.cumsum(present) - 1, -1)[:, None]
        return Expansion(
            own_level=np.ones(len(units), dtype=bool),
            mean=Column.constant(f"ri({kind})"),
            random=Random(effects, level),
        )
