"""`ri(type, corr, by)`: a random intercept for each unit, or for each level of `by`."""

import ast
from functools import cached_property

import numpy as np

from xhhh4.errors import ModelError, check_choice
from xhhh4.latent.bym2 import Bym2
from xhhh4.latent.prior import Subject
from xhhh4.latent.scaled import Scaled
from xhhh4.latent.structure import Structure
from xhhh4.terms.base.columns import Column, Expansion, Random
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.grouping import Grouping, grouped_by, variable_names, written
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.random import Effects
from xhhh4.terms.base.term import Term, option


class RandomIntercept(Term):
    functions = ("ri",)
    stands_alone = True

    @cached_property
    def _options(self) -> tuple[str, bool, list[str]]:
        given = self.arguments("type", "corr", "by", required=0)
        kind, correlation = option(given, "type", "iid"), option(given, "corr", "none")
        if kind not in ("iid", "car", "bym2"):
            raise ModelError(
                f"ri's type={kind!r} is not an option. Choose from 'iid', 'car' (Besag's model), "
                "'bym2'."
                + f" For a variable's levels, write ri(by={kind!r})."
                * isinstance(kind, str)
            )
        check_choice("ri's corr", correlation, ("none", "all"))
        if (kind, correlation) == ("bym2", "all"):
            raise ModelError(f"{self.name}: BYM2 effects cannot be correlated. Use corr='none'.")
        return kind, correlation == "all", variable_names(option(given, "by", "unit"), self.name)

    def unwritten_variables(self) -> set[str]:
        return set(self._options[2]) - {"unit", "time"}

    @property
    def needs_map(self) -> bool:
        return self._options[0] != "iid"

    def expand(self, context: Context) -> Expansion:
        kind, correlated, by = self._options
        name, by_unit = f"ri({kind}{written(by)})", by == ["unit"]
        if kind == "iid":
            grouping = grouped_by(context, name, by)
            structure = Structure.identity(grouping.levels.size)
        else:
            grouping, structure = self._on_maps(context, name, kind, by)
        if grouping.levels.size < 2 and context.evaluator.is_stating:
            need = "units. Use '1' for one series" if by_unit else "levels. Use '1' for one"
            raise ModelError(f"{self.name} in {context.component} needs several {need}.")
        subject = Subject(f"{context.component}.{name}", "its levels do not differ.")
        if by_unit:
            vanished = "the units do not differ in it. Use '1' in place of ri()."
            subject = Subject(
                subject.name, vanished, "Use '1' in its place.", short=context.component
            )
        effects = Effects(
            grouping.levels,
            Bym2(subject, structure) if kind == "bym2" else Scaled(subject, structure, kind),
            layers=2 if kind == "bym2" else 1,
            by={dim: ast.Name(dim) for dim in by},
            joins=frozenset(by) if correlated else None,
            otherwise=np.nan if kind == "iid" else 0.0,
            is_classical=by_unit and kind != "bym2",
        )
        return Expansion(
            own_level=np.ones(len(context.frame.units), dtype=bool) if by_unit else None,
            mean=Column.constant(f"ri({kind})"),
            random=Random(effects, grouping.level),
        )

    def _on_maps(
        self, context: Context, name: str, kind: str, by: list[str]
    ) -> tuple[Grouping, Structure]:
        """An independent map for each level of what `by` has besides the unit."""
        neighbours, units = context.frame.neighbours, context.frame.units
        assert neighbours is not None
        if "unit" not in by:
            raise ModelError(
                f"{self.name} lies on the map of the units, so by must hold 'unit'. Write "
                f"by={['unit', *by]} for a map in each level, or leave out the type."
            )
        # A CAR effect is 0 on an island.
        present = (neighbours.part >= 0) | (kind == "bym2")
        structure = neighbours.scaled if kind == "bym2" else neighbours.intrinsic
        level = np.where(present, np.cumsum(present) - 1, -1)[:, None]
        maps = grouped_by(context, name, [dim for dim in by if dim != "unit"])
        one_map = Grouping(Levels.along("unit", units, present), level)
        return maps.crossed(one_map, name), structure.repeated(maps.levels.size)
