"""Folding strata or grid cells into `unit`, and back.

A stacked Dataset has one coordinate on `unit` per folded dim. Its `stacked_dim` attribute names
that dim, and for grids `stacked_axis` keeps the whole axis, so masked rows come back as well.
"""

from collections.abc import Hashable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.data.schema import GEOMETRY, NEIGHBOURS, as_text, unit_labels
from xhhh4.errors import DataError, DataWarning, check_choice, listed, suggestion, warn
from xhhh4.maps import cf
from xhhh4.maps.neighbours import write_graph
from xhhh4.maps.raster import GridAxis, Raster, grid_crs, raster_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)


def stack_strata(ds: xr.Dataset, dim: str) -> xr.Dataset:
    if dim in ("time", "unit"):
        raise DataError(f"Strata lie on a dim of their own, such as 'age', not on {dim!r}.")
    regions, strata = unit_labels(ds), _axis(ds, dim)
    if "region" in ds.variables:
        raise DataError(
            "stack_strata writes a coordinate 'region', which exists already. Rename that one; to "
            "stack two kinds of strata, first combine them in one dim."
        )
    stratum, region = np.divmod(np.arange(len(strata) * len(regions)), len(regions))
    region_names, stratum_names = as_text(regions), as_text(strata)
    labels = [f"{region_names[r]}.{stratum_names[s]}" for r, s in zip(region, stratum)]
    stacked = _fold(ds, {"unit": region, dim: stratum}, labels)
    return stacked.assign_coords(
        {
            "region": ("unit", ds["unit"].values[region], {"stacked_dim": "unit"}),
            dim: ("unit", ds[dim].values[stratum], {**ds[dim].attrs, "stacked_dim": dim}),
        }
    )


