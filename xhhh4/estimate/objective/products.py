"""The jobs of `kernels.products` for a design, and where their numbers belong in the system."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xhhh4.design.design import Design
from xhhh4.design.parameters import Block
from xhhh4.kernels.linear import scatter
from xhhh4.kernels.products import ALL_TIMES, EACH_TIME, Products
from xhhh4.linear.entries import Entries
from xhhh4.linear.sparse import Pattern


class Carrier(NamedTuple):
    """A slot's row with coefficients, which may change by period."""

    channels: tuple[int, ...]
    slot: int
    periods: np.ndarray | None
    #: What adds up to them: an index on (1 or unit, period), with a weight on (1 or unit).
    blocks: list[tuple[np.ndarray, np.ndarray]]


# The partner of a carrier in its score: slot 0 is a constant.
_SCORE = Carrier((-1,), 0, None, [(np.zeros((1, 1), dtype=np.int64), np.ones(1))])


class _Route(NamedTuple):
    """The numbers of a pair of carriers, times a weight, belong to the entries (a, b)."""

    a: np.ndarray
    b: np.ndarray
    weight: np.ndarray
    offset: int
    is_own: bool
    pair: tuple[Carrier, Carrier]


def information_jobs(design: Design) -> "Jobs | None":
    """Those of the score and the information; None if no effect changes with time."""
    indexed = _indexed(design)
    if not indexed:
        return None
    others = [_SCORE, *_constant_in_time(design, design.parameters.blocks)]
    pairs = itertools.combinations_with_replacement(indexed, 2)
    return Jobs(design, [*pairs, *itertools.product(indexed, others)])


def spread_jobs(design: Design) -> "Jobs | None":
    """Those of the covariance of the predictors' random parts; None if it is constant in time."""
    indexed = _indexed(design)
    random = [*indexed, *_constant_in_time(design, design.parameters.random_blocks)]
    constants = set(design.basis.bounds.tolist())
    pairs = [
        (a, b)
        for a, b in itertools.combinations_with_replacement(random, 2)
        if a.periods is not None or not {a.slot, b.slot} <= constants
    ]
    scores = itertools.product(indexed, [_SCORE])
    return Jobs(design, [*pairs, *scores], is_spread=True) if pairs else None


def _indexed(design: Design) -> list[Carrier]:
    return [
        Carrier(load.channels, load.slot, load.periods, [(load.index, load.weight)])
        for load in design.parameters.indexed_loads
    ]


def _constant_in_time(design: Design, blocks: list[Block]) -> list[Carrier]:
    carriers: dict[int, Carrier] = {}
    for block in blocks:
        empty = Carrier((design.channel_of[block.slot],), block.slot, None, [])
        carriers.setdefault(block.slot, empty).blocks.append((block.index[:, None], block.weight))
    return list(carriers.values())


