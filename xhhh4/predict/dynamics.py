"""The model at given parameters as a recursion in time, for paths, moments and eigenvalues."""

from collections.abc import Collection
from typing import Any

import numpy as np
import scipy

from xhhh4.coupling.spread import Spread, no_flows
from xhhh4.design.design import Design
from xhhh4.errors import ModelError
from xhhh4.kernels.rates import AR, END, NE, ZI
from xhhh4.kernels.simulation import Dynamics
from xhhh4.runtime import require_memory
from xhhh4.spec.model import COMPONENTS


def dynamics(
    design: Design,
    theta: np.ndarray,
    start: int,
    stop: int,
    components: Collection[str] = COMPONENTS,
) -> Dynamics:
    parameters, transmission = design.parameters, design.transmission
    rates = np.ascontiguousarray(design.rates(theta, start, stop).transpose(0, 2, 1))
    rates[[k for k, name in enumerate(COMPONENTS) if name not in components]] = 0
    extras = theta[parameters.transmission]
    lag_weights = np.zeros((2, max(transmission.max_lag, 1)))
    for kind in (0, 1):
        if kind in design.kinds and COMPONENTS[kind] in components and transmission.lags[kind][0]:
            lag_weights[kind, transmission.lags[kind] - 1] = transmission.lag_weights(extras)
    flows = no_flows(parameters.units)
    if transmission.network is not None:
        flows, received = transmission.weights(extras).flows(slice(start, stop))
        rates[NE] *= received
    return Dynamics(rates, lag_weights, flows, design.family(theta))


def in_expectation(model: Dynamics) -> tuple[Dynamics, np.ndarray]:
    """The model with its rates thinned as the family thins the counts, and its `excess`."""
    of_one = model.family.forecast(model.rates, np.ones(model.rates.shape[1:]))
    return model._replace(rates=model.rates[:ZI] * of_one.mean), of_one.excess


def epidemic_matrices(model: Dynamics, t: int) -> tuple[Any, Any]:
    """Sparse matrices that take lagged counts to the ar and to the ne part of the mean."""
    units, flows = model.rates.shape[2], model.flows
    weights = flows.weights[t if len(flows.weights) > 1 else 0]
    if flows.to_all:
        require_memory(28.0 * units**2, f"A matrix between {units:,} units", "Use simulate().")
        matrix = np.outer(model.rates[NE, t], weights) * (
            ~np.eye(units, dtype=bool) | flows.to_itself
        )
        neighbours = scipy.sparse.csc_array(matrix)
    else:
        weights = weights * model.rates[NE, t, flows.targets]
        neighbours = scipy.sparse.csc_array((weights, flows.targets, flows.bounds), (units, units))
    return scipy.sparse.diags_array(model.rates[AR, t]).tocsr(), neighbours.tocsr()


def offspring(model: Dynamics, weights: np.ndarray) -> np.ndarray:
    """What one more case in each cell adds to a weighted sum of the expected counts.

    Both are on (time, unit), and the case itself counts too.
    """
    spread, by_age = Spread(model.flows), model.lag_weights[:, ::-1].T
    effect = np.pad(weights, ((len(by_age), 0), (0, 0)))
    for t in range(len(weights) - 1, 0, -1):
        own, received = model.rates[:END, t] * effect[len(by_age) + t]
        effect[t : len(by_age) + t] += by_age @ np.array([own, spread.pull_back(t, received)])
    return effect[len(by_age) :]


def refuse_same_time_counts(design: Design) -> None:
    if "ne" in design.formulas and design.transmission.lags[1][0] == 0:
        raise ModelError(
            "With ne at lag 0 the mean depends on counts of the very time predicted, which a "
            "prediction cannot know. Refit with a lag of at least 1."
        )


def unpredictable(model: Dynamics, follows: bool) -> np.ndarray:
    """On (time, unit): the cells that a missing rate reaches along a path.

    Where a formula `follows` the counts, that is taken to be all later cells of the unit.
    """
    depth = model.lag_weights.shape[1]
    gaps = np.concatenate(
        [np.zeros((depth, model.rates.shape[2]), bool), np.isnan(model.rates).any(0)]
    )
    for t in range(model.rates.shape[1] if gaps.any() else 0):
        gaps[depth + t] |= gaps[depth + t - 1] & follows
        lagged = (model.lag_weights > 0) @ gaps[t : t + depth][::-1]
        for matrix, missing in zip(epidemic_matrices(model, t), lagged):
            gaps[depth + t] |= matrix @ (missing * 1.0) > 0
    return gaps[depth:]
