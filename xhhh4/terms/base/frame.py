"""The part of a Dataset that a model reads, as plain arrays on (unit, time)."""

import ast
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from xhhh4.data import schema
from xhhh4.latent.neighbourhood import Neighbourhood


@dataclass(frozen=True, eq=False)
class Frame:
    times: pd.Index
    units: pd.Index
    response: str
    #: NaN where missing.
    counts: np.ndarray
    #: Each has length 1 along a dim that it lacks.
    variables: dict[str, np.ndarray]
    period: float | None
    #: The order of the levels, for variables that state one.
    levels: dict[str, list[str]] = field(default_factory=dict)
    #: The attribute `label` of the times.
    label: str | None = None
    #: Only if some term needs them.
    neighbours: Neighbourhood | None = None
    #: For variables that are known to go round: the lowest value, and where it comes again.
    cycles: dict[str, tuple[float, float]] = field(default_factory=dict)

    def order_of(self, tree: ast.expr) -> list[str]:
        """The order of an expression's levels, if it is a variable that states one."""
        return self.levels.get(getattr(tree, "id", ""), [])

    def place(self, bad: np.ndarray) -> str:
        return schema.first_cell(bad, self.times, self.units)
