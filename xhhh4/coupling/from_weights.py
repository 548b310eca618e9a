"""From the user's weights and their Dataset to an `EdgeList` or an `AllToAll`."""

from typing import Any

import numpy as np
import xarray as xr

from xhhh4.coupling.all_to_all import AllToAll, Side
from xhhh4.coupling.contact_matrix import MatrixPower, contact_shares
from xhhh4.coupling.edges import ByCovariates, ByDistance, EdgeList
from xhhh4.data import schema
from xhhh4.errors import DataError, ModelError
from xhhh4.maps.neighbours import MOST_PAIRS, Pairs, aligned_matrix, read_graph
from xhhh4.spec.weights import (
    Adjacency,
    Contact,
    FixedWeights,
    LogLinear,
    OrderWeights,
    PowerLaw,
    WeightFunction,
    Weights,
)

_ALL_ZERO = (
    "All weights are zero, so ne has nothing to act on. Check the neighbours and the weights, or "
    "use ne=None."
)
_CANCELS = (
    "scale is the same for all weights of a {}, so normalising cancels it. To multiply after "
    "normalising, as R's ne$scale does, use then_scale=."
)


def build_network(ds: xr.Dataset, weights: Weights) -> EdgeList | AllToAll:
    normalize = "source" if weights.normalize is True else weights.normalize or None
    if isinstance(weights, LogLinear) and _factors(ds, weights):
        return _all_to_all(ds, weights, normalize)
    if isinstance(weights, Adjacency):
        pairs = read_graph(ds).orders(1)
    elif isinstance(weights, FixedWeights):
        pairs = _matrix_pairs(ds, weights.matrix, "weights", distances=False)
    elif isinstance(weights, LogLinear):
        pairs = _open_pairs(ds, weights)
    else:
        pairs = _distance_pairs(ds, weights)
    estimated = isinstance(weights, WeightFunction)
    base = np.ones((1, pairs.source.size)) if estimated else np.atleast_2d(pairs.value)
    network = EdgeList(ds.sizes["unit"], pairs.source, pairs.target, base, normalize)
    if isinstance(weights, WeightFunction):
        _add_function(network, ds, weights, pairs.value)
    _add_scales(network, ds, weights, pairs)
    if isinstance(weights, LogLinear) and weights.terms:
        _add_covariates(network, ds, weights, pairs)
    if network.power is not None:
        network.start["contact.log_power"] = 0.0
    return network


def _add_scales(network: EdgeList, ds: xr.Dataset, weights: Weights, pairs: Pairs) -> None:
    scale, then_scale = weights.scale, weights.then_scale
    if isinstance(scale, Contact) and scale.estimate_power:
        shares, network.pair = _contact_pairs(ds, scale, pairs)
        network.power = MatrixPower(shares)
    elif scale is not None and not (isinstance(weights, LogLinear) and hasattr(scale, "tocsr")):
        values = _scale_values(ds, scale, pairs, "scale")
        network.base = network.base * values
        if _cancels(network, values):
            network.doubts.append(_CANCELS.format(network.normalize))
    if isinstance(then_scale, Contact) and then_scale.estimate_power:
        raise ModelError(
            "A contact matrix with an estimated power goes in scale=, not in then_scale=."
        )
    if then_scale is not None:
        network.then_scale = _scale_values(ds, then_scale, pairs, "then_scale")
    if not network.base.any() or (network.then_scale is not None and not network.then_scale.any()):
        raise ModelError(_ALL_ZERO)


def _cancels(network: EdgeList, values: np.ndarray) -> bool:
    """Whether values on (time or 1, edge) vary, but not among weights normalised together."""
    if not network.normalize or not values.size:
        return False
    group = network.source if network.normalize == "source" else network.target
    one = np.zeros((len(values), network.units))
    one[:, group] = values
    return bool(np.array_equal(one[:, group], values) and np.unique(values[values != 0]).size > 1)


