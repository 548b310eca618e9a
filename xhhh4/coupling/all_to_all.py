"""Weights between all units that factor as sent[source] x received[unit], and so need no edges."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xhhh4.kernels.simulation import Flows
from xhhh4.runtime import require_memory


class Jet(NamedTuple):
    """Values on (unit or 1, time or 1), with derivatives in k parameters along leading axes."""

    value: np.ndarray
    first: np.ndarray
    second: np.ndarray

    def scaled(self, factor: np.ndarray | float) -> "Jet":
        return Jet(*(part * factor for part in self))

    def squared(self) -> "Jet":
        value, first, second = self
        return Jet(value**2, 2 * value * first, 2 * (first[:, None] * first + value * second))

    def inverse_sum(self, with_own: bool) -> "Jet":
        """Per unit, one over the sum of all units or of all others; 0 where that sum is."""
        total = Jet(*(_sum_over_units(part, with_own) for part in self))
        value = np.divide(1, total.value, out=np.zeros(total.value.shape), where=total.value != 0)
        share = total.first * value
        return Jet(
            value, -share * value, (2 * share[:, None] * share - total.second * value) * value
        )


def _sum_over_units(values: np.ndarray, with_own: bool) -> np.ndarray:
    total = values.sum(-2, keepdims=True)
    return np.broadcast_to(total, values.shape) if with_own else total - values


class Side(NamedTuple):
    """The part of the weights that belongs to the sources, or to the targets."""

    #: (unit, time or 1), and (parameter, unit, time or 1)
    scale: np.ndarray
    covariates: np.ndarray
    then_scale: np.ndarray

    def at(self, theta: np.ndarray) -> Jet:
        x = self.covariates
        value = self.scale * np.exp(np.tensordot(theta, x, 1))
        return Jet(value, x * value, x[:, None] * x * value)


@dataclass(eq=False)
class AllToAll:
    """Stands in for an `EdgeList`."""

    units: int
    sources: Side
    targets: Side
    diagonal: bool
    normalize: str | None
    start: dict[str, float]
    reach: dict[str, float]
    doubts: list[str] = field(default_factory=list)
    shape = None

    @property
    def self_weighted(self) -> np.ndarray:
        return np.arange(self.units * self.diagonal)

    def reached(self, flags: np.ndarray) -> np.ndarray:
        sends, receives = (
            side.scale * side.then_scale > 0 for side in (self.sources, self.targets)
        )
        return (_sum_over_units(flags * sends, self.diagonal) > 0) & receives

    def evaluate(self, theta: np.ndarray) -> "AllToAllWeights":
        sent, received = self.sources.at(theta), self.targets.at(theta)
        # Normalising leaves of a side's own factor only whether it is 0.
        if self.normalize == "source":
            sent = received.inverse_sum(self.diagonal).scaled(sent.value > 0)
        elif self.normalize == "target":
            received = sent.inverse_sum(self.diagonal).scaled(received.value > 0)
        return AllToAllWeights(
            sent.scaled(self.sources.then_scale),
            received.scaled(self.targets.then_scale),
            self.diagonal,
        )


@dataclass(frozen=True, eq=False)
class AllToAllWeights:
    """Stands in for `EdgeWeights`."""

    sent: Jet
    received: Jet
    diagonal: bool

    @property
    def is_timed(self) -> bool:
        return self.times > 1

    @property
    def times(self) -> int:
        return max(self.sent.value.shape[1], self.received.value.shape[1])

    @property
    def parameters(self) -> int:
        return len(self.sent.first)

    def squared(self) -> "AllToAllWeights":
        return AllToAllWeights(self.sent.squared(), self.received.squared(), self.diagonal)

    def on_diagonal(self) -> np.ndarray:
        sent, received = self.sent, self.received
        slopes = sent.first * received.value + sent.value * received.first
        return np.concatenate([(sent.value * received.value)[None], slopes]) * self.diagonal

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        sent, received = np.broadcast_arrays(self.sent.value, self.received.value)
        units = len(sent)
        require_memory(
            24.0 * units * sent.size,
            f"The weights between {units:,} units",
            "Models do not need them listed.",
        )
        target, source = np.nonzero(~np.eye(units, dtype=bool) | self.diagonal)
        return source, target, (sent[source] * received[target]).T

    def flows(self, times: slice) -> tuple[Flows, np.ndarray | float]:
        sent, received = (
            j.value.T[times if j.value.shape[1] > 1 else slice(None)]
            for j in (self.sent, self.received)
        )
        none = np.empty(0, dtype=np.int64)
        return Flows(none, none, np.ascontiguousarray(sent), True, self.diagonal), received

    def inflow(self, counts: np.ndarray, later: int = 0) -> np.ndarray:
        sent, received = (
            Jet(*(np.roll(p, -later, -1) for p in jet)) for jet in (self.sent, self.received)
        )
        pool = np.maximum(_sum_over_units(sent.value * counts, self.diagonal), 0)
        slopes = received.first * pool + received.value * _sum_over_units(
            sent.first * counts, self.diagonal
        )
        return np.concatenate([(received.value * pool)[None], slopes])

    def curvature(self, adjoint: np.ndarray, counts: np.ndarray) -> np.ndarray:
        sent, received = self.sent, self.received
        pool, slopes = (_sum_over_units(part * counts, self.diagonal) for part in sent[:2])
        back = _sum_over_units(received.value * adjoint, self.diagonal) * counts
        mixed = np.tensordot(received.first * adjoint, slopes, ((1, 2), (1, 2)))
        own = np.einsum("abit,it->ab", received.second, adjoint * pool)
        return own + np.einsum("abit,it->ab", sent.second, back) + mixed + mixed.T