def stack_grid(
    ds: xr.Dataset, dims: Sequence[str], mask: Any, connectivity: int, wrap: bool | None
) -> xr.Dataset:
    check_choice("connectivity", connectivity, (4, 8), DataError)
    if isinstance(dims, str) or len(dims) != 2:
        raise DataError(f"dims names the grid's two dims, such as ('lat', 'lon'), not {dims!r}.")
    if "unit" in ds.variables or "unit" in ds.dims:
        raise DataError("The Dataset already has units; stack_grid makes them from grid cells.")
    axes = [_axis(ds, dim) for dim in dims]
    ds = cf.self_contained(ds)
    ds = ds.assign({name: cf.decoded(ds[name]) for name in ds.data_vars})
    east = 0 if cf.role_of(dims[0], ds[dims[0]].attrs) == "x" else 1
    x = ds[dims[east]]
    crs = grid_crs(ds, x, None, "The grid")
    turns: list[float | None] = [None, None]
    if crs is not None and crs.is_geographic:
        turns[east] = 2 * np.pi if cf.in_radians(x.attrs) else 360 / cf.degrees_per_unit(crs)
    positions = [_unwrapped(*each) for each in zip(dims, axes, turns)]
    for dim, values in zip(dims, positions):
        gaps = np.diff(values)
        if not ((gaps > 0).all() or (gaps < 0).all()):
            raise DataError(f"{dim} is not in order, so neighbours would be wrong. Use sortby.")
    keep = _cell_mask(ds, dims, mask)
    rows, columns = np.nonzero(keep)
    names = [[f"{value:.8g}" for value in axis] for axis in axes]
    labels = [f"{names[0][r]}_{names[1][c]}" for r, c in zip(rows.tolist(), columns.tolist())]
    stacked = _fold(ds, dict(zip(dims, (rows, columns))), labels)
    for dim, at in zip(dims, (rows, columns)):
        axis_values = ds[dim].values
        attrs = {**ds[dim].attrs, "stacked_dim": dim, "stacked_axis": axis_values}
        if dim == x.name and crs is not None:
            attrs["stacked_crs"] = crs.to_wkt()
        stacked = stacked.assign_coords({dim: ("unit", axis_values[at], attrs)})

    wraps = [_is_global(values, turn) for values, turn in zip(positions, turns)]
    if wrap is not None:
        wraps = [wrap and k == east for k in range(2)]
    number = np.where(keep, np.cumsum(keep).reshape(keep.shape) - 1, -1)
    for k, around in enumerate(wraps):
        width = [(1, 1) if k == axis_number else (0, 0) for axis_number in range(2)]
        number = (
            np.pad(number, width, "wrap") if around else np.pad(number, width, constant_values=-1)
        )
    moves = [(0, 1), (1, 0), (1, 1), (1, -1)][: connectivity // 2]
    b = np.concatenate([number[rows + 1 + down, columns + 1 + right] for down, right in moves])
    a = np.tile(np.arange(rows.size), len(moves))
    return write_graph(stacked, a[b >= 0], b[b >= 0])


def _axis(ds: xr.Dataset, dim: str) -> pd.Index:
    if dim not in ds.dims:
        raise DataError(f"The Dataset has no dim {dim!r}. {suggestion(dim, ds.dims)}")
    axis = ds.get_index(dim)
    if not axis.is_unique:
        raise DataError(f"{dim} has duplicates: {listed(axis[axis.duplicated()])}.")
    return axis


def _unwrapped(dim: str, axis: pd.Index, turn: float | None) -> np.ndarray:
    """`turn` is the length of a full circle, for an axis of longitudes."""
    if axis.dtype.kind not in "iuf":
        raise DataError(f"The grid's {dim} must hold numbers, not {axis.dtype}.")
    values = axis.to_numpy(float)
    return np.unwrap(values, period=turn) if turn else values


def _is_global(values: np.ndarray, turn: float | None) -> bool:
    if not turn or len(values) < 3:
        return False
    step = np.ptp(values) / (len(values) - 1)
    return bool(abs(step * len(values) - turn) < 0.01 * step)


def _cell_mask(ds: xr.Dataset, dims: Sequence[str], mask: Any) -> np.ndarray:
    shape = tuple(ds.sizes[dim] for dim in dims)
    if mask is None:
        return np.ones(shape, dtype=bool)
    if isinstance(mask, str) and mask in ds.variables:
        mask = ds[mask]
    if not isinstance(mask, xr.DataArray) or not set(mask.dims) <= set(dims):
        raise DataError(f"mask must be a DataArray on {tuple(dims)}, or the name of one.")
    try:
        mask = cf.decoded(mask).sel({dim: ds[dim].values for dim in mask.indexes})
        values = mask.variable.set_dims(dict(zip(dims, shape))).transpose(*dims).values
    except (KeyError, ValueError) as error:
        raise DataError("mask does not cover the grid. Reindex it like the Dataset.") from error
    keep = np.nan_to_num(values.astype(float)) != 0
    if not keep.any():
        raise DataError("mask keeps no cell. It must be true where a cell is to become a unit.")
    return keep


def _fold(ds: xr.Dataset, picks: dict[str, np.ndarray], labels: list[str]) -> xr.Dataset:
    """Take the points `picks` of two dims as the new dim `unit`."""
    (outer, outer_at), (inner, inner_at) = picks.items()
    variables: dict[Hashable, xr.Variable] = {}
    for name, variable in ds.variables.items():
        present = [dim for dim in picks if dim in variable.dims]
        if name in picks:
            continue
        if {"source", f"source_{inner}"} & set(variable.dims) and present:
            raise DataError(
                f"The matrix {name} cannot be stacked. Drop it from the Dataset, and pass it as "
                "xh.Contact(matrix) or to with_neighbours before stacking."
            )
        if len(present) == 2:
            # One flat index keeps dask arrays lazy and their graphs small.
            flat = variable.stack(_cell=(outer, inner))
            variable = flat.isel(_cell=outer_at * ds.sizes[inner] + inner_at)
        elif present:
            variable = variable.isel({present[0]: picks[str(present[0])]}).to_base_variable()
        dims = ["unit" if dim in ("_cell", *picks) else dim for dim in variable.dims]
        variables[name] = xr.Variable(dims, variable.data, variable.attrs) if present else variable
    coords = {name: variables.pop(name) for name in ds.coords if name in variables}
    return xr.Dataset(variables, {**coords, "unit": np.array(labels)}, ds.attrs)


def stacked_coords(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The coordinates that stand for folded dims, outer dim first."""
    names = [
        name
        for name, coordinate in data.coords.items()
        if coordinate.dims == ("unit",) and "stacked_dim" in coordinate.attrs
    ]
    # A grid may since have been given strata; those come off first.
    if "region" in names:
        return ["region", *(n for n in names if n != "region" and not _is_grid_axis(data, n))]
    return grid_coords(data)


def regions_of(data: xr.Dataset | xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Of stacked strata: each region's first unit, and each unit's region by number."""
    _, firsts, region = np.unique(data["region"].values, return_index=True, return_inverse=True)
    return firsts, region


def warn_if_repeated_over_strata(size: xr.DataArray) -> None:
    """Before a sum over strata: stack_strata repeats in each what lay on the regions alone."""
    if "region" not in stacked_coords(size):
        return
    firsts, region = regions_of(size)
    if firsts.size < region.size and size.variable.equals(size.variable.isel(unit=firsts[region])):
        warn(
            f"{size.name} is the same in all strata of a region, and was summed over them. If it "
            "is the whole region's, divide it among the strata first.",
            DataWarning,
        )


def grid_coords(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The coordinates that stand for the axes of a grid: northing, then easting."""
    names = [n for n, c in data.coords.items() if c.dims == ("unit",) and _is_grid_axis(data, n)]
    return sorted(names, key=lambda name: (cf.role_of(name, data[name].attrs) == "x", str(name)))


def unit_raster(data: xr.Dataset | xr.DataArray) -> tuple[Raster, np.ndarray, np.ndarray]:
    """The grid that the units are cells of, and each unit's row and column between its edges."""
    import pyproj

    y, x = (data[name] for name in grid_coords(data))
    stored = x.attrs.get("stacked_crs")
    crs = pyproj.CRS(stored) if stored else grid_crs(data, x, None, "The grid")
    columns, rows = (
        GridAxis(c.name, c.name, np.atleast_1d(c.attrs["stacked_axis"]), c.attrs) for c in (x, y)
    )
    raster = raster_of(columns, rows, crs, "The grid")
    at_x = raster.x.cells(columns.in_units_of(crs, x.values), 360 if raster.spherical else None)
    return raster, raster.y.cells(rows.in_units_of(crs, y.values)), at_x


def _is_grid_axis(data: xr.Dataset | xr.DataArray, name: Hashable) -> bool:
    return "stacked_axis" in data.coords[name].attrs


def is_grid(data: xr.Dataset | xr.DataArray) -> bool:
    names = stacked_coords(data)
    return len(names) == 2 and all(_is_grid_axis(data, name) for name in names)


def unstack(data: Labelled) -> Labelled:
    if isinstance(data, xr.DataArray):
        return _unstack(data.to_dataset(name="_values"))["_values"].rename(data.name)
    return _unstack(data)


def _unstack(data: xr.Dataset) -> xr.Dataset:
    names = stacked_coords(data)
    if len(names) != 2:
        raise DataError("These units were not made by hhh4.stack_strata or hhh4.stack_grid.")
    axes, at = {}, []
    for name in names:
        attrs, values = dict(data[name].attrs), data[name].values
        dim = attrs.pop("stacked_dim")
        attrs.pop("stacked_crs", None)
        labels = np.atleast_1d(attrs.pop("stacked_axis", pd.unique(values))).astype(values.dtype)
        axes[dim] = xr.Variable(dim, labels, attrs)
        at.append(pd.Index(labels).get_indexer(values))
    shape = {dim: axis.size for dim, axis in axes.items()}
    unit_at = np.full(tuple(shape.values()), -1)
    unit_at[at[0], at[1]] = np.arange(data.sizes["unit"])
    if (unit_at >= 0).sum() != data.sizes["unit"] or min(at[0].min(), at[1].min()) < 0:
        raise DataError(
            f"{listed(names)} no longer identify the units, so they cannot be unstacked."
        )

    grid = is_grid(data)
    variables: dict[Hashable, xr.Variable] = {}
    for name, variable in data.variables.items():
        if name in ("unit", *names) or (grid and name in (NEIGHBOURS, GEOMETRY)):
            continue
        if "unit" in variable.dims:
            variable = _unfold(variable, unit_at, shape, reduce=not grid and name in data.coords)
        variables[name] = variable
    coords = {name: variables.pop(name) for name in data.coords if name in variables}
    return xr.Dataset(variables, {**coords, **axes}, data.attrs)


def _unfold(
    variable: xr.Variable, unit_at: np.ndarray, shape: dict[str, int], reduce: bool
) -> xr.Variable:
    outer, inner = shape
    if reduce and variable.dims == ("unit",):
        # What belongs to the region alone, such as its shape, goes back on that dim alone.
        for dim, axis in ((outer, 1), (inner, 0)):
            one = unit_at.max(axis, keepdims=True)
            values = variable.values
            if (values[unit_at] == values[one])[unit_at >= 0].all():
                return xr.Variable(dim, values[one.ravel()], variable.attrs)
    flat = variable.isel(unit=np.maximum(unit_at, 0).ravel())
    if (unit_at < 0).any():
        flat = flat.where(xr.Variable("unit", unit_at.ravel() >= 0))
    others = [dim for dim in variable.dims if dim != "unit"]
    values = flat.transpose(*others, "unit").data
    values = values.reshape(*values.shape[:-1], *unit_at.shape)
    return xr.Variable([*others, outer, inner], values, variable.attrs)
