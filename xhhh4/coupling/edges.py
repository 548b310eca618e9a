"""The weights between units as a list of edges, with derivatives in their parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from xhhh4.coupling.contact_matrix import MatrixPower
from xhhh4.kernels import transmission as kernels
from xhhh4.kernels.simulation import Flows
from xhhh4.runtime import map_blocks, unit_blocks
from xhhh4.spec.weights import WeightFunction

#: Maps c on (time or 1, edge) to the sum of c times the second derivatives of some weights.
Bend = Callable[[np.ndarray], np.ndarray]


class Stack(NamedTuple):
    #: (1 + parameter, time or 1, edge): values, then their first derivatives.
    values: np.ndarray
    bend: Bend


@dataclass(frozen=True, eq=False)
class ByDistance:
    """A weight function, evaluated once per group of sources and distinct distance."""

    function: WeightFunction
    distances: np.ndarray
    groups: int
    #: Each edge's place in that table.
    kind: np.ndarray

    def evaluate(self, theta: np.ndarray) -> Stack:
        table = np.zeros((1 + theta.size, self.groups, self.distances.size))
        bends = []
        for g in range(self.groups):
            weights, slopes, second = self.function.derivatives(
                theta[g :: self.groups], self.distances
            )
            # NaN makes the likelihood NaN, and the step that led here is taken back.
            table[0, g] = np.where(weights >= 0, weights, np.nan)
            table[1 + g :: self.groups, g] = slopes
            bends.append(second)

        def bend(c: np.ndarray) -> np.ndarray:
            result = np.zeros((theta.size, theta.size))
            per_kind = np.bincount(self.kind, c[0] if len(c) == 1 else c.sum(0), table[0].size)
            for g, totals in enumerate(per_kind.reshape(self.groups, -1)):
                result[g :: self.groups, g :: self.groups] = bends[g] @ totals
            return result

        return Stack(table.reshape(len(table), -1).take(self.kind, axis=1)[:, None], bend)


@dataclass(frozen=True, eq=False)
class ByCovariates:
    #: (parameter, time or 1, edge)
    covariates: np.ndarray

    def evaluate(self, theta: np.ndarray) -> Stack:
        x = self.covariates
        weights = np.exp(np.tensordot(theta, x, 1))
        values = np.concatenate([weights[None], x * weights])
        return Stack(
            values,
            lambda c: np.tensordot(values[1:] * _summed_like(c, weights), x, ((1, 2), (1, 2))),
        )


def _summed_like(c: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return c if len(c) == len(weights) else c.sum(0, keepdims=True)


@dataclass(eq=False)
class EdgeList:
    """weight = normalised(base x shape x contact^power) x then_scale."""

    units: int
    #: Sorted by target.
    source: np.ndarray
    target: np.ndarray
    #: (time or 1, edge). It has all times if the shape has.
    base: np.ndarray
    #: "source", "target" or None.
    normalize: str | None
    then_scale: np.ndarray | None = None
    start: dict[str, float] = field(default_factory=dict)
    #: By parameter, how much a change of 1 moves the log weights, where that is not about 1.
    reach: dict[str, float] = field(default_factory=dict)
    shape: ByDistance | ByCovariates | None = None
    power: MatrixPower | None = None
    #: Each edge's place in the flattened contact matrix.
    pair: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    #: What the user should hear about these weights.
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.searchsorted(self.target, np.arange(self.units + 1))

    @cached_property
    def by_source(self) -> tuple[np.ndarray, np.ndarray]:
        """Each source's bounds among the edges sorted by source, and that order."""
        order = np.argsort(self.source, kind="stable")
        return np.searchsorted(self.source[order], np.arange(self.units + 1)), order

    @property
    def self_weighted(self) -> np.ndarray:
        """The units with a weight on themselves."""
        return self.source[(self.source == self.target) & self._possible.any(0)]

    @property
    def _possible(self) -> np.ndarray:
        return self.base if self.then_scale is None else self.base * self.then_scale

    def reached(self, flags: np.ndarray) -> np.ndarray:
        """On (unit, time): the cells to which a flagged one can flow."""
        return EdgeWeights(self, Stack(self._possible[None], np.zeros_like)).inflow(flags)[0] > 0

    def evaluate(self, theta: np.ndarray) -> "EdgeWeights":
        stack = self._raw(theta)
        if self.normalize:
            stack = self._normalised(
                stack, self.source if self.normalize == "source" else self.target
            )
        if (scale := self.then_scale) is not None:
            values, bend = stack
            stack = Stack(values * scale, lambda c: bend(_summed_like(c * scale, values[0])))
        return EdgeWeights(self, stack)

    def _raw(self, theta: np.ndarray) -> Stack:
        count, scaled = theta.size - (self.power is not None), self.base
        shape = (
            Stack(np.ones((1, 1, 1)), np.zeros_like)
            if self.shape is None
            else self.shape.evaluate(theta[:count])
        )
        values = np.empty((1 + theta.size, *self.base.shape))
        if self.power is not None:
            powers = self.power.derivatives(theta[-1]).take(self.pair, axis=1)[:, None] * self.base
            scaled = powers[0]
            np.multiply(shape.values[0], powers[1], out=values[-1])
        np.multiply(shape.values, scaled, out=values[: 1 + count])

        def bend(c: np.ndarray) -> np.ndarray:
            result = np.zeros((theta.size, theta.size))
            if count:
                result[:count, :count] = shape.bend(c * scaled)
            if self.power is not None:
                result[-1, :-1] = result[:-1, -1] = (shape.values[1:] * (c * powers[1])).sum((1, 2))
                result[-1, -1] = (c * powers[2] * shape.values[0]).sum()
            return result

        return Stack(values, bend)

    def _normalised(self, raw: Stack, group: np.ndarray) -> Stack:
        values, sums = raw.values, np.zeros((*raw.values.shape[:-1], self.units))
        kernels.normalise(group, values, sums)

        def bend(c: np.ndarray) -> np.ndarray:
            totals, centred = np.zeros(sums.shape), np.empty(c.shape)
            kernels.normalise_adjoint(group, values, sums, np.ascontiguousarray(c), totals, centred)
            mixed = np.einsum("atj,btj->ab", totals[1:], sums[1:])
            return raw.bend(centred) - mixed - mixed.T

        return Stack(values, bend)


