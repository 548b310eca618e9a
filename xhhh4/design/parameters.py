"""The parameter vector, and its sparse linear map to each unit's local coefficients.

The vector holds the named parameters (overdispersion as -log), then the random effects, then one
Lagrange multiplier, always 0, for each of their constraints, then the effects that are filtered.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xhhh4.design.latents import Group, Latent, Load
from xhhh4.errors import ModelError
from xhhh4.kernels.linear import scatter
from xhhh4.latent.prior import Hyperparameter, Quantity
from xhhh4.linear.entries import Constraints, Entries
from xhhh4.tasks.identity import Shipped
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


@dataclass(frozen=True, eq=False)
class Parameters(Shipped):
    #: Of the named parameters.
    names: list[str]
    meanings: list[Meaning]
    size: int
    units: int
    slots: int
    #: Of the named parameters.
    fixed_blocks: list[Block]
    latents: list[Latent]
    groups: list[Group]
    #: The places of the weight and lag parameters, of the overdispersions, and of the multipliers.
    transmission: slice
    overdisp: slice
    multipliers: slice
    #: Per unit, its overdispersion's number; None for Poisson.
    overdisp_group: np.ndarray | None

    @property
    def has_effects(self) -> bool:
        """Whether anything is random."""
        return bool(self.latents)

    @cached_property
    def is_classical(self) -> bool:
        """Whether the penalized estimator is the usual method for all its random terms."""
        return all(latent.effects.is_classical for latent in self.latents)

    @cached_property
    def filtered(self) -> list[Latent]:
        """The series in time that predictions filter from the counts."""
        return [latent for latent in self.latents if latent.effects.prior.is_filtered]

    @cached_property
    def indexed_loads(self) -> list[Load]:
        """Of the effects that change with time."""
        return [load for latent in self.latents if latent.is_indexed for load in latent.loads]

    @cached_property
    def random_blocks(self) -> list[Block]:
        """Of the effects that do not."""
        return [
            Block(load.slot, load.index[:, 0], load.weight)
            for latent in self.latents
            if not latent.is_indexed
            for load in latent.loads
        ]

    @cached_property
    def blocks(self) -> list[Block]:
        return self.fixed_blocks + self.random_blocks

    @cached_property
    def constraints(self) -> Constraints:
        """In the order of their multipliers."""
        return Constraints.joined([group.constraints for group in self.groups])

    @cached_property
    def by_period(self) -> np.ndarray:
        """A mask of the effects that change with time, and of their multipliers."""
        mask = np.zeros(self.size, dtype=bool)
        for latent in self.latents:
            mask[latent.place] = latent.is_indexed
        mask[self.multipliers] = mask[self.constraints.roots]
        return mask

    @cached_property
    def hyperparameters(self) -> list[Hyperparameter]:
        return [each for group in self.groups for each in group.prior.hyperparameters]

    @cached_property
    def quantities(self) -> list[Quantity]:
        return [each for group in self.groups for each in group.prior.quantities]

    @property
    def prior_entries(self) -> Entries:
        """The matrices of all priors on the vector. Their origins count through all weights."""
        parts, first = [], 0
        for group in self.groups:
            a, b, origin, weight = group.prior.matrices()
            parts.append(Entries(group.index[a], group.index[b], origin + first, weight))
            first += int(origin.max()) + 1
        return Entries.joined(parts)

    def prior_weights(self, variances: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights of all priors, and the log-determinant of their precision."""
        values, weights, log_determinant = variances.tolist(), list[float](), 0.0
        for group in self.groups:
            own, share = group.prior.weights(values[group.values])
            weights += own
            log_determinant += share
        return np.array(weights), log_determinant

    def reported_variances(self, variances: np.ndarray) -> np.ndarray:
        """The `quantities` on their unbounded scales."""
        values = variances.tolist()
        return np.array([x for g in self.groups for x in g.prior.reported(values[g.values])])

    def series_values(self, theta: np.ndarray) -> np.ndarray:
        """The effects that are `filtered`, on (..., series, time)."""
        return theta[..., self.multipliers.stop :].reshape(
            *theta.shape[:-1], len(self.filtered), -1
        )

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
        """`theta` may hold several vectors, on its last axis."""
        if self.overdisp_group is None:
            return np.zeros((*theta.shape[:-1], self.units))
        return np.exp(-theta[..., self.overdisp]).take(self.overdisp_group, -1)

    def reported(self, theta: np.ndarray) -> np.ndarray:
        """The named parameters on the scale that users see."""
        values = theta[: len(self.names)].copy()
        values[self.overdisp] = np.exp(-values[self.overdisp])
        return values

    @property
    def names_with_variances(self) -> list[str]:
        """All that a prior can name."""
        return [*self.names, *(each.name for each in self.quantities if each.takes_prior)]

    def by_position(self, values: dict[str, float]) -> dict[int, float]:
        """Those of the named values that this model has."""
        return {self.position[name]: v for name, v in values.items() if name in self.position}

    def places_in(self, other: "Parameters") -> np.ndarray:
        """Per place, that of the same thing in the vector of the same model on other data.

        It is -1 for the effect of a new level, for a multiplier, and for an effect that is
        filtered, since predictions draw their own.
        """
        places = np.full(self.size, -1)
        if other is self:
            places[: self.multipliers.start] = np.arange(self.multipliers.start)
            return places
        if unknown := [name for name in self.names if name not in other.position]:
            raise ModelError(
                f"The fit has no estimate of {unknown[0]!r}, which these covariates need. If no "
                "unit has that pair of levels, make one factor of the two."
            )
        places[: len(self.names)] = [other.position[name] for name in self.names]
        for own, theirs in zip(self.latents, other.latents):
            if not own.effects.prior.is_filtered:
                at = own.effects.levels.positions_in(theirs.effects.levels)
                known = theirs.layers(np.arange(other.size))
                own.layers(places)[:] = np.where(at < 0, -1, known[:, at])
        return places
