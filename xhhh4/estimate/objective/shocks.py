"""Where the sums of a pass that concern shocks go in the system, and what the next pass reads."""

import numpy as np

from xhhh4.design.design import Design
from xhhh4.estimate.objective.system import System
from xhhh4.kernels.determinant import ShockSpread
from xhhh4.kernels.likelihood import Shocks
from xhhh4.kernels.linear import scatter_rows


class ShockSums:
    """For the times start:stop of the fitted cells. At other times a shock has its prior alone."""

    def __init__(self, design: Design, system: System, start: int, stop: int) -> None:
        parameters, own_row, pattern = design.parameters, design.basis.own, system.pattern
        self._parameters, self._times, self._system = parameters, slice(start, stop), system
        self._index = index = parameters.shock_values(np.arange(parameters.size))[:, self._times]
        self._series = np.full(design.basis.bounds.size - 1, -1)
        self._series[: parameters.shock_of.size] = parameters.shock_of
        self._own = np.zeros((parameters.units, system.own_slots.size, *index.shape))
        self._pooled_shape = (parameters.slots + len(index) + 1, *index.shape)
        # Each row of the sums, over all shocks, goes with some weight to one parameter.
        rows: tuple[list[np.ndarray], ...] = ([np.empty((3, 0))], [np.empty((3, 0))])
        for block in parameters.blocks:
            own = own_row[block.slot]
            origin = (
                block.slot if own < 0 else np.arange(parameters.units) * system.own_slots.size + own
            )
            rows[int(own >= 0)].append(
                np.array(np.broadcast_arrays(block.index, origin, block.weight))
            )
        self._routes = []
        for parameter, origin, weight in map(np.hstack, rows):
            keep = weight != 0
            first, step = self._line_of(parameter[keep].astype(np.int64))
            self._routes.append((first, step, origin[keep].astype(np.int64), weight[keep]))
        a, b = np.broadcast_arrays(index[:, None], index)
        self._pair_place, self._lower = pattern.locate(a, b), a >= b

    def _line_of(self, parameters: np.ndarray) -> tuple[np.ndarray, int]:
        """Its entries with a series' shocks are evenly spaced: the first of each, and the step."""
        pattern, index = self._system.pattern, self._index
        first = pattern.locate(*np.broadcast_arrays(parameters[:, None], index[:, 0]))
        pair = pattern.locate(np.zeros(2, np.int64), self._parameters.shocks.start + np.arange(2))
        return np.ascontiguousarray(first), int(pair[1] - pair[0])

    def inputs(self, theta: np.ndarray) -> Shocks:
        """Its pooled sums start at zero; the own ones are shared, and zeroed by `begin`."""
        return Shocks(
            self._series, np.exp(theta[self._index]), self._own, np.zeros(self._pooled_shape)
        )

    def begin(self) -> None:
        self._own[:] = 0

    def add(self, pooled: np.ndarray, score: np.ndarray, information: np.ndarray) -> None:
        for route, sums in zip(self._routes, (pooled, self._own)):
            scatter_rows(*route, sums.reshape(-1, *self._index.shape), information)
        between = pooled[self._parameters.slots : -1]
        information[self._pair_place[self._lower]] += between[self._lower]
        score[self._index] += pooled[-1]

    def spread(self, inverse: np.ndarray) -> ShockSpread:
        effects, times = self._system.effect_index, self._index.shape[1]
        crossed = np.zeros((*effects.shape, *self._index.shape))
        first, step = self._line_of(effects[effects >= 0])
        crossed[effects >= 0] = inverse[first[..., None] + step * np.arange(times)]
        by_time = np.ascontiguousarray(inverse[self._pair_place])
        return ShockSpread(crossed, by_time, np.zeros(self._index.shape))

    def add_gradient(self, by_shock: np.ndarray, gradient: np.ndarray) -> None:
        gradient[self._index] += by_shock
