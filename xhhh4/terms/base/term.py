"""The contract of a term."""

import ast
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from xhhh4.terms.base.columns import Expansion
from xhhh4.terms.base.context import Context
from xhhh4.terms.base.syntax import arguments, called, literal


@dataclass(frozen=True)
class Term(ABC):
    """One factor of a formula, as written. A subclass says what it stands for on given data."""

    #: The names by which formulas call it.
    functions: ClassVar[tuple[str, ...]] = ()
    #: Whether it must be a summand of its own, and cannot be crossed with others.
    stands_alone: ClassVar[bool] = False
    #: Whether its argument may be another term.
    wraps: ClassVar[bool] = False
    #: Functions that users may know from R, each with what to write instead.
    in_place_of: ClassVar[tuple[tuple[str, str], ...]] = ()

    tree: ast.expr
    #: Its text without spaces.
    name: str

    @abstractmethod
    def expand(self, context: Context) -> Expansion:
        """Build its columns and effects. What depends on the data goes through `learn`."""

    def unwritten_variables(self) -> set[str]:
        """The variables that it reads although they do not stand in it as names."""
        return set()

    def implied(self) -> ast.expr | None:
        """An expression that it adds to the formula, unless that has it already."""
        return None

    @property
    def needs_map(self) -> bool:
        """Whether it reads the frame's `neighbours`."""
        return False

    @property
    def function(self) -> str:
        return called(self.tree) or ""

    def arguments(self, *names: str, required: int = 1) -> dict[str, ast.expr]:
        """The arguments of its call by name."""
        return arguments(self.tree, *names, required=required)


def option(given: dict[str, ast.expr], name: str, default: Any) -> Any:
    """The value of an argument that must be written out."""
    return literal(given[name]) if name in given else default
