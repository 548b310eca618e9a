"""Sample paths of the model."""

from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import add_scaled, fill
from xhhh4.kernels.family import Family
from xhhh4.kernels.jit import inlined, kernel
from xhhh4.kernels.sampling import scramble


class Dynamics(NamedTuple):
    """The model at given parameters over a run of times. Absent components have rate 0."""

    #: (ar, ne, end and perhaps zi; time; unit)
    rates: np.ndarray
    #: (ar or ne; lag - 1)
    lag_weights: np.ndarray
    #: Edges by source: those out of unit j are bounds[j]:bounds[j + 1].
    bounds: np.ndarray
    targets: np.ndarray
    #: (time or 1, edge)
    weights: np.ndarray
    family: Family


@kernel
def simulate_paths(
    model: Dynamics,
    history: np.ndarray,
    key: np.uint64,
    first_sample: int,
    stream: np.ndarray,
    scratch: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill out[sample, time, unit] with paths that follow `history` (time, unit).

    A path's random stream depends on `key` and its sample number alone.
    """
    own, outgoing, inflow = scratch[0], scratch[1], scratch[2]
    for sample in range(out.shape[0]):
        stream[0] = scramble(key + scramble(np.uint64(first_sample + sample)))
        path = out[sample]
        for t in range(path.shape[0]):
            _lagged(model.lag_weights[0], history, path, t, own)
            _lagged(model.lag_weights[1], history, path, t, outgoing)
            _send(model, model.weights[t if model.weights.shape[0] > 1 else 0], outgoing, inflow)
            ar, ne, end, counts = model.rates[0, t], model.rates[1, t], model.rates[2, t], path[t]
            odds = model.rates[-1, t]
            for i in range(counts.size):
                # The tests keep an exploded count from turning a rate of 0 into NaN.
                mean = end[i] + (ar[i] * own[i] if ar[i] > 0 else 0.0)
                mean += ne[i] * inflow[i] if ne[i] > 0 else 0.0
                counts[i] = model.family.draw(stream, i, mean, odds[i])


@inlined
def _lagged(
    weights: np.ndarray, history: np.ndarray, path: np.ndarray, t: int, out: np.ndarray
) -> None:
    fill(out, 0.0)
    for q in range(weights.size):
        if weights[q] > 0:
            s = t - q - 1
            add_scaled(out, weights[q], path[s] if s >= 0 else history[history.shape[0] + s])


@inlined
def _send(model: Dynamics, weights: np.ndarray, outgoing: np.ndarray, inflow: np.ndarray) -> None:
    fill(inflow, 0.0)
    for j in range(outgoing.size):
        count = outgoing[j]
        if count == 0:
            continue
        start, stop = model.bounds[j], model.bounds[j + 1]
        flows, targets = weights[start:stop], model.targets[start:stop]
        if flows.size == inflow.size and count < np.inf:
            add_scaled(inflow, count, flows)
        else:
            for e in range(flows.size):
                if flows[e] > 0:
                    inflow[np.uint64(targets[e])] += flows[e] * count
