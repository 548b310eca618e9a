"""The variable `start` of paths, which has the counts that they set out from."""

import pandas as pd
import xarray as xr


def counts_before(ds: xr.Dataset, times: pd.Index) -> xr.DataArray:
    """On `start_time`: from the `start`, else from the `history`, and NaN where neither has one."""
    times = times.rename("start_time")
    counts = xr.DataArray([float("nan")] * len(times), [times])
    if "history" in ds:
        history = ds["history"]
        if "unobserved_history" in ds:
            history = history.where(ds["unobserved_history"] == 0)
        counts = history.reset_coords(drop=True).rename(past="start_time").reindex(start_time=times)
    if "start" not in ds:
        return counts
    return ds["start"].reset_coords(drop=True).reindex(start_time=times).fillna(counts)
