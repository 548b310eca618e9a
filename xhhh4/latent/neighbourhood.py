"""The structures that a map gives to the effects of its units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xhhh4.errors import ModelError
from xhhh4.latent.structure import Structure
from xhhh4.linear.entries import Constraints, Entries
from xhhh4.maps.neighbours import Graph


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The graph between units. It keeps its structures, which all refits share."""

    laplacian: Entries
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
        each = np.arange(units)
        degrees = Entries.of(each, each, 0, np.bincount(source, minlength=units))
        return cls(Entries.joined([degrees, Entries.of(source, target, 0, -1.0)]), part)

    @cached_property
    def intrinsic(self) -> Structure:
        """The CAR structure over the units that have neighbours. Each part sums to zero."""
        part, number = self.part[self.part >= 0], np.cumsum(self.part >= 0) - 1
        entries = self.laplacian._replace(a=number[self.laplacian.a], b=number[self.laplacian.b])
        return Structure.of(part.size, entries, Constraints.sums_over(part))

    @cached_property
    def scaled(self) -> Structure:
        """Over all units, with the typical variance 1 in each part and on each island.

        So a deviation means the same on any map.
        """
        linked = self.part >= 0
        part, scale = self.part[linked], np.zeros(linked.size)
        typical = np.bincount(part, np.log(self.intrinsic.variances())) / np.bincount(part)
        scale[linked] = np.exp(typical)[part]
        (a, b, _, weight), islands = self.laplacian, np.flatnonzero(~linked)
        parts = [Entries.of(a, b, 0, weight * scale[a]), Entries.of(islands, islands, 0, 1.0)]
        return Structure.of(linked.size, Entries.joined(parts), Constraints.sums_over(self.part))
