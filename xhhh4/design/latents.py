"""Random terms in their places: their effects in the vector, and how these reach the rates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhhh4.errors import ModelError
from xhhh4.latent.prior import Prior
from xhhh4.linear.entries import Constraints
from xhhh4.terms.base.columns import Random
from xhhh4.terms.base.random import Effects


@dataclass(frozen=True, eq=False)
class Load:
    """Adds weight x theta[index] to the coefficient of a slot's row, in one or more predictors."""

    channels: tuple[int, ...]
    slot: int
    #: On (1 or unit, period), and on (1 or unit).
    index: np.ndarray
    weight: np.ndarray
    #: Per time, its period: the times of a period have the same effects. None if all do.
    periods: np.ndarray | None

    def index_at(self, times: slice) -> np.ndarray:
        """On (1 or unit, 1 or time)."""
        return self.index if self.periods is None else self.index[:, self.periods[times]]


@dataclass(frozen=True, eq=False)
class Latent:
    effects: Effects
    components: tuple[str, ...]
    #: Of its effects in the vector.
    place: slice
    loads: list[Load]

    @property
    def name(self) -> str:
        return self.effects.name

    @property
    def is_indexed(self) -> bool:
        """Whether a unit has other effects of it at other times."""
        return self.loads[0].periods is not None

    def layers(self, vector: np.ndarray) -> np.ndarray:
        """A view of its part of a vector, on (layer, level)."""
        return vector[self.place].reshape(self.effects.layers, -1)


@dataclass(frozen=True, eq=False)
class Group:
    """The terms under one prior."""

    prior: Prior
    latents: list[Latent]
    #: The places of their effects in the vector, and of its hyperparameters among all.
    index: np.ndarray
    values: slice
    #: On the places in the vector.
    constraints: Constraints


class Written(NamedTuple):
    """A random term in one predictor."""

    random: Random
    component: str
    channel: int
    #: Per column.
    slots: list[int]


def place_latents(written: list[Written], first: int) -> tuple[list[Latent], list[Group], slice]:
    """Lay out the effects from `first` on. Also returns the places of the multipliers.

    The multipliers follow the effects that predictions take from the fit, and precede the rest.
    """
    by_name: dict[str, list[Written]] = {}
    for term in written:
        namesakes = by_name.setdefault(term.random.effects.name, [])
        if any(other.channel == term.channel for other in namesakes):
            raise ModelError(f"The model has {term.random.effects.name} twice. Remove one.")
        namesakes.append(term)
    latents: list[Latent] = []
    groups: list[Group] = []
    for filtered in (False, True):
        start = len(latents)
        for terms in by_name.values():
            if terms[0].random.effects.prior.is_filtered == filtered:
                latents.append(_placed(terms, first))
                first = latents[-1].place.stop
        groups += _grouped(latents[start:], groups[-1].values.stop if groups else 0)
        if not filtered:
            multipliers = slice(first, first + sum(g.constraints.roots.size for g in groups))
            first = multipliers.stop
    return latents, groups, multipliers


def _placed(terms: list[Written], first: int) -> Latent:
    (effects, level, columns), slots = terms[0].random, terms[0].slots
    index, periods = _by_period(level)
    # A unit that has no effect gets the weight 0. A single cell without one is never used.
    highest = index.max(1, keepdims=True)
    index = first + np.maximum(np.where(index < 0, highest, index), 0)
    channels = tuple(term.channel for term in terms)
    loads = [
        Load(
            channels,
            slot,
            index + k * effects.levels.size,
            c.weight * (highest[:, 0] >= 0),
            periods,
        )
        for k, (slot, c) in enumerate(zip(slots, columns))
    ]
    components = tuple(term.component for term in terms)
    return Latent(effects, components, slice(first, first + effects.size), loads)


def _by_period(level: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """The distinct columns of levels on (1 or unit, 1 or time), and each time's among them."""
    if level.shape[1] == 1:
        return level, None
    numbers: dict[bytes, int] = {}
    periods = np.array([numbers.setdefault(at.tobytes(), len(numbers)) for at in level.T])
    distinct = np.ascontiguousarray(level[:, np.unique(periods, return_index=True)[1]])
    return distinct, periods


def _grouped(latents: list[Latent], first_value: int) -> list[Group]:
    members: Mapping[object, list[Latent]] = {
        latent.effects.joins or latent.name: [] for latent in latents
    }
    for latent in latents:
        members[latent.effects.joins or latent.name].append(latent)
    groups = []
    for joined in members.values():
        prior, *others = (latent.effects.prior for latent in joined)
        prior = prior.joined(others) if others else prior
        index = np.concatenate([np.arange(x.place.start, x.place.stop) for x in joined])
        values = slice(first_value, first_value + len(prior.hyperparameters))
        groups.append(Group(prior, joined, index, values, prior.constraints().at(index)))
        first_value = values.stop
    return groups
