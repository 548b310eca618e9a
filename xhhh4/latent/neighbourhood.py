"""The structures that a map gives to the effects of its units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from xhhh4.errors import ModelError
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints
from xhhh4.maps.neighbours import Graph


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The graph between units. It keeps its structures, which all refits share."""

    #: The graph's Laplacian, as a SciPy sparse array.
    laplacian: Any
    #: Per unit, its connected part; -1 for a unit without neighbours.
    part: np.ndarray

    @classmethod
    def of(cls, graph: Graph) -> "Neighbourhood":
        pairs = graph.orders(1, from_zero=graph.size < graph.place.size)
        apart = pairs.source != pairs.target
        source, target, units = pairs.source[apart], pairs.target[apart], graph.place.size
        if source.size == 0:
            raise ModelError("A spatial ri() needs neighbours, and no unit has any. Use ri().")
        adjacency = scipy.sparse.csr_array((np.ones(source.size), (source, target)), (units, units))
        labels = scipy.sparse.csgraph.connected_components(adjacency, directed=False)[1]
        linked = np.bincount(labels)[labels] > 1
        part = np.full(units, -1)
        part[linked] = np.unique(labels[linked], return_inverse=True)[1]
        return cls((scipy.sparse.diags_array(adjacency.sum(1)) - adjacency).tocsr(), part)

    @cached_property
    def intrinsic(self) -> Structure:
        """The CAR structure over the units that have neighbours. Each part sums to zero."""
        linked = np.flatnonzero(self.part >= 0)
        matrix = self.laplacian[linked][:, linked]
        return Structure.of(matrix, Constraints.sums_over(self.part[linked]))

    @cached_property
    def scaled(self) -> Structure:
        """Over all units, with the typical variance 1 in each part and on each island.

        So a deviation means the same on any map (Freni-Sterrantino et al. 2018).
        """
        linked = self.part >= 0
        part, scale = self.part[linked], np.zeros(linked.size)
        typical = np.bincount(part, np.log(self.intrinsic.variances())) / np.bincount(part)
        scale[linked] = np.exp(typical)[part]
        matrix = scipy.sparse.diags_array(scale) @ self.laplacian
        matrix = matrix + scipy.sparse.diags_array(1.0 - linked)
        return Structure.of(matrix, Constraints.sums_over(self.part))
