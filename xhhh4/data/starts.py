"""The variable `start` of paths, which has the counts that they set out from."""

import pandas as pd
import xarray as xr


def has_start(ds: xr.Dataset) -> bool:
    """A dim of `future` may have taken the name."""
    return "start" in ds.data_vars and "start_time" in ds["start"].dims


def counts_before(ds: xr.Dataset, times: pd.Index) -> xr.DataArray:
    """On `start_time`: from the `start`, else from the `history`, and NaN where neither has one."""
    times = times.rename("start_time")
    counts = xr.DataArray([float("nan")] * len(times), [times])
    if "history" in ds.data_vars:
        history = ds["history"]
        if "unobserved_history" in ds:
            history = history.where(ds["unobserved_history"] == 0)
        counts = history.reset_coords(drop=True).rename(past="start_time").reindex(start_time=times)
    if not has_start(ds):
        return counts
    return start_of(ds).reindex(start_time=times).fillna(counts)


def start_of(ds: xr.Dataset) -> xr.DataArray:
    """With NaN for a total that lacks a part, which xarray's sum takes for 0."""
    start = ds["start"]
    if "started" in ds.data_vars:
        start = start.where((ds["started"] > 0) & (ds["started"] >= units_summed(ds)))
    return start.reset_coords(drop=True)


def start_variables(start: xr.Variable, units: xr.Variable | int = 1) -> dict[str, xr.Variable]:
    """With `started`, which after a sum tells how many counts went into each.

    `units` is how many are summed already. Floats, since joining forecasts pads both with NaN.
    """
    started = (start.notnull() * units).astype("float32")
    started.attrs = {}
    return {"start": start, "started": started}


def units_summed(ds: xr.Dataset) -> xr.Variable | int:
    return ds.variables.get("single_unit", 1)
