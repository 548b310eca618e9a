"""The effect of one covariate on a log rate, through all the terms and lags that use it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.design.curves import Curve, readers_of
from xhhh4.errors import ModelError, check_choice, listed, suggestion
from xhhh4.record import FitRecord
from xhhh4.results.tables import normal_quantile

_POINTS = 100
_VALUES_AT_ONCE = 20_000


def effect(
    record: FitRecord,
    name: str,
    component: str | None,
    at: Any,
    reference: Any,
    by_lag: bool,
    level: float,
    given: Mapping[str, Any] | None,
) -> xr.Dataset:
    margin = normal_quantile(level)
    if not isinstance(given, Mapping | None):
        raise ModelError("given must map variables to values, as in {'region': 'north'}.")
    curve = Curve(record.design, name, _component(record, name, component), given or {})
    values, shares = curve.fitted_values(record.estimate.used)
    grid = _default_grid(values, curve) if at is None else curve.checked(at, "at")
    attrs: dict[str, Any] = {"component": curve.component, "discrete": int(curve.is_discrete)}
    if not curve.is_discrete:
        reached = np.searchsorted(np.cumsum(shares)[:-1], np.linspace(0, 1, 101))
        attrs["percentiles"] = values[reached]
    if reference is not None:
        values, shares = curve.checked(reference, "reference"), np.ones(1)
        if values.size > 1:
            raise ModelError(f"reference must be a single value of {name}.")
    elsewhere = values[:1] if curve.is_discrete else np.array([values @ shares])
    bands = np.array(
        [
            _contrast(record, curve, grid, values, shares, lag, elsewhere)
            for lag in (curve.lags if by_lag else [None])
        ]
    )
    estimate, error = bands.transpose(1, 2, 0) if by_lag else bands[0]
    columns = {"estimate": estimate, "std_error": error}
    columns |= {"lower": estimate - margin * error, "upper": estimate + margin * error}
    if name in columns or (by_lag and name == "lag"):
        raise ModelError(f"The result has a {name!r} of its own. Rename the covariate.")
    of_input = record.data[name].attrs if name in record.data.variables else {}
    labels = {key: of_input[key] for key in ("long_name", "units") if key in of_input}
    coords: dict[str, Any] = {name: (name, _shown(grid, curve), labels)}
    coords |= {"lag": np.array(curve.lags)} if by_lag else {}
    return xr.Dataset({key: (list(coords), x) for key, x in columns.items()}, coords, attrs)


def _component(record: FitRecord, name: str, component: str | None) -> str:
    readers = readers_of(record.design)
    if component is not None:
        check_choice("component", component, list(readers))
        readers = {component: readers[component]}
    using = [each for each, names in readers.items() if isinstance(name, str) and name in names]
    if not using:
        known = sorted(set().union(*readers.values()) - {"pi"})
        where = f" of {component}" if component else ""
        raise ModelError(f"No term{where} uses {name!r}. {suggestion(name, known)}")
    if len(using) > 1:
        raise ModelError(f"{name} acts on {listed(using)}. Choose one with component=.")
    return using[0]


def _default_grid(values: np.ndarray, curve: Curve) -> np.ndarray:
    return values if curve.is_discrete else np.linspace(values[0], values[-1], _POINTS)


def _shown(grid: np.ndarray, curve: Curve) -> np.ndarray:
    is_whole = curve.is_discrete and grid.dtype.kind == "f" and not (grid % 1).any()
    return grid.astype(np.int64) if is_whole else grid


def _contrast(
    record: FitRecord,
    curve: Curve,
    grid: np.ndarray,
    base: np.ndarray,
    shares: np.ndarray,
    lag: int | None,
    elsewhere: np.ndarray,
) -> np.ndarray:
    """The estimates and errors of the curve on the grid, less its mean over the `base` values."""
    centre, known_centre = np.zeros(record.theta.size), 0.0
    for first in range(0, base.size, _VALUES_AT_ONCE):
        part = slice(first, first + _VALUES_AT_ONCE)
        rows, known = curve.rows(base[part], lag, elsewhere)
        centre, known_centre = centre + shares[part] @ rows, known_centre + shares[part] @ known
    rows, known = curve.rows(grid, lag, elsewhere)
    estimate = rows @ record.theta + known - (centre @ record.theta + known_centre)
    errors = np.sqrt(record.information.variances_of(rows, centre))
    # Where a parameter has run away, the band is unknown and not narrow.
    flat = np.flatnonzero(record.estimate.flat)
    errors[(rows[:, flat].toarray() != centre[flat]).any(1)] = np.nan
    return np.array([estimate, errors])
