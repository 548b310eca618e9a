"""What weights or lags have turned into when one of their parameters has run away."""

import numpy as np

from xhhh4.coupling.edges import ByDistance
from xhhh4.design.design import Design
from xhhh4.errors import listed

# On a plateau, what vanishes is far below this share of the largest weight, and what has become
# equal is far closer to it.
_NEGLIGIBLE = 1e-3


def describe(design: Design, theta: np.ndarray, k: int, vanished: set[str]) -> str:
    """For the flat parameter at position k."""
    parameters, transmission = design.parameters, design.transmission
    extras, owner = theta[parameters.transmission], parameters.meanings[k].owner
    drivers = {"ar", "ne"} & set(design.formulas) if owner == "lags" else {"ne"}
    if drivers <= vanished:
        return f"has no effect, since {' and '.join(sorted(drivers))} vanishes."
    if owner == "lags":
        return _of_lags(transmission.lags[0], transmission.lag_weights(extras))
    if owner == "contact":
        limit = "each group keeps to itself" if theta[k] < 0 else "all groups mix alike"
        return (
            f"the power tends to {'0' if theta[k] < 0 else 'infinity'}, where {limit}. Use such a "
            "matrix, with estimate_power=False."
        )
    shape = getattr(transmission.network, "shape", None)
    if isinstance(shape, ByDistance):
        count = len(shape.function.start())
        group = (k - parameters.transmission.start) % shape.groups
        weights = shape.function.weights(extras[group :: shape.groups][:count], shape.distances)
        return _of_distances(shape, np.asarray(weights))
    return (
        "runs away or has no effect: the weights gather on the pairs at one end of this "
        "covariate, or the data do not tell. Remove the term, or hold it with fixed={...}."
    )


def _of_lags(lags: np.ndarray, weights: np.ndarray) -> str:
    kept = weights > _NEGLIGIBLE * weights.max()
    if weights.min() > (1 - _NEGLIGIBLE) * weights.max():
        later = f", min_lag={lags[0]}" * int(lags[0] > 1)
        return (
            f"the lags tend to equal weights. Use xh.FixedLag([1] * {lags.size}{later}), or "
            "xh.FreeLag if the later may weigh more."
        )
    if kept.sum() == 1:
        return f"all weight goes to lag {lags[kept][0]}. Use lags={lags[kept][0]}."
    if not kept.all():
        return (
            f"the weight of the lags {listed(lags[~kept])} tends to 0. Use another min_lag or "
            "max_lag, or xh.FixedLag."
        )
    return "has no effect, so the data do not determine the lag weights. Use xh.FixedLag."


def _of_distances(shape: ByDistance, weights: np.ndarray) -> str:
    noun = "order" if shape.function.distance is None else "distance"
    kept = weights > _NEGLIGIBLE * weights.max()
    if weights.size > 1 and weights.min() > (1 - _NEGLIGIBLE) * weights.max():
        return (
            f"the weights tend to be equal at every {noun}. Use xh.LogLinear({{}}, max_order=...)."
        )
    if kept[0] and not kept[1:].any():
        return (
            "runs away, so that only the nearest units have weight. Use xh.Adjacency(), or "
            "fixed={...}."
        )
    if not kept.all():
        gone = listed(f"{distance:g}" for distance in shape.distances[~kept])
        return (
            f"runs away, so that the weight at {noun} {gone} tends to 0. Use another max_order, "
            "or fixed={...}."
        )
    return (
        "has no effect, so the data do not determine the weights. Use xh.Adjacency(), or "
        "fixed={...}."
    )