@dataclass(frozen=True, eq=False)
class EdgeWeights:
    """An `EdgeList` at given parameters. Counts are on (unit, time)."""

    network: EdgeList
    stack: Stack

    @property
    def is_timed(self) -> bool:
        return self.times > 1

    @property
    def times(self) -> int:
        """1 if they are the same at all times."""
        return self.stack.values.shape[1]

    @property
    def parameters(self) -> int:
        return len(self.stack.values) - 1

    def squared(self) -> "EdgeWeights":
        """The squares of the weights, with their first derivatives alone."""
        values = 2 * self.stack.values * self.stack.values[0]
        values[0] /= 2
        return EdgeWeights(self.network, Stack(values, np.zeros_like))

    def on_diagonal(self) -> np.ndarray:
        """Each unit's weight on itself, on (1 + parameter, unit, time or 1)."""
        network, values = self.network, self.stack.values
        out, is_own = (
            np.zeros((len(values), network.units, self.times)),
            network.source == network.target,
        )
        out[:, network.source[is_own]] = values[..., is_own].swapaxes(1, 2)
        return out

    def edges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sources, targets, and the weights on (time or 1, edge)."""
        return self.network.source, self.network.target, self.stack.values[0]

    def flows(self, times: slice) -> tuple[Flows, np.ndarray | float]:
        """For paths over these times, with the factor on (time, unit) that is left to ne's rate."""
        bounds, order = self.network.by_source
        weights = self.stack.values[0, times if self.is_timed else slice(None)].take(order, axis=1)
        return Flows(bounds, self.network.target[order], weights, False, False), 1.0

    def inflow(self, counts: np.ndarray, later: int = 0) -> np.ndarray:
        """(1 + parameter, unit, time), with the weights of so many steps `later`."""
        network, values = self.network, self.stack.values
        if self.is_timed:
            weights = np.ascontiguousarray(np.roll(values, -later, axis=1).transpose(0, 2, 1))
            kernel = kernels.spread_timed
        else:
            weights, kernel = np.ascontiguousarray(values[:, 0]), kernels.spread
        out = np.empty((len(values), *counts.shape))
        self._over_edges(
            lambda a, b: kernel(network.bounds, network.source, weights, counts, a, b, out), counts
        )
        return out

    def curvature(self, adjoint: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """The sum of `adjoint` times the second derivatives of the inflow."""
        network = self.network
        if self.is_timed:
            return self.stack.bend((adjoint[network.target] * counts[network.source]).T)
        out = np.empty(network.source.size)
        edges = network.bounds, network.source
        self._over_edges(
            lambda a, b: kernels.edge_products(*edges, adjoint, counts, a, b, out), counts
        )
        return self.stack.bend(out[None])

    def _over_edges(self, work: Callable[[int, int], Any], counts: np.ndarray) -> None:
        units, times = counts.shape
        # An edge costs about a fortieth of what a cell costs in the likelihood.
        map_blocks(work, unit_blocks(units, times * self.network.source.size // (40 * units)))
