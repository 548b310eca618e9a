"""The model at given parameters as a recursion in time, for paths, moments and eigenvalues."""

from collections.abc import Collection
from typing import Any

import numpy as np
import scipy

from xhhh4.design.design import Design
from xhhh4.errors import DataError, ModelError
from xhhh4.kernels.rates import ZI
from xhhh4.kernels.simulation import Dynamics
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
    bounds, targets = np.zeros(parameters.units + 1, np.int64), np.empty(0, np.int64)
    weights = np.empty((1, 0))
    if transmission.network is not None:
        bounds, order = transmission.network.by_source
        targets = transmission.network.target[order]
        weights = transmission.edge_weights(extras)
        weights = (weights[start:stop] if len(weights) > 1 else weights).take(order, axis=1)
    return Dynamics(rates, lag_weights, bounds, targets, weights, design.family(theta))


def in_expectation(model: Dynamics) -> tuple[Dynamics, np.ndarray]:
    """The model with its rates thinned as the family thins the counts, and its `excess`."""
    of_one = model.family.forecast(model.rates, np.ones(model.rates.shape[1:]))
    return model._replace(rates=model.rates[:ZI] * of_one.mean), of_one.excess


def epidemic_matrices(model: Dynamics, t: int) -> tuple[Any, Any]:
    """Sparse matrices that take lagged counts to the ar and to the ne part of the mean."""
    units = model.rates.shape[2]
    flows = model.weights[t if len(model.weights) > 1 else 0] * model.rates[1, t, model.targets]
    neighbours = scipy.sparse.csc_array((flows, model.targets, model.bounds), (units, units))
    return scipy.sparse.diags_array(model.rates[0, t]).tocsr(), neighbours.tocsr()


def refuse_same_time_counts(design: Design) -> None:
    if "ne" in design.formulas and design.transmission.lags[1][0] == 0:
        raise ModelError(
            "With ne at lag 0 the mean depends on counts of the very time predicted, which a "
            "prediction cannot know. Refit with a lag of at least 1."
        )


def refuse_observed_lags(design: Design, steps: int, own_start: bool = False) -> None:
    """Refuse paths on which a formula would read observed counts in place of simulated ones."""
    refuse_same_time_counts(design)
    response = design.frame.response
    if response in design.variable_lags:
        shortest = design.variable_lags[response][0]
        if steps > shortest or own_start:
            raise ModelError(
                f"A formula uses lag({response}), which cannot follow simulated counts or start=. "
                f"Predict at most {shortest} step(s) ahead, use one_step_ahead, or express the "
                "dependence through ar and lags=."
            )


def earlier_counts(
    design: Design, start: int, model: Dynamics, given: np.ndarray | None = None
) -> np.ndarray:
    """The counts on (time, unit) that paths from `start` follow: `given`, or else the data's."""
    frame, depth = design.frame, model.lag_weights.shape[1]
    history = np.full((depth, len(frame.units)), np.nan)
    known = frame.counts[:, max(start - depth, 0) : start].T if given is None else given[-depth:]
    history[depth - len(known) :] = known
    return history


def unpredictable(model: Dynamics, history: np.ndarray) -> np.ndarray:
    """On (time, unit): the cells that a missing rate or earlier count reaches along a path."""
    depth = len(history)
    gaps = np.concatenate([np.isnan(history), np.isnan(model.rates).any(0)])
    for t in range(model.rates.shape[1] if gaps.any() else 0):
        lagged = (model.lag_weights > 0) @ gaps[t : t + depth][::-1]
        for matrix, missing in zip(epidemic_matrices(model, t), lagged):
            gaps[depth + t] |= matrix @ (missing * 1.0) > 0
    return gaps[depth:]


def start_counts(
    design: Design, start: int, model: Dynamics, given: np.ndarray | None = None
) -> np.ndarray:
    """As `earlier_counts`, but an error if one that matters is missing."""
    frame, depth = design.frame, model.lag_weights.shape[1]
    history = earlier_counts(design, start, model, given)
    # The count q steps back matters if some lag from q on, within the path's reach, has weight.
    active = model.lag_weights.sum(0) > 0
    matters = np.array([active[q : q + model.rates.shape[1]].any() for q in range(depth)])[::-1]
    bad = np.isnan(history) & matters[:, None]
    if bad.any():
        row, unit = np.argwhere(bad)[0]
        at = start - depth + row
        place = f"{depth - row} step(s) before the first time, unit={str(frame.units[unit])!r}"
        if at >= 0 and given is None:
            cell = np.zeros(frame.counts.shape, dtype=bool)
            cell[unit, at] = True
            place = frame.place(cell)
        raise DataError(
            f"The start counts are missing at {place}. Give them with start=, fill them in the "
            "data, or begin at another time."
        )
    return np.nan_to_num(history)