class Jobs:
    """For pairs of carriers, of which the first changes by period if either does."""

    def __init__(
        self, design: Design, pairs: list[tuple[Carrier, Carrier]], is_spread: bool = False
    ) -> None:
        """With `is_spread` the jobs of two channels add up to one entry of their covariance."""
        self._design, self._routes = design, list[_Route]()
        self._widths, self._period_rows = [0, 0], dict[bytes, int]()
        channels = design.basis.bounds.size - 1
        by_channels: dict[tuple[int, int], list[list[int]]] = {}
        for a, b in pairs:
            job = self._add_pair(a, b)
            for c, d in itertools.product(a.channels, b.channels):
                key, count = (max(c, d), min(c, d)), 1
                if b is _SCORE:
                    key = c, channels
                elif is_spread:
                    count = int(c >= d) if a is b else 1 + (c == d)
                by_channels.setdefault(key, []).extend([job] * count)
        self._ranges, jobs = np.zeros((channels, channels + 1, 2), dtype=np.int64), list[object]()
        for key, own in by_channels.items():
            self._ranges[key] = len(jobs), len(jobs) + len(own)
            jobs += own
        self._jobs = np.array(jobs, dtype=np.int64)
        rows = [np.frombuffer(row, dtype=np.int64) for row in self._period_rows]
        self._periods = np.array(rows, dtype=np.int64).reshape(-1, len(design.frame.times))

    def _add_pair(self, a: Carrier, b: Carrier) -> list[int]:
        row, in_a, in_b = self._joint_periods(a, b)
        is_own = any(
            self._design.varies_by_unit(carrier.slot) or len(index) > 1 or len(weight) > 1
            for carrier in (a, b)
            for index, weight in carrier.blocks
        )
        offset = self._widths[is_own]
        self._widths[is_own] += in_a.size
        for (index_a, weight_a), (index_b, weight_b) in itertools.product(a.blocks, b.blocks):
            # What is constant in time is only broadcast, which costs no memory.
            places = (
                index if carrier.periods is None else index[:, at]
                for carrier, index, at in ((a, index_a, in_a), (b, index_b, in_b))
            )
            rows, columns = np.broadcast_arrays(*places)
            self._routes.append(_Route(rows, columns, weight_a * weight_b, offset, is_own, (a, b)))
        return [a.slot, b.slot, row, offset, is_own]

    def _joint_periods(self, a: Carrier, b: Carrier) -> tuple[int, np.ndarray, np.ndarray]:
        """Their row of periods, and for each of these periods that of a and that of b."""
        if a.periods is None:
            return ALL_TIMES, np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64)
        theirs = np.zeros_like(a.periods) if b.periods is None else b.periods
        both = a.periods * theirs.size + theirs
        _, firsts, periods = np.unique(both, return_index=True, return_inverse=True)
        if firsts.size == periods.size:
            return EACH_TIME, a.periods, theirs
        key = periods.astype(np.int64).tobytes()
        row = self._period_rows.setdefault(key, len(self._period_rows))
        return row, a.periods[firsts], theirs[firsts]

    def entries(self, only_by_period: bool) -> Iterator[Entries]:
        """Those that the system needs: all, or those between two effects that change by period."""
        for a, b, weight, _, _, (_, partner) in self._routes:
            if partner is not _SCORE and not (only_by_period and partner.periods is None):
                yield Entries.of(a, b, 0, (weight if len(a) > 1 else np.ones(1))[:, None])

    def routed(self, pattern: Pattern) -> "Routes":
        matrix, score = Route([], [], []), Route([], [], [])
        units = np.arange(self._design.parameters.units)
        for a, b, weight, offset, is_own, (_, second) in self._routes:
            route, place = (score, a) if second is _SCORE else (matrix, pattern.locate(a, b))
            numbers = offset + np.arange(place.shape[1])
            if not is_own:
                route.pooled.append(Entries.of(place, 0, numbers, weight))
            elif len(place) == 1:
                span = slice(offset, offset + numbers.size)
                route.summed.append((place[0], span, np.ones(units.size) * weight))
            else:
                numbers = numbers + units[:, None] * self._widths[1]
                route.own.append(Entries.of(place, 0, numbers, weight[:, None]))
        for route in (matrix, score):
            route.pooled[:] = [Entries.joined(route.pooled)]
        return Routes(self, matrix, score)

    def empty(self) -> Products:
        """With zeros for all numbers, and as yet without factors."""
        pooled, own = self._widths
        rows, numbers = np.empty((0, 2), np.int64), np.zeros((self._design.parameters.units, own))
        tables = self._ranges, self._jobs, self._periods
        return Products(rows, np.empty((0, 0)), *tables, numbers, np.zeros(pooled))


class Route(NamedTuple):
    """A linear map between the numbers of the jobs and a flat array."""

    #: From the pooled numbers, and from those of each unit, to the places `a`.
    pooled: list[Entries]
    own: list[Entries]
    #: Places that all units share, their span among a unit's numbers, and each unit's weight.
    summed: list[tuple[np.ndarray, slice, np.ndarray]]

    def add_to(self, flat: np.ndarray, products: Products) -> None:
        for lists, numbers in ((self.pooled, products.pooled), (self.own, products.own.ravel())):
            for place, _, origin, weight in lists:
                scatter(place, origin, weight, numbers, flat)
        for place, span, weight in self.summed:
            np.add.at(flat, place, weight @ products.own[:, span])

    def take_from(self, flat: np.ndarray, products: Products) -> None:
        for lists, numbers in ((self.pooled, products.pooled), (self.own, products.own.ravel())):
            for place, _, origin, weight in lists:
                scatter(origin, place, weight, flat, numbers)
        for place, span, weight in self.summed:
            products.own[:, span] += np.outer(weight, flat[place])


class Routes(NamedTuple):
    jobs: Jobs
    #: To a matrix on the pattern, and to a vector of the parameters.
    matrix: Route
    score: Route


def with_factors(products: Products, design: Design, theta: np.ndarray, times: slice) -> Products:
    """Add what the effects by period multiply each rate by."""
    rows, count = np.full((len(design.formulas), 2), -1), 0
    logs = design.indexed_logs(theta, times)
    for channel, own in logs.items():
        rows[channel] = count, len(own) > 1
        count += len(own)
    factors = np.exp(np.concatenate(list(logs.values())), order="C") if logs else products.factors
    return products._replace(factor_row=rows, factors=factors)
