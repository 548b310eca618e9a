"""What a parameter means, as data. Its name is made from this, and never parsed back."""

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xhhh4.terms.base.syntax import called

_WAVE = re.compile(r"(?<![\w(])(sin|cos)\((?:\d+\*)?pi\*t/(\d+(?:\.\d+)?)\)")


@dataclass(frozen=True, eq=False)
class Source:
    """An expression, or one of the columns that a basis makes of it."""

    tree: ast.expr
    #: From values to one array like them per column.
    basis: Callable[[np.ndarray], np.ndarray] | None = None
    column: int = 0
    #: By lag, weights. Each column of the basis is then summed over the lags with each of them.
    lag_weights: dict[int, np.ndarray] | None = None


class Wave(NamedTuple):
    """A sine or cosine of time within an expression."""

    function: str
    period: float
    #: Where it stands in the expression's text.
    span: tuple[int, int]


def waves_in(text: str) -> tuple[Wave, ...]:
    """Find the waves in the text of an expression, since users also write them out by hand."""
    return tuple(Wave(m[1], float(m[2]), m.span()) for m in _WAVE.finditer(text))


@dataclass(frozen=True, order=True)
class Piece:
    """One factor of the product that a coefficient multiplies. Its name identifies it."""

    name: str
    #: How to compute it from other values of the variables; None if it reads none.
    source: Source | None = field(default=None, compare=False)
    #: Whether it is 1 in every cell.
    is_constant: bool = field(default=False, compare=False)
    #: Whether its coefficient is a power, as that of a logarithm is.
    is_power: bool = field(default=False, compare=False)
    waves: tuple[Wave, ...] = field(default=(), compare=False)
    #: The keys in `learned` of its centre, scale or knots.
    scaled_by: frozenset[str] = field(default=frozenset(), compare=False)
    #: Whether it is a contrast with the first of the levels that `learned` has under this key.
    contrast_of: str | None = field(default=None, compare=False)
    #: The name of the random term whose fixed part it is.
    part_of: str | None = field(default=None, compare=False)

    @property
    def reads(self) -> set[str]:
        """The names of the variables that it depends on."""
        return set() if self.source is None else set(variables_in(self.source.tree))

    @property
    def is_wave(self) -> bool:
        """Whether it is one wave and nothing else."""
        return bool(self.waves) and self.waves[0].span == (0, len(self.name))

    @property
    def oscillates(self) -> bool:
        """Whether it holds a sine or cosine of anything."""
        nodes = ast.walk(self.source.tree) if self.source else ()
        return bool(self.waves) or any(called(node) in ("sin", "cos") for node in nodes)

    def with_function(self, function: str) -> "Piece":
        """Rename the function of its first wave."""
        if not self.waves:
            return self
        (own, _, (start, _)), name = self.waves[0], self.name
        return Piece(name[:start] + function + name[start + len(own) :])


@lru_cache(maxsize=1024)
def variables_in(tree: ast.expr) -> frozenset[str]:
    """The names that an expression reads, without those of its functions."""
    nodes = list(ast.walk(tree))
    functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
    return frozenset(n.id for n in nodes if isinstance(n, ast.Name) and id(n) not in functions)


class Label(NamedTuple):
    """A coefficient of a column: the product that it multiplies, in one unit or else in all."""

    pieces: tuple[Piece, ...]
    unit: str = ""


@dataclass(frozen=True)
class Meaning:
    """A named parameter."""

    #: A predictor, or else "neweights", "contact", "lags" or "overdisp".
    owner: str
    pieces: tuple[Piece, ...] = ()
    #: The label of its unit or group, if it has one to itself.
    unit: str = ""

    @property
    def name(self) -> str:
        product = ":".join([piece.name for piece in self.pieces])
        return ".".join(filter(None, (self.owner, product, self.unit)))

    @property
    def label(self) -> Label:
        """What it multiplies, in whichever predictor."""
        return Label(self.pieces, self.unit)

    @property
    def waves(self) -> list[Wave]:
        return [wave for piece in self.pieces for wave in piece.waves]

    @property
    def reads(self) -> set[str]:
        return set().union(*(piece.reads for piece in self.pieces))

    def with_function(self, function: str) -> "Meaning":
        """The same parameter with another function in place of its wave's."""
        return replace(self, pieces=tuple(piece.with_function(function) for piece in self.pieces))
