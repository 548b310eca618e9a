"""Where each local sum of a pass, and each entry of the penalty, goes in the sparse system."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from xhhh4.design.design import Design
from xhhh4.design.parameters import CarStructure, Parameters
from xhhh4.estimate.objective.priors import Priors
from xhhh4.kernels.linear import scatter
from xhhh4.linear.bordered import BorderedPattern
from xhhh4.linear.sparse import Pattern


class Entries(NamedTuple):
    """Matrix entries (a, b), each the weight times the number at `origin` in some flat array."""

    a: np.ndarray
    b: np.ndarray
    origin: np.ndarray
    weight: np.ndarray

    @classmethod
    def of(cls, a: Any, b: Any, origin: Any, weight: Any) -> "Entries":
        shape = np.broadcast(a, b, origin, weight).shape
        places, weights = np.empty((3, *shape), np.int64), np.empty(shape)
        places[0], places[1], places[2], weights[:] = a, b, origin, weight
        keep = weights != 0
        return cls(*(values[keep] for values in (*places, weights)))

    @classmethod
    def joined(cls, parts: list["Entries"]) -> "Entries":
        parts = [part for part in parts if part.a.size]
        if len(parts) > 1:
            return cls(*map(np.concatenate, zip(*parts)))
        none = np.empty(0, dtype=np.int64)
        return parts[0] if parts else cls(none, none, none, np.empty(0))


class System:
    """The structure of a design's estimating equations. It holds for any fitted times."""

    def __init__(self, design: Design, priors: Mapping[str, Sequence[float]] | None = None) -> None:
        self.parameters = parameters = design.parameters
        self.priors = Priors.on(parameters.names, priors or {})
        self.variance_priors = Priors.on(parameters.variance_names if priors else [], priors or {})
        self._predictors = list(design.formulas)
        self.own_slots = np.flatnonzero(design.basis.own >= 0)
        information, score = _local_entries(parameters, design.basis.own)
        #: The penalty is the sum of weight * precision.flat[origin], both triangles listed.
        self.penalty = _penalty_entries(parameters)
        self.constraints = _constraint_entries(parameters)
        everything = Entries.joined([information, self.penalty, self.constraints])
        self.pattern = self._pattern(everything)
        places = self.pattern.locate(everything.a, everything.b)
        first, last = information.a.size, information.a.size + self.penalty.a.size
        self.penalty_place, self.constraint_place = places[first:last].copy(), places[last:].copy()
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

    def _pattern(self, entries: Entries) -> Pattern:
        parameters, order = self.parameters, self._elimination_order()
        if not parameters.shock_series:
            return Pattern(order, entries.a, entries.b)
        others = order[order < parameters.shocks.start]
        # Time by time, so that two series still make a band.
        shocks = parameters.shock_values(np.arange(parameters.size))
        a, b = (np.concatenate([own, row]) for own, row in zip(entries[:2], shocks[[0, -1]]))
        inner, border = (
            (shocks.T.ravel(), others) if others.size < shocks.size else (others, shocks.ravel())
        )
        return BorderedPattern(inner, border, a, b)

    @cached_property
    def random_predictors(self) -> np.ndarray:
        """The predictors that have a random intercept or shocks."""
        own = [self._predictors.index(term.component) for term in self.parameters.random]
        return np.union1d(own, np.flatnonzero(self.parameters.shock_of >= 0)).astype(np.int64)

    @cached_property
    def effect_index(self) -> np.ndarray:
        """On (unit, random predictor): the place of the effect, or -1."""
        own = {self._predictors.index(t.component): t.index for t in self.parameters.random}
        none = np.full(self.parameters.units, -1)
        return np.array([own.get(c, none) for c in self.random_predictors.tolist()]).T

    @cached_property
    def effect_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """On (unit, predictor, predictor): the place of each pair of effects, and if both exist."""
        index = self.effect_index
        a, b = np.broadcast_arrays(index[:, :, None], index[:, None])
        present = np.ascontiguousarray((a >= 0) & (b >= 0))
        return np.ascontiguousarray(self.pattern.locate(a * present, b * present)), present

    @cached_property
    def car_log_determinant(self) -> float:
        """What the factor's log-determinant has in excess, per CAR term, over that of R's basis.

        In that basis the effects are independent. The constraints add log(n) per part of n units,
        and the product of the Laplacian's positive eigenvalues is n times a cofactor.
        """
        car = self.parameters.car
        assert car is not None
        inner = np.flatnonzero((car.part >= 0) & ~_roots(car))
        factor = _sparse_lu(_laplacian(car)[inner][:, inner])
        sizes = np.bincount(car.part[car.part >= 0])
        return float(np.log(np.abs(factor.U.diagonal())).sum() + 2 * np.log(sizes).sum())

    def _elimination_order(self) -> np.ndarray:
        """A unit's own parameters first, then CAR effects, then what more and more units share."""
        parameters, car = self.parameters, self.parameters.car
        key = np.zeros(parameters.size)
        for block in parameters.blocks:
            if block.index.size == 1:
                key[block.index[0]] = parameters.units
            else:
                key += np.bincount(block.index, block.weight != 0, parameters.size)
        if car is not None:
            units = car.part.size
            fill_reducing = _sparse_lu(_laplacian(car) + scipy.sparse.eye_array(units)).perm_c
            # One effect of each part follows its multiplier. Then every pivot has a known sign,
            # even where the data say nothing about the part's mean.
            place = np.where(_roots(car), 1.8, 1.1 + 0.5 * fill_reducing / units)
            for term in parameters.random:
                if term.kind == "car":
                    key[term.index[car.part >= 0]] = place[car.part >= 0]
            key[parameters.multipliers] = 1.7
        return np.argsort(key, kind="stable")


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


