"""How high a prediction goes: the chance of passing a threshold, and each path's peak."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhhh4.assess.cells import kind_of, require_distribution, summarise
from xhhh4.assess.sums import complete
from xhhh4.data import schema, timeaxis
from xhhh4.errors import DataError, listed
from xhhh4.inputs.labels import (
    PARTS_OF_DATES,
    bare,
    doubt_picked_labels,
    doubt_the_calendar,
    part_of_dates,
)


def exceedance(ds: xr.Dataset, threshold: Any) -> xr.DataArray:
    require_distribution(ds, "the chance of passing a threshold")
    limit = _on_cells(ds, _labelled(threshold))
    if kind_of(ds) == "samples":
        samples = complete(ds, "simulated")
        above = (samples > limit).where(samples.notnull() & limit.notnull())
        chances = above.mean("sample", skipna=False)
    else:
        floor = xr.apply_ufunc(np.floor, limit)
        chances = summarise(ds, _above, ["above"], "_tail", counts=floor).squeeze(
            "_tail", drop=True
        )
    further = [dim for dim in limit.dims if dim not in ds.dims]
    return chances.transpose(*further, ...).rename("exceedance").drop_attrs(deep=False)


def _above(forecast: Any, counts: np.ndarray) -> np.ndarray:
    chances = np.clip(1 - forecast.cdf(np.nan_to_num(counts)), 0, 1)
    return np.where(np.isnan(counts + forecast.mean), np.nan, chances)[None]


def _labelled(threshold: Any) -> xr.DataArray:
    if isinstance(threshold, Mapping):
        threshold = pd.Series(threshold).rename_axis("unit")
    if isinstance(threshold, pd.Series) and None not in threshold.index.names:
        threshold = xr.DataArray.from_series(threshold)
    elif not isinstance(threshold, xr.DataArray):
        if isinstance(threshold, pd.Series) or np.ndim(threshold) > 1:
            raise DataError(
                "threshold needs named labels. Give a DataArray, as on (time, unit), or a Series "
                "whose index is named 'unit' or 'time'."
            )
        values = np.asarray(threshold)
        threshold = xr.DataArray(values, {"threshold": values} if values.ndim else {})
    limit: xr.DataArray = threshold.compute()
    if limit.dtype.kind not in "iuf" or not limit.size or ((limit < 0) | np.isinf(limit)).any():
        raise DataError("threshold must hold counts: finite numbers of at least 0.")
    return limit


def _on_cells(ds: xr.Dataset, limit: xr.DataArray) -> xr.DataArray:
    """Match each dim that the prediction has labels for, and keep the others."""
    sizes = {str(dim): size for dim, size in ds.sizes.items() if dim in ("time", "unit")}
    doubt_picked_labels(limit, "threshold", sizes, "select it from the prediction too")
    limit, places = bare(limit), {}
    for dim in limit.dims:
        wanted = _labels_for(ds, dim)
        if wanted is not None:
            places[dim] = xr.Variable(wanted.dims, _positions(limit, dim, wanted.values))
    return limit.drop_vars(places).isel(places)


def _labels_for(ds: xr.Dataset, dim: Hashable) -> xr.DataArray | None:
    if dim in ds.coords and dim != "sample":
        return ds[dim]
    if "time" in ds.coords and (parts := part_of_dates(ds["time"], dim)) is not None:
        doubt_the_calendar(ds["time"], dim, "threshold")
        return parts
    if dim in (*ds.dims, "time", "unit", *PARTS_OF_DATES):
        raise DataError(
            f"threshold has the dim {dim!r}, which no labels of the prediction match. Sum or "
            "select it as the prediction was, or put it on the prediction's times and units."
        )
    return None


def _positions(limit: xr.DataArray, dim: Hashable, wanted: np.ndarray) -> np.ndarray:
    if dim not in limit.indexes:
        raise DataError(f"threshold has no labels on {dim!r}. Give it those of the prediction.")
    index = limit.get_index(dim)
    if wanted.dtype.kind != "M" or index.dtype.kind != "M" or not index.is_unique:
        return schema.locate(wanted.ravel(), index, "threshold", str(dim)).reshape(wanted.shape)
    found = index.get_indexer(pd.Index(wanted.ravel()))
    if (found < 0).any():
        lacking = map(timeaxis.label, np.unique(wanted.ravel()[found < 0]))
        raise DataError(f"threshold lacks the times {listed(lacking, 3)}. Add them.")
    return np.asarray(found).reshape(wanted.shape)


def peak(ds: xr.Dataset) -> xr.Dataset:
    if kind_of(ds) != "samples":
        raise DataError("A peak needs paths. Use simulate(), forecast() or backtest().")
    samples = complete(ds, "simulated")
    dim = "horizon" if "horizon" in samples.dims else "time"
    if dim not in samples.dims or "time" not in ds.coords:
        raise DataError("A peak needs paths over time. Do not select or sum times first.")
    if not ds.get_index(dim).is_monotonic_increasing:
        samples = samples.sortby(dim)
    size, times = samples.max(dim, skipna=False), samples["time"].variable
    if samples.chunks is not None:
        times = times.to_base_variable().chunk(-1)  # dask cannot size cftime's objects itself
    when = xr.apply_ufunc(
        _time_at,
        times,
        samples.fillna(0).argmax(dim, skipna=False),
        input_core_dims=[[dim], []],
        dask="parallelized",
        output_dtypes=[times.dtype],
    )
    when = when.transpose(*size.dims).where(size.notnull())
    return xr.Dataset({"size": size, "time": when.drop_attrs(deep=False)})


def _time_at(times: np.ndarray, at: np.ndarray) -> np.ndarray:
    times = np.broadcast_to(times, (*at.shape, times.shape[-1]))
    return np.take_along_axis(times, at[..., None], -1)[..., 0]
