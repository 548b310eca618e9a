"""Files in format 1, brought to format 2 as they are read."""

from dataclasses import replace
from typing import Any

import xarray as xr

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