def _contact_pairs(ds: xr.Dataset, contact: Contact, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The matrix between the groups, and each edge's place in it."""
    group, shares = contact_shares(ds, contact)
    return shares, group[pairs.source] * len(shares) + group[pairs.target]


def _add_function(
    network: EdgeList, ds: xr.Dataset, function: WeightFunction, distance: np.ndarray
) -> None:
    if not distance.size:
        raise ModelError(_ALL_ZERO)
    if function.distance is None:
        lowest = distance.min()
        distances = np.arange(lowest, distance.max() + 1)
        kind = (distance - lowest).astype(np.int64)
    else:
        distances, kind = np.unique(distance, return_inverse=True)
    suffixes = [""]
    if function.by is not None:
        group, labels = schema.unit_groups(ds, function.by, "by=")
        suffixes = [f".{label}" for label in labels]
        kind = kind + group[network.source] * distances.size
    network.shape = ByDistance(function, distances, len(suffixes), kind)
    start = function.start()
    values = np.asarray(function.weights(np.array(list(start.values()), float), distances))
    if values.shape != distances.shape or not (np.isfinite(values) & (values >= 0)).all():
        raise ModelError(
            f"{type(function).__name__}.weights must give one finite weight, not negative, for "
            "each distance. At the start values it does not."
        )
    network.start = {f"neweights.{k}{s}": float(v) for k, v in start.items() for s in suffixes}


def _add_covariates(network: EdgeList, ds: xr.Dataset, weights: LogLinear, pairs: Pairs) -> None:
    columns = []
    for name, x in weights.terms.items():
        values = np.where(network.base > 0, _edge_values(ds, x, pairs, name), 0)
        fix = "Correct it, or leave such pairs out with a scale of 0."
        bad = np.asarray(~np.isfinite(values).all(0))
        _refuse_edges(ds, bad, pairs.source, pairs.target, f"{name} is missing or infinite", fix)
        if _cancels(network, values):
            raise _cancelling_term(name, network.normalize)
        network.start[f"neweights.{name}"], network.reach[f"neweights.{name}"] = (
            0.0,
            float(values.std()),
        )
        columns.append(values)
    covariates = np.array(np.broadcast_arrays(*columns))
    network.base = np.broadcast_to(network.base, covariates.shape[1:])
    network.shape = ByCovariates(covariates)


def _cancelling_term(name: str, normalize: str | None) -> ModelError:
    return ModelError(
        f"{name} is the same for all weights of a {normalize}, so normalising cancels it and it "
        "has no estimate. Remove it, or do not normalise."
    )


def _factors(ds: xr.Dataset, weights: LogLinear) -> bool:
    """Whether every part of the weights belongs to the source or to the target."""
    parts = [
        labelled(ds, x, "LogLinear")
        for x in (*weights.terms.values(), weights.scale, weights.then_scale)
    ]
    return weights.max_order is None and all(
        x is None or (isinstance(x, xr.DataArray) and not {"source", "unit"} <= set(x.dims))
        for x in parts
    )


def _all_to_all(ds: xr.Dataset, weights: LogLinear, normalize: str | None) -> AllToAll:
    units = ds.sizes["unit"]

    def halves(x: Any, what: str, neutral: float) -> list[np.ndarray]:
        """On (unit, time or 1): the source's part and the target's."""
        plain = np.full((units, 1), neutral)
        if x is None:
            return [plain, plain]
        x = labelled(ds, x, what)
        dense = aligned_matrix(ds, x, what)
        values = np.broadcast_to(dense.reshape(len(dense), -1).T.astype(float), (units, len(dense)))
        if not np.isfinite(values).all() or (neutral and values.min() < 0):
            raise DataError(
                f"{what} is missing or infinite{' or negative' * bool(neutral)} somewhere. "
                "Correct it."
            )
        return [values, plain] if "source" in x.dims else [plain, values]

    def cancels(parts: list[np.ndarray]) -> bool:
        kept = parts[normalize == "source"]
        return bool(
            normalize
            and not np.ptp(kept, axis=0).any()
            and any(np.unique(p[p != 0]).size > 1 for p in parts)
        )

    terms = {name: halves(x, name, 0.0) for name, x in weights.terms.items()}
    for name, parts in terms.items():
        if cancels(parts):
            raise _cancelling_term(name, normalize)
    scale, then_scale = (
        halves(getattr(weights, name), name, 1.0) for name in ("scale", "then_scale")
    )
    if not all(part.any() for part in (*scale, *then_scale)) or units + weights.diagonal < 2:
        raise ModelError(_ALL_ZERO)
    sides = []
    for k in range(2):
        covariates = np.array(
            np.broadcast_arrays(scale[k], *(parts[k] for parts in terms.values()))
        )[1:]
        sides.append(Side(scale[k], covariates, then_scale[k]))
    reach = {
        f"neweights.{name}": float(sum(p.std() for p in parts)) for name, parts in terms.items()
    }
    doubts = [_CANCELS.format(normalize)] * cancels(scale)
    return AllToAll(
        units,
        sides[0],
        sides[1],
        weights.diagonal,
        normalize,
        dict.fromkeys(reach, 0.0),
        reach,
        doubts,
    )


def _open_pairs(ds: xr.Dataset, weights: LogLinear) -> Pairs:
    """The pairs that may have a weight; their value is a sparse scale's, and else 1."""
    units, scale = ds.sizes["unit"], labelled(ds, weights.scale, "scale")
    near = None if weights.max_order is None else read_graph(ds).orders(weights.max_order, True)
    if hasattr(scale, "tocsr") or {"source", "unit"} <= set(getattr(scale, "dims", ())):
        source, target, value = _matrix_pairs(ds, scale, "scale", distances=False)
        value = value if hasattr(scale, "tocsr") else np.ones((1, source.size))
        keep = np.ones(source.size, dtype=bool)
        if near is not None:
            keep = np.isin(target * units + source, near.target * units + near.source)
    else:
        if near is None and units**2 > MOST_PAIRS:
            raise ModelError(
                f"These weights link all pairs of {units:,} units. Give max_order= or a sparse "
                "scale=."
            )
        target, source = (
            np.divmod(np.arange(units**2), units) if near is None else (near.target, near.source)
        )
        value, keep = np.ones((1, source.size)), np.ones(source.size, dtype=bool)
    keep &= weights.diagonal | (source != target)
    return Pairs(source[keep], target[keep], value[:, keep])


def _distance_pairs(ds: xr.Dataset, function: WeightFunction) -> Pairs:
    if function.distance is None:
        endless = isinstance(function, OrderWeights) and not function.truncate
        return read_graph(ds).orders(None if endless else function.max_order, function.from_zero)
    source, target, value = _matrix_pairs(ds, function.distance, "distance", distances=True)
    if len(value) > 1:
        raise DataError("distance cannot vary in time. Use scale= for what does.")
    units = ds.sizes["unit"]
    keep = source != target
    if function.max_order is not None:
        near = read_graph(ds).orders(function.max_order, from_zero=True)
        keep &= np.isin(target * units + source, near.target * units + near.source)
    to_itself = np.zeros(units)
    to_itself[source[source == target]] = value[0, source == target]
    source, target, value = source[keep], target[keep], value[0, keep]
    if function.from_zero:
        own = np.arange(units)
        at = np.searchsorted(target * units + source, own * units + own)
        return Pairs(
            np.insert(source, at, own), np.insert(target, at, own), np.insert(value, at, to_itself)
        )
    if isinstance(function, PowerLaw):
        fix = "A power law needs positive distances between units, or from_zero=True."
        _refuse_edges(ds, value == 0, source, target, "distance is 0", fix)
    return Pairs(source, target, value)


def labelled(ds: xr.Dataset, value: Any, what: str) -> Any:
    """The variable that `value` names, if it is a name."""
    if isinstance(value, str):
        schema.require_variable(ds, value, what)
        return ds[value]
    return value


def _matrix_pairs(ds: xr.Dataset, matrix: Any, what: str, distances: bool) -> Pairs:
    """Entries that are non-zero (or for distances, finite), with values on (time or 1, edge)."""
    matrix, units = labelled(ds, matrix, what), ds.sizes["unit"]
    if hasattr(matrix, "tocsr"):
        if matrix.shape != (units, units):
            raise DataError(f"{what} has shape {matrix.shape}, but there are {units} units.")
        source, target, value = Pairs.from_sparse(matrix)
        value = value.astype(float)[None]
    elif isinstance(matrix, xr.DataArray) and {"source", "unit"} <= set(matrix.dims):
        dense = aligned_matrix(ds, matrix, what)
        target, source = np.nonzero((dense != (np.inf if distances else 0)).any(0).T)
        source, target = np.ascontiguousarray(source), np.ascontiguousarray(target)
        value = np.array(dense[:, source, target], dtype=float, order="C")
    else:
        raise DataError(
            f"{what} must be a DataArray with the dims source and unit, or a SciPy sparse matrix."
        )
    _refuse_unusable(ds, value, source, target, what)
    return Pairs(source, target, value)


def _edge_values(ds: xr.Dataset, array: Any, pairs: Pairs, what: str) -> np.ndarray:
    """On (time or 1, edge)."""
    array = labelled(ds, array, what)
    if not isinstance(array, xr.DataArray):
        raise ModelError(f"{what} must be a DataArray on source, unit or both, or an xh.Contact.")
    dense = aligned_matrix(ds, array, what)
    return dense[:, pairs.source % dense.shape[1], pairs.target % dense.shape[2]].astype(float)


def _scale_values(ds: xr.Dataset, scale: Any, pairs: Pairs, what: str) -> np.ndarray:
    if isinstance(scale, Contact):
        shares, pair = _contact_pairs(ds, scale, pairs)
        return shares.ravel()[pair][None]
    values = _edge_values(ds, scale, pairs, what)
    _refuse_unusable(ds, values, pairs.source, pairs.target, what)
    return values


def _refuse_unusable(
    ds: xr.Dataset, values: np.ndarray, source: np.ndarray, target: np.ndarray, what: str
) -> None:
    bad = ~(np.isfinite(values) & (values >= 0)).all(0)
    fix = "Correct such entries; .fillna(0) means no flow."
    _refuse_edges(ds, bad, source, target, f"{what} is negative, missing or infinite", fix)


def _refuse_edges(
    ds: xr.Dataset, bad: np.ndarray, source: np.ndarray, target: np.ndarray, fault: str, fix: str
) -> None:
    if bad.any():
        units, k = schema.index_of(ds, "unit"), np.argmax(bad)
        raise DataError(
            f"{fault} at source={str(units[source[k]])!r}, unit={str(units[target[k]])!r}. {fix}"
        )
