"""Files in formats 1 and 2, brought to format 3 as they are read."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.design.parameters import Parameters
from xhhh4.spec.model import Spec

#: These values say what every fit in format 1 did.
ABSENT_FACTS: dict[str, Any] = {
    "doubts": [],
    "method": "penalized",
    "starts": None,
    "priors": {},
    "log_prior": 0.0,
}

_FLAGS = ("normalize", "from_zero", "log", "truncate", "estimate_power")


def with_plain_flags(encoded: Any) -> Any:
    """Any value passed for a flag, and normalize="target" meant what True means."""
    if isinstance(encoded, list):
        return list(map(with_plain_flags, encoded))
    if not isinstance(encoded, dict):
        return encoded
    if "class" in encoded:
        own = _FLAGS[:2] if encoded["class"].startswith("user.") else _FLAGS
        fields = [[name, bool(v) if name in own else v] for name, v in encoded["fields"]["items"]]
        encoded = encoded | {"fields": {"items": fields}}
    return {key: with_plain_flags(value) for key, value in encoded.items()}


def without_own_distances(spec: Spec, data: xr.Dataset) -> Spec:
    """With from_zero, a unit's distance to itself was 0 whatever the matrix said."""
    weights: Any = spec.weights
    distance = getattr(weights, "distance", None)
    if distance is None or not weights.from_zero:
        return spec
    distance = data[distance] if isinstance(distance, str) else distance
    if isinstance(distance, xr.DataArray):
        source, unit = (distance[dim].variable.astype(str) for dim in ("source", "unit"))
        distance = distance.where(source != unit, 0)
    else:
        distance = distance.tocoo(copy=True)
        distance.data[distance.row == distance.col] = 0
    return replace(spec, weights=replace(weights, distance=distance))


def with_labelled_effects(
    parameters: Parameters, facts: dict[str, Any], arrays: dict[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Formats 1 and 2 held intercepts by unit with their covariance, and shocks with their laws.

    Their variance parameters were the free entries of that covariance's Cholesky factor, row by
    row, and then each series' two.
    """
    intercepts = [latent for latent in parameters.latents if latent not in parameters.filtered]
    rows = [*arrays.get("effects", ()), *arrays.get("shocks", ())]
    effects = {}
    for latent, values in zip(parameters.latents, rows):
        ((dim, labels),) = latent.effects.levels.labels.items()
        codes = np.arange(len(labels))[None]
        effects[latent.name] = {"labels": {dim: labels}, "codes": codes, "values": values[None]}
    root = np.linalg.cholesky(arrays.get("covariance", np.empty((0, 0))))
    entries, laws = {}, iter(arrays.get("shock_laws", ()))
    for group in parameters.groups:
        keys = (each.key for each in group.prior.hyperparameters)
        if group.prior.is_filtered:
            deviation, rho = next(laws)
            row = parameters.latents.index(group.latents[0])
            entries[row, 0], entries[row, 1] = zip(keys, (np.log(deviation), np.arctanh(rho)))
            continue
        at = [intercepts.index(latent) for latent in group.latents]
        for key, (r, c) in zip(keys, ((r, c) for r in at for c in at if c <= r)):
            entries[r, c] = key, np.log(root[r, c]) if r == c else root[r, c]
    bounds = {each.key: (each.lower, each.upper) for each in parameters.hyperparameters}
    variances = {key: np.clip(x, *bounds[key]) for _, (key, x) in sorted(entries.items())}
    facts = facts | {"effects": effects, "variances": list(variances), "remarks": []}
    facts["is_default_method"] = facts["method"] == "penalized"
    return facts, arrays | {"variances": np.array(list(variances.values()))}
