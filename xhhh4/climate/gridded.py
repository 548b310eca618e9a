"""Reducing a gridded field to the units and periods of a Dataset: first in space, then in time."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhhh4.climate.field_steps import FieldSteps, steps_by_period
from xhhh4.climate.zones import zone_matrix
from xhhh4.data.schema import unit_labels
from xhhh4.errors import DataError, DataWarning, check_choice, listed, warn
from xhhh4.maps import cf

_REDUCTIONS = ("mean", "sum", "min", "max")
_VALUES_AT_ONCE = 2_000_000
_LARGEST_IN_MEMORY = 200e6


def with_gridded(
    ds: xr.Dataset, field: Any, name: str | None, weights: Any, space: str, time: str, crs: Any
) -> xr.Dataset:
    check_choice("space", space, _REDUCTIONS, DataError)
    check_choice("time", time, _REDUCTIONS, DataError)
    if weights is not None and space != "mean":
        raise DataError(f"weights apply to space='mean', not to {space!r}. Leave them out.")
    for key, array in _named_fields(field, name).items():
        if key in ds.coords or key == "observed":
            raise DataError(
                f"The Dataset needs the name {key!r} itself. Choose another with name=."
            )
        ds = ds.assign({key: _reduced(ds, array, weights, space, time, crs)})
    return ds


def _named_fields(field: Any, name: str | None) -> dict[Hashable, xr.DataArray]:
    if isinstance(field, xr.Dataset):
        field = cf.self_contained(field)
        fields = {key: field[key] for key, v in field.data_vars.items() if v.ndim > 1}
        if not fields or (name is not None and len(fields) > 1):
            raise DataError(
                f"name= fits one field, but there are {listed(fields) or 'none'}. Select one."
            )
        return {name or key: array for key, array in fields.items()}
    if not isinstance(field, xr.DataArray):
        raise DataError(
            f"The field must be a DataArray or a Dataset, not {type(field).__name__}. Open a file "
            "with xr.open_dataset(path, chunks={})."
        )
    if name is None and field.name is None:
        raise DataError("The field has no name. Give the new variable one with name=.")
    return {name or field.name: field}


def _reduced(
    ds: xr.Dataset, field: xr.DataArray, weights: Any, space: str, time: str, crs: Any
) -> xr.DataArray:
    if field.dtype.kind not in "biuf":
        raise DataError(f"The field must hold numbers, not {field.dtype}.")
    raster, matrix = zone_matrix(ds, field, weights, space, crs)
    plane, clock, periods = (raster.y.dim, raster.x.dim), _time_dim(field), None
    if plane[0] == plane[1]:
        raise DataError("The field's cells lie along one dim. Regrid it onto lat and lon first.")
    if clock is not None:
        if "time" not in ds.dims:
            raise DataError("The Dataset has no time dim. Average the field over time first.")
        if not field.get_index(clock).is_monotonic_increasing:
            field = field.sortby(clock)
        bounds, complete, lengths, per_day = steps_by_period(ds["time"], field[clock])
        needed = slice(bounds[0], bounds[-1])
        field, lengths = field.isel({clock: needed}), None if lengths is None else lengths[needed]
        periods = FieldSteps(bounds - bounds[0], complete, lengths, per_day)
    extra = [dim for dim in field.dims if dim not in (*plane, clock)]
    if {"unit", "source", "time"} & set(extra):
        raise DataError(
            f"The field's dims {extra} clash with the Dataset's. Rename or select them."
        )

    entries = matrix.tocoo()
    rows, columns = np.divmod(entries.col, field.sizes[plane[1]])
    window = [
        slice(int(k.min()), int(k.max()) + 1) if k.size else slice(1) for k in (rows, columns)
    ]
    field = field.isel(dict(zip(plane, window)))
    zones = _Zones(
        entries.row,
        rows - (window[0].start or 0),
        columns - (window[1].start or 0),
        entries.data,
        unit_labels(ds),
        space,
    )
    lazy = field.chunks is not None
    if not lazy and field.nbytes > _LARGEST_IN_MEMORY:
        # A file opened without dask is read slab by slab too.
        field = field.chunk({dim: -1 if dim in plane else "auto" for dim in field.dims})
    values = _over_space(cf.decoded(field).transpose(*extra, ..., *plane).data, zones)
    if periods is not None:
        values = _over_time(values, periods, time)
    dims = [*extra, *(["time"] if periods else []), "unit"]
    coords = {dim: field[dim].variable for dim in extra if dim in field.coords}
    attrs = {key: field.attrs[key] for key in ("long_name", "units") if key in field.attrs}
    return xr.DataArray(values if lazy else np.asarray(values), coords, dims, attrs=attrs)


def _time_dim(field: xr.DataArray) -> Hashable | None:
    dated = [
        dim
        for dim in field.dims
        if isinstance(field.get_index(dim), pd.DatetimeIndex | xr.CFTimeIndex)
    ]
    if len(dated) > 1:
        raise DataError(f"The field has dates on {dated}. Select along all but one of them.")
    undecoded = [dim for dim in field.dims if dim in ("time", "valid_time")]
    return next(iter(dated + undecoded), None)


@dataclass(frozen=True, eq=False)
class _Zones:
    """The entries of the zone matrix, by row and column of the cropped field."""

    unit: np.ndarray
    row: np.ndarray
    column: np.ndarray
    weight: np.ndarray
    labels: pd.Index
    space: str

    def partial(self, block: np.ndarray, top: int = 0, left: int = 0) -> np.ndarray:
        """A tile's result and the weight of its known cells, on (..., 1, 1, 2, unit)."""
        height, width = block.shape[-2:]
        row, column = self.row - top, self.column - left
        inside = (row >= 0) & (row < height) & (column >= 0) & (column < width)
        cells, at = np.unique((row * width + column)[inside], return_inverse=True)
        size = (len(self.labels), cells.size)
        matrix = scipy.sparse.csr_array((self.weight[inside], (self.unit[inside], at)), size)
        filled = np.flatnonzero(np.diff(matrix.indptr))
        flat = block.reshape(-1, height, width)
        out = np.zeros((len(flat), 2, size[0]))
        out[:, 0] = 0 if self.space in ("mean", "sum") else np.nan
        stride = max(1, _VALUES_AT_ONCE // max(matrix.nnz, 1))
        for start in range(0, len(flat) if cells.size else 0, stride):
            part = slice(start, start + stride)
            values = flat[part, cells // width, cells % width].T.astype(float, order="C")
            known = ~np.isnan(values)
            out[part, 1] = matrix.sum(1) if known.all() else (matrix @ known).T
            if self.space in ("mean", "sum"):
                values[~known] = 0
                out[part, 0] = (matrix @ values).T
            else:
                extreme = np.fmin if self.space == "min" else np.fmax
                out[part, 0, filled] = extreme.reduceat(
                    values[matrix.indices], matrix.indptr[filled]
                ).T
        return out.reshape(*block.shape[:-2], 1, 1, 2, size[0])

    def merged(self, tiles: np.ndarray, **_: Any) -> np.ndarray:
        combine = {"min": np.fmin, "max": np.fmax}.get(self.space, np.add)
        parts = (
            combine.reduce(tiles[..., 0, :], (-3, -2), keepdims=True),
            tiles[..., 1, :].sum((-3, -2), keepdims=True),
        )
        return np.stack(parts, axis=-2)

    def finished(self, whole: np.ndarray) -> np.ndarray:
        result, weight = whole[..., 0, 0, 0, :], whole[..., 0, 0, 1, :]
        empty = (weight == 0).reshape(-1, len(self.labels))
        blank = empty.all(0) & (np.bincount(self.unit, minlength=len(self.labels)) > 0)
        if blank.any():
            warn(
                f"The field is NaN in every cell of the units {listed(self.labels[blank])}, which "
                "are NaN too. Fill the field near coasts, as with .interpolate_na().",
                DataWarning,
            )
        return result / np.where(weight == 0, np.nan, weight if self.space == "mean" else 1)


def _tile(block: np.ndarray, zones: _Zones, block_info: Any) -> np.ndarray:
    (top, _), (left, _) = block_info[0]["array-location"][-2:]
    return zones.partial(block, top, left)


def _over_space(values: Any, zones: _Zones) -> Any:
    """From (..., y, x) to (..., unit). Tiles are reduced where they lie, with no rechunking."""
    if isinstance(values, np.ndarray):
        return zones.finished(zones.partial(values))
    import dask
    import dask.array

    leading, units, n = values.chunks[:-2], (len(zones.labels),), values.ndim
    tiles = dask.array.map_blocks(
        _tile,
        values,
        dask.delayed(zones, traverse=False),
        chunks=(*leading, *((1,) * count for count in values.numblocks[-2:]), (2,), units),
        new_axis=[n, n + 1],
        meta=np.empty((0,) * (n + 2)),
    )
    none = np.empty(0)
    bare = _Zones(np.unique(zones.unit), none, none, none, zones.labels, zones.space)
    whole = dask.array.reduction(
        tiles,
        bare.merged,
        bare.merged,
        (n - 2, n - 1),
        keepdims=True,
        dtype=float,
        meta=tiles._meta,
    )
    return whole.map_blocks(
        bare.finished,
        drop_axis=[n - 2, n - 1, n],
        chunks=(*leading, units),
        meta=np.empty((0,) * (n - 1)),
    )


def _over_time(values: Any, periods: FieldSteps, how: str) -> Any:
    """From (..., step, unit) to (..., period, unit)."""
    reduce = partial(_by_period, periods, how)
    if isinstance(values, np.ndarray):
        return reduce(values)
    values = values.rechunk({values.ndim - 2: -1, values.ndim - 1: "auto"})
    chunks = (*values.chunks[:-2], (periods.complete.size,), values.chunks[-1])
    return values.map_blocks(reduce, chunks=chunks, meta=np.empty((0,) * values.ndim))


def _by_period(periods: FieldSteps, how: str, values: np.ndarray) -> np.ndarray:
    out = np.full((*values.shape[:-2], periods.complete.size, values.shape[-1]), np.nan)
    for k in np.flatnonzero(periods.complete):
        steps = slice(periods.bounds[k], periods.bounds[k + 1])
        if how == "mean" and periods.lengths is not None:
            out[..., k, :] = np.average(values[..., steps, :], -2, periods.lengths[steps])
        else:
            out[..., k, :] = getattr(np, how)(values[..., steps, :], -2)
    lost = np.isnan(out[..., periods.complete, :]) & ~np.isnan(values).all(-2, keepdims=True)
    if lost.any():
        warn(
            "The field is NaN at some of its times, and so are the periods that hold them. Fill "
            "it first, as with .interpolate_na().",
            DataWarning,
        )
    if _restarts_daily(values, periods.per_day):
        warn(
            "The field rises through each day and then falls back, as totals since midnight do in "
            "ERA5-Land. If it is such a total, keep only each day's last value, dated to that day.",
            DataWarning,
        )
    return out


def _restarts_daily(values: np.ndarray, per_day: int) -> bool:
    """Whether it falls at one time of the day alone, and rises at most others."""
    if per_day < 4 or values.shape[-2] < 3 * per_day:
        return False
    change = np.moveaxis(np.diff(np.nan_to_num(values), axis=-2), -2, 0)
    # Packed files round their values to 16 bits.
    noise = 1e-4 * np.abs(change).max()
    falls, rises = ((c > noise).reshape(len(c), -1).any(1).nonzero()[0] for c in (-change, change))
    fall_times, rise_times = (np.unique(steps % per_day).size for steps in (falls, rises))
    return falls.size > 2 and fall_times == 1 and rise_times > per_day / 2
