"""Columns that sum a basis over lags. They are many, and so are made only when needed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhhh4.kernels.transmission import mix_lags


@dataclass(frozen=True, eq=False)
class LagSums:
    """Column (v, k) is the sum over q of weights[k, q] x basis(values[t - q])[v]."""

    #: Finite, on (1 or unit, time).
    values: np.ndarray
    basis: Callable[[np.ndarray], np.ndarray]
    weights: np.ndarray

    def rows(self, units: slice = slice(None), times: slice = slice(None)) -> np.ndarray:
        """On (column, unit, time). Lags before the first time add nothing."""
        start, stop, _ = times.indices(self.values.shape[1])
        lags = np.arange(self.weights.shape[1])
        first = max(start - int(lags[-1]), 0)
        layers = np.array(self.basis(self.values[units, first:stop]), order="C")
        out = np.empty((len(layers), len(self.weights), *layers.shape[1:]))
        # A copy is writable and contiguous, which spares the kernel another signature.
        weights = np.array(self.weights, order="C")
        for layer, own in zip(layers, out):
            mix_lags(layer[None], lags, weights, 0, len(layer), own)
        return out.reshape(-1, *layers.shape[1:])[..., start - first :]


@dataclass(frozen=True, eq=False)
class Deferred:
    """A series on (unit, time) that is not stored: one column of some `LagSums`."""

    sums: LagSums
    column: int

    def at(self, times: slice = slice(None)) -> np.ndarray:
        """Make it for all units, without its fellows that weigh the lags otherwise."""
        sums = self.sums
        v, k = divmod(self.column, len(sums.weights))
        alone = LagSums(sums.values, lambda x: sums.basis(x)[v, None], sums.weights[k, None])
        return np.asarray(alone.rows(times=times)[0])


def stored(series: Any) -> Any:
    """Make a series if it is deferred, and pass anything else on."""
    return series.at() if isinstance(series, Deferred) else series
