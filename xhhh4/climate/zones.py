"""The sparse matrix that takes the cells of a field to the units."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.climate import overlap
from xhhh4.data.schema import unit_labels
from xhhh4.errors import DataError, DataWarning, listed, warn
from xhhh4.maps import cf
from xhhh4.maps.geometry import read_geometry
from xhhh4.maps.raster import Axis, Raster, read_raster


def zone_matrix(
    ds: xr.Dataset, field: xr.DataArray, weights: xr.DataArray | None, space: str, crs: Any
) -> tuple[Raster, Any]:
    """On (unit, cell), with the cells numbered as in the field on (y, x).

    For a sum, entries are the share of the cell that lies in the unit. Else they are true areas, or
    the share of `weights` that lies in both.
    """
    import shapely

    series = read_geometry(ds)
    raster = read_raster(field, crs, series.crs)
    # Strata share the shape of their region.
    zone = pd.factorize(shapely.to_wkb(np.asarray(series, dtype=object)))[0]
    shapes = overlap.in_grid_coordinates(series.iloc[np.unique(zone, return_index=True)[1]], raster)
    period = 360 if raster.spherical else None
    x, y = raster.x.edges, raster.y.edges
    if weights is not None:
        other = _weight_raster(weights, field, raster)
        x, y = _refined(raster.x, other.x, period), _refined(raster.y, other.y, None)
    found = overlap.overlap(shapes, x, y, raster.spherical)
    xs, ys = ((x[1:] + x[:-1]) / 2)[found.column], ((y[1:] + y[:-1]) / 2)[found.row]
    if weights is not None:
        values = found.area * _density(weights, other, xs, ys)
    elif space == "sum":
        values = found.area / overlap.cell_areas(x, y, found.row, found.column, raster.spherical)
    else:
        values = found.area / _areal_scale(raster, xs, ys)
    covered = np.bincount(found.shape, found.area, len(shapes)) / np.maximum(found.whole, 1e-300)
    if space == "sum":
        values = values * (covered > 0.999)[found.shape]
    weighted = np.bincount(found.shape, values, len(shapes)) > 0
    _report(unit_labels(ds), covered[zone], weighted[zone], raster, series.crs is None, space)
    rows, columns = raster.y.order[raster.y.cells(ys)], raster.x.order[raster.x.cells(xs)]
    size = (len(shapes), raster.y.order.size * raster.x.order.size)
    matrix = scipy.sparse.csr_array(
        (values, (found.shape, rows * raster.x.order.size + columns)), size
    )
    matrix.eliminate_zeros()
    return raster, matrix[zone]


def _weight_raster(weights: xr.DataArray, field: xr.DataArray, raster: Raster) -> Raster:
    if not isinstance(weights, xr.DataArray) or weights.squeeze().ndim != 2:
        raise DataError("weights must be a DataArray on the two dims of a grid. Select one time.")
    same_dims = {raster.x.dim, raster.y.dim} <= set(weights.dims)
    plane = (raster.x.dim, raster.y.dim)
    if same_dims and all(weights.get_index(d).equals(field.get_index(d)) for d in plane):
        # On the field's own grid, the weights also have its bounds and units.
        weights = weights.assign_coords({d: field[d].variable for d in plane if d in field.coords})
    other = read_raster(weights, None, None, "weights")
    if other.crs is None and same_dims:
        other = read_raster(weights, raster.crs, None, "weights")
    if not cf.agree(raster.crs, other.crs, raster.x.edges, raster.y.edges):
        raise DataError("weights and the field have different projections. Reproject the weights.")
    return other


def _refined(own: Axis, other: Axis, period: float | None) -> np.ndarray:
    """The edges of both axes, within the first."""
    extra = other.edges if period is None else (other.edges - own.edges[0]) % period + own.edges[0]
    extra = extra[(extra > own.edges[0]) & (extra < own.edges[-1])]
    after = np.searchsorted(own.edges, extra)
    apart = np.minimum(own.edges[after] - extra, extra - own.edges[after - 1])
    # Coordinates in single precision differ in their last digits.
    return np.union1d(
        own.edges,
        extra[apart > 1e-3 * np.diff(other.edges).max().clip(max=np.diff(own.edges).max())],
    )


def _density(weights: xr.DataArray, raster: Raster, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    rows, columns = raster.y.cells(ys), raster.x.cells(xs, 360 if raster.spherical else None)
    if min(rows.min(initial=0), columns.min(initial=0)) < 0:
        raise DataError("weights does not cover all units. Give a larger grid, padded with 0.")
    needed, at = zip(
        *(
            np.unique(axis.order[k], return_inverse=True)
            for axis, k in ((raster.y, rows), (raster.x, columns))
        )
    )
    window = cf.decoded(
        weights.squeeze().transpose(raster.y.dim, raster.x.dim)[needed[0], needed[1]]
    )
    totals = np.nan_to_num(window.to_numpy().astype(float)[at], posinf=-1)
    if (totals < 0).any():
        raise DataError("weights has negative or infinite values. Set fill values to NaN or 0.")
    return totals / overlap.cell_areas(
        raster.x.edges, raster.y.edges, rows, columns, raster.spherical
    )


def _areal_scale(raster: Raster, xs: np.ndarray, ys: np.ndarray) -> np.ndarray | float:
    """By how much the projection inflates areas at these points."""
    if raster.crs is None or not raster.crs.is_projected or not xs.size:
        return 1.0
    import pyproj

    projection = pyproj.Proj(raster.crs)
    return np.asarray(projection.get_factors(*projection(xs, ys, inverse=True)).areal_scale)


def _report(
    units: pd.Index,
    covered: np.ndarray,
    weighted: np.ndarray,
    raster: Raster,
    bare: bool,
    space: str,
) -> None:
    if not covered.any():
        x, y = raster.x.edges, raster.y.edges
        raise DataError(
            f"All units lie outside the grid, which spans {x[0]:g} to {x[-1]:g} by {y[0]:g} to "
            f"{y[-1]:g}. "
            + (
                "The map has no CRS, or one that its coordinates do not fit: set it."
                if bare
                else "Check the field and crs=."
            )
        )
    partly = (covered > 0) & (covered <= 0.999)
    for mask, fault in (
        (covered == 0, "lie outside the grid and are NaN"),
        (
            partly,
            "lie partly outside the grid and "
            + ("are NaN" if space == "sum" else "get the value of the rest"),
        ),
        (~weighted & (covered > 0) & (space != "sum"), "have no weight in any cell and are NaN"),
    ):
        if mask.any():
            warn(f"The units {listed(units[mask])} {fault}.", DataWarning)
