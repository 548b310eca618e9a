"""The grid of a field as archives ship it: its axes, their cell edges and its CRS."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xhhh4.errors import DataError, DataWarning, warn
from xhhh4.maps import cf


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


def _bounded_axis(dim: Hashable, bounds: np.ndarray, period: float | None) -> Axis:
    """From the two bounds of each cell."""
    low, high = np.sort(bounds, axis=1).T
    if period:
        across = high - low > period / 2 if low.size > 1 else np.zeros(1, dtype=bool)
        low, high = np.where(across, high - period, low), np.where(across, low, high)
    order = cell_axis(dim, (low + high) / 2, period).order if low.size > 1 else np.zeros(1, int)
    low, widths = low[order], (high - low)[order]
    if period:
        low = (low - low[0]) % period + low[0]
    if not (np.abs(np.diff(low) - widths[:-1]) <= 0.01 * widths[:-1]).all() or widths.min() <= 0:
        raise DataError(
            f"The bounds of {dim} leave gaps or overlap. Keep the whole axis, with NaN where there "
            "are no values, or drop the bounds."
        )
    return Axis(dim, np.append(low, low[-1] + widths[-1]), order)


@dataclass(frozen=True)
class GridAxis:
    """An axis as a file has it."""

    name: Hashable
    dim: Hashable
    values: np.ndarray
    attrs: Mapping[Any, Any]

    def in_units_of(self, crs: Any, values: np.ndarray) -> np.ndarray:
        """In the CRS's length unit, or in degrees from Greenwich if it is geographic."""
        if crs is None:
            return values
        if crs.is_geographic:
            size = np.degrees(1) if cf.in_radians(self.attrs) else cf.degrees_per_unit(crs)
            meridian = crs.prime_meridian
            east = np.degrees(meridian.longitude * meridian.unit_conversion_factor)
            is_x = cf.role_of(self.name, self.attrs) == "x" and not crs.is_derived
            return values * size + east * is_x
        # The axes of a geostationary satellite are its scanning angles.
        height = crs.to_cf().get("perspective_point_height") if cf.in_radians(self.attrs) else None
        metres = height or cf.metres_per_unit(self.attrs)
        return values * (metres / crs.axis_info[0].unit_conversion_factor if metres else 1)

    def cells(self, crs: Any, period: float | None) -> Axis:
        bounds = self.attrs.get(cf.CELL_BOUNDS)
        if bounds is not None and np.size(bounds) == 2 * self.values.size:
            return _bounded_axis(
                self.dim, self.in_units_of(crs, np.reshape(bounds, (-1, 2)) * 1.0), period
            )
        axis = cell_axis(self.dim, self.in_units_of(crs, self.values), period)
        widths = np.diff(axis.edges)
        if "bounds" in self.attrs and np.ptp(widths) > 0.1 * widths.min():
            warn(
                f"{self.name} is uneven and names bounds that it no longer has, so cell edges were "
                "put halfway between the centres. Pass the Dataset with the bounds.",
                DataWarning,
            )
        return axis


def raster_of(x: GridAxis, y: GridAxis, crs: Any, what: str) -> Raster:
    import pyproj

    if crs is None or not crs.is_geographic:
        return Raster(x.cells(crs, None), y.cells(crs, None), crs)
    if np.abs(y.in_units_of(crs, y.values)).max(initial=0) > 90.001:
        raise DataError(f"{what} has a {y.name} beyond 90 degrees. Give its CRS with crs=.")
    rows = y.cells(crs, None)
    rows = Axis(rows.dim, np.clip(rows.edges, -90, 90), rows.order)
    converted = not crs.is_derived and not cf.is_plain(crs)
    return Raster(x.cells(crs, 360), rows, pyproj.CRS("EPSG:4326") if converted else crs)


def grid_crs(field: xr.DataArray | xr.Dataset, x: xr.DataArray, crs: Any, what: str) -> Any:
    """`crs` if it is given, else the field's own. None for bare coordinates."""
    import pyproj

    try:
        found = cf.own_crs(field, x) if crs is None else pyproj.CRS(crs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise DataError(f"{what} has a CRS that cannot be read ({error}). Set crs=.") from None
    # A field that was regridded to degrees often still carries the projection that it came from.
    stale = crs is None and found is not None and found.is_projected
    return (
        pyproj.CRS("EPSG:4326")
        if (found is None or stale) and cf.in_degrees(x.name, x.attrs)
        else found
    )


def read_raster(field: xr.DataArray, crs: Any, map_crs: Any, what: str = "The field") -> Raster:
    x, y = (_axis_coordinate(field, role, what) for role in "xy")
    crs = grid_crs(field, x, crs, what)
    if crs is None and map_crs is not None:
        raise DataError(f"{what} lies on {y.name} and {x.name} but has no CRS. Give it with crs=.")
    columns, rows = (
        GridAxis(c.name, c.dims[0], c.values, {**c.encoding, **c.attrs}) for c in (x, y)
    )
    return raster_of(columns, rows, crs, what)


def _axis_coordinate(field: xr.DataArray, role: str, what: str) -> xr.DataArray:
    found = [
        coordinate
        for name, coordinate in field.coords.items()
        if coordinate.ndim == 1
        and coordinate.dtype.kind in "iuf"
        and cf.role_of(name, coordinate.attrs) == role
    ]
    if not found or len({coordinate.dims for coordinate in found}) > 1:
        raise DataError(
            f"{what} has the dims {field.dims}; it needs labelled dims lat and lon, or y and x "
            "with a CRS. Rename them, or regrid a curvilinear field first."
        )
    return max(found, key=lambda coordinate: cf.in_degrees(coordinate.name, coordinate.attrs))
