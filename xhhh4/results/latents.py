"""The random effects of a fit, with their labels."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhhh4.design.latents import Latent
from xhhh4.errors import ModelError
from xhhh4.record import FitRecord
from xhhh4.terms import advice
from xhhh4.terms.base.levels import Levels


def by_term(record: FitRecord) -> dict[str, xr.Dataset]:
    """`estimate` and `std_error` of each random term on the dims of its levels."""
    result, frame = {}, record.design.frame
    for latent in record.design.parameters.latents:
        levels, rows = _shown(record, latent)
        errors = np.sqrt(record.information.variances_of(rows))
        values = {"estimate": rows @ record.theta, "std_error": errors}
        coords: dict[Hashable, Any] = {dim: x.rename(dim) for dim, x in levels.labels.items()}
        if levels.labels.get("time") is frame.times:
            coords["time"] = record.coords(np.arange(frame.counts.shape[1]))["time"]
        if levels.labels.get("unit") is frame.units:
            coords |= record.coords()
        if clash := values.keys() & coords.keys():
            raise ModelError(f"The result has a {clash.pop()!r} of its own. Rename that variable.")
        dims, otherwise = list(levels.labels), latent.effects.otherwise
        grids = {name: (dims, levels.on_grid(x, otherwise)) for name, x in values.items()}
        result[latent.name] = xr.Dataset(grids, coords)
    return result


def _shown(record: FitRecord, latent: Latent) -> tuple[Levels, Any]:
    """The levels that users see, and a sparse array from the parameter vector to them."""
    effects = latent.effects
    places = np.append(
        np.arange(latent.place.start, latent.place.stop), _fixed_part(record, latent)
    )
    first_layer = scipy.sparse.eye_array(effects.levels.size, effects.size)
    levels, matrix = effects.shown or (
        effects.levels,
        first_layer * effects.subject.scale,
    )
    matrix = matrix.tocoo()
    at, shape = (matrix.row, places[matrix.col]), (levels.size, record.theta.size)
    return levels, scipy.sparse.csr_array((matrix.data, at), shape)


def _fixed_part(record: FitRecord, latent: Latent) -> np.ndarray:
    """The places of a random term's own named parameters, such as the line of a spline."""
    meanings = record.design.parameters.meanings
    return np.flatnonzero([any(p.part_of == latent.name for p in m.pieces) for m in meanings])


def effective_df(record: FitRecord) -> xr.DataArray:
    """Of each random term: its share of the trace of (F + P)^-1 F."""
    parameters, estimate, values = record.design.parameters, record.estimate, {}
    for group in parameters.groups:
        factor, (a, b, origin, weight) = record.information.factor, group.prior.matrices()
        inverse = factor.inverse[factor.pattern.locate(group.index[a], group.index[b])]
        traces = np.bincount(origin, weight * inverse)
        shrunk = group.prior.shrinkage(estimate.variances[group.values].tolist(), traces)
        free = (group.index.size - group.constraints.roots.size) / len(group.latents)
        for latent, lost in zip(group.latents, shrunk):
            estimated = np.isfinite(estimate.std_errors[_fixed_part(record, latent)])
            values[latent.name] = max(free - lost, 0) + estimated.sum()
    names = np.array([latent.name for latent in parameters.latents], dtype=str)
    return xr.DataArray(
        np.array([values[name] for name in names], dtype=float), {"term": names}, name="edf"
    )


def unit_intercepts(record: FitRecord, with_mean: bool) -> xr.DataArray:
    """On (`component`, `unit`)."""
    latents, theta = _unit_intercepts(record), record.theta
    values = np.array([x.effects.levels.on_grid(x.layers(theta)[0], 0.0) for x in latents])
    components = [latent.components[0] for latent in latents]
    if with_mean:
        meanings = record.design.parameters.meanings
        means = {
            meaning.owner: value
            for meaning, value in zip(meanings, theta)
            if not meaning.unit and [piece.is_constant for piece in meaning.pieces] == [True]
        }
        values += np.array([[means[component]] for component in components])
    coords = {"component": components, **record.coords()}
    return xr.DataArray(values, coords, ("component", "unit"), "random_effects")


def unit_covariance(record: FitRecord) -> xr.DataArray:
    """Between the random intercepts of a unit."""
    latents, parameters = _unit_intercepts(record), record.design.parameters
    values, whole = record.estimate.variances.tolist(), np.zeros((len(parameters.latents),) * 2)
    for group in parameters.groups:
        at = [parameters.latents.index(latent) for latent in group.latents]
        whole[np.ix_(at, at)] = group.prior.covariance(values[group.values])
    at = [parameters.latents.index(latent) for latent in latents]
    names = [latent.components[0] for latent in latents]
    labels = {"component": names, "component2": names}
    return xr.DataArray(whole[np.ix_(at, at)], labels, name="random_cov")


def _unit_intercepts(record: FitRecord) -> list[Latent]:
    latents = [x for x in record.design.parameters.latents if x.effects.is_unit_intercept]
    if not latents:
        raise ModelError(
            "The model has no random intercepts by unit. latent() has its other random effects."
            if record.design.parameters.has_effects
            else f"The model has no random effects. {advice.ADD_EFFECTS}"
        )
    return latents


def filtered_series(record: FitRecord) -> xr.Dataset:
    """On (`series`, `time`), at the fitted times."""
    parameters, times = record.design.parameters, record.estimate.fitted_times
    if not parameters.filtered:
        raise ModelError(advice.ADD_SERIES)
    values = {"estimate": record.theta, "std_error": np.sqrt(np.abs(record.information.variances))}
    names = [latent.effects.subject.short for latent in parameters.filtered]
    return xr.Dataset(
        {k: (("series", "time"), parameters.series_values(v)[:, times]) for k, v in values.items()},
        {"series": names, "time": record.coords(times)["time"]},
    )
