"""Labelled quantities that follow from a fit's estimates."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhhh4.coupling.edges import ByDistance
from xhhh4.data.schema import unit_groups
from xhhh4.errors import ModelError, ModelWarning, listed, warn
from xhhh4.kernels.rates import ZI
from xhhh4.maps.neighbours import Pairs, unit_matrix
from xhhh4.predict.eigenvalue import max_eigenvalues
from xhhh4.predict.eigenvectors import log_errors
from xhhh4.record import FitRecord
from xhhh4.results.tables import normal_quantile
from xhhh4.spec.model import COMPONENTS
from xhhh4.terms import advice

_BAND = ("estimate", "lower", "upper")


def components(record: FitRecord) -> xr.Dataset:
    design, theta, times = record.design, record.theta, record.estimate.fitted_times
    start, stop = int(times[0]), int(times[-1]) + 1
    dropped = ~record.estimate.used[:, times].T

    def labelled(values: np.ndarray) -> xr.Variable:
        values = values if times.size == stop - start else values[times - start]
        values[dropped] = np.nan
        return xr.Variable(("time", "unit"), values)

    parts, rates = (f(theta, start, stop).transpose(0, 2, 1) for f in (design.means, design.rates))
    of_one = design.family(theta).forecast(rates, np.ones(rates.shape[1:]))
    parts = parts[:ZI]
    parts *= of_one.mean
    arrays = {"observed": design.frame.counts[:, start:stop].T.copy(), "fitted": parts.sum(0)}
    for suffix, values in (("", parts), ("_rate", rates)):
        arrays |= {name + suffix: values[COMPONENTS.index(name)] for name in ("end", "ar", "ne")}
    arrays |= {k: v for k, v in of_one.variables().items() if k not in ("predicted", "overdisp")}
    variables = {name: labelled(values) for name, values in arrays.items()}
    if design.reports is not None:
        true = design.filtered(theta, design.rates(theta, 0, stop)).states.true[0, times + 1]
        known = np.where(design.reports.is_known[:, times].T, true, np.nan)
        variables["infected"] = xr.Variable(("time", "unit"), known)
    return xr.Dataset(variables, record.coords(times))


def weights(record: FitRecord, sparse: bool) -> Any:
    design = record.design
    network = design.transmission.network
    if network is None:
        raise ModelError("The model has no ne component, and so no weights.")
    extras = record.theta[design.parameters.transmission]
    source, target, values = design.transmission.weights(extras).edges()
    if not sparse:
        pairs = Pairs(source, target, values[0] if len(values) == 1 else values)
        return unit_matrix(record.data, pairs, "weights", "Use weights(sparse=True).")
    if len(values) > 1:
        raise ModelError("These weights vary in time, which a sparse matrix cannot hold.")
    return scipy.sparse.csr_array((values[0], (source, target)), (network.units,) * 2)


def _log_band(
    record: FitRecord, value: np.ndarray, slopes: np.ndarray, at: Any, level: float
) -> np.ndarray:
    """Estimate and limits of a positive curve, from the slopes of its log in some parameters."""
    variance = np.einsum("an,ab,bn->n", slopes, np.nan_to_num(record.covariance(at)), slopes)
    margin = normal_quantile(level) * np.sqrt(np.maximum(variance, 0))
    # Where a parameter has run away, the band is unknown and not narrow.
    margin[(slopes[record.estimate.flat[at]] != 0).any(0)] = np.nan
    with np.errstate(over="ignore"):
        return np.array([value, value * np.exp(-margin), value * np.exp(margin)])


def weights_by_distance(record: FitRecord, level: float) -> xr.Dataset:
    network = record.design.transmission.network
    shape = getattr(network, "shape", None)
    if not isinstance(shape, ByDistance):
        raise ModelError(
            "The model has no estimated weights by distance. Use xh.PowerLaw or xh.OrderWeights."
        )
    function, distances = shape.function, shape.distances
    if distances.size > 200:
        distances = np.quantile(distances, np.linspace(0, 1, 200))
    first = record.design.parameters.transmission.start
    bands = []
    for g in range(shape.groups):
        at = first + g + shape.groups * np.arange(len(function.start()))
        value, slopes, _ = function.derivatives(record.theta[at], distances)
        bands.append(
            _log_band(record, value, slopes / np.where(value > 0, value, np.inf), at, level)
        )
    groups = ["all"] if function.by is None else unit_groups(record.data, function.by, "by=")[1]
    axis = (
        {"order": distances.astype(int)} if function.distance is None else {"distance": distances}
    )
    values = {name: (("group", *axis), np.array(bands)[:, k]) for k, name in enumerate(_BAND)}
    return xr.Dataset(values, {"group": groups, **axis})


def lag_weights(record: FitRecord) -> xr.DataArray:
    design = record.design
    names = [name for name in design.formulas if name in ("ar", "ne")]
    if not names:
        raise ModelError("The model has neither ar nor ne, and so no lags.")
    shares = design.transmission.lag_weights(record.theta[design.parameters.transmission])
    lags = [design.transmission.lags[COMPONENTS.index(name)] for name in names]
    lowest = min(1, *(int(q[0]) for q in lags))
    values = np.zeros((len(names), design.transmission.max_lag + 1))
    for row, q in zip(values, lags):
        row[q] = shares
    labels = {"component": names, "lag": np.arange(lowest, values.shape[1])}
    result = xr.DataArray(values[:, lowest:], labels, name="lag_weights")
    return result.isel(component=0, drop=True) if (values == values[0]).all() else result


def seasonal_effects(record: FitRecord, level: float) -> xr.Dataset:
    design, basis, units = record.design, record.design.basis, len(record.design.frame.units)
    waves = [s[0].waves[0] if len(s) == 1 and s[0].is_wave else None for s in design.slot_series]
    if not any(waves):
        raise ModelError(f"The model has no seasonal terms. {advice.ADD_WAVES}")
    others = (series for series, wave in zip(design.slot_series, waves) if not wave)
    if left_out := [
        ":".join(piece.name for piece in series)
        for series in others
        if any(piece.oscillates for piece in series)
    ]:
        warn(
            f"The seasonal effects leave out {listed(left_out, 2)}: they hold only the plain terms "
            f"of {advice.WAVES}, as if all others were 0. components() has the whole rates.",
            ModelWarning,
        )
    steps = min(int(np.ceil(max(w.period for w in waves if w))), len(design.frame.times))
    bands = {}
    for c, component in enumerate(design.formulas):
        slots = range(basis.bounds[c], basis.bounds[c + 1])
        blocks = [b for b in design.parameters.fixed_blocks if b.slot in slots and waves[b.slot]]
        if not blocks:
            continue
        maps = np.array([np.broadcast_to(x, units) for b in blocks for x in (b.index, b.weight)])
        distinct, group = np.unique(maps.T, axis=0, return_inverse=True)
        rows = np.concatenate([design.series(block.slot, slice(steps)) for block in blocks])
        curves = []
        for signature in distinct:
            at, slopes = signature[::2].astype(int), signature[1::2, None] * rows
            curves.append(_log_band(record, np.exp(record.theta[at] @ slopes), slopes, at, level))
        bands[component] = np.array(curves)[group.ravel()].transpose(1, 2, 0)
    stacked = np.stack(list(bands.values()), axis=1)
    values = {name: (("component", "time", "unit"), band) for name, band in zip(_BAND, stacked)}
    return xr.Dataset(values, {"component": list(bands), **record.coords(np.arange(steps))})


def max_eigenvalue(record: FitRecord, level: float | None) -> xr.DataArray | xr.Dataset:
    z = None if level is None else normal_quantile(level)
    values, times = max_eigenvalues(record.design, record.theta), record.data.variables["time"]
    if z is None:
        return xr.DataArray(values, {"time": times}, name="max_eigenvalue")
    margin = z * log_errors(record.design, record.theta, values, record.information.solve)
    with np.errstate(over="ignore"):
        band = values, values * np.exp(-margin), values * np.exp(margin)
    return xr.Dataset({name: ("time", x) for name, x in zip(_BAND, band)}, {"time": times})
