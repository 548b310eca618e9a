"""What the epidemic rates multiply: lagged own counts, and weighted lagged counts of others."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhhh4.coupling.all_to_all import AllToAll, AllToAllWeights
from xhhh4.coupling.edges import EdgeList, EdgeWeights
from xhhh4.kernels import transmission as kernels
from xhhh4.runtime import map_blocks, unit_blocks
from xhhh4.spec.lags import LagDistribution
from xhhh4.tasks.identity import Shipped

_NOTHING = np.empty((1, 0, 0))


class Drivers(NamedTuple):
    """For ar and ne: (1 + parameter, unit, time), the value followed by its derivatives."""

    ar: np.ndarray
    ne: np.ndarray
    #: Maps adjoints on (ar or ne, unit, time) to their sum against the second derivatives.
    curvature: Callable[[np.ndarray], np.ndarray]
    #: `ar` holds the value of a time this many steps earlier: under one lag, it is the counts.
    delay: int = 0

    def multiply(self, kind: int, rates: np.ndarray, start: int) -> None:
        """Turn the rates of ar or ne, from `start` on, into their part of the mean."""
        values, first = (self.ne[0], start) if kind else (self.ar[0], start - self.delay)
        driven = rates[:, max(-first, 0) :]
        driven *= values[:, max(first, 0) :][:, : driven.shape[1]]


class Transmission(Shipped):
    """Its parameters are those of the weights followed by those of the lags."""

    def __init__(
        self,
        counts: np.ndarray,
        has_ar: bool,
        network: EdgeList | AllToAll | None,
        lags: dict[str, int] | LagDistribution,
    ) -> None:
        missing = np.isnan(counts)
        self.missing = missing if missing.any() else None
        self._given = counts
        self.network = network
        self.has_ar = has_ar
        self._active = (has_ar, network is not None)
        self._asked_lags = lags
        self.distribution = None if isinstance(lags, dict) else lags
        if isinstance(lags, dict):
            self.lags = [np.array([lags["ar"]]), np.array([lags["ne"]])]
            lag_start = {}
        else:
            self.lags = [np.arange(lags.min_lag, lags.max_lag + 1)] * 2
            lag_start = {f"lags.{name}": value for name, value in lags._start().items()}
        self.start = {**(network.start if network else {}), **lag_start}
        reach = network.reach if network else {}
        #: Per parameter, about how much a change of 1 moves the log of a driver.
        self.reach = np.array([reach.get(name) or 1.0 for name in self.start])
        self.weight_count = len(self.start) - len(lag_start)
        self._lags_estimated = bool(lag_start)
        self.max_lag = max([int(q[-1]) for q, on in zip(self.lags, self._active) if on], default=0)

    def on_counts(self, counts: np.ndarray) -> "Transmission":
        """The same weights and lags on other counts."""
        return Transmission(counts, self.has_ar, self.network, self._asked_lags)

    @cached_property
    def counts(self) -> np.ndarray:
        """With 0 where they are missing."""
        if self.missing is not None:
            return np.where(self.missing, 0.0, self._given)
        # From another process they may come read-only, which is another type to a kernel.
        return np.require(self._given, requirements="W")

    def lag_weights(self, theta: np.ndarray) -> np.ndarray:
        """The weight of each of `lags`."""
        if self.distribution is None:
            return np.ones(1)
        return self.distribution._derivatives(theta[self.weight_count :])[0]

    def evaluate(self, theta: np.ndarray) -> Drivers:
        if self._lags_estimated:
            return self._with_estimated_lags(theta)
        own, delay = self.counts[None], int(self.lags[0][0])
        if self.distribution is not None:
            own, delay = self._lagged, 0
        if not self.weight_count:
            return Drivers(own, self._fixed_inflow, lambda _: np.empty((0, 0)), delay)
        weights, outgoing = self.weights(theta), self._lagged[0]
        return Drivers(
            own,
            weights.inflow(outgoing),
            lambda adjoints: weights.curvature(adjoints[1], outgoing),
            delay,
        )

    def release_memory(self) -> None:
        """Drop the arrays that are as large as the counts, and are quickly made again."""
        for name in ("_lagged", "_fixed_inflow", "_fixed_layers"):
            self.__dict__.pop(name, None)

    def reached_by_missing(self, whole_times: bool) -> np.ndarray | None:
        """The cells whose mean needs a missing count, or None."""
        if self.missing is None:
            return None
        weights = (self.lag_weights(np.array(list(self.start.values()))) > 0)[None] * 1.0
        gaps = self.missing[None] * 1.0
        reached = np.zeros(self.counts.shape, dtype=bool)
        if self.has_ar:
            reached |= self._mix(gaps, self.lags[0], weights)[0] > 0
        if self.network is not None:
            lagged = self._mix(gaps, self.lags[1], weights)[0]
            reached |= lagged.any(0) if whole_times else self.network.reached(lagged)
        return reached

    def weights(self, theta: np.ndarray) -> EdgeWeights | AllToAllWeights:
        assert self.network is not None
        if self.weight_count:
            return self.network.evaluate(theta[: self.weight_count])
        return self._fixed_weights

    @cached_property
    def _fixed_weights(self) -> EdgeWeights | AllToAllWeights:
        assert self.network is not None
        return self.network.evaluate(np.empty(0))

    @cached_property
    def _lagged(self) -> np.ndarray:
        """The counts under ne's fixed lags, which are also ar's if they are distributed."""
        if self.distribution is None:
            return _delayed(self.counts[None].copy(), int(self.lags[1][0]))
        return self._mix(self.counts[None], self.lags[1], self.lag_weights(np.empty(0))[None])

    @cached_property
    def _fixed_inflow(self) -> np.ndarray:
        if self.network is None:
            return _NOTHING
        if self.distribution is not None:
            return self._fixed_weights.inflow(self._lagged[0])
        # Moving the inflow spares a moved copy of the counts.
        lag = int(self.lags[1][0])
        return _delayed(np.ascontiguousarray(self._fixed_weights.inflow(self.counts, lag)), lag)

    @cached_property
    def _fixed_layers(self) -> np.ndarray:
        return self._layers(self._fixed_weights)

    def _with_estimated_lags(self, theta: np.ndarray) -> Drivers:
        assert self.distribution is not None
        shares, slopes, bends = self.distribution._derivatives(theta[self.weight_count :])
        both, lags, count = np.vstack([shares, slopes]), self.lags[0], self.weight_count
        has_ar, has_ne = self._active
        own = self._mix(self.counts[None], lags, both if has_ar else both[:1])
        inflow = _NOTHING
        if has_ne:
            weights = self.weights(theta)
            layers = self._layers(weights) if count else self._fixed_layers
            inflow = np.empty((1 + theta.size, *self.counts.shape))
            for m in range(1 + count):
                self._mix(layers[m], lags, both[:1], inflow[m : m + 1])
            self._mix(layers[0], lags, slopes, inflow[1 + count :])

        def curvature(adjoints: np.ndarray) -> np.ndarray:
            result = np.zeros((theta.size, theta.size))
            per_lag = np.zeros((1 + count, lags.size))
            if has_ar:
                kernels.lag_products(self.counts[None], lags, adjoints[0], per_lag[0])
            for m in range(1 + count if has_ne else 0):
                kernels.lag_products(layers[m], lags, adjoints[1], per_lag[m])
            result[count:, count:] = bends @ per_lag[0]
            result[:count, count:] = per_lag[1:] @ slopes.T
            result[count:, :count] = result[:count, count:].T
            if count:
                result[:count, :count] = weights.curvature(adjoints[1], own[0])
            return result

        return Drivers(own if has_ar else _NOTHING, inflow, curvature)

    def _layers(self, weights: EdgeWeights | AllToAllWeights) -> np.ndarray:
        """(1 + parameter, lag or 1, unit, time): inflows before they are moved by each lag."""
        if not weights.is_timed:
            return weights.inflow(self.counts)[:, None]
        # A count is weighted at the time at which it acts.
        moved = [weights.inflow(self.counts, q) for q in self.lags[1]]
        return np.stack(moved, axis=1)

    def _mix(
        self,
        layers: np.ndarray,
        lags: np.ndarray,
        weights: np.ndarray,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        result = np.empty((len(weights), *self.counts.shape)) if out is None else out
        weights = np.ascontiguousarray(weights)
        map_blocks(
            lambda a, b: kernels.mix_lags(layers, lags, weights, a, b, result),
            unit_blocks(len(self.counts), self.counts.shape[1] * weights.size // 20),
        )
        return result


def _delayed(series: np.ndarray, lag: int) -> np.ndarray:
    """Move contiguous series to later times, in place."""
    flat = series.reshape(-1)
    flat[lag:] = flat[: flat.size - lag]
    series[..., :lag] = 0
    return series
