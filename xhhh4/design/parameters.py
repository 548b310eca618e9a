"""The parameter vector, and its sparse linear map to each unit's local coefficients.

The vector holds the named parameters (overdispersion as -log), then the random effects, then one
Lagrange multiplier, always 0, for each sum-to-zero constraint of a CAR effect, then the shocks.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from xhhh4.errors import ModelError
from xhhh4.kernels.linear import scatter
from xhhh4.maps.neighbours import Graph
from xhhh4.terms.base.meaning import Meaning

_FEW_COEFFICIENTS = 1000


@dataclass(frozen=True)
class Block:
    """Adds weight * theta[index] to one slot. Both have length 1 where all units agree."""

    slot: int
    index: np.ndarray
    weight: np.ndarray

    @property
    def is_common(self) -> bool:
        return self.index.size == self.weight.size == 1


@dataclass(frozen=True)
class RandomTerm:
    component: str
    kind: str
    correlated: bool
    #: Per unit, the place of its effect in the vector; -1 for a CAR unit without neighbours.
    index: np.ndarray


@dataclass(frozen=True, eq=False)
class CarStructure:
    """The graph between units, and its connected parts that have more than one unit."""

    source: np.ndarray
    target: np.ndarray
    #: Per unit; -1 for a unit without neighbours.
    part: np.ndarray

    @classmethod
    def from_graph(cls, graph: Graph) -> "CarStructure":
        pairs = graph.orders(1, from_zero=graph.size < graph.place.size)
        apart = pairs.source != pairs.target
        source, target, units = pairs.source[apart], pairs.target[apart], graph.place.size
        if source.size == 0:
            raise ModelError("ri(type='car') needs neighbours, and no unit has any. Use ri().")
        adjacency = scipy.sparse.csr_array((np.ones(source.size), (source, target)), (units, units))
        labels = scipy.sparse.csgraph.connected_components(adjacency, directed=False)[1]
        linked = np.bincount(labels)[labels] > 1
        part = np.full(units, -1)
        part[linked] = np.unique(labels[linked], return_inverse=True)[1]
        return cls(source, target, part)

    @property
    def parts(self) -> int:
        return int(self.part.max()) + 1


@dataclass(frozen=True, eq=False)
class Parameters:
    #: Of the named parameters.
    names: list[str]
    meanings: list[Meaning]
    size: int
    units: int
    slots: int
    blocks: list[Block]
    random: list[RandomTerm]
    car: CarStructure | None
    #: The places of the weight and lag parameters, of the overdispersions, and of the multipliers.
    transmission: slice
    overdisp: slice
    multipliers: slice
    #: Per unit, its overdispersion's number; None for Poisson.
    overdisp_group: np.ndarray | None
    #: The names of the series of shocks, and each predictor's series or -1.
    shock_series: list[str]
    shock_of: np.ndarray

    @property
    def shocks(self) -> slice:
        """Series after series, each over all times."""
        return slice(self.multipliers.stop, self.size)

    @property
    def has_effects(self) -> bool:
        """Whether anything is random."""
        return bool(self.random or self.shock_series)

    @cached_property
    def root_entries(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns that are free in the Cholesky factor of the effects' covariance."""
        count = len(self.random)
        linked = np.array([term.correlated for term in self.random], dtype=bool)
        free = np.eye(count, dtype=bool) | np.outer(linked, linked)
        rows, columns = np.nonzero(free & np.tri(count, dtype=bool))
        # np.nonzero gives strided views, for which the kernels would compile a second time.
        return rows.copy(), columns.copy()

    @cached_property
    def variance_names(self) -> list[str]:
        """Of the variance parameters; empty for one that is no deviation or rho by itself."""
        rows = self.root_entries[0].tolist()
        terms = [self.random[row] if rows.count(row) == 1 else None for row in rows]
        names = [f"sd({term.component}.ri({term.kind}))" if term else "" for term in terms]
        return names + [
            f"{law}({name}.shocks)" for name in self.shock_series for law in ("sd", "rho")
        ]

    def shock_values(self, theta: np.ndarray) -> np.ndarray:
        """On (series, time)."""
        return theta[self.shocks].reshape(len(self.shock_series), -1)

    @cached_property
    def position(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.names)}

    @cached_property
    def meaning_of(self) -> dict[str, Meaning]:
        return dict(zip(self.names, self.meanings))

    @cached_property
    def _maps(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Sparse matrices to the slots that all units share, and to each unit's further part.

        With few units it is quicker to treat none as shared.
        """
        maps, many = [], self.units * len(self.blocks) > _FEW_COEFFICIENTS
        for common, units in ((True, 1), (False, self.units)):
            blocks = [block for block in self.blocks if (many and block.is_common) == common]
            place, index = np.empty((2, len(blocks), units), dtype=np.int64)
            weight = np.empty(place.shape)
            for k, block in enumerate(blocks):
                place[k], index[k], weight[k] = block.slot, block.index, block.weight
            place += np.arange(units) * self.slots
            maps.append((place.ravel(), index.ravel(), weight.ravel()))
        return maps

    def coefficients(self, theta: np.ndarray) -> np.ndarray:
        """On (unit, slot)."""
        common, own = self._maps
        result = np.zeros((self.units, self.slots))
        if common[0].size:
            scatter(*common, theta, result[0])
            result[1:] = result[0]
        scatter(*own, theta, result.ravel())
        return result

    def pull_back(self, local: np.ndarray) -> np.ndarray:
        """A gradient in the coefficients on (unit, slot), as one in the parameters."""
        gradient = np.zeros(self.size)
        for (place, index, weight), values in zip(self._maps, (local.sum(0), local.ravel())):
            scatter(index, place, weight, values, gradient)
        return gradient

    def unit_overdisp(self, theta: np.ndarray) -> np.ndarray:
        if self.overdisp_group is None:
            return np.zeros(self.units)
        return np.exp(-theta[self.overdisp])[self.overdisp_group]

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """The named parameters on the scale that users see."""
        values = theta[: len(self.names)].copy()
        values[self.overdisp] = np.exp(-values[self.overdisp])
        return values

    @property
    def names_with_variances(self) -> list[str]:
        """All that a prior can name."""
        return [*self.names, *filter(None, self.variance_names)]

    def by_position(self, values: dict[str, float]) -> dict[int, float]:
        """Those of the named values that this model has."""
        return {self.position[name]: v for name, v in values.items() if name in self.position}

    def adopted(self, other: "Parameters", theta: np.ndarray) -> np.ndarray:
        """The vector of the same model on other data, whose terms may come in another order.

        It has no shocks: predictions draw their own.
        """
        if other is self and not self.shock_series:
            return theta
        if unknown := [name for name in self.names if name not in other.position]:
            raise ModelError(
                f"The fit has no estimate of {unknown[0]!r}, which these covariates need. If no "
                "unit has that pair of levels, make one factor of the two."
            )
        return self.vector(
            theta[[other.position[name] for name in self.names]], other.effects(theta)
        )

    def effects(self, theta: np.ndarray) -> np.ndarray:
        """The random effects on (term, unit)."""
        rows = [np.where(term.index >= 0, theta[term.index], 0.0) for term in self.random]
        return np.reshape(rows, (len(rows), self.units))

    def vector(self, named: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The vector from its named part and the random effects on (term, unit)."""
        theta = np.zeros(self.size)
        theta[: len(self.names)] = named
        for term, values in zip(self.random, effects):
            theta[term.index[term.index >= 0]] = values[term.index >= 0]
        return theta
