"""The weights of one time as a linear map."""

import numpy as np

from xhhh4.kernels.simulation import Flows


def no_flows(units: int) -> Flows:
    """Those of a model without ne."""
    none = np.empty(0, np.int64)
    return Flows(np.zeros(units + 1, np.int64), none, np.empty((1, 0)), False, False)


class Spread:
    """The weights as a linear map from what the units send to what they receive."""

    def __init__(self, flows: Flows) -> None:
        self._flows = flows
        self._sources = np.repeat(np.arange(flows.bounds.size - 1), np.diff(flows.bounds))

    def inflow(self, t: int, sent: np.ndarray) -> np.ndarray:
        flows, weights = self._flows, self._weights(t)
        if flows.to_all:
            return np.asarray(weights @ sent - weights * sent * (not flows.to_itself))
        return np.bincount(flows.targets, weights * sent[self._sources], sent.size)

    def pull_back(self, t: int, received: np.ndarray) -> np.ndarray:
        """The transpose of `inflow`."""
        flows, weights = self._flows, self._weights(t)
        if flows.to_all:
            return np.asarray(weights * (received.sum() - received * (not flows.to_itself)))
        return np.bincount(self._sources, weights * received[flows.targets], received.size)

    def _weights(self, t: int) -> np.ndarray:
        return np.asarray(self._flows.weights[t if len(self._flows.weights) > 1 else 0])
