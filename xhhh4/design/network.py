"""The weights between units as a list of edges, with derivatives in their parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.data import schema
from xhhh4.design.contact import MatrixPower, contact_shares
from xhhh4.errors import DataError, ModelError
from xhhh4.kernels.transmission import normalise, normalise_adjoint
from xhhh4.maps.neighbours import Pairs, aligned_matrix, read_graph
from xhhh4.spec.weights import (
    Adjacency,
    Contact,
    FixedWeights,
    OrderWeights,
    PowerLaw,
    WeightFunction,
    Weights,
)


@dataclass(frozen=True)
class EdgeWeights:
    #: (1 + parameter, time or 1, edge): the weights, then their first derivatives.
    stack: np.ndarray
    #: Maps c on (time or 1, edge) to the sum of c times the weights' second derivatives.
    curvature: Callable[[np.ndarray], np.ndarray]


@dataclass(eq=False)
class Network:
    """weight = base x function(distance) x contact^power, perhaps normalised by source."""

    units: int
    #: Sorted by target.
    source: np.ndarray
    target: np.ndarray
    #: (time or 1, edge)
    base: np.ndarray
    normalize: bool
    start: dict[str, float] = field(default_factory=dict)
    function: WeightFunction | None = None
    #: The function is evaluated once per group of sources and distinct distance; `kind` is each
    #: edge's place in that table.
    distances: np.ndarray = field(default_factory=lambda: np.ones(1))
    groups: int = 1
    kind: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))
    power: MatrixPower | None = None
    #: Each edge's place in the flattened contact matrix.
    pair: np.ndarray = field(default_factory=lambda: np.zeros(1, dtype=int))

    @cached_property
    def bounds(self) -> np.ndarray:
        return np.searchsorted(self.target, np.arange(self.units + 1))

    @cached_property
    def by_source(self) -> tuple[np.ndarray, np.ndarray]:
        """Each source's bounds among the edges sorted by source, and that order."""
        order = np.argsort(self.source, kind="stable")
        return np.searchsorted(self.source[order], np.arange(self.units + 1)), order

    def evaluate(self, theta: np.ndarray) -> EdgeWeights:
        count = theta.size - (self.power is not None)
        table, bends = self._table(theta[:count])
        shape = table.take(self.kind, axis=1)[:, None]
        scaled = self.base
        stack = np.empty((1 + theta.size, *self.base.shape))
        if self.power is not None:
            powers = self.power.derivatives(theta[-1]).take(self.pair, axis=1)[:, None] * self.base
            scaled = powers[0]
            np.multiply(shape[0], powers[1], out=stack[-1])
        np.multiply(shape, scaled, out=stack[: 1 + count])

        def raw_curvature(c: np.ndarray) -> np.ndarray:
            result = np.zeros((theta.size, theta.size))
            if count:
                per_kind = np.bincount(self.kind, np.einsum("te,te->e", c, scaled), table.shape[1])
                for g, totals in enumerate(per_kind.reshape(self.groups, -1)):
                    own = slice(g, count, self.groups)
                    result[own, own] = np.einsum("abn,n->ab", bends[g], totals)
            if self.power is not None:
                mixed = np.einsum("ae,e->a", shape[1:, 0], (c * powers[1]).sum(0))
                result[-1, :-1] = result[:-1, -1] = mixed
                result[-1, -1] = (c * powers[2] * shape[0]).sum()
            return result

        return (
            self._normalised(stack, raw_curvature)
            if self.normalize
            else EdgeWeights(stack, raw_curvature)
        )

    def _table(self, theta: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        if self.function is None:
            return np.ones((1, 1)), []
        table = np.zeros((1 + theta.size, self.groups, self.distances.size))
        bends = []
        for g in range(self.groups):
            weights, slopes, bend = self.function.derivatives(
                theta[g :: self.groups], self.distances
            )
            # NaN makes the likelihood NaN, and the step that led here is taken back.
            table[0, g] = np.where(weights >= 0, weights, np.nan)
            table[1 + g :: self.groups, g] = slopes
            bends.append(bend)
        return table.reshape(len(table), -1), bends

    def _normalised(
        self, stack: np.ndarray, raw_curvature: Callable[[np.ndarray], np.ndarray]
    ) -> EdgeWeights:
        sums = np.zeros((*stack.shape[:-1], self.units))
        normalise(self.source, stack, sums)

        def curvature(c: np.ndarray) -> np.ndarray:
            totals, centred = np.zeros(sums.shape), np.empty(c.shape)
            normalise_adjoint(self.source, stack, sums, np.ascontiguousarray(c), totals, centred)
            mixed = np.einsum("atj,btj->ab", totals[1:], sums[1:])
            return raw_curvature(centred) - mixed - mixed.T

        return EdgeWeights(stack, curvature)


def build_network(ds: xr.Dataset, weights: Weights) -> Network:
    if isinstance(weights, Adjacency):
        pairs = read_graph(ds).orders(1)
    elif isinstance(weights, FixedWeights):
        pairs = _matrix_pairs(ds, weights.matrix, "weights", distances=False)
    else:
        pairs = _distance_pairs(ds, weights)
    estimated = isinstance(weights, WeightFunction)
    base = np.ones((1, pairs.source.size)) if estimated else np.atleast_2d(pairs.value)
    scale = weights.scale
    if isinstance(scale, Contact):
        group, shares = contact_shares(ds, scale)
        pair = group[pairs.source] * len(shares) + group[pairs.target]
        base = base if scale.estimate_power else base * shares.ravel()[pair]
    elif scale is not None:
        base = base * _scale_values(ds, scale, pairs)
    if not base.any():
        raise ModelError(
            "All weights are zero, so ne has nothing to act on. Check the neighbours and the "
            "weights, or use ne=None."
        )
    network = Network(ds.sizes["unit"], pairs.source, pairs.target, base, bool(weights.normalize))
    if isinstance(weights, WeightFunction):
        _add_function(network, ds, weights, pairs.value)
    if isinstance(scale, Contact) and scale.estimate_power:
        network.power, network.pair = MatrixPower(shares), pair
        network.start["contact.log_power"] = 0.0
    return network


def _add_function(
    network: Network, ds: xr.Dataset, function: WeightFunction, distance: np.ndarray
) -> None:
    network.function = function
    if function.distance is None:
        lowest = distance.min()
        network.distances = np.arange(lowest, distance.max() + 1)
        network.kind = (distance - lowest).astype(np.int64)
    else:
        network.distances, network.kind = np.unique(distance, return_inverse=True)
    suffixes = [""]
    if function.by is not None:
        group, labels = schema.unit_groups(ds, function.by, "by=")
        network.groups, suffixes = len(labels), [f".{label}" for label in labels]
        network.kind = network.kind + group[network.source] * network.distances.size
    start = function.start()
    values = np.asarray(function.weights(np.array(list(start.values()), float), network.distances))
    if values.shape != network.distances.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise ModelError(
            f"{type(function).__name__}.weights must give one finite weight, not negative, for "
            "each distance. At the start values it does not."
        )
    network.start = {f"neweights.{k}{s}": float(v) for k, v in start.items() for s in suffixes}


def _distance_pairs(ds: xr.Dataset, function: WeightFunction) -> Pairs:
    if function.distance is None:
        endless = isinstance(function, OrderWeights) and not function.truncate
        return read_graph(ds).orders(None if endless else function.max_order, function.from_zero)
    source, target, value = _matrix_pairs(ds, function.distance, "distance", distances=True)
    if len(value) > 1:
        raise DataError("distance cannot vary in time. Use scale= for what does.")
    units = ds.sizes["unit"]
    keep = source != target
    if function.max_order is not None:
        near = read_graph(ds).orders(function.max_order, from_zero=True)
        keep &= np.isin(target * units + source, near.target * units + near.source)
    source, target, value = source[keep], target[keep], value[0, keep]
    if function.from_zero:
        own = np.arange(units)
        at = np.searchsorted(target * units + source, own * units + own)
        return Pairs(
            np.insert(source, at, own), np.insert(target, at, own), np.insert(value, at, 0)
        )
    if isinstance(function, PowerLaw):
        fix = "A power law needs positive distances between units, or from_zero=True."
        _refuse_edges(ds, value == 0, source, target, "distance is 0", fix)
    return Pairs(source, target, value)


def labelled(ds: xr.Dataset, value: Any, what: str) -> Any:
    """The variable that `value` names, if it is a name."""
    if isinstance(value, str):
        schema.require_variable(ds, value, what)
        return ds[value]
    return value


def _matrix_pairs(ds: xr.Dataset, matrix: Any, what: str, distances: bool) -> Pairs:
    """Entries that are non-zero (or for distances, finite), with values on (time or 1, edge)."""
    matrix, units = labelled(ds, matrix, what), ds.sizes["unit"]
    if hasattr(matrix, "tocsr"):
        if matrix.shape != (units, units):
            raise DataError(f"{what} has shape {matrix.shape}, but there are {units} units.")
        source, target, value = Pairs.from_sparse(matrix)
        value = value.astype(float)[None]
    elif isinstance(matrix, xr.DataArray) and {"source", "unit"} <= set(matrix.dims):
        dense = aligned_matrix(ds, matrix, what)
        target, source = np.nonzero((dense != (np.inf if distances else 0)).any(0).T)
        source, target = np.ascontiguousarray(source), np.ascontiguousarray(target)
        value = np.array(dense[:, source, target], dtype=float, order="C")
    else:
        raise DataError(
            f"{what} must be a DataArray with the dims source and unit, or a SciPy sparse matrix."
        )
    _refuse_unusable(ds, value, source, target, what)
    return Pairs(source, target, value)


def _scale_values(ds: xr.Dataset, scale: Any, pairs: Pairs) -> np.ndarray:
    scale = labelled(ds, scale, "scale")
    if not isinstance(scale, xr.DataArray):
        raise ModelError("scale must be a DataArray on source, unit or both, or an xh.Contact.")
    dense = aligned_matrix(ds, scale, "scale")
    values = dense[:, pairs.source % dense.shape[1], pairs.target % dense.shape[2]].astype(float)
    _refuse_unusable(ds, values, pairs.source, pairs.target, "scale")
    return values


def _refuse_unusable(
    ds: xr.Dataset, values: np.ndarray, source: np.ndarray, target: np.ndarray, what: str
) -> None:
    bad = ~(np.isfinite(values) & (values >= 0)).all(0)
    fix = "Correct such entries; .fillna(0) means no flow."
    _refuse_edges(ds, bad, source, target, f"{what} is negative, missing or infinite", fix)


def _refuse_edges(
    ds: xr.Dataset, bad: np.ndarray, source: np.ndarray, target: np.ndarray, fault: str, fix: str
) -> None:
    if bad.any():
        units, k = schema.index_of(ds, "unit"), np.argmax(bad)
        raise DataError(
            f"{fault} at source={str(units[source[k]])!r}, unit={str(units[target[k]])!r}. {fix}"
        )
