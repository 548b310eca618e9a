"""Sample paths of the model."""

import math
from typing import NamedTuple

import numpy as np

from xhhh4.kernels.elementary import WORD, above, add_scaled, dot, fill, lowest_bit
from xhhh4.kernels.family import Family
from xhhh4.kernels.jit import inlined, kernel
from xhhh4.kernels.rates import AR, END, NE
from xhhh4.kernels.sampling import scramble

#: The rows of scratch space that paths need, before those of the family's draws.
OWN_ROWS = 8


class Flows(NamedTuple):
    """The weights between the units."""

    #: Edges by source: those out of unit j are bounds[j]:bounds[j + 1].
    bounds: np.ndarray
    targets: np.ndarray
    #: (time or 1, edge)
    weights: np.ndarray
    #: Without edges: each source has one weight, for all units or for all others.
    to_all: bool
    to_itself: bool


class Dynamics(NamedTuple):
    """The model at given parameters over a run of times. Absent components have rate 0."""

    #: (ar, ne, end and perhaps zi; time; unit)
    rates: np.ndarray
    #: (ar or ne; lag - 1)
    lag_weights: np.ndarray
    flows: Flows
    family: Family


@kernel
def open_streams(key: np.uint64, first_sample: int, out: np.ndarray) -> None:
    """A path's random stream depends on `key` and its sample number alone."""
    for sample in range(out.size):
        out[sample] = scramble(key + scramble(np.uint64(first_sample + sample)))


@kernel
def simulate_paths(
    model: Dynamics,
    streams: np.ndarray,
    first_step: int,
    last_step: int,
    factors: np.ndarray,
    overdisps: np.ndarray,
    known: np.ndarray,
    scratch: np.ndarray,
    paths: np.ndarray,
    kept: np.ndarray,
) -> None:
    """Fill some steps of paths[sample, time, unit], whose times end with those of the model.

    `factors` on (sample, step from the first, rate, unit or 1) multiply the rates. `overdisps` on
    (sample, unit) overwrite the family's. Where `known` on (sample or 1, step, unit) has a count,
    it is taken and not drawn. `kept` on (sample, mean or odds, step, unit) gets what each count was
    drawn from. Each of the four may be empty.
    """
    own, outgoing, inflow, means = scratch[0], scratch[1], scratch[2], scratch[3]
    scaled, work = scratch[4:OWN_ROWS], scratch[OWN_ROWS:]
    depth = paths.shape[1] - model.rates.shape[1]
    for sample in range(paths.shape[0]):
        stream, path = streams[sample : sample + 1], paths[sample]
        for i in range(overdisps.shape[1]):
            model.family.overdisp[i] = overdisps[sample, i]
        for t in range(first_step, last_step):
            _lagged(model.lag_weights[AR], path, depth + t, own)
            _lagged(model.lag_weights[NE], path, depth + t, outgoing)
            _send(model.flows, t, outgoing, means, inflow)
            ar = model.rates[AR, t]
            ne = model.rates[NE, t]
            end = model.rates[END, t]
            odds = model.rates[-1, t]
            if factors.size:
                _scale(model.rates, t, factors[sample, t - first_step], scaled)
                ar = scaled[AR]
                ne = scaled[NE]
                end = scaled[END]
                odds = scaled[model.rates.shape[0] - 1]
            counts = path[depth + t]
            for i in range(counts.size):
                # The tests keep an exploded count from turning a rate of 0 into NaN.
                of_own, of_others = ar[i] * own[i], ne[i] * inflow[i]
                of_own = of_own if ar[i] > 0 else 0.0
                of_others = of_others if ne[i] > 0 else 0.0
                means[i] = end[i] + of_own + of_others
            model.family.draw(stream, means, odds, work, counts)
            if t < known.shape[1]:
                given = known[sample if known.shape[0] > 1 else 0, t]
                for i in range(counts.size):
                    counts[i] = counts[i] if math.isnan(given[i]) else given[i]
            if kept.size:
                for i in range(counts.size):
                    kept[sample, 0, t, i], kept[sample, 1, t, i] = means[i], odds[i]


@inlined
def _scale(rates: np.ndarray, t: int, factors: np.ndarray, out: np.ndarray) -> None:
    for kind in range(rates.shape[0]):
        rate, factor, scaled = rates[kind, t], factors[kind], out[kind]
        for i in range(rate.size):
            scaled[i] = rate[i] * factor[i if factor.size > 1 else 0]


@inlined
def _lagged(weights: np.ndarray, path: np.ndarray, now: int, out: np.ndarray) -> None:
    fill(out, 0.0)
    for q in range(weights.size):
        if weights[q] > 0:
            add_scaled(out, weights[q], path[now - q - 1])


@inlined
def _send(
    flows: Flows, t: int, outgoing: np.ndarray, zeros: np.ndarray, inflow: np.ndarray
) -> None:
    weights = flows.weights[t if flows.weights.shape[0] > 1 else 0]
    if flows.to_all:
        pool = dot(weights, outgoing)
        fill(inflow, pool if pool < np.inf else np.inf)
        for i in range(0 if flows.to_itself or not pool < np.inf else inflow.size):
            inflow[i] = max(pool - weights[i] * outgoing[i], 0.0)
        return
    fill(inflow, 0.0)
    fill(zeros, 0.0)
    for first in range(0, outgoing.size, WORD):
        sending = above(outgoing[first:], zeros)
        while sending:
            j = first + lowest_bit(sending)
            sending &= sending - 1
            count, start, stop = outgoing[j], flows.bounds[j], flows.bounds[j + 1]
            shares, targets = weights[start:stop], flows.targets[start:stop]
            if shares.size == inflow.size and count < np.inf:
                add_scaled(inflow, count, shares)
            else:
                for e in range(shares.size):
                    if shares[e] > 0:
                        inflow[np.uint64(targets[e])] += shares[e] * count
