"""The grid of a field as archives ship it: its axes, their cell edges and its CRS."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.errors import DataError, DataWarning, warn

_NAMES = {
    "x": (
        "lon",
        "long",
        "longitude",
        "x",
        "rlon",
        "grid_longitude",
        "projection_x_coordinate",
        "easting",
    ),
    "y": ("lat", "latitude", "y", "rlat", "grid_latitude", "projection_y_coordinate", "northing"),
}
_DEGREES = {"x": "degrees_east", "y": "degrees_north"}


@dataclass(frozen=True)
class Axis:
    dim: Hashable
    #: Ascending. Longitudes are unwrapped, so they may pass 180 or 360.
    edges: np.ndarray
    #: Per cell between the edges, its position in the field.
    order: np.ndarray

    def cells(self, points: np.ndarray, period: float | None = None) -> np.ndarray:
        """The number of the cell between the edges that holds each point, or -1."""
        if period:
            points = (points - self.edges[0]) % period + self.edges[0]
        found = np.searchsorted(self.edges, points, "right") - 1
        return np.where(found < self.order.size, found, -1)


@dataclass(frozen=True)
class Raster:
    x: Axis
    y: Axis
    #: A pyproj CRS, or None for bare coordinates.
    crs: Any

    @property
    def spherical(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)


def cell_axis(dim: Hashable, centres: np.ndarray, period: float | None = None) -> Axis:
    """Edges lie halfway between the centres."""
    if centres.size < 2 or not np.isfinite(centres).all():
        raise DataError(
            f"{dim} needs at least two finite values to give the cells a size. On a "
            "descending axis, a slice must descend too."
        )
    order = np.argsort(centres, kind="stable")
    values = centres[order].astype(float)
    if period:
        # A region across the seam, such as 350 to 10 degrees, begins after its widest gap.
        gaps = np.diff(values)
        seam = int(gaps.argmax()) + 1
        if gaps.max() > 1.5 * (
            values[0] + period - values[-1]
        ) > 0 and gaps.max() > 1.5 * np.median(gaps):
            order = np.roll(order, -seam)
            values = np.concatenate([values[seam:], values[:seam] + period])
    if np.diff(values).min() <= 0:
        raise DataError(f"{dim} has duplicates. Remove them with .drop_duplicates({dim!r}).")
    steps = np.pad(np.diff(values), 1)
    wide = steps[1:-1] > 1.9 * np.maximum(steps[:-2], steps[2:])
    if values.size > 2 and wide.any():
        warn(
            f"{dim} has a gap after {values[wide.argmax()]:g}, and the cells beside it are "
            "stretched to fill it. Keep the whole axis, with NaN where there are no values.",
            DataWarning,
        )
    middles = (values[1:] + values[:-1]) / 2
    edges = np.concatenate([[2 * values[0] - middles[0]], middles, [2 * values[-1] - middles[-1]]])
    if period and np.ptp(edges) > period - 1e-3 * np.diff(edges).min():
        edges = np.minimum(edges, edges[0] + period)
        edges[-1] = edges[0] + period
    return Axis(dim, edges, order)


def read_raster(field: xr.DataArray, crs: Any, map_crs: Any, what: str = "The field") -> Raster:
    import pyproj

    x, y = (_axis_coordinate(field, role, what) for role in "xy")
    try:
        crs = own_crs(field) if crs is None else pyproj.CRS(crs)
    except pyproj.exceptions.CRSError as error:
        raise DataError(f"{what} has a CRS that cannot be read ({error}). Set crs=.") from None
    if crs is None and _in_degrees(x):
        crs = pyproj.CRS("EPSG:4326")
    if crs is None and map_crs is not None:
        raise DataError(f"{what} lies on {y.name} and {x.name} but has no CRS. Give it with crs=.")
    if crs is not None and crs.is_geographic:
        if np.abs(y.values).max(initial=0) > 90.001:
            raise DataError(f"{what} has a {y.name} beyond 90 degrees. Give its CRS with crs=.")
        rows = cell_axis(y.dims[0], y.values)
        rows = Axis(rows.dim, np.clip(rows.edges, -90, 90), rows.order)
        return Raster(cell_axis(x.dims[0], x.values, 360), rows, crs)
    in_metres = crs is not None and crs.axis_info[0].unit_name == "metre"
    scale = 1000.0 if in_metres and str(x.attrs.get("units")).startswith(("km", "kilom")) else 1.0
    return Raster(
        cell_axis(x.dims[0], scale * x.values), cell_axis(y.dims[0], scale * y.values), crs
    )


def _axis_coordinate(field: xr.DataArray, role: str, what: str) -> xr.DataArray:
    found = [
        coordinate
        for name, coordinate in field.coords.items()
        if coordinate.ndim == 1
        and coordinate.dtype.kind in "iuf"
        and (
            str(name).lower() in _NAMES[role]
            or coordinate.attrs.get("standard_name") in _NAMES[role]
            or coordinate.attrs.get("units") == _DEGREES[role]
            or coordinate.attrs.get("axis") == role.upper()
        )
    ]
    if not found or len({coordinate.dims for coordinate in found}) > 1:
        raise DataError(
            f"{what} has the dims {field.dims}; it needs labelled dims lat and lon, or y and x "
            "with a CRS. Rename them, or regrid a curvilinear field first."
        )
    return max(found, key=_in_degrees)


def is_easting(name: Hashable) -> bool:
    return str(name).lower() in _NAMES["x"]


def _in_degrees(coordinate: xr.DataArray) -> bool:
    marks = {str(coordinate.name).lower(), *map(str, coordinate.attrs.values())}
    return bool(marks & {"lon", "long", "longitude", "lat", "latitude", *_DEGREES.values()})


def own_crs(field: xr.DataArray) -> Any:
    import pyproj

    for coordinate in field.coords.values():
        attrs = coordinate.attrs
        if coordinate.ndim == 0 and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(attrs):
            return pyproj.CRS.from_cf(attrs)
    return pyproj.CRS(field.attrs["crs"]) if "crs" in field.attrs else None
