"""Where each local sum of a pass, and each entry of the penalty, goes in the sparse system."""

import itertools
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from xhhh4.design.design import Design
from xhhh4.design.parameters import Parameters
from xhhh4.estimate.objective.elimination import pattern_of
from xhhh4.estimate.objective.priors import Priors
from xhhh4.estimate.objective.products import Routes, information_jobs, spread_jobs
from xhhh4.kernels.determinant import Spread
from xhhh4.kernels.linear import scatter
from xhhh4.linear.entries import Entries

# Each sharp parameter costs a pass, so a term by unit would make the work grow with their square.
_MOST_SHARP_LEVELS = 20


class System:
    """The structure of a design's estimating equations. It holds for any fitted times."""

    def __init__(self, design: Design, priors: Mapping[str, Sequence[float]] | None = None) -> None:
        self.parameters = parameters = design.parameters
        self.priors = Priors.on(parameters.names, priors or {})
        nameable = [each.name * each.takes_prior for each in parameters.quantities if priors]
        #: On the reported quantities of the variance parameters.
        self.variance_priors = Priors.on(nameable, priors or {})
        self._design = design
        self.own_slots = np.flatnonzero(design.basis.own >= 0)
        information, score = _local_entries(parameters, design.basis.own)
        #: The penalty is the sum of weight * (the priors' weights)[origin], both triangles listed.
        self.penalty = parameters.prior_entries
        self.constraints = parameters.constraints.entries(parameters.multipliers.start)
        #: Where the information is approximate: the parameters for which it is made exact.
        self.sharp = _few_named(parameters) if design.reporting is not None else np.empty(0, int)
        among_sharp = [Entries.of(self.sharp[:, None], self.sharp, 0, 1)] if self.sharp.size else []
        everything = Entries.joined([information, self.penalty, self.constraints, *among_sharp])
        jobs = information_jobs(design)
        self.pattern = pattern_of(parameters, everything, jobs)
        #: Of the effects that change with time, if there are any.
        self.routes = None if jobs is None else jobs.routed(self.pattern)
        places = self.pattern.locate(everything.a, everything.b)
        first, last = information.a.size, information.a.size + self.penalty.a.size
        self.penalty_place, self.constraint_place = (
            places[first:last].copy(),
            places[last : last + self.constraints.a.size].copy(),
        )
        self._place = np.concatenate([places[:first], self.pattern.size + score.a])
        self._origin = np.concatenate([information.origin, score.origin])
        self._weight = np.concatenate([information.weight, score.weight])
        self.signs = np.ones(parameters.size)
        self.signs[parameters.multipliers] = -1
        extras = np.arange(parameters.transmission.start, parameters.transmission.stop)
        self.extra_pairs = np.tril_indices(extras.size) if extras.size else (extras, extras)
        self.extra_place = self.pattern.locate(*(extras[k] for k in self.extra_pairs))

    def local_sums(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A zeroed flat array, and its views for a pass's pooled and own sums."""
        slots, units = self.parameters.slots, self.parameters.units
        flat = np.zeros((slots + units * self.own_slots.size, slots + 1))
        own = flat[slots:].reshape(units, self.own_slots.size, slots + 1)
        return flat.ravel(), flat[:slots], own

    def gather(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The score and the information matrix."""
        size = self.pattern.size
        sums = np.zeros(size + self.signs.size)
        scatter(self._place, self._origin, self._weight, flat, sums)
        return sums[size:], sums[:size]

    @cached_property
    def spread_routes(self) -> Routes | None:
        """From the inverse to the part of the predictors' covariance that varies in time."""
        jobs = spread_jobs(self._design)
        return None if jobs is None else jobs.routed(self.pattern)

    def spread(self, inverse: np.ndarray) -> Spread:
        """The part that does not."""
        predictors, (a, _, origin, weight) = self._constant_spread
        by_unit = np.zeros((self.parameters.units, predictors.size, predictors.size))
        scatter(a, origin, weight, inverse, by_unit.ravel())
        return Spread(predictors, by_unit)

    @cached_property
    def _constant_spread(self) -> tuple[np.ndarray, Entries]:
        design, latents = self._design, self.parameters.latents
        predictors = sorted({c for latent in latents for c in latent.loads[0].channels})
        rank = {int(design.basis.bounds[c]): k for k, c in enumerate(predictors)}
        blocks = [block for block in self.parameters.random_blocks if block.slot in rank]
        firsts, parts = np.arange(self.parameters.units) * len(rank) ** 2, []
        for one, other in itertools.product(blocks, repeat=2):
            place = self.pattern.locate(*np.broadcast_arrays(one.index, other.index))
            cell = firsts + rank[one.slot] * len(rank) + rank[other.slot]
            parts.append(Entries.of(cell, 0, place, one.weight * other.weight))
        return np.array(predictors, dtype=np.int64), Entries.joined(parts)


def _few_named(parameters: Parameters) -> np.ndarray:
    """The places of the named parameters, without those of terms that have very many levels."""
    terms = (np.unique(block.index) for block in parameters.fixed_blocks)
    return np.unique(
        np.concatenate([np.empty(0, int), *(at for at in terms if at.size <= _MOST_SHARP_LEVELS)])
    )


def _local_entries(parameters: Parameters, own_row: np.ndarray) -> tuple[Entries, Entries]:
    """Entries of the information (one triangle) and of the score (b unused)."""
    slots, units = parameters.slots, parameters.units
    pooled = [block for block in parameters.blocks if own_row[block.slot] < 0]
    own = [block for block in parameters.blocks if own_row[block.slot] >= 0]
    slot = np.array([block.slot for block in pooled], dtype=np.int64)
    index = np.array([block.index[0] for block in pooled], dtype=np.int64)
    weight = np.array([block.weight[0] for block in pooled])
    rows = slot * (slots + 1)
    products = np.outer(weight, weight) * np.tri(len(pooled))
    information = [Entries.of(index[:, None], index, rows[:, None] + slot, products)]
    score = [Entries.of(index, index, rows + slots, weight)]
    if own:
        blocks = pooled + own
        slot = np.array([block.slot for block in blocks])
        index, weight = np.empty((len(blocks), units), np.int64), np.empty((len(blocks), units))
        for k, block in enumerate(blocks):
            index[k], weight[k] = block.index, block.weight
        first_rows = slots + np.arange(units) * (own_row.max() + 1)
        for k in range(len(pooled), len(blocks)):
            rows = (first_rows + own_row[slot[k]]) * (slots + 1)
            origin = rows + slot[: k + 1, None]
            information.append(
                Entries.of(index[k], index[: k + 1], origin, weight[k] * weight[: k + 1])
            )
            score.append(Entries.of(index[k], index[k], rows + slots, weight[k]))
    return Entries.joined(information), Entries.joined(score)
