"""What a random term hands to the design."""

import ast
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from xhhh4.latent.prior import Prior, Subject
from xhhh4.terms.base.levels import Levels
from xhhh4.terms.base.meaning import Piece


class Shown(NamedTuple):
    """What users see of a term whose effects mean nothing by themselves."""

    levels: Levels
    #: A SciPy sparse array, from its effects and then its fixed coefficients to those levels.
    matrix: Any


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects of a random term: layer after layer, each with one effect for every level."""

    levels: Levels
    prior: Prior
    #: The pieces that each of the first layers multiplies. Further layers serve the prior alone.
    pieces: list[tuple[Piece, ...]] = field(default_factory=lambda: [()])
    layers: int = 1
    #: By dim of the levels, the expression whose value is a cell's label.
    by: dict[str, ast.expr] = field(default_factory=dict)
    #: Terms that have the same key here are correlated.
    joins: Hashable | None = None
    #: By default users see the first layer.
    shown: Shown | None = None
    #: What is shown for a combination of labels that is no level.
    otherwise: float = np.nan
    #: Whether the penalized estimator of Paul and Held (2011) is its usual method.
    is_classical: bool = False

    @property
    def subject(self) -> Subject:
        return self.prior.subjects[0]

    @property
    def name(self) -> str:
        """Terms that have the same name in two predictors are one term, which acts on both."""
        return self.subject.name

    @property
    def size(self) -> int:
        return self.layers * self.levels.size

    @property
    def is_unit_intercept(self) -> bool:
        return list(self.levels.labels) == ["unit"] and self.pieces == [()]
