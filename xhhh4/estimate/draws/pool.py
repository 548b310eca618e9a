"""A fit's pool of random parameters, which is drawn once and serves all its paths."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from xhhh4.errors import DataError
from xhhh4.estimate.draws.chain import chained
from xhhh4.estimate.draws.normal import fitted_normal
from xhhh4.estimate.draws.scales import scale_quantiles, scaled
from xhhh4.estimate.draws.target import Target
from xhhh4.estimate.estimate import Estimate

# A pool has as many members as fit into so many numbers, within these limits.
_NUMBERS, _FEWEST, _MOST = 10_000_000, 64, 1024
# A chain mixes well among so few parameters, and matters with so few cells.
_FEW_PARAMETERS, _FEW_CELLS = 20, 5000
# Weights and lags are dear to compute, so the members share this many values of their parameters.
_COUPLINGS = 16


class Pool(NamedTuple):
    #: On (member, parameter).
    thetas: np.ndarray
    #: On (member, prior): the factor on its deviations, for effects that paths draw anew.
    scales: np.ndarray
    #: Per member, the row of `centres` whose parameters of weights and lags it has.
    coupling: np.ndarray
    centres: np.ndarray


_POOLS: WeakKeyDictionary[Estimate, Pool] = WeakKeyDictionary()


def pool_of(estimate: Estimate) -> Pool:
    if estimate not in _POOLS:
        try:
            with np.errstate(all="ignore"):
                thetas, scales = _drawn(estimate, np.random.default_rng(0))
        except FloatingPointError:
            raise DataError(
                "The data determine the parameters too little for them to be drawn. Simplify the "
                "model, or leave out parameter_uncertainty."
            ) from None
        _POOLS[estimate] = _coupled(thetas, scales, estimate.design.parameters.transmission)
    return _POOLS[estimate]


def _drawn(estimate: Estimate, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    target, theta = Target(estimate), estimate.theta
    free = np.count_nonzero(target.metric.signs > 0)
    if not free:
        return theta[None], np.ones((1, 0))
    half = int(np.clip(_NUMBERS // theta.size, _FEWEST, _MOST)) // _COUPLINGS * _COUPLINGS // 2
    mode, penalty = target.settled_mode(theta), target.penalty
    scales = scale_quantiles(target, mode, (np.arange(2 * half) + 0.5) / (2 * half))
    if scales.size:
        # At a variance that has vanished, its effects would count as known to be 0.
        for group, median in zip(estimate.design.parameters.groups, scales[half]):
            penalty = scaled(penalty, group, max(median, 1))
        mode, scales = target.mode(mode.theta, penalty), generator.permuted(scales, axis=0)
    normal = fitted_normal(target, target.held_without_cases(mode), generator)
    if not normal.is_exact and free <= _FEW_PARAMETERS and target.nobs <= _FEW_CELLS:
        return chained(normal, 2 * half, generator), scales
    deviations = normal.deviations(half, generator)
    return normal.mean + np.concatenate([deviations, -deviations]), scales


def _coupled(thetas: np.ndarray, scales: np.ndarray, transmission: slice) -> Pool:
    """Move each member to the nearest of a few values of these parameters, along its ridge."""
    own = thetas[:, transmission] - thetas[:, transmission].mean(0)
    if not np.ptp(own, axis=0).any():
        return Pool(thetas, scales, np.zeros(len(thetas), dtype=int), thetas.mean(0)[None])
    widest = np.linalg.svd(own, full_matrices=False)[0][:, 0]
    bins = np.argsort(widest).reshape(_COUPLINGS, -1)
    coupling = np.empty(len(thetas), dtype=int)
    coupling[bins] = np.arange(_COUPLINGS)[:, None]
    middles = bins[:, bins.shape[1] // 2]
    thetas = thetas + (own[middles][coupling] - own) @ (np.linalg.pinv(own) @ (thetas - thetas[0]))
    return Pool(thetas, scales, coupling, thetas[middles])
