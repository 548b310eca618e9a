"""Merging consecutive times into blocks."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xhhh4.data import timeaxis
from xhhh4.data.periods import Periods
from xhhh4.data.starts import counts_before, has_start, start_variables, units_summed
from xhhh4.errors import DataError, DataWarning, counted, warn


def merge_times(ds: xr.Dataset, steps: int, counts: set[str]) -> xr.Dataset:
    if "time" not in ds.dims:
        raise DataError("steps= needs a dim time. Of a backtest, sum over horizon instead.")
    given = ds
    # A prediction's history would no longer be on the scale of its paths.
    ds = ds.drop_dims(["past", "start_time"], errors="ignore") if "simulated" in ds else ds
    times = ds.get_index("time")
    step = timeaxis.infer_step(times)
    blocks, left = divmod(len(times), steps)
    if blocks == 0:
        raise DataError(f"steps={steps} is more than the Dataset's {len(times)} times.")
    if left:
        warn(
            f"The last {counted(left, 'time')} (from {timeaxis.label(times[-left])}) do not fill "
            f"a block of {steps} and were dropped.",
            DataWarning,
        )
    whole = ds.isel(time=slice(blocks * steps))
    periods = Periods(times, step, ds["time"].attrs.get("label"))
    periods.warn_if_doubtful("labelling the blocks")
    # Where periods are labelled by their last day, so are the blocks.
    merged = whole.isel(time=slice((steps - 1) * periods.by_ends, None, steps)).copy()
    if step.kind != "integer" and not periods.is_doubtful:
        # Days merged into weeks from a Saturday would otherwise pass for weeks that end there.
        merged["time"].attrs["label"] = "end" if periods.by_ends else "start"
    for name, variable in whole.variables.items():
        if name != "time" and "time" in variable.dims and variable.dtype.kind in "biuf":
            reduce = np.sum if name in counts else np.mean
            merged[name] = variable.coarsen({"time": steps}, reduce)
    if "step" in merged["time"].attrs or blocks == 1:
        merged["time"].attrs.update(timeaxis.step_attrs(replace(step, size=step.size * steps)))
    stated = merged["time"].attrs.pop("steps_per_year", None)
    if stated is not None and timeaxis.steps_per_year(times, step, stated) == stated:
        merged["time"].attrs["steps_per_year"] = (
            stated // steps if stated % steps == 0 else stated / steps
        )
    if "simulated" in given and has_start(given):
        start = _merged_start(given, periods, steps)
        merged = merged.assign_coords(start_time=start.get_index("start_time"))
        merged = merged.assign(start_variables(start.variable, units_summed(given)))
    return merged


def _merged_start(ds: xr.Dataset, periods: Periods, steps: int) -> xr.DataArray:
    """In the blocks that precede those of the paths, which the history fills up."""
    earliest, before = ds.get_index("start_time").min(), [periods.times[0]]
    while before[-1] > earliest or len(before) % steps != 1 % steps:
        before.append(timeaxis.moved(before[0], periods.step, -len(before)))
    times = timeaxis.index_like(periods.times, before[:0:-1]).rename("start_time")
    if not times[-steps:].isin([*ds.get_index("start_time"), *ds.indexes.get("past", ())]).all():
        warn(
            "The paths' start and history do not fill the block before them, so a hub's sums and "
            "changes will not allow for that start. Give a longer one.",
            DataWarning,
        )
    sums = counts_before(ds, times).variable.coarsen({"start_time": steps}, np.sum)
    labels = times[(steps - 1) * periods.by_ends :: steps]
    return xr.DataArray(sums, {"start_time": labels}, attrs=ds["start"].attrs)
