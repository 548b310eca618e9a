"""The random effects of a fit, with their labels."""

import numpy as np
import xarray as xr

from xhhh4.design.latents import Latent
from xhhh4.errors import ModelError
from xhhh4.record import FitRecord
from xhhh4.terms import advice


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
        raise ModelError(f"The model has no random effects. {advice.ADD_EFFECTS}")
    return latents


def filtered_series(record: FitRecord) -> xr.Dataset:
    """On (`series`, `time`), at the fitted times."""
    parameters, times = record.design.parameters, record.estimate.fitted_times
    if not parameters.filtered:
        raise ModelError(advice.ADD_SERIES)
    values = {"estimate": record.theta, "std_error": np.sqrt(np.abs(record.information.variances))}
    names = [latent.effects.prior.subjects[0].short for latent in parameters.filtered]
    return xr.Dataset(
        {k: (("series", "time"), parameters.series_values(v)[:, times]) for k, v in values.items()},
        {"series": names, "time": record.coords(times)["time"]},
    )