def _penalty_entries(parameters: Parameters) -> Entries:
    terms, parts = parameters.random, []
    for r, row in enumerate(terms):
        for c, column in enumerate(terms):
            if r != c and not (row.correlated and column.correlated):
                continue
            if row.kind == "iid":
                parts.append(Entries.of(row.index, column.index, r * len(terms) + c, 1.0))
            else:
                assert parameters.car is not None
                laplacian = _laplacian(parameters.car).tocoo()
                a, b = row.index[laplacian.row], column.index[laplacian.col]
                parts.append(Entries.of(a, b, r * len(terms) + c, laplacian.data))
    for s, shocks in enumerate(
        parameters.shock_values(np.arange(parameters.size)) if parameters.shock_series else ()
    ):
        # A series has three precisions: at its two ends, between them, and next to the diagonal.
        first, inside = len(terms) ** 2 + 3 * s, (shocks > shocks[0]) & (shocks < shocks[-1])
        parts.append(Entries.of(shocks, shocks, first + inside, 1.0))
        for a, b in ((shocks[1:], shocks[:-1]), (shocks[:-1], shocks[1:])):
            parts.append(Entries.of(a, b, first + 2, 1.0))
    return Entries.joined(parts)


def _constraint_entries(parameters: Parameters) -> Entries:
    """(multiplier, effect) for every CAR effect."""
    car, parts = parameters.car, []
    for k, term in enumerate(term for term in parameters.random if term.kind == "car"):
        assert car is not None
        multiplier = parameters.multipliers.start + k * car.parts + car.part
        parts.append(Entries.of(multiplier, term.index, 0, (car.part >= 0) * 1.0))
    return Entries.joined(parts)


def _roots(car: CarStructure) -> np.ndarray:
    """A mask of one unit in each part."""
    roots = np.zeros(car.part.size, dtype=bool)
    roots[np.unique(car.part, return_index=True)[1]] = True
    return roots & (car.part >= 0)


def _laplacian(car: CarStructure) -> Any:
    ones = np.ones(car.source.size)
    places = (np.tile(car.source, 2), np.concatenate([car.source, car.target]))
    return scipy.sparse.csc_array((np.concatenate([ones, -ones]), places), (car.part.size,) * 2)


def _sparse_lu(matrix: Any) -> Any:
    return scipy.sparse.linalg.splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    )
